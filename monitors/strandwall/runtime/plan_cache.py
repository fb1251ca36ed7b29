"""Compiled plans, kept on disk so that the proxy starts without its parser and compiler.

A shipped monitor's plans lie with the package's bytecode, if that can be written, and others with
mitmproxy's settings. Both places can run code already. A file's name is a digest of all that its plan
depends on, our own code included, so there is nothing to migrate and any file may be deleted. A plan
names secrets but holds none.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import pickle
import sys
from collections.abc import Sequence
from pathlib import Path

from ..compiler.codecs import find_codec
from ..compiler.plans import Prepared

MOST_FILES = 256

_PACKAGE = Path(__file__).parent.parent
BESIDE_BYTECODE = _PACKAGE / "__pycache__" / "plans"


def prepared(
    cache: Path | None, text: str, file: str, roles: Sequence[str], keys: Sequence[str], secrets_file: str
) -> Prepared:
    name = hashlib.sha256(repr((_own_code(), text, roles, keys)).encode(errors="replace")).hexdigest()
    if Path(file).is_relative_to(_PACKAGE) and os.access(_PACKAGE, os.W_OK):
        cache = BESIDE_BYTECODE
    if cache is not None:
        with contextlib.suppress(Exception), (cache / name).open("rb") as stored:
            if not hasattr(os, "getuid") or os.fstat(stored.fileno()).st_uid == os.getuid():
                stamp, plans = pickle.load(stored)
                if isinstance(plans, Prepared) and stamp == _codec_code(plans.codec):
                    return plans
    from ..compiler.preparation import prepare

    result = prepare(text, file, roles, keys, secrets_file)
    if cache is not None:
        with contextlib.suppress(OSError, RecursionError):
            _save(cache, name, pickle.dumps((_codec_code(result.codec), result)))
    return result


def _save(cache: Path, name: str, data: bytes) -> None:
    cache.mkdir(mode=0o700, parents=True, exist_ok=True)
    for old in sorted(cache.iterdir(), key=os.path.getmtime)[:-MOST_FILES]:
        old.unlink()
    draft = cache / f"{name}.{os.getpid()}"
    draft.write_bytes(data)
    draft.replace(cache / name)


def _stamp(path: str) -> tuple[str, int, int]:
    status = os.stat(path)
    return path, status.st_mtime_ns, status.st_size


@functools.cache
def _own_code() -> list[tuple[str, int, int]]:
    folders = (_PACKAGE / package for package in ("algebra", "narration", "compiler"))
    return sorted(_stamp(entry.path) for folder in folders for entry in os.scandir(folder) if entry.is_file())


def _codec_code(name: str) -> object:
    codec = find_codec(name, name)
    return (
        _stamp(sys.modules[codec.__module__].__file__ or ""),
        sorted(codec.functions),
        sorted(codec.randomised),
    )
