"""Against OFMC's verdicts on its own examples."""

import csv

import pytest

from strandwall.compiler.compilation import compile_file, load
from strandwall.search.hardening import harden
from strandwall.search.world import Bound
from tests.rig import corpus
from tests.search.protocols import lines, read

FOLDER = corpus("anb")
VERDICTS = {
    row["file"]: row
    for row in csv.DictReader((FOLDER / "verdicts.tsv").read_text().splitlines(), delimiter="\t")
}
DISPUTED = "tls-noClientAuth.AnB"


def outcome_of(name, **options):
    return harden(load(FOLDER / name), Bound(typed=VERDICTS[name]["model"] == "typed"), 200, **options)


def with_verdict(verdict):
    return [name for name, row in VERDICTS.items() if row["verdict"] == verdict and name != DISPUTED]


@pytest.mark.parametrize("name", with_verdict("no_attack"))
def test_a_sound_protocol_is_safe(name):
    assert outcome_of(name).result == "safe"


@pytest.mark.parametrize("name", with_verdict("attack"))
def test_a_flawed_protocol_yields_attacks_that_compile_from_the_file_written(name):
    outcome = outcome_of(name)
    assert outcome.attack_found
    assert outcome.result in ("hardened", "vulnerable")
    (compiled,) = compile_file(read(outcome.text))
    found = {finding.defence.narration.name: finding.defence for finding in outcome.reports[0].findings}
    assert {d.narration.name: (d.rules, d.vouches) for d in compiled.defences} == {
        name: (d.rules, d.vouches) for name, d in found.items()
    }


def test_tls_without_client_authentication_does_not_bind_the_key_to_the_pseudonym():
    """OFMC reports no attack. docs/harden.md has the trace."""
    (report,) = outcome_of(DISPUTED, search_only=True).reports
    sent, relayed, _, forged = lines(report.remaining[0].defence.narration)
    assert sent.partition(": ")[2] == relayed.partition(": ")[2]
    assert forged.startswith("i(a) -> b: {PMS_i}pk(b)")
