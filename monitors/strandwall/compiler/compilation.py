"""A whole monitor file, compiled."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ..algebra.knowledge import TooLarge
from ..narration.model import MonitorFile, Protocol
from ..narration.reader import read_monitor
from ..narration.source import InputError, Place, read_text
from .codecs import find_codec
from .monitors import Monitor, monitor_of
from .roles import Implementation, implement
from .verdicts import Defence, defend


@dataclass(frozen=True, eq=False, slots=True)
class Compiled:
    """One narration of a file."""

    monitor: Monitor
    defences: tuple[Defence, ...]

    @property
    def implementation(self) -> Implementation:
        return self.monitor.implementation

    @property
    def protocol(self) -> Protocol:
        return self.monitor.implementation.protocol


def load(path: Path) -> MonitorFile:
    return read_monitor(read_text(path), str(path), path.stem)


def implementation_of(protocol: Protocol) -> Implementation:
    with within_limits(protocol.place):
        return implement(
            protocol, find_codec(protocol.wire.codec, protocol.wire.place or protocol.place).randomised
        )


def compile_protocol(protocol: Protocol) -> Compiled:
    with within_limits(protocol.place):
        monitor = monitor_of(implementation_of(protocol), protocol.share)
        return Compiled(monitor, tuple(defend(monitor, attack) for attack in protocol.attacks))


def compile_file(file: MonitorFile) -> list[Compiled]:
    return [compile_protocol(protocol) for protocol in file.protocols]


@contextlib.contextmanager
def within_limits(place: Place | str) -> Iterator[None]:
    try:
        yield
    except TooLarge:
        raise InputError(place, "the equations apply in too many ways to decide. Simplify them.") from None
    except RecursionError:
        raise InputError(place, "the terms are nested too deeply to decide.") from None
