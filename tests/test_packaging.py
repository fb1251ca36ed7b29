"""Installed from a wheel or from git, the project works away from its checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest

from strandwall.simulation.mitmdump import Mitmdump
from tests.proxy.peers import Server
from tests.rig import ROOT, program
from tests.transcripts import attack, honest

PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]


def call(*command, **options):
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, timeout=200, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def wheel(source):
    call(*PIP, "wheel", *OFFLINE, "--wheel-dir", source / "dist", source)
    return next((source / "dist").glob("*.whl"))


def git_url(source):
    git = [program("git", "git"), "-C", source, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for arguments in ["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "A copy"]:
        call(*git, *arguments)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("package", [wheel, git_url])
def test_an_install_works_outside_the_checkout(tmp_path, authority, package):
    source = tmp_path / "source"
    for folder in "monitors", "codecs":
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in "pyproject.toml", "README.md":
        shutil.copy(ROOT / file, source)
    venv.create(tmp_path / "env")
    python = tmp_path / "env" / "bin" / "python"
    site = call(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").strip()
    call(*PIP, "install", *OFFLINE, "--target", site, package(source))
    shutil.rmtree(source)
    # The dependencies are borrowed. A folder that a .pth file names has its own .pth files ignored.
    with open(os.path.join(site, "borrowed.pth"), "w") as file:
        file.write(sysconfig.get_path("purelib"))

    assert json.loads(call(python, "-m", "strandwall", "check", "nspk", "--json", cwd=tmp_path))["attacks"]
    script = call(python, "-m", "strandwall", "addon", cwd=tmp_path).strip()
    assert script.startswith(site)
    with Server() as server:
        folder, arguments = (
            shutil.copytree(authority, tmp_path / "proxy"),
            ["-s", script, "--set", "monitor=nspk"],
        )
        proxy = Mitmdump(folder, [server.mode("reverse")], addon=False, arguments=arguments)
        proxy.command[0] = str(python)
        with proxy:
            assert server.play(honest("nspk"), proxy.ports) == 3
            assert server.play(attack("nspk"), proxy.ports * 2) == 3
            assert "blocked nspk/lowe" in proxy.log()
