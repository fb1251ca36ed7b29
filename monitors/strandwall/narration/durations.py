"""Lengths of time, as monitor files and options write them."""

from __future__ import annotations

import re

from .source import InputError, Place

LONGEST = 3650 * 86_400

_UNITS = {"d": 86_400, "h": 3600, "m": 60, "s": 1}


def seconds(text: str, place: Place | str) -> float:
    written = re.fullmatch(r"([0-9]{1,12}(?:\.[0-9]+)?)([smhd]?)", text.strip())
    if not written or not 0 < (value := float(written[1]) * _UNITS[written[2] or "s"]) <= LONGEST:
        raise InputError(place, f"'{text}' is no length of time. Write one like 90s, 10m, 24h or 7d.")
    return value
