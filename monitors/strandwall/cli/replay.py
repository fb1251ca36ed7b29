"""`strandwall replay`."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path

import click

from .arguments import json_option


@click.command()
@click.argument("captures", metavar="CAPTURE...", nargs=-1, required=True)
@click.option(
    "--monitor",
    "monitors",
    metavar="M",
    multiple=True,
    help="auto, or NAME_OR_PATH[:ROLE][@SERVER_PORT]. May be repeated.",
)
@click.option(
    "--join", is_flag=True, help="The files are one rotated capture. Otherwise each is judged alone."
)
@click.option("--report", metavar="FILE.html", type=Path, help="Write a page with a diagram of each attack.")
@click.option("--secrets", metavar="FILE", type=Path, help="As monitor_secrets.")
@click.option("--peers", type=click.Choice(["open", "closed"]), default="open", help="As monitor_peers.")
@click.option("--rule", "rules", metavar="M/ATTACK=ACTION", multiple=True, help="As monitor_rule.")
@click.option("--window", "windows", metavar="M=TIME", multiple=True, help="As monitor_window.")
@click.option("--limit", "limits", metavar="NAME=VALUE", multiple=True, help="As monitor_limit.")
@click.option("--to", metavar="HOST:PORT", help="Do not judge: send what the clients sent to this address.")
@click.option("--timeout", metavar="TIME", help="With --to: how long to wait for an answer. By default, 2s.")
@click.option("--paced", is_flag=True, help="With --to: keep the recorded pauses.")
@click.option("--tls", is_flag=True, help="With --to: wrap each connection in TLS.")
@json_option
def replay(
    captures: Sequence[str],
    monitors: Sequence[str],
    join: bool,
    report: Path | None,
    secrets: Path | None,
    peers: str,
    rules: Sequence[str],
    windows: Sequence[str],
    limits: Sequence[str],
    to: str | None,
    timeout: str | None,
    paced: bool,
    tls: bool,
    as_json: bool,
) -> None:
    """Judge recorded traffic, or send it again.

    CAPTURE is pcap, pcapng, a mitmproxy dump or HAR, perhaps compressed; - is standard input. Exits with 1
    if it raised an alert or, with --to, if something was dropped or rejected.
    """
    from ..narration.durations import seconds
    from ..runtime.deployment import deploy
    from ..runtime.settings import Settings, read_limits, read_overrides, read_windows
    from .replaying import Replay

    if to is None and (timeout or paced or tls):
        raise click.UsageError("--timeout, --paced and --tls go with --to.")
    if to is not None and report:
        raise click.UsageError("--to judges nothing, so there is no report. Run it again without --to.")
    settings = Settings(
        closed=peers == "closed",
        overrides=read_overrides(rules),
        windows=read_windows(windows),
        limits=read_limits(limits),
    )
    run = Replay(captures, join, deploy(monitors, settings, secrets), settings, as_json)
    if to is None:
        found = run.judge(report)
    else:
        patience = seconds(timeout, f"--timeout {timeout}") if timeout else 2
        found = run.send(to, bool(monitors), patience, paced, tls)
    sys.exit(2 if run.console.failed else int(found))
