"""Frames and rules in the narration's own words."""

from __future__ import annotations

from collections.abc import Sequence

from ..algebra.notation import show, show_recipes
from ..algebra.refinement import show_test
from ..algebra.terms import DESTRUCTORS, FST, PAIR, SND, VERIFY, Name, Term, subterms, variables
from .monitors import Monitor, message
from .roles import Role
from .rules import Comparison, Field, Part, Rule, Vouch

_ORDINALS = ("", "another ", "a third ", "a fourth ")
_LONGEST_TERM = 60


def frame_lines(role: Role) -> list[str]:
    """One line for each instruction, as the paper writes them."""
    lines = []
    for event, recipe, tests in role.frame:
        if event.term in role.coins:
            continue
        if not event.step:
            lines.append(f"?{event.position}: {event.term}{' (fresh)' * (event.term in role.fresh)}")
            continue
        conditions = [show_recipes("{} = {}", event.position, recipe)] if recipe else map(show_test, tests)
        condition = " and ".join(conditions) or "no test"
        lines.append(
            f"{'!' if recipe else '?'}{event.position}: message {event.step}, {event.term}, with {condition}"
        )
    return lines


def in_words(monitor: Monitor, parts: Sequence[Part], test: Comparison, *, holds: bool = True) -> str:
    left, right = (_field(monitor, parts, field) for field in test)
    if test.left != test.right:
        return f"{left} {'=' if holds else 'is not'} {right}"
    recipe = test.left.recipe
    if recipe.head not in DESTRUCTORS:
        return f"{left} {'can' if holds else 'cannot'} be computed"
    whole, *key = (_field(monitor, parts, test.left._replace(recipe=arg)) for arg in recipe.args)
    if not key:
        return f"{whole} is {'a' if holds else 'no'} tuple"
    verb = "verified" if recipe.head == VERIFY else "opened"
    return f"{whole} {'can' if holds else 'cannot'} be {verb} with {key[0]}"


def sentence(monitor: Monitor, rule: Rule | Vouch) -> str:
    """What is the case when `rule` drops a message."""
    if isinstance(rule, Vouch):
        agree = " and ".join(in_words(monitor, rule.parts, test) for test in rule.agree)
        return f"there is no unspent run of {rule.parts[1].role} for which {agree}"
    equal = " and ".join(in_words(monitor, rule.parts, test) for test in rule.equal)
    differ = " and ".join(in_words(monitor, rule.parts, test, holds=False) for test in rule.differ)
    return ", but ".join(filter(None, (equal, differ)))


def _item(recipe: Term, term: Term) -> int | None:
    """Which item of an entry `recipe` takes, if that is all it does."""
    number, inner = 1, recipe.args[0] if recipe.head == FST else recipe
    while inner.head == SND:
        number, inner = number + 1, inner.args[0]
    return None if inner.args or (recipe.head == SND and term.head == PAIR) else number


def _field(monitor: Monitor, parts: Sequence[Part], field: Field) -> str:
    role = parts[field.strand].role
    owner = _ORDINALS[sum(part.role == role for part in parts[: field.strand])] + role
    entries = {entry.position: entry for entry in monitor.entries[role]}
    names = {
        position: f"{owner}'s "
        + (f"message {entry.step}" if position is message(entry.step) else show(entry.term))
        for position, entry in entries.items()
    }
    positions = variables(field.recipe)
    term = field.value(
        monitor.implementation.protocol.theory, [{p: e.term for p, e in entries.items()}] * len(parts)
    )
    extracts = all(part.head in DESTRUCTORS or not part.args for part in subterms(field.recipe))
    if field.recipe.args and term is not None and extracts and not isinstance(field.recipe, Name):
        text, number = show_recipes("{}", term), _item(field.recipe, term)
        # A constant does not say where it stands, and a long term hides the point.
        if number and (term.ground or len(text) > _LONGEST_TERM):
            return f"item {number} of {names[positions[0]]}"
        return f"{text} in {names[positions[0]]}"
    return show_recipes("{}", field.recipe, names=names)
