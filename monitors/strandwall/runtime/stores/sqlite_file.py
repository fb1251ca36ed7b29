"""The SQLite file, in format 1: making one, and telling ours from anything else.

`settings` holds the digest key. `log` holds a row for each step, in order:

    serial     how many writes there have been, this row's included
    writes     MessagePack: a map from each key to its value, when it expires, and whether it is spare
    checksum   CRC-32 of the digest key and `writes`

Rows are added at the end and removed from the front, and the last is never removed.
"""

from __future__ import annotations

import contextlib
import os
import sqlite3
import stat
import time
from collections.abc import Iterator
from pathlib import Path

from ...narration.source import InputError

FORMAT = 1
APPLICATION_ID = int.from_bytes(b"Strw")
OPENING_SECONDS = 10
"""How long start-up waits for another process that has the file locked."""

_PAGE = 1024
"""Each step writes a whole page, so pages are small."""
_CHECKPOINT_PAGES = 8192
_SCHEMA = (
    "CREATE TABLE settings (digest_key BLOB NOT NULL)",
    "CREATE TABLE log (serial INTEGER PRIMARY KEY, writes BLOB NOT NULL, checksum INTEGER NOT NULL)",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT}",
)
_AFRESH = "Restore a copy, or move it aside to start afresh, which forgets all earlier runs."


class Damaged(sqlite3.DatabaseError):
    """SQLite can read the file, but it is not as we wrote it."""


@contextlib.contextmanager
def refusing(path: Path) -> Iterator[None]:
    """Turn what goes wrong at start-up into an error with the way out."""
    try:
        yield
    except (OSError, sqlite3.Error, UnicodeDecodeError) as error:
        if isinstance(error, OSError) or getattr(error, "sqlite_errorname", "").startswith(
            ("SQLITE_BUSY", "SQLITE_CANTOPEN", "SQLITE_FULL", "SQLITE_IOERR", "SQLITE_READONLY")
        ):
            reason = getattr(error, "strerror", error)
            cause = f"cannot be used as the store: {reason}. Put that right, or set monitor_store."
        else:
            cause = f"the store is damaged ({error}), and was left as it is. {_AFRESH}"
        raise InputError(str(path), cause) from None


def inspect(path: Path) -> sqlite3.Connection:
    """A connection that cannot change the file. If there is no file, an empty one is made."""
    # Closing a descriptor of a file that exists would release the locks that SQLite holds on it.
    with contextlib.suppress(FileExistsError):
        os.close(os.open(os.path.realpath(path), os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600))
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError(
            str(path), "is not a file. Name one, as in sqlite:////var/lib/strandwall/state.sqlite."
        )
    if 0 < status.st_size < 512:
        raise Damaged("file is not a database")
    return _connect(path, "ro")


def digest_key(database: sqlite3.Connection, path: Path) -> bytes | None:
    """None if the file holds nothing yet."""
    application, version, tables = database.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if not (application or version or tables):
        return None
    if application != APPLICATION_ID:
        raise InputError(str(path), "is another program's database, and was left as it is. Name a new file.")
    if version > FORMAT:
        cause = f"the store is in format {version}, which is newer than this Strandwall's {FORMAT}."
        raise InputError(str(path), f"{cause} Upgrade Strandwall, or set monitor_store to another file.")
    match database.execute("SELECT digest_key FROM settings").fetchall():
        case [(bytes(key),)] if len(key) == 32 and version == FORMAT:
            return key
    raise Damaged("its settings are not valid")


def open_for_writing(path: Path) -> tuple[sqlite3.Connection, bytes]:
    """The connection and the digest key, of a file that has passed inspection."""
    for suffix in ("", "-wal", "-shm"):
        with contextlib.suppress(FileNotFoundError):
            if os.stat(name := os.path.realpath(path) + suffix).st_mode & 0o077:
                os.chmod(name, 0o600)
    database = _connect(path, "rw")
    try:
        database.execute(f"PRAGMA page_size = {_PAGE}")
        _write_ahead(database)
        database.execute("PRAGMA synchronous = NORMAL")
        database.execute(f"PRAGMA wal_autocheckpoint = {_CHECKPOINT_PAGES}")
        database.execute(f"PRAGMA journal_size_limit = {2 * _CHECKPOINT_PAGES * _PAGE}")
        with database:
            database.execute("BEGIN IMMEDIATE")
            key = digest_key(database, path)
            if key is None:
                key = os.urandom(32)
                for statement in _SCHEMA:
                    database.execute(statement)
                database.execute("INSERT INTO settings VALUES (?)", (key,))
    except BaseException:
        database.close()
        raise
    return database, key


def _write_ahead(database: sqlite3.Connection) -> None:
    """When two processes switch a new file at once, SQLite fails one of them without waiting."""
    deadline = time.monotonic() + OPENING_SECONDS
    while True:
        try:
            if database.execute("PRAGMA journal_mode").fetchone() != ("wal",):
                # A crash must leave no rollback journal, which `inspect` could not play back.
                database.execute("PRAGMA journal_mode = MEMORY")
                database.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.01)


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    address = f"{path.absolute().as_uri()}?mode={mode}"
    return sqlite3.connect(address, timeout=OPENING_SECONDS, isolation_level=None, uri=True)
