"""`replay --to`, against servers and proxies on loopback that are started here."""

import contextlib
import socket
import ssl
import threading
import time

import pytest
from cryptography.hazmat.primitives import serialization
from mitmproxy import certs

from tests.codecs.digest import credentials, web
from tests.codecs.radius import packets, servers
from tests.replay import wire
from tests.replay.test_dumps import entry, har
from tests.replay.wire import CAPTURES, OK, Tcp, datagram, replay
from tests.rig import LOOPBACK, free_port


def outcomes(path, port, *options, timeout=20):
    found = replay(path, "--to", f"{LOOPBACK}:{port}", "--timeout", timeout, *options)
    assert found.stats["sent"] == len(found.events)
    return found.status, [event["resent"]["outcome"] for event in found.events]


@contextlib.contextmanager
def serving(talk, connections=1):
    """A TCP server that calls `talk` with each connection in turn."""
    with socket.create_server((LOOPBACK, 0)) as server:
        server.settimeout(20)

        def serve():
            for _ in range(connections):
                with server.accept()[0] as connection:
                    talk(connection)

        thread = threading.Thread(target=serve)
        thread.start()
        yield server.getsockname()[1]
        thread.join()


def test_a_replayed_request_is_answered_by_freeradius_and_dropped_by_the_monitor(mitmdump, tmp_path):
    path = CAPTURES / "radius.pcap"
    with servers.freeradius(tmp_path / "radius") as server:
        assert outcomes(path, server.acct) == (0, ["answered"] * 3)
        proxy = mitmdump(server.modes[1])
        assert outcomes(path, proxy.port, timeout=3) == (1, ["answered", "dropped", "answered"])
        assert len(proxy.events("alert")) == 1


def test_a_withheld_credential_is_reported_as_rejected(mitmdump, saved):
    with web.digest_site() as site:
        value, other = (credentials.header(web.fresh(site.port)) for _ in range(2))
        request = web.request([f"Authorization: {value}"])
        frames = [*Tcp(50_002).exchange(web.request(), wire.CHALLENGE), *Tcp().exchange(request)]
        capture = saved([*frames, *Tcp(50_001).exchange(request)])
        archive = saved(har([entry(other), entry(other, 1)]).encode())
        proxy = mitmdump(f"reverse:http://{LOOPBACK}:{site.port}")
        assert outcomes(capture, site.port) == (0, ["answered"] * 3)
        assert outcomes(capture, proxy.port) == (1, ["answered", "answered", "rejected"])
        assert outcomes(archive, proxy.port) == (1, ["answered", "rejected"])


def test_turns_keep_their_order_after_a_greeting_until_the_connection_closes(saved):
    link, heard = Tcp(), []
    frames = [*link.open(), *link.send(False, b"hello")]
    for word in (b"first", b"second", b"third"):
        frames += [*reversed(link.send(True, word, 2)), *link.send(False, b"ok")]

    def talk(connection):
        connection.sendall(b"hello")
        heard.append(connection.recv(5, socket.MSG_WAITALL))
        connection.sendall(b"ok")
        heard.append(connection.recv(6, socket.MSG_WAITALL))

    with serving(talk) as port:
        assert outcomes(saved(frames), port) == (1, ["answered", "answered", "dropped", "dropped"])
    assert heard == [b"first", b"second"]


def test_each_flow_has_its_own_port_and_a_monitor_picks_flows(saved):
    first, second = packets.accounting(), packets.accounting()
    frames = [(0, datagram(first)), (0, datagram(b"other", (wire.CLIENT, 40_001))), (0.3, datagram(second))]
    path = saved(frames)
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind((LOOPBACK, 0))
        server.settimeout(20)
        assert outcomes(path, server.getsockname()[1], timeout=0.01) == (0, ["unanswered"] * 3)
        (one, port), (two, other_port), (three, same_port) = (server.recvfrom(999) for _ in frames)
        assert ([one, two, three], port == same_port != other_port) == ([first, b"other", second], True)
        began = time.monotonic()
        outcomes(path, server.getsockname()[1], "--monitor", "radius", "--paced", timeout=0.01)
        assert ([server.recv(999) for _ in "12"], time.monotonic() - began >= 0.3) == ([first, second], True)


def test_tls_is_verified(saved, tmp_path, monkeypatch):
    store = certs.CertStore.from_store(tmp_path, "test", 2048)
    issued, pem, context = (
        store.get_cert("localhost", [certs.x509.DNSName("localhost")]),
        tmp_path / "pem",
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER),
    )
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    pem.write_bytes(issued.cert.to_pem() + issued.privatekey.private_bytes(*form))
    context.load_cert_chain(pem)

    def talk(connection):
        with contextlib.suppress(OSError), context.wrap_socket(connection, server_side=True) as secure:
            secure.recv(999)
            secure.sendall(OK)

    path = saved(Tcp().exchange(web.request()))
    with serving(talk, 2) as port:
        assert "certificate verify failed" in replay(path, "--to", f"localhost:{port}", "--tls").errors
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "test-ca-cert.pem"))
        assert replay(path, "--to", f"localhost:{port}", "--tls", "--timeout", 20).stats["answered"] == 1


@pytest.mark.parametrize("capture", ["radius.pcap", "http-digest.pcap"])
def test_a_port_with_no_listener_is_an_error_and_no_drop(capture):
    found = replay(CAPTURES / capture, "--to", f"{LOOPBACK}:{free_port()}")
    assert (found.status, found.events, "cannot be reached" in found.errors) == (2, [], True)


@pytest.mark.parametrize(
    "target", ["", "1812", ":1812", LOOPBACK, f"{LOOPBACK}:0", f"{LOOPBACK}:70000", "::1:80"]
)
def test_there_is_no_default_for_any_part_of_the_address(saved, target):
    found = replay(saved([]), "--to", target)
    assert (found.status, "write HOST:PORT" in found.errors) == (2, True)
