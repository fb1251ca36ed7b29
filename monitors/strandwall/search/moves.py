"""The ways in which each kind of constraint can be met. Together they leave out no trace."""

from __future__ import annotations

from collections.abc import Iterator

from ..algebra.terms import EXP
from ..narration.model import atom
from .cells import Cell, Trail, absorbs, powers_of, raised, resolve, variable
from .states import Carried, Move, Need, State
from .watch import Gate, Trap
from .world import Run, World, is_public, parts

_PLAIN = "?base"
"""Names a base in which no further exponent of the intruder's is sought."""


class Moves:
    """For one state. A run that has not started is as good as any other of its role, so one is tried."""

    def __init__(self, world: World, trail: Trail, state: State, had: dict[Cell, int]) -> None:
        self._world, self._trail, self._state, self._had = world, trail, state, had
        self.started = [run for run in world.runs if state.heights[run.index]]
        unused = ([run for run in runs if not state.heights[run.index]] for runs in world.by_role.values())
        self._runs = self.started + [runs[0] for runs in unused if runs]

    def derive(self, need: Need) -> Iterator[Move]:
        """The intruder has a term from the start, builds it, or takes it out of a message."""
        cell, trail = resolve(need.cell), self._trail
        insider = [
            source for source in self._world.insider.get(cell.head, ()) if trail.unifiable(cell, source.cell)
        ]
        if any(not (s.keys or s.distinct) and trail.holds([(cell, s.cell)]) for s in insider):
            yield Move()
            return
        if cell.head == EXP:
            yield from _raise(cell)
        elif cell.public:
            yield Move(needs=cell.args)
        elif cell.free:
            yield Move(handed=(cell,))
        for partner, source, given in (entrusted for run in self.started for entrusted in run.entrusted):
            if trail.solvable(equations := [(partner, self._world.intruder), (cell, source.cell)]):
                yield Move(equations, source.keys, handed=given)
        order, by = self._state.order, 1 << need.by
        for run in self._runs:
            for source in run.origins.get(cell.head, ()):
                if not order[run.node(source.height)] & by and trail.unifiable(cell, source.cell):
                    yield Move([(cell, source.cell)], source.keys, run, source.height)
        for source in insider:
            yield Move([(cell, source.cell)], source.keys, distinct=source.distinct, patterned=True)
        if self._sealed_somewhere(cell):
            for run in self._runs:
                for carrier, keys, height, _ in run.carriers:
                    if not order[run.node(height)] & by:
                        for move in self._out_of(cell, carrier, keys, run.node(height)):
                            yield move._replace(run=run, height=height)

    def unpack(self, carried: Carried) -> Iterator[Move]:
        return self._out_of(resolve(carried.cell), carried.carrier, (), carried.sent)

    def dodge(self, trap: Trap) -> Iterator[Move]:
        return (Move(test, patterned=True) for test in trap.differ if self._trail.solvable(test))

    def vouch(self, gate: Gate) -> Iterator[Move]:
        spent = {partner for rule, _, partner in self._state.vouched if rule == gate.rule}
        node = 1 << gate.stand.run.node(gate.stand.height)
        for (run, height), equations in gate.partners:
            if (
                run in self._runs
                and run.index not in spent
                and not self._state.order[run.node(height)] & node
                and self._trail.solvable(equations)
            ):
                yield Move(equations, (), run, height, patterned=True)

    def handovers(self) -> Iterator[list[Move]]:
        """The intruder has a given value only if it is a party to each run that is given it."""
        world = self._world
        for value in map(resolve, self._state.handed):
            for run in self.started:
                for given in run.role.parameters:
                    if resolve(run.cell(given)) is value:
                        holders = [
                            run.cell(atom(role.name))
                            for role in world.implementation.roles.values()
                            if given in role.parameters and atom(role.name) in run.role.parameters
                        ]
                        if world.intruder not in map(resolve, holders):
                            yield [Move([(holder, world.intruder)]) for holder in holders]

    def _sealed_somewhere(self, cell: Cell) -> bool:
        """A run can pass on something new only if it was first sent under a key that the intruder lacked."""
        runs: list[Run] = self.started + self._world.strangers
        return any(
            source.keys and self._trail.unifiable(cell, source.cell)
            for sources in (self._world.insider, *(run.origins for run in runs))
            for source in sources.get(cell.head, ())
        )

    def _out_of(self, cell: Cell, carrier: Cell, outer: tuple[Cell, ...], sent: int) -> Iterator[Move]:
        """What the intruder had before the message was sent, it does not first get from it."""
        before = self._state.order[sent]
        stale: tuple[Cell, ...] | None = None
        for part, keys in parts(carrier, outer):
            if stale is not None and len(keys) > len(stale):
                continue
            stale = None
            if is_public(part) or self._had.get(part, 0) & before:
                stale = keys
            elif absorbs(part):
                yield Move(needs=keys, carrier=part)
            elif self._trail.unifiable(cell, part):
                yield Move([(cell, part)], keys)


def waits(cell: Cell) -> bool:
    """Whether it is a power of a base that other constraints may yet fix."""
    return cell.head == EXP and absorbs(powers_of(cell)[0])


def _raise(cell: Cell) -> Iterator[Move]:
    """Any exponent may be the last one applied, and so may one that the intruder hid in a base it chose."""
    base, powers = powers_of(cell)
    for index, power in enumerate(powers):
        yield Move(needs=(power, raised(base, powers[:index] + powers[index + 1 :])))
    if absorbs(base) and base.name != _PLAIN:
        root, own = variable(_PLAIN), variable("?")
        yield Move([(base, raised(root, [own]))], (own, raised(root, powers)))
