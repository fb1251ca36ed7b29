"""What the intruder knows before any message is sent."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence

from ..algebra.knowledge import Knowledge
from ..algebra.terms import INV, App, Name, Term, Var, match, subterms, variables
from ..narration.model import AGENT, INTRUDER, atom
from .coins import made_by
from .roles import Implementation, keys_in, public_keys

MOST_INSTANCES = 500
"""Of a key over many agents, the intruder is given only those that the messages use."""


def insider_knowledge(
    implementation: Implementation, agents: Sequence[Term], messages: Sequence[Term] = ()
) -> Iterator[Term]:
    """What the intruder is given when it plays any role under its own name, with any of `agents`."""
    protocol = implementation.protocol
    for role, terms in protocol.knowledge.items():
        if not isinstance(atom(role), Var):
            continue
        for term in terms:
            others = [variable for variable in variables(term) if variable.head != role]
            if any(protocol.signature.sort(variable) != AGENT for variable in others):
                continue
            for chosen in _choices(term, others, agents, messages):
                binding = {atom(role): INTRUDER, **dict(zip(others, chosen, strict=True))}
                if all(binding.get(one, one) is not binding.get(two, two) for one, two in protocol.distinct):
                    yield protocol.theory.substitute(term, binding)


def _choices(
    term: Term, others: Sequence[Term], agents: Sequence[Term], messages: Sequence[Term]
) -> Iterator[tuple[Term, ...]]:
    if len(agents) ** len(others) <= MOST_INSTANCES:
        yield from itertools.product(agents, repeat=len(others))
        return
    for pattern, part in itertools.product(subterms(term), subterms(*messages)):
        if pattern.args and (found := match(pattern, part, {})) and set(found.values()) <= set(agents):
            yield tuple(found.get(variable, agents[-1]) for variable in others)


def partner_knowledge(implementation: Implementation, binding: Mapping[Term, Term]) -> Iterator[Term]:
    """A strand's public keys, and what its partner is given if it takes the intruder for that partner."""
    protocol = implementation.protocol
    keys = public_keys(protocol)
    for role, terms in protocol.knowledge.items():
        yield from (binding[term] for term in terms if term in keys and term in binding)
        if binding.get(atom(role)) is INTRUDER:
            for term in terms:
                if binding.keys() >= set(variables(term)):
                    yield protocol.theory.substitute(term, binding)


def constants(implementation: Implementation) -> set[Term]:
    """The names that the protocol itself uses. The intruder cannot claim one as its own."""
    protocol = implementation.protocol
    terms = [term for known in protocol.knowledge.values() for term in known]
    terms += [action.term for action in protocol.actions]
    return {term for term in subterms(*terms) if isinstance(term, Name)}


class Intruder:
    """Its knowledge, and the terms at each position of it, so that a simulation can supply them."""

    def __init__(
        self, implementation: Implementation, agents: Iterable[Term], messages: Sequence[Term]
    ) -> None:
        self.knowledge = Knowledge(implementation.protocol.theory, implementation.common)
        self.given: dict[Term, Term] = {}
        fixed = [
            Name(name) for name, sort in implementation.protocol.signature.sorts.items() if sort == AGENT
        ]
        everyone = list(
            dict.fromkeys([INTRUDER, *agents, *(name for name in fixed if name.head[0].islower())])
        )
        for term in (*everyone, *insider_knowledge(implementation, everyone, messages)):
            self.give(term)

    def give(self, term: Term) -> Term:
        if self.knowledge.recipe(term) is None:
            position = Var(f"k{len(self.given) + 1}")
            self.given[position] = term
            self.knowledge.learn(position, term)
        return term

    def invent(self, value: Term, messages: Sequence[Term]) -> None:
        """A value of its own. If it serves as a public key, the intruder made the pair."""
        self.give(value)
        if value in keys_in(*messages):
            self.give(App(INV, (value,)))

    def new_coins(self) -> Term:
        return self.give(made_by(Var(f"~{len(self.given)}"), INTRUDER))
