"""Real daemons, driven as a user would drive them."""

import json
import subprocess
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import trio

import tradenet
from tests.system.forks import Fork
from tradenet.core.group.protocol.members import Role
from tradenet.core.trading.limits import Limits
from tradenet.home import Home
from tradenet.tools.demo.local_group import LocalGroup

PASSPHRASE = {"TRADENET_PASSPHRASE": "a passphrase"}
COMMAND_SECONDS = 90

# Tests say who is Queen. With the default, a machine that stalls for half a second elects another.
FAILURE_TIMEOUT_MS = 1500


def with_lines(done):
    done.lines = [json.loads(line) for line in done.stdout.splitlines() if line.startswith("{")]
    return done


class Rig(LocalGroup):
    def form(self, broker_url, managers=3, witnesses=0, limits=None):
        self.found("m1", broker_url("m1"), limits or Limits())
        for name in [f"m{n + 1}" for n in range(1, managers)]:
            self.add(name, Role.MANAGER, broker_url(name))
        for name in [f"w{n + 1}" for n in range(witnesses)]:
            self.add(name, Role.WITNESS)
        for name in self.members:
            self.start(name)
        self.add("ada", Role.ADVISOR)

    def connect(self, name="ada"):
        return tradenet.connect(self.home(name))

    def start(self, name, *options):
        path = Home(self.home(name)).config_path
        if "failure_timeout_ms" not in (text := path.read_text()):
            setting = f"failure_timeout_ms = {FAILURE_TIMEOUT_MS}"
            path.write_text(text.replace(".settings]", f".settings]\n{setting}"))
        super().start(name, *options)

    def run(self, name, *arguments):
        """One command, in that member's home."""
        with TemporaryDirectory() as directory:
            outputs = Path(directory, "stdout"), Path(directory, "stderr")
            fork = Fork([*arguments, "--home", self.home(name)], *outputs, PASSPHRASE, self.namespace(name))
            try:
                status = fork.wait(COMMAND_SECONDS)
            finally:
                fork.kill()
            return with_lines(subprocess.CompletedProcess(fork.args, status, *map(Path.read_text, outputs)))

    def namespace(self, name):
        """The file of the network namespace in which that member lives, if it has one."""

    def _spawn(self, name, *arguments):
        log = self.directory / f"{name}.log"
        self.processes[name] = Fork(arguments, log, log, namespace=self.namespace(name))


class Load:
    """Steady advice. Each has a quantity of its own, so a double shows whatever number it carries."""

    def __init__(self, group, per_second=200):
        self._group, self._interval = group, 1 / per_second
        self.advice, self._tickets, self._stopping = [], [], False

    async def run(self):
        began = trio.current_time()
        while not self._stopping and len(self.advice) < 20_000:
            number = len(self.advice) + 1
            self.advice.append(tradenet.Advice.buy(number, "AAPL", id=f"n{number}"))
            self._tickets += await self._group.submit(self.advice[-1:], wait="done")
            await trio.sleep_until(began + number * self._interval)

    def stop(self):
        self._stopping = True

    async def states(self):
        return Counter([(await ticket.result()).state for ticket in self._tickets])

    def assert_each_placed_once(self, broker):
        assert sorted(arrival.quantity for arrival in broker.accepted) == [
            advice.quantity for advice in self.advice
        ]


async def until(condition):
    """`condition` may be a plain or an async function."""
    with trio.fail_after(30):
        while True:
            result = condition()
            if result := (await result if hasattr(result, "__await__") else result):
                return result
            await trio.sleep(0.01)


async def until_states(group, **states):
    async def reached():
        return {order.id: order.state for order in await group.orders()}.items() >= states.items()

    await until(reached)


def alarms(status):
    return [alarm.partition(":")[0] for alarm in status.alarms]
