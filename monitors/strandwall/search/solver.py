"""The search for a trace that makes one claim false.

It works backwards from the run that makes the claim, as Athena and Scyther do, and leaves open what
the intruder may choose, as OFMC's lazy intruder does. Runs are ordered only where one feeds another,
so interleavings are never listed. Of all constraints, the one with the fewest moves is met first.

With none left, each variable stands for a new value of its own. No other choice makes fewer things
equal, so if that one sets off a rule or finds a partner that agrees, then all do.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

from ..narration.channels import PSEUDONYM
from .cells import HONEST, Cell, Trail, absorbs, resolve, same, variable
from .claims import Claim
from .moves import Moves, waits
from .states import Constraint, Move, Need, State, simplify, start, successors
from .watch import Watch
from .world import END, World

T = TypeVar("T")


class Solver:
    def __init__(self, world: World, watch: Watch, claim: Claim, most_runs: int) -> None:
        self._world, self._watch, self._claim, self._most_runs = world, watch, claim, most_runs
        self._trail = Trail()
        self._claimants = world.by_role[claim.role][: 2 if claim.replay else 1]
        self.exhaustive = True
        """No trace was left out for having more than `most_runs` runs."""

    def solve(self, read: Callable[[State], T], tick: Callable[[], None]) -> T | None:
        """`read` is given the first solved state, with its bindings in force. `tick` is called for each."""
        stack = [self._beginnings()]
        try:
            while stack:
                state = next(stack[-1], None)
                if state is None:
                    stack.pop()
                    continue
                tick()
                if (choice := self._choose(state)) is None:
                    self._tidy(state)
                    return read(state)
                stack.append(self._branch(state, *choice))
            return None
        finally:
            stack.clear()
            self._trail.undo()

    def _tidy(self, state: State) -> None:
        """Let the runs agree on who is who and on what they are given, wherever the attack still works."""
        runs = [run for run in self._world.runs if state.heights[run.index]]

        def variety() -> int:
            """It falls if an agent comes to talk to itself, which is no tidier."""
            return sum(len({resolve(run.cell(term)) for term in run.role.parameters}) for run in runs)

        before = variety()

        def wanted() -> bool:
            return variety() == before and self._choose(replace(state)) is None

        for one, two in itertools.combinations(runs, 2):
            for term in dict.fromkeys(one.role.parameters + two.role.parameters):
                left, right = resolve(one.cell(term)), resolve(two.cell(term))
                if left.free and right.free:
                    self._trail.keep_if(left, right, wanted)

    def _beginnings(self) -> Iterator[State]:
        claim, state = self._claim, start(self._world)
        equations = []
        for run in self._claimants:
            equations += state.extend(run, claim.height)
            state.needs += [Need(run.cell(term), END) for term in claim.leak]
            for partner, hidden in claim.partners:
                honest = variable(partner.head, HONEST)
                equations.append((run.cell(partner), Cell(PSEUDONYM, (honest,)) if hidden else honest))
        if claim.replay and claim.agreed is not None:
            if len(self._claimants) < 2:
                return
            equations.append((self._claimants[0].cell(claim.agreed), self._claimants[1].cell(claim.agreed)))
        yield from self._branch(state, None, [Move(equations)])

    def _branch(self, state: State, constraint: Constraint, moves: list[Move]) -> Iterator[State]:
        full = len(state.heights) - state.heights.count(0) >= self._most_runs
        for move in moves:
            if full and move.run is not None and not state.heights[move.run.index]:
                self.exhaustive = False
            else:
                yield from successors(self._trail, state, constraint, move)

    def _choose(self, state: State) -> tuple[Constraint, list[Move]] | None:
        """The constraint to meet next, with its moves. `None` if the state is solved."""
        simplified = simplify(self._world, state)
        if simplified is None or self._upheld(state):
            return None, []
        needs, had = simplified
        moves = Moves(self._world, self._trail, state, had)
        best: tuple[Constraint, list[Move]] | None = None
        for constraint, options in self._constraints(state, moves, needs, had):
            listed = list(itertools.islice(options, None if best is None else len(best[1])))
            if best is None or len(listed) < len(best[1]):
                best = constraint, listed
                if len(listed) < 2:
                    break
        if best is not None:
            return best
        if needs:
            return min(((need, list(moves.derive(need))) for need in needs), key=lambda c: len(c[1]))
        # A carrier that is still open holds only what the intruder itself put there.
        if state.carried:
            return None, []
        return next(((None, options) for options in moves.handovers()), None)

    def _constraints(
        self, state: State, moves: Moves, needs: list[Need], had: dict[Cell, int]
    ) -> Iterator[tuple[Constraint, Iterator[Move]]]:
        traps, gates = self._watch.reached(state.heights)
        holds = self._trail.holds
        for trap in traps:
            if holds(trap.equal) and not any(map(holds, trap.differ)):
                yield None, moves.dodge(trap)
        for carried in state.carried:
            carrier = resolve(carried.carrier)
            if not absorbs(carrier) or had.get(carrier, 0) & state.order[carried.sent]:
                yield carried, moves.unpack(carried)
        vouched = {(rule, run) for rule, run, _ in state.vouched}
        for gate in gates:
            if (gate.rule, gate.stand.run.index) not in vouched:
                yield gate, moves.vouch(gate)
        for need in reversed(needs):
            if not waits(resolve(need.cell)):
                yield need, moves.derive(need)

    def _upheld(self, state: State) -> bool:
        """Whether enough partners agree already, whatever else happens."""
        claim = self._claim
        if claim.witness is None or claim.agreed is None:
            return False
        role, height, term = claim.witness
        agreed = self._claimants[0].cell(claim.agreed)
        witnesses = sum(
            state.heights[run.index] >= height and same(run.cell(term), agreed)
            for run in self._world.by_role[role]
        )
        return witnesses >= (claim.replay or 1)
