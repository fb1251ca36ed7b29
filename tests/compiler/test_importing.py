import pytest

from strandwall.compiler.compilation import compile_file
from strandwall.compiler.importing import load_with_attacks
from strandwall.narration.source import InputError
from tests.compiler.samples import LOWE, LOWE_BY_OFMC, NSPK, rules


@pytest.fixture
def imported(tmp_path):
    def load(trace, monitor=NSPK, encoding="utf-8", times=1):
        (tmp_path / "nspk.anb").write_text(monitor)
        (tmp_path / "lowe.txt").write_text(trace, encoding)
        return load_with_attacks(tmp_path / "nspk.anb", [tmp_path / "lowe.txt"] * times)

    return load


def test_a_trace_becomes_an_attack_with_readable_names(imported):
    text = imported(LOWE_BY_OFMC).text
    assert text.startswith(NSPK)
    assert text.endswith(LOWE.removesuffix("  i(a) -> b:    {NB}pk(b)\n"))
    assert rules(text) == rules(NSPK + LOWE)[:1]


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text[text.index("(x7,1)") :],
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("ATTACK_FOUND", "\x1b[31mATTACK_FOUND\x1b[0m"),
        lambda text: text.replace("NA(1),NB", "NA(1),\n    NB"),
        lambda text: text.replace("->", "\u2192"),
    ],
    ids=["bare", "CRLF", "coloured", "wrapped", "pasted"],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_trace_is_read_however_it_was_saved(imported, change, encoding):
    (attack,), (plain,) = (
        imported(*given).protocols[0].attacks
        for given in [(change(LOWE_BY_OFMC), NSPK, encoding), [LOWE_BY_OFMC]]
    )
    assert [line[:3] for line in attack.lines] == [line[:3] for line in plain.lines]


def test_attacks_get_names_of_their_own(imported):
    (narration,) = compile_file(imported(LOWE_BY_OFMC, NSPK + LOWE, times=2))
    assert [defence.narration.name for defence in narration.defences] == ["lowe", "lowe-2", "lowe-3"]


@pytest.mark.parametrize(
    ("trace", "message"),
    [
        ("", "lowe.txt: there is no attack trace"),
        ("SUMMARY:\n  NO_ATTACK_FOUND\n", "OFMC found no attack"),
        (NSPK, "this is a protocol, not a trace"),
        ("<scyther>\n</scyther>", "Give it in place of the monitor"),
        (LOWE_BY_OFMC * 2, "lowe.txt:22: a second trace"),
        (LOWE_BY_OFMC.replace("{NB(2)}_(pk(i))", "{NB(2)}_(pk(i)"), r"lowe.txt:13: '\(' is not closed"),
        (LOWE_BY_OFMC.replace("i -> (x8,1): {x7,", "i -> (x8,1): {"), "lowe.txt:10: this is no execution"),
    ],
)
def test_a_bad_trace_is_refused_with_its_place(imported, trace, message):
    with pytest.raises(InputError, match=message):
        imported(trace)


@pytest.mark.parametrize(
    ("xml", "message"),
    [
        ("<scyther>\n</scyther>", "Scyther found no attack"),
        ("<scyther>\n<state>", ":2: this XML is broken or cut short"),
        ("<?xml version='1.0'?>\n<html/>", ":2: this XML is not Scyther's"),
        ("<!DOCTYPE a [<!ENTITY b 'c'>]>\n<scyther/>", ":1: Scyther writes no DOCTYPE"),
        ("<scyther>\n<state/></scyther>", ":2: <state> lacks <semitrace>"),
        ("<scyther>" + "<a>" * 1000, "nested more than"),
    ],
)
def test_bad_xml_is_refused_with_its_place(tmp_path, xml, message):
    (tmp_path / "out.xml").write_text(xml)
    with pytest.raises(InputError, match=message):
        load_with_attacks(tmp_path / "out.xml", [])
