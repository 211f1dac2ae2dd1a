"""What the benchmarks of a live group share. They need Linux, for /proc, and an idle machine."""

import json
import os
import statistics
import subprocess
import sys
import time
from collections import Counter
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event, Thread

import trio

import tradenet
from tradenet.core.group.protocol.members import Role
from tradenet.core.trading.limits import Limits
from tradenet.tools.demo.failover_demo import is_ready, wait_for_status
from tradenet.tools.demo.local_group import START_SECONDS, LocalGroup

MANAGERS = ("m1", "m2", "m3")
TRADENET = (sys.executable, "-m", "tradenet")
ADVISE_FROM_STDIN = ("advise", "--file", "-", "--json", "--wait", "done")
DRAIN_SECONDS = 60
PAIR = b"".join(b'{"side":"%b","quantity":"1","symbol":"AAPL"}\n' % side for side in (b"buy", b"sell"))


class Flood:
    """`advise --file -`, fed as fast as it will read. Answers are counted and not kept."""

    def __init__(self, home):
        command = [*ADVISE_FROM_STDIN, "--home", home]
        self.process = subprocess.Popen([*TRADENET, *command], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.advised, self.filled, self.failed = 0, 0, Counter()
        self._ending = Event()
        self._threads = [Thread(target=work, daemon=True) for work in (self._feed, self._count)]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, kind, *_):
        self._ending.set()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(0 if kind else DRAIN_SECONDS)
        self.process.kill()
        self.process.wait()
        for thread in self._threads:
            thread.join()

    def faults(self):
        """Once it has ended."""
        found = [f"{count:,} advice ended {state}" for state, count in self.failed.items()]
        if unanswered := self.advised - self.filled - self.failed.total():
            found.append(f"{unanswered:,} advice got no answer")
        if self.process.returncode:
            found.append(f"advise exited with {self.process.returncode}")
        return found

    def rate(self, seconds):
        filled, began = self.filled, time.monotonic()
        time.sleep(seconds)
        return (self.filled - filled) / (time.monotonic() - began)

    def warm_up(self):
        deadline = time.monotonic() + START_SECONDS
        while not self.rate(1):
            if time.monotonic() > deadline:
                raise SystemExit("no advice is being filled")

    def check(self):
        if faults := self.faults():
            raise SystemExit("; ".join(faults))

    def _feed(self):
        with suppress(BrokenPipeError), self.process.stdin as pipe:  # `faults` reports an early exit.
            while not self._ending.is_set():
                pipe.write(PAIR * 100)
                self.advised += 200

    def _count(self):
        for line in self.process.stdout:
            if (state := json.loads(line).get("state")) == "filled":
                self.filled += 1
            else:
                self.failed[state] += 1


@contextmanager
def scratch():
    """Beside the checkout, because the temporary folder is often in memory, where a sync costs nothing."""
    with TemporaryDirectory(dir=".", prefix=".bench-") as folder:
        yield Path(folder).resolve()


@contextmanager
def formed_group(managers=MANAGERS, exchange=(), limits=None, **settings):
    """With an exchange running and a member called `advisor`, but no manager started."""
    with scratch() as folder, LocalGroup(folder) as local:
        broker_url = local.start_exchange(*exchange)
        local.found(managers[0], broker_url(managers[0]), limits or Limits())
        for name in managers[1:]:
            local.add(name, Role.MANAGER, broker_url(name))
        local.add("advisor", Role.ADVISOR)
        for name in managers:
            with (local.home(name) / "tradenet.toml").open("a") as config:
                config.writelines(f"{key} = {value}\n" for key, value in settings.items())
        yield local


@contextmanager
def running_group(managers=MANAGERS, **options):
    with formed_group(managers, **options) as local:
        for name in managers:
            local.start(name)
        status(local, lambda now: now.trading and len(now.backups) == len(managers) - 1)
        yield local


def status(local, condition=lambda now: True):
    async def ask():
        async with tradenet.connect(local.home("advisor")) as group:
            return await wait_for_status(group, condition)

    return trio.run(ask)


def is_whole(now):
    return is_ready(now) and not now.alarms


def memory_mib(process, kind="VmRSS"):
    """`VmHWM` is the peak."""
    words = Path(f"/proc/{process.pid}/status").read_text().split()
    return int(words[words.index(f"{kind}:") + 1]) / 1024


def processor_seconds(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


async def advise_in_turn(group, count):
    """When each was handed over, by its order number."""
    began_ns = {}
    for _ in range(count):
        advice, now_ns = tradenet.Advice.buy(1, "AAPL"), time.time_ns()
        began_ns[(await group.advise(advice, wait="done")).order_number] = now_ns
    return began_ns


def until_at_the_broker_ms(local, began_ns):
    arrived_ns = {order["order_number"]: order["time_ns"] for order in local.accepted()}
    return [(arrived_ns[number] - began) / 1e6 for number, began in began_ns.items()]


async def latency_ms(local, count=2000):
    """From the call of `advise` until the exchange records the order, one advice at a time."""
    async with tradenet.connect(local.home("advisor")) as group:
        await wait_for_status(group, lambda now: now.trading)
        await advise_in_turn(group, count // 10)
        return until_at_the_broker_ms(local, await advise_in_turn(group, count))


def summary(times_ms):
    times_ms = sorted(times_ms)
    tail = (
        f"99th percentile {times_ms[len(times_ms) * 99 // 100]:.2f}"
        if len(times_ms) > 99
        else f"worst {times_ms[-1]:.2f}"
    )
    return f"median {statistics.median(times_ms):.2f} ms, {tail} ms, of {len(times_ms)}"


def run_parts(parts):
    """Those that the command line names, or all."""
    named = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - set(named):
        raise SystemExit(f"there is no part {unknown.pop()}; there are {', '.join(named)}")
    sys.stdout.reconfigure(line_buffering=True)
    for name in sys.argv[1:] or named:
        named[name]()
