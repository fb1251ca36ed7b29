"""What is found works with real cryptography, and the monitor that is written drops it in a real proxy."""

import json

import pytest

from tests.rig import corpus, strandwall


@pytest.mark.parametrize(("name", "attacks"), [("nspk.AnB", 1), ("KeyEx3b.AnB", 4)])
def test_each_attack_succeeds_unprotected_and_is_dropped_by_the_monitor_written(name, attacks, tmp_path):
    monitor = tmp_path / "hardened.anb"
    assert strandwall("harden", corpus("anb") / name, "-o", monitor).returncode == 0
    trial = json.loads(strandwall("simulate", monitor, "--json").stdout)
    assert trial["honest"] == "completed"
    outcomes = [(attack["unprotected"], attack["protected"]) for attack in trial["attacks"]]
    assert outcomes == [("succeeded", "dropped")] * attacks
