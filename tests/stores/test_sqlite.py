import contextlib
import os
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import pytest

from strandwall.narration.source import InputError
from strandwall.runtime.stores import StoreFailed
from strandwall.runtime.stores.opening import DEFAULT_FILE
from tests.rig import ROOT

CLAIMANT = """
import sys, time
from pathlib import Path
from strandwall.runtime.stores import opening, sqlite
from tests.stores.steps import HOUR, claim

sqlite.LOCK_SECONDS = 60
print(flush=True)
sys.stdin.readline()
store = opening.open_store("", Path(sys.argv[1]), 10_000)
print(*(n for n in range(2000) if store.transact(claim(b"%d" % n, time.time() + HOUR), time.time())))
"""


@pytest.fixture
def file(tmp_path):
    return tmp_path / DEFAULT_FILE


@pytest.fixture
def filled(opened, file):
    store = opened()
    for number in range(200):
        store.put(b"key %d" % number, value=b"value %d;" % number)
    store.close()
    return file


def sql(file, script):
    with contextlib.closing(sqlite3.connect(file)) as database:
        database.executescript(script)


def test_only_the_owner_can_read_it(opened, tmp_path):
    opened().put(b"k")
    assert [path.stat().st_mode & 0o777 for path in tmp_path.iterdir()] == [0o600] * 3


def test_an_empty_file_is_taken_up_and_made_private(opened, file, tmp_path):
    file.touch(0o644)
    assert opened().claim(b"k")
    assert {path.stat().st_mode & 0o777 for path in tmp_path.iterdir()} == {0o600}


@pytest.mark.parametrize("form", ["sqlite:///{}/a b?#%.db", "sqlite://{}/a b?#%.db", "sqlite:///a b?#%.db"])
def test_a_path_is_taken_as_people_write_it(opened, tmp_path, monkeypatch, form):
    monkeypatch.chdir(tmp_path)
    opened(form.format(tmp_path))
    assert (tmp_path / "a b?#%.db").stat().st_size


@pytest.mark.parametrize(("name", "cause"), [("missing/x.db", "No such file"), (".", "is not a file")])
def test_a_path_that_cannot_be_used_is_refused(opened, tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        opened(f"sqlite:///{tmp_path / name}")


def test_format_1_is_read(opened, file):
    sql(file, Path(__file__).with_name("format-1.sql").read_text())
    store = opened()
    assert store.digest_key() == bytes(range(32))
    assert [store.get(key) for key in (b"kept", b"replaced", b"expired")] == [b"one", b"two", None]


DAMAGE = {
    "text": (lambda f: f.write_text("This is no database.\n" * 99), "damaged.*move it aside"),
    "one byte": (lambda f: f.write_text("\n"), "damaged"),
    "cut short": (lambda f: os.truncate(f, f.stat().st_size // 2), "damaged"),
    "zeroed pages": (
        lambda f: f.write_bytes(f.read_bytes()[:3072].ljust(f.stat().st_size, b"\0")),
        "damaged",
    ),
    "one bit": (lambda f: f.write_bytes(f.read_bytes().replace(b"value 77;", b"value 76;")), "checksum"),
    "a lost row": (lambda f: sql(f, "DELETE FROM log WHERE serial = 50"), "a record is missing"),
    "a lost table": (lambda f: sql(f, "DROP TABLE log"), "damaged"),
    "another key": (lambda f: sql(f, "UPDATE settings SET digest_key = zeroblob(32)"), "checksum"),
    "no key": (lambda f: sql(f, "DELETE FROM settings"), "damaged"),
    "newer": (lambda f: sql(f, "PRAGMA user_version = 2"), "format 2, which is newer.*Upgrade"),
    "foreign": (lambda f: (f.unlink(), sql(f, "CREATE TABLE mail (text)")), "another program's"),
}


@pytest.mark.parametrize(("damage", "message"), DAMAGE.values(), ids=DAMAGE)
def test_a_bad_file_is_refused_and_left_as_it_is(opened, filled, damage, message):
    damage(filled)
    before = filled.read_bytes()
    with pytest.raises(InputError, match=f"{DEFAULT_FILE}: .*{message}"):
        opened()
    assert filled.read_bytes() == before


def test_moving_a_bad_file_aside_is_a_way_out(opened, filled):
    sql(filled, "DELETE FROM settings")
    with pytest.raises(InputError):
        opened()
    filled.rename(filled.with_suffix(".old"))
    assert opened().claim(b"key 1")


def test_processes_that_start_together_share_one_file(tmp_path):
    command = [sys.executable, "-c", CLAIMANT, tmp_path]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": ROOT}
    with contextlib.ExitStack() as stack:
        children = [stack.enter_context(subprocess.Popen(command, **pipes)) for _ in range(3)]
        for child in children:
            child.stdout.readline()
        for child in children:
            child.stdin.close()
        won = [int(word) for child in children for word in child.stdout.read().split()]
    assert [child.returncode for child in children] == [0] * 3
    assert sorted(won) == list(range(2000))


def test_a_flood_of_junk_does_not_make_the_file_grow(opened, file):
    store, sleeper = opened(capacity=100), opened(capacity=100)
    store.put(b"accepted")
    for number in range(0, 40_000, 8):
        keys = [b"%16d" % (number + at) for at in range(8)]
        store.put(*keys)
        store.put(*keys, spare=True)
    assert sleeper.get(b"accepted") and sleeper.swept_size() == 100
    sleeper.close()
    store.close()
    assert file.stat().st_size < 200_000
    assert opened(capacity=100).get(b"accepted")


def test_a_lower_limit_forgets_nothing_that_was_accepted(opened, filled):
    store = opened(capacity=10)
    assert all(store.get(b"key %d" % number) for number in range(200))


def test_a_locked_file_fails_each_step_and_then_recovers(opened, file):
    store = opened()
    store.put(b"before")
    with contextlib.closing(sqlite3.connect(file)) as other:
        other.execute("BEGIN IMMEDIATE")
        # If each of these waited for the lock, the test would run out of time.
        for _ in range(1000):
            with pytest.raises(StoreFailed, match="locked"):
                store.claim(b"during")
        assert not store.claim(b"before")
    assert store.claim(b"during")


def test_a_file_that_is_removed_is_reported_once(opened, file, caplog):
    store = opened()
    store.put(b"k")
    file.unlink()
    for _ in range(3):
        store.store.sweep(time.time())
    assert caplog.text.count("was removed or replaced") == 1
    assert not store.claim(b"k")
