"""The store that `monitor_store` names."""

from __future__ import annotations

from pathlib import Path

from ...narration.source import InputError
from . import Store
from .memory import MemoryStore


def open_store(address: str, confdir: Path, capacity: int) -> Store:
    if address in ("", "memory"):
        return MemoryStore(capacity)
    raise InputError("monitor_store", "write memory.")
