"""Asking the group for a million bars beside reading them directly, and what that does to advice.

Run it with `make bench`, on a machine that is otherwise idle. It reads memory from /proc, so it needs Linux.
"""

import signal
import statistics
import subprocess
import sys
import time
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import trio

import tradenet
from benchmarks.rig import MANAGERS, latency_ms, summary
from tradenet.core.group.protocol.members import Role
from tradenet.tools.demo.failover_demo import is_ready, wait_for_status
from tradenet.tools.demo.local_group import LocalGroup

BARS = 1_000_000
REPEATS = 5

KEEP_ASKING = """
import sys, time, tradenet.data
with tradenet.data.connect_blocking(home=sys.argv[1]) as data:
    for _ in range(100):
        began = time.perf_counter()
        data.bars("BIG")
        print(time.perf_counter() - began, flush=True)
"""


def write_bars(folder):
    folder.mkdir()
    for name, count in (("BIG", BARS), ("YEAR", 252)):
        step = timedelta(minutes=1) if name == "BIG" else timedelta(days=1)
        with (folder / f"{name}.csv").open("w") as file:
            file.write("Date,Open,High,Low,Close,Volume\n")
            for n in range(count):
                time, price = datetime.fromisoformat("2020-01-01") + n * step, 100 + n * 7 % 1000 / 100
                file.write(f"{time},{price:.2f},{price + 0.5:.2f},{price - 0.5:.2f},{price:.2f},{n % 9973}\n")


def peak_mib(pid):
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def children(pid):
    return [
        int(each)
        for task in Path(f"/proc/{pid}/task").iterdir()
        for each in (task / "children").read_text().split()
    ]


def seconds(work, repeats=1):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def compare(local, folder):
    with tradenet.data.connect_blocking(folder) as direct:
        small, big = seconds(lambda: direct.bars("YEAR"), 21), seconds(lambda: direct.bars("BIG"))
    print(f"read directly: {BARS:,} bars {big:.2f} s; 252 bars {small * 1000:.1f} ms")
    daemon = local.processes["feed"].pid
    with tradenet.data.connect_blocking(home=local.home("research")) as data:
        data.bars("YEAR")
        idle_mib = peak_mib(daemon)
        first, cached = seconds(lambda: data.bars("BIG")), seconds(lambda: data.bars("BIG"), REPEATS)
        print(f"from a provider, first time: {first:.2f} s, {first / big:.2f} times direct")
        print(f"from a provider, cached: {cached:.2f} s, {cached / big:.2f} times direct")
        print(f"from a provider, cached, 252 bars: {seconds(lambda: data.bars('YEAR'), 21) * 1000:.1f} ms")
        table = data.bars("BIG")
    table.to_pandas()  # The import of pandas is not counted.
    frame, objects = seconds(table.to_pandas), seconds(lambda: sum(1 for _ in table))
    print(f"unpacking: to_pandas() {frame:.2f} s; every Bar {objects:.2f} s")
    print(
        f"provider's peak memory: daemon {idle_mib:.0f} MiB before and {peak_mib(daemon):.0f} MiB after; "
        f"its sources' process {peak_mib(children(daemon)[0]):.0f} MiB"
    )


def beside_advice(local):
    quiet = trio.run(latency_ms, local)
    command = [sys.executable, "-c", KEEP_ASKING, local.home("research")]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as requestor:
        requestor.stdout.readline()  # From now on it is cached.
        busy = trio.run(latency_ms, local)
        requestor.kill()
        transfers = [float(line) for line in requestor.stdout]
    print(f"from the Queen's node, cached, beside advice: {statistics.median(transfers):.2f} s")
    print(f"advice to broker, no transfer: {summary(quiet)}")
    print(f"advice to broker, during transfers: {summary(busy)}")
    print(f"ratio of the medians: {statistics.median(busy) / statistics.median(quiet):.2f}")


async def make_queen(local, name):
    async with tradenet.connect(local.home(name)) as group:
        await wait_for_status(
            group, lambda status: is_ready(status) and name in (status.queen, *status.backups)
        )
        await group.handover(name)


def main():
    with (
        TemporaryDirectory(dir=".", prefix=".bench-") as directory,
        LocalGroup(Path(directory).resolve()) as local,
    ):
        folder = local.directory / "bars"
        write_bars(folder)
        local.start_group(MANAGERS)
        local.add("research", Role.REQUESTOR)
        local.add("feed", Role.PROVIDER)
        local.start("feed", "--source", str(folder))
        compare(local, folder)
        local.kill("feed")
        local.kill("m1", signal.SIGTERM)
        local.start("m1", "--source", str(folder))
        trio.run(make_queen, local, "m1")
        beside_advice(local)


if __name__ == "__main__":
    main()
