import contextlib
import socket

import pytest

from strandwall.narration.source import InputError
from strandwall.proxy.metrics import serve
from strandwall.simulation.mitmdump import ProxyFailed
from tests.operation.accounting import login, send
from tests.rig import LOOPBACK, ROOT


def test_metrics_start_at_zero_count_what_happens_and_are_all_in_the_manual(mitmdump, ledger, gauges):
    proxy = mitmdump(ledger.mode, "monitor=radius", gauges.option)
    rule = {"monitor": "radius", "attack": "request-replay", "action": "blocked"}
    assert [sample.value for sample in gauges.samples() if sample.labels == rule] == [0]
    with contextlib.ExitStack() as stack:
        silent, rude = (
            stack.enter_context(socket.create_connection((LOOPBACK, gauges.port))) for _ in range(2)
        )
        silent.sendall(b"GET /met")
        rude.sendall(b"\xff\0 junk\r\n\r\n")
        send(proxy.port, login(proxy.port), b"junk")
        gauges.reaches(1, "anomalies_total", monitor="radius", cause="malformed", action="blocked")
    assert gauges("alerts_total") == gauges("alerts_total", **rule) == 1
    assert (gauges("messages_total", monitor="radius"), gauges("store_entries")) == (3, 1)
    assert gauges("limit") > 0 and "Traceback" not in proxy.log()
    manual = (ROOT / "docs" / "operation.md").read_text()
    assert [s.name for s in gauges.samples() if "strandwall" in s.name and f"`{s.name}`" not in manual] == []


def test_a_busy_address_stops_start_up(mitmdump, ledger, gauges):
    with (
        socket.create_server((LOOPBACK, gauges.port)),
        pytest.raises(ProxyFailed, match="cannot listen there"),
    ):
        mitmdump(ledger.mode, "monitor=radius", gauges.option)


@pytest.mark.parametrize(
    "address", ["9464", ":9464", "localhost", "localhost:0", "h:99999", "http://h:1", "::1:9"]
)
def test_a_bad_address_is_refused(address):
    with pytest.raises(InputError, match="write HOST:PORT"):
        serve(address, None, None)
