"""The store of a fleet.

A step is optimistic. It decides as if its keys were absent, which for honest traffic they are, and sends
what it read with what it would write. Redis makes the writes only if the reads hold; if not, it returns
the true values, and the step decides again. Steps go in the order in which they came. Those that come
while a batch is away go together in the next, so the cost of a round trip is shared under load.
"""

from __future__ import annotations

import asyncio
import itertools
import logging
import math
import os
import time
from asyncio import Future
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import msgpack

from ...narration.source import InputError
from . import Decide, StoreFailed, StoreFull, T
from .redis_address import read_address
from .redis_session import Hung, Misconfigured, Refused, Session

logger = logging.getLogger("strandwall")

FORMAT = b"1:"
"""What the stored digest key begins with."""
LARGEST_BATCH = 256
MOST_WAITING = 20_000
IN_TIME = 0.9
"""Redis refuses a batch after this share of its time, which leaves the rest for the answer."""


class _Step(NamedTuple):
    decide: Decide[Any]
    now: float
    deadline: float
    future: Future[Any]


class _Batch:
    """Steps in the form that the script takes. Each decides as if those before it had succeeded."""

    def __init__(self, prefix: bytes, digest_key: bytes, known: dict[bytes, bytes]) -> None:
        self._prefix, self._digest_key = prefix, digest_key
        self._view = dict(known)
        self._indexes: dict[bytes, int] = {}
        self.keys = [prefix + b"key", prefix + b"all", prefix + b"spare"]
        self.encoded: list[Any] = []
        self.tried: list[tuple[_Step, Any, dict[bytes, bytes], dict[bytes, bytes]]] = []
        """Each step with its result, what it read and what it wrote. An absent value is empty."""

    def add(self, step: _Step) -> None:
        reads: dict[bytes, bytes] = {}
        view = self._view
        result, writes = step.decide(
            self._digest_key, lambda key: reads.setdefault(key, view.get(key, b"")) or None
        )
        written = {key: write[0] for key, write in writes.items()}
        view |= written
        self.tried.append((step, result, reads, written))
        self.encoded.append(
            (
                [(self._index(key), value) for key, value in reads.items()],
                [
                    (self._index(key), value, max(1, math.ceil((expires - step.now) * 1000)), spare)
                    for key, (value, expires, spare) in writes.items()
                ],
            )
        )

    def _index(self, key: bytes) -> int:
        if key not in self._indexes:
            self.keys.append(self._prefix + key.hex().encode())
            self._indexes[key] = len(self.keys)
        return self._indexes[key]


class RedisStore:
    remote = True

    def __init__(self, url: str, capacity: int) -> None:
        self._address = read_address(url)
        self._capacity = capacity
        self._prefix = f"{{{self._address.prefix}}}:".encode()
        self._session = Session(self._address)
        self._digest_key = os.urandom(32)
        """Offered with each batch, so a Redis that has lost the fleet's key gets it back."""
        self._size = 0
        self._clock: float | None = None
        """Redis's clock less ours, in seconds, or a little below that. None until it has answered."""
        self._steps: deque[_Step] = deque()
        self._worker: asyncio.Task[None] | None = None
        self._failure: StoreFailed | None = None
        self._closed = False
        # The caller may be within an event loop, and cannot wait for it.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(asyncio.run, self._greet()).result()

    async def _greet(self) -> None:
        """A Redis that is away may come back, but one that refuses us is a mistake to be told of at once."""
        try:
            await self._exchange([], {})
            if await self._session.evicts():
                logger.warning(
                    "strandwall: Redis at %s evicts keys, so a flood can make it forget. "
                    "Set its maxmemory-policy to noeviction.",
                    self._address.name,
                )
        except Misconfigured as error:
            raise InputError("monitor_store", f"{error}.") from None
        except StoreFailed as error:
            self._note(error)
        finally:
            await self._session.close()

    def transact(self, decide: Decide[T], now: float) -> Future[T]:
        future: Future[T] = asyncio.get_running_loop().create_future()
        if self._closed:
            future.set_exception(StoreFailed("the store was closed"))
        elif isinstance(self._failure, Hung):
            future.set_exception(StoreFailed(str(self._failure)))
        elif len(self._steps) >= MOST_WAITING:
            future.set_exception(StoreFailed(f"too many messages wait for Redis at {self._address.name}"))
        else:
            self._steps.append(_Step(decide, now, time.monotonic() + self._address.timeout, future))
        self._wake()
        return future

    def sweep(self, now: float) -> None:
        """Redis expires entries itself. An empty batch counts them, and finds out whether it is there."""
        self._wake()

    def size(self) -> int:
        return self._size

    def close(self) -> None:
        """Steps that are under way still get their answers."""
        idle = self._worker is not None and self._worker.done() and not self._closed
        self._closed = True
        if idle and self._worker is not None and self._worker.get_loop().is_running():
            self._worker = self._worker.get_loop().create_task(self._session.close())

    def _wake(self) -> None:
        if not self._closed and (self._worker is None or self._worker.done()):
            self._worker = asyncio.get_running_loop().create_task(self._work())

    async def _work(self) -> None:
        while True:
            steps = [self._steps.popleft() for _ in range(min(len(self._steps), LARGEST_BATCH))]
            try:
                await self._settle(steps)
                if steps or not isinstance(self._failure, Refused):
                    self._note(None)
            except StoreFailed as error:
                self._note(error)
                if isinstance(error, Hung):
                    steps += self._steps
                    self._steps.clear()
                for step in steps:
                    _fail(step, StoreFailed(str(error)))
            if not self._steps:
                break
        if self._closed:
            await self._session.close()

    async def _settle(self, steps: list[_Step]) -> None:
        known: dict[bytes, bytes] = {}
        for attempt in itertools.count():
            now = time.monotonic()
            for step in steps:
                if step.deadline <= now:
                    _fail(step, StoreFailed(f"Redis at {self._address.name} is too slow"))
            steps = [step for step in steps if not step.future.done()]
            if attempt and not steps:
                return
            await self._exchange(steps, known)

    async def _exchange(self, steps: list[_Step], known: dict[bytes, bytes]) -> None:
        """One round trip. It settles some steps, and adds to what is `known` for the others."""
        batch = _Batch(self._prefix, self._digest_key, known)
        for step in steps:
            try:
                batch.add(step)
            except Exception as error:
                _fail(step, error)
        timeout, sent = self._address.timeout, time.monotonic()
        # A paused Redis runs what it was sent when it wakes. By then that message has been refused, and
        # to record it would turn the client's next try into a replay.
        deadline = 0 if self._clock is None else int((sent + self._clock + IN_TIME * timeout) * 1000)
        packed = msgpack.packb(batch.encoded, use_bin_type=False)
        arguments = (FORMAT + self._digest_key, self._capacity, deadline, packed)
        clock, self._size, fresh, agreed, outcomes = await self._session.run(batch.keys, arguments, timeout)
        if not agreed.startswith(FORMAT) or len(agreed) != len(FORMAT) + len(self._digest_key):
            raise Misconfigured(
                f"Redis at {self._address.name} holds a store in a newer format, or something else, under "
                f"the prefix {self._address.prefix}. Upgrade Strandwall, or add ?prefix=NAME"
            )
        if self._clock is not None and (fresh or agreed != arguments[0]):
            logger.warning(
                "strandwall: Redis at %s has lost its contents. Earlier runs are forgotten.",
                self._address.name,
            )
        self._digest_key, self._clock = agreed[len(FORMAT) :], clock / 1000 - time.monotonic()
        for (step, result, reads, written), outcome in zip(batch.tried, outcomes, strict=False):
            if outcome == b"done":
                known |= written
                if not step.future.done():
                    step.future.set_result(result)
            elif outcome == b"full":
                _fail(step, StoreFull())
            else:
                known.update(zip(reads, outcome, strict=True))

    def _note(self, failure: StoreFailed | None) -> None:
        if failure and not self._failure:
            logger.warning("strandwall: %s. Until it is back, monitor_on_error decides.", failure)
        elif self._failure and not failure:
            logger.warning("strandwall: Redis at %s is back.", self._address.name)
        self._failure = failure


def _fail(step: _Step, error: Exception) -> None:
    if not step.future.done():
        step.future.set_exception(error)
