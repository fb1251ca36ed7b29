import pytest
from hypothesis import given
from hypothesis import strategies as st

from strandwall.codec import Link, Malformed
from strandwall_codecs.sip import Sip
from tests.codecs.digest.credentials import answer, header
from tests.codecs.digest.telephony import URI, message

COUNTED = "Authorization: " + header(answer("abc", "REGISTER", URI))
UNCOUNTED = "Authorization: " + header(answer("abc", "REGISTER", URI, count=None))
CONTACT = "Contact: <sip:alice@host.test:5060;line=1>"
REGISTER = message("REGISTER", [CONTACT, COUNTED], body="hello")


def codec(transport="udp"):
    return Sip(Link(transport, ("192.0.2.1", 5060), ("192.0.2.2", 5060), frozenset()))


def terms(data):
    return {found.narration: found.term for found in codec().decode(data, True).messages}


def contact(*lines):
    return terms(message("REGISTER", [*lines, UNCOUNTED])).get("Contact")


@pytest.mark.parametrize(
    ("method", "lines", "narrations"),
    [
        ("REGISTER", [CONTACT, COUNTED], {"Counted", "Address", "Contact"}),
        ("REGISTER", [CONTACT, UNCOUNTED], {"Address", "Contact"}),
        ("REGISTER", [CONTACT, UNCOUNTED + ", nc=00000001, cnonce=x"], {"Address", "Contact"}),
        ("REGISTER", ["Contact: *", UNCOUNTED], {"Address"}),
        ("BYE", ["Proxy-" + UNCOUNTED], {"Address"}),
        ("REGISTER", [CONTACT], set()),
        ("ACK", [CONTACT, COUNTED], set()),
        ("CANCEL", [CONTACT, COUNTED], set()),
    ],
)
def test_a_request_gives_the_messages_that_it_has_fields_for(method, lines, narrations):
    assert set(terms(message(method, lines))) == narrations


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"REGISTER sip", b"register sip"),
        (b"REGISTER sip", b"ACK sip"),
        (b"1 REGISTER", b"1 CANCEL"),
        (b"\r\n", b"\n"),
        (b"Contact:", b"M \t:"),
        (b"Content-Length: ", b"l:\r\n 00"),
        (b", ", b",\r\n\t"),
    ],
)
def test_a_request_in_another_spelling_gives_the_same_terms(old, new):
    assert old in REGISTER
    assert terms(REGISTER.replace(old, new)) == terms(REGISTER)


@pytest.mark.parametrize(
    "lines",
    [
        [CONTACT + ";expires=0 ; q=0.5"],
        [CONTACT + ';+sip.instance="<urn:uuid:1,2>";reg-id=1'],
        ['Contact: "Liddell, \\"Al\\" <a>" <SIP:alice@HOST.test:5060;line=1>'],
        ["m: Alice Liddell<sip:alice@host.test:5060;line=1>"],
        [CONTACT, CONTACT],
    ],
)
def test_names_and_expiry_do_not_change_a_contact(lines):
    assert contact(*lines) == contact(CONTACT)


@pytest.mark.parametrize(
    "lines",
    [
        ["Contact: <sip:Alice@host.test:5060;line=1>"],
        ["Contact: <sip:alice@host.test:5060;line=1;maddr=192.0.2.9>"],
        ["Contact: sip:alice@host.test:5060;line=1"],
        [CONTACT + ';received="sip:192.0.2.9"'],
        [CONTACT + ", <sip:eve@host.test>"],
        [CONTACT + " <sip:eve@host.test>"],
        [CONTACT, "m: <sip:eve@host.test>"],
        [CONTACT, "Path: <sip:192.0.2.9;lr>"],
        ["Contact: *, <sip:eve@host.test>"],
    ],
)
def test_whatever_could_send_calls_elsewhere_changes_a_contact(lines):
    assert contact(*lines) not in (contact(CONTACT), None)


def reply(request, status):
    return b"SIP/2.0 %d Reason\r\n" % status + request.partition(b"\r\n")[2]


@pytest.mark.parametrize(("status", "accepted"), [(200, True), (486, True), (401, False), (407, False)])
def test_a_final_reply_names_its_request(status, accepted):
    unit = codec().decode(reply(REGISTER, status), False)
    assert (unit.reply, unit.accepted) == (codec().decode(REGISTER, True).request, accepted)
    assert unit.reply != codec().decode(message("REGISTER", [CONTACT, COUNTED]), True).request


@pytest.mark.parametrize(("status", "from_client"), [(180, False), (401, True)])
def test_only_the_servers_final_reply_ends_a_request(status, from_client):
    assert codec().decode(reply(REGISTER, status), from_client).reply is None


def test_a_refused_request_loses_all_its_credentials_and_nothing_else():
    other = "Proxy-" + UNCOUNTED.replace(", ", ",\r\n ")
    data = message("INVITE", [other, CONTACT, COUNTED], body=COUNTED + "\r\n")
    refusal = codec().refuse(data, True, codec().decode(data, True).messages[:1])
    expected = data.replace(other.encode() + b"\r\n", b"").replace(COUNTED.encode() + b"\r\n", b"", 1)
    assert (refusal.forward, refusal.reply, refusal.close) == (expected, b"", False)


def test_a_stream_gives_nothing_until_a_head_is_whole():
    size = len(REGISTER) - len("hello")
    assert not any(codec("tcp").decode(REGISTER[:cut], True) for cut in range(size))
    unit = codec("tcp").decode(REGISTER[:size], True)
    assert (unit.size, unit.skip) == (size, 5)
    assert codec("tcp").decode(REGISTER * 2, True) == unit


@pytest.mark.parametrize(
    "data", [b"\r\n\r\n", b"\0\0\0\0", b"     ", b"jaK\0", b"\0\1\0\0\x21\x12\xa4\x42" + bytes(12)]
)
def test_a_keep_alive_datagram_is_no_step(data):
    assert not codec().decode(data, True).messages


def test_a_long_run_of_keep_alives_is_not_an_oversized_unit():
    assert 0 < codec("tcp").decode(b"\r\n" * Sip.max_size, True).size <= Sip.max_size


def test_every_cut_datagram_is_malformed():
    for cut in range(1, len(REGISTER)):
        with pytest.raises(Malformed):
            codec().decode(REGISTER[:cut], True)


@pytest.mark.parametrize("transport", ["udp", "tcp"])
@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"Length: 5", b"Length: 5\r\nl: 0"),
        (b"Length: 5", b"Length: +5"),
        (b"Length: 5", b"Length: 4294967301"),
        (b"Length: 5", b"Length: " + b"9" * 5000),
        (b"70\r\n", b"70\r"),
        (b"Max-Forwards:", b"Max-Forwards"),
        (b"Via", b" Via"),
        (b"REGISTER sip:", b"REGISTER:sip "),
        (b"1 REGISTER", b"1 A B C D E F G H"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_what_parsers_could_frame_differently_is_malformed(transport, old, new):
    with pytest.raises(Malformed):
        codec(transport).decode(REGISTER.replace(old, new, 1), True)


def test_a_second_message_in_a_datagram_is_malformed():
    with pytest.raises(Malformed, match="second message"):
        codec().decode(message("OPTIONS") + REGISTER, True)


@pytest.mark.parametrize("start", [REGISTER, b"\r\n\r\n" + REGISTER, b"INVITE tel:1 sip/2.0\r\n"], ids=len)
def test_sip_is_recognised_however_it_is_cut(start):
    assert False not in [Sip.recognise(start[:cut], "tcp") for cut in range(len(start))]
    assert Sip.recognise(start, "tcp") is Sip.recognise(start, "udp") is True


@pytest.mark.parametrize(
    "data", [b"GET / HTTP/1.1\r\n", b"OPTIONS * RTSP/1.0", b"SSH-2.0-x\r\n", b"\x16\x03\x01", b"EHLO x\r\n"]
)
def test_other_protocols_are_not_recognised(data):
    assert Sip.recognise(data, "tcp") is Sip.recognise(data, "udp") is False


@given(
    st.lists(st.tuples(st.integers(0, len(REGISTER)), st.integers(0, 4), st.binary(max_size=3)), max_size=4),
    st.sampled_from(["udp", "tcp"]),
)
def test_a_damaged_request_is_malformed_or_can_be_refused(edits, transport):
    data = REGISTER
    for place, length, text in edits:
        data = data[:place] + text + data[place + length :]
    try:
        unit = codec(transport).decode(data, True)
    except Malformed:
        return
    if unit and unit.messages:
        forward = codec(transport).refuse(data, True, unit.messages).forward
        assert not codec(transport).decode(forward, True).messages
