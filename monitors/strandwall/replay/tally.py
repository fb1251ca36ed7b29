"""What a replay read, and what it could not."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from enum import Enum
from typing import Any


class Skip(Enum):
    """Why something was not judged. The name is its key in JSON."""

    NO_PACKET = "records that are not packets"
    LINK_TYPE = "packets of an unsupported link type"
    NOT_IP = "packets that are not IP"
    NOT_TRANSPORT = "IP packets that are neither TCP nor UDP"
    DAMAGED = "packets with a damaged header"
    SNAPPED = "packets cut short by the snapshot length"
    FRAGMENT = "fragments of a datagram that was never whole"
    TWICE = "packets captured twice, or TCP segments sent again"
    LATE = "TCP segments that came after their gap was given up"
    UNMONITORED = "payloads that no monitor reads"
    MID_STREAM = "payloads with no message start, in mid-stream or after a gap"
    AFTER_DROP = "payloads that follow one that would have been dropped"
    OTHER_FLOW = "flows that are not HTTP, TCP or UDP"
    SAVED_TWICE = "flows that were saved twice"
    CACHED = "HAR entries served from a cache"
    BAD_ENTRY = "HAR entries with no readable request or time"


@dataclass(slots=True)
class Tally:
    packets: int = 0
    entries: int = 0
    """Flows in a dump, or entries in a HAR file."""
    gaps: int = 0
    """Places where bytes of a TCP connection are missing from the capture."""
    alerts: int = 0
    anomalies: int = 0
    messages: Counter[str] = field(default_factory=Counter)
    skipped: Counter[Skip] = field(default_factory=Counter)

    def stats(self) -> dict[str, Any]:
        return {
            "packets": self.packets,
            "entries": self.entries,
            "messages": dict(self.messages),
            "alerts": self.alerts,
            "anomalies": self.anomalies,
            "gaps": self.gaps,
            "skipped": {skip.name.lower(): count for skip, count in self.skipped.most_common()},
        }

    def unjudged(self) -> list[tuple[int, str]]:
        """In words, the most frequent first."""
        gaps = [(self.gaps, "gaps in TCP connections")] if self.gaps else []
        return gaps + [(count, skip.value) for skip, count in self.skipped.most_common()]
