"""The engine alone, from a RADIUS request's bytes to its verdict, against a function written by hand."""

import contextlib
import os
import statistics
import struct
import sys
import tempfile
import time
from pathlib import Path

from strandwall.runtime.datagrams import Datagrams
from strandwall.runtime.deployment import deploy
from strandwall.runtime.engine import Engine
from strandwall.runtime.judge import Ends
from strandwall.runtime.settings import Settings
from strandwall.runtime.stores.opening import open_store

from .proxies import spread
from .workloads import ACCESS, ACCOUNTING, FRESH

ROUNDS, BATCHES, BATCH = 15, 16, 256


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


def microseconds(receive, batches):
    """For each request, and for each reply."""
    spent, now = {True: 0.0, False: 0.0}, time.time()
    for batch in batches:
        for from_client, datagrams in zip((True, False), batch, strict=True):
            began = time.process_time()
            for data in datagrams:
                receive(from_client, data, now)
            spent[from_client] += time.process_time() - began
    return [total / BATCHES / BATCH * 1e6 for total in spent.values()]


def main():
    with tempfile.TemporaryDirectory(prefix="bench-") as scratch, contextlib.ExitStack() as stack:
        counter, settings, seen = Counter(), Settings(), set()
        contenders = {"by hand": by_hand(seen)}
        for name, address in ("memory store", "memory"), ("SQLite store", ""):
            store = stack.enter_context(contextlib.closing(open_store(address, Path(scratch), 10**7)))
            engine = Engine(deploy(["radius"], settings), settings, store, sys.exit)
            ends = Ends("udp", ("192.0.2.10", 50_000), ("192.0.2.1", 1812), 1812)
            contenders[name] = Datagrams(engine, ends, counter).receive
        times = {name: [] for name in contenders}
        for _ in range(ROUNDS):
            batches = [
                [[packets((ACCESS, ACCOUNTING)[n % 2][side], n) for n in range(BATCH)] for side in (0, 1)]
                for _ in range(BATCHES)
            ]
            for name, receive in contenders.items():
                times[name].append(microseconds(receive, batches))
    assert counter.passed == 4 * len(seen) == 4 * ROUNDS * BATCHES * BATCH
    print("\nThe engine alone, on Access- and Accounting-Requests in equal numbers")
    print(f"{'':19}{'request µs':>12}{'speed':>11}{'reply µs':>12}{'speed on both':>15}")
    for name, taken in times.items():
        pairs = list(zip(times["by hand"], taken, strict=True))
        requests, replies = (spread([each[side] for each in taken], 1) for side in (0, 1))
        speeds = [hand[0] / ours[0] for hand, ours in pairs]
        both = spread([sum(hand) / sum(ours) for hand, ours in pairs], 2)
        print(f"{name:19}{requests:>12}{spread(speeds, 2):>11}{replies:>12}{both:>15}")
        if name != "by hand":
            print(f"{'':19}Goal: 0.3. {'Met' if statistics.median(speeds) >= 0.3 else 'NOT MET'}.")
