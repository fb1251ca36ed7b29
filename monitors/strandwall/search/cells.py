"""Terms whose variables are bound in place, and unbound again when the search backs up.

The algebra's terms are interned, so each substitution builds them anew. The search tries millions of
unifications and keeps few of them, which a trail of bindings makes cheap.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence

from ..algebra.terms import EXP, INV

# A sort is a set of bits. A value has one bit, and a variable has those of all the values that it admits.
HONEST, DISHONEST, COMPOUND, COINS, UNDECLARED, GIVEN_KEY = 1, 2, 4, 8, 16, 32
AGENTS = HONEST | DISHONEST
ANY = -1
FIRST_DECLARED = 64
"""The bits from here on stand for the types that a file declares."""


class Cell:
    """A function applied to cells or, with no `head`, an atom or a variable."""

    __slots__ = ("args", "free", "head", "local", "name", "public", "sort", "value")

    def __init__(
        self,
        head: str = "",
        args: tuple[Cell, ...] = (),
        *,
        sort: int = COMPOUND,
        name: str = "",
        free: bool = False,
        public: bool = False,
        local: bool = False,
    ) -> None:
        self.head, self.args, self.sort, self.name = head, args, sort, name
        self.free = free
        """It is a variable."""
        self.public = public
        """The intruder has this atom, or may apply this function."""
        self.local = local
        """The variable belongs to a pattern, and stands for any value anew at each use."""
        self.value: Cell | None = None


Equations = Sequence[tuple[Cell, Cell]]


def variable(name: str, sort: int = ANY, *, local: bool = False) -> Cell:
    return Cell(name=name, sort=sort, free=True, local=local)


def resolve(cell: Cell) -> Cell:
    """What `cell` now stands for, at its root."""
    while cell.value is not None:
        cell = cell.value
    if cell.head == INV:
        key = resolve(cell.args[0])
        if key.head == INV:
            return resolve(key.args[0])
    return cell


def inverse(key: Cell) -> Cell:
    return Cell(INV, (key,))


def powers_of(cell: Cell) -> tuple[Cell, list[Cell]]:
    """`exp(exp(g, x), y)` as `g, [y, x]`."""
    powers = []
    while cell.head == EXP:
        powers.append(cell.args[1])
        cell = resolve(cell.args[0])
    return cell, powers


def raised(base: Cell, powers: Iterable[Cell]) -> Cell:
    for power in powers:
        base = Cell(EXP, (base, power), public=True)
    return base


def absorbs(base: Cell) -> bool:
    """Whether further exponents may hide in `base`."""
    return base.free and bool(base.sort & COMPOUND)


def same(left: Cell, right: Cell) -> bool:
    """Whether the two are equal, whatever their variables come to stand for."""
    left, right = resolve(left), resolve(right)
    if left is right:
        return True
    if not left.head or left.head != right.head:
        return False
    if left.head != EXP:
        return all(map(same, left.args, right.args))
    (base, powers), (other, others) = powers_of(left), powers_of(right)
    for power in powers:
        twin = next((candidate for candidate in others if same(power, candidate)), None)
        if twin is None:
            return False
        others.remove(twin)
    return not others and same(base, other)


def renamed(cell: Cell, copies: dict[Cell, Cell]) -> Cell:
    """A pattern, with new variables for its local ones."""
    if cell.local:
        if cell not in copies:
            copies[cell] = variable(cell.name, cell.sort)
        return copies[cell]
    args = tuple([renamed(arg, copies) for arg in cell.args])
    return cell if args == cell.args else Cell(cell.head, args, public=cell.public)


def _occurs(leaf: Cell, cell: Cell) -> bool:
    for arg in cell.args:
        while arg.value is not None:
            arg = arg.value
        if arg is leaf or (arg.args and _occurs(leaf, arg)):
            return True
    return False


class Trail:
    """Unifies modulo commuting exponents and `inv(inv(k)) = k`, and remembers what it has bound."""

    def __init__(self) -> None:
        self._bound: list[Cell] = []

    def unifiers(self, equations: Equations) -> Iterator[None]:
        """Pauses with each unifier of a complete set in force."""
        mark = len(self._bound)
        powers: list[tuple[Cell, Cell]] = []
        try:
            if not all(self._unify(left, right, powers) for left, right in equations):
                return
            if not powers:
                yield
                return
            (left, right), *rest = powers
            for pairing in _pairings(*powers_of(left), *powers_of(right), []):
                yield from self.unifiers([*pairing, *rest])
        finally:
            self.undo(mark)

    def unifiable(self, left: Cell, right: Cell) -> bool:
        mark = len(self._bound)
        powers: list[tuple[Cell, Cell]] = []
        found = self._unify(left, right, powers) and (not powers or self.solvable(powers))
        if len(self._bound) > mark:
            self.undo(mark)
        return found

    def solvable(self, equations: Equations) -> bool:
        return sum(1 for _ in self.unifiers(equations)) > 0

    def holds(self, equations: Equations) -> bool:
        """Whether values for the local variables alone solve `equations`."""
        mark = len(self._bound)
        return sum(all(cell.local for cell in self._bound[mark:]) for _ in self.unifiers(equations)) > 0

    def keep_if(self, left: Cell, right: Cell, wanted: Callable[[], bool]) -> None:
        """Make two variables one, and take that back unless the result is `wanted`."""
        mark = len(self._bound)
        if not (self._unify(left, right, []) and wanted()):
            self.undo(mark)

    def undo(self, mark: int = 0) -> None:
        bound = self._bound
        while len(bound) > mark:
            bound.pop().value = None

    def _unify(self, left: Cell, right: Cell, powers: list[tuple[Cell, Cell]]) -> bool:
        """Equations between powers have several solutions, so they are left in `powers`."""
        while left.value is not None:
            left = left.value
        while right.value is not None:
            right = right.value
        if left.head == INV or right.head == INV:
            left, right = resolve(left), resolve(right)
        if left is right:
            return True
        if right.free and not left.sort & ~right.sort and not (left.local and left.sort == right.sort):
            left, right = right, left
        if left.free and not right.sort & ~left.sort:
            if right.args and _occurs(left, right):
                return False
            left.value = right
            self._bound.append(left)
            return True
        if left.free and right.free and left.sort & right.sort:
            both = variable(left.name, left.sort & right.sort)
            return self._unify(left, both, powers) and self._unify(right, both, powers)
        head = left.head
        if head != right.head:
            if right.head == INV:
                left, right = right, left
            return (
                left.head == INV
                and absorbs(resolve(left.args[0]))
                and self._unify(left.args[0], inverse(right), powers)
            )
        if head == EXP:
            powers.append((left, right))
            return True
        for one, two in zip(left.args, right.args, strict=False):
            if not self._unify(one, two, powers):
                return False
        return bool(head)


def _pairings(
    base: Cell, powers: list[Cell], other: Cell, others: list[Cell], unpaired: list[Cell]
) -> Iterator[list[tuple[Cell, Cell]]]:
    """Pair exponents off in every way. Those left over must hide in the other side's base."""
    if powers:
        power, *rest = powers
        for index, partner in enumerate(others):
            for pairing in _pairings(base, rest, other, others[:index] + others[index + 1 :], unpaired):
                yield [(power, partner), *pairing]
        if absorbs(other):
            yield from _pairings(base, rest, other, others, [*unpaired, power])
    elif not others:
        yield [(other, raised(base, unpaired))]
    elif absorbs(base) and not unpaired:
        yield [(base, raised(other, others))]
    elif absorbs(base) and base is not other:
        root = variable("?")
        yield [(base, raised(root, others)), (other, raised(root, unpaired))]
