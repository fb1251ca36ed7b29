"""What each recorded client said, turn by turn, and what it was told."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ..codec import Headers
from ..runtime.channels import Candidate
from ..runtime.judge import Ends
from .openings import Openings, trial
from .traffic import Request, reverse

LOOKED_AT = 16
"""Payloads of a flow by which its protocol and its client are known."""

_FRAMING = (b"content-length", b"transfer-encoding", b"expect")


class _Payload(NamedTuple):
    order: int
    forward: bool
    data: bytes
    time: float
    packets: Sequence[int]


@dataclass(eq=False, slots=True)
class Flow:
    ends: Ends
    whole: bool
    orders: Iterator[int]
    secure: bool = False
    payloads: list[_Payload] = field(default_factory=list)
    broken: bool = False
    """It has a gap. What follows one would make no sense to a server, and is left out."""
    candidate: Candidate | None = None

    def begins(self, forward: bool, data: bytes) -> bool:
        return True

    def data(self, forward: bool, data: bytes, now: float, packets: Sequence[int]) -> None:
        if not self.broken:
            self.payloads.append(_Payload(next(self.orders), forward, data, now, packets))

    def gap(self) -> None:
        self.broken = True

    def dispute(self, detail: str, now: float, packets: Sequence[int]) -> None:
        pass

    def end(self, forward: bool, now: float) -> None:
        pass

    def close(self) -> None:
        pass


@dataclass(eq=False, slots=True)
class Turn:
    """A datagram, or all that a client sent before its server spoke. It is empty before a greeting."""

    flow: Flow
    order: int
    time: float
    data: bytes
    packets: Sequence[int]
    answers: list[bytes] = field(default_factory=list)


class Script:
    """An audience that keeps all it hears."""

    def __init__(self, openings: Openings) -> None:
        self._openings = openings
        self._orders = itertools.count()
        self._flows: list[Flow] = []

    def open(self, ends: Ends, whole: bool) -> Flow:
        self._flows.append(Flow(ends, whole, self._orders))
        return self._flows[-1]

    def request(self, request: Request, number: int) -> None:
        """It becomes HTTP/1.1 on a connection of its own."""
        flow = self.open(request.ends, True)
        flow.secure = request.secure
        headers = [(name, value) for name, value in request.headers if name.lower() not in _FRAMING]
        if all(name.lower() != b"host" for name, _ in headers):
            headers.insert(0, (b"Host", request.authority))
        if request.body or request.method not in (b"GET", b"HEAD"):
            headers.append((b"Content-Length", b"%d" % len(request.body)))
        head = _head(b"%b %b HTTP/1.1" % (request.method, request.target), headers)
        flow.data(True, head + request.body, request.time, (number,))
        if request.status is not None:
            flow.data(
                False, _head(b"HTTP/1.1 %d " % request.status, request.response_headers), request.time, ()
            )

    def tick(self, now: float) -> None:
        pass

    def finish(self) -> None:
        pass

    def turns(self, monitored_only: bool) -> list[Turn]:
        turns: list[Turn] = []
        for flow in self._flows:
            client = self._place(flow)
            if flow.candidate or not monitored_only:
                turns += (self._of_datagrams if flow.ends.transport == "udp" else _of_stream)(flow, client)
        return sorted(turns, key=lambda turn: turn.order)

    def _place(self, flow: Flow) -> bool:
        """Finds the flow's codec and its ends, and returns the way in which its client sends."""
        pieces = [(payload.forward, payload.data) for payload in flow.payloads[:LOOKED_AT]]
        if flow.ends.transport == "tcp":
            runs = itertools.groupby(pieces, key=lambda piece: piece[0])
            pieces = [(forward, b"".join(data for _, data in run)) for forward, run in runs]
        readings = [(True, flow.ends)] if flow.whole else [(True, flow.ends), (False, reverse(flow.ends))]
        found = [
            (opening, client, ends)
            for forward, data in pieces
            for client, ends in readings
            if (opening := self._openings.find(ends, forward == client, data))
        ]
        if not found:
            return True
        opening, client, flow.ends = max(found, key=lambda each: (each[0].sure, each[1]))
        flow.candidate = opening.candidate
        return client

    def _of_datagrams(self, flow: Flow, client: bool) -> list[Turn]:
        """A reply belongs to the request that its codec names, or else to the latest."""
        reader = flow.candidate and self._openings.reader(flow.ends, flow.candidate)
        turns: list[Turn] = []
        asked: dict[Hashable, Turn] = {}
        for order, forward, data, time, packets in flow.payloads:
            unit = reader and trial(reader, data, forward == client)
            if forward == client:
                turns.append(Turn(flow, order, time, data, packets))
                if unit and unit.request is not None:
                    asked[unit.request] = turns[-1]
            elif turns:
                asked.get(unit and unit.reply, turns[-1]).answers.append(data)
        return turns


def _of_stream(flow: Flow, client: bool) -> list[Turn]:
    turns: list[Turn] = []
    for forward, group in itertools.groupby(flow.payloads, key=lambda payload: payload.forward):
        run = list(group)
        data, packets = b"".join(each.data for each in run), sorted({n for each in run for n in each.packets})
        if forward == client:
            turns.append(Turn(flow, run[-1].order, run[-1].time, data, packets))
        elif turns:
            turns[-1].answers.append(data)
        elif flow.whole:
            turns.append(Turn(flow, run[0].order, run[0].time, b"", packets, [data]))
    return turns


def _head(start: bytes, headers: Headers) -> bytes:
    lines = [start, *(name + b": " + value for name, value in headers if not name.startswith(b":"))]
    return b"".join(b" ".join(line.splitlines()) + b"\r\n" for line in lines) + b"\r\n"
