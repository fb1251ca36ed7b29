"""Text to a syntax tree, whose terms are not yet resolved: every identifier in them is a `Name`."""

from __future__ import annotations

import difflib
import functools
import re
from importlib.resources import files
from typing import Any

from lark import Lark, Token, Transformer, UnexpectedCharacters, UnexpectedToken

from ..algebra.terms import AENC, SENC, App, Name, Term, tuple_of
from .source import InputError, Place

DEEPEST_TERM = 200
"""Each item of a tuple counts as one level."""

_PASTED = str.maketrans(
    {"\u2192": "->", "\u27f6": "->", "\u2794": "->", "\u2260": "!=", "\u2019": "'", "\u2032": "'"}
    | dict.fromkeys("\u2022\u2217\u25cf", "*")
    | dict.fromkeys("\u2010\u2011\u2212\u2013\u2014", "-")
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff\u00ad", "")
    | {"\u27e8": "(", "\u27e9": ")", "\u2983": "{|", "\u2984": "|}"}
)
_STEP_NUMBER = re.compile(r"^[ \t]*\d+\.(?=[^\n]*->)", re.MULTILINE)
_BRACKETS = re.compile(r"[#%][^\n]*|\{\||\|\}|[(){}\[\]]")
_CLOSERS = {"(": ")", "{": "}", "{|": "|}", "[": "]"}
_SECTIONS = {"TYPES", "KNOWLEDGE", "ACTIONS", "GOALS", "EQUATIONS", "SHARE", "WIRE", "ATTACK", "NORMAL"}
_HEADINGS = sorted({*_SECTIONS, "PROTOCOL"})
_WORDS = {
    "NAME": "a name",
    "CALL": "a name",
    "WORD": "a value",
    "ARROW": "'->'",
    "PROTOCOL": "'Protocol: NAME'",
    "_CLOSE": "'}'",
    "_BAR_CLOSE": "'|}'",
    "$END": "the end",
    "<END-OF-FILE>": "the end",
}


class _Terms(Transformer[Token, Any]):
    def name(self, children: list[Token]) -> Term:
        return Name(str(children[0]))

    def call(self, children: list[Any]) -> Term:
        return App(children[0].rstrip("( \t"), tuple(children[1]))

    def terms(self, children: list[Term]) -> list[Term]:
        return children

    def term(self, children: list[list[Term]]) -> Term:
        return tuple_of(children[0])

    def asymmetric(self, children: list[Term]) -> Term:
        return App(AENC, tuple(children))

    def symmetric(self, children: list[Term]) -> Term:
        return App(SENC, tuple(children))


@functools.cache
def _parser() -> Lark:
    grammar = files(__package__).joinpath("anb.lark").read_text()
    return Lark(grammar, parser="lalr", start=["file", "log", "term", "equation"], transformer=_Terms())


def parse(text: str, start: str, place: Place) -> Any:
    """Parse `text` as the grammar's rule `start`. Where `place` has a line, errors name that one."""
    text = _STEP_NUMBER.sub("", text.translate(_PASTED))
    try:
        return _parser().parse(text, start=start)
    except (UnexpectedCharacters, UnexpectedToken) as error:
        misspelt = _misspelt(text, error) if start == "file" else None
        line, cause = _unclosed(text, error) or misspelt or _unexpected(text, error)
    raise InputError(Place(place.file, place.line or (line if start == "file" else 0)), cause)


def _unclosed(text: str, error: UnexpectedCharacters | UnexpectedToken) -> tuple[int, str] | None:
    """A missing bracket shows only later, so blame the line on which it was opened."""
    opened: list[re.Match[str]] = []
    for bracket in _BRACKETS.finditer(text):
        if bracket[0] in _CLOSERS:
            opened.append(bracket)
        elif bracket[0][0] not in "#%":
            if not opened or _CLOSERS[opened[-1][0]] != bracket[0]:
                break
            opened.pop()
    if not opened or opened[-1].start() > (error.pos_in_stream or 0):
        return None
    last = opened[-1]
    return text.count("\n", 0, last.start()) + 1, f"'{last[0]}' is not closed. Add '{_CLOSERS[last[0]]}'."


def _misspelt(text: str, error: UnexpectedCharacters | UnexpectedToken) -> tuple[int, str] | None:
    """A heading that is nearly right may pass for a role's entry, so that only the next line fails."""
    written = [
        (number, line)
        for number, raw in enumerate(text.split("\n")[: max(error.line, 1)], 1)
        if (line := re.split("[#%]", raw)[0].strip())
    ]
    for number, line in written[-2:]:
        heading = re.match(r"([A-Za-z]{4,})\b([^:>]*)(:|$)", line)
        if not heading or not (near := difflib.get_close_matches(heading[1].upper(), _HEADINGS, 1, 0.8)):
            continue
        word, name, meant = heading[1], heading[2].split(), near[0].title()
        if re.search(rf"\b{word}[ \t*]*->|->[ \t*]*{word}\b", text):
            continue  # It is a role.
        if meant in ("Attack", "Normal"):
            if not name:
                return number, f"this section needs a name, as in '{meant} replay:'."
            if word != meant or len(name) > 1 or not heading[3]:
                return number, f"write this heading as '{meant} {'-'.join(name)}:'."
        elif not name and word != meant and heading[3]:
            return number, _no_section(word)
        elif not name and word == meant and not heading[3]:
            return number, f"write this heading as '{meant}:'."
    return None


def _no_section(word: str) -> str:
    return f"'{word}:' is no section. The sections are {', '.join(sorted(map(str.title, _SECTIONS)))}."


def _unexpected(text: str, error: UnexpectedCharacters | UnexpectedToken) -> tuple[int, str]:
    if isinstance(error, UnexpectedCharacters):
        found, expected = repr(error.char), error.allowed
    else:
        found = "the end" if error.token.type == "$END" else repr(str(error.token)[:40])
        expected = error.accepts or error.expected
    line = max(error.line, 1)
    heading = re.match(r"\s*([A-Z][a-z]{3,})\s*:", text.split("\n")[line - 1])
    if heading and heading[1].upper() not in _HEADINGS and found == "':'":
        return line, _no_section(heading[1])
    words = {"a section" if name in _SECTIONS else _WORDS.get(name) or _quoted(name) for name in expected}
    if "a section" in words:
        words -= {_WORDS["PROTOCOL"], "the end"}
    return line, f"expected {' or '.join(sorted(words)) or 'the end'}, but found {found}."


def _quoted(terminal: str) -> str:
    return f"'{_parser().get_terminal(terminal).pattern.value}'"
