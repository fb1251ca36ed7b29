"""HTTP/1 on a plain stream (RFC 9112), as a carrier for HTTP codecs. What passes is not rewritten.

A request whose end two parsers could place differently is malformed: another could hide in it.
"""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Sequence

from ..codec import Codec, Headers, HttpCodec, Link, Malformed, Message, Refusal, Transport, Unit
from .http_messages import Credentials, accepted, withheld

MOST_PIPELINED = 1024
LONGEST_METHOD = 2**14
"""Twice what Apache and nginx allow for a whole request line."""

_TOKEN = rb"[!#$%&'*+.^_`|~0-9A-Za-z-]+"
# Apache serves a request that claims any later version as HTTP/1.1. Only HTTP/2's preface is not one.
_REQUEST_LINE = re.compile(
    rb"[\r\n]*(?!PRI \* HTTP/2\.0\r)(%s)[ \t]([^\r\n\0]*)[ \t]HTTP/[0-9]+\.[0-9]+[ \t]*\r?\n" % _TOKEN,
    re.IGNORECASE,
)
_METHOD = re.compile(rb"%s+(?:[ \t]|\Z)|\Z" % _TOKEN)
_STATUS_LINE = re.compile(rb"[\r\n]*HTTP/1\.[0-9] +([0-9]{3})[^\n]*\n")
_BLANK_LINE = re.compile(rb"\n\r?\n")
_FIELD = re.compile(rb"(%s):([^\r\n\0]*(?:\r?\n[ \t][^\r\n\0]*)*)\r?\n" % _TOKEN)
_CHUNK = re.compile(rb"([0-9A-Fa-f]{1,15})[ \t]*(?:;[^\r\n]*)?\r\n")
ENDLESS = 2**62


class Http1(Codec):
    idles = True
    max_size = 2**18
    usual_starts = (b"GET ", b"HEAD ", b"POST ", b"PUT ", b"DELETE ", b"OPTIONS ", b"PATCH ", b"PRI ")

    def __init__(self, link: Link, credentials: Credentials) -> None:
        super().__init__(link)
        self._credentials = credentials
        self._asked: deque[tuple[int, bytes, Sequence[type[HttpCodec]]]] = deque()
        self._count = 0
        self._chunks: dict[bool, bytes | None] = {True: None, False: None}
        """Within a chunked body: what must stand before the next chunk's size."""

    @classmethod
    def recognise(cls, data: bytes, transport: Transport) -> bool | None:
        line = data.lstrip(b"\r\n")
        if b"\n" in line:
            return bool(_REQUEST_LINE.match(data))
        # A stream with no line ends is asked about at every read, so no pattern runs over all of it.
        method = _METHOD.match(line, 0, LONGEST_METHOD + 1)
        return None if method and method.end() <= LONGEST_METHOD and b"\0" not in line else False

    def decode(self, data: bytes, from_client: bool) -> Unit | None:
        if (lead := self._chunks[from_client]) is not None:
            return self._chunk(data, lead, from_client)
        if blank := len(data) - len(data.lstrip(b"\r\n")):
            return Unit(blank, filler=True)
        first = (_REQUEST_LINE if from_client else _STATUS_LINE).match(data)
        if first is None and from_client and self.recognise(data, "tcp") is False:
            raise Malformed("a request does not start with an HTTP/1 request line")
        if first is None and b"\n" in data:
            return Unit(len(data), skip=ENDLESS, filler=True)
        end = first and _BLANK_LINE.search(data, first.end() - 1)
        if first is None or end is None:
            return None
        fields = _fields(data, first.end(), end.start() + 1, strict=from_client)
        headers = [(field[1].lower(), _unfolded(field[2])) for field in fields]
        if from_client:
            return self._request(first[1], first[2].strip(b" \t"), headers, end.end())
        return self._response(int(first[1]), headers, end.end())

    def _request(self, method: bytes, target: bytes, headers: Headers, size: int) -> Unit:
        if len(self._asked) >= MOST_PIPELINED:
            raise Malformed(f"more than {MOST_PIPELINED} requests are unanswered")
        skip = self._body(headers, True) or 0
        messages, codecs = self._credentials.read(method, target, headers)
        self._count += 1
        self._asked.append((self._count, method, codecs))
        return Unit(size, messages, request=self._count if messages else None, skip=skip, filler=True)

    def _response(self, status: int, headers: Headers, size: int) -> Unit:
        if status < 200 and status != 101:
            return Unit(size, filler=True)
        number, method, codecs = self._asked.popleft() if self._asked else (None, b"", ())
        tunnel = status == 101 or (method == b"CONNECT" and status < 300)
        try:
            skip = 0 if tunnel or method == b"HEAD" or status in (204, 304) else self._body(headers, False)
        except Malformed:
            skip = None
        taken = accepted(codecs, status, headers)
        return Unit(
            size,
            reply=number,
            accepted=taken,
            skip=ENDLESS if skip is None else skip,
            last=tunnel,
            filler=True,
        )

    def _body(self, headers: Headers, from_client: bool) -> int | None:
        lengths = {
            item.strip() for name, value in headers if name == b"content-length" for item in value.split(b",")
        }
        codings = b",".join(value for name, value in headers if name == b"transfer-encoding")
        if codings:
            if codings.rpartition(b",")[2].strip().lower() != b"chunked" or (lengths and from_client):
                raise Malformed("a message's Transfer-Encoding leaves its length in doubt")
            self._chunks[from_client] = b""
            return 0
        if len(lengths) > 1 or not all(length.isdigit() and len(length) < 19 for length in lengths):
            raise Malformed("a message's Content-Length is not one number")
        return int(lengths.pop()) if lengths else None

    def _chunk(self, data: bytes, lead: bytes, from_client: bool) -> Unit | None:
        if data.find(b"\n", len(lead)) < 0:
            return None
        line = _CHUNK.match(data, len(lead)) if data.startswith(lead) else None
        if line is None:
            raise Malformed("a chunk does not start with its size")
        if size := int(line[1], 16):
            self._chunks[from_client] = b"\r\n"
            return Unit(line.end(), skip=size, filler=True)
        if (end := _BLANK_LINE.search(data, line.end() - 1)) is None:
            return None
        trailers = _fields(data, line.end(), end.start() + 1, strict=from_client)
        if (
            from_client
            and self._credentials.read(b"", b"", [(field[1], field[2].strip()) for field in trailers])[0]
        ):
            raise Malformed("a credential stands in a trailer")
        self._chunks[from_client] = None
        return Unit(end.end(), filler=True)

    def refuse(self, data: bytes, from_client: bool, culprits: Sequence[Message]) -> Refusal:
        names, start = withheld(culprits), data.index(b"\n") + 1
        fields = _FIELD.sub(lambda field: b"" if field[1].lower() in names else field[0], data[start:])
        return Refusal(forward=data[:start] + fields, close=False)


def _unfolded(value: bytes) -> bytes:
    if b"\n" in value:
        value = b" ".join(line.strip(b" \t\r") for line in value.split(b"\n"))
    return value.strip(b" \t")


def _fields(data: bytes, start: int, end: int, strict: bool) -> list[re.Match[bytes]]:
    fields = []
    while start < end:
        field = _FIELD.match(data, start, end)
        if field is None and strict:
            raise Malformed("a header line is not 'name: value'")
        start = field.end() if field else data.index(b"\n", start) + 1
        fields += [field] if field else []
    return fields
