"""Lanes: the steps that are a whole run, and what a message in one would record if all is well."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from ..algebra.terms import Term
from ..codec import Message, Value
from .closures import Closure, Values
from .programs import PartProgram, Program

_Test = Callable[[Values], bool]
Key = tuple[PartProgram, Value]
Lane = tuple[Term, Sequence[_Test], Sequence[tuple[PartProgram, Closure | None]]]
"""The step's position, its frame's tests, and its parts, each with its key if it has just one."""
Lanes = Mapping[tuple[str | None, int], Sequence[Lane]]
"""By narration and step."""


def lanes_of(programs: Mapping[str | None, Sequence[Program]]) -> Lanes:
    found = {}
    for narration, each in programs.items():
        for number in {number for program in each for number in program.steps}:
            lanes = [_lane(program, number) for program in each]
            if None not in lanes:
                found[narration, number] = [lane for lane in lanes if lane]
    return found


def _lane(program: Program, number: int) -> Lane | None:
    step = program.steps.get(number)
    if step is None or step.bit != program.whole or step.shares or not step.from_client:
        return None
    parts = [
        (part, part.fields[0] if len(part.fields) == 1 and part.carried and not part.watch.vouched else None)
        for part in step.parts
    ]
    return step.position, [holds for _, holds, *_ in step.checks], parts


def keys_of(lanes: Lanes, messages: Sequence[Message]) -> list[Key] | None:
    """What a request would record, or `None` if there is more to judging it."""
    keys = []
    try:
        for message in messages:
            for position, tests, parts in lanes[message.narration, message.step]:
                values = {position: message.term}
                for holds in tests:
                    if not holds(values):
                        return None
                for part, field in parts:
                    for holds, wanted in part.guards:
                        if holds(values) != wanted:
                            break
                    else:
                        if field is None:
                            return None
                        keys.append((part, field(values)))
    except Exception:  # The ordinary way meets it again, and knows what it means.
        return None
    return keys
