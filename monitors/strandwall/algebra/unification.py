"""Unification, modulo commuting exponents."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from .terms import EXP, Substitution, Term, Var, same_symbol, subterms
from .theory import Theory, exponents, raised

Admits = Callable[[Term, Term], bool]
"""Whether a variable may stand for a term."""

MOST_PAIRINGS = 1000
"""Of the exponents of two terms."""


class Undecided(Exception):
    """The answer depends on XOR, on a user's equation, or on more pairings than are tried."""


def unify(
    theory: Theory,
    pairs: Sequence[tuple[Term, Term]],
    bound: Substitution,
    admits: Admits = lambda variable, term: True,
) -> Iterator[dict[Term, Term]]:
    """A complete set of idempotent unifiers that extend `bound`."""
    solution = dict(bound)
    pending = list(reversed(pairs))
    while pending:
        left, right = (_resolve(theory, side, solution) for side in pending.pop())
        if left is right:
            continue
        if isinstance(right, Var) and not (isinstance(left, Var) and admits(left, right)):
            left, right = right, left
        if isinstance(left, Var) and admits(left, right) and left not in subterms(right):
            solution = {old: _resolve(theory, new, {left: right}) for old, new in solution.items()}
            solution[left] = right
        elif any(theory.interprets(side) and not side.ground for side in (left, right)):
            raise Undecided
        elif isinstance(left, Var) or not same_symbol(left, right) or not left.args:
            return
        elif left.head == EXP:
            (base, powers), (other, others) = exponents(left), exponents(right)
            ours, theirs = Counter(powers), Counter(others)
            powers, others = list((ours - theirs).elements()), list((theirs - ours).elements())
            for number, choice in enumerate(_exponent_choices(base, powers, other, others, [])):
                if number == MOST_PAIRINGS:
                    raise Undecided
                yield from unify(theory, [*choice, *reversed(pending)], solution, admits)
            return
        else:
            pending.extend(reversed(list(zip(left.args, right.args, strict=True))))
    yield solution


def _resolve(theory: Theory, term: Term, solution: Substitution) -> Term:
    return term if term.ground or not solution else theory.substitute(term, solution)


def _exponent_choices(
    base: Term, powers: list[Term], other: Term, others: list[Term], unpaired: list[Term]
) -> Iterator[list[tuple[Term, Term]]]:
    """Pair exponents off in every way. Those left over must hide in a base that is a variable."""
    if len(others) > len(powers) and not isinstance(base, Var):
        return
    if len(powers) > len(others) and not isinstance(other, Var):
        return
    if powers:
        power, *rest = powers
        for index, partner in enumerate(others):
            if power.ground and partner.ground:
                continue  # Equal ones have been cancelled.
            remaining = others[:index] + others[index + 1 :]
            for choice in _exponent_choices(base, rest, other, remaining, unpaired):
                yield [(power, partner), *choice]
        if isinstance(other, Var):
            yield from _exponent_choices(base, rest, other, others, [*unpaired, power])
    elif not others:
        yield [(other, raised(base, unpaired))]
    elif isinstance(base, Var) and not unpaired:
        yield [(base, raised(other, others))]
    elif isinstance(base, Var) and base is not other:
        root = Var(f"?{base.head}^{other.head}")
        yield [(base, raised(root, others)), (other, raised(root, unpaired))]
