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
    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.digest_key = os.urandom(32)
        self._values: dict[bytes, bytes] = {}
        self._spare: dict[bytes, None] = {}
        self._evictable: list[bytes] = []
        self._evicted = 0
        self._due: dict[int, list[bytes]] = {}
        self._seconds: list[int] = []

    def transact(self, decide: Decide[T], now: float) -> T:
        result, writes = decide(self.digest_key, self.read)
        if len(self._values) + len(writes) > self.capacity:
            self.make_room(writes, now)
        for key, write in writes.items():
            self.write(key, write)
        return result

    def read(self, key: bytes) -> bytes | None:
        value = self._values.get(key)
        return value and value[:-_SECOND]

    def write(self, key: bytes, write: Write) -> None:
        value, expires, spare = write
        second = int(expires) + 1
        self._values[key] = value + second.to_bytes(_SECOND)
        if spare:
            self._spare[key] = None
        elif self._spare:
            self._spare.pop(key, None)
        try:
            self._due[second].append(key)
        except KeyError:
            self._due[second] = [key]
            heapq.heappush(self._seconds, second)

    def make_room(self, writes: Mapping[bytes, Write], now: float) -> None:
        """Forget what has expired, then what is spare, oldest first. Nothing else is ever pushed out."""
        self.sweep(now)
        needed = sum(key not in self._values for key in writes)
        while needed and len(self._values) + needed > self.capacity:
            if not self._evictable:
                self._evictable = [key for key in reversed(self._spare) if key not in writes]
            if not self._evictable:
                raise StoreFull
            key = self._evictable.pop()
            if key in self._spare and key not in writes:
                self._evict(key)

    def _evict(self, key: bytes) -> None:
        """A key stays listed under its second, so under a flood the lists are rebuilt now and then."""
        del self._spare[key], self._values[key]
        self._evicted += 1
        if self._evicted > self.capacity:
            self._evicted = 0
            self._due = {}
            for kept, value in self._values.items():
                self._due.setdefault(int.from_bytes(value[-_SECOND:]), []).append(kept)
            self._seconds = sorted(self._due)

    def sweep(self, now: float) -> None:
        swept = 0
        while self._seconds and self._seconds[0] <= now and swept < SWEPT_AT_ONCE:
            keys = self._due.pop(heapq.heappop(self._seconds))
            swept += len(keys)
            for key in keys:
                value = self._values.get(key)
                if value is not None and int.from_bytes(value[-_SECOND:]) <= now:
                    del self._values[key]
                    self._spare.pop(key, None)

    def size(self) -> int:
        return len(self._values)

    def close(self) -> None:
        pass
