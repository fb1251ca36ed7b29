import random
import re

import pytest

from strandwall.compiler.compilation import compile_file
from strandwall.narration.model import Authentication, Secrecy
from strandwall.narration.reader import read_monitor
from strandwall.narration.source import InputError
from tests.compiler.samples import LOWE, NSPK


def read(text):
    (protocol,) = read_monitor(text, "m.anb", "m").protocols
    return protocol


def first_message(line):
    return str(read(NSPK.replace("A -> B: {A, NA}pk(B)", line)).actions[0].term)


def test_a_plain_narration_is_a_monitor_in_which_every_role_shares_the_wire():
    protocol = read(NSPK)
    assert (protocol.attacks, protocol.wire.codec) == ((), "msgpack")
    assert {role: str(*terms) for role, terms in protocol.share.items()} == {"A": "wire", "B": "wire"}


def test_sections_come_in_any_order():
    sections = [
        LOWE,
        "Share: B: wire\n",
        "Wire: window: 5m; client: B; severity: 2\n",
        "Goals: NB secret between A, B\n",
    ]
    for turn in range(len(sections)):
        protocol = read(NSPK + "".join(sections[turn:] + sections[:turn]))
        assert (len(protocol.attacks[0].lines), list(protocol.share), len(protocol.goals)) == (6, ["B"], 1)
        assert (protocol.wire.window, protocol.wire.client, protocol.wire.severity) == (300, "B", 2)


def test_an_abstraction_is_ignored():
    assert read(f"{NSPK}Abstraction:\n NA -> na(A, B); ? !\n{LOWE}").attacks[0].name == "lowe"


@pytest.mark.parametrize(
    ("line", "term"),
    [
        ("A -> B: A, (NA, B)", "A, NA, B"),
        ("A -> B: (A, NA), B", "(A, NA), B"),
        ("1. A \u2192 B: {NA}_(pk(B))", "{NA}pk(B)"),
        ("A -> B: A, # why\n NA", "A, NA"),
        ("A -> B: xor(NA, A, A)", "NA"),
        ("A *-> B: NA", "{NA}inv(authChCr(A))"),
        ("A ->* B: NA", "{NA}confChCr(B)"),
        ("[A] *->* B: NA", "pseudonym(A), {{NA}inv(pseudonym(A))}confChCr(B)"),
    ],
)
def test_a_message(line, term):
    assert first_message(line) == term


@pytest.mark.parametrize(
    ("goal", "kinds"),
    [
        ("NA secret between A, B", [Secrecy]),
        ("NA guessable secret between A, B", [Secrecy]),
        ("B weakly authenticates A on NA, NB", [Authentication]),
        ("A *-> B: NA", [Authentication]),
        ("[A] *->* B: NA", [Authentication, Secrecy]),
    ],
)
def test_a_goal(goal, kinds):
    assert [type(each) for each in read(f"{NSPK}Goals: {goal}").goals] == kinds


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("{NA, NB}pk(A)", "{NA, NB}pk(A", 6, "'(' is not closed"),
        ("B -> A: {NA", "B => A: {NA", 6, "expected '->'"),
        ("B -> A: {NA", "B -> B: {NA", 6, "sends to itself"),
        ("B -> A: {NA", "B -> C: {NA", 6, "C has no entry under Knowledge"),
        ("Number", "Nonce", 2, "Nonce is no type"),
        ("Function pk", "Function pk, NA", 2, "already declared as Number"),
        ("{NB}pk(B)", "NA(NB)", 7, "used as a function"),
        ("{NB}pk(B)", "exp(NB)", 7, "exp takes 2 arguments"),
        ("{NB}pk(B)", "pk(" * 300 + "B" + ")" * 300, 7, "nested more than 200 deep"),
        ("Attack lowe:", "Attack:", 8, "needs a name"),
        ("Attack lowe:", "Share: A: wire\nAttack:", 9, "needs a name"),
        ("Attack lowe:", "attack lowe:", 8, "as 'Attack lowe:'"),
        ("Attack lowe:", "Attack lowe", 8, "as 'Attack lowe:'"),
        ("Attack lowe:", "Attack Lowe 1995:", 8, "as 'Attack Lowe-1995:'"),
        ("Actions:", "Action:", 4, "'Action:' is no section"),
        ("Actions:", "actions:", 4, "'actions:' is no section"),
        ("Actions:", "Actions", 4, "as 'Actions:'"),
        (", inv(pk(A))", "", 7, "NB is in {NA, NB}pk(A), which it cannot open without inv(pk(A))"),
        ("Attack lowe:", "Shares:\nAttack lowe:", 8, "'Shares:' is no section"),
        ("Attack lowe:", "Share: C: wire\nAttack lowe:", 8, "C is no role"),
        ("Attack lowe:", "Share: A: inv(pk(B))\nAttack lowe:", 8, "A cannot share inv(pk(B))"),
        ("Attack lowe:", "Wire: window: soon\nAttack lowe:", 8, "no length of time"),
        ("Attack lowe:", "Wire: colour: red\nAttack lowe:", 8, "no setting colour"),
        ("Attack lowe:", "Wire: codec: morse\nAttack lowe:", 8, "no codec morse is installed"),
        ("Attack lowe:", "Equations: f(X, Y) = f(Y, X)\nAttack lowe:", 8, "this equation is refused"),
        ("Attack lowe:", "Attack empty:\nAttack lowe:", 8, "empty has no message"),
        ("Attack lowe:", "Normal other: a -> b: NA\nAttack lowe:", 8, "there is no 'Attack other:'"),
        ("Attack lowe:", LOWE + "Attack lowe:", 15, "already has an attack lowe"),
        ("i(a) -> b:    {a", "c(a) -> b:    {a", 10, "only the intruder poses"),
        ("Protocol: NSPK", "", 2, "expected 'Protocol: NAME'"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_an_error_gives_file_line_and_cause(old, new, line, cause):
    with pytest.raises(InputError, match=rf"^m\.anb:{line}: .*{re.escape(cause)}"):
        compile_file(read_monitor((NSPK + LOWE).replace(old, new), "m.anb", "m"))


def test_a_role_is_not_taken_for_a_misspelt_heading():
    with pytest.raises(InputError, match="found '='"):
        read("Protocol: P Knowledge:\nAttacker: B = 1 Actions: Attacker -> B: B")


def test_a_damaged_file_compiles_or_is_refused_and_never_crashes():
    words, chance = re.findall(r"\w+|->|\s+|.", NSPK + LOWE), random.Random(0)
    refused = 0
    for _ in range(300):
        damaged = list(words)
        damaged[chance.randrange(len(words))] = chance.choice([*words, "xor", "exp", "0", "wire"])
        try:
            compile_file(read_monitor("".join(damaged), "m.anb", "m"))
        except InputError as error:
            assert re.match(r"m\.anb:\d+: ", str(error))
            refused += 1
    assert 0 < refused < 300
