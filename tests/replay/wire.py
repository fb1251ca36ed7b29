"""Packets and capture files, built from their specifications and not by our own writer."""

import itertools
import json
import socket
import struct
from typing import NamedTuple

from click.testing import CliRunner

from strandwall.cli import main
from tests.codecs.digest import credentials, web
from tests.codecs.radius import packets
from tests.rig import ROOT

CAPTURES = ROOT / "docs" / "captures"
CLIENT, OTHER, SERVER = "192.0.2.1", "192.0.2.66", "192.0.2.2"
START = 1_700_000_000
FIN, SYN, RESET, PUSH, ACK = 1, 2, 4, 8, 16
OK = b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok"
CHALLENGE = b"HTTP/1.1 401 Unauthorized\r\nContent-Length: 0\r\n\r\n"

_identities = itertools.count(1)


class Replayed(NamedTuple):
    status: int
    events: list
    stats: dict
    errors: str

    def of(self, kind):
        return [event for event in self.events if event["event_type"] == kind]

    @property
    def alerts(self):
        """For each, its packets and those that it was compared with."""
        details = [event["strandwall"] for event in self.of("alert")]
        return [[part.get("packets") or part["entries"] for part in (d, *d["flows"])] for d in details]


def command(*arguments):
    return CliRunner().invoke(main, [*map(str, arguments)], catch_exceptions=False)


def replay(*arguments):
    done = command("replay", "--json", *arguments)
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    return Replayed(done.exit_code, lines[:-1], lines[-1]["stats"] if lines else {}, done.stderr)


def ipv4(body, protocol, source=CLIENT, destination=SERVER, identity=None, place=0):
    identity = next(_identities) % 2**16 if identity is None else identity
    header = struct.pack("!BBHHHBBH", 0x45, 0, 20 + len(body), identity, place, 64, protocol, 0)
    return header + socket.inet_aton(source) + socket.inet_aton(destination) + body


def ipv6(body, protocol, source="2001:db8::1", destination="2001:db8::2"):
    hosts = b"".join(socket.inet_pton(socket.AF_INET6, host) for host in (source, destination))
    return struct.pack("!IHBB", 6 << 28, len(body), protocol, 64) + hosts + body


def udp(data, source, destination):
    return struct.pack("!HHHH", source, destination, 8 + len(data), 0) + data


def ethernet(body, kind=0x0800):
    return b"\2" * 12 + kind.to_bytes(2) + body


def datagram(data, source=(CLIENT, 40_000), destination=(SERVER, 1813)):
    return ethernet(ipv4(udp(data, source[1], destination[1]), 17, source[0], destination[0]))


def replayed_request():
    """UDP datagrams, with their headers: one accounting request from two ports."""
    request = packets.accounting()
    return [udp(request, port, 1813) for port in (40_000, 40_001)]


def authorised():
    """An HTTP request with Digest credentials that are new."""
    return web.request([f"Authorization: {credentials.header(credentials.answer('nonce', 'GET', '/'))}"])


class Tcp:
    """Each method returns the frames that it makes."""

    def __init__(self, port=50_000, first=1000, server_port=80, client=CLIENT):
        self.ends = {True: (client, port), False: (SERVER, server_port)}
        self.next = {True: first, False: 7_000_000}

    def segment(self, from_client, data=b"", flags=PUSH | ACK, at=None):
        """With `at`, it is out of turn and counts for nothing."""
        (source, port), (destination, other_port) = self.ends[from_client], self.ends[not from_client]
        numbers = (self.next[from_client] if at is None else at) % 2**32, self.next[not from_client] % 2**32
        if at is None:
            self.next[from_client] += len(data) + bool(flags & (SYN | FIN))
        header = struct.pack("!HHIIBBHHH", port, other_port, *numbers, 0x50, flags, 65535, 0, 0)
        return ethernet(ipv4(header + data, 6, source, destination))

    def open(self):
        return [
            self.segment(True, flags=SYN),
            self.segment(False, flags=SYN | ACK),
            self.segment(True, flags=ACK),
        ]

    def send(self, from_client, data, size=1460, flags=PUSH | ACK):
        return [self.segment(from_client, data[at : at + size], flags) for at in range(0, len(data), size)]

    def close(self):
        return [self.segment(True, flags=FIN | ACK), self.segment(False, flags=FIN | ACK)]

    def exchange(self, request, response=OK):
        """A whole connection of seven packets. The request is the fourth."""
        return [*self.open(), *self.send(True, request), *self.send(False, response), *self.close()]


def timed(frames, step=0.001):
    """A frame may bring its own time, in seconds from the start."""
    return [
        frame if isinstance(frame, tuple) else (number * step, frame) for number, frame in enumerate(frames)
    ]


def pcap(frames, link_type=1, order="<", units=10**6, snapshot=262_144):
    magic = 0xA1B2C3D4 if units == 10**6 else 0xA1B23C4D
    parts = [struct.pack(order + "IHHiIII", magic, 2, 4, 0, 0, snapshot, link_type)]
    for time, frame in timed(frames):
        moment, kept = divmod(START * units + round(time * units), units), frame[:snapshot]
        parts.append(struct.pack(order + "IIII", *moment, len(kept), len(frame)) + kept)
    return b"".join(parts)


def block(kind, body, order="<"):
    body += bytes(-len(body) % 4)
    size = struct.pack(order + "I", len(body) + 12)
    return struct.pack(order + "I", kind) + size + body + size


def section(order="<"):
    return block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1), order)


def interface(link_type=1, order="<", resolution=None, offset=None):
    options = b"" if resolution is None else struct.pack(order + "HHB3x", 9, 1, resolution)
    options += b"" if offset is None else struct.pack(order + "HHq", 14, 8, offset)
    return block(1, struct.pack(order + "HHI", link_type, 0, 0) + options, order)


def packet(frame, ticks=START * 10**6, index=0, order="<"):
    return block(
        6, struct.pack(order + "5I", index, *divmod(ticks, 2**32), len(frame), len(frame)) + frame, order
    )


def pcapng(frames, order="<"):
    blocks = [packet(frame, round((START + time) * 10**6), order=order) for time, frame in timed(frames)]
    return section(order) + interface(order=order) + b"".join(blocks)
