"""The store of one process."""

from __future__ import annotations

import heapq
import os
from collections.abc import Mapping

from . import Decide, StoreFull, T, Write

SWEPT_AT_ONCE = 50_000

_SECOND = 5
"""Each value is followed by the second in which it expires, in this many bytes."""


class MemoryStore:
    remote = False

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.digest_key = os.urandom(32)
        self._values: dict[bytes, bytes] = {}
        self._spare: dict[bytes, None] = {}
        self._evictable: list[bytes] = []
        self._due: dict[int, list[bytes]] = {}
        """The keys that expire in each second. Some have since moved to another, or gone."""
        self._stale: dict[int, int] = {}
        """How many of those there are."""
        self._seconds: list[int] = []

    def transact(self, decide: Decide[T], now: float) -> T:
        result, writes = decide(self.digest_key, self.read)
        if len(self._values) + len(writes) > self.capacity:
            self.make_room(writes, now)
        self.write(writes)
        return result

    def read(self, key: bytes) -> bytes | None:
        value = self._values.get(key)
        return value and value[:-_SECOND]

    def holds(self, key: bytes, write: Write) -> bool:
        """Whether that is still what stands under the key."""
        value, expires, spare = write
        stored = value + (int(expires) + 1).to_bytes(_SECOND)
        return self._values.get(key) == stored and spare == (key in self._spare)

    def write(self, writes: Mapping[bytes, Write]) -> None:
        values, second, ending = self._values, -1, b""
        for key, (value, expires, spare) in writes.items():
            if not second - 1 <= expires < second:
                second = int(expires) + 1
                ending = second.to_bytes(_SECOND)
            earlier = values.get(key)
            values[key] = value + ending
            if spare:
                self._spare[key] = None
            if earlier is not None:
                if not spare:
                    self._spare.pop(key, None)
                if earlier.endswith(ending):
                    continue
                self._unlist(earlier)
            try:
                self._due[second].append(key)
            except KeyError:
                self._due[second] = [key]
                heapq.heappush(self._seconds, second)

    def make_room(self, writes: Mapping[bytes, Write], now: float) -> None:
        """Forget what has expired, then what is spare, oldest first. Nothing else is ever pushed out."""
        if len(self._values) + len(writes) <= self.capacity:
            return
        self.sweep(now)
        needed = sum(key not in self._values for key in writes)
        while needed and len(self._values) + needed > self.capacity:
            if self._spare and not self._evictable:
                self._evictable = [key for key in reversed(self._spare) if key not in writes]
            if not self._evictable:
                raise StoreFull
            key = self._evictable.pop()
            if key in self._spare and key not in writes:
                del self._spare[key]
                self._unlist(self._values.pop(key))

    def _unlist(self, gone: bytes) -> None:
        """A second's list is rebuilt when half of it is stale, so that no flood makes the lists grow."""
        ending = gone[-_SECOND:]
        second = int.from_bytes(ending)
        keys = self._due[second]
        self._stale[second] = stale = self._stale.get(second, 0) + 1
        if 2 * stale >= len(keys):
            keys[:] = {key for key in keys if self._values.get(key, b"").endswith(ending)}
            del self._stale[second]

    def sweep(self, now: float) -> None:
        swept = 0
        while self._seconds and self._seconds[0] <= now and swept < SWEPT_AT_ONCE:
            second = heapq.heappop(self._seconds)
            keys, ending = self._due.pop(second), second.to_bytes(_SECOND)
            self._stale.pop(second, None)
            swept += len(keys)
            for key in keys:
                if self._values.get(key, b"").endswith(ending):
                    del self._values[key]
                    self._spare.pop(key, None)

    def size(self) -> int:
        return len(self._values)

    def close(self) -> None:
        pass
