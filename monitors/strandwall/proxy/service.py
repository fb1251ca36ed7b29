"""The engine of a live proxy, with its store, journal and metrics, kept up to date as time passes."""

from __future__ import annotations

import asyncio
import logging
import os
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..narration.source import InputError
from ..runtime.deployment import Deployment, deploy
from ..runtime.engine import Engine
from ..runtime.events import describe_bug
from ..runtime.journal import Journal
from ..runtime.stores.opening import open_store
from . import options as option

logger = logging.getLogger("strandwall")

TICK_SECONDS = 1

_Stamp = tuple[int, int, int, int] | None


class Service:
    """Made from mitmproxy's options. A wrong one raises `InputError`, and then nothing has changed."""

    def __init__(self, options: Any) -> None:
        self._options = options
        self._stop_metrics: Callable[[], None] | None = None
        settings = option.settings(options)
        self.journal = Journal(option.path(options.monitor_alerts), settings.limits.events)
        deployment = self._loader()()
        store = open_store(self._store_address(), self._confdir, settings.limits.entries)
        self.engine = Engine(deployment, settings, store, lambda event: self.journal(event))
        self._loaded = self._seen = _stamps(deployment.files)
        try:
            self._serve_metrics()
        except InputError:
            store.close()
            raise

    @property
    def _confdir(self) -> Path:
        return Path(os.path.expanduser(self._options.confdir))

    def _store_address(self) -> str:
        """A proxy that only reads a dump has no business with the live store."""
        return str(self._options.monitor_store) if option.listens(self._options) else "memory"

    def _loader(self) -> Callable[[], Deployment]:
        options = self._options
        monitors, settings, secrets = (
            options.monitor,
            option.settings(options),
            option.path(options.monitor_secrets),
        )
        return lambda: deploy(monitors, settings, secrets, self._confdir / "strandwall-plans")

    def _serve_metrics(self) -> None:
        previous, address = self._stop_metrics, self._options.monitor_metrics
        if address in ("", "none"):
            self._stop_metrics = None
        else:
            from .metrics import serve

            self._stop_metrics = serve(address, lambda: self.engine, lambda: self.journal)
        if previous:
            previous()

    def reconfigure(self, changed: set[str]) -> None:
        """Take up options that were changed while running, as mitmweb can."""
        engine, settings = self.engine, option.settings(self._options)
        journal = Journal(option.path(self._options.monitor_alerts), settings.limits.events)
        deployment = self._loader()()
        if "monitor_metrics" in changed:
            self._serve_metrics()
        if "monitor_store" in changed:
            previous = engine.store
            engine.store = open_store(self._store_address(), self._confdir, settings.limits.entries)
            previous.close()
        self.journal.summarise(time.time(), final=True)
        self.journal, engine.settings, engine.deployment = journal, settings, deployment
        self._loaded = self._seen = _stamps(deployment.files)

    async def keep_time(self) -> None:
        while True:
            await asyncio.sleep(TICK_SECONDS)
            try:
                self.engine.tick(time.time())
                self.journal.summarise(time.time())
            except Exception as error:
                logger.error("strandwall: housekeeping failed: %s", describe_bug(error))

    async def watch_files(self) -> None:
        """A file is read once it has stood still for a moment, since an editor may be half way through it."""
        while True:
            await asyncio.sleep(TICK_SECONDS / 2)
            previous, self._seen = self._seen, _stamps(self.engine.deployment.files)
            if self._seen == previous != self._loaded:
                self._loaded = self._seen
                await self._reload()

    async def _reload(self) -> None:
        before = self.engine.deployment
        try:
            deployment = await asyncio.to_thread(self._loader())
            _same_codecs(before, deployment)
        except Exception as error:
            cause = error if isinstance(error, InputError) else describe_bug(error)
            logger.error("strandwall: not reloaded, so the old monitors stay in force: %s", cause)
            return
        if self.engine.deployment is before:
            self.engine.deployment = deployment
            if deployment.files != before.files:
                self._loaded = self._seen = _stamps(deployment.files)
            logger.info(
                "strandwall: reloaded %s.", ", ".join(dict.fromkeys(m.name for m in deployment.monitors))
            )

    def close(self) -> None:
        self.journal.summarise(time.time(), final=True)
        self.engine.store.close()
        if self._stop_metrics:
            self._stop_metrics()


def _same_codecs(before: Deployment, after: Deployment) -> None:
    """Open links keep their codec, and a listener its transport."""
    codecs = {monitor.name: monitor.codec for monitor in before.monitors}
    for monitor in after.monitors:
        if codecs.get(monitor.name, monitor.codec) is not monitor.codec:
            raise InputError(str(monitor.choice.path), "it names another codec. That takes a restart.")


def _stamps(files: Sequence[Path]) -> list[_Stamp]:
    return [_stamp(file) for file in files]


def _stamp(file: Path) -> _Stamp:
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
