from importlib.metadata import distribution
from typing import ClassVar

import pytest

from strandwall.codec import Codec, HttpCodec, Malformed, Message, Unit
from strandwall.conformance import Exchange, Nonconforming, Request, check, probe
from tests.codecs.samples import SUITES

SHIPPED = distribution("strandwall").entry_points.select(group="strandwall.codecs")


@pytest.mark.parametrize("name", sorted(SHIPPED.names))
def test_every_shipped_codec_conforms(name):
    check(SHIPPED[name].load(), **SUITES[name])


def test_the_engines_reader_of_http1_conforms():
    check(**SUITES["http1"])


class Lines(Codec):
    """Sound: each line is a number in hex."""

    def decode(self, data, from_client):
        line, end, _ = data.partition(b"\n")
        return Unit(len(line) + 1, [Message(1, self.term(line))]) if end else None

    def term(self, line):
        try:
            return bytes.fromhex(line.decode())
        except ValueError:
            raise Malformed("not hex") from None


class TakesAllThatCame(Lines):
    def decode(self, data, from_client):
        unit = super().decode(data, from_client)
        return unit and Unit(len(data), unit.messages)


class CountsCalls(Lines):
    calls = 0

    def decode(self, data, from_client):
        self.calls += 1
        unit = super().decode(data, from_client)
        return unit and Unit(unit.size, [Message(1, unit.messages[0].term, run=self.calls)])


class SharesState(Lines):
    seen: ClassVar[list] = []

    def term(self, line):
        self.seen.append(line)
        return len(self.seen)


class TakesTooMuch(Lines):
    def decode(self, data, from_client):
        return Unit(len(data) + 1)


class TakesNothing(Lines):
    def decode(self, data, from_client):
        return Unit(0)


class NeverDecides(Lines):
    def decode(self, data, from_client):
        return None


class RecognisesTooEarly(Lines):
    @classmethod
    def recognise(cls, data, transport):
        return data.startswith(b"abcd")


class CannotRefuse(Lines):
    def refuse(self, data, from_client, culprits):
        return b"no"


def with_term(term):
    return type("Faulty", (Lines,), {"term": lambda self, line: term(line)})


def recursive(line):
    return recursive(line[1:]) if line else b""


def reject(line):
    raise Malformed("never")


SAMPLES = [Exchange([(True, b"abcd01\nabcd02\n")])]
SPELLINGS = [[Exchange([(True, b"abcd\n")]), Exchange([(True, b"ABCD\n")])]]
FAULTS = {
    "depends on reads": (TakesAllThatCame, "at a time"),
    "changes state early": (CountsCalls, "at a time"),
    "shares state": (SharesState, "two results"),
    "takes too much": (TakesTooMuch, "a unit takes"),
    "takes nothing": (TakesNothing, "a unit takes 0"),
    "never decides": (NeverDecides, "holds no step"),
    "recognises too early": (RecognisesTooEarly, "recognise refuses"),
    "cannot refuse": (CannotRefuse, "Refusal"),
    "rejects everything": (with_term(reject), r"malformed \(never\)"),
    "trusts its input": (with_term(lambda line: line.decode().lower()), "UnicodeDecodeError"),
    "recurses without bound": (with_term(recursive), "RecursionError"),
    "keeps the spelling": (with_term(bytes), "two spellings"),
    "mutable term": (with_term(bytearray), "canonical"),
    "tuple of one": (with_term(lambda line: (line,)), "canonical"),
    "tuple ends in a tuple": (with_term(lambda line: (line, (line, line))), "canonical"),
}


def test_a_sound_codec_passes():
    assert check(Lines, SAMPLES, spellings=SPELLINGS) is None


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_codec_fails_for_the_right_reason(fault):
    codec, reason = FAULTS[fault]
    with pytest.raises(Nonconforming, match=reason):
        check(codec, SAMPLES, spellings=SPELLINGS)


def test_a_failure_carries_the_input_that_shows_it_again():
    class SecondWord(HttpCodec):
        @classmethod
        def decode(cls, method, target, values):
            return [Message(1, values[0].split()[1])]

    with pytest.raises(Nonconforming, match="IndexError") as failure:
        check(SecondWord, [Request([b"Token abc"])])
    with pytest.raises(Nonconforming, match="IndexError"):
        probe(SecondWord, failure.value.sample)


def test_no_samples_or_the_wrong_kind_is_no_pass():
    with pytest.raises(ValueError, match="at least one"):
        check(Lines, [])
    with pytest.raises(Nonconforming, match="takes an Exchange"):
        check(Lines, [Request([b"abcd\n"])])
