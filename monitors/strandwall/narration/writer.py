"""Narrations back to the text of a monitor file."""

from __future__ import annotations

from collections.abc import Sequence

from .copies import show_marked
from .model import MonitorFile, Narration, Protocol


def write_attack(attack: Narration) -> str:
    unnamed = dict(attack.roles)
    rows = []
    for line in attack.lines:
        role = unnamed.pop(line.participant, None)
        honest = f"{line.participant} as {role}" if role else str(line.participant)
        intruder = f"i({line.peer})" if line.peer else "i"
        rows.append((honest, intruder) if line.sends else (intruder, honest))
    senders, receivers = (max(map(len, column)) for column in zip(*rows, strict=True))
    body = "".join(
        f"  {sender:{senders}} -> {receiver + ':':{receivers + 1}} {show_marked(line.marked or line.term)}\n"
        for (sender, receiver), line in zip(rows, attack.lines, strict=True)
    )
    return f"Attack {attack.name}:\n{body}"


def with_attacks(file: MonitorFile, added: Sequence[tuple[Protocol, Narration]]) -> str:
    """The file's text, comments and all, with each attack after its protocol."""
    lines = file.text.split("\n")
    for protocol in reversed(file.protocols):
        text = "\n".join(write_attack(attack) for owner, attack in added if owner.name == protocol.name)
        end = protocol.end
        # Comments just before a `Protocol:` line are about that one.
        while not lines[end - 1].strip() or (
            protocol is not file.protocols[-1] and lines[end - 1].startswith("#")
        ):
            end -= 1
        if text:
            lines[end:end] = ["", text.rstrip("\n")]
    return "\n".join(lines).rstrip("\n") + "\n"
