"""Where a monitored message starts, and which end is the client, when a capture does not say.

A live proxy knows both. Here the codecs are asked: each reads the bytes on trial, apart from the engine
that judges.
"""

from __future__ import annotations

from typing import NamedTuple

from ..codec import Unit
from ..runtime.channels import Candidate, Reader, candidates
from ..runtime.deployment import Deployment, recognises
from ..runtime.engine import Engine
from ..runtime.events import Event
from ..runtime.judge import Ends
from ..runtime.settings import Settings
from ..runtime.stores.memory import MemoryStore


class Nowhere:
    """The port of a channel whose bytes have gone where they went already."""

    def send(self, to_client: bool, data: bytes) -> None:
        pass

    def end(self, to_client: bool) -> None:
        pass

    def close(self) -> None:
        pass

    def dropped(self, event: Event) -> None:
        pass


class Opening(NamedTuple):
    candidate: Candidate
    sure: bool
    """It is a step or a request that only this end sends. Otherwise it merely looks like the protocol."""


class Openings:
    def __init__(self, deployment: Deployment, settings: Settings) -> None:
        self._engine = Engine(deployment, settings, MemoryStore(0), lambda event: None)

    def at(self, ends: Ends) -> list[Candidate]:
        return candidates(self._engine, ends)

    def reader(self, ends: Ends, candidate: Candidate) -> Reader:
        return Reader(self._engine, ends, candidate, Nowhere())

    def find(self, ends: Ends, from_client: bool, data: bytes) -> Opening | None:
        """Whether reading could start with `data`, if `ends` and `from_client` are right."""
        for candidate in self.at(ends):
            codec = candidate.codec
            if ends.transport == "tcp" and codec.server_first == from_client and not codec.universal:
                continue
            try:
                if recognises(codec) and not codec.recognise(data, ends.transport):
                    continue
            except Exception:
                continue  # The channel reports a codec's bugs, if the traffic proves to be its own.
            unit = trial(self.reader(ends, candidate), data, from_client)
            if unit is None and not recognises(codec):
                continue
            sender = unit and _sender(unit, ends, candidate)
            if sender is None or sender == from_client:
                return Opening(candidate, sender is not None)
        return None


def trial(reader: Reader, data: bytes, from_client: bool) -> Unit | None:
    try:
        return reader.decode(data, from_client)
    except Exception:
        return None


def _sender(unit: Unit, ends: Ends, candidate: Candidate) -> bool | None:
    """Whether the client sends such a unit, if that can be told."""
    for message in unit.messages:
        for monitor in candidate.monitors:
            for program in monitor.programs(ends.port, ends.client[0]):
                if message.narration in (None, program.narration) and message.step in program.steps:
                    return program.steps[message.step].from_client
    if unit.request is not None:
        return True
    # Where requests go both ways, a reply says nothing about who authenticates.
    return False if unit.reply is not None and candidate.codec.repeats_replies else None
