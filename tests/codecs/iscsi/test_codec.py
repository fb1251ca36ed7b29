import pytest
from hypothesis import given
from hypothesis import strategies as st

from strandwall.codec import Link, Malformed
from strandwall_codecs.iscsi import Iscsi
from tests.codecs.iscsi.pdus import (
    CONTINUE,
    TO_FULL_FEATURE,
    TO_OPERATIONAL,
    TRANSIT,
    chap,
    greeting,
    hexadecimal,
    in_base64,
    login,
    request,
    response,
    text,
)

CT, CI = b"target's challenge", b"initiator's challenge"
COMMAND = b"\x01\x80" + bytes(46)


def units(*turns):
    codec = Iscsi(Link("tcp", ("127.0.0.1", 1), ("127.0.0.1", 2), frozenset()))
    return [codec.decode(data, from_client) for from_client, data in turns]


def steps(*turns):
    return [(message.step, message.term) for unit in units(*turns) for message in unit.messages]


def test_mutual_chap_is_four_steps_and_one_way_chap_is_two():
    expected = [(1, CT), (2, chap(1, CT)), (3, CI), (4, chap(2, CI))]
    assert steps(*login(CT, CI)) == expected
    assert steps(*login(CT)) == expected[:2]


@given(st.binary(min_size=1, max_size=1024))
def test_every_spelling_of_a_challenge_gives_its_bytes(value):
    digits, base64 = value.hex(), in_base64(value)
    spellings = ["0x" + digits, "0X" + digits.upper(), "0x" + digits.removeprefix("0")]
    for spelling in [*spellings, base64, "0B" + base64[2:].rstrip("=")]:
        assert steps((False, response(text(CHAP_C=spelling)))) == [(1, value)]


def test_a_short_value_may_be_decimal():
    assert steps((False, response(text(CHAP_C="258")))) == [(1, b"\1\2")]


def test_leading_zero_bytes_change_a_challenge_but_not_a_response():
    assert steps((False, response(text(CHAP_C="0x00ab")))) == [(1, b"\0\xab")]
    assert steps((False, response(text(CHAP_R="0x00ab")))) == [(4, b"\xab")]


@pytest.mark.parametrize(
    "pair", ["CHAP_N=0xzz", "CHAP_I=0x10", "CHAP_A=7,6,5", "CHAP_C=Reject", "X=CHAP_C=0xab"]
)
def test_other_keys_are_no_steps(pair):
    assert steps((False, response(text(pair)))) == []


def test_the_initiators_keys_give_steps_in_order_wherever_they_are_cut():
    keys = text(CHAP_C=hexadecimal(CI), CHAP_I="2", CHAP_R="0xabcd", CHAP_N="x")
    for at in range(1, len(keys) + 1):
        turns = (True, request(keys[:at], CONTINUE)), (False, response()), (True, request(keys[at:]))
        assert steps(*turns) == [(2, b"\xab\xcd"), (3, CI)]


def test_a_challenge_is_judged_with_the_pdu_that_brings_its_last_digit():
    keys = text(CHAP_A="5", CHAP_C=hexadecimal(CT), CHAP_I="1")
    end = keys.index(b"\0CHAP_I")
    for at in range(1, len(keys) + 1):
        turns = (False, response(keys[:at], CONTINUE)), (True, request()), (False, response(keys[at:]))
        assert steps(*turns)[-1] == (1, CT)
        assert ((1, CT) in steps(turns[0])) == (at >= end)


def test_a_second_challenge_starts_a_run_of_its_own():
    first, second = units(*[(False, response(text(CHAP_C="0xab")))] * 2)
    assert first.messages[0].run != second.messages[0].run


@pytest.mark.parametrize("build", [request, response])
def test_additional_headers_and_padding_belong_to_the_pdu(build):
    pdu = build(text(CHAP_R="0xabcdef12"), ahs=b"CHAP_R=0xee\0", padding=b"\xff\xff\xff")
    (unit,) = units((build is request, pdu + COMMAND))
    assert (unit.size, [message.term for message in unit.messages]) == (80, [b"\xab\xcd\xef\x12"])


def test_only_the_last_response_ends_the_login():
    assert [unit.last for unit in units(*login(CT, CI))] == [False] * 7 + [True]


@pytest.mark.parametrize(
    "turns",
    [
        [(True, request(b"", TO_FULL_FEATURE)), (False, response(b"", TO_FULL_FEATURE, tag=b"else"))],
        [(True, request(b"", TO_OPERATIONAL)), (False, response(b"", TO_FULL_FEATURE))],
        [(True, request(b"", TO_FULL_FEATURE)), (False, response()), (False, response(b"", TO_FULL_FEATURE))],
    ],
    ids=["another task", "not asked for", "already answered"],
)
def test_an_end_that_the_initiator_may_ignore_waits_for_its_first_command(turns):
    assert [unit.last for unit in units(*turns, (True, COMMAND))] == [False] * len(turns) + [True]


def test_a_failed_login_does_not_end_the_reading():
    turns = (True, request(b"", TO_FULL_FEATURE)), (False, response(b"", TO_FULL_FEATURE, status=0x0201))
    assert not units(*turns)[-1].last


MALFORMED = {
    "a command before the login": [(True, COMMAND)],
    "data from the target": [(False, b"\x25" + bytes(47))],
    "stray digits": [(False, response(text(CHAP_C="0x:;")))],
    "no digits": [(False, response(text(CHAP_C="0x")))],
    "impossible base64": [(False, response(text(CHAP_C="0bAAAAA")))],
    "a long value": [(False, response(text(CHAP_C=hexadecimal(bytes(1025)))))],
    "a repeated key": [(False, response(text("CHAP_R=0xab", "chap_r=0xcd")))],
    "a value in the padding": [(False, response(b"CHAP_C=0xaabb", padding=b"cc\0"))],
    "transit in mid-text": [(False, response(b"X=", TO_OPERATIONAL | CONTINUE))],
    "a return to the security stage": [(False, response(b"", TRANSIT | 4))],
    "an early answer": [(False, response(b"X=", CONTINUE)), (True, request(text(CHAP_R="0xab")))],
    "a key inside a value": [(False, response(b"X=", CONTINUE)), (False, response(text(CHAP_R="0xab")))],
    "a huge length": [(True, request()[:5] + b"\xff\xff\xff" + bytes(40))],
    "endless text": [(True, request(b"x" * 8192, CONTINUE))] * 9,
}


@pytest.mark.parametrize("name", MALFORMED)
def test_what_could_be_read_in_two_ways_or_has_no_end_is_malformed(name):
    with pytest.raises(Malformed):
        units(*MALFORMED[name])


def test_it_recognises_a_login_and_gives_up_early_on_other_streams():
    assert Iscsi.recognise(request(greeting(), TO_OPERATIONAL), "tcp") is True
    assert Iscsi.recognise(request(greeting())[:47], "tcp") is None
    assert Iscsi.recognise(request(greeting()), "udp") is False
    for other in [b"G", b"\x16", b"CO", b"CANCEL", b"\x03\0\0\x13\x0e\xe0", b"\x03" + bytes(47)]:
        assert Iscsi.recognise(other, "tcp") is False
