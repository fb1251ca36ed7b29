"""Each workload through each kind of proxy, in turns. It needs Linux and a C compiler."""

import compileall
import contextlib
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import strandwall
import strandwall_codecs
from strandwall.runtime.plan_cache import BESIDE_BYTECODE
from strandwall.simulation.mitmdump import LOOPBACK, Mitmdump, free_port
from tests.stores.servers import RedisServer

from .workloads import WORKLOADS

HERE = Path(__file__).parent
WARM_UP = 0.25
BARE, OURS = "bare mitmdump", "Strandwall"
TARGETS = ["direct", "asyncio relay", BARE, "addon by hand", OURS, "Strandwall, layers", "Strandwall, Redis"]


class Sample(NamedTuple):
    rate: float
    median: float
    tail: float
    cpu: float
    """The proxy's microseconds for each operation."""
    memory: float
    """Its peak, in MiB."""


def proxy_for(target, mode, folder, redis):
    """No proxy prints flows, which would slow the bare one most."""
    options = ["flow_detail=0", "keep_host_header=true"]
    options += {
        "Strandwall, layers": ["monitor_relay=layers"],
        "Strandwall, Redis": [f"monitor_store={redis}"],
    }.get(target, [])
    arguments = ["-s", str(HERE / "by_hand.py")] if target == "addon by hand" else []
    proxy = Mitmdump(folder, [mode], options, arguments=arguments, addon=target.startswith(OURS))
    if target == "asyncio relay":
        transport = "udp" if "udp:" in mode else "tcp"
        proxy.command = [
            sys.executable,
            str(HERE / "relay.py"),
            transport,
            str(proxy.port),
            mode.rpartition(":")[2],
        ]
    return proxy


def cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_memory(pid):
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def measure(workload, target, proxy, server, seconds, generator):
    pid, port = (None, server) if target == "direct" else (proxy.process.pid, proxy.port)
    transport = "udp" if workload.scheme == "udp" else "tcp"
    command = [generator, transport, server, port, workload.clients, WARM_UP, seconds]
    with subprocess.Popen([*map(str, command)], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as load:
        load.stdin.write(workload.script())
        load.stdin.close()
        load.stdout.readline()
        before = pid and cpu_seconds(pid)
        figures = load.stdout.readline().split()
        cpu, memory = (cpu_seconds(pid) - before, peak_memory(pid)) if pid else (0, 0)
    if not figures or int(figures[4]) or proxy.events():
        sys.exit(f"{target} did not pass all of '{workload.title}'. {figures} {proxy.events()[:1]}")
    count, elapsed, median, tail, _ = map(float, figures)
    return Sample(count / elapsed, median, tail, cpu / count * 1e6, memory)


def compete(workload, targets, rounds, seconds, folder, redis):
    """The proxies take short turns, so that a change in the machine's speed hits all alike."""
    with contextlib.ExitStack() as stack:
        stands = {}
        for target in targets:
            server, own = free_port(), stack.enter_context(tempfile.TemporaryDirectory(prefix="bench-"))
            confdir = shutil.copytree(folder / "settings", Path(own, "settings"))
            proxy = proxy_for(target, f"reverse:{workload.scheme}://{LOOPBACK}:{server}", confdir, redis)
            stands[target] = proxy if target == "direct" else stack.enter_context(proxy), server
        samples = {target: [] for target in targets}
        for number in range(rounds):
            for target in targets[:: -1 if number % 2 else 1]:
                samples[target].append(measure(workload, target, *stands[target], seconds, folder / "load"))
    return samples


def spread(values, digits=0):
    """The median, and half the interquartile range as a share of it."""
    low, middle, high = statistics.quantiles(values, method="inclusive")
    return f"{middle:,.{digits}f} ±{(high - low) / 2 / middle:.0%}" if middle else "-"


def show(workload, samples):
    print(f"\n{workload.title}, {workload.clients} clients")
    widths = (14, 12, 14, 15, 12, 11)
    heads = ("per second", "of bare", "median µs", "p99 µs", "CPU µs", "peak MiB")
    print(" " * 19 + "".join(map(str.rjust, heads, widths)))
    for target, taken in samples.items():
        rates, *rest = zip(*taken, strict=True)
        ratios = [rate / bare.rate for rate, bare in zip(rates, samples[BARE], strict=True)]
        cells = [spread(rates), spread(ratios, 2), *map(spread, rest)]
        print(f"{target:19}" + "".join(map(str.rjust, cells, widths)), flush=True)
    ratio = statistics.median(
        ours.rate / bare.rate for ours, bare in zip(samples[OURS], samples[BARE], strict=True)
    )
    print(f"Goal: {workload.goal} of bare. {'Met' if ratio >= workload.goal else 'NOT MET'}.")


def start_up(folder, rounds):
    """Until it listens. `cold` is the first start after a change, which compiles the monitors."""
    times = {BARE: [], OURS: [], "cold": []}
    for _ in range(rounds):
        for name in times:
            if name == "cold":
                for cache in BESIDE_BYTECODE, folder / "strandwall-plans":
                    shutil.rmtree(cache, ignore_errors=True)
            proxy = proxy_for(BARE if name == BARE else OURS, "regular", folder, None)
            began = time.perf_counter()
            with proxy:
                times[name].append(time.perf_counter() - began)
    print("\nStart-up with all shipped monitors")
    for name, taken in times.items():
        ratios = [one / bare for one, bare in zip(taken, times[BARE], strict=True)]
        print(f"{name:19}{spread([t * 1000 for t in taken]):>11} ms{spread(ratios, 2):>11} of bare")


def main(chosen=(*WORKLOADS, "start-up"), rounds=11, seconds=1.0, targets=TARGETS):
    with tempfile.TemporaryDirectory(prefix="bench-") as scratch, contextlib.ExitStack() as stack:
        folder, redis = Path(scratch), None
        for package in strandwall, strandwall_codecs:
            compileall.compile_dir(package.__path__[0], quiet=1)  # As pip does for mitmproxy.
        subprocess.run(["cc", "-O2", "-o", folder / "load", HERE / "load.c"], check=True)
        if shutil.which("redis-server"):
            redis = stack.enter_context(RedisServer(folder / "redis")).url
        else:
            print("Redis is left out: install the Debian package redis-server.")
            targets = [target for target in targets if "Redis" not in target]
        with proxy_for(OURS, "regular", folder / "settings", redis):
            pass  # It makes a certificate authority, and compiles the monitors.
        for workload in (WORKLOADS[name] for name in chosen if name in WORKLOADS):
            show(workload, compete(workload, targets, rounds, seconds, folder, redis))
        if "start-up" in chosen:
            start_up(folder / "settings", rounds)
