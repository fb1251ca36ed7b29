import base64

import pytest
from hypothesis import given
from hypothesis import strategies as st

from strandwall.codec import Malformed
from strandwall_codecs.http_negotiate import HttpNegotiate
from tests.codecs.negotiate import tokens
from tests.codecs.negotiate.tokens import (
    ap_req,
    credential,
    encode,
    framed,
    neg_token_init,
    neg_token_resp,
    node,
)

CIPHER = bytes(range(100, 220))
REQUEST = ap_req(CIPHER)
TOKEN = neg_token_init(framed(REQUEST))
WRAPPINGS = tokens.wrappings(REQUEST)


def terms(*values):
    return [message.term for message in HttpNegotiate.decode(b"GET", b"/", values)]


@pytest.mark.parametrize("name", WRAPPINGS)
def test_the_term_is_the_ciphertext_in_any_wrapping_with_any_trailer(name):
    assert terms(credential(WRAPPINGS[name])) == [CIPHER]
    assert terms(credential(encode(WRAPPINGS[name]) + b"\xfftrailer")) == [CIPHER]


@given(st.sampled_from(list(WRAPPINGS)), st.randoms(use_true_random=True))
def test_the_term_is_the_ciphertext_in_any_ber(name, chance):
    request = encode(tokens.respelled(REQUEST, lambda: chance.choice(list(tokens.BER))))
    whole = [form for form in tokens.BER if form != "pieces"]
    tree = tokens.respelled(tokens.wrappings(request)[name], lambda: chance.choice(whole))
    assert terms(credential(tree)) == [CIPHER]


def test_an_authenticator_behind_a_false_length_counts_in_any_spelling():
    assert {tuple(terms(credential(tree))) for tree in tokens.hidden(REQUEST)} == {(CIPHER,)}


def test_the_ticket_is_no_part_of_the_term():
    assert terms(credential(framed(ap_req(CIPHER, ticket=b"another")))) == [CIPHER]


def test_an_authenticator_counts_even_where_the_wrappers_do_not_lead():
    hidden = neg_token_init(framed(ap_req(b"decoy")), mic=encode(framed(REQUEST)))
    assert terms(credential(hidden)) == [b"decoy", CIPHER]
    assert terms(credential(neg_token_init(tokens.NTLM_NEGOTIATE, mic=encode(REQUEST)))) == [CIPHER]


def test_each_authenticator_of_a_request_is_one_run():
    values = [credential(TOKEN), credential(REQUEST) + b", " + credential(ap_req(b"other"))]
    messages = HttpNegotiate.decode(b"GET", b"/", values)
    assert [(message.run, message.term) for message in messages] == [(0, CIPHER), (1, b"other")]


@pytest.mark.parametrize(
    "value",
    [
        credential(tokens.NTLM_NEGOTIATE),
        b"NTLM " + base64.b64encode(tokens.NTLM_NEGOTIATE),
        credential(neg_token_init(tokens.NTLM_NEGOTIATE, [tokens.NTLM])),
        credential(neg_token_resp(b"NTLMSSP\0\3\0\0\0" + bytes(80))),
        credential(neg_token_init(b"NEGOEXTS" + bytes(88))),
        credential(neg_token_init(None)),
        credential(neg_token_resp(None)),
        credential(node(0x60, node(6, tokens.IAKERB), b"\5\1", node(0x30))),
        b"Negotiate",
        b"Basic YTpi",
        b'Digest realm="a, Negotiate b"',
        b"",
    ],
)
def test_other_mechanisms_and_schemes_are_no_step(value):
    assert terms(value) == []


def nested(wrap, times):
    token = b""
    for _ in range(times):
        token = encode(wrap(token))
    return token


MALFORMED = {
    "cut short": credential(encode(TOKEN)[:-1]),
    "not a token": credential(b"hello"),
    "not base64": b"Negotiate !",
    "no authenticator": credential(framed(node(0x6E, node(0x30)))),
    "two authenticators": credential(node(0x6E, node(0x30, *[REQUEST.parts[0].parts[-1]] * 2))),
    "many requests": b",".join(credential(ap_req(bytes([number]))) for number in range(5)),
    "an AP-REQ cut by its wrapper": credential(tokens.respelled(TOKEN, lambda: "pieces")),
    "too long": credential(TOKEN) + b"A" * 100_000,
    "deep lengths": credential(b"\x60\x80" * 5000),
    "deep strings": credential(node(0xA1, node(0x30, node(0xA2, nested(lambda t: node(0x24, t), 2000))))),
    "deep wrappers": credential(nested(neg_token_resp, 50)),
    "many parts": credential(node(0xA1, node(0x30, b"\x05\0" * 20_000))),
    "endless tag": credential(b"\x7f" + b"\xff" * 5000),
}


@pytest.mark.parametrize("name", MALFORMED)
def test_broken_and_unbounded_tokens_are_malformed(name):
    with pytest.raises(Malformed):
        terms(MALFORMED[name])


def test_a_401_counts_as_acceptance_only_with_a_token_that_says_so():
    def accepted(status, value):
        return HttpNegotiate.accepted(status, [(b"WWW-Authenticate", value)])

    assert accepted(403, b"")
    assert accepted(401, credential(neg_token_resp(None, state=0)))
    assert not accepted(401, credential(neg_token_resp(None, state=2)))
    assert not accepted(401, b"Negotiate")
