"""The tests that hold of some strands' logs, each side computed from one strand."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

from ..algebra.knowledge import Knowledge
from ..algebra.terms import PAIR, Term
from .monitors import Log, Monitor
from .rules import Comparison, Field


class Comparisons:
    """Remembers each log that it has taken apart."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._known: dict[tuple[tuple[Term, Term], ...], Knowledge] = {}

    def knowledge(self, log: Log) -> Knowledge:
        key = tuple(log.items())
        if key not in self._known:
            self._known[key] = Knowledge(
                self._monitor.implementation.protocol.theory, self._monitor.public, key
            )
        return self._known[key]

    def of(self, logs: Sequence[Log]) -> list[Comparison]:
        known = [self.knowledge(log) for log in logs]
        tests = [
            Comparison(Field(strand, left), Field(strand, right))
            for strand, knowledge in enumerate(known)
            for left, right in knowledge.basis
        ]
        for (one, first), (two, second) in itertools.combinations(enumerate(known), 2):
            # Two tuples are equal when their items are, so only items are compared.
            for term in dict.fromkeys([*first.routes, *second.routes]):
                if term.head != PAIR:
                    for left, right in itertools.product(_fields(first, term), _fields(second, term)):
                        tests.append(Comparison(Field(one, left), Field(two, right)))
        return tests


def _fields(knowledge: Knowledge, term: Term) -> Iterator[Term]:
    recipe = knowledge.recipe(term)
    if recipe is not None and not recipe.ground:
        yield from knowledge.routes.get(term) or [recipe]
