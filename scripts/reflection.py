"""A server without the key fools Python's multiprocessing Client, until Strandwall stands between them."""

import contextlib
import os
import socket
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from multiprocessing import AuthenticationError
from multiprocessing.connection import Client, Connection, Listener
from pathlib import Path

from strandwall.simulation.mitmdump import LOOPBACK, Mitmdump

WAIT_SECONDS = 30


def greeting(port: int, key: bytes) -> bytes | None:
    """What an unmodified client hears from a server that it trusts."""
    try:
        with Client((LOOPBACK, port), authkey=key) as connection:
            return connection.recv_bytes()
    except (EOFError, OSError, AuthenticationError):
        return None


def is_fooled(server: socket.socket, port: int, key: bytes) -> bool:
    """Two clients dial `port`, which leads to `server`. Only they have the key."""
    server.settimeout(WAIT_SECONDS)
    with ThreadPoolExecutor(2) as clients, contextlib.ExitStack() as connections:

        def accept() -> Connection:
            accepted = server.accept()[0]
            accepted.setblocking(True)
            return connections.enter_context(Connection(accepted.detach()))

        victim = clients.submit(greeting, port, key)
        first = accept()
        with contextlib.suppress(EOFError, ConnectionError):
            first.send_bytes(b"#CHALLENGE#" + b"{sha256}" * (sys.version_info >= (3, 12)) + os.urandom(20))
            first.recv_bytes()
            first.send_bytes(b"#WELCOME#")
            challenge = first.recv_bytes()
            clients.submit(greeting, port, key)
            second = accept()
            second.send_bytes(challenge)
            first.send_bytes(second.recv_bytes())
            first.recv_bytes()
            first.send_bytes(b"trust me")
        connections.close()
        return victim.result(WAIT_SECONDS) == b"trust me"


def is_served(listener: Listener, port: int, key: bytes) -> bool:
    with ThreadPoolExecutor(1) as clients:
        heard = clients.submit(greeting, port, key)
        with listener.accept() as connection:
            connection.send_bytes(b"hello")
        return heard.result(WAIT_SECONDS) == b"hello"


def main() -> int:
    key = os.urandom(32)
    with (
        socket.create_server((LOOPBACK, 0)) as impostor,
        Listener((LOOPBACK, 0), authkey=key) as honest,
        tempfile.TemporaryDirectory() as folder,
    ):
        ports = [impostor.getsockname()[1], honest.address[1]]
        modes = [f"reverse:tcp://{LOOPBACK}:{port}" for port in ports]
        with Mitmdump(Path(folder, "bare"), modes, addon=False) as proxy:
            bare = is_fooled(impostor, proxy.port, key)
            print("Bare mitmdump:  the client", "trusts" if bare else "refuses", "a server that has no key.")
        with Mitmdump(Path(folder, "guarded"), modes) as proxy:
            guarded, served = is_fooled(impostor, proxy.port, key), is_served(honest, proxy.ports[1], key)
            print("With the addon: the client", "trusts it." if guarded else "is not fooled.")
            for event in proxy.events("alert"):
                alert = event["alert"]
                print(f"  {alert['action']} {alert['signature']}: {event['strandwall']['test']}")
            print("With the addon: an honest server is", "reached." if served else "not reached.")
    return int(guarded or not (bare and served))


if __name__ == "__main__":
    sys.exit(main())
