"""How long `strandwall check` takes: on OFMC's and Scyther's examples, and on nested encryptions.

Each time is that of the whole command, with start-up, import of the attacks and advice on sharing.
"""

from __future__ import annotations

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CORPUS = Path(os.environ.get("STRANDWALL_CORPUS", Path(__file__).resolve().parents[3] / "shared"))
DEPTH = 30

# Where each layer's key lies beside it, a recipe doubles with each layer unless its parts are shared.
_LAYERS = {"under one key": "{{|{inner}|}}k(A, B)", "each beside its key": "{{|{inner}|}}K{level}, K{level}"}

_REPLAY = """\
Protocol: Nested
Types: Agent A, B; Number N; Function k
Knowledge: A: A, B, k(A, B); B: A, B, k(A, B)
Actions: A -> B: {written}
Attack replay:
  a -> i: {sent}
  i -> b: {sent}
  i -> (b,2): {sent}
"""


def _seconds(*arguments: object) -> float:
    command = [sys.executable, "-m", "strandwall", "check", *map(str, arguments)]
    began = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode > 1 or not done.stdout:
        sys.exit(done.stderr)
    return time.perf_counter() - began


def _nested(layer: str) -> float:
    term = "N"
    for level in range(DEPTH):
        term = layer.format(inner=term, level=level)
    written = f"{{|{term}|}}k(A, B)" if "level" in layer else term
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "nested.anb")
        path.write_text(_REPLAY.format(written=written, sent=written.replace("A, B", "a, b")))
        return statistics.median(_seconds(path) for _ in range(5))


def main() -> None:
    paths = sorted([*CORPUS.glob("anb/*.AnB"), *CORPUS.glob("scyther/*.xml")])
    if not paths:
        sys.exit(f"{CORPUS} holds no examples: set STRANDWALL_CORPUS")
    times = {}
    for path in paths:
        trace = path.parent / "traces" / f"{path.stem}.txt"
        times[path.name] = _seconds(path, *(["--attack", trace] if trace.exists() else []))
    slowest = max(times, key=times.__getitem__)
    print(f"check, median of {len(times)} files: {statistics.median(times.values()):.2f} s")
    print(f"check, slowest file ({slowest}): {times[slowest]:.2f} s")
    for name, layer in _LAYERS.items():
        print(f"check, {DEPTH} nested encryptions {name}: {_nested(layer):.2f} s")


if __name__ == "__main__":
    main()
