"""What is different offline: no listener, no roles, and nothing really dropped."""

import pytest

from tests import transcripts
from tests.codecs.digest import credentials, telephony
from tests.codecs.radius import packets
from tests.replay import wire
from tests.replay.wire import CLIENT, OK, OTHER, SERVER, Tcp, authorised, datagram

NAS, RADIUS = (CLIENT, 40_000), (SERVER, 1813)


def answered(request, time=0, nas=NAS, server=RADIUS):
    reply = packets.reply(packets.ACCOUNTING_RESPONSE, request)
    return [(time, datagram(request, nas, server)), (time + 0.01, datagram(reply, server, nas))]


def register(parameters, **options):
    lines = ["Contact: <sip:alice@192.0.2.1>", f"Authorization: {credentials.header(parameters)}"]
    return telephony.message("REGISTER", lines, **options)


def test_an_event_says_that_it_was_allowed_and_would_have_been_blocked(judged):
    request = packets.accounting()
    frames = [*answered(request), *answered(request, 1, (OTHER, 5))]
    for options, inline in ((), "blocked"), (("--rule", "radius/request-replay=alert"), "allowed"):
        (event,) = judged(frames, *options).events
        assert (event["alert"]["action"], event["strandwall"]["inline"]) == ("allowed", inline)


@pytest.mark.parametrize(
    ("later", "options", "alerts"),
    [(10, (), 0), (100, (), 1), (100, ("--window", "radius=1m"), 0), (90_000, (), 0)],
)
def test_the_captures_timestamps_are_the_clock(judged, later, options, alerts):
    request = packets.accounting()
    assert len(judged([*answered(request), *answered(request, later)], *options).alerts) == alerts


def test_datagrams_that_are_captured_twice_count_once(judged):
    request = packets.accounting()
    frames = [*answered(request), *answered(request, 1, (OTHER, 5))]
    found = judged([each for time, frame in frames for each in ((time, frame), (time + 0.001, frame))])
    assert (found.alerts, found.stats["messages"]["radius"], found.stats["skipped"]) == (
        [[[5], [1]]],
        4,
        {"twice": 4},
    )


@pytest.mark.parametrize(
    ("nas", "server"), [(NAS, RADIUS), ((CLIENT, 1645), (SERVER, 1646)), ((CLIENT, 900), (SERVER, 50_000))]
)
def test_the_client_is_known_though_the_capture_starts_with_a_reply(judged, nas, server):
    request = packets.accounting()
    frames = [answered(packets.accounting(), 0, nas, server)[1], *answered(request, 1, nas, server)]
    found = judged([*frames, *answered(request, 100, nas, server)])
    assert (found.alerts, found.of("anomaly"), found.events[0]["src_port"]) == ([[[4], [2]]], [], nas[1])


def test_a_phone_is_the_client_though_its_server_asked_first(judged):
    phone, server, parameters = (CLIENT, 5060), (SERVER, 5060), credentials.answer("n", "REGISTER", "sip:x")
    ping = telephony.message("OPTIONS")
    frames = [
        datagram(ping, server, phone),
        datagram(b"SIP/2.0 200 OK\r\n" + ping.partition(b"\n")[2], phone, server),
    ]
    frames += [datagram(register(parameters), source, server) for source in (phone, (OTHER, 5060))]
    found = judged(frames)
    assert (found.alerts, found.stats["messages"]["sip-digest"]) == ([[[4], [3]]], 4)


def test_a_known_server_may_be_the_client_of_another(judged):
    phone, exchange, carrier = (CLIENT, 5060), (SERVER, 5060), ("198.51.100.1", 5060)
    own, trunk = (register(credentials.answer("n", "REGISTER", "sip:x")) for _ in range(2))
    frames = [datagram(own, phone, exchange), datagram(telephony.message("OPTIONS"), carrier, exchange)]
    frames += [datagram(trunk, source, carrier) for source in (exchange, (OTHER, 5060))]
    assert judged(frames).alerts == [[[4], [3]]]


def test_what_would_be_dropped_is_not_held_against_the_honest_phone(judged):
    parameters = credentials.answer("n", "REGISTER", "sip:x", count=None)
    sources = [(CLIENT, 5060), (OTHER, 5060), (CLIENT, 5060)]
    frames = [
        datagram(register(parameters, sequence=n), source, (SERVER, 5060)) for n, source in enumerate(sources)
    ]
    assert judged(frames).alerts == [[[2], [1]]]


def test_a_connection_that_would_have_been_closed_is_taken_up_again(judged):
    link = Tcp()
    frames = link.open()
    for sent in [*transcripts.attack("manual-auth"), *transcripts.attack("manual-auth")]:
        frames += link.send(sent.from_client, sent.data)
    found = judged(frames, "--monitor", "manual-auth")
    assert (found.alerts, found.of("anomaly")) == ([[[5]], [[9]]], [])


def test_a_malformed_request_is_an_anomaly_and_the_next_is_read(judged):
    request, link = authorised(), Tcp()
    frames = [*link.open(), *link.send(True, b"GET / HTTP/1.1\r\nno colon\r\n\r\n")]
    for _ in range(2):
        frames += [*link.send(True, request), *link.send(False, OK)]
    found = judged(frames)
    assert ([event["strandwall"]["packets"] for event in found.of("anomaly")], found.alerts) == (
        [[4]],
        [[[7], [5]]],
    )


@pytest.mark.parametrize(
    "monitor", ["radius", "sip-digest", "http-digest", "iscsi-chap", "multiprocessing", "nspk"]
)
def test_a_named_monitor_leaves_other_protocols_alone(judged, monitor):
    frames = [
        datagram(b"\x12\x34\1\0" + bytes(30), NAS, (SERVER, 53)),
        *Tcp().exchange(b"\x16\3\1\0\n" * 20, b"\x16\3\3"),
    ]
    found = judged(frames, "--monitor", monitor)
    assert (found.events, found.stats["messages"]) == ([], {monitor: 0})


def test_a_named_monitor_is_strict_at_its_port_and_at_a_server_that_speaks_it(judged):
    junk = (1, datagram(b"\4\1\0\x63" + bytes(30), (OTHER, 40_000)))
    for frames, monitor in ([junk], "radius@1813"), ([*answered(packets.accounting()), junk], "radius"):
        assert [event["anomaly"]["event"] for event in judged(frames, "--monitor", monitor).events] == [
            "malformed"
        ]


def test_a_port_picks_one_leg_of_a_proxy(judged):
    request = packets.accounting()
    frames = [datagram(request), datagram(request, (SERVER, 40_001), (OTHER, 11_813))]
    assert (len(judged(frames).alerts), judged(frames, "--monitor", "auto@1813").alerts) == (1, [])


def test_secrets_allow_the_deeper_tests_and_a_dropped_requests_reply_is_no_anomaly(judged, tmp_path):
    secrets, request = tmp_path / "secrets.toml", packets.accounting()
    secrets.write_text(f'[radius]\n"key(Nas, Server)" = "{packets.SECRET.decode()}"\n')
    secrets.chmod(0o600)
    frames = [
        *answered(request),
        *answered(request, 1, (OTHER, 5)),
        (2, datagram(packets.accounting(secret=b"no"))),
    ]
    found = judged(frames, "--secrets", secrets)
    assert [(event["event_type"], event["strandwall"]["packets"]) for event in found.events] == [
        ("alert", [3]),
        ("anomaly", [5]),
    ]


def test_nothing_is_written_and_a_second_replay_finds_the_same(saved, tmp_path, monkeypatch):
    path = saved(answered(packets.accounting()))
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    assert [wire.replay(path).status for _ in range(2)] == [0, 0]
    assert list(tmp_path.iterdir()) == [path]


def test_a_file_name_cannot_command_the_terminal(tmp_path):
    path = tmp_path / "\x1b[2J.pcap"
    path.write_bytes((wire.CAPTURES / "radius.pcap").read_bytes()[:-5])
    done = wire.command("replay", path)
    assert ("\\x1b[2J.pcap, packet" in done.stdout, "\x1b" in done.output) == (True, False)
