"""What `scripts/bench` runs."""

import argparse
import importlib
import os
import platform
from importlib.metadata import version

from . import proxies
from .workloads import WORKLOADS

LIVE = [*WORKLOADS, "start-up"]
USUAL = [*LIVE, "engine", "stores"]
LONG = ["compiler", "replay", "harden"]

parser = argparse.ArgumentParser(
    "scripts/bench", description="Measure Strandwall. Leave the machine alone meanwhile."
)
parser.add_argument(
    "parts", nargs="*", metavar="PART", help=f"by default {', '.join(USUAL)}; also {', '.join(LONG)} or all"
)
parser.add_argument("--rounds", type=int, default=11, help="turns for each proxy")
parser.add_argument("--seconds", type=float, default=1, help="the length of a turn")
options = parser.parse_args()
parts = USUAL + LONG if "all" in options.parts else options.parts or USUAL
if unknown := [part for part in parts if part not in USUAL + LONG]:
    parser.error(f"there is no part {unknown[0]}")
if options.rounds < 2 or not 0.5 <= options.seconds <= 60:
    parser.error("take at least two rounds, and between 0.5 and 60 seconds")

machine = f"{os.cpu_count()} cores, {platform.machine()}"
print(f"Python {platform.python_version()}, mitmproxy {version('mitmproxy')}, {machine}")
print("Figures are medians, with half their interquartile range.")
if live := [part for part in parts if part in LIVE]:
    proxies.main(live, options.rounds, options.seconds)
for part in parts:
    if part not in LIVE:
        print(f"\n== {part}", flush=True)
        importlib.import_module(f"{__package__}.{part}").main()
