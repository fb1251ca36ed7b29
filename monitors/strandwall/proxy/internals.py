"""All that relies on the internals of mitmproxy and asyncio.

Each function first looks for what it needs, and leaves the ordinary layer in charge where something
differs.
"""

from __future__ import annotations

import asyncio
import contextlib
import inspect
import logging
import time
from collections.abc import Callable, Iterator
from typing import Any

from mitmproxy import ctx
from mitmproxy.connection import Client, Connection
from mitmproxy.proxy import mode_servers
from mitmproxy.proxy.layer import Layer
from mitmproxy.proxy.layers import modes
from mitmproxy.proxy.layers.http import HttpLayer, HttpStream

from ..codec import Address
from ..runtime.engine import Engine
from .sockets import DatagramListener

logger = logging.getLogger("strandwall")

_RELAYS = [[modes.ReverseProxy], [modes.Socks5Proxy], [modes.TransparentProxy]]
_TUNNEL = [modes.HttpProxy, HttpLayer, HttpStream]
"""With these layers beneath ours, its bytes are the sockets' bytes."""


def _beneath(layer: Layer) -> list[type[Layer]]:
    return [type(other) for other in layer.context.layers if other is not layer]


def _handler(layer: Layer) -> Any:
    return ctx.master.addons.get("proxyserver").connections[layer.context.client.id]


def half_close(layer: Layer, connection: Connection) -> bool:
    """In a CONNECT tunnel mitmproxy closes both directions for one. False leaves it to mitmproxy."""
    if _beneath(layer) != _TUNNEL:
        return False
    try:
        _handler(layer).close_connection(connection, half_close=True)
    except (AttributeError, KeyError, TypeError):
        return False
    return True


def splice(layer: Layer) -> None:
    """From now on, pass what arrives on one socket straight to the other."""
    context = layer.context
    if _beneath(layer) not in (*_RELAYS, _TUNNEL):
        return
    try:
        handler = _handler(layer)
        client, server = (handler.transports[peer] for peer in (context.client, context.server))
        pipes = [
            _pipe(client, server, handler.timeout_watchdog),
            _pipe(server, client, handler.timeout_watchdog),
        ]
    except (AttributeError, KeyError):
        logger.debug("strandwall: this connection stays on the ordinary layer.")
        return
    # Events may still be queued in the layers, and are handled before control returns to the loop.
    for protocol, received in pipes:
        protocol.data_received = received


def _pipe(source: Any, target: Any, watchdog: Any) -> tuple[Any, Callable[[bytes], None]]:
    """Bytes take the ordinary way when others are ahead of them, or when the target is slow.

    That way has mitmproxy's back-pressure. The end of a stream always takes it.
    """
    protocol, backlog = source.writer.transport.get_protocol(), source.reader._buffer
    transport = target.writer.transport
    ordinary, write, clock = protocol.data_received, transport.write, time.time
    unsent, closing = transport.get_write_buffer_size, transport.is_closing
    if not isinstance(backlog, bytearray) or abs(clock() - watchdog.last_activity) > 60:
        raise AttributeError

    def received(data: bytes) -> None:
        if backlog or unsent() or closing():
            ordinary(data)
        else:
            write(data)
            watchdog.last_activity = clock()

    return protocol, received


@contextlib.contextmanager
def direct_datagrams(engine: Engine, wanted: Callable[[], bool]) -> Iterator[None]:
    """Meanwhile, `reverse:udp://` listeners are ours."""
    instance: Any = getattr(mode_servers, "ReverseInstance", None)
    ordinary: Any = getattr(instance, "listen", None)
    if ordinary is None or list(inspect.signature(ordinary).parameters) != ["self", "host", "port"]:
        yield
        return

    def suits(self: Any, port: int) -> bool:
        selects = isinstance(asyncio.get_running_loop(), asyncio.SelectorEventLoop)
        return selects and _relays_datagrams(self) and wanted() and bool(engine.deployment.at(port, "udp"))

    async def listen(self: Any, host: str, port: int) -> Any:
        if not suits(self, port):
            return await ordinary(self, host, port)

        def admits(client: Address, local: Address) -> bool:
            connection = Client(peername=client, sockname=local, proxy_mode=self.mode)
            ctx.master.addons.get("block").client_connected(connection)
            return not connection.error

        listener = DatagramListener(
            engine, self.mode.address, getattr(ctx.options, "connect_addr", None), admits
        )
        await listener.open(host, port)
        return [listener]

    instance.listen = listen
    reopening = asyncio.ensure_future(_reopen(suits))
    try:
        yield
    finally:
        reopening.cancel()
        instance.listen = ordinary


def _relays_datagrams(instance: Any) -> bool:
    return bool(getattr(instance.mode, "scheme", None) == "udp")


async def _reopen(suits: Callable[[Any, int], bool]) -> None:
    """Open again the listeners that came before us: with eager tasks, they begin before any script loads.

    mitmproxy's word that it listens is held back until then, since whoever waits for it sends at once.
    """
    servers = ctx.master.addons.get("proxyserver").servers
    early = [one for one in servers if _relays_datagrams(one) and hasattr(one, "_servers")]
    if not (early and hasattr(servers, "_lock")):
        return
    with _held_back(mode_servers.logger):
        async with servers._lock:
            for instance in early:
                theirs = [server for server in instance._servers if hasattr(server, "wait_closed")]
                if theirs and suits(instance, port := instance.listen_addrs[0][1]):
                    for server in theirs:
                        server.close()
                        await server.wait_closed()
                    host = instance.mode.listen_host(ctx.options.listen_host)
                    instance._servers = await instance.listen(host, port)


@contextlib.contextmanager
def _held_back(source: logging.Logger) -> Iterator[None]:
    records: list[logging.LogRecord] = []

    def hold(record: logging.LogRecord) -> bool:
        records.append(record)
        return False

    source.addFilter(hold)
    try:
        yield
    finally:
        source.removeFilter(hold)
        for record in records:
            source.handle(record)
