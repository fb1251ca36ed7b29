"""OFMC's output, as printed."""

from __future__ import annotations

import re
from typing import NamedTuple

from ..algebra.terms import Term
from .model import Participant
from .source import InputError, Place
from .syntax import parse

LONGEST_TRACE = 400
"""In messages."""

_PARTY = r"\(\s*[\w']+\s*[,.]\s*\d{1,9}\s*\)|[iI]\s*\(\s*[\w']+\s*\)|[\w']+"
_MESSAGE = re.compile(rf"(?:\d+\.\s*)?({_PARTY})\s*(?:->|\u2192)\s*({_PARTY})\s*:(.*)")
_STATE = re.compile(r"%\s*state_r([\w']+)\(([\w']+),(\d+),(.*),(\d{1,9})\)")
_HEADING = re.compile(
    r"(INPUT|PROTOCOL|SUMMARY|GOAL|BACKEND|STATISTICS|DETAILS|COMMENTS|ATTACK TRACE)\b:?(.*)"
)
_REMARK = re.compile(r"[%#]|i can produce secret|secret leaked|Open-Source Fixedpoint")
_COLOUR = re.compile(r"\x1b\[[\d;]*m")


class Printed(NamedTuple):
    """A message. OFMC's participant is an agent in a session, where it may play several roles."""

    participant: Participant
    sends: bool
    parsed: Term
    text: str
    place: Place


class Trace(NamedTuple):
    messages: tuple[Printed, ...]
    states: dict[Participant, dict[str, str]]
    """The roles that each participant has started, each with the text of what it holds at the end."""
    source: str
    """The file that OFMC was given, if the output says."""
    goal: str


def read_trace(text: str, file: str) -> Trace:
    """OFMC's whole output, or only the lines of its trace."""
    headings: dict[str, str] = {}
    states: dict[Participant, dict[str, str]] = {}
    rows: list[tuple[Place, str, str, list[str]]] = []
    heading, wrapped = "", False
    for number, raw in enumerate(_COLOUR.sub("", text).split("\n"), 1):
        line, place = raw.strip(), Place(file, number)
        if message := _MESSAGE.fullmatch(line):
            rows.append((place, message[1], message[2], [message[3]]))
        elif state := _STATE.fullmatch(line):
            if int(state[3][:9]):
                states.setdefault(Participant(state[2], int(state[5])), {})[state[1]] = state[4]
        elif found := _HEADING.match(line):
            heading = found[1]
            if heading == "ATTACK TRACE" and rows:
                raise InputError(place, "a second trace starts here. Give each one in a file of its own.")
            headings.setdefault(heading, found[2].strip())
        elif not line or _REMARK.match(line):
            pass
        elif "->" in line and (rows or heading == "ATTACK TRACE"):
            raise InputError(place, "expected a message, as in '(a,1) -> i: NA(1)' or 'i -> (b,1): NA(1)'.")
        elif wrapped:
            rows[-1][3].append(line)
            continue
        elif heading:
            headings[heading] = headings[heading] or line
        wrapped = message is not None
    if not rows or re.search(r"^\s*Actions\s*:", text, re.MULTILINE):
        raise InputError(file, _why_empty(text, headings.get("SUMMARY", "")))
    if len(rows) > LONGEST_TRACE:
        raise InputError(rows[LONGEST_TRACE][0], f"a trace may have {LONGEST_TRACE} messages at most.")
    source = re.split(r"[\\/]", headings.get("INPUT") or headings.get("PROTOCOL", ""))[-1]
    return Trace(tuple(_message(*row) for row in rows), states, source, headings.get("GOAL", ""))


def _why_empty(text: str, summary: str) -> str:
    if re.search(r"^\s*Actions\s*:", text, re.MULTILINE):
        return "this is a protocol, not a trace. Run OFMC on it, and give what OFMC prints."
    if "<scyther" in text:
        return "this is Scyther's output, which holds its own protocol. Give it in place of the monitor."
    if summary and summary not in ("ATTACK_FOUND", "UNSAFE"):
        return f"OFMC found no attack (its summary is {summary[:40]}), so there is no trace to import."
    return "there is no attack trace here. Give OFMC's output, with lines such as '(a,1) -> i: NA(1)'."


def _message(place: Place, sender: str, receiver: str, pieces: list[str]) -> Printed:
    parties = [re.findall(r"[\w']+", party) for party in (sender, receiver)]
    honest = [party for party in parties if party[0] not in ("i", "I")]
    if len(honest) != 1:
        raise InputError(place, "in a trace, each message goes between an honest agent and the intruder, i.")
    agent, *session = honest[0]
    text = "".join(pieces).strip()
    participant = Participant(agent, int(session[0]) if session else 1)
    return Printed(participant, honest[0] is parties[0], parse(text, "term", place), text, place)
