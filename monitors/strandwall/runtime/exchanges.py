"""Requests that wait for their replies, and datagrams that may be sent again. These live in one process."""

from __future__ import annotations

from collections import deque
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .engine import Run

MOST_TRIES = 4


class Exchange:
    """A request and its reply. All its runs have its number."""

    __slots__ = (
        "answered",
        "attempt",
        "from_client",
        "lapsed",
        "number",
        "places",
        "reply",
        "runs",
        "settled",
        "time",
        "tries",
    )

    def __init__(self, number: int, time: float, attempt: Hashable = None) -> None:
        self.number = number
        self.time = time
        self.attempt = attempt
        self.from_client = True
        self.tries: list[Exchange] | None = None
        """All that have this number, if there are several. Nothing tells which of them a reply answers."""
        self.places: Sequence[bytes] = ()
        """The keys under which the request was recorded."""
        self.runs: dict[Hashable, Run] | None = None
        self.reply: bytes | None = None
        self.settled = self.answered = self.lapsed = False

    def admits(self, attempt: Hashable) -> bool:
        """Whether a request with this one's id is another try at the same run, while it is unanswered."""
        return attempt is not None and attempt == self.attempt and len(self.tries or ()) < MOST_TRIES

    def join(self, earlier: Exchange) -> None:
        self.tries = earlier.tries = earlier.tries or [earlier]
        self.tries.append(self)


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
