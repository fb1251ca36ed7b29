"""Flows that mitmproxy has loaded from a file (`-r`), judged as `strandwall replay` judges them.

They have a store of their own, also in a proxy that listens. mitmproxy loads a file without giving way
to its event loop, so by the loop's next turn all of it is here, and can be put in the order of its times.
"""

from __future__ import annotations

import asyncio
from collections.abc import Callable

from mitmproxy.flow import Flow

from ..replay import entries
from ..replay.dumps import Converter
from ..replay.judging import Offline
from ..replay.tally import Tally
from ..runtime.deployment import Deployment
from ..runtime.events import Event
from ..runtime.settings import Settings
from .layers import mark


class Reading:
    def __init__(self, deployment: Deployment, settings: Settings, sink: Callable[[Event], None]) -> None:
        self._sink, self._tally = sink, Tally()
        self._offline = Offline(deployment, settings, self._tally, self._report)
        self._converter = Converter(self._tally, {monitor.choice.port for monitor in deployment.monitors})
        self._entries: dict[int, entries.Entry] = {}
        self._flows: dict[int, Flow] = {}

    def add(self, flow: Flow) -> None:
        """Takes a flow once it has all its messages."""
        self._tally.entries += 1
        if (entry := self._converter.entry(flow)) is not None:
            if not self._entries:
                asyncio.get_running_loop().call_soon(self.judge)
            self._entries[self._tally.entries], self._flows[self._tally.entries] = entry, flow

    def judge(self) -> None:
        waiting, self._entries = self._entries, {}
        entries.play(waiting, self._offline)
        self._flows.clear()

    def _report(self, event: Event) -> None:
        details = event["strandwall"]
        for part in (details, *details.get("flows", ())):
            part["entries"] = part.pop("packets", [])
        for number in details["entries"]:
            mark(self._flows[number], event)
        self._sink(event)
