"""A monitor's rules as constraints on the runs of a world."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ..algebra.terms import DESTRUCTORS, Term
from ..compiler.monitors import Monitor
from ..compiler.rules import Comparison, Field, Part, Rule, Vouch
from .cells import ANY, Cell, Equations, variable
from .world import Run, World


class Stand(NamedTuple):
    """A run that has reached a height."""

    run: Run
    height: int


class Trap(NamedTuple):
    """A rule, for one tuple of runs. No trace has `equal` hold while all of `differ` fail."""

    stands: tuple[Stand, ...]
    equal: Equations
    differ: tuple[Equations, ...]


class Gate(NamedTuple):
    """A closed rule, for one run. It gets this far only after a partner for which the equations hold."""

    rule: int
    stand: Stand
    partners: tuple[tuple[Stand, Equations], ...]


class Watch:
    def __init__(self, world: World, monitor: Monitor, rules: Iterable[Rule | Vouch]) -> None:
        self._world, self._monitor = world, monitor
        self._traps: list[Trap] = []
        self._gates: list[Gate] = []
        self._reached: dict[tuple[int, ...], tuple[list[Trap], list[Gate]]] = {}
        for number, rule in enumerate(dict.fromkeys(rules)):
            if isinstance(rule, Rule):
                self._traps += self._traps_of(rule)
            else:
                self._gates += self._gates_of(number, rule)

    def reached(self, heights: tuple[int, ...]) -> tuple[list[Trap], list[Gate]]:
        """The constraints on runs that have come as far as `heights`."""
        if heights not in self._reached:
            self._reached[heights] = (
                [trap for trap in self._traps if all(heights[run.index] >= h for run, h in trap.stands)],
                [gate for gate in self._gates if heights[gate.stand.run.index] >= gate.stand.height],
            )
        return self._reached[heights]

    def _traps_of(self, rule: Rule) -> Iterator[Trap]:
        for stands in itertools.product(*map(self._stands, rule.parts)):
            if rule.reflexive or len({stand.run for stand in stands}) == len(stands):
                differ = tuple(self._equations(stands, [test]) for test in rule.differ)
                yield Trap(stands, self._equations(stands, rule.equal), differ)

    def _gates_of(self, number: int, vouch: Vouch) -> Iterator[Gate]:
        own, partners = map(self._stands, vouch.parts)
        for stand in own:
            agreements = tuple((other, self._equations((stand, other), vouch.agree)) for other in partners)
            yield Gate(number, stand, agreements)

    def _stands(self, part: Part) -> list[Stand]:
        return [Stand(run, max(1, _height(run, part.step))) for run in self._world.by_role[part.role]]

    def _equations(self, stands: Sequence[Stand], tests: Iterable[Comparison]) -> Equations:
        equations: list[tuple[Cell, Cell]] = []
        for test in tests:
            left, right = (self._field(stands[field.strand].run, field, equations) for field in test)
            equations.append((left, right))
        return equations

    def _field(self, run: Run, field: Field, equations: list[tuple[Cell, Cell]]) -> Cell:
        """The proxy may look into what the role leaves closed. Each such step adds to `equations`."""
        theory = self._world.protocol.theory
        log = {
            entry.position: theory.substitute(entry.recipe, run.script.frame(_height(run, entry.step)))
            for entry in self._monitor.entries[run.role.name]
        }

        def narrow(term: Term) -> Cell:
            if not term.args:
                return run.cell(term)
            args = tuple(map(narrow, term.args))
            if term.head not in DESTRUCTORS:
                return Cell(term.head, args, public=self._world.implementation.common.allows(term))
            (rule,) = theory.rules[term.head]
            cells: dict[Term, Cell] = {}
            *patterns, result = (
                self._world.cell(side, cells, _hole) for side in (*rule.left.args, rule.right)
            )
            equations.extend(zip(patterns, args, strict=True))
            return result

        return narrow(theory.substitute(field.recipe, log))


def _hole(term: Term) -> Cell:
    return variable("?", ANY, local=True)


def _height(run: Run, step: int) -> int:
    return sum(event.step <= step for event in run.role.messages)
