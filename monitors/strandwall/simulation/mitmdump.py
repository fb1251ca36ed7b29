"""A real mitmdump on loopback, as a child process."""

from __future__ import annotations

import json
import re
import secrets
import socket
import subprocess
import sys
import time
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any, Self

LOOPBACK = "127.0.0.1"
START_SECONDS = 90
STOP_SECONDS = 10

_MAIN = "from mitmproxy.tools.main import mitmdump; mitmdump()"
_LISTENING = re.compile(r" listening at ")
_ON_DUTY = "strandwall: ready."
"""mitmproxy may say that it listens just before it exits for the addon's error."""
_PORTS = range(12_000, 32_000)
"""Below those that a system gives to outgoing sockets, one of which could take a port before it is used."""
_handed_out: set[int] = set()


class ProxyFailed(Exception):
    """mitmdump did not start. The text is what it printed."""


def addon_script() -> str:
    return str(files("strandwall") / "proxy" / "script.py")


def free_port() -> int:
    """A loopback port that is free for both TCP and UDP, and not handed out before."""
    for _ in range(1000):
        port = secrets.choice(_PORTS)
        with socket.socket() as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp:
            try:
                tcp.bind((LOOPBACK, port))
                udp.bind((LOOPBACK, port))
            except OSError:
                continue
        if port not in _handed_out:
            _handed_out.add(port)
            return port
    raise ProxyFailed("found no free port on loopback")


class Mitmdump:
    """Listens on one loopback port for each mode. `folder` holds its settings, log and events."""

    def __init__(
        self,
        folder: Path,
        modes: Sequence[str],
        options: Sequence[str] = (),
        *,
        ports: Sequence[int] = (),
        arguments: Sequence[str] = (),
        addon: bool = True,
    ) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.ports = list(ports) or [free_port() for _ in modes]
        self.port = self.ports[0]
        self._addon = addon
        self._log = folder / "mitmdump.log"
        self._alerts = folder / "events.jsonl"
        self.command = [sys.executable, "-u", "-c", _MAIN, "--set", f"confdir={folder}"]
        for mode, port in zip(modes, self.ports, strict=True):
            self.command += ["--mode", f"{mode}@{LOOPBACK}:{port}"]
        if addon:
            self.command += ["-s", addon_script(), "--set", f"monitor_alerts={self._alerts}"]
        for option in options:
            self.command += ["--set", option]
        self.command += arguments

    def start(self) -> Self:
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(self.command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        deadline = time.monotonic() + START_SECONDS
        while not self._ready(self.log()):
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.stop()
                raise ProxyFailed(self.log())
            time.sleep(0.02)
        return self

    def _ready(self, log: str) -> bool:
        on_duty = not self._addon or _ON_DUTY in log
        return on_duty and len(_LISTENING.findall(log)) >= len(self.ports)

    def stop(self) -> None:
        self.process.terminate()
        try:
            self.process.wait(STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()

    def log(self) -> str:
        return self._log.read_text(errors="replace")

    def events(self, event_type: str | None = None) -> list[dict[str, Any]]:
        """The events so far. One is written before its message is refused."""
        lines = self._alerts.read_text().splitlines() if self._alerts.exists() else []
        events = [json.loads(line) for line in lines]
        return [event for event in events if event_type in (None, event["event_type"])]

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()
