"""`strandwall compare`."""

from __future__ import annotations

import dataclasses
import sys
from collections.abc import Sequence

import click

from .arguments import json_option, print_json, say, theory_options


@click.command()
@click.argument("left", metavar="LOG")
@click.argument("right", metavar="LOG")
@theory_options
@json_option
def compare(left: str, right: str, as_json: bool, **theory: Sequence[str]) -> None:
    """Say whether any test tells two logs apart.

    A LOG is terms separated by ';'. Tests call them v1, v2 and so on. Exits with 1 if the logs differ.
    """
    from .. import api

    result = api.compare(left, right, **theory)
    if as_json:
        print_json(dataclasses.asdict(result))
    elif result.equivalent:
        say("Equivalent: no test tells the logs apart.")
    else:
        say(f"Not equivalent. This is true of the {result.true_of} log only: {result.test}")
        if result.left_refines_right or result.right_refines_left:
            say(
                "The {} log refines the {} one.".format(
                    *("left", "right")[:: 1 if result.left_refines_right else -1]
                )
            )
        else:
            say("Neither refines the other.")
    sys.exit(int(not result.equivalent))
