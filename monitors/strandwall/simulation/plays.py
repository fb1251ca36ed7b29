"""Honest runs and attacks, acted out on real connections."""

from __future__ import annotations

import os
import random
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence

from ..compiler.executions import Execution, heard
from ..runtime.closures import Values
from .casting import Actor
from .stage import Wiring

LANES = 16
"""Honest runs share this many sets of connections."""

Tap = Callable[[Hashable, bool, bytes], None]
"""Hears the network: a connection, whether its client speaks, and the bytes."""


def play_honestly(wiring: Wiring, casts: Sequence[Mapping[str, Actor]], tap: Tap) -> None:
    """All runs are under way at once, and take their steps in a random order."""
    runs = [_honest_run(wiring, cast, number % LANES, tap) for number, cast in enumerate(casts)]
    while runs:
        chosen = random.randrange(len(runs))
        if not next(runs[chosen], False):
            runs.pop(chosen)


def _honest_run(wiring: Wiring, cast: Mapping[str, Actor], lane: int, tap: Tap) -> Iterator[bool]:
    participants = {name: actor.participant() for name, actor in cast.items()}
    run = os.urandom(8)
    for action in next(iter(cast.values())).compiled.protocol.actions:
        sender, receiver = (
            wiring.pipe(cast[role], action, lane) for role in (action.sender, action.receiver)
        )
        sender.inner.send(run, action.step, participants[action.sender].send())
        carried = sender.outer.receive().term
        yield True
        tap(
            frozenset((sender, receiver)),
            sender.inner.is_client,
            receiver.outer.send(run, action.step, carried),
        )
        participants[action.receiver].receive(receiver.inner.receive().term)
        yield True


def play_attack(wiring: Wiring, attack: Execution, cast: Sequence[Actor], tap: Tap) -> None:
    """The intruder is the network. It has only what it was given, and what the proxy has let through."""
    world, actions = cast[0].world, cast[0].compiled.protocol.actions
    strands = {
        s: (actor, actor.participant(), os.urandom(8)) for s, actor in zip(attack.strands, cast, strict=True)
    }
    known: Values = {position: world.value(term) for position, term in attack.given.items()}
    for index, move in enumerate(attack.moves):
        actor, participant, run = strands[move.strand]
        pipe = wiring.pipe(actor, actions[move.step - 1], actor)
        if move.recipe is None:
            tap(pipe, pipe.inner.is_client, pipe.inner.send(run, move.step, participant.send()))
            known[heard(index)] = pipe.outer.receive().term
        else:
            forged = world.evaluator.closure(move.recipe)(known)
            tap(pipe, pipe.outer.is_client, pipe.outer.send(run, move.step, forged))
            participant.receive(pipe.inner.receive().term)
