"""Real daemons and a paper exchange as child processes on loopback. Tests and benchmarks use this too."""

import json
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from tradenet.core.group.protocol.members import VOTING, Role
from tradenet.core.trading.limits import Limits
from tradenet.errors import Unreachable
from tradenet.home.joined_groups import Home, Membership
from tradenet.tools import enrolment

START_SECONDS = 30
INVITATION_MS = 3_600_000


class LocalGroup:
    """A group whose members are child processes, with their homes and logs in one directory.

    Leaving the `with` block kills whatever is still running.
    """

    def __init__(self, directory: Path, name: str = "demo") -> None:
        self.directory, self.name = directory, name
        self.members: dict[str, Membership] = {}
        self.processes: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        for name in list(self.processes):
            self.kill(name)

    def home(self, name: str) -> Path:
        return self.directory / name

    def log(self, name: str) -> str:
        return (self.directory / f"{name}.log").read_text(errors="replace")

    def found(self, name: str, broker: str, limits: Limits, arbiter: str = "peers") -> None:
        """Create the group, with this member as its first manager. No process is started."""
        config = enrolment.requested_config(broker=broker, arbiter=arbiter)
        self.members[name] = enrolment.found(Home(self.home(name)), self.name, name, config, limits)

    def add(
        self,
        name: str,
        role: Role,
        broker: str | None = None,
        listen: str | None = None,
        may_halt: bool = False,
    ) -> None:
        """Invite a member and have it join. No process is started."""
        founder = next(iter(self.members.values()))
        invitation = enrolment.invite(founder, name, role, INVITATION_MS, may_halt)
        voters = [member for member in self.members.values() if member.role in VOTING]
        peers = [address for member in voters for address in member.advertise]
        config = enrolment.requested_config(listen, broker=broker, peers=peers)
        self.members[name] = enrolment.join(Home(self.home(name)), invitation, config)

    def start_group(self, managers: Sequence[str], *exchange_options: str) -> None:
        """Start these managers at a paper exchange, with no limits, and add a member called `advisor`."""
        broker_url = self.start_exchange(*exchange_options)
        self.found(managers[0], broker_url(managers[0]), Limits())
        for name in managers[1:]:
            self.add(name, Role.MANAGER, broker_url(name))
        self.add("advisor", Role.ADVISOR)
        for name in managers:
            self.start(name)

    def start(self, name: str, *options: str) -> None:
        self._spawn(name, "run", "--home", str(self.home(name)), *options)

    def start_exchange(self, *options: str) -> Callable[[str], str]:
        """Start a paper exchange. Return a function from a manager's name to its broker URL."""
        self._spawn(
            "exchange", "exchange", "--listen", "127.0.0.1:0", "--record", str(self._record), *options
        )
        deadline = time.monotonic() + START_SECONDS
        while not (log := self.log("exchange")).endswith("\n") or "listening on " not in log:
            if self.processes["exchange"].poll() is not None or time.monotonic() > deadline:
                raise Unreachable(f"the exchange did not start: {log.strip()}")
            time.sleep(0.02)
        address = log.partition("listening on ")[2].split()[0]
        return lambda name: f"fix://{address}?sender={name}&target=PAPER&dedup=yes"

    def accepted(self) -> list[dict[str, Any]]:
        """Return the orders that the exchange took, from its own record."""
        events = map(json.loads, self._record.read_text().split("\n")[:-1])
        return [event for event in events if event["event"] == "accepted"]

    def kill(self, name: str, how: signal.Signals = signal.SIGKILL) -> int:
        """Signal a process, wait for it to end, and return its exit status."""
        self.processes[name].send_signal(how)
        status = self.processes[name].wait(START_SECONDS)
        del self.processes[name]
        return status

    @property
    def _record(self) -> Path:
        return self.directory / "exchange.jsonl"

    def _spawn(self, name: str, *arguments: str) -> None:
        with (self.directory / f"{name}.log").open("ab") as log:
            self.processes[name] = subprocess.Popen(
                [sys.executable, "-m", "tradenet", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
