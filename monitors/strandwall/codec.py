"""All that a codec may import.

A codec turns bytes into terms. It does no I/O, reads no clock and holds no attack logic. It keeps
three promises:

- One value, one term: every spelling that the protected program treats alike gives the same term.
- What two parsers could read differently raises `Malformed`.
- The result does not depend on how a stream was cut.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, TypeAlias

__all__ = [
    "Address",
    "Codec",
    "Failure",
    "Headers",
    "HttpCodec",
    "Link",
    "Malformed",
    "Message",
    "Opaque",
    "Primitives",
    "Refusal",
    "SecretKind",
    "Transport",
    "Unit",
    "Value",
]


@dataclass(frozen=True, slots=True)
class Opaque:
    """A value that only a primitive can look into, such as a ciphertext or a key."""

    kind: str
    content: Value


Value: TypeAlias = "bytes | str | int | Opaque | tuple[Value, ...]"
"""A term as it is on the wire.

`A, B, C` is the tuple `(a, b, c)`. A tuple has at least two items and its last is never a tuple,
since `A, (B, C)` is the same term. A narration's constant is its name as a `str`, and the format
`f(A, B)` is `("f", a, b)`.
"""

Address: TypeAlias = tuple[str, int]
Headers: TypeAlias = Sequence[tuple[bytes, bytes]]
Transport: TypeAlias = Literal["tcp", "udp"]
SecretKind: TypeAlias = Literal["name", "bytes", "public_key", "private_key", "term"]


class Malformed(Exception):
    """The peer broke the wire format. The text is logged, so it must not quote the wire."""


class Failure(Exception):
    """A primitive does not apply to its arguments: a wrong key, or a bad signature."""


@dataclass(frozen=True, slots=True)
class Link:
    """One connection, or one flow of datagrams."""

    transport: Transport
    client: Address
    server: Address
    narrations: frozenset[str]
    """The narrations that have something to test here. Messages of any other are ignored."""


@dataclass(slots=True)
class Message:
    """One line of a narration's `Actions:`."""

    step: int
    """Its number, from 1."""
    term: Value
    narration: str | None = None
    """The name after `Protocol:`. A codec that serves one narration leaves it out."""
    run: Hashable = None
    """Tells apart runs that share a link. With three roles or more, it also joins a run's links."""


@dataclass(slots=True)
class Unit:
    """A piece of the wire that is held, judged, and then forwarded or refused as a whole."""

    size: int
    """How many bytes it takes from the stream. A datagram is always taken whole."""
    messages: Sequence[Message] = ()
    """The steps that it carries. With none, it passes."""
    request: Hashable = None
    """Set on a request: the id that its reply will carry. A request starts runs of its own."""
    reply: Hashable = None
    """Set on a final reply: the id of its request, whose runs it continues."""
    accepted: bool = True
    """On a reply, whether the peer accepted the request. A rejected request is the first forgotten."""
    skip: int = 0
    """How many bytes after it pass unread, as a body does."""
    last: bool = False
    """The handshake is over: from here on, both directions pass unread."""
    filler: bool = False
    """A keep-alive or padding, which is not counted as a message."""
    attempt: Hashable = None
    """On a request. Until it is answered, another with the same id and `attempt` is the same run."""


@dataclass(frozen=True, slots=True)
class Refusal:
    """How a protocol says no."""

    forward: bytes = b""
    """Goes on in place of the refused unit."""
    reply: bytes = b""
    """Goes back to its sender."""
    close: bool = True
    """Ends the connection. It means nothing for datagrams."""


class Primitives:
    """The real functions behind a narration's symbols."""

    functions: ClassVar[Mapping[str, Callable[..., Value]]] = {}
    """By name. `h(A, B)` calls `functions["h"](a, b)`, which may raise `Failure`.

    The built-in operators have these names: `{}` (message, public key, coins), `{}?` (ciphertext,
    private key), `{||}` (message, key, coins), `{||}?` (ciphertext, key), `{}inv` (message, private
    key), `{}inv?` (signed message, public key), `exp` and `xor`. The proxy runs no test that needs a
    function that is missing.
    """

    randomised: ClassVar[frozenset[str]] = frozenset()
    """Which of `{}` and `{||}` give another ciphertext each time."""

    @classmethod
    def function(cls, name: str) -> Callable[..., Value] | None:
        return cls.functions.get(name)

    @classmethod
    def secret(cls, data: bytes, kind: SecretKind) -> Value:
        """The value of an entry in the secrets file. Raise `Malformed` if it cannot be of that kind."""
        return data.decode(errors="replace") if kind == "name" else data


class Codec(Primitives):
    """A wire format over TCP or UDP. One instance serves one link."""

    transports: ClassVar[tuple[Transport, ...]] = ("tcp",)
    server_first: ClassVar[bool] = False
    """The server sends the first bytes."""
    either_first: ClassVar[bool] = False
    """The server may speak before the client. Under `auto`, what it says until then passes unread."""
    usual_starts: ClassVar[tuple[bytes, ...]] = (b"",)
    """Under `auto`, first bytes that `recognise` cannot place wait for more only if they fit one of these."""
    universal: ClassVar[bool] = False
    """The format carries any narration, so `Link.narrations` lists even those with nothing to test."""
    max_size: ClassVar[int] = 65_536
    """The most bytes that one unit may take."""
    idles: ClassVar[bool] = False
    """A connection may stay silent between units for any time: there is no handshake to finish."""
    retransmission: ClassVar[float] = 0
    """For this many seconds, an identical datagram from the same source is no new message."""
    repeats_replies: ClassVar[bool] = False
    """A retransmitted request that was answered gets the recorded reply, and goes no further."""
    patience: ClassVar[float | None] = None
    """After this many seconds with no reply, a request counts as not accepted."""

    def __init__(self, link: Link) -> None:
        self.link = link

    @classmethod
    def recognise(cls, data: bytes, transport: Transport) -> bool | None:
        """Whether a stream's first bytes, or a datagram, are this protocol. `None` asks for more."""
        return False

    def decode(self, data: bytes, from_client: bool) -> Unit | None:
        """The unit at the start of `data`, or `None` until it is whole. Change no state before then."""
        raise NotImplementedError

    def refuse(self, data: bytes, from_client: bool, culprits: Sequence[Message]) -> Refusal:
        """What to send when the unit just decoded from `data` is dropped because of `culprits`."""
        return Refusal()


class HttpCodec(Primitives):
    """A credential in HTTP request headers, over any version of HTTP.

    A refused header is withheld and the request goes on without it, so the server challenges again.
    """

    headers: ClassVar[tuple[bytes, ...]] = ()
    """The lower-case names of the request headers to read."""

    @classmethod
    def decode(cls, method: bytes, target: bytes, values: Sequence[bytes]) -> Sequence[Message]:
        """The messages in all the values that a request has for one of `headers`."""
        raise NotImplementedError

    @classmethod
    def accepted(cls, status: int, headers: Headers) -> bool:
        """Whether a response shows that the server took the credential."""
        return status not in (400, 401, 407)
