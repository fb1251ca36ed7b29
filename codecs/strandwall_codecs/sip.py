"""SIP (RFC 3261) over UDP and TCP, read for the Digest credentials in a client's requests.

Each response in a request gives up to three messages, all of step 1:

    Counted   Count, response     if its hash covers a count
    Address   address, response   always
    Contact   contact, response   if the request names a contact

A count only adds a message, so no parameter can take a response out of the other two narrations.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

from strandwall.codec import Codec, Malformed, Message, Opaque, Refusal, Transport, Unit
from strandwall_codecs import digest

MAX_BODY = 1 << 20
MAX_UNCLAIMED = 4096
"""A stream that has not shown a SIP URI or version by then is not SIP."""

_CREDENTIALS = (b"authorization", b"proxy-authorization")
_COMPACT = {b"i": b"call-id", b"l": b"content-length", b"m": b"contact", b"v": b"via"}
# These repeat the credentials of their INVITE and cannot be challenged (RFC 3261 22.1).
_UNCHALLENGED = {b"ACK", b"CANCEL"}
_REJECTED = (b"400", b"401", b"407")

_PADDING = b"\r\n\t \0"
_TOKEN = rb"[\w.!%*+`'~-]+"
_START = re.compile(rb"(?:SIP/2\.0 +(\d{3})\b[^\r\n]*|(%b)[ \t]+\S+[ \t]+SIP/2\.0[ \t]*)\r?\n" % _TOKEN, re.I)
_FIELD = re.compile(rb"(%b)[ \t]*:([^\r\n]*(?:\r?\n[ \t][^\r\n]*)*)\r?\n" % _TOKEN)
_BLANK_LINE = re.compile(rb"\n\r?\n")
_LENGTH = re.compile(rb"0*(\d{1,9})")
_BRANCH = re.compile(rb"branch\s*=\s*([^\s;,]*)", re.I)

# Wider than `_START`: whatever a server might take for SIP must be claimed, if only to be refused.
_WORD = rb"[^ \t\r\n]+[ \t]+"
_CLAIMED = re.compile(rb"SIP/2\.0\s|%b(?:sips?:|%bSIP/)" % (_WORD, _WORD), re.I)
_UNFINISHED = re.compile(rb"[!-~]*|%b[ \t]+(?:[^ \t\r\n]*|%b(?:S|SI|SIP)?)" % (_TOKEN, _WORD), re.I)

_QUOTED = rb'"[^"\\]*"'
_PARAMETER = re.compile(rb'\s*;\s*(%b)(?:\s*=\s*(%b|[^\s;,"<>\\]+))?' % (_TOKEN, _QUOTED))
_CONTACT = re.compile(
    rb'(?:(?:"(?:[^"\\]|\\.)*"\s*|[^"<>,;:\\]*)<([^\s"<>]+)>|(\w+:[^\s"<>,;]+))'  # name <URI>, or URI
    rb"((?:%b)*)\s*(?:,\s*|\Z)" % _PARAMETER.pattern
)


@dataclass(frozen=True, slots=True)
class _Head:
    """A start line and its header fields."""

    size: int
    status: bytes | None
    method: bytes | None
    fields: dict[bytes, list[re.Match[bytes]]]

    def values(self, *names: bytes) -> list[bytes]:
        return [field[2].strip() for name in names for field in self.fields.get(name, ())]

    def body_size(self) -> int:
        lengths = [_LENGTH.fullmatch(value) for value in self.values(b"content-length")]
        sizes = {int(length[1]) if length else -1 for length in lengths} or {0}
        size = sizes.pop()
        if sizes or not 0 <= size <= MAX_BODY:
            raise Malformed(f"Content-Length is not one number of at most {MAX_BODY}")
        return size

    def transaction(self) -> Hashable:
        """What a reply has in common with its request (RFC 3261 17.1.3)."""
        branch = _BRANCH.search(b",".join(self.values(b"via")))
        return (branch and branch[1], *b" ".join(self.values(b"call-id", b"cseq")).split())


class Sip(Codec):
    transports = ("udp", "tcp")
    idles = True
    either_first = True  # It answers a ping, which may come before any request (RFC 5626 3.5.1).
    usual_starts = (b"REGISTER ", b"INVITE ", b"SUBSCRIBE ", b"MESSAGE ", b"OPTIONS ", b"PUBLISH ")
    retransmission = 32  # 64 * T1 (RFC 3261 17.1.2.2)

    @classmethod
    def recognise(cls, data: bytes, transport: Transport) -> bool | None:
        start = data.lstrip(_PADDING)
        if _CLAIMED.match(start):
            return True
        unfinished = transport == "tcp" and len(data) <= MAX_UNCLAIMED and _UNFINISHED.fullmatch(start)
        return None if unfinished else False

    def decode(self, data: bytes, from_client: bool) -> Unit | None:
        if self.link.transport == "udp":
            if _keeps_alive(data):
                return Unit(len(data), filler=True)
            head = _datagram(data)
            unit = Unit(len(data))
        elif data and data[0] in _PADDING:
            # A ping must not wait for the next message (RFC 5626 3.5.1).
            return Unit(min(len(data) - len(data.lstrip(_PADDING)), self.max_size), filler=True)
        elif whole := _head(data):
            head = whole
            unit = Unit(head.size, skip=head.body_size())
        else:
            return None
        if from_client and head.method:
            unit.messages = list(self._messages(head, head.method))
            unit.request = head.transaction() if unit.messages else None
        elif not from_client and head.status and head.status >= b"200":
            unit.reply = head.transaction()
            unit.accepted = head.status not in _REJECTED
        return unit

    def refuse(self, data: bytes, from_client: bool, culprits: Sequence[Message]) -> Refusal:
        """The request goes on with no credentials, and the server challenges it.

        The innocent ones go too: nothing in a dropped request is recorded, so they could be used again.
        """
        head = _head(data) if culprits else None
        if head is None:
            return Refusal()
        spans = [field.span() for name in _CREDENTIALS for field in head.fields.get(name, ())]
        for start, end in sorted(spans, reverse=True):
            data = data[:start] + data[end:]
        return Refusal(forward=data, close=False)

    def _messages(self, head: _Head, method: bytes) -> Iterator[Message]:
        counts: dict[bytes, bytes | None] = {}
        for credentials in map(digest.read, head.values(*_CREDENTIALS)):
            for response in credentials.responses:
                counts[response] = counts.get(response) or credentials.count
        if not counts:
            return
        # The hash covers the method, so a response proves nothing under another. A server could take the
        # method from either place.
        methods = {method.upper(), *b" ".join(head.values(b"cseq")).upper().split()[1:]} - _UNCHALLENGED
        if len(counts) * len(methods) > digest.MAX_RESPONSES:
            raise Malformed(f"a request holds more than {digest.MAX_RESPONSES} Digest responses")
        address = "{} port {}".format(*self.link.client)
        contact = _contact(head)
        for name in sorted(methods):
            for response, count in counts.items():
                proof = Opaque("response", (name, response))
                for narration, value in ("Counted", count), ("Address", address), ("Contact", contact):
                    if value is not None:
                        yield Message(1, (value, proof), narration, run=proof)


def _head(data: bytes) -> _Head | None:
    position = len(data) - len(data.lstrip(_PADDING))
    if data.find(b"\n", position) < 0:
        return None
    start = _START.match(data, position)
    if not start:
        raise Malformed("the first line is neither a SIP request nor a SIP response")
    blank = _BLANK_LINE.search(data, position)
    if not blank:
        return None
    fields: dict[bytes, list[re.Match[bytes]]] = {}
    position, end = start.end(), blank.start() + 1
    while position < end:
        field = _FIELD.match(data, position, end)
        if not field:
            raise Malformed("a header line is not a name, a colon and a value")
        name = field[1].lower()
        fields.setdefault(_COMPACT.get(name, name), []).append(field)
        position = field.end()
    return _Head(blank.end(), start[1], start[2], fields)


def _datagram(data: bytes) -> _Head:
    head = _head(data)
    if head is None or (size := head.size + head.body_size()) > len(data):
        raise Malformed("the datagram ends inside its message")
    if _START.match(data[size:].lstrip(_PADDING)) and b"content-length" in head.fields:
        raise Malformed("the datagram holds a second message")
    return head


def _keeps_alive(datagram: bytes) -> bool:
    """Whether it only holds a NAT binding open: blanks, Linphone's `jaK`, or STUN (RFC 5626 3.5.2)."""
    if datagram[:2] in (b"\x00\x01", b"\x00\x11", b"\x01\x01", b"\x01\x11"):
        return len(datagram) == 20 + int.from_bytes(datagram[2:4])
    return datagram.strip(_PADDING) in (b"", b"jaK")


def _contact(head: _Head) -> bytes | None:
    """Where a request asks to be reached, whatever it says of names, priorities and expiry."""
    places = {place for value in head.values(b"contact") if value != b"*" for place in _places(value)}
    return b"\n".join([*sorted(places), *head.values(b"path")]) if places else None


def _places(value: bytes) -> Iterator[bytes]:
    position = 0
    while position < len(value):
        contact = _CONTACT.match(value, position)
        if not contact:
            # Parsers differ from here on, so every byte counts.
            yield b"?" + value
            return
        scheme, _, rest = (contact[1] or contact[2]).partition(b":")
        user, at, host = rest.rpartition(b"@")
        # Kamailio sends calls to a `received` parameter in place of the URI.
        received = [text for name, text in _PARAMETER.findall(contact[3]) if name.lower() == b"received"]
        yield b" ".join([scheme.lower() + b":" + user + at + host.lower(), *received])
        position = contact.end()
