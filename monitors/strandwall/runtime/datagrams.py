"""A flow of datagrams: each is judged alone, and a refusal does not end the flow."""

from __future__ import annotations

from asyncio import Future
from collections.abc import Hashable

from ..codec import Codec, Malformed, Unit
from .bursts import Burst
from .channels import Port, Reader, candidates, report, strict, without
from .deployment import recognises
from .engine import Engine
from .exchanges import Exchange
from .judge import Culprits, Ends, Judge

MOST_SERVERS = 65_536


class Datagrams:
    def __init__(self, engine: Engine, ends: Ends, port: Port, burst: Burst | None = None) -> None:
        """Whoever gives a `burst` must flush it after each row of calls to `receive`."""
        self._engine, self._ends, self._port, self._burst = engine, ends, port, burst
        self._candidates = candidates(engine, ends)
        self._strict = strict(self._candidates)
        self._readers: dict[type[Codec], Reader] = {}
        self._only: Reader | None = None
        self._heard = False
        source = hash(repr(ends.client))
        self._sources = ~source, source
        """With a datagram's own hash, one of these says which it is. Python keys both in secret."""
        self.waiting: set[Future[Culprits]] = set()
        """The verdicts that the store still owes."""

    def receive(self, from_client: bool, data: bytes, now: float) -> None:
        reader, burst = self._only, self._burst
        try:
            reader = reader or self._recognise(data)
            unit = reader.decode(data, from_client) if reader else None
            if reader and unit is None:
                raise Malformed("a datagram is cut short")
        except Exception as error:
            return self._unread(reader, from_client, data, error, now)
        if reader is None or unit is None:
            return self._unread(reader, from_client, data, None, now)
        if burst is not None:
            if from_client and burst.offer(
                reader, unit, data, self._sources[1] ^ hash(data), self._judge, now
            ):
                return
            if burst.queue:
                burst.flush()
        codec, key = reader.codec, None
        if (asked := reader.judge.pending.get(unit.reply)) and asked.from_client == from_client:
            unit.reply = asked = None  # Nobody answers their own request.
        # A reply that its request can test is tested, even if the same bytes have passed before.
        if codec.retransmission and (
            unit.request is not None or (unit.messages and not (asked and asked.runs))
        ):
            recent = self._engine.recent[type(codec)]
            key = self._sources[from_client] ^ hash(data)
            earlier = recent.new.get(key) or recent.old.get(key)
            if earlier is not None and now - earlier.time <= codec.retransmission:
                return self._again(reader, from_client, unit, data, earlier)
        self._judge(reader, from_client, unit, data, key, now)

    def _unread(
        self, reader: Reader | None, from_client: bool, data: bytes, error: Exception | None, now: float
    ) -> None:
        """With no `error`, it is of no protocol that is monitored, and may pass."""
        if self._burst is not None:
            self._burst.flush()
        if error is not None:
            monitors = [monitor for candidate in self._candidates for monitor in candidate.monitors]
            if report(
                reader.judge if reader else Judge(self._engine, self._ends, monitors), self._port, error, now
            ):
                return
        self._port.send(not from_client, data)

    def _recognise(self, data: bytes) -> Reader | None:
        only = self._strict and len(self._candidates) == 1
        for candidate in self._candidates:
            if only or not recognises(candidate.codec) or candidate.codec.recognise(data, "udp"):
                if candidate.codec not in self._readers:
                    self._readers[candidate.codec] = Reader(self._engine, self._ends, candidate, self._port)
                self._only = self._readers[candidate.codec] if only else None
                return self._readers[candidate.codec]
        if self._strict:
            raise Malformed("this is none of the protocols that are monitored here")
        return None

    def _again(self, reader: Reader, from_client: bool, unit: Unit, data: bytes, earlier: Exchange) -> None:
        """A retransmission. While the first copy awaits its verdict, another is not needed."""
        if earlier.reply is not None:
            self._port.send(from_client, earlier.reply)
        elif earlier.settled:
            if unit.request is not None:
                reader.judge.await_reply(unit.request, earlier)
            self._port.send(not from_client, data)

    def _judge(
        self, reader: Reader, from_client: bool, unit: Unit, data: bytes, key: Hashable, now: float
    ) -> None:
        engine, judge, codec = self._engine, reader.judge, reader.codec
        recent = engine.recent[type(codec)]
        if unit.request is None:
            exchange = judge.pending.get(unit.reply)
            own = Exchange(0, now) if key is not None else None
        else:
            if recent.waiting and recent.waiting[0].time <= (before := now - (codec.patience or 0)):
                engine.lose_patience(recent, before, now)
            exchange = own = judge.open(unit.request, now, unit.attempt)
            exchange.from_client = from_client
        if key is not None and own:
            if len(recent.new) * 2 >= engine.settings.limits.retransmissions:
                recent.age(now)
            recent.new[key] = own
        verdict = judge.verdict(unit.messages, from_client, exchange, now) if unit.messages else ()
        if not isinstance(verdict, Future):
            return self._act(reader, from_client, unit, data, key, own, verdict, now)

        def resume(done: Future[Culprits]) -> None:
            self.waiting.discard(done)
            self._act(reader, from_client, unit, data, key, own, done.result(), now)

        self.waiting.add(verdict)
        verdict.add_done_callback(resume)

    def _act(
        self,
        reader: Reader,
        from_client: bool,
        unit: Unit,
        data: bytes,
        key: Hashable,
        own: Exchange | None,
        culprits: Culprits,
        now: float,
    ) -> None:
        codec = reader.codec
        if culprits:
            recent = self._engine.recent[type(codec)]
            recent.new.pop(key, None)
            recent.old.pop(key, None)
            refusal = reader.refusal(data, from_client, culprits, now)
            if refusal.reply:
                self._port.send(from_client, refusal.reply)
            if refusal.forward:
                self._judge(reader, from_client, without(unit, culprits), refusal.forward, None, now)
            return
        if own is not None:
            own.settled = True
            if unit.request is not None:
                reader.judge.await_reply(unit.request, own)
                if codec.patience is not None and own.places:
                    self._engine.recent[type(codec)].waiting.append(own)
        if unit.reply is not None:
            reader.judge.close(unit, now, data if codec.repeats_replies else None)
            if not (self._heard or from_client):
                self._hear()
        self._port.send(not from_client, data)

    def _hear(self) -> None:
        self._heard, heard = True, self._engine.heard
        if len(heard) < MOST_SERVERS:
            heard.add(self._ends.server)
