"""Under `auto`, traffic that no monitor knows passes as it would through a plain relay."""

import os
import socket
import threading

import pytest

from tests.proxy.peers import MODES, Server, read

WAYS = [(kind, "direct") for kind in MODES] + [("reverse", "layers")]


@pytest.fixture(scope="module")
def server():
    with Server() as server:
        yield server


@pytest.fixture(scope="module")
def proxies(module_mitmdump, server):
    modes = [server.mode(kind) for kind in MODES]
    return {relay: module_mitmdump(modes, f"monitor_relay={relay}") for relay in ("direct", "layers")}


@pytest.fixture(params=WAYS, ids="-".join)
def ends(request, proxies, server):
    kind, relay = request.param
    yield server.connect(proxies[relay].ports[MODES.index(kind)], kind)
    assert not proxies[relay].events()
    assert "Traceback" not in proxies[relay].log()


def passes(ends, from_client, data):
    ends[from_client].sendall(data)
    return read(ends[not from_client], len(data)) == data


def test_a_server_may_speak_first(ends):
    assert passes(ends, False, b"220 ready\r\n")
    assert passes(ends, True, b"EHLO example.org\r\n")


@pytest.mark.parametrize("byte", [b"\0", b"C", b"R"])
def test_a_client_may_send_one_byte_and_wait(ends, byte):
    assert passes(ends, True, byte)
    assert passes(ends, False, b"go on")
    assert passes(ends, True, b"\x01\x02\n")


def test_a_line_of_words_is_not_taken_for_http(ends):
    assert passes(ends, True, b"USER alice please\r\n")
    assert passes(ends, False, b"+OK\r\n")


def test_a_client_that_has_half_closed_gets_its_answer(ends):
    assert passes(ends, True, b"\x7fa question")
    ends[True].shutdown(socket.SHUT_WR)
    assert ends[False].recv(1) == b""
    assert passes(ends, False, b"the answer")
    ends[False].close()
    assert ends[True].recv(1) == b""


def test_a_server_that_has_half_closed_still_hears(ends):
    assert passes(ends, False, b"\x7fall I have to say")
    ends[False].shutdown(socket.SHUT_WR)
    assert ends[True].recv(1) == b""
    assert passes(ends, True, b"more")


@pytest.mark.parametrize("from_client", [True, False])
def test_bulk_data_arrives_in_order_and_before_the_end(ends, from_client):
    data = b"\x7f" + os.urandom(12 * 2**20)

    def send():
        ends[from_client].sendall(data)
        ends[from_client].shutdown(socket.SHUT_WR)

    sender = threading.Thread(target=send)
    sender.start()
    assert read(ends[not from_client], len(data) + 1) == data
    sender.join()


def test_a_reader_that_stalls_stalls_the_sender(ends):
    assert passes(ends, True, b"\x7fhello")
    block, sent = os.urandom(2**20), 0
    ends[False].settimeout(0.5)
    with pytest.raises(TimeoutError):
        while sent < 200 * len(block):
            sent += ends[False].send(block[sent % len(block) :])
    assert read(ends[True], sent) == (block * (sent // len(block) + 1))[:sent]


def test_connections_that_both_sides_end_at_once_leave_nothing_behind(mitmdump, server):
    proxy = mitmdump(server.mode("reverse"), "monitor=multiprocessing", "monitor_limit=handshake=1s")
    challenge = b"\0\0\0\x1f#CHALLENGE#"
    for _ in range(5):
        pairs = [server.connect(proxy.port) for _ in range(20)]
        for accepted, client in pairs:
            accepted.sendall(challenge + os.urandom(20))
            client.close()
            accepted.close()
    # Its time runs out last, so any other connection that was left open has been reported by then.
    stalled = server.connect(proxy.port)
    stalled[False].sendall(challenge)
    assert stalled[True].recv(1) == b""
    assert [event["src_port"] for event in proxy.events()] == [stalled[True].getsockname()[1]]
