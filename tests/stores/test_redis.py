import sys
import time

import pytest

from strandwall.narration.source import InputError
from strandwall.runtime.stores import StoreFailed
from tests.rig import LOOPBACK, free_port, wait_until
from tests.stores.servers import PATIENT, RedisServer, certificate
from tests.stores.steps import HOUR

PASSWORD = "hunter2/#"
QUOTED = "hunter2%2F%23"


def recovered(store):
    def answers():
        try:
            return store.digest_key()
        except StoreFailed:
            return None

    return wait_until(answers, "the store")


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """A Redis with a password, a restricted user, TLS and a Unix socket."""
    folder = tmp_path_factory.mktemp("tls")
    pem, port = certificate(folder / "redis.pem"), free_port()
    tls = ["--tls-port", port, "--tls-cert-file", pem, "--tls-key-file", pem, "--tls-ca-cert-file", pem]
    with RedisServer(folder, "--requirepass", PASSWORD, "--unixsocket", "s", *tls) as server:
        rights = ["~{strandwall}:*", "+@scripting", "+@read", "+@write", "+time", "-@dangerous", "+info"]
        server.client(password=PASSWORD).execute_command(
            "ACL", "SETUSER", "wall", "on", f">{PASSWORD}", *rights
        )
        yield {
            "plain": f"{LOOPBACK}:{server.port}",
            "tls": f"{LOOPBACK}:{port}",
            "socket": folder / "s",
            "password": QUOTED,
            "ca": f"ssl_ca_certs={pem}",
            "mine": f"ssl_certfile={pem}",
            "patient": PATIENT,
        }


@pytest.mark.parametrize(
    "url",
    [
        "redis://:{password}@{plain}/3?{patient}",
        "valkey://wall:{password}@{plain}?{patient}",
        "rediss://:{password}@{tls}?{ca}&{mine}&{patient}",
        "unix://{socket}?password={password}&{patient}",
    ],
)
def test_passwords_users_and_tls_work(opened, guarded, url):
    store = opened(url.format(**guarded))
    assert [store.claim(url.encode()), store.claim(url.encode())] == [True, False]


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("redis://{plain}?{patient}", "uthenticat"),
        ("redis://:hunter22@{plain}?{patient}", "invalid username-password"),
        ("redis://:{password}@{plain}/99?{patient}", "DB index"),
        ("rediss://:{password}@{tls}?{mine}&{patient}", "CERTIFICATE_VERIFY_FAILED"),
        ("rediss://:{password}@{tls}?ssl_ca_certs=/no/such/file", "ssl_ca_certs cannot be used: No such"),
        ("redis://:{password}@{plain}?{ca}", "with rediss://"),
        ("redis://:hunter2/x@{plain}", "%2F"),
        ("redis://:1#hunter2@{plain}", "%23"),
        ("redis://:1?hunter2@{plain}", "%3F"),
        ("redis://:[hunter2@{plain}", "%5B"),
        ("redis://{plain}0000", "write redis://"),
        ("redis://{plain}?timeout=soon", "number of seconds"),
        ("redis://{plain}?prefix=a b", "a prefix is"),
    ],
)
def test_a_mistake_is_refused_at_once_without_the_password(opened, guarded, url, cause):
    with pytest.raises(InputError, match=f"^monitor_store: .*{cause}") as error:
        opened(url.format(**guarded))
    assert "hunter2" not in str(error.value)


def test_a_missing_library_is_named(opened, redis_server, monkeypatch):
    monkeypatch.setitem(sys.modules, "strandwall.runtime.stores.redis", None)
    with pytest.raises(InputError, match=r"strandwall\[redis\]"):
        opened(redis_server.url)


def test_a_newer_format_is_refused_and_left_as_it_is(opened, redis_server):
    redis_server.client().set("{strandwall}:key", b"2:" + bytes(32))
    with pytest.raises(InputError, match="newer format"):
        opened(f"{redis_server.url}?{PATIENT}")
    assert redis_server.client().get("{strandwall}:key") == b"2:" + bytes(32)


def test_format_1_is_read(opened, redis_server):
    redis_server.client().mset({"{strandwall}:key": b"1:" + bytes(32), "{strandwall}:00ff": b"one"})
    store = opened(f"{redis_server.url}?{PATIENT}")
    assert (store.digest_key(), store.get(b"\x00\xff")) == (bytes(32), b"one")


def test_all_but_the_digest_key_expires_on_the_server(opened, redis_server):
    store, client = opened(f"{redis_server.url}?{PATIENT}"), redis_server.client()
    store.put(b"junk", spare=True)
    store.put(b"brief", life=60)
    lives = {key.removeprefix(b"{strandwall}:"): client.ttl(key) for key in client.scan_iter()}
    assert lives.pop(b"key") == -1
    assert 0 < lives.pop(b"brief".hex().encode()) <= 61
    assert len(lives) == 3 and all(HOUR / 2 < life <= HOUR + 1 for life in lives.values())


def test_a_new_key_costs_one_round_trip(opened, redis_server):
    store, client = opened(f"{redis_server.url}?{PATIENT}"), redis_server.client()
    client.config_resetstat()
    assert all(store.claim(b"%d" % number) for number in range(20))
    assert client.info("commandstats")["cmdstat_evalsha"]["calls"] == 20


def test_prefixes_keep_fleets_apart(opened, redis_server):
    assert all(opened(f"{redis_server.url}?prefix={name}&{PATIENT}").claim(b"k") for name in ("a", "b"))


def test_a_redis_that_starts_late_or_restarts_empty_gets_the_digest_key(opened, tmp_path, caplog):
    with RedisServer(tmp_path) as server:
        server.kill()
        url = f"{server.url}?{PATIENT}"
        first, second = opened(url), opened(url)
        with pytest.raises(StoreFailed, match=f"Redis at {LOOPBACK}"):
            first.claim(b"k")
        server.start()
        key = first.digest_key()
        assert second.digest_key() == key and "is back" in caplog.text
        assert "lost its contents" not in caplog.text
        server.kill()
        server.start()
        assert recovered(second) == opened(url).digest_key() == key
        assert "lost its contents" in caplog.text


def test_a_step_that_timed_out_is_not_recorded_when_redis_wakes(opened, redis_server):
    store = opened(f"{redis_server.url}?timeout=0.5")
    recovered(store)
    with redis_server.paused():
        # If each of these waited, the test would run out of time.
        for _ in range(1000):
            with pytest.raises(StoreFailed, match=r"no answer in 0\.5 s"):
                store.claim(b"k")
        time.sleep(0.1)
    recovered(store)
    assert opened(f"{redis_server.url}?{PATIENT}").claim(b"k")


def test_a_redis_out_of_memory_refuses_and_forgets_nothing(opened, tmp_path, caplog):
    with RedisServer(tmp_path) as server:
        store, client = opened(f"{server.url}?{PATIENT}"), server.client()
        store.put(b"before")
        client.config_set("maxmemory", 1)
        for _ in range(3):
            with pytest.raises(StoreFailed, match="maxmemory"):
                store.claim(b"during")
            assert store.swept_size() == 1
        assert len(caplog.messages) == 1
        assert not store.claim(b"before")
        client.config_set("maxmemory", 0)
        assert store.claim(b"during")


def test_a_redis_that_evicts_is_warned_of(opened, tmp_path, caplog):
    with RedisServer(tmp_path, "--maxmemory", "64mb", "--maxmemory-policy", "allkeys-lru") as server:
        opened(f"{server.url}?{PATIENT}")
    assert "noeviction" in caplog.text


def test_any_node_of_a_cluster_will_do(opened, tmp_path):
    buses = [free_port(), free_port()]
    owner, other = (
        RedisServer(tmp_path / str(bus), "--cluster-enabled", "yes", "--cluster-port", bus) for bus in buses
    )
    with owner, other:
        clients = [owner.client(), other.client()]
        clients[0].execute_command("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
        clients[0].execute_command("CLUSTER", "MEET", LOOPBACK, other.port, buses[1])
        wait_until(
            lambda: all(b"state:ok" in c.execute_command("CLUSTER", "INFO") for c in clients), "a cluster"
        )
        stores = [opened(f"{node.url}?{PATIENT}", capacity=2) for node in (other, owner)]
        stores[0].put(b"junk", b"more junk", spare=True)
        assert [store.claim(b"k") for store in stores] == [True, False]
        assert stores[0].swept_size() == 2
