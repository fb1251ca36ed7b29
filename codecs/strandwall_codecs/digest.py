"""Digest credentials, as HTTP (RFC 7616 3.4) and SIP (RFC 3261 22.4) carry them.

Servers disagree about all but the plainest header: Apache honours backslash escapes and Kamailio does
not, and each recovers from stray text in its own way. So a plain header is read exactly, and any other
yields every value that some parser could find in it.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

from strandwall.codec import Malformed

MAX_SIZE = 16_384
MAX_RESPONSES = 8

# All of an MD5 response and enough of any other. What follows it may be padding that a server ignores.
_RESPONSE_DIGITS = 32

_FOLD = re.compile(rb"\r?\n[ \t]")
# It comes first, or after another scheme if headers were joined.
_SCHEME = re.compile(rb"^[\x00- ,]*digest(?![^\x00- ,])|, *digest[ ,]+\w+ *=")
_CONTROL = re.compile(rb"[\x00-\x08\x0a-\x1f\x7f]")
_ESCAPE = re.compile(rb"\\.")

_READ = frozenset({b"response", b"nonce", b"cnonce", b"nc", b"qop"})
_VALUE = rb' *= *(?:"([^"]*)"|([^ ,"]+))'
_PARAMETER = re.compile(rb"([\w*.-]+)" + _VALUE)
_PLAIN = re.compile(rb"digest[ ,]+(?:" + _PARAMETER.pattern + rb" *(?:,[ ,]*|$))*")
_ANYWHERE = re.compile(rb'(?<=[ ,"])(?=(response|nonce|cnonce|nc|qop)' + _VALUE + rb")")


@dataclass(frozen=True, slots=True)
class Credentials:
    responses: tuple[bytes, ...] = ()
    """Each value that a server could take for the response, in one spelling."""
    count: bytes | None = None
    """The `nonce:nc:cnonce` that tells this use of a nonce from others, if the hash may cover one."""


def read(header: bytes) -> Credentials:
    """The credentials in a header's value. Another scheme has none, nor has an answer to no challenge."""
    text = (_FOLD.sub(b" ", header) if b"\n" in header else header).replace(b"\t", b" ").strip(b" ").lower()
    if not _SCHEME.search(text):
        return Credentials()
    values: dict[bytes, list[bytes]] = {}
    for name, quoted, bare in _parameters(text):
        if name in _READ:
            values.setdefault(name, []).append((quoted or bare).replace(b"\\", b""))
    if not any(values.get(b"nonce", [True])):
        return Credentials()
    spelled = (value.strip(b" '")[:_RESPONSE_DIGITS] for value in values.get(b"response", ()))
    responses = tuple(dict.fromkeys(filter(None, spelled)))
    if len(responses) > MAX_RESPONSES:
        raise Malformed(f"Digest credentials hold more than {MAX_RESPONSES} responses")
    return Credentials(responses, _count(values))


def _parameters(text: bytes) -> list[tuple[bytes, bytes, bytes]]:
    if len(text) > MAX_SIZE:
        raise Malformed(f"Digest credentials are longer than {MAX_SIZE} bytes")
    if _CONTROL.search(text):
        raise Malformed("Digest credentials hold a control character")
    if b'\\"' not in text and _PLAIN.fullmatch(text):
        return _PARAMETER.findall(text)
    if _ESCAPE.sub(b"", text).count(b'"') % 2 and text.count(b'"') % 2:
        raise Malformed("Digest credentials end inside a quoted string")
    # Some servers let the end of the header close a quoted string.
    found = _ANYWHERE.findall(text + b'"')
    if not any(name == b"response" for name, _, _ in found):
        raise Malformed("Digest credentials are not a list of parameters")
    return found


def _count(values: dict[bytes, list[bytes]]) -> bytes | None:
    """With a qop the hash covers `nonce:nc:cnonce:qop`. With none, nc and cnonce are only noise."""
    if any(values.get(b"qop", ())):
        return b":".join(values.get(name, [b""])[-1] for name in (b"nonce", b"nc", b"cnonce"))
    # The hash cannot tell those four fields from one nonce that spells them all out.
    for nonce in values.get(b"nonce", ()):
        count, _, qop = nonce.rpartition(b":")
        if qop in (b"auth", b"auth-int"):
            return count
    return None
