"""http-digest between curl and Apache."""

import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.codecs.digest import multiplexing, web
from tests.codecs.digest.credentials import PASSWORD, USER, answer, header, md5
from tests.codecs.digest.spellings import spellings
from tests.codecs.digest.watch import EVERY_EVENT, REPLAY, Watch
from tests.rig import LOOPBACK

ACCOUNT = f"{USER}:{PASSWORD}"
NAME = "http-digest"
LAYERS = ["http", "tcp"]


@pytest.fixture(scope="module")
def site():
    with web.digest_site() as server:
        yield server.port


@pytest.fixture(scope="module")
def tls_site():
    with web.digest_site(tls=True) as server:
        yield server.port


@pytest.fixture(scope="module")
def gateway():
    with web.digest_gateway() as (server, url):
        yield server.port, url


@pytest.fixture(scope="module", params=["auto", NAME])
def proxy(request, module_mitmdump, site, tls_site, gateway):
    modes = {
        "http": f"reverse:http://{LOOPBACK}:{site}",
        "tcp": f"reverse:tcp://{LOOPBACK}:{site}",
        "https": f"reverse:https://{LOOPBACK}:{tls_site}",
        "tls": f"reverse:tls://{LOOPBACK}:{tls_site}",
        "gateway over http": f"upstream:http://{LOOPBACK}:{gateway[0]}",
        "gateway over tcp": f"reverse:tcp://{LOOPBACK}:{gateway[0]}",
    }
    started = module_mitmdump(
        list(modes.values()), f"monitor={request.param}", "ssl_insecure=true", EVERY_EVENT
    )
    return started, dict(zip(modes, started.ports, strict=True))


@pytest.fixture
def watch(proxy):
    return Watch(NAME, *proxy)


def authorization(parameters):
    return "Authorization: " + header(parameters)


@pytest.mark.parametrize(
    ("layer", "version"),
    [("http", "1.1"), ("tcp", "1.1"), ("https", "1.1"), ("https", "2"), ("tls", "1.1"), ("tls", "2")],
)
def test_curl_logs_in_and_a_replay_is_challenged(watch, site, tls_site, layer, version):
    scheme, server = ("http", site) if layer in LAYERS else ("https", tls_site)
    direct = [f"--http{version}", f"{scheme}://{LOOPBACK}:{server}/"]
    protected = [f"--http{version}", f"{scheme}://{LOOPBACK}:{watch.ports[layer]}/"]
    honest = web.curl("--digest", "-u", ACCOUNT, *protected)
    assert (honest.status, honest.version, watch.news()) == (200, version, [])

    assert web.curl("-H", honest.credentials, *direct).status == 200
    replay = web.curl("-H", honest.credentials, *protected)
    assert (replay.status, replay.version, replay.challenged) == (401, version, True)
    assert watch.news() == [REPLAY]
    assert web.curl("--digest", "-u", ACCOUNT, *protected).status == 200


@pytest.mark.parametrize("layer", LAYERS)
def test_curl_logs_in_to_a_gateway_and_a_replay_is_challenged(watch, gateway, layer):
    server, url = gateway
    protected = ["-x", f"{LOOPBACK}:{watch.ports[f'gateway over {layer}']}", url]
    honest = web.curl("--proxy-digest", "-U", ACCOUNT, *protected)
    assert (honest.status, watch.news()) == (200, [])

    assert web.curl("-H", honest.credentials, "-x", f"{LOOPBACK}:{server}", url).status == 200
    replay = web.curl("-H", honest.credentials, *protected)
    assert (replay.status, replay.challenged, watch.news()) == (407, True, [REPLAY])


def test_a_replay_of_a_connect_is_challenged(watch, gateway):
    server, url = gateway
    protected = ["-p", "-x", f"{LOOPBACK}:{watch.ports['gateway over tcp']}", url]
    honest = web.curl("--proxy-digest", "-U", ACCOUNT, *protected)
    assert (honest.status, watch.news()) == (200, [])

    stolen = ["--proxy-header", honest.credentials]
    assert web.curl(*stolen, "-p", "-x", f"{LOOPBACK}:{server}", url).status == 200
    assert (web.curl(*stolen, *protected).challenged, watch.news()) == (True, [REPLAY])


@pytest.mark.parametrize("upgrade", [True, False], ids=["upgraded", "from the start"])
def test_a_replay_in_cleartext_http2_is_challenged(watch, site, upgrade):
    used = header(web.fresh(site))
    with multiplexing.cleartext(site, upgrade) as status:
        assert [status(used), status(used)] == [200, 200]
    for first in 200, 401:
        with multiplexing.cleartext(watch.ports["tcp"], upgrade) as status:
            assert [status(used), status(used), status(header(web.fresh(site)))] == [first, 401, 200]
    assert watch.news() == [REPLAY] * 3
    assert web.status(watch.ports["tcp"], f"Authorization: {used}") == 401


def test_a_replay_is_stopped_on_another_listener_and_version(watch):
    honest = web.curl("--digest", "-u", ACCOUNT, "--http2", f"https://{LOOPBACK}:{watch.ports['https']}/")
    replay = web.curl("-H", honest.credentials, "--http1.1", f"https://{LOOPBACK}:{watch.ports['tls']}/")
    assert (honest.status, replay.status, watch.news()) == (200, 401, [REPLAY])


@pytest.mark.parametrize("layer", LAYERS)
def test_no_spelling_that_apache_accepts_gets_a_replay_through(watch, site, layer):
    port, accepted = watch.ports[layer], 0
    used = web.fresh(site)
    assert web.status(port, authorization(used)) == 200
    for what, spell in spellings("Authorization", noisy=150).items():
        if web.status(site, spell(used)) == 200:
            accepted += 1
            assert web.status(port, spell(used)) != 200, what
            assert watch.news(), what
    assert accepted > 50


@pytest.mark.parametrize("layer", LAYERS)
def test_no_spelling_that_apache_accepts_escapes_being_remembered(watch, site, layer):
    port, accepted = watch.ports[layer], 0
    for what, spell in spellings("Authorization").items():
        parameters = web.fresh(site)
        if web.status(port, spell(parameters)) == 200:
            accepted += 1
            assert web.status(port, authorization(parameters)) == 401, what
    assert accepted > 20


@pytest.mark.parametrize("layer", LAYERS)
def test_a_replay_behind_a_body_on_one_connection_is_challenged(watch, site, layer):
    line = authorization(web.fresh(site))
    first = web.request([line, "Content-Length: 5"]) + b"hello"
    with socket.create_connection((LOOPBACK, watch.ports[layer]), timeout=20) as connection:
        connection.sendall(first + web.request([line, "Connection: close"]))
        with connection.makefile("rb") as replies:
            statuses = [text[9:12] for text in replies if text.startswith(b"HTTP/1.1 ")]
    assert (statuses, watch.news()) == ([b"200", b"401"], [REPLAY])


@pytest.mark.parametrize("layer", LAYERS)
def test_only_one_of_many_copies_sent_at_once_passes(watch, site, layer):
    line = authorization(web.fresh(site))
    with ThreadPoolExecutor(8) as pool:
        statuses = list(pool.map(lambda _: web.status(watch.ports[layer], line), range(8)))
    assert sorted(statuses) == [200] + [401] * 7


@pytest.mark.parametrize("layer", LAYERS)
@pytest.mark.parametrize(
    "uses",
    [[(0, 1), (0, 2), (0, 3)], [(0, 3), (0, 1), (0, 4), (0, 2)], [(0, 1), (0, 2), (1, 1), (1, 2)]],
    ids=["rising counts", "counts out of order", "a count that restarts after a new challenge"],
)
def test_a_reused_nonce_and_cnonce_pass(watch, site, layer, uses):
    nonces = [web.challenge(site), web.challenge(site)]
    lines = [authorization(answer(nonces[which], "GET", "/", count, "constant")) for which, count in uses]
    assert [web.status(watch.ports[layer], line) for line in lines] == [200] * len(uses)
    assert watch.news() == []


@pytest.mark.parametrize("layer", LAYERS)
def test_credentials_with_no_count_reach_the_server_every_time(watch, layer):
    line = authorization(answer("abc", "GET", "/", count=None))
    seen = [web.send(watch.ports[layer], web.request([line])).headers["Seen"] for _ in range(3)]
    assert (seen, watch.news()) == ([line.partition(": ")[2]] * 3, [])


@pytest.mark.parametrize("layer", LAYERS)
def test_a_forgery_sent_ahead_does_not_lock_out_the_next_count(watch, site, layer):
    coming = web.fresh(site, count=2)
    assert (
        web.status(watch.ports[layer], authorization(coming | {"response": md5(coming["response"])})) == 401
    )
    assert (web.status(watch.ports[layer], authorization(coming)), watch.news()) == (200, [])


@pytest.mark.parametrize("layer", LAYERS)
@pytest.mark.parametrize(
    "damage",
    [
        lambda line: line[:-5],
        lambda line: line + ", x=" + "x" * 20_000,
        lambda line: line[:22] + "\x9c\xf1(=",
    ],
    ids=["cut", "oversized", "random"],
)
def test_broken_credentials_are_an_anomaly(watch, site, layer, damage):
    assert web.status(watch.ports[layer], damage(authorization(web.fresh(site)))) != 200
    assert watch.news() == ["anomaly"]
