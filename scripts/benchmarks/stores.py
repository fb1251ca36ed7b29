"""What a RADIUS verdict costs in each store, as the store fills. Redis is measured if it is installed."""

import asyncio
import contextlib
import itertools
import os
import shutil
import statistics
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from strandwall.runtime.datagrams import Datagrams
from strandwall.runtime.deployment import deploy
from strandwall.runtime.engine import Engine
from strandwall.runtime.judge import Ends
from strandwall.runtime.settings import Settings
from strandwall.runtime.stores.opening import open_store
from tests.codecs.radius import packets
from tests.stores.servers import PATIENT, RedisServer

SMALL, LARGE = 10_000, 1_000_000
ROUNDS, ROUND = 9, 2048
IN_FLIGHT = 64
CAPACITY = Settings().limits.entries
CLIENT, SERVER = ("192.0.2.10", 50_000), ("192.0.2.1", 1813)


class Rig:
    """The engine between bytes and bytes, with no socket. It is its own port."""

    def __init__(self, store):
        self.store, self.passed = store, 0
        self._engine = Engine(deploy(["radius"], Settings()), Settings(), store, self._unexpected)
        self._flow = Datagrams(self._engine, Ends("udp", CLIENT, SERVER, SERVER[1]), self)

    def send(self, to_client, data):
        self.passed += not to_client

    def _unexpected(self, event):
        sys.exit(f"honest traffic raised {event}")

    async def exchange(self, count):
        """CPU and elapsed microseconds for each of `count` new requests with its reply."""
        requests = [packets.accounting(identifier=number % IN_FLIGHT) for number in range(count)]
        replies = [packets.reply(packets.ACCOUNTING_RESPONSE, request) for request in requests]
        before, cpu, now = self.passed, time.process_time(), time.time()
        for at in range(0, count, IN_FLIGHT):
            for request in requests[at : at + IN_FLIGHT]:
                self._flow.receive(True, request, now)
            while self._flow.waiting:
                await next(iter(self._flow.waiting))
                await asyncio.sleep(0)
            for reply in replies[at : at + IN_FLIGHT]:
                self._flow.receive(False, reply, now)
        assert self.passed - before == count
        return (time.process_time() - cpu) / count * 1e6, (time.time() - now) / count * 1e6


async def sample_value():
    """What the store holds for one real request."""
    store, seen = open_store("memory", Path(), CAPACITY), []
    store.write = lambda writes: seen.extend(write[0] for write in writes.values())
    await Rig(store).exchange(1)
    return seen[0]


async def fill(store, count, value):
    """One run at a time, as they would have come, with expiry spread over half a day."""
    now, numbers = time.time(), itertools.count()
    for _ in range(count // 1000):
        writes = [
            {os.urandom(16): (value, now + 43_200 * (1 + next(numbers) / count), False)} for _ in range(1000)
        ]
        results = [store.transact(lambda *_, w=each: (None, w), now) for each in writes]
        await asyncio.gather(*filter(None, results))


async def compare(name, addresses, folder, value):
    with contextlib.ExitStack() as stack:
        rigs = []
        for address, count in zip(addresses, (SMALL, LARGE), strict=True):
            rigs.append(Rig(stack.enter_context(contextlib.closing(open_store(address, folder, CAPACITY)))))
            await fill(rigs[-1].store, count, value)
        rounds = [[await rig.exchange(ROUND) for rig in rigs] for _ in range(ROUNDS)]
    small, large = (statistics.median(each[at][0] for each in rounds) for at in (0, 1))
    elapsed = statistics.median(each[1][1] for each in rounds)
    print(f"{name:7} {small:9.1f} {large:11.1f} {large / small:6.2f} {elapsed:12.1f}")


async def bytes_in_memory(value):
    tracemalloc.start()
    store = open_store("memory", Path(), CAPACITY)
    await fill(store, LARGE, value)
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return size / store.size()


async def measure(folder):
    value = await sample_value()
    print(f"Microseconds for a request and its reply, {IN_FLIGHT} in flight; median of {ROUNDS} rounds.")
    print(f"{'store':7} {'CPU, 10k':>9} {'CPU, 1M':>11} {'ratio':>6} {'elapsed, 1M':>12}")
    await compare("memory", ["memory"] * 2, folder, value)
    await compare("sqlite", [f"sqlite:///{folder}/{name}" for name in ("small", "large")], folder, value)
    sizes = {"sqlite file": (folder / "large").stat().st_size / (LARGE + ROUNDS * ROUND)}
    if shutil.which("redis-server"):
        with RedisServer(folder / "a") as small, RedisServer(folder / "b") as large:
            await compare("redis", [f"{server.url}?{PATIENT}" for server in (small, large)], folder, value)
            client = large.client()
            sizes["redis"] = client.info("memory")["used_memory"] / client.dbsize()
            cpu = client.info("cpu")
            spent = (cpu["used_cpu_user"] + cpu["used_cpu_sys"]) / client.dbsize() * 1e6
            print(f"Redis's own CPU for each run recorded: {spent:.1f} microseconds.")
    sizes["memory"] = await bytes_in_memory(value)
    print("Bytes for each run:", ", ".join(f"{name} {size:.0f}" for name, size in sizes.items()))
    started = time.process_time()
    with contextlib.closing(open_store(f"sqlite:///{folder}/large", folder, CAPACITY)) as store:
        print(
            f"Opening a SQLite file of {store.size():,} runs: {time.process_time() - started:.1f} s of CPU."
        )


def main():
    with tempfile.TemporaryDirectory(prefix="stores-") as folder:
        asyncio.run(measure(Path(folder)))


if __name__ == "__main__":
    main()
