"""`strandwall derive`."""

from __future__ import annotations

import sys
from collections.abc import Sequence

import click

from .arguments import json_option, print_json, say, theory_options


@click.command()
@click.argument("log")
@click.argument("term")
@theory_options
@json_option
def derive(log: str, term: str, as_json: bool, **theory: Sequence[str]) -> None:
    """Find a recipe that gives a term from a log.

    A LOG is terms separated by ';'. The recipe calls them v1, v2 and so on. Exits with 1 if there is none.
    """
    from .. import api

    recipe = api.derive(log, term, **theory)
    if as_json:
        print_json({"recipe": recipe})
    else:
        say(recipe or f"There is no recipe for {term}.")
    sys.exit(int(recipe is None))
