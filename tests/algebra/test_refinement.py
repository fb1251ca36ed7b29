import csv

import pytest

from strandwall.algebra.notation import show_recipes
from strandwall.algebra.refinement import (
    deduce,
    equivalent,
    finite_basis,
    numbered,
    refines,
    separating_test,
    show_test,
)
from tests.algebra.logs import ASYMMETRIC, SYMMETRIC, System
from tests.rig import corpus


def recipe(system, log, term):
    found = deduce(system.theory, system.public, system.log(log), system.term(term))
    return found and str(found)


def test_other_tools_give_the_same_verdicts():
    rows = list(csv.DictReader(corpus("equivalence.tsv").read_text().splitlines(), delimiter="\t"))
    assert {row["equivalent"] for row in rows} == {"yes", "no"}
    for row in rows:
        system = System({"sym": SYMMETRIC, "asym": ASYMMETRIC, "xor": []}[row["theory"]], row["public"])
        assert system.ask(equivalent, row["left"], row["right"]) == (row["equivalent"] == "yes"), row


@pytest.mark.parametrize(
    ("equations", "cipher"), [([], "{{|a|}}{}"), (SYMMETRIC, "enc(a,{})"), ([], "{{a}}{}")]
)
def test_in_the_papers_example_the_log_with_the_used_key_refines_the_other(equations, cipher):
    used, unused = (f"{cipher.format('k')}; {cipher.format('k1')}; k; {key}; a" for key in ("k1", "k2"))
    assert System(equations).ask(refines, used, unused)
    assert not System(equations).ask(refines, unused, used)


@pytest.mark.parametrize(
    ("log", "term", "expected"),
    [
        ("{|s|}k; k", "s", "sdec(v1, v2)"),
        ("{|s|}k", "s", None),
        ("{s}pk(a); inv(pk(a))", "s", "adec(v1, v2)"),
        ("{s}pk(a); a", "s", None),
        ("{s}inv(pk(a)); a", "s", "verify(v1, pk(v2))"),
        ("{s}inv(pk(a)); a; t", "{t}inv(pk(a))", None),
        ("pk(a)", "inv(pk(a))", None),
        ("h(a)", "a", None),
        ("a, b", "h(b)", "h(snd(v1))"),
        ("{|s|}h(a, b); b; a", "s", "sdec(v1, h(v3, v2))"),
        ("exp(g, x); y", "exp(exp(g, y), x)", "exp(v1, v2)"),
        ("exp(g, x); exp(g, y); g", "exp(exp(g, y), x)", None),
        ("xor(a, b); xor(b, c)", "a", None),
        ("", "a", None),
    ],
)
def test_deduction(log, term, expected):
    assert recipe(System(), log, term) == expected


def test_sums_cancel():
    system = System()
    log = system.log("xor(a, b); xor(b, c); xor(a, c, k); {|s|}k")
    found = deduce(system.theory, system.public, log, system.term("s"))
    assert system.theory.evaluate(found, numbered(log)) is system.term("s")


def test_a_private_function_is_not_applied():
    assert recipe(System(), "a", "h(a)") == "h(v1)"
    assert recipe(System(private="h"), "a", "h(a)") is None


def test_a_built_in_destructor_can_fail_and_a_users_cannot():
    assert not System().ask(equivalent, "{|a|}k; k", "b; k")
    assert System(SYMMETRIC, private="enc").ask(equivalent, "enc(a, k); k", "b; k")


def test_an_argument_that_does_not_matter_is_taken_from_the_log():
    system = System(["open(box(X), Y) = X"])
    assert recipe(system, "box(s)", "s") == "open(v1, v1)"
    assert "_" not in show_test(system.ask(separating_test, "s; box(s)", "t; box(s)"))


def test_logs_of_two_lengths_are_not_compared():
    assert not System().ask(refines, "a; b", "a")
    assert not System().ask(refines, "a", "a; b")


def test_unrelated_secrets_have_no_test():
    assert System().ask(finite_basis, "a; h(b); {|c|}k") == []


def test_a_recipe_that_is_exponential_as_a_tree_stays_short():
    log = "k0"
    for level in range(1, 41):
        log = f"({{|{log}|}}k{level}, k{level})"
    system = System()
    found = deduce(system.theory, system.public, system.log(log), system.term("k0"))
    assert len(show_recipes("{}", found)) < 3000
