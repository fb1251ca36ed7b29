import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from strandwall.codec import Opaque
from strandwall.runtime.settings import Limits
from strandwall_codecs.msgpack import Msgpack
from tests.runtime.desk import Desk
from tests.transcripts import attack, honest

PLAYS = [
    ("nspk", attack("nspk"), 3),
    ("nspk", honest("nspk"), 3),
    ("manual-auth", attack("manual-auth"), 1),
    ("manual-auth", honest("manual-auth"), 4),
]
CHALLENGE = b"\0\0\0\x1f#CHALLENGE#" + bytes(20)


def spell(value, choose):
    """MessagePack, with any of the widths that hold each length or number."""

    def header(size, fixed, most, wide):
        forms = [bytes([fixed + size])] if size <= most else []
        forms += [bytes([code]) + size.to_bytes(width) for code, width in wide.items() if size < 256**width]
        return choose(forms)

    if isinstance(value, int):
        return header(value, 0, 127, {0xCC: 1, 0xCD: 2, 0xCE: 4, 0xCF: 8, 0xD1: 2, 0xD3: 8})
    if isinstance(value, str):
        return header(len(value), 0xA0, 31, {0xD9: 1, 0xDA: 2, 0xDB: 4}) + value.encode()
    if isinstance(value, bytes):
        return header(len(value), 0, -1, {0xC4: 1, 0xC5: 2, 0xC6: 4}) + value
    if isinstance(value, Opaque):
        return (
            header(1, 0x80, 15, {0xDE: 2, 0xDF: 4}) + spell(value.kind, choose) + spell(value.content, choose)
        )
    return header(len(value), 0x90, 15, {0xDC: 2, 0xDD: 4}) + b"".join(spell(item, choose) for item in value)


@settings(max_examples=150)
@given(st.sampled_from(PLAYS), st.data())
def test_no_cut_changes_a_verdict_and_no_byte_moves_before_it(play, data):
    monitor, messages, passing = play
    desk = Desk(monitor)
    for number, sent in enumerate(messages[: passing + 1]):
        link, whole = desk.link(sent.link), sent.data
        before = link.passed[sent.from_client]
        cuts = sorted(data.draw(st.sets(st.integers(1, len(whole) - 1), max_size=8)))
        for start, end in zip([0, *cuts], [*cuts, len(whole)], strict=True):
            assert link.passed[sent.from_client] == before
            link.receive(sent.from_client, whole[start:end])
        assert link.passed[sent.from_client] == before + whole * (number < passing)
    assert len(desk.events) == (passing < len(messages))


@settings(max_examples=150)
@given(st.sampled_from(PLAYS), st.randoms())
def test_no_encoding_changes_a_verdict(play, rng):
    monitor, messages, passing = play
    desk, verdicts = Desk(monitor), []
    for sent in messages[: passing + 1]:
        body = spell(list(sent[2:]), rng.choice)
        verdicts.append(desk.link(sent.link).receive(sent.from_client, struct.pack("!I", len(body)) + body))
    assert verdicts == [number < passing for number in range(len(verdicts))]
    assert all("alert" in event for event in desk.events)


def test_of_two_messages_in_one_read_only_the_first_may_pass():
    desk, (first, *_) = Desk("nspk"), honest("nspk")
    desk.link().receive(True, first.data * 2)
    assert desk.link().passed[True] == first.data
    assert desk.link().closed


@pytest.mark.parametrize(("on_error", "passes"), [("drop", False), ("pass", True)])
@pytest.mark.parametrize("transport", ["tcp", "udp"])
def test_an_exception_in_a_codec_follows_on_error(monkeypatch, on_error, passes, transport):
    def decode(self, data, from_client):
        raise ZeroDivisionError(data)

    monkeypatch.setattr(Msgpack, "decode", decode)
    desk = Desk("nspk", on_error=on_error, transport=transport)
    assert desk.link().receive(True, b"a payload") == passes
    assert desk.seen == ["bug"]
    assert "ZeroDivisionError" in str(desk.events)
    assert "a payload" not in str(desk.events)


def nested(depth):
    body = b"\x94\xa4NSPK\xc4\x01r\x01" + b"\x81\xa1k" * depth + b"\x01"
    return struct.pack("!I", len(body)) + body


@pytest.mark.parametrize(
    "data",
    [nested(257), nested(100_000), struct.pack("!I", 2**20), b"GET / HTTP/1.1\r\n\r\n", b"\0\0\0\x01\xc1"],
    ids=["deep", "very deep", "long", "foreign", "invalid"],
)
def test_a_named_monitor_refuses_what_it_cannot_read(data):
    desk = Desk("nspk")
    assert not desk.link().receive(True, data)
    assert desk.link().closed
    assert desk.seen == ["malformed"]
    assert desk.link(1).receive(True, nested(256))


def test_a_message_that_never_ends_is_refused_in_time():
    desk = Desk("nspk")
    desk.link().receive(True, honest("nspk")[0].data[:-1])
    desk.wait(59)
    assert not desk.link().closed
    desk.wait(2)
    assert desk.link().closed
    assert desk.seen == ["limit"]
    assert desk.engine.held == 0


def test_bytes_held_on_all_connections_are_limited():
    desk = Desk("nspk", limits=Limits(held=1000))
    for number in range(2):
        desk.link(number).receive(True, struct.pack("!I", 5000) + bytes(600))
    assert [link.closed for link in desk.links.values()] == [False, True]


def test_an_end_within_a_message_lets_none_of_it_through():
    desk = Desk("nspk")
    desk.link().receive(True, honest("nspk")[0].data[:-1])
    desk.link().channel.end(True, desk.now)
    assert desk.link().passed[True] == b""
    assert desk.seen == ["malformed"]


@settings(max_examples=200)
@given(st.lists(st.tuples(st.booleans(), st.binary(min_size=1, max_size=40)), min_size=1, max_size=6))
def test_auto_passes_other_traffic_unchanged(chunks):
    desk = Desk()
    for from_client, data in chunks:
        desk.link().receive(from_client, data)
    desk.wait(1)
    for side in True, False:
        assert desk.link().passed[side] == b"".join(data for sender, data in chunks if sender == side)
    assert not desk.events


def test_under_auto_a_slow_start_does_not_hide_a_protocol():
    desk = Desk()
    desk.link().receive(False, CHALLENGE[:6])
    desk.wait(1)
    assert desk.link().passed[False] == CHALLENGE[:6]
    desk.link().receive(False, CHALLENGE[6:-1])
    assert desk.link().passed[False] == CHALLENGE[:6]
    desk.link().receive(False, CHALLENGE[-1:])
    assert desk.link().passed[False] == CHALLENGE
    assert desk.engine.messages == {"multiprocessing": 1}


@pytest.mark.parametrize("data", [b"x", b"ping", b"PING", b"hello world", bytes(100), b"A" * 100])
def test_under_auto_an_unlikely_start_does_not_wait(data):
    link = Desk().link()
    assert link.receive(True, data) and link.receive(False, data)


@pytest.mark.parametrize("data", [bytes(1000), b"x" * 1000], ids=["zeros", "one word"])
def test_under_auto_a_stream_that_stays_unknown_is_no_longer_read(data):
    link = Desk().link()
    assert all(link.receive(True, data) and link.receive(False, data) for _ in range(20))
    assert link.channel.transparent


@pytest.mark.parametrize(("method", "early"), [(b"GET", b""), (b"odd", b"odd /")])
def test_under_auto_a_replay_is_withheld_whether_or_not_its_start_waited(method, early):
    desk, header = Desk(), b'Authorization: Digest nonce="n", qop=auth, nc=1, response="r"\r\n'
    rest = b" HTTP/1.1\r\n" + header + b"\r\n"
    assert desk.link(0).receive(True, method + b" /" + rest)
    desk.link(1).receive(True, method + b" /")
    assert desk.link(1).passed[True] == early
    desk.link(1).receive(True, rest)
    assert desk.link(1).passed[True] == method + b" / HTTP/1.1\r\n\r\n"


def test_under_auto_sip_may_begin_with_a_ping_and_its_answer():
    desk = Desk()
    assert desk.link().receive(True, b"\r\n\r\n") and desk.link().receive(False, b"\r\n")
    assert desk.link().receive(True, b"OPTIONS sip:example.com SIP/2.0\r\n\r\n")
    assert desk.engine.messages == {"sip-digest": 1}
