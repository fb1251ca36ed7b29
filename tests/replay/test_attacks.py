"""Each shipped monitor raises the same alert on tcpdump's recording of an attack as it does inline."""

import contextlib

import pytest

from strandwall.narration.catalogue import shipped
from tests.replay.attacks import SCENES, tcpdump
from tests.replay.wire import CAPTURES, replay
from tests.rig import LOOPBACK, free_port, wait_until


def essence(events):
    keys = ("event_type", "proto", "app_proto")
    return [
        (
            *map(event.get, keys),
            event["alert"]["signature_id"],
            *map(event["strandwall"].get, ("role", "step", "test")),
        )
        for event in events
    ]


@pytest.fixture(scope="module")
def scenes():
    with contextlib.ExitStack() as stack:
        yield {monitor: stack.enter_context(scene()) for monitor, scene in SCENES.items()}


@pytest.fixture(scope="module")
def proxy(scenes, module_mitmdump):
    ports = {monitor: free_port() for monitor in scenes}
    modes = [f"reverse:{scene.transport}://{LOOPBACK}:{scene.port}" for scene in scenes.values()]
    options = [f"monitor={monitor}@{port}" for monitor, port in ports.items()]
    return module_mitmdump(modes, *options, ports=list(ports.values())), ports


@pytest.mark.parametrize("monitor", shipped())
def test_an_attack_gives_the_same_alert_offline_as_inline(scenes, proxy, tmp_path, monitor):
    scene, (inline, ports) = scenes[monitor], proxy
    with tcpdump(scene.port, tmp_path / "attack"):
        assert scene.attack(scene.port)
    before = len(inline.events())
    assert not scene.attack(ports[monitor])
    expected = essence(wait_until(lambda: inline.events()[before:], "the alert"))
    assert len(expected) == 1
    for path in (tmp_path / "attack", CAPTURES / f"{monitor}.pcap"):
        assert essence(replay(path, "--monitor", monitor).events) == expected


@pytest.mark.parametrize("monitor", sorted(shipped().keys() - {"nspk", "manual-auth"}))
def test_a_shipped_capture_of_a_real_protocol_needs_no_option(monitor):
    found = replay(CAPTURES / f"{monitor}.pcap")
    assert (found.status, [event["app_proto"] for event in found.events]) == (1, [monitor])
