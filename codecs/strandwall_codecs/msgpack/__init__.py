"""A wire format for any narration. docs/msgpack.md describes it."""

from __future__ import annotations

import functools
from collections.abc import Callable

from strandwall.codec import Codec, Malformed, Message, SecretKind, Unit, Value

from . import values

_HEADER = 4


class Msgpack(Codec):
    """A 32-bit big-endian length, then the array `[protocol, run, step, term]`."""

    transports = ("tcp", "udp")
    universal = True
    idles = True
    max_size = 2**20
    retransmission = 10
    randomised = frozenset({"{}", "{||}"})

    def decode(self, data: bytes, from_client: bool) -> Unit | None:
        size = _HEADER + int.from_bytes(data[:_HEADER])
        if len(data) >= _HEADER and size > self.max_size:
            raise Malformed(f"a message is longer than {self.max_size} bytes")
        if self.link.transport == "udp" and size != len(data):
            raise Malformed("a datagram is not as long as its header says")
        if len(data) < size:
            return None
        match values.unpack(data[_HEADER:size]):
            case [str(), bytes(), 0 as step, bytes()] if type(step) is int:
                return Unit(size)
            case [str(protocol), bytes(run), int(step), term] if (
                type(step) is int and step > 0 and len(run) <= 64
            ):
                if protocol not in self.link.narrations:
                    raise Malformed("a message names another protocol")
                return Unit(size, [Message(step, values.canonical(term), protocol, run)])
        raise Malformed("a message is not [protocol, run, step, term]")

    @staticmethod
    def encode(protocol: str, run: bytes, step: int, term: Value) -> bytes:
        body = values.pack([protocol, run, step, term])
        return len(body).to_bytes(_HEADER) + body

    @classmethod
    def function(cls, name: str) -> Callable[..., Value]:
        from . import primitives

        return primitives.OPERATORS.get(name) or functools.partial(primitives.one_way, name)

    @classmethod
    def secret(cls, data: bytes, kind: SecretKind) -> Value:
        from . import primitives

        if kind == "term":
            return values.canonical(values.unpack(data))
        if kind in ("private_key", "public_key"):
            return primitives.key(kind, data)
        return super().secret(data, kind)

    @staticmethod
    def export(value: Value, kind: SecretKind) -> bytes:
        """The inverse of `secret`."""
        if kind == "term":
            return values.pack(value)
        content = value.content if isinstance(value, values.Opaque) else value
        assert isinstance(content, bytes | str)
        return content.encode() if isinstance(content, str) else content
