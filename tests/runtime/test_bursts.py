"""Requests that take the short way together meet the same verdicts as when each is judged alone."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from strandwall.runtime.bursts import Burst
from strandwall.runtime.datagrams import Datagrams
from strandwall.runtime.judge import Ends
from strandwall.runtime.settings import Limits
from strandwall.runtime.stores import StoreFailed
from tests.codecs.radius import packets as p
from tests.runtime.desk import Desk

REQUESTS = [
    build(identifier=number % 3) for number in range(3) for build in (p.accounting, p.pap, p.chap, p.mschap2)
]
REQUESTS += [request[:1] + b"\x09" + request[2:] for request in REQUESTS[:4]] + [REQUESTS[0] + b"\0", b"junk"]
CLIENTS = [("10.0.0.1", 1), ("10.0.0.1", 2), ("10.0.0.2", 1)]

datagrams = st.tuples(st.integers(0, len(CLIENTS) - 1), st.sampled_from(REQUESTS))
rounds = st.tuples(
    st.lists(datagrams, max_size=6), st.sampled_from([None, 2, 3]), st.sampled_from([0, 1, 40])
)


class Proxy:
    def __init__(self, together, **chosen):
        self.desk, self.sent = Desk("radius", transport="udp", **chosen), []
        self.burst = Burst(self.desk.engine)
        self.flows = [
            Datagrams(
                self.desk.engine,
                Ends("udp", client, ("10.0.9.1", 1812), 1),
                self,
                self.burst if together else None,
            )
            for client in CLIENTS
        ]

    def send(self, to_client, data):
        self.sent.append((to_client, data))

    def dropped(self, event):
        pass

    def receive(self, arrivals):
        for client, data in arrivals:
            self.flows[client].receive(True, data, self.desk.now)
        self.burst.flush()


@settings(max_examples=300)
@given(st.lists(rounds, max_size=5), st.sampled_from(["drop", "alert"]), st.sampled_from([2, 1000]))
def test_a_burst_changes_no_verdict_and_no_order(script, action, entries):
    proxies = [
        Proxy(together, default_action=action, limits=Limits(entries=entries)) for together in (False, True)
    ]
    for arrivals, code, pause in script:
        for proxy in proxies:
            proxy.receive(arrivals)
            for client, request in arrivals:
                if code and request != b"junk":
                    proxy.flows[client].receive(False, p.reply(code, request), proxy.desk.now)
            proxy.desk.wait(pause)
    alone, together = proxies
    assert together.sent == alone.sent
    assert together.desk.events == alone.desk.events
    assert together.desk.engine.store.size() == alone.desk.engine.store.size()


def test_new_requests_take_one_step_of_the_store_and_none_moves_before_it():
    proxy, steps = Proxy(True), []
    store = proxy.desk.engine.store
    ordinary = store.transact
    store.transact = lambda *arguments: steps.append(len(proxy.sent)) or ordinary(*arguments)
    proxy.receive([(0, p.pap(identifier=number)) for number in range(10)])
    assert (steps, len(proxy.sent), store.size()) == ([0], 10, 10)


@pytest.mark.parametrize(("on_error", "passing"), [("drop", 0), ("pass", 3)])
def test_a_lost_store_is_reported_for_each_request(on_error, passing):
    def transact(*_):
        raise StoreFailed("lost")

    proxy = Proxy(True, on_error=on_error)
    proxy.desk.engine.store.transact = transact
    proxy.receive([(0, p.pap(identifier=number)) for number in range(3)])
    assert (len(proxy.sent), proxy.desk.seen) == (passing, ["store"] * 3)
