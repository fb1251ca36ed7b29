"""A RADIUS accounting server that keeps all that reaches it, and steady traffic for it."""

import contextlib
import socket
import threading
from collections import Counter

from tests.codecs.radius import packets
from tests.rig import LOOPBACK

ELSEWHERE = "127.0.0.2"
"""An attacker's host. A request's own host may send it again if the server was slow to answer."""


class Ledger:
    """It answers what is signed with the secret, and ignores the rest, as RFC 2866 says."""

    def __init__(self):
        self.received = Counter()
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind((LOOPBACK, 0))
        self._socket.settimeout(0.05)
        self.port = self._socket.getsockname()[1]
        self.mode = f"reverse:udp://{LOOPBACK}:{self.port}"

    def serve(self):
        with contextlib.suppress(TimeoutError):
            data, sender = self._socket.recvfrom(4096)
            self.received[data] += 1
            if data[4:20] == packets.md5(data[:4] + bytes(16) + data[20:] + packets.SECRET):
                self._socket.sendto(packets.reply(packets.ACCOUNTING_RESPONSE, data), sender)

    @classmethod
    @contextlib.contextmanager
    def running(cls):
        ledger = cls()
        with ledger._socket, repeating(ledger.serve):
            yield ledger


@contextlib.contextmanager
def repeating(action):
    """Call `action` again and again in another thread."""
    stop = threading.Event()

    def loop():
        while not stop.is_set():
            action()

    thread = threading.Thread(target=loop, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@contextlib.contextmanager
def load(port):
    """Keep several new requests in flight. Yields those that have been answered."""
    answered = []

    def burst():
        requests = [packets.accounting(identifier=number) for number in range(8)]
        with contextlib.suppress(OSError), packets.client(port) as sock:
            sock.settimeout(0.1)
            for request in requests:
                sock.send(request)
            for _ in requests:
                answered.append(requests[sock.recv(4096)[1]])

    with repeating(burst):
        yield answered


def login(port):
    """A new request, which has been answered."""
    request = packets.accounting()
    assert packets.ask(port, request) == packets.reply(packets.ACCOUNTING_RESPONSE, request)
    return request


def send(port, *requests, host=ELSEWHERE):
    with packets.client(port, host) as sock:
        for request in requests:
            sock.send(request)
