"""Logs as they are typed on a command line: terms separated by `;`, with what is public and what holds."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ..algebra.knowledge import Public
from ..algebra.notation import WORDS
from ..algebra.terms import DESTRUCTORS, EXP, FST, INV, PAIR, SND, XOR, Name, Term, fold, subterms
from ..algebra.theory import Theory
from .model import Signature
from .resolution import functions_in, resolve, signature_of
from .source import InputError, Place
from .syntax import parse


class Logs(NamedTuple):
    theory: Theory
    public: Public
    logs: Sequence[Sequence[Term]]


def read_logs(
    texts: dict[str, str], equations: Iterable[str], public: Iterable[str], private: Iterable[str]
) -> Logs:
    """`texts` are by what an error should call them. An equation's constants are public, like functions."""
    rules = []
    for text in equations:
        place = Place(f"the equation '{text}'")
        for one in text.strip().rstrip(";").split(";"):
            left, right = _terms(parse(one, "equation", place))
            rules.append((left, right, place))
    parsed = {
        name: _terms(parse(text, "log", Place(name))) if text.strip() else [] for name, text in texts.items()
    }
    sides = [side for left, right, _ in rules for side in (left, right)]
    _refuse_lower_case_variables(rules, [term for log in parsed.values() for term in log])
    functions = functions_in(*sides, *(term for log in parsed.values() for term in log))
    signature = signature_of(rules, {}, functions)
    shown, hidden = _names(public, "--public"), _names(private, "--private")
    if both := shown & hidden:
        raise InputError("--private", f"{min(both)} is listed as public too.")
    if fixed := (hidden & {XOR, EXP}) | (shown & {INV}):
        raise InputError(min(fixed), "xor and exp are always public, and inv never is.")
    constants = {term.head for term in subterms(*sides) if not term.args and not term.head[0].isupper()}
    known = Public(frozenset(functions - hidden - {INV}), frozenset((shown | constants) - hidden))
    logs = [[resolve(signature, term, Place(name), Name) for term in log] for name, log in parsed.items()]
    return Logs(signature.theory, known, [[_taken_apart(signature, term) for term in log] for log in logs])


def _taken_apart(signature: Signature, term: Term) -> Term:
    """A destructor that succeeds means what it does in a recipe, unless an equation claims its name."""
    destructors = {word: head for head, word in WORDS.items() if word not in signature.arities}

    def step(old: Term, args: list[Term]) -> Term:
        if args and (head := destructors.get(old.head)):
            split = head not in (FST, SND) and args[0].head == PAIR
            result = signature.theory.apply(head, args[0].args if split else args)
            if result.head not in DESTRUCTORS:
                return result
        return signature.theory.apply(old.head, args) if args else old

    return fold(term, step)


def _refuse_lower_case_variables(rules: Sequence[tuple[Term, Term, Place]], terms: Sequence[Term]) -> None:
    """`dec(enc(x, y), y) = x` is about two constants. Taken so, it would silently never apply."""
    used = set(subterms(*terms))
    for left, right, place in rules:
        names = [term for term in subterms(left, right) if not term.args and term.head[0].isalpha()]
        unused = [name for name in names if name not in used and name in subterms(left)]
        if right in unused and not any(name.head[0].isupper() for name in names):
            advice = f"A variable is in upper case: {right.head.upper()}."
            raise InputError(place, f"{right} is a constant, which no log holds. {advice}")


def _terms(tree: object) -> list[Term]:
    return [child for child in getattr(tree, "children", ()) if isinstance(child, Term)]


def _names(lists: Iterable[str], option: str) -> set[str]:
    names = {name for text in lists for name in text.replace(",", " ").split()}
    for name in names:
        parsed = parse(name, "term", Place(option))
        if parsed.args:
            raise InputError(option, f"{name} is no plain name. Write names with commas between them.")
    return names
