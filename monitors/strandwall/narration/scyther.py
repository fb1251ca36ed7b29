"""Scyther's XML output (`--xml-output`), in Scyther's own terms.

Every leaf is a `Var` or a `Name` as Scyther spells it. Scyther has one kind of encryption, `SEALED`, and
a function is `APPLIED` like a key: both take the body first.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from ..algebra.terms import PAIR, App, Name, Term, Var
from .source import InputError, Place

SEALED, APPLIED = "{}", "()"
DEEPEST_ELEMENT = 400
MOST_EVENTS = 1000

_START = re.compile(r"^[ \t]*<(\?xml|!DOCTYPE|scyther)\b", re.MULTILINE)
_BINARY = {
    "tuple": (PAIR, "op1", "op2"),
    "encrypt": (SEALED, "op", "key"),
    "apply": (APPLIED, "arg", "function"),
}


class Event(NamedTuple):
    kind: str
    """`send`, `recv`, or the type of a claim."""
    label: str
    peer: Term | None
    term: Term | None
    after: tuple[tuple[str, int], ...]
    """The events of other runs that must come first, by run and index."""
    place: Place


class Script(NamedTuple):
    """A protocol: each role's events, over variables that are the role's own."""

    name: str
    roles: dict[str, tuple[Event, ...]]
    place: Place


class Run(NamedTuple):
    protocol: str | None
    """`None` is the intruder at work."""
    role: str
    agents: dict[str, Term]
    events: tuple[Event, ...]


class State(NamedTuple):
    """One attack: a partial order of events."""

    claim: str
    label: str
    protocol: str
    runs: dict[str, Run]
    untrusted: frozenset[Term]
    place: Place


class Output(NamedTuple):
    scripts: dict[str, Script]
    public: frozenset[Term]
    inverses: tuple[tuple[Term, Term], ...]
    """Pairs of keys, or of functions that give keys."""
    states: tuple[State, ...]


def is_xml(text: str) -> bool:
    return _START.search(text) is not None


def read_output(text: str, file: str) -> Output:
    return _Document(text, file).output()


class _Document:
    def __init__(self, text: str, file: str) -> None:
        self.file = file
        self.lines: dict[Element, int] = {}
        self._depth = 0
        start = _START.search(text)
        # Scyther's warnings may stand in front, where both of its streams went to one file.
        self._skipped = text.count("\n", 0, start.start()) if start else 0
        self._builder, self._parser = TreeBuilder(), expat.ParserCreate()
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._open, self._close
        self._parser.CharacterDataHandler = self._builder.data
        self._parser.StartDoctypeDeclHandler = self._refuse_doctype
        try:
            self._parser.Parse(text[start.start() if start else 0 :].lstrip(), True)
        except expat.ExpatError as error:
            cause = f"this XML is broken or cut short: {expat.ErrorString(error.code)}."
            raise InputError(Place(file, error.lineno + self._skipped), cause) from None
        self.root = self._builder.close()

    def _here(self) -> Place:
        return Place(self.file, self._parser.CurrentLineNumber + self._skipped)

    def _open(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > DEEPEST_ELEMENT:
            raise InputError(self._here(), f"this XML is nested more than {DEEPEST_ELEMENT} deep.")
        self.lines[self._builder.start(tag, attributes)] = self._here().line

    def _close(self, tag: str) -> None:
        self._depth -= 1
        self._builder.end(tag)

    def _refuse_doctype(self, *_: object) -> None:
        """Only a DOCTYPE can define entities, so with none, nothing is expanded or fetched."""
        raise InputError(self._here(), "Scyther writes no DOCTYPE, and none is read. Remove it.")

    def place(self, element: Element) -> Place:
        return Place(self.file, self.lines[element])

    def child(self, element: Element, path: str) -> Element:
        found = element.find(path)
        if found is None:
            wanted = "a term" if path == "*" else f"<{path.partition('/')[0]}>"
            raise InputError(
                self.place(element), f"<{element.tag}> lacks {wanted}, which Scyther writes there."
            )
        return found

    def text(self, element: Element, path: str = ".") -> str:
        found = self.child(element, path)
        if not (text := "".join(found.itertext()).strip()):
            raise InputError(self.place(found), f"<{found.tag}> is empty.")
        return text

    def term(self, element: Element) -> Term:
        if element.tag == "const":
            return Name(self.text(element))
        if element.tag == "var":
            return self.term(element[0]) if len(element) else Var(element.get("name") or "X")
        if element.tag not in _BINARY:
            raise InputError(self.place(element), f"<{element.tag}> is no term of Scyther's.")
        head, first, second = _BINARY[element.tag]
        return App(head, (self.inside(element, first), self.inside(element, second)))

    def inside(self, element: Element, path: str) -> Term:
        return self.term(self.child(self.child(element, path), "*"))

    def label(self, element: Element) -> list[str]:
        """Its protocol, then its own name."""
        return [self.text(part) for part in element.iterfind("label//const")] or [""]

    def output(self) -> Output:
        if self.root.tag != "scyther":
            raise InputError(
                self.place(self.root), "this XML is not Scyther's: it does not start with <scyther>."
            )
        scripts: dict[str, Script] = {}
        for element in self.root.iterfind("state/system/protocol"):
            if (name := self.text(element, "name")) not in scripts:
                roles = {self.text(role, "rolename"): self.events(role) for role in element.iterfind("role")}
                scripts[name] = Script(name, roles, self.place(element))
        states = tuple(self.state(state, scripts) for state in self.root.iterfind("state"))
        if not states:
            cause = "Scyther found no attack, and it writes out the protocol only with an attack."
            raise InputError(self.file, f"{cause} Write the protocol in AnB instead.")
        system = self.child(self.root, "state/system")
        pairs = [
            pair for tag in ("inversekeys", "inversekeyfunctions") for pair in system.iterfind(f"{tag}/*")
        ]
        inverses = tuple((self.term(pair[0]), self.term(pair[1])) for pair in pairs if len(pair) == 2)
        public = frozenset(map(self.term, system.iterfind("initialknowledge/termlist/*")))
        return Output(scripts, public, inverses, states)

    def state(self, element: Element, scripts: dict[str, Script]) -> State:
        runs = dict(self.runs(self.child(element, "semitrace"), scripts))
        victim = next((run.protocol for run in runs.values() if run.protocol), None)
        if sum(len(run.events) for run in runs.values()) > MOST_EVENTS:
            raise InputError(self.place(element), f"a state may have {MOST_EVENTS} events at most.")
        if victim is None:
            raise InputError(self.place(element), "this state has no honest run.")
        broken = element.find("broken")
        claim, label = (
            ("attack", "") if broken is None else (self.text(broken, "claim"), self.label(broken)[-1])
        )
        untrusted = frozenset(map(self.term, element.iterfind("system/untrusted/termlist/*")))
        return State(claim, label, victim, runs, untrusted, self.place(element))

    def runs(self, trace: Element, scripts: dict[str, Script]) -> Iterator[tuple[str, Run]]:
        for run in trace.iterfind("run"):
            honest = self.child(run, "protocol").get("intruder") != "true"
            protocol, role = self.text(run, "protocol"), self.text(run, "rolename")
            agents = {
                self.text(entry, "rolename"): self.inside(entry, "agent")
                for entry in run.iterfind("roleagents/role")
            }
            if honest and not (protocol in scripts and role in scripts[protocol].roles and role in agents):
                raise InputError(
                    self.place(run), f"the file does not describe the role {role} of {protocol}."
                )
            yield self.text(run, "runid"), Run(protocol if honest else None, role, agents, self.events(run))

    def events(self, owner: Element) -> tuple[Event, ...]:
        return tuple(map(self.event, owner.iterfind("eventlist/event")))

    def event(self, element: Element) -> Event:
        kind = {"read": "recv"}.get(element.get("type", ""), element.get("type", ""))
        after = []
        for edge in element.iterfind("follows/after"):
            if not re.fullmatch(r"[0-9]{1,9}", edge.get("index", "")):
                raise InputError(self.place(edge), "<after> lacks the index of an event.")
            after.append((edge.get("run", ""), int(edge.get("index", ""))))
        peer: Term | None
        term: Term | None
        if kind in ("send", "recv"):
            named = element.find("to/*" if kind == "send" else "from/*")
            peer, term = None if named is None else self.term(named), self.inside(element, "message")
        else:
            kind, argument = f"claim {self.text(element, 'type')}", element.find("argument/*")
            peer, term = None, None if argument is None else self.term(argument)
        return Event(kind, self.label(element)[-1], peer, term, tuple(after), self.place(element))
