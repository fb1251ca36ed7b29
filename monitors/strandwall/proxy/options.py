"""The addon's options."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mitmproxy.addonmanager import Loader

from ..narration.source import InputError
from ..runtime.settings import Settings, read_limits, read_overrides, read_windows

# mitmproxy can check choices itself, but for a script's options it does so with a traceback.
_CHOICES = {
    "monitor_action": ("drop", "alert"),
    "monitor_peers": ("open", "closed"),
    "monitor_on_error": ("drop", "pass"),
    "monitor_relay": ("direct", "layers"),
}
_TEXTS = {
    "monitor_action": "What a rule does: drop, or alert (report and let through).",
    "monitor_peers": "open, or closed if every honest peer is behind a listener that names its role.",
    "monitor_on_error": "drop or pass: for anomalies, limits, a lost store and Strandwall's own bugs.",
    "monitor_relay": "direct: use the sockets where no flows are watched. layers: never.",
    "monitor_alerts": "A file to which events are appended, as JSON lines.",
    "monitor_secrets": "A TOML file with keys that allow deeper tests.",
    "monitor_store": "memory, sqlite:///PATH or redis://HOST:PORT. By default, a SQLite file in confdir.",
    "monitor_metrics": "HOST:PORT on which to serve Prometheus metrics.",
}
_LISTS = {
    "monitor": "auto (the default), or NAME_OR_PATH[:ROLE][@LISTEN_PORT]. May be repeated.",
    "monitor_rule": "MONITOR/ATTACK=drop|alert|off[@NETWORK]. May be repeated.",
    "monitor_window": "MONITOR=TIME: how long a monitor remembers. May be repeated.",
    "monitor_limit": "NAME=VALUE: change a limit. May be repeated.",
}
NAMES = frozenset(_TEXTS) | frozenset(_LISTS)


def declare(loader: Loader) -> None:
    for name, text in _TEXTS.items():
        loader.add_option(name, str, _CHOICES.get(name, ("",))[0], text)
    for name, text in _LISTS.items():
        loader.add_option(name, Sequence[str], [], text)


def vet(deferred: dict[str, Any]) -> None:
    """Look at the values that wait for our options, since mitmproxy meets a wrong type with a traceback."""
    for name in [name for name in deferred if name.startswith("monitor")]:
        if name not in NAMES:
            raise InputError(name, f"there is no such option. There are {', '.join(sorted(NAMES))}.")
        # What comes from --set is wrapped, and what comes from config.yaml is not.
        given = getattr(deferred[name], "val", deferred[name])
        if given is None:
            del deferred[name]  # A key with no value in config.yaml leaves the default.
            continue
        values = given if isinstance(given, list) else [given]
        if not all(isinstance(value, str) for value in values):
            raise InputError(name, "the value must be text. In config.yaml, put it in quotes.")
        if name in _TEXTS and len(values) != 1:
            raise InputError(name, "give exactly one value.")
        deferred[name] = values if name in _LISTS else values[0]


def listens(options: Any) -> bool:
    """False when mitmproxy only reads a dump."""
    return bool(options.server and not (options.rfile and not getattr(options, "keepserving", True)))


def settings(options: Any) -> Settings:
    for name, choices in _CHOICES.items():
        if getattr(options, name) not in choices:
            raise InputError(f"{name}={getattr(options, name)}", f"choose {' or '.join(choices)}.")
    return Settings(
        default_action=options.monitor_action,
        on_error=options.monitor_on_error,
        closed=options.monitor_peers == "closed",
        overrides=read_overrides(options.monitor_rule),
        windows=read_windows(options.monitor_window),
        limits=read_limits(options.monitor_limit),
    )


def path(text: str) -> Path | None:
    return Path(os.path.expanduser(text)) if text and text != "none" else None
