"""A capture's bytes: from a file or standard input, compressed or not."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import stat
import sys
import zlib
from collections.abc import Callable
from typing import Any, Self

from ..narration.source import InputError

STDIN = "-"

_HEAD = 512
_COMPRESSED: dict[bytes, Callable[[Any], io.BufferedIOBase]] = {
    b"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    b"BZh": bz2.BZ2File,
    b"\xfd7zXZ": lzma.LZMAFile,
}
_MOST_WRAPPINGS = 3
_EDITCAP = "Convert it with: editcap -F pcapng FILE out.pcapng"
_FOREIGN = {
    b"snoop\0\0\0": ("a snoop capture", _EDITCAP),
    b"GMBU": ("a Microsoft Network Monitor capture", _EDITCAP),
    b"RTSS": ("a Microsoft Network Monitor capture", _EDITCAP),
    b"XCP\0": ("a NetXRay capture", _EDITCAP),
    b"TRSNIFF data": ("a Sniffer capture", _EDITCAP),
    b"\x7fver": ("an OmniPeek capture", _EDITCAP),
    b"ObserverPktBuffer": ("an Observer capture", _EDITCAP),
    b"iptrace ": ("an AIX iptrace capture", _EDITCAP),
    b"btsnoop\0": ("a Bluetooth capture", "Capture on an IP interface."),
    b"\x28\xb5\x2f\xfd": ("compressed with zstd", "Use: zstd -dc FILE | strandwall replay -"),
    b"\x04\x22\x4d\x18": ("compressed with lz4", "Use: lz4 -dc FILE | strandwall replay -"),
    b"PK\x03\x04": ("a zip archive", "Unzip it. From Fiddler or Charles, export the session as HAR."),
    b"7z\xbc\xaf": ("a 7-Zip archive", "Unpack it first."),
    b"\xff\xfe": ("UTF-16 text", "PowerShell's > spoils a capture: write it with tcpdump -w FILE."),
}


class CutOff(Exception):
    """The rest of the file cannot be read. The text says why."""


class Source(io.RawIOBase):
    """`head` is its first bytes, by which a format is known. Reading still starts at the first of them."""

    def __init__(self, name: str, file: io.BufferedIOBase, under: Source | None = None) -> None:
        self.name, self._file, self._under = name, file, under
        self._taken = 0
        self._unread = self.head = b""
        self.on_read: Callable[[], None] | None = None
        # A pipe may stay open with no more to give, so ask for no more than a pcap header.
        while len(self.head) < 24 and (part := self._read(_HEAD)):
            self.head += part
        self._unread = self.head

    @classmethod
    def open(cls, name: str) -> Self:
        shown = "standard input" if name == STDIN else name
        try:
            if name == STDIN and (sys.stdin is None or sys.stdin.isatty()):
                raise InputError(shown, "nothing is piped in. Name a file, or pipe a capture.")
            source = cls(shown, open(0 if name == STDIN else name, "rb", closefd=name != STDIN))  # noqa: SIM115
            for _ in range(_MOST_WRAPPINGS):
                for magic, decompressor in _COMPRESSED.items():
                    if source.head.startswith(magic):
                        source = cls(shown, decompressor(source), source)
            return source
        except (OSError, ValueError) as error:
            raise InputError(shown, f"cannot be read: {getattr(error, 'strerror', error)}.") from None
        except CutOff as error:
            raise InputError(shown, f"cannot be read: {error}.") from None

    def read1(self, size: int) -> bytes:
        if self._unread:
            data, self._unread = self._unread[:size], self._unread[size:]
            return data
        if self.on_read:
            self.on_read()
        return self._read(size)

    def _read(self, size: int) -> bytes:
        try:
            data = self._file.read1(size)
        except EOFError:
            raise CutOff("the compressed data ends early") from None
        except (OSError, zlib.error, lzma.LZMAError) as error:
            raise CutOff(getattr(error, "strerror", None) or "the compressed data is damaged") from None
        self._taken += len(data)
        return data

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self.read1(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def progress(self) -> float | None:
        """How much of the file has been read, from 0 to 1, if its size is known."""
        if self._under:
            return self._under.progress()
        status = os.fstat(self._file.fileno())
        return (
            min(1, self._taken / status.st_size) if stat.S_ISREG(status.st_mode) and status.st_size else None
        )

    def close(self) -> None:
        self._file.close()
        if self._under:
            self._under.close()
        super().close()

    def unknown(self) -> InputError:
        """Says what the file is, as far as that can be told, and what to do."""
        head = self.head
        if not head:
            return InputError(self.name, "is empty.")
        what, advice = "in an unknown format", f"If Wireshark opens it: {_EDITCAP.partition(': ')[2]}"
        if head[257:262] == b"ustar":
            what, advice = "a tar archive", "Unpack it first."
        elif self.name.lower().endswith(".etl"):
            what, advice = "a Windows event trace", "Convert it with: pktmon etl2pcap FILE"
        elif head.isascii() and b"\0" not in head:
            what, advice = "text", "Record with tcpdump -w FILE, or convert a hex dump with text2pcap."
        what, advice = next(
            (known for magic, known in _FOREIGN.items() if head.startswith(magic)), (what, advice)
        )
        return InputError(self.name, f"is {what}, not pcap, pcapng, a mitmproxy dump or HAR. {advice}")
