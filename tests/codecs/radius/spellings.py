"""Other ways to write a captured request, using nothing but what the wire shows."""

import math
import struct

from tests.codecs.radius import packets as p

# What the server hashes before the challenge: the CHAP Ident and a password. Its length is a guess.
HASHED_BEFORE = 1 + len(p.PASSWORD)
SHIFTS = [7, 12, 17, 22], [5, 9, 14, 20], [4, 11, 16, 23], [6, 10, 15, 21]


def respell(request, random):
    """An Access-Request with the same proof and much else changed. A server accepts many, not all."""
    authenticator = request[4:20]
    standard = dict(p.unpack(request))
    vendor = {value[4]: value[6:] for kind, value in p.unpack(request) if kind == p.VENDOR_SPECIFIC}
    if p.USER_PASSWORD in standard:
        proof = _pap(standard[p.USER_PASSWORD], random)
    elif p.CHAP_PASSWORD in standard:
        challenge = standard.get(p.CHAP_CHALLENGE, authenticator)
        proof = [(p.CHAP_PASSWORD, standard[p.CHAP_PASSWORD] + _sometimes(b"\0", random))]
        if len(challenge) == 16 and random.random() < 0.5:
            authenticator = challenge
            proof += _sometimes([(p.CHAP_CHALLENGE, b"")], random)
        else:
            authenticator = random.randbytes(16)
            proof.append((p.CHAP_CHALLENGE, challenge))
    else:
        authenticator = random.randbytes(16)
        proof = _mschap(vendor, random)

    kind, value = random.choice(proof)
    attributes = [*proof, (p.USER_NAME, random.choice([p.USER, p.USER, p.USER.upper(), p.USER.title()]))]
    attributes += _sometimes([(kind, value)], random)
    attributes += _sometimes([(kind, b"")], random)
    attributes += _sometimes([(kind, value[:-1] + b"?")], random)
    attributes += _sometimes([(p.USER_PASSWORD, random.randbytes(16))], random)
    attributes += _sometimes([(random.choice([18, 31, 32, 200]), random.randbytes(8))], random)
    random.shuffle(attributes)
    if random.random() < 0.1:
        attributes = [p.microsoft(attribute, vendor=0) for attribute in attributes]
    padding = _sometimes(random.choice([bytes(9), p.pack([p.SEAL]), random.randbytes(200)]), random)
    return p.access(attributes, random.randrange(256), authenticator) + padding


def _sometimes(extra, random):
    return extra * (random.random() < 0.2)


def _pap(hidden, random):
    kept = hidden[: random.choice([16, 16, random.randrange(len(p.PASSWORD), 16)])]
    return [(p.USER_PASSWORD, kept + _sometimes(random.randbytes(random.choice([1, 16])), random))]


def _mschap(vendor, random):
    challenge = vendor[p.MS_CHAP_CHALLENGE]
    kind = p.MS_CHAP2_RESPONSE if p.MS_CHAP2_RESPONSE in vendor else p.MS_CHAP_RESPONSE
    peer, proof = vendor[kind][2:18], vendor[kind][26:]
    if kind == p.MS_CHAP2_RESPONSE and random.random() < 0.4:
        kind, challenge = p.MS_CHAP_RESPONSE, p.challenge_hash(peer, challenge)
    if kind == p.MS_CHAP_RESPONSE:
        peer = random.randbytes(16)
    ident, flags = random.randbytes(1), random.choice([b"\x01", b"\x01", random.randbytes(1)])
    response = ident + flags + peer + random.randbytes(8) + proof + _sometimes(b"more", random)
    parts = [(p.MS_CHAP_CHALLENGE, challenge + _sometimes(b"more", random)), (kind, response)]
    parts += _sometimes([(kind, b"")], random)
    random.shuffle(parts)
    return [p.microsoft(*parts)] if random.random() < 0.5 else [p.microsoft(part) for part in parts]


def extended(request, more=b"more", before=HASHED_BEFORE):
    """A CHAP request with a longer challenge, whose response is worked out from the captured one."""
    attributes = dict(p.unpack(request))
    password, challenge = attributes[p.CHAP_PASSWORD], attributes[p.CHAP_CHALLENGE]
    challenge += _padding(before + len(challenge)) + more
    response = _md5_block(password[1:], more + _padding(before + len(challenge)))
    return p.access([p.NAME, (p.CHAP_PASSWORD, password[:1] + response), (p.CHAP_CHALLENGE, challenge)])


def _padding(hashed):
    return b"\x80" + bytes(-(hashed + 9) % 64) + struct.pack("<Q", 8 * hashed)


def _md5_block(digest, block):
    """RFC 1321 3.4. No library will start from a digest."""
    words = struct.unpack("<16I", block)
    a, b, c, d = start = struct.unpack("<4I", digest)
    for step in range(64):
        mixed, word = [
            (b & c | ~b & d, step),
            (d & b | ~d & c, 5 * step + 1),
            (b ^ c ^ d, 3 * step + 5),
            (c ^ (b | ~d), 7 * step),
        ][step // 16]
        total = (a + mixed + words[word % 16] + int(abs(math.sin(step + 1)) * 2**32)) % 2**32
        shift = SHIFTS[step // 16][step % 4]
        a, b, c, d = d, (b + (total << shift | total >> 32 - shift)) % 2**32, b, c
    return struct.pack("<4I", *((old + new) % 2**32 for old, new in zip(start, (a, b, c, d), strict=True)))
