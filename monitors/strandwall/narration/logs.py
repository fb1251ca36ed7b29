"""Logs as they are typed on a command line: terms separated by `;`, with what is public and what holds."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ..algebra.knowledge import Public
from ..algebra.terms import EXP, INV, XOR, Name, Term, subterms
from ..algebra.theory import Theory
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
        left, right = _terms(parse(text.strip().rstrip(";"), "equation", place))
        rules.append((left, right, place))
    parsed = {
        name: _terms(parse(text, "log", Place(name))) if text.strip() else [] for name, text in texts.items()
    }
    sides = [side for left, right, _ in rules for side in (left, right)]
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
    return Logs(signature.theory, known, logs)


def _terms(tree: object) -> list[Term]:
    return [child for child in getattr(tree, "children", ()) if isinstance(child, Term)]


def _names(lists: Iterable[str], option: str) -> set[str]:
    names = {name for text in lists for name in text.replace(",", " ").split()}
    for name in names:
        parsed = parse(name, "term", Place(option))
        if parsed.args:
            raise InputError(option, f"{name} is no plain name. Write names with commas between them.")
    return names
