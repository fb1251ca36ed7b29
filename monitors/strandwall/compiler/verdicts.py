"""What can be done about one attack."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from ..narration.model import Narration, Secrecy
from .executions import Execution, attack_execution, honest_execution
from .generalisation import overhear, versions
from .monitors import AttackDefinition, Monitor
from .roles import Implementation
from .rules import Part, Rule, Vouch
from .synthesis import Synthesis
from .vouching import vouches

Verdict = Literal["blocked", "blocked-if-closed", "undetectable"]


@dataclass(frozen=True, eq=False, slots=True)
class Defence:
    narration: Narration
    definition: AttackDefinition
    rules: tuple[Rule, ...]
    """The earliest rule, then its backstop."""
    vouches: tuple[Vouch, ...]
    literal: bool
    """The rules rest on the attack's own values, which the intruder may be able to change."""

    @property
    def verdict(self) -> Verdict:
        if self.rules:
            return "blocked"
        return "blocked-if-closed" if self.vouches else "undetectable"

    @property
    def dropped_at(self) -> Part | None:
        first = self.rules or self.vouches
        return first[0].parts[0] if first else None


def define(implementation: Implementation, narration: Narration) -> AttackDefinition:
    normal = implementation.protocol.normals.get(narration.name)
    attack = attack_execution(implementation, narration)
    return AttackDefinition(attack, honest_execution(implementation, normal) if normal else None)


def defend(monitor: Monitor, narration: Narration) -> Defence:
    implementation = monitor.implementation
    definition = define(implementation, narration)
    attack, last = definition.attack, deadline(implementation, definition.attack)
    normals = written_normals(implementation)
    for version in versions(implementation, attack):
        synthesis = Synthesis(monitor, attack, version, normals)
        if first := synthesis.earliest(last):
            rules = tuple(filter(None, (first.rule, synthesis.backstop(first, last))))
            if version.literal:
                return Defence(narration, definition, rules, tuple(vouches(monitor, attack, last)), True)
            return Defence(narration, definition, rules, (), False)
    return Defence(narration, definition, (), tuple(vouches(monitor, attack, last)), False)


def written_normals(implementation: Implementation) -> list[Execution]:
    """Every rule of a protocol must let each of its normal runs pass."""
    return [honest_execution(implementation, normal) for normal in implementation.protocol.normals.values()]


def deadline(implementation: Implementation, attack: Execution) -> int:
    """The last move that is worth dropping.

    Once the victim has accepted, dropping what it sends helps only if that would give a secret away.
    With no goals to go by, every move counts.
    """
    protocol = implementation.protocol
    if not protocol.goals:
        return len(attack.moves) - 1
    secrets = []
    for strand in attack.strands:
        knowledge = implementation.knowledge(strand.role, sum(move.strand is strand for move in attack.moves))
        for goal in protocol.goals:
            if isinstance(goal, Secrecy) and (recipe := knowledge.recipe(goal.term)):
                secrets.append(protocol.theory.evaluate(recipe, strand.values))
    guessable = any(isinstance(goal, Secrecy) and goal.guessable for goal in protocol.goals)
    last = leaked = 0
    for index, (move, intruder) in enumerate(overhear(implementation, attack)):
        known = sum(1 for secret in secrets if secret and intruder.recipe(secret))
        if not move.sends or known > leaked or guessable:
            last = index
        leaked = known
    return last
