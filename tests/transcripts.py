"""The bytes of honest runs and attacks over msgpack, made by real participants with fresh keys."""

import functools
import os
from typing import NamedTuple

from strandwall.compiler.compilation import compile_file, load
from strandwall.compiler.executions import heard
from strandwall.narration.catalogue import locate
from strandwall.simulation.casting import attack_cast, honest_casts
from strandwall_codecs.msgpack import Msgpack


class Sent(NamedTuple):
    link: int
    from_client: bool
    protocol: str
    run: bytes
    step: int
    term: object

    @property
    def data(self):
        return Msgpack.encode(*self[2:])


@functools.cache
def compiled(monitor):
    return compile_file(load(locate(monitor)))[0]


def honest_runs(monitor, count=1):
    """The messages of each run, which has a link of its own; and the actors of the first."""
    protocol, casts, runs = compiled(monitor).protocol, honest_casts(compiled(monitor), count), []
    for link, cast in enumerate(casts):
        people, run, messages = {name: actor.participant() for name, actor in cast.items()}, os.urandom(8), []
        for action in protocol.actions:
            term = people[action.sender].send()
            people[action.receiver].receive(term)
            from_client = protocol.client_of(action) == action.sender
            messages.append(Sent(link, from_client, protocol.name, run, action.step, term))
        runs.append(messages)
    return runs, casts[0]


def honest(monitor):
    return honest_runs(monitor)[0][0]


def attack(monitor):
    """The monitor's first attack, with a link for each strand. Every honest participant accepts all of it."""
    protocol, execution = compiled(monitor).protocol, compiled(monitor).defences[0].definition.attack
    cast = attack_cast(compiled(monitor), execution)
    world, people = cast[0].world, [actor.participant() for actor in cast]
    runs = [os.urandom(8) for _ in cast]
    known, messages = {position: world.value(term) for position, term in execution.given.items()}, []
    for index, move in enumerate(execution.moves):
        link, action = execution.strands.index(move.strand), protocol.actions[move.step - 1]
        if move.sends:
            term = known[heard(index)] = people[link].send()
        else:
            term = world.evaluator.closure(move.recipe)(known)
            people[link].receive(term)
        from_client = protocol.client_of(action) == action.sender
        messages.append(Sent(link, from_client, protocol.name, runs[link], move.step, term))
    return messages
