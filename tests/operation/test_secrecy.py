"""No key, password or payload reaches the store, the events, the metrics or the log."""

import base64
import os

import pytest

from tests.codecs.digest import credentials, web
from tests.codecs.radius import packets
from tests.codecs.radius.servers import freeradius
from tests.operation import nspk
from tests.operation.accounting import send
from tests.rig import LOOPBACK, free_port
from tests.stores.servers import PATIENT, RedisServer

REDIS_PASSWORD = "correct-horse-battery"
PIECE = 10


def found_in(secrets, haystack):
    """The pieces of the secrets that are there, in any usual spelling."""
    pieces = {s[at : at + PIECE] for s in secrets for at in range(max(1, len(s) - PIECE + 1))}
    pieces = {piece for piece in pieces if len(set(piece)) > 4}
    forms = (bytes, base64.b16encode, lambda p: p.hex().encode(), lambda p: base64.b64encode(p[:9]))
    return {p for p in pieces if repr(p)[2:-1].encode() in haystack or any(f(p) in haystack for f in forms)}


def test_the_search_finds_a_part_of_a_secret_in_any_spelling():
    secret = bytes(range(100, 140))
    for leak in (
        secret[5:20],
        secret.hex().encode(),
        base64.b64encode(b"x" + secret),
        ascii(secret).encode(),
    ):
        assert found_in([secret], b"before " + leak + b" after")


@pytest.mark.parametrize("store", ["sqlite", "redis"])
def test_nothing_secret_is_kept_or_shown(mitmdump, lair, responder, gauges, tmp_path, store):
    (file := tmp_path / "secrets.toml").write_text(
        f'[radius]\n"key(Nas,Server)" = "{packets.SECRET.decode()}"'
    )
    udp, a, b, http = ports = [free_port() for _ in range(4)]
    options = [f"monitor={m}" for m in (f"radius@{udp}", f"nspk@{a}", f"nspk@{b}", f"http-digest@{http}")]
    options += [f"monitor_secrets={file}", gauges.option, "termlog_verbosity=debug"]
    durable = ("--requirepass", REDIS_PASSWORD, "--appendonly", "yes", "--appendfsync", "always")
    with (
        RedisServer(tmp_path / "redis", *durable) as redis,
        freeradius(tmp_path / "freeradius") as radius,
        web.digest_site() as site,
    ):
        if store == "redis":
            options.append(f"monitor_store=redis://:{REDIS_PASSWORD}@{LOOPBACK}:{redis.port}?{PATIENT}")
        modes = [radius.modes[0], lair.mode, responder.mode, f"reverse:http://{LOOPBACK}:{site.port}"]
        proxy = mitmdump(modes, *options, ports=ports)

        logins, junk = [packets.pap(), packets.chap(), packets.mschap2()], os.urandom(60)
        assert {packets.ask(udp, request)[0] for request in logins} == {packets.ACCESS_ACCEPT}
        gauges.refuses(udp, logins, send)
        send(udp, junk, forged := packets.accounting(secret=b"wrong"))
        gauges.reaches(2, "anomalies_total")

        digest = web.fresh(http)
        assert [web.status(http, f"Authorization: {credentials.header(digest)}") for _ in range(2)] == [
            200,
            401,
        ]

        nonces = [nspk.login(nspk.connect(b))]
        assert nspk.lowe(*lair.lure(a), nspk.connect(b)) is None
        with nspk.connect(b) as sock:
            sock.sendall(nspk.message(1, payload := os.urandom(60)) + nspk.message(3, payload))
            assert nspk.is_closed(sock)

        assert len(proxy.events()) >= 8 and gauges("store_entries") >= 5
        kept = [
            path for name in ("proxy0", "redis") for path in (tmp_path / name).rglob("*") if path.is_file()
        ]
        haystack = b"".join(path.read_bytes() for path in kept) + repr(gauges.samples()).encode()
    assert (b"{strandwall}:all" in haystack) == (store == "redis")
    words = [REDIS_PASSWORD, credentials.PASSWORD, digest["response"], digest["cnonce"], digest["nonce"]]
    secrets = [packets.SECRET, packets.PASSWORD, *logins, junk, forged, payload, *nonces]
    secrets += [*(word.encode() for word in words), bytes.fromhex(digest["response"])]
    assert found_in(secrets, haystack) == set()
