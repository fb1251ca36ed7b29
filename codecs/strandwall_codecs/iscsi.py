"""The iSCSI login phase (RFC 7143), and the CHAP values in it.

    byte 0     opcode              0x03 Login Request, 0x23 Login Response
    byte 1     T C 0 0 CSG NSG     transit, continue, current stage, next stage
    byte 4     TotalAHSLength      in words
    5 to 7     DataSegmentLength
    16 to 19   Initiator Task Tag
    byte 36    Status-Class        in a response; 0 is success
    48 on      AHS, then `key=value` pairs that end in NUL, padded to a word

The terms are the challenges and responses alone. Initiators disagree on how to read CHAP_I (libiscsi
takes 0x10 for 0), and nothing protects CHAP_N.

The target is not trusted. Nothing that it says alone ends the reading, and its text is judged both as
the RFC joins it and as an initiator that ignores the C bit reads it.
"""

from __future__ import annotations

import binascii
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from strandwall.codec import Codec, Link, Malformed, Message, Refusal, Transport, Unit

HEADER_SIZE = 48
MAX_TEXT = 65_536  # Section 6.1, for authentication items.
MAX_VALUE = 1024  # Section 12.1.3.

LOGIN_REQUEST, LOGIN_RESPONSE = 0x03, 0x23
TRANSIT, CONTINUE = 0x80, 0x40
OPERATIONAL, FULL_FEATURE = 1, 3
AUTHENTICATION_FAILURE = b"\x02\x01"

TARGET_CHALLENGE, INITIATOR_RESPONSE, INITIATOR_CHALLENGE, TARGET_RESPONSE = 1, 2, 3, 4
_STEPS = {
    (False, b"CHAP_C="): TARGET_CHALLENGE,
    (True, b"CHAP_R="): INITIATOR_RESPONSE,
    (True, b"CHAP_C="): INITIATOR_CHALLENGE,
    (False, b"CHAP_R="): TARGET_RESPONSE,
}
# The bits that are clear in a first Login Request: reserved ones, high versions and absurd lengths.
_CLEAR = bytes.fromhex("80 38 f0 f0 00 fe") + bytes(26) + b"\xff" * 16
_KEY_SIZE = len(b"CHAP_C=")
_NO_VALUE = (b"Reject", b"Irrelevant", b"NotUnderstood")
_BINARY = re.compile(rb"0[xX]([0-9a-fA-F]+)|0[bB]([A-Za-z0-9+/]{2,})={0,2}|([1-9][0-9]{0,19})")


def _binary(text: bytes) -> bytes | None:
    """A binary-value of section 6.1. Parsers give stray characters values of their own, so none passes."""
    match = _BINARY.fullmatch(text)
    if not match:
        return None
    hexadecimal, base64, decimal = match.groups()
    if base64:
        return None if len(base64) % 4 == 1 else binascii.a2b_base64(base64 + b"==")
    digits = hexadecimal or b"%x" % int(decimal)
    return binascii.a2b_hex(b"0" * (len(digits) % 2) + digits)


def _step(pair: bytes, from_client: bool) -> int | None:
    return _STEPS.get((from_client, pair[:_KEY_SIZE].upper()))


def _term(step: int, pair: bytes) -> bytes:
    value = _binary(pair[_KEY_SIZE:])
    if value is None:
        raise Malformed("a CHAP value is not a binary value")
    if len(value) > MAX_VALUE:
        raise Malformed(f"a CHAP value is longer than {MAX_VALUE} bytes")
    # A challenge is hashed as it stands. A response is fitted to the digest's size with zeros.
    return value if step in (TARGET_CHALLENGE, INITIATOR_CHALLENGE) else value.lstrip(b"\0")


def _ends_login(header: bytes) -> bool:
    return bool(header[1] & TRANSIT) and header[1] & 3 == FULL_FEATURE


@dataclass(slots=True)
class _Text:
    """One side's keys, which the C bit continues over PDUs."""

    size: int = 0
    unfinished: bytes = b""
    steps: set[int] = field(default_factory=set)
    waiting: dict[int, bytes] = field(default_factory=dict)


class Iscsi(Codec):
    max_size = HEADER_SIZE + 255 * 4 + MAX_TEXT

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._texts = {True: _Text(), False: _Text()}
        self._request = b""
        self._unanswered = 0
        self._admitted = False
        self._run = 0

    @classmethod
    def recognise(cls, data: bytes, transport: Transport) -> bool | None:
        if transport != "tcp" or any(byte & mask for byte, mask in zip(data, _CLEAR, strict=False)):
            return False
        if data and data[0] & 0x3F != LOGIN_REQUEST:
            return False
        return None if len(data) < HEADER_SIZE else any(data[5:8])

    def decode(self, data: bytes, from_client: bool) -> Unit | None:
        if not data:
            return None
        if data[0] & 0x3F != (LOGIN_REQUEST if from_client else LOGIN_RESPONSE):
            if from_client and self._admitted:
                return Unit(1, last=True)
            raise Malformed("a PDU other than a login came before the full-feature phase")
        if len(data) < HEADER_SIZE:
            return None
        header = data[:HEADER_SIZE]
        length = int.from_bytes(header[5:8])
        self._check(header, length, from_client)
        start = HEADER_SIZE + 4 * header[4]
        end = start + length
        size = end + -length % 4
        if len(data) < size:
            return None
        if any(data[end:size]) and data[end - 1]:
            raise Malformed("the padding could be read as part of a value")
        messages = self._read(data[start:end], bool(header[1] & CONTINUE), from_client)
        return Unit(size, messages, last=self._advance(header, from_client))

    def _check(self, header: bytes, length: int, from_client: bool) -> None:
        flags = header[1]
        if self._texts[from_client].size + length > MAX_TEXT:
            raise Malformed(f"the login text is longer than {MAX_TEXT} bytes")
        if flags & TRANSIT and flags & CONTINUE:
            raise Malformed("a login PDU has both the T and the C bit")
        if length and self._texts[not from_client].size:
            raise Malformed("continued text was answered before its end")
        moves = not from_client and flags & TRANSIT and not header[36]
        if moves and flags & 3 not in (OPERATIONAL, FULL_FEATURE):
            raise Malformed("a Login Response moves to a stage that cannot come next")

    def _read(self, segment: bytes, continued: bool, from_client: bool) -> list[Message]:
        """The steps that this data segment completes."""
        text = self._texts[from_client]
        if text.unfinished and _step(segment, from_client):
            raise Malformed("continued text could be read as a new CHAP key")
        pairs = (text.unfinished + segment).split(b"\0")
        text.unfinished = pairs.pop() if continued else b""
        text.size += len(segment)
        for pair in pairs:
            if (step := _step(pair, from_client)) and pair[_KEY_SIZE:] not in _NO_VALUE:
                if step in text.steps:
                    raise Malformed("a CHAP key is repeated")
                text.steps.add(step)
                text.waiting[step] = _term(step, pair)
        if not continued:
            self._texts[from_client] = _Text()
        elif from_client and INITIATOR_RESPONSE not in text.steps:
            return []  # Keys come in any order, and steps do not.

        messages = []
        # A new challenge starts a new run, so it comes after whatever belongs to the old one.
        for step in sorted(text.waiting, key=lambda step: (step == TARGET_CHALLENGE, step)):
            self._run += step == TARGET_CHALLENGE
            messages.append(Message(step, text.waiting.pop(step), run=self._run))

        # libiscsi ignores the C bit, and answers the first part of a challenge as if it were whole.
        begins_here = len(text.unfinished) <= len(segment)
        cut = begins_here and _step(text.unfinished, from_client) == TARGET_CHALLENGE
        if cut and (part := _binary(text.unfinished[_KEY_SIZE:])):
            self._run += 1
            messages.append(Message(TARGET_CHALLENGE, part, run=self._run))
        return messages

    def _advance(self, header: bytes, from_client: bool) -> bool:
        """Whether the initiator is certain to take this PDU as the end of the login.

        It ignores a response that it does not await. After one of those, only its own first command
        shows that the login is over.
        """
        if from_client:
            self._request = header
            self._unanswered += 1
            return False
        self._unanswered -= 1
        if header[36] or not _ends_login(header) or not self._request:
            return False
        self._admitted = True
        return not self._unanswered and _ends_login(self._request) and header[16:20] == self._request[16:20]

    def refuse(self, data: bytes, from_client: bool, culprits: Sequence[Message]) -> Refusal:
        """Tell the initiator that authentication failed, and close (section 9.2.1)."""
        failure = bytearray(HEADER_SIZE)
        failure[0] = LOGIN_RESPONSE
        failure[8:20] = data[8:20]  # ISID, TSIH and the task tag.
        failure[36:38] = AUTHENTICATION_FAILURE
        return Refusal(reply=bytes(failure)) if from_client else Refusal(forward=bytes(failure))
