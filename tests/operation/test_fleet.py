"""Two proxies that share a store."""

import contextlib

import pytest

from tests.codecs.negotiate import programs
from tests.codecs.negotiate.tokens import header
from tests.codecs.radius import packets
from tests.operation import nspk
from tests.operation.accounting import ELSEWHERE, Ledger
from tests.operation.gauges import Gauges
from tests.rig import LOOPBACK, free_port, wait_until
from tests.stores.servers import PATIENT, RedisServer

RACES = 1000


class Member:
    """A proxy for one role of NSPK, a RADIUS server and a web server."""

    def __init__(self, start, store, role, peer, ledger, web):
        self.gauges, ports = Gauges(), [free_port() for _ in range(3)]
        self.nspk, self.radius, self.web = ports
        monitors = (f"nspk:{role}@{self.nspk}", f"radius@{self.radius}", f"http-negotiate@{self.web}")
        options = [f"monitor_store={store}", self.gauges.option, *(f"monitor={name}" for name in monitors)]
        self.proxy = start(
            [peer.mode, ledger.mode, f"reverse:http://{LOOPBACK}:{web}"], *options, ports=ports
        )


@pytest.fixture(scope="module")
def ledger():
    with Ledger.running() as server:
        yield server


@pytest.fixture(scope="module")
def lair():
    with contextlib.closing(nspk.Lair()) as made:
        yield made


@pytest.fixture(scope="module")
def kerberos():
    with programs.realm() as realm, realm.web_server() as first, realm.web_server() as second:
        yield realm, (first.port, second.port)


@pytest.fixture(scope="module", params=["redis", "sqlite"])
def fleet(request, tmp_path_factory, module_mitmdump, ledger, lair, responder, kerberos):
    folder = tmp_path_factory.mktemp("store")
    with contextlib.ExitStack() as stack:
        store = f"sqlite:///{folder}/state"
        if request.param == "redis":
            store = f"{stack.enter_context(RedisServer(folder)).url}?{PATIENT}"
        members = [
            Member(module_mitmdump, store, role, peer, ledger, web)
            for role, peer, web in zip("AB", (lair, responder), kerberos[1], strict=True)
        ]
        yield members
        for member in members:
            member.proxy.stop()


def test_of_two_copies_that_race_exactly_one_passes(fleet, ledger):
    requests = [packets.accounting(identifier=number % 256) for number in range(RACES)]
    with packets.client(fleet[0].radius) as one, packets.client(fleet[1].radius, ELSEWHERE) as other:
        for number, request in enumerate(requests):
            for sock in (one, other) if number % 2 else (other, one):
                sock.send(request)
            if number % 20 == 19:
                wait_until(lambda last=request: ledger.received[last], "a copy")

    def dropped():
        return [member.gauges("alerts_total", monitor="radius", action="blocked") for member in fleet]

    wait_until(lambda: sum(dropped()) == RACES and all(map(ledger.received.get, requests)), "every verdict")
    assert {ledger.received[request] for request in requests} == {1}


def test_unprotected_lowes_attack_works(lair, responder):
    leaked = nspk.lowe(*lair.lure(lair.port), nspk.connect(responder.port))
    wait_until(lambda: leaked in responder.completed, "b to accept the intruder")


def test_lowes_attack_is_stopped_with_a_and_b_behind_different_proxies(fleet, lair, responder):
    assert nspk.lowe(*lair.lure(fleet[0].nspk), nspk.connect(fleet[1].nspk)) is None
    assert fleet[0].gauges("alerts_total", monitor="nspk", attack="lowe", action="blocked") == 1


def test_an_honest_run_passes_through_both_proxies(fleet, lair, responder):
    a, network = lair.lure(fleet[0].nspk)
    with a, network, nspk.connect(fleet[1].nspk) as b:
        na = nspk.begin(a)
        b.sendall(nspk.message(1, nspk.receive(network)))
        network.sendall(nspk.message(2, nspk.receive(b)))
        nb = nspk.finish(a, na)
        b.sendall(nspk.message(3, nspk.receive(network)))
        wait_until(lambda: nb in responder.completed, "b to finish")


def test_a_negotiate_token_is_spent_for_both_servers(fleet, kerberos):
    realm, servers = kerberos
    code, token = realm.curl(fleet[0].web)
    assert (code, programs.status(fleet[1].web, header(token))) == (200, 401)
    assert fleet[1].gauges("alerts_total", monitor="http-negotiate", action="blocked") == 1
    assert programs.status(servers[1], header(token)) == 200, "without the proxy, the replay works"
    assert realm.curl(fleet[1].web)[0] == 200
