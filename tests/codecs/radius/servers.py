"""FreeRADIUS on loopback from a temporary configuration, and the clients that come with it."""

import contextlib
import datetime
import subprocess
from dataclasses import dataclass
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.codecs.radius.packets import PASSWORD, SECRET, USER
from tests.rig import LOOPBACK, free_port, program, running, wait_until

# The modules keep their defaults. A user's name is looked up in any case, as SQL and LDAP do.
CONFIGURATION = """
name = freeradius
logdir = "{folder}"
run_dir = "{folder}"
pidfile = "{folder}/pid"
max_requests = 65536
proxy_requests = no
security {{
    reject_delay = 0
    status_server = yes
}}
thread pool {{
    start_servers = 2
    max_servers = 4
    min_spare_servers = 1
    max_spare_servers = 4
}}
client loopback {{
    ipaddr = 127.0.0.0/8
    secret = "{secret}"
    require_message_authenticator = no
    limit_proxy_state = no
}}
modules {{
    always ok {{
        rcode = ok
    }}
    pap {{
    }}
    chap {{
    }}
    mschap {{
    }}
    linelog {{
        filename = "{folder}/records"
        format = "%{{Packet-Type}} %{{Acct-Session-Id}}"
    }}
    eap {{
        default_eap_type = md5
        md5 {{
        }}
        mschapv2 {{
        }}
        tls-config common {{
            private_key_file = "{folder}/server.pem"
            certificate_file = "{folder}/server.pem"
            ca_file = "{folder}/server.pem"
        }}
        peap {{
            tls = common
            virtual_server = default
        }}
    }}
}}
server default {{
    {listeners}
    authorize {{
        if (&User-Name =~ /^{user}$/i) {{
            update control {{
                &Cleartext-Password := "{password}"
            }}
        }}
        chap
        mschap
        eap {{
            ok = return
        }}
        pap
    }}
    authenticate {{
        Auth-Type PAP {{
            pap
        }}
        Auth-Type CHAP {{
            chap
        }}
        Auth-Type MS-CHAP {{
            mschap
        }}
        mschap
        eap
    }}
    post-auth {{
        linelog
        Post-Auth-Type REJECT {{
            ok
        }}
    }}
    accounting {{
        linelog
    }}
    recv-coa {{
        linelog
    }}
}}
"""
LISTENER = """
    listen {{
        type = {kind}
        ipaddr = {host}
        port = {port}
    }}
"""


@dataclass(frozen=True)
class Server:
    folder: Path
    auth: int
    acct: int
    coa: int

    @property
    def ports(self):
        return self.auth, self.acct, self.coa

    @property
    def modes(self):
        """The mitmdump modes that stand in front of `ports`."""
        return [f"reverse:udp://{LOOPBACK}:{port}" for port in self.ports]

    def records(self, session):
        """How many requests with this Acct-Session-Id the server has acted on."""
        return (self.folder / "records").read_text().split().count(session)


@contextlib.contextmanager
def freeradius(folder):
    """A server that knows USER, and shares SECRET with all of 127.0.0.0/8."""
    command = [program("freeradius", "freeradius"), "-f", "-l", "stdout", "-d", folder]
    folder.mkdir(parents=True, exist_ok=True)
    server = Server(folder, free_port(), free_port(), free_port())
    listeners = "".join(
        LISTENER.format(kind=kind, host=LOOPBACK, port=port)
        for kind, port in zip(("auth", "acct", "coa"), server.ports, strict=True)
    )
    (folder / "radiusd.conf").write_text(
        CONFIGURATION.format(
            folder=folder,
            listeners=listeners,
            secret=SECRET.decode(),
            user=USER.decode(),
            password=PASSWORD.decode(),
        )
    )
    (folder / "server.pem").write_bytes(_certificate())
    (folder / "records").touch(0o600)
    log = folder / "log"
    with running(command, log) as process:
        wait_until(lambda: "Ready to process" in log.read_text() or process.poll() is not None, "FreeRADIUS")
        assert process.poll() is None, log.read_text()
        yield server


def _certificate():
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name.from_rfc4514_string("CN=radius.test")
    now = datetime.datetime.now(datetime.UTC)
    day = datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return private + builder.sign(key, hashes.SHA256()).public_bytes(pem)


def radclient(port, kind, attributes):
    """Send one request of a kind (auth, acct, coa, disconnect, status). Status 0 means it was accepted."""
    command = [program("radclient", "freeradius-utils"), "-r", "1", "-t", "20"]
    command += [f"{LOOPBACK}:{port}", kind, SECRET.decode()]
    text = f"Packet-Src-IP-Address = {LOOPBACK}, {attributes}"
    return subprocess.run(command, input=text, capture_output=True, text=True, timeout=60)


def eapol_test(folder, port, method):
    """Run a whole EAP exchange as USER. Status 0 means it succeeded."""
    settings = folder / f"{method}.conf"
    settings.write_text(
        f'network={{\nkey_mgmt=IEEE8021X\neap={method}\nidentity="{USER.decode()}"\n'
        f'password="{PASSWORD.decode()}"\n}}\n'
    )
    command = [program("eapol_test", "eapoltest"), "-c", settings, "-s", SECRET.decode(), "-t", "20"]
    command += ["-A", LOOPBACK, "-a", LOOPBACK, "-p", str(port)]
    if method != "PEAP":
        command.append("-n")  # No session keys to compare.
    return subprocess.run(command, capture_output=True, text=True, timeout=60)
