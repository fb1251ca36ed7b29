"""`strandwall harden`: find attacks and add rules until none is left."""

from __future__ import annotations

import contextlib
import math
import os
import shutil
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..narration.source import InputError
from .arguments import json_option, print_json, say, write_file

if TYPE_CHECKING:
    from ..compiler.verdicts import Defence
    from ..search.reports import Outcome, Report
    from ..search.world import Bound

MOST_SESSIONS = 20
ADVICE_SECONDS = 2
"""Advice on sharing gets what is left of the timeout, and at least this."""


@click.command()
@click.argument("monitor")
@click.option(
    "--sessions",
    type=click.IntRange(1, MOST_SESSIONS),
    default=2,
    show_default=True,
    metavar="N",
    help="Consider up to N runs of each role.",
)
@click.option("--untyped", is_flag=True, help="Let any term pass for any other, which finds type flaws too.")
@click.option("--search-only", is_flag=True, help="Stop at the first attack that gets past the monitor.")
@click.option(
    "--timeout",
    type=click.FloatRange(0),
    default=300,
    show_default=True,
    metavar="SECONDS",
    help="Give up after this long, and keep what has been found.",
)
@click.option(
    "-o", "--output", metavar="FILE", type=Path, help="Write the monitor, with the attacks found, to FILE."
)
@json_option
def harden(
    monitor: str,
    sessions: int,
    untyped: bool,
    search_only: bool,
    timeout: float,
    output: Path | None,
    as_json: bool,
) -> None:
    """Find attacks on MONITOR's goals and add rules until none is left.

    MONITOR is a shipped name or a path. Exits with 1 if an attack remains or time runs out.
    """
    from ..compiler.importing import load_with_attacks
    from ..narration.catalogue import locate
    from ..search import hardening
    from ..search.world import Bound
    from .statement import state

    if math.isnan(timeout):
        raise click.BadParameter("give a number of seconds.", param_hint="'--timeout'")
    file, bound = load_with_attacks(locate(monitor), []), Bound(sessions, not untyped)
    if output is not None:
        _check_writable(output)
    progress, end = _Progress(), time.monotonic() + timeout
    try:
        outcome = hardening.harden(file, bound, timeout, search_only=search_only, progress=progress.show)
    finally:
        progress.clear()
    # The file comes first, so that a closed pipe cannot lose it, and the report comes even if that fails.
    try:
        if output is not None:
            write_file(output, outcome.text.encode())
    finally:
        advice = _advice(outcome, max(end - time.monotonic(), ADVICE_SECONDS))
        if as_json:
            print_json(_json(outcome, bound, advice))
        else:
            state(outcome, bound, advice, search_only)
    if not as_json and output is not None:
        say(f"Wrote {output}.")
    elif not as_json and any(report.stopped for report in outcome.reports):
        say("Nothing was written. To keep these rules, add -o FILE.")
    sys.exit(0 if outcome.result in ("safe", "hardened") else 1)


def _advice(outcome: Outcome, seconds: float) -> dict[Defence, str]:
    from ..search.deadline import Deadline, OutOfTime
    from .explanation import advice_for

    advice = {}
    with contextlib.suppress(OutOfTime), Deadline(seconds).enforced():
        for report in outcome.reports:
            for _, defence in report.remaining + report.stopped:
                if defence.verdict != "blocked" and defence not in advice:
                    advice[defence] = advice_for(report.compiled.monitor, defence)
    return advice


def _json(outcome: Outcome, bound: Bound, advice: dict[Defence, str]) -> dict[str, Any]:
    from ..search.claims import in_words
    from .verdicts import as_json

    attacks = {}
    for report in outcome.reports:
        for finding in report.findings:
            attacks[finding.defence] = {
                **as_json(report.compiled.monitor, finding.defence),
                **({"advice": advice[finding.defence]} if finding.defence in advice else {}),
                "goal": finding.goal and in_words(finding.goal),
                "remains": finding in report.remaining,
            }
    return {
        "attack_found": outcome.attack_found,
        "result": outcome.result,
        "attacks": list(attacks.values()),
        "sessions": bound.sessions,
        "typed": bound.typed,
        "protocols": [
            {
                "name": report.compiled.protocol.name,
                "share": {
                    role: list(map(str, what)) for role, what in report.compiled.protocol.share.items()
                },
                "peers": report.peers,
                "rules": len(report.rules),
                "goals": {in_words(goal): report.status(goal) for goal in report.compiled.protocol.goals},
            }
            for report in outcome.reports
        ],
    }


class _Progress:
    """On standard error, once the search has proved long: one line on a terminal, a few in a log."""

    def __init__(self) -> None:
        self._terminal = sys.stderr.isatty()
        self._began = time.monotonic()
        self._due = 1.0
        self._shown = False

    def show(self, report: Report) -> None:
        if (elapsed := time.monotonic() - self._began) < self._due:
            return
        protocol = report.compiled.protocol
        goals = set(protocol.goals)
        line = (
            f"{protocol.name}: {elapsed:.0f} s, states: {report.states:,}, attacks: {len(report.findings)}, "
            f"goals that hold: {len(report.holds)} of {len(goals)}"
        )
        if self._terminal:
            click.echo(f"\r\x1b[K{line[: shutil.get_terminal_size().columns - 1]}", err=True, nl=False)
        else:
            click.echo(line, err=True)
        self._due, self._shown = elapsed + (0.25 if self._terminal else min(elapsed, 30)), True

    def clear(self) -> None:
        if self._terminal and self._shown:
            click.echo("\r\x1b[K", err=True, nl=False)


def _check_writable(output: Path) -> None:
    """Before the search, which may be long."""
    path = os.path.realpath(output)
    if os.path.isdir(path):
        raise InputError(str(output), "is a folder. Give -o the name of a file.")
    if not os.path.exists(output) and not os.path.isdir(os.path.dirname(path)):
        raise InputError(str(output), "cannot be written: there is no such folder.")
    if not os.access(output if os.path.exists(output) else os.path.dirname(path), os.W_OK):
        raise InputError(str(output), "cannot be written: permission denied.")
