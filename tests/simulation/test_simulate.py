import json

import pytest

from strandwall.compiler.compilation import load
from strandwall.narration.catalogue import locate, shipped
from strandwall.simulation.trial import simulate
from tests.rig import strandwall

LEAK = """
Protocol: Leak
Types: Agent A, B; Number N
Knowledge: A: A, B; B: A, B
Actions: A -> B: N
Attack listen:
  a -> i(b): N
"""


@pytest.mark.parametrize("name", shipped())
def test_a_thousand_interleaved_honest_runs_complete_and_each_attack_is_dropped(name):
    file = load(locate(name))
    results = simulate(file, runs=-(-1000 // len(file.protocols)))
    assert results.honest.word == "succeeded", results.honest.detail
    assert results.attacks
    for attack in results.attacks:
        assert (attack.unprotected.word, attack.protected.word) == ("succeeded", "dropped"), attack


def test_the_command_prints_json_alone():
    result = strandwall("simulate", "nspk", "--json")
    document = json.loads(result.stdout)
    assert (result.returncode, result.stderr, document["honest"]) == (0, "", "completed")
    assert (
        document["attacks"][0].items()
        >= {"name": "lowe", "unprotected": "succeeded", "protected": "dropped"}.items()
    )


def test_an_attack_that_gets_through_is_reported(tmp_path):
    (tmp_path / "a leak: 100%@1.AnB").write_text(LEAK)
    result = strandwall("simulate", "a leak: 100%@1.AnB", cwd=tmp_path)
    assert result.returncode == 1
    assert "Honest run: completed" in result.stdout
    assert "  protected:   succeeded" in result.stdout


def test_shared_terms_get_the_keys_that_they_need(tmp_path):
    text = locate("nspk").read_text().replace("A: wire", "A: wire, NB").replace("B: wire", "B: wire, NA")
    (tmp_path / "deep.anb").write_text(text)
    results = simulate(load(tmp_path / "deep.anb"), runs=10)
    assert results.honest.word == "succeeded", results.honest.detail
    assert [attack.protected.word for attack in results.attacks] == ["dropped"]
