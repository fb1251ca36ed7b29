"""One attack for each shipped monitor, against servers that are started here, and tcpdump to record it."""

import contextlib
import os
import socket
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from scripts.reflection import is_fooled
from tests import transcripts
from tests.codecs.digest import credentials, telephony, web
from tests.codecs.iscsi import programs as iscsi
from tests.codecs.negotiate import programs as kerberos
from tests.codecs.negotiate import tokens
from tests.codecs.radius import packets, servers
from tests.rig import LOOPBACK, program, running, unavailable, wait_until

SECONDS = 30


class Scene(NamedTuple):
    transport: str
    port: int
    attack: Callable[[int], bool]
    """Takes the server's port or a proxy's, and says whether the attack worked."""


@contextlib.contextmanager
def radius():
    with tempfile.TemporaryDirectory() as folder, servers.freeradius(Path(folder)) as server:

        def attack(port):
            session = packets.new_session()
            request = packets.accounting(session)
            with packets.client(port) as nas, packets.client(port) as intruder:
                packets.exchange(nas, request)
                intruder.send(request)
                packets.exchange(nas, packets.accounting(identifier=2))
                if port == server.acct:
                    intruder.recv(4096)
            return server.records(session) == 2

        yield Scene("udp", server.acct, attack)


@contextlib.contextmanager
def http_digest():
    def attack(port):
        fetched = web.curl(
            "--digest", "-u", f"{credentials.USER}:{credentials.PASSWORD}", f"{LOOPBACK}:{port}"
        )
        assert fetched.status == 200
        return web.status(port, fetched.credentials) == 200

    with web.digest_site() as server:
        yield Scene("tcp", server.port, attack)


@contextlib.contextmanager
def http_negotiate():
    with kerberos.realm() as realm, realm.web_server(replay_cache=False) as server:

        def attack(port):
            status, token = realm.curl(port)
            assert status == 200
            return kerberos.status(port, tokens.header(token)) == 200

        yield Scene("tcp", server.port, attack)


@contextlib.contextmanager
def sip_digest():
    def attack(port):
        with telephony.Phone(port) as phone, telephony.Phone(port) as intruder:
            parameters = phone.fresh()
            assert phone.register(parameters).status == 200
            return intruder.register(parameters, user=phone.user).status == 200

    with telephony.kamailio() as port:
        yield Scene("udp", port, attack)


@contextlib.contextmanager
def iscsi_chap():
    with iscsi.impostor() as target:
        yield Scene("tcp", target.port, target.reflect)


@contextlib.contextmanager
def multiprocessing():
    with socket.create_server((LOOPBACK, 0)) as server:
        yield Scene("tcp", server.getsockname()[1], lambda port: is_fooled(server, port, os.urandom(32)))


@contextlib.contextmanager
def narrated(monitor):
    """The monitor's own attack over msgpack, with both ends of each connection held here."""
    with socket.create_server((LOOPBACK, 0)) as server:
        server.settimeout(SECONDS)

        def attack(port):
            ends = {}
            with contextlib.ExitStack() as stack:
                for sent in transcripts.attack(monitor):
                    if (sent.link, True) not in ends:
                        ends[sent.link, True] = stack.enter_context(
                            socket.create_connection((LOOPBACK, port))
                        )
                    ends[sent.link, sent.from_client].sendall(sent.data)
                    if (sent.link, False) not in ends:
                        ends[sent.link, False] = stack.enter_context(server.accept()[0])
                    if (
                        ends[sent.link, not sent.from_client].recv(len(sent.data), socket.MSG_WAITALL)
                        != sent.data
                    ):
                        return False
            return True

        yield Scene("tcp", server.getsockname()[1], attack)


SCENES = {
    "http-digest": http_digest,
    "http-negotiate": http_negotiate,
    "iscsi-chap": iscsi_chap,
    "manual-auth": lambda: narrated("manual-auth"),
    "multiprocessing": multiprocessing,
    "nspk": lambda: narrated("nspk"),
    "radius": radius,
    "sip-digest": sip_digest,
}


@contextlib.contextmanager
def tcpdump(port, path):
    """Writes a pcap of one loopback port. A last datagram, cut off again, shows that all has been written."""
    with socket.socket(type=socket.SOCK_DGRAM) as last, tempfile.TemporaryDirectory() as folder:
        last.bind((LOOPBACK, 0))
        log, raw, mark = Path(folder, "log"), Path(folder, "raw"), os.urandom(16)
        command = [
            program("tcpdump", "tcpdump"),
            "-i",
            "lo",
            "-U",
            "--immediate-mode",
            "-s",
            "16384",
            "-w",
            raw,
        ]
        command += ["-Z", "root"] * (os.geteuid() == 0)
        with running([*command, f"port {port} or udp port {last.getsockname()[1]}"], log) as process:
            wait_until(lambda: "listening on" in log.read_text() or process.poll() is not None, "tcpdump")
            if process.poll() is not None:
                unavailable(f"tcpdump cannot capture: {log.read_text()}")
            yield
            last.sendto(mark, last.getsockname())
            wait_until(lambda: mark in raw.read_bytes(), "tcpdump's last packet")
        headers = 16 + 14 + 20 + 8
        path.write_bytes(raw.read_bytes().partition(mark)[0][:-headers])
