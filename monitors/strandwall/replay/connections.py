"""One TCP connection, put back in order.

A segment is delivered once all the bytes before it have been, and all that it acknowledges: so a
response never overtakes its request. Sequence numbers here never wrap.

A hole is given up as a gap in the capture when the receiver has acknowledged it, or is not in the
capture at all. Any other hole may yet be filled by a retransmission.
"""

from __future__ import annotations

import heapq
from typing import NamedTuple

from ..codec import Address
from ..runtime.judge import Ends
from .packets import ACK, FIN, PUSH, RESET, SYN
from .tally import Skip, Tally
from .traffic import Audience, Conversation, looks_like_reply, reverse

PATIENCE = 3.0
"""Seconds for which a segment waits for an earlier one that was captured out of order."""
REMEMBERED = 16_384
"""Delivered bytes on each side with which a retransmission is compared."""
SEGMENT_COST = 256
"""What a waiting segment counts for, beyond its bytes."""

_PADDING = bytes(6)
"""Tools that rewrite captures count Ethernet's padding of a bare acknowledgement as its payload."""
_NEAR = 2**20
_FAR = 2**26


class Segment(NamedTuple):
    start: int
    packets: tuple[int, ...]
    data: bytes
    missing: int
    """Bytes after `data` that the snapshot length cut off."""
    last: bool
    acknowledges: int | None
    time: float


class _Half:
    """What one end sends."""

    __slots__ = (
        "acknowledged",
        "anchored",
        "doubtful",
        "excused",
        "first",
        "forward",
        "hole",
        "next",
        "recent",
        "seen",
        "waiting",
    )

    def __init__(self, forward: bool) -> None:
        self.forward = forward
        self.first: int | None = None
        """The number of its SYN."""
        self.next: int | None = None
        """The next byte to deliver or, until it is anchored, any number near that."""
        self.anchored = self.seen = False
        self.acknowledged = self.excused = -(2**62)
        """Nothing waits for a byte below `excused`."""
        self.hole = range(0)
        """The latest bytes that were given up."""
        self.recent = b""
        self.doubtful: Segment | None = None
        """It may be padding. The next segment tells."""
        self.waiting: list[Segment] = []

    def unwrap(self, number: int) -> int:
        if self.next is None:
            self.next = number
        return self.next + (number - self.next + 2**31) % 2**32 - 2**31

    def anchor(self, at: int) -> None:
        self.next = min(at, self.waiting[0].start) if self.waiting else at
        self.anchored, self.hole = True, range(self.next - _FAR, self.next)


class Connection:
    """`forward` is the way of its first packet."""

    def __init__(self, sender: Address, receiver: Address, audience: Audience, tally: Tally) -> None:
        self._ends = Ends("tcp", sender, receiver, receiver[1])
        self._audience, self._tally = audience, tally
        self._halves = (_Half(False), _Half(True))
        self._conversation: Conversation | None = None
        self._client: bool | None = None
        """The way in which the client sends."""
        self.held = 0
        self.closed: float | None = None
        self.active = 0.0

    def owns(self, forward: bool, flags: int, number: int, size: int, now: float) -> bool:
        """Whether a segment is of this connection, and not of a later one with the same ports."""
        half = self._halves[forward]
        if half.next is None:
            return True
        distance = half.unwrap(number) - half.next
        if flags & SYN and not flags & ACK:
            stale = self.closed is not None and now - self.closed > PATIENCE
            return not stale and (number == half.first or (half.first is None and -_NEAR < distance < 0))
        if size and distance < 0 and self._conversation is None and not self._halves[not forward].seen:
            return half.first is None  # A SYN that nobody answered does not hide what goes on beside it.
        return not size or (distance > -_FAR if self.closed is None else abs(distance) < _NEAR)

    def receive(self, forward: bool, flags: int, segment: Segment) -> None:
        """The segment's numbers are as on the wire."""
        half, other = self._halves[forward], self._halves[not forward]
        number, packets, data, missing, last, acknowledges, now = segment
        half.seen, self.active = True, now
        if flags & (FIN | RESET):
            self.closed = now
        if flags & RESET:
            return  # Its receiver may ignore it, so reading goes on.
        start = half.unwrap(number)
        if acknowledges is not None:
            acknowledges = other.unwrap(acknowledges)
            other.acknowledged = max(other.acknowledged, acknowledges)
        if flags & SYN:
            start += 1
            if self._conversation is None or not half.anchored:
                half.first = number
                half.anchor(start)
                if acknowledges is not None and not other.anchored:
                    other.anchor(acknowledges)
            if self._conversation is None:
                self._client = forward != (acknowledges is not None)
        if half.doubtful and (data or last):
            self._settle(half, real=start != half.doubtful.start)
        if other.doubtful and other.acknowledged > other.doubtful.start:
            self._settle(other, real=True)
        segment = Segment(start, packets, data, missing, last, acknowledges, now)
        if data == _PADDING and not flags & (PUSH | FIN):
            half.doubtful = segment
        elif data or missing or last:
            self._hold(half, segment)
            if not half.anchored and data and self.listener().begins(forward == self._client, data):
                half.anchor(start)
        if self.held:
            self._drain(now)

    def give_up(self, before: float | None) -> None:
        """Stop waiting on behalf of segments older than `before` or, with `None`, of any."""
        while True:
            stuck = [half for half in self._halves if half.waiting]
            stuck.sort(key=lambda half: half.waiting[0].packets)
            for half in stuck:
                time = half.waiting[0].time
                if (before is None or time <= before) and self._unstick(half, before is None):
                    self._drain(time)
                    break
            else:
                return

    def close(self) -> None:
        self.give_up(None)
        if self._conversation:
            self._conversation.close()

    def listener(self) -> Conversation:
        if self._conversation is None:
            ends, whole = self._ends, self._client is not None
            if not whole:
                self._client = not looks_like_reply(ends.client, ends.server)
            self._conversation = self._audience.open(ends if self._client else reverse(ends), whole)
        return self._conversation

    def _hold(self, half: _Half, segment: Segment) -> None:
        heapq.heappush(half.waiting, segment)
        self.held += len(segment.data) + SEGMENT_COST

    def _settle(self, half: _Half, real: bool) -> None:
        if half.doubtful and real:
            self._hold(half, half.doubtful)
        half.doubtful = None

    def _unstick(self, half: _Half, at_once: bool) -> bool:
        other, head = self._halves[not half.forward], half.waiting[0]
        assert half.next is not None
        if not half.anchored:
            half.anchor(head.start)
        elif head.start > half.next:
            if not (at_once or half.acknowledged > half.next or not other.seen):
                return False
            self._gap(half, head.start)
        elif other.waiting and other.next is not None and other.waiting[0].start > other.next:
            self._gap(other, other.waiting[0].start)
        else:
            assert head.acknowledges is not None and other.next is not None
            other.excused = head.acknowledges
            if not other.waiting and other.excused > other.next + 1:  # More than a FIN is missing.
                self._tally.gaps += 1
                self.listener().gap()
        return True

    def _gap(self, half: _Half, end: int) -> None:
        assert half.next is not None
        if end > half.excused:
            self._tally.gaps += 1
            self.listener().gap()
        half.hole, half.next, half.recent = range(half.next, end), end, b""

    def _ready(self, half: _Half, other: _Half) -> bool:
        if not (half.waiting and half.anchored):
            return False
        start, *_, acknowledges, _ = half.waiting[0]
        assert half.next is not None
        if start > max(half.next, half.excused):
            return False
        if acknowledges is None or other.next is None or not (other.seen and other.anchored):
            return True
        return acknowledges <= max(other.next, other.excused)

    def _drain(self, now: float) -> None:
        while True:
            ready = [half for half in self._halves if self._ready(half, self._halves[not half.forward])]
            if not ready:
                return
            half = ready[0] if len(ready) == 1 else min(ready, key=lambda half: half.waiting[0].packets)
            self._deliver(half, heapq.heappop(half.waiting), now)

    def _deliver(self, half: _Half, segment: Segment, now: float) -> None:
        start, packets, data, missing, last, acknowledges, time = segment
        self.held -= len(data) + SEGMENT_COST
        other, listener, now = self._halves[not half.forward], self.listener(), max(now, time)
        if acknowledges is not None and not other.anchored:
            other.anchor(acknowledges)
        assert half.next is not None
        if start > half.next:
            self._gap(half, start)
        if old := half.next - start:
            self._compare(half, segment, old, now)
        if new := data[old:]:
            half.next += len(new)
            half.recent = (half.recent + new)[-REMEMBERED:]
            listener.data(half.forward == self._client, new, now, packets)
        end = start + len(data) + missing
        if end > half.next:
            self._tally.skipped[Skip.SNAPPED] += 1
            self._gap(half, end)
        if last and end == half.next:
            half.excused = max(half.excused, end + 1)  # A FIN takes a number.
            listener.end(half.forward == self._client, now)

    def _compare(self, half: _Half, segment: Segment, old: int, now: float) -> None:
        """The segment starts `old` bytes before the next that is due."""
        data, recent = segment.data, half.recent
        if data and len(data) <= old:
            self._tally.skipped[Skip.LATE if segment.start in half.hole else Skip.TWICE] += 1
        # A keep-alive may carry one byte of anything (RFC 1122 4.2.3.6).
        if old == len(data) == 1 and (data == b"\0" or half.acknowledged > segment.start):
            return
        known = min(old, len(recent))
        if not recent.startswith(data[old - known : old], len(recent) - known):
            self.listener().dispute("overlapping TCP segments disagree", now, segment.packets)
