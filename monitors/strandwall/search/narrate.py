"""A solved state as an attack that people can read."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from ..algebra.terms import Name, Term
from ..compiler.coins import Ciphertexts, erase
from ..compiler.inference import Misfit, fit, infer
from ..narration.model import INTRUDER, Line, Narration, Participant, atom
from ..narration.naming import Names
from ..narration.source import InputError
from .cells import AGENTS, COINS, Cell, resolve
from .states import State
from .world import Run, World


def narrate(world: World, state: State, name: str) -> Narration:
    protocol = world.protocol
    events = list(_in_order(world, state))
    runs = list(dict.fromkeys(run for run, _ in events))
    names = _Values(world)
    # An agent is named after the role that it plays.
    for run in runs:
        names.term(run.agent, run.role.name)
    counts: Counter[str] = Counter()
    participants = {}
    for run in runs:
        agent = names.term(run.agent).head
        counts[agent] += 1
        participants[run] = Participant(agent, counts[agent])
    lines, ciphertexts = [], Ciphertexts(protocol.theory, world.implementation.randomised)
    for run, height in events:
        event = run.role.messages[height - 1]
        action = protocol.actions[event.step - 1]
        other = action.receiver if event.sends else action.sender
        seen = run.script.sees(atom(other), state.heights[run.index])
        peer = resolve(run.cell(seen)) if seen is not None else None
        posing = names.term(peer, other).head if peer is not None and not peer.sort & ~AGENTS else None
        term = names.term(run.messages[height - 1])
        marked = ciphertexts.mark(term)
        line = Line(participants[run], event.sends, erase(protocol.theory, term), protocol.place, posing)
        lines.append(line if event.sends else line._replace(marked=marked))
    roles = {}
    for run, who in participants.items():
        own = [line for line in lines if line.participant == who]
        if _shows_intruder(world, run, own):
            lines = [_unposed(line) if line.participant == who else line for line in lines]
        if not _plain(world, run, [line for line in lines if line.participant == who]):
            roles[who] = run.role.name
    return Narration(name, tuple(lines), protocol.place, roles)


def _in_order(world: World, state: State) -> Iterator[tuple[Run, int]]:
    """Of the events that may come next: an answer at once, and otherwise the earliest step."""
    left = [(run, height) for run in world.runs for height in range(1, state.heights[run.index] + 1)]
    previous = None
    while left:
        waiting = sum(1 << run.node(height) for run, height in left)
        ready = [(run, h) for run, h in left if state.order[run.node(h)] & waiting == 1 << run.node(h)]
        event = next(
            ((run, h) for run, h in ready if run is previous and run.role.messages[h - 1].sends),
            min(ready, key=lambda event: event[0].role.messages[event[1] - 1].step),
        )
        left.remove(event)
        previous = event[0]
        yield event


def _unposed(line: Line) -> Line:
    return line._replace(peer=None) if line.peer == INTRUDER.head else line


def _shows_intruder(world: World, run: Run, lines: list[Line]) -> bool:
    """Whether the messages show which partners are the intruder. If not, `i(i)` has to say so."""
    binding = fit(world.implementation, run.role, list(map(_unposed, lines)))
    return not isinstance(binding, Misfit) and all(
        binding[partner] is INTRUDER
        for partner in run.role.parameters
        if resolve(run.cell(partner)) is world.intruder
    )


def _plain(world: World, run: Run, lines: list[Line]) -> bool:
    """Whether the reader and the compiler can both tell the run's role without being told."""
    agent = lines[0].participant.agent
    if agent.rstrip("0123456789") != run.role.name.lower():
        return False
    try:
        return infer(world.implementation, lines, None)[0] is run.role
    except InputError:
        return False


class _Values:
    """A name for each atom, and for each variable that is still open."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._terms = world.constants()
        signature = world.protocol.signature
        self._names = Names(
            [*(term.head for term in self._terms.values()), *signature.functions, *signature.sorts]
        )

    def term(self, cell: Cell, role: str = "") -> Term:
        cell = resolve(cell)
        if cell.args:
            return self._world.protocol.theory.apply(cell.head, [self.term(arg) for arg in cell.args])
        if cell not in self._terms:
            self._terms[cell] = self._name(cell, role or cell.name)
        return self._terms[cell]

    def _name(self, cell: Cell, stem: str) -> Term:
        if cell.sort == COINS:
            return Name(f"~{len(self._terms)}")
        if not cell.sort & ~AGENTS:
            return Name(self._names.new(stem.lower() if stem[0].isalpha() else "peer"))
        if cell.free and not self._world.is_given(cell):
            return self._names.invention(stem if stem[0].isalpha() else "X")
        return self._names.copy(stem)
