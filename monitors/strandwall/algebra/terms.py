"""Terms.

Terms are immutable and interned: equal terms are one object. So `is` compares them, and a recipe that
would be exponential as a tree stays small. Every walk here visits a shared subterm once.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Self, TypeVar
from weakref import WeakValueDictionary

T = TypeVar("T")

# The built-in symbols. None but `inv`, `exp` and `xor` is an identifier, so no user's function collides.
PAIR, FST, SND = ",", ",1", ",2"
AENC, ADEC = "{}", "{}?"
SENC, SDEC = "{||}", "{||}?"
SIGN, VERIFY = "{}inv", "{}inv?"
INV, EXP, XOR = "inv", "exp", "xor"
CIPHERS = frozenset({AENC, SENC})
DESTRUCTORS = frozenset({FST, SND, ADEC, SDEC, VERIFY})

_interned: WeakValueDictionary[tuple[object, ...], Term] = WeakValueDictionary()
_serials = itertools.count()


class Term:
    __slots__ = ("__weakref__", "args", "depth", "ground", "head", "serial")
    __match_args__ = ("head", "args")
    head: str
    args: tuple[Term, ...]
    depth: int
    ground: bool
    serial: int
    """Orders the arguments of commutative symbols."""

    def __new__(cls, head: str, args: tuple[Term, ...] = ()) -> Self:
        key = (cls, head, args)
        term = _interned.get(key)
        if term is None:
            term = object.__new__(cls)
            term.head, term.args, term.serial = head, args, next(_serials)
            term.depth = 1 + max([arg.depth for arg in args], default=0)
            term.ground = cls is not Var and all(arg.ground for arg in args)
            _interned[key] = term
        return term  # type: ignore[return-value]

    def __reduce__(self) -> tuple[type[Self], tuple[str, tuple[Term, ...]]]:
        return type(self), (self.head, self.args)

    def __repr__(self) -> str:
        from .notation import show

        return show(self)


class Var(Term):
    """A variable of a narration or an equation, or a position in a log."""

    __slots__ = ()


class Name(Term):
    """A free constant."""

    __slots__ = ()


class App(Term):
    """A function applied to terms. With no argument, it is the tag of a format."""

    __slots__ = ()


Substitution = Mapping[Term, Term]

ZERO = Name("0")
NO_COINS = Name("*")
"""A ciphertext's last argument is its randomness. A deterministic one has this public constant there."""


def tuple_of(items: Sequence[Term]) -> Term:
    """`a, b, c`, which nests to the right."""
    result = items[-1]
    for item in reversed(items[:-1]):
        result = App(PAIR, (item, result))
    return result


def items_of(term: Term) -> list[Term]:
    items = []
    while term.head == PAIR:
        first, term = term.args
        items.append(first)
    return [*items, term]


def subterms(*terms: Term) -> Iterator[Term]:
    """Each subterm once, after its arguments and from left to right."""
    seen: set[Term] = set()
    stack = [(term, False) for term in reversed(terms)]
    while stack:
        term, ready = stack.pop()
        if ready:
            yield term
        elif term not in seen:
            seen.add(term)
            stack.append((term, True))
            stack.extend([(arg, False) for arg in reversed(term.args)])


def variables(*terms: Term) -> list[Term]:
    return [term for term in subterms(*terms) if isinstance(term, Var)]


def fold(term: Term, step: Callable[[Term, list[T]], T], done: dict[Term, T] | None = None) -> T:
    """Compute `step(subterm, results for its arguments)` upwards. `done` holds and gains results."""
    results = {} if done is None else done
    stack = [term]
    while stack:
        top = stack[-1]
        if top in results:
            stack.pop()
            continue
        for arg in top.args:
            if arg not in results:
                stack.append(arg)
                break
        else:
            results[stack.pop()] = step(top, [results[arg] for arg in top.args])
    return results[term]


def replace(term: Term, replacements: Substitution) -> Term:
    """Swap subterms, with no regard to any equation."""
    return fold(term, lambda old, args: App(old.head, tuple(args)) if args else old, dict(replacements))


def match(pattern: Term, term: Term, bound: Substitution) -> dict[Term, Term] | None:
    """Extend `bound` so that `pattern` becomes `term`, whose own variables count as constants."""
    result = dict(bound)
    pending = [(pattern, term)]
    while pending:
        pattern, term = pending.pop()
        if isinstance(pattern, Var):
            if result.setdefault(pattern, term) is not term:
                return None
        elif not same_symbol(pattern, term):
            return None
        else:
            pending.extend(zip(pattern.args, term.args, strict=True))
    return result


def same_symbol(left: Term, right: Term) -> bool:
    return left.head == right.head and type(left) is type(right) and len(left.args) == len(right.args)
