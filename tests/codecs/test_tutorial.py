"""The tutorial's example, installed as a package of its own."""

import os
import re
import socket
import subprocess
import sys

import pytest

from tests.rig import LOOPBACK, ROOT, free_port, listening, running, strandwall, wait_until

EXAMPLE = ROOT / "docs" / "example"
TUTORIAL = (ROOT / "docs" / "tutorial.md").read_text()


def python(*arguments):
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    python(
        "-m", "pip", "install", "--no-index", "--no-deps", "--no-build-isolation", "--target", folder, EXAMPLE
    )
    return folder


@pytest.fixture
def installed(site, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)


def send(port, command):
    with socket.create_connection((LOOPBACK, port), 30) as connection, connection.makefile() as answers:
        connection.sendall(command.encode())
        connection.shutdown(socket.SHUT_WR)  # As `nc -N` does.
        return answers.readline().strip()


def test_the_example_drops_its_attack(installed, mitmdump, tmp_path):
    lock = free_port()
    with running([sys.executable, EXAMPLE / "lock.py", str(lock)], tmp_path / "lock.log"):
        wait_until(lambda: listening(lock), "the lock")
        proxy = mitmdump(f"reverse:tcp://{LOOPBACK}:{lock}", f"monitor={EXAMPLE / 'door.anb'}")
        command, another = python(EXAMPLE / "lock.py"), python(EXAMPLE / "lock.py")
        uses = [command, command, command.upper()]
        assert [send(lock, use) for use in uses] == ["OPENED"] * 3
        assert [send(proxy.port, use) for use in [*uses, another]] == ["OPENED", "DENIED", "DENIED", "OPENED"]
    assert [event["alert"]["signature"] for event in proxy.events("alert")] == ["door/replay"] * 2


def test_check_says_that_the_attack_is_blocked(installed):
    done = strandwall("check", EXAMPLE / "door.anb")
    assert (done.returncode, "Attack replay: blocked" in done.stdout) == (0, True), done.stderr


def test_the_documented_conformance_test_passes(installed):
    (script,) = re.findall(r"```python\n(from door_codec.*?)```", (ROOT / "docs/codecs.md").read_text(), re.S)
    assert python("-c", script + "print('passed')") == "passed\n"


def test_the_tutorial_shows_the_example_as_it_is_in_under_100_lines():
    files = {path.name: path.read_text() for path in EXAMPLE.iterdir() if path.is_file()}
    assert TUTORIAL.count("\n") < 100
    assert [name for name, content in files.items() if content not in TUTORIAL] == ["lock.py"]
