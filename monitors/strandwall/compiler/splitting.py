"""From OFMC's trace to an attack: one strand for each role that an agent plays, and readable names."""

from __future__ import annotations

import itertools
import re
import string
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..algebra.terms import Name, Term, Var, replace, subterms
from ..narration.model import AGENT, INTRUDER, Line, Narration, Participant, atom
from ..narration.naming import Names
from ..narration.ofmc import Trace
from ..narration.resolution import resolve_ground
from ..narration.source import InputError, Place
from .brackets import bracket, cuts, flatten, readings
from .executions import attack_execution
from .inference import Binding, Misfit, fit, suggestions
from .intruder import constants
from .roles import Implementation, Role
from .views import OPAQUE, view

MOST_CHOICES = 64
"""Of brackets for a strand, of strands for a participant, and of those together for a trace."""

_UNNAMED = re.compile(r"x\d+")


class _Strand(NamedTuple):
    role: Role
    indices: tuple[int, ...]
    """Of its messages in the trace."""
    patterns: list[Term]
    reading: dict[Term, Term]
    binding: Binding


def attack_of(implementation: Implementation, trace: Trace, name: str) -> Narration:
    """The likeliest reading of `trace` that is an execution. Every participant has its role named."""
    splitter = _Splitter(implementation, trace)
    sessions: dict[Participant, list[int]] = defaultdict(list)
    for index, message in enumerate(trace.messages):
        sessions[message.participant].append(index)
    choices, errors = [], []
    for indices in sessions.values():
        try:
            choices.append(splitter.splits(indices))
        except InputError as error:
            errors.append(error)
    if errors:
        raise min(errors, key=lambda error: error.place)
    for chosen in itertools.islice(itertools.product(*choices), MOST_CHOICES):
        attack = splitter.narration(sorted(itertools.chain(*chosen), key=lambda one: one.indices), name)
        try:
            attack_execution(implementation, attack)
            return attack
        except InputError as error:
            errors.append(error)
    raise errors[0]


class _Splitter:
    def __init__(self, implementation: Implementation, trace: Trace) -> None:
        self.implementation, self.trace = implementation, trace
        self.protocol, self.theory = implementation.protocol, implementation.protocol.theory
        self.lines = [
            Line(
                who,
                sends,
                flatten(self.theory, resolve_ground(self.protocol.signature, parsed, place)),
                place,
            )
            for who, sends, parsed, _, place in trace.messages
        ]
        self._fits: dict[tuple[Role, tuple[int, ...]], _Strand | Misfit] = {}

    def splits(self, indices: Sequence[int]) -> list[list[_Strand]]:
        """The ways to deal one participant's messages out to roles, each of which a session has once."""
        started = self.trace.states.get(self.lines[indices[0]].participant, {})
        roles = self.implementation.roles.values()
        splits: list[dict[Role, _Strand]] = [{}]
        for index in indices:
            longer, misfits = [], []
            for split, role in itertools.product(splits, [r for r in roles if r.name in started] or roles):
                result = self._fit(role, (*(split[role].indices if role in split else ()), index))
                if isinstance(result, Misfit):
                    misfits.append(result)
                else:
                    longer.append(split | {role: result})
            if not longer:
                cause = max(misfits, key=lambda misfit: ("would" in misfit.cause, misfit.progress)).cause
                raise InputError(
                    self.lines[index].place, f"this is no execution of {self.protocol.name}: {cause}"
                )
            longer.sort(key=lambda split: self._doubts(list(split.values()), started))
            splits = longer[:MOST_CHOICES]
        return [list(split.values()) for split in splits]

    def _doubts(self, strands: Sequence[_Strand], started: dict[str, str]) -> tuple[int, ...]:
        """OFMC's role holds each of its messages, names its own fresh values, and answers at once."""
        unheld = misnamed = late = 0
        for role, indices, _, _, binding in strands:
            unheld += sum(
                self.trace.messages[index].text not in started.get(role.name, "") for index in indices
            )
            misnamed += sum(not binding[variable].head.startswith(variable.head) for variable in role.fresh)
            late += sum(self.lines[two].sends and two != one + 1 for one, two in itertools.pairwise(indices))
            late += len(indices) < len(role.messages) and role.messages[len(indices)].sends
        finished = sum(len(strand.indices) == len(strand.role.messages) for strand in strands)
        return unheld, misnamed, late, -finished, len(strands)

    def _fit(self, role: Role, indices: tuple[int, ...]) -> _Strand | Misfit:
        if (role, indices) not in self._fits:
            results = []
            for result in self._attempts(role, indices):
                results.append(result)
                if not isinstance(result, Misfit):
                    break
            self._fits[role, indices] = results[-isinstance(results[-1], _Strand)]
        return self._fits[role, indices]

    def _attempts(self, role: Role, indices: tuple[int, ...]) -> Iterator[_Strand | Misfit]:
        lines = [self.lines[index] for index in indices]
        flat = [line.term for line in lines]
        options: list[tuple[list[Term], dict[Term, Term]]] = []
        if len(lines) <= len(role.messages):
            seen = view(self.implementation, role, len(lines))
            options += (
                (seen, one) for one in itertools.islice(readings(self.theory, seen, flat), MOST_CHOICES)
            )
        unread: list[Term] = [Var(f"{OPAQUE}{index}") for index in indices]
        for patterns, reading in (*options, (unread, dict(zip(unread, flat, strict=True)))):
            known = cuts(reading)
            bracketed = [
                line._replace(term=bracket(self.theory, pattern, reading, known))
                for line, pattern in zip(lines, patterns, strict=True)
            ]
            result = fit(self.implementation, role, bracketed)
            yield result if isinstance(result, Misfit) else _Strand(role, indices, patterns, reading, result)

    def narration(self, strands: Sequence[_Strand], name: str) -> Narration:
        known = {term: cut for strand in reversed(strands) for term, cut in cuts(strand.reading).items()}
        terms = {
            index: bracket(self.theory, pattern, strand.reading, known)
            for strand in strands
            for index, pattern in zip(strand.indices, strand.patterns, strict=True)
        }
        names = self._names(strands, terms)
        lines, roles = {}, {}
        runs: Counter[str] = Counter()
        for strand in strands:
            agent = Name(self.lines[strand.indices[0]].participant.agent)
            agent_name = names.get(agent, agent).head
            runs[agent_name] += 1
            who = Participant(agent_name, runs[agent_name])
            roles[who] = strand.role.name
            for index, event in zip(strand.indices, strand.role.messages, strict=False):
                action = self.protocol.actions[event.step - 1]
                other = atom(action.receiver if event.sends else action.sender)
                peer = (strand.reading | strand.binding).get(other, other)
                named = isinstance(peer, Name) and "#" not in peer.head and peer is not INTRUDER
                lines[index] = self.lines[index]._replace(
                    participant=who,
                    term=self.theory.substitute(replace(terms[index], names), {}),
                    peer=names.get(peer, peer).head if named else None,
                )
        return Narration(
            name, tuple(lines[index] for index in sorted(lines)), Place(lines[0].place.file), roles
        )

    def _names(self, strands: Sequence[_Strand], terms: dict[int, Term]) -> dict[Term, Term]:
        """An agent is named after its role, and the intruder's value after what it stands in for."""
        signature = self.protocol.signature
        leaves = [leaf for leaf in subterms(*(terms[index] for index in sorted(terms))) if not leaf.args]
        uses: list[tuple[Term, Term]] = [
            (atom(strand.role.name), Name(self.lines[strand.indices[0]].participant.agent))
            for strand in strands
        ]
        for strand in strands:
            uses += strand.binding.items()
            for event, index in zip(strand.role.messages, strand.indices, strict=False):
                uses += suggestions(event.term, terms[index], loosely=False)
        kept = {
            term.head for term in (*leaves, *constants(self.implementation), *(value for _, value in uses))
        }
        supply = Names({*kept, *signature.sorts, *signature.functions})
        names: dict[Term, Term] = {}
        for variable, value in sorted(uses, key=lambda use: signature.sort(use[0]) != AGENT):
            if _UNNAMED.fullmatch(value.head) and value not in names and value.head not in signature.sorts:
                if signature.sort(variable) == AGENT:
                    names[value] = Name(supply.new(variable.head.lower(), *string.ascii_lowercase))
                else:
                    names[value] = supply.invention(variable.head)
        made = {strand.binding[variable]: variable for strand in strands for variable in strand.role.fresh}
        for leaf in leaves:
            if signature.sort(leaf) != AGENT and leaf.head[0].isupper() and leaf not in names:
                names[leaf] = supply.copy(made.get(leaf, leaf).head.partition("(")[0])
            elif _UNNAMED.fullmatch(leaf.head) and leaf not in names and leaf.head not in signature.sorts:
                names[leaf] = supply.invention("junk")
        return names
