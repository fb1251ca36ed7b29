"""The tutorial's example, installed as a package of its own."""

import os
import re
import socket
import subprocess
import sys

import pytest

from tests.rig import LOOPBACK, ROOT, free_port, listening, running, wait_until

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


def test_the_tutorials_conformance_test_passes(installed):
    (script,) = [
        block for block in re.findall(r"```python\n(.*?)```", TUTORIAL, re.S) if "conformance" in block
    ]
    assert python("-c", script + "print('passed')") == "passed\n"


def test_the_tutorial_shows_the_example_as_it_is_and_that_is_under_100_lines():
    files = {path.name: path.read_text() for path in EXAMPLE.iterdir() if path.is_file()}
    assert sum(content.count("\n") for content in files.values()) < 100
    assert [name for name, content in files.items() if content not in TUTORIAL] == ["lock.py"]
