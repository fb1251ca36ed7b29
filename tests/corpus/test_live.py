"""A sample of what `scripts/corpus live` runs for every file."""

import pytest

from strandwall.narration.reader import read_monitor
from strandwall.simulation.trial import simulate
from tests.compiler.samples import shared_key
from tests.corpus.files import loaded


def outcomes(file, **options):
    results = simulate(file, runs=8, **options)
    assert results.honest.word == "succeeded", results.honest.detail
    return {(attack.unprotected.word, attack.protected.word) for attack in results.attacks}


@pytest.mark.parametrize("name", ["nspk-ks.AnB", "h530.AnB", "Otway-Rees.AnB", "SSO.AnB", "tmn.xml"])
def test_the_attack_succeeds_unprotected_and_is_dropped_protected(name):
    assert outcomes(loaded(name)) == {("succeeded", "dropped")}


def test_an_attack_that_needs_closed_mode_passes_in_open_mode():
    assert outcomes(loaded("SSO.AnB"), closed=False) == {("succeeded", "succeeded")}


def test_equations_xor_and_shared_values_run_on_real_cryptography():
    message = "xor(N, k(A, B)), enc(M, N), h(D, M)"
    sent = message.replace("A, B", "a, b")
    text = shared_key(
        f"A -> B: {message}",
        f"""Equations: dec(enc(X, K), K) = X
        Share: B: M, D
        Attack replay: a -> i: {sent}  i -> b: {sent}  i -> (b,2): {sent}""",
        knowledge="D",
    )
    assert outcomes(read_monitor(text, "m.anb", "m")) == {("succeeded", "dropped")}
