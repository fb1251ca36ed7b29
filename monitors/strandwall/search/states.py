"""States of the search: some runs, a partial order, and what the intruder has yet to derive.

Each node of the order is an event of a run, or the moment at which the intruder first has some term.
Since that moment is the first, one term has one node, and a derivation that needs its own result
closes a cycle.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..algebra.terms import INV, PAIR
from .cells import AGENTS, Cell, Equations, Trail, renamed, resolve, same
from .watch import Gate
from .world import END, Run, World, is_public


class Need(NamedTuple):
    """The intruder must have `cell` before the node `by`."""

    cell: Cell
    by: int


class Derived(NamedTuple):
    """The intruder first has `cell` at `node`, which comes before `by`."""

    cell: Cell
    by: int
    node: int


class Carried(NamedTuple):
    """`cell` is first had at `node`, out of whatever `carrier` turns out to be when it is `sent`."""

    cell: Cell
    node: int
    carrier: Cell
    sent: int


class Move(NamedTuple):
    """One way to meet a constraint."""

    equations: Equations = ()
    needs: tuple[Cell, ...] = ()
    run: Run | None = None
    height: int = 0
    """`run` must first get this far."""
    carrier: Cell | None = None
    distinct: Equations = ()
    patterned: bool = False
    """Its cells hold local variables."""
    handed: tuple[Cell, ...] = ()
    """Given values, for which the intruder must be a party to the runs that use them."""


Constraint = Need | Carried | Gate | None
"""`None` is one that only binds variables."""


@dataclass(slots=True)
class State:
    """Holds together with the trail's bindings. It is changed only until its successors are made."""

    heights: tuple[int, ...]
    order: list[int]
    """For each node, the set of those that come no later."""
    needs: list[Need]
    derived: tuple[Derived, ...] = ()
    carried: tuple[Carried, ...] = ()
    distinct: tuple[tuple[Cell, Cell], ...] = ()
    vouched: tuple[tuple[int, int, int], ...] = ()
    """A closed rule's number, a run, and the partner that it has spent."""
    handed: tuple[Cell, ...] = ()

    def precede(self, first: int, second: int) -> bool:
        """Put `first` before `second`, unless that makes a cycle."""
        earlier, bit = self.order[first], 1 << second
        if earlier & bit:
            return False
        if earlier & ~self.order[second]:
            self.order = [before | earlier if before & bit else before for before in self.order]
        return True

    def extend(self, run: Run, height: int) -> list[tuple[Cell, Cell]]:
        """Take `run` as far as `height`. Returns the equations that it checks on the way."""
        reached = self.heights[run.index]
        if reached >= height:
            return []
        if not reached:
            self.distinct += tuple(run.distinct)
        self.heights = (*self.heights[: run.index], height, *self.heights[run.index + 1 :])
        for index in range(reached, height):
            if not run.role.messages[index].sends:
                self.needs.append(Need(run.messages[index], run.node(index + 1)))
        return [equation for checks in run.checks[reached:height] for equation in checks]


def start(world: World) -> State:
    return State((0,) * len(world.runs), world.order, [])


def successors(trail: Trail, state: State, constraint: Constraint, move: Move) -> Iterator[State]:
    """Each is good only until the next one is asked for."""
    equations, needs, distinct = list(move.equations), move.needs, move.distinct
    if move.patterned:
        copies: dict[Cell, Cell] = {}
        equations = [(renamed(left, copies), renamed(right, copies)) for left, right in equations]
        distinct = [(renamed(left, copies), renamed(right, copies)) for left, right in distinct]
        needs = tuple(renamed(need, copies) for need in needs)
    new = replace(state, needs=[need for need in state.needs if need is not constraint])
    new.distinct += tuple(distinct)
    new.handed += move.handed
    if move.run is not None:
        equations += new.extend(move.run, move.height)
    node = END
    if isinstance(constraint, Need):
        node = len(new.order)
        new.order = [*new.order, 1 << node]
        new.precede(node, constraint.by)
        new.derived += (Derived(constraint.cell, constraint.by, node),)
        if move.run is not None and move.carrier is not None:
            new.carried += (Carried(constraint.cell, node, move.carrier, move.run.node(move.height)),)
    elif isinstance(constraint, Carried):
        node = constraint.node
        new.carried = tuple(other for other in new.carried if other is not constraint)
        if move.carrier is not None:
            new.carried += (constraint._replace(carrier=move.carrier),)
    elif constraint is not None and move.run is not None:
        node = constraint.stand.run.node(constraint.stand.height)
        new.vouched += ((constraint.rule, constraint.stand.run.index, move.run.index),)
    if move.run is None or new.precede(move.run.node(move.height), node):
        new.needs += [Need(need, node) for need in needs]
        for _ in trail.unifiers(equations):
            yield replace(new)


def simplify(world: World, state: State) -> tuple[list[Need], dict[Cell, int]] | None:
    """Do all that takes no choice. `None` if the state turns out to be impossible.

    Returns the needs that take a choice, and for each cell the nodes before which the intruder has it.
    """
    for left, right in state.distinct:
        if resolve(left) is resolve(right):
            return None
    had: dict[Cell, int] = {}
    nodes: dict[Cell, int] = {}
    compounds: dict[str, list[tuple[Cell, int]]] = {}
    for cell, by, node in state.derived:
        cell = resolve(cell)
        had[cell] = had.get(cell, 0) | 1 << by
        nodes.setdefault(cell, node)
        if cell.head:
            compounds.setdefault(cell.head, []).append((cell, node))
    lazy, hard = [], []
    pending = state.needs[::-1]
    while pending:
        need = pending.pop()
        cell = resolve(need.cell)
        if cell.head == PAIR:
            pending += (Need(cell.args[1], need.by), Need(cell.args[0], need.by))
            continue
        if is_public(cell) or (had.get(cell, 0) >> need.by & 1 and cell not in nodes):
            continue
        had[cell] = had.get(cell, 0) | 1 << need.by
        first = nodes.get(cell)
        if first is None and cell.head in compounds:
            first = next((node for other, node in compounds[cell.head] if same(cell, other)), None)
        if first is not None:
            if not state.precede(first, need.by):
                return None
        elif _chosen(world, cell):
            lazy.append(need)
        else:
            hard.append(need)
    hard = [need for need in hard if not _evident(resolve(need.cell), had, state.order[need.by])]
    state.needs = lazy + hard
    return hard, had


def _chosen(world: World, cell: Cell) -> bool:
    """Whether any value of the intruder's own will do, or any key pair."""
    if cell.head == INV:
        cell = resolve(cell.args[0])
    return cell.free and bool(cell.sort & ~AGENTS) and not world.is_given(cell)


def _evident(cell: Cell, had: dict[Cell, int], before: int) -> bool:
    """Whether the intruder can build `cell` from what it must have by then in any case."""
    return cell.public and all(
        is_public(arg) or had.get(arg, 0) & before or _evident(arg, had, before)
        for arg in map(resolve, cell.args)
    )
