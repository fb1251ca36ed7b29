"""The pages, as a parser and as Chromium read them."""

import html
import json
import re
import subprocess
from xml.etree import ElementTree

import pytest

from strandwall.narration.catalogue import locate, shipped
from strandwall.report.findings import MOST_LISTED
from tests.codecs.digest import credentials
from tests.codecs.radius import packets
from tests.replay import wire
from tests.replay.test_dumps import entry, har, header
from tests.replay.wire import CAPTURES, command
from tests.rig import program

HOSTILE = "\"'><script>alert(1)</script><img src=x onerror=alert(1)>{{7*7}}"

# Lists each text that leaves its picture or lies over another.
MEASURE = """<script>
document.querySelectorAll("details").forEach(each => each.open = true);
const faults = [];
for (const picture of document.querySelectorAll("svg")) {
  const frame = picture.getBoundingClientRect(), texts = [...picture.querySelectorAll("text")];
  const boxes = texts.map(text => text.getBoundingClientRect());
  boxes.forEach((a, i) => {
    const outside = !a.width || a.left < frame.left || a.right > frame.right || a.bottom > frame.bottom;
    const over = b => a.left < b.right && b.left < a.right && a.top + 3 < b.bottom && b.top + 3 < a.bottom;
    if (outside || boxes.slice(0, i).some(over)) faults.push(texts[i].textContent);
  });
}
const active = document.querySelectorAll("script, img, [onerror]").length - 1;
const wide = document.documentElement.scrollWidth > innerWidth;
document.title = JSON.stringify({pictures: document.querySelectorAll("svg").length, faults, active, wide});
</script>"""


@pytest.fixture
def page(tmp_path):
    def make(*arguments):
        done = command(*arguments, "--report", tmp_path / "page.html")
        assert done.exit_code in (0, 1), done.output
        return (tmp_path / "page.html").read_text()

    return make


@pytest.fixture
def hostile(tmp_path):
    value, path = header(), tmp_path / "<img src=x onerror=alert(1)>.har"
    path.write_text(har([entry(value, n, serverIPAddress=HOSTILE) for n in range(2)]))
    return path, value


def diagrams(text):
    """For each picture, its arrows: their state, their marked pieces, and their note."""
    pictures = []
    for picture in re.findall(r"<svg.*?</svg>", text, re.DOTALL):
        arrows = [group for group in ElementTree.fromstring(picture) if "message" in group.get("class")]
        pictures.append([_arrow(group) for group in arrows])
    return pictures


def _arrow(group):
    pieces = [piece for piece in group.findall("text/tspan") if piece.get("class") and not piece.get("dx")]
    marked = " ".join(f"{piece.get('class')}:{piece.text}" for piece in pieces)
    return group.get("class").removeprefix("message").strip(), marked, group.findall("text")[-1].text


def test_check_marks_lowes_equal_and_differing_fields_and_the_dropped_message(page):
    assert diagrams(page("check", "nspk")) == [
        [
            ("", "differ:{a, NA}pk(i)", "message 1"),
            ("", "differ:{a, NA}pk(b)", "message 1"),
            ("", "equal:{NA, NB}pk(a)", "message 2"),
            ("dropped", "equal:{NA, NB}pk(a)", "message 2"),
            ("prevented", "", "message 3"),
            ("prevented", "", "message 3"),
        ]
    ]


def test_replay_draws_the_runs_that_were_found_with_their_packets(page):
    (alert,) = wire.replay(CAPTURES / "multiprocessing.pcap").alerts
    assert diagrams(page("replay", CAPTURES / "multiprocessing.pcap"))[0][-2:] == [
        ("", "equal:NC", f"C's message 4, packet {alert[1][0]}"),
        ("dropped", "equal:NL", f"C's message 1, packet {alert[0][0]}"),
    ]


@pytest.mark.parametrize("monitor", shipped())
def test_every_diagram_has_one_dropped_message_and_a_marked_field(page, monitor):
    written = diagrams(page("check", monitor))
    found = diagrams(page("replay", CAPTURES / f"{monitor}.pcap", "--monitor", monitor))
    assert (len(written), len(found)) == (len(re.findall("^Attack", locate(monitor).read_text(), re.M)), 2)
    for arrows in written + found:
        assert [state for state, *_ in arrows].count("dropped") == 1
        assert any(marked for _, marked, _ in arrows)


def test_an_undetectable_attack_is_drawn_with_nothing_dropped(page, tmp_path):
    blind = tmp_path / "blind.anb"
    blind.write_text(re.sub(r"A: wire;\s*B: wire", "B: B", locate("nspk").read_text()))
    text = page("check", blind)
    assert ("No rule can tell" in text, {state for state, *_ in diagrams(text)[0]}) == (True, {""})


def test_wire_text_is_escaped_and_no_credential_is_shown(page, hostile):
    path, value = hostile
    text = page("replay", path)
    assert "&lt;script&gt;" in text and "{{7*7}}" in text
    assert not re.search(r"<script|<img|<link|url\(|https?:|@import", text)
    assert not any(secret in text for secret in (credentials.USER, *re.findall("[0-9a-f]{16,}", value)))


def test_a_flood_is_counted_and_anomalies_and_warnings_are_listed(page, tmp_path):
    request, path = packets.accounting(), tmp_path / "flood"
    frames = [wire.datagram(request, (wire.CLIENT, 40_000 + n)) for n in range(MOST_LISTED + 8)]
    path.write_bytes(wire.pcap([*frames, wire.datagram(b"junk")]) + b"cut")
    text = page("replay", path, "--monitor", "radius")
    assert all(words in text for words in ("And 7 more", "radius anomaly (malformed)", "cut off"))


def test_a_clean_capture_is_told_from_one_in_which_nothing_was_read(page, tmp_path):
    for data, title in (
        (packets.accounting(), "No known attack found"),
        (b"junk", "No monitored message found"),
    ):
        (tmp_path / "capture").write_bytes(wire.pcap([wire.datagram(data)]))
        assert title in page("replay", tmp_path / "capture")


def test_a_report_never_replaces_its_capture_and_a_bad_place_is_said_at_once(tmp_path):
    path, content = tmp_path / "capture", (CAPTURES / "radius.pcap").read_bytes()
    path.write_bytes(content)
    for report in (path, tmp_path / "missing" / "page.html"):
        done = command("replay", path, "--report", report)
        assert (done.exit_code, done.stdout, path.read_bytes()) == (2, "", content)


def test_in_chromium_no_label_is_clipped_or_covered_and_nothing_runs(page, hostile, tmp_path):
    monitors = ["--monitor=auto", "--monitor=nspk", "--monitor=manual-auth"]
    pages = [page("replay", hostile[0], *CAPTURES.glob("*.pcap"), *monitors), page("replay", hostile[0])]
    text = "".join([*pages, page("check", "radius"), page("check", "sip-digest")])
    # The page's own policy would stop the script that measures it.
    text, policies = re.subn(
        r"<meta http-equiv=.Content-Security-Policy. content=.default-src 'none'.*", "", text
    )
    (tmp_path / "measured.html").write_text(text + MEASURE)
    browser = [program("chromium", "chromium"), "--headless", "--no-sandbox", "--disable-gpu", "--dump-dom"]
    browser += [
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--window-size=1000,800",
    ]
    browser += [f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "measured.html").as_uri()]
    shown = subprocess.run(browser, capture_output=True, text=True, timeout=120).stdout
    measured = json.loads(html.unescape(re.search("<title>(.*?)</title>", shown)[1]))
    assert (policies, measured) == (
        4,
        {"pictures": text.count("<svg"), "faults": [], "active": 0, "wide": False},
    )
