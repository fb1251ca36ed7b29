"""Which monitors stand at which of mitmproxy's listeners, in words for the operator."""

from __future__ import annotations

import logging
from typing import Any

from mitmproxy.proxy.mode_specs import ProxyMode, ReverseMode

from ..codec import HttpCodec
from ..narration.source import InputError, printable
from ..runtime.deployment import Deployed, Deployment
from ..runtime.settings import Settings

logger = logging.getLogger("strandwall")

_WEB = ("http", "https", "http3")
_SCHEMES = {"tcp": "tcp", "tls": "tcp", "udp": "udp", "dtls": "udp"}


def serves(mode: ProxyMode, port: int | None, monitor: Deployed) -> bool:
    """Whether a listener of this mode can carry the monitor's traffic."""
    if monitor.choice.port not in (None, port):
        return False
    if not isinstance(mode, ReverseMode):
        return mode.type_name != "dns" and (mode.transport_protocol != "tcp" or "tcp" in monitor.transports)
    if mode.scheme in _WEB:
        return issubclass(monitor.codec, HttpCodec)
    return _SCHEMES.get(mode.scheme) in monitor.transports


def check(deployment: Deployment, options: Any) -> None:
    """A monitor that was asked for must not protect nothing in silence."""
    listeners = _listeners(options)
    for monitor in deployment.monitors:
        wanted = monitor.choice.port
        if wanted is not None and all(port != wanted for _, port in listeners):
            ports = ", ".join(str(port) for _, port in listeners)
            name = monitor.name if monitor.choice.named else "auto"
            raise InputError(
                f"monitor={name}@{wanted}", f"nothing listens on port {wanted}. The ports are {ports}."
            )
        if monitor.choice.named and not any(serves(mode, port, monitor) for mode, port in listeners):
            scheme = "http" if issubclass(monitor.codec, HttpCodec) else monitor.transports[0]
            logger.warning(
                "strandwall: %s protects nothing, since no listener carries its traffic. "
                "Add one, as in --mode reverse:%s://SERVER:PORT@HOST:PORT.",
                printable(monitor.name),
                scheme,
            )


def announce(deployment: Deployment, settings: Settings, options: Any) -> None:
    for mode, port in _listeners(options):
        here = dict.fromkeys([*deployment.at(port, "tcp"), *deployment.at(port, "udp")])
        monitors = [monitor for monitor in here if serves(mode, port, monitor)]
        if not monitors:
            logger.warning("strandwall: no monitor protects %s.", printable(mode.full_spec))
        for monitor in monitors:
            logger.info("strandwall: %s", printable(f"port {port}: {_duties(monitor, settings)}"))
    for monitor in {monitor.name: monitor for monitor in deployment.monitors}.values():
        for attack, verdict in monitor.verdicts.items():
            if not _enforced(verdict, settings):
                logger.warning(
                    "strandwall: %s", printable(f"{monitor.name}/{attack} is not stopped: it is {verdict}.")
                )


def _enforced(verdict: str, settings: Settings) -> bool:
    return verdict == "blocked" or (verdict == "blocked-if-closed" and settings.closed)


def _duties(monitor: Deployed, settings: Settings) -> str:
    by_action: dict[str, list[str]] = {}
    for attack, verdict in monitor.verdicts.items():
        if _enforced(verdict, settings):
            by_action.setdefault(settings.action(monitor.name, attack, ""), []).append(attack)
    verbs = {"drop": "drops", "alert": "only reports", "off": "ignores"}
    duties = "; ".join(f"{verbs[action]} {', '.join(attacks)}" for action, attacks in by_action.items())
    notes = [f"role {role}" for role in monitor.roles]
    notes += ["auto"] * (not monitor.choice.named) + ["with secrets"] * monitor.keyed
    title = f"{monitor.name} ({', '.join(notes)})" if notes else monitor.name
    return f"{title} {duties or 'only checks frames'}."


def _listeners(options: Any) -> list[tuple[ProxyMode, int | None]]:
    modes = [ProxyMode.parse(spec) for spec in options.mode]
    return [(mode, mode.listen_port(options.listen_port)) for mode in modes]
