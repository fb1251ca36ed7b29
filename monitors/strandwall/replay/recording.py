"""Writing traffic as a pcap file of Ethernet frames, with handshakes and checksums."""

from __future__ import annotations

import ipaddress
import os
import struct
import threading
import time
from pathlib import Path
from typing import Self

from ..codec import Address, Transport
from ..narration.source import InputError
from .packets import ACK, ETHERNET, FIN, IPV4, IPV6, PUSH, SYN, TCP, UDP

SEGMENT = 1460

_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 262_144, ETHERNET)


class Recording:
    """A capture file. Several threads may write to it."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = threading.Lock()
        self._count = 0
        try:
            self._file = path.open("wb")
        except OSError as error:
            raise self._failed(error) from None
        self._file.write(_HEADER)

    def link(self, transport: Transport, client: Address, server: Address) -> RecordedLink:
        """A connection, or a flow of datagrams. Both hosts are IP addresses of one version."""
        return RecordedLink(self, transport, client, server)

    def close(self) -> None:
        try:
            self._file.close()
        except OSError as error:
            raise self._failed(error) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _write(
        self, source: bytes, destination: bytes, protocol: int, body: bytes, now: float | None
    ) -> None:
        self._count += 1
        if len(source) == 4:
            fields = struct.pack(
                "!BBHHHBBH", 0x45, 0, 20 + len(body), self._count & 0xFFFF, 0, 64, protocol, 0
            )
            header = IPV4.to_bytes(2) + _with_checksum(fields + source + destination, 10)
        else:
            header = struct.pack("!HIHBB", IPV6, 6 << 28, len(body), protocol, 64) + source + destination
        covered = source + destination + struct.pack("!HH", protocol, len(body))
        frame = bytes(12) + header + _with_checksum(body, 16 if protocol == TCP else 6, covered)
        seconds = divmod(round((time.time() if now is None else now) * 10**6), 10**6)
        try:
            self._file.write(struct.pack("<IIII", *seconds, len(frame), len(frame)) + frame)
        except OSError as error:
            raise self._failed(error) from None

    def _failed(self, error: OSError) -> InputError:
        return InputError(str(self._path), f"cannot be written: {error.strerror}.")


class RecordedLink:
    """`now` is the time of the packets. By default it is the present."""

    def __init__(self, recording: Recording, transport: Transport, client: Address, server: Address) -> None:
        self._recording, self._transport = recording, transport
        self._hosts = [ipaddress.ip_address(host).packed for host, _ in (server, client)]
        self._ports = server[1], client[1]
        self._sequence: list[int] = []
        self._closed = False

    def send(self, from_client: bool, data: bytes, now: float | None = None) -> None:
        with self._recording._lock:
            if self._transport == "udp":
                self._packet(from_client, UDP, struct.pack("!HH", 8 + len(data), 0) + data, now)
                return
            if not self._sequence:
                self._sequence = [int.from_bytes(os.urandom(4)) for _ in self._ports]
                for side, flags in (True, SYN), (False, SYN | ACK), (True, ACK):
                    self._segment(side, flags, b"", now)
            for start in range(0, len(data), SEGMENT):
                self._segment(from_client, PUSH | ACK, data[start : start + SEGMENT], now)

    def close(self, by_client: bool = True, now: float | None = None) -> None:
        with self._recording._lock:
            if self._sequence and not self._closed:
                self._closed = True
                for side, flags in (by_client, FIN | ACK), (not by_client, FIN | ACK), (by_client, ACK):
                    self._segment(side, flags, b"", now)

    def _segment(self, side: bool, flags: int, data: bytes, now: float | None) -> None:
        sequence = self._sequence
        acknowledged = sequence[not side] if flags & ACK else 0
        header = struct.pack("!IIBBHHH", sequence[side], acknowledged, 0x50, flags, 0xFFFF, 0, 0)
        sequence[side] = (sequence[side] + len(data) + bool(flags & (SYN | FIN))) % 2**32
        self._packet(side, TCP, header + data, now)

    def _packet(self, side: bool, protocol: int, rest: bytes, now: float | None) -> None:
        ports = struct.pack("!HH", self._ports[side], self._ports[not side])
        self._recording._write(self._hosts[side], self._hosts[not side], protocol, ports + rest, now)


def _with_checksum(data: bytes, at: int, covered: bytes = b"") -> bytes:
    """The one's complement sum of 16-bit words is the whole number modulo 0xFFFF (RFC 1071)."""
    total = int.from_bytes(covered + data + bytes(len(data) % 2)) % 0xFFFF
    return data[:at] + (0xFFFF - total).to_bytes(2) + data[at + 2 :]
