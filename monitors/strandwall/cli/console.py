"""Standard error while a capture is read: progress on a terminal, warnings and errors."""

from __future__ import annotations

import shutil
import sys
import time
from pathlib import PurePath

import click

from ..narration.source import InputError, printable
from ..replay.sources import Source
from ..replay.tally import Tally

REDRAW_SECONDS = 0.2


class Console:
    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._terminal = sys.stderr.isatty()
        self._drawn = 0.0
        self._width = 0
        self.warnings: list[str] = []
        self.failed = False

    def progress(self, source: Source) -> None:
        if self._terminal and time.monotonic() - self._drawn >= REDRAW_SECONDS:
            self._drawn, tally, done = time.monotonic(), self._tally, source.progress()
            share = "" if done is None else f"{done:.0%}, "
            counts = f"{tally.packets + tally.entries:,} read, {tally.alerts:,} alerts"
            line = f"{PurePath(source.name).name}: {share}{counts}"
            self._draw(printable(line)[1 - shutil.get_terminal_size().columns :])

    def clear(self) -> None:
        if self._width:
            self._draw("")

    def warning(self, text: str) -> None:
        self._tell(f"warning: {printable(text)}")

    def error(self, error: InputError) -> None:
        self.failed = True
        self._tell(str(error))

    def _tell(self, line: str) -> None:
        self.clear()
        self.warnings.append(line)
        click.echo(line, err=True)

    def _draw(self, line: str) -> None:
        click.echo(f"\r{line:<{self._width}}\r", err=True, nl=False)
        self._width = len(line)
