"""Kamailio as a registrar with default `auth` settings, and phones for it."""

import contextlib
import itertools
import re
import secrets
import socket
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

from tests.codecs.digest.credentials import PASSWORD, REALM, USER, answer, header, nonce_of
from tests.rig import LOOPBACK, free_port, listening, program, running, wait_until

URI = f"sip:{REALM}"

# It answers everything itself and relays nothing. `force_rport` sends replies back through the proxy.
_CONFIGURATION = """#!KAMAILIO
children=1
tcp_children=1
auto_aliases=no
dns=no
rev_dns=no
listen=udp:{host}:{port}
listen=tcp:{host}:{port}
loadmodule "tm.so"
loadmodule "sl.so"
loadmodule "pv.so"
loadmodule "usrloc.so"
loadmodule "registrar.so"
loadmodule "auth.so"

request_route {{
    force_rport();
    if (method == "ACK") exit;
    if (method == "REGISTER") {{
        if (!pv_www_authenticate("{realm}", "{password}", "0")) {{
            www_challenge("{realm}", "{qop}");
            exit;
        }}
        save("location");
        exit;
    }}
    if (!pv_proxy_authenticate("{realm}", "{password}", "0")) {{
        proxy_challenge("{realm}", "{qop}");
        exit;
    }}
    sl_send_reply("200", "OK");
}}
"""


@contextlib.contextmanager
def kamailio(qop=True):
    """Yields its port, for UDP and TCP. `qop` says whether its challenges ask for a count."""
    binary = program("kamailio", "kamailio")
    port = free_port()
    with tempfile.TemporaryDirectory(prefix="kamailio-") as folder:
        settings, log = Path(folder, "kamailio.cfg"), Path(folder, "log")
        text = _CONFIGURATION.format(host=LOOPBACK, port=port, realm=REALM, password=PASSWORD, qop=int(qop))
        settings.write_text(text)
        command = [binary, "-f", settings, "-DD", "-E", "-Y", folder, "-w", folder, "-m", "32"]
        # Kamailio signals its whole process group when it stops.
        with running(command, log, process_group=0) as process:
            wait_until(lambda: process.poll() is not None or listening(port), "Kamailio")
            assert process.poll() is None, log.read_text()
            yield port


def message(method, lines=(), *, user=USER, call="call", sequence=1, transport="udp", body=""):
    """A request with these further header lines, as a new transaction."""
    head = [
        f"{method} {URI} SIP/2.0",
        f"Via: SIP/2.0/{transport.upper()} {LOOPBACK}:9;rport;branch=z9hG4bK{secrets.token_hex(6)}",
        f"From: <sip:{user}@{REALM}>;tag=1",
        f"To: <sip:{user}@{REALM}>",
        f"Call-ID: {call}",
        f"CSeq: {sequence} {method}",
        "Max-Forwards: 70",
        *lines,
        f"Content-Length: {len(body)}",
    ]
    return "\r\n".join([*head, "", body]).encode("latin-1")


@dataclass(frozen=True)
class Reply:
    status: int
    text: str


class Phone:
    """One socket, one Call-ID and a rising CSeq. Each has an address of record of its own."""

    def __init__(self, port, transport="udp"):
        self.transport = transport
        self.socket = socket.socket(type=socket.SOCK_DGRAM if transport == "udp" else socket.SOCK_STREAM)
        self.socket.settimeout(20)
        self.socket.bind((LOOPBACK, 0))
        self.socket.connect((LOOPBACK, port))
        self.call = secrets.token_hex(8)
        self.user = f"{USER}-{self.call}"
        self.contact = f"Contact: <sip:{USER}@{LOOPBACK}:{self.socket.getsockname()[1]}>"
        self._sequence = itertools.count(1)
        self._unread = b""

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()

    def message(self, method, *lines, **options):
        defaults = {"user": self.user, "call": self.call, "sequence": next(self._sequence)}
        return message(method, lines, transport=self.transport, **defaults | options)

    def receive(self):
        """The next reply, or `None` if the connection ends. Kamailio's have no body."""
        while b"\r\n\r\n" not in self._unread.lstrip():
            try:
                data = self.socket.recv(65536)
            except ConnectionResetError:
                return None
            if not data:
                return None
            self._unread += data
        head, _, self._unread = self._unread.lstrip().partition(b"\r\n\r\n")
        return Reply(int(re.match(rb"\S+ (\d+)", head)[1]), head.decode("latin-1"))

    def send(self, data):
        self.socket.sendall(data)
        return self.receive()

    def outcome(self, data):
        """The status that `data` gets, or `None`. A request sent after it shows when to stop waiting."""
        self.socket.sendall(data)
        try:
            reply = self.ask("OPTIONS", call="afterwards")
        except ConnectionError:
            return None
        if reply is None or "Call-ID: afterwards" in reply.text:
            return None
        self.receive()
        return reply.status

    def bindings(self):
        """The contacts that the registrar holds for this phone."""
        return re.findall(r"<(.*?)>;(?:q=[^;]*;)?expires", self.register(self.fresh(), contact="").text)

    def ask(self, method, *lines, **options):
        return self.send(self.message(method, *lines, **options))

    def fresh(self, method="REGISTER", count=1):
        """The parameters of credentials that have not been used yet.

        Kamailio's nonces change only each second, so the URI is what makes uncounted ones new.
        """
        nonce = nonce_of(self.ask(method).text)
        return answer(nonce, method, f"{URI};x={secrets.token_hex(4)}", count)

    def register(self, parameters, contact=None, **options):
        contact = self.contact if contact is None else contact
        return self.ask(
            "REGISTER", *filter(None, [contact]), f"Authorization: {header(parameters)}", **options
        )


_SCENARIO = """<?xml version="1.0"?>
<scenario name="register">
  <send retrans="500"><![CDATA[{first}]]></send>
  <recv response="401" auth="true"/>
  <send retrans="500"><![CDATA[{second}]]></send>
  <recv response="200"/>
</scenario>
"""
_REGISTER = """
REGISTER {uri} SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
From: <sip:{user}@{realm}>;tag=[call_number]
To: <sip:{user}@{realm}>
Call-ID: [call_id]
CSeq: {sequence} REGISTER
Contact: <sip:{user}@[local_ip]:[local_port]>{more}
Content-Length: 0

"""


def sipp(port, transport="udp"):
    """Registers with SIPp, which must succeed. Returns the header line with its credentials."""
    names = {"uri": URI, "user": f"{USER}-{secrets.token_hex(4)}", "realm": REALM}
    login = f"\n[authentication username={USER} password={PASSWORD}]"
    first = _REGISTER.format(sequence=1, more="", **names)
    second = _REGISTER.format(sequence=2, more=login, **names)
    with tempfile.TemporaryDirectory(prefix="sipp-") as folder:
        Path(folder, "register.xml").write_text(_SCENARIO.format(first=first, second=second))
        command = [program("sipp", "sip-tester"), f"{LOOPBACK}:{port}", "-sf", "register.xml", "-m", "1"]
        command += ["-t", transport[0] + "1", "-i", LOOPBACK, "-p", str(free_port()), "-bind_local"]
        command += ["-ci", LOOPBACK, "-mi", LOOPBACK, "-auth_uri", f"{REALM};x={secrets.token_hex(4)}"]
        command += ["-nostdin", "-timeout", "30", "-timeout_error", "-trace_msg", "-message_file", "messages"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=60)
        assert done.returncode == 0, done.stderr
        return re.search(r"Authorization: .*", Path(folder, "messages").read_text())[0]
