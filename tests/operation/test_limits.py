"""Passing a limit gives a refusal, an event and a counter, and honest traffic goes on."""

import contextlib
import os

import pytest

from tests.codecs.radius import packets
from tests.operation import nspk
from tests.operation.accounting import login, send
from tests.operation.gauges import Gauges
from tests.rig import wait_until


@pytest.fixture(scope="module")
def limited(module_mitmdump, responder):
    gauges, limits = Gauges(), ("message=20000", "held=50000", "runs=20", "handshake=3s")
    options = [f"monitor_limit={limit}" for limit in limits]
    return module_mitmdump(responder.mode, "monitor=nspk", gauges.option, *options), gauges


@pytest.fixture
def connect(limited):
    with contextlib.ExitStack() as stack:
        yield lambda: stack.enter_context(nspk.connect(limited[0].port))


@pytest.fixture
def refused(limited):
    """Checks that this connection was ended for this reason, and that the limit was counted."""
    proxy, gauges = limited
    seen, counted = len(proxy.events()), gauges("anomalies_total", cause="limit")

    def check(sock, reason):
        assert nspk.is_closed(sock)
        event = proxy.events()[seen]
        assert (event["anomaly"]["event"], event["src_port"]) == ("limit", sock.getsockname()[1])
        assert reason in event["strandwall"]["test"]
        assert gauges("anomalies_total", cause="limit", action="blocked") > counted

    yield check
    assert nspk.login(nspk.connect(proxy.port))


def unfinished(size):
    return nspk.message(1, bytes(size + 100))[:size]


def test_a_long_message_is_refused_before_it_is_whole(connect, refused):
    (sock := connect()).sendall(unfinished(21_000))
    refused(sock, "longer than 20000 bytes")


def test_bytes_held_are_limited_over_all_connections(limited, connect, refused):
    holders = [connect() for _ in range(3)]
    for sock in holders:
        sock.sendall(unfinished(15_000))
    limited[1].reaches(45_000, "held_bytes")
    (last := connect()).sendall(unfinished(15_000))
    refused(last, "too many bytes are held")
    assert nspk.login(connect())
    for sock in holders:
        sock.close()
    limited[1].reaches(0, "held_bytes")


def test_a_sender_that_drips_runs_out_of_time(connect, refused):
    sock = connect()
    sock.settimeout(0.2)
    for byte in unfinished(1000):
        with contextlib.suppress(TimeoutError):
            sock.send(bytes([byte]))
            if nspk.is_closed(sock):
                break
    refused(sock, "more than 3 s")


def test_open_runs_are_limited_and_lapse(limited, connect, refused):
    (sock := connect()).sendall(b"".join(nspk.message(1, os.urandom(16), b"%d" % n) for n in range(21)))
    refused(sock, "too many runs are open")
    limited[1].reaches(0, "open_runs")


def test_long_messages_of_open_runs_count_as_held(limited, connect, refused):
    (sock := connect()).sendall(b"".join(nspk.message(1, os.urandom(15_000), b"%d" % n) for n in range(4)))
    refused(sock, "too many bytes")
    assert nspk.login(connect())
    limited[1].reaches(0, "run_bytes")


def test_junk_does_not_push_out_what_the_server_accepted(mitmdump, ledger, gauges):
    proxy = mitmdump(ledger.mode, "monitor=radius", "monitor_limit=entries=60", gauges.option)
    accepted = [login(proxy.port) for _ in range(10)]
    junk = []

    def flood():
        junk.extend(packets.accounting(identifier=n, secret=b"wrong") for n in range(20))
        send(proxy.port, *junk[-20:])
        return sum(ledger.received[request] for request in junk) > 120

    wait_until(flood, "junk to go through the store")
    gauges.refuses(proxy.port, accepted, send)

    def honest():
        send(proxy.port, request := packets.accounting())
        accepted.append(request)
        return sum(ledger.received[request] for request in accepted) >= 60

    wait_until(honest, "honest requests to take the place of the junk")
    before = gauges("anomalies_total", cause="limit")
    send(proxy.port, extra := packets.accounting())
    wait_until(lambda: gauges("anomalies_total", cause="limit") > before, "a refusal")
    gauges.refuses(proxy.port, accepted[:10], send)
    assert (ledger.received[extra], gauges("store_entries")) == (0, 60)
    assert proxy.events("anomaly")[0]["strandwall"]["test"] == "the store is full"


def test_a_flood_of_alerts_is_summarised_and_none_goes_uncounted(mitmdump, ledger, gauges):
    proxy = mitmdump(ledger.mode, "monitor=radius", "monitor_limit=events=10", gauges.option)
    gauges.refuses(proxy.port, [login(proxy.port)] * 1000, send)
    proxy.stop()
    written = len(proxy.events("alert"))
    summarised = sum(event["stats"]["summarised"]["radius/request-replay"] for event in proxy.events("stats"))
    assert written + summarised == 1000 and 10 <= written < 100
    assert proxy.log().count("radius/request-replay") < 100
