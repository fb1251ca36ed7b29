"""Ordinary public captures raise nothing."""

import csv

import pytest

from tests.replay.wire import replay
from tests.rig import corpus

FOLDER = corpus("captures")
INDEX = {
    row["file"]: row
    for row in csv.DictReader((FOLDER / "index.tsv").read_text().splitlines(), delimiter="\t")
}
TOO_OLD = "containers/mitmproxy/mitmproxy_dumpfile-010.mitm"
EVERY_MONITOR = ["--monitor=auto", "--monitor=nspk", "--monitor=manual-auth"]


def test_the_index_lists_every_file():
    assert {str(path.relative_to(FOLDER)) for path in FOLDER.rglob("*.*")} == {*INDEX, "index.tsv"}


@pytest.mark.parametrize("options", [[], EVERY_MONITOR], ids=["auto", "all"])
@pytest.mark.parametrize("name", sorted(INDEX.keys() - {TOO_OLD}))
def test_it_gives_no_event_and_tsharks_counts(name, options):
    found, row = replay(FOLDER / name, *options), INDEX[name]
    stats, messages = found.stats, found.stats["messages"]
    assert (found.status, found.events, found.errors) == (0, [], "")
    assert (messages["radius"], messages["sip-digest"]) == (
        int(row["radius_messages"]),
        int(row["sip_messages"]),
    )
    assert stats["entries"] > 0 if row["packets"] == "-" else stats["packets"] == int(row["packets"])
    if name.startswith("http-digest/"):
        assert (messages["http-digest"], stats["gaps"]) == (1, 0)


def test_a_dump_that_mitmproxy_refuses_is_said_to_be_one():
    found = replay(FOLDER / TOO_OLD)
    assert (found.status, "flow format 0.10" in found.errors, "itself refuses" in found.errors) == (
        2,
        True,
        True,
    )
