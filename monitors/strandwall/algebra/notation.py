"""Terms and recipes as text, in AnB's notation. A ciphertext's randomness is not shown."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

from .terms import (
    ADEC,
    AENC,
    FST,
    PAIR,
    SDEC,
    SENC,
    SIGN,
    SND,
    VERIFY,
    App,
    Term,
    fold,
    subterms,
)

LARGEST_TREE = 400
"""A recipe with more symbols than this is written with names for its shared parts."""

WORDS = {FST: "fst", SND: "snd", ADEC: "adec", SDEC: "sdec", VERIFY: "verify"}


def show(term: Term, names: Mapping[Term, str] | None = None) -> str:
    """`names` gives other words for some subterms."""
    return fold(term, _write, dict(names or {}))


def show_recipes(template: str, *recipes: Term, names: Mapping[Term, str] | None = None) -> str:
    """Fill in `template`, in a length that is linear in the number of distinct subterms."""
    words = dict(names or {})
    sizes: dict[Term, int] = {}
    definitions: list[str] = []
    if sum(fold(recipe, lambda _, args: 1 + sum(args), sizes) for recipe in recipes) > LARGEST_TREE:
        uses = Counter(arg for term in subterms(*recipes) for arg in term.args)
        for term in subterms(*recipes):
            if term.args and uses[term] > 1:
                name = f"r{len(definitions) + 1}"
                definitions.append(f"{name} = {show(term, words)}")
                words[term] = name
    text = template.format(*(_grouped(recipe, show(recipe, words)) for recipe in recipes))
    return f"{text} where {'; '.join(definitions)}" if definitions else text


def _is_format(term: Term) -> bool:
    return term.head == PAIR and isinstance(term.args[0], App) and not term.args[0].args


def _grouped(term: Term, text: str) -> str:
    return f"({text})" if term.head == PAIR and not _is_format(term) else text


def _write(term: Term, args: list[str]) -> str:
    if not args:
        return term.head
    if _is_format(term):
        return f"{args[0]}({args[1]})"
    if term.head == PAIR:
        return f"{_grouped(term.args[0], args[0])}, {args[1]}"
    if term.head in (AENC, SIGN, SENC):
        key = f"({args[1]})" if term.args[1].head in (PAIR, AENC, SIGN, SENC) else args[1]
        return f"{{|{args[0]}|}}{key}" if term.head == SENC else f"{{{args[0]}}}{key}"
    if len(args) > 1:
        args = [_grouped(arg, text) for arg, text in zip(term.args, args, strict=True)]
    return f"{WORDS.get(term.head, term.head)}({', '.join(args)})"
