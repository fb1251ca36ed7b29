"""What a Digest client computes (RFC 7616 3.4.1), for the one account that the test servers have."""

import hashlib
import re
import secrets

USER = "alice"
PASSWORD = "wonderland"
REALM = "example.test"

_BARE = ("nc", "qop", "algorithm")


def md5(*parts):
    return hashlib.md5(":".join(parts).encode()).hexdigest()


def nonce_of(challenge):
    return re.search(r'\bnonce="([^"]*)"', challenge)[1]


def answer(nonce, method, uri, count=1, cnonce=None):
    """The parameters that answer a challenge. With `count=None` they have no nc, cnonce or qop."""
    counted = {"nc": f"{count:08x}", "cnonce": cnonce or secrets.token_hex(8), "qop": "auth"} if count else {}
    response = md5(md5(USER, REALM, PASSWORD), nonce, *counted.values(), md5(method, uri))
    return {"username": USER, "realm": REALM, "nonce": nonce, "uri": uri, **counted, "response": response}


def written(parameters):
    return [f"{name}={value}" if name in _BARE else f'{name}="{value}"' for name, value in parameters.items()]


def header(parameters):
    return "Digest " + ", ".join(written(parameters))
