"""Where rules keep what they remember: a table of byte strings that expire.

A store knows nothing of rules. It runs a `Decide` against its contents and applies the writes that
this returns, as one atomic step. A `Decide` is pure, so a store may run it more than once.
"""

from __future__ import annotations

from asyncio import Future
from collections.abc import Callable, Mapping
from typing import Protocol, TypeVar

T = TypeVar("T")

Read = Callable[[bytes], bytes | None]
"""May return a value that has expired: a value's own format says until when it counts."""
Write = tuple[bytes, float, bool]
"""The value; when it expires; and whether it is *spare*, to be evicted if the store is full."""
Decide = Callable[[bytes, Read], tuple[T, Mapping[bytes, Write]]]
"""Takes the digest key, on which all proxies that share the store agree."""


class StoreFailed(Exception):
    """The store is lost, hung or out of disk. The text is logged."""


class StoreFull(Exception):
    """The limit on entries is reached, and none is spare. Nothing was written."""


class Store(Protocol):
    remote: bool
    """It is across a network."""

    def transact(self, decide: Decide[T], now: float) -> T | Future[T]:
        """A remote store returns a future, which fails where another would raise."""

    def sweep(self, now: float) -> None:
        """Forget some of what has expired. Called about once a second, and never raises."""

    def size(self) -> int:
        """How many entries there are, as last seen."""

    def close(self) -> None: ...
