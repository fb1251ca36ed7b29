"""An HTTP/2 client that, unlike most, lets credentials enter HPACK's table."""

import contextlib
import socket

from h2.config import H2Configuration
from h2.connection import H2Connection
from h2.events import ResponseReceived

from tests.codecs.digest import web
from tests.rig import LOOPBACK


def peer(client_side):
    return H2Connection(H2Configuration(client_side, normalize_outbound_headers=False))


def fields(credentials=None, more=()):
    start = [(":method", "GET"), (":scheme", "http"), (":authority", "localhost"), (":path", "/")]
    return [*start, *([("authorization", credentials)] if credentials else []), *more]


@contextlib.contextmanager
def cleartext(port, upgrade):
    """Yields a function from credentials to the status that they get, all on one connection."""
    client = peer(True)
    with socket.create_connection((LOOPBACK, port), timeout=20) as connection:
        if upgrade:
            settings = client.initiate_upgrade_connection().decode()
            lines = ["Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", f"HTTP2-Settings: {settings}"]
            connection.sendall(web.request(lines, "/open"))
            with connection.makefile("rb", buffering=0) as head:
                assert head.readline().startswith(b"HTTP/1.1 101")
                while head.readline().strip():
                    pass
        else:
            client.initiate_connection()

        def status(credentials):
            stream = client.get_next_available_stream_id()
            client.send_headers(stream, fields(credentials), end_stream=True)
            return _status(client, connection, stream)

        yield status


def _status(client, connection, stream):
    while True:
        connection.sendall(client.data_to_send())
        data = connection.recv(65536)
        assert data, "the connection was closed"
        for event in client.receive_data(data):
            if isinstance(event, ResponseReceived) and event.stream_id == stream:
                return int(dict(event.headers)[b":status"])
