"""What the compiler made of an attack, as plain data."""

from __future__ import annotations

from dataclasses import dataclass

from .monitors import Monitor
from .rules import Rule
from .verdicts import Defence, Verdict
from .wording import in_words


@dataclass(frozen=True, slots=True)
class Attack:
    """An attack's verdict and, unless that is `undetectable`, its first rule."""

    name: str
    verdict: Verdict
    role: str | None
    step: int | None
    """The number in `Actions:` of the message that is dropped."""
    equal: tuple[str, ...]
    """The tests that hold when it is."""
    differ: tuple[str, ...]
    """The tests that fail when it is."""


def summarise(monitor: Monitor, defence: Defence) -> Attack:
    name, verdict = defence.narration.name, defence.verdict
    if verdict == "undetectable":
        return Attack(name, verdict, None, None, (), ())
    rule = (defence.rules or defence.vouches)[0]
    tests = (rule.equal, rule.differ) if isinstance(rule, Rule) else ((), rule.agree)
    equal, differ = (tuple(in_words(monitor, rule.parts, test) for test in group) for group in tests)
    return Attack(name, verdict, *rule.parts[0], equal, differ)
