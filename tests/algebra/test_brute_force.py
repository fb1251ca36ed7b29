"""Deduction and refinement, against the enumeration of small recipes."""

import itertools
import random

import pytest

from strandwall.algebra.refinement import deduce, numbered, separating_test
from strandwall.algebra.terms import (
    ADEC,
    AENC,
    DESTRUCTORS,
    EXP,
    FST,
    INV,
    NO_COINS,
    PAIR,
    SDEC,
    SENC,
    SIGN,
    SND,
    VERIFY,
    XOR,
    Name,
    Var,
    replace,
    subterms,
)
from tests.algebra.logs import ASYMMETRIC, System

CASES = 40
ROUNDS = 3
WIDTH = 22
"""Each round applies every function to this many of the values so far, parts of the logs first."""

ATOMS = [Name(name) for name in "abkc"]
PAIRS = {PAIR: 2, FST: 1, SND: 1}
THEORIES = {
    "built in": ([], {**PAIRS, SENC: 2, SDEC: 2, AENC: 2, ADEC: 2, SIGN: 2, VERIFY: 2, INV: 1, "h": 1}),
    "equations": (
        ASYMMETRIC,
        {"pair": 2, "fst": 1, "snd": 1, "enc": 2, "dec": 2, "aenc": 2, "adec": 2, "pk": 1},
    ),
    "deep equations": (
        ["f(g(X,Y),g(Y,Z)) = X", "check(sig(X,Y),pk(Y)) = c", "h(h(X)) = X", "f((X,Y),X) = Y"],
        {**PAIRS, "f": 2, "g": 2, "check": 2, "sig": 2, "pk": 1, "h": 1},
    ),
    "xor": ([], {XOR: 2, "h": 1}),
    "xor and ciphers": ([], {**PAIRS, XOR: 2, SENC: 2, SDEC: 2, "h": 1}),
    "xor and equations": (["dec(enc(X,Y),Y) = X"], {XOR: 2, "enc": 2, "dec": 2}),
    "exponents": ([], {EXP: 2, "h": 1}),
    "everything": ([], {**PAIRS, EXP: 2, XOR: 2, SENC: 2, SDEC: 2}),
}


def apply(theory, symbol, args):
    if None in args:
        return None
    result = theory.apply(symbol, [*args, NO_COINS] if symbol in (SENC, AENC) else args)
    return None if result.head in DESTRUCTORS else result


def random_log(theory, symbols, chance):
    """Terms share their parts, or there would be little to deduce."""
    pool = list(ATOMS)
    for _ in range(chance.randint(3, 8)):
        symbol = chance.choice([symbol for symbol in symbols if symbol not in DESTRUCTORS])
        args = chance.choices(pool, k=symbols[symbol])
        if symbol == SIGN:
            args[1] = theory.apply(INV, args[1:])
        pool.append(apply(theory, symbol, args))
    return [*pool[-2:], *chance.choices(pool, k=chance.randint(0, 3))]


def neighbour(theory, log, chance):
    """The log with one part swapped for another, in one entry or in all."""
    parts = [part for part in subterms(*log) if part is not NO_COINS]
    swap = {chance.choice(parts): chance.choice([*parts, Name("new")])}
    where = chance.choice([range(len(log)), [chance.randrange(len(log))]])
    return [theory.substitute(replace(t, swap), {}) if n in where else t for n, t in enumerate(log)]


def outcomes(theory, symbols, log, other):
    """What each small recipe that succeeds on `log` gives there and on `other`."""
    parts = set(subterms(*log))
    found = dict.fromkeys([*zip(log, other, strict=True), (Name("c"), Name("c"))])
    for _ in range(ROUNDS):
        chosen = sorted(found, key=lambda pair: (pair[0] not in parts, pair[0].depth))[:WIDTH]
        for symbol, arity in symbols.items():
            for args in itertools.product(chosen, repeat=arity) if symbol != INV else ():
                lefts, rights = zip(*args, strict=True)
                if left := apply(theory, symbol, lefts):
                    found[left, apply(theory, symbol, rights)] = None
    return list(found)


def is_public(system, recipe):
    return all(isinstance(part, Var) or system.public.allows(part) for part in subterms(recipe))


def compare(name, seed):
    """Whether the algebra tells a random log from its neighbour, once that is checked."""
    equations, symbols = THEORIES[name]
    system, chance = System(equations, public="c"), random.Random(seed)
    theory = system.theory
    log = random_log(theory, symbols, chance)
    other = neighbour(theory, log, chance)
    found = outcomes(theory, symbols, log, other)
    reachable = {left for left, _ in found}
    for term in [*subterms(*log), *(left for left, _ in chance.sample(found, min(5, len(found))))]:
        if recipe := deduce(theory, system.public, log, term):
            assert is_public(system, recipe) and theory.evaluate(recipe, numbered(log)) is term
        else:
            assert term not in reachable, (log, term)
    if test := separating_test(theory, system.public, log, other):
        assert all(is_public(system, recipe) for recipe in test)
        assert test.holds(theory, numbered(log)) and not test.holds(theory, numbered(other))
    else:
        assert len(found) == len(reachable) and all(right for _, right in found), (log, other)
    return test is not None


@pytest.mark.parametrize("name", THEORIES)
def test_deduction_and_refinement_agree_with_enumeration(name):
    told_apart = [compare(name, seed) for seed in range(CASES)]
    assert any(told_apart) and not all(told_apart)
