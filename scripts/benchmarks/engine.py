"""The engine alone, from a RADIUS request's bytes to its verdict, against a function written by hand."""

import contextlib
import itertools
import os
import struct
import sys
import tempfile
import time
from pathlib import Path

from strandwall.runtime.bursts import Burst
from strandwall.runtime.datagrams import Datagrams
from strandwall.runtime.deployment import deploy
from strandwall.runtime.engine import Engine
from strandwall.runtime.judge import Ends
from strandwall.runtime.settings import Settings
from strandwall.runtime.stores.opening import open_store

from .proxies import spread
from .workloads import ACCESS, ACCOUNTING, FRESH

ROUNDS, BATCHES, BATCH = 15, 32, 256


def by_hand(seen):
    """Parses a request, and refuses a repeat or a Proxy-State with no Message-Authenticator."""

    def passes(from_client, data, now):
        code, _, length = struct.unpack_from("!BBH", data)
        if not 20 <= length <= len(data):
            return False
        attributes, at = {}, 20
        while at < length:
            kind, size = data[at], data[at + 1]
            if size < 2 or at + size > length:
                return False
            attributes.setdefault(kind, []).append(data[at + 2 : at + size])
            at += size
        if not from_client:
            return True
        if code == 1 and 33 in attributes and 80 not in attributes:
            return False
        proofs = attributes.get(2) or attributes.get(3) or [b""]
        key = (code, data[4:20], proofs[0])
        if key in seen:
            return False
        seen.add(key)
        return True

    return passes


class Counter:
    passed = 0

    def send(self, to_client, data):
        self.passed += 1


def packets(template, identifier):
    first, *rest = template.split(FRESH)
    data = first + b"".join(os.urandom(len(FRESH)) + part for part in rest)
    return data[:1] + bytes([identifier]) + data[2:]


def microseconds(receive, flush, size, batches):
    """For each request, where `size` of them arrive together."""
    spent, now = 0.0, time.time()
    for requests, replies in batches:
        bursts = [requests[at : at + size] for at in range(0, len(requests), size)]
        began = time.process_time()
        for burst in bursts:
            for data in burst:
                receive(True, data, now)
            if flush:
                flush()
        spent += time.process_time() - began
        for data in replies:
            receive(False, data, now)
    return spent / BATCHES / BATCH * 1e6


def main():
    with tempfile.TemporaryDirectory(prefix="bench-") as scratch, contextlib.ExitStack() as stack:
        counter, settings, seen = Counter(), Settings(), set()
        contenders = {"by hand": (by_hand(seen), None, BATCH)}
        for kind, size in itertools.product(("memory", "SQLite"), (1, 64)):
            address = "memory" if kind == "memory" else f"sqlite:///{scratch}/{size}"
            store = stack.enter_context(contextlib.closing(open_store(address, Path(scratch), 10**7)))
            engine = Engine(deploy(["radius"], settings), settings, store, sys.exit)
            ends, burst = Ends("udp", ("192.0.2.10", 50_000), ("192.0.2.1", 1812), 1812), Burst(engine)
            contenders[f"{kind}, {size} at once"] = (
                Datagrams(engine, ends, counter, burst).receive,
                burst.flush,
                size,
            )
        times = {name: [] for name in contenders}
        for _ in range(ROUNDS):
            batches = [
                [[packets((ACCESS, ACCOUNTING)[n % 2][side], n) for n in range(BATCH)] for side in (0, 1)]
                for _ in range(BATCHES)
            ]
            for name, contender in contenders.items():
                times[name].append(microseconds(*contender, batches))
    assert counter.passed == 8 * len(seen) == 8 * ROUNDS * BATCHES * BATCH
    print("From bytes to verdict, for Access- and Accounting-Requests in equal numbers. The goal is 0.3.")
    print(f"{'':22}{'CPU µs':>12}{'of by hand':>14}")
    for name, taken in times.items():
        speeds = [hand / ours for hand, ours in zip(times["by hand"], taken, strict=True)]
        print(f"{name:22}{spread(taken, 1):>12}{spread(speeds, 2):>14}")
