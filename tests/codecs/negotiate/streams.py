"""Ways to put a header on a connection, below the level of its own spelling."""

import re
import socket

from tests.codecs.negotiate.programs import HOST, SECONDS
from tests.rig import LOOPBACK

_HOST = b"Host: " + HOST.encode()


def _request(line, *headers):
    return b"\r\n".join([line, _HOST, *headers, b"", b""])


def streams(header):
    """A client's bytes, by name. Only the last request has a credential, and it ends the connection."""
    last = _request(b"GET / HTTP/1.1", header, b"Connection: close")
    versions = [b"HTTP/1.0", b"HTTP/1.2", b"HTTP/2.0", b"HTTP/9.9", b"HTTP/1.10", b"http/1.1"]
    chunked, sized = b"Transfer-Encoding: chunked", b"Content-Length: %d" % len(last)
    before = {
        "blank lines": b"\r\n\r\n",
        "a space": b" ",
        "a request": _request(b"GET / HTTP/1.1"),
        "a request that claims HTTP/2": _request(b"GET / HTTP/2.0"),
        "a HEAD": _request(b"HEAD / HTTP/1.1"),
        "a body": _request(b"GET / HTTP/1.1", b"Content-Length: 3") + b"abc",
        "chunks": _request(b"POST / HTTP/1.1", chunked) + b"3;x\r\nabc\r\n0\r\n\r\n",
        "chunks with a length": _request(b"POST / HTTP/1.1", chunked, sized) + b"0\r\n\r\n",
        "an upgrade": _request(b"GET / HTTP/1.1", b"Connection: Upgrade", b"Upgrade: websocket"),
        "a CONNECT": _request(b"CONNECT %s:80 HTTP/1.1" % HOST.encode()),
    }
    return {
        **{version.decode(): last.replace(b"HTTP/1.1", version, 1) for version in versions},
        **{f"after {name}": start + last for name, start in before.items()},
        "an absolute target": last.replace(b"/", b"http://%s/" % HOST.encode(), 1),
        "bare line feeds": last.replace(b"\r\n", b"\n"),
    }


def admitted(port, *parts, between=None):
    """Whether any request is answered with 200. `between` is called before each later part is sent."""
    answers = b""
    with socket.create_connection((LOOPBACK, port), SECONDS) as connection:
        try:
            for number, part in enumerate(parts):
                if number:
                    between()
                connection.sendall(part)
            while more := connection.recv(65_536):
                answers += more
        except ConnectionError:
            pass
    return bool(re.search(rb"HTTP/1\.1 200 ", answers))
