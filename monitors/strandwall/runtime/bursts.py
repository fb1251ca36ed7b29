"""The short way for requests in datagrams: those that arrive together take one step of the store.

Nearly every request is a whole run, passes its frame, and has keys that nobody has had. Such a request
waits in a queue, and nothing changes until the queue is recorded. Any other takes the ordinary way, after
the queue; and so does the whole queue if one of its keys is known. The only verdict here is "pass".
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import partial

from ..codec import Unit
from .channels import Reader
from .engine import Engine
from .entries import digest, write_first
from .exchanges import Exchange, Recent
from .lanes import Keys
from .stores import Read, Write

Ordinary = Callable[[Reader, bool, Unit, bytes, Hashable, float], None]
_Queued = tuple[Exchange, Keys, bytes, Reader, Unit, bytes, Recent, Hashable, Ordinary]
"""A request: its exchange, keys and origin; who read it, its unit and bytes; its place among recent ones."""


class Burst:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.queue: dict[Hashable, _Queued] = {}
        """No two have one link and one id, so none is another's retransmission or second try."""

    def offer(
        self, reader: Reader, unit: Unit, data: bytes, key: int, ordinary: Ordinary, now: float
    ) -> bool:
        """Whether a client's datagram was queued. `key` is its own among recent ones."""
        engine, judge, codec = self._engine, reader.judge, reader.codec
        if unit.request is None or unit.reply is not None or engine.store.remote or not codec.retransmission:
            return False
        slot, recent = (reader, unit.request), engine.recent[type(codec)]
        if slot in self.queue or key in recent.new or key in recent.old:
            return False
        keys: Keys = ()
        try:
            for message in unit.messages:
                keys += judge.lanes[message.narration][message.step](message.term)
        except Exception:  # The ordinary way meets it again, and knows what it means.
            return False
        if not keys:
            return False
        exchange = judge.open(unit.request, now, unit.attempt)
        self.queue[slot] = (exchange, keys, judge.origin(), reader, unit, data, recent, key, ordinary)
        return True

    def flush(self) -> None:
        engine, queued, self.queue = self._engine, self.queue.values(), {}
        if not queued:
            return
        now = next(iter(queued))[0].time
        for codec, recent in engine.recent.items():
            engine.lose_patience(recent, now - (codec.patience or 0), now)
        try:
            recorded = engine.store.transact(partial(_record, queued), now)
        except Exception:  # The ordinary way meets the fault again, and reports it.
            recorded = False
        most = engine.settings.limits.retransmissions
        for exchange, _, _, reader, unit, data, recent, key, ordinary in queued:
            if not recorded:
                ordinary(reader, True, unit, data, key, exchange.time)
                continue
            if len(recent.new) * 2 >= most:
                recent.age(now)
            recent.new[key], exchange.settled = exchange, True
            reader.judge.await_reply(unit.request, exchange)
            if reader.codec.patience is not None:
                recent.waiting.append(exchange)
            reader.port.send(False, data)


def _record(queued: Iterable[_Queued], key: bytes, read: Read) -> tuple[bool, Mapping[bytes, Write]]:
    writes: dict[bytes, Write] = {}
    for exchange, keys, origin, _, _, _, _, _, _ in queued:
        places: tuple[bytes, ...] = ()
        for part, value in keys:
            place = digest(key, part.salts[0], value)
            if place in writes or read(place) is not None:
                return False, {}
            writes[place] = write_first(part.tag, exchange.time + part.watch.window, exchange.number, origin)
            places += (place,)
        exchange.places = places
    return True, writes
