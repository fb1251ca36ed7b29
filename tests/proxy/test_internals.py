"""The short cuts are taken on this version of mitmproxy, and are not taken where they would do harm."""

import socket

import pytest

from strandwall.simulation.mitmdump import addon_script
from tests.proxy.peers import Server, read
from tests.rig import LOOPBACK, wait_until

# Logs each read that reaches mitmproxy's layers. It has no hook, so it does not count as a watcher.
SPY = """
import logging
from mitmproxy.proxy import events, server

ordinary = server.ConnectionHandler.server_event

async def server_event(self, event):
    if isinstance(event, events.DataReceived):
        logging.info("the layers saw a read")
    await ordinary(self, event)

server.ConnectionHandler.server_event = server_event
"""
DIFFERENT = """
from mitmproxy.proxy import mode_servers, server

def keep(self, servers):
    self.kept = tuple(servers)

mode_servers.ReverseInstance._servers = property(lambda self: vars(self).get("kept", ()), keep)

watchdog = server.TimeoutWatchdog
watchdog.last_activity = property(lambda self: self.missing, lambda self, value: None)
watchdog.watch = lambda self: __import__("asyncio").Event().wait()
"""
WATCHER = """
def tcp_message(flow):
    pass

udp_message = tcp_message
"""
# mitmproxy never blocks loopback, so here one loopback address stands for a global one.
BLOCK = """
from mitmproxy.addons.block import Block

Block.client_connected = lambda self, client: setattr(client, "error", client.peername[0] == "127.0.0.2")
"""
LATE = """
import logging

def load(loader):
    logging.info("a later script loaded")

def client_connected(client):
    logging.info("a later script saw a client")
"""
ROUNDS = 20
CASES = [
    pytest.param("", "direct", True, id="default"),
    pytest.param("", "layers", False, id="switched off"),
    pytest.param(DIFFERENT, "direct", False, id="other internals"),
    pytest.param(WATCHER, "direct", False, id="another addon watches"),
]


@pytest.fixture
def spied(mitmdump, tmp_path):
    def start(mode, more, relay):
        (tmp_path / "spy.py").write_text(SPY + more)
        arguments = ["-s", str(tmp_path / "spy.py"), "-s", addon_script()]
        proxy = mitmdump(mode, f"monitor_relay={relay}", addon=False, arguments=arguments)
        wait_until(lambda: "strandwall: ready." in proxy.log(), "the addon")
        return proxy

    return start


@pytest.mark.parametrize(("more", "relay", "direct"), CASES)
def test_a_stream_leaves_the_layers_once_it_is_not_read(spied, more, relay, direct):
    with Server() as server:
        proxy = spied(server.mode("reverse"), more, relay)
        ends = server.connect(proxy.port)
        for turn in range(ROUNDS):
            ends[turn % 2].sendall(b"\x7fdata")
            assert read(ends[1 - turn % 2], 5) == b"\x7fdata"
    # Under `auto`, each side's first bytes rule out the codecs in which that side speaks first.
    assert proxy.log().count("the layers saw a read") == (2 if direct else ROUNDS)
    assert "Traceback" not in proxy.log()


@pytest.mark.parametrize(("more", "relay", "direct"), CASES)
def test_datagrams_skip_the_layers(spied, more, relay, direct):
    with socket.socket(type=socket.SOCK_DGRAM) as server, socket.socket(type=socket.SOCK_DGRAM) as client:
        server.bind((LOOPBACK, 0))
        proxy = spied(f"reverse:udp://{LOOPBACK}:{server.getsockname()[1]}", more, relay)
        for end in server, client:
            end.settimeout(30)
        client.sendto(b"ping", (LOOPBACK, proxy.port))
        data, source = server.recvfrom(100)
        server.sendto(data.upper(), source)
        assert client.recv(100) == b"PING"
    assert proxy.log().count("the layers saw a read") == (0 if direct else 2)


def test_direct_datagrams_obey_the_block_addon(spied):
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind((LOOPBACK, 0))
        server.settimeout(30)
        proxy = spied(f"reverse:udp://{LOOPBACK}:{server.getsockname()[1]}", BLOCK, "direct")
        for host in "127.0.0.2", LOOPBACK:
            with socket.socket(type=socket.SOCK_DGRAM) as client:
                client.bind((host, 0))
                client.sendto(host.encode(), (LOOPBACK, proxy.port))
        assert server.recv(100) == LOOPBACK.encode()
    assert "the layers saw a read" not in proxy.log()


def test_nothing_else_can_bind_to_a_direct_listener(spied):
    proxy = spied(f"reverse:udp://{LOOPBACK}:9", "", "direct")
    assert "take plain sockets" in proxy.log()
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, True)
        with pytest.raises(OSError, match="in use"):
            other.bind((LOOPBACK, proxy.port))


def test_a_script_that_gains_a_hook_while_running_gets_it(spied, tmp_path):
    with Server() as server:
        proxy = spied(server.mode("reverse"), "", "direct")
        server.connect(proxy.port)
        (tmp_path / "spy.py").write_text(LATE)
        wait_until(lambda: "a later script loaded" in proxy.log(), "the reload")
        server.connect(proxy.port)
        assert proxy.log().count("a later script saw a client") == 1


@pytest.mark.parametrize("relay", ["direct", "layers"])
@pytest.mark.parametrize(("error", "logged"), [("ValueError('its own bug')", True), ("AddonHalt()", False)])
def test_another_addons_error_is_handled_as_mitmproxy_would(spied, relay, error, logged):
    script = f"from mitmproxy.exceptions import AddonHalt\ndef client_connected(client):\n    raise {error}\n"
    with Server() as server:
        proxy = spied(server.mode("reverse"), script, relay)
        ends = server.connect(proxy.port)
        ends[True].sendall(b"\x7fdata")
        assert read(ends[False], 5) == b"\x7fdata"
    assert ("Addon error" in proxy.log()) == logged
