"""The dialogues that the load generator plays. They are well formed; digests and nonces are fresh digits."""

import struct
from typing import NamedTuple

FRESH = b"@" * 16
BLOCK = 2**18
"""Bytes in one iSCSI read."""

Turn = tuple[bool, bytes]


class Workload(NamedTuple):
    title: str
    scheme: str
    clients: int
    once: list[Turn]
    repeated: list[Turn]
    goal: float
    """The least throughput, against bare mitmdump."""

    def script(self) -> bytes:
        turns = [(*turn, False) for turn in self.once] + [(*turn, True) for turn in self.repeated]
        return b"".join(b"%d %d %d\n%s" % (side, repeats, len(data), data) for side, data, repeats in turns)


def _framed(body: bytes) -> bytes:
    return struct.pack("!i", len(body)) + body


_HANDSHAKE = [
    turn
    for side in (False, True)
    for turn in (
        (side, _framed(b"#CHALLENGE#{sha256}" + FRESH * 2 + bytes(8))),
        (not side, _framed(b"{sha256}" + FRESH * 2)),
        (side, _framed(b"#WELCOME#")),
    )
]
_ROUND_TRIP = [(True, _framed(bytes(100))), (False, _framed(bytes(100)))]


def _pdu(opcode: int, flags: int, data: bytes = b"") -> bytes:
    return bytes([opcode, flags, 0, 0, 0]) + len(data).to_bytes(3) + bytes(40) + data + bytes(-len(data) % 4)


_LOGIN = [
    (from_client, _pdu(0x43 if from_client else 0x23, flags, keys.replace(b" ", b"\0") + b"\0"))
    for from_client, flags, keys in [
        (True, 0x81, b"InitiatorName=iqn.2026-01.test:host TargetName=iqn.2026-01.test:disk AuthMethod=CHAP"),
        (False, 0x00, b"AuthMethod=CHAP"),
        (True, 0x00, b"CHAP_A=5"),
        (False, 0x00, b"CHAP_A=5 CHAP_I=1 CHAP_C=0x" + FRESH * 2),
        (True, 0x81, b"CHAP_N=host CHAP_R=0x" + FRESH * 2 + b" CHAP_I=2 CHAP_C=0x" + FRESH * 2),
        (False, 0x81, b"CHAP_N=disk CHAP_R=0x" + FRESH * 2),
        (True, 0x87, b"HeaderDigest=None"),
        (False, 0x87, b"HeaderDigest=None"),
    ]
]
_READ = [(True, _pdu(0x01, 0xC0)), (False, _pdu(0x25, 0x81, bytes(BLOCK)))]


def _radius(code: int, attributes: list[tuple[int, bytes]]) -> bytes:
    body = b"".join(bytes([kind, len(value) + 2]) + value for kind, value in attributes)
    return struct.pack("!BBH", code, 0, 20 + len(body)) + FRESH + body


_DEVICE = [(4, bytes([192, 0, 2, 10])), (5, bytes(4)), (61, (15).to_bytes(4)), (31, b"02-00-00-00-00-01")]
ACCESS = _radius(1, [(80, FRESH), (1, b"alice"), (2, FRESH), *_DEVICE]), _radius(2, [(80, FRESH)])
ACCOUNTING = _radius(4, [(1, b"alice"), (40, (1).to_bytes(4)), (44, FRESH), *_DEVICE]), _radius(5, [])

_DIGEST = [
    (
        True,
        b"GET /private/ HTTP/1.1\r\nHost: www.example.org\r\nUser-Agent: load\r\nAccept: */*\r\n"
        b'Authorization: Digest username="alice", realm="private", nonce="'
        + b"n"
        * 52
        + b'", uri="/private/", '
        b'cnonce="'
        + FRESH * 2
        + b'", nc=00000001, qop=auth, response="'
        + FRESH * 2
        + b'", algorithm=MD5\r\n\r\n',
    ),
    (False, b"HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\nContent-Length: 100\r\n\r\n" + b"x" * 100),
]

WORKLOADS = {
    "round-trips": Workload(
        "TCP round trips after a multiprocessing handshake", "tcp", 16, _HANDSHAKE, _ROUND_TRIP, 3
    ),
    "bulk": Workload(f"iSCSI reads of {BLOCK >> 10} KiB after a CHAP login", "tcp", 4, _LOGIN, _READ, 2),
    "connections": Workload("New multiprocessing connections", "tcp", 16, _HANDSHAKE + _ROUND_TRIP, [], 0.9),
    "radius": Workload("RADIUS Access-Requests", "udp", 16, [], [(True, ACCESS[0]), (False, ACCESS[1])], 1.2),
    "digest": Workload("HTTP Digest requests", "http", 16, [], _DIGEST, 0.9),
}
