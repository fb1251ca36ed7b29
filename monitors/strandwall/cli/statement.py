"""The outcome of hardening, for a person to read. No good news is given without what it assumes."""

from __future__ import annotations

from collections.abc import Mapping

from ..compiler.rules import Vouch
from ..compiler.verdicts import Defence
from ..compiler.wording import sentence
from ..narration.writer import write_attack
from ..search.claims import in_words
from ..search.reports import Finding, Outcome, Report
from ..search.world import Bound
from .arguments import say
from .explanation import say_notes

_COLOURS = {"safe": "green", "hardened": "green", "timeout": "yellow", "vulnerable": "red"}


def state(outcome: Outcome, bound: Bound, advice: Mapping[Defence, str], search_only: bool) -> None:
    for report in outcome.reports:
        protocol = report.compiled.protocol
        say(f"Protocol {protocol.name}", bold=True)
        say_notes(report.compiled)
        for defence, finding in {finding.defence: finding for finding in report.findings}.items():
            _attack(report, finding, search_only)
            if defence in advice:
                say(f"  {advice[defence]}")
            say()
        _goals(report)
        say()
    say(
        f"{outcome.result}: {_conclusion(outcome, bound, search_only)}",
        bold=True,
        fg=_COLOURS[outcome.result],
    )
    if outcome.result != "vulnerable" and any(report.peers == "closed" for report in outcome.reports):
        say("This needs monitor_peers=closed: every honest peer must go through the monitor.")


def _attack(report: Report, finding: Finding, search_only: bool) -> None:
    goal, defence = finding
    for line in write_attack(defence.narration).splitlines():
        say(f"  {line}")
    say(f"  It breaks the goal: {in_words(goal)}." if goal else "  The file lists it as an attack.")
    remains = finding in report.remaining
    if defence.verdict == "undetectable":
        say("  undetectable: with what is shared, no rule can tell it from honest runs.")
    elif remains and not search_only:
        say("  It remains. These rules stop it as it is written, but the intruder can vary it:")
    else:
        say(f"  {defence.verdict}{', once it is added to the monitor' * remains}:")
    for rule in defence.rules + defence.vouches:
        closed = "with closed peers, " * isinstance(rule, Vouch)
        role, step = rule.parts[0]
        say(f"    {closed}drop {role}'s message {step} when {sentence(report.compiled.monitor, rule)}")


def _goals(report: Report) -> None:
    protocol = report.compiled.protocol
    goals = {in_words(goal): report.status(goal) for goal in protocol.goals}
    for goal, status in goals.items():
        say(f"  {status:{max(map(len, goals.values()))}}  {goal}")
    if not goals:
        say("  It states no goal, so it was not searched.")
    shared = "; ".join(f"{role}: {', '.join(map(str, terms))}" for role, terms in protocol.share.items())
    say(f"  Sharing assumed: {shared or 'none, for no role is monitored'}")
    for role, entries in report.compiled.monitor.entries.items():
        for entry in entries:
            if not entry.computable:
                say(f"  The proxy cannot compute {role}'s {entry.term} from the wire and long-term keys.")


def _conclusion(outcome: Outcome, bound: Bound, search_only: bool) -> str:
    reports = outcome.reports
    within = f"{_count(bound.sessions, 'run')} of each role ({'typed' if bound.typed else 'untyped'})"
    added = _count(sum(len(report.stopped) for report in reports), "attack")
    rules = _count(sum(len(report.rules) for report in reports), "rule")
    match outcome.result:
        case "safe":
            return f"no attack within {within}, with the sharing above and {rules}."
        case "hardened":
            return f"{added} added. None is left within {within}, with the sharing above and {rules}."
        case "timeout":
            return (
                f"the search of {within} did not finish, so attacks may be left. {added} added. "
                "Raise --timeout, or lower --sessions."
            )
        case "vulnerable" if search_only:
            return "an attack gets past the monitor as it is."
    remaining = sum(len({finding.defence for finding in report.remaining}) for report in reports)
    return f"{_count(remaining, 'attack')} cannot be stopped with the sharing above."


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
