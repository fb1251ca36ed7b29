"""The brackets that OFMC does not print.

It prints `(a, b), c`, `a, (b, c)` and the format `a(b), c` alike. A role's view says which was meant.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from ..algebra.terms import EXP, PAIR, App, Term, Var, fold, items_of, same_symbol, subterms, tuple_of
from ..algebra.theory import Theory
from .coins import erase

MOST_STEPS = 20_000
"""In matching one strand."""


def flatten(theory: Theory, term: Term) -> Term:
    """`term` as OFMC prints it."""

    def step(old: Term, args: list[Term]) -> Term:
        if old.head == PAIR:
            return tuple_of([*items_of(args[0]), args[1]])
        return theory.apply(old.head, args) if args else old

    return fold(term, step)


def readings(theory: Theory, patterns: Sequence[Term], flat: Sequence[Term]) -> Iterator[dict[Term, Term]]:
    """The flat term at each part of `patterns`, for each way to read `flat`. Short values come first."""
    pairs = [(erase(theory, pattern), term) for pattern, term in zip(patterns, flat, strict=True)]
    stack: list[tuple[list[tuple[Term, Term]], dict[Term, Term]]] = [(pairs[::-1], {})]
    steps = 0
    while stack and steps < MOST_STEPS:
        pending, reading = stack.pop()
        while pending:
            steps += 1
            pattern, term = pending.pop()
            if pattern in reading:
                if reading[pattern] is not term:
                    break
                continue
            reading[pattern] = term
            if isinstance(pattern, Var) or pattern.head == EXP or theory.interprets(pattern):
                continue
            if not same_symbol(pattern, term):
                break
            if pattern.head != PAIR:
                pending += reversed(list(zip(pattern.args, term.args, strict=True)))
                continue
            items, (first, rest) = items_of(term), pattern.args
            for cut in reversed(range(_width(first), len(items) - _width(rest) + 1)):
                halves = [(rest, tuple_of(items[cut:])), (first, tuple_of(items[:cut]))]
                stack.append(([*pending, *halves], dict(reading)))
            break
        else:
            yield reading


def _width(pattern: Term) -> int:
    return _width(pattern.args[0]) + _width(pattern.args[1]) if pattern.head == PAIR else 1


def cuts(reading: Mapping[Term, Term]) -> dict[Term, int]:
    """For each flat tuple that a role takes apart, how many items its first half has."""
    return {term: len(items_of(reading[part.args[0]])) for part, term in reading.items() if part.head == PAIR}


def bracket(theory: Theory, pattern: Term, reading: Mapping[Term, Term], known: Mapping[Term, int]) -> Term:
    """The term that `pattern` stands for. What its role cannot look into is cut as others cut it."""

    def unseen(term: Term) -> Term:
        if term.head == PAIR:
            items, cut = items_of(term), known.get(term, 1)
            return App(PAIR, (unseen(tuple_of(items[:cut])), unseen(tuple_of(items[cut:]))))
        return theory.apply(term.head, [unseen(arg) for arg in term.args]) if term.args else term

    pattern = erase(theory, pattern)
    leaves = {
        part: unseen(reading[part])
        for part in subterms(pattern)
        if part in reading and (isinstance(part, Var) or part.head == EXP or theory.interprets(part))
    }
    return theory.substitute(pattern, leaves)
