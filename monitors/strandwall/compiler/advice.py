"""What else to share, so that an attack becomes `blocked`."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..algebra.knowledge import Knowledge
from ..algebra.terms import PAIR, Term
from ..narration.model import WIRE
from .coins import erase
from .generalisation import General, versions
from .monitors import Monitor, monitor_of
from .synthesis import Synthesis
from .verdicts import Defence, deadline, written_normals
from .vouching import vouches

MOST_TRIES = 300
"""Sets smaller than the first one found are tried up to this number."""


class Shared(NamedTuple):
    role: str
    term: Term
    computable: bool
    """By the proxy, from the wire and long-term keys."""


class Advice(NamedTuple):
    share: tuple[Shared, ...]
    """Empty if no sharing gives a rule."""
    closed: bool = False
    """It gives only `blocked-if-closed`."""


def advise(monitor: Monitor, defence: Defence) -> Advice:
    implementation, attack = monitor.implementation, defence.definition.attack
    last, normals = deadline(implementation, attack), written_normals(implementation)
    options = _options(monitor, defence)
    # Sharing and later moves only add tests, so each strand's last move decides.
    moves = {move.strand: index for index, move in enumerate(attack.moves[: last + 1])}.values()

    for version in versions(implementation, attack):

        def blocks(share: Sequence[Shared], version: General = version) -> bool:
            synthesis = Synthesis(_with(monitor, share), attack, version, normals)
            return any(synthesis.exists(index) for index in sorted(moves, reverse=True))

        if options and blocks(options):
            return Advice(_smallest(options, blocks))
    if defence.verdict == "undetectable":
        wires = [option for option in _options(monitor, None) if option.term is WIRE]
        if wires and vouches(_with(monitor, wires), attack, last):
            return Advice(
                _smallest(wires, lambda share: bool(vouches(_with(monitor, share), attack, last))), True
            )
    return Advice(())


def _smallest(options: Sequence[Shared], enough: Callable[[Sequence[Shared]], bool]) -> tuple[Shared, ...]:
    needed = list(options)
    for option in reversed(options):
        if enough(fewer := [other for other in needed if other is not option]):
            needed = fewer
    smaller = (share for size in range(1, len(needed)) for share in itertools.combinations(options, size))
    return next(filter(enough, itertools.islice(smaller, MOST_TRIES)), tuple(needed))


def _options(monitor: Monitor, defence: Defence | None) -> list[Shared]:
    """The wire of each role in the attack, and each thing that it knows and the wire does not show."""
    implementation = monitor.implementation
    protocol = implementation.protocol
    roles = (
        [strand.role for strand in defence.definition.attack.strands]
        if defence
        else implementation.roles.values()
    )
    options = []
    for role in dict.fromkeys(roles):
        shared = protocol.share.get(role.name, ())
        wire = monitor_of(implementation, {role.name: [WIRE]})
        visible = Knowledge(
            protocol.theory, wire.public, wire.generic_log(role.name, len(protocol.actions)).items()
        )
        if WIRE not in shared:
            options.append(Shared(role.name, WIRE, True))
        for term in implementation.knowledge(role, len(role.messages)).routes:
            written = erase(protocol.theory, term)
            if (
                term.head != PAIR
                and term not in role.coins
                and written not in shared
                and not visible.recipe(term)
            ):
                (entry,) = monitor_of(implementation, {role.name: [written]}).entries[role.name]
                options.append(Shared(role.name, written, entry.computable))
    return sorted(
        options, key=lambda option: (option.term is not WIRE, not option.computable, option.term.depth)
    )


def _with(monitor: Monitor, share: Sequence[Shared]) -> Monitor:
    more = {role: list(terms) for role, terms in monitor.implementation.protocol.share.items()}
    for role, term, _ in share:
        more.setdefault(role, []).append(term)
    return monitor_of(monitor.implementation, more)
