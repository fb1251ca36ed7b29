"""tgtd and libiscsi's tools on loopback, and a target that does not know the secret."""

import contextlib
import os
import socket
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

from tests.codecs.iscsi import pdus
from tests.codecs.iscsi.pdus import SECRET, TARGET, TARGET_USER, USER, text
from tests.rig import LOOPBACK, free_port, program, running, wait_until

OPEN_TARGET = "iqn.2026-01.test:open"
MOVED_TARGET = "iqn.2026-01.test:moved"
ELSEWHERE = "127.0.0.2"
"""Also loopback. tgtd does not redirect to its own address, whatever the port."""
SECONDS = 30


@dataclass(frozen=True)
class Tgtd:
    port: int
    environment: dict

    def admin(self, arguments):
        command = [program("tgtadm", "tgt"), "--lld", "iscsi", *arguments.split()]
        subprocess.run(command, env=self.environment, check=True, capture_output=True, timeout=SECONDS)

    def answers(self):
        """It opens its portal before it serves its control socket."""
        with contextlib.suppress(subprocess.CalledProcessError):
            self.admin("--mode target --op show")
            return True
        return False

    def redirect(self, port):
        """Send those who log in to `MOVED_TARGET` to this port of `ELSEWHERE`."""
        for name, value in {"Address": ELSEWHERE, "Port": port, "Reason": "Temporary"}.items():
            self.admin(f"--mode target --op update --tid 3 --name Redirect{name} --value {value}")


@contextlib.contextmanager
def tgtd(host=LOOPBACK):
    """Serves `TARGET` with one CHAP secret for both directions, and two targets with no CHAP."""
    binary, port = program("tgtd", "tgt"), free_port()
    # The path of the control socket must be short.
    with tempfile.TemporaryDirectory(prefix="tgtd-") as folder:
        root = Path(folder)
        server = Tgtd(port, os.environ | {"TGT_IPC_SOCKET": f"{root}/control"})
        command = [binary, "--foreground", "--nr_iothreads", "1", "--iscsi", f"portal={host}:{port}"]
        with running(command, root / "log", env=server.environment) as process:
            try:
                wait_until(lambda: process.poll() is not None or server.answers(), "tgtd")
                assert process.poll() is None, (root / "log").read_text()
                for number, name in enumerate([TARGET, OPEN_TARGET, MOVED_TARGET], 1):
                    server.admin(f"--mode target --op new --tid {number} --targetname {name}")
                    server.admin(f"--mode target --op bind --tid {number} --initiator-address ALL")
                for user, direction in [(USER, ""), (TARGET_USER, "--outgoing")]:
                    server.admin(f"--mode account --op new --user {user} --password {SECRET}")
                    server.admin(f"--mode account --op bind --tid 1 --user {user} {direction}")
                yield server
            finally:
                process.kill()  # It ignores SIGTERM while it has targets.


@contextlib.contextmanager
def initiator(port, target=TARGET, *, secret=SECRET, mutual=True):
    """A running `iscsi-inq`, or with no target `iscsi-ls`. With no secret, it does not offer CHAP."""
    credentials = {"USERNAME": USER, "PASSWORD": secret} if secret else {}
    if secret and mutual:
        credentials |= {"TARGET_USERNAME": TARGET_USER, "TARGET_PASSWORD": secret}
    environment = os.environ | {f"LIBISCSI_CHAP_{key}": value for key, value in credentials.items()}
    url = f"iscsi://{LOOPBACK}:{port}" + (f"/{target}/0" if target else "")
    command = [program("iscsi-inq" if target else "iscsi-ls", "libiscsi-bin"), url]
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, env=environment, **output) as process:
        try:
            yield process
        finally:
            process.kill()


def inquire(port, target=TARGET, **options):
    """The exit status and output of a whole `initiator`."""
    with initiator(port, target, **options) as process:
        output, _ = process.communicate(timeout=SECONDS)
    return process.returncode, output


class Login:
    """The target's end of one connection, on which the initiator has asked for a challenge."""

    def __init__(self, connection):
        self.connection = connection
        connection.settimeout(SECONDS)
        self.tag = pdus.receive(connection).header[16:20]
        self.exchange(text(AuthMethod="CHAP"))

    def send(self, data, flags=pdus.SECURITY, **options):
        self.connection.sendall(pdus.response(data, flags, **{"tag": self.tag} | options))

    def exchange(self, data, flags=pdus.SECURITY, **options):
        self.send(data, flags, **options)
        return pdus.receive(self.connection)

    def challenge(self, identifier, value):
        return self.exchange(text(CHAP_A="5", CHAP_I=identifier, CHAP_C=value)).keys

    def prove(self, value):
        """Whether the initiator takes this response and moves on to the operational stage."""
        following = self.exchange(text(CHAP_N=TARGET_USER, CHAP_R=value), pdus.TO_OPERATIONAL)
        return following.header[1] == pdus.TO_FULL_FEATURE


class Impostor:
    """A target without the secret, for initiators that it starts itself."""

    def __init__(self, listener):
        self.listener = listener
        self.port = listener.getsockname()[1]

    @contextlib.contextmanager
    def login(self, port, **options):
        """A real initiator's login, made to `port`: this target's own, or a proxy's in front of it."""
        with initiator(port, **options), self.listener.accept()[0] as connection:
            yield Login(connection)

    def reflect(self, port, ask=Login.challenge, answer=Login.prove, **second):
        """Whether an initiator ends up trusting us. `ask` and `answer` spell the two reflected values."""
        with self.login(port) as victim, self.login(port, **second) as oracle:
            keys = victim.challenge("1", pdus.hexadecimal(os.urandom(16)))
            try:
                return answer(victim, ask(oracle, keys["CHAP_I"], keys["CHAP_C"])["CHAP_R"])
            except ConnectionError:
                return False


@contextlib.contextmanager
def impostor():
    with socket.create_server((LOOPBACK, 0)) as listener:
        listener.settimeout(SECONDS)
        yield Impostor(listener)
