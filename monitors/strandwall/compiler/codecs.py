"""The installed codecs, found through entry points."""

from __future__ import annotations

import functools
from importlib.metadata import EntryPoint, entry_points

from ..codec import Codec, HttpCodec
from ..narration.source import InputError, Place

GROUP = "strandwall.codecs"

AnyCodec = type[Codec] | type[HttpCodec]


@functools.cache
def installed() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in sorted(entry_points(group=GROUP), key=lambda entry: entry.name)}


def find_codec(name: str, place: Place | str) -> AnyCodec:
    if name not in installed():
        raise InputError(place, f"no codec {name} is installed. There are: {', '.join(installed())}.")
    try:
        codec = installed()[name].load()
    except Exception as error:
        raise InputError(place, f"the codec {name} does not load: {type(error).__name__}: {error}.") from None
    if not isinstance(codec, type) or not issubclass(codec, Codec | HttpCodec):
        raise InputError(place, f"the codec {name} is no subclass of strandwall.codec.Codec or HttpCodec.")
    return codec
