"""Three real managers on loopback, counted at the paper exchange, beside three members of etcd.

python -m benchmarks.order_path [latency] [throughput] [limited] [wide] [failover] [guard]
"""

import json
import os
import signal
import subprocess
import time
from statistics import median

import trio
from msgspec.structs import asdict

import tradenet
from benchmarks import etcd, rig
from benchmarks.rig import MANAGERS, summary
from tradenet.core.group.protocol.members import Role
from tradenet.core.trading.limits import CAUTIOUS, Limits
from tradenet.core.trading.limits_table import parse_limits
from tradenet.tools import enrolment
from tradenet.tools.demo.failover_demo import is_ready, wait_for_status
from tradenet.tools.demo.local_group import LocalGroup

ROUNDS = 5
ROUND_ADVICE = 600
THROUGHPUT_ADVICE = 100_000
FAILOVERS = 9
POSITIONS = 500

# Each of the limits that a new group has, set too high to deny anything.
LOOSE = parse_limits(
    {
        name: 1_000_000 if type(bound) is int else 10**9
        for name, bound in asdict(CAUTIOUS.group).items()
        if bound
    }
)


def compare(what, ours, theirs):
    print(f"{what}: {summary(ours)}; etcd: {summary(theirs)}; ratio {median(ours) / median(theirs):.2f}")


def synced_write_ms(directory):
    """The floor under any commit on this disk."""
    times_ms = []
    with (directory / "probe").open("wb", buffering=0) as file:
        for _ in range(500):
            began = time.perf_counter()
            os.pwrite(file.fileno(), bytes(4096), 0)
            os.fsync(file.fileno())
            times_ms.append((time.perf_counter() - began) * 1000)
    return times_ms


def latency():
    """The two take turns, so that a change in the machine's pace weighs on both alike."""
    ours, theirs = [], []
    with rig.running_group() as local, etcd.cluster() as members:
        print(f"{os.cpu_count()} cores; a synced write: {summary(synced_write_ms(local.directory))}")
        rig.status(local, rig.is_whole)
        for _ in range(ROUNDS):
            theirs += etcd.write_ms(members, ROUND_ADVICE)
            ours += trio.run(rig.latency_ms, local, ROUND_ADVICE)
    compare("advice to broker", ours, theirs)


def processor_seconds(local, status):
    """So far. The advisor's count once its command has exited."""
    names = {"Queen": status.queen, "Backup": status.in_sync[0], "exchange": "exchange"}
    used, times = (
        {who: rig.processor_seconds(local.processes[name]) for who, name in names.items()},
        os.times(),
    )
    return used | {"advisor": times.children_user + times.children_system}


def throughput(limits=None, lines=rig.PAIR):
    """Through `advise --file -`, from the first order at the exchange until the command has every fill."""
    with rig.running_group(limits=limits) as local:
        now = rig.status(local, rig.is_whole)
        before = processor_seconds(local, now)
        command = [*rig.TRADENET, *rig.ADVISE_FROM_STDIN, "--home", local.home("advisor")]
        advice = lines * (THROUGHPUT_ADVICE // lines.count(b"\n"))
        done = subprocess.run(command, input=advice, stdout=subprocess.PIPE)
        ended_ns, accepted = time.time_ns(), local.accepted()
        costs = {
            who: (used - before[who]) / len(accepted) for who, used in processor_seconds(local, now).items()
        }
        filled = sum(json.loads(line)["state"] == "filled" for line in done.stdout.splitlines())
        if not filled == len(accepted) == THROUGHPUT_ADVICE:
            raise SystemExit(f"of {THROUGHPUT_ADVICE} advice, {len(accepted)} were placed, {filled} filled")
        rate = filled * 1e9 / (ended_ns - accepted[0]["time_ns"])
        print(f"pipelined: {rate:,.0f} advice a second, with {rig.status(local).epoch - now.epoch} failovers")
        print("  µs an order:", ", ".join(f"{who} {seconds * 1e6:.0f}" for who, seconds in costs.items()))


def limited():
    print("with limits, ", end="")
    throughput(LOOSE)


def wide():
    print(f"with limits and {POSITIONS} positions, ", end="")
    line = b'{"side":"buy","quantity":"1","symbol":"S%d"}\n'
    throughput(LOOSE, b"".join(line % number for number in range(POSITIONS)))


async def failover_ms(local, how):
    """From the signal until the exchange records an order that was advised straight after it."""
    signalled_ns = {}
    async with tradenet.connect(local.home("advisor")) as group:
        for _ in range(FAILOVERS):
            await wait_for_status(group, is_ready)
            await trio.sleep(1.5)  # For the advisor's link to the restarted manager.
            queen = (await group.status()).queen
            now_ns = time.time_ns()
            local.processes[queen].send_signal(how)
            if how == signal.SIGTERM:  # Or she would place it herself.
                with trio.fail_after(10):
                    while (await group.status()).queen == queen:
                        pass
            order = await group.advise(tradenet.Advice.buy(1, "AAPL"), wait="done")
            signalled_ns[order.order_number] = now_ns
            local.kill(queen)
            local.start(queen)
    return rig.until_at_the_broker_ms(local, signalled_ns)


def failover():
    for what, how in (("killed", signal.SIGKILL), ("frozen", signal.SIGSTOP), ("stopped", signal.SIGTERM)):
        with rig.running_group() as local:
            ours = trio.run(failover_ms, local, how)
        with etcd.cluster() as members:
            compare(f"Queen {what} to next order", ours, etcd.failover_ms(members, how, FAILOVERS))


def guard():
    """A frozen Queen again, in a group that shares one client id at the simulated TWS through a guard."""
    gateway, guard_address = (enrolment.requested_config("127.0.0.1:0").listen for _ in range(2))
    url = f"ib://{gateway}?client_id=7"
    with rig.scratch() as folder, LocalGroup(folder) as local:
        local.start_exchange("--tws", gateway)
        local.found(MANAGERS[0], f"{url}&guard={guard_address}", Limits())
        for name in MANAGERS[1:]:
            local.add(name, Role.MANAGER, f"{url}&guard={guard_address}")
        local.add("sentry", Role.GUARD, url, listen=guard_address)
        local.add("advisor", Role.ADVISOR)
        for name in ("sentry", *MANAGERS):
            local.start(name)
        print(f"Queen frozen, with a guard: {summary(trio.run(failover_ms, local, signal.SIGSTOP))}")


if __name__ == "__main__":
    rig.run_parts([latency, throughput, limited, wide, failover, guard])
