"""Link layers, tunnels and fragments. tshark confirms that each is built as its specification says."""

import struct
import subprocess

import pytest

from tests.codecs.radius import packets
from tests.replay import wire
from tests.replay.wire import ethernet, ipv4, ipv6, pcap, udp
from tests.rig import program

OUTER = {"source": "198.51.100.1", "destination": "198.51.100.2"}


def v4(data):
    return ipv4(data, 17)


def v6(data):
    return ipv6(data, 17)


def tagged(body, *tags, kind=0x0800):
    return ethernet(b"".join(b"\0\7" + inner.to_bytes(2) for inner in (*tags[1:], kind)) + body, tags[0])


def gre(flags, kind, rest):
    return ethernet(ipv4(struct.pack("!HH", flags, kind) + rest, 47, **OUTER))


def over_udp(port, rest):
    return ethernet(ipv4(udp(rest, port, port), 17, **OUTER))


def gtp(flags, rest):
    return over_udp(2152, struct.pack("!BBHI", flags, 0xFF, len(rest), 7) + rest)


def pppoe(body):
    return struct.pack("!BBHHH", 0x11, 0, 1, len(body) + 2, 0x21) + body


def netfilter(body):
    mark = struct.pack("<HH", 8, 2) + bytes(4)
    return b"\2\0\0\0" + mark + struct.pack("<HH", 4 + len(body), 9) + body + bytes(-len(body) % 4)


# A link type, and how it wraps a UDP datagram.
WRAPPINGS = {
    "Ethernet with a trailer": (1, lambda d: ethernet(v4(d)) + bytes(9)),
    "VLAN": (1, lambda d: tagged(v4(d), 0x8100)),
    "QinQ": (1, lambda d: tagged(v4(d), 0x88A8, 0x8100)),
    "SNAP": (1, lambda d: ethernet(b"\xaa\xaa\3\0\0\0\x08\0" + v4(d), len(d) + 28)),
    "MPLS": (1, lambda d: ethernet(b"\0\1\0\x40\0\2\1\x40" + v4(d), 0x8847)),
    "PPPoE over QinQ": (1, lambda d: tagged(pppoe(v4(d)), 0x8100, 0x8100, kind=0x8864)),
    "PPP": (9, lambda d: b"\xff\3\0\x57" + v6(d)),
    "Linux cooked": (113, lambda d: struct.pack("!HHH8xH", 0, 1, 6, 0x0800) + v4(d)),
    "Linux cooked v2": (276, lambda d: struct.pack("!HxxIHBB8x", 0x86DD, 1, 1, 0, 6) + v6(d)),
    "NFLOG": (239, lambda d: netfilter(v4(d))),
    "loopback": (0, lambda d: b"\2\0\0\0" + v4(d)),
    "loopback, macOS IPv6": (0, lambda d: b"\x1e\0\0\0" + v6(d)),
    "loopback, OpenBSD": (108, lambda d: b"\0\0\0\2" + v4(d)),
    "raw": (101, v6),
    "raw IPv4": (228, v4),
    "raw IPv6": (229, v6),
    "IPv4 options": (228, lambda d: b"\x46" + ipv4(b"\1\1\1\1" + d, 17)[1:]),
    "IPv4 with no length": (1, lambda d: ethernet(b"\x45\0\0\0" + v4(d)[4:])),
    "IPv6 options": (229, lambda d: ipv6(b"\x3c\0\1\4\0\0\0\0" + b"\x11\0\1\4\0\0\0\0" + d, 0)),
    "IPsec AH": (228, lambda d: ipv4(b"\x11\4" + bytes(22) + d, 51)),
    "IP in IP": (228, lambda d: ipv4(v4(d), 4, **OUTER)),
    "IPv6 in IPv4": (228, lambda d: ipv4(v6(d), 41, **OUTER)),
    "IPv4 in IPv6": (229, lambda d: ipv6(v4(d), 4)),
    "GRE": (1, lambda d: gre(0, 0x0800, v4(d))),
    "GRE with every field": (1, lambda d: gre(0xB000, 0x6558, bytes(12) + ethernet(v4(d)))),
    "ERSPAN I": (1, lambda d: gre(0, 0x88BE, ethernet(v4(d)))),
    "ERSPAN II": (1, lambda d: gre(0x1000, 0x88BE, bytes(4) + b"\x10" + bytes(7) + ethernet(v4(d)))),
    "ERSPAN III": (1, lambda d: gre(0x1000, 0x22EB, bytes(4) + b"\x20" + bytes(11) + ethernet(v4(d)))),
    "ERSPAN III, subheader": (
        1,
        lambda d: gre(0, 0x22EB, b"\x20" + bytes(10) + b"\1" + bytes(8) + ethernet(v4(d))),
    ),
    "GTP-U": (1, lambda d: gtp(0x30, v4(d))),
    "GTP-U, numbered": (1, lambda d: gtp(0x32, bytes(4) + v6(d))),
    "GTP-U, extended": (1, lambda d: gtp(0x34, b"\0\0\0\x85\1\0\1\0" + v4(d))),
    "VXLAN": (1, lambda d: over_udp(4789, b"\x08" + bytes(7) + ethernet(v4(d)))),
    "Geneve": (1, lambda d: over_udp(6081, b"\1\0\x65\x58" + bytes(8) + ethernet(v4(d)))),
}


def fragments(data, version, identity=9, size=24):
    pieces = [(at, data[at : at + size], at + size < len(data)) for at in range(0, len(data), size)]
    if version == 4:
        return [ipv4(piece, 17, identity=identity, place=at // 8 | more << 13) for at, piece, more in pieces]
    return [ipv6(struct.pack("!BxHI", 17, at | more, identity) + piece, 44) for at, piece, more in pieces]


@pytest.mark.parametrize("name", WRAPPINGS)
def test_a_replay_is_found_inside(judged, name):
    link_type, wrap = WRAPPINGS[name]
    found = judged(pcap(map(wrap, wire.replayed_request()), link_type))
    assert (found.alerts, found.stats["skipped"]) == ([[[2], [1]]], {})
    assert (found.events[0]["src_ip"], found.events[0]["src_port"]) in (
        (wire.CLIENT, 40_001),
        ("2001:db8::1", 40_001),
    )


def test_tshark_finds_radius_in_each_of_them(saved):
    data, parts = wire.replayed_request()[0], [wire.section()]
    for index, (link_type, wrap) in enumerate(WRAPPINGS.values()):
        parts += [wire.interface(link_type), wire.packet(wrap(data), index=index)]
    command = [
        program("tshark", "tshark"),
        "-nr",
        saved(b"".join(parts)),
        "-T",
        "fields",
        "-e",
        "radius.code",
    ]
    codes = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert dict(zip(WRAPPINGS, codes, strict=True)) == dict.fromkeys(WRAPPINGS, "4")


def test_a_frame_that_is_cut_anywhere_is_counted_and_not_judged(judged):
    parts, count = [wire.section()], 0
    for index, (link_type, wrap) in enumerate(WRAPPINGS.values()):
        frame = wrap(wire.replayed_request()[0])
        cuts = range(len(frame) - 10)
        parts += [wire.interface(link_type), *(wire.packet(frame[:size], index=index) for size in cuts)]
        count += len(cuts)
    found = judged(b"".join(parts))
    assert (found.events, found.stats["messages"]["radius"]) == ([], 0)
    assert sum(found.stats["skipped"].values()) == count


@pytest.mark.parametrize("version", [4, 6])
def test_fragments_are_joined_in_any_order_and_named(judged, version):
    first, second = (fragments(data, version, n) for n, data in enumerate(wire.replayed_request()))
    found = judged(pcap([*first, *reversed(second)], 101))
    assert found.alerts == [[[4, 5, 6], [1, 2, 3]]]


def test_fragments_that_are_captured_twice_are_one_datagram(judged):
    pieces = fragments(wire.replayed_request()[0], 4)
    found = judged(pcap([*(piece for piece in pieces for _ in "12"), *pieces], 101))
    assert (found.events, found.stats["messages"]["radius"], found.stats["skipped"]) == ([], 1, {"twice": 6})


def test_a_fragmented_tunnel_is_joined_and_then_unwrapped(judged):
    outer = [gtp(0x30, v4(data))[34:] for data in wire.replayed_request()]
    pieces = [piece for n, data in enumerate(outer) for piece in fragments(data, 4, n, size=64)]
    assert judged(pcap(pieces, 101)).alerts == [[[3, 4], [1, 2]]]


def test_fragments_that_disagree_are_an_anomaly(judged):
    pieces = fragments(wire.replayed_request()[0], 4)
    found = judged(pcap([pieces[0], pieces[0][:-1] + b"!", *pieces[1:]], 101))
    assert [event["strandwall"]["test"] for event in found.events] == ["overlapping IP fragments disagree"]


def test_the_summary_counts_what_was_skipped_and_why(saved):
    frames = [
        ethernet(bytes(28), 0x0806),
        ethernet(ipv4(bytes(8), 1)),
        ethernet(b"\x41" + bytes(30)),
        ethernet(fragments(wire.replayed_request()[0], 4)[1]),
        wire.datagram(packets.accounting(more=[(1, bytes(200))])),
        wire.datagram(b"hello"),
    ]
    path = saved(pcap(frames, snapshot=100))
    reasons = ("not_ip", "not_transport", "damaged", "fragment", "snapped", "unmonitored")
    assert wire.replay(path).stats["skipped"] == dict.fromkeys(reasons, 1)
    assert "1  packets cut short by the snapshot length" in wire.command("replay", path).stdout


def test_an_unsupported_link_type_is_named(judged):
    found = judged(pcap([bytes(60)], 127))
    assert (found.stats["skipped"], "link type 127" in found.errors) == ({"link_type": 1}, True)


def test_tunnels_nested_without_end_are_damage(judged):
    packet = v4(wire.replayed_request()[0])
    for _ in range(100):
        packet = ipv4(packet, 4)
    assert judged(pcap([packet], 101)).stats["skipped"] == {"damaged": 1}
