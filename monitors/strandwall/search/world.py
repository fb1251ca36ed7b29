"""What the search has to work with: a few runs of each role, and what the intruder starts with."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..algebra.terms import AENC, INV, NO_COINS, PAIR, SENC, SIGN, XOR, Name, Term, Var, subterms, variables
from ..compiler.roles import Implementation, Role, public_keys
from ..compiler.views import view
from ..narration.model import AGENT, INTRUDER, atom
from ..narration.source import InputError
from .cells import (
    AGENTS,
    ANY,
    COINS,
    DISHONEST,
    FIRST_DECLARED,
    GIVEN_KEY,
    HONEST,
    UNDECLARED,
    Cell,
    Equations,
    inverse,
    resolve,
    variable,
)

END = 0
"""The node that comes after every event."""


class Bound(NamedTuple):
    sessions: int = 2
    """Runs of each role."""
    typed: bool = True


class Source(NamedTuple):
    """A part of a message, which the intruder gets once the run is at `height` and it has `keys`."""

    cell: Cell
    keys: tuple[Cell, ...]
    height: int = 0
    distinct: Equations = ()


class Entrusted(NamedTuple):
    """What a run's `partner` holds for that run alone, because it is made of the `given` values."""

    partner: Cell
    source: Source
    given: tuple[Cell, ...]


def parts(cell: Cell, keys: tuple[Cell, ...] = ()) -> Iterator[tuple[Cell, tuple[Cell, ...]]]:
    """All but the tuples that splitting and opening `cell` can give, each with the keys that it takes."""
    cell = resolve(cell)
    if cell.head == PAIR:
        yield from parts(cell.args[0], keys)
        yield from parts(cell.args[1], keys)
        return
    yield cell, keys
    if cell.head in (SENC, AENC, SIGN):
        yield from parts(cell.args[0], (*keys, cell.args[1] if cell.head == SENC else inverse(cell.args[1])))


def is_public(cell: Cell) -> bool:
    """Whether it is an agent's name, a public constant, or a public key that runs are given."""
    return not cell.args and (cell.public or not cell.sort & ~(AGENTS | GIVEN_KEY))


class Script:
    """A role's messages as patterns. A later message may let it look into an earlier one."""

    def __init__(self, implementation: Implementation, role: Role) -> None:
        self.role = role
        self._implementation = implementation
        self.views = [view(implementation, role, height) for height in range(len(role.messages) + 1)]

    def frame(self, height: int) -> dict[Term, Term]:
        """The pattern at each position of the role's frame."""
        seen = zip(self.role.messages, self.views[height], strict=False)
        given = {event.position: event.term for event in self.role.initial}
        return given | {event.position: pattern for event, pattern in seen}

    def sees(self, term: Term, height: int) -> Term | None:
        """What a run takes for the narration's `term`, if it can work that out at `height`."""
        recipe = self._implementation.knowledge(self.role, height).recipe(term)
        return recipe and self._implementation.protocol.theory.substitute(recipe, self.frame(height))


class Run:
    """One run of a role, with variables and fresh values of its own. Its events are nodes of the order."""

    def __init__(self, world: World, script: Script, index: int, first_node: int) -> None:
        self.world, self.script, self.role, self.index = world, script, script.role, index
        self._first_node = first_node
        self._cells: dict[Term, Cell] = {}
        self.agent = self.cell(atom(self.role.name))
        self.messages = [self.cell(patterns[-1]) for patterns in script.views[1:]]
        self.checks = [
            [(self.cell(old), self.cell(new)) for old, new in zip(was, now, strict=False) if old is not new]
            for was, now in zip(script.views, script.views[1:], strict=False)
        ]
        """For each message, what it lets the run check of the earlier ones."""
        self.distinct = [
            (self.cell(left), self.cell(right))
            for left, right in world.protocol.distinct
            if all(side.ground or side in self.role.parameters for side in (left, right))
        ]
        self.origins: dict[str, list[Source]] = defaultdict(list)
        """What the run itself puts into its messages, by head."""
        self.carriers: list[Source] = []
        """The variables in its messages that may hold something that is new to the intruder."""
        self._list_sources()
        self.entrusted = list(self._list_entrusted())

    def node(self, height: int) -> int:
        return self._first_node + height - 1

    def cell(self, term: Term) -> Cell:
        return self.world.cell(term, self._cells, self._leaf)

    def _leaf(self, term: Term) -> Cell:
        if term in self.role.fresh or term in self.role.coins:
            return Cell(name=term.head, sort=self.world.sort(term))
        if term.head == self.role.name:
            return variable(term.head, HONEST)
        if self.world.protocol.signature.sort(term) == AGENT:
            return variable(term.head, AGENTS if self.world.typed or term in self.role.parameters else ANY)
        if term in self.role.parameters:
            return variable(term.head, self.world.sort(term, given=True))
        sort = self.world.sort(term)
        if sort == COINS:
            return variable(term.head, COINS)
        if sort == UNDECLARED or not self.world.typed:
            return variable(term.head)
        return variable(term.head, sort | self.world.wild | self.world.sort(term, given=True))

    def _list_entrusted(self) -> Iterator[Entrusted]:
        protocol, parameters = self.world.protocol, set(self.role.parameters)
        for partner, terms in protocol.knowledge.items():
            for term in terms if partner != self.role.name and atom(partner) in parameters else ():
                if term.args and parameters.issuperset(variables(term)):
                    given = tuple(filter(self.world.is_given, map(self.cell, variables(term))))
                    for cell, keys in parts(self.cell(term)) if given else ():
                        yield Entrusted(self.cell(atom(partner)), Source(cell, keys), given)

    def _list_sources(self) -> None:
        """Without those that the intruder had earlier, or could have had with fewer keys."""
        met: dict[Cell, list[set[Cell]]] = defaultdict(list)
        for height, (event, message) in enumerate(zip(self.role.messages, self.messages, strict=True), 1):
            for cell, keys in parts(message):
                if is_public(cell) or any(fewer <= set(keys) for fewer in met[cell]):
                    continue
                if event.sends or not keys:
                    met[cell].append(set(keys))
                if event.sends and cell.free and not self.world.is_given(cell):
                    self.carriers.append(Source(cell, keys, height))
                elif event.sends:
                    self.origins[cell.head].append(Source(cell, keys, height))


class World:
    def __init__(self, implementation: Implementation, bound: Bound) -> None:
        refuse_theory(implementation)
        self.implementation, self.protocol, self.typed = implementation, implementation.protocol, bound.typed
        self._sorts: dict[tuple[str | None, bool], int] = {}
        self._given, self._keys = GIVEN_KEY, public_keys(self.protocol)
        self._constants: dict[Term, Cell] = {}
        terms = [action.term for action in self.protocol.actions]
        terms += [term for known in self.protocol.knowledge.values() for term in known]
        self.wild = UNDECLARED * any(self.sort(t) == UNDECLARED for t in subterms(*terms) if not t.args)
        """A value with no type fits any variable. If there is none, variables of two types never meet."""
        self.scripts = {name: Script(implementation, role) for name, role in implementation.roles.items()}
        self.intruder = self.cell(INTRUDER, {}, self._insider_leaf)
        self.runs: list[Run] = []
        self.by_role: dict[str, list[Run]] = defaultdict(list)
        self.order = [1 << END]
        """For each node, the set of those that come no later."""
        for name, script in self.scripts.items():
            for _ in range(bound.sessions):
                run = Run(self, script, len(self.runs), len(self.order))
                self.runs.append(run)
                self.by_role[name].append(run)
                earlier = 0
                for _ in run.messages:
                    earlier |= 1 << len(self.order)
                    self.order.append(earlier)
        self.strangers = [Run(self, script, -1, END) for script in self.scripts.values()]
        """A run of each role that takes no part, and so stands for any that has yet to start."""
        self.insider: dict[str, list[Source]] = defaultdict(list)
        for source in self._insider_knowledge():
            self.insider[source.cell.head].append(source)

    def sort(self, term: Term, *, given: bool = False) -> int:
        """A given value has a sort apart: it is never one that a run has just made."""
        declared = self.protocol.signature.sort(term)
        if declared == AGENT or term is INTRUDER:
            return DISHONEST if term is INTRUDER else HONEST
        if term is NO_COINS or term.head.startswith("~"):
            return COINS
        if given and term in self._keys:
            return GIVEN_KEY
        if declared in (None, "Untyped") and not given:
            return UNDECLARED
        sort = self._sorts.setdefault((declared, given), FIRST_DECLARED << len(self._sorts))
        self._given |= sort * given
        return sort

    def is_given(self, cell: Cell) -> bool:
        return not cell.sort & ~self._given

    def cell(self, term: Term, cells: dict[Term, Cell], leaf: Callable[[Term], Cell]) -> Cell:
        """`term` as cells. `leaf` makes those of its variables, and `cells` keeps what has been made."""
        known = self._constants if term.ground else cells
        if term not in known:
            public = self.implementation.common.allows(term) and term.head != INV
            if term.args:
                args = tuple(self.cell(arg, cells, leaf) for arg in term.args)
                known[term] = Cell(term.head, args, public=public)
            elif isinstance(term, Var):
                known[term] = leaf(term)
            else:
                known[term] = Cell(name=term.head, sort=self.sort(term), public=public)
        return known[term]

    def constants(self) -> dict[Cell, Term]:
        return {cell: term for term, cell in self._constants.items() if not term.args}

    def _insider_leaf(self, term: Term) -> Cell:
        return variable(term.head, AGENTS, local=True)

    def _insider_knowledge(self) -> Iterator[Source]:
        """As the compiler's `insider_knowledge`, with a variable for each of the other agents."""
        protocol = self.protocol
        listed = set()
        for role, terms in protocol.knowledge.items():
            for known in terms if isinstance(atom(role), Var) else ():
                term = protocol.theory.substitute(known, {atom(role): INTRUDER})
                others = variables(term)
                where = [
                    tuple(INTRUDER if side is atom(role) else side for side in pair)
                    for pair in protocol.distinct
                ]
                where = [
                    pair for pair in where if all(isinstance(side, Name) or side in others for side in pair)
                ]
                if (
                    (term, *where) in listed
                    or any(left is right for left, right in where)
                    or any(protocol.signature.sort(other) != AGENT for other in others)
                ):
                    continue
                listed.add((term, *where))
                cells: dict[Term, Cell] = {}
                distinct = [
                    (self.cell(left, cells, self._insider_leaf), self.cell(right, cells, self._insider_leaf))
                    for left, right in where
                    if not (left.ground and right.ground)
                ]
                for cell, keys in parts(self.cell(term, cells, self._insider_leaf)):
                    if not is_public(cell):
                        yield Source(cell, keys, 0, distinct)


def refuse_theory(implementation: Implementation) -> None:
    protocol = implementation.protocol
    placed = [(action.term, action.place) for action in protocol.actions]
    placed += [(goal.term, goal.place) for goal in protocol.goals]
    placed += [(term, protocol.place) for terms in protocol.knowledge.values() for term in terms]
    way_out = "It handles tuples, encryption, signatures, one-way functions and exp."
    for term, place in placed:
        if any(part.head == XOR and part.args for part in subterms(term)):
            raise InputError(place, f"the search cannot handle xor. {way_out}")
    for left, right in protocol.theory.equations:
        cause = f"the search cannot handle Equations, here {left} = {right}. {way_out}"
        raise InputError(protocol.place, cause)
