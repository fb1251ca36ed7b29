"""A real Apache httpd on loopback, from a temporary configuration."""

import contextlib
import os
import tempfile
from dataclasses import dataclass
from pathlib import Path

from tests.rig import LOOPBACK, free_port, listening, program, running, unavailable, wait_until

MODULES = Path("/usr/lib/apache2/modules")
PAGE = "protected page\n"

# Under mpm_event, a connection that was upgraded to HTTP/2 is closed as soon as it is idle.
_BASE_MODULES = ("mpm_worker", "authn_core", "authz_core", "authz_user", "dir")
_PACKAGES = {"auth_gssapi": "libapache2-mod-auth-gssapi"}
_NOBODY = 65534


@dataclass(frozen=True)
class Apache:
    port: int
    root: Path

    def errors(self):
        return (self.root / "error.log").read_text(errors="replace")


@contextlib.contextmanager
def apache(modules=(), configuration="", *, files=None, environment=None):
    """Serves `PAGE` at `/`. `modules` are short names, such as `auth_digest`.

    `files` maps names to text or bytes. They go into the server's root, which `configuration` and the
    values of `environment` call `${ROOT}`. It is a folder of its own because Apache's workers give up
    root, and then cannot enter pytest's folders.
    """
    binary = program("apache2", "apache2")
    port = free_port()
    with tempfile.TemporaryDirectory(prefix="apache-") as folder:
        root = Path(folder)
        (root / "www").mkdir()
        contents = {"www/index.html": PAGE, "httpd.conf": _settings(root, port, modules) + configuration}
        for name, content in (contents | (files or {})).items():
            (root / name).write_bytes(content.encode() if isinstance(content, str) else content)
        if os.geteuid() == 0:
            for path in [root, *root.rglob("*")]:
                os.chown(path, _NOBODY, _NOBODY)
        variables = {key: str(value).replace("${ROOT}", folder) for key, value in (environment or {}).items()}
        command = [binary, "-f", root / "httpd.conf", "-DFOREGROUND"]
        # Apache signals its whole process group when it stops.
        with running(command, root / "error.log", env=os.environ | variables, process_group=0) as process:
            server = Apache(port, root)
            wait_until(lambda: process.poll() is not None or listening(port), "Apache")
            assert process.poll() is None, server.errors()
            yield server


def _settings(root, port, modules):
    lines = [f"Define ROOT {root}", f"ServerRoot {root}"]
    for name in dict.fromkeys([*_BASE_MODULES, *modules]):
        path = MODULES / f"mod_{name}.so"
        if not path.exists():
            unavailable(f"{path} is missing: install the Debian package {_PACKAGES.get(name, 'apache2')}")
        lines.append(f"LoadModule {name}_module {path}")
    lines += [
        f"Listen {LOOPBACK}:{port}",
        "ServerName localhost",
        f"User #{_NOBODY}",
        f"Group #{_NOBODY}",
        f"DefaultRuntimeDir {root}",
        "PidFile httpd.pid",
        "ErrorLog error.log",
        f"DocumentRoot {root}/www",
        "StartServers 1",
        "MinSpareThreads 1",
    ]
    return "\n".join(lines) + "\n"
