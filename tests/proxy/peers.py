"""Both ends of connections through a proxy."""

import contextlib
import socket

from tests.rig import LOOPBACK

MODES = ["reverse", "regular", "socks5"]


def read(sock, size):
    """`size` bytes, or fewer if the connection ends."""
    data = b""
    with contextlib.suppress(ConnectionResetError):
        while len(data) < size and (more := sock.recv(min(size - len(data), 2**20))):
            data += more
    return data


class Server(contextlib.ExitStack):
    def __init__(self):
        super().__init__()
        self.socket = self.enter_context(socket.create_server((LOOPBACK, 0)))
        self.socket.settimeout(30)
        self.port = self.socket.getsockname()[1]

    def mode(self, kind):
        return f"reverse:tcp://{LOOPBACK}:{self.port}" if kind == "reverse" else kind

    def connect(self, listener, kind="reverse"):
        """The ends of a new connection: the server's, then the client's. So `ends[from_client]` sends."""
        client = self.enter_context(socket.create_connection((LOOPBACK, listener), 30))
        if kind == "regular":
            client.sendall(f"CONNECT {LOOPBACK}:{self.port} HTTP/1.1\r\n\r\n".encode())
            head = b""
            while not head.endswith(b"\r\n\r\n"):
                head += read(client, 1)
                assert head.startswith(b"HTTP/1.1 200"[: len(head)])
        elif kind == "socks5":
            client.sendall(b"\5\1\0\5\1\0\1" + socket.inet_aton(LOOPBACK) + self.port.to_bytes(2))
            assert read(client, 12)[3] == 0
        accepted = self.enter_context(self.socket.accept()[0])
        accepted.settimeout(30)
        return accepted, client

    def play(self, messages, listeners, kind="reverse"):
        """How many messages pass before the first that does not. `listeners` are by link."""
        links = {}
        for count, sent in enumerate(messages):
            if sent.link not in links:
                links[sent.link] = self.connect(listeners[sent.link], kind)
            links[sent.link][sent.from_client].sendall(sent.data)
            arrived = read(links[sent.link][not sent.from_client], len(sent.data))
            if arrived != sent.data:
                assert arrived == b""
                return count
        return len(messages)
