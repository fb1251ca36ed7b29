"""A proxy's metrics, read as Prometheus reads them."""

import contextlib
import http.client

from prometheus_client.parser import text_string_to_metric_families

from tests.rig import LOOPBACK, free_port, wait_until


class Gauges:
    def __init__(self):
        self.port = free_port()
        self.option = f"monitor_metrics={LOOPBACK}:{self.port}"

    def samples(self):
        with contextlib.closing(http.client.HTTPConnection(LOOPBACK, self.port, timeout=30)) as connection:
            connection.request("GET", "/metrics")
            text = connection.getresponse().read().decode()
        return [sample for family in text_string_to_metric_families(text) for sample in family.samples]

    def __call__(self, name, **labels):
        """The sum of the series that have these labels."""
        named = (sample for sample in self.samples() if sample.name == f"strandwall_{name}")
        return sum(sample.value for sample in named if labels.items() <= sample.labels.items())

    def reaches(self, value, name, **labels):
        wait_until(lambda: self(name, **labels) == value, f"{name} {labels} to be {value}")

    def refuses(self, port, requests, send):
        """Send `requests`, few enough at a time that none is lost, and see a rule drop each."""
        before = self("alerts_total", action="blocked")
        for at in range(0, len(requests), 100):
            send(port, *requests[at : at + 100])
            self.reaches(before + len(requests[: at + 100]), "alerts_total", action="blocked")
