"""`strandwall addon`."""

from __future__ import annotations

import click

from ..simulation.mitmdump import addon_script


@click.command()
def addon() -> None:
    """Print the path of the installed addon, for `mitmdump -s`."""
    click.echo(addon_script())
