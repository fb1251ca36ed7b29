"""RADIUS packets as a client builds them (RFC 2865, 2866, 2548, 3579), independently of the codec."""

import hashlib
import hmac
import os
import socket
import struct

from cryptography.hazmat.decrepit.ciphers.algorithms import TripleDES
from cryptography.hazmat.primitives.ciphers import Cipher, modes

SECRET = b"testing123"
USER = b"alice"
PASSWORD = b"clientPass"
NT_HASH = bytes.fromhex("44ebba8d5312b8d611474411f56989ae")  # Of PASSWORD: RFC 2759 9.2.

ACCESS_REQUEST, ACCESS_ACCEPT, ACCESS_REJECT, ACCOUNTING_REQUEST, ACCOUNTING_RESPONSE = 1, 2, 3, 4, 5
ACCESS_CHALLENGE, STATUS_SERVER = 11, 12
DISCONNECT_REQUEST, DISCONNECT_ACK, DISCONNECT_NAK, COA_REQUEST, COA_ACK, COA_NAK = range(40, 46)

USER_NAME, USER_PASSWORD, CHAP_PASSWORD, STATE, VENDOR_SPECIFIC, PROXY_STATE = 1, 2, 3, 24, 26, 33
ACCT_STATUS_TYPE, ACCT_DELAY_TIME, ACCT_SESSION_ID = 40, 41, 44
CHAP_CHALLENGE, EAP_MESSAGE, MESSAGE_AUTHENTICATOR = 60, 79, 80
MS_CHAP_RESPONSE, MS_CHAP_CHALLENGE, MS_CHAP2_RESPONSE = 1, 11, 25

NAME = (USER_NAME, USER)
SEAL = (MESSAGE_AUTHENTICATOR, bytes(16))
"""Put this among a packet's attributes, and the builders fill it in."""


def md5(data):
    return hashlib.md5(data).digest()


def pack(attributes):
    return b"".join(bytes([kind, len(value) + 2]) + value for kind, value in attributes)


def unpack(packet):
    """A packet's attributes, as (type, value)."""
    at, attributes = 20, []
    while at < int.from_bytes(packet[2:4]):
        attributes.append((packet[at], packet[at + 2 : at + packet[at + 1]]))
        at += packet[at + 1]
    return attributes


def microsoft(*attributes, vendor=311):
    return VENDOR_SPECIFIC, vendor.to_bytes(4) + pack(attributes)


def packet(code, identifier, authenticator, attributes, secret=SECRET):
    body = pack(attributes)
    header = struct.pack("!BBH16s", code, identifier, 20 + len(body), authenticator)
    seal = (MESSAGE_AUTHENTICATOR, hmac.digest(secret, header + body, "md5"))
    return header + pack(seal if attribute == SEAL else attribute for attribute in attributes)


def signed(code, identifier, attributes, secret=SECRET, authenticator=bytes(16)):
    """An Accounting, CoA or Disconnect request."""
    data = packet(code, identifier, authenticator, attributes, secret)
    return data[:4] + md5(data + secret) + data[20:]


def reply(code, request, attributes=(), secret=SECRET):
    return signed(code, request[1], attributes, secret, request[4:20])


def new_session():
    return os.urandom(8).hex()


def accounting(session=None, identifier=1, more=(), code=ACCOUNTING_REQUEST, secret=SECRET):
    """A Start record, or with another code a request about that session."""
    start = [(ACCT_STATUS_TYPE, (1).to_bytes(4))] if code == ACCOUNTING_REQUEST else []
    attributes = [NAME, *start, (ACCT_SESSION_ID, (session or new_session()).encode()), *more]
    return signed(code, identifier, attributes, secret)


def access(attributes, identifier=1, authenticator=None, secret=SECRET):
    return packet(ACCESS_REQUEST, identifier, authenticator or os.urandom(16), attributes, secret)


def hide(password, authenticator, secret=SECRET):
    """The value of User-Password."""
    hidden, previous = b"", authenticator
    for at in range(0, len(password), 16):
        block = password[at : at + 16].ljust(16, b"\0")
        previous = bytes(a ^ b for a, b in zip(block, md5(secret + previous), strict=True))
        hidden += previous
    return hidden


def pap(identifier=1, more=(), password=PASSWORD, authenticator=None, secret=SECRET):
    authenticator = authenticator or os.urandom(16)
    attributes = [NAME, (USER_PASSWORD, hide(password, authenticator, secret)), *more]
    return access(attributes, identifier, authenticator, secret)


def chap_password(challenge, ident=b"\x07", password=PASSWORD):
    return CHAP_PASSWORD, ident + md5(ident + password + challenge)


def chap(identifier=1, more=(), challenge=None, password=PASSWORD):
    challenge = challenge or os.urandom(16)
    proof = chap_password(challenge, password=password)
    return access([NAME, proof, (CHAP_CHALLENGE, challenge), *more], identifier)


def nt_response(challenge, password_hash=NT_HASH):
    """RFC 2759 8.5: the challenge under three DES keys, cut from the hash seven bits at a time."""
    bits = int.from_bytes(password_hash + bytes(5))
    keys = bytes((bits >> shift & 0x7F) << 1 for shift in range(161, -1, -7))
    ciphers = (Cipher(TripleDES(keys[at : at + 8] * 3), modes.ECB()) for at in (0, 8, 16))
    return b"".join(cipher.encryptor().update(challenge) for cipher in ciphers)


def challenge_hash(peer_challenge, challenge):
    """RFC 2759 8.2: the eight bytes that a version 2 response answers."""
    return hashlib.sha1(peer_challenge + challenge + USER).digest()[:8]


def mschap1(identifier=1, more=()):
    challenge = os.urandom(8)
    response = (MS_CHAP_RESPONSE, b"\x07\x01" + bytes(24) + nt_response(challenge))
    return access([NAME, microsoft((MS_CHAP_CHALLENGE, challenge)), microsoft(response), *more], identifier)


def mschap2(identifier=1, more=()):
    challenge, peer = os.urandom(16), os.urandom(16)
    proof = nt_response(challenge_hash(peer, challenge))
    response = (MS_CHAP2_RESPONSE, b"\x07\x00" + peer + bytes(8) + proof)
    return access([NAME, microsoft((MS_CHAP_CHALLENGE, challenge)), microsoft(response), *more], identifier)


def damaged(request):
    return request[:-1] + bytes([request[-1] ^ 1])


def secrets_file(folder, network):
    """What tells a proxy the secret of these clients."""
    path = folder / "secrets.toml"
    path.touch(0o600)
    path.write_text(f'[[radius]]\nclients = ["{network}"]\n"key(Nas,Server)" = "{SECRET.decode()}"\n')
    return path


def client(port, host="127.0.0.1"):
    """A socket from a new port of a loopback address, to a port of 127.0.0.1."""
    sock = socket.socket(type=socket.SOCK_DGRAM)
    sock.bind((host, 0))
    sock.connect(("127.0.0.1", port))
    sock.settimeout(20)
    return sock


def exchange(sock, request):
    sock.send(request)
    return sock.recv(4096)


def ask(port, request, host="127.0.0.1"):
    """The reply to a request sent from a new port."""
    with client(port, host) as sock:
        return exchange(sock, request)
