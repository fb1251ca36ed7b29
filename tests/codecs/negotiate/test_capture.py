"""What only a capture shows: TCP itself sends a token twice."""

import json

from strandwall.replay.recording import Recording
from tests.codecs.negotiate.tokens import ap_req, framed, header, neg_token_init
from tests.rig import LOOPBACK, strandwall

REQUEST = b"GET / HTTP/1.1\r\nHost: a\r\n%s\r\n\r\n" % header(
    neg_token_init(framed(ap_req(bytes(range(99)))))
)
FILE_HEADER, PACKET_HEADER = 24, 16


def record(path, connections):
    with Recording(path) as recording:
        for number in range(connections):
            link = recording.link("tcp", (LOOPBACK, 50_000 + number), (LOOPBACK, 8000 + number))
            link.send(True, REQUEST)
            link.send(False, b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n")
            link.close()
    return path


def with_each_packet_twice(data):
    doubled, start = data[:FILE_HEADER], FILE_HEADER
    while start < len(data):
        end = start + PACKET_HEADER + int.from_bytes(data[start + 8 : start + 12], "little")
        doubled, start = doubled + data[start:end] * 2, end
    return doubled


def test_a_duplicated_segment_is_no_replay_but_a_second_connection_is(tmp_path):
    def counts(connections):
        path = record(tmp_path / f"{connections}.pcap", connections)
        path.write_bytes(with_each_packet_twice(path.read_bytes()))
        stats = json.loads(strandwall("replay", "--json", path).stdout.splitlines()[-1])["stats"]
        return stats["messages"]["http-negotiate"], stats["alerts"], stats["anomalies"]

    assert (counts(1), counts(2)) == ((1, 0, 0), (2, 1, 0))
