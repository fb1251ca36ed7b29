"""Terms as MessagePack values. Every encoding of one value gives one term."""

from __future__ import annotations

from typing import Any

import msgpack

from strandwall.codec import Malformed, Opaque, Value

__all__ = ["Opaque", "canonical", "from_vector", "pack", "to_vector", "unpack"]

DEEPEST = 256
ZERO = "0"
XOR = "xor"

_END = b"\x01"


def pack(value: Any) -> bytes:
    packed: bytes = msgpack.packb(value, default=lambda opaque: {opaque.kind: opaque.content})
    return packed


def unpack(data: bytes) -> Any:
    try:
        return msgpack.unpackb(data, object_pairs_hook=_Pairs)
    except (ValueError, OverflowError, msgpack.UnpackException):
        raise Malformed("a message is not one MessagePack value") from None


class _Pairs:
    """A map as it was written: a repeated key must not go unnoticed."""

    def __init__(self, pairs: Any) -> None:
        self.pairs = list(pairs)


def canonical(item: Any, depth: int = 0) -> Value:
    if depth > DEEPEST:
        raise Malformed(f"a term is nested more than {DEEPEST} deep")
    if type(item) in (bytes, str, int):
        value: Value = item
        return value
    if type(item) is list and len(item) > 1:
        *front, last = [canonical(part, depth + 1) for part in item]
        return (*front, *last) if isinstance(last, tuple) else (*front, last)
    if type(item) is _Pairs and len(item.pairs) == 1 and type(item.pairs[0][0]) is str:
        kind, content = item.pairs[0][0], canonical(item.pairs[0][1], depth + 1)
        if kind != XOR:
            return Opaque(kind, content)
        if isinstance(content, bytes):
            return from_vector(content, depth + 1)
    raise Malformed("a term is not bytes, text, an integer, an array of two or more, or a map of one entry")


def to_vector(value: Value) -> bytes:
    """Values and byte strings without trailing zeros correspond one to one, so that XOR is a group."""
    if isinstance(value, Opaque) and value.kind == XOR and isinstance(value.content, bytes):
        return value.content
    return b"" if value == ZERO else pack(value) + _END


def from_vector(vector: bytes, depth: int = 0) -> Value:
    vector = vector.rstrip(b"\0")
    if not vector:
        return ZERO
    if vector.endswith(_END):
        try:
            value = canonical(unpack(vector[:-1]), depth)
        except Malformed:
            pass
        else:
            if to_vector(value) == vector:
                return value
    return Opaque(XOR, vector)
