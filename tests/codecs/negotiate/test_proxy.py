"""curl, an MIT KDC and Apache servers that share a keytab, through a real mitmdump."""

import itertools
import os
import random
import time

import pytest

from strandwall.runtime.streams import PAUSE
from tests.codecs.digest.watch import Watch
from tests.codecs.negotiate import programs, tokens
from tests.codecs.negotiate.programs import get, status
from tests.codecs.negotiate.streams import admitted, streams
from tests.codecs.negotiate.tokens import encode, framed, header, neg_token_init, neg_token_resp
from tests.rig import LOOPBACK, wait_until

REPLAY = "replay"
FIRST_LEG = header(neg_token_init(None))


@pytest.fixture(scope="module")
def realm():
    with programs.realm() as made:
        yield made


@pytest.fixture(scope="module")
def servers(realm):
    """The second has no replay cache, so that one token can try every spelling on it."""
    with realm.web_server() as first, realm.web_server(replay_cache=False) as second:
        yield first, second


@pytest.fixture(
    scope="module", params=list(itertools.product(["http", "tcp"], ["http-negotiate", "auto"])), ids="-".join
)
def proxy(request, module_mitmdump, servers):
    scheme, monitor = request.param
    modes = [f"reverse:{scheme}://{LOOPBACK}:{server.port}" for server in servers]
    return module_mitmdump(modes, f"monitor={monitor}", "monitor_limit=events=10000")


@pytest.fixture
def used(realm, proxy):
    """A token with which curl has just logged in through the proxy."""
    code, token = realm.curl(proxy.port)
    assert code == 200
    return token


@pytest.fixture
def events(proxy):
    return Watch("http-negotiate", proxy, proxy.ports).news


def test_unprotected_a_token_that_one_server_refuses_as_a_replay_passes_on_another(realm, servers):
    code, token = realm.curl(servers[0].port)
    with realm.web_server() as other:
        assert (code, status(servers[0].port, header(token)), status(other.port, header(token))) == (
            200,
            401,
            200,
        )


def test_one_ticket_with_many_authenticators_passes_on_every_server(realm, proxy, events):
    logins = [realm.curl(port) for port in proxy.ports * 3]
    assert [code for code, _ in logins] == [200] * 6
    assert len({tokens.ap_req_of(token).parts[0].parts[3] for _, token in logins}) == 1
    assert events() == []


def test_a_replay_is_withheld_and_challenged_and_the_client_recovers(realm, proxy, servers, used, events):
    assert status(servers[1].port, header(used)) == 200
    answer = get(proxy.ports[1], header(used))
    assert answer.startswith(b"HTTP/1.1 401") and b"WWW-Authenticate: Negotiate\n" in answer
    assert events() == [REPLAY]
    _, fresh = realm.curl(servers[0].port)
    assert status(proxy.ports[1], header(used), header(fresh)) == 200


def test_a_token_that_was_authentic_but_not_allowed_is_spent_too(realm, proxy, servers, events):
    code, token = realm.curl(proxy.port, "/private")
    assert (code, status(servers[1].port, header(token))) == (401, 200)
    assert (status(proxy.ports[1], header(token)), events()) == (401, [REPLAY])


@pytest.mark.parametrize(
    "token",
    [tokens.NTLM_NEGOTIATE, neg_token_init(tokens.NTLM_NEGOTIATE, [tokens.NTLM, tokens.KERBEROS])],
    ids=["bare", "in SPNEGO"],
)
def test_ntlm_reaches_the_server_however_often_it_repeats(proxy, servers, events, token):
    for _ in range(3):
        logged = len(servers[0].errors())
        answer = get(proxy.port, header(token))
        # Apache has no NTLM here: it proposes Kerberos, or logs that it could not use the token.
        assert b"WWW-Authenticate: Negotiate o" in answer or "gss_accept" in servers[0].errors()[logged:]
    assert events() == []


def test_a_first_use_passes_in_an_unusual_spelling(realm, proxy, servers, events):
    request = tokens.ap_req_of(realm.curl(servers[0].port)[1])
    token = neg_token_resp(framed(tokens.respelled(request, lambda: "four length bytes")))
    assert (status(proxy.ports[1], FIRST_LEG, header(token)), events()) == (200, [])


def spellings(token):
    """Each is the requests of one connection."""
    request = tokens.ap_req_of(token)
    yield from ([block] for block in tokens.header_spellings(token).values())
    for tree in tokens.wrappings(request).values():
        yield from ([header(tree)], [FIRST_LEG, header(tree)], [header(encode(tree) + b"\0\0")])
    yield from ([FIRST_LEG, header(tree)] for tree in tokens.hidden(request))
    chance = random.Random(0)
    for start, tree in [
        ([], neg_token_init(framed(request))),
        ([FIRST_LEG], neg_token_resp(framed(request))),
    ]:
        for form in tokens.BER | tokens.BROKEN:
            changed = [other for other in tokens.each_respelled(tree, form) if encode(other) != encode(tree)]
            # The wrappers come first, and the authenticator last.
            chosen = changed[:12] + changed[-4:] + chance.sample(changed, min(len(changed), 4))
            yield from ([*start, header(other)] for other in dict.fromkeys(chosen))


@pytest.fixture(scope="module")
def respelled(realm, servers):
    """A token that no proxy has seen, and those of its spellings that Apache accepts."""
    _, token = realm.curl(servers[0].port)
    return token, [requests for requests in spellings(token) if status(servers[1].port, *requests) == 200]


def test_no_spelling_that_apache_accepts_gets_a_replay_through(proxy, respelled, events):
    token, accepted = respelled
    assert len(accepted) > 100
    assert status(proxy.ports[1], header(token)) == 200
    assert [requests for requests in accepted if status(proxy.ports[1], *requests) not in (0, 400, 401)] == []
    assert events().count(REPLAY) > 0.9 * len(accepted)


def test_no_framing_gets_a_replay_through(proxy, servers, used):
    """All are tried, since mitmproxy mends some that Apache alone refuses."""
    tried = streams(header(used))
    accepted = {name for name, data in tried.items() if admitted(servers[1].port, data)}
    assert {"HTTP/2.0", "after blank lines", "after chunks", "after an upgrade"} <= accepted
    if any(word.startswith("reverse:http") for word in proxy.command):
        del tried["after blank lines"]  # mitmproxy's own parser never answers it.
    assert [name for name, data in tried.items() if admitted(proxy.ports[1], data)] == []


def test_a_replay_that_pauses_in_its_first_line_is_stopped(proxy, servers, used, events):
    data = streams(header(used))["HTTP/1.0"]
    assert admitted(servers[1].port, data[:1], data[1:], between=lambda: None)
    assert not admitted(proxy.ports[1], data[:1], data[1:], between=lambda: time.sleep(2 * PAUSE))
    assert events() == [REPLAY]


def test_a_token_is_spent_for_proxies_too(proxy, used, events):
    assert (status(proxy.ports[1], b"Proxy-" + header(used)), events()) == (401, [REPLAY])


def test_a_replay_is_stopped_over_http2_and_tls(realm, servers, mitmdump):
    proxy = mitmdump([f"reverse:http://{LOOPBACK}:{server.port}" for server in servers])
    how = ["--http2", "--insecure"]
    code, token = realm.curl(proxy.port, "/", *how, scheme="https")
    how += ["--noproxy", "*", "-sS", "-o", os.devnull, "-w", "%{http_version} %{http_code}"]
    replay = realm.run(
        "curl", "curl", *how, "-H", header(token).decode(), f"https://{LOOPBACK}:{proxy.ports[1]}"
    )
    assert (code, replay.stdout, status(servers[1].port, header(token))) == (200, "2 401", 200)
    assert [event["alert"]["signature"] for event in proxy.events("alert")] == ["http-negotiate/replay"]


def test_the_operator_can_shorten_the_window(realm, servers, mitmdump):
    proxy = mitmdump(f"reverse:http://{LOOPBACK}:{servers[1].port}", "monitor_window=http-negotiate=1s")
    start = time.monotonic()
    _, token = realm.curl(proxy.port)
    wait_until(lambda: status(proxy.port, header(token)) == 200, "the token to be forgotten")
    assert time.monotonic() - start > 1


@pytest.mark.parametrize("damage", ["cut", "random", "deep"])
def test_a_broken_token_is_an_anomaly_and_is_challenged(proxy, used, events, damage):
    token = {"cut": used[:-20], "random": b"\0" + os.urandom(300), "deep": b"\x60\x80" * 2000}[damage]
    assert (status(proxy.port, header(token)), events()) == (401, ["anomaly"])
