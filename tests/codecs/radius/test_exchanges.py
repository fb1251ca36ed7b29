"""Which copy of a request is a second try and which a replay, with the clock and the server in hand."""

import itertools

import pytest

from strandwall.runtime.datagrams import Datagrams
from strandwall.runtime.judge import Ends
from strandwall_codecs.radius import Radius
from tests.codecs.radius import packets as p
from tests.runtime.desk import Desk, Link

LATER = Radius.patience + 0.1
BUILDERS = [p.accounting, p.pap, p.chap, p.mschap2]

_ports = itertools.count(1024)


class Flow(Link):
    """From a new port, unless one is given."""

    def __init__(self, desk, host="10.0.0.1", port=None, server="10.0.9.1"):
        super().__init__(desk, "udp", 0)
        self.port = port or next(_ports)
        self.channel = Datagrams(desk.engine, Ends("udp", (host, self.port), (server, 1812), 1), self)

    def forwards(self, request):
        return self.receive(True, request)

    def answer(self, request, code=None):
        answer = p.reply(code or request[0] + 1, request)
        assert self.receive(False, answer)
        return answer

    def recorded(self, request):
        """What the proxy itself answers."""
        before = len(self.passed[False])
        assert not self.forwards(request)
        return self.passed[False][before:]


@pytest.fixture
def desk():
    return Desk("radius", transport="udp")


@pytest.fixture
def heard(desk):
    """The server has answered before."""
    flow, request = Flow(desk), p.pap()
    assert flow.forwards(request)
    flow.answer(request)


@pytest.mark.parametrize("build", BUILDERS)
@pytest.mark.usefixtures("heard")
def test_a_request_in_flight_is_a_replay_from_another_port_or_with_padding(desk, build):
    flow, request = Flow(desk), build(more=[p.SEAL])
    assert flow.forwards(request)
    assert not flow.forwards(request + b"\0")
    assert not Flow(desk).forwards(request)
    assert not Flow(desk, server="10.0.9.2").forwards(request)
    assert len(desk.seen) == 3


@pytest.mark.parametrize("build", BUILDERS)
@pytest.mark.usefixtures("heard")
def test_a_request_that_a_live_server_missed_may_come_again_from_its_host_alone(desk, build):
    request = build()
    assert Flow(desk).forwards(request)
    desk.wait(LATER)
    assert not Flow(desk, "10.0.0.2").forwards(request)
    again = Flow(desk)
    assert again.forwards(request)
    again.answer(request)
    desk.wait(LATER)
    assert not Flow(desk).forwards(request)


@pytest.mark.parametrize("build", BUILDERS)
def test_the_silence_of_a_server_never_heard_excuses_only_the_same_port_or_another_server(desk, build):
    flow, request = Flow(desk), build()
    assert flow.forwards(request)
    for seconds in LATER, 10, 100:
        desk.wait(seconds)
        assert not Flow(desk).forwards(request)
        assert flow.forwards(request)
    desk.wait(LATER)
    assert Flow(desk, server="10.0.9.2").forwards(request)


@pytest.mark.parametrize("build", BUILDERS)
def test_an_identical_request_from_the_same_port_ten_seconds_later_passes(desk, build):
    flow, request = Flow(desk), build()
    assert flow.forwards(request)
    desk.wait(10)
    assert flow.forwards(request)
    answer = flow.answer(request)
    desk.wait(10)
    assert (Flow(desk, port=flow.port).recorded(request), desk.seen) == (answer, [])


def test_one_socket_may_turn_to_a_second_server_at_once_and_its_answer_counts(desk):
    flow, request = Flow(desk), p.pap()
    second = Flow(desk, port=flow.port, server="10.0.9.2")
    assert flow.forwards(request)
    assert second.forwards(request)
    answer = second.answer(request)
    desk.wait(LATER)
    assert (flow.recorded(request), desk.seen) == (answer, [])
    assert not Flow(desk).forwards(request)


def test_a_request_that_is_echoed_has_reached_the_server(desk):
    flow, request = Flow(desk), p.accounting()
    assert flow.forwards(request)
    assert flow.receive(False, request)
    desk.wait(LATER)
    assert not flow.forwards(request + b"\0")
    assert desk.seen == ["radius/request-replay"]


@pytest.mark.parametrize("build", BUILDERS)
@pytest.mark.parametrize("valid_first", [False, True])
def test_a_request_and_its_damaged_copy_share_one_answer(desk, build, valid_first):
    flow, request = Flow(desk), build(more=[p.SEAL])
    for data in (request, p.damaged(request))[:: 1 if valid_first else -1]:
        assert flow.forwards(data)
    answer = flow.answer(request)
    desk.wait(LATER)
    assert (flow.recorded(request), desk.seen) == (answer, [])
    assert not Flow(desk).forwards(request)


def test_second_attempts_are_few_and_end_with_the_answer(desk):
    flow, request = Flow(desk), p.pap(more=[p.SEAL])
    copies = [request[:-1] + bytes([last]) for last in range(7)]
    assert [flow.forwards(copy) for copy in copies[:6]] == [True] * 4 + [False] * 2
    flow, request = Flow(desk), p.pap(more=[p.SEAL])
    assert flow.forwards(request)
    flow.answer(request)
    assert not flow.forwards(p.damaged(request))


def test_a_copy_that_no_server_could_tell_from_the_original_is_no_second_attempt(desk):
    flow, request = Flow(desk), p.pap(more=[p.SEAL])
    assert flow.forwards(request)
    assert not flow.forwards(p.pap(authenticator=request[4:20]))


@pytest.mark.usefixtures("heard")
def test_a_dropped_copy_changes_nothing(desk):
    flow, request = Flow(desk), p.pap()
    assert flow.forwards(request)
    assert not flow.forwards(p.pap(more=[(p.PROXY_STATE, b"1")], authenticator=request[4:20]))
    assert not Flow(desk).forwards(request)
    answer = flow.answer(request)
    assert flow.recorded(request) == answer
    assert len(desk.seen) == 2


@pytest.mark.parametrize(
    "codes", [(p.ACCESS_REJECT, p.ACCESS_ACCEPT), (p.ACCESS_ACCEPT, p.ACCESS_REJECT)], ids=["last", "first"]
)
def test_one_acceptance_outweighs_a_rejection_and_the_latest_answer_is_kept(desk, codes):
    flow, request = Flow(desk), p.pap()
    assert flow.forwards(request)
    answers = [flow.answer(request, code) for code in codes]
    assert flow.recorded(request) == answers[-1]
    assert not Flow(desk).forwards(request)


@pytest.mark.usefixtures("heard")
def test_a_client_cannot_reject_its_own_request(desk):
    flow, request = Flow(desk), p.pap()
    assert flow.forwards(request)
    flow.forwards(p.reply(p.ACCESS_REJECT, request))
    assert not Flow(desk).forwards(request)
    assert flow.forwards(request)


@pytest.mark.parametrize("build", BUILDERS)
def test_an_answered_request_is_a_replay_from_the_end_of_retransmissions_for_a_day(desk, build):
    flow, request = Flow(desk), build()
    assert flow.forwards(request)
    answer = flow.answer(request)
    desk.wait(Radius.retransmission - 1)
    assert (flow.recorded(request), desk.seen) == (answer, [])
    for seconds in 2, 24 * 3600 - Radius.retransmission - 2:
        desk.wait(seconds)
        assert flow.recorded(request) == b""
    assert len(desk.seen) == 2
    desk.wait(2)
    assert flow.forwards(request)


def test_with_the_secret_an_old_answer_does_not_pass_for_a_new_request(tmp_path):
    desk = Desk("radius", transport="udp", secrets=p.secrets_file(tmp_path, "10.0.0.0/8"))
    flow, old, new = Flow(desk), p.pap(7), p.pap(7)
    assert flow.forwards(old)
    answer = flow.answer(old)
    assert flow.forwards(new)
    assert not flow.receive(False, answer)
    assert flow.answer(new) == flow.recorded(new)
    assert desk.seen == ["frame"]
