"""Who takes part in a simulation, and what each starts with."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..algebra.terms import Name, Term, subterms
from ..compiler.coins import made_by
from ..compiler.compilation import Compiled
from ..compiler.executions import Execution
from ..compiler.monitors import long_term
from ..compiler.preparation import secret_kind
from ..compiler.roles import Role
from ..narration.model import AGENT, WIRE
from .participants import Participant
from .world import World, carrier

Post = tuple[str, tuple[tuple[str, bytes], ...]]
"""What a listener stands for: a role, and the secrets that it needs to share what that role shares."""


@dataclass(frozen=True, eq=False, slots=True)
class Actor:
    """One strand."""

    compiled: Compiled
    world: World
    role: Role
    binding: Mapping[Term, Term]

    def _ground(self, term: Term) -> Term:
        return self.compiled.protocol.theory.substitute(term, self.binding)

    def participant(self) -> Participant:
        return Participant(
            self.world, self.role, {e.position: self._ground(e.term) for e in self.role.initial}
        )

    @property
    def post(self) -> Post | None:
        implementation, shared = (
            self.compiled.implementation,
            self.compiled.protocol.share.get(self.role.name),
        )
        if shared is None:
            return None
        given = [*long_term(implementation, self.role), *self.compiled.protocol.knowledge[self.role.name]]
        keys = given if set(shared) - {WIRE} else []
        return self.role.name, tuple(
            (
                str(key),
                carrier().export(self.world.value(self._ground(key)), secret_kind(implementation, key)),
            )
            for key in dict.fromkeys(keys)
            if not (isinstance(key, Name) and implementation.common.allows(key))
        )


def honest_casts(compiled: Compiled, runs: int) -> list[dict[str, Actor]]:
    """For each run, an actor for each role. The same agents take part in all, and swap roles in turn."""
    protocol, roles = compiled.protocol, compiled.implementation.roles.values()
    variables = dict.fromkeys(v for role in roles for v in (*role.parameters, *role.fresh, *role.coins))
    people = [variable for variable in variables if protocol.signature.sort(variable) == AGENT]
    agents: list[Term] = [Name(f"{person.head.lower()}#") for person in people]
    # A listener holds one table of secrets, so the runs that pass it are given the same values.
    with_secrets = any(set(shared) - {WIRE} for shared in protocol.share.values())
    fixed = {variable for role in roles for variable in role.parameters if with_secrets}
    bindings = [
        {variable: made_by(variable, run % 2 if variable in fixed else run) for variable in variables}
        | dict(zip(people, agents[:: -1 if run % 2 else 1], strict=True))
        for run in range(runs)
    ]
    written = [event.term for role in roles for event in (*role.initial, *role.messages)]
    terms = [protocol.theory.substitute(term, binding) for binding in bindings for term in written]
    world = World(compiled.implementation, agents, terms)
    return [{role.name: Actor(compiled, world, role, binding) for role in roles} for binding in bindings]


def attack_cast(compiled: Compiled, attack: Execution) -> Sequence[Actor]:
    """An actor for each of the attack's strands, in a world of their own."""
    terms = [*attack.given.values(), *(t for strand in attack.strands for t in strand.values.values() if t)]
    world = World(compiled.implementation, attack.agents, subterms(*terms))
    return [Actor(compiled, world, strand.role, strand.binding) for strand in attack.strands]
