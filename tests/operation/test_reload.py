import pytest

from strandwall.narration.catalogue import shipped
from tests.codecs.radius import packets
from tests.operation import nspk
from tests.operation.accounting import ELSEWHERE, login, send
from tests.rig import ROOT, wait_until

RELOADED, KEPT = "strandwall: reloaded", "old monitors stay in force"


def change(proxy, file, text, outcome):
    before = proxy.log().count(outcome)
    file.unlink() if text is None else file.write_text(text)
    wait_until(lambda: proxy.log().count(outcome) > before, outcome)


@pytest.fixture
def copy(tmp_path):
    def make(name):
        (file := tmp_path / f"{name}.anb").write_text(text := shipped()[name].read_text())
        return file, text

    return make


def test_a_new_rule_takes_effect_and_an_open_run_goes_on(mitmdump, copy, lair, responder):
    file, text = copy("nspk")
    file.write_text(text.partition("Attack lowe")[0])
    proxy = mitmdump([lair.mode, responder.mode], f"monitor={file}")
    assert nspk.lowe(*lair.lure(proxy.ports[0]), nspk.connect(proxy.ports[1]))
    with nspk.connect(proxy.ports[1]) as sock:
        na = nspk.begin(sock)
        change(proxy, file, text, RELOADED)
        nb = nspk.finish(sock, na)
        wait_until(lambda: nb in responder.completed, "b to finish")
    assert nspk.lowe(*lair.lure(proxy.ports[0]), nspk.connect(proxy.ports[1])) is None
    assert [event["event_type"] for event in proxy.events()] == ["alert"]


def test_rules_keep_their_state_through_good_and_broken_edits(mitmdump, copy, ledger, gauges):
    file, text = copy("radius")
    proxy = mitmdump(ledger.mode, f"monitor={file}", gauges.option)
    request = login(proxy.port)
    edited = "# A comment.\n" + text.replace("Attack pap-replay", "Attack pap-again").replace("24h", "12h")
    for new, outcome in [
        (text.replace("Actions:", "Actions: ->", 1), KEPT),
        (None, KEPT),
        (edited, RELOADED),
    ]:
        change(proxy, file, new, outcome)
        gauges.refuses(proxy.port, [request], send)
        login(proxy.port)
    line = text.splitlines().index("Actions:") + 1
    assert f"radius.anb:{line}:" in proxy.log() and "Traceback" not in proxy.log()
    assert ledger.received[request] == 1


def test_secrets_are_reloaded_and_the_alerts_file_rotates(mitmdump, ledger, gauges, tmp_path):
    form = '[radius]\n"key(Nas,Server)" = "{}"\n'
    (file := tmp_path / "secrets.toml").write_text(form.format("outdated"))
    proxy = mitmdump(ledger.mode, "monitor=radius", f"monitor_secrets={file}", gauges.option)
    send(proxy.port, packets.accounting())
    assert wait_until(proxy.events, "an anomaly")[0]["anomaly"]["event"] == "frame"
    change(proxy, file, form.format(packets.SECRET.decode()), RELOADED)
    request = login(proxy.port)
    change(proxy, file, form.format('hunter2" "'), KEPT)
    assert packets.ask(proxy.port, packets.accounting(), ELSEWHERE)
    assert "secrets.toml:2:" in proxy.log() and "hunter2" not in proxy.log()

    alerts = tmp_path / "proxy0" / "events.jsonl"
    for rotate in (lambda: alerts.rename(tmp_path / "events.1"), lambda: alerts.write_text("")):
        rotate()
        gauges.refuses(proxy.port, [request], send)
        assert [event["event_type"] for event in wait_until(proxy.events, "an alert")] == ["alert"]


def test_a_touched_broken_or_missing_script_changes_nothing(mitmdump, ledger, gauges, tmp_path):
    (script := tmp_path / "addon").write_text(text := (ROOT / "addon").read_text())
    options = "monitor=radius", "monitor_store=memory", gauges.option
    proxy = mitmdump(ledger.mode, *options, addon=False, arguments=["-s", str(script)])
    request = login(proxy.port)
    for new, outcome in (text, "Loading script"), ("(", "error in script"), (None, "Removing script"):
        change(proxy, script, new, outcome)
        gauges.refuses(proxy.port, [request], send)
        login(proxy.port)
    assert ledger.received[request] == 1
