"""A monitor file's text to its protocols."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from ..algebra.knowledge import Public
from ..algebra.terms import INV, Name, Term, Var, subterms, variables
from . import channels
from .model import AGENT, INTRUDER, WIRE, Action, MonitorFile, Narration, Protocol, Signature, Wire, atom
from .resolution import FORMAT, functions_in, resolve, signature_of
from .sections import Node, known_role, peer_of, place_of, read_goals, read_narration, read_wire
from .source import InputError, Place
from .syntax import parse

FUNCTION = "Function"
SORTS = (AGENT, "Number", "SeqNumber", "Symmetric_key", "Public_key", FUNCTION, FORMAT, "Untyped", "Payload")

_SPELLINGS = {sort.replace("_", "").lower(): sort for sort in SORTS}


def read_monitor(text: str, file: str, name: str) -> MonitorFile:
    """`file` is what errors call it, and `name` what alerts do."""
    if not text.strip():
        raise InputError(Place(file, 1), "the file is empty. A monitor starts with 'Protocol: NAME'.")
    nodes = parse(text, "file", Place(file)).children
    ends = [node.children[0].line - 1 for node in nodes[1:]] + [text.count("\n") + 1]
    protocols: list[Protocol] = []
    attacks: set[str] = set()
    for node, end in zip(nodes, ends, strict=True):
        protocol = _Reader(file, node).protocol(protocols[-1].wire if protocols else Wire(), end)
        if any(other.name == protocol.name for other in protocols):
            raise InputError(protocol.place, f"this file already has a protocol {protocol.name}.")
        if protocols and protocol.wire.codec != protocols[0].wire.codec:
            raise InputError(
                protocol.wire.place or protocol.place, "all of a file's protocols use one codec."
            )
        for attack in protocol.attacks:
            if attack.name in attacks:
                raise InputError(attack.place, f"this file already has an attack {attack.name}.")
            attacks.add(attack.name)
        protocols.append(protocol)
    return MonitorFile(name, text, tuple(protocols))


class _Reader:
    def __init__(self, file: str, node: Node) -> None:
        heading, *sections = node.children
        self.file = file
        self.name = str(heading).partition(":")[2].strip()
        self.place = place_of(file, heading)
        self.narrations = [section for section in sections if section.data in ("attack", "normal")]
        self.rows: dict[str, list[Any]] = defaultdict(list)
        self.present: set[str] = set()
        for section in sections:
            if section.data in self.present and section.data not in ("attack", "normal"):
                raise InputError(
                    place_of(file, section.children[0]), "this section stands twice. Join the two."
                )
            self.present.add(section.data)
            self.rows[section.data] += section.children[1:]
        if not self.rows["actions"]:
            raise InputError(self.place, f"{self.name} has no message. Write them under 'Actions:'.")
        self.sorts = self._sorts()
        self.peers = [(peer_of(row.children[0]), peer_of(row.children[2])) for row in self.rows["actions"]]
        self.roles = list(dict.fromkeys(peer.role for pair in self.peers for peer in pair))
        self.declared = set(self.sorts)
        self.sorts |= dict.fromkeys(self.roles, AGENT)
        self.uses_channels = any(row.children[1] != "->" for row in self.rows["actions"]) or any(
            peer.pseudonymous for pair in self.peers for peer in pair
        )

    def protocol(self, inherited: Wire, end: int) -> Protocol:
        signature = self._signature()
        actions = tuple(self._actions(signature))
        knowledge, public = self._knowledge(signature)
        share, share_places = self._share(signature)
        attacks, normals = self._narrations(signature)
        return Protocol(
            name=self.name,
            place=self.place,
            end=end,
            signature=signature,
            knowledge=knowledge,
            public=public,
            distinct=tuple(self._distinct()),
            actions=actions,
            goals=tuple(read_goals(self.file, signature, self.rows["goals"], self.roles)),
            share=share,
            share_places=share_places,
            attacks=attacks,
            normals=normals,
            wire=read_wire(self.file, self.rows["wire"], inherited, self.roles),
            notes=tuple(self._undeclared(actions)),
        )

    def _sorts(self) -> dict[str, str]:
        sorts: dict[str, str] = {}
        for row in self.rows["types"]:
            written, names = row.children
            sort = _SPELLINGS.get(written.replace("_", "").lower())
            if sort is None:
                raise InputError(
                    place_of(self.file, written), f"{written} is no type. Use {', '.join(SORTS[:7])}."
                )
            for name in names.children:
                if sorts.setdefault(str(name), sort) != sort:
                    raise InputError(
                        place_of(self.file, name), f"{name} is already declared as {sorts[name]}."
                    )
        return sorts

    def _entries(self, section: str) -> Iterator[tuple[str, list[Term], Place]]:
        for row in self.rows[section]:
            if row.data == "entry":
                role, *terms = row.children
                yield str(role), terms[0] if terms else [], place_of(self.file, role)

    def _signature(self) -> Signature:
        used = [(row.children[3], place_of(self.file, row.children[1])) for row in self.rows["actions"]]
        used += [(term, place) for _, terms, place in self._entries("knowledge") for term in terms]
        functions = {name for name, sort in self.sorts.items() if sort in (FUNCTION, FORMAT)}
        for term, place in used:
            for name in sorted(functions_in(term) - functions):
                if name in self.sorts:
                    raise InputError(
                        place, f"{name} is declared as {self.sorts[name]}, but used as a function."
                    )
                functions.add(name)
        if self.uses_channels:
            functions |= {channels.SIGNING, channels.ENCRYPTING, channels.PSEUDONYM}
        equations = [
            (left, right, place_of(self.file, sign))
            for left, sign, right in (row.children for row in self.rows["equations"])
        ]
        return signature_of(equations, self.sorts, functions)

    def _actions(self, signature: Signature) -> Iterator[Action]:
        for step, (row, (sender, receiver)) in enumerate(
            zip(self.rows["actions"], self.peers, strict=True), 1
        ):
            _, arrow, _, parsed = row.children
            place = place_of(self.file, arrow)
            if sender.role == receiver.role:
                raise InputError(place, f"{sender.role} sends to itself. Name the other role.")
            if INTRUDER.head in (sender.role, receiver.role):
                raise InputError(place, "i is the intruder, who belongs under 'Attack NAME:'.")
            term = channels.protect(sender, arrow, receiver, resolve(signature, parsed, place))
            yield Action(step, sender.role, receiver.role, term, place)

    def _knowledge(self, signature: Signature) -> tuple[dict[str, tuple[Term, ...]], dict[str, Public]]:
        listed: dict[str, list[Term]] = {}
        for role, terms, place in self._entries("knowledge"):
            if role not in self.roles and self.sorts.get(role) != AGENT:
                known_role(role, self.roles, ", ".join(self.roles), place)
            listed.setdefault(role, []).extend(resolve(signature, term, place) for term in terms)
        for peer in (peer for pair in self.peers for peer in pair):
            if peer.role not in listed:
                raise InputError(
                    Place(self.file, peer.line),
                    f"{peer.role} has no entry under Knowledge. "
                    f"Add '{peer.role}: {peer.role};' or fix the name.",
                )
        # What only equations mention is there for everyone, as are numerals and the names of fixed agents.
        mentioned = {part.head for terms in listed.values() for part in subterms(*terms)}
        in_equations = [part for rule in signature.theory.equations for part in subterms(*rule)]
        everyone = {part.head for part in in_equations if not isinstance(part, Var)} - mentioned - {INV}
        everyone |= {name for name, sort in self.sorts.items() if sort == AGENT and not name[0].isupper()}
        if self.uses_channels:
            everyone |= {channels.SIGNING, channels.ENCRYPTING}
        hidden = {peer.role for pair in self.peers for peer in pair if peer.pseudonymous}
        knowledge, public = {}, {}
        for role in self.roles:
            terms = [atom(role), *listed[role]]
            if self.uses_channels:
                terms += channels.keys_of(role, role in hidden)
            symbols = everyone | {
                term.head for term in terms if not term.args and term.head in signature.functions
            }
            knowledge[role] = tuple(
                dict.fromkeys(t for t in terms if t.args or t.head not in signature.functions)
            )
            names = symbols | {term.head for term in terms if isinstance(term, Name)}
            public[role] = Public(frozenset(symbols & signature.functions - {INV}), frozenset(names))
        return knowledge, public

    def _distinct(self) -> Iterator[tuple[Term, Term]]:
        for row in self.rows["knowledge"]:
            if row.data == "distinct":
                left, right = row.children
                for name in (left, right):
                    if name not in self.sorts and name != INTRUDER.head:
                        raise InputError(place_of(self.file, name), f"{name} is not declared under Types.")
                if left == right:
                    raise InputError(place_of(self.file, left), f"{left} cannot differ from itself.")
                yield atom(str(left)), atom(str(right))

    def _share(self, signature: Signature) -> tuple[dict[str, tuple[Term, ...]], dict[str, Place]]:
        if "share" not in self.present:
            return dict.fromkeys(self.roles, (WIRE,)), dict.fromkeys(self.roles, self.place)
        share: dict[str, tuple[Term, ...]] = {}
        places = {}
        for role, terms, place in self._entries("share"):
            known_role(role, self.roles, ", ".join(self.roles), place)
            resolved = [resolve(signature, term, place) for term in terms]
            share[role], places[role] = tuple(dict.fromkeys([*share.get(role, ()), *resolved])), place
        return {role: terms for role, terms in share.items() if terms}, places

    def _narrations(self, signature: Signature) -> tuple[tuple[Narration, ...], dict[str, Narration]]:
        read = [
            (node.data, read_narration(self.file, signature, node, self.roles)) for node in self.narrations
        ]
        attacks = tuple(narration for kind, narration in read if kind == "attack")
        normals: dict[str, Narration] = {}
        for normal in (narration for kind, narration in read if kind == "normal"):
            if all(attack.name != normal.name for attack in attacks):
                raise InputError(normal.place, f"there is no 'Attack {normal.name}:' for this normal run.")
            if normals.setdefault(normal.name, normal) is not normal:
                raise InputError(normal.place, f"{normal.name} already has a normal run.")
        return attacks, normals

    def _undeclared(self, actions: tuple[Action, ...]) -> Iterator[str]:
        seen = self.declared | set(self.roles)
        for action in actions:
            for variable in variables(action.term):
                if variable.head not in seen:
                    seen.add(variable.head)
                    yield f"{action.place}: {variable.head} is not declared under Types."
