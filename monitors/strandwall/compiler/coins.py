"""Which ciphertexts are one and the same.

A narration does not write a ciphertext's randomness. Whoever sends a ciphertext that it already has
passes that one on; otherwise it makes another, with coins of its own. An attack may also
say which copy it means.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable

from ..algebra.knowledge import Knowledge
from ..algebra.terms import CIPHERS, NO_COINS, Name, Term, fold, subterms
from ..algebra.theory import Theory
from ..narration.copies import number_of, numbered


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
            if part not in (copies := self._written_like(part)):
                copies.append(part)

    def mark(self, term: Term) -> Term | None:
        """Note `term`, and give what `label` takes for exactly it. `None` if no part has a twin."""
        made = [
            part for part in subterms(term) if part.head in CIPHERS and part not in self._written_like(part)
        ]
        self.note(term)

        def step(old: Term, args: list[Term]) -> Term:
            if old.head not in CIPHERS:
                return self._theory.apply(old.head, args) if args else old
            inside = self._theory.apply(old.head, args) if old in made else erase(self._theory, old)
            return numbered(inside, self._written_like(old).index(old) + 1)

        twins = any(len(self._written_like(part)) > 1 for part in subterms(term))
        return fold(term, step) if twins else None

    def _written_like(self, term: Term) -> list[Term]:
        return self._copies[erase(self._theory, term, self._erased)]

    def label(self, written: Term, sender: Knowledge, new_coins: Callable[[], Term]) -> Term:
        """`written`, with coins. Of several copies, the one that was passed on least comes first."""
        held: dict[Term, Term] = {}
        pending = [written]
        while pending:
            part = pending.pop()
            copies = [copy for copy in self._copies.get(part, ()) if sender.recipe(copy)]
            if (number := number_of(part)) and number <= len(self._written_like(part)):
                held[part] = self._written_like(part)[number - 1]
            elif copies:
                held[part] = min(copies, key=self._uses.__getitem__)
            elif not sender.routes.get(part):
                pending += part.args
            else:
                held[part] = part

        def step(old: Term, args: list[Term]) -> Term:
            if old.head in CIPHERS:
                args[-1] = new_coins() if old.head in self._randomised else NO_COINS
            return self._theory.apply(old.head, args) if args else old

        self._uses.update(subterms(*held.values()))
        return fold(written, step, held)
