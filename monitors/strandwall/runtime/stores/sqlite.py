"""The default store: a log in a SQLite file, with its contents indexed in memory.

The index is always the result of playing the log up to `_serial`. A step decides from the index and
appends one row, on condition that the log still ends there. If another process has written since, the
step takes the write lock, reads what is new, and decides again. So a step costs one short append, however
much is remembered, and it is with the operating system before its verdict is known.
"""

from __future__ import annotations

import contextlib
import logging
import os
import sqlite3
from collections.abc import Iterator, Mapping
from pathlib import Path
from zlib import crc32

import msgpack

from . import Decide, StoreFailed, StoreFull, T, Write, sqlite_file
from .memory import MemoryStore

logger = logging.getLogger("strandwall")

LOCK_SECONDS = 1
CLEAN_EVERY = 256
"""Writes between two cleanings."""
CLEANED_AT_ONCE = 4 * CLEAN_EVERY

_END = "(SELECT ifnull(max(serial), 0) FROM log)"
_APPEND = f"INSERT OR IGNORE INTO log VALUES (?, CASE {_END} WHEN ? THEN ? END, ?)"
"""Where the log ends elsewhere, `writes` is null, and the row is ignored."""


class SqliteStore:
    remote = False

    def __init__(self, path: Path, capacity: int, now: float) -> None:
        self._path = path
        self._index = MemoryStore(capacity)
        self._serial = self._cleaned = self._seed = 0
        self._pack = msgpack.Packer().pack
        self._failing = False
        with sqlite_file.refusing(path):
            with contextlib.closing(sqlite_file.inspect(path)) as self._database:
                if key := sqlite_file.digest_key(self._database, path):
                    self._seed = crc32(key)
                    self._catch_up(now)
            self._database, self._key = sqlite_file.open_for_writing(path)
            self._seed = crc32(self._key)
            self._file: os.stat_result | None = path.stat()
        self._execute = self._database.cursor().execute
        self._set_failing(False)

    def transact(self, decide: Decide[T], now: float) -> T:
        try:
            result, writes = decide(self._key, self._index.read)
            current = self._append(writes, now)
        except StoreFull:
            # Another process may have made something spare.
            if self._is_current():
                raise
            current = False
        if not current:
            with self._locked(now):
                result, writes = decide(self._key, self._index.read)
                self._append(writes, now, apply=False)
            self._apply(writes)
        if self._serial - self._cleaned >= CLEAN_EVERY:
            self._clean(now)
        return result

    def _is_current(self) -> bool:
        try:
            return bool(self._execute(f"SELECT {_END}").fetchall() == [(self._serial,)])
        except sqlite3.Error as error:
            raise self._failure(error) from None

    def _append(self, writes: Mapping[bytes, Write], now: float, *, apply: bool = True) -> bool:
        """False if the index is behind the log."""
        if not writes:
            return self._is_current()
        self._index.make_room(writes, now)
        packed = self._pack(writes)
        try:
            row = (self._serial + len(writes), self._serial, packed, crc32(packed, self._seed))
            if not self._execute(_APPEND, row).rowcount:
                return False
        except sqlite3.Error as error:
            raise self._failure(error) from None
        if apply:
            self._apply(writes)
        return True

    def _apply(self, writes: Mapping[bytes, Write]) -> None:
        """They are committed."""
        self._serial += len(writes)
        self._index.write(writes)
        if self._failing and writes:
            self._set_failing(False)

    @contextlib.contextmanager
    def _locked(self, now: float) -> Iterator[None]:
        """A transaction in which the index is up to date."""
        try:
            with self._database:
                self._execute("BEGIN IMMEDIATE")
                self._catch_up(now)
                if not self._is_current():
                    raise sqlite_file.Damaged("its latest records are missing")
                yield
        except sqlite3.Error as error:
            raise self._failure(error) from None

    def _failure(self, error: sqlite3.Error) -> StoreFailed:
        self._set_failing(True)
        return StoreFailed(f"{self._path}: {error}")

    def _set_failing(self, failing: bool) -> None:
        """Waiting for a lock stops the whole proxy, so only the first step that meets a fault waits."""
        self._failing = failing
        with contextlib.suppress(sqlite3.Error):
            self._execute(f"PRAGMA busy_timeout = {0 if failing else LOCK_SECONDS * 1000}").fetchall()

    def _rows(self, after: int) -> Iterator[tuple[int, dict[bytes, Write]]]:
        query = "SELECT serial, writes, checksum FROM log WHERE serial > ? ORDER BY serial"
        with contextlib.closing(self._database.execute(query, (after,))) as rows:
            for serial, packed, checksum in rows:
                if type(packed) is not bytes or crc32(packed, self._seed) != checksum:
                    raise sqlite_file.Damaged("a record fails its checksum")
                yield serial, msgpack.unpackb(packed)

    def _catch_up(self, now: float) -> None:
        for count, (serial, writes) in enumerate(self._rows(self._serial)):
            if serial - len(writes) != self._serial:
                if count:
                    raise sqlite_file.Damaged("a record is missing")
                # What was to be read next has been cleaned away. All that counts is in the rest.
                self._index = MemoryStore(self._index.capacity)
            try:
                self._index.make_room(writes, now)
            except StoreFull:
                writes = {k: w for k, w in writes.items() if not w[2] or self._index.read(k) is not None}
            index = self._index
            index.write({k: w for k, w in writes.items() if w[1] > now or index.read(k) is not None})
            self._serial = serial

    def _clean(self, now: float) -> None:
        """If over half of the log is dead, cut off its front, and append what still counts of that."""
        self._cleaned = self._serial
        with contextlib.suppress(StoreFailed, sqlite3.Error):
            [(first,)] = self._execute("SELECT ifnull(min(serial), 0) FROM log").fetchall()
            if self._serial - first <= 2 * self._index.size() + CLEANED_AT_ONCE:
                return
            kept: dict[bytes, Write] = {}
            with self._locked(now):
                read = cut = 0
                for serial, writes in self._rows(0):
                    if (read and read + len(writes) > CLEANED_AT_ONCE) or serial == self._serial:
                        break
                    kept |= {key: write for key, write in writes.items() if self._index.holds(key, write)}
                    read, cut = read + len(writes), serial
                self._append(kept, 0, apply=False)
                self._execute("DELETE FROM log WHERE serial <= ?", (cut,))
            self._serial = self._cleaned = self._serial + len(kept)

    def sweep(self, now: float) -> None:
        with contextlib.suppress(sqlite3.Error):
            self._catch_up(now)
        self._index.sweep(now)
        self._clean(now)
        if self._file is not None and not self._in_place(self._file):
            self._file = None
            logger.warning(
                "strandwall: %s was removed or replaced. Verdicts stand, but a restart will forget them.",
                self._path,
            )

    def _in_place(self, file: os.stat_result) -> bool:
        try:
            return os.path.samestat(file, self._path.stat())
        except OSError:
            return False

    def size(self) -> int:
        return self._index.size()

    def close(self) -> None:
        self._database.close()
