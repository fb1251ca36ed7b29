"""From a captured frame to the TCP segment or UDP datagram inside it, through any tunnels.

Checksums are not verified: a capture on the sending host is made before the card fills them in.
"""

from __future__ import annotations

import struct
from collections.abc import Callable

from .fragments import Fragments
from .tally import Skip, Tally

ETHERNET = 1
IPV4, IPV6, MPLS, PPPOE, BRIDGED, PPP = 0x0800, 0x86DD, 0x8847, 0x8864, 0x6558, 0x880B
TCP, UDP = 6, 17
FIN, SYN, RESET, PUSH, ACK = 1, 2, 4, 8, 16

MOST_LAYERS = 32

_RAW = -1
"""Stands for an EtherType where only the first four bits tell which IP it is."""
_VLANS = (0x8100, 0x88A8, 0x9100, 0x9200)
_ERSPAN, _ERSPAN_3 = 0x88BE, 0x22EB
_GRE, _FRAGMENT, _AUTHENTICATION = 47, 44, 51
_IPV6_OPTIONS = (0, 43, 60)
_IP_IN_IP = {4: IPV4, 41: IPV6, 137: MPLS}
_GTP_U, _VXLAN, _GENEVE = 2152, 4789, 6081
_TUNNEL_PORTS = frozenset({_GTP_U, _VXLAN, _GENEVE})

_IPV4 = struct.Struct("!BxHHHxBxx8s").unpack_from
_IPV6 = struct.Struct("!B3xHBx32s").unpack_from
_UDP = struct.Struct("!HHH").unpack_from
_SHORT = struct.Struct("!H").unpack_from

Layer = tuple[int, int]
"""An EtherType, and where that layer starts."""
Carried = tuple[int, bytes, int, bytes, int, int, tuple[int, ...], bool]
"""The IP protocol; both addresses; the IP identification; data, and where the transport header starts and
its payload should end in it; the packets that it came in; and whether their fragments disagreed."""


class _Skipped(Exception):
    def __init__(self, reason: Skip) -> None:
        self.reason = reason


def _loopback(data: bytes) -> Layer:
    """The address family is in the capturing host's byte order, and IPv6 has several numbers."""
    return _RAW if data[0] | data[3] in (2, 10, 23, 24, 28, 30) else 0, 4


def _netfilter(data: bytes) -> Layer:
    """Attributes in the host's byte order, the payload among them."""
    at = 4
    while (kind := data[at + 2] | data[at + 3]) != 9:
        size = int.from_bytes(data[at : at + 2], "little" if data[at + 2] == kind else "big")
        at += max(4, size + -size % 4)
    return _RAW, at + 4


# By LINKTYPE_ number, but for Ethernet.
_LINKS: dict[int, Callable[[bytes], Layer]] = {
    113: lambda data: (_SHORT(data, 14)[0], 16),  # Linux cooked
    276: lambda data: (_SHORT(data, 0)[0], 20),  # Linux cooked, version 2
    239: _netfilter,
    51: lambda data: (PPPOE, 0),
    104: lambda data: (_SHORT(data, 2)[0], 4),  # Cisco HDLC
    **dict.fromkeys((0, 108), _loopback),
    **dict.fromkeys((9, 50), lambda data: (PPP, 0)),
    **dict.fromkeys((12, 14, 101, 228, 229), lambda data: (_RAW, 0)),
}


class Dissector:
    def __init__(self, tally: Tally) -> None:
        self._skipped = tally.skipped
        self.fragments = Fragments(tally)
        self.unsupported: set[int] = set()
        """The link types that were met and not read."""

    def unwrap(self, link_type: int, data: bytes, snapped: bool, now: float, number: int) -> Carried | None:
        """`snapped` says that the frame was longer than `data`. What gives nothing is counted."""
        try:
            if link_type == ETHERNET:
                return self._descend(data[12] << 8 | data[13], 14, data, now, number)
            if link_type in _LINKS:
                return self._descend(*_LINKS[link_type](data), data, now, number)
            self.unsupported.add(link_type)
            reason = Skip.LINK_TYPE
        except _Skipped as skipped:
            reason = skipped.reason
        except (IndexError, struct.error):
            reason = Skip.SNAPPED if snapped else Skip.DAMAGED
        self._skipped[reason] += 1
        return None

    def _descend(self, kind: int, at: int, data: bytes, now: float, number: int) -> Carried | None:
        packets: tuple[int, ...] = (number,)
        disputed = False
        for _ in range(MOST_LAYERS):
            if kind == IPV4:
                first, length, identity, place, protocol, hosts = _IPV4(data, at)
                # With segmentation offload, the length may be left for the card to fill in.
                end = at + length if length else len(data)
                at += (first & 15) << 2
                if not 0x45 <= first <= 0x4F or at > end:
                    break
                offset, more = (place & 0x1FFF) << 3, place & 0x2000
            elif kind == IPV6:
                first, length, protocol, hosts = _IPV6(data, at)
                if first >> 4 != 6:
                    break
                end = at + 40 + length if length else len(data)
                protocol, at = _past_options(protocol, data, at + 40)
                identity = offset = more = 0
                if protocol == _FRAGMENT:
                    protocol, place, identity = struct.unpack_from("!BxHI", data, at)
                    offset, more, at = place & 0xFFF8, place & 1, at + 8
            else:
                kind, at = _below_ip(kind, data, at)
                continue
            if offset or more:
                if end > len(data):
                    raise IndexError
                whole = self.fragments.add(
                    (hosts, identity, protocol), offset, bool(more), data[at:end], now, number
                )
                if whole is None:
                    return None
                data, packets, disputed = whole
                at, end = 0, len(data)
            if protocol != UDP and protocol != TCP:
                protocol, at = _past_options(protocol, data, at)
            if protocol == UDP:
                source, destination, length = _UDP(data, at)
                if (destination in _TUNNEL_PORTS or source == _GTP_U) and (
                    inner := _tunnel(destination, data, at + 8)
                ):
                    kind, at = inner
                    continue
                if length < 8 or at + length > end:
                    break
                end = at + length
                if end > len(data):
                    raise IndexError
            elif protocol == TCP:
                if not at + 20 <= at + (data[at + 12] >> 4 << 2) <= end:
                    break
                if at + 20 > len(data):
                    raise IndexError
            elif protocol == _GRE:
                kind, at = _gre(data, at)
                continue
            elif protocol in _IP_IN_IP:
                kind = _IP_IN_IP[protocol]
                continue
            else:
                raise _Skipped(Skip.NOT_TRANSPORT)
            return protocol, hosts, identity, data, at, end, packets, disputed
        raise _Skipped(Skip.DAMAGED)


def _below_ip(kind: int, data: bytes, at: int) -> Layer:
    if kind in _VLANS:
        return _SHORT(data, at + 2)[0], at + 4
    if kind == _RAW:
        return {4: IPV4, 6: IPV6}.get(data[at] >> 4, 0), at
    if kind == BRIDGED:
        return _SHORT(data, at + 12)[0], at + 14
    if kind == PPPOE:
        return PPP, at + 6
    if kind == PPP:
        at += 2 * data.startswith(b"\xff\x03", at)
        at += data[at] == 0  # The protocol may be compressed to one byte.
        return {0x21: IPV4, 0x57: IPV6}.get(data[at], 0), at + 1
    if kind in (MPLS, MPLS + 1):
        if not data[at + 2] & 1:
            return MPLS, at + 4
        return (_RAW, at + 4) if data[at + 4] >> 4 else (BRIDGED, at + 8)
    if 0 < kind <= 1500 and data.startswith(b"\xaa\xaa\x03\0\0\0", at):  # 802.3 with SNAP
        return _SHORT(data, at + 6)[0], at + 8
    raise _Skipped(Skip.NOT_IP)


def _past_options(protocol: int, data: bytes, at: int) -> tuple[int, int]:
    while protocol in _IPV6_OPTIONS or protocol == _AUTHENTICATION:
        size = (data[at + 1] + 2) * 4 if protocol == _AUTHENTICATION else (data[at + 1] + 1) * 8
        protocol, at = data[at], at + size
    return protocol, at


def _gre(data: bytes, at: int) -> Layer:
    """RFC 2784 and 2890, PPTP's version (RFC 2637), and ERSPAN of types I to III."""
    flags, kind = struct.unpack_from("!HH", data, at)
    numbered = flags & 0x1000
    at += 4 + 4 * sum(map(bool, (flags & 0xC000, flags & 0x2000, numbered, flags & 0x81 == 0x81)))
    if kind == _ERSPAN:
        return BRIDGED, at + (8 if numbered else 0)
    if kind == _ERSPAN_3:
        return _RAW if data[at + 10] >> 2 & 31 == 2 else BRIDGED, at + 12 + 8 * (data[at + 11] & 1)
    return kind, at


def _tunnel(port: int, data: bytes, at: int) -> Layer | None:
    """What a datagram on a tunnel's port carries, if it has that tunnel's header."""
    if len(data) < at + 28:
        return None
    flags = data[at]
    if port == _VXLAN:
        return (BRIDGED, at + 8) if flags & 8 else None
    if port == _GENEVE:
        kind = _SHORT(data, at + 2)[0]
        return (kind, at + 8 + 4 * flags) if flags < 64 and kind in (BRIDGED, IPV4, IPV6) else None
    if flags >> 4 != 3 or data[at + 1] != 0xFF:  # GTP version 1, G-PDU (3GPP TS 29.281 5.1)
        return None
    at += 12 if flags & 7 else 8
    while flags & 4 and data[at - 1]:
        at += 4 * (data[at] or 1)
    return _RAW, at
