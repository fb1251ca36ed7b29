"""mitmproxy's dumps and HAR, through `strandwall replay` and through `mitmdump -r`."""

import gzip
import io
import json
import subprocess
import sys

import pytest
from mitmproxy import tcp, udp
from mitmproxy.io import FlowWriter
from mitmproxy.test import tflow

from tests import transcripts
from tests.codecs.digest import credentials
from tests.codecs.radius import packets
from tests.replay.attacks import SCENES
from tests.replay.wire import START, replay
from tests.rig import LOOPBACK, ROOT

MONITORS = ["auto", "nspk@7979"]


def header():
    return credentials.header(credentials.answer("nonce", "GET", "/"))


def http_flow(value, time, status=200):
    flow = tflow.tflow(resp=True)
    flow.request.headers["Authorization"], flow.request.timestamp_start = value, START + time
    flow.response.status_code = status
    return flow


def relayed(transport, port, server_port, messages):
    flow, message = (
        (tflow.ttcpflow(), tcp.TCPMessage) if transport == "tcp" else (tflow.tudpflow(), udp.UDPMessage)
    )
    flow.client_conn.peername, flow.server_conn.peername = ("192.0.2.1", port), ("192.0.2.2", server_port)
    flow.messages = [message(from_client, data, START + time) for time, from_client, data in messages]
    return flow


def dump(flows):
    file = io.BytesIO()
    for flow in flows:
        FlowWriter(file).add(flow)
    return file.getvalue()


def entry(value, second=0, status=200, **more):
    request = {"method": "GET", "url": "http://example.test/", "httpVersion": "HTTP/1.1"}
    request["headers"] = [{"name": "Authorization", "value": value}]
    response = {"status": status, "httpVersion": "HTTP/1.1", "headers": [], "content": {}}
    return {
        "startedDateTime": f"2024-01-01T00:00:{second:02}Z",
        "time": 1,
        "request": request,
        "response": response,
    } | more


def har(entries):
    return json.dumps(
        {"log": {"pages": [{"title": '"entries": [é'}], "entries": entries}}, indent=1, ensure_ascii=False
    )


def attacks():
    """Each attacker's flow ended first, and so was written first."""
    value, request, lowe = header(), packets.accounting(), list(enumerate(transcripts.attack("nspk")))
    reply = packets.reply(packets.ACCOUNTING_RESPONSE, request)
    links = [
        [(20 + n, sent.from_client, sent.data) for n, sent in lowe if sent.link == link] for link in (0, 1)
    ]
    return [
        http_flow(value, 2),
        http_flow(value, 1),
        relayed("udp", 2, 1813, [(12, True, request)]),
        relayed("udp", 1, 1813, [(10, True, request), (10.1, False, reply)]),
        *(relayed("tcp", 3 + number, 7979, messages) for number, messages in enumerate(links)),
        tflow.tdnsflow(),
    ]


def read_by_mitmdump(path, folder, *options):
    alerts = folder / "events.jsonl"
    command = [
        sys.executable,
        "-c",
        "from mitmproxy.tools.main import mitmdump; mitmdump()",
        "-s",
        ROOT / "addon",
    ]
    for option in (
        f"confdir={folder}",
        f"monitor_alerts={alerts}",
        f"listen_host={LOOPBACK}",
        "listen_port=0",
        *options,
    ):
        command += ["--set", option]
    done = subprocess.run([*command, "-r", path], capture_output=True, text=True, timeout=120)
    assert (done.returncode, "Traceback" in done.stdout + done.stderr) == (0, False), (
        done.stdout + done.stderr
    )
    assert not list(folder.glob("*.sqlite*"))
    return [json.loads(line) for line in alerts.read_text().splitlines()]


def test_flows_are_judged_in_the_order_of_their_times_by_both_readers(saved, tmp_path):
    path = saved(dump(attacks()))
    found = replay(path, *(f"--monitor={monitor}" for monitor in MONITORS))
    assert (found.alerts, found.stats["skipped"]["other_flow"]) == ([[[1], [2]], [[3], [4]], [[5], [6]]], 1)
    for event in found.events:
        for part in (event["strandwall"], *event["strandwall"]["flows"]):
            del part["capture"]
    assert read_by_mitmdump(path, tmp_path, *(f"monitor={monitor}" for monitor in MONITORS)) == found.events


def test_har_gives_the_same_verdicts_to_both_readers(saved, tmp_path):
    used, retried = header(), header()
    path = saved(har([entry(used), entry(retried, 1, 401), entry(retried, 2), entry(used, 3)]).encode())
    assert replay(path).alerts == [[[4], [1]]]
    assert [event["strandwall"]["entries"] for event in read_by_mitmdump(path, tmp_path)] == [[4]]


def test_a_dump_that_a_bare_mitmdump_wrote_shows_the_attack(mitmdump, tmp_path):
    with SCENES["http-digest"]() as web, SCENES["multiprocessing"]() as impostor:
        modes = [f"reverse:http://{LOOPBACK}:{web.port}", f"reverse:tcp://{LOOPBACK}:{impostor.port}"]
        proxy = mitmdump(modes, addon=False, arguments=["-w", str(tmp_path / "dump")])
        assert web.attack(proxy.ports[0]) and impostor.attack(proxy.ports[1])
        proxy.stop()
    signatures = [event["alert"]["signature"] for event in replay(tmp_path / "dump").events]
    assert signatures == ["http-digest/replay", "multiprocessing/reflection"]


def test_a_flow_that_was_saved_twice_is_no_replay(judged):
    found = judged(dump([http_flow(header(), 0)] * 2))
    assert (found.events, found.stats["skipped"]) == ([], {"saved_twice": 1})


@pytest.mark.parametrize("lost", [1, 300])
def test_a_dump_or_har_that_is_cut_off_gives_the_results_so_far(judged, lost):
    value = header()
    for content in (
        dump([http_flow(value, 0), http_flow(value, 1), http_flow(value, 2)]),
        har([entry(value), entry(value, 1), entry(value, 2)]).encode().rstrip(b" \n}]"),
    ):
        found = judged(content[:-lost])
        assert (found.alerts, "cut off" in found.errors) == ([[[2], [1]]], True)


def test_a_dump_with_an_absurd_length_or_content_is_no_traceback(judged):
    for rest in (b"999999999999:4:", b"7:4:junk,]", b"\xff"):
        found = judged(gzip.compress(dump([http_flow(header(), 0)]) + rest))
        assert (found.status, found.stats["entries"], "cut off" in found.errors) == (0, 1, True)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_har_is_read_however_it_was_saved(judged, encoding):
    value = header()
    text = "\r\n " + har([entry(value), entry(value, 1)]).replace("\n", "\r\n")
    assert judged(text.encode(encoding)).alerts == [[[2], [1]]]


def test_har_entries_that_were_never_sent_or_cannot_be_read_are_counted(judged):
    value = header()
    bad = [None, [], {}, entry(value, startedDateTime="noon"), entry(value, request={"url": 5})]
    found = judged(har([entry(value, response=None), entry(value, _fromCache="disk"), *bad]).encode())
    assert (found.events, found.stats["skipped"]) == ([], {"cached": 1, "bad_entry": 5})
    assert found.stats["messages"]["http-digest"] == 1
