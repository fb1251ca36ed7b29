import re
import time

import pytest

from strandwall.algebra.terms import Name, Var
from strandwall.compiler.compilation import compile_file, load
from strandwall.narration.catalogue import locate, shipped
from strandwall.search import hardening
from strandwall.search.deadline import OutOfTime
from strandwall.search.world import Bound
from tests.search.protocols import hardened, lines, read, text

NSPK = locate("nspk").read_text()
BARE = NSPK[: NSPK.index("Attack lowe:")]
# Anyone can make this message, so only a partner's log tells the intruder's from A's.
FORGEABLE = text("A -> B: {A, N}pk(B)", "B weakly authenticates A on N; A ->* B: N")


def statuses(report):
    return [report.status(goal) for goal in report.compiled.protocol.goals]


def test_lowes_attack_is_found_from_the_goals_alone():
    outcome = hardened(BARE)
    (report,) = outcome.reports
    (finding,) = report.stopped
    assert (outcome.result, outcome.attack_found, report.peers) == ("hardened", True, "open")
    assert lines(finding.defence.narration) == lines(read(NSPK).protocols[0].attacks[0])
    assert finding.defence.dropped_at == ("A", 2)


@pytest.mark.parametrize("source", [BARE, FORGEABLE], ids=["open", "closed"])
def test_the_file_written_keeps_the_text_and_is_safe(source):
    outcome = hardened(source)
    assert outcome.text.startswith(source.rstrip())
    again = hardened(outcome.text)
    assert (again.result, again.attack_found, again.text) == ("safe", False, outcome.text)
    assert again.reports[0].rules == outcome.reports[0].rules


def test_search_only_stops_at_the_first_attack():
    outcome = hardened(BARE + BARE.replace("NSPK", "Twin"), search_only=True)
    assert outcome.result == "vulnerable"
    assert [len(report.findings) for report in outcome.reports] == [1, 0]
    assert statuses(outcome.reports[1]) == ["unknown", "unknown"]


def test_each_protocol_of_a_file_gets_its_own_attacks():
    outcome = hardened(BARE + BARE.replace("NSPK", "Twin"))
    names = [[attack.name for attack in protocol.attacks] for protocol in read(outcome.text).protocols]
    assert names == [["impersonation"], ["impersonation-2"]]


def test_closed_peers_are_assumed_only_for_the_goals_that_need_them():
    (report,) = hardened(FORGEABLE).reports
    assert (report.result, statuses(report)) == ("hardened", ["holds-if-closed", "holds"])


def test_a_goal_that_cannot_be_saved_does_not_hold_up_the_others():
    source = text(
        "A -> B: {B, N}inv(pk(A))", "N secret between A, B; B authenticates A on N", "Share: B: wire"
    )
    outcome = hardened(source)
    (report,) = outcome.reports
    assert (outcome.result, statuses(report)) == ("vulnerable", ["broken", "holds"])
    assert [finding.defence.verdict for finding in report.findings] == ["blocked", "undetectable"]
    assert hardened(outcome.text).text == outcome.text


def test_a_monitor_that_lost_a_role_is_vulnerable():
    outcome = hardened(NSPK.replace("A: wire;", ""))
    assert (outcome.result, outcome.attack_found) == ("vulnerable", True)


def test_a_monitor_that_lost_an_attack_is_shown_the_variant_that_passes():
    whole = locate("manual-auth").read_text()
    weakened = re.sub(r"Attack cross-reflection:.*?\n\n", "", whole, flags=re.DOTALL)
    (report,) = hardened(weakened, search_only=True).reports
    (finding,) = report.remaining
    assert [strand.role.name for strand in finding.defence.definition.attack.strands] == ["A", "A"]
    assert hardened(weakened).result == "hardened"


def test_a_written_attack_that_no_rule_stops_remains_beyond_the_bound():
    attack = "Attack relay: a -> i(b): N \n i(a) -> b: N"
    outcome = hardened(text("A -> B: N", "k(A,B) secret between A, B", attack))
    assert (outcome.result, statuses(outcome.reports[0])) == ("vulnerable", ["holds"])


@pytest.mark.parametrize("source", [BARE, FORGEABLE], ids=["open", "closed"])
def test_time_that_runs_out_at_any_state_is_a_timeout(source):
    total = hardened(source).reports[0].states
    found = set()
    for last in {*range(1, total, 1 + total // 12), total}:

        def progress(report, last=last):
            if report.states == last:
                raise OutOfTime

        outcome = hardening.harden(read(source), Bound(), 200, progress=progress)
        assert outcome.result == "timeout"
        assert len(compile_file(read(outcome.text))[0].defences) == bool(outcome.attack_found)
        found.add(outcome.attack_found)
    assert found == {None, True}


def test_a_compiler_that_takes_too_long_is_interrupted(monkeypatch):
    monkeypatch.setattr(hardening, "defend", lambda *arguments: time.sleep(1000))
    assert hardening.harden(read(BARE), Bound(), 0.3).result == "timeout"


@pytest.mark.parametrize("name", shipped())
def test_each_shipped_monitor_is_safe_with_open_peers_and_needs_its_rules(name):
    file = load(locate(name))
    outcome = hardening.harden(file, Bound(sessions=3), 200)
    assert (outcome.result, {report.peers for report in outcome.reports}) == ("safe", {"open"})
    bare = re.sub(r"^(Attack|Normal) .*\n(  .*\n)+", "", file.text, flags=re.MULTILINE)
    assert hardened(bare, search_only=True).attack_found


def test_attacks_that_differ_only_in_whom_the_runs_take_for_partners_get_their_own_rules():
    source = text("A -> B: {|N|}K", "B weakly authenticates A on N", "Share: A: wire, A, B; B: wire, A, B")
    (report,) = hardened(source.replace("pw(A,B)", "K")).reports
    assert (report.result, report.peers) == ("hardened", "open")
    assert len(report.rules) == 2


def test_a_value_in_the_place_of_a_hash_is_not_taken_for_a_partners_name():
    source = text("A -> B: h(A, M), N", "B weakly authenticates A on N")
    (report,) = hardened(source, search_only=True).reports
    (strand,) = report.remaining[0].defence.definition.attack.strands
    assert strand.binding[Var("A")] is Name("a")
