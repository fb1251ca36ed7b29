"""`strandwall replay` on RADIUS captures: its rate beside tshark's, and how time and memory grow.

The traffic is honest: 64 access devices send 500 requests a second, PAP and accounting by turns, and each is
answered. Each time is that of the whole command. Its output is thrown away, but for the last line.
"""

from __future__ import annotations

import json
import os
import random
import shutil
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from strandwall.replay.recording import Recording

PACKETS_A_SECOND = 1000
DEVICES = 64
WINDOW = "radius=60s"


class Cost(NamedTuple):
    seconds: float
    processor: float
    mebibytes: float


def _packet(code: int, identifier: int, authenticator: bytes, *attributes: tuple[int, bytes]) -> bytes:
    body = b"".join(bytes([kind, len(value) + 2]) + value for kind, value in attributes)
    return struct.pack("!BBH16s", code, identifier, 20 + len(body), authenticator) + body


def write_capture(path: Path, packets: int) -> Path:
    noise = random.Random(0).randbytes
    with Recording(path) as recording:
        links = [
            recording.link("udp", (f"192.0.2.{device + 1}", 40_000 + port), ("198.51.100.1", port))
            for device in range(DEVICES)
            for port in (1812, 1813)
        ]
        for number in range(packets // 2):
            identifier, now = number // len(links) % 256, 1.7e9 + 2 * number / PACKETS_A_SECOND
            common = (1, b"user%d" % (number % 5000)), (4, noise(4)), (5, noise(4))
            if number % 2:
                request = _packet(
                    4, identifier, noise(16), *common, (40, b"\0\0\0\1"), (44, b"%016x" % number)
                )
            else:
                request = _packet(1, identifier, noise(16), (80, noise(16)), *common, (2, noise(16)))
            link = links[number % len(links)]
            link.send(True, request, now)
            link.send(False, _packet(request[0] + 1, identifier, noise(16)), now + 1 / PACKETS_A_SECOND)
    return path


def write_flood(path: Path, packets: int) -> Path:
    noise = random.Random(0).randbytes
    with Recording(path) as recording:
        for number in range(packets):
            link = recording.link("udp", ("192.0.2.1", 10_000 + number % 50_000), ("198.51.100.1", 1813))
            request = _packet(4, number % 256, noise(16), (40, b"\0\0\0\1"), (44, b"%016x" % number))
            link.send(True, request, 1.7e9 + number / PACKETS_A_SECOND)
    return path


def _cost(command: list[str], output: int) -> tuple[Cost, bytes]:
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL) as process:
        printed = process.stdout.read() if process.stdout else b""
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{' '.join(command)} ended with status {process.returncode}")
    return Cost(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024), printed


def _replay(path: Path, packets: int, *options: str) -> Cost:
    command = [sys.executable, "-m", "strandwall", "replay", str(path), "--json", *options]
    cost, printed = _cost(command, subprocess.PIPE)
    stats = json.loads(printed.splitlines()[-1])["stats"]
    if (stats["messages"]["radius"], stats["anomalies"]) != (packets, 0):
        sys.exit(f"replay did not read all {packets} messages: {stats}")
    return cost


def _show(title: str, packets: int, cost: Cost) -> None:
    times = f"{cost.seconds:6.1f} s ({cost.processor:.1f} s of CPU)"
    rate = packets / cost.seconds
    print(f"{title:<28}{packets:>10,} packets {times} {rate:>8,.0f}/s {cost.mebibytes:>5.0f} MiB")


def _race(tshark: str, path: Path, packets: int) -> None:
    ours = _replay(path, packets)
    theirs, _ = _cost([tshark, "-n", "-r", str(path), "-Y", "radius"], subprocess.DEVNULL)
    _show("strandwall replay", packets, ours)
    _show("tshark -n -Y radius", packets, theirs)
    ratios = f"{theirs.seconds / ours.seconds:.2f} ({theirs.processor / ours.processor:.2f} by CPU time)"
    print(f"replay's rate over tshark's: {ratios}")


def main(packets: int = 1_000_000) -> None:
    tshark = shutil.which("tshark") or sys.exit("tshark is missing: install the Debian package tshark")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "radius.pcap")
        _race(tshark, write_capture(path, packets), packets)
        print("The hardest case, in which each request comes from a new port and none is answered:")
        _race(tshark, write_flood(path, packets // 5), packets // 5)
        costs = []
        for count in (packets * 3 // 10, packets * 3):
            costs.append(_replay(write_capture(path, count), count, "--window", WINDOW))
            _show(f"replay --window {WINDOW}", count, costs[-1])
        longer, _, larger = (large / small for small, large in zip(*costs, strict=True))
        print(f"ten times the packets take {longer:.1f} times as long, in {larger:.2f} times the memory")


if __name__ == "__main__":
    main()
