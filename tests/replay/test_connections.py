"""TCP as captures hold it."""

from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from strandwall.replay import network
from strandwall.replay.tally import Tally
from tests.replay import wire
from tests.replay.wire import ACK, CHALLENGE, OK, RESET, SYN, Tcp, authorised


class Transcript:
    """An audience that notes what each side of one connection said, in turns."""

    def __init__(self, frames):
        self.turns, self.faults, self.tally = [], [], Tally()
        played = network.Network(self, self.tally)
        played.play((wire.START + time, 1, frame, False) for time, frame in wire.timed(frames))
        played.finish()

    def open(self, ends, whole):
        self.forward = ends.server[1] == 80
        return self

    def data(self, forward, data, now, packets):
        from_client = forward == self.forward
        earlier = self.turns.pop()[1] if self.turns and self.turns[-1][0] == from_client else b""
        self.turns.append((from_client, earlier + data))

    def gap(self):
        self.faults.append("gap")

    def dispute(self, *_):
        self.faults.append("dispute")

    def begins(self, *_):
        return False

    tick = end = close = begins


@settings(max_examples=150)
@given(
    texts=st.lists(st.binary(min_size=1, max_size=40) | st.just(bytes(18)), min_size=1, max_size=5),
    size=st.integers(1, 12),
    first=st.sampled_from([0, 2**31 - 9, 2**32 - 9, 2**32 - 1]),
    random=st.integers(0, 10**6).map(Random),
)
def test_any_order_repetition_and_overlap_gives_the_same_turns(texts, size, first, random):
    link, turns = Tcp(first=first), [(number % 2 == 0, text) for number, text in enumerate(texts)]
    opening, frames = link.open(), []
    for from_client, text in turns:
        start, cut = link.next[from_client], random.randrange(len(text))
        frames += link.send(from_client, text, size)
        frames.append(link.segment(from_client, text[cut:], at=start + cut))
    frames += link.close()
    frames += random.sample(frames + opening, 3)
    random.shuffle(frames)
    heard = Transcript(opening + frames)
    assert (heard.turns, heard.faults) == (turns, [])


@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(
            st.booleans(),
            st.integers(0, 63),
            st.integers(-30, 30),
            st.integers(-30, 30),
            st.binary(max_size=9),
        )
    )
)
def test_no_sequence_of_segments_breaks_the_reassembly(segments):
    link, frames = Tcp(), []
    for number, (from_client, flags, moved, acknowledged, data) in enumerate(segments):
        link.next[from_client] += moved
        link.next[not from_client] += acknowledged
        frames.append((number * 4, link.segment(from_client, data, flags)))
    heard = Transcript(frames)
    assert sum(len(data) for _, data in heard.turns) <= sum(len(segment[-1]) for segment in segments)


def test_an_alert_names_every_packet_of_its_message_and_no_other(judged):
    request, link = authorised(), Tcp(50_001, first=2**32 - 150)
    frames = [*Tcp().exchange(request), *link.open(), *link.send(True, authorised()), *link.send(False, OK)]
    pieces = link.send(True, request, 100)
    assert judged([*frames, *reversed(pieces)]).alerts == [[[13, 14, 15], [4]]]


def test_every_packet_captured_twice_is_no_replay(judged):
    frames = Tcp().exchange(authorised())
    for doubled in (frames * 2, [frame for frame in frames for _ in "12"]):
        found = judged(doubled)
        assert (found.events, found.stats["messages"]["http-digest"], found.stats["skipped"]) == (
            [],
            1,
            {"twice": 2},
        )


def test_a_retransmission_long_after_is_no_replay(judged):
    frames = Tcp().exchange(authorised())
    assert judged([*frames, (120, frames[3])]).events == []


@pytest.mark.parametrize(("first", "pause"), [(5_000_000, 0), (900, 0), (1000, 10)])
def test_a_new_connection_with_the_same_ports_is_judged(judged, first, pause):
    request = authorised()
    again = [(pause + 0.1, frame) for frame in Tcp(first=first).exchange(request)]
    assert judged([*Tcp().exchange(request), *again]).alerts == [[[11], [4]]]


@pytest.mark.parametrize("server_port", [80, 60_000])
def test_reading_starts_in_mid_stream_at_the_next_request(judged, server_port):
    request, link = authorised(), Tcp(2000, server_port=server_port)
    frames = link.send(False, b"the end of a body")
    for _ in range(2):
        frames += [*link.send(True, request), *link.send(False, OK)]
    found = judged(frames)
    assert (found.alerts, found.of("anomaly"), found.events[0]["dest_port"]) == (
        [[[4], [2]]],
        [],
        server_port,
    )


def test_one_direction_alone_is_judged(judged):
    request, link = authorised(), Tcp()
    frames = [link.open()[0]]
    for _ in range(2):
        frames += link.send(True, request)
        link.send(False, OK)
    found = judged(frames)
    assert (found.alerts, found.stats["gaps"]) == ([[[3], [2]]], 0)


@pytest.mark.parametrize("monitor", ["auto", "http-digest"])
@pytest.mark.parametrize("lost", range(3, 9))
def test_a_gap_is_counted_and_is_no_attack_and_hides_none_after_it(judged, monitor, lost):
    request, link = authorised(), Tcp()
    frames = [*link.open(), *link.send(True, authorised(), 100), *link.send(False, OK, 15)]
    del frames[lost]
    for _ in range(2):
        frames += [*link.send(True, request), *link.send(False, OK)]
    found = judged([*frames, *link.close()], "--monitor", monitor)
    assert (found.alerts, found.of("anomaly"), found.stats["gaps"]) == ([[[11], [9]]], [], 1)


@pytest.mark.parametrize("monitor", ["iscsi-chap", "multiprocessing", "nspk", "manual-auth"])
def test_no_lost_packet_makes_an_anomaly_of_a_handshake(judged, monitor):
    data, records, at = (wire.CAPTURES / f"{monitor}.pcap").read_bytes(), [], 24
    while at < len(data):
        records.append(data[at : at + 16 + int.from_bytes(data[at + 8 : at + 12], "little")])
        at += len(records[-1])
    for lost in range(len(records)):
        found = judged(data[:24] + b"".join(records[:lost] + records[lost + 1 :]), "--monitor", monitor)
        assert (found.of("anomaly"), len(found.alerts) <= 1) == ([], True), lost


def test_bytes_beyond_the_snapshot_length_are_a_gap(judged):
    request, link = authorised(), Tcp()
    long = b"HTTP/1.1 200 OK\r\nContent-Length: 900\r\n\r\n" + bytes(900)
    frames = [*link.open(), *link.send(True, request), *link.send(False, long), *link.send(True, request)]
    found = judged(wire.pcap(frames, snapshot=400))
    assert (found.alerts, found.stats["gaps"], found.stats["skipped"]) == ([[[6], [4]]], 1, {"snapped": 1})


def test_a_hole_waits_for_its_retransmission(judged):
    request, link = authorised(), Tcp(50_001)
    frames, (late, *rest) = [*Tcp().exchange(request), *link.open()], link.send(True, request, 150)
    found = judged([*frames, *rest, (20, wire.datagram(b"tick")), (40, late)])
    assert (len(found.alerts), found.stats["gaps"]) == (1, 0)


@pytest.mark.parametrize("in_order", [True, False])
def test_overlapping_segments_that_disagree_are_an_anomaly(judged, in_order):
    link = Tcp()
    frames, (head, tail) = link.open(), link.send(True, b"GET /harmless HTTP/1.1\r\n\r\n", 13)
    other = link.segment(True, b"TTP/1.0", at=1001 + 15)
    found = judged([*frames, head, tail, other] if in_order else [*frames, tail, other, head])
    (event,) = found.events
    assert (found.status, event["anomaly"]["event"], event["strandwall"]["packets"]) == (
        0,
        "capture",
        [5 + in_order],
    )


def test_a_keep_alive_and_padding_are_no_disagreement(judged):
    link = Tcp()
    frames = [*link.open(), *link.send(True, authorised())]
    frames += [link.segment(False, bytes(6), ACK, link.next[False]), *link.send(False, OK)]
    found = judged([*frames, link.segment(True, b"x", ACK, link.next[True] - 1)])
    assert (found.events, found.stats["gaps"]) == ([], 0)


def test_six_zeros_that_prove_to_be_data_are_kept():
    link = Tcp()
    frames = [*link.open(), *link.send(True, bytes(18), 6, ACK), *link.send(False, b"ok")]
    assert Transcript(frames).turns == [(True, bytes(18)), (False, b"ok")]


@pytest.mark.parametrize(
    ("flags", "data", "moved"), [(RESET, b"", 0), (ACK, b"far", 10**6), (SYN, b"", 10**6), (SYN, b"", 10**9)]
)
def test_a_segment_that_the_server_ignores_hides_nothing(judged, flags, data, moved):
    request, link = authorised(), Tcp()
    frames = [*link.open(), *link.send(True, request), *link.send(False, OK)]
    frames += [link.segment(True, data, flags, link.next[True] + moved), (30, wire.datagram(b"tick"))]
    assert len(judged([*frames, (60, *link.send(True, request))]).alerts) == 1


def test_a_response_that_was_captured_first_still_answers_its_request(judged):
    """A client may send again what the server rejected."""
    request = authorised()
    frames = Tcp().exchange(request, CHALLENGE)
    frames[3:5] = frames[4], frames[3]
    assert judged([*frames, *Tcp(50_001).exchange(request)]).events == []


def test_what_waits_for_a_hole_is_limited(monkeypatch):
    monkeypatch.setattr(network, "MOST_HELD", 16 * 10_000)
    link, heard = Tcp(), Transcript([])
    frames = [*link.open(), *link.send(True, bytes(20_000), 1000)[1:]]
    network.Network(heard, heard.tally).play((0, 1, frame, False) for frame in frames)
    assert (heard.turns, heard.faults) == ([(True, bytes(19_000))], ["gap"])
