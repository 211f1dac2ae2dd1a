"""How soon each kind of process is of use.

python -m benchmarks.starts [commands] [backup] [history]
"""

import os
import signal
import subprocess
import time

import trio

import tradenet
from benchmarks import rig
from benchmarks.rig import summary
from tradenet.tools.demo.failover_demo import wait_for_status

RUNS = 7
PAST_ORDERS = 1_000_000


def whole_process_ms(*arguments):
    began = time.perf_counter()
    subprocess.run([*rig.TRADENET, *arguments], stdout=subprocess.DEVNULL, check=True)
    return (time.perf_counter() - began) * 1000


def commands():
    print(f"tradenet --help: {summary([whole_process_ms('--help') for _ in range(3 * RUNS)])}")
    with rig.running_group() as local:
        rig.status(local, rig.is_whole)
        advise = ("advise", "buy", "1", "AAPL", "--home", local.home("advisor"))
        print(f"tradenet advise: {summary([whole_process_ms(*advise) for _ in range(3 * RUNS)])}")


def backup():
    """The Queen each time, so that her name among the Backups cannot be left over from before."""

    async def restart_ms(local):
        async with tradenet.connect(local.home("advisor")) as group:
            name = (await wait_for_status(group, rig.is_whole)).queen
            local.kill(name, signal.SIGTERM)
            await wait_for_status(group, lambda now: any("member-down" in alarm for alarm in now.alarms))
            began = time.perf_counter()
            local.start(name)
            await wait_for_status(group, lambda now: name in now.backups and rig.is_whole(now))
            return (time.perf_counter() - began) * 1000

    with rig.running_group() as local:
        print(f"start to Backup: {summary([trio.run(restart_ms, local) for _ in range(RUNS)])}")


def history():
    """A manager alone, who must read her journal, become Queen and ask the broker before she serves."""

    def restart(local, past):
        times_ms, peaks_mib = [], []
        for _ in range(RUNS):
            local.kill("m1")
            began = time.perf_counter()
            local.start("m1")
            trio.run(first_order, local)
            times_ms.append((time.perf_counter() - began) * 1000)
            peaks_mib.append(rig.memory_mib(local.processes["m1"], "VmHWM"))
        print(f"start to a filled order, after {past:,}: {summary(times_ms)}; {max(peaks_mib):.0f} MiB")

    async def first_order(local):
        async with tradenet.connect(local.home("advisor")) as group:
            order = await group.advise(tradenet.Advice.buy(1, "AAPL"), wait="done")
            if order.state != "filled":
                raise SystemExit(f"the first order is {order.state}: {order.reason}")

    with rig.running_group(["m1"], exchange=("--record", os.devnull)) as local:
        restart(local, 0)
        with rig.Flood(local.home("advisor")) as flood:
            while flood.filled < PAST_ORDERS and flood.process.poll() is None:
                time.sleep(0.2)
        flood.check()
        restart(local, flood.filled)


if __name__ == "__main__":
    rig.run_parts([commands, backup, history])
