"""Lanes: the steps that are a whole run, compiled to what a message in one would record if all is well."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from ..codec import Failure, Value
from .programs import PartProgram, Program, StepProgram

Keys = tuple[tuple[PartProgram, Value], ...]
Lane = Callable[[Value], Keys]
"""Takes a message's term. It raises `Failure` where there is more to judging it than recording keys."""
Lanes = Mapping[str | None, Mapping[int, Lane]]
"""By narration, then by step."""


def lanes_of(programs: Mapping[str | None, Sequence[Program]]) -> Lanes:
    return {
        narration: {
            number: _lane(step)
            for number, step in each[0].steps.items()
            if step.bit == each[0].whole and step.from_client and not step.shares
        }
        for narration, each in programs.items()
        if len(each) == 1
    }


def _lane(step: StepProgram) -> Lane:
    position, tests = step.position, [holds for _, holds, *_ in step.checks]
    keyed = [(part, part.fields[0]) for part in step.parts if _has_one_key(part)]
    others = [part.guards for part in step.parts if not _has_one_key(part)]

    def lane(term: Value) -> Keys:
        values = {position: term}
        for holds in tests:
            if not holds(values):
                raise Failure
        for guards in others:
            for holds, wanted in guards:
                if holds(values) != wanted:
                    break
            else:
                raise Failure
        keys: Keys = ()
        for part, field in keyed:
            keys += ((part, field(values)),)
        return keys

    return lane


def _has_one_key(part: PartProgram) -> bool:
    return len(part.fields) == 1 and bool(part.carried) and not (part.guards or part.watch.vouched)
