"""Every way in which some strands can belong to honest runs.

Two strands belong to one run or to two. Runs share no fresh value, but they may share agents and
given values in any way that `where` allows. Unification finds the most general such cases that pass
some tests, and a test that holds in a most general case holds in all its instances.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import TypeVar

from ..algebra.terms import DESTRUCTORS, Name, Substitution, Term, Var, fold, replace, variables
from ..algebra.theory import Theory
from ..algebra.unification import Admits, Undecided, unify
from ..narration.model import AGENT
from .coins import made_by
from .executions import Execution
from .monitors import Log, Monitor, execution_log
from .rules import Comparison, Field, Part, Values

T = TypeVar("T")

MOST_ATOMS = 7
"""Under XOR or a user's equations, the atoms of a test are merged in every way, up to this many."""

_PATTERN = "'"


class HonestRuns:
    def __init__(self, monitor: Monitor, parts: Sequence[Part], normals: Sequence[Execution]) -> None:
        implementation = monitor.implementation
        self._protocol = implementation.protocol
        self._theory = implementation.protocol.theory
        roles = implementation.roles.values()
        self._parameters = list(dict.fromkeys(variable for role in roles for variable in role.parameters))
        self._made = [variable for role in roles for variable in role.fresh + role.coins]
        self._one_run = [self._copy(monitor.generic_log(*part), 0) for part in parts]
        self._groupings: list[tuple[int, list[Log]]] = []
        for runs in partitions(range(len(parts))):
            if all(len({parts[index].role for index in run}) == len(run) for run in runs):
                number = {index: number for number, run in enumerate(runs) for index in run}
                logs = [
                    self._copy(monitor.generic_log(*part), number[index]) for index, part in enumerate(parts)
                ]
                self._groupings.append((len(runs), logs))
        for normal in normals:
            written = execution_log(monitor, normal)
            for strands in itertools.permutations(written, len(parts)):
                if all(strand.role.name == part.role for strand, part in zip(strands, parts, strict=True)):
                    self._groupings.append((0, [written[strand] for strand in strands]))

    def cases(self, tests: Sequence[Comparison], *, alone: bool = False) -> Iterator[list[Log]]:
        """The logs of each most general honest case that passes `tests`; if `alone`, within one run."""
        for runs, logs in [(1, self._one_run)] if alone else self._groupings:
            for solution in solutions(self._theory, tests, logs, self._admits):
                if all(self._respects_where(solution, run) for run in range(runs)):
                    yield instantiate(self._theory, logs, solution)

    def _renaming(self, run: int) -> dict[Term, Term]:
        given: dict[Term, Term] = {variable: Var(f"{variable.head}#{run}") for variable in self._parameters}
        return given | {variable: made_by(variable, run) for variable in self._made}

    def _copy(self, log: Log, run: int) -> Log:
        return instantiate(self._theory, [log], self._renaming(run))[0]

    def _respects_where(self, solution: Substitution, run: int) -> bool:
        def value(term: Term) -> Term:
            term = Var(f"{term.head}#{run}") if isinstance(term, Var) else term
            return solution.get(term, term)

        return all(value(left) is not value(right) for left, right in self._protocol.distinct)

    def _admits(self, variable: Term, term: Term) -> bool:
        """An agent is an agent. Any other given value is any atom that is not fresh."""
        if term.args or (isinstance(term, Name) and "#" in term.head):
            return False
        sort = self._protocol.signature.sort
        return sort(variable) != AGENT or sort(term) == AGENT


def instantiate(theory: Theory, logs: Sequence[Log], values: Substitution) -> list[Log]:
    if not values:
        return list(logs)
    substitute = theory.substitution(values)
    return [{position: substitute(term) for position, term in log.items()} for log in logs]


def evaluable(logs: Sequence[Log]) -> list[Values]:
    return [dict(log) for log in logs]


def solutions(
    theory: Theory, tests: Sequence[Comparison], logs: Sequence[Log], admits: Admits
) -> list[dict[Term, Term]]:
    """Values for the logs' variables, such that any that pass `tests` are an instance of one of them."""
    found: list[tuple[dict[Term, Term], list[Log], list[Values]]] = [({}, list(logs), evaluable(logs))]
    for test in tests:
        narrowed = {}
        for solution, current, values in found:
            if test.holds(theory, values):
                narrowed[frozenset(solution.items())] = (solution, current, values)
                continue
            for more in _solve(theory, test, current, admits):
                whole = {old: theory.substitute(new, more) for old, new in solution.items()} | more
                refined = instantiate(theory, current, more)
                narrowed[frozenset(whole.items())] = (whole, refined, evaluable(refined))
        found = list(narrowed.values())
    return [solution for solution, _, _ in found]


def _solve(theory: Theory, test: Comparison, logs: Sequence[Log], admits: Admits) -> list[dict[Term, Term]]:
    """A destructor succeeds when its arguments unify with its rule's."""
    pairs: list[tuple[Term, Term]] = []
    used: list[Term] = []

    def side(field: Field) -> Term:
        def step(recipe: Term, args: list[Term]) -> Term:
            if isinstance(recipe, Var):
                used.append(logs[field.strand].get(recipe) or Name(f"missing#{len(used)}"))
                return used[-1]
            result = theory.apply(recipe.head, args) if args else recipe
            if result.head not in DESTRUCTORS:
                return result
            (rule,) = theory.rules[recipe.head]
            apart = {
                variable: Var(f"{_PATTERN}{variable.head}{len(pairs)}") for variable in variables(rule.left)
            }
            pairs.extend(zip(replace(rule.left, apart).args, args, strict=True))
            return replace(rule.right, apart)

        return fold(field.recipe, step)

    def allowed(variable: Term, term: Term) -> bool:
        return variable.head[0] == _PATTERN or (term.head[0] != _PATTERN and admits(variable, term))

    pairs.append((side(test.left), side(test.right)))
    try:
        found = list(unify(theory, pairs, {}, allowed))
    except Undecided:
        return _merge_atoms(theory, test, logs, used, admits)
    return [{old: new for old, new in solution.items() if old.head[0] != _PATTERN} for solution in found]


def _merge_atoms(
    theory: Theory, test: Comparison, logs: Sequence[Log], used: Sequence[Term], admits: Admits
) -> list[dict[Term, Term]]:
    free = variables(*used)
    leaves: dict[Term, list[Term]] = {}
    for term in (*used, test.left.recipe, test.right.recipe):
        fold(term, lambda _, args: [], leaves)
    names = [leaf for leaf in leaves if isinstance(leaf, Name) and any(admits(one, leaf) for one in free)]

    def passes(merged: dict[Term, Term]) -> bool:
        return test.holds(theory, evaluable(instantiate(theory, logs, merged)))

    if len(free) + len(names) > MOST_ATOMS:
        # Too many to list. Unless the test fails even with all of them merged, assume that it can pass.
        merged: dict[Term, Term] = dict.fromkeys([*free, *names], Name("any"))
        test = Comparison(
            *(
                field._replace(recipe=replace(field.recipe, dict.fromkeys(names, Name("any"))))
                for field in test
            )
        )
        return [{}] if passes(merged) else []
    found = []
    for blocks in partitions([*free, *names]):
        merged = {}
        for block in blocks:
            chief = next(
                (a for a in block if all(b is a or (b in free and admits(b, a)) for b in block)), None
            )
            if chief is None:
                break
            merged |= {atom: chief for atom in block if atom is not chief}
        else:
            if passes(merged):
                found.append(merged)
    return found


def partitions(items: Sequence[T]) -> Iterator[list[list[T]]]:
    if not items:
        yield []
        return
    for blocks in partitions(items[1:]):
        yield [[items[0]], *blocks]
        for index, block in enumerate(blocks):
            yield [*blocks[:index], [items[0], *block], *blocks[index + 1 :]]
