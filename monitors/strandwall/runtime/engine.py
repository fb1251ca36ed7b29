"""What all links share: the monitors in force, open runs, the store, and where events go."""

from __future__ import annotations

import functools
import itertools
import os
from asyncio import Future
from collections import Counter, OrderedDict, defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import Any

from ..codec import Address, Codec
from .closures import Values
from .deployment import Deployment
from .events import Event
from .exchanges import Exchange, Recent
from .matching import mark
from .settings import Settings
from .stores import Store, StoreFailed, StoreFull


class Run:
    __slots__ = ("loads", "muted", "number", "seen", "started", "values")

    def __init__(self, number: int, started: float) -> None:
        self.number = number
        """Ours, never the wire's: a peer cannot make two runs look like one."""
        self.started = started
        self.seen = 0
        self.values: Values = {}
        self.muted: tuple[str, ...] = ()
        """The attacks that it has been reported for and let through."""
        self.loads: tuple[Load, ...] = ()


class Load:
    """The bytes of a long message, which count for as long as its run exists, however that ends."""

    __slots__ = ("_engine", "_size")

    def __init__(self, engine: Engine, size: int) -> None:
        self._engine, self._size = engine, size
        engine.kept += size

    def __del__(self) -> None:
        self._engine.kept -= self._size


class Engine:
    def __init__(
        self, deployment: Deployment, settings: Settings, store: Store, sink: Callable[[Event], None]
    ) -> None:
        self.deployment = deployment
        self.settings = settings
        self.store = store
        self._sink = sink
        self.runs: OrderedDict[Hashable, Run] = OrderedDict()
        self.recent: dict[type[Codec], Recent] = defaultdict(Recent)
        self.heard: set[Address] = set()
        """The servers of datagrams that have answered a request."""
        self.held = 0
        self.kept = 0
        """Bytes of long messages in open runs. Apart from `held`, so that they crowd out no short message."""
        self.numbers = itertools.count(int.from_bytes(os.urandom(8)) >> 1)
        self.messages: dict[str, int] = defaultdict(int)
        """How many each monitor has read."""
        self.counts: Counter[tuple[str, str, str, str]] = Counter()
        """Events by type, monitor, attack or cause, and action."""
        self._memo: tuple[Deployment, dict[Hashable, Any]] = (deployment, {})
        self.packets: Sequence[int] = ()
        """Set by whoever replays a capture: the packets that carry what is being judged."""

    @property
    def memo(self) -> dict[Hashable, Any]:
        """What is the same for many links, and is worked out once for each deployment."""
        if self._memo[0] is not self.deployment:
            self._memo = (self.deployment, {})
        return self._memo[1]

    def report(self, event: Event) -> None:
        body = event[event["event_type"]]
        what = body.get("event") or body["signature"].rpartition("/")[2]
        self.counts[event["event_type"], event["app_proto"], what, body["action"]] += 1
        self._sink(event)

    def tick(self, now: float) -> None:
        """Let time pass. Call it about once a second."""
        oldest = now - self.settings.limits.handshake
        while self.runs and next(iter(self.runs.values())).started < oldest:
            self.runs.popitem(last=False)
        for codec, recent in self.recent.items():
            self.lose_patience(recent, now - (codec.patience or 0), now)
            if now - recent.since > codec.retransmission:
                recent.age(now)
        self.store.sweep(now)

    def lose_patience(self, recent: Recent, before: float, now: float) -> None:
        waiting = recent.waiting
        while waiting and waiting[0].time <= before:
            exchange = waiting.popleft()
            if not exchange.answered:
                self.set_lapsed(exchange, True, now)

    def set_lapsed(self, exchange: Exchange, lapsed: bool, now: float) -> None:
        """If the store is away, the entries stay as they are; the next verdict reports the fault."""
        if exchange.lapsed != lapsed and exchange.places:
            exchange.lapsed = lapsed
            marking = functools.partial(mark, exchange.number, exchange.places, lapsed, now)
            try:
                done = self.store.transact(marking, now)
            except (StoreFailed, StoreFull):
                return
            if isinstance(done, Future):
                done.add_done_callback(lambda future: future.cancelled() or future.exception())
