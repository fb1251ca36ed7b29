"""What streams and datagrams have in common: choosing a codec, and where bytes go."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

from ..codec import Codec, Link, Malformed, Message, Refusal, Unit
from .deployment import Deployed, recognises
from .engine import Engine
from .events import Event, describe_bug
from .http2 import Http
from .http_messages import Credentials, http_monitors
from .judge import Ends, Judge


class Port(Protocol):
    """The outside of a channel."""

    def send(self, to_client: bool, data: bytes) -> None: ...

    def end(self, to_client: bool) -> None:
        """No more bytes will go this way."""

    def close(self) -> None:
        """Refuse the connection."""

    def dropped(self, event: Event) -> None:
        """Something was refused, for this reason."""


class Candidate(NamedTuple):
    """A codec, and the monitors that it serves."""

    codec: type[Codec]
    monitors: Sequence[Deployed]

    @property
    def named(self) -> bool:
        return any(monitor.choice.named for monitor in self.monitors)


def candidates(engine: Engine, ends: Ends) -> list[Candidate]:
    """The list is shared between links."""
    memo, key = engine.memo, (ends.transport, ends.port)
    found: list[Candidate] = memo[key] if key in memo else memo.setdefault(key, _candidates(engine, ends))
    return found


def _candidates(engine: Engine, ends: Ends) -> list[Candidate]:
    """Those that cannot recognise their traffic come last: they take what is left."""
    monitors = engine.deployment.at(ends.port, ends.transport)
    codecs = dict.fromkeys(monitor.codec for monitor in monitors)
    found = [Candidate(c, [m for m in monitors if m.codec is c]) for c in codecs if issubclass(c, Codec)]
    if carried := http_monitors(monitors):
        found.append(Candidate(Http, carried))
    return sorted(found, key=lambda candidate: (not recognises(candidate.codec), not candidate.named))


def strict(found: Sequence[Candidate]) -> bool:
    """Whether traffic that no codec recognises is an anomaly."""
    return bool(found) and all(candidate.named for candidate in found)


class Reader:
    """A codec at work on one link. Its exceptions end here."""

    __slots__ = ("codec", "engine", "judge", "largest", "port")

    def __init__(self, engine: Engine, ends: Ends, candidate: Candidate, port: Port) -> None:
        self.engine, self.port = engine, port
        self.judge = Judge(engine, ends, candidate.monitors)
        self.codec = self._codec(candidate, self.judge.link)
        self.largest = min(candidate.codec.max_size, engine.settings.limits.message)

    def _codec(self, candidate: Candidate, link: Link) -> Codec:
        if candidate.codec is Http:
            return Http(link, Credentials(self.engine, candidate.monitors))
        return candidate.codec(link)

    def decode(self, data: bytes, from_client: bool) -> Unit | None:
        judge = self.judge
        if judge.deployment is not self.engine.deployment:
            self.codec.link = judge.refresh()
        unit = self.codec.decode(data, from_client)
        if (len(data) if unit is None else unit.size) > self.largest:
            raise TooLong(f"a message is longer than {self.largest} bytes")
        if unit is not None and not unit.filler:
            for name in judge.names:
                self.engine.messages[name] += 1
        return unit

    def refusal(self, data: bytes, from_client: bool, culprits: Sequence[Message], now: float) -> Refusal:
        if self.judge.dropped:
            self.port.dropped(self.judge.dropped)
        try:
            return self.codec.refuse(data, from_client, culprits)
        except Exception as error:
            self.judge.anomaly("bug", describe_bug(error), now)
            return Refusal()


class TooLong(Exception):
    """A limit is passed."""


def report(judge: Judge, port: Port, error: Exception, now: float) -> bool:
    """Report what a codec raised, and say whether to drop."""
    if isinstance(error, Malformed | TooLong):
        drop = judge.anomaly("limit" if isinstance(error, TooLong) else "malformed", str(error), now)
    else:
        drop = judge.anomaly("bug", describe_bug(error), now)
    if drop and judge.dropped:
        port.dropped(judge.dropped)
    return drop


def without(unit: Unit, culprits: Sequence[Message]) -> Unit:
    """What is left of `unit` in the bytes that a refusal forwards."""
    rest = [message for message in unit.messages if not any(message is culprit for culprit in culprits)]
    return replace(unit, messages=rest)
