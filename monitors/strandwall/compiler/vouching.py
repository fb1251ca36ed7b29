"""Rules for a closed deployment: drop a message unless a monitored partner's log agrees.

In an honest run the partner's step comes first and the two logs agree, so no honest run is dropped
as long as every partner is monitored.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from ..algebra.terms import FST, PAIR, SND, App, Term, variables
from ..narration.model import Protocol
from .comparisons import Comparisons
from .executions import Execution
from .monitors import Monitor
from .rules import Comparison, Field, Part, Vouch


def vouches(monitor: Monitor, attack: Execution, deadline: int) -> list[Vouch]:
    """For the first message that no partner vouches for and, as a backstop, for the last."""
    comparisons = Comparisons(monitor)
    failures = []
    steps = dict.fromkeys(Part(move.strand.role.name, move.step) for move in attack.moves if not move.sends)
    for part in steps:
        for vouch in candidates(monitor, comparisons, part):
            index = _unvouched(monitor, attack, vouch)
            if index is not None and index <= deadline:
                failures.append((index, vouch))
                break
    failures.sort(key=lambda failure: failure[0])
    return list(dict.fromkeys(vouch for _, vouch in failures[:1] + failures[-1:]))


def candidates(monitor: Monitor, comparisons: Comparisons, part: Part) -> Iterator[Vouch]:
    """One for each partner that has something to say about the message, its sender first."""
    if part.role not in monitor.entries:
        return
    steps = {entry.position: entry.step for entry in monitor.entries[part.role]}
    for partner, step in _causes(monitor.implementation.protocol, part.step).items():
        if partner == part.role or partner not in monitor.entries:
            continue
        theirs = comparisons.knowledge(monitor.generic_log(partner, step))
        agreed: dict[Term, Comparison] = {}
        pending = list(monitor.generic_log(*part).items())
        while pending:
            recipe, term = pending.pop()
            other = theirs.recipe(term)
            if other is not None and not other.ground:
                same = recipe if recipe in theirs.routes.get(term, ()) else other
                agreed.setdefault(term, Comparison(Field(0, recipe), Field(1, same)))
            elif term.head == PAIR:
                pending += [(App(SND, (recipe,)), term.args[1]), (App(FST, (recipe,)), term.args[0])]
        if any(
            steps[position] == part.step
            for test in agreed.values()
            for position in variables(test.left.recipe)
        ):
            yield Vouch((part, Part(partner, step)), tuple(agreed.values()))


def _causes(protocol: Protocol, step: int) -> dict[str, int]:
    """Each role's last message without which message `step` cannot have been sent."""
    causes = {protocol.actions[step - 1].sender: step}
    for action in reversed(protocol.actions[: step - 1]):
        if action.step < causes.get(action.receiver, 0):
            causes.setdefault(action.sender, action.step)
    return causes


def _unvouched(monitor: Monitor, attack: Execution, vouch: Vouch) -> int | None:
    theory = monitor.implementation.protocol.theory
    unspent: Counter[tuple[Term | None, ...]] = Counter()
    for index, move in enumerate(attack.moves):
        part = Part(move.strand.role.name, move.step)
        if part in vouch.parts:
            side = vouch.parts.index(part)
            log = monitor.log(move.strand, move.step)
            key = tuple(theory.evaluate(test[side].recipe, dict(log)) for test in vouch.agree)
            unspent[key] += 1 if side else -1
            if unspent[key] < 0:
                return index
    return None
