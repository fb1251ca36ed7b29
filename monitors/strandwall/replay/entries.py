"""The entries of a dump or a HAR file, played in the order of their times.

mitmproxy writes a flow when it ends, so a file's order is not the order in which things happened.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..runtime.judge import Ends
from .pcap import LATEST
from .traffic import Audience, Conversation, Request


class Relayed(NamedTuple):
    """A TCP or UDP flow."""

    ends: Ends
    messages: Sequence[tuple[float, bool, bytes]]
    """The time of each, whether the client sent it, and its bytes."""


Entry = Request | Relayed


def play(entries: Mapping[int, Entry], audience: Audience) -> None:
    """The keys are the numbers by which events name the entries."""
    moments: list[tuple[float, int, int]] = []
    for number, entry in entries.items():
        times = [entry.time] if isinstance(entry, Request) else [message[0] for message in entry.messages]
        moments += (
            (time, number, index) for index, time in enumerate(itertools.accumulate(map(_sane, times), max))
        )
    conversations: dict[int, Conversation] = {}
    ticked = 0.0
    for now, number, index in sorted(moments):
        if now - ticked >= 1:
            audience.tick(ticked := now)
        entry = entries[number]
        if isinstance(entry, Request):
            audience.request(entry._replace(time=now), number)
            continue
        if index == 0:
            conversations[number] = audience.open(entry.ends, True)
        _, from_client, data = entry.messages[index]
        conversations[number].data(from_client, data, now, (number,))
        if index == len(entry.messages) - 1:
            conversations.pop(number).close()


def _sane(time: float) -> float:
    return min(time, LATEST) if time > 0 else 0
