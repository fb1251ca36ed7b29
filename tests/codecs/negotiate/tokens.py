"""Negotiate tokens as trees, built and respelled without the codec."""

import base64
import itertools
from dataclasses import dataclass, replace

SPNEGO = bytes.fromhex("2b0601050502")
KERBEROS = bytes.fromhex("2a864886f712010202")
MICROSOFT_KERBEROS = bytes.fromhex("2a864882f712010202")
OLD_KERBEROS = bytes.fromhex("2b0501 0502")
IAKERB = bytes.fromhex("2b0601050205")
NTLM = bytes.fromhex("2b06010401823702020a")
NTLM_NEGOTIATE = b"NTLMSSP\0\1\0\0\0\x07\x82\x08\xa2" + bytes(16)


@dataclass(frozen=True)
class Node:
    tag: int
    parts: tuple
    """Nodes and bytes."""
    form: str = "der"


def node(tag, *parts):
    return Node(tag, parts)


def _length(size):
    octets = size.to_bytes((size.bit_length() + 7) // 8)
    return bytes([size]) if size < 128 else bytes([0x80 | len(octets)]) + octets


def _der(tag, content):
    return bytes([tag]) + _length(len(content)) + content


def _pieces(tag, content):
    half = len(content) // 2
    return _der(tag | 0x20, _der(tag, content[:half]) + _der(tag | 0x20, _der(tag, content[half:])))


BER = {
    "der": _der,
    "two length bytes": lambda tag, content: bytes([tag, 0x82]) + len(content).to_bytes(2) + content,
    "four length bytes": lambda tag, content: bytes([tag, 0x84]) + len(content).to_bytes(4) + content,
    "eight length bytes": lambda tag, content: bytes([tag, 0x88]) + len(content).to_bytes(8) + content,
    "long tag": lambda tag, content: bytes([tag | 0x1F]) + _der(tag & 0x1F, content),
    "indefinite": lambda tag, content: (
        bytes([tag, 0x80]) + content + b"\0\0" if tag & 0x20 else _der(tag, content)
    ),
    "pieces": lambda tag, content: _pieces(tag, content) if tag == 4 else _der(tag, content),
}
BROKEN = {
    "length too small": lambda tag, content: bytes([tag]) + _length(max(len(content) - 1, 0)) + content,
    "length too large": lambda tag, content: bytes([tag]) + _length(len(content) + 1) + content,
    "length zero": lambda tag, content: bytes([tag, 0]) + content,
    "constructed bit flipped": lambda tag, content: _der(tag ^ 0x20, content),
    "another tag": lambda tag, content: _der(tag + 1, content),
    "followed by a field": lambda tag, content: _der(tag, content) + _der(0xA9, b"\x05\0"),
    "followed by junk": lambda tag, content: _der(tag, content) + b"\xff",
    "twice": lambda tag, content: _der(tag, content) * 2,
    "other content": lambda tag, content: _der(tag, content[:-1] + bytes(byte ^ 1 for byte in content[-1:])),
    "left out": lambda tag, content: b"",
}


def encode(tree):
    if isinstance(tree, bytes):
        return tree
    return (BER | BROKEN)[tree.form](tree.tag, b"".join(map(encode, tree.parts)))


def parse(data):
    """The nodes of some DER."""
    nodes = []
    while data:
        start = 2 + (data[1] & 0x7F if data[1] > 0x7F else 0)
        end = start + (int.from_bytes(data[2:start]) if start > 2 else data[1])
        nodes.append(Node(data[0], parse(data[start:end]) if data[0] & 0x20 else (data[start:end],)))
        data = data[end:]
    return tuple(nodes)


def each_respelled(tree, form):
    """The tree with one node in another form, for each node."""
    if isinstance(tree, Node):
        yield replace(tree, form=form)
        for at, part in enumerate(tree.parts):
            for other in each_respelled(part, form):
                yield replace(tree, parts=(*tree.parts[:at], other, *tree.parts[at + 1 :]))


def respelled(tree, choose):
    """The tree with each node in the form that `choose()` gives."""
    if isinstance(tree, bytes):
        return tree
    return Node(tree.tag, tuple(respelled(part, choose) for part in tree.parts), choose())


def _sequence(*fields):
    return node(0x30, *(node(0xA0 + number, field) for number, field in enumerate(fields) if field))


def ap_req(cipher, ticket=b"ticket" * 20):
    """An AP-REQ of the right shape, which no server accepts."""
    five, aes = node(2, b"\5"), node(2, b"\x12")
    service = _sequence(node(2, b"\3"), node(0x30, node(0x1B, b"HTTP"), node(0x1B, b"www")))
    sealed = _sequence(five, node(0x1B, b"TEST"), service, _sequence(aes, node(2, b"\2"), node(4, ticket)))
    fields = five, node(2, b"\x0e"), node(3, b"\0\x20\0\0\0"), node(0x61, sealed)
    return node(0x6E, _sequence(*fields, _sequence(aes, None, node(4, cipher))))


def ap_req_of(token):
    """The AP-REQ in a token that curl made."""
    return parse(token[token.index(KERBEROS + b"\1\0") + len(KERBEROS) + 2 :])[0]


def framed(request, mechanism=KERBEROS):
    return node(0x60, node(6, mechanism), b"\1\0", request)


def neg_token_init(token, mechanisms=(KERBEROS,), flags=None, mic=None):
    offer = node(0x30, *(node(6, mechanism) for mechanism in mechanisms))
    fields = _sequence(offer, flags and node(3, flags), token and node(4, token), mic and node(4, mic))
    return node(0x60, node(6, SPNEGO), node(0xA0, fields))


def neg_token_resp(token, state=1):
    return node(0xA1, _sequence(node(0x0A, bytes([state])), None, token and node(4, token)))


def credential(tree):
    return b"Negotiate " + base64.b64encode(encode(tree))


def header(tree):
    return b"Authorization: " + credential(tree)


def wrappings(request):
    """Every way to wrap an AP-REQ, by name."""
    names = {"krb5": KERBEROS, "microsoft": MICROSOFT_KERBEROS, "old": OLD_KERBEROS, "iakerb": IAKERB}
    inner = {"bare": request} | {name: framed(request, mechanism) for name, mechanism in names.items()}
    return {
        **inner,
        **{
            f"{name} offered as {offer}": neg_token_init(token, [mechanism, NTLM])
            for name, token in inner.items()
            for offer, mechanism in names.items()
        },
        **{f"{name} in a second leg": neg_token_resp(token) for name, token in inner.items()},
        "with flags": neg_token_init(framed(request), flags=b"\1\x7e"),
        "SPNEGO in SPNEGO": neg_token_init(neg_token_init(framed(request)), [SPNEGO]),
    }


def hidden(request):
    """Second legs in which a correct parser finds no token, with the AP-REQ's first elements respelled.

    MIT Kerberos ignores the length of the SEQUENCE, and reads on.
    """
    forms = ["der", "eight length bytes", "long tag"]
    for outer, sequence, field, version in itertools.product(forms, repeat=4):
        first, *others = request.parts[0].parts
        first = Node(first.tag, (replace(first.parts[0], form=version),), field)
        tree = neg_token_resp(framed(Node(request.tag, (Node(0x30, (first, *others), sequence),), outer)))
        yield replace(tree, parts=(replace(tree.parts[0], form="length zero"),))


def header_spellings(tree):
    """Blocks of header lines that may all carry one token, by name."""
    token = base64.b64encode(encode(tree))
    other = base64.b64encode(encode(neg_token_init(framed(ap_req(b"decoy" * 9)))))
    values = {
        "lower case": b"negotiate " + token,
        "upper case": b"NEGOTIATE " + token,
        "spaces": b"  Negotiate    " + token + b"  ",
        "tab": b"Negotiate\t" + token,
        "form feed": b"Negotiate\f" + token,
        "folded": b"Negotiate\r\n " + token,
        "folded before the scheme": b"\r\n\tNegotiate " + token,
        "folded in the token": b"Negotiate " + token[:40] + b"\r\n " + token[40:],
        "no space": b"Negotiate" + token,
        "quoted": b'Negotiate "' + token + b'"',
        "no padding": b"Negotiate " + token.rstrip(b"="),
        "more padding": b"Negotiate " + token + b"====",
        "one more digit": b"Negotiate " + token.rstrip(b"=") + b"A",
        "junk after it": b"Negotiate " + token + b"!junk",
        "a word after it": b"Negotiate " + token + b" junk",
        "junk in it": b"Negotiate " + token[:40] + b"!" + token[40:],
        "URL alphabet": b"Negotiate " + base64.urlsafe_b64encode(encode(tree)),
        "Kerberos scheme": b"Kerberos " + token,
        "NTLM scheme": b"NTLM " + token,
        "a list": b"Negotiate " + token + b", Negotiate " + other,
        "twice": b"Negotiate " + token + b"\r\nAuthorization: Negotiate " + token,
        "before a decoy": b"Negotiate " + token + b"\r\nAuthorization: Negotiate " + other,
        "after a decoy": b"Negotiate " + other + b"\r\nAuthorization: Negotiate " + token,
        "before Basic": b"Negotiate " + token + b"\r\nAuthorization: Basic YTpi",
        "after Basic": b"Basic YTpi\r\nAuthorization: Negotiate " + token,
        "over two headers": b"Negotiate\r\nAuthorization: " + token,
    }
    blocks = {name: b"Authorization: " + value for name, value in values.items()}
    return blocks | {"name in upper case": b"AUTHORIZATION:Negotiate " + token}
