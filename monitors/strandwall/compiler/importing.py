"""Attacks that a model checker found, as an ordinary monitor file."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from pathlib import Path

from ..narration.model import MonitorFile, Narration, Protocol
from ..narration.naming import title
from ..narration.ofmc import Trace, read_trace
from ..narration.reader import read_monitor
from ..narration.source import InputError, Place, printable, read_text
from ..narration.writer import with_attacks
from .compilation import implementation_of, within_limits
from .inference import infer
from .roles import Implementation
from .splitting import attack_of


def load_with_attacks(path: Path, traces: Sequence[Path]) -> MonitorFile:
    """A monitor file or Scyther's XML, with the attack in each of OFMC's `traces`.

    Its text holds all of that, and gives the same monitor when it is loaded again.
    """
    text = read_text(path)
    file = read_monitor(text, str(path), path.stem)
    taken = {attack.name for protocol in file.protocols for attack in protocol.attacks}
    implementations = [implementation_of(protocol) for protocol in file.protocols] if traces else []
    added = []
    for source in traces:
        trace = read_trace(read_text(source), str(source))
        with within_limits(str(source)):
            protocol, attack = _from_ofmc(implementations, trace, title(source.stem, taken), path)
        goal = f" on the goal {trace.goal}" if trace.goal else ""
        added.append((protocol, attack, f"OFMC's attack{goal}, from {source.name}."))
    return _extended(file, added)


def _from_ofmc(
    implementations: Sequence[Implementation], trace: Trace, name: str, monitor: Path
) -> tuple[Protocol, Narration]:
    errors = []
    for implementation in implementations:
        try:
            return implementation.protocol, _plain(implementation, attack_of(implementation, trace, name))
        except InputError as error:
            errors.append(error)
    furthest = max(errors, key=lambda error: error.place.line if isinstance(error.place, Place) else 0)
    if trace.source and Path(trace.source).stem.lower() != monitor.stem.lower():
        hint = (
            f"The trace may belong to another protocol: OFMC made it from {trace.source}, not {monitor.name}."
        )
        raise InputError(furthest.place, f"{furthest.cause} {hint}")
    raise furthest


def _plain(implementation: Implementation, attack: Narration) -> Narration:
    """With a role named only where it would not be inferred."""

    def inferred(who: object) -> str | None:
        try:
            return infer(implementation, [line for line in attack.lines if line.participant == who], None)[
                0
            ].name
        except InputError:
            return None

    return dataclasses.replace(
        attack, roles={who: role for who, role in attack.roles.items() if inferred(who) != role}
    )


def _extended(file: MonitorFile, added: Sequence[tuple[Protocol, Narration, str]]) -> MonitorFile:
    """Each attack keeps the places of its source, and has a comment in the text."""
    if not added:
        return file
    text = with_attacks(file, [(protocol, attack) for protocol, attack, _ in added])
    for _, attack, comment in added:
        heading = f"\nAttack {attack.name}:\n"
        text = text.replace(heading, f"\n# {printable(comment)}{heading}")
    protocols = tuple(
        dataclasses.replace(
            protocol,
            attacks=(*protocol.attacks, *(attack for owner, attack, _ in added if owner is protocol)),
        )
        for protocol in file.protocols
    )
    return MonitorFile(file.name, text, protocols)
