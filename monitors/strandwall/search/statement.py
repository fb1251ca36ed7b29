"""The outcome in words. No good news is given without what it assumes."""

from __future__ import annotations

from collections.abc import Iterator

from ..compiler.advice import Advice
from ..compiler.rules import Vouch
from ..compiler.wording import sentence
from ..narration.writer import write_attack
from .claims import in_words
from .reports import Finding, Outcome, Report
from .world import Bound


def statement(outcome: Outcome, bound: Bound, search_only: bool) -> Iterator[str]:
    for report in outcome.reports:
        protocol = report.compiled.protocol
        yield f"Protocol {protocol.name}"
        yield from (f"  Note: {note}" for note in protocol.notes)
        told = set()
        for finding in report.findings:
            if finding.defence not in told:
                told.add(finding.defence)
                yield from ("", *_attack(report, finding, search_only))
        yield from [""] * bool(told)
        goals = {in_words(goal): report.status(goal) for goal in protocol.goals}
        width = max(map(len, goals.values()), default=0)
        yield from (f"  {status:{width}}  {goal}" for goal, status in goals.items())
        if not goals:
            yield "  It states no goal, so it was not searched."
        shared = "; ".join(f"{role}: {', '.join(map(str, terms))}" for role, terms in protocol.share.items())
        yield f"  Sharing assumed: {shared or 'none, for no role is monitored'}"
        yield ""
    yield from _conclusion(outcome, bound, search_only)


def _attack(report: Report, finding: Finding, search_only: bool) -> Iterator[str]:
    goal, defence, advice = finding
    yield from (f"  {line}" for line in write_attack(defence.narration).splitlines())
    yield f"  It breaks the goal: {in_words(goal)}." if goal else "  The file lists it as an attack."
    remains = any(other.defence is defence for other in report.remaining)
    if defence.verdict == "undetectable":
        yield "  undetectable: with what is shared, no rule can tell it from honest runs."
    elif remains and not search_only and defence.rules:
        yield "  It remains: these rules stop it as written, but not with other copies of its ciphertexts."
    else:
        yield f"  {defence.verdict}{', once it is added to the monitor' * remains}:"
    for rule in defence.rules + defence.vouches:
        closed = "with closed peers, " * isinstance(rule, Vouch)
        role, step = rule.parts[0]
        yield f"    {closed}drop {role}'s message {step} if {sentence(report.compiled.monitor, rule)}"
    if advice and (advice.share or not defence.vouches):
        yield f"  {_advice(advice)}"


def _advice(advice: Advice) -> str:
    if not advice.share:
        return "No further sharing would help. The protocol itself has to change."
    roles = dict.fromkeys(shared.role for shared in advice.share)
    more = "; ".join(
        f"{role}: {', '.join(str(shared.term) for shared in advice.share if shared.role == role)}"
        for role in roles
    )
    text = f"It would be {'blocked-if-closed' if advice.closed else 'blocked'} if Share: also had '{more}'."
    if hidden := [f"{shared.role}'s {shared.term}" for shared in advice.share if not shared.computable]:
        text += f" A proxy cannot work out {' or '.join(hidden)} from the wire and long-term keys."
    return text


def _conclusion(outcome: Outcome, bound: Bound, search_only: bool) -> Iterator[str]:
    reports = outcome.reports
    within = f"{_count(bound.sessions, 'run')} of each role, {'typed' if bound.typed else 'untyped'}"
    stopped = sum(len(report.stopped) for report in reports)
    remaining = sum(len({finding.defence for finding in report.remaining}) for report in reports)
    rules = _count(sum(len(report.rules) for report in reports), "rule")
    match outcome.result:
        case "safe":
            yield f"safe: no attack within {within}, with the sharing above and {rules}."
        case "hardened":
            yield (
                f"hardened: {_count(stopped, 'attack')} added. "
                f"None is left within {within}, with the sharing above and {rules}."
            )
        case "timeout":
            found = f" It had added {_count(stopped, 'attack')}." if stopped else ""
            yield f"timeout: the search of {within}, did not finish, so there may be attacks left.{found}"
            yield "Raise --timeout, or lower --sessions."
        case "vulnerable" if search_only:
            yield "vulnerable: an attack gets past the monitor as it is."
        case "vulnerable":
            yield f"vulnerable: {_count(remaining, 'attack')} cannot be stopped with the sharing above."
    if outcome.result != "vulnerable" and any(report.peers == "closed" for report in reports):
        yield "This needs monitor_peers=closed: every honest peer must go through the monitor."


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
