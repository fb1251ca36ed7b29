"""The engine's reader of HTTP/1 on a plain stream, where nothing else parses requests first."""

import pytest

from strandwall.codec import Link, Malformed
from strandwall.conformance import Exchange, probe
from tests.codecs.samples import Carrier

CREDENTIAL = b"Authorization: Token abc\r\n"
POST = b"POST / HTTP/1.1\r\n"
CHUNKED = POST + b"Transfer-Encoding: chunked\r\n\r\n"


def carrier():
    return Carrier(Link("tcp", ("127.0.0.1", 1), ("127.0.0.1", 2), frozenset()))


def credentials(data):
    """Those of all the requests in a client's stream."""
    codec, found = carrier(), []
    while data and (unit := codec.decode(data, True)):
        found += [message.term for message in unit.messages]
        data = data[unit.size + unit.skip :]
    return found


@pytest.mark.parametrize("version", [b"1.0", b"1.1", b"1.10", b"2.0", b"9.9"])
def test_a_request_is_read_whatever_version_it_claims(version):
    request = b"GET / HTTP/%s\r\n%s\r\n" % (version, CREDENTIAL)
    assert (Carrier.recognise(request, "tcp"), credentials(request)) == (True, [b"Token abc"])


@pytest.mark.parametrize(
    "data", [b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", b"OPTIONS sip:a SIP/2.0\r\n", b"SSH-2.0-a\r\n", b"\x16\3\1"]
)
def test_other_protocols_are_not_taken_for_it(data):
    assert Carrier.recognise(data, "tcp") is False


def test_a_nul_in_the_target_is_malformed_however_the_line_is_cut():
    request = b"GET /\0 HTTP/1.1\r\n" + CREDENTIAL + b"\r\n"
    probe(Carrier, Exchange([(True, request)]))
    with pytest.raises(Malformed):
        credentials(request)


def test_white_space_up_to_the_limit_is_read_without_backtracking():
    spaces = b" " * (Carrier.max_size - 100)
    assert Carrier.recognise(b"GET" + spaces + b"\n", "tcp") is False
    assert credentials(POST + b"Authorization: a" + spaces + b"b\r\n c\r\n\r\n") == [b"a" + spaces + b"b c"]


def test_a_request_in_a_body_is_not_read_and_the_one_after_it_is():
    inner, after = POST + b"Authorization: inner\r\n\r\n", POST + CREDENTIAL + b"\r\n"
    sized = POST + b"Content-Length: %d\r\n\r\n%s" % (len(inner), inner)
    chunked = CHUNKED + b"%x\r\n%s\r\n0\r\n\r\n" % (len(inner), inner)
    assert credentials(sized + after + chunked + after) == [b"Token abc"] * 2


MALFORMED = {
    "two lengths": POST + b"Content-Length: 1\r\nContent-Length: 2\r\n\r\n",
    "a length with a sign": POST + b"Content-Length: +1\r\n\r\n",
    "a length and chunks": POST + b"Content-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n",
    "chunks that are not the last coding": POST + b"Transfer-Encoding: chunked, gzip\r\n\r\n",
    "a space before the colon": POST + b"Authorization : Token abc\r\n\r\n",
    "a header after a lone CR": POST + b"X: y\r" + CREDENTIAL + b"\r\n",
    "a chunk size with a lone LF": CHUNKED + b"1\na\r\n",
    "a chunk longer than its size": CHUNKED + b"1\r\nabc\r\n",
    "a credential in a trailer": CHUNKED + b"0\r\n" + CREDENTIAL + b"\r\n",
}


@pytest.mark.parametrize("name", MALFORMED)
def test_what_two_parsers_could_read_differently_is_malformed(name):
    with pytest.raises(Malformed):
        credentials(MALFORMED[name])


def test_a_refusal_takes_out_every_line_of_the_header_and_nothing_else():
    codec = carrier()
    request = POST + b"AUTHORIZATION: a\r\n b\r\nX:  y \n" + CREDENTIAL + b"\r\n"
    refusal = codec.refuse(request, True, codec.decode(request, True).messages[:1])
    assert (refusal.forward, refusal.close) == (POST + b"X:  y \n\r\n", False)
