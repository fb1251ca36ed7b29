from functools import partial

import pytest

from strandwall.simulation.mitmdump import ProxyFailed
from tests.operation.accounting import load, login, send
from tests.rig import LOOPBACK, wait_until


def test_unprotected_a_request_is_recorded_each_time(ledger):
    request = login(ledger.port)
    send(ledger.port, request)
    wait_until(lambda: ledger.received[request] == 2, "the replay")


def test_after_kill_9_under_load_nothing_that_reached_the_server_can_be_replayed(mitmdump, ledger, gauges):
    proxy, answered = mitmdump(ledger.mode, "monitor=radius", gauges.option), []
    for _ in range(2):
        with load(proxy.port) as more:
            wait_until(lambda: len(more) > 500, "load")
            proxy.process.kill()
            proxy.process.wait()
        answered += more
        proxy.start()
    reached = list(ledger.received)
    gauges.refuses(proxy.port, reached, send)
    gauges.refuses(proxy.port, answered, partial(send, host=LOOPBACK))
    login(proxy.port)
    assert len(reached) > 1000 and set(ledger.received.values()) == {1}


def test_a_damaged_store_stops_start_up_with_the_way_out(mitmdump, ledger, tmp_path):
    (file := tmp_path / "state").write_text("Not a database.\n" * 99)
    with pytest.raises(ProxyFailed, match=r"state: the store is damaged.*move it aside") as failure:
        mitmdump(ledger.mode, "monitor=radius", f"monitor_store=sqlite:///{file}")
    assert "Traceback" not in str(failure.value)
    assert file.read_text() == "Not a database.\n" * 99
