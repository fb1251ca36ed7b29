"""IP fragments, put together again (RFC 791, RFC 8200 4.5)."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

from .tally import Skip, Tally

LIFETIME = 60
MOST_DATAGRAMS = 4096
MOST_PIECES = 256
TWICE_WITHIN = 0.1
"""Seconds within which an identical packet is the same one, captured again."""


class Whole(NamedTuple):
    data: bytes
    packets: tuple[int, ...]
    disputed: bool
    """Two fragments gave different bytes for one place. The first stands."""


@dataclass(slots=True)
class _Pieces:
    time: float
    pieces: list[tuple[int, bytes]] = field(default_factory=list)
    packets: list[int] = field(default_factory=list)
    size: int | None = None
    done: bool = False

    def covered(self) -> int:
        reach = 0
        for offset, data in sorted(self.pieces):
            if offset <= reach:
                reach = max(reach, offset + len(data))
        return reach

    def joined(self, size: int) -> Whole:
        whole = bytearray(self.covered())
        pieces = [(offset, data) for offset, data in self.pieces if offset <= len(whole)]
        for offset, data in reversed(pieces):
            whole[offset : offset + len(data)] = data
        disputed = any(not whole.startswith(data, offset) for offset, data in pieces)
        return Whole(bytes(whole[:size]), tuple(self.packets), disputed)


class Fragments:
    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._open: OrderedDict[Hashable, _Pieces] = OrderedDict()

    def add(
        self, key: Hashable, offset: int, more: bool, data: bytes, now: float, number: int
    ) -> Whole | None:
        held = self._open.get(key)
        if held and (offset, data) in held.pieces and (not held.done or now - held.time <= TWICE_WITHIN):
            self._tally.skipped[Skip.TWICE] += 1
            return None
        if held and (held.done or now - held.time > LIFETIME or len(held.pieces) >= MOST_PIECES):
            self._forget(key)
        if len(self._open) >= MOST_DATAGRAMS and key not in self._open:
            self._forget(next(iter(self._open)))
        held = self._open.setdefault(key, _Pieces(now))
        held.pieces.append((offset, data))
        held.packets.append(number)
        if not more and held.size is None:
            held.size = offset + len(data)
        if held.size is None or held.covered() < held.size:
            return None
        held.done, held.time = True, now
        return held.joined(held.size)

    def finish(self) -> None:
        for key in list(self._open):
            self._forget(key)

    def _forget(self, key: Hashable) -> None:
        held = self._open.pop(key)
        if not held.done:
            self._tally.skipped[Skip.FRAGMENT] += len(held.pieces)
