"""Kerberos authenticators in HTTP's Negotiate scheme (RFC 4559).

    Authorization: Negotiate base64(token)

    token  = [APPLICATION 0] { OID, token }                         GSS-API framing, RFC 2743 3.1
           | [APPLICATION 0] { OID, 01 00, AP-REQ }                 RFC 4121 4.1
           | [0] or [1] SEQUENCE { ..., [2] OCTET STRING token }    SPNEGO, RFC 4178 4.2
           | AP-REQ
    AP-REQ = [APPLICATION 14] SEQUENCE { ..., [4] SEQUENCE { ..., [2] OCTET STRING cipher } }

The term is `cipher`, the encrypted authenticator. Anyone can rewrite all that surrounds it.

Acceptors skip some of the wrappers' lengths unchecked, and so may find an AP-REQ where a correct parser
finds none, or another. So every AP-REQ counts, wherever in the token it lies and however it is
spelled, and one that cannot be read where it lies is malformed.
"""

from __future__ import annotations

import binascii
import re
from collections.abc import Iterator, Sequence

from strandwall.codec import Headers, HttpCodec, Malformed, Message
from strandwall_codecs.ber import (
    ANY_LENGTH,
    APPLICATION,
    CONTEXT,
    INTEGER,
    OBJECT_IDENTIFIER,
    SEQUENCE,
    Reader,
    any_header,
    any_tag,
)

MAX_HEADER = 96 * 1024  # Windows' largest token, 65,535 bytes, in base64.
MAX_AUTHENTICATORS = 4
MAX_WRAPPERS = 6

GSS_FRAME = (APPLICATION, 0)
AP_REQ, AP_REP = (APPLICATION, 14), (APPLICATION, 15)
NEG_TOKENS = ((CONTEXT, 0), (CONTEXT, 1))
SPNEGO = bytes.fromhex("2b0601050502")
TOK_AP_REQ = b"\x01\x00"
OTHER_MECHANISMS = (b"NTLMSSP\0", b"NEGOEXTS")

# Servers hand all three schemes to the same acceptor. Apache ignores whatever follows the base64.
_CREDENTIAL = re.compile(rb"\s*(?:negotiate|kerberos|ntlm)(?:\s+|$)([a-z0-9+/]*)", re.IGNORECASE)
_VERSION_5 = b"".join([ANY_LENGTH, *map(any_header, [SEQUENCE, (CONTEXT, 0), INTEGER]), rb"\x00*+\x05"])
_AP_REQ_START = re.compile(b"%s(?=%s)" % (any_tag(AP_REQ), _VERSION_5), re.DOTALL)
_AP_REP_START = re.compile(any_tag(AP_REP) + _VERSION_5, re.DOTALL)
_ACCEPT_COMPLETED = re.compile(
    any_header((CONTEXT, 1)) + any_header(SEQUENCE) + rb"\xa0\x03\x0a\x01\x00", re.DOTALL
)


def _tokens(value: bytes) -> Iterator[bytes]:
    """The tokens in a header, which may be several headers joined by commas."""
    if not _CREDENTIAL.match(value):
        return
    if len(value) > MAX_HEADER:
        raise Malformed(f"a Negotiate header is longer than {MAX_HEADER} bytes")
    for part in value.split(b","):
        if (match := _CREDENTIAL.match(part)) and (match[1] or match.end() < len(part)):
            digits = match[1]
            yield binascii.a2b_base64((digits[:-1] if len(digits) % 4 == 1 else digits) + b"==")


def _cipher(reader: Reader, data: memoryview) -> bytes:
    """The encrypted authenticator of the AP-REQ at the start of `data`."""
    request = reader.element(data)
    if request.tag != AP_REQ:
        raise Malformed("a Kerberos token holds no AP-REQ")
    try:
        return reader.octets(reader.fields(reader.fields(request.content)[4])[2])
    except KeyError:
        raise Malformed("an AP-REQ has no authenticator") from None


def _unwrap(reader: Reader, token: bytes) -> memoryview | None:
    """The AP-REQ that a token's wrappers lead to, or `None` if they lead to something else."""
    data = memoryview(token)
    for depth in range(MAX_WRAPPERS):
        if bytes(data[:8]) in OTHER_MECHANISMS:
            return None
        if not data or data[0] >> 6 not in (APPLICATION, CONTEXT):
            if depth:
                return None  # A mechanism may give its tokens any form.
            break
        element = reader.element(data)
        if element.tag == AP_REQ:
            return data
        if element.tag == GSS_FRAME:
            mechanism = reader.element(element.content)
            if mechanism.tag != OBJECT_IDENTIFIER:
                break
            data = mechanism.rest
            if mechanism.content != SPNEGO:
                # Kerberos has several OIDs, and the choice among them is not protected.
                return data[2:] if data[:2] == TOK_AP_REQ else None
        elif element.tag in NEG_TOKENS:
            inner = reader.fields(element.content).get(2)
            if inner is None:
                return None
            data = memoryview(reader.octets(inner))
        elif depth:
            return None
        else:
            break
    raise Malformed("a Negotiate token is not GSS-API, SPNEGO, Kerberos or NTLM")


def _ciphers(reader: Reader, token: bytes) -> list[bytes]:
    starts = [match.start() for match in _AP_REQ_START.finditer(token)]
    try:
        request = _unwrap(reader, token)
    except Malformed:
        if not starts:
            raise
        request = None
    requests = [memoryview(token)[start:] for start in starts]
    return [_cipher(reader, data) for data in (requests if request is None else [request, *requests])]


class HttpNegotiate(HttpCodec):
    headers = (b"authorization", b"proxy-authorization")
    randomised = frozenset({"{||}"})

    @classmethod
    def decode(cls, method: bytes, target: bytes, values: Sequence[bytes]) -> Sequence[Message]:
        if not any(map(_CREDENTIAL.match, values)):
            return ()
        reader = Reader()
        tokens = (token for value in values for token in _tokens(value))
        ciphers = dict.fromkeys(cipher for token in tokens for cipher in _ciphers(reader, token))
        if len(ciphers) > MAX_AUTHENTICATORS:
            raise Malformed(f"a request has more than {MAX_AUTHENTICATORS} authenticators")
        return [Message(1, cipher, run=run) for run, cipher in enumerate(ciphers)]

    @classmethod
    def accepted(cls, status: int, headers: Headers) -> bool:
        """Apache also says 401 to a user who is authenticated but not allowed. Its token tells which."""
        return super().accepted(status, headers) or any(
            _AP_REP_START.search(token) or _ACCEPT_COMPLETED.match(token)
            for name, value in headers
            if name.lower() in (b"www-authenticate", b"proxy-authenticate")
            for token in _tokens(value[:MAX_HEADER])
        )
