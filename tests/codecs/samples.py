"""Honest traffic for each shipped codec: the arguments of `conformance.check`, and the fuzzer's seeds."""

import hpack
import msgpack

from strandwall.codec import Message
from strandwall.conformance import Exchange, Request
from strandwall.runtime.http1 import Http1
from strandwall.runtime.http2 import PREFACE, Http
from tests.codecs.iscsi import pdus
from tests.codecs.negotiate import tokens
from tests.codecs.radius import packets

NONCE = bytes(range(1, 17))
OTHER_NONCE = bytes(range(101, 117))
DIGEST = (
    b'Digest username="alice", realm="example.test", nonce="abc", uri="/", nc=00000001, cnonce="xyz", '
    b'qop=auth, response="0123456789abcdef0123456789abcdef"'
)


def _http_digest():
    return {
        "samples": [Request([DIGEST])],
        "spellings": [[Request([DIGEST]), Request([DIGEST.replace(b"response=", b"RESPONSE = ")])]],
    }


def _http_negotiate():
    request = tokens.ap_req(NONCE * 4)
    token = tokens.neg_token_init(tokens.framed(request))
    forms = [tokens.respelled(token, lambda form=form: form) for form in ("der", "indefinite", "long tag")]
    forms.append(tokens.framed(tokens.respelled(request, lambda: "pieces")))
    samples = [Request([tokens.credential(tree)]) for tree in [*forms, tokens.neg_token_resp(request)]]
    return {"samples": samples, "spellings": [samples]}


def _iscsi():
    mutual = [Exchange(pdus.login(NONCE, OTHER_NONCE, spell)) for spell in (pdus.hexadecimal, pdus.in_base64)]
    continued = [
        (True, pdus.request(pdus.greeting(), ahs=bytes(4))),
        (False, pdus.response(b"CHAP_C=0x0102", pdus.CONTINUE)),
        (True, pdus.request()),
        (False, pdus.response(b"0304\0")),
    ]
    return {"samples": [*mutual, Exchange(continued)], "spellings": [mutual]}


def _msgpack():
    def exchange(term, transport="tcp"):
        bodies = [msgpack.packb(["Sample", b"run", step, term]) for step in (1, 2)]
        frames = [len(body).to_bytes(4) + body for body in bodies]
        return Exchange(list(zip((True, False), frames, strict=True)), transport)

    term = ["a", 7, {"senc": NONCE}, {"xor": b"\xa1b\1"}, [NONCE, "b"], "c"]
    return {
        "samples": [exchange(term), exchange(term, "udp")],
        "spellings": [[exchange(["a", "b", "c"]), exchange(["a", ["b", "c"]])]],
        "narrations": ["Sample"],
    }


def _multiprocessing():
    def handshake(digest, header):
        bodies = [b"#CHALLENGE#" + digest + NONCE, digest + OTHER_NONCE, b"#WELCOME#"] * 2
        return Exchange([(step % 2 == 1, header(len(body)) + body) for step, body in enumerate(bodies)])

    headers = [lambda size: size.to_bytes(4), lambda size: b"\xff" * 4 + size.to_bytes(8)]
    old, new = ([handshake(digest, header) for header in headers] for digest in (b"", b"{sha256}"))
    return {"samples": [old[0], new[1]], "spellings": [old, new]}


def _radius():
    def answered(request, code):
        return Exchange([(True, request), (False, packets.reply(code, request, [packets.SEAL]))], "udp")

    proofs = [
        (packets.USER_PASSWORD, OTHER_NONCE),
        packets.chap_password(NONCE),
        (packets.CHAP_CHALLENGE, NONCE),
        packets.microsoft((packets.MS_CHAP_CHALLENGE, NONCE), (packets.MS_CHAP2_RESPONSE, bytes(range(50)))),
        (packets.EAP_MESSAGE, b"\2\1\0\x16\4\x10" + NONCE),
        (packets.PROXY_STATE, b"hop"),
    ]
    record = packets.accounting("session")
    return {
        "samples": [
            answered(record, packets.ACCOUNTING_RESPONSE),
            answered(packets.access(proofs, authenticator=NONCE), packets.ACCESS_REJECT),
            answered(packets.access([*proofs, packets.SEAL], authenticator=NONCE), packets.ACCESS_ACCEPT),
        ],
        "spellings": [[Exchange([(True, record + padding)], "udp") for padding in (b"", b"padding")]],
        "narrations": ["Signed", "Pap", "Chap", "MsChap", "Unsealed", "Sealed", "Answered"],
    }


def _sip():
    common = b"Via: SIP/2.0/UDP 127.0.0.1;branch=z9hG4bK1\r\nCall-ID: call\r\nCSeq: 2 REGISTER\r\n"
    register = (
        b"REGISTER sip:example.test SIP/2.0\r\n%sContact: <sip:alice@127.0.0.1>;expires=60\r\n"
        b"Authorization: %s\r\nContent-Length: 4\r\n\r\nbody" % (common, DIGEST)
    )
    turns = [(True, register), (False, b"SIP/2.0 200 OK\r\n%sContent-Length: 0\r\n\r\n" % common)]
    samples = [Exchange(turns, "udp"), Exchange([*turns, (True, b"\r\n\r\n"), *turns], "tcp")]
    compact = Exchange([(True, register.replace(b"Contact:", b"m :"))], "udp")
    return {
        "samples": samples,
        "spellings": [[samples[0], compact]],
        "narrations": ["Counted", "Address", "Contact"],
    }


class _Authorization:
    """Takes the place of the HTTP codecs: a header's value is its term."""

    def read(self, method, target, headers):
        name = b"authorization"
        return [Message(1, value, run=(name, None)) for key, value in headers if key.lower() == name], []


class Carrier(Http1):
    """The engine's own reader of HTTP/1 on a plain stream."""

    def __init__(self, link):
        super().__init__(link, _Authorization())


def _http1():
    get = b"GET / HTTP/1.1\r\nHost: a\r\nAuthorization: Token abc\r\n\r\n"
    post = b"\r\nPOST /a?b HTTP/1.1\r\nauthorization:Token\r\n\tabc \r\n"
    chunks = b"Transfer-Encoding: chunked\r\n\r\n3;x=y\r\nabc\r\n0\r\nTrailer: z\r\n\r\n"
    sized = b"Content-Length: 4\r\n\r\nbody"
    samples = [
        Exchange([(True, get), (False, b"HTTP/1.1 401 No\r\n" + sized)]),
        Exchange([(True, post + chunks), (False, b"HTTP/1.1 100 Go\r\n\r\nHTTP/1.1 200 OK\r\n" + chunks)]),
        Exchange([(True, post + sized), (False, b"HTTP/1.1 101 Switching\r\n\r\n"), (True, b"\x81\0")]),
    ]
    return {"codec": Carrier, "samples": samples, "spellings": [samples]}


class SwitchingCarrier(Http):
    """The same, followed into HTTP/2."""

    def __init__(self, link):
        super().__init__(link, _Authorization())


def _http2():
    def frame(kind, flags, payload):
        return len(payload).to_bytes(3) + bytes([kind, flags, 0, 0, 0, 1]) + payload

    block = hpack.Encoder().encode([(":method", "GET"), (":path", "/"), ("authorization", "Token abc")])
    whole = frame(1, 4, block) + frame(0, 1, b"body")
    split = frame(1, 40, b"\1" + bytes(5) + block[:4] + b"\0") + frame(9, 4, block[4:])
    upgrade = [(True, b"GET / HTTP/1.1\r\n\r\n"), (False, b"HTTP/1.1 101 Go\r\nUpgrade: h2c\r\n\r\n")]
    answer = False, frame(4, 0, b"") + frame(1, 5, b"\x88")
    samples = [
        Exchange([(True, PREFACE + whole), answer]),
        Exchange([*upgrade, (True, PREFACE + split), answer]),
    ]
    return {"codec": SwitchingCarrier, "samples": samples, "spellings": [samples]}


SUITES = {
    "http-digest": _http_digest(),
    "http-negotiate": _http_negotiate(),
    "http1": _http1(),
    "http2": _http2(),
    "iscsi": _iscsi(),
    "msgpack": _msgpack(),
    "multiprocessing": _multiprocessing(),
    "radius": _radius(),
    "sip": _sip(),
}
