"""A role's prudent frame, run on real values."""

from __future__ import annotations

from collections.abc import Mapping

from ..algebra.refinement import show_test
from ..algebra.terms import Term
from ..codec import Value
from ..compiler.roles import Role
from ..runtime.closures import Values
from .world import World


class Refused(Exception):
    """A participant does not accept a message. The text says which test failed."""


class Participant:
    """`given` has a ground term for each of the role's initial positions."""

    def __init__(self, world: World, role: Role, given: Mapping[Term, Term]) -> None:
        self._role, self._evaluator = role, world.evaluator
        self._values: Values = {position: world.value(term) for position, term in given.items()}
        self._instructions = iter(role.frame[len(role.initial) :])

    def send(self) -> Value:
        event, recipe, _ = next(self._instructions)
        assert recipe is not None
        value = self._values[event.position] = self._evaluator.closure(recipe)(self._values)
        return value

    def receive(self, value: Value) -> None:
        event, _, tests = next(self._instructions)
        self._values[event.position] = value
        for test in tests:
            if not self._evaluator.predicate(test)(self._values):
                raise Refused(
                    f"{self._role.name} refuses message {event.step}: it fails the test {show_test(test)}"
                )
