"""Values for what a narration leaves open: the partners and given values that no message shows."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from ..algebra.terms import INV, App, Term, Var, variables
from ..narration.model import INTRUDER, Narration, Participant, atom
from .inference import Binding, forbidden, is_unseen
from .roles import Implementation, Role

Cast = Mapping[Participant, tuple[Role, Binding]]


def settle(implementation: Implementation, narration: Narration, cast: Cast) -> Cast:
    """Strands that talk to each other agree on what is open, so no rule rests on what nobody wrote."""
    settled = {who: (role, _with_intruder(implementation, cast, who)) for who, (role, _) in cast.items()}
    for sender, receiver in _deliveries(narration, cast):
        for variable in cast[receiver][0].parameters:
            values = [settled[who][1].get(variable) for who in (receiver, sender)]
            for old, new in (values, values[::-1]):
                if old and new and is_unseen(old) and new is not INTRUDER:
                    merged = {
                        who: (role, {name: new if value is old else value for name, value in binding.items()})
                        for who, (role, binding) in settled.items()
                    }
                    if not any(forbidden(implementation, *strand) for strand in merged.values()):
                        settled = merged
                    break
    return settled


def _with_intruder(implementation: Implementation, cast: Cast, who: Participant) -> Binding:
    """As in the paper's `{A, NA}KI`: a partner whose key is nobody else's is the intruder."""
    protocol, binding = implementation.protocol, dict(cast[who][1])
    named = {variable.head for terms in protocol.knowledge.values() for variable in variables(*terms)}
    held = {
        protocol.theory.substitute(event.term, values)
        for role, values in cast.values()
        for event in role.initial
    }
    for partner, terms in protocol.knowledge.items():
        for term in terms if is_unseen(binding.get(atom(partner), INTRUDER)) else ():
            key = binding.get(term.args[0]) if term.head == INV and isinstance(term.args[0], Var) else None
            strange = key and not is_unseen(key) and key.head.partition("(")[0] not in named
            if key and strange and App(INV, (key,)) not in held:
                binding[atom(partner)] = INTRUDER
    return binding


def _deliveries(narration: Narration, cast: Cast) -> Iterator[tuple[Participant, Participant]]:
    """The sender and the receiver of each message that arrives as it was sent."""
    events = {who: iter(role.messages) for who, (role, _) in cast.items()}
    senders: dict[tuple[int, Term], Participant] = {}
    for line in narration.lines:
        key = (next(events[line.participant]).step, line.term)
        if line.sends:
            senders[key] = line.participant
        elif key in senders:
            yield senders[key], line.participant
