"""Events, in the shape of Suricata's EVE. They hold addresses and the monitor's own words, never a value."""

from __future__ import annotations

import traceback
import zlib
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import PurePath
from typing import Any, Literal

from ..codec import Link
from ..narration.source import printable
from .entries import read_origin
from .matching import Hit

Event = dict[str, Any]
Cause = Literal["malformed", "frame", "order", "limit", "store", "bug", "capture"]

_FIRST_SIGNATURE_ID = 1_000_000_000


def timestamp(now: float) -> str:
    return datetime.fromtimestamp(min(max(now, 0), 2**37), UTC).strftime("%Y-%m-%dT%H:%M:%S.%f%z")


def _flow(client: str, client_port: int, server: str, server_port: int, *packets: int) -> Event:
    flow = {"src_ip": client, "src_port": client_port, "dest_ip": server, "dest_port": server_port}
    return flow | {"packets": list(packets)} if packets else flow


def _base(event_type: str, link: Link, app_proto: str, now: float) -> Event:
    flow = _flow(*link.client, *link.server)
    return {
        "timestamp": timestamp(now),
        "event_type": event_type,
        **flow,
        "proto": link.transport.upper(),
        "app_proto": app_proto,
    }


def alert(hit: Hit, link: Link, dropped: bool, now: float, packets: Sequence[int]) -> Event:
    part = hit.claim[0]
    watch = part.watch
    signature = f"{watch.monitor}/{watch.attack}"
    others = [
        {"role": other.role, "step": other.step, **_flow(*read_origin(origin))}
        for other, origin in hit.others
    ]
    details = {"role": part.role, "step": part.step, "test": watch.words, "flows": others}
    return _base("alert", link, watch.monitor, now) | {
        "alert": {
            "action": "blocked" if dropped else "allowed",
            "signature": signature,
            "signature_id": _FIRST_SIGNATURE_ID
            + zlib.crc32(signature.encode(errors="replace")) % _FIRST_SIGNATURE_ID,
            "severity": watch.severity,
        },
        "strandwall": details | ({"packets": list(packets)} if packets else {}),
    }


def anomaly(
    cause: Cause,
    detail: str,
    link: Link,
    monitor: str,
    dropped: bool,
    now: float,
    packets: Sequence[int],
    **more: Any,
) -> Event:
    return _base("anomaly", link, monitor, now) | {
        "anomaly": {"type": "applayer", "event": cause, "action": "blocked" if dropped else "allowed"},
        "strandwall": {**more, "test": detail[:500]} | ({"packets": list(packets)} if packets else {}),
    }


def describe_bug(error: BaseException) -> str:
    """Where it was raised, but not its text, which may quote a payload."""
    frames = traceback.extract_tb(error.__traceback__)
    place = f" at {PurePath(frames[-1].filename).name}:{frames[-1].lineno}" if frames else ""
    return f"{type(error).__name__}{place}"


def subject(event: Event) -> str:
    """An alert's signature, or the monitor and cause of an anomaly."""
    if event["event_type"] == "alert":
        return str(event["alert"]["signature"])
    return f"{event['app_proto']} anomaly ({event['anomaly']['event']})"


def comment(event: Event) -> str:
    return printable(f"{subject(event)}: {event['strandwall']['test']}")


def one_line(event: Event) -> str:
    details = event["strandwall"]
    where = f" at {details['role']}'s message {details['step']}" if "role" in details else ""
    ends = f"{event['src_ip']}:{event['src_port']} -> {event['dest_ip']}:{event['dest_port']}"
    action = event[event["event_type"]]["action"]
    return printable(f"{action} {subject(event)}{where}, {event['proto']} {ends}: {details['test']}")
