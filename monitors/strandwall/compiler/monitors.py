"""Monitors, execution logs, attack presentations and detectability (the paper's sections 3 and 4.1)."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..algebra.knowledge import Knowledge, Public
from ..algebra.refinement import equivalent
from ..algebra.terms import Name, Term, Var, subterms, variables
from ..narration.model import AGENT, WIRE, atom
from ..narration.source import InputError
from .coins import erase
from .executions import Execution, Strand
from .frames import missing_part
from .roles import Implementation, Role

Log = dict[Term, Term]
"""One strand's entries, by position."""


class Entry(NamedTuple):
    """What a role tells the monitor at one step."""

    position: Term
    step: int
    term: Term
    recipe: Term
    """Over the positions of the role's frame."""
    computable: bool = True
    """Whether the proxy can work it out from the wire and long-term keys."""


@dataclass(frozen=True, eq=False, slots=True)
class Monitor:
    """For each monitored role: the same inputs, and what it shares as outputs."""

    implementation: Implementation
    public: Public
    entries: Mapping[str, tuple[Entry, ...]]

    def generic_log(self, role: str, step: int) -> Log:
        return {entry.position: entry.term for entry in self.entries[role] if entry.step <= step}

    def log(self, strand: Strand, step: int) -> Log:
        theory = self.implementation.protocol.theory
        entries = (entry for entry in self.entries.get(strand.role.name, ()) if entry.step <= step)
        values = ((entry.position, theory.evaluate(entry.recipe, strand.values)) for entry in entries)
        return {position: value for position, value in values if value is not None}


def message(step: int) -> Term:
    """The position of a message in a log."""
    return Var(f"m{step}")


def monitor_of(implementation: Implementation, share: Mapping[str, Sequence[Term]]) -> Monitor:
    common = implementation.common
    public = Public(common.functions - implementation.key_functions, common.names)
    entries = {}
    for name, terms in share.items():
        role = implementation.roles[name]
        found = [_shared(implementation, public, role, term) for term in terms if term is not WIRE]
        if WIRE in terms:
            found[:0] = (
                Entry(message(event.step), event.step, event.term, event.position) for event in role.messages
            )
        entries[name] = tuple(sorted(found, key=lambda entry: entry.step))
    return Monitor(implementation, public, entries)


def long_term(implementation: Implementation, role: Role) -> list[Term]:
    """What a role holds for all its runs: its name, keys and secret constants."""
    sort = implementation.protocol.signature.sort
    used = subterms(*(event.term for event in role.messages))
    looked_up = [
        key
        for key in used
        if key.head in implementation.key_functions and role.public.allows(key) and key.args
    ]
    initial = implementation.knowledge(role, 0)
    return [
        term
        for term in dict.fromkeys(
            [*implementation.protocol.knowledge[role.name], *filter(initial.recipe, looked_up)]
        )
        if term is atom(role.name)
        or (not isinstance(term, Var) and all(sort(variable) == AGENT for variable in variables(term)))
    ]


def _shared(implementation: Implementation, public: Public, role: Role, written: Term) -> Entry:
    """A shared term enters the log when the proxy can compute it or, failing that, when the role can."""
    theory = implementation.protocol.theory
    parts = subterms(*(event.term for event in role.messages))
    term = next((part for part in parts if erase(theory, part) is written), written)
    proxy = Knowledge(theory, public, ((Var(f"[{key}]"), key) for key in long_term(implementation, role)))
    earliest = None
    for height, event in enumerate(role.messages, 1):
        proxy.learn(message(event.step), event.term)
        used = set(subterms(*(event.term for event in role.messages[:height])))
        if any(variable in role.fresh and variable not in used for variable in variables(term)):
            continue
        if (recipe := implementation.knowledge(role, height).recipe(term)) is not None:
            entry = Entry(Var(f"<{written}>"), event.step, term, recipe, proxy.recipe(term) is not None)
            if entry.computable:
                return entry
            earliest = earliest or entry
    if earliest is None:
        missing = missing_part(implementation.knowledge(role, len(role.messages)), term)
        cause = (
            f"{role.name} cannot share {written}: it does not know {missing}. Share 'wire', or what it knows."
        )
        raise InputError(implementation.protocol.share_places[role.name], cause)
    return earliest


class AttackDefinition(NamedTuple):
    attack: Execution
    normal: Execution | None
    """With none, the same strands take part in honest runs of `Actions:`."""


class Row(NamedTuple):
    """One entry of an attack presentation."""

    strand: Strand
    entry: Entry
    attack: Term
    normal: Term


def execution_log(monitor: Monitor, execution: Execution) -> dict[Strand, Log]:
    reached = execution.reached(len(execution.moves))
    return {
        strand: monitor.log(strand, step)
        for strand, step in reached.items()
        if strand.role.name in monitor.entries
    }


def attack_presentation(monitor: Monitor, definition: AttackDefinition) -> list[Row]:
    """The attack's log and the normal one, side by side."""
    theory = monitor.implementation.protocol.theory
    sort = monitor.implementation.protocol.signature.sort
    written = execution_log(monitor, definition.normal) if definition.normal else {}
    runs: Counter[str] = Counter()
    rows = []
    for strand, log in execution_log(monitor, definition.attack).items():
        run = runs[strand.role.name] = runs[strand.role.name] + 1
        twins = [other_log for other, other_log in written.items() if other.role is strand.role]
        for entry in monitor.entries[strand.role.name]:
            if entry.position in log:
                names = {
                    name: Name(
                        name.head.lower() if sort(name) == AGENT else name.head + f"({run})" * (run > 1)
                    )
                    for name in variables(entry.term)
                }
                twin = twins[run - 1] if run <= len(twins) else {}
                normal = twin.get(entry.position) or theory.substitute(entry.term, names)
                rows.append(Row(strand, entry, log[entry.position], normal))
    return rows


def is_detectable(monitor: Monitor, presentation: Sequence[Row]) -> bool:
    """The paper's notion: the two logs are not equivalent. A rule needs more: see `synthesis`."""
    attack, normal = [row.attack for row in presentation], [row.normal for row in presentation]
    return not equivalent(monitor.implementation.protocol.theory, monitor.public, attack, normal)
