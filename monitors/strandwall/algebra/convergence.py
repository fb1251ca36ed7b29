"""Which equations we can decide: those that are subterm-convergent (Abadi and Cortier, 2006)."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

from .terms import EXP, INV, XOR, App, Term, Var, replace, subterms, variables
from .theory import Equation, Theory
from .unification import unify


class Undecidable(Exception):
    def __init__(self, index: int, reason: str) -> None:
        super().__init__(reason)
        self.index = index
        """Which equation is at fault."""


def orient(equations: Sequence[Equation]) -> Theory:
    """The theory of `equations`, each read in the direction in which it shrinks."""
    rules = [_orient(index, *equation) for index, equation in enumerate(equations)]
    for index, rule in enumerate(rules):
        if rule.right.ground and any(_unifier(part, other.left) for part, other in _parts(rule.right, rules)):
            raise Undecidable(
                index, f"its right side, {rule.right}, can be rewritten again. Write it simplified."
            )
    theory = Theory(rules)
    for (index, outer), (other, inner) in itertools.product(enumerate(rules), repeat=2):
        for overlap, *results in _critical_pairs(outer, inner):
            one, two = (theory.substitute(result, {}) for result in results)
            if one is not two:
                raise Undecidable(
                    max(index, other),
                    f"the equations are not convergent: {overlap} gives both {one} and {two}. "
                    "Remove an equation, or add one that joins the two.",
                )
    return theory


def _orient(index: int, left: Term, right: Term) -> Equation:
    for part in subterms(left, right):
        if part.head in (XOR, EXP) and part.args:
            raise Undecidable(
                index,
                f"{part.head} is built in, and an equation that mixes it with others cannot be decided. "
                "Its own laws need no equation, and the unit of xor is 0.",
            )
    for big, small in ((left, right), (right, left)):
        if big.args and (small in subterms(*big.args) or (small.ground and not big.ground) or not small.args):
            if loose := [variable for variable in variables(small) if variable not in variables(big)]:
                raise Undecidable(
                    index, f"{big} would give any value of {loose[0]}, which it does not contain."
                )
            if big.head == INV or not big.head[0].isalpha():
                raise Undecidable(
                    index, f"{big} is a built-in operator. Equations define your own functions."
                )
            return Equation(big, small)
    raise Undecidable(
        index,
        "only subterm-convergent equations can be decided: one side must be a part of the other, "
        "or a constant. For commutativity, use the built-in xor or exp.",
    )


def _parts(term: Term, rules: Sequence[Equation]) -> Iterator[tuple[Term, Equation]]:
    return ((part, rule) for part in subterms(term) if isinstance(part, App) for rule in rules)


def _unifier(left: Term, right: Term) -> list[dict[Term, Term]]:
    return list(unify(Theory(), [(left, right)], {}))


def _critical_pairs(outer: Equation, inner: Equation) -> Iterator[tuple[Term, Term, Term]]:
    """Each term that both rules rewrite, with the two results."""
    apart = {variable: Var(variable.head + "'") for variable in variables(inner.left)}
    inner = Equation(replace(inner.left, apart), replace(inner.right, apart))
    for part, rewritten in _rewritings(outer.left, inner.right):
        for solution in _unifier(part, inner.left):
            yield replace(outer.left, solution), replace(outer.right, solution), replace(rewritten, solution)


def _rewritings(term: Term, new: Term) -> Iterator[tuple[Term, Term]]:
    """Each position's subterm, and `term` with `new` in that one position."""
    if term.args:
        yield term, new
    for index, arg in enumerate(term.args):
        for part, changed in _rewritings(arg, new):
            yield part, App(term.head, (*term.args[:index], changed, *term.args[index + 1 :]))
