"""Frames sorted into connections and flows of datagrams. Every table has a limit."""

from __future__ import annotations

import socket
import struct
from collections import OrderedDict
from collections.abc import Iterable

from ..codec import Address
from ..runtime.judge import Ends
from .connections import PATIENCE, Connection, Segment
from .fragments import TWICE_WITHIN
from .packets import ACK, FIN, SYN, UDP, Dissector
from .pcap import NO_PACKET, Frame
from .tally import Skip, Tally
from .traffic import Audience, Conversation, looks_like_reply, reverse

MOST_CONNECTIONS = 50_000
MOST_FLOWS = 50_000
MOST_HELD = 2**27
"""Bytes that wait for earlier ones, on all connections. One connection may have a sixteenth."""
FEW_PACKETS, LONG_PATIENCE = 32, 15
"""In a sparse capture, a packet that is a few places out of order may be seconds late."""
IDLE_CONNECTION = 900
CLOSED_CONNECTION = 240
IDLE_FLOW = 60
RECENT_DATAGRAMS = 4096
"""At least this many are remembered, so that one captured twice is known."""

_TCP = struct.Struct("!IIBB").unpack_from
_DISPUTED = "overlapping IP fragments disagree"

_Flows = dict[bytes, tuple[Conversation, bool]]


def _addresses(key: bytes) -> tuple[Address, Address]:
    """A key is both hosts and then both ports, as on the wire."""
    size = len(key) // 2 - 2
    family = socket.AF_INET if size == 4 else socket.AF_INET6
    source, destination = socket.inet_ntop(family, key[:size]), socket.inet_ntop(family, key[size:-4])
    return (source, key[-4] << 8 | key[-3]), (destination, key[-2] << 8 | key[-1])


def _opposite(key: bytes) -> bytes:
    size = len(key) // 2 - 2
    return key[size:-4] + key[:size] + key[-2:] + key[-4:-2]


class Network:
    def __init__(self, audience: Audience, tally: Tally) -> None:
        self._audience, self._tally = audience, tally
        self.dissector = Dissector(tally)
        self._connections: OrderedDict[bytes, Connection] = OrderedDict()
        """By the key of its first packet, the longest idle first."""
        self._stalled: OrderedDict[Connection, tuple[float, int]] = OrderedDict()
        """Since which time and packet each has had segments waiting."""
        self._held = 0
        # Each of these has two generations, and the older is dropped whole.
        self._flows: _Flows = {}
        self._old_flows: _Flows = {}
        self._recent: dict[int, float] = {}
        self._old_recent: dict[int, float] = {}
        self._ticked = self._aged = 0.0

    def play(self, frames: Iterable[Frame]) -> None:
        """Packets are numbered on from `Tally.packets`."""
        tally, unwrap = self._tally, self.dissector.unwrap
        for now, link_type, frame, snapped in frames:
            tally.packets = number = tally.packets + 1
            if not -1 < now - self._ticked < 1:
                self._tick(now)
            if link_type == NO_PACKET:
                tally.skipped[Skip.NO_PACKET] += 1
            elif carried := unwrap(link_type, frame, snapped, now, number):
                protocol, hosts, identity, data, at, end, packets, disputed = carried
                key = hosts + data[at : at + 4]
                if protocol != UDP:
                    self._segment(key, data, at, end, now, packets, disputed)
                    continue
                data = data[at + 8 : end]
                mark = hash((key, identity, data))
                earlier = self._recent.get(mark, self._old_recent.get(mark))
                if earlier is not None and abs(now - earlier) <= TWICE_WITHIN:
                    tally.skipped[Skip.TWICE] += 1
                    continue
                self._recent[mark] = now
                if len(self._recent) > RECENT_DATAGRAMS:
                    self._recent, self._old_recent = {}, self._recent
                conversation, forward = self._flows.get(key) or self._flow(key, now)
                if disputed:
                    conversation.dispute(_DISPUTED, now, packets)
                conversation.data(forward, data, now, packets)

    def finish(self) -> None:
        for connection in sorted(self._stalled, key=lambda connection: connection.active):
            connection.give_up(None)
        for key in list(self._connections):
            self._close(key)
        self.dissector.fragments.finish()

    def _tick(self, now: float) -> None:
        self._ticked = now
        for _ in range(len(self._stalled)):
            connection, (since, number) = next(iter(self._stalled.items()))
            if abs(now - since) < (PATIENCE if self._tally.packets - number > FEW_PACKETS else LONG_PATIENCE):
                break
            self._give_up(connection, now - PATIENCE, now)
        while self._connections:
            key, connection = next(iter(self._connections.items()))
            if now - connection.active < (
                IDLE_CONNECTION if connection.closed is None else CLOSED_CONNECTION
            ):
                break
            self._close(key)
        if abs(now - self._aged) > IDLE_FLOW:
            self._age(now)
        self._audience.tick(now)

    def _age(self, now: float) -> None:
        self._flows, self._old_flows, self._aged = {}, self._flows, now

    def _flow(self, key: bytes, now: float) -> tuple[Conversation, bool]:
        if (found := self._old_flows.get(key)) is None:
            sender, receiver = _addresses(key)
            ends, forward = Ends("udp", sender, receiver, receiver[1]), not looks_like_reply(sender, receiver)
            found = self._audience.open(ends if forward else reverse(ends), False), forward
        if len(self._flows) >= MOST_FLOWS:
            self._age(now)
        self._flows[_opposite(key)] = found[0], not found[1]
        self._flows[key] = found
        return found

    def _segment(
        self, key: bytes, data: bytes, at: int, end: int, now: float, packets: tuple[int, ...], disputed: bool
    ) -> None:
        number, acknowledges, offset, flags = _TCP(data, at + 4)
        start = at + (offset >> 4 << 2)
        first = key if key in self._connections else _opposite(key)
        connection = self._connections.get(first)
        if connection and not connection.owns(first == key, flags, number, end - start, now):
            self._close(first)
            connection = None
        if connection is None:
            if start == end and not flags & SYN:
                return
            if len(self._connections) >= MOST_CONNECTIONS:
                self._close(next(iter(self._connections)))
            first = key
            connection = self._connections[key] = Connection(*_addresses(key), self._audience, self._tally)
        self._connections.move_to_end(first)
        if disputed:
            connection.listener().dispute(_DISPUTED, now, packets)
        payload, held = data[start:end], connection.held
        missing, acknowledges = end - start - len(payload), acknowledges if flags & ACK else None
        segment = Segment(number, packets, payload, missing, bool(flags & FIN), acknowledges, now)
        connection.receive(first == key, flags, segment)
        self._held += connection.held - held
        if not connection.held:
            self._stalled.pop(connection, None)
            return
        self._stalled.setdefault(connection, (now, self._tally.packets))
        if connection.held > MOST_HELD // 16:
            self._give_up(connection, None, now)
        while self._held > MOST_HELD:
            self._give_up(next(iter(self._stalled)), None, now)

    def _give_up(self, connection: Connection, before: float | None, now: float) -> None:
        self._held -= connection.held
        connection.give_up(before)
        self._held += connection.held
        self._stalled.pop(connection, None)
        if connection.held:
            self._stalled[connection] = now, self._tally.packets

    def _close(self, key: bytes) -> None:
        connection = self._connections.pop(key)
        self._held -= connection.held
        self._stalled.pop(connection, None)
        connection.close()
