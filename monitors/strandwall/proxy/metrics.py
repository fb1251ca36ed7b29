"""Prometheus metrics. They are read from the engine when scraped, so a verdict pays nothing for them."""

from __future__ import annotations

import dataclasses
import re
import socket
import socketserver
import threading
from collections.abc import Callable, Iterator
from typing import Any

from prometheus_client import CollectorRegistry, MetricsHandler, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ..narration.source import InputError
from ..runtime.engine import Engine
from ..runtime.journal import Journal

MOST_SCRAPERS = 16
SCRAPER_SECONDS = 5

_ADDRESS = re.compile(r"(?:\[(?P<six>[^]]+)\]|(?P<host>[^:/\s\[]+)):(?P<port>[0-9]{1,5})")


def serve(address: str, engine: Callable[[], Engine], journal: Callable[[], Journal]) -> Callable[[], None]:
    """Answer scrapes at `address`, from other threads, until the function that this returns is called."""
    place = f"monitor_metrics={address}"
    written = _ADDRESS.fullmatch(address.strip())
    if not written or not 0 < int(written["port"]) < 65_536:
        raise InputError(place, "write HOST:PORT, as in 127.0.0.1:9464 or [::1]:9464.")
    registry = CollectorRegistry()
    registry.register(_Figures(engine, journal))
    ProcessCollector(registry=registry)
    handler: Any = MetricsHandler.factory(registry)
    handler.timeout = SCRAPER_SECONDS
    try:
        found = socket.getaddrinfo(
            written["six"] or written["host"], written["port"], type=socket.SOCK_STREAM
        )
        server = _Server(min(found), handler)
    except (OSError, UnicodeError) as error:
        raise InputError(place, f"cannot listen there: {getattr(error, 'strerror', error)}.") from None
    threading.Thread(target=server.serve_forever, args=(0.2,), name="metrics", daemon=True).start()

    def stop() -> None:
        server.shutdown()
        server.server_close()

    return stop


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def __init__(self, found: tuple[Any, ...], handler: Any) -> None:
        self.address_family = found[0]
        self._scrapers: set[Any] = set()
        super().__init__(found[4], handler)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        self._scrapers.add(request)
        return len(self._scrapers) <= MOST_SCRAPERS

    def close_request(self, request: Any) -> None:
        self._scrapers.discard(request)
        super().close_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A scraper that hangs up is not worth a traceback in the proxy's log."""


class _Figures(Collector):
    def __init__(self, engine: Callable[[], Engine], journal: Callable[[], Journal]) -> None:
        self._engine, self._journal = engine, journal

    def collect(self) -> Iterator[Metric]:
        engine = self._engine()
        messages = CounterMetricFamily("strandwall_messages", "Messages read.", labels=["monitor"])
        # The event loop goes on counting meanwhile. To copy a dict is one step for it.
        unused = dict.fromkeys((monitor.name for monitor in engine.deployment.monitors), 0)
        for monitor, count in (unused | dict.copy(engine.messages)).items():
            messages.add_metric([monitor], count)
        yield messages
        yield from self._events(engine)
        yield CounterMetricFamily(
            "strandwall_unwritten_events",
            "Events that the alerts file did not take.",
            self._journal().unwritten,
        )
        yield GaugeMetricFamily(
            "strandwall_open_runs", "Runs that have begun and not ended.", len(engine.runs)
        )
        yield GaugeMetricFamily("strandwall_held_bytes", "Bytes of unfinished messages.", engine.held)
        yield GaugeMetricFamily("strandwall_run_bytes", "Bytes of long messages in open runs.", engine.kept)
        yield GaugeMetricFamily("strandwall_store_entries", "Entries in the store.", engine.store.size())
        limits = GaugeMetricFamily("strandwall_limit", "The values of monitor_limit.", labels=["name"])
        for name, value in dataclasses.asdict(engine.settings.limits).items():
            limits.add_metric([name], value)
        yield limits

    @staticmethod
    def _events(engine: Engine) -> Iterator[Metric]:
        families = {
            "alert": CounterMetricFamily(
                "strandwall_alerts", "Times that a rule fired.", labels=["monitor", "attack", "action"]
            ),
            "anomaly": CounterMetricFamily(
                "strandwall_anomalies",
                "Bad messages, limits and faults.",
                labels=["monitor", "cause", "action"],
            ),
        }
        # Prometheus sees no increase in a series that starts at 1, so the first attack would go unnoticed.
        counts = {
            (kind, monitor.name, what, action): 0
            for monitor in engine.deployment.monitors
            for kind, whats in (("alert", monitor.verdicts), ("anomaly", ("limit", "store", "bug")))
            for what in whats
            for action in ("blocked", "allowed")
        }
        for (kind, *labels), count in (counts | dict.copy(engine.counts)).items():
            families[kind].add_metric(labels, count)
        yield from families.values()
