import socket

import pytest

from tests.proxy.peers import MODES, Server
from tests.rig import LOOPBACK, free_port, wait_until
from tests.runtime.test_secrets import private_key
from tests.transcripts import attack, honest, honest_runs


@pytest.fixture
def server():
    with Server() as server:
        yield server


def start(mitmdump, mode, monitors, *options, **more):
    """The first listener has no monitor, and each further one has one of `monitors`."""
    ports = [free_port() for _ in range(1 + len(monitors))]
    chosen = [f"monitor={monitor}@{port}" for monitor, port in zip(monitors, ports[1:], strict=True)]
    return mitmdump([mode] * len(ports), *chosen, *options, ports=ports, **more)


@pytest.mark.parametrize("kind", MODES)
def test_lowes_attack_is_dropped_before_nb_leaks_by_one_listener_on_the_path(mitmdump, server, kind):
    proxy = start(mitmdump, server.mode(kind), ["nspk"])
    bare, guarded = ([port] * 2 for port in proxy.ports)
    assert server.play(attack("nspk"), bare, kind) == 6
    assert server.play(honest("nspk"), guarded, kind) == 3
    assert not proxy.events()
    # The fifth message is the only one that gives NB to the intruder.
    assert server.play(attack("nspk"), guarded, kind) == 3
    (event,) = proxy.events()
    assert (event["alert"]["signature"], event["alert"]["action"]) == ("nspk/lowe", "blocked")
    assert (event["strandwall"]["role"], event["strandwall"]["step"]) == ("A", 2)
    assert (event["proto"], event["app_proto"], event["dest_port"]) == ("TCP", "nspk", server.port)
    assert "nspk/lowe" in proxy.log()


def test_lowes_attack_is_dropped_with_a_listener_for_each_role(mitmdump, server):
    proxy = start(mitmdump, server.mode("reverse"), ["nspk:A", "nspk:B"])
    bare, for_a, for_b = proxy.ports
    assert server.play(attack("nspk"), [bare, bare]) == 6
    run = honest("nspk")
    through_both = [
        sent._replace(link=link) for sent in run for link in ((0, 1) if sent.from_client else (1, 0))
    ]
    assert server.play(through_both, [for_a, for_b]) == 6
    assert server.play(attack("nspk"), [for_a, for_b]) == 3
    assert [(e["strandwall"]["role"], e["strandwall"]["step"]) for e in proxy.events()] == [("A", 2)]


def test_the_manual_auth_reflection_is_dropped_at_message_2(mitmdump, server):
    proxy = start(mitmdump, server.mode("reverse"), ["manual-auth"])
    bare, guarded = ([port] for port in proxy.ports)
    assert server.play(attack("manual-auth"), bare) == 4
    assert server.play(honest("manual-auth"), guarded) == 4
    assert server.play(attack("manual-auth"), guarded) == 1
    assert [event["strandwall"]["step"] for event in proxy.events()] == [2]


def test_alert_reports_and_lets_through(mitmdump, server):
    proxy = mitmdump(server.mode("reverse"), "monitor=manual-auth", "monitor_action=alert")
    assert server.play(attack("manual-auth"), proxy.ports) == 4
    assert {event["alert"]["action"] for event in proxy.events()} == {"allowed"}


def test_a_key_lets_the_proxy_drop_a_message_that_fails_a_deeper_test(mitmdump, server, tmp_path):
    (first, _, third), cast = honest_runs("nspk", 3)
    ports = [free_port(), free_port()]
    secrets = tmp_path / "secrets.toml"
    secrets.write_text(f'[nspk]\nport = {ports[1]}\n"inv(pk(A))" = {{hex = "{private_key(cast["A"])}"}}')
    proxy = mitmdump(
        [server.mode("reverse")] * 2, "monitor=nspk:A", f"monitor_secrets={secrets}", ports=ports
    )
    undecryptable = [first[0], first[1]._replace(term=first[0].term)]
    assert server.play(undecryptable, ports[:1]) == 2
    assert server.play([sent._replace(link=1) for sent in third], ports) == 3
    assert server.play(undecryptable, ports[1:]) == 1
    assert [event["anomaly"]["event"] for event in proxy.events()] == ["frame"]
    assert private_key(cast["A"]) not in proxy.log()


@pytest.mark.parametrize("relay", ["direct", "layers"])
def test_lowes_attack_is_dropped_over_udp(mitmdump, relay):
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind((LOOPBACK, 0))
        server.settimeout(30)
        proxy = start(
            mitmdump,
            f"reverse:udp://{LOOPBACK}:{server.getsockname()[1]}",
            ["nspk"],
            f"monitor_relay={relay}",
        )

        def play(messages, port, dropped=None):
            with socket.socket(type=socket.SOCK_DGRAM) as one, socket.socket(type=socket.SOCK_DGRAM) as two:
                clients, sources = (one, two), {}
                for number, sent in enumerate(messages):
                    client = clients[sent.link]
                    client.settimeout(30)
                    if sent.from_client:
                        client.sendto(sent.data, (LOOPBACK, port))
                        data, sources[sent.link] = server.recvfrom(9000)
                    else:
                        server.sendto(sent.data, sources[sent.link])
                        if number == dropped:
                            continue
                        data = client.recv(9000)
                    assert data == sent.data

        play(attack("nspk"), proxy.ports[0])
        play(honest("nspk"), proxy.ports[1])
        assert not proxy.events()
        # What comes next on the same flow arrives first, so the dropped datagram never did.
        messages = attack("nspk")[:4]
        play([*messages, messages[3]._replace(term=b"something else")], proxy.ports[1], dropped=3)
        assert [event["alert"]["signature"] for event in wait_until(proxy.events, "an alert")] == [
            "nspk/lowe"
        ]
