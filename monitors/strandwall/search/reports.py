"""What hardening has found, and how much it has shown."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ..compiler.compilation import Compiled
from ..compiler.rules import Rule, Vouch
from ..compiler.verdicts import Defence
from ..narration.model import Goal, MonitorFile
from ..narration.writer import with_attacks
from .claims import in_words

Result = Literal["safe", "hardened", "timeout", "vulnerable"]
Status = Literal["holds", "holds-if-closed", "broken", "unknown"]
Peers = Literal["open", "closed"]

_WORST_FIRST: tuple[Result, ...] = ("vulnerable", "timeout", "hardened", "safe")


class Finding(NamedTuple):
    """An attack that got past the rules of its time."""

    goal: Goal | None
    """`None` if the file itself calls it an attack, and the search did not come upon it."""
    defence: Defence


@dataclass(slots=True)
class Report:
    """On one narration. It is true at every moment, so time may run out at any."""

    compiled: Compiled
    peers: Peers = "open"
    """Whether the rules for a closed deployment are in force."""
    stopped: list[Finding] = field(default_factory=list)
    remaining: list[Finding] = field(default_factory=list)
    holds: dict[Goal, Peers] = field(default_factory=dict)
    """The goals on which no attack is left within the bound, and what that assumes."""
    states: int = 0

    @property
    def findings(self) -> list[Finding]:
        return [*self.stopped, *self.remaining]

    @property
    def defences(self) -> list[Defence]:
        return [*self.compiled.defences, *(finding.defence for finding in self.stopped)]

    @property
    def rules(self) -> list[Rule | Vouch]:
        """All that are in force."""
        closed = self.peers == "closed"
        return list(dict.fromkeys(rule for one in self.defences for rule in one.rules + one.vouches * closed))

    def status(self, goal: Goal) -> Status:
        if goal in self.holds:
            return "holds" if self.holds[goal] == "open" else "holds-if-closed"
        return "broken" if any(finding.goal == goal for finding in self.remaining) else "unknown"

    @property
    def result(self) -> Result:
        if self.remaining:
            return "vulnerable"
        if any(goal not in self.holds for goal in self.compiled.protocol.goals):
            return "timeout"
        return "hardened" if self.stopped else "safe"


class Outcome(NamedTuple):
    file: MonitorFile
    reports: list[Report]

    @property
    def result(self) -> Result:
        return min((report.result for report in self.reports), key=_WORST_FIRST.index)

    @property
    def attack_found(self) -> bool | None:
        """Whether the file as given had an attack. `None` if time ran out before that was known."""
        if any(report.findings for report in self.reports):
            return True
        return None if self.result == "timeout" else False

    @property
    def text(self) -> str:
        """The monitor file, with the attacks that it lacked."""
        added = {
            defence: (report.compiled.protocol, goal)
            for report in self.reports
            for goal, defence in report.findings
            if goal and defence not in report.compiled.defences
        }
        text = with_attacks(self.file, [(added[defence][0], defence.narration) for defence in added])
        for defence, (_, goal) in added.items():
            heading = f"\nAttack {defence.narration.name}:\n"
            text = text.replace(heading, f"\n# Breaks the goal: {in_words(goal)}.{heading}")
        return text
