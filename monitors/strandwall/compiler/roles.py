"""A protocol's roles, and its implementation (the paper's section 2.5)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..algebra.knowledge import Knowledge, Public
from ..algebra.refinement import position
from ..algebra.terms import AENC, CIPHERS, INV, App, Term, Var, subterms, variables
from ..narration.model import AGENT, Action, Protocol
from ..narration.source import InputError
from .coins import Ciphertexts
from .frames import ActiveFrame, Event, NotExecutable, Trace, prudent_implementation


@dataclass(frozen=True, eq=False, slots=True)
class Role:
    name: str
    public: Public
    parameters: tuple[Term, ...]
    """The variables that a run is given: agents, and other values under `Knowledge:`."""
    fresh: tuple[Term, ...]
    """The values that a run makes."""
    coins: tuple[Term, ...]
    initial: Trace
    messages: Trace
    frame: ActiveFrame
    """The prudent implementation of `initial + messages`."""


@dataclass(frozen=True, eq=False, slots=True)
class Implementation:
    protocol: Protocol
    roles: Mapping[str, Role]
    common: Public
    """What the intruder may use: all that it would be given in any role that it can play."""
    key_functions: frozenset[str]
    """Those that give public keys. To apply one takes a directory, which the proxy lacks."""
    randomised: frozenset[str]
    _known: dict[tuple[str, int], Knowledge] = field(default_factory=dict)

    def knowledge(self, role: Role, height: int) -> Knowledge:
        """What `role` knows after its first `height` messages. It is shared, so teach it nothing."""
        if (role.name, height) not in self._known:
            events = role.initial + role.messages[:height]
            log = [(event.position, event.term) for event in events if not event.sends]
            self._known[role.name, height] = Knowledge(self.protocol.theory, role.public, log)
        return self._known[role.name, height]


def implement(protocol: Protocol, randomised: frozenset[str]) -> Implementation:
    playable = [public for role, public in protocol.public.items() if role[0].isupper()]
    agents = {name for name, sort in protocol.signature.sorts.items() if sort == AGENT and name[0].islower()}
    common = Public(
        frozenset().union(*(public.functions for public in playable)),
        frozenset(agents).union(*(public.names for public in playable)),
    )
    keys = public_keys(protocol)
    drafts = {role: _Draft(protocol, role, common) for role in protocol.knowledge}
    ciphertexts = Ciphertexts(protocol.theory, randomised)
    seen = set(variables(*(term for terms in protocol.knowledge.values() for term in terms)))
    for action in protocol.actions:
        sender = drafts[action.sender]
        for variable in variables(action.term):
            if variable not in seen:
                seen.add(variable)
                sender.make(variable, variable in keys)
        term = ciphertexts.label(action.term, sender.knowledge, sender.new_coins)
        ciphertexts.note(term)
        sender.messages.append((True, term, action.step))
        drafts[action.receiver].receive(term, action.step)
    roles = {name: draft.finish() for name, draft in drafts.items()}
    return Implementation(
        protocol, roles, common, frozenset(key.head for key in keys if key.args), randomised
    )


def public_keys(protocol: Protocol) -> set[Term]:
    terms = [action.term for action in protocol.actions]
    terms += [term for known in protocol.knowledge.values() for term in known]
    return keys_in(*terms) | {
        term for term in subterms(*terms) if protocol.signature.sort(term) == "Public_key"
    }


def keys_in(*terms: Term) -> set[Term]:
    """The terms that are used as public keys."""
    return {
        term.args[term.head == AENC] for term in subterms(*terms) if term.args and term.head in (INV, AENC)
    }


class _Draft:
    """A role, as the actions are read."""

    def __init__(self, protocol: Protocol, name: str, common: Public) -> None:
        self.protocol, self.name = protocol, name
        # A secret constant is an input like any key, so that no recipe names it.
        self.public = Public(protocol.public[name].functions, protocol.public[name].names & common.names)
        self.knowledge = Knowledge(protocol.theory, self.public)
        self.initial: list[Term] = []
        self.fresh: list[Term] = []
        self.coins: list[Term] = []
        self.messages: list[tuple[bool, Term, int]] = []
        for term in protocol.knowledge[name]:
            self._give(term)

    def _give(self, term: Term) -> None:
        self.initial.append(term)
        self.knowledge.learn(position(len(self.initial)), term)

    def make(self, variable: Term, key_pair: bool) -> None:
        self._give(variable)
        if self.protocol.signature.sort(variable) != AGENT:
            self.fresh.append(variable)
            if key_pair:
                self._give(App(INV, (variable,)))

    def new_coins(self) -> Term:
        self.coins.append(Var(f"~{self.name}{len(self.coins) + 1}"))
        self.knowledge.learn(self.coins[-1], self.coins[-1])
        return self.coins[-1]

    def receive(self, term: Term, step: int) -> None:
        self.messages.append((False, term, step))
        self.knowledge.learn(Var(f"m{step}"), term)

    def finish(self) -> Role:
        initial = [Event(position(number), False, term) for number, term in enumerate(self.initial, 1)]
        messages = tuple(
            Event(position(n), *message) for n, message in enumerate(self.messages, len(initial) + 1)
        )
        initial += [Event(coins, False, coins) for coins in self.coins]
        try:
            frame = prudent_implementation(self.protocol.theory, self.public, (*initial, *messages))
        except NotExecutable as error:
            raise self._explain(self.protocol.actions[error.event.step - 1], error.missing) from None
        parameters = tuple(variable for variable in variables(*self.initial) if variable not in self.fresh)
        made = tuple(self.fresh), tuple(self.coins)
        return Role(self.name, self.public, parameters, *made, tuple(initial), messages, frame)

    def _explain(self, action: Action, missing: Term) -> InputError:
        lacks = f"it does not know {missing}"
        if missing.args and missing.head != INV and missing.head[0].isalpha():
            lacks += f", nor the function {missing.head}"
        received = [term for sends, term, step in self.messages if not sends and step < action.step]
        for sealed in subterms(*received):
            if sealed.head in CIPHERS and missing in subterms(sealed.args[0]):
                key = sealed.args[1] if sealed.head != AENC else App(INV, (sealed.args[1],))
                if self.knowledge.recipe(key) is None:
                    lacks += f". {missing} is in {sealed}, which it cannot open without {key}"
                    break
        return InputError(
            action.place,
            f"{self.name} cannot build {action.term}: {lacks}. "
            f"Add it to {self.name}'s Knowledge, or change the message.",
        )
