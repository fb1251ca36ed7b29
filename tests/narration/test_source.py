import pytest

from strandwall.compiler.compilation import load
from strandwall.narration.source import InputError
from tests.compiler.samples import LOWE, NSPK

TEXT = f"# Caf\u00e9\n{NSPK}{LOWE}"


def content(path):
    (protocol,) = load(path).protocols
    lines = [*protocol.actions, *protocol.attacks[0].lines]
    return [(line.term, line.place.line) for line in lines]


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1", "cp850"]
)
def test_a_file_is_read_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "plain.anb").write_text(TEXT, "utf-8")
    (tmp_path / "my monitor (1).TXT").write_text(TEXT, encoding, newline=newline)
    assert content(tmp_path / "my monitor (1).TXT") == content(tmp_path / "plain.anb")


def test_pasted_arrows_and_spaces_survive_a_latin_1_comment(tmp_path):
    pasted = (NSPK + LOWE).replace("->", "\u2192").replace(", ", ",\u00a0")
    (tmp_path / "plain.anb").write_text(TEXT, "utf-8")
    (tmp_path / "mixed.anb").write_bytes(b"# Caf\xe9\n" + pasted.encode())
    assert content(tmp_path / "mixed.anb") == content(tmp_path / "plain.anb")


@pytest.mark.parametrize(
    ("data", "cause"), [(b"", "is empty"), (b"\x7fELF\x02\x01\x01\0", "not a text file")]
)
def test_what_is_no_monitor_is_refused(tmp_path, data, cause):
    (tmp_path / "m").write_bytes(data)
    with pytest.raises(InputError, match=cause):
        load(tmp_path / "m")


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        load(tmp_path)


def test_an_error_carries_no_control_character():
    assert str(InputError("a\x1b[2J", "b\n")) == r"a\x1b[2J: b\n"
