"""A TCP connection: hold, judge, then forward or drop.

No byte of a monitored message moves on before its verdict. There is one exception, under `auto`:
first bytes that no codec can place yet are let go, since their sender may be waiting for an answer:
after a pause if they are how a protocol usually starts, and otherwise at once. They are kept as well,
and the rest of their message is held as usual.
"""

from __future__ import annotations

from asyncio import Future

from ..codec import Codec, Malformed, Unit
from .channels import Candidate, Port, Reader, TooLong, candidates, report, strict, without
from .deployment import recognises
from .engine import Engine
from .exchanges import Exchange
from .judge import Culprits, Ends, Judge

PAUSE = 0.25
"""Seconds of silence after which unrecognised first bytes are let go."""


class _Side:
    __slots__ = ("ended", "from_client", "held", "over", "released", "skip", "spoke")

    def __init__(self, from_client: bool) -> None:
        self.from_client = from_client
        self.held = b""
        self.released = 0
        """How many of the held bytes have gone on already."""
        self.skip = 0
        self.spoke = False
        """It sent something before a codec was chosen."""
        self.ended = self.over = False


class Stream:
    def __init__(self, engine: Engine, ends: Ends, port: Port) -> None:
        self._engine, self._ends, self._port = engine, ends, port
        self._all = self._candidates = candidates(engine, ends)
        self._strict = strict(self._all)
        self._reader: Reader | None = None
        self._sides = (_Side(False), _Side(True))
        self._counted = 0
        self.transparent = not self._all
        """Nothing is held, and all that follows passes unread."""
        self.closed = False
        self.waiting: Future[Culprits] | None = None
        """The verdict that the store still owes."""
        self.deadline: float | None = None
        """When to call `wake`."""

    def receive(self, from_client: bool, data: bytes, now: float) -> None:
        if self.transparent:
            self._port.send(not from_client, data)
        elif not self.closed:
            self._sides[from_client].held += data
            self._work(now)

    def end(self, from_client: bool, now: float) -> None:
        """That side has sent its last byte."""
        self._sides[from_client].ended = True
        self._work(now)

    def wake(self, now: float) -> None:
        if self.deadline is None or now < self.deadline or self.waiting:
            return
        self.deadline = None
        if self._reader is None and not self._strict:
            for side in self._sides:
                self._release(side)
        else:
            self._fail(
                TooLong(f"a handshake took more than {self._engine.settings.limits.handshake:g} s"), now
            )
            self._work(now)

    def held(self, from_client: bool) -> int:
        """How many bytes of that side are not yet judged."""
        return len(self._sides[from_client].held)

    def abandon(self) -> None:
        """The connection is gone."""
        self.closed, self.transparent, self.deadline = True, False, None
        for side in self._sides:
            side.held = b""
        self._count()

    def _work(self, now: float) -> None:
        try:
            if self._reader is None and not self.transparent and not self.closed:
                self._recognise(now)
            for side in self._sides:
                while self._reader and side.held and not self.waiting and self._take(self._reader, side, now):
                    pass
            if not self.waiting and any(side.ended and side.held for side in self._sides):
                self._cut_short(now)
            if self._count() and self._engine.held > self._engine.settings.limits.held:
                raise TooLong("too many bytes are held")
        except Exception as error:
            self._fail(error, now)
        for side in self._sides:
            if side.ended and not (side.over or side.held or self.waiting or self.closed):
                side.over = True
                self._port.end(not side.from_client)
        if self._reader and self._reader.codec.idles and not self._counted:
            self.deadline = None
        elif self.deadline is None and (self._reader or (self._strict and self._counted)):
            self.deadline = now + self._engine.settings.limits.handshake

    def _count(self) -> int:
        held = len(self._sides[0].held) + len(self._sides[1].held)
        self._engine.held += held - self._counted
        self._counted = held
        return held

    def _cut_short(self, now: float) -> None:
        if self._reader is None and not self._strict:
            self._open_up()
        else:
            raise Malformed("the connection ended within a message")

    # Choosing a codec

    def _recognise(self, now: float) -> None:
        server, client = self._sides
        if self._strict and len(self._all) == 1:
            return self._choose(self._all[0])
        remaining: list[Candidate] = []
        for candidate in self._candidates:
            codec = candidate.codec
            first, other = (server, client) if codec.server_first else (client, server)
            if not recognises(codec):
                answer = None if remaining and (client.held or not server.held) else True
            elif codec.server_first and (client.held or client.spoke):
                answer = False
            else:
                answer = codec.recognise(first.held, "tcp") if first.held else None
            if answer and (first.spoke or (other.spoke and not codec.either_first)):
                self._choose(candidate)
                raise Malformed("a peer spoke out of turn")
            if answer:
                return self._choose(candidate)
            if answer is None and len(first.held) <= codec.max_size:
                remaining.append(candidate)
        self._candidates = remaining
        for side in self._sides:
            awaited = [each.codec for each in remaining if each.codec.server_first != side.from_client]
            if side.held and not awaited:
                if self._strict:
                    raise Malformed("this is none of the protocols that are monitored here")
                self._release(side)
                side.held, side.released, side.spoke = b"", 0, True
            elif side.held and not self._strict:
                if not side.released and any(_starts_as_usual(side.held, codec) for codec in awaited):
                    self.deadline = now + PAUSE
                else:
                    self._release(side)
        if not remaining and not self._strict:
            self._open_up()

    def _choose(self, candidate: Candidate) -> None:
        self.deadline = None
        self._all = [candidate]
        self._reader = Reader(self._engine, self._ends, candidate, self._port)

    def _release(self, side: _Side) -> None:
        if len(side.held) > side.released:
            self._port.send(not side.from_client, side.held[side.released :])
            side.released = len(side.held)

    def _open_up(self) -> None:
        for side in self._sides:
            self._release(side)
            side.held, side.released = b"", 0
        self._reader, self.transparent, self.deadline = None, True, None
        self._count()

    def _fail(self, error: Exception, now: float) -> None:
        monitors = [monitor for candidate in self._all for monitor in candidate.monitors]
        judge = self._reader.judge if self._reader else Judge(self._engine, self._ends, monitors)
        if report(judge, self._port, error, now):
            self._refuse()
        else:
            self._open_up()

    def _refuse(self) -> None:
        self._reader = None
        self.abandon()
        self._port.close()

    # Units

    def _take(self, reader: Reader, side: _Side, now: float) -> bool:
        """Deal with what is at the front of `side`, if it is whole."""
        if side.skip:
            passed = side.held[: side.skip]
            side.skip -= len(passed)
            self._forward(side, len(passed), passed)
            return True
        unit = reader.decode(side.held, side.from_client)
        if unit is None:
            return False
        if not 0 < unit.size <= len(side.held):
            raise ValueError("a unit's size is not within its data")
        if reader.codec.idles:
            self.deadline = None
        self._judge(reader, side, unit, side.held[: unit.size], now)
        return True

    def _judge(self, reader: Reader, side: _Side, unit: Unit, data: bytes, now: float) -> None:
        judge = reader.judge
        if unit.request is None:
            exchange = judge.pending.get(unit.reply)
        else:
            exchange = judge.open(unit.request, now, unit.attempt)
        verdict = judge.verdict(unit.messages, side.from_client, exchange, now) if unit.messages else ()
        if not isinstance(verdict, Future):
            return self._act(reader, side, unit, data, exchange, verdict, now)

        def resume(done: Future[Culprits]) -> None:
            self.waiting = None
            if self._reader is reader and not self.closed:
                self._act(reader, side, unit, data, exchange, done.result(), now)
            self._work(now)

        self.waiting = verdict
        verdict.add_done_callback(resume)

    def _act(
        self,
        reader: Reader,
        side: _Side,
        unit: Unit,
        data: bytes,
        exchange: Exchange | None,
        culprits: Culprits,
        now: float,
    ) -> None:
        if culprits:
            refusal = reader.refusal(data, side.from_client, culprits, now)
            if refusal.reply:
                self._port.send(side.from_client, refusal.reply)
            if not refusal.forward.startswith(side.held[: side.released]) or (
                unit.skip and not refusal.forward
            ):
                self._refuse()
            elif refusal.close:
                self._forward(side, unit.size, refusal.forward)
                self._refuse()
            elif refusal.forward:
                self._judge(reader, side, without(unit, culprits), refusal.forward, now)
            else:
                self._forward(side, unit.size, b"")
            return
        if unit.request is not None and exchange is not None:
            exchange.settled = True
            reader.judge.await_reply(unit.request, exchange)
        elif unit.reply is not None:
            reader.judge.close(unit, now)
        self._forward(side, unit.size, data)
        side.skip = unit.skip
        if unit.last:
            self._open_up()

    def _forward(self, side: _Side, size: int, data: bytes) -> None:
        """Send `data` in place of the first `size` bytes that are held."""
        gone = min(side.released, size)
        if len(data) > gone:
            self._port.send(not side.from_client, data[gone:])
        side.held, side.released = side.held[size:], side.released - gone


def _starts_as_usual(data: bytes, codec: type[Codec]) -> bool:
    return any(start.startswith(data[: len(start)]) for start in codec.usual_starts)
