"""The pages. They load nothing and run nothing, and every value in them is escaped."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from ..compiler.compilation import Compiled, compile_file, load
from ..compiler.rules import Rule, Vouch
from ..compiler.verdicts import Defence
from ..compiler.wording import sentence
from ..narration.source import printable
from ..replay.places import address, where
from ..replay.tally import Tally
from ..runtime.events import Event
from .diagrams import as_found, as_written
from .drawing import Drawing, draw
from .findings import Findings


class _Attack(NamedTuple):
    name: str
    protocol: str
    verdict: str
    rules: Sequence[str]
    written: Drawing


def check_page(name: str, narrations: Sequence[Compiled]) -> bytes:
    attacks = [_attack(compiled, defence) for compiled in narrations for defence in compiled.defences]
    return _render(
        "check.html", name=name, attacks=attacks, verdicts=Counter(each.verdict for each in attacks)
    )


def replay_page(
    captures: Sequence[str],
    monitors: Mapping[str, Path],
    findings: Findings,
    tally: Tally,
    warnings: Sequence[str],
) -> bytes:
    alerts, anomalies = [], []
    narrations: dict[str, list[Compiled]] = {}
    for kind, events in findings.events.items():
        first = events[0]
        found = {"name": kind, "events": events, "count": findings.counts[kind]}
        if first["event_type"] != "alert":
            anomalies.append(found)
            continue
        monitor = first["app_proto"]
        if monitor not in narrations:
            narrations[monitor] = compile_file(load(monitors[monitor]))
        if origin := _origin(narrations[monitor], first):
            compiled, defence, rule = origin
            found |= {"found": draw(as_found(compiled, rule, first)), "attack": _attack(compiled, defence)}
        alerts.append(found)
    values = {"captures": captures, "monitors": monitors, "tally": tally, "warnings": warnings}
    return _render("replay.html", alerts=alerts, anomalies=anomalies, **values)


def _attack(compiled: Compiled, defence: Defence) -> _Attack:
    rules = [sentence(compiled.monitor, rule) for rule in defence.rules or defence.vouches]
    drawing = draw(as_written(compiled, defence))
    return _Attack(defence.narration.name, compiled.protocol.name, defence.verdict, rules, drawing)


def _origin(narrations: Sequence[Compiled], alert: Event) -> tuple[Compiled, Defence, Rule | Vouch] | None:
    """The rule that raised an alert, unless its file has changed since."""
    details = alert["strandwall"]
    parts = Counter((run["role"], run["step"]) for run in (details, *details["flows"]))
    for compiled in narrations:
        for defence in compiled.defences:
            if alert["alert"]["signature"] == f"{alert['app_proto']}/{defence.narration.name}":
                rules: list[Rule | Vouch] = [*defence.rules, *defence.vouches]
                for rule in rules:
                    if sentence(compiled.monitor, rule) == details["test"] and parts <= Counter(rule.parts):
                        return compiled, defence, rule
    return None


def _render(template: str, **values: Any) -> bytes:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.globals.update(where=where, address=address)
    environment.filters["number"] = "{:,}".format
    return environment.get_template(template).render(values).encode()
