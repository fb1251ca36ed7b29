"""TCP connections on loopback that pass through a SOCKS listener, with both ends in our hands."""

from __future__ import annotations

import socket
from typing import NamedTuple

from ..codec import Link, Message, Value
from .mitmdump import LOOPBACK
from .world import carrier

WAIT_SECONDS = 30

_SOCKS_HELLO, _SOCKS_CONNECT = b"\x05\x01\x00", b"\x05\x01\x00\x01"
_SOCKS_REPLIES = 2 + 10


class Cut(Exception):
    """The connection ended, or fell silent."""


class End:
    def __init__(self, connection: socket.socket, is_client: bool, protocol: str) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        connection.settimeout(WAIT_SECONDS)
        self.socket, self.is_client, self._protocol = connection, is_client, protocol
        self._codec = carrier()(Link("tcp", (LOOPBACK, 0), (LOOPBACK, 0), frozenset({protocol})))
        self._held = b""

    def send(self, run: bytes, step: int, term: Value) -> bytes:
        data: bytes = self._codec.encode(self._protocol, run, step, term)
        try:
            self.socket.sendall(data)
        except OSError:
            raise Cut from None
        return data

    def receive(self) -> Message:
        while (unit := self._codec.decode(self._held, not self.is_client)) is None:
            try:
                data = self.socket.recv(65_536)
            except OSError:
                data = b""
            if not data:
                raise Cut
            self._held += data
        self._held = self._held[unit.size :]
        message: Message = unit.messages[0]
        return message


class Pipe(NamedTuple):
    """What lies between a participant and the network."""

    inner: End
    outer: End

    def close(self) -> None:
        for end in self:
            end.socket.close()


def open_pipe(listener: int, protocol: str, inner_dials: bool) -> Pipe:
    with socket.create_server((LOOPBACK, 0)) as server:
        server.settimeout(WAIT_SECONDS)
        client = socket.create_connection((LOOPBACK, listener), WAIT_SECONDS)
        try:
            client.sendall(
                _SOCKS_HELLO
                + _SOCKS_CONNECT
                + socket.inet_aton(LOOPBACK)
                + server.getsockname()[1].to_bytes(2)
            )
            replies = b""
            while len(replies) < _SOCKS_REPLIES:
                if not (more := client.recv(_SOCKS_REPLIES - len(replies))):
                    raise Cut
                replies += more
            accepted = server.accept()[0]
        except BaseException:
            client.close()
            raise
    dialling, answering = End(client, True, protocol), End(accepted, False, protocol)
    return Pipe(dialling, answering) if inner_dials else Pipe(answering, dialling)
