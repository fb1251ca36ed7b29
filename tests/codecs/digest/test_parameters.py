import pytest
from hypothesis import given
from hypothesis import strategies as st

from strandwall.codec import Malformed
from strandwall_codecs import digest
from strandwall_codecs.http_digest import HttpDigest
from tests.codecs.digest.credentials import answer, header

COUNTED = answer("abc", "GET", "/", cnonce="def")
UNCOUNTED = answer("abc", "GET", "/", count=None)
RESPONSE = COUNTED["response"].encode()


def read(text):
    return digest.read(text.encode("latin-1"))


def test_counted_credentials_give_their_response_and_count():
    assert read(header(COUNTED)) == digest.Credentials((RESPONSE,), b"abc:00000001:def")


@pytest.mark.parametrize("extra", [{}, {"nc": "00000001"}, {"nc": "00000001", "cnonce": "x"}, {"QOP": ""}])
def test_a_count_that_the_hash_does_not_cover_is_none(extra):
    assert read(header(UNCOUNTED | extra)) == digest.Credentials((UNCOUNTED["response"].encode(),), None)
    assert not HttpDigest.decode(b"GET", b"/", [header(UNCOUNTED | extra).encode()])


def test_a_count_spelled_out_in_the_nonce_is_still_a_count():
    moved = answer("abc:00000001:def:auth", "GET", "/", count=None)
    assert moved["response"] == COUNTED["response"]
    assert read(header(moved)) == read(header(COUNTED))


@pytest.mark.parametrize("spelling", [str.upper, " {} ".format, "'{}'".format, "{}00".format, "\\".join])
def test_a_response_has_one_spelling(spelling):
    assert read(header(COUNTED | {"response": spelling(COUNTED["response"])})).responses == (RESPONSE,)


@pytest.mark.parametrize(
    "extra",
    [
        {"uri": "/a?b=1,response=2"},
        {"opaque": "x, response=2, nonce="},
        {"username": "DOMAIN\\alice"},
        {"username": "DOMAIN\\\\"},
        {"realm": 'the \\"staff\\", only'},
        {"username": "j\xf6rg"},
        {"username*": "UTF-8''j%C3%B6rg"},
        {"cnonce": ""},
    ],
)
def test_what_other_parameters_hold_is_no_response(extra):
    assert read(header(COUNTED | extra)).responses == (RESPONSE,)


@pytest.mark.parametrize(
    "text",
    [
        "",
        "Basic eDp5",
        'Signature headers="date,digest,host", response="x", qop=auth',
        'Digestive response="x", qop=auth',
        'Digest username="alice", realm="x"',
        header(COUNTED | {"nonce": ""}),
        header(COUNTED | {"response": ""}),
    ],
)
def test_other_schemes_and_empty_answers_have_no_response(text):
    assert read(text).responses == ()


def test_each_of_several_responses_is_a_message_in_a_run_of_its_own():
    messages = HttpDigest.decode(b"GET", b"/", [header(COUNTED).encode(), b"response=other"])
    assert [message.term[1] for message in messages] == [RESPONSE, b"other"]
    assert messages[0].run != messages[1].run


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (header(COUNTED)[:-5], "end inside a quoted string"),
        ('Digest username="alice", real', "not a list of parameters"),
        ("Digest", "not a list of parameters"),
        (header(COUNTED | {"x": "\0"}), "control character"),
        (header(COUNTED | {"x": "x" * digest.MAX_SIZE}), "longer than"),
        ("Digest " + ",".join(f"response={n}" for n in range(digest.MAX_RESPONSES + 1)), "more than"),
    ],
    ids=lambda text: text[:30],
)
def test_broken_credentials_are_malformed(text, cause):
    with pytest.raises(Malformed, match=cause):
        read(text)


PIECES = st.sampled_from([b"response", b"qop", b"nonce", b"auth", *(bytes([c]) for c in b'=", \\:\r\n')])


@given(st.lists(PIECES | st.binary(max_size=3), max_size=30))
def test_any_bytes_give_credentials_or_are_malformed(pieces):
    try:
        responses = digest.read(b"Digest " + b"".join(pieces)).responses
    except Malformed:
        return
    assert all(responses)
    assert len(set(responses)) == len(responses) <= digest.MAX_RESPONSES
