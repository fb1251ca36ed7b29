"""A reverse proxy for datagrams on plain sockets, with no task and no hook for each of them.

As in mitmproxy, each client address has its own socket towards the server, so replies find their way back.
"""

from __future__ import annotations

import asyncio
import contextlib
import errno
import logging
import os
import socket
import stat
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ..codec import Address
from ..runtime.bursts import Burst
from ..runtime.datagrams import Datagrams
from ..runtime.engine import Engine
from ..runtime.events import Event
from ..runtime.judge import Ends

logger = logging.getLogger("strandwall")

IDLE_SECONDS = 20
"""A flow ends after between one and two such silences."""
BATCH = 512
"""Datagrams read before other sockets get their turn. With few, a crowd of connections would starve them."""
LARGEST = 65_535
RECEIVE_BUFFER = 4 * 2**20

_DESCRIPTORS = "/proc/self/fd"


class _Flow:
    """The runtime's `Port`. A datagram that cannot be sent at once is lost, as it might be anywhere."""

    __slots__ = ("active", "address", "datagrams", "front", "upstream")

    def __init__(self, front: socket.socket, address: Any, upstream: socket.socket) -> None:
        self.front, self.address, self.upstream = front, address, upstream
        self.datagrams: Datagrams
        self.active = True

    def readable(self) -> None:
        for _ in range(BATCH):
            try:
                data = self.upstream.recv(LARGEST)
            except OSError:
                return
            self.active = True
            self.datagrams.receive(False, data, time.time())

    def send(self, to_client: bool, data: bytes) -> None:
        try:
            if to_client:
                self.front.sendto(data, self.address)
            else:
                self.upstream.send(data)
        except ConnectionRefusedError:
            # That was about an earlier datagram.
            with contextlib.suppress(OSError):
                self.upstream.send(data)
        except OSError:
            pass

    def end(self, to_client: bool) -> None: ...

    def close(self) -> None: ...

    def dropped(self, event: Event) -> None: ...


class DatagramListener:
    """To mitmproxy it is a server like asyncio's, with `sockets` and `close`."""

    def __init__(
        self, engine: Engine, server: Address, source: str | None, admits: Callable[[Address, Address], bool]
    ) -> None:
        self._engine, self._server, self._source, self._admits = engine, server, source, admits
        self._loop = asyncio.get_running_loop()
        self._burst = Burst(engine)
        self._flows: dict[Any, _Flow] = {}
        self._target: tuple[int, Any] | None = None
        self._most = _descriptors() * 3 // 4
        self._complained = False
        self.sockets: list[socket.socket] = []

    async def open(self, addresses: Sequence[Address]) -> bool:
        """Listen where this process listens already. False if the system does not allow that."""
        await self._resolve()
        self.sockets = [front for front in map(_overshadow, _listening(addresses)) if front is not None]
        for front in self.sockets:
            self._loop.add_reader(front, self._readable, front)
        if self.sockets:
            self._chores = asyncio.ensure_future(self._tidy())
        return bool(self.sockets)

    def close(self) -> None:
        self._chores.cancel()
        for address in list(self._flows):
            self._end(address)
        for front in self.sockets:
            self._loop.remove_reader(front)
            front.close()

    def _readable(self, front: socket.socket) -> None:
        flows = self._flows
        for _ in range(BATCH):
            try:
                data, address = front.recvfrom(LARGEST)
            except OSError:
                break
            flow = flows.get(address) or self._begin(front, address)
            if flow is not None:
                flow.active = True
                flow.datagrams.receive(True, data, time.time())
        self._burst.flush()

    def _begin(self, front: socket.socket, address: Any) -> _Flow | None:
        local = front.getsockname()
        if self._target is None or not self._admits(address, local):
            return None
        if len(self._flows) >= self._most:
            self._make_room()
        family, target = self._target
        upstream = None
        try:
            upstream = socket.socket(family, socket.SOCK_DGRAM)
            upstream.setblocking(False)
            if self._source:
                upstream.bind((self._source, 0))
            upstream.connect(target)
        except OSError as error:
            if upstream is not None:
                upstream.close()
            if error.errno in (errno.EMFILE, errno.ENFILE, errno.EAGAIN):
                self._make_room()
            self._complain(error)
            return None
        ends = Ends("udp", address[:2], target[:2], local[1])
        flow = self._flows[address] = _Flow(front, address, upstream)
        flow.datagrams = Datagrams(self._engine, ends, flow, self._burst)
        self._loop.add_reader(upstream, flow.readable)
        return flow

    def _make_room(self) -> None:
        """The oldest flows go. The engine keeps their runs, and a client that returns gets a new socket."""
        self._burst.flush()
        for address in list(self._flows)[: len(self._flows) // 8 + 1]:
            self._end(address)

    def _end(self, address: Any) -> None:
        upstream = self._flows.pop(address).upstream
        self._loop.remove_reader(upstream)
        upstream.close()

    async def _tidy(self) -> None:
        while True:
            await asyncio.sleep(IDLE_SECONDS if self._target else 1)
            self._complained = self._complained and self._target is None
            for address, flow in list(self._flows.items()):
                if not flow.active:
                    self._end(address)
                flow.active = False
            await self._resolve()

    async def _resolve(self) -> None:
        try:
            found = await self._loop.getaddrinfo(*self._server, type=socket.SOCK_DGRAM)
        except OSError as error:
            return self._complain(error)
        family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        self._target = family, address

    def _complain(self, error: OSError) -> None:
        if not self._complained:
            logger.warning("strandwall: cannot reach %s:%s: %s", *self._server, error.strerror)
        self._complained = True


def _listening(addresses: Sequence[Address]) -> Iterator[socket.socket]:
    """This process's datagram sockets at those addresses."""
    wanted = {address[:2] for address in addresses}
    for name in os.listdir(_DESCRIPTORS) if os.path.isdir(_DESCRIPTORS) else ():
        with contextlib.suppress(OSError):
            if stat.S_ISSOCK(os.fstat(int(name)).st_mode):
                with socket.socket(fileno=os.dup(int(name))) as found:
                    if found.type == socket.SOCK_DGRAM and found.getsockname()[:2] in wanted:
                        wanted.remove(found.getsockname()[:2])
                        yield found


def _overshadow(older: socket.socket) -> socket.socket | None:
    """Of two sockets at one address, Linux gives datagrams to the newer. Sharing is allowed just for that."""
    front = socket.socket(older.family, socket.SOCK_DGRAM)
    try:
        front.setblocking(False)
        if older.family == socket.AF_INET6:
            only = socket.IPPROTO_IPV6, socket.IPV6_V6ONLY
            front.setsockopt(*only, older.getsockopt(*only))
        front.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER)
        with contextlib.ExitStack() as sharing:
            for each in older, front:
                each.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, True)
                sharing.callback(each.setsockopt, socket.SOL_SOCKET, socket.SO_REUSEADDR, False)
            front.bind(older.getsockname())
    except OSError:
        front.close()
        return None
    return front


def _descriptors() -> int:
    """How many flows there can be: each takes a file descriptor and a port."""
    try:
        import resource
    except ImportError:
        return 500
    soft = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return 20_000 if soft < 0 else min(soft, 20_000)
