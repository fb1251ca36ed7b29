"""Credentials in HTTP requests, whichever version of HTTP carried them."""

from __future__ import annotations

from asyncio import Future
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import cast

from ..codec import Headers, HttpCodec, Malformed, Message, Unit
from .deployment import Deployed
from .engine import Engine
from .events import Event, describe_bug
from .judge import Culprits, Ends, Judge, Unreadable

WITHHELD = "strandwall-withheld"
"""In a flow's metadata: the headers that were taken out, so that a dump still shows the attack."""


def http_monitors(monitors: Sequence[Deployed]) -> list[Deployed]:
    return [monitor for monitor in monitors if issubclass(monitor.codec, HttpCodec)]


class Credentials:
    """Reads requests for several monitors. Each message's `run` starts with the name of its header."""

    def __init__(self, engine: Engine, monitors: Sequence[Deployed]) -> None:
        self._engine = engine
        self._readers = [
            (monitor, codec, name)
            for monitor in monitors
            for codec in [cast(type[HttpCodec], monitor.codec)]
            for name in codec.headers
        ]
        self._names = {name for *_, name in self._readers}

    def read(
        self, method: bytes, target: bytes, headers: Headers
    ) -> tuple[list[Message], list[type[HttpCodec]]]:
        """The messages, and the codecs that found them."""
        values: dict[bytes, list[bytes]] = {}
        for name, value in headers:
            if (name := name.lower()) in self._names:
                values.setdefault(name, []).append(value)
        messages: list[Message] = []
        codecs = []
        for monitor, codec, name in self._readers if values else ():
            if name not in values:
                continue
            try:
                found = codec.decode(method, target, values[name])
            except Exception as error:
                reason = (
                    str(error) if isinstance(error, Malformed) else f"the codec failed: {describe_bug(error)}"
                )
                found = [Unreadable(0, reason, monitor.name)]
            for message in found:
                message.run = (name, message.run)
                if message.narration is None:
                    message.narration = monitor.variants[0][2][0].narration
            if found:
                self._engine.messages[monitor.name] += 1
                messages += found
                codecs.append(codec)
        return messages, codecs


def withheld(culprits: Culprits) -> set[bytes]:
    """The lower-case names of the headers that carried `culprits`."""
    return {cast(tuple[bytes], message.run)[0] for message in culprits}


def accepted(codecs: Sequence[type[HttpCodec]], status: int, headers: Headers) -> bool:
    return any(codec.accepted(status, headers) for codec in codecs)


class HttpLink:
    """A connection whose requests something else parses."""

    def __init__(self, engine: Engine, ends: Ends) -> None:
        self.engine, self.ends, self.deployment = engine, ends, engine.deployment
        self.monitors = http_monitors(engine.deployment.at(ends.port, "tcp"))
        self.credentials = Credentials(engine, self.monitors)

    @cached_property
    def judge(self) -> Judge:
        return Judge(self.engine, self.ends, self.monitors)


class HttpRequest:
    """One request on such a connection, and its response."""

    def __init__(self, link: HttpLink) -> None:
        self._link = link
        self._codecs: Sequence[type[HttpCodec]] = ()
        self.awaits_response = False
        self.withheld: set[bytes] = set()
        """The lower-case names of the headers to take out before the request goes on."""
        self.dropped: Event | None = None
        """Why."""

    def request(
        self, method: bytes, target: bytes, headers: Headers, now: float
    ) -> Iterator[Future[Culprits]]:
        """Fills in `withheld`. Wait for each future that it yields before going on."""
        messages, self._codecs = self._link.credentials.read(method, target, headers)
        while messages:
            judge = self._link.judge
            exchange = judge.open(id(self), now)
            culprits = judge.verdict(messages, True, exchange, now)
            if isinstance(culprits, Future):
                yield culprits
                culprits = culprits.result()
            if not culprits:
                judge.await_reply(id(self), exchange)
                self.awaits_response = True
                return
            # The other headers go on, so they must be recorded.
            self.dropped = judge.dropped
            self.withheld |= withheld(culprits)
            messages = [message for message in messages if withheld([message]).isdisjoint(self.withheld)]

    def response(self, status: int | None, headers: Headers, now: float) -> None:
        """With no `status`, none will come."""
        if self.awaits_response:
            judge = self._link.judge
            if status is not None:
                judge.close(Unit(0, reply=id(self), accepted=accepted(self._codecs, status, headers)), now)
            judge.pending.pop(id(self), None)
