"""Traces, active frames and prudent implementations (the paper's sections 2.2 to 2.4)."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ..algebra.knowledge import Knowledge, Public, Test
from ..algebra.terms import Term
from ..algebra.theory import Theory


class Event(NamedTuple):
    """A message with its polarity: the paper's !t or ?t."""

    position: Term
    sends: bool
    term: Term
    step: int = 0
    """Its number in `Actions:`. What a role knows or makes is received first, at step 0."""


Trace = tuple[Event, ...]


class Instruction(NamedTuple):
    """Send what `recipe` gives; or, with no recipe, receive a message that passes `tests`."""

    event: Event
    recipe: Term | None = None
    tests: tuple[Test, ...] = ()


ActiveFrame = tuple[Instruction, ...]


class NotExecutable(Exception):
    """No recipe gives a message that the trace sends."""

    def __init__(self, event: Event, missing: Term) -> None:
        self.event = event
        self.missing = missing


class Rejected(Exception):
    """A frame does not accept its input."""

    def __init__(self, index: int, test: Test) -> None:
        self.index = index
        self.test = test


def inputs(trace: Trace) -> list[Term]:
    return [event.term for event in trace if not event.sends]


def prudent_implementation(theory: Theory, public: Public, trace: Trace) -> ActiveFrame:
    """The frame that builds each message that `trace` sends, and tests all it can of each one received."""
    knowledge = Knowledge(theory, public)
    frame = []
    for event in trace:
        if not event.sends:
            tests = knowledge.learn(event.position, event.term)
            frame.append(Instruction(event, tests=tuple(tests) if event.step else ()))
        elif (recipe := knowledge.recipe(event.term)) is not None:
            frame.append(Instruction(event, recipe))
        else:
            raise NotExecutable(event, missing_part(knowledge, event.term))
    return tuple(frame)


def is_executable(theory: Theory, public: Public, trace: Trace) -> bool:
    try:
        prudent_implementation(theory, public, trace)
    except NotExecutable:
        return False
    return True


def missing_part(knowledge: Knowledge, term: Term) -> Term:
    """The innermost reason why `term` cannot be deduced."""
    while knowledge.public.allows(term):
        part = next((arg for arg in term.args if knowledge.recipe(arg) is None), None)
        if part is None:
            break
        term = part
    return term


def evaluation(theory: Theory, frame: Sequence[Instruction], received: Iterable[Term]) -> Iterable[Event]:
    """The paper's φ·Λ, one event at a time. Raises `Rejected` where the frame stops."""
    values: dict[Term, Term | None] = {}
    pending = iter(received)
    for index, (event, recipe, tests) in enumerate(frame):
        term = next(pending) if recipe is None else theory.evaluate(recipe, values)
        if term is None:
            assert recipe is not None
            raise Rejected(index, Test(recipe, recipe))
        values[event.position] = term
        for test in tests:
            if not test.holds(theory, values):
                raise Rejected(index, test)
        yield event._replace(term=term)


def implements(theory: Theory, frame: ActiveFrame, trace: Trace) -> bool:
    """Whether `trace` is an execution of `frame`."""
    if [step.event.sends for step in frame] != [event.sends for event in trace]:
        return False
    try:
        return tuple(evaluation(theory, frame, inputs(trace))) == trace
    except Rejected:
        return False
