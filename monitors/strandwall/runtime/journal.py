"""Where a live proxy's events go: the log and a file, with floods summarised."""

from __future__ import annotations

import json
import logging
import os
import time
from collections import Counter
from pathlib import Path

from ..narration.source import InputError
from .events import Event, one_line, subject, timestamp

logger = logging.getLogger("strandwall")

SUMMARY_SECONDS = 5
REFILL_SECONDS = 20
"""After a burst, this long earns another."""


class Journal:
    def __init__(self, path: Path | None, burst: int) -> None:
        self._path, self._burst = path, burst
        self._allowance: dict[str, tuple[float, float]] = {}
        self._summarised: Counter[str] = Counter()
        self._last_summary = 0.0
        self._torn = self._failing = False
        self.unwritten = 0
        """Events that the file did not take."""
        if path is not None:
            try:
                self._append(path, b"")
            except OSError as error:
                raise InputError(f"monitor_alerts={path}", f"cannot be written: {error.strerror}.") from None

    def __call__(self, event: Event) -> None:
        now, kind = time.monotonic(), subject(event)
        left, since = self._allowance.get(kind, (self._burst, now))
        left = min(self._burst, left + (now - since) * self._burst / REFILL_SECONDS)
        self._allowance[kind] = (left - 1 if left >= 1 else left, now)
        if left < 1:
            self._summarised[kind] += 1
        else:
            logger.warning("strandwall: %s", one_line(event))
            self._write(event)

    def summarise(self, now: float, *, final: bool = False) -> None:
        if self._summarised and (final or now - self._last_summary >= SUMMARY_SECONDS):
            counts, self._summarised, self._last_summary = dict(self._summarised), Counter(), now
            logger.warning(
                "strandwall: not shown one by one: %s",
                ", ".join(f"{n} x {kind}" for kind, n in counts.items()),
            )
            self._write({"timestamp": timestamp(now), "event_type": "stats", "stats": {"summarised": counts}})

    def _write(self, event: Event) -> None:
        if self._path is None:
            return
        try:
            self._append(self._path, json.dumps(event).encode() + b"\n")
        except OSError as error:
            self.unwritten += 1
            if not self._failing:
                logger.warning(
                    "strandwall: %s cannot be written (%s). Verdicts stand, and events still reach this log.",
                    self._path,
                    error.strerror,
                )
            self._failing = True
        else:
            if self._failing:
                logger.warning("strandwall: %s can be written again.", self._path)
            self._failing = False

    def _append(self, path: Path, line: bytes) -> None:
        """The file is opened for each line, so it can be rotated at any time."""
        descriptor = os.open(
            path, os.O_WRONLY | os.O_APPEND | os.O_CREAT | getattr(os, "O_NONBLOCK", 0), 0o640
        )
        try:
            # What a full disk cut short is ended first, so that it does not spoil the next line.
            line = b"\n" * self._torn + line
            while line:
                written = os.write(descriptor, line)
                self._torn, line = line[written - 1 : written] != b"\n", line[written:]
        finally:
            os.close(descriptor)
