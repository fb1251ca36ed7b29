import random

import pytest

from strandwall.compiler.advice import advise
from strandwall.compiler.monitors import attack_presentation, is_detectable
from tests.compiler.samples import LOWE, NSPK, compiled, outcome, rules, shared_key
from tests.corpus.honesty import false_alarms

DH = "A -> B: exp(g, X)  B -> A: exp(g, Y)  A -> B: {|M|}exp(exp(g, X), Y)"
SHAMIR = "A -> B: xor(M, X)  B -> A: xor(M, X, Y)  A -> B: xor(M, Y)"
SECRET = "Goals: M secret between A, B\n"


def replay(message, rest=""):
    sent = message.replace("A", "a").replace("B", "b")
    return shared_key(
        f"A -> B: {message}", f"{rest}\nAttack x: a -> i: {sent}  i -> b: {sent}  i -> (b,2): {sent}"
    )


def advice(text):
    narration = compiled(text)
    return [
        f"{role}: {term}{'?' * (not known)}"
        for role, term, known in advise(narration.monitor, *narration.defences).share
    ]


CASES = {
    "Lowe": (NSPK + LOWE, "blocked", "A", 2),
    "Lowe, on shared values": (f"{NSPK}{LOWE}Share: A: NA, B; B: NA, B", "blocked", "A", 2),
    "Lowe, seen by B alone": (f"{NSPK}{LOWE}Share: B: wire", "undetectable"),
    "Lowe, through XOR": (
        NSPK.replace("{NA, NB}", "{NB, xor(NA, B)}")
        + """Attack x: a -> i: {a, NA}pk(i)  i -> b: {a, xor(NA, b, i)}pk(b)
        b -> i: {NB, xor(NA, i)}pk(a)  i -> a: {NB, xor(NA, i)}pk(a)  a -> i: {NB}pk(i)""",
        *("blocked", "A", 2),
    ),
    "a replayed ciphertext": (replay("A, {|N|}k(A, B)"), "blocked", "B", 1),
    "a replayed signature": (replay("A, {N}inv(pk(A))"), "blocked", "B", 1),
    "a replay with nothing fresh": (replay("A, h(k(A, B))"), "blocked-if-closed", "B", 1),
    "the same, with the sender unmonitored": (replay("A, h(k(A, B))", "Share: B: wire"), "undetectable"),
    "a field outside the MAC": (
        shared_key(
            "A -> B: M, N, h(k(A, B), N)",
            "Attack x: a -> i: M, N, h(k(a, b), N)  i -> b: X, N, h(k(a, b), N)",
        ),
        *("blocked", "B", 1),
    ),
    "a parallel session": (
        shared_key(
            "A -> B: NA  B -> A: NB, h(k(A, B), NA)  A -> B: h(k(A, B), NB)",
            """Attack x: i -> b: X  b -> i: NB, h(k(a, b), X)
            i -> (b,2): NB  (b,2) -> i: NB(2), h(k(a, b), NB)  i -> b: h(k(a, b), NB)""",
        ),
        *("blocked", "B", 1),
    ),
    "an answer for another run": (
        shared_key(
            "A -> B: {|NA|}k(A, B)  B -> A: {|NB|}k(A, B)",
            """Attack x: a -> i: {|NA|}k(a, b)  (a,2) -> i: {|NA(2)|}k(a, b)
            i -> b: {|NA|}k(a, b)  b -> i: {|NB|}k(a, b)  i -> (a,2): {|NB|}k(a, b)""",
        ),
        *("blocked", "A", 2),
    ),
    "a type flaw": (
        shared_key(
            "A -> B: {|NA, A|}k(A, B)  B -> A: {|NA, NB|}k(A, B)",
            "Attack x: a -> i: {|NA, a|}k(a, b)  i -> a: {|NA, a|}k(a, b)",
        ),
        *("blocked", "A", 2),
    ),
    "an echoed sum": (
        shared_key(SHAMIR, SECRET + "Attack x: a -> i: xor(M, X)  i -> a: xor(M, X)  a -> i: M"),
        *("blocked", "A", 2),
    ),
    "a man in the middle who uses one exponent twice": (
        shared_key(
            DH,
            SECRET
            + """Attack x: a -> i: exp(g, X)  i -> b: exp(g, Z)  b -> i: exp(g, Y)  i -> a: exp(g, Z)
            a -> i: {|M|}exp(exp(g, Z), X)  i -> b: {|M|}exp(exp(g, Y), Z)""",
        ),
        *("blocked-if-closed", "B", 1),
    ),
    "eavesdropping": (shared_key("A -> B: M", SECRET + "Attack x: a -> i: M  i -> b: M"), "undetectable"),
}


@pytest.mark.parametrize("name", CASES)
def test_the_verdict_and_no_false_alarm(name):
    text, *expected = CASES[name]
    assert outcome(text) == tuple(expected)
    narration, chance = compiled(text), random.Random(0)
    found = [rule for defence in narration.defences for rule in defence.rules + defence.vouches]
    for _ in range(50):
        assert not false_alarms(narration.protocol, narration.implementation.randomised, found, chance)


def test_lowes_attack_has_the_papers_test_as_a_backstop():
    assert rules(NSPK + LOWE) == [
        "A's message 2 = B's message 2, but A's message 1 is not B's message 1",
        "B's message 2 = A's message 2, but B's message 3 is not A's message 3",
    ]


def test_a_users_encryption_gives_the_same_rules():
    text = NSPK + LOWE + "Equations: pdec(penc(X, K), inv(K)) = X"
    for old, new in (("{", "penc(("), ("}", "), "), *((f", pk({x})\n", f", pk({x}))\n") for x in "ABabi")):
        text = text.replace(old, new)
    assert rules(text) == rules(NSPK + LOWE)


def test_a_replay_is_known_by_what_the_intruder_cannot_make():
    (rule,) = rules(replay("A, M, N, h(k(A, B), N)"))
    assert rule == "h(k(A, B), N) in B's message 1 = h(k(A, B), N) in another B's message 1"


def test_a_rule_on_what_the_intruder_can_change_is_marked():
    assert compiled(replay("N, h(N)")).defences[0].literal
    assert not compiled(replay("N, h(k(A, B), N)")).defences[0].literal


def test_a_constant_field_is_named_by_its_place():
    text = shared_key(
        "A -> B: N, g, h(k(A, B), N)", "Attack x: a -> i: N, g, h(k(a, b), N)  i -> b: N, X, h(k(a, b), N)"
    )
    assert rules(text.replace("B: A, B, k(A, B), h, pk, g", "B: A, B, k(A, B), h, pk")) == [
        "item 2 of B's message 1 is not g"
    ]


def test_thirty_nested_encryptions_compile():
    assert outcome(replay("{|" * 30 + "N" + "|}k(A, B)" * 30)) == ("blocked", "B", 1)


@pytest.mark.parametrize(("name", "expected"), [("Lowe", True), ("eavesdropping", False)])
def test_detectability_in_the_papers_sense(name, expected):
    narration = compiled(CASES[name][0])
    presentation = attack_presentation(narration.monitor, narration.defences[0].definition)
    assert is_detectable(narration.monitor, presentation) is expected


def test_advice_names_the_wire_that_is_missing():
    assert advice(CASES["Lowe, seen by B alone"][0]) == ["A: wire"]


def test_advice_marks_what_the_proxy_cannot_compute():
    assert sorted(advice(CASES["a man in the middle who uses one exponent twice"][0])) == ["A: X?", "B: Y?"]


def test_no_sharing_helps_against_eavesdropping():
    assert advice(CASES["eavesdropping"][0]) == []
    relayed = """Attack x: a -> i: xor(M, X)  i -> b: xor(M, X)
    b -> i: xor(M, X, Y)  i -> a: xor(M, X, Y)  a -> i: xor(M, Y)"""
    assert advice(shared_key(SHAMIR, SECRET + relayed)) == []
