"""HTTP/2 on a plain stream (RFC 9113), as a carrier for HTTP codecs. What passes is not rewritten.

A server that speaks both versions takes a credential in either, so a stream must be followed when it
changes from one to the other.

    | Length (3) | Type | Flags | Stream (4) | payload |
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

from hpack import Decoder, Encoder, HPACKError

from ..codec import Headers, HttpCodec, Link, Malformed, Message, Refusal, Transport, Unit
from .http1 import ENDLESS, MOST_PIPELINED, Http1
from .http_messages import Credentials, accepted, withheld

PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
LARGEST_TABLE = 2**16
LARGEST_LIST = 2**18
"""Bytes in a block's fields once they are decoded."""
MOST_FRAMES = 64
"""In one block of fields."""

_HEADER = 9
_LARGEST_FRAME = 2**14  # The most that every peer must take.
_HEADERS, _PUSH_PROMISE, _CONTINUATION = 1, 5, 9
_END_STREAM, _END_HEADERS, _PADDED, _PRIORITY = 1, 4, 8, 32


class Http(Http1):
    """HTTP/1, and in each direction HTTP/2 from where that begins."""

    either_first = True

    def __init__(self, link: Link, credentials: Credentials) -> None:
        super().__init__(link, credentials)
        self._tables: dict[bool, Decoder] = {}
        """For each direction that has changed to HTTP/2."""
        self._streams: dict[int, tuple[Hashable, Sequence[type[HttpCodec]]]] = {}
        self._latest: _Block | None = None

    @classmethod
    def recognise(cls, data: bytes, transport: Transport) -> bool | None:
        if data.startswith(PREFACE):
            return True
        return None if PREFACE.startswith(data) else super().recognise(data, transport)

    def decode(self, data: bytes, from_client: bool) -> Unit | None:
        if from_client in self._tables:
            return self._frame(data, from_client)
        if self._chunks[from_client] is None:
            if from_client and PREFACE.startswith(data[: len(PREFACE)]):
                if len(data) < len(PREFACE):
                    return None
                self._tables[True] = _table()
                return Unit(len(PREFACE), filler=True)
            # A server has no preface, but its first frame is short.
            if not from_client and data.startswith(b"\0"):
                self._tables[False] = _table()
                return self._frame(data, False)
        return super().decode(data, from_client)

    def _response(self, status: int, headers: Headers, size: int) -> Unit:
        if status != 101 or not any(
            name == b"upgrade" and value.lower() in (b"h2c", b"h2") for name, value in headers
        ):
            return super()._response(status, headers, size)
        # The request that asked for the change is answered on stream 1 (RFC 7540 3.2).
        if self._asked:
            number, _, codecs = self._asked.popleft()
            self._streams[1] = number, codecs
        return Unit(size, filler=True)

    def _frame(self, data: bytes, from_client: bool) -> Unit | None:
        if len(data) < _HEADER:
            return None
        if data[3] not in (_HEADERS, _PUSH_PROMISE, _CONTINUATION):
            return Unit(_HEADER, skip=int.from_bytes(data[:3]), filler=True)
        try:
            block = _block(data, self._tables[from_client])
        except Malformed:
            if from_client:
                raise
            # A reply that is not read leaves its request counted as accepted.
            return Unit(_HEADER, skip=ENDLESS, filler=True)
        if block is None:
            return None
        headers = [field for _, field in block.fields if field]
        return self._ask(block, headers) if from_client else self._answer(block, headers)

    def _ask(self, block: _Block, headers: Headers) -> Unit:
        named = dict(headers)
        messages, codecs = self._credentials.read(
            named.get(b":method", b""), named.get(b":path", b""), headers
        )
        self._latest = block if messages else None
        if not messages:
            return Unit(block.size, filler=True)
        self._count += 1
        self._streams[block.stream] = self._count, codecs
        if len(self._streams) > MOST_PIPELINED:
            del self._streams[next(iter(self._streams))]
        return Unit(block.size, messages, self._count, filler=True)

    def _answer(self, block: _Block, headers: Headers) -> Unit:
        status = dict(headers).get(b":status", b"")
        if not (len(status) == 3 and status.isdigit() and status >= b"200" and block.stream in self._streams):
            return Unit(block.size, filler=True)
        number, codecs = self._streams.pop(block.stream)
        return Unit(block.size, reply=number, accepted=accepted(codecs, int(status), headers), filler=True)

    def refuse(self, data: bytes, from_client: bool, culprits: Sequence[Message]) -> Refusal:
        if self._latest is None:
            return super().refuse(data, from_client, culprits)
        self._latest.withhold(withheld(culprits))
        return Refusal(forward=self._latest.encode(), close=False)


@dataclass(slots=True)
class _Block:
    """A frame of fields, with its continuations."""

    size: int
    stream: int
    flags: int
    priority: bytes
    fields: list[tuple[bytes, tuple[bytes, bytes] | None]]
    """Each as it is written, and as it is read. A change of the table's size is no field."""

    def withhold(self, names: set[bytes]) -> None:
        """The server's table must stay in step, so a field that enters it is blanked instead of taken out."""
        for at, (written, field) in enumerate(self.fields):
            if field and field[0].lower() in names:
                blank = field[0], b"x" * len(field[1])
                self.fields[at] = Encoder().encode([blank]) if written[0] >> 6 == 1 else b"", None

    def encode(self) -> bytes:
        payload = self.priority + b"".join(written for written, _ in self.fields)
        frames = b""
        for at in range(0, len(payload) or 1, _LARGEST_FRAME):
            piece = payload[at : at + _LARGEST_FRAME]
            kind, flags = (_CONTINUATION, 0) if at else (_HEADERS, self.flags & (_END_STREAM | _PRIORITY))
            flags |= _END_HEADERS if at + len(piece) == len(payload) else 0
            frames += len(piece).to_bytes(3) + bytes([kind, flags]) + self.stream.to_bytes(4) + piece
        return frames


def _table() -> Decoder:
    table = Decoder(max_header_list_size=LARGEST_LIST)
    table.max_allowed_table_size = LARGEST_TABLE
    return table


def _block(data: bytes, table: Decoder) -> _Block | None:
    pieces: list[bytes] = []
    end, flags = 0, 0
    while not flags & _END_HEADERS:
        start = end + _HEADER
        if len(data) < start:
            return None
        if (data[end + 3] == _CONTINUATION) != bool(pieces) or data[end + 5 : start] != data[5:_HEADER]:
            raise Malformed("an HTTP/2 frame stands within a block of fields that it is no part of")
        if len(pieces) == MOST_FRAMES:
            raise Malformed(f"a block of HTTP/2 fields takes more than {MOST_FRAMES} frames")
        flags, end = data[end + 4], start + int.from_bytes(data[end : end + 3])
        if len(data) < end:
            return None
        pieces.append(data[start:end])
    first, flags = pieces[0], data[4]
    start = 1 if flags & _PADDED else 0
    fields = start + (4 if data[3] == _PUSH_PROMISE else 5 if flags & _PRIORITY else 0)
    stop = len(first) - int.from_bytes(first[:start])
    if stop < fields:
        raise Malformed("an HTTP/2 frame is shorter than its padding")
    stream = int.from_bytes(data[5:_HEADER]) & 0x7FFF_FFFF
    text = b"".join([first[fields:stop], *pieces[1:]])
    return _Block(end, stream, flags, first[start:fields], list(_fields(text, table)))


def _fields(text: bytes, table: Decoder) -> Iterator[tuple[bytes, tuple[bytes, bytes] | None]]:
    """RFC 7541 6. The library decodes a field, but does not say where one ends."""
    start = size = 0
    try:
        while start < len(text):
            kind = text[start] >> 5
            index, end = _integer(text, start, 7 if kind >= 4 else 6 if kind >= 2 else 5 if kind else 4)
            for _ in range(0 if kind >= 4 or kind == 1 else 1 if index else 2):
                length, end = _integer(text, end, 7)
                end += length
            field = None
            for name, value in table.decode(text[start:end], raw=True):
                field = bytes(name), bytes(value)
            size += 32 + sum(map(len, field or ()))
            if size > LARGEST_LIST:
                raise Malformed(f"a block of HTTP/2 fields holds more than {LARGEST_LIST} bytes")
            yield text[start:end], field
            start = end
    except (HPACKError, IndexError):
        raise Malformed("a block of HTTP/2 fields is not valid HPACK") from None


def _integer(text: bytes, at: int, bits: int) -> tuple[int, int]:
    """RFC 7541 5.1: the number, and where it ends."""
    full = 2**bits - 1
    if (number := text[at] & full) < full:
        return number, at + 1
    for more in range(5):
        number += (text[at + 1 + more] & 0x7F) << 7 * more
        if text[at + 1 + more] < 0x80:
            return number, at + 2 + more
    raise Malformed("a number in a block of HTTP/2 fields is too long")
