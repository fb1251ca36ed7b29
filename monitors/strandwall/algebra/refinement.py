"""Finite bases, refinement and equivalence of logs (the paper's section 2.4)."""

from __future__ import annotations

from collections.abc import Sequence

from .knowledge import GENERIC, Knowledge, Public, Test
from .notation import show_recipes
from .terms import FST, PAIR, SND, App, Substitution, Term, Var, replace, subterms
from .theory import Theory

MOST_FILLERS = 20


def position(number: int) -> Term:
    """The paper's v1, v2, ..."""
    return Var(f"v{number}")


def numbered(log: Sequence[Term]) -> dict[Term, Term]:
    return {position(number): term for number, term in enumerate(log, 1)}


def deduce(theory: Theory, public: Public, log: Sequence[Term], term: Term) -> Term | None:
    recipe = Knowledge(theory, public, numbered(log).items()).recipe(term)
    return replace(recipe, dict.fromkeys(_generic(recipe), position(1))) if recipe and log else recipe


def _generic(*recipes: Term) -> list[Term]:
    return [part for part in subterms(*recipes) if part.head.startswith(GENERIC)]


def finite_basis(theory: Theory, public: Public, log: Sequence[Term]) -> list[Test]:
    """Tests that stand for all that hold of `log`."""
    return Knowledge(theory, public, numbered(log).items()).basis


def separating_test(
    theory: Theory, public: Public, log: Sequence[Term], other: Sequence[Term]
) -> Test | None:
    """A test that is true of `log` and false of `other`."""
    if len(log) > len(other):
        return Test(position(len(log)), position(len(log)))
    values: dict[Term, Term | None] = dict(numbered(other))
    test = next((test for test in finite_basis(theory, public, log) if not test.holds(theory, values)), None)
    for constant in _generic(*test) if test and log else ():
        # Any term will do in its place, save the few for which the test holds by chance.
        filler = position(1)
        for _ in range(MOST_FILLERS):
            assert test is not None
            filled = Test(*(replace(recipe, {constant: filler}) for recipe in test))
            if not filled.holds(theory, values):
                test = filled
                break
            filler = App(PAIR, (position(1), filler))
    return test


def refines(theory: Theory, public: Public, log: Sequence[Term], other: Sequence[Term]) -> bool:
    """Whether every test that is true of `other` is true of `log`, which has the same length."""
    return len(log) == len(other) and separating_test(theory, public, other, log) is None


def equivalent(theory: Theory, public: Public, log: Sequence[Term], other: Sequence[Term]) -> bool:
    return refines(theory, public, log, other) and refines(theory, public, other, log)


def show_test(test: Test, names: Substitution | None = None) -> str:
    words = {position: str(term) for position, term in (names or {}).items()}
    if test.left is not test.right:
        return show_recipes("{} = {}", *test, names=words)
    if test.left.head in (FST, SND):
        return show_recipes("{} is a pair", *test.left.args, names=words)
    return show_recipes("{} succeeds" if test.left.args else "{} exists", test.left, names=words)
