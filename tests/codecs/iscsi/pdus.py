"""iSCSI login PDUs, built and read without the codec."""

import base64
import hashlib
from dataclasses import dataclass

TRANSIT, CONTINUE = 0x80, 0x40
SECURITY = 0x00
TO_OPERATIONAL = TRANSIT | 0x01
TO_FULL_FEATURE = TRANSIT | 0x07
TAG = b"\0\0\0\7"

INITIATOR = "iqn.2026-01.test:initiator"
TARGET = "iqn.2026-01.test:disk"
USER, TARGET_USER, SECRET = "initiator", "target", "one-secret-for-both"


def text(*pairs, **keys):
    return b"".join(pair.encode("latin-1") + b"\0" for pair in [*pairs, *map("=".join, keys.items())])


def hexadecimal(value):
    return "0x" + value.hex()


def in_base64(value):
    return "0b" + base64.b64encode(value).decode()


def chap(identifier, challenge, secret=SECRET):
    return hashlib.md5(bytes([identifier]) + secret.encode() + challenge).digest()


def _pdu(opcode, flags, data, tag, status, ahs, padding):
    header = bytearray(48)
    header[0:8] = bytes([opcode, flags, 0, 0, len(ahs) // 4]) + len(data).to_bytes(3)
    header[8:14] = b"\x80\0\0\1\0\0"
    header[16:20] = tag
    header[36:38] = status.to_bytes(2)
    return bytes(header) + ahs + data + padding[: -len(data) % 4]


def request(data=b"", flags=SECURITY, *, tag=TAG, ahs=b"", padding=bytes(3)):
    return _pdu(0x43, flags, data, tag, 0, ahs, padding)


def response(data=b"", flags=SECURITY, *, tag=TAG, status=0, ahs=b"", padding=bytes(3)):
    return _pdu(0x23, flags, data, tag, status, ahs, padding)


def greeting(target=TARGET):
    return text(InitiatorName=INITIATOR, TargetName=target, SessionType="Normal", AuthMethod="CHAP,None")


def login(target_challenge, initiator_challenge=None, spell=hexadecimal):
    """A whole honest login, as (from the client, PDU). With no second challenge, CHAP is one-way."""
    answer = text(CHAP_N=USER, CHAP_R=spell(chap(1, target_challenge)))
    proof = b""
    if initiator_challenge:
        answer += text(CHAP_I="2", CHAP_C=spell(initiator_challenge))
        proof = text(CHAP_N=TARGET_USER, CHAP_R=spell(chap(2, initiator_challenge)))
    return [
        (True, request(greeting(), TO_OPERATIONAL)),
        (False, response(text(AuthMethod="CHAP"))),
        (True, request(text(CHAP_A="5"))),
        (False, response(text(CHAP_A="5", CHAP_I="1", CHAP_C=spell(target_challenge)))),
        (True, request(answer, TO_OPERATIONAL)),
        (False, response(proof, TO_OPERATIONAL)),
        (True, request(text(HeaderDigest="None"), TO_FULL_FEATURE)),
        (False, response(text(HeaderDigest="None"), TO_FULL_FEATURE)),
    ]


@dataclass(frozen=True)
class Pdu:
    header: bytes
    data: bytes

    @property
    def keys(self):
        return dict(pair.split("=", 1) for pair in self.data.decode("latin-1").split("\0") if "=" in pair)

    @property
    def status(self):
        return int.from_bytes(self.header[36:38])


def exactly(connection, size):
    data = b""
    while len(data) < size:
        if not (more := connection.recv(size - len(data))):
            raise ConnectionError("the peer closed the connection")
        data += more
    return data


def receive(connection):
    header = exactly(connection, 48)
    exactly(connection, 4 * header[4])
    length = int.from_bytes(header[5:8])
    return Pdu(header, exactly(connection, length + -length % 4)[:length])
