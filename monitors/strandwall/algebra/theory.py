"""Equational theories.

A theory is a convergent set of rewrite rules, beside XOR and commuting exponents. Every term that
leaves this module is in normal form, so terms that are equal in the theory are one object.
The built-in destructors can fail, as real ones do. A user's functions are total, as in the paper.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from .terms import (
    ADEC,
    AENC,
    DESTRUCTORS,
    EXP,
    FST,
    INV,
    PAIR,
    SDEC,
    SENC,
    SIGN,
    SND,
    VERIFY,
    XOR,
    ZERO,
    App,
    Substitution,
    Term,
    Var,
    fold,
    match,
)


class Equation(NamedTuple):
    """Rewrites from left to right."""

    left: Term
    right: Term


_M, _K, _R = Var("M"), Var("K"), Var("R")
_BUILT_IN = (
    Equation(App(FST, (App(PAIR, (_M, _K)),)), _M),
    Equation(App(SND, (App(PAIR, (_M, _K)),)), _K),
    Equation(App(SDEC, (App(SENC, (_M, _K, _R)), _K)), _M),
    Equation(App(ADEC, (App(AENC, (_M, _K, _R)), App(INV, (_K,)))), _M),
    Equation(App(VERIFY, (App(SIGN, (_M, App(INV, (_K,)))), _K)), _M),
)


class Theory:
    """AnB's operators and a user's `equations`, which `convergence.orient` has accepted."""

    def __init__(self, equations: Iterable[Equation] = ()) -> None:
        self.equations = tuple(equations)
        self.rules: dict[str, list[Equation]] = {}
        for rule in _BUILT_IN + self.equations:
            self.rules.setdefault(rule.left.head, []).append(rule)

    def apply(self, head: str, args: Sequence[Term]) -> Term:
        """The normal form of `head(args)`. A destructor that fails stays as it is."""
        if head == XOR:
            return _sum(args)
        if head == EXP:
            base, powers = exponents(args[0])
            return raised(base, [*powers, args[1]])
        if head == INV and args[0].head == INV:
            return args[0].args[0]
        term = App(head, tuple(args))
        for left, right in self.rules.get(head, ()):
            bound = match(left, term, {})
            if bound is not None:
                return self.substitute(right, bound)
        return term

    def substitute(self, term: Term, values: Substitution) -> Term:
        if not term.args:
            return values.get(term, term)
        return fold(term, self._rebuild, dict(values))

    def substitution(self, values: Substitution) -> Callable[[Term], Term]:
        """`substitute` for many terms, which visits a part that they share once."""
        done = dict(values)
        return lambda term: fold(term, self._rebuild, done)

    def _rebuild(self, old: Term, args: list[Term]) -> Term:
        return self.apply(old.head, args) if args else old

    def evaluate(self, recipe: Term, values: dict[Term, Term | None]) -> Term | None:
        """The paper's C·Λ, or `None` if a destructor fails. `values` maps positions, and is a cache."""
        return fold(recipe, self._evaluate, values)

    def _evaluate(self, recipe: Term, args: list[Term | None]) -> Term | None:
        if not args:
            return None if isinstance(recipe, Var) else recipe
        values = [arg for arg in args if arg is not None]
        if len(values) < len(args):
            return None
        result = self.apply(recipe.head, values)
        return None if result.head in DESTRUCTORS else result

    def interprets(self, term: Term) -> bool:
        """Whether substituting into `term` could change its head."""
        return bool(term.args) and (term.head == XOR or term.head in self.rules)


def summands(term: Term) -> tuple[Term, ...]:
    if term.head == XOR and term.args:
        return term.args
    return () if term is ZERO else (term,)


def _sum(terms: Iterable[Term]) -> Term:
    odd: set[Term] = set()
    for term in terms:
        odd.symmetric_difference_update(summands(term))
    ordered = sorted(odd, key=lambda term: term.serial)
    return App(XOR, tuple(ordered)) if len(ordered) > 1 else next(iter(ordered), ZERO)


def exponents(term: Term) -> tuple[Term, list[Term]]:
    """`exp(exp(g, x), y)` as `g, [x, y]`."""
    powers = []
    while term.head == EXP and term.args:
        term, power = term.args
        powers.append(power)
    return term, powers[::-1]


def raised(base: Term, powers: Iterable[Term]) -> Term:
    base, inner = exponents(base)
    for power in sorted([*inner, *powers], key=lambda term: term.serial):
        base = App(EXP, (base, power))
    return base
