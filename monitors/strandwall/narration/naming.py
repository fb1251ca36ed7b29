"""Readable, legal and distinct names for what another tool has named in its own way."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable

from ..algebra.terms import Name, Term

_RESERVED = {"i", "inv", "exp", "xor", "wire", "as", "on", "where", "between"}
_RESERVED |= {"secret", "weakly", "guessable", "authenticates"}
_RESERVED |= {
    "Protocol",
    "Types",
    "Knowledge",
    "Actions",
    "Goals",
    "Equations",
    "Share",
    "Wire",
    "Abstraction",
}


class Names:
    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = {*_RESERVED, *taken}
        self._copies: dict[str, int] = {}

    def branch(self) -> Names:
        """A supply that goes on from this one, and leaves it as it is."""
        return Names(self._taken)

    def new(self, *wishes: str) -> str:
        """The first wish that is free, or else the first with a number."""
        numbered = (f"{wishes[0]}{'_' * wishes[0][-1].isdigit()}{number}" for number in itertools.count(2))
        name = next(name for name in itertools.chain(wishes, numbered) if name not in self._taken)
        self._taken.add(name)
        return name

    def constant(self, foreign: str) -> str:
        name = _identifier(foreign)
        return self.new(name[0].lower() + name[1:])

    def variable(self, foreign: str) -> str:
        name = _identifier(foreign)
        return self.new(name[0].upper() + name[1:])

    def copy(self, variable: str) -> Term:
        """`NB`, then `NB(2)`: the values that honest runs make."""
        number = self._copies[variable] = self._copies.get(variable, 0) + 1
        return Name(variable if number == 1 else f"{variable}({number})")

    def invention(self, kind: str) -> Term:
        """`NB_i`: the intruder's own value."""
        return Name(self.new(f"{_identifier(kind)}_i"))


def _identifier(foreign: str) -> str:
    name = re.sub(r"[^A-Za-z0-9']+", "_", foreign).strip("_")
    return name if name[:1].isalpha() else f"x{name}"


def title(foreign: str, taken: set[str]) -> str:
    """A name for a protocol or an attack, which is added to `taken`."""
    stem = re.sub(r"[^\w.+-]+", "-", foreign).strip("-") or "imported"
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    name = next(name for name in names if name not in taken)
    taken.add(name)
    return name
