"""The loop: search, make a rule for what is found, and search again with that rule in place."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable

from ..compiler.compilation import compile_file, within_limits
from ..compiler.verdicts import Defence, defend
from ..narration.model import MonitorFile, Narration, Secrecy
from ..narration.naming import title
from ..narration.reader import read_monitor
from ..narration.source import InputError
from ..narration.writer import with_attacks
from .attacks import Attack, Search
from .deadline import Deadline, OutOfTime
from .reports import Finding, Outcome, Report
from .world import Bound


def harden(
    file: MonitorFile,
    bound: Bound,
    seconds: float,
    *,
    search_only: bool = False,
    progress: Callable[[Report], None] = lambda report: None,
) -> Outcome:
    """`progress` is called for each state of the search."""
    deadline = Deadline(seconds)
    if not any(protocol.goals for protocol in file.protocols):
        cause = "there is no goal to search for. State one under 'Goals:', such as 'B authenticates A on NA'."
        raise InputError(file.protocols[0].place, cause)
    outcome = Outcome(file, [Report(compiled) for compiled in compile_file(file)])
    loops = [_Loop(outcome, report, bound, deadline, progress) for report in outcome.reports]
    with contextlib.suppress(OutOfTime), deadline.enforced():
        for loop in loops:
            with within_limits(loop.protocol.place):
                if not search_only:
                    loop.harden()
                elif loop.search():
                    break
    for report in outcome.reports:
        _admit_undetectable(report)
    return outcome


class _Loop:
    """For one narration. It ends, because each round brings a new rule or closes the deployment."""

    def __init__(
        self,
        outcome: Outcome,
        report: Report,
        bound: Bound,
        deadline: Deadline,
        progress: Callable[[Report], None],
    ) -> None:
        self.protocol = report.compiled.protocol
        self._outcome, self._report, self._deadline, self._progress = outcome, report, deadline, progress
        with within_limits(self.protocol.place):
            self._search = Search(report.compiled.monitor, bound) if self.protocol.goals else None
        if _needs_closing(report):
            report.peers = "closed"

    def search(self) -> bool:
        """Whether an attack gets past the rules as they are."""
        if finding := self._next():
            self._report.remaining.append(finding)
        return finding is not None

    def harden(self) -> None:
        """Goes as far as it can with open peers, so that the monitor does its best in any deployment."""
        report = self._report
        try:
            self._add_rules()
        except OutOfTime:
            self._close()
            raise
        if self._close():
            report.remaining.clear()
            self._add_rules()

    def _close(self) -> bool:
        """Bring the rules for a closed deployment into force, if they might save a goal."""
        report = self._report
        waiting = [finding.defence for finding in report.remaining]
        if report.peers == "closed" or not waiting or not any(d.vouches for d in report.defences + waiting):
            return False
        report.peers = "closed"
        for finding in [finding for finding in report.remaining if finding.defence.vouches]:
            report.remaining.remove(finding)
            explains = finding.defence not in report.defences and not _needs_closing(report)
            if explains or self._is_news(finding.defence):
                report.stopped.append(finding)
        return True

    def _add_rules(self) -> None:
        """A goal whose attack yields no new rule waits, since a rule for another goal may yet save it."""
        report, outdated = self._report, False
        while (finding := self._next()) or outdated:
            if finding is None:
                report.remaining.clear()
                outdated = False
            elif self._is_news(finding.defence):
                report.stopped.append(finding)
                outdated = bool(report.remaining)
            else:
                report.remaining.append(finding)

    def _is_news(self, defence: Defence) -> bool:
        rules = defence.rules + defence.vouches * (self._report.peers == "closed")
        return not set(rules) <= set(self._report.rules)

    def _next(self) -> Finding | None:
        report, search = self._report, self._search
        if search is None:
            return None
        try:
            attack = search.attack(report.rules, self._tick, [goal for goal, _ in report.remaining if goal])
        finally:
            for goal in filter(search.holds, self.protocol.goals):
                report.holds.setdefault(goal, report.peers)
        if attack is None:
            return None
        # Which copy of a ciphertext is sent seldom matters, and to say so makes an attack hard to read.
        lines = tuple(line._replace(marked=None) for line in attack.narration.lines)
        if lines != attack.narration.lines:
            with contextlib.suppress(InputError):
                defence = self._defend(
                    attack._replace(narration=dataclasses.replace(attack.narration, lines=lines))
                )
                if self._is_news(defence):
                    return Finding(attack.claim.goal, defence)
                exact = self._defend(attack)
                alike = (exact.rules, exact.vouches) == (defence.rules, defence.vouches)
                return Finding(attack.claim.goal, defence if alike else exact)
        return Finding(attack.claim.goal, self._defend(attack))

    def _defend(self, attack: Attack) -> Defence:
        report, narration = self._report, self._reread(attack)
        known = (*report.defences, *(finding.defence for finding in report.remaining))
        defence = next((old for old in known if _script(old.narration) == _script(narration)), None)
        return defence or defend(report.compiled.monitor, narration)

    def _tick(self) -> None:
        self._deadline.check()
        self._report.states += 1
        self._progress(self._report)

    def _reread(self, attack: Attack) -> Narration:
        """As it will be read from the file, so that the rules searched are the rules enforced."""
        file, reports = self._outcome
        taken = {defence.narration.name for report in reports for defence in report.defences}
        taken |= {finding.defence.narration.name for report in reports for finding in report.remaining}
        narration = dataclasses.replace(attack.narration, name=title(_kind(attack), taken))
        text = with_attacks(file, [(self.protocol, narration)])
        file = read_monitor(text, f"{self.protocol.place.file} (with the attack found)", file.name)
        return next(read for p in file.protocols for read in p.attacks if read.name == narration.name)


def _needs_closing(report: Report) -> bool:
    return any(defence.verdict == "blocked-if-closed" for defence in report.defences)


def _script(narration: Narration) -> object:
    """All that it says, without its name and its place."""
    return narration.roles, [
        (line.participant, line.sends, line.peer, line.marked or line.term) for line in narration.lines
    ]


def _kind(attack: Attack) -> str:
    goal = attack.claim.goal
    if isinstance(goal, Secrecy):
        return "guess" if goal.guessable else "leak"
    return "replay" if attack.claim.replay else "impersonation"


def _admit_undetectable(report: Report) -> None:
    """A written attack that no rule stops remains, even if it lies beyond the bound or the goals."""
    listed = [finding.defence for finding in report.remaining]
    for defence in report.compiled.defences:
        if defence.verdict == "undetectable" and defence not in listed:
            report.remaining.append(Finding(None, defence))
