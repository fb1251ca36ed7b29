"""Recorded traffic through the runtime, with a store of its own and the recording's clock.

The runtime acts as it would inline, so it raises the same events: what it would drop is not remembered,
and the rest of that run is not read. Since nothing was in fact dropped, each event's action is
`allowed`, and a connection that would have been closed is taken up again at its next message.

Unlike a listener, a capture holds every protocol. So a named monitor holds traffic against its wire
format only at the port that it names, and at servers that have been seen to speak it.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence

from ..codec import Address, Link, Transport
from ..runtime import events
from ..runtime.datagrams import Datagrams
from ..runtime.deployment import Deployment
from ..runtime.engine import Engine
from ..runtime.events import Event
from ..runtime.http_messages import HttpLink, HttpRequest
from ..runtime.judge import Ends
from ..runtime.settings import Settings
from ..runtime.stores.memory import MemoryStore
from ..runtime.streams import Stream
from .openings import Nowhere, Opening, Openings
from .tally import Skip, Tally
from .traffic import Conversation, Request, reverse

MOST_SERVERS = 65_536
MOST_NUMBERS = 64
"""Packets that an event names for one message: the latest."""

_NOWHERE = Nowhere()


class Offline:
    def __init__(
        self, deployment: Deployment, settings: Settings, tally: Tally, sink: Callable[[Event], None]
    ) -> None:
        self.engine = Engine(deployment, settings, MemoryStore(settings.limits.entries), self._report)
        self.openings = Openings(deployment, settings)
        self.tally, self._sink = tally, sink
        self.servers: set[tuple[str, Address]] = set()
        named = [monitor for monitor in deployment.monitors if monitor.choice.named]
        self._pinned = {
            (transport, monitor.choice.port) for monitor in named for transport in monitor.transports
        }
        self.current: _Conversation | None = None
        """The one that is being read."""

    def open(self, ends: Ends, whole: bool) -> Conversation:
        return (_Connection if ends.transport == "tcp" else _Flow)(self, ends, whole)

    def request(self, request: Request, number: int) -> None:
        engine, ends = self.engine, request.ends
        self.current, engine.packets = None, (number,)
        judged = HttpRequest(HttpLink(engine, ends))
        for _ in judged.request(request.method, request.target, request.headers, request.time):
            raise AssertionError("a store in memory answers at once")
        if request.status is not None:
            judged.response(request.status, request.response_headers, request.time)

    def tick(self, now: float) -> None:
        self.engine.tick(now)

    def finish(self) -> None:
        self.tally.messages.update(self.engine.messages)
        self.engine.messages.clear()

    def serves(self, transport: Transport, end: Address) -> bool:
        """Whether that end is known to be a server of a monitored protocol."""
        return (transport, end) in self.servers or (transport, end[1]) in self._pinned

    def note(self, ends: Ends) -> None:
        if len(self.servers) >= MOST_SERVERS:
            self.servers.clear()
        self.servers.add((ends.transport, ends.server))

    def _report(self, event: Event) -> None:
        kind = event["event_type"]
        if kind == "anomaly" and self.current and self.current.explains(event["anomaly"]["event"]):
            return
        if kind == "alert" and self.current and event["alert"]["action"] == "blocked":
            self.current.broken = True
        self.tally.alerts += kind == "alert"
        self.tally.anomalies += kind == "anomaly"
        event["strandwall"]["inline"], event[kind]["action"] = event[kind]["action"], "allowed"
        self._sink(event)


class _Conversation:
    def __init__(self, offline: Offline, ends: Ends, whole: bool) -> None:
        self._offline, self._engine, self._ends = offline, offline.engine, ends
        self._client = True
        """The value of `forward` with which the client sends."""
        self._expected = offline.serves(ends.transport, ends.server)
        # Between equal ports, a known server may well be the client of another.
        peers = ends.client[1] == ends.server[1] or offline.serves(ends.transport, ends.client)
        self._sure = whole or (self._expected and not peers)
        self.broken = False
        """Steps of its runs have gone unread."""

    def explains(self, cause: str) -> bool:
        """Whether an anomaly comes from what was not read, and says nothing about the peers."""
        return self.broken and cause == "order"

    def begins(self, forward: bool, data: bytes) -> bool:
        return self._opening(forward == self._client, data)[0] is not None

    def gap(self) -> None:
        pass

    def end(self, forward: bool, now: float) -> None:
        pass

    def close(self) -> None:
        pass

    def dispute(self, detail: str, now: float, packets: Sequence[int]) -> None:
        ends = self._ends
        link = Link(ends.transport, ends.client, ends.server, frozenset())
        event = events.anomaly("capture", detail, link, ends.transport, False, now, packets)
        event["anomaly"]["type"] = "stream"
        self._offline.current = None
        self._engine.report(event)

    def _opening(self, from_client: bool, data: bytes) -> tuple[Opening | None, bool]:
        """The best reading of `data`, and whether it has the ends the other way round."""
        openings = self._offline.openings
        straight = openings.find(self._ends, from_client, data)
        if self._sure or (straight and straight.sure):
            return straight, False
        turned = openings.find(reverse(self._ends), not from_client, data)
        return (turned, True) if turned and (turned.sure or not straight) else (straight, False)

    def _adopt(self, opening: Opening, turned: bool) -> None:
        if turned:
            self._ends, self._client = reverse(self._ends), not self._client
        if opening.sure:
            self._sure = True
            self._offline.note(self._ends)


class _Flow(_Conversation):
    def __init__(self, offline: Offline, ends: Ends, whole: bool) -> None:
        super().__init__(offline, ends, whole)
        self._channel = Datagrams(self._engine, ends, _NOWHERE) if self._expected else None

    def data(self, forward: bool, data: bytes, now: float, packets: Sequence[int]) -> None:
        if not (self._sure and self._channel):
            opening, turned = self._opening(forward == self._client, data)
            if opening:
                self._adopt(opening, turned)
                if turned or not self._channel:
                    self._channel = Datagrams(self._engine, self._ends, _NOWHERE)
            if not self._channel:
                self._offline.tally.skipped[Skip.UNMONITORED] += 1
                return
        self._offline.current, self._engine.packets = self, packets
        self._channel.receive(forward == self._client, data, now)


class _Segments(Nowhere):
    """The port of a stream. It knows which packets brought the bytes that the stream holds."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._sides: tuple[deque[tuple[Sequence[int], int]], ...] = tuple(
            deque(maxlen=MOST_NUMBERS) for _ in "sc"
        )
        self._latest: Sequence[int] = ()

    def name(self, from_client: bool, held: int, packets: Sequence[int], size: int) -> None:
        """Tell the engine the packets of `held` bytes, and of `size` new ones."""
        segments = self._sides[from_client]
        while segments and sum(size for _, size in segments) - segments[0][1] >= held:
            segments.popleft()
        if size:
            segments.append((packets, size))
        self._latest = packets
        self._engine.packets = sorted(number for numbers, _ in segments for number in numbers)

    def send(self, to_client: bool, data: bytes) -> None:
        """One message is done with, so any other lies within the latest segment."""
        self._engine.packets = self._latest


class _Connection(_Conversation):
    def __init__(self, offline: Offline, ends: Ends, whole: bool) -> None:
        super().__init__(offline, ends, whole)
        self._segments = _Segments(self._engine)
        self._stream = Stream(self._engine, ends, self._segments) if whole else None
        self._unread = Skip.MID_STREAM
        """Why, while there is no stream."""
        self.broken = not whole
        named = any(candidate.named for candidate in offline.openings.at(ends))
        self._claimed = whole and (not named or self._expected)
        """Its bytes are the monitors' business, so that it is an anomaly if they cannot be read."""
        self._messages = 0
        """How many the engine had read before the latest bytes."""

    def explains(self, cause: str) -> bool:
        return super().explains(cause) or not self._is_claimed()

    def data(self, forward: bool, data: bytes, now: float, packets: Sequence[int]) -> None:
        if self._stream is None or not (self._stream.transparent or (self._sure and self._claimed)):
            self._place(forward == self._client, data)
        stream, from_client = self._stream, forward == self._client
        if stream and not stream.transparent:
            self._enter(stream, from_client, packets, len(data))
            stream.wake(now)
            stream.receive(from_client, data, now)
            self._leave(stream)
        else:
            self._offline.tally.skipped[Skip.UNMONITORED if stream else self._unread] += 1

    def end(self, forward: bool, now: float) -> None:
        if (stream := self._stream) and not stream.transparent:
            self._enter(stream, forward == self._client, (), 0)
            stream.end(forward == self._client, now)
            self._leave(stream)

    def gap(self) -> None:
        if self._stream and not self._stream.transparent:
            self._stop(Skip.MID_STREAM)

    def close(self) -> None:
        self._stop(Skip.MID_STREAM)

    def _place(self, from_client: bool, data: bytes) -> None:
        opening, turned = self._opening(from_client, data)
        if opening is None or (self._stream and turned and not opening.sure):
            return
        self._adopt(opening, turned)
        self._claimed = self._claimed or opening.sure or not self.broken
        if turned or self._stream is None:
            self._stop(Skip.MID_STREAM)
            self._stream = Stream(self._engine, self._ends, self._segments)

    def _enter(self, stream: Stream, from_client: bool, packets: Sequence[int], size: int) -> None:
        self._offline.current, self._messages = self, sum(self._engine.messages.values())
        self._segments.name(from_client, stream.held(from_client), packets, size)

    def _leave(self, stream: Stream) -> None:
        self._claimed = self._is_claimed()
        if stream.closed:
            self._stop(Skip.AFTER_DROP if self._claimed else Skip.UNMONITORED)
        elif self._sure and sum(self._engine.messages.values()) > self._messages:
            self._offline.note(self._ends)

    def _is_claimed(self) -> bool:
        return self._claimed or sum(self._engine.messages.values()) > self._messages

    def _stop(self, reason: Skip) -> None:
        if self._stream:
            self._stream.abandon()
        self._stream, self._unread, self.broken = None, reason, True
