"""From an attack to rules that never fire on honest runs.

`equal` tests come from the generalised attack's log, and tie its strands together. Each honest case
that passes them needs a `differ` test: one that holds in that case and fails in the attack.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from ..algebra.terms import DESTRUCTORS, Term, subterms, variables
from .comparisons import Comparisons
from .executions import Execution
from .generalisation import General, overhear
from .honest import HonestRuns, evaluable, solutions
from .monitors import Log, Monitor
from .rules import Comparison, Field, Part, Rule, spanning_tree

MOST_STRANDS = 4
"""In one rule."""
BACKSTOP_TRIES = 3


class Found(NamedTuple):
    rule: Rule
    move: int
    """The index of the move that it drops."""
    firm: bool
    """No choice of the intruder's makes a `differ` test pass."""


class Synthesis:
    def __init__(
        self, monitor: Monitor, attack: Execution, general: General, normals: Sequence[Execution]
    ) -> None:
        self.monitor, self.attack, self.general, self.normals = monitor, attack, general, normals
        self.theory = monitor.implementation.protocol.theory
        self.comparisons = Comparisons(monitor)
        self._honest: dict[tuple[Part, ...], HonestRuns] = {}
        self._links: dict[frozenset[tuple[int, int]], bool] = {}
        *_, (_, self.intruder) = overhear(monitor.implementation, general.execution)
        roles = monitor.implementation.roles.values()
        self.made = {variable for role in roles for variable in role.fresh + role.coins}

    def earliest(self, deadline: int) -> Found | None:
        """The first rule that the intruder cannot dodge or, failing that, the first."""
        weaker = None
        for index in range(deadline + 1):
            found = self.at(index)
            if found and found.firm:
                return found
            weaker = weaker or found
        return weaker

    def backstop(self, first: Found, index: int) -> Rule | None:
        """A rule for the move at `index` that does without what `first` relies on."""
        banned = _recipes(first.rule, first.rule.differ or first.rule.equal)
        move = self.attack.moves[index]
        if index <= first.move or first.rule.parts[0] == (move.strand.role.name, move.step):
            return None
        for _ in range(BACKSTOP_TRIES):
            found = self.at(index, banned)
            if found is None or (first.firm and not found.firm):
                break
            if found.rule.parts[0].step == move.step:
                return found.rule
            banned |= _recipes(found.rule, found.rule.differ or found.rule.equal)
        return None

    def at(self, index: int, banned: Collection[object] = ()) -> Found | None:
        """The rule with the fewest strands that tells the attack from honest runs by this move."""
        weaker = None
        for strands in self._tuples(index):
            found = _Candidate(self, index, strands, banned).rule()
            if found and found.firm:
                return found
            weaker = weaker or found
        return weaker

    def exists(self, index: int) -> bool:
        """Whether `at` would find a rule."""
        return any(_Candidate(self, index, strands, ()).tests() for strands in self._tuples(index))

    def _tuples(self, index: int) -> Iterator[tuple[int, ...]]:
        current = self.attack.moves[index].strand
        watched = [
            strand for strand in self.attack.reached(index) if strand.role.name in self.monitor.entries
        ]
        if current in watched:
            first = self.attack.strands.index(current)
            others = [self.attack.strands.index(strand) for strand in watched if strand is not current]
            yield (first,)
            yield from ((first, other) for other in others)
            groups = {frozenset([first])}
            for size in range(2, MOST_STRANDS + 1):
                groups = {
                    group | {other}
                    for group, other in itertools.product(groups, others)
                    if other not in group and any(self._linked(index, other, member) for member in group)
                }
                rests = (sorted(group - {first}) for group in groups if size > 2)
                yield from ((first, *rest) for rest in sorted(rests))

    def _linked(self, index: int, one: int, other: int) -> bool:
        """Whether a fresh value ties two strands together, once the move at `index` is made."""
        reached = self.attack.reached(index)
        key = frozenset((number, reached[self.attack.strands[number]]) for number in (one, other))
        if key not in self._links:
            self._links[key] = _Candidate(self, index, (one, other), ()).linked()
        return self._links[key]

    def honest(self, parts: tuple[Part, ...]) -> HonestRuns:
        if parts not in self._honest:
            self._honest[parts] = HonestRuns(self.monitor, parts, self.normals)
        return self._honest[parts]


def _recipes(rule: Rule, tests: Sequence[Comparison]) -> set[object]:
    return {_unordered(rule.parts, test) for test in tests}


def _unordered(parts: Sequence[Part], test: Comparison) -> object:
    return test.local, frozenset((parts[field.strand].role, field.recipe) for field in test)


class _Candidate:
    """One tuple of the attack's strands, at one move."""

    def __init__(
        self, synthesis: Synthesis, index: int, strands: Sequence[int], banned: Collection[object]
    ) -> None:
        self.synthesis, self.index, self.banned = synthesis, index, banned
        self.theory, monitor = synthesis.theory, synthesis.monitor
        attack, general = synthesis.attack, synthesis.general.execution
        reached = attack.reached(index)
        self.parts = tuple(Part(attack.strands[n].role.name, reached[attack.strands[n]]) for n in strands)
        self.logs, written = (
            [
                monitor.log(execution.strands[n], part.step)
                for n, part in zip(strands, self.parts, strict=True)
            ]
            for execution in (general, attack)
        )
        self.values, self.written = evaluable(self.logs), evaluable(written)
        self.generic = evaluable([monitor.generic_log(*part) for part in self.parts])

    def _equal(self) -> list[Comparison]:
        return [
            test
            for test in self._tests(self.logs)
            if not (test.local and test.holds(self.theory, self.generic))
            and test.holds(self.theory, self.written)
        ]

    def linked(self) -> bool:
        return any(not test.local and all(map(self._selective, test)) for test in self._equal())

    def tests(self) -> tuple[list[Comparison], list[Comparison]] | None:
        """All `equal` tests, best first, and a `differ` test for each honest case that passes them."""
        equal = self._equal()
        if self._joins(equal) is None:
            return None
        equal.sort(key=self._worth, reverse=True)
        differ: list[Comparison] = []
        honest = self.synthesis.honest(self.parts)
        # A test that holds of every honest run needs no coincidence of the attack to make it hold.
        one_run = evaluable(next(honest.cases([], alone=True)))

        def merit(test: Comparison) -> tuple[bool, bool, tuple[int, int]]:
            return self._firm(test), test.holds(self.theory, one_run), self._simplicity(test)

        for case in honest.cases(equal):
            if not self._covered(case, differ):
                options = [test for test in self._tests(case) if not test.holds(self.theory, self.written)]
                if not options:
                    return None
                differ.append(max(options, key=merit))
        return equal, differ

    def rule(self) -> Found | None:
        """Those tests, without any that is not needed."""
        if (tests := self.tests()) is None:
            return None
        equal, differ = tests
        honest = self.synthesis.honest(self.parts)

        def sound(equal: list[Comparison], differ: list[Comparison]) -> bool:
            return self._joins(equal) is not None and all(
                self._covered(case, differ) for case in honest.cases(equal)
            )

        for test in list(differ):
            if sound(equal, fewer := [other for other in differ if other is not test]):
                differ = fewer
        # Most tests are not needed, so first cut the list to the shortest start that is enough.
        equal = next(equal[:size] for size in range(len(equal) + 1) if sound(equal[:size], differ))
        for test in reversed(equal[:-1]):
            if sound(fewer := [other for other in equal if other is not test], differ):
                equal = fewer
        parts = tuple(Part(part.role, self._height(n, equal + differ)) for n, part in enumerate(self.parts))
        reflexive = len(parts) == 2 and parts[0].role == parts[1].role
        reflexive = reflexive and all(self._covered(case, differ) for case in honest.cases(equal, alone=True))
        rule = Rule(parts, tuple(equal), tuple(differ), self._joins(equal) or (), reflexive)
        return Found(rule, self.index, all(map(self._firm, differ)))

    def _tests(self, logs: Sequence[Log]) -> list[Comparison]:
        return [
            test
            for test in self.synthesis.comparisons.of(logs)
            if _unordered(self.parts, test) not in self.banned
        ]

    def _covered(self, case: Sequence[Log], differ: Sequence[Comparison]) -> bool:
        values = evaluable(case)
        return any(test.holds(self.theory, values) for test in differ)

    def _joins(self, equal: Sequence[Comparison]) -> tuple[tuple[int, int], ...] | None:
        """Past two strands a key must hold a fresh value, or its entries would have to be scanned."""
        size = len(self.parts)
        return spanning_tree(size, (test for test in equal if size < 3 or all(map(self._selective, test))))

    def _selective(self, field: Field) -> bool:
        term = field.value(self.theory, self.generic)
        return term is None or not self.synthesis.made.isdisjoint(variables(term))

    def _firm(self, test: Comparison) -> bool:
        return not solutions(self.theory, [test], self.logs, self.synthesis.general.admits)

    def _worth(self, test: Comparison) -> tuple[bool, bool, bool, tuple[int, int]]:
        """Best is a fresh value that the intruder cannot make, such as a MAC or a ciphertext."""
        term = test.left.value(self.theory, self.values)
        assert term is not None
        sealed = bool(term.args) and self.synthesis.intruder.composition(term) is None
        latest = self._height(0, [test]) == self.parts[0].step
        return all(map(self._selective, test)), sealed, latest, self._simplicity(test)

    def _simplicity(self, test: Comparison) -> tuple[int, int]:
        parts = [part for field in test for part in subterms(field.recipe) if part.args]
        return -sum(part.head not in DESTRUCTORS for part in parts), -len(parts)

    def _height(self, strand: int, tests: Sequence[Comparison]) -> int:
        recipes: list[Term] = [field.recipe for test in tests for field in test if field.strand == strand]
        used = set(variables(*recipes))
        entries = self.synthesis.monitor.entries[self.parts[strand].role]
        return max((entry.step for entry in entries if entry.position in used), default=0)
