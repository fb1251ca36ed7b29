"""`strandwall check`."""

from __future__ import annotations

import dataclasses
import sys
from collections.abc import Sequence
from pathlib import Path

import click

from .arguments import attack_option, guard_inputs, json_option, print_json, say, write_file


@click.command()
@click.argument("monitor")
@attack_option
@click.option(
    "--emit", metavar="FILE", type=Path, help="Write the protocol and its attacks as a monitor file."
)
@click.option("--report", metavar="FILE.html", type=Path, help="Write a page with a diagram of each attack.")
@json_option
def check(
    monitor: str, traces: Sequence[Path], emit: Path | None, report: Path | None, as_json: bool
) -> None:
    """Compile a monitor, and show its frames, logs and rules.

    MONITOR is a shipped name, a monitor file or Scyther's XML. Exits with 1 if an attack is undetectable.
    """
    from ..api import _describe
    from ..compiler.compilation import compile_file
    from ..compiler.importing import load_with_attacks
    from ..narration.catalogue import locate
    from .explanation import advice_for, explain

    path = locate(monitor)
    file = load_with_attacks(path, traces)
    guard_inputs(emit, [path, *traces])
    guard_inputs(report, [path, *traces])
    narrations = compile_file(file)
    if report is not None:
        from ..report.pages import check_page

        write_file(report, check_page(file.name, narrations))
    if emit is not None:
        write_file(emit, file.text.encode())
    defences = [(compiled, defence) for compiled in narrations for defence in compiled.defences]
    if as_json:
        document = dataclasses.asdict(_describe(narrations))
        for attack, (compiled, defence) in zip(document["attacks"], defences, strict=True):
            if defence.verdict != "blocked":
                attack["advice"] = advice_for(compiled.monitor, defence)
        print_json(document)
    else:
        for compiled in narrations:
            explain(compiled)
        if emit is not None:
            say(f"Wrote {emit}.")
    sys.exit(int(any(defence.verdict == "undetectable" for _, defence in defences)))
