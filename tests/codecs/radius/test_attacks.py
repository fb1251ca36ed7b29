"""FreeRADIUS behind a real mitmdump, which has no secret. Each attack is first shown to work."""

import os
from random import Random

import pytest

from tests.codecs.radius import packets as p
from tests.codecs.radius.servers import eapol_test, radclient
from tests.codecs.radius.spellings import extended, respell
from tests.codecs.radius.verdicts import attack_stopped, dropped, no_events

SIGNED = {"accounting": p.ACCOUNTING_REQUEST, "coa": p.COA_REQUEST, "disconnect": p.DISCONNECT_REQUEST}
PROOFS = {
    "pap": (p.pap, "radius/pap-replay"),
    "chap": (p.chap, "radius/chap-replay"),
    "mschap1": (p.mschap1, "radius/mschap-replay"),
    "mschap2": (p.mschap2, "radius/mschap-replay"),
}


@pytest.fixture(scope="module", params=[("radius", "layers"), ("auto", "direct")], ids="-".join)
def proxy(request, module_mitmdump, server):
    monitor, relay = request.param
    return module_mitmdump(server.modes, f"monitor={monitor}", f"monitor_relay={relay}")


def accepted(port, request, host="127.0.0.1"):
    return p.ask(port, request, host)[0] == p.ACCESS_ACCEPT


@pytest.mark.parametrize(
    ("listener", "kind", "attributes"),
    [
        (0, "auth", "User-Password = clientPass"),
        (0, "auth", "User-Password = clientPass, Proxy-State = 0x31, Message-Authenticator = 0x00"),
        (0, "auth", "CHAP-Password = clientPass"),
        (0, "auth", "MS-CHAP-Password = clientPass"),
        (0, "status", "Message-Authenticator = 0x00"),
        (1, "acct", "Acct-Status-Type = Start, Proxy-State = 0x31"),
        (2, "coa", "Session-Timeout = 60"),
        (2, "disconnect", "Message-Authenticator = 0x00"),
    ],
)
def test_radclient_works_through_the_proxy(proxy, listener, kind, attributes):
    with no_events(proxy):
        for _ in range(2):
            request = f'User-Name = alice, Acct-Session-Id = "{p.new_session()}", {attributes}'
            assert radclient(proxy.ports[listener], kind, request).returncode == 0


@pytest.mark.parametrize("method", ["MD5", "MSCHAPV2", "PEAP"])
def test_an_eap_exchange_works_through_the_proxy(proxy, tmp_path, method):
    with no_events(proxy):
        for _ in range(2):
            assert eapol_test(tmp_path, proxy.port, method).returncode == 0


@pytest.mark.parametrize("padding", [b"", b"\0", b"padding" * 99], ids=["same", "one byte", "padded"])
@pytest.mark.parametrize("kind", SIGNED)
def test_a_signed_request_takes_effect_once(proxy, server, kind, padding):
    listener = 1 if kind == "accounting" else 2
    session = p.new_session()
    request = p.accounting(session, code=SIGNED[kind])
    with p.client(proxy.ports[listener]) as sock:
        p.exchange(sock, request)
        if padding:
            assert dropped(proxy, sock, request + padding)["alert"]["signature"] == "radius/request-replay"
        for host in ("127.0.0.1", "127.0.0.2"):
            stopped = attack_stopped(proxy, proxy.ports[listener], request + padding, host)
            assert stopped == "radius/request-replay"
    assert server.records(session) == 1

    p.ask(server.ports[listener], request + padding)
    assert server.records(session) == 2


def test_a_replay_is_dropped_however_often_it_is_retransmitted(proxy, server):
    session = p.new_session()
    request = p.accounting(session)
    p.ask(proxy.ports[1], request)
    with p.client(proxy.ports[1], "127.0.0.2") as sock:
        dropped(proxy, sock, request)
        sock.send(request)
        assert p.exchange(sock, p.accounting(identifier=9))[1] == 9
    assert server.records(session) == 1


def test_a_replay_is_dropped_after_a_datagram_of_another_protocol(proxy, server):
    session = p.new_session()
    request = p.accounting(session)
    p.ask(proxy.ports[1], request)
    with p.client(proxy.ports[1]) as sock:
        sock.send(b"no RADIUS at all")
        sock.send(request)
        assert p.exchange(sock, p.accounting(identifier=9))[1] == 9
    assert server.records(session) == 1


def test_a_replay_padded_beyond_the_largest_packet_is_dropped(proxy, server):
    session = p.new_session()
    request = p.accounting(session)
    p.ask(proxy.ports[1], request)
    assert attack_stopped(proxy, proxy.ports[1], request + bytes(9000)) == "anomaly"
    p.ask(server.acct, request + bytes(9000))
    assert server.records(session) == 2


@pytest.mark.parametrize("kind", PROOFS)
def test_a_proof_is_dropped_under_a_new_identifier(proxy, server, kind):
    build, signature = PROOFS[kind]
    request = build(1)
    again = request[:1] + b"\x02" + request[2:]
    with p.client(proxy.port) as sock:
        assert p.exchange(sock, request)[0] == p.ACCESS_ACCEPT
        assert dropped(proxy, sock, again)["alert"]["signature"] == signature
    assert accepted(server.auth, again)


@pytest.mark.parametrize("kind", PROOFS)
def test_no_spelling_that_the_server_accepts_gets_a_proof_through(proxy, server, kind):
    build, signature = PROOFS[kind]
    request, random = build(more=[p.SEAL]), Random(kind)
    assert accepted(proxy.port, request)
    spellings = [respell(request, random) for _ in range(30)]
    working = [spelling for spelling in spellings if accepted(server.auth, spelling)]
    assert len(working) >= 8
    outcomes = [attack_stopped(proxy, proxy.port, spelling) for spelling in working]
    assert set(outcomes) <= {signature, "anomaly"}
    assert outcomes.count(signature) > len(outcomes) / 2


def test_a_challenge_moved_out_of_the_authenticator_is_the_same_proof(proxy, server):
    challenge = os.urandom(16)
    assert accepted(proxy.port, p.access([p.NAME, p.chap_password(challenge)], 1, challenge))
    assert accepted(server.auth, p.chap(challenge=challenge))
    assert attack_stopped(proxy, proxy.port, p.chap(challenge=challenge)) == "radius/chap-replay"


def test_a_chap_response_extended_to_a_longer_challenge_is_dropped(proxy, server):
    request = p.chap()
    assert accepted(proxy.port, request)
    assert accepted(server.auth, extended(request))
    assert attack_stopped(proxy, proxy.port, extended(request)) == "radius/chap-extension"


def eap(port, message, state=()):
    """One round of EAP: the server's next message, and the State to send back."""
    message = b"\x02" + message[:1] + (len(message) + 3).to_bytes(2) + message[1:]
    answer = dict(p.unpack(p.ask(port, p.access([p.NAME, (p.EAP_MESSAGE, message), *state, p.SEAL]))))
    return answer[p.EAP_MESSAGE], [(p.STATE, answer.get(p.STATE))]


def test_an_eap_md5_response_is_dropped_as_a_chap_password(proxy, server):
    asked, state = eap(proxy.port, b"\0\x01" + p.USER)
    ident, challenge = asked[1:2], asked[6:22]
    proof = p.chap_password(challenge, ident)
    assert eap(proxy.port, ident + b"\x04\x10" + proof[1][1:], state)[0][0] == 3  # EAP-Success

    replay = p.access([p.NAME, proof, (p.CHAP_CHALLENGE, challenge)])
    assert accepted(server.auth, replay)
    assert attack_stopped(proxy, proxy.port, replay) == "radius/chap-replay"


def test_an_eap_mschapv2_response_is_dropped_as_an_ms_chap_response(proxy, server):
    asked, state = eap(proxy.port, b"\0\x01" + p.USER)
    asked, state = eap(proxy.port, asked[1:2] + b"\x03\x1a", state)  # Nak: use EAP-MSCHAPv2.
    challenge, peer = asked[10:26], os.urandom(16)
    fields = peer + bytes(8) + p.nt_response(p.challenge_hash(peer, challenge))
    header = asked[1:2] + b"\x1a\x02" + asked[6:7] + (54 + len(p.USER)).to_bytes(2) + b"\x31"
    assert eap(proxy.port, header + fields + b"\0" + p.USER, state)[0][4:6] == b"\x1a\x03"  # Success

    proof = p.microsoft((p.MS_CHAP_CHALLENGE, challenge), (p.MS_CHAP2_RESPONSE, bytes(2) + fields))
    assert accepted(server.auth, p.access([p.NAME, proof]))
    assert attack_stopped(proxy, proxy.port, p.access([p.NAME, proof])) == "radius/mschap-replay"


STATE = (p.PROXY_STATE, b"a collision block")


@pytest.mark.parametrize(
    ("more", "padding", "outcome"),
    [
        ([STATE], b"", "radius/proxy-state"),
        ([(p.PROXY_STATE, b"none"), STATE, (p.PROXY_STATE, b"none")], b"", "radius/proxy-state"),
        ([STATE], p.pack([p.SEAL]), "radius/proxy-state"),
        ([p.microsoft(STATE, vendor=0)], b"", "anomaly"),
    ],
    ids=["plain", "among others", "Message-Authenticator in the padding", "under vendor 0"],
)
def test_proxy_state_without_message_authenticator_is_dropped(proxy, server, more, padding, outcome):
    assert STATE in p.unpack(p.ask(server.auth, p.pap(more=more) + padding))
    assert attack_stopped(proxy, proxy.port, p.pap(more=more) + padding) == outcome
    assert STATE in p.unpack(p.ask(proxy.port, p.pap(more=[STATE, p.SEAL])))


def test_a_client_can_be_exempt_from_one_rule(mitmdump, server):
    proxy = mitmdump(server.modes, "monitor=radius", "monitor_rule=radius/proxy-state=off@127.0.0.2/32")
    request = p.pap(more=[STATE])
    with no_events(proxy):
        assert accepted(proxy.port, request, "127.0.0.2")
    assert attack_stopped(proxy, proxy.port, p.pap(more=[STATE]), "127.0.0.3") == "radius/proxy-state"
    assert attack_stopped(proxy, proxy.port, b"\x01\x09" + request[2:], "127.0.0.2") == "radius/pap-replay"
