"""The loop: search, make a rule for what is found, and search again with that rule in place."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ..compiler.compilation import Compiled, compile_file, within_limits
from ..compiler.rules import Rule, Vouch
from ..compiler.verdicts import Defence, defend
from ..narration.model import Goal, MonitorFile, Narration, Protocol, Secrecy
from ..narration.naming import title
from ..narration.reader import read_monitor
from ..narration.source import InputError
from ..narration.writer import with_attacks
from .attacks import Attack, Search
from .claims import in_words
from .world import Bound

Result = Literal["safe", "hardened", "timeout", "vulnerable"]

_WORST_FIRST: tuple[Result, ...] = ("vulnerable", "timeout", "hardened", "safe")


class Finding(NamedTuple):
    """An attack that got past the rules of its time."""

    goal: Goal
    defence: Defence


class Progress(NamedTuple):
    protocol: str
    states: int
    attacks: int


@dataclass(slots=True)
class Report:
    """On one narration that has goals."""

    compiled: Compiled
    result: Result = "timeout"
    findings: list[Finding] = field(default_factory=list)
    """If the result is `vulnerable`, the last one remains."""
    closed: bool = False
    """The result holds only with `monitor_peers=closed`."""
    states: int = 0

    @property
    def defences(self) -> list[Defence]:
        return [*self.compiled.defences, *(finding.defence for finding in self.findings)]

    @property
    def rules(self) -> list[Rule | Vouch]:
        """All that are in force."""
        rules = (rule for defence in self.defences for rule in defence.rules + defence.vouches * self.closed)
        return list(dict.fromkeys(rules))


class Outcome(NamedTuple):
    reports: list[Report]
    unsearched: list[str]
    """The narrations that state no goal."""
    text: str
    """The monitor file, with the attacks that were found."""

    @property
    def result(self) -> Result:
        return min((report.result for report in self.reports), key=_WORST_FIRST.index)

    @property
    def attack_found(self) -> bool | None:
        """Whether the file as given had an attack. `None` if time ran out before that was known."""
        if any(report.findings for report in self.reports):
            return True
        return None if self.result == "timeout" else False


class _OutOfTime(Exception):
    pass


def harden(
    file: MonitorFile,
    bound: Bound,
    seconds: float,
    *,
    search_only: bool = False,
    progress: Callable[[Progress], None] = lambda progress: None,
) -> Outcome:
    """`progress` is called for each state of the search."""
    deadline = time.monotonic() + seconds
    reports = [Report(compiled) for compiled in compile_file(file) if compiled.protocol.goals]
    if not reports:
        cause = "there is no goal to search for. State one under 'Goals:', such as 'B authenticates A on NA'."
        raise InputError(file.protocols[0].place, cause)
    loops = [_Loop(file, report, bound, deadline, progress) for report in reports]
    names = {attack.name for protocol in file.protocols for attack in protocol.attacks}
    for number, loop in enumerate(loops, 1):
        try:
            with within_limits(loop.protocol.place):
                loop.run(names, search_only)
        except _OutOfTime:
            break
        if search_only and loop.report.findings:
            del reports[number:]
            break
    unsearched = [protocol.name for protocol in file.protocols if not protocol.goals]
    return Outcome(reports, unsearched, _text(file, reports))


class _Loop:
    def __init__(
        self,
        file: MonitorFile,
        report: Report,
        bound: Bound,
        deadline: float,
        progress: Callable[[Progress], None],
    ) -> None:
        self.report, self.protocol = report, report.compiled.protocol
        self._file, self._deadline, self._progress = file, deadline, progress
        with within_limits(self.protocol.place):
            self._search = Search(report.compiled.monitor, bound)

    def run(self, names: set[str], search_only: bool) -> None:
        """Each round adds a rule or closes the deployment, or else it is the last."""
        report = self.report
        report.closed = any(defence.verdict == "blocked-if-closed" for defence in report.compiled.defences)
        while attack := self._search.attack(rules := report.rules, self._tick):
            defence = defend(report.compiled.monitor, self._reread(attack, names))
            known = any(_script(defence) == _script(other) for other in report.defences)
            if set(defence.rules) <= set(rules) and defence.vouches and (known or not search_only):
                report.closed = True
            if not known or report.rules == rules:
                report.findings.append(Finding(attack.claim.goal, defence))
                if search_only or report.rules == rules:
                    report.result = "vulnerable"
                    return
        report.result = "hardened" if report.findings else "safe"

    def _tick(self) -> None:
        self.report.states += 1
        self._progress(Progress(self.protocol.name, self.report.states, len(self.report.findings)))
        if time.monotonic() > self._deadline:
            raise _OutOfTime

    def _reread(self, attack: Attack, names: set[str]) -> Narration:
        """As it will be read from the file, so that the rules searched are the rules enforced."""
        narration = dataclasses.replace(attack.narration, name=title(_kind(attack), names))
        text = with_attacks(self._file, [(self.protocol, narration)])
        file = read_monitor(text, f"{self.protocol.place.file} (with the attack found)", self._file.name)
        return next(read for p in file.protocols for read in p.attacks if read.name == narration.name)


def _script(defence: Defence) -> list[object]:
    return [(line.participant, line.sends, line.term) for line in defence.narration.lines]


def _kind(attack: Attack) -> str:
    goal = attack.claim.goal
    if isinstance(goal, Secrecy):
        return "guess" if goal.guessable else "leak"
    return "replay" if attack.claim.replay else "impersonation"


def _text(file: MonitorFile, reports: list[Report]) -> str:
    added: list[tuple[Protocol, Finding]] = [
        (report.compiled.protocol, finding) for report in reports for finding in report.findings
    ]
    text = with_attacks(file, [(protocol, finding.defence.narration) for protocol, finding in added])
    for _, (goal, defence) in added:
        heading = f"\nAttack {defence.narration.name}:\n"
        text = text.replace(heading, f"\n# Breaks the goal: {in_words(goal)}.{heading}")
    return text
