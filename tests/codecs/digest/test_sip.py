"""sip-digest between phones and Kamailio."""

import contextlib
import itertools

import pytest

from tests.codecs.digest.credentials import answer, header
from tests.codecs.digest.spellings import spellings
from tests.codecs.digest.telephony import URI, Phone, kamailio, sipp
from tests.codecs.digest.watch import EVERY_EVENT, REPLAY, Watch
from tests.rig import LOOPBACK

NAME = "sip-digest"
MOVED_ADDRESS = "moved-address"
MOVED_CONTACT = "moved-contact"
EVE = f"<sip:eve@{LOOPBACK}:9>"

# Each turns a request into another that a server might read in the same way.
FRAMINGS = [
    *((b"REGISTER", blank + b"REGISTER") for blank in (b"\r\n", b"\n", b"\r", b" ", b"\t", b"\0")),
    *((b" SIP/2.0\r", end + b"\r") for end in (b" sip/2.0", b"\tSIP/2.0", b"  SIP/2.0 ", b" SIP/2.0x")),
    (URI.encode(), b"tel:1"),
    (URI.encode(), b"\xff\v\0x"),
    (b" REGISTER\r", b" ACK\r"),
    (b" REGISTER\r", b" CANCEL\r"),
    (b"Content-Length: 0", b"l:0"),
]
DATAGRAM_FRAMINGS = [(b"\r\n\r\n", b"\r\n"), (b"Length: 0", b"Length: 9"), (b"Content-Length: 0\r\n", b"")]


@pytest.fixture(scope="module")
def servers():
    """By whether they ask for a count. Both accept credentials of either kind."""
    with kamailio(qop=True) as counted, kamailio(qop=False) as uncounted:
        yield {True: counted, False: uncounted}


@pytest.fixture(scope="module", params=[("auto", "direct"), (NAME, "layers")], ids="-".join)
def proxy(request, module_mitmdump, servers):
    listeners = list(itertools.product(["udp", "tcp"], servers))
    modes = [f"reverse:{transport}://{LOOPBACK}:{servers[qop]}" for transport, qop in listeners]
    monitor, relay = request.param
    started = module_mitmdump(modes, f"monitor={monitor}", f"monitor_relay={relay}", EVERY_EVENT)
    return started, dict(zip(listeners, started.ports, strict=True))


@pytest.fixture
def watch(proxy):
    return Watch(NAME, *proxy)


@pytest.fixture(params=["udp", "tcp"])
def transport(request):
    return request.param


@pytest.fixture
def phone(watch, servers, transport):
    """Makes a phone that talks through the proxy, or straight to the server."""
    with contextlib.ExitStack() as stack:

        def make(direct=False, qop=True):
            port = servers[qop] if direct else watch.ports[transport, qop]
            return stack.enter_context(Phone(port, transport))

        yield make


def challenged(reply):
    return reply.status in (401, 407) and "Authenticate: Digest" in reply.text


@pytest.mark.parametrize("qop", [True, False], ids=["counted", "uncounted"])
def test_sipp_registers_and_a_replay_from_elsewhere_is_challenged(watch, phone, transport, qop):
    stolen = sipp(watch.ports[transport, qop], transport)
    assert ("qop=" in stolen, watch.news()) == (qop, [])

    assert EVE in phone(direct=True, qop=qop).ask("REGISTER", f"Contact: {EVE}", stolen).text
    intruder = phone(qop=qop)
    assert challenged(intruder.ask("REGISTER", f"Contact: {EVE}", stolen))
    assert watch.news() == [REPLAY if qop else MOVED_ADDRESS]
    assert intruder.bindings() == []


@pytest.mark.parametrize(
    ("method", "name"), [("REGISTER", "Authorization"), ("INVITE", "Proxy-Authorization")]
)
def test_a_counted_response_used_twice_is_challenged_and_the_phone_recovers(watch, phone, method, name):
    alice, direct = phone(), phone(direct=True)
    used = f"{name}: {header(alice.fresh(method))}"
    assert [direct.ask(method, alice.contact, used, body="v=0").status for _ in range(2)] == [200, 200]

    assert alice.ask(method, alice.contact, used, body="v=0").status == 200
    assert challenged(alice.ask(method, alice.contact, used, body="v=0"))
    assert alice.ask(method, alice.contact, f"{name}: {header(alice.fresh(method))}").status == 200
    assert watch.news() == [REPLAY]


def test_uncounted_credentials_are_challenged_at_another_address(watch, phone):
    alice = phone()
    used = alice.fresh(count=None)
    assert alice.register(used).status == 200
    for contact in alice.contact, "Contact: *\r\nExpires: 0", "":
        assert phone(direct=True).register(used, contact, call=alice.call).status == 200
        assert challenged(phone().register(used, contact, call=alice.call, user=alice.user))
        assert watch.news() == [MOVED_ADDRESS]
    assert (alice.register(used).status, watch.news()) == (200, [])


@pytest.mark.parametrize(
    "moved",
    ["Contact: {eve}", "{own}, {eve}", "{own}\r\nm: {eve}", '{own};received="sip:eve@127.0.0.1:9"'],
    ids=["replaced", "listed", "compact", "received"],
)
def test_uncounted_credentials_are_challenged_with_another_contact(watch, phone, moved):
    alice = phone()
    used, moved = alice.fresh(count=None), moved.format(own=alice.contact, eve=EVE)
    assert "sip:eve@" in phone(direct=True).register(used, moved).text

    assert alice.register(used).status == 200
    assert challenged(alice.register(used, moved))
    assert watch.news() == [MOVED_CONTACT]
    refreshed = alice.register(used)
    assert (refreshed.status, "sip:eve@" in refreshed.text) == (200, False)


@pytest.mark.parametrize("count", [1, None], ids=["counted", "uncounted"])
def test_no_spelling_that_kamailio_accepts_gets_a_replay_through(watch, phone, transport, count):
    alice = phone()
    used = alice.fresh(count=count)
    assert alice.register(used).status == 200
    plain = f"Authorization: {header(used)}"
    cases = [(what, spell(used), (b"", b"")) for what, spell in spellings("Authorization", noisy=40).items()]
    cases += [(edit, plain, edit) for edit in FRAMINGS + (DATAGRAM_FRAMINGS if transport == "udp" else [])]
    accepted = 0
    for what, line, edit in cases:
        with phone(direct=True) as direct:
            if direct.outcome(direct.message("REGISTER", line).replace(*edit, 1)) != 200:
                continue
        accepted += 1
        with phone() as intruder:
            assert intruder.outcome(intruder.message("REGISTER", line).replace(*edit, 1)) != 200, what
        # The rule on addresses would hide a count that was missed.
        assert watch.news()[0] in (REPLAY if count else MOVED_ADDRESS, "anomaly"), what
    assert accepted > 50


@pytest.mark.parametrize("count", [1, None], ids=["counted", "uncounted"])
def test_a_rejected_repeat_does_not_erase_the_first_use(watch, phone, count):
    alice = phone()
    used = alice.fresh(count=count)
    assert alice.register(used).status == 200
    assert challenged(alice.register(used | {"realm": "another"}))
    assert challenged(phone().register(used))
    assert challenged(alice.register(used, f"Contact: {EVE}"))


def test_credentials_sent_beside_a_replay_do_not_pass_unrecorded(watch, phone):
    alice = phone()
    used, unused = alice.fresh(), alice.fresh()
    assert alice.register(used).status == 200
    lines = [f"Authorization: {header(unused)}", f"Proxy-Authorization: {header(used)}"]
    assert phone(direct=True).ask("REGISTER", *lines).status == 200
    assert challenged(alice.ask("REGISTER", *lines))
    assert (alice.register(unused).status, watch.news()) == (200, [REPLAY])


@pytest.mark.parametrize("transport", ["udp"])
def test_a_retransmission_is_treated_as_its_original_was(watch, phone):
    alice, intruder = phone(), phone()
    data = alice.message("INVITE", alice.contact, f"Proxy-Authorization: {header(alice.fresh('INVITE'))}")
    assert ([alice.send(data).status for _ in range(3)], watch.news()) == ([200] * 3, [])
    assert [intruder.send(data).status for _ in range(3)] == [407] * 3


@pytest.mark.parametrize("transport", ["tcp"])
def test_a_stream_has_no_retransmissions_and_a_body_hides_no_replay(watch, phone):
    alice = phone()
    line = f"Proxy-Authorization: {header(alice.fresh('MESSAGE'))}"
    data = alice.message("MESSAGE", line, body=alice.message("MESSAGE", line).decode())
    alice.socket.sendall(data + b"\r\n" + data + alice.message("OPTIONS", call="last"))
    replies = [alice.receive() for _ in range(3)]
    assert ([reply.status for reply in replies], watch.news()) == ([200, 407, 407], [REPLAY])
    assert "Call-ID: last" in replies[-1].text


def test_ack_cancel_and_bye_may_repeat_the_credentials_of_their_invite(watch, phone):
    alice = phone()
    line = f"Proxy-Authorization: {header(alice.fresh('INVITE'))}"
    assert alice.ask("INVITE", alice.contact, line, sequence=7).status == 200
    assert alice.ask("CANCEL", line, sequence=7).status == 200
    assert alice.outcome(alice.message("ACK", alice.contact, line, sequence=7)) is None
    assert alice.ask("BYE", line, sequence=8).status == phone(direct=True).ask("BYE", line).status
    assert watch.news() == []


def test_a_phone_may_repeat_an_uncounted_response_to_refresh_query_and_unregister(watch, phone):
    alice = phone()
    used, own = alice.fresh(count=None), alice.contact
    contacts = [own, own + ";expires=600;q=0.5", "", own + ";expires=0", own, "Contact: *\r\nExpires: 0"]
    assert [alice.register(used, contact).status for contact in contacts] == [200] * len(contacts)
    assert (alice.bindings(), watch.news()) == ([], [])


def test_a_reused_nonce_passes_with_counts_in_any_order(watch, phone):
    alice = phone()
    nonce = alice.fresh()["nonce"]
    statuses = [alice.register(answer(nonce, "REGISTER", URI, n, alice.call)).status for n in (1, 2, 4, 3)]
    assert (statuses, watch.news()) == ([200] * 4, [])


def test_empty_credentials_pass_from_any_phone(watch, phone):
    empty = answer("", "REGISTER", URI, count=None) | {"response": ""}
    assert all(challenged(phone().register(empty)) for _ in range(2))
    assert watch.news() == []


def test_one_response_passes_first_without_nc_and_then_with_it(watch, phone):
    alice = phone()
    used = alice.fresh(count=None)
    extras = [{}, {"nc": "00000001"}, {"nc": "00000002", "cnonce": "x"}, {"nc": "00000002", "cnonce": "x"}]
    assert ([alice.register(used | extra).status for extra in extras], watch.news()) == ([200] * 4, [])


def test_credentials_may_be_repeated_after_the_other_kind_of_challenge(watch, phone):
    alice = phone()
    for_proxy = f"Proxy-Authorization: {header(alice.fresh())}"
    assert challenged(alice.ask("REGISTER", for_proxy))
    assert alice.ask("REGISTER", for_proxy, f"Authorization: {header(alice.fresh())}").status == 200
    assert watch.news() == []


def test_keep_alives_pass_and_do_not_end_the_monitoring(watch, phone, transport):
    alice = phone()
    used = phone(direct=True).fresh()
    for status in 200, 401:
        alice.socket.sendall(b"\r\n\r\n")
        if transport == "tcp" and status == 401:
            assert alice.socket.recv(2) == b"\r\n"
        assert alice.register(used).status == status
    assert watch.news() == [REPLAY]


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data.replace(b'"\r\nContent', b"\r\nContent"),
        lambda data: data.replace(b"Length: 0", b"Length: 99999999999"),
        lambda data: data[:60] + bytes(range(256)) + b"\r\n\r\n",
    ],
    ids=["cut", "oversized", "random"],
)
def test_a_broken_request_is_an_anomaly(watch, phone, damage):
    alice = phone()
    data = alice.message("REGISTER", f"Authorization: {header(alice.fresh())}")
    assert alice.outcome(damage(data)) is None
    assert watch.news() == ["anomaly"]
