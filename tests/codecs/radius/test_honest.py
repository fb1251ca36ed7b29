"""Honest traffic that looks like an attack, through a real mitmdump."""

import contextlib
import json
import time
from functools import partial

import pytest

from strandwall_codecs.radius import Radius
from tests.codecs.radius import packets as p
from tests.codecs.radius.verdicts import attack_stopped, dropped, no_events
from tests.rig import LOOPBACK, corpus, strandwall, wait_until

REQUESTS = {"accounting": p.accounting, "pap": p.pap, "chap": p.chap, "mschap": p.mschap2}
PAST_PATIENCE = Radius.patience + 0.2


@pytest.fixture(scope="module", params=["direct", "recording"])
def proxy(request, module_mitmdump, server, puppet, tmp_path_factory):
    """While flows are recorded, datagrams go through mitmproxy's layers and hooks."""
    recording = ["-w", str(tmp_path_factory.mktemp("dump") / "flows")] if request.param == "recording" else []
    modes = [*server.modes, f"reverse:udp://{LOOPBACK}:{puppet.getsockname()[1]}"]
    return module_mitmdump(modes, "monitor=radius", arguments=recording)


def port_for(proxy, request):
    return proxy.ports[request[0] == p.ACCOUNTING_REQUEST]


def succeeds(answer):
    return answer[0] in (p.ACCESS_ACCEPT, p.ACCOUNTING_RESPONSE)


def arrives(puppet, sock, request):
    """Send a request, see it reach the puppet server, and return where it came from."""
    sock.send(request)
    data, source = puppet.recvfrom(4096)
    assert data == request
    return source


def test_a_duplicate_of_an_answered_request_gets_the_same_answer_and_goes_no_further(proxy, server):
    request = p.accounting(session := p.new_session())
    with no_events(proxy), p.client(proxy.ports[1]) as sock:
        assert len({p.exchange(sock, request) for _ in range(4)}) == 1
    assert server.records(session) == 1


def test_a_duplicate_of_an_unanswered_request_reaches_the_server(proxy, puppet):
    request = p.accounting()
    with no_events(proxy), p.client(proxy.ports[3]) as sock:
        arrives(puppet, sock, request)
        puppet.sendto(answer := p.reply(p.ACCOUNTING_RESPONSE, request), arrives(puppet, sock, request))
        assert sock.recv(4096) == answer


@pytest.mark.parametrize("kind", REQUESTS)
def test_an_identifier_is_reused_with_a_new_authenticator(proxy, kind):
    requests = [REQUESTS[kind](identifier=7) for _ in range(3)]
    with no_events(proxy), p.client(port_for(proxy, requests[0])) as sock:
        answers = [p.exchange(sock, request) for request in requests]
    assert all(map(succeeds, answers))
    assert len(set(answers)) == 3


def test_a_late_answer_to_an_identifiers_last_use_is_not_what_a_retransmission_gets(proxy, puppet):
    old, new = p.pap(7), p.pap(7)
    with no_events(proxy), p.client(proxy.ports[3]) as sock:
        arrives(puppet, sock, old)
        source = arrives(puppet, sock, new)
        for request in (old, new):
            puppet.sendto(answer := p.reply(p.ACCESS_ACCEPT, request), source)
            assert sock.recv(4096) == answer
        assert p.exchange(sock, new) == answer


def test_a_valid_retry_follows_a_packet_that_fails_its_authenticator(proxy):
    """FreeRADIUS itself takes the retry for a duplicate at first, so it is sent until answered."""

    def answered(sock, request):
        with contextlib.suppress(TimeoutError):
            return p.exchange(sock, request)

    with no_events(proxy), contextlib.ExitStack() as stack:
        requests = [build(more=[p.SEAL]) for build in REQUESTS.values()]
        socks = [stack.enter_context(p.client(port_for(proxy, request))) for request in requests]
        for sock, request in zip(socks, requests, strict=True):
            sock.settimeout(0.3)
            sock.send(p.damaged(request))
            sock.send(request)
        for sock, request in zip(socks, requests, strict=True):
            assert succeeds(wait_until(partial(answered, sock, request), "an answer"))


def test_a_packet_that_fails_its_message_authenticator_leaves_the_recorded_answer_alone(proxy, server):
    request = p.accounting(session := p.new_session(), more=[p.SEAL])
    with p.client(proxy.ports[1]) as sock:
        answer = p.exchange(sock, request)
        sock.send(p.damaged(request))
        assert p.exchange(sock, request) == answer
    assert server.records(session) == 1


def test_a_valid_retry_follows_a_rejected_request_with_the_same_proof(proxy):
    request = p.chap()
    with no_events(proxy):
        assert p.ask(proxy.port, request.replace(p.USER, b"alicf"))[0] == p.ACCESS_REJECT
        assert succeeds(p.ask(proxy.port, request))
    assert attack_stopped(proxy, proxy.port, b"\x01\x09" + request[2:]) == "radius/chap-replay"


def test_a_valid_retry_follows_a_cut_packet(proxy):
    request = p.pap()
    with p.client(proxy.port) as sock:
        assert dropped(proxy, sock, request[:-1])["event_type"] == "anomaly"
        assert succeeds(p.exchange(sock, request))


@pytest.mark.parametrize("kind", REQUESTS)
def test_devices_behind_one_address_use_the_same_identifiers(proxy, kind):
    port = port_for(proxy, REQUESTS[kind]())
    with no_events(proxy), p.client(port) as first, p.client(port) as second:
        for identifier in range(5):
            first.send(REQUESTS[kind](identifier=identifier))
            second.send(REQUESTS[kind](identifier=identifier))
            assert succeeds(first.recv(4096))
            assert succeeds(second.recv(4096))


@pytest.mark.parametrize("build", [p.pap, p.chap, p.mschap1, p.mschap2])
def test_an_old_client_sends_no_message_authenticator(proxy, build):
    request = build()
    assert p.MESSAGE_AUTHENTICATOR not in dict(p.unpack(request))
    with no_events(proxy):
        assert succeeds(p.ask(proxy.port, request))


def test_a_request_with_no_answer_in_time_goes_to_a_second_server_once(proxy, puppet):
    requests = [build() for build in REQUESTS.values()]
    with no_events(proxy):
        for request in requests:
            with p.client(proxy.ports[3]) as sock:
                arrives(puppet, sock, request)
        time.sleep(PAST_PATIENCE)
        assert all(succeeds(p.ask(port_for(proxy, request), request)) for request in requests)
    for request in requests:
        assert attack_stopped(proxy, port_for(proxy, request), request + b"\0").endswith("-replay")


def test_a_proof_with_no_answer_in_time_is_sent_again_in_a_new_request(proxy, puppet):
    challenge = p.new_session().encode()
    with no_events(proxy), p.client(proxy.ports[3]) as sock:
        arrives(puppet, sock, p.chap(1, challenge=challenge))
        time.sleep(PAST_PATIENCE)
        arrives(puppet, sock, p.chap(2, challenge=challenge))


def test_a_request_with_no_answer_is_still_a_replay_from_another_host(proxy, puppet):
    request = p.chap()
    with p.client(proxy.ports[3]) as sock:
        arrives(puppet, sock, request)
    time.sleep(PAST_PATIENCE)
    assert attack_stopped(proxy, proxy.port, request, "127.0.0.2") == "radius/chap-replay"


def test_a_request_that_is_accepted_late_cannot_be_replayed(proxy, puppet):
    request = p.pap()
    with p.client(proxy.ports[3]) as sock:
        source = arrives(puppet, sock, request)
        time.sleep(PAST_PATIENCE)
        puppet.sendto(p.reply(p.ACCESS_ACCEPT, request), source)
        assert succeeds(sock.recv(4096))
        assert attack_stopped(proxy, proxy.port, request) == "radius/pap-replay"


def test_a_retry_with_a_new_delay_time_passes(proxy, server):
    session = p.new_session()
    with no_events(proxy), p.client(proxy.ports[1]) as sock:
        for delay in range(3):
            request = p.accounting(session, delay, [(p.ACCT_DELAY_TIME, delay.to_bytes(4))])
            assert succeeds(p.exchange(sock, request))
    assert server.records(session) == 3


def test_a_retransmission_in_a_public_capture_raises_nothing():
    result = strandwall("replay", corpus("captures") / "radius" / "zeek_radius_localhost.pcap", "--json")
    stats = json.loads(result.stdout.splitlines()[-1])["stats"]
    assert (result.returncode, stats["alerts"], stats["anomalies"]) == (0, 0, 0)
    assert stats["messages"]["radius"] > 0
