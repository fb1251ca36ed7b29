"""Recipes compiled to closures over real values."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from operator import itemgetter

from ..algebra.knowledge import Test
from ..algebra.terms import FST, PAIR, SND, Term, Var
from ..algebra.theory import Equation
from ..codec import Failure, Opaque, Primitives, Value

Values = dict[Term, Value]
"""By position. It also caches each primitive's result, by recipe."""
Closure = Callable[[Values], Value]


def pair(first: Value, rest: Value) -> Value:
    return (first, *rest) if type(rest) is tuple else (first, rest)


class Evaluator:
    """Binds a narration's symbols to a codec's primitives, and some positions to known values."""

    def __init__(
        self, codec: type[Primitives], equations: Sequence[Equation], known: Mapping[Term, Value]
    ) -> None:
        self._codec = codec
        self._equations = equations
        self._known = known
        self._closures: dict[Term, Closure] = {}
        self._defined = {head for rule in equations for head in _heads(rule.left)}

    def closure(self, recipe: Term) -> Closure:
        """It raises `Failure` where the recipe fails."""
        if recipe not in self._closures:
            self._closures[recipe] = self._compile(recipe)
        return self._closures[recipe]

    def predicate(self, test: Test) -> Callable[[Values], bool]:
        left, right = map(self.closure, test)
        if left is right and test.left.head in (FST, SND):
            inner, index = _item(test.left)
            if self._is_position(inner):
                shortest = index + 1 + (test.left.head == FST)
                return lambda values: type(items := values[inner]) is tuple and len(items) >= shortest

        def holds(values: Values) -> bool:
            try:
                value = left(values)
                return left is right or value == right(values)
            except Failure:
                return False

        return holds

    def function(self, head: str) -> Callable[..., Value]:
        """Takes a term's arguments as the algebra has them."""
        if head == PAIR:
            return pair
        bound = self._codec.function(head)
        if head in self._defined and (bound is None or getattr(self._codec, "universal", False)):
            return functools.partial(self._rewrite, head)
        if bound is None:
            raise LookupError(head)
        if head in self._defined or head in ("exp", "xor") or not head[0].isalpha():
            return bound
        return lambda argument: bound(*argument) if type(argument) is tuple else bound(argument)

    def _is_position(self, recipe: Term) -> bool:
        return isinstance(recipe, Var) and recipe not in self._known

    def _compile(self, recipe: Term) -> Closure:
        if not recipe.args:
            if self._is_position(recipe):
                return itemgetter(recipe)
            constant = self._known.get(recipe, recipe.head)
            return lambda values: constant
        if recipe.head in (FST, SND):
            return self._projection(recipe)
        function, arguments = self.function(recipe.head), [self.closure(arg) for arg in recipe.args]

        def apply(values: Values) -> Value:
            if recipe not in values:
                values[recipe] = function(*[argument(values) for argument in arguments])
            return values[recipe]

        return apply

    def _projection(self, recipe: Term) -> Closure:
        """A run of projections is one index into a flat tuple."""
        first, (inner, index) = recipe.head == FST, _item(recipe)
        whole, shortest = self.closure(inner), index + 1 + first

        def project(values: Values) -> Value:
            items = whole(values)
            if type(items) is not tuple or len(items) < shortest:
                raise Failure
            return items[index] if first or len(items) == shortest else items[index:]

        return project

    def _rewrite(self, head: str, *args: Value) -> Value:
        """A function that only its equations define: a term that is carried as it is written."""
        term = Opaque(head, (*args, head))
        for left, right in self._equations:
            bound: Values = {}
            if left.head == head and _matches(left, term, bound):
                return self.closure(right)(bound)
        return term


def _item(projection: Term) -> tuple[Term, int]:
    """The tuple that a run of projections starts from, and the index at which it ends."""
    index, inner = int(projection.head == SND), projection.args[0]
    while inner.head == SND:
        index, inner = index + 1, inner.args[0]
    return inner, index


def _heads(term: Term) -> set[str]:
    own = {term.head} if term.args and term.head[0].isalpha() else set()
    return own.union(*map(_heads, term.args))


def _matches(pattern: Term, value: Value, bound: Values) -> bool:
    if isinstance(pattern, Var):
        return bound.setdefault(pattern, value) == value
    if not pattern.args:
        return value == pattern.head
    if pattern.head == PAIR and type(value) is tuple:
        args: Sequence[Value] = (value[0], value[1] if len(value) == 2 else value[1:])
    elif isinstance(value, Opaque) and value.kind == pattern.head and type(value.content) is tuple:
        args = value.content[:-1]
    else:
        return False
    return len(args) == len(pattern.args) and all(map(_matches, pattern.args, args, [bound] * len(args)))
