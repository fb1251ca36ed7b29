"""The store that `monitor_store` names."""

from __future__ import annotations

import contextlib
import os
import time
from pathlib import Path

from ...narration.source import InputError
from . import Store
from .memory import MemoryStore
from .sqlite import SqliteStore

DEFAULT_FILE = "strandwall.sqlite"


def open_store(address: str, confdir: Path, capacity: int) -> Store:
    """No error quotes the address, which may hold a password."""
    address = address.strip()
    scheme, _, rest = address.partition("://")
    match scheme.lower():
        case "memory" if not rest:
            return MemoryStore(capacity)
        case "" | "sqlite" if not rest:
            with contextlib.suppress(OSError):
                confdir.mkdir(parents=True, exist_ok=True)
            return SqliteStore(confdir / DEFAULT_FILE, capacity, time.time())
        case "sqlite" if rest.strip("/"):
            return SqliteStore(_file(rest.removeprefix("/")), capacity, time.time())
        case "redis" | "rediss" | "valkey" | "valkeys" | "unix" if rest:
            try:
                from .redis import RedisStore
            except ImportError:
                raise InputError(
                    "monitor_store", "Redis needs redis-py: pip install 'strandwall[redis]'."
                ) from None
            return RedisStore(address, capacity)
    raise InputError(
        "monitor_store", "write memory, sqlite:///PATH, redis://HOST:PORT or rediss://HOST:PORT."
    )


def _file(text: str) -> Path:
    """People write an absolute path after four slashes, as in SQLAlchemy, or three, as in a file URL."""
    path = Path(os.path.expanduser(text))
    rooted = "/" / path
    return rooted if not os.path.isdir(path.parent) and os.path.isdir(rooted.parent) else path.absolute()
