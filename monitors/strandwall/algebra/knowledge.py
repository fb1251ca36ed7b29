"""Deduction and finite bases, by saturation.

A *fact* is a deducible term that could not be built from smaller deducible ones, with its recipe.
Once the facts are saturated, every deducible term is a public context over them. Whenever two recipes
give one term, that is a test, and these tests are a finite basis: by induction on a recipe, any log
that passes them gives each recipe the value of its term's own recipe.

Every fact is a subterm of the log or of an equation's ground right side, so saturation ends.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .terms import (
    DESTRUCTORS,
    EXP,
    FST,
    PAIR,
    SND,
    XOR,
    ZERO,
    App,
    Name,
    Term,
    Var,
    fold,
    match,
    subterms,
)
from .theory import Equation, Theory, exponents, summands

MOST_MATCHES = 200_000
"""How many ways to apply an equation are tried for one log."""

GENERIC = "_"
"""Starts the name of a constant that stands for any term."""


class TooLarge(Exception):
    """The equations apply in too many ways. No answer is better than a wrong one."""


@dataclass(frozen=True, slots=True)
class Public:
    """The functions and constants that a party may use, beyond the built-in ones."""

    functions: frozenset[str] = frozenset()
    names: frozenset[str] = frozenset()

    def allows(self, term: Term) -> bool:
        """Whether the party may apply this term's head."""
        if isinstance(term, App):
            head = term.head
            return not term.args or head in self.functions or head in (XOR, EXP) or not head[0].isalpha()
        return isinstance(term, Name) and (term.head in self.names or not term.head[0].isalpha())


class Test(NamedTuple):
    """Holds when both recipes succeed and agree. With one recipe twice, it says only that it succeeds."""

    left: Term
    right: Term

    def holds(self, theory: Theory, values: dict[Term, Term | None]) -> bool:
        value = theory.evaluate(self.left, values)
        return value is not None and value is theory.evaluate(self.right, values)


class Knowledge:
    """What can be deduced from, and tested on, a log that grows."""

    def __init__(self, theory: Theory, public: Public, log: Iterable[tuple[Term, Term]] = ()) -> None:
        self.theory = theory
        self.public = public
        self.routes: dict[Term, list[Term]] = {}
        """Each term found by taking the log apart, with every recipe that led to it."""
        self.basis: list[Test] = []
        self._facts: dict[Term, Term] = {}
        self._by_head: dict[str, list[Term]] = {}
        self._values: dict[Term, Term | None] = {}
        self._built: dict[Term, Term | None] = {}
        self._tests: dict[Test, None] = {}
        self._settled: set[object] = set()
        self._rows: dict[Term, tuple[frozenset[Term], list[Term]]] = {}
        self._matches = 0
        self._saturate()
        for position, term in log:
            self.learn(position, term)

    def learn(self, position: Term, term: Term) -> list[Test]:
        """Add a term to the log. Returns the tests that this adds to the basis."""
        before = len(self._tests)
        self._values[position] = term
        self._offer(term, position)
        self._saturate()
        tests = self._essential(list(self._tests)[before:])
        self.basis += tests
        return tests

    def recipe(self, term: Term) -> Term | None:
        """The paper's reachability algorithm: a recipe for `term`, if there is one."""
        return self._facts.get(term) or self.composition(term)

    def composition(self, term: Term) -> Term | None:
        """A recipe that builds `term` from its parts, and does not merely repeat it."""
        if term not in self._built:
            self._built[term] = self._compose(term)
        return self._built[term]

    def value(self, recipe: Term) -> Term | None:
        return self.theory.evaluate(recipe, self._values)

    def _compose(self, term: Term) -> Term | None:
        if not self.public.allows(term):
            return None
        if not term.args:
            return term
        if term.head == XOR:
            unknown, parts = self._reduce(term)
            return None if unknown else _xor(parts)
        if term.head == EXP:
            base, powers = exponents(term)
            for root, root_powers in self._roots(base):
                if root_powers < Counter(powers) and (
                    recipe := self._raise(root, Counter(powers) - root_powers)
                ):
                    return recipe
            return None
        args = []
        for arg in term.args:
            if (part := self.recipe(arg)) is None:
                return None
            args.append(part)
        return App(term.head, tuple(args))

    def _offer(self, term: Term, recipe: Term) -> None:
        """Note that `recipe` gives `term`: a new fact, or else a test."""
        routes = self.routes.setdefault(term, [])
        if recipe in routes:
            return
        routes.append(recipe)
        known = None if term.head == PAIR else self.recipe(term)
        if known is not None:
            self._tests[Test(recipe, known)] = None
            return
        if term not in self._facts:
            self._facts[term] = recipe
            self._by_head.setdefault(term.head, []).append(term)
            self._built.clear()
        if recipe.head in DESTRUCTORS:
            self._tests[Test(recipe, recipe)] = None
        if term.head == PAIR:
            self._offer(term.args[0], App(FST, (recipe,)))
            self._offer(term.args[1], App(SND, (recipe,)))

    def _saturate(self) -> None:
        size = -1
        while size < len(self._facts):
            size = len(self._facts)
            self._eliminate()
            for head, rules in self.theory.rules.items():
                if head not in (FST, SND) and self.public.allows(rules[0].left):
                    for rule in rules:
                        self._rewrite(rule)
        for fact, recipe in self._facts.items():
            if (
                fact.head not in (PAIR, XOR, EXP)
                and fact not in self._settled
                and (built := self.composition(fact))
            ):
                self._settled.add(fact)
                self._tests[Test(recipe, built)] = None
        self._compare_powers()

    # Rewrite rules

    def _rewrite(self, rule: Equation) -> None:
        """Apply `rule` in every way in which a public context over facts can form its left side."""
        for bound, holes in list(self._cover(rule.left.args, {}, {})):
            key = (rule, *holes.items())
            if key in self._settled or not (holes or (rule.right.ground and not self.recipe(rule.right))):
                continue
            recipe = self._context(rule.left, bound, holes)
            if recipe is not None and (term := self.value(recipe)) is not None:
                self._settled.add(key)
                self._offer(term, recipe)

    def _cover(
        self, patterns: Sequence[Term], bound: dict[Term, Term], holes: dict[Term, Term]
    ) -> Iterator[tuple[dict[Term, Term], dict[Term, Term]]]:
        """Each pattern is either a fact, which makes it a hole in the context, or is built."""
        if not patterns:
            yield bound, holes
            return
        pattern, *rest = patterns
        if isinstance(pattern, Var) or self.public.allows(pattern):
            yield from self._cover([*pattern.args, *rest], bound, holes)
        # A known pair is never a hole: it can be split and built again.
        if not isinstance(pattern, Var) and pattern.head != PAIR:
            for fact in self._by_head.get(pattern.head, ()):
                if (extended := match(pattern, fact, bound)) is not None:
                    self._matches += bool(holes)
                    if self._matches > MOST_MATCHES:
                        raise TooLarge
                    yield from self._cover(rest, extended, {**holes, pattern: fact})

    def _context(self, left: Term, bound: dict[Term, Term], holes: dict[Term, Term]) -> Term | None:
        """A variable that no fact fixes stands for any term, and a constant found in no log does too."""
        generic = (Name(f"{GENERIC}{number}") for number in itertools.count(1))

        def build(pattern: Term, args: list[Term | None]) -> Term | None:
            if isinstance(pattern, Var):
                return self.recipe(bound[pattern]) if pattern in bound else next(generic)
            recipes = tuple(arg for arg in args if arg is not None)
            return type(pattern)(pattern.head, recipes) if len(recipes) == len(args) else None

        filled: dict[Term, Term | None] = {pattern: self._facts[fact] for pattern, fact in holes.items()}
        return fold(left, build, filled)

    # XOR: Gaussian elimination over the summands that cannot be deduced

    def _eliminate(self) -> None:
        sums = [fact for fact in self._by_head.get(XOR, ()) if fact.args and fact not in self._settled]
        if not sums:
            return
        self._rows = {}
        for fact in sums:
            unknown, parts = self._reduce(fact)
            if unknown:
                pivot = min(unknown, key=lambda term: term.serial)
                self._rows[pivot] = (unknown, [self._facts[fact], *parts])
            else:
                self._settled.add(fact)
                self._tests[Test(self._facts[fact], _xor(parts))] = None
            self._built.clear()
        for summand in dict.fromkeys(summand for fact in sums for summand in fact.args):
            unknown, parts = self._reduce(summand)
            if not unknown and self.recipe(summand) is None:
                self._offer(summand, _xor(parts))

    def _reduce(self, term: Term) -> tuple[frozenset[Term], list[Term]]:
        """The summands of `term` that remain, and the recipes that cancel the others."""
        recipes = {summand: self.recipe(summand) for summand in summands(term)}
        unknown = frozenset(summand for summand, recipe in recipes.items() if recipe is None)
        parts = [recipe for recipe in recipes.values() if recipe is not None]
        for pivot, (row, row_parts) in self._rows.items():
            if pivot in unknown:
                unknown ^= row
                parts += row_parts
        return unknown, parts

    # Exponents

    def _roots(self, base: Term) -> list[tuple[Term, Counter[Term]]]:
        """The recipes of `base` and its known powers, each with its exponents."""
        powers = ((fact, *exponents(fact)) for fact in self._by_head.get(EXP, ()) if fact.args)
        roots = [(self._facts[fact], Counter(found)) for fact, other, found in powers if other is base]
        recipe = self.recipe(base)
        return roots if recipe is None else [(recipe, Counter()), *roots]

    def _raise(self, recipe: Term, powers: Counter[Term]) -> Term | None:
        for power in powers.elements():
            if (exponent := self.recipe(power)) is None:
                return None
            recipe = App(EXP, (recipe, exponent))
        return recipe

    def _compare_powers(self) -> None:
        for base in dict.fromkeys(exponents(fact)[0] for fact in self._by_head.get(EXP, ())):
            for (one, ones), (two, twos) in itertools.combinations(self._roots(base), 2):
                if (left := self._raise(two, ones - twos)) and (right := self._raise(one, twos - ones)):
                    self._tests[Test(left, right)] = None

    def _essential(self, tests: list[Test]) -> list[Test]:
        """Without the tests that hold of every log, and those that succeed whenever another does."""
        tests = [test for test in tests if test.left is test.right or not self._trivial(test)]
        roots = [part for test in tests for part in (test.left.args if test.left is test.right else test)]
        implied = set(subterms(*roots))
        kept = []
        for test in tests:
            if test.left is test.right:
                twin = App({FST: SND, SND: FST}.get(test.left.head, test.left.head), test.left.args)
                if test.left in implied or twin in implied:
                    continue
                implied.add(test.left)
            kept.append(test)
        return kept

    def _trivial(self, test: Test) -> bool:
        if XOR not in (test.left.head, test.right.head):
            return False
        return self.theory.substitute(test.left, {}) is self.theory.substitute(test.right, {}) and not any(
            part.head in DESTRUCTORS for part in subterms(*test)
        )


def _xor(recipes: Iterable[Term]) -> Term:
    odd = [recipe for recipe, count in Counter(recipes).items() if count % 2]
    return App(XOR, tuple(odd)) if len(odd) > 1 else next(iter(odd), ZERO)
