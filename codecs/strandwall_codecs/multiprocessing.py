"""The handshake of Python's `multiprocessing.connection`.

Each message has a signed 32-bit big-endian length, or -1 and then a 64-bit one. The listener
challenges the client, and then the client the listener:

    #CHALLENGE# nonce        since 3.12 the nonce starts with {sha256}, which the MAC covers
    [{digest}] MAC           with no name in front, the digest is MD5
    #WELCOME# or #FAILURE#
"""

from __future__ import annotations

import hmac
from collections.abc import Callable, Mapping
from typing import ClassVar

from strandwall.codec import Codec, Failure, Link, Malformed, Message, Transport, Unit, Value

_CHALLENGE, _WELCOME, _FAILURE = b"#CHALLENGE#", b"#WELCOME#", b"#FAILURE#"
_LONG_FORM = b"\xff\xff\xff\xff"
_LONGEST = 256
_MD5_SIZE = 16
_DIGESTS = (b"md5", b"sha256", b"sha384", b"sha3_256", b"sha3_384")
_FROM_CLIENT = (False, True, False, True, False, True)


def _header(data: bytes) -> tuple[int, int]:
    """The sizes of the header and the body. From a header that is cut, the body's is a lower bound."""
    if _LONG_FORM.startswith(data[:4]):
        return 12, int.from_bytes(data[4:12].ljust(8, b"\0"))
    return 4, int.from_bytes(data[:4].ljust(4, b"\0"))


def _mac(key: Value, digest: Value, nonce: Value) -> Value:
    if not (isinstance(key, bytes) and isinstance(digest, bytes) and isinstance(nonce, bytes)):
        raise Failure
    return hmac.digest(key, nonce, digest.decode())


class Multiprocessing(Codec):
    server_first = True
    max_size = 12 + _LONGEST
    functions: ClassVar[Mapping[str, Callable[..., Value]]] = {"hmac": _mac}

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._step = 1

    @classmethod
    def recognise(cls, data: bytes, transport: Transport) -> bool | None:
        start, size = _header(data)
        if size > _LONGEST or not _CHALLENGE.startswith(data[start : start + len(_CHALLENGE)]):
            return False
        if len(data) >= start and size < len(_CHALLENGE):
            return False
        return True if len(data) >= start + len(_CHALLENGE) else None

    def decode(self, data: bytes, from_client: bool) -> Unit | None:
        start, size = _header(data)
        if from_client != _FROM_CLIENT[self._step - 1]:
            raise Malformed("a peer speaks out of turn; both programs need an authkey")
        if size > _LONGEST:
            raise Malformed(f"a handshake message is longer than {_LONGEST} bytes")
        if len(data) < start + size:
            return None
        body, step = data[start : start + size], self._step
        if step % 3 == 0 and body == _FAILURE:
            # A wrong key is no fault of the protocol. Whoever sends or hears this gives up.
            return Unit(start + size, last=True)
        term = (self._verdict, self._challenge, self._answer)[step % 3](body)
        self._step += 1
        return Unit(start + size, [Message(step, term)], last=step == len(_FROM_CLIENT))

    @staticmethod
    def _challenge(body: bytes) -> Value:
        if not body.startswith(_CHALLENGE):
            raise Malformed("a challenge does not start with #CHALLENGE#")
        return body[len(_CHALLENGE) :]

    @staticmethod
    def _answer(body: bytes) -> Value:
        if len(body) != _MD5_SIZE:
            for digest in _DIGESTS:
                if body.startswith(b"{%s}" % digest):
                    return digest, body[len(digest) + 2 :]
        return b"md5", body

    @staticmethod
    def _verdict(body: bytes) -> Value:
        if body != _WELCOME:
            raise Malformed("an answer is followed by neither #WELCOME# nor #FAILURE#")
        return "welcome"
