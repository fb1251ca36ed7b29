"""Within mitmproxy: its configuration file, TLS, its dumps and other addons."""

import re
import socket
import ssl

import pytest
from mitmproxy import io

from strandwall.simulation.mitmdump import Mitmdump, ProxyFailed, addon_script
from tests.codecs.digest import credentials, web
from tests.operation import nspk
from tests.operation.accounting import login, send
from tests.proxy.peers import Server, read
from tests.replay.wire import replay
from tests.rig import LOOPBACK, ROOT, free_port, wait_until
from tests.stores.servers import certificate

NEIGHBOUR = """
import logging

def udp_message(flow):
    logging.info("neighbour: udp")

def tcp_message(flow):
    logging.info("neighbour: tcp")

def response(flow):
    flow.response.headers["Neighbour"] = "here"
"""


def test_the_configuration_in_the_manual_works(ledger, gauges, tmp_path, authority):
    text = re.search(r"```yaml\n(.*?)```", (ROOT / "docs" / "deployment.md").read_text(), re.DOTALL)[1]
    ports = [free_port(), free_port()]
    for written, here in {
        "/opt/strandwall/addon": addon_script(),
        "/var/log/strandwall": tmp_path,
        "127.0.0.1:18120@192.0.2.1:1812": f"{LOOPBACK}:{ledger.port}@{LOOPBACK}:{ports[0]}",
        "127.0.0.1:18130@192.0.2.1:1813": f"{LOOPBACK}:{ledger.port}@{LOOPBACK}:{ports[1]}",
        "127.0.0.1:9464": f"{LOOPBACK}:{gauges.port}",
    }.items():
        assert written in text
        text = text.replace(written, str(here))
    (tmp_path / "config.yaml").write_text(text)
    (tmp_path / "mitmproxy-ca.pem").symlink_to(authority / "mitmproxy-ca.pem")
    proxy = Mitmdump(tmp_path, [f"reverse:udp://{LOOPBACK}:{ledger.port}"] * 2, ports=ports, addon=False)
    proxy.command = proxy.command[: proxy.command.index("--mode")]
    with proxy:
        send(ports[1], request := login(ports[1]))
        wait_until(lambda: ledger.received[request] == 2, "the replay, which is only reported")
        assert [event["alert"]["action"] for event in proxy.events()] == ["allowed"]
        assert gauges("alerts_total", action="allowed") == 1


def test_a_mistake_in_the_configuration_stops_start_up(ledger, tmp_path):
    (tmp_path / "config.yaml").write_text("monitor_acton: alert\n")
    with pytest.raises(ProxyFailed, match="monitor_acton: there is no such option") as failure:
        Mitmdump(tmp_path, [ledger.mode]).start().stop()
    assert "Traceback" not in str(failure.value)


def test_monitors_work_inside_tls(mitmdump, lair, tmp_path):
    pem = certificate(tmp_path / "server.pem")
    server, client = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.create_default_context(cafile=pem)
    server.load_cert_chain(pem)
    with nspk.Responder(server) as responder:
        trust = f"ssl_verify_upstream_trusted_ca={pem}"
        proxy = mitmdump([lair.mode, responder.mode], "monitor=nspk", trust, arguments=["--certs", str(pem)])

        def secured(port):
            return client.wrap_socket(nspk.connect(port), server_hostname=LOOPBACK)

        assert nspk.lowe(*lair.lure(lair.port), secured(responder.port))
        assert nspk.lowe(*lair.lure(proxy.ports[0]), secured(proxy.ports[1])) is None
        with secured(proxy.ports[1]) as sock:
            nb = nspk.finish(sock, nspk.begin(sock))
            wait_until(lambda: nb in responder.completed, "b to finish")
    assert [event["alert"]["signature"] for event in proxy.events()] == ["nspk/lowe"]


def test_dropped_flows_are_marked_in_a_dump_and_other_addons_see_all(
    mitmdump, ledger, lair, responder, gauges, tmp_path
):
    (script := tmp_path / "neighbour.py").write_text(NEIGHBOUR)
    udp, a, b, http = ports = [free_port() for _ in range(4)]
    monitors = [f"monitor={m}" for m in (f"radius@{udp}", f"nspk@{a}", f"nspk@{b}", f"http-digest@{http}")]
    with web.digest_site() as site:
        modes = [ledger.mode, lair.mode, responder.mode, f"reverse:http://{LOOPBACK}:{site.port}"]
        arguments = ["-w", str(tmp_path / "dump"), "-s", str(script)]
        proxy = mitmdump(modes, *monitors, gauges.option, ports=ports, arguments=arguments)
        gauges.refuses(udp, [login(udp)], send)
        assert nspk.lowe(*lair.lure(a), nspk.connect(b)) is None
        line = f"Authorization: {credentials.header(web.fresh(http))}"
        answers = [web.send(http, web.request([line])) for _ in range(2)]
        proxy.stop()
    assert [(answer.status, answer.headers["Neighbour"]) for answer in answers] == [
        (200, "here"),
        (401, "here"),
    ]
    assert (proxy.log().count("neighbour: udp"), proxy.log().count("neighbour: tcp")) == (3, 4)
    with (tmp_path / "dump").open("rb") as dump:
        flows = list(io.FlowReader(dump).stream())
    assert sorted((flow.type, flow.comment.partition("/")[0]) for flow in flows if flow.marked) == [
        ("http", "http-digest"),
        ("tcp", "nspk"),
        ("udp", "radius"),
    ]
    assert sorted(flow.type for flow in flows if not flow.marked) == ["http", "http", "tcp", "udp"]


def test_a_forward_proxy_names_the_server_and_its_dump_shows_the_attack(mitmdump, tmp_path):
    value = credentials.header(credentials.answer("nonce", "GET", "/"))
    with Server() as server:
        proxy = mitmdump("regular", arguments=["-w", str(tmp_path / "dump")])
        request = f"GET http://{LOOPBACK}:{server.port}/ HTTP/1.1\r\nAuthorization: {value}\r\n\r\n"
        for passes in True, False:
            client = server.enter_context(socket.create_connection((LOOPBACK, proxy.port), 30))
            client.sendall(request.encode())
            accepted = server.enter_context(server.socket.accept()[0])
            assert (b"Digest" in accepted.recv(4096)) == passes
            accepted.sendall(b"HTTP/1.1 204 No Content\r\n\r\n")
            assert read(client, 12) == b"HTTP/1.1 204"
        proxy.stop()
    for events in proxy.events(), replay(tmp_path / "dump").events:
        assert [(e["alert"]["signature"], e["dest_ip"], e["dest_port"]) for e in events] == [
            ("http-digest/replay", LOOPBACK, server.port)
        ]
