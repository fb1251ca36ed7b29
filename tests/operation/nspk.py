"""The parties of Needham-Schroeder and Lowe's intruder, with real keys, over TCP."""

import contextlib
import os
import socket
import socketserver
import threading

from strandwall.codec import Failure, Malformed
from strandwall_codecs.msgpack import Msgpack, primitives, values
from tests.rig import LOOPBACK

SECONDS = 30
KEYS = {name: primitives.key("private_key", os.urandom(32)) for name in "abi"}


def connect(port):
    return socket.create_connection((LOOPBACK, port), SECONDS)


def seal(term, agent):
    return primitives.encrypt_to(term, primitives.public_key(KEYS[agent]), os.urandom(16))


def unseal(term, agent):
    return primitives.decrypt_with(term, KEYS[agent])


def message(step, term, run=b"run"):
    return Msgpack.encode("NSPK", run, step, term)


def _exactly(sock, size):
    data = b""
    while len(data) < size:
        if not (more := sock.recv(size - len(data))):
            raise ConnectionAbortedError
        data += more
    return data


def receive(sock):
    return values.canonical(values.unpack(_exactly(sock, int.from_bytes(_exactly(sock, 4))))[3])


def is_closed(sock):
    try:
        return sock.recv(1) == b""
    except ConnectionError:
        return True


class Responder(socketserver.ThreadingTCPServer):
    """Agent b, who passes over what it cannot decrypt. `completed` holds its nonce of each finished run."""

    daemon_threads = True
    request_queue_size = 1024

    def __init__(self, tls=None):
        super().__init__((LOOPBACK, 0), None)
        self.port, self.completed, self._tls = self.server_address[1], set(), tls
        self.mode = f"reverse:{'tls' if tls else 'tcp'}://{LOOPBACK}:{self.port}"
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def finish_request(self, sock, _):
        with (
            contextlib.suppress(OSError, Malformed, LookupError, TypeError, ValueError),
            self._tls.wrap_socket(sock, server_side=True) if self._tls else sock as secured,
        ):
            while True:
                with contextlib.suppress(Failure):
                    self._respond(secured)

    def _respond(self, sock):
        peer, na = unseal(receive(sock), "b")
        nb = os.urandom(16)
        sock.sendall(message(2, seal((na, nb), peer)))
        if unseal(receive(sock), "b") == nb:
            self.completed.add(nb)

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


def begin(sock, peer="b"):
    """Agent a's first message. Returns its nonce."""
    na = os.urandom(16)
    sock.sendall(message(1, seal(("a", na), peer)))
    return na


def finish(sock, na, peer="b"):
    """The rest of a's run. Returns the responder's nonce."""
    echoed, nb = unseal(receive(sock), "a")
    assert echoed == na
    sock.sendall(message(3, seal(nb, peer)))
    return nb


def login(sock):
    with sock:
        return finish(sock, begin(sock))


def lowe(victim, intruder, to_b):
    """`victim` is a's end of a connection to `intruder`. Returns b's nonce if it leaks, or else None."""
    with victim, intruder, to_b:
        na = begin(victim, "i")
        to_b.sendall(message(1, seal(unseal(receive(intruder), "i"), "b")))
        intruder.sendall(message(2, receive(to_b)))
        try:
            finish(victim, na, "i")
        except ConnectionError:
            return None
        nb = unseal(receive(intruder), "i")
        to_b.sendall(message(3, seal(nb, "b")))
        return nb


class Lair:
    """Where the intruder waits for a."""

    def __init__(self):
        self._listener = socket.create_server((LOOPBACK, 0))
        self._listener.settimeout(SECONDS)
        self.port = self._listener.getsockname()[1]
        self.mode = f"reverse:tcp://{LOOPBACK}:{self.port}"

    def lure(self, port):
        """Both ends of a connection that a makes to `port`, which leads here."""
        victim, (intruder, _) = connect(port), self._listener.accept()
        intruder.settimeout(SECONDS)
        return victim, intruder

    def close(self):
        self._listener.close()
