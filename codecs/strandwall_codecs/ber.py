"""As much of ASN.1's Basic Encoding Rules (X.690) as it takes to find a field.

Every form of tag, length and string is read, since some peer accepts each. Contents are opened only on
demand, and the work spent on one input is bounded.
"""

from __future__ import annotations

from typing import NamedTuple

from strandwall.codec import Malformed

MAX_DEPTH = 24
MAX_ELEMENTS = 4096
MAX_TAG_BYTES = 8

UNIVERSAL, APPLICATION, CONTEXT = 0, 1, 2
Tag = tuple[int, int]
"""A class and a number."""

INTEGER: Tag = (UNIVERSAL, 2)
OCTET_STRING: Tag = (UNIVERSAL, 4)
OBJECT_IDENTIFIER: Tag = (UNIVERSAL, 6)
SEQUENCE: Tag = (UNIVERSAL, 16)

ANY_LENGTH = rb"(?:[\x00-\x80]|\x81.|\x82..|\x83...|\x84....|[\x85-\xff]\x00++.{0,4})"
"""A pattern, for `re.DOTALL`, of every spelling of a length below 4 GiB."""


def any_tag(tag: Tag) -> bytes:
    """A pattern of every spelling of a tag whose number is below 31: short or long, constructed or not."""
    kind, number = tag[0] << 6, tag[1]
    short = [rb"\x%02x" % (kind | form | number) for form in (0, 0x20)]
    long = [rb"\x%02x\x80*+\x%02x" % (kind | form | 0x1F, number) for form in (0, 0x20)]
    return b"(?:%s)" % b"|".join(short + long)


def any_header(tag: Tag) -> bytes:
    return any_tag(tag) + ANY_LENGTH


class Element(NamedTuple):
    tag: Tag
    constructed: bool
    content: memoryview
    rest: memoryview
    """What follows it."""


class Reader:
    """Reads at most `MAX_ELEMENTS` elements in its life."""

    def __init__(self) -> None:
        self._left = MAX_ELEMENTS

    def element(self, data: memoryview, depth: int = 0) -> Element:
        """The element at the start of `data`."""
        self._left -= 1
        if self._left < 0 or depth > MAX_DEPTH:
            raise Malformed("an ASN.1 value has too many parts or levels")
        try:
            number, at = data[0] & 0x1F, 1
            if number == 0x1F:
                number = 0
                while data[at] & 0x80 and at < MAX_TAG_BYTES:
                    number, at = (number | data[at] & 0x7F) << 7, at + 1
                if data[at] & 0x80:
                    raise Malformed("an ASN.1 tag is too long")
                number, at = number | data[at], at + 1
            length, at = data[at], at + 1
        except IndexError:
            raise Malformed("an ASN.1 value is cut short") from None
        tag, constructed = (data[0] >> 6, number), bool(data[0] & 0x20)
        if length == 0x80:
            if not constructed:
                raise Malformed("a primitive ASN.1 value has no length")
            rest = data[at:]
            while bytes(rest[:2]) != b"\0\0":
                rest = self.element(rest, depth + 1).rest
            return Element(tag, True, data[at : len(data) - len(rest)], rest[2:])
        if length > 0x80:
            start, at = at, at + (length & 0x7F)
            length = int.from_bytes(data[start:at])
        if at + length > len(data):
            raise Malformed("an ASN.1 value is cut short")
        return Element(tag, constructed, data[at : at + length], data[at + length :])

    def fields(self, data: memoryview) -> dict[int, memoryview]:
        """The explicitly tagged fields, by number, of the SEQUENCE at the start of `data`."""
        sequence = self.element(data)
        if sequence.tag != SEQUENCE:
            raise Malformed("an ASN.1 SEQUENCE is missing")
        fields = {}
        rest = sequence.content
        while rest:
            (kind, number), _, content, rest = self.element(rest)
            if kind == CONTEXT:
                if number in fields:
                    raise Malformed("an ASN.1 field is repeated")
                fields[number] = content
        return fields

    def octets(self, data: memoryview) -> bytes:
        """The OCTET STRING that is all of `data`."""
        string = self.element(data)
        if string.rest:
            raise Malformed("an ASN.1 field holds more than one value")
        return self._joined(string, 0)

    def _joined(self, string: Element, depth: int) -> bytes:
        if string.tag != OCTET_STRING:
            raise Malformed("an ASN.1 OCTET STRING is missing")
        if not string.constructed:
            return bytes(string.content)
        parts = []
        rest = string.content
        while rest:
            part = self.element(rest, depth + 1)
            parts.append(self._joined(part, depth + 1))
            rest = part.rest
        return b"".join(parts)
