"""The search for an attack on any of a protocol's goals, small attacks first."""

from __future__ import annotations

import functools
from collections.abc import Callable, Container, Iterable
from typing import NamedTuple

from ..compiler.monitors import Monitor
from ..compiler.rules import Rule, Vouch
from ..narration.model import Goal, Narration
from .claims import Claim, claims_of
from .narrate import narrate
from .solver import Solver
from .watch import Watch
from .world import Bound, World

SMALL = 4
"""Traces of up to this many runs are tried size by size, so that the attack found is a shortest one."""


class Attack(NamedTuple):
    claim: Claim
    narration: Narration


class Search:
    """Rules only take traces away, so each call goes on from where the last one found its attack."""

    def __init__(self, monitor: Monitor, bound: Bound) -> None:
        self._monitor = monitor
        self._world = World(monitor.implementation, bound)
        claims, most = list(claims_of(self._world)), len(self._world.runs)
        sizes = [*range(1, min(SMALL + 1, most)), most]
        self._stages = [(size, claim) for size in sizes for claim in claims]

    def holds(self, goal: Goal) -> bool:
        """Whether every trace within the bound has been ruled out as an attack on `goal`."""
        return all(claim.goal != goal for _, claim in self._stages)

    def attack(
        self, rules: Iterable[Rule | Vouch], tick: Callable[[], None], skip: Container[Goal] = ()
    ) -> Attack | None:
        """`None` if all goals but `skip` hold. `rules` must include those of every earlier call."""
        watch = Watch(self._world, self._monitor, rules)
        while stage := next((stage for stage in self._stages if stage[1].goal not in skip), None):
            size, claim = stage
            solver = Solver(self._world, watch, claim, size)
            if narration := solver.solve(functools.partial(narrate, self._world, name="found"), tick):
                return Attack(claim, narration)
            self._stages.remove(stage)
            if solver.exhaustive:
                self._stages = [stage for stage in self._stages if stage[1] is not claim]
        return None
