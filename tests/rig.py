"""What tests of real programs share: finding them, starting them and waiting for them."""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

from strandwall.simulation.mitmdump import LOOPBACK, free_port

__all__ = ["LOOPBACK", "free_port"]

ROOT = Path(__file__).resolve().parent.parent
CORPUS = Path(os.environ.get("STRANDWALL_CORPUS", ROOT.parent / "shared"))


def unavailable(reason):
    """Skip, except where CI has promised that everything is there."""
    if os.environ.get("STRANDWALL_NO_SKIPS"):
        pytest.fail(reason)
    pytest.skip(reason, allow_module_level=True)


def program(name, package):
    """The path of a program, which the named Debian package provides."""
    found = shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin:/sbin")
    return found or unavailable(f"{name} is missing: install the Debian package {package}")


def corpus(folder):
    path = CORPUS / folder
    return path if path.exists() else unavailable(f"{path} is missing: set STRANDWALL_CORPUS")


def wait_until(condition, what, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return result


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


@contextlib.contextmanager
def running(command, log, **options):
    """A child process that writes to the file `log`, and is ended afterwards."""
    with open(log, "wb") as output:
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, **options)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(5)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def strandwall(*arguments, **options):
    """Run the command line as a user would."""
    command = [sys.executable, "-m", "strandwall", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=200, **options)
