"""With the shared secret, the proxy also checks authenticators, in both directions."""

import os

import pytest

from tests.codecs.radius import packets as p
from tests.codecs.radius.servers import eapol_test, radclient
from tests.codecs.radius.verdicts import attack_stopped, dropped, events_from, no_events
from tests.rig import LOOPBACK, wait_until

WRONG = b"not the secret"


@pytest.fixture(scope="module")
def proxy(module_mitmdump, server, puppet, tmp_path_factory):
    """It knows the secret of 127.0.0.1, and none for any other client."""
    secrets = p.secrets_file(tmp_path_factory.mktemp("secrets"), "127.0.0.1/32")
    modes = [*server.modes, f"reverse:udp://{LOOPBACK}:{puppet.getsockname()[1]}"]
    return module_mitmdump(modes, "monitor=radius", f"monitor_secrets={secrets}")


@pytest.mark.parametrize("seal", ["", ", Message-Authenticator = 0x00"], ids=["unsealed", "sealed"])
@pytest.mark.parametrize(
    ("listener", "kind", "attributes"),
    [
        (0, "auth", "User-Password = clientPass"),
        (0, "auth", "MS-CHAP-Password = clientPass"),
        (1, "acct", "Acct-Status-Type = Start"),
        (2, "coa", "Session-Timeout = 60"),
        (2, "disconnect", "NAS-Port = 1"),
    ],
)
def test_radclient_and_the_servers_answers_pass(proxy, listener, kind, attributes, seal):
    request = f'User-Name = alice, Acct-Session-Id = "{p.new_session()}", {attributes}{seal}'
    with no_events(proxy):
        assert radclient(proxy.ports[listener], kind, request).returncode == 0


def test_eap_status_server_and_a_rejection_pass(proxy, tmp_path):
    with no_events(proxy):
        assert eapol_test(tmp_path, proxy.port, "PEAP").returncode == 0
        for port in proxy.ports[:2]:
            assert radclient(port, "status", "Message-Authenticator = 0x00").returncode == 0
        assert p.ask(proxy.port, p.pap(password=b"wrong"))[0] == p.ACCESS_REJECT


FORGED_REQUESTS = {
    "accounting": lambda: p.accounting(secret=WRONG),
    "coa": lambda: p.accounting(code=p.COA_REQUEST, secret=WRONG),
    "disconnect": lambda: p.accounting(code=p.DISCONNECT_REQUEST, secret=WRONG),
    "signed but badly sealed": lambda: p.accounting(more=[(p.MESSAGE_AUTHENTICATOR, os.urandom(16))]),
    "access": lambda: p.pap(more=[(p.PROXY_STATE, b"1"), p.SEAL], secret=WRONG),
    "status": lambda: p.packet(p.STATUS_SERVER, 1, os.urandom(16), [p.SEAL], WRONG),
}


@pytest.mark.parametrize("kind", FORGED_REQUESTS)
def test_a_request_with_a_wrong_authenticator_is_dropped(proxy, puppet, kind):
    forged, honest = FORGED_REQUESTS[kind](), p.accounting()
    with p.client(proxy.ports[3]) as sock, p.client(proxy.ports[3], "127.0.0.2") as unchecked:
        since = len(proxy.events())
        sock.send(forged)
        sock.send(honest)
        assert puppet.recv(4096) == honest
        assert [event["event_type"] for event in events_from(proxy, sock, since)] == ["anomaly"]
        unchecked.send(forged)
        assert puppet.recv(4096) == forged


def tampered(request):
    """As a Blast-RADIUS collision leaves it: the Response Authenticator holds, the other does not."""
    return p.reply(p.ACCESS_ACCEPT, request, [(p.MESSAGE_AUTHENTICATOR, os.urandom(16))])


FORGED_REPLIES = {
    "another secret": (p.pap, lambda request: p.reply(p.ACCESS_ACCEPT, request, secret=WRONG)),
    "another request": (p.pap, lambda request: p.reply(p.ACCESS_ACCEPT, p.pap(request[1]))),
    "no request": (p.pap, lambda request: p.reply(p.ACCESS_ACCEPT, p.pap(request[1] + 1), secret=WRONG)),
    "reject made accept": (p.pap, lambda request: b"\x02" + p.reply(p.ACCESS_REJECT, request)[1:]),
    "wrong Message-Authenticator": (p.pap, tampered),
    "accounting": (p.accounting, lambda request: p.reply(p.ACCOUNTING_RESPONSE, request, secret=WRONG)),
}


@pytest.mark.parametrize("kind", FORGED_REPLIES)
def test_a_reply_with_a_wrong_authenticator_is_dropped_and_the_true_one_follows(proxy, puppet, kind):
    build, forge = FORGED_REPLIES[kind]
    for host in ("127.0.0.1", "127.0.0.2"):
        request = build()
        forged, true = forge(request), p.reply(request[0] + 1, request, [p.SEAL])
        with p.client(proxy.ports[3], host) as sock:
            since = len(proxy.events())
            sock.send(request)
            source = puppet.recvfrom(4096)[1]
            puppet.sendto(forged, source)
            puppet.sendto(true, source)
            if host == "127.0.0.1":
                assert sock.recv(4096) == true
                assert [event["event_type"] for event in events_from(proxy, sock, since)] == ["anomaly"]
            else:
                assert sock.recv(4096) == forged


def test_a_second_reply_to_an_answered_request_is_checked_too(proxy, puppet):
    request = p.pap()
    true = p.reply(p.ACCESS_REJECT, request)
    with p.client(proxy.ports[3]) as sock:
        since = len(proxy.events())
        sock.send(request)
        source = puppet.recvfrom(4096)[1]
        for answer in (true, b"\x02" + true[1:], true):
            puppet.sendto(answer, source)
        assert [sock.recv(4096), sock.recv(4096)] == [true, true]
        assert len(wait_until(lambda: events_from(proxy, sock, since), "an event")) == 1


def test_a_forged_copy_from_the_same_port_neither_blocks_a_request_nor_disturbs_its_answer(proxy):
    request = p.pap(more=[p.SEAL])
    forged = p.damaged(request)
    assert attack_stopped(proxy, proxy.port, forged) == "anomaly"
    with p.client(proxy.port) as sock:
        answer = p.exchange(sock, request)
        dropped(proxy, sock, forged)
        assert p.exchange(sock, request) == answer
    assert answer[0] == p.ACCESS_ACCEPT
    assert p.SECRET.decode() not in proxy.log() + str(proxy.events())
