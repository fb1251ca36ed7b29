import pytest

from strandwall.algebra.terms import EXP, App, Name, Var
from strandwall.algebra.theory import Theory, raised
from strandwall.algebra.unification import Undecided, unify
from strandwall.narration.source import InputError
from tests.algebra.logs import System


@pytest.mark.parametrize(
    ("equations", "reason"),
    [
        ("f(X, Y) = f(Y, X)", "only subterm-convergent"),
        ("f(f(X, Y), Z) = f(X, f(Y, Z))", "only subterm-convergent"),
        ("h(f(X, Y)) = f(h(X), h(Y))", "only subterm-convergent"),
        ("unblind(sign(blind(M, R), K), R) = sign(M, K)", "only subterm-convergent"),
        ("X = Y", "only subterm-convergent"),
        ("f(X) = Y", "any value of Y"),
        ("f(X) = c; f(X) = d", "not convergent"),
        ("f(X, Y) = X; f(X, Y) = Y", "not convergent"),
        ("f(g(X)) = X; g(h(X)) = X", "not convergent"),
        ("f(X) = f(c)", "can be rewritten again"),
        ("f(xor(X, Y)) = X", "xor is built in"),
        ("log(exp(X, Y)) = Y", "exp is built in"),
        ("open({|M|}K) = M", "have their own rules"),
        ("inv(f(X)) = X", "built-in operator"),
    ],
)
def test_what_cannot_be_decided_is_refused_with_the_reason(equations, reason):
    with pytest.raises(InputError, match=reason):
        System(equations.split(";"))


@pytest.mark.parametrize(
    ("equation", "term", "normal"),
    [
        ("X = dec(enc(X, K), K)", "dec(enc(a, k), k)", "a"),
        ("f(X) = f(f(X))", "f(f(f(a)))", "f(a)"),
        ("check(sig(M, K), M, pk(K)) = ok", "check(sig(a, k), a, pk(k))", "ok"),
        ("pdec(penc(X, K), inv(K)) = X", "pdec(penc(a, k), inv(k))", "a"),
    ],
)
def test_an_equation_rewrites_in_the_direction_that_shrinks(equation, term, normal):
    system = System([equation])
    assert str(system.term(term)) == normal


@pytest.mark.parametrize(
    "law",
    ["xor(X, X) = 0", "xor(X, Y) = xor(Y, X)", "exp(exp(g, X), Y) = exp(exp(g, Y), X)", "inv(inv(K)) = K"],
)
def test_a_built_in_law_may_be_restated(law):
    assert System([law]).theory.equations == ()


def test_exponents_unify_in_either_order():
    g, a, b, x, y = *map(Name, "gab"), Var("X"), Var("Y")
    found = unify(Theory(), [(raised(g, [x, y]), raised(g, [a, b]))], {})
    assert {(one[x], one[y]) for one in found} == {(a, b), (b, a)}


def test_an_exponent_may_hide_in_an_unknown_base():
    g, a, b, x = *map(Name, "gab"), Var("X")
    assert list(unify(Theory(), [(App(EXP, (x, a)), raised(g, [a, b]))], {})) == [{x: App(EXP, (g, b))}]


def test_too_many_pairings_are_left_undecided():
    left, right = (raised(Name("g"), [kind(f"x{n}") for n in range(12)]) for kind in (Var, Name))
    with pytest.raises(Undecided):
        list(unify(Theory(), [(left, right)], {}))
