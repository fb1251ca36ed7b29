"""An attack's verdict as JSON."""

from __future__ import annotations

import dataclasses
from typing import Any

from ..compiler.monitors import Monitor
from ..compiler.summary import summarise
from ..compiler.verdicts import Defence


def as_json(monitor: Monitor, defence: Defence) -> dict[str, Any]:
    return dataclasses.asdict(summarise(monitor, defence))
