"""The search with rules in place. Those here are weak on purpose, which the compiler's never are."""

import pytest

from strandwall.algebra.terms import FST, SND, App
from strandwall.compiler.compilation import compile_file
from strandwall.compiler.monitors import message
from strandwall.compiler.rules import Comparison, Field, Part, Rule, Vouch
from strandwall.search.attacks import Search
from strandwall.search.world import Bound
from tests.search.protocols import lines, read, text

# The MAC does not cover T, so the intruder may change it or keep it.
TAGGED = text("A -> B: T, {|N|}k(A,B)", "B authenticates A on N")
WHOLE = message(1)
TAG, SEALED = App(FST, (WHOLE,)), App(SND, (WHOLE,))


def same(recipe):
    return (Comparison(Field(0, recipe), Field(1, recipe)),)


def replay_rule(equal, differ=()):
    return Rule((Part("B", 1), Part("B", 1)), equal, differ, ((0, 1),))


def tags_that_get_past(*rules):
    (compiled,) = compile_file(read(TAGGED))
    attack = Search(compiled.monitor, Bound()).attack(rules, lambda: None)
    if attack is None:
        return None
    assert len(lines(attack.narration)) == 3
    return [line.term.args[0] for line in attack.narration.lines if not line.sends]


def test_the_intruder_makes_values_differ_where_a_rule_needs_them_equal():
    first, second = tags_that_get_past(replay_rule(same(WHOLE)))
    assert first is not second


def test_the_intruder_makes_values_equal_where_a_rule_needs_them_to_differ():
    first, second = tags_that_get_past(replay_rule(same(SEALED), same(TAG)))
    assert first is second


@pytest.mark.parametrize(
    "rules",
    [
        [replay_rule(same(SEALED))],
        [replay_rule(same(WHOLE)), replay_rule(same(SEALED), same(TAG))],
        [Vouch((Part("B", 1), Part("A", 1)), same(SEALED))],
    ],
    ids=["on the ciphertext", "both weak ones", "a partner vouches once"],
)
def test_nothing_gets_past_rules_that_leave_no_way_out(rules):
    assert tags_that_get_past(*rules) is None


def test_the_intruder_borrows_a_voucher_from_another_run():
    (compiled,) = compile_file(read(TAGGED))
    vouch = Vouch((Part("B", 1), Part("A", 1)), same(TAG))
    attack = Search(compiled.monitor, Bound()).attack([vouch], lambda: None)
    sent = {line.term.args[0] for line in attack.narration.lines if line.sends}
    assert len(sent) == 2
    assert sent == {line.term.args[0] for line in attack.narration.lines if not line.sends}
