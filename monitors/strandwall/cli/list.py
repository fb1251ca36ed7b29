"""`strandwall list`."""

from __future__ import annotations

import click

from .arguments import json_option, print_json, say, say_table


@click.command("list")
@json_option
def list_installed(as_json: bool) -> None:
    """Show the monitors and codecs that are installed."""
    from ..compiler.codecs import installed
    from ..compiler.compilation import load
    from ..narration.catalogue import shipped

    monitors = {}
    for name, path in shipped().items():
        protocols = load(path).protocols
        monitors[name] = protocols[0].wire.codec, [attack.name for p in protocols for attack in p.attacks]
    codecs = {name: point.dist.name if point.dist else "" for name, point in sorted(installed().items())}
    if as_json:
        listed = [
            {"name": name, "codec": codec, "attacks": attacks} for name, (codec, attacks) in monitors.items()
        ]
        return print_json(
            {"monitors": listed, "codecs": [{"name": n, "package": p} for n, p in codecs.items()]}
        )
    say_table(
        [("Monitor", "Codec", "Attacks"), *((n, codec, ", ".join(a)) for n, (codec, a) in monitors.items())]
    )
    say()
    say_table([("Codec", "Package"), *codecs.items()])
