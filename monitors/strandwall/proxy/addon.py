"""The addon: mitmproxy's hooks, each handed to the part that deals with it.

mitmproxy makes a script's addon afresh whenever its file changes, and has none while that file is broken
or away. So all that guards live traffic is in a second addon, which stays until mitmproxy exits.
"""

from __future__ import annotations

import asyncio
import contextlib
import gc
import logging
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, Any

from mitmproxy import ctx, exceptions
from mitmproxy.addonmanager import Loader
from mitmproxy.flow import Flow
from mitmproxy.http import HTTPFlow
from mitmproxy.proxy.layer import NextLayer

from ..narration.source import InputError
from . import internals, listeners, options
from .placement import place
from .requests import Requests
from .service import Service
from .watchers import Watchers

if TYPE_CHECKING:
    from .reading import Reading

logger = logging.getLogger("strandwall")


class Strandwall:
    """The script's addon. It comes early in the chain, and so meets a file's flows before `-w` does."""

    def load(self, loader: Loader) -> None:
        self._guard: Guard = ctx.master.addons.get(Guard.name) or Guard()
        if self._guard not in ctx.master.addons:
            self._guard.install(loader)

    def configure(self, updated: set[str]) -> None:
        self._guard.take_up_options()

    def requestheaders(self, flow: Flow) -> None:
        self._guard.read(flow)

    tcp_end = tcp_error = udp_end = udp_error = requestheaders


class Guard:
    """At the end of the chain, so that it sees what mitmproxy and other addons have chosen and changed."""

    name = "strandwall-guard"

    def __init__(self) -> None:
        self._service: Service | None = None
        self._requests: Requests | None = None
        self._reading: Reading | None = None
        self._failed = False
        self._watchers = Watchers()
        self._undo = contextlib.ExitStack()
        self._in_force: dict[str, Any] = {}

    def install(self, loader: Loader) -> None:
        self._at_start(lambda: options.vet(ctx.options.deferred))
        if self._failed:
            ctx.options.deferred.clear()
        options.declare(loader)
        ctx.master.addons.add(self)

    def take_up_options(self) -> None:
        self._watchers.forget()
        if self._failed:
            return
        values = {name: getattr(ctx.options, name) for name in options.NAMES}
        if self._service is None:
            self._at_start(self._start)
        elif changed := {name for name in values if values[name] != self._in_force[name]}:
            try:
                self._service.reconfigure(changed)
            except InputError as error:
                raise exceptions.OptionsError(str(error)) from None
            self._reading = None
            listeners.announce(self._service.engine.deployment, self._service.engine.settings, ctx.options)
        self._in_force = values

    def _at_start(self, step: Callable[[], None]) -> None:
        """An error that is logged during start-up ends mitmproxy, but only after it has begun to listen."""
        try:
            step()
        except InputError as error:
            self._failed = True
            logger.error("strandwall: %s", error)
            ctx.options.update(server=False)
            self.client_connected = lambda client: setattr(client, "error", "Strandwall did not start.")

    def _start(self) -> None:
        service = self._service = Service(ctx.options)
        self._undo.callback(service.close)
        self._requests = Requests(service.engine)
        if options.listens(ctx.options):
            listeners.check(service.engine.deployment, ctx.options)
            listeners.announce(service.engine.deployment, service.engine.settings, ctx.options)
        if ctx.options.monitor_relay == "direct":
            self._undo.enter_context(internals.short_dispatch())
        for chore in (service.keep_time(), service.watch_files(), self._watch_addons()):
            self._undo.callback(asyncio.ensure_future(chore).cancel)

    async def _watch_addons(self) -> None:
        """No hook says that another script was reloaded."""
        while True:
            self._watchers.forget()
            await asyncio.sleep(1)

    def read(self, flow: Flow) -> None:
        """A flow that is not live comes from a file."""
        if (service := self._service) and not flow.live:
            from .reading import Reading

            if self._reading is None:
                self._reading = Reading(service.engine.deployment, service.engine.settings, service.journal)
            self._reading.add(flow)

    # Hooks

    async def running(self) -> None:
        self._watchers.forget()
        # What exists by now lasts, and a collection that went through it all would stall every flow.
        gc.freeze()
        if self._service and not self._failed and options.listens(ctx.options):
            if ctx.options.monitor_relay == "direct" and not self._watchers.of_connections:
                await internals.take_over_datagrams(self._service.engine)
            logger.info("strandwall: ready.")

    def done(self) -> None:
        if self._reading:
            self._reading.judge()
        self._undo.close()
        self._service = self._requests = self._reading = None
        logging.getLogger("asyncio").addFilter(_is_no_cancellation)

    def next_layer(self, choice: NextLayer) -> None:
        if self._service:
            place(self._service.engine, self._watchers, choice)

    def requestheaders(self, flow: HTTPFlow) -> Awaitable[None] | None:
        return self._requests.request(flow) if self._requests and flow.live else None

    def responseheaders(self, flow: HTTPFlow) -> None:
        if self._requests:
            self._requests.finished(flow)

    error = responseheaders

    async def strandwall_wait(self, verdict: asyncio.Future[Any]) -> None:
        await asyncio.shield(verdict)


def _is_no_cancellation(record: logging.LogRecord) -> bool:
    """Some versions of Python print a traceback for each connection that is still open at exit."""
    return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))
