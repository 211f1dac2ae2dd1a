"""The order path with more Backups, slow ones, deaths, a crowd of advisors, and distance.

python -m benchmarks.adversity [backups] [slow] [deaths] [advisors] [distance]
"""

import itertools
import os
import signal
import time
from collections import defaultdict
from contextlib import AsyncExitStack, contextmanager, suppress
from functools import partial
from statistics import median
from threading import Event, Thread

import trio

import tradenet
from benchmarks import rig
from benchmarks.rig import summary
from tradenet.core.group.protocol.members import Role
from tradenet.tools import enrolment
from tradenet.tools.demo.failover_demo import wait_for_status

UNRECORDED = ("--record", os.devnull)
SECONDS = 8
ROUNDS = 3
ADVISORS = 200
DELAY_SECONDS = 0.05


def flooded_rate(local, seconds=SECONDS):
    with rig.Flood(local.home("advisor")) as flood:
        flood.warm_up()
        rate = flood.rate(seconds)
    flood.check()
    return rate


def backups():
    """In turns, so that a change in the machine's pace weighs on all alike."""
    rates, times_ms = defaultdict(list), defaultdict(list)
    for count in [*range(5)] * ROUNDS:
        managers = [f"m{number}" for number in range(count + 1)]
        with rig.running_group(managers, backups=count, sync_backups=min(count, 1)) as local:
            times_ms[count] += trio.run(rig.latency_ms, local, 500)
            rates[count].append(flooded_rate(local))
    for count, each in rates.items():
        print(f"{count} Backups: {median(each):,.0f} advice a second; {summary(times_ms[count])}")


@contextmanager
def slowed(process, running_seconds):
    """It is stopped for 30 ms, runs for so long, and is stopped again."""

    def throttle():
        while not is_over.is_set():
            process.send_signal(signal.SIGSTOP)
            is_over.wait(0.03 if running_seconds else None)
            process.send_signal(signal.SIGCONT)
            is_over.wait(running_seconds)

    is_over, thread = Event(), Thread(target=throttle)
    thread.start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()


def slow():
    """Each against the same group, just before."""
    for kind, state, seconds in (
        ("trailing", "slow", 0.01),
        ("trailing", "frozen", 0),
        ("in-sync", "slow", 0.01),
    ):
        with rig.running_group(exchange=UNRECORDED) as local:
            now = rig.status(local, rig.is_whole)
            [name] = (name for name in now.backups if (name in now.in_sync) == (kind == "in-sync"))
            healthy = flooded_rate(local)
            with slowed(local.processes[name], seconds):
                rate = flooded_rate(local)
            print(f"a {state} {kind} Backup: {rate:,.0f} advice a second, {rate / healthy:.2f} times as many")


def deaths():
    """The Queen is killed and restarted under full load. A doubled or lost order ends the benchmark."""
    for period in (10, 5):
        with rig.running_group() as local:
            rig.status(local, rig.is_whole)
            with rig.Flood(local.home("advisor")) as flood:
                flood.warm_up()
                healthy, filled, began = flood.rate(SECONDS), flood.filled, time.monotonic()
                for number in range(1, 5):
                    queen = rig.status(local, rig.is_ready).queen
                    local.kill(queen)
                    local.start(queen)
                    time.sleep(max(began + number * period - time.monotonic(), 0))
                seconds = time.monotonic() - began
                rate = (flood.filled - filled) / seconds
            flood.check()
            if (placed := len(local.accepted())) != flood.advised:
                raise SystemExit(f"{flood.advised:,} were advised and {placed:,} placed")
        print(f"a death every {seconds / 4:.0f} s: {rate:,.0f} a second, {rate / healthy:.2f} times as many")


def advisors():
    """Each is a member with a home and links of its own, but they share this process."""

    async def advise_together(local, names):
        began_ns = {}

        async def advise(group):
            began_ns.update(await rig.advise_in_turn(group, 25))

        async with AsyncExitStack() as stack:
            groups = []
            for name in names:
                groups.append(await stack.enter_async_context(tradenet.connect(local.home(name))))
                await rig.advise_in_turn(groups[-1], 1)
            began = time.perf_counter()
            async with trio.open_nursery() as nursery:
                for group in groups:
                    nursery.start_soon(advise, group)
            return began_ns, time.perf_counter() - began

    with rig.running_group() as local:
        epoch, names = rig.status(local, rig.is_whole).epoch, [f"a{number}" for number in range(ADVISORS)]
        for name in names:
            local.add(name, Role.ADVISOR)
        began_ns, seconds = trio.run(advise_together, local, names)
        times_ms, now = rig.until_at_the_broker_ms(local, began_ns), rig.status(local)
        print(f"{ADVISORS} advisors: {len(began_ns) / seconds:,.0f} a second; {summary(times_ms)};", end=" ")
        print(f"{now.epoch - epoch} failovers; Queen {rig.memory_mib(local.processes[now.queen]):.0f} MiB")


async def carry(source, sink, seconds):
    async def write(queue):
        async for due, data in queue:
            await trio.sleep_until(due)
            await sink.send_all(data)

    into, queue = trio.open_memory_channel(4096)
    async with trio.open_nursery() as nursery, into:
        nursery.start_soon(write, queue)
        async for data in source:
            await into.send((trio.current_time() + seconds, data))
    await sink.send_eof()


def distance():
    """Each manager listens behind a proxy, which delays the connections made before the advisor's."""
    delay = [DELAY_SECONDS]

    async def proxy(port, near):
        with suppress(OSError, ExceptionGroup):
            async with (
                near,
                await trio.open_tcp_stream("127.0.0.1", port) as far,
                trio.open_nursery() as both,
            ):
                for source, sink in itertools.permutations((near, far)):
                    both.start_soon(carry, source, sink, delay[0])

    async def measure(local):
        async with trio.open_nursery() as nursery:
            for name in rig.MANAGERS:
                known, hidden = (
                    local.members[name].advertise[0],
                    enrolment.requested_config("127.0.0.1:0").listen,
                )
                path = local.home(name) / "tradenet.toml"
                moved = f'listen = "{hidden}"\nadvertise = ["{known}"]'
                path.write_text(path.read_text().replace(f'listen = "{known}"', moved))
                serve = partial(
                    trio.serve_tcp, partial(proxy, port_of(hidden)), port_of(known), host="127.0.0.1"
                )
                await nursery.start(serve)
                local.start(name)
            async with tradenet.connect(local.home("advisor")) as group:
                epoch = (await wait_for_status(group, rig.is_whole)).epoch
                await trio.sleep(3)  # For the link between the Backups.
            delay[0] = 0
            times_ms = await rig.latency_ms(local, 100)
            rate = await trio.to_thread.run_sync(flooded_rate, local)
            failovers = (await trio.to_thread.run_sync(rig.status, local)).epoch - epoch
            nursery.cancel_scope.cancel()
        if median(times_ms) < 2000 * DELAY_SECONDS:
            raise SystemExit("the managers have found a way round the delay")
        print(f"delayed: {summary(times_ms)}; {rate:,.0f} a second; {failovers} failovers")

    with rig.formed_group() as local:
        trio.run(measure, local)


def port_of(address):
    return int(address.rpartition(":")[2])


if __name__ == "__main__":
    rig.run_parts([backups, slow, deaths, advisors, distance])
