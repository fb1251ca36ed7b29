"""`strandwall simulate`."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from .arguments import attack_option, guard_inputs, json_option, print_json, say

if TYPE_CHECKING:
    from ..simulation.trial import Outcome, Results

_SERVER_PORT, _FIRST_CLIENT_PORT = 7979, 49_152


@click.command()
@click.argument("monitor")
@attack_option
@click.option("--runs", type=click.IntRange(1, 10_000), default=1, help="How many honest runs to interleave.")
@click.option(
    "--peers",
    type=click.Choice(["open", "closed"]),
    help="monitor_peers. By default, closed for the attacks that need it.",
)
@click.option(
    "--record", metavar="FILE", type=Path, help="Write the honest runs and unprotected attacks as a pcap."
)
@json_option
def simulate(
    monitor: str, traces: Sequence[Path], runs: int, peers: str | None, record: Path | None, as_json: bool
) -> None:
    """Run the protocol and its attacks for real, through mitmdump on loopback.

    Exits with 1 if an honest run fails or an attack gets through.
    """
    from ..compiler.importing import load_with_attacks
    from ..narration.catalogue import locate
    from ..narration.model import DEFAULT_CODEC
    from ..simulation import trial

    path = locate(monitor)
    file = load_with_attacks(path, traces)
    guard_inputs(record, [path, *traces])
    heard: list[tuple[Hashable, bool, bytes]] = []
    results = trial.simulate(
        file, runs, None if peers is None else peers == "closed", lambda *each: heard.append(each)
    )
    if record is not None:
        _record(record, heard)
    completed = results.honest.word == "succeeded"
    if as_json:
        attacks = [
            {
                "name": name,
                "unprotected": bare.word,
                "protected": guarded.word,
                "peers": "closed" if closed else "open",
            }
            for name, closed, bare, guarded in results.attacks
        ]
        print_json({"honest": "completed" if completed else "failed", "attacks": attacks})
    else:
        if (codec := file.protocols[0].wire.codec) != DEFAULT_CODEC:
            say(f"This runs the narration over {DEFAULT_CODEC}. It tests the rules, not the codec {codec}.")
        _show(results, runs)
    sys.exit(int(not completed or any(attack.protected.word == "succeeded" for attack in results.attacks)))


def _record(path: Path, heard: Sequence[tuple[Hashable, bool, bytes]]) -> None:
    """As the network saw it, with a pair of ports for each connection."""
    from ..replay.recording import Recording
    from ..simulation.mitmdump import LOOPBACK

    with Recording(path) as recording:
        links = {
            connection: recording.link(
                "tcp", (LOOPBACK, _FIRST_CLIENT_PORT + number), (LOOPBACK, _SERVER_PORT)
            )
            for number, connection in enumerate(dict.fromkeys(connection for connection, *_ in heard))
        }
        for connection, from_client, data in heard:
            links[connection].send(from_client, data)
        for link in links.values():
            link.close()


def _show(results: Results, runs: int) -> None:
    title = "Honest run" if runs == 1 else f"{runs} interleaved honest runs"
    if results.honest.word == "succeeded":
        say(f"{title}: completed", fg="green")
    else:
        say(f"{title}: failed", fg="red")
        say(f"  {results.honest.detail}")
    for attack in results.attacks:
        say(f"Attack {attack.name}{' (monitor_peers=closed)' * attack.closed}", bold=True)
        _outcome("unprotected", attack.unprotected, None)
        _outcome("protected", attack.protected, "green" if attack.protected.word == "dropped" else "red")


def _outcome(title: str, outcome: Outcome, colour: str | None) -> None:
    say(f"  {title + ':':<13}{outcome.word}", fg=colour)
    if outcome.detail:
        say(f"    {outcome.detail}")
