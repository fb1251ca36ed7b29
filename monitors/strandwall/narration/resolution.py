"""Parsed terms to terms of the algebra."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from ..algebra.convergence import Undecidable, orient
from ..algebra.terms import (
    AENC,
    CIPHERS,
    EXP,
    INV,
    NO_COINS,
    PAIR,
    SIGN,
    XOR,
    App,
    Name,
    Term,
    fold,
    subterms,
    tuple_of,
)
from ..algebra.theory import Equation
from .model import Signature, atom
from .source import InputError, Place
from .syntax import DEEPEST_TERM

FORMAT = "Format"

_ARITIES = {INV: 1, EXP: 2}


def functions_in(*terms: Term) -> set[str]:
    return {term.head for term in subterms(*terms) if term.args and term.head[0].isalpha()}


def signature_of(
    equations: Sequence[tuple[Term, Term, Place]], sorts: Mapping[str, str], functions: set[str]
) -> Signature:
    equations = [
        (left, right, place) for left, right, place in equations if not _built_in(left, right, place)
    ]
    arities: dict[str, int] = {}
    for left, right, _ in equations:
        for term in subterms(left, right):
            if term.args and term.head[0].isalpha() and term.head not in (INV, EXP, XOR):
                arities.setdefault(term.head, len(term.args))
    arities = {name: arity for name, arity in arities.items() if sorts.get(name) != FORMAT}
    free = Signature(sorts=sorts, arities=arities)
    try:
        theory = orient(
            [Equation(*(_side(free, side, place) for side in sides)) for *sides, place in equations]
        )
    except Undecidable as error:
        raise InputError(equations[error.index][2], f"this equation is refused: {error}") from None
    return Signature(theory, sorts, arities, frozenset(functions | arities.keys()))


def _built_in(left: Term, right: Term, place: Place) -> bool:
    """Whether an equation holds already, as `xor(X, X) = 0` does."""
    return resolve(Signature(), left, place) is resolve(Signature(), right, place)


def _side(signature: Signature, parsed: Term, place: Place) -> Term:
    for term in subterms(parsed):
        if term.head in (XOR, EXP) and term.args:
            return term  # As written, for `orient` to refuse before normalising hides it.
        if term.head in CIPHERS:
            raise InputError(
                place,
                "this equation is refused: the built-in {M}K and {|M|}K have their own rules, and may be "
                "randomised. Name a function of your own, such as enc(M, K).",
            )
    return resolve(signature, parsed, place)


def resolve(signature: Signature, parsed: Term, place: Place, leaf: Callable[[str], Term] = atom) -> Term:
    """`leaf` reads an identifier. Every ciphertext is given `NO_COINS`."""

    def step(term: Term, args: list[Term]) -> Term:
        head = term.head
        result: Term
        if signature.sorts.get(head) == FORMAT:
            result = tuple_of([App(head), *args])
        elif not args:
            result = leaf(head)
        elif head == AENC and args[1].head == INV and args[1].args:
            result = App(SIGN, tuple(args))
        elif head in CIPHERS:
            result = App(head, (*args, NO_COINS))
        elif not head[0].isalpha() and head != PAIR:
            raise InputError(place, f"{head} is no function: a function's name starts with a letter.")
        elif head in (PAIR, XOR):
            result = signature.theory.apply(head, args)
        elif (arity := _ARITIES.get(head) or signature.arities.get(head)) is None:
            result = App(head, (tuple_of(args),))
        elif arity == len(args):
            result = signature.theory.apply(head, args)
        else:
            raise InputError(
                place, f"{head} takes {arity} argument{'s' * (arity > 1)}, but has {len(args)} here."
            )
        if result.depth > DEEPEST_TERM:
            raise InputError(place, f"this term is nested more than {DEEPEST_TERM} deep.")
        return result

    return fold(parsed, step)


def resolve_ground(signature: Signature, parsed: Term, place: Place) -> Term:
    """A term of an attack or a normal run, in which every identifier names one value."""
    copies: dict[Term, Term] = {}
    for term in subterms(parsed):
        if term.args and term.head[0].isalpha() and term.head not in signature.functions:
            number = term.args[0]
            if len(term.args) == 1 and not number.args and number.head.isdecimal():
                copies[term] = Name(term.head if number.head == "1" else f"{term.head}({number.head})")
            elif term.head not in (INV, EXP, XOR):
                raise InputError(place, f"the protocol has no function {term.head}. Declare it under Types.")
    parsed = fold(parsed, lambda old, args: App(old.head, tuple(args)) if args else old, copies)
    return resolve(signature, parsed, place, lambda name: Name("i" if name == "I" else name))
