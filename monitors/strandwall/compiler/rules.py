"""Rules: what the runtime enforces.

Each side of a test is computed from one strand's log alone. That is what lets the runtime keep only
digests, and find the other strands by key.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..algebra.terms import Term
from ..algebra.theory import Theory

Values = dict[Term, Term | None]


class Field(NamedTuple):
    strand: int
    recipe: Term

    def value(self, theory: Theory, logs: Sequence[Values]) -> Term | None:
        return theory.evaluate(self.recipe, logs[self.strand])


class Comparison(NamedTuple):
    """A test over a tuple of strands."""

    left: Field
    right: Field

    @property
    def local(self) -> bool:
        return self.left.strand == self.right.strand

    @property
    def strands(self) -> tuple[int, int]:
        return self.left.strand, self.right.strand

    def holds(self, theory: Theory, logs: Sequence[Values]) -> bool:
        value = self.left.value(theory, logs)
        return value is not None and value is self.right.value(theory, logs)


class Part(NamedTuple):
    """A strand of a rule: a run of `role` that has reached `step`."""

    role: str
    step: int


@dataclass(frozen=True, slots=True)
class Rule:
    """Drop the message that completes a tuple of runs for which all `equal` hold and all `differ` fail."""

    parts: tuple[Part, ...]
    """In the attack as written, the first comes last."""
    equal: tuple[Comparison, ...]
    differ: tuple[Comparison, ...] = ()
    joins: tuple[tuple[int, int], ...] = ()
    """A tree over the parts. Along each edge, the `equal` tests of its two ends are a lookup key."""
    reflexive: bool = False
    """One run may stand for both parts. Otherwise parts of one role are different runs."""

    def fires(self, theory: Theory, logs: Sequence[Values]) -> bool:
        return all(test.holds(theory, logs) for test in self.equal) and not any(
            test.holds(theory, logs) for test in self.differ
        )


@dataclass(frozen=True, slots=True)
class Vouch:
    """Drop the first part's message unless a run of the second agrees, and has vouched for no other."""

    parts: tuple[Part, Part]
    agree: tuple[Comparison, ...]


def spanning_tree(size: int, tests: Iterable[Comparison]) -> tuple[tuple[int, int], ...] | None:
    """Edges that join `size` strands through `tests`, if they can be joined."""
    edges = list(dict.fromkeys(test.strands for test in tests))
    reached, tree = {0}, []
    while edge := next((edge for edge in edges if (edge[0] in reached) != (edge[1] in reached)), None):
        reached.update(edge)
        tree.append(edge)
    return tuple(tree) if len(reached) == size else None
