"""Attacks that a model checker found, as an ordinary monitor file."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence
from pathlib import Path

from ..narration.conventions import Reading
from ..narration.linearisation import attack_in
from ..narration.model import MonitorFile, Narration, Protocol
from ..narration.naming import title
from ..narration.ofmc import Trace, read_trace
from ..narration.reader import read_monitor
from ..narration.scyther import Output, State, is_xml, read_output
from ..narration.source import InputError, Place, printable, read_text
from ..narration.weaving import Weave
from ..narration.writer import with_attacks
from .compilation import implementation_of, within_limits
from .executions import attack_execution
from .inference import infer
from .roles import Implementation
from .splitting import attack_of


def load_with_attacks(path: Path, traces: Sequence[Path]) -> MonitorFile:
    """A monitor file or Scyther's XML, with the attack in each of OFMC's `traces`.

    Its text holds all of that, and gives the same monitor when it is loaded again.
    """
    text = read_text(path)
    file = _from_scyther(text, path) if is_xml(text) else read_monitor(text, str(path), path.stem)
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


def _from_scyther(text: str, path: Path) -> MonitorFile:
    output = read_output(text, str(path))
    errors = []
    for invertible, unchecked in itertools.product((False, True), repeat=2):
        try:
            with within_limits(str(path)):
                return _woven(output, Reading(invertible, unchecked), path)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _woven(output: Output, reading: Reading, path: Path) -> MonitorFile:
    """One narration for each protocol that is attacked."""
    scripts = [output.scripts[name] for name in dict.fromkeys(state.protocol for state in output.states)]
    weaves = [Weave(output, script, reading) for script in scripts]
    taken: set[str] = set()
    text = f"# {printable(f'From the output of Scyther in {path.name}.')}\n"
    text += "\n".join(weave.text(title(weave.script.name, taken)) for weave in weaves)
    file = read_monitor(text, f"{path} (as AnB)", path.stem)
    added = []
    for weave, protocol in zip(weaves, file.protocols, strict=True):
        implementation = implementation_of(protocol)
        for number, state in enumerate(output.states, 1):
            if state.protocol == weave.script.name:
                attack = attack_in(weave, state, title(f"{state.claim}-{state.label}", taken))
                try:
                    attack_execution(implementation, attack)
                except InputError as error:
                    raise InputError(error.place, error.cause + _foreign_runs(state)) from None
                comment = f"Scyther's attack {number}, on the claim {state.claim} {state.label}."
                added.append((protocol, _plain(implementation, attack), comment))
    return _extended(file, added)


def _foreign_runs(state: State) -> str:
    others = {run.protocol for run in state.runs.values() if run.protocol} - {state.protocol}
    if not others:
        return ""
    return (
        f" The attack also takes a run of {' and '.join(sorted(others))}, and one narration cannot use "
        f"the keys of another. Remove the <state> on line {state.place.line} to import the others."
    )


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
        hint = f"The trace may belong to another protocol: OFMC made it from {trace.source}."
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
