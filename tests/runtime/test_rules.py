import random

import pytest

from strandwall.runtime.settings import Limits, read_overrides
from tests.runtime.desk import Desk
from tests.transcripts import attack, honest, honest_runs

ATTACKS = [("nspk", "nspk/lowe", 3), ("manual-auth", "manual-auth/reflection", 1)]


def interleaved(runs, seed):
    order = [iter(run) for run in runs]
    turns = [number for number, run in enumerate(runs) for _ in run]
    random.Random(seed).shuffle(turns)
    return [next(order[number]) for number in turns]


@pytest.mark.parametrize("transport", ["tcp", "udp"])
@pytest.mark.parametrize(("monitor", "signature", "passing"), ATTACKS)
def test_an_attack_is_dropped_and_an_honest_run_is_not(monitor, signature, passing, transport):
    desk = Desk(monitor, transport=transport)
    run = [sent._replace(link=9) for sent in honest(monitor)]
    assert desk.play(run) == len(run)
    assert desk.play(attack(monitor)) == passing
    assert desk.seen == [signature]


@pytest.mark.parametrize(("monitor", "signature", "_"), ATTACKS)
def test_alert_reports_and_lets_the_attack_through(monitor, signature, _):
    desk, messages = Desk(monitor, default_action="alert"), attack(monitor)
    assert desk.play(messages) == len(messages)
    assert desk.seen[0] == signature
    assert {event["alert"]["action"] for event in desk.events} == {"allowed"}


def test_a_rule_can_be_switched_off_for_one_network():
    for network, passing in ("127.0.0.0/8", 6), ("192.0.2.0/24", 3):
        desk = Desk("nspk", overrides=read_overrides([f"nspk/lowe=off@{network}"]))
        assert desk.play(attack("nspk")) == passing


@pytest.mark.parametrize("transport", ["tcp", "udp"])
@pytest.mark.parametrize("monitor", ["nspk", "manual-auth"])
def test_a_thousand_interleaved_honest_runs_raise_no_event_and_leave_no_run_open(monitor, transport):
    desk, messages = Desk(monitor, transport=transport), interleaved(honest_runs(monitor, 1000)[0], 1)
    assert desk.play(messages) == len(messages)
    assert not desk.events
    assert not desk.engine.runs


def test_the_rule_fires_in_whichever_order_the_two_runs_come():
    a1, b1, b2, a2, *_ = attack("nspk")
    desk = Desk("nspk")
    assert desk.play([a1, a2, b1, b2]) == 3
    assert desk.seen == ["nspk/lowe"]


def test_an_alert_names_the_other_flow():
    desk = Desk("nspk")
    desk.play(attack("nspk"))
    (event,) = desk.events
    assert event["src_port"] == 40_000
    assert [flow["src_port"] for flow in event["strandwall"]["flows"]] == [40_001]


def test_a_dropped_message_changes_nothing():
    desk, messages = Desk("nspk", transport="udp"), attack("nspk")
    desk.play(messages[:3])
    size = desk.engine.store.size()
    assert [desk.play(messages[3:4]) for _ in range(2)] == [0, 0]
    assert desk.engine.store.size() == size
    assert desk.seen == ["nspk/lowe"] * 2


def test_state_expires():
    desk = Desk("nspk")
    desk.play(attack("nspk")[:3])
    assert desk.engine.runs
    assert desk.engine.store.size()
    desk.wait(3602)
    assert not desk.engine.runs
    assert not desk.engine.store.size()


def test_a_run_cannot_outwait_the_memory_of_its_partner():
    desk, messages = Desk("nspk"), attack("nspk")
    desk.play(messages[:3])
    desk.wait(3602)
    assert desk.play(messages[3:]) == 0


@pytest.mark.parametrize("change", [{"step": 3}, {"step": 9}, {"from_client": False}])
def test_a_message_out_of_place_is_an_anomaly(change):
    desk = Desk("nspk")
    assert desk.play([honest("nspk")[0]._replace(**change)]) == 0
    assert desk.seen == ["order"]


def test_a_run_identifier_of_the_intruders_choice_hides_nothing():
    desk = Desk("nspk")
    assert desk.play([sent._replace(run=b"same") for sent in attack("nspk")]) == 3


def test_too_many_open_runs_are_refused_and_those_under_way_finish():
    desk, runs = Desk("nspk", limits=Limits(runs=2)), honest_runs("nspk", 3)[0]
    assert desk.play([run[0] for run in runs]) == 2
    assert desk.seen == ["limit"]
    assert desk.play(runs[0][1:]) == 2


def test_a_retransmitted_datagram_is_no_new_message():
    desk, run = Desk("nspk", transport="udp"), honest("nspk")
    assert desk.play([sent for sent in run for _ in range(2)]) == 6
    assert not desk.events
