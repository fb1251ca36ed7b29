"""Requests that wait for their replies, and datagrams that may be sent again. These live in one process."""

from __future__ import annotations

from collections import deque
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .engine import Run


class Exchange:
    """A request and its reply. All its runs have its number."""

    __slots__ = ("answered", "lapsed", "number", "places", "reply", "runs", "settled", "time")

    def __init__(self, number: int, time: float) -> None:
        self.number = number
        self.time = time
        self.places: Sequence[bytes] = ()
        """The keys under which the request was recorded."""
        self.runs: dict[Hashable, Run] | None = None
        self.reply: bytes | None = None
        self.settled = self.answered = self.lapsed = False


class Recent:
    """The datagrams of one codec that passed lately.

    There are two generations, and the older is dropped whole, so expiry costs nothing for each datagram.
    """

    __slots__ = ("new", "old", "since", "waiting")

    def __init__(self) -> None:
        self.new: dict[Hashable, Exchange] = {}
        self.old: dict[Hashable, Exchange] = {}
        self.since = 0.0
        self.waiting: deque[Exchange] = deque()
        """Oldest first. Some have been answered since."""

    def age(self, now: float) -> None:
        self.new, self.old, self.since = {}, self.new, now
