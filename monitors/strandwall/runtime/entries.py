"""What the store holds, in format 1.

A key is a keyed digest of the fields that tie two parts of a rule together. Its value, a *bucket*,
is a row of entries, one for each run that has those fields:

    2 bytes   the entry's length          8 bytes   when it expires, as a float
    1 byte    the part's tag              8 bytes   the run
    1 byte    1 if it has lapsed          1 byte    the length of the origin
    the origin: MessagePack of the client's host and port, the server's, and perhaps packet numbers
    16 bytes for each further keyed digest

A vouching rule's value is instead a count and when it expires.
"""

from __future__ import annotations

import functools
import struct
from collections.abc import Sequence
from hashlib import blake2b
from typing import Any, NamedTuple

import msgpack

from ..codec import Value
from .stores import Write

FORMAT = 1
DIGEST_SIZE = 16
HEADER = struct.Struct("<HBBdQB")
TALLY = struct.Struct("<Id")

pack = msgpack.Packer(
    default=lambda opaque: {opaque.kind: opaque.content}, unicode_errors="surrogatepass"
).pack


@functools.lru_cache(4096)
def _primed(key: bytes, salt: bytes) -> blake2b:
    """Copying this is cheaper than setting up another."""
    return blake2b(digest_size=DIGEST_SIZE, key=key, salt=salt)


def digest(key: bytes, salt: bytes, value: Value) -> bytes:
    state = _primed(key, salt).copy()
    state.update(pack(value))
    return state.digest()


class Entry(NamedTuple):
    tag: int
    lapsed: bool
    """The run's request was rejected or never answered."""
    expires: float
    run: int
    origin: bytes
    digests: bytes

    def encode(self) -> bytes:
        size = HEADER.size + len(self.origin) + len(self.digests)
        return HEADER.pack(size, *self[:4], len(self.origin)) + self.origin + self.digests


def read_bucket(bucket: bytes | None, now: float) -> list[Entry]:
    """The entries that have not expired."""
    entries, start = [], 0
    while bucket and start < len(bucket):
        size, tag, lapsed, expires, run, length = HEADER.unpack_from(bucket, start)
        split = start + HEADER.size + length
        if expires > now:
            entries.append(
                Entry(
                    tag,
                    bool(lapsed),
                    expires,
                    run,
                    bucket[split - length : split],
                    bucket[split : start + size],
                )
            )
        start += max(size, HEADER.size)
    return entries


def write_bucket(entries: Sequence[Entry]) -> Write:
    value = b"".join(entry.encode() for entry in entries)
    return value, max(entry.expires for entry in entries), all(entry.lapsed for entry in entries)


def write_first(tag: int, expires: float, run: int, origin: bytes) -> Write:
    """The bucket of a new key: one entry, with no further digests."""
    return (
        HEADER.pack(HEADER.size + len(origin), tag, False, expires, run, len(origin)) + origin,
        expires,
        False,
    )


def read_origin(origin: bytes) -> list[Any]:
    fields: list[Any] = msgpack.unpackb(origin, unicode_errors="replace")
    return fields
