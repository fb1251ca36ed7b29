"""Files played to an audience. The format of each is known by its content."""

from __future__ import annotations

import bisect
import os
import re
from collections.abc import Collection, Iterator, Sequence
from typing import Protocol

from ..narration.source import InputError
from ..runtime.events import Event
from . import entries, har, pcap
from .network import Network
from .sources import STDIN, CutOff, Source
from .tally import Tally
from .traffic import Audience

_DUMP = re.compile(rb"[1-9][0-9]{0,11}:[0-9]{1,3}:[a-z_]")


class Notices(Protocol):
    def progress(self, source: Source) -> None: ...

    def warning(self, text: str) -> None: ...

    def error(self, error: InputError) -> None:
        """A file cannot be read. The others still are."""


class Playback:
    """Files that count as one recording. Their packets are numbered on, and so are their entries."""

    def __init__(
        self,
        names: Sequence[str],
        tally: Tally,
        notices: Notices,
        ports: Collection[int | None],
        bodies: bool,
    ) -> None:
        self._tally, self._notices, self._ports, self._bodies = tally, notices, ports, bodies
        self._names = names
        self._entries: dict[int, entries.Entry] = {}
        self._files: list[tuple[int, str]] = []
        """How many came before each file, and its name."""
        self._unit = "packets"
        self.read = 0
        """How many files could be read."""

    def play(self, audience: Audience) -> None:
        network = Network(audience, self._tally)
        try:
            for name in self._names:
                try:
                    with Source.open(name) as source:
                        self._play(source, network)
                    self.read += 1
                except InputError as error:
                    self._notices.error(error)
            network.finish()
            entries.play(self._entries, audience)
        finally:
            audience.finish()

    def place(self, numbers: Sequence[int]) -> Event:
        """The file that the last of `numbers` is in, and those in it as it counts them itself."""
        before, name = self._files[
            bisect.bisect_left(self._files, max(numbers), key=lambda file: file[0]) - 1
        ]
        return {
            "capture": name,
            self._unit: [number - before for number in sorted(numbers) if number > before],
        }

    def locate(self, event: Event) -> Event:
        details = event["strandwall"]
        for part in (details, *details.get("flows", ())):
            if numbers := part.pop("packets", None):
                part.update(self.place(numbers))
        if "packets" in details:
            event["pcap_cnt"], event["pcap_filename"] = (
                details["packets"][-1],
                details["capture"],
            )  # As in EVE.
        return event

    def _play(self, source: Source, network: Network) -> None:
        tally = self._tally
        source.on_read = lambda: self._notices.progress(source)
        frames = pcap.frames(source)
        unit, found = ("entries", self._read_entries(source)) if frames is None else ("packets", iter(()))
        if self._files and unit != self._unit:
            raise InputError(source.name, "captures of packets cannot be joined with dumps or HAR files.")
        self._unit = unit
        before = getattr(tally, unit)
        self._files.append((before, source.name))
        try:
            network.play(frames or ())
            for entry in found:
                tally.entries += 1
                if entry is not None:
                    self._entries[tally.entries] = entry
        except CutOff as error:
            count = getattr(tally, unit) - before
            self._notices.warning(
                f"{source.name}: cut off: {error}. The results are those of the {count} {unit} before."
            )
        if unsupported := network.dissector.unsupported:
            types = ", ".join(map(str, sorted(unsupported)))
            self._notices.warning(f"{source.name}: link type {types} is not supported. Capture with -i any.")
            unsupported.clear()

    def _read_entries(self, source: Source) -> Iterator[entries.Entry | None]:
        if _DUMP.match(source.head):
            from . import dumps  # mitmproxy is slow to import.

            return map(dumps.Converter(self._tally, self._ports, self._bodies).entry, dumps.flows(source))
        if har.is_json(source.head):
            return har.requests(source, self._tally)
        raise source.unknown()


def in_time_order(names: Sequence[str]) -> list[str]:
    """By each file's first packet: a shell sorts cap10 before cap2, and a ring of files wraps."""
    starts = {}
    for name in names:
        if name == STDIN or not os.path.isfile(name):
            return list(names)  # A pipe can be read only once.
        try:
            with Source.open(name) as source:
                starts[name] = next(iter(pcap.frames(source) or ()))[0]
        except (InputError, CutOff, StopIteration):
            starts[name] = pcap.LATEST
    return sorted(names, key=starts.__getitem__)
