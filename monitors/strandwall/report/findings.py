"""The events that a page lists. However many there are, it stays small."""

from __future__ import annotations

from collections import Counter

from ..runtime.events import Event, subject

MOST_LISTED = 50
"""Events of one kind. The rest are counted."""


class Findings:
    """Takes events, and keeps the first of each kind."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.events: dict[str, list[Event]] = {}

    def add(self, event: Event) -> None:
        kind = subject(event)
        self.counts[kind] += 1
        if self.counts[kind] <= MOST_LISTED:
            self.events.setdefault(kind, []).append(event)
