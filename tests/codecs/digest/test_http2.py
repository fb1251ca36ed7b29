"""HTTP/2 on a plain stream, between two ends of the h2 library."""

import pytest
from h2.events import DataReceived, RequestReceived
from hpack import Encoder, NeverIndexedHeaderTuple

from tests.codecs.digest.credentials import answer, header
from tests.codecs.digest.multiplexing import fields, peer
from tests.runtime.desk import Desk

PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
REPLAY = "http-digest/replay"


class Session:
    """A client and a server, with the monitor between them. The server speaks first."""

    def __init__(self, desk, number=0, piece=2**20):
        self.link, self.piece = desk.link(number), piece
        self.client, self.server = peer(True), peer(False)
        for end in self.server, self.client:
            end.initiate_connection()
        for end in self.server, self.client:
            self.carry(end)

    def carry(self, end):
        """What the other end makes of all that `end` has to say."""
        from_client, data = end is self.client, end.data_to_send()
        before = len(self.link.passed[from_client])
        for at in range(0, len(data), self.piece):
            self.link.receive(from_client, data[at : at + self.piece])
        arrived = self.link.passed[from_client][before:]
        self.unchanged = arrived == data
        return (self.server if from_client else self.client).receive_data(arrived)

    def ask(self, request, status=200, **options):
        """The fields that the server gets."""
        stream = self.client.get_next_available_stream_id()
        self.client.send_headers(stream, request, **options)
        self.client.send_data(stream, b"body", end_stream=True, pad_length=3)
        events = {type(event): event for event in self.carry(self.client)}
        unchanged = self.unchanged
        assert events[DataReceived].data == b"body"
        self.server.send_headers(stream, [(":status", str(status))], end_stream=True)
        self.carry(self.server)
        assert self.unchanged
        self.unchanged = unchanged
        return [(name.decode(), value.decode()) for name, value in events[RequestReceived].headers]


def fresh():
    return header(answer("abc", "GET", "/"))


def frame(kind, flags, payload, stream=1):
    return len(payload).to_bytes(3) + bytes([kind, flags]) + stream.to_bytes(4) + payload


@pytest.fixture(params=["auto", "http-digest"])
def desk(request):
    return Desk(request.param)


@pytest.mark.parametrize("piece", [1, 7, 2**20])
def test_a_replay_is_withheld_and_the_tables_stay_in_step(desk, piece):
    used, first = fresh(), Session(desk, 0, piece)
    assert (first.ask(fields(used)), first.unchanged, desk.seen) == (fields(used), True, [])
    assert first.ask(fields(used)) == fields()

    second, more = Session(desk, 1, piece), [("x-after", "enters the table too")]
    assert second.ask(fields(used, more)) == fields("x" * len(used), more)
    assert second.ask(fields(used, more), priority_weight=9) == fields(None, more)
    unused = fresh()
    assert (second.ask(fields(unused, more)), second.unchanged) == (fields(unused, more), True)
    assert desk.seen == [REPLAY] * 3


def test_a_replay_is_withheld_from_a_block_of_several_frames(desk):
    used, session = fresh(), Session(desk)
    long = NeverIndexedHeaderTuple("x-long", "~" * 20_000)
    request = fields(more=[long, NeverIndexedHeaderTuple("authorization", used)])
    assert [session.ask(request) for _ in range(2)] == [request, fields(more=[long])]


def test_a_rejected_credential_counts_as_unused(desk):
    request, session = fields(fresh()), Session(desk)
    assert [session.ask(request, status) for status in (401, 200, 401)] == [request, request, fields()]


def test_padding_and_a_change_of_table_size_hide_no_replay(desk):
    used = fresh()
    Session(desk).ask(fields(used))
    encoder = Encoder()
    encoder.header_table_size = 0
    block = encoder.encode(fields(used))
    data = PREFACE + frame(1, 8, b"\2" + block[:9] + b"\0\0") + frame(9, 0, b"") + frame(9, 4, block[9:])
    assert not desk.link(1).receive(True, data)
    assert (desk.seen, desk.link(1).closed) == ([REPLAY], False)


BROKEN = {
    "an index beyond the table": frame(1, 4, b"\xff\x10"),
    "a cut field": frame(1, 4, b"\x40\x05ab"),
    "an endless number": frame(1, 4, b"\xff" * 20),
    "too much padding": frame(1, 12, b"\x09\x82"),
    "data within a block": frame(1, 0, b"\x82") + frame(0, 4, b"\x82"),
    "another stream within a block": frame(1, 0, b"\x82") + frame(9, 4, b"\x82", 3),
    "a continuation of nothing": frame(9, 4, b"\x82"),
    "endless continuations": frame(1, 0, b"") + frame(9, 0, b"") * 100,
    "a bomb": frame(1, 4, Encoder().encode([("x", "y" * 3000)] * 200)),
}


@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_block_is_an_anomaly(desk, name):
    desk.link().receive(True, PREFACE + BROKEN[name])
    assert (desk.seen, desk.link().closed, desk.link().passed[True]) == (["malformed"], True, PREFACE)


def test_a_reply_that_cannot_be_read_passes_and_requests_are_still_judged(desk):
    used, session = fresh(), Session(desk)
    session.ask(fields(used))
    assert session.link.receive(False, BROKEN["a cut field"])
    assert session.ask(fields(used)) == fields()
