"""The sections that follow `Actions:`: goals, attacks, normal runs and the wire."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Container, Iterator
from typing import Any, NamedTuple

from lark import Token, Tree

from ..algebra.terms import Term
from .channels import Peer
from .copies import COPY, read_marks
from .durations import seconds
from .model import Authentication, Goal, Line, Narration, Participant, Secrecy, Signature, Wire
from .resolution import functions_in, resolve, resolve_ground
from .source import InputError, Place

Node = Tree[Any]


def place_of(file: str, token: Any) -> Place:
    return Place(file, token.line)


def peer_of(node: Any) -> Peer:
    token = node.children[0]
    return Peer(str(token), node.data == "pseudonym", token.line)


def known_role(name: str, roles: Container[str], listed: str, place: Place) -> str:
    if name not in roles:
        raise InputError(place, f"{name} is no role. The roles are {listed}.")
    return name


def read_goals(file: str, signature: Signature, nodes: list[Any], roles: list[str]) -> Iterator[Goal]:
    for node in nodes:
        if node.data == "secrecy":
            parsed, guessable, word, between = node.children
            peers, place = [peer_of(peer) for peer in between.children], place_of(file, word)
        else:
            first, word, second, parsed = node.children
            peers = [peer_of(first), peer_of(second)]
            place = Place(file, peers[0].line)
        names = tuple(known_role(peer.role, roles, ", ".join(roles), place) for peer in peers)
        hidden = tuple(peer.role for peer in peers if peer.pseudonymous)
        term = resolve(signature, parsed, place)
        if node.data == "secrecy":
            yield Secrecy(term, names, guessable is not None, place, hidden)
        elif node.data == "authentication":
            yield Authentication(names[0], names[1], term, word is None, place, hidden)
        elif "*" not in word:
            raise InputError(place, "a goal needs '*->', '->*' or '*->*'. A plain arrow promises nothing.")
        else:
            if word.startswith("*"):
                yield Authentication(names[1], names[0], term, True, place, hidden)
            if word.endswith("*"):
                yield Secrecy(term, names, False, place, hidden, channel=True)


class _Party(NamedTuple):
    participant: Participant | None
    """`None` is the intruder."""
    name: str | None
    role: str | None


def _party(node: Any, place: Place) -> _Party:
    name, *rest = (child and str(child).rstrip("( \t") for child in node.children)
    intruder = name in ("i", "I")
    if node.data == "posing":
        if not intruder:
            raise InputError(place, f"only the intruder poses as another. Write i({rest[0]}), or ({name},2).")
        return _Party(None, rest[0], None)
    run = rest[0] if node.data == "numbered" else "1"
    if not run.isdecimal() or len(run) > 9:
        raise InputError(place, f"a run has a number, as in ({name},2), but this is {run}.")
    return _Party(None, None, None) if intruder else _Party(Participant(name, int(run)), name, rest[-1])


def _message(signature: Signature, parsed: Any, place: Place, forged: bool) -> tuple[Term, Term | None]:
    if not forged or COPY in signature.functions or COPY not in functions_in(parsed):
        return resolve_ground(signature, parsed, place), None
    with_copy = dataclasses.replace(signature, functions=signature.functions | {COPY})
    return read_marks(signature.theory, resolve_ground(with_copy, parsed, place), place)


def read_narration(file: str, signature: Signature, node: Node, roles: list[str]) -> Narration:
    heading, *rows = node.children
    assert isinstance(heading, Token)
    name = heading.rstrip(": \t").split()[1]
    lines: list[Line] = []
    named: dict[Participant, str] = {}
    for row in rows:
        first, arrow, second, parsed = row.children
        place = place_of(file, arrow)
        if arrow != "->":
            raise InputError(place, "write '->' here, and the message as it travels on the channel.")
        sender, receiver = _party(first, place), _party(second, place)
        honest = sum(party.participant is not None for party in (sender, receiver))
        if node.data == "attack" and honest != 1:
            raise InputError(
                place, "in an attack, each message goes between an honest agent and the intruder, i."
            )
        if node.data == "normal" and honest != 2:
            raise InputError(place, "the intruder has no part in a normal run.")
        term, marked = _message(signature, parsed, place, sender.participant is None)
        for party, other in ((sender, receiver), (receiver, sender)):
            if party.participant is not None:
                lines.append(Line(party.participant, party is sender, term, place, other.name, marked))
                if party.role and named.setdefault(party.participant, party.role) != party.role:
                    raise InputError(
                        place, f"{party.participant} has two roles. Make one of them another run."
                    )
                if party.role:
                    known_role(party.role, roles, ", ".join(roles), place)
    if not lines:
        raise InputError(place_of(file, heading), f"{name} has no message.")
    return Narration(name, tuple(lines), place_of(file, heading), named)


def read_wire(file: str, settings: list[Any], inherited: Wire, roles: list[str]) -> Wire:
    wire = dataclasses.replace(inherited, client=None)
    for setting in settings:
        key, value = map(str, setting.children)
        place = place_of(file, setting.children[0])
        match key:
            case "codec":
                wire = dataclasses.replace(wire, codec=value, place=place)
            case "client":
                wire = dataclasses.replace(wire, client=known_role(value, roles, ", ".join(roles), place))
            case "window":
                wire = dataclasses.replace(wire, window=seconds(value, place))
            case "severity" if re.fullmatch("[1-4]", value):
                wire = dataclasses.replace(wire, severity=int(value))
            case "severity":
                raise InputError(place, "severity goes from 1, the highest, to 4.")
            case _:
                raise InputError(
                    place, f"Wire has no setting {key}. It has codec, client, window and severity."
                )
    return wire
