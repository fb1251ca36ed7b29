"""RADIUS over UDP: RFC 2865, with accounting (2866), CoA (5176), EAP (3579) and MS-CHAP (2548).

    | Code | Identifier | Length (2) | Authenticator (16) | Type, Length, Value ... | padding |

Anyone can rewrite an Access-Request, so the term of a proof holds only the bytes that no server
will accept it without. The term of an authenticator is the whole packet that it stands in, so two
packets share one only if they are the same.
"""

from __future__ import annotations

import hashlib
import hmac
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import ClassVar

from strandwall.codec import (
    Codec,
    Failure,
    Link,
    Malformed,
    Message,
    Refusal,
    SecretKind,
    Transport,
    Unit,
    Value,
)

HEADER = 20
MAX_LENGTH = 4096
MAX_PROOFS = 8
"""In one request. An honest one has one or two, and each takes a place in the store."""

ACCESS_REQUEST, ACCESS_REJECT, STATUS_SERVER = 1, 3, 12
SIGNED_REQUESTS = frozenset({4, 40, 43})  # Accounting, Disconnect, CoA
ACCESS_REPLIES = frozenset({2, ACCESS_REJECT, 11})  # Accept, Reject, Challenge
REPLIES = ACCESS_REPLIES | {5, 41, 42, 44, 45, 52}  # Accounting, ACKs and NAKs, Protocol-Error
CODES = SIGNED_REQUESTS | REPLIES | {ACCESS_REQUEST, STATUS_SERVER}
VENDOR_CODES = frozenset({*range(6, 11), 13, *range(21, 35), 50, 51, *range(250, 254)})  # RFC 3575

USER_PASSWORD, CHAP_PASSWORD, VENDOR_SPECIFIC, PROXY_STATE = 2, 3, 26, 33
CHAP_CHALLENGE, EAP_MESSAGE, MESSAGE_AUTHENTICATOR = 60, 79, 80
MICROSOFT = (311).to_bytes(4)
MS_CHAP_RESPONSE, MS_CHAP_CHALLENGE, MS_CHAP2_RESPONSE = 1, 11, 25
EAP_RESPONSE, EAP_MD5, EAP_MSCHAP2 = 2, b"\x04\x10", b"\x1a\x02"  # A method's Type and its next byte

NONE = "none"
BLANK = bytes(16)
NO_RESPONSE = bytes(24)

_KINDS = USER_PASSWORD, CHAP_PASSWORD, VENDOR_SPECIFIC, PROXY_STATE, CHAP_CHALLENGE, EAP_MESSAGE
_READ = tuple(kind in (*_KINDS, MESSAGE_AUTHENTICATOR) for kind in range(256))
_MD5_LENGTH = re.compile(rb"(?=(.[\x00-\x0f])\0{6})", re.DOTALL)


def _scan(data: bytes) -> tuple[bytes, list[int]]:
    """A datagram without its padding, and where the attributes that are read here start."""
    if len(data) < HEADER or (length := data[2] << 8 | data[3]) > len(data):
        raise Malformed("the datagram is shorter than a RADIUS header, or than its Length")
    if not HEADER <= length <= MAX_LENGTH:
        raise Malformed(f"Length is not between {HEADER} and {MAX_LENGTH}")
    found = []
    at, last = HEADER, length - 1
    while at < last and (size := data[at + 1]) > 1:
        if _READ[data[at]]:
            found.append(at)
        at += size
    if at != length:
        raise Malformed("an attribute's Length does not fit the packet")
    return data[:length], found


def _seal_at(packet: bytes, found: Sequence[int]) -> int:
    """Where the value of Message-Authenticator starts, or 0."""
    seal = 0
    for at in found:
        if packet[at] == MESSAGE_AUTHENTICATOR:
            if seal or packet[at + 1] != 18:
                raise Malformed("Message-Authenticator is repeated, or is not 16 bytes long")
            seal = at + 2
    return seal


def _microsoft(value: bytes) -> Iterator[tuple[int, bytes]]:
    """The attributes inside one Vendor-Specific."""
    at = 4
    while at < len(value):
        if at + 1 == len(value) or not 2 <= (size := value[at + 1]) <= len(value) - at:
            raise Malformed("a Microsoft attribute's Length does not fit its Vendor-Specific")
        if size > 2:
            yield value[at], value[at + 2 : at + size]
        at += size


def _split(challenge: bytes) -> tuple[bytes, bytes | str]:
    """A challenge up to where it holds the padding that ends an MD5 input (RFC 1321 3.1), and the rest."""
    if b"\0\0\0\0\0\0" in challenge:
        for bits in _MD5_LENGTH.finditer(challenge):
            hashed, odd = divmod(int.from_bytes(bits[1], "little"), 8)
            padding = b"\x80" + bytes((55 - hashed) % 64)
            end = bits.start() - len(padding)
            if not odd and 0 < end < hashed and challenge.startswith(padding, end):
                return challenge[:end], challenge[end:]
    return challenge, NONE


def _bytes(value: Value) -> bytes:
    if not isinstance(value, bytes):
        raise Failure("RADIUS authenticators are made of bytes")
    return value


def _seal(secret: Value, packet: Value) -> bytes:
    """The packet with the Message-Authenticator that the secret gives it, if it has one (RFC 3579 3.2)."""
    packet = _bytes(packet)
    if not (at := _seal_at(*_scan(packet))):
        return packet
    before, after = packet[:at], packet[at + 16 :]
    return before + hmac.digest(_bytes(secret), before + BLANK + after, "md5") + after


def _respond(secret: Value, authenticator: Value, packet: Value) -> bytes:
    """The reply with both authenticators as the secret gives them (RFC 2865 3)."""
    packet = _bytes(packet)
    head, attributes = packet[:4], packet[HEADER:]
    # Outside Access replies, servers differ on whether Message-Authenticator covers the request's.
    blanked = head + BLANK + attributes
    if packet[0] in ACCESS_REPLIES or not hmac.compare_digest(_seal(secret, blanked), blanked):
        attributes = _seal(secret, head + _bytes(authenticator) + attributes)[HEADER:]
    digest = hashlib.md5(head + _bytes(authenticator) + attributes + _bytes(secret)).digest()
    return head + digest + attributes


def _sign(secret: Value, packet: Value) -> bytes:
    """The request with both authenticators as the secret gives them (RFC 2866 3, RFC 5176 2.3)."""
    return _respond(secret, BLANK, packet)


class Radius(Codec):
    transports = ("udp",)
    max_size = MAX_LENGTH
    retransmission = 30  # RFC 5080 2.2.1: a client gives up after that.
    repeats_replies = True
    patience = 0.8  # A client can be set to give up after one second.
    functions: ClassVar[Mapping[str, Callable[..., Value]]] = {
        "sign": _sign,
        "seal": _seal,
        "respond": _respond,
    }

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._sent: dict[int, bytes] = {}

    @classmethod
    def secret(cls, data: bytes, kind: SecretKind) -> Value:
        if not data:
            raise Malformed("a RADIUS secret cannot be empty")
        return super().secret(data, kind)

    @classmethod
    def recognise(cls, data: bytes, transport: Transport) -> bool:
        if transport != "udp" or not data or data[0] not in CODES:
            return False
        try:
            _scan(data)
        except Malformed:
            return False
        return True

    def decode(self, data: bytes, from_client: bool) -> Unit:
        size = len(data)
        if size > MAX_LENGTH:
            raise Malformed(f"the datagram is longer than {MAX_LENGTH} bytes")
        packet, found = _scan(data)
        sealed = _seal_at(packet, found) if found else 0
        code, identifier, authenticator = packet[0], packet[1], packet[4:HEADER]
        wanted = self.link.narrations

        if code not in CODES:
            if code in VENDOR_CODES:
                return Unit(size)
            raise Malformed("the Code is not assigned")
        # A request that comes back has reached the server, as surely as one that is answered.
        if code in REPLIES or (not from_client and self._sent.get(identifier) == authenticator):
            messages = [Message(2, (packet, packet), "Answered")] if "Answered" in wanted else []
            # A NAK is no rejection in this sense: the request was authentic, and may yet take effect.
            return Unit(size, messages, reply=identifier, accepted=code != ACCESS_REJECT)

        if code in SIGNED_REQUESTS:
            messages = [Message(1, (packet, packet), "Signed")] if "Signed" in wanted else []
        else:
            messages = self._access(packet, found, authenticator, sealed) if code == ACCESS_REQUEST else []
            if sealed and "Sealed" in wanted:
                messages.append(Message(1, (packet, packet), "Sealed"))
        if "Answered" in wanted:
            messages.append(Message(1, authenticator, "Answered"))
        if from_client:
            self._sent[identifier] = authenticator
        # Of two packets that differ under one authenticator, a server that can check them silently
        # discards at least one (RFC 5080 2.2.2). Padding is not checked, so it is no such difference.
        unit = Unit(size, messages, identifier)
        if sealed or code in SIGNED_REQUESTS:
            unit.attempt = authenticator if packet is data else authenticator + data[len(packet) :]
        return unit

    def refuse(self, data: bytes, from_client: bool, culprits: Sequence[Message]) -> Refusal:
        """Discard silently, as RFC 2865 does: no answer can be made without the secret."""
        return Refusal(close=False)

    def _access(self, packet: bytes, found: list[int], authenticator: bytes, sealed: int) -> list[Message]:
        """The messages of an Access-Request. Servers differ on which proof they try, so each counts."""
        proofs: dict[bytes, str] = {}
        state: bytes | str = NONE
        challenges = []
        ms_challenge = b""
        eap = False
        for at in found:
            kind = packet[at]
            if kind == MESSAGE_AUTHENTICATOR:
                continue
            value = packet[at + 2 : at + packet[at + 1]]
            if kind == PROXY_STATE:
                state = value
            elif not value:
                continue
            elif kind == USER_PASSWORD:
                # A server reads up to the end of the password, which may be one byte long.
                proofs[authenticator + value[:1]] = "Pap"
            elif kind == CHAP_PASSWORD:
                if len(value) < 17:
                    raise Malformed("CHAP-Password is shorter than 17 bytes")
                proofs[value[1:17]] = "Chap"
            elif kind == CHAP_CHALLENGE:
                challenges.append(value)
            elif kind == VENDOR_SPECIFIC:
                ms_challenge = _vendor(value, proofs) or ms_challenge
            elif not eap:
                eap = True
                _eap(value, proofs)

        if len(proofs) > MAX_PROOFS:
            raise Malformed(f"the request holds more than {MAX_PROOFS} proofs of a password")
        if len(challenges) > 1 and len(set(challenges)) > 1:
            raise Malformed("the request holds two different CHAP-Challenges")
        wanted = self.link.narrations
        messages: list[Message] = []
        for proof, narration in proofs.items():
            if narration in wanted:
                term: Value
                if narration == "Chap":
                    term = (*_split(challenges[0] if challenges else authenticator), proof)
                else:
                    term = (authenticator if narration == "Pap" else ms_challenge, proof)
                messages.append(Message(1, term, narration, len(messages) or None))
        if not sealed and "Unsealed" in wanted:
            messages.append(Message(1, state, "Unsealed"))
        return messages


def _vendor(value: bytes, proofs: dict[bytes, str]) -> bytes:
    """Add the MS-CHAP responses in a Vendor-Specific to `proofs`, and return its challenge, if any."""
    challenge = b""
    if value.startswith(MICROSOFT):
        for kind, field in _microsoft(value):
            if kind == MS_CHAP_CHALLENGE:
                challenge = field
            elif kind in (MS_CHAP_RESPONSE, MS_CHAP2_RESPONSE):
                # | Ident | Flags | LM-Response, or Peer-Challenge and Reserved (24) | NT-Response (24) |
                if len(field) < 50:
                    raise Malformed("an MS-CHAP response is shorter than 50 bytes")
                if field[26:50] != NO_RESPONSE:
                    proofs[field[26:50]] = "MsChap"
                if kind == MS_CHAP_RESPONSE and field[2:26] != NO_RESPONSE:
                    proofs[field[2:26]] = "MsChap"
    elif value.startswith(b"\0\0\0\0") and len(value) > 6:
        raise Malformed("a Vendor-Specific names vendor 0, whose attributes some servers read as standard")
    return challenge


def _eap(value: bytes, proofs: dict[bytes, str]) -> None:
    """Add the proof of an EAP method that is CHAP or MS-CHAP in the clear: it is valid outside EAP too."""
    if value[0] == EAP_RESPONSE:
        if value[4:6] == EAP_MD5 and len(value) >= 22:
            proofs[value[6:22]] = "Chap"
        elif value[4:6] == EAP_MSCHAP2 and len(value) >= 58:
            proofs[value[34:58]] = "MsChap"
