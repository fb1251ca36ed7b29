"""All that relies on the internals of mitmproxy and asyncio.

Each function first looks for what it needs, and leaves the ordinary layer in charge where something
differs.
"""

from __future__ import annotations

import contextlib
import inspect
import logging
import time
from collections.abc import Callable, Iterator
from typing import Any

from mitmproxy import addonmanager, ctx
from mitmproxy.connection import Client, Connection
from mitmproxy.exceptions import AddonHalt
from mitmproxy.hooks import Hook
from mitmproxy.proxy.layer import Layer
from mitmproxy.proxy.layers import modes
from mitmproxy.proxy.layers.http import HttpLayer, HttpStream
from mitmproxy.proxy.mode_specs import ReverseMode

from ..codec import Address
from ..runtime.engine import Engine
from .sockets import DatagramListener
from .watchers import is_familiar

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
    protocol, reader = source.writer.transport.get_protocol(), source.reader
    transport = target.writer.transport
    ordinary, write, clock = protocol.data_received, transport.write, time.time
    unsent, closing = transport.get_write_buffer_size, transport.is_closing
    if not hasattr(reader, "_waiter") or abs(clock() - watchdog.last_activity) > 60:
        raise AttributeError

    def received(data: bytes) -> None:
        # Only a reader that is waiting has nothing in its buffer, and nothing on its way to the layers.
        if reader._waiter is None or unsent() or closing():
            ordinary(data)
        else:
            write(data)
            watchdog.last_activity = clock()

    return protocol, received


async def take_over_datagrams(engine: Engine) -> None:
    """Stand in for each `reverse:udp://` listener.

    mitmproxy may listen before any script is loaded, so its socket is not replaced but overshadowed. It
    still serves what it has received, and no datagram is lost in between.
    """
    for instance in ctx.master.addons.get("proxyserver").servers:
        mode, running = instance.mode, getattr(instance, "_servers", None)
        if not (isinstance(mode, ReverseMode) and mode.scheme == "udp" and running and type(running) is list):
            continue
        port = instance.listen_addrs[0][1]
        if not engine.deployment.at(port, "udp"):
            continue

        def admits(client: Address, local: Address, mode: ReverseMode = mode) -> bool:
            connection = Client(peername=client, sockname=local, proxy_mode=mode)
            ctx.master.addons.get("block").client_connected(connection)
            return not connection.error

        listener = DatagramListener(engine, mode.address, getattr(ctx.options, "connect_addr", None), admits)
        if await listener.open(instance.listen_addrs):
            running.append(listener)
            logger.info(
                "strandwall: datagrams for port %d take plain sockets, so clients are not logged.", port
            )


@contextlib.contextmanager
def short_dispatch() -> Iterator[None]:
    """Meanwhile, a hook goes straight to those of mitmproxy's addons that have it.

    There are some forty, and the ordinary way of asking them costs an HTTP request more than judging it does.
    """
    manager = ctx.master.addons
    loader = manager.get("scriptloader")
    methods = ("trigger", "trigger_event", "invoke_addon", "invoke_addon_sync")
    known = type(getattr(manager, "chain", None)) is list and hasattr(loader, "addons")
    if not (known and hasattr(addonmanager, "safecall") and all(hasattr(manager, name) for name in methods)):
        yield
        return
    seen: list[Any] = []
    narrowed: dict[str, list[tuple[Any, bool]]] = {}

    def takers(hook: str) -> list[tuple[Any, bool]]:
        """Each with whether the hook can simply be called."""
        present = manager.chain.copy()
        for script in loader.addons:
            present += script.addons
        if present != seen:
            seen[:] = present
            narrowed.clear()
        if hook not in narrowed:
            wanting = [addon for addon in manager.chain if _may_want(addon, hook)]
            narrowed[hook] = [(a, is_familiar(a) and not hasattr(a, "addons")) for a in wanting]
        return narrowed[hook]

    async def trigger_event(event: Hook) -> None:
        name, arguments = event.name, event.args()
        for addon, plain in takers(name):
            try:
                result = getattr(addon, name)(*arguments) if plain else manager.invoke_addon(addon, event)
                if result is not None and inspect.isawaitable(result):
                    await result
            except Exception as error:
                if _halts(error):
                    return

    def trigger(event: Hook) -> None:
        for addon, _ in takers(event.name):
            try:
                manager.invoke_addon_sync(addon, event)
            except Exception as error:
                if _halts(error):
                    return

    vars(manager).update(trigger=trigger, trigger_event=trigger_event)
    try:
        yield
    finally:
        del vars(manager)["trigger"], vars(manager)["trigger_event"]


def _halts(error: Exception) -> bool:
    """Whether an addon has ended the hook's round. Any other error is mitmproxy's to log or raise."""
    if isinstance(error, AddonHalt):
        return True
    with addonmanager.safecall():
        raise error
    return False


def _may_want(addon: object, hook: str) -> bool:
    """Somebody else's addon may gain a hook at any time, so it is always asked."""
    parts = getattr(addon, "addons", ())
    is_our_script = bool(parts) and all(type(part).__module__.startswith("strandwall.") for part in parts)
    if not (is_familiar(addon) or is_our_script) or getattr(addon, hook, None) is not None:
        return True
    return any(_may_want(part, hook) for part in parts)
