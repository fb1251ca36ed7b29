"""Where each part of a diagram stands, in pixels. Labels have a fixed-width font, so their size is known."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .diagrams import Arrow, Diagram, Lifeline, Mark

CHARACTER, LINE = 7.9, 18
WIDTH, NARROWEST = 920, 250
TOP = 62
LONGEST_NAME = 47
MOST_LINES = 12


class Row(NamedTuple):
    arrow: Arrow
    start: float
    end: float
    middle: float
    y: float
    lines: Sequence[tuple[float, Sequence[tuple[str, str]]]]
    """The height of each line of the label, and its pieces: a text, and the class that marks it."""
    badges: Sequence[Mark]


class Head(NamedTuple):
    lifeline: Lifeline
    x: float
    width: float
    name: str


class Drawing(NamedTuple):
    diagram: Diagram
    width: float
    height: float
    heads: Sequence[Head]
    rows: Sequence[Row]


def draw(diagram: Diagram) -> Drawing:
    names = [_shortened(lifeline.name) for lifeline in diagram.lifelines]
    box = (
        round(max(len(text) for text in (*names, *(each.note for each in diagram.lifelines))) * CHARACTER)
        + 28
    )
    gaps = max(len(names) - 1, 1)
    gap = max(min((WIDTH - box) // gaps, 560), NARROWEST, box + 20)
    xs = [box // 2 + 2 + gap * column for column in range(len(names))]
    rows, y = [], TOP
    for arrow in diagram.arrows:
        start, end = xs[arrow.sender], xs[arrow.receiver]
        # A label stands by its sender, clear of any lifeline that the arrow crosses.
        middle = start + (gap if end >= start else -gap) // 2
        lines = []
        for pieces in _label(arrow, int((gap - 24) / CHARACTER)):
            y += LINE
            lines.append((y, pieces))
        badges = list({mark.badge: mark for mark in arrow.marks}.values())
        rows.append(Row(arrow, start, end, middle, y + 10, lines, badges))
        y += 38 + 14 * arrow.dropped
    heads = [Head(each, x, box, name) for each, x, name in zip(diagram.lifelines, xs, names, strict=True)]
    return Drawing(diagram, gap * gaps + box + 4, y, heads, rows)


def _shortened(name: str) -> str:
    return name if len(name) <= LONGEST_NAME else f"{name[: LONGEST_NAME - 13]}…{name[-12:]}"


def _label(arrow: Arrow, width: int) -> list[list[tuple[str, str]]]:
    text = arrow.text
    classes = [""] * len(text)
    # A narrow field shows over a wide one that holds it.
    for mark in sorted(arrow.marks, key=lambda mark: -len(mark.text)):
        if mark.text and (found := re.search(rf"(?<!\w){re.escape(mark.text)}(?![\w(])", text)):
            classes[found.start() : found.end()] = ["equal" if mark.equal else "differ"] * len(mark.text)
    lines = []
    for start, end in _breaks(text, width):
        runs = itertools.groupby(range(start, end), key=classes.__getitem__)
        lines.append([("".join(text[at] for at in run), kind) for kind, run in runs])
    return lines if len(lines) <= MOST_LINES else [*lines[: MOST_LINES - 1], [("…", "")]]


def _breaks(text: str, width: int) -> Iterator[tuple[int, int]]:
    """Lines end at a space if there is one, or else after a bracket, or else where they must."""
    ends = re.compile(rf"(.{{1,{width}}})(?: |$)|(.{{,{width - 1}}}[(){{}}])|(.{{{width}}})")
    for line in ends.finditer(text):
        yield line.span(line.lastindex or 0)
