"""Files as people save them, and errors that say where."""

from __future__ import annotations

import codecs
from pathlib import Path
from typing import NamedTuple

LARGEST_FILE = 32 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Place(NamedTuple):
    file: str
    line: int = 0

    def __str__(self) -> str:
        return f"{self.file}:{self.line}" if self.line else self.file


class InputError(Exception):
    """Bad input. The text gives the place, the cause and, where there is one, the way out."""

    def __init__(self, place: Place | str, cause: str) -> None:
        super().__init__(printable(f"{place}: {cause}"))
        self.place = place
        self.cause = cause


def printable(text: str) -> str:
    """With control characters escaped, so that a terminal shows them and does not obey them."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def read_text(path: str | Path) -> str:
    try:
        with open(path, "rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except (OSError, ValueError) as error:
        raise InputError(str(path), f"cannot be read: {getattr(error, 'strerror', error)}.") from None
    if len(data) > LARGEST_FILE:
        raise InputError(str(path), f"is larger than {LARGEST_FILE >> 20} MiB.")
    text = _decode(data)
    if "\0" in text:
        raise InputError(str(path), "is not a text file.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    if data.count(0) > len(data) // 3:
        return data.decode(
            "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be", "replace"
        )
    # Line by line, so that one comment in a legacy code page does not spoil a pasted arrow elsewhere.
    return "".join(_decode_line(line) for line in data.splitlines(keepends=True))


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")
