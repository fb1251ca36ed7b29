"""Which ciphertexts are one and the same.

A narration does not write a ciphertext's randomness. Whoever sends a ciphertext that it already has
passes that one on; otherwise it makes another, with coins of its own.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable

from ..algebra.knowledge import Knowledge
from ..algebra.terms import CIPHERS, NO_COINS, Name, Term, fold, subterms
from ..algebra.theory import Theory


def made_by(variable: Term, maker: object) -> Term:
    """A fresh variable or coins, in one run. The name starts with a letter, or it would be public."""
    return Name(f"{'' if variable.head[0].isalpha() else 'r'}{variable.head}#{maker}")


def erase(theory: Theory, term: Term, done: dict[Term, Term] | None = None) -> Term:
    """`term` as a narration writes it."""

    def step(old: Term, args: list[Term]) -> Term:
        if old.head in CIPHERS:
            args[-1] = NO_COINS
        return theory.apply(old.head, args) if args else old

    return fold(term, step, done)


class Ciphertexts:
    """The terms sent so far, by how they are written."""

    def __init__(self, theory: Theory, randomised: frozenset[str]) -> None:
        self._theory = theory
        self._randomised = randomised
        self._copies: dict[Term, list[Term]] = defaultdict(list)
        self._erased: dict[Term, Term] = {}
        self._uses: Counter[Term] = Counter()

    def note(self, term: Term) -> None:
        for part in subterms(term):
            copies = self._copies[erase(self._theory, part, self._erased)]
            if part not in copies:
                copies.append(part)

    def label(self, written: Term, sender: Knowledge, new_coins: Callable[[], Term]) -> Term:
        """`written`, with coins. Of several copies, the one that was passed on least comes first."""
        held: dict[Term, Term] = {}
        pending = [written]
        while pending:
            part = pending.pop()
            copies = [copy for copy in self._copies.get(part, ()) if sender.recipe(copy)]
            if copies:
                held[part] = min(copies, key=self._uses.__getitem__)
            elif not sender.routes.get(part):
                pending += part.args
            else:
                held[part] = part

        def step(old: Term, args: list[Term]) -> Term:
            if old.head in self._randomised:
                args[-1] = new_coins()
            return self._theory.apply(old.head, args) if args else old

        self._uses.update(subterms(*held.values()))
        return fold(written, step, held)
