import json

import pytest
from click.testing import CliRunner

from strandwall import api
from strandwall.cli import COMMANDS, main
from strandwall.narration.catalogue import locate, shipped
from tests.search.protocols import text
from tests.simulation.test_simulate import LEAK

DEC = ["--equation", "dec(enc(X, Y), Y) = X"]


def run(*arguments):
    return CliRunner().invoke(main, [*map(str, arguments)], catch_exceptions=False)


def test_list_names_every_monitor_and_codec():
    assert all(name in run("list").output for name in [*shipped(), "msgpack", "iscsi"])
    assert [monitor["name"] for monitor in json.loads(run("list", "--json").output)["monitors"]] == [
        *shipped()
    ]


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_has_help(command):
    assert command in run("--help").output
    assert run(command, "--help").output.startswith(f"Usage: main {command}")


def test_check_shows_frames_logs_and_rules():
    result = run("check", "nspk")
    assert result.exit_code == 0
    assert "fst(adec(v6, v3)) = v4" in result.output
    assert "{a, NA}pk(i)   {a, NA}pk(b)" in result.output
    assert "drop A's message 2 when A's message 2 = B's message 2" in result.output


def test_check_prints_json():
    document = json.loads(run("check", "nspk", "--json").output)
    assert (document["protocol"], [*document["frames"]]) == ("NSPK", ["A", "B"])
    assert document["attacks"] == [
        {
            "name": "lowe",
            "verdict": "blocked",
            "role": "A",
            "step": 2,
            "equal": ["A's message 2 = B's message 2"],
            "differ": ["A's message 1 = B's message 1"],
        }
    ]


def test_an_undetectable_attack_exits_with_1(tmp_path):
    (tmp_path / "leak.anb").write_text(LEAK)
    result = run("check", tmp_path / "leak.anb")
    assert result.exit_code == 1
    assert "No further sharing would block it." in result.output


@pytest.mark.parametrize("command", ["check", "harden"])
def test_a_shared_term_that_the_proxy_cannot_compute_is_marked(command, tmp_path):
    (tmp_path / "p.anb").write_text(text("A -> B: {N}pk(B)", "A ->* B: N", "Share: A: N; B: N"))
    output = run(command, tmp_path / "p.anb").output
    assert "p.anb:6: A shares N, which the proxy cannot compute" in output
    assert "B shares N" not in output


def test_a_rule_that_opens_a_message_names_the_key(tmp_path):
    actions = "A -> B: exp(g,X); B -> A: exp(g,Y); A -> B: {|N|}exp(exp(g,X),Y)"
    attack = "Attack base: a -> i(b): exp(g,X); i(b) -> a: g; a -> i(b): {|N|}exp(g,X)"
    (tmp_path / "p.anb").write_text(text(actions, "A ->* B: N", attack))
    assert "A's message 3 can be opened with A's message 1." in run("check", tmp_path / "p.anb").output


def test_emit_never_overwrites_its_input(tmp_path):
    (tmp_path / "leak.anb").write_bytes(LEAK.encode("utf-16"))
    assert run("check", tmp_path / "leak.anb", "--emit", tmp_path / "leak.anb").exit_code == 2
    assert (tmp_path / "leak.anb").read_bytes() == LEAK.encode("utf-16")


def test_compare_gives_a_test_and_both_refinements():
    assert run("compare", "enc(a, k)", "enc(b, k)", *DEC).exit_code == 0
    result = run("compare", "enc(a, k); k; a", "enc(a, k); k; b", *DEC, "--json")
    document = json.loads(result.output)
    assert result.exit_code == 1
    assert [document[key] for key in ("equivalent", "left_refines_right", "right_refines_left")] == [
        False,
        True,
        False,
    ]
    assert "v3" in document["test"]


def test_one_option_may_hold_several_equations():
    assert api.derive("p(a, b)", "p(b, a)", equations="l(p(X, Y)) = X; r(p(X, Y)) = Y;") == "p(r(v1), l(v1))"


def test_an_equation_may_be_about_a_constant_of_the_log():
    assert api.compare("f(a); a", "a; a", equations="f(a) = a").equivalent


@pytest.mark.parametrize(
    "term",
    ["fst((m, n))", "snd(n, m)", "sdec({|m|}(k, n), (k, n))", "adec({m}k, inv(k))", "verify({m}inv(k), k)"],
)
def test_a_log_may_use_the_destructors_of_recipes(term):
    assert api.compare(f"h({term}); m", "h(m); m").equivalent


def test_a_destructor_that_fails_or_is_redefined_reveals_nothing():
    assert api.derive("sdec({|m|}k, n); k", "m") is None
    assert api.derive("fst((m, n))", "m", equations="fst(p(X, Y)) = X") is None


def test_derive_heeds_what_is_public():
    assert json.loads(run("derive", "enc(a, k)", "a", *DEC, "--json").output) == {"recipe": None}
    assert run("derive", "enc(a, k)", "a", *DEC, "--public", "k").output == "dec(v1, k)\n"
    assert run("derive", "enc(a, k); k", "a", *DEC, "--private", "dec").exit_code == 1


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["check", "missing.anb"], "missing.anb: is no file"),
        (["check", "."], "cannot be read"),
        (["check", "nspk", "--emit", "/missing/out.anb"], "cannot be written"),
        (["simulate", "nspk", "--attack", locate("nspk")], "nspk.anb"),
        (["compare", "h(a", "a"], "the left log: '(' is not closed"),
        (["compare", "a", "a", "--equation", "f(X) = g(X)"], "refused"),
        (["derive", "enc(m, k); k", "m", "--equation", "dec(enc(x, y), y) = x"], "in upper case: X"),
        (["derive", "a", "a; b"], "exactly one term"),
    ],
)
def test_bad_input_exits_with_2_and_one_line(arguments, complaint):
    result = run(*arguments)
    assert result.exit_code == 2
    assert complaint in result.output
    assert len(result.output.splitlines()) == 1


def test_the_api_does_what_the_commands_do():
    (lowe,) = api.load("nspk").compile().attacks
    assert (lowe.verdict, lowe.role, lowe.step) == ("blocked", "A", 2)
    assert api.derive(["{|m|}k", "k"], "m") == "sdec(v1, v2)"
    assert not api.compare("a", "a; b").equivalent
    with pytest.raises(api.InputError):
        api.load("missing")
