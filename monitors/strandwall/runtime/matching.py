"""Rule matching: whether a message completes a tuple of runs, found by key and never by a scan."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

from ..codec import Message, Value
from .entries import (
    DIGEST_SIZE,
    HEADER,
    TALLY,
    Entry,
    digest,
    read_bucket,
    read_origin,
    write_bucket,
    write_first,
)
from .programs import PartProgram
from .settings import Settings
from .stores import Read, StoreFull, Write

LARGEST_BUCKET = 64

Claim = tuple[PartProgram, int, Sequence[Value], Message]
"""A run has come as far as a part: the part, the run, its fields, and the message that took it there."""


class Hit(NamedTuple):
    claim: Claim
    action: Literal["drop", "alert"]
    others: Sequence[tuple[PartProgram, bytes]]
    """The rule's other parts, each with the origin of its run."""


Outcome = tuple[Sequence[Hit], Mapping[bytes, Write]]
"""The rules that fired, and what was written. Where one drops, nothing was."""


def decide(
    claims: Sequence[Claim],
    origin: bytes,
    heard: bool,
    settings: Settings,
    now: float,
    key: bytes,
    read: Read,
) -> tuple[Outcome, Mapping[bytes, Write]]:
    """`heard` says whether the server's replies are known to come this way."""
    hits: list[Hit] = []
    writes: dict[bytes, Write] = {}
    for claim in claims:
        part, run, fields, _ = claim
        watch = part.watch
        if len(fields) == 1 and not watch.vouched:
            # By far the most common case: one key, which is new.
            place = digest(key, part.salts[0], fields[0])
            if part.carried and place not in writes and read(place) is None:
                writes[place] = write_first(part.tag, now + watch.window, run, origin)
                continue
        digests = [digest(key, salt, value) for salt, value in zip(part.salts, fields, strict=True)]
        view = _View(read, writes, origin, heard, now)
        others = view.vouch(part, digests[0]) if watch.vouched else view.match(part, run, digests)
        if (
            others is not None
            and (action := settings.action(watch.monitor, watch.attack, view.host)) != "off"
        ):
            hits.append(Hit(claim, action, others))
            if action == "drop":
                continue
        if not watch.vouched:
            view.record(part, run, digests)
    if hits and any(hit.action == "drop" for hit in hits):
        writes = {}
    return (hits, writes), writes


def mark(
    run: int, places: Sequence[bytes], lapsed: bool, now: float, key: bytes, read: Read
) -> tuple[None, Mapping[bytes, Write]]:
    """Say whether what `run` recorded has lapsed."""
    writes = {}
    for place in places:
        bucket = read(place)
        if not bucket or len(bucket) <= TALLY.size:
            continue
        size, tag, was, expires, owner, length = HEADER.unpack_from(bucket)
        if size == len(bucket):  # Nearly always, the run is alone there.
            if owner == run and was != lapsed and expires > now:
                header = HEADER.pack(size, tag, lapsed, expires, run, length)
                writes[place] = (header + bucket[HEADER.size :], expires, lapsed)
            continue
        entries = read_bucket(bucket, now)
        if any(entry.run == run and entry.lapsed != lapsed for entry in entries):
            writes[place] = write_bucket([e._replace(lapsed=lapsed) if e.run == run else e for e in entries])
    return None, writes


class _Chosen(NamedTuple):
    run: int
    origin: bytes
    digests: Mapping[int, bytes]
    """By label."""


class _View:
    """The store, with what this message has written so far."""

    def __init__(
        self, read: Read, writes: dict[bytes, Write], origin: bytes, heard: bool, now: float
    ) -> None:
        self._read, self._writes, self._origin, self._now = read, writes, origin, now
        self._heard = heard
        self._flow = read_origin(origin)
        self.host: str = self._flow[0]

    def _value(self, place: bytes) -> bytes | None:
        return self._writes[place][0] if place in self._writes else self._read(place)

    def match(
        self, part: PartProgram, run: int, digests: Sequence[bytes]
    ) -> list[tuple[PartProgram, bytes]] | None:
        mine = _Chosen(run, self._origin, dict(zip(part.labels, digests, strict=True)))
        for chosen in self._complete(part, {part.index: mine}):
            return [
                (part.watch.parts[index], other.origin)
                for index, other in chosen.items()
                if other is not mine
            ]
        return None

    def _complete(self, start: PartProgram, chosen: dict[int, _Chosen]) -> Iterator[dict[int, _Chosen]]:
        watch = start.watch
        join = next((join for join in watch.joins if (join[0] in chosen) != (join[1] in chosen)), None)
        if join is None:
            if all(
                chosen[a].digests[label] == chosen[b].digests[label] for a, b, label in watch.same
            ) and all(
                chosen[a].digests[label] != chosen[b].digests[label] for a, b, label in watch.different
            ):
                yield chosen
            return
        known, index = join[:2] if join[0] in chosen else join[1::-1]
        part, place = watch.parts[index], chosen[known].digests[join[2]]
        taken = [
            other.run
            for at, other in chosen.items()
            if watch.parts[at].role == part.role and not watch.reflexive
        ]
        for entry in read_bucket(self._value(place), self._now):
            if entry.tag != part.tag or entry.run in taken:
                continue
            if entry.lapsed and self._tries_again(entry):
                continue
            carried = (
                entry.digests[at : at + DIGEST_SIZE] for at in range(0, len(entry.digests), DIGEST_SIZE)
            )
            digests = {join[2]: place, **dict(zip(part.labels[part.carried :], carried, strict=True))}
            yield from self._complete(start, {**chosen, index: _Chosen(entry.run, entry.origin, digests)})

    def _tries_again(self, lapsed: Entry) -> bool:
        """A host may send again what the server did not take.

        The silence of a server that was never heard shows little, since its replies may go another way.
        Then only the same socket may go on, or the host may turn to another server.
        """
        then, flow = read_origin(lapsed.origin), self._flow
        return then[0] == flow[0] and (self._heard or then[1] == flow[1] or then[2:4] != flow[2:4])

    def record(self, part: PartProgram, run: int, digests: Sequence[bytes]) -> None:
        carried = b"".join(digests[part.carried :])
        new = Entry(part.tag, False, self._now + part.watch.window, run, self._origin, carried)
        for place in digests[: part.keys]:
            entries = read_bucket(self._value(place), self._now)
            # Of runs that are alike, a match needs no more than the rule has parts.
            alike = [entry for entry in entries if (entry.tag, entry.digests) == (new.tag, new.digests)]
            lapsed = [entry for entry in entries if entry.lapsed]
            if len(alike) >= len(part.watch.parts):
                entries.remove(next((entry for entry in alike if entry.lapsed), alike[-1]))
            elif len(entries) >= LARGEST_BUCKET:
                if not lapsed:
                    raise StoreFull
                entries.remove(lapsed[0])
            self._writes[place] = write_bucket([*entries, new])

    def vouch(self, part: PartProgram, place: bytes) -> list[tuple[PartProgram, bytes]] | None:
        """A partner adds one to the count, and the run that it vouches for takes one off."""
        value = self._value(place)
        count, expires = TALLY.unpack(value) if value else (0, 0.0)
        count = count if expires > self._now else 0
        if part.index:
            count, expires = count + 1, self._now + part.watch.window
        elif count:
            count -= 1
        else:
            return []
        self._writes[place] = (TALLY.pack(count, expires), expires, not count)
        return None
