"""`copy(2, {|M|}k)`: of the ciphertexts that are written alike, the second to be sent in an attack.

They differ in their randomness, so a rule can tell them apart. In a marked term, the number stands in
the place of the ciphertext's coins.
"""

from __future__ import annotations

from ..algebra.notation import show
from ..algebra.terms import CIPHERS, NO_COINS, PAIR, App, Name, Term, fold
from ..algebra.theory import Theory
from .source import InputError, Place

COPY = "copy"


def number_of(term: Term) -> int | None:
    return int(term.args[2].head) if term.head in CIPHERS and term.args[2].head.isdecimal() else None


def numbered(ciphertext: Term, number: int) -> Term:
    return App(ciphertext.head, (*ciphertext.args[:2], Name(str(number))))


def read_marks(theory: Theory, written: Term, place: Place) -> tuple[Term, Term]:
    """`written` without its calls of `copy`, and with marks for them."""

    def step(old: Term, args: list[tuple[Term, Term]]) -> tuple[Term, Term]:
        if not args:
            return old, old
        plain, marked = (theory.apply(old.head, side) for side in zip(*args, strict=True))
        if old.head != COPY:
            return plain, marked
        match marked.args[0]:
            case App(pair, (Name(digits), App(cipher) as ciphertext)) if pair == PAIR and cipher in CIPHERS:
                if digits.isdecimal() and len(digits) < 10 and int(digits):
                    return plain.args[0].args[1], numbered(ciphertext, int(digits))
        raise InputError(place, "copy takes a number from 1 and a ciphertext, as in copy(2, {|M|}k).")

    return fold(written, step)


def show_marked(term: Term) -> str:
    def step(old: Term, args: list[Term]) -> Term:
        if number_of(old):
            return App(COPY, (App(PAIR, (args[2], App(old.head, (*args[:2], NO_COINS)))),))
        return App(old.head, tuple(args)) if args else old

    return show(fold(term, step))
