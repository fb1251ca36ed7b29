"""Recorded traffic, whatever file it came from, and what can listen to it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from ..codec import Address, Headers
from ..runtime.judge import Ends

_PRIVILEGED, _EPHEMERAL = 1024, 32_768


class Request(NamedTuple):
    """An HTTP request that was recorded parsed, and its response."""

    time: float
    ends: Ends
    method: bytes
    target: bytes
    headers: Headers
    authority: bytes
    body: bytes
    secure: bool
    status: int | None
    response_headers: Headers


class Conversation(Protocol):
    """A connection, in order and with each byte once, or a flow of datagrams.

    `forward` is the way from the client of the `Ends` that it was opened with. `packets` are numbers.
    """

    def begins(self, forward: bool, data: bytes) -> bool:
        """Whether reading can start here, though what came before is unknown."""

    def data(self, forward: bool, data: bytes, now: float, packets: Sequence[int]) -> None: ...

    def gap(self) -> None:
        """Bytes are missing here."""

    def dispute(self, detail: str, now: float, packets: Sequence[int]) -> None:
        """The capture gives two versions of some bytes."""

    def end(self, forward: bool, now: float) -> None: ...

    def close(self) -> None: ...


class Audience(Protocol):
    def open(self, ends: Ends, whole: bool) -> Conversation:
        """Unless the conversation is `whole` from its start, which end is the client is a guess."""

    def request(self, request: Request, number: int) -> None: ...

    def tick(self, now: float) -> None:
        """About a second has passed, or more."""

    def finish(self) -> None: ...


def reverse(ends: Ends) -> Ends:
    return Ends(ends.transport, ends.server, ends.client, ends.client[1])


def looks_like_reply(sender: Address, receiver: Address) -> bool:
    """Going by the ports alone."""
    return sender[1] < _PRIVILEGED <= receiver[1] or sender[1] < _EPHEMERAL <= receiver[1]
