"""Finding a monitor by its shipped name or its path."""

from __future__ import annotations

import os
from pathlib import Path

from .source import InputError

_LIBRARY = Path(__file__).parent.parent / "library"


def shipped() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_LIBRARY.glob("*.anb"))}


def locate(monitor: str | os.PathLike[str]) -> Path:
    """A shipped name comes first, so that a stray file in the working folder cannot replace it."""
    library = shipped()
    if isinstance(monitor, str) and monitor in library:
        return library[monitor]
    path = Path(os.path.expanduser(monitor))
    if not os.path.exists(path):
        raise InputError(str(monitor), f"is no file and no shipped monitor. Those are {', '.join(library)}.")
    return path
