"""Debian's redis-server on loopback, and a certificate for TLS."""

import contextlib
import datetime
import ipaddress
import signal

import redis
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.rig import LOOPBACK, free_port, program, running, wait_until

PATIENT = "timeout=30"
"""For tests that are not about faults, so that a busy machine does not cause one."""


class RedisServer:
    """It keeps nothing on disk unless `arguments` say so."""

    def __init__(self, folder, *arguments):
        folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"redis://{LOOPBACK}:{self.port}"
        self._log = folder / "redis.log"
        self._command = [program("redis-server", "redis-server"), "--bind", LOOPBACK, "--port", self.port]
        self._command += ["--dir", folder, "--save", "", *arguments]
        self._stack = contextlib.ExitStack()

    def start(self):
        self.process = self._stack.enter_context(running([str(word) for word in self._command], self._log))
        wait_until(
            lambda: "to accept conn" in self._log.read_text() or self.process.poll() is not None, "Redis"
        )
        assert self.process.poll() is None, self._log.read_text()
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    @contextlib.contextmanager
    def paused(self):
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def client(self, **more):
        return self._stack.enter_context(
            redis.Redis(LOOPBACK, self.port, socket_timeout=30, protocol=2, **more)
        )

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self._stack.close()


def certificate(path):
    """Write a key and a self-signed certificate for the loopback address."""
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name.from_rfc4514_string("CN=loopback.test")
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(LOOPBACK))])
    signed = builder.add_extension(address, critical=False).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(private + signed.public_bytes(pem))
    return path
