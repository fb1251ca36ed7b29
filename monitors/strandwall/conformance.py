"""A test that any codec can be put to, from any test runner.

Given a little honest traffic, `check` cuts, truncates, inflates and mutates it, and holds the codec to
the promises in `strandwall.codec`. It knows no format, so it cannot tell whether a term is the right one.
"""

from __future__ import annotations

import itertools
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from strandwall.codec import Codec, HttpCodec, Link, Malformed, Message, Opaque, Refusal, Transport, Unit

__all__ = ["Exchange", "Nonconforming", "Request", "Sample", "check", "probe"]

_HTTP_SIZE = 128 * 1024
_EDGES = b'\x00\x01\x7f\x80\xff \r\n"\\,=-9'


@dataclass(frozen=True, slots=True)
class Exchange:
    """One link's traffic, for a `Codec`."""

    turns: Sequence[tuple[bool, bytes]]
    """In order: whether the client sent it, and the bytes or the datagram."""
    transport: Transport = "tcp"


@dataclass(frozen=True, slots=True)
class Request:
    """One request, for an `HttpCodec`."""

    values: Sequence[bytes]
    """Of one of the codec's headers."""
    method: bytes = b"GET"
    target: bytes = b"/"


Sample: TypeAlias = Exchange | Request
_AnyCodec: TypeAlias = type[Codec] | type[HttpCodec]


class Nonconforming(AssertionError):
    """A codec broke a promise. `probe` shows it again on `sample`, if one input was enough."""

    def __init__(self, problem: str, sample: Sample) -> None:
        shown = repr(sample)
        super().__init__(f"{problem}, on {shown[:600]}{'...' * (len(shown) > 600)}")
        self.sample = sample


@dataclass(slots=True)
class _Outcome:
    messages: list[Message] = field(default_factory=list)
    marks: list[object] = field(default_factory=list)
    """Where each unit that matters began and ended, and what it said of itself."""
    malformed: bool = False
    unfinished: bool = False
    reason: str = field(default="", compare=False)


def check(
    codec: _AnyCodec,
    samples: Sequence[Sample],
    *,
    spellings: Sequence[Sequence[Sample]] = (),
    narrations: Sequence[str] = (),
    mutations: int = 300,
    seed: int = 0,
) -> None:
    """Raise `Nonconforming` unless the codec keeps its promises on `samples` and on damaged copies.

    Each sample is honest and holds a step. Each group in `spellings` must give the same terms.
    `narrations` becomes `Link.narrations`.
    """
    if not samples:
        raise ValueError("a conformance test needs at least one sample")
    chance = random.Random(seed)
    for sample in samples:
        _honest(codec, sample, narrations)
        for damaged in itertools.chain(_truncated(sample), _inflated(codec, sample, chance)):
            probe(codec, damaged, narrations=narrations)
        for _ in range(mutations):
            probe(codec, _mutated(sample, chance), narrations=narrations)
    for group in spellings:
        terms = [_honest(codec, sample, narrations) for sample in group]
        for sample, found in zip(group, terms, strict=True):
            if found != terms[0]:
                raise Nonconforming("two spellings give different terms", sample)


def probe(codec: _AnyCodec, sample: Sample, *, narrations: Sequence[str] = ()) -> None:
    """Raise `Nonconforming` unless the codec keeps its promises on one input, which may be anything."""
    whole = _outcome(codec, sample, narrations)
    if _outcome(codec, sample, narrations) != whole:
        raise Nonconforming("the same input gives two results: is state shared between links?", sample)
    if isinstance(sample, Request):
        return
    _outcome(codec, sample, narrations, refusing=True)
    if sample.transport == "tcp":
        longest = max(map(len, _parts(sample)), default=0)
        for size in {longest // 16 + 1, longest // 2 + 1}:
            if _outcome(codec, sample, narrations, size) != whole:
                raise Nonconforming(
                    f"the result changes when the stream comes {size} bytes at a time", sample
                )


def _honest(codec: _AnyCodec, sample: Sample, narrations: Sequence[str]) -> list[object]:
    """What an honest sample says, apart from how its runs are named."""
    probe(codec, sample, narrations=narrations)
    whole = _outcome(codec, sample, narrations)
    if whole.malformed:
        raise Nonconforming(f"an honest sample is malformed ({whole.reason})", sample)
    if whole.unfinished or not whole.messages:
        raise Nonconforming("an honest sample is not read to its end, or holds no step", sample)
    if isinstance(sample, Exchange) and issubclass(codec, Codec):
        if sample.transport == "tcp" and _outcome(codec, sample, narrations, 1) != whole:
            raise Nonconforming("the result changes when the stream comes one byte at a time", sample)
        first = sample.turns[0][1]
        if sample.transport == "tcp" and codec.recognise(first, "tcp"):
            answers = [codec.recognise(first[:size], "tcp") for size in range(1, len(first))]
            if False in answers:
                raise Nonconforming("recognise refuses the first bytes of a stream that it accepts", sample)
    return [(message.narration, message.step, message.term) for message in whole.messages]


def _outcome(
    codec: _AnyCodec, sample: Sample, narrations: Sequence[str], size: int = 0, *, refusing: bool = False
) -> _Outcome:
    outcome = _Outcome()
    try:
        if isinstance(sample, Request) and issubclass(codec, HttpCodec):
            codec.accepted(401, [(b"www-authenticate", value) for value in sample.values])
            try:
                outcome.messages += codec.decode(sample.method, sample.target, sample.values)
            except Malformed as error:
                outcome.malformed, outcome.reason = True, str(error)
        elif isinstance(sample, Exchange) and issubclass(codec, Codec):
            link = Link(sample.transport, ("127.0.0.1", 50_000), ("127.0.0.1", 1), frozenset(narrations))
            for _, data in sample.turns[:1]:
                codec.recognise(data, sample.transport)
            _play(codec(link), sample, size, refusing, outcome)
        else:
            raise Nonconforming("a Codec takes an Exchange, and an HttpCodec takes a Request", sample)
        for message in outcome.messages:
            hash(message.run)
            if message.step < 1 or not _is_value(message.term):
                raise Nonconforming(f"step {message.step} is not a step with a canonical Value", sample)
    except Nonconforming:
        raise
    except Exception as error:
        raise Nonconforming(f"the codec raises {type(error).__name__}", sample) from error
    return outcome


def _play(codec: Codec, sample: Exchange, size: int, refusing: bool, outcome: _Outcome) -> None:
    """Feed a codec as the proxy does, `size` bytes at a time, or with 0 a turn at a time."""
    held = {True: b"", False: b""}
    read = {True: 0, False: 0}
    skip = {True: 0, False: 0}
    for side, turn in sample.turns:
        for start in range(0, len(turn), size or len(turn) or 1):
            held[side] += turn[start : start + size] if size else turn
            while True:
                skipped = min(skip[side], len(held[side]))
                held[side], skip[side] = held[side][skipped:], skip[side] - skipped
                try:
                    unit = _unit(codec, held[side], side, sample) if held[side] else None
                except Malformed as error:
                    outcome.malformed, outcome.reason = True, str(error)
                    return
                if unit is None:
                    break
                data = held[side] if sample.transport == "udp" else held[side][: unit.size]
                refused = refusing and unit.messages
                if refused and not isinstance(codec.refuse(data, side, unit.messages), Refusal):
                    raise Nonconforming("refuse does not return a Refusal", sample)
                outcome.messages += unit.messages
                if unit.messages or unit.request is not None or unit.reply is not None:
                    outcome.marks.append(
                        (side, read[side], unit.size, unit.request, unit.reply, unit.accepted)
                    )
                if unit.last:
                    outcome.marks.append("last")
                    return
                read[side] += len(data) + unit.skip
                held[side] = held[side][len(data) :]
                skip[side] = unit.skip if sample.transport == "tcp" else 0
    outcome.unfinished = any(held.values())


def _unit(codec: Codec, data: bytes, from_client: bool, sample: Exchange) -> Unit | None:
    if sample.transport == "tcp":
        data = data[: codec.max_size]
    unit = codec.decode(data, from_client)
    if unit is None and sample.transport == "udp":
        raise Malformed("a datagram is cut short")
    if len(data) + (unit is None) > codec.max_size:
        raise Malformed("a unit is larger than max_size")
    if unit is not None:
        hash((unit.request, unit.reply, unit.attempt))
        if sample.transport == "tcp" and not (0 < unit.size <= len(data) and unit.skip >= 0):
            raise Nonconforming(
                f"a unit takes {unit.size} of {len(data)} bytes and skips {unit.skip}", sample
            )
    return unit


def _is_value(term: object) -> bool:
    if isinstance(term, Opaque):
        return _is_value(term.content)
    if type(term) is tuple:
        return len(term) > 1 and not isinstance(term[-1], tuple) and all(map(_is_value, term))
    return type(term) in (bytes, str, int)


def _parts(sample: Sample) -> list[bytes]:
    return list(sample.values) if isinstance(sample, Request) else [data for _, data in sample.turns]


def _with(sample: Sample, index: int, data: bytes) -> Sample:
    if isinstance(sample, Request):
        return replace(sample, values=[*sample.values[:index], data, *sample.values[index + 1 :]])
    turns = list(sample.turns)
    turns[index] = (turns[index][0], data)
    return replace(sample, turns=turns)


def _truncated(sample: Sample) -> Iterator[Sample]:
    for index, data in enumerate(_parts(sample)):
        for size in range(0, len(data), len(data) // 64 + 1):
            yield _with(sample, index, data[:size])


def _inflated(codec: _AnyCodec, sample: Sample, chance: random.Random) -> Iterator[Sample]:
    """Copies with one stretch repeated: long numbers, long lists, deep nesting, and too much of it."""
    limit = codec.max_size if issubclass(codec, Codec) else _HTTP_SIZE
    for index, data in enumerate(_parts(sample)):
        for size in (5000, 5000, 5000, limit + 1):
            at = chance.randrange(len(data) + 1)
            stretch = data[at : at + chance.choice((1, 2, 4))] or b"\xff"
            yield _with(sample, index, data[:at] + stretch * (size // len(stretch) + 1) + data[at:])


def _mutated(sample: Sample, chance: random.Random) -> Sample:
    parts = _parts(sample)
    index = chance.randrange(len(parts))
    data = bytearray(parts[index])
    for _ in range(chance.choice((1, 1, 2, 4))):
        at, other = chance.randrange(len(data) + 1), chance.randrange(len(data) + 1)
        removed, added = chance.choice(
            [
                (1, chance.randbytes(1)),
                (1, bytes([chance.choice(_EDGES)])),
                (0, bytes([chance.choice(_EDGES)])),
                (chance.randint(1, 8), b""),
                (0, bytes(data[other : other + 32])),
                (len(data), chance.randbytes(chance.randrange(64))),
            ]
        )
        data[at : at + removed] = added
    return _with(sample, index, bytes(data))
