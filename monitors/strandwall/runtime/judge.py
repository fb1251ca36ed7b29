"""One link's messages, through frames and rules to a verdict.

A unit is judged whole, in one step of the store. If it is dropped, nothing changes.
"""

from __future__ import annotations

from asyncio import Future
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..codec import Address, Failure, Link, Message, Transport, Unit
from . import events
from .closures import Values
from .deployment import Deployed
from .engine import Engine, Load, Run
from .entries import pack
from .exchanges import Exchange
from .lanes import Lanes, lanes_of
from .matching import Claim, Outcome, decide
from .programs import Program, StepProgram
from .stores import StoreFailed, StoreFull

MOST_PENDING = 4096
"""Requests on one link whose replies are still awaited."""
LONG = 1024
"""The limit on open runs bounds the memory of messages up to this size."""
MOST_PACKETS = 8
"""Packet numbers kept in an entry."""

Culprits = Sequence[Message]
"""Why a unit is dropped. With none, it passes."""
_Advance = tuple[Run, Values, int, dict[Hashable, Run], Hashable, bool]
"""A run that took a step: its values before, the step, its table and key there, and whether it is over."""


@dataclass(slots=True)
class Unreadable(Message):
    """A part of a unit that is malformed. Its term is the reason, and its narration the monitor."""


@dataclass(frozen=True, slots=True)
class Ends:
    transport: Transport
    client: Address
    server: Address
    port: int | None
    """The listener's, which picks the monitors. In a capture it is the server's."""


class Judge:
    def __init__(self, engine: Engine, ends: Ends, monitors: Sequence[Deployed]) -> None:
        self.engine, self.ends = engine, ends
        self.names = list(dict.fromkeys(monitor.name for monitor in monitors))
        self.dropped: events.Event | None = None
        """The event of the latest refusal."""
        self.pending: dict[Hashable, Exchange] = {}
        self._flow = (ends.client[0][:64], ends.client[1], ends.server[0][:128], ends.server[1])
        self._origin: bytes = pack(self._flow)
        # A run of datagrams outlives its flow, but a run on a connection ends with it.
        self._scope: Hashable = (
            (ends.client, ends.server) if ends.transport == "udp" else next(engine.numbers)
        )
        self._adopt(monitors)

    def _adopt(self, monitors: Sequence[Deployed]) -> None:
        ends = self.ends
        self.deployment = self.engine.deployment
        everything: tuple[Program, ...] = ()
        for monitor in monitors:
            everything += tuple(monitor.programs(ends.port, ends.client[0]))
        memo = self.engine.memo
        if everything not in memo:
            table: dict[str | None, list[Program]] = {None: list(everything)}
            for program in everything:
                table.setdefault(program.narration, []).append(program)
            memo[everything] = table, frozenset(program.narration for program in everything), lanes_of(table)
        self._programs: dict[str | None, list[Program]] = memo[everything][0]
        self.lanes: Lanes = memo[everything][2]
        self.link = Link(ends.transport, ends.client, ends.server, memo[everything][1])

    def refresh(self) -> Link:
        """Take up monitors that were reloaded while the link was open."""
        current = self.engine.deployment.at(self.ends.port, self.ends.transport)
        self._adopt([monitor for monitor in current if monitor.name in self.names])
        return self.link

    def origin(self) -> bytes:
        """Where the unit in hand came from, as an entry has it."""
        packets = self.engine.packets
        return pack((*self._flow, *packets[-MOST_PACKETS:])) if packets else self._origin

    def anomaly(self, cause: events.Cause, detail: str, now: float, monitor: str = "", **more: Any) -> bool:
        """Report it, and say whether to drop."""
        drop = self.engine.settings.on_error == "drop"
        name = monitor or "+".join(self.names)
        event = events.anomaly(cause, detail, self.link, name, drop, now, self.engine.packets, **more)
        self.dropped = event if drop else self.dropped
        self.engine.report(event)
        return drop

    def open(self, request: Hashable, now: float, attempt: Hashable = None) -> Exchange:
        """Begin the exchange of a request. Nothing changes until it has passed."""
        earlier = self.pending.get(request)
        if earlier is not None and not earlier.answered and earlier.admits(attempt):
            return Exchange(earlier.number, now, attempt)
        return Exchange(next(self.engine.numbers), now, attempt)

    def await_reply(self, request: Hashable, exchange: Exchange) -> None:
        pending = self.pending
        earlier = pending.get(request)
        if earlier is not None and earlier is not exchange:
            if earlier.number == exchange.number and not exchange.tries:
                exchange.join(earlier)
            if earlier.answered:
                earlier.runs = None
        pending[request] = exchange
        if len(pending) > MOST_PENDING:
            self.pending = dict(list(pending.items())[MOST_PENDING // 2 :])

    def close(self, unit: Unit, now: float, reply: bytes | None = None) -> None:
        """A reply has passed. Any `reply` is kept for retransmissions. One acceptance outweighs all else."""
        exchange = self.pending.get(unit.reply)
        if exchange is None:
            return
        for each in exchange.tries or (exchange,):
            if each.lapsed if unit.accepted else not each.answered:
                self.engine.set_lapsed(each, not unit.accepted, now)
            each.answered, each.reply = True, reply
        # Otherwise a later reply still matters: it may accept, or replace the one that is kept.
        if unit.accepted and reply is None:
            exchange.runs = None
            del self.pending[unit.reply]

    def verdict(
        self, messages: Sequence[Message], from_client: bool, exchange: Exchange | None, now: float
    ) -> Culprits | Future[Culprits]:
        """`exchange` is the one that the unit opens or answers. The future never fails."""
        engine = self.engine
        claims: list[Claim] = []
        advances: list[_Advance] = []
        faulty: list[Message] = []
        try:
            for message in messages:
                if type(message) is Unreadable:
                    if self.anomaly("malformed", str(message.term), now, message.narration or ""):
                        faulty.append(message)
                    continue
                for program in self._programs.get(message.narration, ()):
                    if not self._step(program, message, from_client, exchange, now, claims, advances):
                        faulty.append(message)
            if faulty or not claims:
                return self._settle(faulty, advances)
            origin = self.origin()
            heard = self.ends.transport == "tcp" or self.ends.server in engine.heard
            outcome = engine.store.transact(partial(decide, claims, origin, heard, engine.settings, now), now)
        except Exception as error:
            return self._settle(self._fault(error, messages, now), advances)
        if type(outcome) is tuple:
            return self._conclude(outcome, advances, exchange, now)
        assert isinstance(outcome, Future)
        result: Future[Culprits] = outcome.get_loop().create_future()

        def finish(done: Future[Outcome]) -> None:
            error = StoreFailed("the store was closed") if done.cancelled() else done.exception()
            if error is None:
                culprits = self._conclude(done.result(), advances, exchange, now)
            else:
                culprits = self._settle(self._fault(error, messages, now), advances)
            if not result.cancelled():
                result.set_result(culprits)

        outcome.add_done_callback(finish)
        return result

    def _step(
        self,
        program: Program,
        message: Message,
        from_client: bool,
        exchange: Exchange | None,
        now: float,
        claims: list[Claim],
        advances: list[_Advance],
    ) -> bool:
        """Run one frame one step, and collect the parts of rules that this reaches. False means drop."""
        step = program.steps.get(message.step)
        if step is None:
            known = 0 < message.step <= program.length
            return known or not self.anomaly("order", "the narration has no such step", now, program.monitor)
        if step.from_client != from_client:
            return not self._misstep("order", "it comes from the wrong side", program, step, message, now)
        values: Values = {step.position: message.term}
        muted: tuple[str, ...] = ()
        if exchange is not None and step.bit == program.whole:
            number, seen = exchange.number, step.bit
        else:
            run, table, key = self._run(program, message, exchange, now)
            if run.seen & step.bit or step.after & ~run.seen:
                return not self._misstep("order", "it is out of order", program, step, message, now)
            finished = run.seen | step.bit == program.whole
            if not (run.seen or finished) and len(self.engine.runs) >= self.engine.settings.limits.runs:
                return not self._misstep("limit", "too many runs are open", program, step, message, now)
            if not finished and (size := len(pack(message.term))) > LONG:
                if self.engine.kept + size > self.engine.settings.limits.held:
                    return not self._misstep(
                        "limit", "open runs hold too many bytes", program, step, message, now
                    )
                run.loads += (Load(self.engine, size),)
            values = run.values | values
            number, seen, muted = run.number, run.seen | step.bit, run.muted
            # A reply leaves its request's run as it was, so that a second reply meets the same tests.
            if not (finished and exchange is not None and exchange.settled):
                table[key] = run
                advances.append((run, run.values, step.bit, table, key, finished))
                run.seen, run.values = seen, values
        for needs, holds, role, words in step.checks:
            if not needs & ~seen and not holds(values):
                if self.anomaly(
                    "frame", f"it fails the test {words}", now, program.monitor, role=role, step=message.step
                ):
                    return False
                break
        for needs, position, share in step.shares:
            if not needs & ~seen:
                try:
                    values[position] = share(values)
                except Failure:
                    if self._misstep(
                        "frame", "a shared term cannot be computed", program, step, message, now
                    ):
                        return False
        for part in step.parts:
            if part.needs & ~seen or (muted and part.watch.attack in muted):
                continue
            try:
                for holds, wanted in part.guards:
                    if holds(values) != wanted:
                        break
                else:
                    claims.append((part, number, [field(values) for field in part.fields], message))
            except (Failure, KeyError):
                continue  # A field that does not exist equals nothing.
        return True

    def _run(
        self, program: Program, message: Message, exchange: Exchange | None, now: float
    ) -> tuple[Run, dict[Hashable, Run], Hashable]:
        key: Hashable
        if exchange is None:
            shared = program.spans_links and message.run is not None
            table: dict[Hashable, Run] = self.engine.runs
            key = (program.token, None if shared else self._scope, message.run)
        else:
            table = exchange.runs = exchange.runs or {}
            key = (program.token, message.run)
        return (
            table.get(key) or Run(exchange.number if exchange else next(self.engine.numbers), now),
            table,
            key,
        )

    def _misstep(
        self,
        cause: events.Cause,
        detail: str,
        program: Program,
        step: StepProgram,
        message: Message,
        now: float,
    ) -> bool:
        return self.anomaly(cause, detail, now, program.monitor, role=step.role, step=message.step)

    def _fault(self, error: BaseException, messages: Sequence[Message], now: float) -> Culprits:
        if isinstance(error, StoreFull):
            drop = self.anomaly("limit", "the store is full", now)
        elif isinstance(error, StoreFailed):
            drop = self.anomaly("store", str(error), now)
        else:
            drop = self.anomaly("bug", events.describe_bug(error), now)
        return messages if drop else ()

    def _conclude(
        self, outcome: Outcome, advances: list[_Advance], exchange: Exchange | None, now: float
    ) -> Culprits:
        hits, writes = outcome
        if exchange is not None and not exchange.settled:
            exchange.places = tuple(writes)
        if not hits:
            return self._settle((), advances) if advances else ()
        culprits = [hit.claim[3] for hit in hits if hit.action == "drop"]
        reported: set[tuple[str, str]] = set()
        for hit in sorted(hits, key=lambda hit: hit.action != "drop"):
            part, number = hit.claim[:2]
            # A unit that is dropped raises one alert for each monitor that drops it.
            subject = part.watch.monitor, "" if culprits else part.watch.attack
            if subject in reported or (culprits and hit.action != "drop"):
                continue
            event = events.alert(hit, self.link, hit.action == "drop", now, self.engine.packets)
            self.dropped = event if culprits and not reported else self.dropped
            reported.add(subject)
            self.engine.report(event)
            for run, *_ in advances:
                if run.number == number and not culprits:
                    run.muted += (part.watch.attack,)
        return self._settle(culprits, advances)

    @staticmethod
    def _settle(culprits: Culprits, advances: list[_Advance]) -> Culprits:
        """Keep the steps that the runs took or, if the unit is dropped, take them back."""
        for run, before, bit, table, key, finished in reversed(advances):
            if culprits:
                run.seen &= ~bit
                run.values = before
            if not run.seen if culprits else finished:
                table.pop(key, None)
        return culprits
