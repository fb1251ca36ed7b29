"""Sequence diagrams of an attack: as its monitor writes it, and as an alert found it.

Arrows carry the narration's terms. An event holds no value from the wire, so none can be shown.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ..algebra.terms import variables
from ..compiler.compilation import Compiled
from ..compiler.executions import Strand
from ..compiler.rules import Comparison, Rule, Values, Vouch
from ..compiler.verdicts import Defence
from ..compiler.wording import in_words
from ..replay.places import address, where
from ..runtime.events import Event


class Mark(NamedTuple):
    """One side of a test."""

    equal: bool
    number: int
    text: str
    """The field that it compares, as a narration writes it."""

    @property
    def badge(self) -> str:
        return f"{'equal' if self.equal else 'differs'} ({self.number})"


class Lifeline(NamedTuple):
    name: str
    note: str
    hostile: bool = False


@dataclass(slots=True)
class Arrow:
    sender: int
    receiver: int
    text: str
    note: str
    marks: list[Mark] = field(default_factory=list)
    dropped: bool = False
    prevented: bool = False
    """It comes after the drop."""


class Diagram(NamedTuple):
    lifelines: Sequence[Lifeline]
    arrows: Sequence[Arrow]
    legend: Sequence[tuple[Mark, str]]
    verdict: str
    """What is written at the dropped message."""


def as_written(compiled: Compiled, defence: Defence) -> Diagram:
    execution = defence.definition.attack
    lifelines = [Lifeline(str(strand.participant), f"as {strand.role.name}") for strand in execution.strands]
    intruder = (len(lifelines) + 1) // 2
    lifelines.insert(intruder, Lifeline("i", "the intruder", True))
    arrows: dict[tuple[Strand, int], Arrow] = {}
    for move in execution.moves:
        column = execution.strands.index(move.strand)
        column += column >= intruder
        ends = (column, intruder) if move.sends else (intruder, column)
        arrows[move.strand, move.step] = Arrow(*ends, str(move.term), f"message {move.step}")
    in_order = list(arrows.values())
    rule = defence.rules[0] if defence.rules else defence.vouches[0] if defence.vouches else None
    strands = _cast(compiled, rule, list(arrows)) if rule else None
    if not rule or not strands:
        return Diagram(lifelines, in_order, (), "")
    logs = _logs(compiled, rule, strands)
    legend = _mark(compiled, rule, logs, lambda part, step: arrows.get((strands[part], step)))
    last = max(
        list(arrows).index((strand, part.step)) for strand, part in zip(strands, rule.parts, strict=False)
    )
    in_order[last].dropped = True
    for arrow in in_order[last + 1 :]:
        arrow.prevented = True
    return Diagram(lifelines, in_order, legend, "dropped" if isinstance(rule, Rule) else "dropped if closed")


def _cast(
    compiled: Compiled, rule: Rule | Vouch, moves: list[tuple[Strand, int]]
) -> tuple[Strand, ...] | None:
    """The attack's strands that play the rule's parts. A partner that fails to vouch is not among them."""
    playing = [[strand for strand, step in moves if (strand.role.name, step) == part] for part in rule.parts]
    if isinstance(rule, Vouch):
        return _unvouched(compiled, rule, playing)
    casts = [
        cast
        for cast in itertools.product(*playing)
        if (rule.reflexive or len(set(cast)) == len(cast))
        and rule.fires(compiled.protocol.theory, _logs(compiled, rule, cast))
    ]

    def latest(cast: tuple[Strand, ...]) -> int:
        return max(moves.index((strand, part.step)) for strand, part in zip(cast, rule.parts, strict=True))

    return min(casts, key=latest, default=None)


def _unvouched(compiled: Compiled, rule: Vouch, playing: list[list[Strand]]) -> tuple[Strand] | None:
    theory, (victims, partners) = compiled.protocol.theory, playing
    for victim in victims:
        for partner in partners:
            if all(test.holds(theory, _logs(compiled, rule, (victim, partner))) for test in rule.agree):
                partners.remove(partner)
                break
        else:
            return (victim,)
    return (victims[-1],) if victims else None


def _logs(compiled: Compiled, rule: Rule | Vouch, cast: Sequence[Strand]) -> list[Values]:
    return [
        {**compiled.monitor.log(strand, part.step)} for strand, part in zip(cast, rule.parts, strict=False)
    ]


def as_found(compiled: Compiled, rule: Rule | Vouch, event: Event) -> Diagram:
    """Each run that the alert names, up to its step, between its real ends. The latest is last."""
    protocol, details = compiled.protocol, event["strandwall"]
    runs = _parts(rule, [event | details, *details["flows"]])
    columns: dict[str, int] = {}
    roles: dict[str, str] = {}
    arrows: dict[tuple[int, int], Arrow] = {}
    current, *earlier = runs
    for index in [*sorted(earlier, key=lambda index: _numbers(runs[index])), current]:
        run = runs[index]
        last = protocol.actions[run["step"] - 1]
        client = protocol.client_of(last)
        server = last.receiver if last.sender == client else last.sender
        ends = {
            client: address(run["src_ip"], run["src_port"]),
            server: address(run["dest_ip"], run["dest_port"]),
        }
        for role, name in ends.items():
            columns.setdefault(name, len(columns))
            roles.setdefault(name, role)
        same = next(
            (
                at
                for at, _ in arrows
                if isinstance(rule, Rule) and rule.reflexive and _link(runs[at]) == _link(run)
            ),
            None,
        )
        for action in protocol.actions[: last.step]:
            if {action.sender, action.receiver} == ends.keys():
                new = Arrow(
                    columns[ends[action.sender]],
                    columns[ends[action.receiver]],
                    str(action.term),
                    f"message {action.step}",
                )
                arrows[index, action.step] = new if same is None else arrows.get((same, action.step), new)
        arrows[index, last.step].note = ", ".join(
            filter(None, (f"{run['role']}'s message {last.step}", where(run)))
        )
    arrows[current, details["step"]].dropped = True
    logs: list[Values] = [{**compiled.monitor.generic_log(*part)} for part in rule.parts]
    legend = _mark(compiled, rule, logs, lambda part, step: arrows.get((part, step)))
    lifelines = [Lifeline(name, f"as {roles[name]}") for name in columns]
    verdict = "would be dropped" if details.get("inline") == "blocked" else "would be reported"
    return Diagram(lifelines, list({id(arrow): arrow for arrow in arrows.values()}.values()), legend, verdict)


def _link(run: Event) -> list[object]:
    return [run[key] for key in ("src_ip", "src_port", "dest_ip", "dest_port")]


def _numbers(run: Event) -> list[int]:
    return list(run.get("packets") or run.get("entries") or ())


def _parts(rule: Rule | Vouch, runs: Sequence[Event]) -> dict[int, Event]:
    """Each run under the index of the part that it plays."""
    parts: dict[int, Event] = {}
    for run in runs:
        fitting = (index for index, part in enumerate(rule.parts) if part == (run["role"], run["step"]))
        parts[next(index for index in fitting if index not in parts)] = run
    return parts


def _tests(rule: Rule | Vouch) -> Iterator[tuple[Comparison, bool]]:
    equal, differ = (rule.equal, rule.differ) if isinstance(rule, Rule) else ((), rule.agree)
    yield from ((test, True) for test in equal)
    yield from ((test, False) for test in differ)


def _mark(
    compiled: Compiled,
    rule: Rule | Vouch,
    logs: Sequence[Values],
    arrow_at: Callable[[int, int], Arrow | None],
) -> list[tuple[Mark, str]]:
    """Puts each test's fields on the arrows that carry them, and returns the tests in words."""
    monitor, legend = compiled.monitor, []
    for number, (test, equal) in enumerate(_tests(rule), 1):
        legend.append((Mark(equal, number, ""), in_words(monitor, rule.parts, test)))
        for side in dict.fromkeys(test):
            if side.strand >= len(logs):
                continue
            value = compiled.protocol.theory.evaluate(side.recipe, logs[side.strand])
            steps = {entry.position: entry.step for entry in monitor.entries[rule.parts[side.strand].role]}
            for position in variables(side.recipe):
                if arrow := arrow_at(side.strand, steps.get(position, 0)):
                    arrow.marks.append(Mark(equal, number, str(value or "")))
    return legend
