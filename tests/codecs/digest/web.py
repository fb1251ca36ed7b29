"""Apache with mod_auth_digest, and clients for it."""

import contextlib
import http.client
import socket
import subprocess
from dataclasses import dataclass

from cryptography.hazmat.primitives import serialization
from mitmproxy import certs

from tests.codecs.apache import apache
from tests.codecs.digest.credentials import PASSWORD, REALM, USER, answer, md5, nonce_of
from tests.rig import LOOPBACK, program

_MODULES = ("auth_digest", "authn_file", "headers")
_GUARD = f"""
    AuthType Digest
    AuthName {REALM}
    AuthUserFile ${{ROOT}}/users
    Require valid-user
"""
_USERS = {"users": f"{USER}:{REALM}:{md5(USER, REALM, PASSWORD)}\n"}


def digest_site(tls=False):
    """A site that asks for `Authorization`, and repeats it in `Seen`. It also speaks HTTP/2."""
    guard = f"<Location />{_GUARD}</Location>\n<Location /open>\nRequire all granted\n</Location>\n"
    guard += 'Header always set Seen "expr=%{req_novary:Authorization}"\n'
    if not tls:
        return apache([*_MODULES, "http2"], guard + "Protocols h2c http/1.1\n", files=_USERS)
    return _with_tls(_MODULES, guard)


@contextlib.contextmanager
def digest_gateway():
    """A forward proxy that asks for `Proxy-Authorization`, and the URL of the one page that it may fetch."""
    with apache() as origin:
        url = f"http://{LOOPBACK}:{origin.port}/"
        rules = f"ProxyRequests On\nAllowCONNECT {origin.port}\n<Proxy *>\nRequire all denied\n</Proxy>\n"
        rules += "".join(f"<Proxy {to}>{_GUARD}</Proxy>\n" for to in (f"{url}*", f"{LOOPBACK}:{origin.port}"))
        with apache([*_MODULES, "proxy", "proxy_http", "proxy_connect"], rules, files=_USERS) as gateway:
            yield gateway, url


def _with_tls(modules, configuration):
    key, certificate = certs.create_ca("Strandwall tests", "localhost", 2048)
    pem = serialization.Encoding.PEM
    identity = certificate.public_bytes(pem) + key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    configuration += "SSLEngine on\nSSLCertificateFile ${ROOT}/identity.pem\nProtocols h2 http/1.1\n"
    return apache([*modules, "ssl", "http2"], configuration, files=_USERS | {"identity.pem": identity})


def request(lines=(), target="/"):
    """A GET request with these header lines, byte for byte."""
    return "\r\n".join([f"GET {target} HTTP/1.1", "Host: localhost", *lines, "", ""]).encode("latin-1")


def send(port, data):
    """The response to `data` on a new connection, or `None` if there is none."""
    with socket.create_connection((LOOPBACK, port), timeout=20) as connection:
        connection.sendall(data)
        with http.client.HTTPResponse(connection) as response:
            try:
                response.begin()
                response.read()
            except (ConnectionError, http.client.HTTPException):
                return None
            return response


def status(port, *lines, target="/"):
    response = send(port, request(lines, target))
    return response and response.status


def challenge(port, target="/"):
    """A new nonce from the server."""
    headers = send(port, request(target=target)).headers
    return nonce_of(headers["WWW-Authenticate"] or headers["Proxy-Authenticate"])


def fresh(port, target="/", **options):
    """The parameters of credentials that have not been used yet."""
    return answer(challenge(port, target), "GET", target, **options)


@dataclass(frozen=True)
class Fetched:
    status: int
    version: str
    credentials: str | None
    """The last header line with credentials that curl sent."""
    challenged: bool
    """Whether the last response held a Digest challenge."""


def curl(*arguments):
    command = [program("curl", "curl"), "-q", "-skv", "--max-time", "30", "-o", "/dev/null"]
    command += ["-w", "%{http_code} %{http_version}", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env={})
    sent = [line[2:] for line in done.stderr.splitlines() if line[:2] == "> " and "ion: Digest" in line]
    code, version = done.stdout.split()
    challenged = "authenticate: digest" in done.stderr.rpartition("< HTTP/")[2].lower()
    return Fetched(int(code), version, sent[-1] if sent else None, challenged)
