import itertools
import json
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from strandwall.cli import harden as command
from strandwall.cli import main
from strandwall.narration.catalogue import locate
from tests.rig import strandwall
from tests.search.protocols import text

NSPK = locate("nspk").read_text()


@pytest.fixture
def bare(tmp_path):
    path = tmp_path / "my nspk.AnB"
    path.write_text(NSPK[: NSPK.index("Attack lowe:")])
    return path


def run(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)


def test_a_file_is_hardened_in_place_and_its_attacks_are_as_for_check(bare):
    done = strandwall("harden", bare, "--json", "-o", bare)
    answer = json.loads(done.stdout)
    assert (done.returncode, answer["result"], answer["attack_found"]) == (0, "hardened", True)
    (found,), (checked,) = answer["attacks"], json.loads(run("check", bare, "--json").output)["attacks"]
    assert found == checked | {"goal": "B authenticates A on NA", "remains": False}
    assert (answer["sessions"], answer["typed"]) == (2, True)
    assert answer["protocols"][0]["share"] == {"A": ["wire"], "B": ["wire"]}
    assert [path.name for path in bare.parent.iterdir()] == [bare.name]


@pytest.mark.parametrize(
    ("options", "status", "result", "found"),
    [
        ([], 0, "hardened", True),
        (["--search-only"], 1, "vulnerable", True),
        (["--timeout", 0], 1, "timeout", None),
    ],
)
def test_the_exit_status_follows_the_result(bare, options, status, result, found):
    done = strandwall("harden", bare, "--json", *options)
    answer = json.loads(done.stdout)
    assert (done.returncode, answer["result"], answer["attack_found"]) == (status, result, found)


def test_safe_states_the_bound_and_the_sharing():
    done = run("harden", "http-digest", "--sessions", 3, "--untyped")
    assert done.exit_code == 0
    assert "safe: no attack within 3 runs of each role (untyped)" in done.output
    assert "Sharing assumed: S: wire\n" in done.output


def test_a_result_that_needs_closed_peers_says_so(bare):
    bare.write_text(text("A -> B: N", "B weakly authenticates A on N", "Share: A: wire, A, B; B: wire, A, B"))
    done = run("harden", bare)
    assert done.exit_code == 0
    assert "This needs monitor_peers=closed" in done.output


def test_vulnerable_prints_the_attack_and_what_to_share(bare):
    bare.write_text(bare.read_text().replace("A: wire;", ""))
    done = run("harden", bare)
    assert done.exit_code == 1
    assert "i(a) -> b:    {a, NA}pk(b)" in done.output
    assert "add to Share: A: wire." in done.output
    assert "vulnerable: " in done.output


def test_a_long_search_shows_progress_on_standard_error(bare, monkeypatch, capsys):
    monkeypatch.setattr(command, "time", SimpleNamespace(monotonic=itertools.count(0, 0.05).__next__))
    with pytest.raises(SystemExit, match="0"):
        main(["harden", str(bare), "--json"])
    output, errors = capsys.readouterr()
    assert json.loads(output)["result"] == "hardened"
    assert 2 < errors.count("NSPK: ") == errors.count("\n") < 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--sessions", 0], "--sessions"),
        (["--timeout", -1], "--timeout"),
        (["--timeout", "nan"], "--timeout"),
        (["-o", "."], "is a folder"),
        (["-o", "no/such/folder.anb"], "there is no such folder"),
    ],
)
def test_a_bad_option_is_refused_before_the_search(bare, options, message):
    done = run("harden", bare, *options)
    assert done.exit_code == 2
    assert message in done.output
    assert "Protocol" not in done.output


def test_no_time_limit_can_be_asked_for():
    assert run("harden", "nspk", "--timeout", "inf").exit_code == 0
