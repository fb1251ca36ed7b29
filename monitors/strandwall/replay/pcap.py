"""The frames of pcap and pcapng files, one at a time."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import NamedTuple

from ..narration.source import InputError
from .sources import CutOff, Source

LARGEST_RECORD = 2**27
LATEST = 2**37
"""No time is later, whatever a file says."""
NO_PACKET = -1
"""The link type of a record that Wireshark numbers, though it holds no packet."""

Frame = tuple[float, int, bytes, bool]
"""The time, the link type, the bytes, and whether the frame was longer than those."""

_CHUNK = 2**18
# For each magic number: the units of a second, and the size of a record's header.
_PCAP = {0xA1B2C3D4: (1e6, 16), 0xA1B23C4D: (1e9, 16), 0xA1B2CD34: (1e6, 24)}
_SECTION, _INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 0x0A0D0D0A, 1, 2, 3, 6
_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_NUMBERED = frozenset({9, 0x204, 0x216, 0x221, 0xBAD, 0x40000BAD})  # Journal, sysdig and custom blocks
_RESOLUTION, _OFFSET = 9, 14


class _Interface(NamedTuple):
    link_type: int
    snapshot: int
    units: int
    offset: int


def frames(source: Source) -> Iterator[Frame] | None:
    """`None` if the file is of neither format. Reading raises `CutOff` where the file stops making sense."""
    magic = source.head[:4]
    if int.from_bytes(magic) == _SECTION and source.head[8:12] in _ORDERS:
        return _pcapng(source)
    for order, number in (("<", int.from_bytes(magic, "little")), (">", int.from_bytes(magic))):
        if number in _PCAP:
            if len(source.head) < 24:
                raise InputError(source.name, "is cut off within its pcap header.")
            return _pcap(source, order, *_PCAP[number])
    return None


def _refill(source: Source, data: bytes, size: int) -> bytes:
    """`data` and what follows it, to at least `size` bytes. Empty only at a clean end of the file."""
    parts, have = [data], len(data)
    while have < size:
        part = source.read1(_CHUNK)
        if not part:
            if have:
                raise CutOff("it ends in the middle of a record")
            break
        parts.append(part)
        have += len(part)
    return b"".join(parts)


def _pcap(source: Source, order: str, units: float, header: int) -> Iterator[Frame]:
    data, at = _refill(source, b"", 24), 24
    link_type = struct.unpack_from(order + "I", data, 20)[0] & 0xFFFF
    record = struct.Struct(order + "IIII").unpack_from
    while True:
        if at + header > len(data):
            data, at = _refill(source, data[at:], header), 0
            if not data:
                return
        seconds, fraction, size, length = record(data, at)
        end = at + header + size
        if end > len(data):
            if size > LARGEST_RECORD:
                raise CutOff("a record's length is impossible")
            data, at, end = _refill(source, data[at:], header + size), 0, header + size
        yield seconds + fraction / units, link_type, data[at + header : end], size < length
        at = end


def _blocks(source: Source) -> Iterator[tuple[str, int, bytes]]:
    """The byte order, type and body of each block."""
    data, at, order = b"", 0, "<"
    while True:
        if at + 12 > len(data):
            data, at = _refill(source, data[at:], 12), 0
            if not data:
                return
        if data.startswith(b"\n\r\r\n", at):
            order = _ORDERS.get(data[at + 8 : at + 12], order)
        kind, size = struct.unpack_from(order + "II", data, at)
        if not 12 <= size <= LARGEST_RECORD:
            raise CutOff("a block's length is impossible")
        size += -size % 4
        if at + size > len(data):
            data, at = _refill(source, data[at:], size), 0
        end = at + size
        if data[end - 4 : end] != data[at + 4 : at + 8]:
            raise CutOff("a block's two lengths differ")
        yield order, kind, data[at + 8 : end - 4]
        at = end


def _pcapng(source: Source) -> Iterator[Frame]:
    interfaces: list[_Interface] = []
    now = 0.0
    for order, kind, body in _blocks(source):
        try:
            if kind in (_PACKET, _OLD_PACKET):
                layout = "IIIII" if kind == _PACKET else "HxxIIII"
                index, high, low, size, length = struct.unpack_from(order + layout, body)
                link_type, _, units, offset = interfaces[index]
                now = (high << 32 | low) / units + offset
                if not 0 <= now <= LATEST:
                    now = 0 if now < 0 else LATEST
                if 20 + size > len(body):
                    raise struct.error
                yield now, link_type, body[20 : 20 + size], size < length
            elif kind == _SIMPLE_PACKET:
                # It has no time of its own.
                (length,) = struct.unpack_from(order + "I", body)
                data = body[4 : 4 + min(length, interfaces[0].snapshot or length)]
                yield now, interfaces[0].link_type, data, len(data) < length
            elif kind == _INTERFACE:
                interfaces.append(_interface(order, body))
            elif kind == _SECTION:
                interfaces = []
            elif kind in _NUMBERED:
                yield now, NO_PACKET, b"", False
        except IndexError:
            raise CutOff("a packet names an interface that is not described") from None
        except struct.error:
            raise CutOff("a block is too short for its contents") from None


def _interface(order: str, body: bytes) -> _Interface:
    link_type, snapshot = struct.unpack_from(order + "HxxI", body)
    units, offset, at = 10**6, 0, 8
    while at + 4 <= len(body):
        code, size = struct.unpack_from(order + "HH", body, at)
        if code == _RESOLUTION and size == 1:
            (exponent,) = struct.unpack_from("B", body, at + 4)
            units = 2 ** (exponent & 127) if exponent & 128 else 10**exponent
        elif code == _OFFSET and size == 8:
            (offset,) = struct.unpack_from(order + "q", body, at + 4)
        at += 4 + size + -size % 4
    return _Interface(link_type, snapshot, units, offset)
