"""libiscsi, tgtd and a target without the secret, through a real mitmdump."""

import contextlib
import os
import socket

import pytest

from tests.codecs.digest.watch import Watch
from tests.codecs.iscsi import pdus, programs
from tests.codecs.iscsi.pdus import CONTINUE, TO_OPERATIONAL, chap, hexadecimal, request, response, text
from tests.codecs.iscsi.programs import MOVED_TARGET, OPEN_TARGET, SECONDS, inquire
from tests.codecs.iscsi.spellings import ANSWERS, ASKS, MISREAD
from tests.rig import LOOPBACK

REFLECTION = "reflection"


@pytest.fixture(scope="module")
def tgtd():
    with programs.tgtd() as server:
        yield server


@pytest.fixture(scope="module")
def impostor():
    with programs.impostor() as target:
        yield target


@pytest.fixture(scope="module", params=["iscsi-chap", "auto"])
def proxy(request, module_mitmdump, tgtd, impostor):
    """Its first port leads to tgtd. Its second leads to the impostor."""
    modes = [f"reverse:tcp://{LOOPBACK}:{server.port}" for server in (tgtd, impostor)]
    return module_mitmdump(modes, f"monitor={request.param}")


@pytest.fixture
def events(proxy):
    """The alerts and anomalies since the test began, as attacks' names and the word `anomaly`."""
    return Watch("iscsi-chap", proxy, proxy.ports).news


@contextlib.contextmanager
def both_ends(proxy, impostor):
    """A connection through the proxy, and a function that sends a PDU and checks that it arrives."""
    with (
        socket.create_connection((LOOPBACK, proxy.ports[1]), SECONDS) as near,
        contextlib.ExitStack() as stack,
    ):
        ends = {True: near}

        def carry(from_client, data):
            ends[from_client].sendall(data)
            if False not in ends:
                ends[False] = stack.enter_context(impostor.listener.accept()[0])
                ends[False].settimeout(SECONDS)
            return pdus.exactly(ends[not from_client], len(data)) == data

        yield carry


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"mutual": False},
        {"target": OPEN_TARGET, "secret": None},
        {"target": OPEN_TARGET, "mutual": False},
    ],
    ids=["mutual", "one-way", "no CHAP", "CHAP declined"],
)
def test_a_real_initiator_reads_from_a_real_target_again_and_again(proxy, events, options):
    for _ in range(2):
        status, output = inquire(proxy.port, **options)
        assert (status, "Vendor:IET" in output) == (0, True), output
    assert events() == []


def test_discovery_passes(proxy, events):
    status, output = inquire(proxy.port, None, secret=None)
    assert (status, pdus.TARGET in output, events()) == (0, True, [])


def test_a_redirect_passes(proxy, events, tgtd):
    with programs.tgtd(programs.ELSEWHERE) as elsewhere:
        tgtd.redirect(elsewhere.port)
        elsewhere.admin("--mode logicalunit --op update --tid 3 --lun 0 --params vendor_id=MOVED")
        status, output = inquire(proxy.port, MOVED_TARGET, secret=None)
    assert (status, "Vendor:MOVED" in output, events()) == (0, True, []), output


def test_a_wrong_secret_is_the_targets_business(proxy, events):
    assert "Authentication failure" in inquire(proxy.port, secret="not-the-secret")[1]
    assert (inquire(proxy.port)[0], events()) == (0, [])


@pytest.mark.parametrize("spell", [hexadecimal, pdus.in_base64])
def test_tgtd_answers_the_longest_challenge_with_a_list_and_a_hex_identifier(proxy, events, spell):
    ours = os.urandom(1024)
    with socket.create_connection((LOOPBACK, proxy.port), SECONDS) as connection:

        def exchange(*arguments):
            connection.sendall(request(*arguments))
            return pdus.receive(connection).keys

        exchange(pdus.greeting())
        keys = exchange(text(CHAP_A="6,5,7"))
        answer = chap(int(keys["CHAP_I"]), bytes.fromhex(keys["CHAP_C"][2:]))
        keys = text(CHAP_C=spell(ours), CHAP_I="0x0", CHAP_R=spell(answer), CHAP_N=pdus.USER)
        assert exchange(keys, TO_OPERATIONAL)["CHAP_R"] == spell(chap(0, ours))
    assert events() == []


@pytest.mark.parametrize("spell", [hexadecimal, pdus.in_base64])
@pytest.mark.parametrize("size", [7, 500, 8192])
def test_long_challenges_odd_names_and_continued_keys_pass(proxy, events, impostor, spell, size):
    length = 1024 if size > 7 else 16
    with both_ends(proxy, impostor) as carry:
        for from_client, pdu in pdus.login(os.urandom(length), os.urandom(length), spell):
            build, acknowledge = (request, response) if from_client else (response, request)
            keys = pdu[48 : 48 + int.from_bytes(pdu[5:8])].replace(b"CHAP_N=", b"CHAP_N=0x")
            keys = keys.replace(b"CHAP_I=", b"CHAP_I=0x")
            *parts, final = [keys[at : at + size] for at in range(0, len(keys), size)]
            for part in parts:
                assert carry(from_client, build(part, pdu[1] & 0x0C | CONTINUE))
                # A target may move on only if the request that it answers asks to.
                assert carry(not from_client, acknowledge(b"", pdu[1] & 0x0C if from_client else pdu[1]))
            assert carry(from_client, build(final, pdu[1], ahs=bytes(8)))
        assert carry(False, os.urandom(100_000))
        assert carry(True, os.urandom(100_000))
    assert events() == []


@pytest.mark.parametrize("mutual", [True, False], ids=["mutual", "one-way"])
def test_reflection_over_two_connections_is_dropped(proxy, events, impostor, mutual):
    assert impostor.reflect(impostor.port, mutual=mutual)
    assert not impostor.reflect(proxy.ports[1], mutual=mutual)
    assert events() == [REFLECTION]


def test_the_initiator_is_told_that_authentication_failed(proxy, impostor):
    with impostor.login(proxy.ports[1]) as victim, programs.initiator(proxy.ports[1]) as second:
        keys = victim.challenge("1", hexadecimal(os.urandom(16)))
        with impostor.listener.accept()[0] as connection, pytest.raises(ConnectionError):
            programs.Login(connection).challenge(keys["CHAP_I"], keys["CHAP_C"])
        assert "Authentication failure" in second.communicate(timeout=SECONDS)[0]


@pytest.mark.parametrize("reflected", ["challenge", "response"])
def test_reflection_on_one_connection_is_dropped(proxy, events, impostor, reflected):
    def reflect(port):
        with impostor.login(port) as victim:
            keys = victim.challenge("1", hexadecimal(os.urandom(16)))
            if reflected == "challenge":
                return victim.challenge(keys["CHAP_I"], keys["CHAP_C"])
            return victim.exchange(text(CHAP_R=keys["CHAP_R"]))

    if reflected == "challenge":
        assert "CHAP_R" in reflect(impostor.port)
    with pytest.raises(ConnectionError):
        reflect(proxy.ports[1])
    assert events() == [REFLECTION]


def test_a_target_that_speaks_first_does_not_escape_the_monitor(proxy, events, impostor):
    with impostor.login(proxy.ports[1]) as victim:
        keys = victim.challenge("1", hexadecimal(os.urandom(16)))
        with (
            socket.create_connection((LOOPBACK, proxy.ports[1]), SECONDS) as near,
            impostor.listener.accept()[0] as far,
        ):
            far.settimeout(SECONDS)
            far.sendall(response(text(AuthMethod="CHAP")))
            pdus.receive(near)
            near.sendall(request(pdus.greeting()))
            with contextlib.suppress(ConnectionError):
                pdus.receive(far)
                far.sendall(response(text(CHAP_I=keys["CHAP_I"], CHAP_C=keys["CHAP_C"])))
                assert "CHAP_C" not in pdus.receive(near).keys
    assert len(events()) == 1


@pytest.mark.parametrize("name", ASKS)
def test_no_spelling_of_a_challenge_that_libiscsi_takes_gets_an_answer(proxy, events, impostor, name):
    answers = []

    def keep(login, value):
        answers.append(value)
        return login.prove(value)

    fooled = impostor.reflect(impostor.port, ask=ASKS[name])
    assert fooled == (name not in MISREAD)
    assert not impostor.reflect(proxy.ports[1], ask=ASKS[name], answer=keep)
    if fooled:
        assert (answers, bool(events())) == ([], True)


@pytest.mark.parametrize("name", ANSWERS)
def test_no_spelling_of_a_response_gets_through_when_the_challenge_did(proxy, events, impostor, name):
    """The second initiator's challenge is disguised, as a spelling unknown to the codec would be."""
    assert impostor.reflect(impostor.port, answer=ANSWERS[name]) == (name not in MISREAD)
    with impostor.login(proxy.ports[1]) as victim, both_ends(proxy, impostor) as carry:
        keys = victim.challenge("1", hexadecimal(os.urandom(16)))
        answer = hexadecimal(chap(int(keys["CHAP_I"]), bytes.fromhex(keys["CHAP_C"][2:])))
        assert carry(True, request(pdus.greeting()))
        assert carry(False, response(text(CHAP_C=hexadecimal(os.urandom(16)))))
        assert carry(True, request(text(CHAP_R=answer)))
        with pytest.raises(ConnectionError):
            ANSWERS[name](victim, answer)
    assert len(events()) == 1


@pytest.mark.parametrize(
    "data",
    [b"\x23" + b"\x7f" * 47, response(text(CHAP_C="0xzz")), b"HTTP/1.1 200 OK\r\n"],
    ids=["huge", "value", "other"],
)
def test_a_broken_response_is_an_anomaly(proxy, events, impostor, data):
    with impostor.login(proxy.ports[1]) as login:
        login.connection.sendall(data)
        with pytest.raises(ConnectionError):
            pdus.receive(login.connection)
    assert events() == ["anomaly"]
