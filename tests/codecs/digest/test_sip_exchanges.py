"""sip-digest over UDP, with the clock and the server in hand."""

import pytest

from tests.codecs.digest.credentials import answer, header
from tests.codecs.digest.telephony import URI, message
from tests.runtime.desk import Desk

CONTACT = "Contact: <sip:alice@host.test>"


@pytest.fixture
def desk():
    return Desk("sip-digest", transport="udp")


def credentials(count=1):
    return "Authorization: " + header(answer("abc", "REGISTER", URI, count))


def register(line):
    return message("REGISTER", [CONTACT, line])


def reply(link, request, status):
    assert link.receive(False, b"SIP/2.0 %d Reason\r\n" % status + request.partition(b"\r\n")[2])


def test_retransmissions_pass_for_32_seconds(desk):
    phone, request = desk.link(), register(credentials())
    for seconds in 0, 0.5, 1, 2, 4, 4, 4, 4, 4, 4, 4:
        desk.wait(seconds)
        assert phone.receive(True, request)
    desk.wait(1)
    assert not phone.receive(True, request)
    assert desk.seen == ["sip-digest/replay"]


def test_each_retransmission_of_a_replay_goes_on_without_credentials(desk):
    line, intruder = credentials(), desk.link(1)
    request = register(line)
    assert desk.link().receive(True, request)
    for _ in range(3):
        intruder.receive(True, request)
        reply(intruder, request, 401)
        desk.wait(4)
    assert intruder.passed[True] == request.replace(line.encode() + b"\r\n", b"") * 3


def test_a_replay_under_the_transaction_of_an_unanswered_request_is_refused(desk):
    request = register(credentials())
    assert desk.link().receive(True, request)
    assert not desk.link().receive(True, request.replace(b"Max-Forwards: 70", b"Max-Forwards: 69"))


@pytest.mark.parametrize("statuses", [(401, 200), (200, 401)])
def test_one_acceptance_outweighs_a_challenge_to_a_retransmission(desk, statuses):
    phone, line = desk.link(), credentials()
    request = register(line)
    for status in statuses:
        assert phone.receive(True, request)
        reply(phone, request, status)
    assert not phone.receive(True, register(line))


def test_challenges_to_later_repeats_leave_the_first_use_on_record(desk):
    phone, line = desk.link(), credentials(count=None)
    for status in 200, 401, 401, 401:
        request = register(line)
        assert phone.receive(True, request)
        reply(phone, request, status)
    assert not desk.link(1).receive(True, register(line))
    assert desk.seen == ["sip-digest/moved-address"]


@pytest.mark.parametrize("count", [1, None], ids=["counted", "uncounted"])
def test_a_response_is_remembered_for_an_hour(desk, count):
    line = credentials(count)
    assert desk.link().receive(True, register(line))
    desk.wait(3599)
    assert not desk.link(1).receive(True, register(line))
    desk.wait(2)
    assert desk.link(1).receive(True, register(line))
