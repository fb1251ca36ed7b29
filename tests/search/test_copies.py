"""Attacks that depend on which of two ciphertexts, written alike, the intruder sends."""

import pytest

from strandwall.compiler.compilation import compile_file
from strandwall.narration.source import InputError
from tests.search.protocols import hardened, lines, read, text


def received(*messages):
    """Each message, with coins: B gets these after two runs of A have each encrypted the same names."""
    attack = "Attack x: a -> i: {|a|}k(a,b) \n (a,2) -> i: {|a|}k(a,b)"
    attack += "".join(f"\n i -> (b,{run}): {message}" for run, message in enumerate(messages, 1))
    (compiled,) = compile_file(read(text("A -> B: {|A|}k(A,B)", "", attack)))
    return [move.term for move in compiled.defences[0].definition.attack.moves]


def test_copies_are_numbered_in_the_order_in_which_they_were_sent():
    first, second, *sent = received(*(f"copy({number}, {{|a|}}k(a,b))" for number in (2, 2, 1)))
    assert first is not second
    assert sent == [second, second, first]


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        ("copy(3, {|a|}k(a,b))", "the intruder cannot build"),
        ("copy(0, {|a|}k(a,b))", "copy takes a number from 1"),
        ("copy(1, a)", "copy takes a number from 1 and a ciphertext"),
        ("copy({|a|}k(a,b))", "copy takes"),
    ],
)
def test_a_copy_that_cannot_be_had_is_refused(message, cause):
    with pytest.raises(InputError, match=f"p.anb:8: .*{cause}"):
        received(message)


def test_a_variant_that_swaps_copies_gets_a_rule_of_its_own():
    source = text("A -> B: {|A|}k(A,B), {|N|}k(A,B)", "N secret between A, B")
    outcome = hardened(source, typed=False)
    plain, swapped = (lines(finding.defence.narration)[-1] for finding in outcome.reports[0].stopped)
    assert plain == "i(a) -> b: {|a|}k(a, b), {|a|}k(a, b)"
    assert swapped == "i(a) -> b: copy(1, {|a|}k(a, b)), copy(2, {|a|}k(a, b))"
    assert (outcome.result, hardened(outcome.text, typed=False).result) == ("hardened", "safe")
