"""Plans: all that the runtime needs of a monitor, with every decision already made."""

from __future__ import annotations

from typing import NamedTuple

from ..algebra.knowledge import Test
from ..algebra.terms import Term
from ..algebra.theory import Equation
from ..codec import SecretKind
from .rules import Rule, Vouch


class Check(NamedTuple):
    test: Test
    words: str


class StepPlan(NamedTuple):
    """What the proxy does with one message for one role."""

    step: int
    position: Term
    checks: tuple[Check, ...]
    """The role's frame, on what the proxy has."""
    shares: tuple[tuple[Term, Term], ...]
    """Positions of the log, each with its recipe."""
    after: int
    """The role's previous step on the same link, or 0."""


class RulePlan(NamedTuple):
    attack: str
    rule: Rule | Vouch
    words: str


class Plan(NamedTuple):
    """One narration, for some of its roles."""

    narration: str
    from_client: tuple[bool, ...]
    """For each step."""
    spans_links: bool
    roles: dict[str, tuple[StepPlan, ...]]
    rules: tuple[RulePlan, ...]
    equations: tuple[Equation, ...]
    window: float
    severity: int


class Secret(NamedTuple):
    key: str
    """As the secrets file writes it."""
    position: Term
    kind: SecretKind


class Prepared(NamedTuple):
    """A monitor file, for one listener and one table of secrets."""

    codec: str
    plans: tuple[Plan, ...]
    secrets: tuple[Secret, ...]
    verdicts: dict[str, str]
    """By attack."""
