"""AnB's operators, on real cryptography.

Whoever encrypts supplies `coins`, which are fresh random bytes; nonces and ephemeral keys are derived
from them together with the key and the plaintext.
"""

from __future__ import annotations

import functools
import hashlib
import hmac
from collections.abc import Callable

from cryptography.exceptions import InvalidSignature, InvalidTag
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

from strandwall.codec import Failure, Malformed, Opaque, Value

from .values import canonical, from_vector, pack, to_vector, unpack

_KEY_SIZES = {"private_key": 32, "public_key": 64}
_NONCE = 12


def _derive(label: str, *values: Value) -> bytes:
    return hmac.digest(label.encode(), pack(values), "sha256")


def _bytes(value: Value, kind: str) -> bytes:
    if not (isinstance(value, Opaque) and value.kind == kind and isinstance(value.content, bytes)):
        raise Failure
    return value.content


def key(kind: str, data: bytes) -> Value:
    if len(data) != _KEY_SIZES[kind]:
        raise Malformed(f"a {kind.replace('_', ' ')} has {_KEY_SIZES[kind]} bytes")
    return Opaque(kind, data)


@functools.lru_cache(256)
def _halves(seed: bytes) -> tuple[X25519PrivateKey, Ed25519PrivateKey, bytes]:
    """A private key is a seed for two. The public key is their two public keys."""
    agreeing = X25519PrivateKey.from_private_bytes(_derive("x25519", seed))
    signing = Ed25519PrivateKey.from_private_bytes(_derive("ed25519", seed))
    return (
        agreeing,
        signing,
        agreeing.public_key().public_bytes_raw() + signing.public_key().public_bytes_raw(),
    )


def public_key(private: Value) -> Value:
    return Opaque("public_key", _halves(_bytes(private, "private_key"))[2])


def _agree(private: X25519PrivateKey, point: bytes) -> bytes:
    try:
        return private.exchange(X25519PublicKey.from_public_bytes(point))
    except ValueError:
        raise Failure from None


def _seal(secret: bytes, message: Value, coins: Value) -> bytes:
    nonce = _derive("nonce", secret, message, coins)[:_NONCE]
    return nonce + ChaCha20Poly1305(secret).encrypt(nonce, pack(message), None)


def _open(secret: bytes, sealed: bytes) -> Value:
    try:
        return canonical(unpack(ChaCha20Poly1305(secret).decrypt(sealed[:_NONCE], sealed[_NONCE:], None)))
    except (InvalidTag, ValueError, Malformed):
        raise Failure from None


def encrypt(message: Value, secret: Value, coins: Value) -> Value:
    return Opaque("senc", _seal(_derive("senc", secret), message, coins))


def decrypt(ciphertext: Value, secret: Value) -> Value:
    return _open(_derive("senc", secret), _bytes(ciphertext, "senc"))


def encrypt_to(message: Value, public: Value, coins: Value) -> Value:
    """The ephemeral key's bytes enter the derivation, so that no other spelling of the point decrypts."""
    recipient = _bytes(public, "public_key")
    ephemeral = X25519PrivateKey.from_private_bytes(_derive("ephemeral", recipient, message, coins))
    point = ephemeral.public_key().public_bytes_raw()
    secret = _derive("aenc", _agree(ephemeral, recipient[:32]), point, recipient)
    return Opaque("aenc", point + _seal(secret, message, coins))


def decrypt_with(ciphertext: Value, private: Value) -> Value:
    agreeing, _, recipient = _halves(_bytes(private, "private_key"))
    data = _bytes(ciphertext, "aenc")
    return _open(_derive("aenc", _agree(agreeing, data[:32]), data[:32], recipient), data[32:])


def sign(message: Value, private: Value) -> Value:
    return Opaque("signed", (message, _halves(_bytes(private, "private_key"))[1].sign(pack(message))))


def verify(signed: Value, public: Value) -> Value:
    match signed:
        case Opaque("signed", (message, bytes(signature))):
            try:
                Ed25519PublicKey.from_public_bytes(_bytes(public, "public_key")[32:]).verify(
                    signature, pack(message)
                )
            except (InvalidSignature, ValueError):
                raise Failure from None
            return message
    raise Failure


def one_way(name: str, *args: Value) -> Value:
    return hashlib.sha256(pack([name, *args])).digest()


def exp(base: Value, exponent: Value) -> Value:
    """X25519. A base that is no point is hashed to one."""
    point = (
        _bytes(base, "point") if isinstance(base, Opaque) and base.kind == "point" else _derive("base", base)
    )
    return Opaque("point", _agree(X25519PrivateKey.from_private_bytes(_derive("exponent", exponent)), point))


def xor(*args: Value) -> Value:
    total = 0
    for value in args:
        total ^= int.from_bytes(to_vector(value), "little")
    return from_vector(total.to_bytes((total.bit_length() + 7) // 8, "little"))


OPERATORS: dict[str, Callable[..., Value]] = {
    "{}": encrypt_to,
    "{}?": decrypt_with,
    "{||}": encrypt,
    "{||}?": decrypt,
    "{}inv": sign,
    "{}inv?": verify,
    "{}public": public_key,
    "exp": exp,
    "xor": xor,
}
