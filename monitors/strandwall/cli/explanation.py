"""A compiled narration, for a person to read."""

from __future__ import annotations

from ..compiler.advice import advise
from ..compiler.compilation import Compiled, within_limits
from ..compiler.monitors import Monitor, attack_presentation, is_detectable, message
from ..compiler.rules import Rule, Vouch
from ..compiler.verdicts import Defence
from ..compiler.wording import frame_lines, sentence
from .arguments import say, say_table

_COLOURS = {"blocked": "green", "blocked-if-closed": "yellow", "undetectable": "red"}


def explain(compiled: Compiled) -> None:
    protocol = compiled.protocol
    say(f"Protocol {protocol.name}", bold=True)
    say_notes(compiled)
    for name, role in compiled.implementation.roles.items():
        shared = ", ".join(map(str, protocol.share.get(name, ())))
        say()
        say(f"Frame of {name} ({f'shares {shared}' if shared else 'not monitored'})", bold=True)
        for line in frame_lines(role):
            say(f"  {line}")
    for defence in compiled.defences:
        say()
        _attack(compiled.monitor, defence)
    if not compiled.defences:
        say()
        say("No attack is given, so a proxy would only run the frames' tests.")
    say()


def say_notes(compiled: Compiled) -> None:
    protocol = compiled.protocol
    beyond = [
        f"{protocol.share_places[role]}: {role} shares {entry.term}, which the proxy cannot compute from the "
        "wire and long-term keys."
        for role, entries in compiled.monitor.entries.items()
        for entry in entries
        if not entry.computable
    ]
    for note in (*protocol.notes, *beyond):
        say(f"Note: {note}", fg="yellow")


def _attack(monitor: Monitor, defence: Defence) -> None:
    say(f"Attack {defence.narration.name}: {defence.verdict}", bold=True, fg=_COLOURS[defence.verdict])
    presentation = attack_presentation(monitor, defence.definition)
    rows = [
        (
            f"{strand.participant} as {strand.role.name}",
            f"message {entry.step}" if entry.position is message(entry.step) else str(entry.term),
            str(attack),
            str(normal),
        )
        for strand, entry, attack, normal in presentation
    ]
    if rows:
        say_table([("Run", "Entry", "Attack log", "Normal log"), *rows], "  ")
    for title, rule in zip(("Rule", "Backstop"), defence.rules, strict=False):
        _rule(title, monitor, rule)
    for vouch in defence.vouches:
        _rule("Rule, with monitor_peers=closed", monitor, vouch)
    if defence.literal:
        say("  A variant of the attack may pass: the intruder may be able to change what this rule tests.")
    if defence.verdict == "undetectable":
        with within_limits(defence.narration.place):
            differs = is_detectable(monitor, presentation)
        say(
            "  The two logs differ, but unrelated honest runs could give the attack's, so no rule is safe."
            if differs
            else "  No test tells the two logs apart."
        )
    if defence.verdict != "blocked":
        say(f"  {advice_for(monitor, defence)}")


def _rule(title: str, monitor: Monitor, rule: Rule | Vouch) -> None:
    role, step = rule.parts[0]
    say(f"  {title}: drop {role}'s message {step} when {sentence(monitor, rule)}.")


def advice_for(monitor: Monitor, defence: Defence) -> str:
    with within_limits(defence.narration.place):
        advice = advise(monitor, defence)
    if not advice.share:
        return "No further sharing would block it."
    terms: dict[str, list[str]] = {}
    for role, term, _ in advice.share:
        terms.setdefault(role, []).append(f"({term})" if term.head == "," else str(term))
    share = "; ".join(f"{role}: {', '.join(own)}" for role, own in terms.items())
    text = f"To make it {'blocked-if-closed' if advice.closed else 'blocked'}, add to Share: {share}."
    if beyond := [f"{role}'s {term}" for role, term, computable in advice.share if not computable]:
        text += f" The proxy cannot compute {' or '.join(beyond)} from the wire and long-term keys."
    return text
