"""Arguments and output that several commands have."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import click

from ..narration.source import InputError, printable

F = TypeVar("F", bound=Callable[..., Any])

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON alone.")
attack_option = click.option(
    "--attack",
    "traces",
    metavar="TRACE",
    multiple=True,
    type=Path,
    help="A file of OFMC's output. May be repeated.",
)


def theory_options(command: F) -> F:
    for option in (
        click.option("--private", metavar="F,G", multiple=True, help="Functions that nobody else can apply."),
        click.option("--public", metavar="A,B", multiple=True, help="Names that everybody knows."),
        click.option("--equation", "equations", metavar="'L = R'", multiple=True, help="May be repeated."),
    ):
        command = option(command)
    return command


def print_json(document: object) -> None:
    click.echo(json.dumps(document))


def say(text: str = "", **style: Any) -> None:
    click.secho(printable(text), **style)


def say_table(rows: Sequence[Sequence[str]], indent: str = "") -> None:
    """The first row is the heading."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for number, row in enumerate(rows):
        line = "  ".join(cell.ljust(min(width, 60)) for cell, width in zip(row, widths, strict=True))
        say(indent + line.rstrip(), dim=not number)


def guard_inputs(output: Path | None, inputs: Iterable[Path]) -> None:
    if (
        output is not None
        and os.path.exists(output)
        and any(os.path.samefile(output, path) for path in inputs)
    ):
        raise InputError(str(output), "is also read by this command. Write to another file.")


def write_file(path: Path, data: bytes) -> None:
    """A file that exists is replaced whole, or not at all."""
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(data)
            return
        target = path.resolve()
        draft = target.with_name(f".strandwall-{os.getpid()}")
        try:
            draft.write_bytes(data)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(str(path), f"cannot be written: {error.strerror}.") from None
