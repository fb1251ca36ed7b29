import json
import os

import pytest

from strandwall.codec import Link
from strandwall.narration.source import InputError
from strandwall.runtime.events import anomaly
from strandwall.runtime.journal import Journal


def event(cause):
    return anomaly(cause, "why", Link("udp", ("c", 1), ("s", 2), frozenset()), "monitor", True, 0, ())


def test_a_flood_of_one_kind_does_not_hide_another(tmp_path):
    journal = Journal(file := tmp_path / "events", 1)
    for cause in ["malformed"] * 50 + ["store"]:
        journal(event(cause))
    assert [json.loads(line)["anomaly"]["event"] for line in file.read_text().splitlines()] == [
        "malformed",
        "store",
    ]


def test_a_line_that_a_full_disk_cut_short_does_not_spoil_the_next(tmp_path, monkeypatch):
    journal, write = Journal(file := tmp_path / "events", 10), os.write

    def fill_up(descriptor, data):
        if file.stat().st_size:
            raise OSError(28, "No space left on device")
        return write(descriptor, data[:20])

    with monkeypatch.context() as patch:
        patch.setattr(os, "write", fill_up)
        journal(event("frame"))
        journal(event("limit"))
    journal(event("order"))
    torn, whole = file.read_text().splitlines()
    assert (len(torn), json.loads(whole), journal.unwritten) == (20, event("order"), 2)


def test_a_file_that_cannot_be_made_is_refused_at_once(tmp_path):
    with pytest.raises(InputError, match=r"monitor_alerts=.*cannot be written: No such file"):
        Journal(tmp_path / "missing" / "events", 10)
