"""Containers: each holds one replayed request, which must be found."""

import bz2
import gzip
import json
import lzma
import os
import pty
import signal
import struct
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from strandwall.replay.recording import Recording
from tests.codecs.radius import packets
from tests.replay import wire
from tests.replay.wire import START, block, datagram, interface, packet, pcap, pcapng, replay, section
from tests.rig import program

IP = [wire.ipv4(each, 17) for each in wire.replayed_request()]
FRAMES = [wire.ethernet(each) for each in IP]
FOUND = [[[2], [1]]]
COMMAND = [sys.executable, "-m", "strandwall", "replay"]

CONTAINERS = {
    "pcap": pcap(FRAMES),
    "pcap, big-endian": pcap(FRAMES, order=">"),
    "pcap, nanoseconds": pcap(FRAMES, units=10**9),
    "pcap, big-endian nanoseconds": pcap(FRAMES, order=">", units=10**9),
    "pcap with frame check sequences": pcap([frame + b"\xaa" * 4 for frame in FRAMES], 0x24000001),
    "pcapng": pcapng(FRAMES),
    "pcapng, big-endian": pcapng(FRAMES, ">"),
    "pcapng, mixed interfaces": section()
    + interface(101)
    + interface(1, resolution=9)
    + packet(IP[0])
    + packet(FRAMES[1], START * 10**9 + 10**6, 1),
    "pcapng, two sections": pcapng(FRAMES[:1])
    + section(">")
    + interface(101, ">", resolution=128 + 10, offset=START)
    + packet(IP[1], 1, order=">"),
    "gzip": gzip.compress(pcapng(FRAMES)),
    "gzip in two members": gzip.compress(pcap(FRAMES)[:9]) + gzip.compress(pcap(FRAMES)[9:]),
    "gzip twice": gzip.compress(gzip.compress(pcap(FRAMES))),
    "bzip2": bz2.compress(pcap(FRAMES)),
    "xz": lzma.compress(pcap(FRAMES)),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_a_format_is_known_by_its_content_and_gives_the_clock(judged, name):
    found = judged(CONTAINERS[name])
    assert (found.status, found.alerts, found.errors, found.stats["packets"]) == (1, FOUND, "", 2)
    assert found.events[0]["pcap_cnt"] == 2
    assert found.events[0]["timestamp"][:23] in ("2023-11-14T22:13:20.001", "2023-11-14T22:13:20.000")


def test_packets_are_numbered_as_wireshark_numbers_them(saved):
    simple = block(3, struct.pack("<I", len(FRAMES[1])) + FRAMES[1])
    custom, statistics, names = block(0xBAD, bytes(8)), block(5, bytes(12)), block(4, bytes(4))
    path = saved(section() + interface() + custom + packet(FRAMES[0]) + statistics + names + custom + simple)
    fields = [program("tshark", "tshark"), "-nr", path, "-Y", "radius", "-T", "fields", "-e", "frame.number"]
    first, second = map(int, subprocess.run(fields, capture_output=True, check=True).stdout.split())
    assert replay(path).alerts == [[[second], [first]]] == [[[4], [2]]]


def test_standard_input_may_be_compressed():
    done = subprocess.run([*COMMAND, "-", "--json"], input=gzip.compress(pcap(FRAMES)), capture_output=True)
    alert, stats = map(json.loads, done.stdout.splitlines())
    assert (done.returncode, alert["strandwall"]["capture"], stats["stats"]["alerts"]) == (
        1,
        "standard input",
        1,
    )


def test_an_open_pipe_gives_alerts_and_progress_and_an_interrupt_the_summary_and_report(tmp_path):
    screen, terminal = pty.openpty()
    with subprocess.Popen(
        [*COMMAND, "-", "--report", tmp_path / "page"],
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=terminal,
    ) as process:
        process.stdin.write(pcap(FRAMES))
        process.stdin.flush()
        assert b"packet 2: radius/request-replay" in process.stdout.readline()
        assert b"standard input: 2 read, 1 alerts" in os.read(screen, 1000)
        process.send_signal(signal.SIGINT)
        assert b"2 packets: 1 alert, 0 anomalies." in process.stdout.read()
    assert (process.returncode, "1 attack found" in (tmp_path / "page").read_text()) == (130, True)
    os.close(screen)
    os.close(terminal)


@pytest.mark.parametrize("pack", [pcap, pcapng, lambda frames: gzip.compress(pcap(frames), 0)])
@pytest.mark.parametrize("lost", [12, 60, 80])
def test_a_file_that_is_cut_off_gives_the_results_so_far_and_a_warning(judged, pack, lost):
    found = judged(pack([*FRAMES, datagram(packets.accounting())])[:-lost])
    assert (found.status, found.alerts, found.stats["packets"]) == (1, FOUND, 2)
    assert "warning" in found.errors and "cut off" in found.errors


def test_a_capture_with_no_packets_is_no_error(judged):
    found = judged(pcap([]))
    assert (found.status, found.stats["packets"], found.errors) == (0, 0, "")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "is empty"),
        (pcap([])[:10], "header"),
        (b"snoop\0\0\0" + bytes(40), "snoop capture, not pcap"),
        (b"GMBU" + bytes(40), "editcap -F pcapng"),
        (b"\x28\xb5\x2f\xfd" + bytes(40), "zstd -dc"),
        (b"PK\3\4" + bytes(40), "zip archive"),
        (b"12:00:01.5 IP 192.0.2.1 > 192.0.2.2: UDP\n", "tcpdump -w"),
        (gzip.compress(b"GMBU" + bytes(40)), "Network Monitor"),
        (b"\x1f\x8b" + bytes(40), "damaged"),
        (b'{"a": 1}', "no HAR file"),
        (b'[{"_index": "packets"}]', "not pcap"),
        (bytes(range(200, 255)), "unknown format"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_another_format_is_named_in_one_line(saved, content, words):
    path = saved(content)
    done = wire.command("replay", path, "--json")
    assert (done.exit_code, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert done.stderr.startswith(f"{path}: ") and words in done.stderr


def test_a_file_that_cannot_be_read_does_not_lose_the_others(saved, tmp_path):
    found = replay(tmp_path / "missing", tmp_path, saved(FRAMES))
    assert (found.status, found.alerts, found.errors.count("cannot be read")) == (2, FOUND, 2)


def test_each_file_is_judged_alone_unless_they_are_joined(saved):
    first, second = saved(FRAMES[:1]), saved([(1, datagram(packets.accounting())), (2, FRAMES[1])])
    assert (replay(first, second).alerts, replay(first, second).stats["packets"]) == ([], 3)
    joined = replay(second, first, "--join")
    details = joined.events[0]["strandwall"]
    assert (joined.alerts, details["capture"], details["flows"][0]["capture"]) == (
        FOUND,
        str(second),
        str(first),
    )


def test_packets_are_not_joined_with_entries(saved):
    found = replay(saved(FRAMES), saved(b'{"log": {"entries": []}}'), "--join")
    assert (found.status, found.alerts, "cannot be joined" in found.errors) == (2, FOUND, True)


def test_a_connection_continues_across_joined_files(saved):
    request, link = wire.authorised(), wire.Tcp(50_001)
    frames = wire.timed([*wire.Tcp().exchange(request), *link.open(), *link.send(True, request, 150)])
    assert replay(saved(frames[:-1]), saved(frames[-1:]), "--join").alerts == [[[1], [4]]]


def test_tshark_finds_no_fault_in_what_we_record(tmp_path):
    path, request = tmp_path / "recorded", wire.authorised()
    with Recording(path) as recording:
        for host in ("127.0.0.1", "::1"):
            recording.link("udp", (host, 40_000), (host, 1813)).send(
                True, packets.accounting(more=[(1, b"x")])
            )
            link = recording.link("tcp", (host, 40_000), (host, 80))
            link.send(True, request)
            link.send(False, b"HTTP/1.1 200 OK\r\nContent-Length: 4001\r\n\r\n" + bytes(4001))
            link.close()
    checks = [word for name in ("ip", "tcp", "udp") for word in ("-o", f"{name}.check_checksum:TRUE")]
    fields = [
        "-Y",
        "http || radius || _ws.expert.severity >= warning",
        "-T",
        "fields",
        "-e",
        "_ws.col.Protocol",
    ]
    shown = subprocess.run([program("tshark", "tshark"), "-nr", path, *checks, *fields], capture_output=True)
    assert shown.stdout.split() == [b"RADIUS", b"HTTP", b"HTTP"] * 2
    assert len(replay(path).alerts) == 1


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged") / "capture"


@settings(max_examples=100)
@given(
    st.sampled_from([*CONTAINERS.values(), pcapng(wire.Tcp().exchange(wire.authorised()))]),
    st.lists(st.tuples(st.floats(0, 1, exclude_max=True), st.integers(0, 255)), min_size=1, max_size=6),
)
def test_no_damage_gives_a_traceback(scratch, content, changes):
    damaged = bytearray(content)
    for place, byte in changes:
        damaged[int(place * len(damaged))] = byte
    scratch.write_bytes(damaged)
    found = replay(scratch)
    assert found.stats or (found.status, found.errors.count("\n")) == (2, 1)
    assert all(event["anomaly"]["event"] != "bug" for event in found.of("anomaly"))
