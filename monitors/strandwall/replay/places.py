"""Places in a recording, in words."""

from __future__ import annotations

from ..runtime.events import Event


def address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def where(details: Event) -> str:
    """The packets or entries that an event names, in words."""
    for many, one in (("packets", "packet"), ("entries", "entry")):
        if numbers := details.get(many):
            shown = [*map(str, numbers)] if len(numbers) < 5 else [str(numbers[0]), "...", str(numbers[-1])]
            return f"{many if len(numbers) > 1 else one} {', '.join(shown)}"
    return ""
