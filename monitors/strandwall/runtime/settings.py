"""What the operator has chosen, beyond which monitors run."""

from __future__ import annotations

import dataclasses
import ipaddress
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, cast

from ..narration.durations import seconds
from ..narration.source import InputError

Action = Literal["drop", "alert", "off"]
Network = ipaddress.IPv4Network | ipaddress.IPv6Network


@dataclass(frozen=True, slots=True)
class Limits:
    message: int = 2**20
    """Bytes in one message. A codec may set a lower limit."""
    held: int = 256 * 2**20
    """Bytes of unfinished messages, on all connections together; and again of long ones in open runs."""
    handshake: float = 60
    """Seconds to finish a handshake, a run or a message."""
    runs: int = 200_000
    """Open runs."""
    entries: int = 5_000_000
    """In the store."""
    retransmissions: int = 200_000
    """Datagrams remembered for each codec, so that one sent again is known."""
    events: int = 200
    """Events of one kind in a burst. After it, a twentieth as many each second."""


class Override(NamedTuple):
    monitor: str
    attack: str
    action: Action
    network: Network | None


@dataclass(frozen=True, slots=True)
class Settings:
    default_action: Action = "drop"
    on_error: Literal["drop", "pass"] = "drop"
    closed: bool = False
    overrides: Sequence[Override] = ()
    windows: Mapping[str, float] = field(default_factory=dict)
    limits: Limits = Limits()

    def action(self, monitor: str, attack: str, client: str) -> Action:
        """The override for the narrowest network wins and, among equals, the last."""
        action, narrowest = self.default_action, -1
        for override in self.overrides:
            network = override.network
            width = -1 if network is None else network.prefixlen
            if (
                override[:2] == (monitor, attack)
                and width >= narrowest
                and (not network or within(client, [network]))
            ):
                action, narrowest = override.action, width
        return action


def within(host: str, networks: Iterable[Network]) -> bool:
    try:
        address = ipaddress.ip_address(host.partition("%")[0])
    except ValueError:
        return False
    address = getattr(address, "ipv4_mapped", None) or address
    return any(address in network for network in networks)


def read_network(text: str, place: str) -> Network:
    try:
        return ipaddress.ip_network(text.strip(), strict=False)
    except ValueError:
        raise InputError(place, f"'{text}' is no address or network. Write one like 192.0.2.0/24.") from None


def read_overrides(texts: Iterable[str]) -> list[Override]:
    overrides = []
    for text in texts:
        place = f"monitor_rule={text}"
        written = re.fullmatch(r"(.+)/([^/=]+)=(drop|alert|off)(?:@(.+))?", text.strip())
        if not written:
            raise InputError(
                place,
                "write MONITOR/ATTACK=ACTION or MONITOR/ATTACK=ACTION@NETWORK, with drop, alert or off.",
            )
        network = read_network(written[4], place) if written[4] else None
        overrides.append(Override(written[1], written[2], cast(Action, written[3]), network))
    return overrides


def read_windows(texts: Iterable[str]) -> dict[str, float]:
    windows = {}
    for text in texts:
        monitor, _, length = text.rpartition("=")
        if not monitor:
            raise InputError(
                f"monitor_window={text}", "write MONITOR=TIME, with a time like 90s, 10m or 24h."
            )
        windows[monitor.strip()] = seconds(length, f"monitor_window={text}")
    return windows


def read_limits(texts: Iterable[str]) -> Limits:
    limits = Limits()
    names = [limit.name for limit in dataclasses.fields(limits)]
    for text in texts:
        place = f"monitor_limit={text}"
        name, _, value = (part.strip() for part in text.partition("="))
        if name not in names:
            raise InputError(place, f"write NAME=VALUE, with one of these names: {', '.join(names)}.")
        if name == "handshake":
            limits = dataclasses.replace(limits, handshake=seconds(value, place))
        elif re.fullmatch("[1-9][0-9]{0,14}", value):
            limits = dataclasses.replace(limits, **{name: int(value)})
        else:
            raise InputError(place, "the limit must be a whole number above 0.")
    return limits
