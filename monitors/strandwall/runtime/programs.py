"""Plans compiled to closures. All that can be decided without a message is decided here."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from ..algebra.knowledge import Test
from ..algebra.notation import show_recipes
from ..algebra.terms import Term, subterms, variables
from ..codec import Failure, Primitives, Value
from ..compiler.plans import Plan, RulePlan
from ..compiler.rules import Comparison, Rule, Vouch
from .closures import Closure, Evaluator, Values


@dataclass(eq=False, slots=True)
class Watch:
    """A rule in force."""

    monitor: str
    attack: str
    words: str
    severity: int
    window: float
    parts: list[PartProgram] = field(default_factory=list)
    vouched: bool = False
    reflexive: bool = False
    joins: Sequence[tuple[int, int, int]] = ()
    """Two parts, and the label of the digest that is their lookup key."""
    same: Sequence[tuple[int, int, int]] = ()
    """Two parts, and the label of a digest that must be equal in them."""
    different: Sequence[tuple[int, int, int]] = ()


@dataclass(eq=False, slots=True)
class PartProgram:
    """What a run computes when it gets as far as one part of a rule."""

    watch: Watch
    index: int
    tag: int
    """Stands for the part in the store. The two parts of a symmetric rule share one."""
    role: str
    step: int
    needs: int
    guards: Sequence[tuple[Callable[[Values], bool], bool]]
    """Tests within the run, each with the result that the rule asks for."""
    labels: Sequence[int]
    """Which digests it has. The first `keys` of them are lookup keys."""
    salts: Sequence[bytes]
    fields: Sequence[Closure]
    keys: int
    carried: int
    """Its entries hold the digests from this one on."""


@dataclass(eq=False, slots=True)
class StepProgram:
    position: Term
    bit: int
    """Sets of steps are bit masks."""
    from_client: bool
    after: int = 0
    role: str = ""
    checks: list[tuple[int, Callable[[Values], bool], str, str]] = field(default_factory=list)
    """The steps that a test needs, the test, its role, and the test in words."""
    shares: list[tuple[int, Term, Closure]] = field(default_factory=list)
    parts: list[PartProgram] = field(default_factory=list)


class Program:
    """One narration of one monitor, at one listener."""

    __slots__ = ("busy", "length", "monitor", "narration", "spans_links", "steps", "token", "whole")

    def __init__(
        self,
        monitor: str,
        plan: Plan,
        codec: type[Primitives],
        secrets: Mapping[Term, Value],
        window: float | None,
        closed: bool,
    ) -> None:
        self.monitor, self.narration, self.spans_links = monitor, plan.narration, plan.spans_links
        self.token = f"{monitor}/{plan.narration}:{','.join(plan.roles)}"
        self.length = len(plan.from_client)
        self.steps: dict[int, StepProgram] = {}
        evaluator = Evaluator(codec, plan.equations, secrets)
        needs: dict[tuple[str, Term], int] = {}
        keyed = False
        for role, steps in plan.roles.items():

            def needed(*recipes: Term, role: str = role) -> int:
                return _union(needs.get((role, position), 0) for position in variables(*recipes))

            for number, position, checks, shares, after in steps:
                step = StepProgram(position, 1 << number, plan.from_client[number - 1], role=role)
                step = self.steps.setdefault(number, step)
                step.after |= (1 << after) & ~1
                needs[role, position] = step.bit
                for test, words in checks:
                    keyed = keyed or not secrets.keys().isdisjoint(subterms(*test))
                    if all(words != other for *_, other in step.checks):
                        step.checks.append((needed(*test), evaluator.predicate(test), role, words))
                for shared, recipe in shares:
                    needs[role, shared] = needed(recipe) | step.bit
                    step.shares.append((needs[role, shared], shared, evaluator.closure(recipe)))
        for rule in plan.rules:
            if closed or isinstance(rule.rule, Rule):
                watch = Watch(monitor, rule.attack, rule.words, plan.severity, window or plan.window)
                for part in _compile_rule(watch, plan.narration, rule, evaluator, plan.roles, needs):
                    self.steps[part.step].parts.append(part)
        self.whole = _union(step.bit for step in self.steps.values())
        self.busy = keyed or any(step.parts for step in self.steps.values())
        """It has more to test than the shape of messages."""


def _union(masks: Iterable[int]) -> int:
    total = 0
    for mask in masks:
        total |= mask
    return total


def _compile_rule(
    watch: Watch,
    narration: str,
    plan: RulePlan,
    evaluator: Evaluator,
    roles: Mapping[str, object],
    needs: Mapping[tuple[str, Term], int],
) -> list[PartProgram]:
    """Fills in `watch`, and returns the parts that runs of `roles` take."""
    rule = plan.rule
    if isinstance(rule, Vouch):
        watch.vouched, rule = True, Rule(rule.parts, rule.agree, (), ((0, 1),))
    watch.reflexive = rule.reflexive
    # Each group of tests is one digest on either side: all that two parts have equal, or one difference.
    edges = list(dict.fromkeys([*rule.joins, *(test.strands for test in rule.equal if not test.local)]))
    groups = [[test for test in rule.equal if test.strands == edge] for edge in edges]
    groups += [[test] for test in rule.differ if not test.local]
    ends = [(*group[0].strands, label) for label, group in enumerate(groups)]
    watch.joins, watch.same, watch.different = ends[: len(rule.joins)], ends[: len(edges)], ends[len(edges) :]
    identity = _identity(watch, narration, rule)
    shapes: list[object] = []
    for index, (role, step) in enumerate(rule.parts):
        local = [
            (test, test in rule.equal) for test in rule.equal + rule.differ if test.strands == (index, index)
        ]
        guards = [(Test(test.left.recipe, test.right.recipe), wanted) for test, wanted in local]
        labels = [label for *pair, label in ends if index in pair]
        sides = [[test[test.right.strand == index].recipe for test in groups[label]] for label in labels]
        used = variables(
            *(recipe for side in sides for recipe in side), *(r for test, _ in guards for r in test)
        )
        shapes.append((role, step, guards, labels, sides))
        watch.parts.append(
            PartProgram(
                watch=watch,
                index=index,
                tag=shapes.index(shapes[-1]),
                role=role,
                step=step,
                needs=_union(needs.get((role, position), 0) for position in used),
                guards=[(evaluator.predicate(test), wanted) for test, wanted in guards],
                labels=labels,
                salts=[identity + bytes([label]) for label in labels],
                fields=[
                    _side(evaluator, side, label >= len(edges))
                    for label, side in zip(labels, sides, strict=True)
                ],
                keys=sum(label < len(rule.joins) for label in labels),
                carried=int(len(rule.parts) == 2),
            )
        )
    return [part for part in watch.parts if part.tag == part.index and part.role in roles]


def _side(evaluator: Evaluator, recipes: Sequence[Term], must_differ: bool) -> Closure:
    closures = [evaluator.closure(recipe) for recipe in recipes]
    if not must_differ:
        return (
            closures[0] if len(closures) == 1 else lambda values: tuple([each(values) for each in closures])
        )

    def or_unlike_any(values: Values) -> Value:
        try:
            return closures[0](values)
        except Failure:
            return os.urandom(16)

    return or_unlike_any


def _identity(watch: Watch, narration: str, rule: Rule) -> bytes:
    """Depends on what a rule tests and on nothing else, so that an unchanged rule keeps its state."""

    def written(tests: Sequence[Comparison]) -> list[list[tuple[int, str]]]:
        return [[(side.strand, show_recipes("{}", side.recipe)) for side in test] for test in tests]

    parts = [tuple(part) for part in rule.parts]
    text = repr((watch.monitor, narration, watch.vouched, parts, written(rule.equal), written(rule.differ)))
    return hashlib.sha256(text.encode()).digest()[:15]
