"""From Scyther's roles, each written by itself, to one narration in AnB."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from ..algebra.notation import show
from ..algebra.terms import AENC, EXP, INV, SENC, SIGN, App, Term, Var, same_symbol, subterms, variables
from .conventions import Conventions, Reading
from .naming import Names
from .scyther import Event, Output, Script
from .source import InputError

Path = tuple[int, ...]

_SECRECY = ("claim Secret", "claim SKR")
_AGREEMENT = ("claim Alive", "claim Weakagree", "claim Niagree", "claim Nisynch", "claim Commit")


class Step(NamedTuple):
    label: str
    sender: str
    receiver: str
    term: Term


class Weave:
    """One of Scyther's protocols as a narration. A ticket becomes the term that its sender puts there."""

    def __init__(self, output: Output, script: Script, reading: Reading) -> None:
        self.script, self.names, self._reading = script, Names(), reading
        self.roles = {role: self.names.variable(role) for role in script.roles}
        self.conventions = Conventions(output, script, self.names, reading)
        self.values: dict[str, dict[Term, Term]] = {
            role: {Var(other): Var(name) for other, name in self.roles.items()} for role in script.roles
        }
        """For each role, what its variables stand for in the narration."""
        self.fresh: dict[str, dict[str, str]] = {role: {} for role in script.roles}
        self.steps: list[Step] = []
        self._written: dict[str, list[tuple[bool, Term]]] = {role: [] for role in script.roles}
        self._unchecked: dict[str, list[tuple[Path, str]]] = {}
        self._wrappers: dict[str, str] = {}
        self._outside: str | None = None
        for sender, send, receiver, receive in self._exchanges():
            self._add(sender, send, receiver, receive)
        if not self.steps:
            raise InputError(script.place, f"{script.name} has no message.")

    def _exchanges(self) -> Iterator[tuple[str | None, Event, str | None, Event]]:
        """Each send with the receive that has its label. An event with no partner has `None`."""
        queues = {
            role: [event for event in events if event.kind in ("send", "recv")]
            for role, events in self.script.roles.items()
        }
        owners = {(event.kind, event.label): role for role, events in queues.items() for event in events}
        while heads := sorted(
            ((q[0], role) for role, q in queues.items() if q), key=lambda head: head[0].label
        ):
            for event, role in heads:
                other = owners.get(("recv" if event.kind == "send" else "send", event.label))
                if other in (None, role):
                    queues[role].pop(0)
                    yield (role, event, None, event) if event.kind == "send" else (None, event, role, event)
                    break
                if event.kind == "send" and other and [e.label for e in queues[other][:1]] == [event.label]:
                    yield role, queues[role].pop(0), other, queues[other].pop(0)
                    break
            else:
                cause = f"the messages of {self.script.name} cross, so they cannot be told as one narration."
                raise InputError(heads[0][0].place, cause)

    def _add(self, sender: str | None, send: Event, receiver: str | None, receive: Event) -> None:
        assert send.term is not None and receive.term is not None
        author = sender or receiver or ""
        for variable in variables(send.term):
            if variable not in self.values[author]:
                name = self.names.variable(variable.head)
                self.values[author][variable] = Var(name)
                if sender:
                    self.fresh[sender][variable.head] = name
        term = self.conventions.translate(send.term, self.values[author].get)
        self._note(author, sender is not None, send.term)
        if sender and receiver:
            self._note(receiver, False, receive.term)
            paths = list(self._receive(receiver, receive, term))
            if self._reading.unchecked and paths:
                self._wrappers[sender] = self._wrappers.get(sender) or self.names.new("unchecked")
                self._unchecked[send.label] = [(path, sender) for path in paths]
                term = self.hide(send.label, term)
        if not (sender and receiver) and self._outside is None:
            self._outside = self.names.variable("Outside")
        ends = [self.roles[role] if role else self._outside or "" for role in (sender, receiver)]
        self.steps.append(Step(send.label, ends[0], ends[1], term))

    def _note(self, role: str, sends: bool, term: Term) -> None:
        """Keep what the role itself spells out: that shows which keys it has."""
        agents: dict[Term, Term] = {Var(other): Var(name) for other, name in self.roles.items()}
        written = self.conventions.translate(term, lambda leaf: agents.get(leaf, _local(leaf)))
        self._written[role].append((sends, written))

    def _receive(self, role: str, event: Event, term: Term) -> Iterator[Path]:
        """Bind the role's variables. Gives the place of each ticket that the role then ignores."""
        values = self.values[role]
        pattern = self.conventions.translate(event.term or term, _local)
        pending: list[tuple[Term, Term, Path]] = [(pattern, term, ())]
        while pending:
            pattern, part, path = pending.pop()
            if isinstance(pattern, Var):
                variable = Var(pattern.head[1:])
                if part.args and self._uses(role, variable) == 1 and variable not in values:
                    yield path
                fits = values.setdefault(variable, part) is part
            else:
                fits = same_symbol(pattern, part) or {pattern.head, part.head} <= {SENC, AENC}
                pending += (
                    (a, b, (*path, n)) for n, (a, b) in enumerate(zip(pattern.args, part.args, strict=False))
                )
            if not fits:
                cause = (
                    f"{role} does not accept message {event.label} as it is sent, so no honest run completes."
                )
                raise InputError(event.place, cause)

    def _uses(self, role: str, variable: Term) -> int:
        events = self.script.roles[role]
        return sum(variable in subterms(event.term) for event in events if event.term)

    def hide(self, label: str, term: Term) -> Term:
        """The message `label`, with each ticket that its receiver ignores under a function that it lacks.

        In AnB a role checks all that it can, so this is the way to say that it does not look.
        """

        def wrap(part: Term, path: Path, function: str) -> Term:
            if not path:
                return App(function, (part,))
            args = (wrap(arg, path[1:], function) if n == path[0] else arg for n, arg in enumerate(part.args))
            return App(part.head, tuple(args)) if part.args else part

        for path, sender in self._unchecked.get(label, ()):
            term = wrap(term, path, self._wrappers[sender])
        return term

    def text(self, title: str) -> str:
        agents = list(dict.fromkeys(role for step in self.steps for role in step[1:3]))
        everything = [step.term for step in self.steps]
        keys = {part.args[1] for part in subterms(*everything) if part.head == SENC}
        values = [part for part in subterms(*everything) if not part.args and part.head[0].isalpha()]
        everyone = list(dict.fromkeys([*agents, *self.roles.values()]))
        declared = {
            "Agent": everyone,
            "Number": [value.head for value in values if value not in keys and value.head not in everyone],
            "Symmetric_key": [value.head for value in values if value in keys and value.head not in everyone],
            "Function": [*self.conventions.functions, *self._wrappers.values()],
        }
        scripted = {name: role for role, name in self.roles.items()}
        knowledge = [
            f"{name}: {', '.join(dict.fromkeys([*everyone, *self._knowledge(scripted.get(name))]))}"
            for name in agents
        ]
        sections = {
            "Types": ";\n  ".join(f"{sort} {', '.join(names)}" for sort, names in declared.items() if names),
            "Knowledge": ";\n  ".join(knowledge),
            "Actions": "\n  ".join(
                f"{step.sender} -> {step.receiver}: {show(step.term)}" for step in self.steps
            ),
            "Goals": "\n  ".join(dict.fromkeys(self._goals(agents))),
        }
        remarks = [
            f"# {name}(T) is T itself, where its receiver does not check it.\n"
            for name in self._wrappers.values()
        ]
        remarks += (
            f"# {key} is one key, whichever agent comes first.\n" for key in self.conventions.pair_keys[:1]
        )
        return f"{''.join(remarks)}Protocol: {title}\n" + "".join(
            f"\n{name}:\n  {body}\n" for name, body in sections.items() if body
        )

    def _knowledge(self, role: str | None) -> Iterator[str]:
        """All that is public, and the long-term secrets that the role's own events name."""
        functions, constants = self.conventions.functions, self.conventions.constants
        yield from (name for name, public in functions.items() if public)
        yield from (constant.head for constant, public in constants.items() if public)
        yield from (name for owner, name in self._wrappers.items() if owner == role)
        received: set[Term] = set()
        for sends, term in self._written[role] if role else ():
            yield from self._secrets(self.roles[role or ""], sends, term, received)
            received.update(() if sends else subterms(term))

    def _secrets(self, name: str, sends: bool, term: Term, received: set[Term]) -> Iterator[str]:
        """What it takes to build or to open `term`, beyond what was `received` before."""
        functions, constants = self.conventions.functions, self.conventions.constants
        pending = [term]
        while pending:
            part = pending.pop()
            if part in received:
                continue
            agents = {variable.head for variable in variables(part)}
            secret = part.head in (INV, EXP) or not functions.get(part.head, constants.get(part, True))
            if secret and agents <= set(self.roles.values()):
                yield show(part)
            elif part.head == SIGN and not sends:
                pending += (part.args[1].args[0], part.args[0])
            else:
                if secret and part.head in functions:
                    yield part.head
                if part.head == AENC and not sends and {v.head for v in variables(part.args[1])} <= {name}:
                    yield show(App(INV, part.args[1:2]))
                pending += reversed(part.args)

    def _goals(self, agents: list[str]) -> Iterator[str]:
        """Agreement is on the fresh values that both roles hold. As in Scyther, it is not injective."""
        for role, events in self.script.roles.items():
            for event in events if self.roles[role] in agents else ():
                if (
                    event.kind in _SECRECY
                    and event.term
                    and set(variables(event.term)) <= self.values[role].keys()
                ):
                    secret = self.conventions.translate(event.term, self.values[role].get)
                    insiders = ", ".join(agent for agent in agents if agent != self._outside)
                    yield f"{show(secret)} secret between {insiders}"
                for other in self.script.roles if event.kind in _AGREEMENT else ():
                    if other != role and self.roles[other] in agents:
                        shared = [value for value in self._held(role) if value in self._held(other)]
                        on = ", ".join(shared) or self.roles[role]
                        yield f"{self.roles[role]} weakly authenticates {self.roles[other]} on {on}"

    def _held(self, role: str) -> list[str]:
        made = set(itertools.chain(*(names.values() for names in self.fresh.values())))
        return [value.head for value in self.values[role].values() if value.head in made]


def _local(leaf: Term) -> Term | None:
    return Var(f".{leaf.head}") if isinstance(leaf, Var) else None
