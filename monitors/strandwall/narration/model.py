"""What a monitor file says."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ..algebra.knowledge import Public
from ..algebra.terms import Name, Term, Var
from ..algebra.theory import Theory
from .source import Place

INTRUDER = Name("i")
WIRE = Name("wire")
AGENT = "Agent"
DEFAULT_CODEC = "msgpack"


def atom(identifier: str) -> Term:
    """In a protocol, upper case is a variable."""
    return Var(identifier) if identifier[0].isupper() else Name(identifier)


class Action(NamedTuple):
    """A line of `Actions:`. A channel's guarantees are already written out as cryptography."""

    step: int
    sender: str
    receiver: str
    term: Term
    place: Place


class Secrecy(NamedTuple):
    term: Term
    between: tuple[str, ...]
    guessable: bool
    place: Place
    pseudonymous: tuple[str, ...] = ()
    """The roles that the goal writes as `[A]`."""
    channel: bool = False
    """Written `A ->* B`: only the sender relies on it, since anyone may send B something."""


class Authentication(NamedTuple):
    verifier: str
    prover: str
    term: Term
    strong: bool
    place: Place
    pseudonymous: tuple[str, ...] = ()


Goal = Secrecy | Authentication


class Participant(NamedTuple):
    """`(b,2)`: one run by an honest agent."""

    agent: str
    run: int = 1

    def __str__(self) -> str:
        return self.agent if self.run == 1 else f"({self.agent},{self.run})"


class Line(NamedTuple):
    """One honest participant sends or receives one ground term."""

    participant: Participant
    sends: bool
    term: Term
    place: Place
    peer: str | None = None
    """The `a` of `i(a)`, or the other party of a normal run."""
    marked: Term | None = None
    """`term`, if the intruder says which copies of its ciphertexts it sends: see `copies`."""


@dataclass(frozen=True, slots=True)
class Narration:
    """An attack, or the normal run that should have happened in its place."""

    name: str
    lines: tuple[Line, ...]
    place: Place
    roles: Mapping[Participant, str] = field(default_factory=dict)
    """The roles that are named with `as`. The others are inferred."""


@dataclass(frozen=True, slots=True)
class Wire:
    codec: str = DEFAULT_CODEC
    client: str | None = None
    window: float = 3600
    severity: int = 1
    place: Place | None = None


@dataclass(frozen=True, slots=True)
class Signature:
    """How the identifiers of a file are to be read."""

    theory: Theory = field(default_factory=Theory)
    sorts: Mapping[str, str] = field(default_factory=dict)
    arities: Mapping[str, int] = field(default_factory=dict)
    """Of the functions in equations. Any other takes one argument, which may be a tuple."""
    functions: frozenset[str] = frozenset()

    def sort(self, term: Term) -> str | None:
        """The declared type of an atom, or of the one that `NB(2)` or `NB#2` is a copy of."""
        return None if term.args else self.sorts.get(term.head.partition("(")[0].partition("#")[0])


@dataclass(frozen=True, slots=True)
class Protocol:
    name: str
    place: Place
    end: int
    """The number of its last line."""
    signature: Signature
    knowledge: Mapping[str, tuple[Term, ...]]
    """For each role, the terms that it starts with."""
    public: Mapping[str, Public]
    """For each role, the functions and constants that it may use."""
    distinct: tuple[tuple[Term, Term], ...]
    actions: tuple[Action, ...]
    goals: tuple[Goal, ...]
    share: Mapping[str, tuple[Term, ...]]
    """For each monitored role, `WIRE` and the terms that it shares."""
    share_places: Mapping[str, Place]
    attacks: tuple[Narration, ...]
    normals: Mapping[str, Narration]
    wire: Wire
    notes: tuple[str, ...] = ()
    """Things that are legal but may be mistakes."""

    @property
    def theory(self) -> Theory:
        return self.signature.theory

    def client_of(self, action: Action) -> str:
        """Which end of this action's link dials: `Wire:` says, or else the one that sends first on it."""
        ends = {action.sender, action.receiver}
        if self.wire.client in ends:
            return self.wire.client
        return next(other.sender for other in self.actions if {other.sender, other.receiver} == ends)


@dataclass(frozen=True, slots=True)
class MonitorFile:
    name: str
    text: str
    protocols: tuple[Protocol, ...]
