import shutil

import pytest

from strandwall.simulation.mitmdump import Mitmdump, ProxyFailed
from tests.proxy.peers import Server
from tests.rig import LOOPBACK, ROOT, free_port
from tests.transcripts import attack

TCP = f"reverse:tcp://{LOOPBACK}:9"


def test_start_up_says_what_is_protected_and_what_is_not(mitmdump):
    ports = [free_port(), free_port()]
    log = mitmdump([TCP, TCP], f"monitor=nspk:A@{ports[0]}", "monitor=radius", ports=ports).log()
    assert "radius protects nothing, since no listener carries its traffic" in log
    assert f"port {ports[0]}: nspk (role A) drops lowe." in log
    assert f"no monitor protects {TCP}@{LOOPBACK}:{ports[1]}" in log


def test_with_no_option_only_monitors_of_real_protocols_are_on(mitmdump):
    log = mitmdump(TCP).log()
    assert "multiprocessing (auto) drops reflection." in log
    assert "nspk" not in log


def test_the_addon_file_is_the_entry_point(mitmdump):
    with Server() as server:
        arguments = ["-s", str(ROOT / "addon"), "--set", "monitor=manual-auth"]
        proxy = mitmdump(server.mode("reverse"), addon=False, arguments=arguments)
        assert server.play(attack("manual-auth"), proxy.ports) == 1
        assert "blocked manual-auth/reflection" in proxy.log()


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["monitor=nsp"], "nsp: is no file and no shipped monitor"),
        (["monitor=nspk:C"], "C is no monitored role"),
        (["monitor=nspk@1"], "nothing listens on port 1"),
        (["monitor=BROKEN"], "broken.anb:2: "),
        (["monitor_action=block"], "choose drop or alert"),
        (["monitor_action=drop", "monitor_action=alert"], "give exactly one value"),
        (["monitor_acton=drop"], "there is no such option"),
        (["monitor_secrets=/missing/secrets.toml"], "cannot be read"),
        (["monitor_rule=radius/none=off"], "radius has no attack none"),
        (["monitor_window=radius=soon"], "monitor_window=radius=soon"),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_a_wrong_option_stops_it_with_a_clear_message(tmp_path, authority, options, complaint):
    (tmp_path / "broken.anb").write_text("Protocol: P\nActions: A -> : M")
    options = [option.replace("BROKEN", str(tmp_path / "broken.anb")) for option in options]
    proxy = Mitmdump(shutil.copytree(authority, tmp_path / "proxy"), [TCP], options)
    with pytest.raises(ProxyFailed) as caught:
        proxy.start().stop()
    assert complaint in str(caught.value)
    assert "Traceback" not in str(caught.value)
    assert proxy.process.returncode == 1


def test_a_key_with_no_value_in_config_yaml_keeps_its_default(tmp_path, authority):
    folder = shutil.copytree(authority, tmp_path / "proxy")
    (folder / "config.yaml").write_text("monitor_secrets:\nmonitor_action:\nmonitor: nspk\n")
    with Mitmdump(folder, [TCP]) as proxy:
        assert "nspk drops lowe." in proxy.log()


def test_it_ends_quietly_with_a_connection_open(mitmdump):
    with Server() as server:
        proxy = mitmdump(server.mode("reverse"))
        server.connect(proxy.port)
        proxy.stop()
    assert proxy.process.returncode == 0
    assert "Traceback" not in proxy.log()
