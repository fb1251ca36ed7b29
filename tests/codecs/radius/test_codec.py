import os
import struct
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from strandwall.codec import Link, Malformed
from strandwall_codecs.radius import Radius
from tests.codecs.radius import packets as p
from tests.codecs.radius.spellings import extended, respell

PROOFS = frozenset({"Pap", "Chap", "MsChap"})
EVERY = PROOFS | {"Signed", "Unsealed", "Sealed", "Answered"}

# RFC 2865 7.1
RFC_SECRET = b"xyzzy5461"
RFC_REQUEST = bytes.fromhex(
    "010000380f403f9473978057bd83d5cb98f4227a01066e656d6f02120dbe708d93d413ce3196e43f782a0aee"
    "0406c0a80110050600000003"
)
RFC_ACCEPT = bytes.fromhex("0200002686fe220e7624ba2a1005f6bf9b55e0b20606000000010f06000000000e06c0a80103")


def codec(narrations=EVERY):
    return Radius(Link("udp", ("127.0.0.1", 50000), ("127.0.0.1", 1812), frozenset(narrations)))


def terms(data, narrations=EVERY):
    return [message.term for message in codec(narrations).decode(data, True).messages]


def proofs(data):
    return {(message.narration, message.term[-1]) for message in codec(PROOFS).decode(data, True).messages}


def raw(body, code=p.ACCESS_REQUEST):
    return struct.pack("!BBH16x", code, 1, 20 + len(body)) + body


@pytest.mark.parametrize(
    ("data", "narrations"),
    [
        (p.accounting(), {"Signed"}),
        (p.accounting(code=p.COA_REQUEST, more=[p.SEAL]), {"Signed"}),
        (p.accounting(code=p.DISCONNECT_REQUEST, more=[(p.PROXY_STATE, b"1")]), {"Signed"}),
        (p.pap(), {"Pap", "Unsealed"}),
        (p.chap(more=[p.SEAL]), {"Chap", "Sealed"}),
        (p.mschap1(), {"MsChap", "Unsealed"}),
        (p.mschap2(more=[p.SEAL]), {"MsChap", "Sealed"}),
        (p.access([(p.EAP_MESSAGE, b"\x02\x00\x00\x0a\x01alice"), p.SEAL]), {"Sealed"}),
        (p.packet(p.STATUS_SERVER, 1, os.urandom(16), [p.SEAL]), {"Sealed"}),
    ],
    ids=["accounting", "coa", "disconnect", "pap", "chap", "mschap1", "mschap2", "eap", "status"],
)
def test_a_request_takes_part_in_the_narrations_that_fit_it_and_are_wanted(data, narrations):
    assert {message.narration for message in codec().decode(data, True).messages} == {*narrations, "Answered"}
    assert terms(data, ()) == []


@pytest.mark.parametrize("build", [p.pap, p.chap, p.mschap1, p.mschap2])
def test_every_spelling_of_a_proof_keeps_its_term_or_is_malformed(build):
    request, random, read = build(), Random(1), 0
    (proof,) = proofs(request)
    for _ in range(300):
        try:
            assert proof in proofs(respell(request, random))
            read += 1
        except Malformed:
            pass
    assert read > 200
    assert proof not in proofs(build())


def test_two_passwords_under_one_challenge_or_authenticator_are_two_proofs():
    same = os.urandom(16)
    assert proofs(p.chap(challenge=same)) != proofs(p.chap(challenge=same, password=b"other"))
    assert proofs(p.pap(authenticator=same)) != proofs(p.pap(authenticator=same, password=b"other"))


def test_an_lm_response_counts_whatever_the_flags_say_but_an_empty_field_does_not():
    lm, nt = os.urandom(24), os.urandom(24)

    def sent(field):
        return proofs(p.access([p.microsoft((p.MS_CHAP_RESPONSE, field))]))

    assert sent(b"\x00\x01" + lm + nt) == {("MsChap", lm), ("MsChap", nt)}
    assert sent(b"\x00\x00" + lm + bytes(24)) == {("MsChap", lm)}


def test_several_proofs_in_one_request_are_separate_runs():
    data = p.chap(more=[p.chap_password(b"another")])
    assert len({message.run for message in codec(PROOFS).decode(data, True).messages}) == 2


def test_a_later_fragment_of_an_eap_message_is_not_read_as_its_start():
    fragments = [
        (p.EAP_MESSAGE, b"\x02\x01\x02\x00\x19" + bytes(248)),
        (p.EAP_MESSAGE, b"\x02\x01..\x04\x10" * 9),
    ]
    assert proofs(p.access(fragments)) == set()


@given(st.binary(min_size=1, max_size=64), st.integers(1, 257), st.binary(max_size=40))
def test_a_challenge_is_split_where_it_was_extended(challenge, before, more):
    ((_, rest, _),) = terms(extended(p.chap(challenge=challenge), more, before), {"Chap"})
    assert rest != "none"


@pytest.mark.parametrize("hashed", [32, 64, 96])
def test_zeros_on_both_sides_of_the_hashed_length_do_not_hide_an_extension(hashed):
    ((challenge, _, _),) = terms(extended(p.chap(challenge=b"c" * 16), bytes(8), hashed - 16), {"Chap"})
    assert challenge == b"c" * 16


@pytest.mark.parametrize("order", ["big", "little"])
def test_a_challenge_that_counts_is_not_split(order):
    for count in range(0, 70_000, 64):
        challenge = count.to_bytes(16, order)
        assert terms(p.chap(challenge=challenge), {"Chap"})[0][:2] == (challenge, "none")


def test_padding_is_no_part_of_a_signed_request_but_every_other_byte_is():
    request = p.accounting()
    assert terms(request + b"padding", {"Signed"}) == terms(request, {"Signed"})
    assert terms(request[:-1] + b"?", {"Signed"})[0][1] != terms(request, {"Signed"})[0][1]


@pytest.mark.parametrize(("more", "term"), [([], "none"), ([(33, b"none")], b"none"), ([(33, b"")], b"")])
def test_no_proxy_state_reads_as_none(more, term):
    assert terms(p.pap(more=more) + p.pack([p.SEAL]), {"Unsealed"}) == [term]


def test_a_reply_names_a_request_by_its_identifier():
    request = p.pap(5)
    answer = p.reply(p.ACCESS_REJECT, request)
    assert codec().decode(answer, False).reply == codec().decode(request, True).request == 5


def test_only_a_packet_that_a_server_can_check_has_a_second_attempt():
    def attempt(data):
        return codec().decode(data, True).attempt

    assert attempt(p.pap()) is None
    for request in p.pap(more=[p.SEAL]), p.accounting():
        assert attempt(request) == attempt(request[:-1] + b"?") != attempt(request + b"\0")


@pytest.mark.parametrize("code", [2, 3, 5, 11, 41, 42, 44, 45])
def test_only_an_access_reject_says_that_a_request_was_not_authentic(code):
    assert codec().decode(raw(b"", code), False).accepted == (code != p.ACCESS_REJECT)


def test_the_response_authenticator_is_that_of_the_rfcs_example():
    respond = Radius.functions["respond"]
    assert respond(RFC_SECRET, RFC_REQUEST[4:20], RFC_ACCEPT) == RFC_ACCEPT
    assert respond(b"other", RFC_REQUEST[4:20], RFC_ACCEPT) != RFC_ACCEPT


@pytest.mark.parametrize(
    ("function", "data"),
    [("sign", p.accounting()), ("sign", p.accounting(more=[p.SEAL])), ("seal", p.pap(more=[p.SEAL]))],
    ids=["signed", "signed and sealed", "sealed"],
)
def test_only_the_secret_gives_a_requests_authenticators(function, data):
    assert Radius.functions[function](p.SECRET, data) == data
    assert Radius.functions[function](b"other", data) != data


def test_an_empty_secret_is_refused():
    assert Radius.secret(b"text", "bytes") == b"text"
    with pytest.raises(Malformed, match="empty"):
        Radius.secret(b"", "bytes")


MALFORMED = {
    "empty": b"",
    "Length below the header": b"\x01\x01\x00\x13" + bytes(16),
    "Length above the limit": raw(p.pack([(18, bytes(253))] * 16)),
    "padded beyond the limit": p.accounting() + bytes(4096),
    "unassigned Code": raw(b"", 99),
    "attribute of Length 0": raw(b"\x01\x00"),
    "attribute of Length 1": raw(b"\x01\x01\x02"),
    "attribute that ends in the padding": raw(b"\x01\x05a") + b"bc",
    "stray byte": raw(b"\x01\x03a\x01"),
    "short Message-Authenticator": p.pap(more=[(p.MESSAGE_AUTHENTICATOR, b"")]),
    "two Message-Authenticators": p.pap(more=[p.SEAL, p.SEAL]),
    "short CHAP-Password": p.access([(p.CHAP_PASSWORD, bytes(16))]),
    "two CHAP-Challenges": p.chap(more=[(p.CHAP_CHALLENGE, b"another")]),
    "short MS-CHAP response": p.access([p.microsoft((p.MS_CHAP2_RESPONSE, bytes(49)))]),
    "stray byte in a Microsoft attribute": p.access([(26, p.microsoft((11, bytes(8)))[1] + b"\x01")]),
    "Microsoft attribute of Length 0": p.access([(26, p.microsoft()[1] + b"\x01\x00")]),
    "vendor 0": p.pap(more=[p.microsoft((p.PROXY_STATE, b"hidden"), vendor=0)]),
    "too many proofs": p.chap(more=[p.chap_password(bytes([n])) for n in range(8)]),
}


@pytest.mark.parametrize("name", MALFORMED)
def test_what_parsers_could_read_differently_is_malformed(name):
    with pytest.raises(Malformed):
        terms(MALFORMED[name])


def test_a_datagram_cut_anywhere_is_malformed():
    data = p.mschap2(more=[p.SEAL])
    for size in range(len(data)):
        with pytest.raises(Malformed):
            terms(data[:size])


def test_another_vendors_attributes_and_codes_pass_unread():
    assert terms(p.access([(p.VENDOR_SPECIFIC, b"\0\0\x01\xad\x01\x00")]), PROOFS) == []
    assert terms(raw(b"", 33)) == []


VALUES = st.tuples(
    st.sampled_from(
        [b"", b"\0\0\x01\x37", b"\0\0\x01\x37\x01\x34", b"\x02\x01\0\0\x04\x10", b"\x02\x01\0\0\x1a\x02"]
    ),
    st.binary(max_size=60) | st.sampled_from([16, 17, 50]).map(bytes),
).map(b"".join)
ATTRIBUTES = st.lists(st.tuples(st.sampled_from([1, 2, 3, 26, 33, 60, 79, 80]), VALUES), max_size=5)
PACKETS = st.builds(raw, ATTRIBUTES.map(p.pack), st.sampled_from([1, 1, 1, 2, 4, 5, 12, 43]))


@given(st.binary() | PACKETS, st.booleans())
def test_any_datagram_is_read_or_malformed(data, from_client):
    try:
        unit = codec().decode(data, from_client)
    except Malformed:
        return
    assert unit.size == len(data)
    assert len(Radius.functions["respond"](p.SECRET, bytes(16), data[: int.from_bytes(data[2:4])])) >= 20


@pytest.mark.parametrize("build", [p.pap, p.chap, p.mschap1, p.mschap2])
def test_every_spelling_is_recognised(build):
    request, random = build(), Random(2)
    assert all(Radius.recognise(respell(request, random), "udp") for _ in range(200))
    assert Radius.recognise(request + bytes(9000), "udp")
    assert not Radius.recognise(request, "tcp")


def test_other_protocols_are_not_recognised():
    question = b"\0\x01\0\0\0\0\0\x01\x07example\x03com\0\0\x01\0\x01\0\0\x29\x04\xd0\0\0\0\0\0\0"
    dns = [
        bytes([first, 7]) + flags + question + bytes(padding)
        for first in range(256)
        for flags in (b"\0\0", b"\0\x10", b"\0\x20", b"\x01\0", b"\x01\x20")
        for padding in (0, 428)
    ]
    ntp = [bytes([first, 0, poll, 0x20]) + bytes(36) + b"\xe9" * 8 for first in range(256) for poll in (0, 6)]
    snmp = bytes.fromhex("302602010104067075626c6963a019020101020100020100300e300c06082b060102010101000500")
    kerberos = bytes.fromhex("6a8181307fa103020105a20302010a").ljust(132, b"\x30")
    random = Random(3)
    noise = [random.randbytes(random.randrange(1500)) for _ in range(20_000)]
    assert not [data for data in (*dns, *ntp, snmp, kerberos, *noise) if Radius.recognise(data, "udp")]
