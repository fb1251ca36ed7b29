"""`strandwall harden` on OFMC's examples: agreement with OFMC, time, and what can be hardened.

Each time is that of the whole command, start-up included. With `--simulate`, every attack found is
also played with real cryptography, without its monitor and with it.
"""

from __future__ import annotations

import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any

EXAMPLES = Path(os.environ.get("STRANDWALL_CORPUS", Path(__file__).resolve().parents[3] / "shared"), "anb")
SECONDS = 60


def _run(*arguments: object) -> tuple[dict[str, Any], float]:
    command = [sys.executable, "-m", "strandwall", *map(str, arguments), "--json"]
    began = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True)
    if not done.stdout:
        sys.exit(done.stderr)
    return json.loads(done.stdout), time.perf_counter() - began


def _word(answer: dict[str, Any]) -> str:
    (protocol,) = answer["protocols"]
    closed = answer["result"] == "hardened" and protocol["peers"] == "closed"
    return f"{answer['result']}{' if closed' * closed}"


def main(simulate: bool = False) -> None:
    if not EXAMPLES.is_dir():
        sys.exit(f"{EXAMPLES} is missing: set STRANDWALL_CORPUS")
    rows = list(csv.DictReader((EXAMPLES / "verdicts.tsv").read_text().splitlines(), delimiter="\t"))
    times: dict[str, float] = {}
    disputed: list[str] = []
    flawed: Counter[str] = Counter()
    played: Counter[str] = Counter()
    print(f"{'File':44} {'OFMC':10} Seconds  {'Strandwall':18} Seconds Attacks Rules")
    with tempfile.TemporaryDirectory() as scratch:
        for row in rows:
            name, output = row["file"], Path(scratch, "hardened.anb")
            untyped = ["--untyped"] * (row["model"] == "untyped")
            answer, seconds = _run("harden", EXAMPLES / name, "--timeout", SECONDS, "-o", output, *untyped)
            print(
                f"{name:44} {row['verdict']:10} {row['ofmc_seconds']:>7}  {_word(answer):18} {seconds:7.2f} "
                f"{len(answer['attacks']):7} {answer['protocols'][0]['rules']:5}",
                flush=True,
            )
            if answer["result"] != "timeout":
                times[name] = seconds
            if (row["verdict"], answer["attack_found"]) in (("attack", False), ("no_attack", True)):
                disputed.append(name)
            if row["verdict"] == "attack":
                flawed[_word(answer)] += 1
            if simulate and answer["attacks"]:
                remains = {attack["name"]: attack["remains"] for attack in answer["attacks"]}
                trial, _ = _run("simulate", output)
                played[f"honest runs {trial['honest']}"] += 1
                for attack in trial["attacks"]:
                    kind = "remaining" if remains[attack["name"]] else "stopped"
                    played[
                        f"{kind} attacks {attack['unprotected']} unprotected, {attack['protected']} protected"
                    ] += 1
    settled = [row for row in rows if row["verdict"] != "timeout"]
    quick = [row for row in settled if float(row["ofmc_seconds"]) <= 1]
    print()
    for title, chosen in (("all", rows), ("that OFMC settles", settled), ("that it settles in 1 s", quick)):
        taken = [times[row["file"]] for row in chosen if row["file"] in times]
        print(f"Of {len(chosen)} files ({title}), {len(taken)} finish, within {max(taken, default=0):.2f} s.")
    print(f"Verdicts that contradict OFMC's: {', '.join(disputed) or 'none'}.")
    print(f"Of the {flawed.total()} flawed: {', '.join(f'{n} {word}' for word, n in flawed.most_common())}.")
    for words, count in sorted(played.items()):
        print(f"{count} {words}.")


if __name__ == "__main__":
    main("--simulate" in sys.argv[1:])
