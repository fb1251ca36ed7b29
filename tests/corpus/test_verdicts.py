import re
from collections import Counter

import pytest

from strandwall.compiler.compilation import compile_file
from strandwall.compiler.frames import implements
from strandwall.narration.reader import read_monitor
from tests.corpus.files import PROTOCOLS, SCYTHER, TRACED, compiled, loaded, sources
from tests.rig import ROOT


def outcomes(narration):
    return [(each.narration.name, each.verdict, each.dropped_at, each.literal) for each in narration.defences]


def test_the_corpus_is_whole():
    sources("nspk.AnB")
    assert (len(PROTOCOLS), len(TRACED), len(SCYTHER)) == (62, 32, 26)


@pytest.mark.parametrize("name", PROTOCOLS + SCYTHER)
def test_each_role_gets_a_frame_that_implements_it(name):
    narration = compiled(name)
    roles = narration.implementation.roles.values()
    assert len(roles) > 1
    assert all(implements(narration.protocol.theory, r.frame, r.initial + r.messages) for r in roles)


@pytest.mark.parametrize("name", TRACED + SCYTHER)
def test_every_attack_is_imported_and_the_emitted_file_gives_the_same_verdicts(name):
    path, traces = sources(name)
    assert len(outcomes(compiled(name))) == (len(traces) or path.read_text().count("<state "))
    (again,) = compile_file(read_monitor(loaded(name).text, "emitted.anb", "emitted"))
    assert outcomes(again) == outcomes(compiled(name))


@pytest.mark.parametrize(
    ("name", "verdict", "role", "step"),
    [
        ("nspk.AnB", "blocked", "A", 2),
        ("nspk-ks.AnB", "blocked", "A", 6),
        ("Otway-Rees.AnB", "blocked", "A", 4),
        ("WMF.AnB", "blocked", "B", 2),
        ("Denning-Sacco.AnB", "blocked", "A", 2),
        ("h530.AnB", "blocked", "B", 3),
        ("KeyEx3b.AnB", "blocked-if-closed", "s", 1),
        ("andrew.xml", "blocked", "I", 4),
    ],
)
def test_a_well_known_attack(name, verdict, role, step):
    assert outcomes(compiled(name))[0][1:3] == (verdict, (role, step))


@pytest.mark.parametrize("name", TRACED + SCYTHER)
def test_the_table_in_the_manual_is_current(name):
    text = (ROOT / "docs" / "corpus.md").read_text("utf-8")
    rows = re.findall(
        rf"^\| {re.escape(name)} \| (\d+) \| `(.+?)`(.?) \| (\w+), (\d+) \|", text, re.MULTILINE
    )
    listed = {(verdict, (role, int(step)), bool(mark)): int(n) for n, verdict, mark, role, step in rows}
    assert listed == Counter(outcome[1:] for outcome in outcomes(compiled(name)))
