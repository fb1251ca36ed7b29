"""A store that is lost, hung or out of disk, an alerts file that cannot be written, and a bug."""

import contextlib
import resource
import sqlite3
from unittest import mock

import pytest

from strandwall.runtime.datagrams import Datagrams
from strandwall.runtime.deployment import deploy
from strandwall.runtime.engine import Engine
from strandwall.runtime.judge import Ends
from strandwall.runtime.settings import Settings
from strandwall.runtime.stores.memory import MemoryStore
from tests.codecs.radius import packets
from tests.operation import nspk
from tests.operation.accounting import load, login, send
from tests.rig import free_port, wait_until
from tests.stores.servers import RedisServer

either_policy = pytest.mark.parametrize(("on_error", "action"), [("drop", "blocked"), ("pass", "allowed")])


class Site:
    """A proxy for RADIUS over UDP and NSPK over TCP."""

    def __init__(self, mitmdump, ledger, responder, gauges):
        self._start, self.ledger, self.responder, self.gauges = mitmdump, ledger, responder, gauges

    def start(self, *options):
        self.udp, self.tcp = ports = free_port(), free_port()
        monitors = (f"monitor=radius@{self.udp}", f"monitor=nspk@{self.tcp}")
        modes = [self.ledger.mode, self.responder.mode]
        self.proxy = self._start(modes, *monitors, self.gauges.option, *options, ports=ports)

    def follows_policy(self, action):
        """While the store is away. Returns the request that it tried."""
        request, before = packets.accounting(), self.faults(action)
        send(self.udp, request)
        wait_until(lambda: self.faults(action) > before, "a fault")
        if action == "allowed":
            wait_until(lambda: self.ledger.received[request], "the request to pass")
            assert nspk.login(nspk.connect(self.tcp))
        else:
            with pytest.raises(ConnectionError):
                nspk.login(nspk.connect(self.tcp))
            assert not self.ledger.received[request]
        return request

    def faults(self, action):
        return self.gauges("anomalies_total", monitor="radius", cause="store", action=action)

    def protects(self):
        self.gauges.refuses(self.udp, [login(self.udp)], send)
        assert nspk.login(nspk.connect(self.tcp))
        assert "Traceback" not in self.proxy.log()

    def redis_is_back(self):
        def last_word():
            lines = self.proxy.log().splitlines()
            return [line for line in lines if "strandwall: Redis at" in line and " back" in line][-1]

        wait_until(lambda: last_word().endswith("is back."), "the proxy to find Redis again")


@pytest.fixture
def site(mitmdump, ledger, responder, gauges):
    return Site(mitmdump, ledger, responder, gauges)


@contextlib.contextmanager
def killed(server):
    server.kill()
    yield
    server.start()


@either_policy
def test_redis_killed_paused_and_restarted_under_load(site, tmp_path, on_error, action):
    with RedisServer(tmp_path / "redis", "--appendonly", "yes", "--appendfsync", "always") as server:
        site.start(f"monitor_store={server.url}?timeout=2", f"monitor_on_error={on_error}")
        early = login(site.udp)
        for outage in (killed(server), server.paused()):
            with load(site.udp) as answered:
                wait_until(lambda: len(answered) > 100, "load")
                with outage:
                    tried = site.follows_policy(action)
                site.redis_is_back()
                answered.clear()
                wait_until(lambda: len(answered) > 100, "load to pass again")
            site.protects()
            site.gauges.refuses(site.udp, [early], send)
            assert packets.ask(site.udp, tried), "nothing was recorded during the fault"
    assert "lost its contents" not in site.proxy.log()


def test_a_proxy_that_starts_before_redis_waits_for_it(site, redis_server):
    with killed(redis_server):
        site.start(f"monitor_store={redis_server.url}?timeout=30")
        site.follows_policy("blocked")
    site.redis_is_back()
    site.protects()


@contextlib.contextmanager
def disk_full(process, file):
    """No file of the process may grow past the present size of this one."""
    before = resource.prlimit(process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (file.stat().st_size, before[1]))
    yield
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, before)


@contextlib.contextmanager
def locked(file):
    with contextlib.closing(sqlite3.connect(file)) as database:
        database.execute("BEGIN IMMEDIATE")
        yield


@either_policy
def test_faults_of_the_disk(site, tmp_path, on_error, action):
    store, alerts = tmp_path / "state", tmp_path / "proxy0" / "events.jsonl"
    site.start(f"monitor_store=sqlite:///{store}", f"monitor_on_error={on_error}")
    early = [login(site.udp) for _ in range(50)]
    for fault in (disk_full(site.proxy.process, tmp_path / "state-wal"), locked(store)):
        with fault:
            tried = site.follows_policy(action)
            site.gauges.refuses(site.udp, early[:1], send)
        site.protects()
        assert packets.ask(site.udp, tried), "nothing was recorded during the fault"
    assert site.proxy.events("anomaly")[0]["anomaly"] == {
        "type": "applayer",
        "event": "store",
        "action": action,
    }

    alerts.unlink()
    alerts.mkdir()
    site.protects()
    site.gauges.reaches(1, "unwritten_events_total")
    wait_until(lambda: "cannot be written" in site.proxy.log(), "a warning")
    alerts.rmdir()
    site.protects()
    assert wait_until(site.proxy.events, "an event")[0]["alert"]["action"] == "blocked"


@either_policy
def test_a_bug_affects_one_message_and_its_text_is_not_shown(on_error, action):
    settings, store, port, events = Settings(on_error=on_error), MemoryStore(10), mock.Mock(), []
    engine = Engine(deploy(["radius"], settings), settings, store, events.append)
    flow = Datagrams(engine, Ends("udp", ("client", 1), ("server", 2), 2), port)
    with mock.patch.object(store, "transact", side_effect=RuntimeError("hunter2")):
        flow.receive(True, packets.accounting(), 0)
    assert port.send.called == (action == "allowed")
    flow.receive(True, request := packets.accounting(identifier=2), 0)
    port.send.assert_called_with(False, request)
    assert [(e["anomaly"]["event"], e["anomaly"]["action"]) for e in events] == [("bug", action)]
    assert "hunter2" not in str(events)
