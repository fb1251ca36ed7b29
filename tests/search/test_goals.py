"""What each kind of goal means, and what the intruder can do."""

import pytest

from strandwall.narration.source import InputError
from tests.search.protocols import hardened, lines, text

SIGNED = "A -> B: {B, N}inv(pk(A))"
DIFFIE_HELLMAN = "A -> B: {}; B -> A: {}; A -> B: {{|N|}}exp(exp(g,X),Y)"
LOWE = "A -> B: {{A, N}}pk(B); B -> A: {{N, M{}}}pk(A); A -> B: {{M}}pk(B)"


def broken(actions, goal, where="", **bound):
    return hardened(text(actions, goal, where=where), search_only=True, **bound).attack_found


@pytest.mark.parametrize(
    ("goal", "flawed", "mended"),
    [
        ("N secret between A, B", SIGNED, "A -> B: {|N|}k(A,B)"),
        ("N secret between A, B", "A -> B: {|N|}K, K", "A -> B: {|N|}K, {|K|}k(A,B)"),
        ("N secret between A, B", "A -> B: {N}pk(B)", "A -> B: {{B, N}inv(pk(A))}pk(B)"),
        ("N secret between A, B", "A *-> B: N", "A *->* B: B, N"),
        ("A ->* B: N", "A -> B: {N}pk(B); B -> A: N", "A -> B: {N}pk(B)"),
        ("B weakly authenticates A on N", "A -> B: {N}inv(pk(A))", SIGNED),
        ("B authenticates A on N", SIGNED, "B -> A: M; A -> B: {B, M, N}inv(pk(A))"),
        ("M secret between A, B", LOWE.format(""), LOWE.format(", B")),
        (
            "N secret between A, B",
            DIFFIE_HELLMAN.format("exp(g,X)", "exp(g,Y)"),
            DIFFIE_HELLMAN.format("{B, exp(g,X)}inv(pk(A))", "{A, exp(g,X), exp(g,Y)}inv(pk(B))"),
        ),
        (
            "pw(A,B) guessable secret between A, B",
            "A -> B: N, h(pw(A,B), N)",
            "A -> B: {|N|}k(A,B), h(pw(A,B), N)",
        ),
        ("pw(A,B) guessable secret between A, B", "A -> B: {|A|}pw(A,B)", "A -> B: {|pw(A,B)|}k(A,B)"),
    ],
)
def test_a_flaw_is_found_and_its_mend_is_safe(goal, flawed, mended):
    assert broken(flawed, goal) is True
    assert broken(mended, goal) is False


def test_a_replay_takes_two_runs():
    assert broken(SIGNED, "B authenticates A on N", sessions=1) is False
    (report,) = hardened(text(SIGNED, "B authenticates A on N"), search_only=True).reports
    assert lines(report.remaining[0].defence.narration) == [
        "a -> i(b): {b, N}inv(pk(a))",
        "i(a) -> b: {b, N}inv(pk(a))",
        "i(a) -> (b,2): {b, N}inv(pk(a))",
    ]


def test_a_type_flaw_is_found_only_untyped():
    actions, goal = "A -> B: {|N, M|}k(A,B); B -> A: {|N, K|}k(A,B), M", "A weakly authenticates B on K"
    assert broken(actions, goal) is False
    assert broken(actions, goal, typed=False) is True


def test_one_value_of_the_intruder_is_not_both_a_nonce_and_a_key():
    """As in the attack on Neuman-Stubblebine, where B's own ticket comes back."""
    actions, goal = "A -> B: N; B -> A: {|N, T|}k(A,B); A -> B: {|K, T|}k(A,B)", "K secret between A, B"
    assert broken(actions, goal) is False
    assert broken(actions, goal, typed=False) is True


def test_where_rules_out_an_agent_that_talks_to_itself():
    actions, goal = "A -> B: {|A, N|}k(A,B); B -> A: {|B, N|}k(A,B)", "A weakly authenticates B on N"
    assert broken(actions, goal) is True
    assert broken(actions, goal, "where A != B") is False


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (text("A -> B: xor(N, k(A,B))", "N secret between A, B"), "p.anb:4: the search cannot handle xor"),
        (
            text("A -> B: N", "N secret between A, B", "Equations: dec(enc(U, V), V) = U"),
            r"cannot handle Equations, here dec\(enc\(U, V\), V\) = U",
        ),
        (text("A -> B: N", ""), "p.anb:1: there is no goal"),
        (text("A -> B: h(N)", "B authenticates A on N"), "p.anb:5: B never has N"),
        (text("A -> B: N", "M secret between A, B"), "p.anb:5: no role of this goal knows"),
    ],
)
def test_what_cannot_be_searched_is_refused_by_name(source, message):
    with pytest.raises(InputError, match=message):
        hardened(source)


def given(knowledge, actions, goal):
    source = (
        "Protocol: P Types: Agent A, B; Number N, M, R; Public_key P; Function h, k\n"
        f"Knowledge: {knowledge} Actions: {actions} Goals: {goal}"
    )
    return hardened(source, search_only=True).attack_found


def test_a_given_value_is_secret_but_a_given_public_key_is_not():
    goal = "B weakly authenticates A on N"
    assert given("A: A, B, R; B: A, B, R", "A -> B: {|A, B, N|}R", goal) is False
    assert given("A: A, B, P; B: A, B, P, inv(P)", "A -> B: {A, B, N}P", goal) is True
    assert given("A: A, B, P; B: A, B, P, inv(P)", "A -> B: {A, B, N}P", "A ->* B: N") is False


def test_as_a_partner_the_intruder_holds_what_is_given_for_that_run():
    knowledge = "A: A, B, P, k, inv(k(A)); B: A, B, P, inv(P), k"
    actions = "A -> B: {{N}inv(k(A))}P"
    assert given(knowledge, actions, "B weakly authenticates A on N") is True
    assert given(knowledge, actions, "A ->* B: N") is False
    assert given(knowledge, "A -> B: {{B, N}inv(k(A))}P", "N secret between A, B") is False
