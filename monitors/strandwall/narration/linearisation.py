"""From one of Scyther's states, a partial order of events, to an attack."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

from ..algebra.terms import Name, Term, Var
from ..algebra.theory import Theory
from .model import INTRUDER, Line, Narration, Participant
from .naming import Names
from .scyther import State
from .source import InputError
from .weaving import Weave

Node = tuple[str, int]
"""An event, by run and index."""


def linearise(state: State) -> list[Node]:
    """Each event as late as the order allows, so that the victim's run tells the story.

    An attack on synchronisation may be only that a message can arrive before it is sent. There, each
    message arrives as early as it can, or the result would be an honest run.
    """
    ends = [(number, len(run.events) - 1) for number, run in state.runs.items()]
    order = list(_after_causes(state, ends, set()))
    if state.claim != "Nisynch":
        return order
    sends, receives = (
        [(run, n) for run, n in order if state.runs[run].protocol and state.runs[run].events[n].kind == kind]
        for kind in ("send", "recv")
    )
    needs = {node: set(_after_causes(state, [node], set())).intersection(sends) for node in receives}
    done: set[Node] = set()
    early: list[Node] = []
    while receives := [node for node in receives if node not in done]:
        early += _after_causes(state, [min(receives, key=lambda node: len(needs[node] - done))], done)
    return early + [node for node in order if node not in done]


def _after_causes(state: State, goals: Sequence[Node], done: set[Node]) -> Iterator[Node]:
    """The events up to `goals` that are not yet `done`, which gains them."""
    waiting: set[Node] = set()
    stack = list(reversed(goals))
    while stack:
        run, index = node = stack[-1]
        if node in done or index < 0:
            stack.pop()
            continue
        if run not in state.runs or index >= len(state.runs[run].events):
            raise InputError(state.place, f"this state names event {index} of run {run}, which it lacks.")
        event = state.runs[run].events[index]
        first = [other for other in ((run, index - 1), *event.after) if other not in done and other[1] >= 0]
        if not first:
            done.add(node)
            yield node
        elif node in waiting:
            raise InputError(event.place, "this event has to come before itself.")
        waiting.add(node)
        stack += reversed(first)


def attack_in(weave: Weave, state: State, name: str) -> Narration:
    """The intruder's own steps are left out, since it is the intruder who delivers every message."""
    names, theory = weave.names.branch(), Theory()
    runs = {number: run for number, run in state.runs.items() if run.protocol == weave.script.name}
    values = _agents(state, names)

    def value(leaf: Term) -> Term | None:
        if leaf not in values and not weave.conventions.knows(leaf):
            stem, _, number = leaf.head.partition("#")
            made = weave.fresh[runs[number].role].get(stem) if number in runs else None
            values[leaf] = names.copy(made) if made and not isinstance(leaf, Var) else names.invention(stem)
        return values.get(leaf)

    participants: dict[str, Participant] = {}
    counts: Counter[str] = Counter()
    lines = []
    for number, index in linearise(state):
        event = state.runs[number].events[index]
        if number not in runs or event.kind not in ("send", "recv") or event.term is None:
            continue
        if number not in participants:
            agent = values[runs[number].agents[runs[number].role]]
            if agent is INTRUDER:
                continue
            counts[agent.head] += 1
            participants[number] = Participant(agent.head, counts[agent.head])
        term = theory.substitute(weave.hide(event.label, weave.conventions.translate(event.term, value)), {})
        peer = values.get(event.peer, INTRUDER) if event.peer else INTRUDER
        named = None if peer is INTRUDER else peer.head
        lines.append(Line(participants[number], event.kind == "send", term, event.place, named))
    if not lines:
        raise InputError(state.place, "no honest agent sends or receives in this state.")
    roles = {who: weave.roles[runs[number].role] for number, who in participants.items()}
    return Narration(name, tuple(lines), state.place, roles)


def _agents(state: State, names: Names) -> dict[Term, Term]:
    agents: dict[Term, Term] = dict.fromkeys(state.untrusted, INTRUDER)
    for run in state.runs.values():
        for agent in run.agents.values():
            if agent not in agents:
                agents[agent] = Name(names.constant(agent.head.partition("#")[0]))
    return agents
