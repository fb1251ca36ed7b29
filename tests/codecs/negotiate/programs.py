"""An MIT KDC, Apache with mod_auth_gssapi, and curl, on loopback."""

import base64
import contextlib
import os
import re
import socket
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

from tests.codecs.apache import apache
from tests.rig import LOOPBACK, free_port, listening, program, running, wait_until

REALM = "STRANDWALL.TEST"
HOST = "www.strandwall.test"
SECONDS = 30

_CLIENT = """
[libdefaults]
default_realm = {realm}
dns_lookup_kdc = false
dns_lookup_realm = false
dns_canonicalize_hostname = false
rdns = false
[realms]
{realm} = {{
  kdc = {address}
}}
"""
_KDC = """
[realms]
{realm} = {{
  kdc_listen = {address}
  kdc_tcp_listen = {address}
  database_name = {root}/principals
  key_stash_file = {root}/stash
}}
[logging]
kdc = STDERR
"""
_SITE = """
KeepAlive On
LimitRequestFieldSize 65536
<Location />
  AuthType GSSAPI
  AuthName test
  GssapiCredStore keytab:${ROOT}/service.keytab
  GssapiConnectionBound On
  Require valid-user
</Location>
<Location /private>
  Require user somebody-else
</Location>
"""


@dataclass(frozen=True)
class Realm:
    """A realm with one service, and one user who holds a ticket-granting ticket."""

    root: Path
    environment: dict

    def run(self, name, package, *arguments):
        command = [program(name, package), *map(str, arguments)]
        done = subprocess.run(command, env=self.environment, capture_output=True, text=True, timeout=SECONDS)
        assert done.returncode == 0, done.stderr
        return done

    def curl(self, port, path="/", *arguments, scheme="http"):
        """The final status of a request by the user, and the token that it sent."""
        where = [
            "--noproxy",
            "*",
            "--resolve",
            f"{HOST}:{port}:{LOOPBACK}",
            f"{scheme}://{HOST}:{port}{path}",
        ]
        how = ["-sSv", "--negotiate", "--user", ":", "--output", os.devnull, "--write-out", "%{http_code}"]
        done = self.run("curl", "curl", *how, *arguments, *where)
        token = re.findall(r"^> authorization: Negotiate (\S+)", done.stderr, re.MULTILINE | re.IGNORECASE)
        return int(done.stdout), base64.b64decode(token[-1])

    def web_server(self, *, replay_cache=True):
        """A server with the service's key. Its replay cache is its own; with none, it is ever new."""
        files = {name: (self.root / name).read_bytes() for name in ("service.keytab", "krb5.conf")}
        cache = "file2:${ROOT}/replays" if replay_cache else "none:"
        environment = {"KRB5_CONFIG": "${ROOT}/krb5.conf", "KRB5RCACHENAME": cache}
        return apache(["auth_gssapi"], _SITE, files=files, environment=environment)


@contextlib.contextmanager
def realm():
    binary, port = program("krb5kdc", "krb5-kdc"), free_port()
    with tempfile.TemporaryDirectory(prefix="kdc-") as folder:
        root = Path(folder)
        for name, template in [("krb5.conf", _CLIENT), ("kdc.conf", _KDC)]:
            (root / name).write_text(template.format(realm=REALM, address=f"{LOOPBACK}:{port}", root=root))
        paths = {"KRB5_CONFIG": "krb5.conf", "KRB5_KDC_PROFILE": "kdc.conf", "KRB5CCNAME": "tickets"}
        made = Realm(root, os.environ | {key: str(root / name) for key, name in paths.items()})
        made.run("kdb5_util", "krb5-kdc", "create", "-s", "-P", os.urandom(8).hex())
        for principal, keytab in [("user", "user.keytab"), (f"HTTP/{HOST}", "service.keytab")]:
            made.run("kadmin.local", "krb5-admin-server", "addprinc", "-randkey", principal)
            made.run("kadmin.local", "krb5-admin-server", "ktadd", "-k", root / keytab, principal)
        with running([binary, "-n"], root / "log", env=made.environment) as process:
            wait_until(lambda: process.poll() is not None or listening(port), "the KDC")
            assert process.poll() is None, (root / "log").read_text()
            made.run("kinit", "krb5-user", "-k", "-t", root / "user.keytab", "user")
            yield made


def get(port, *headers, path=b"/"):
    """Send one request for each block of header lines, on one connection. Returns the last answer."""
    start = b"HEAD %s HTTP/1.1\r\nHost: %s\r\n" % (path, HOST.encode())
    with (
        socket.create_connection((LOOPBACK, port), SECONDS) as connection,
        connection.makefile("rb") as reader,
    ):
        for block in headers:
            connection.sendall(start + block + b"\r\n\r\n")
            answer = b"\n".join(iter(lambda: reader.readline().rstrip(), b""))
    return answer


def status(port, *headers, **options):
    """The status of `get`'s answer, or 0 if the connection was closed without one."""
    try:
        return int(get(port, *headers, **options)[9:12] or 0)
    except ConnectionError:
        return 0
