"""A group with a machine for each member. The exchange is on the switch, where no cut reaches it."""

import json
import subprocess
import sys
import threading
import time
from collections import Counter
from contextlib import contextmanager
from dataclasses import replace

from tests.netns.network import SWITCH, SWITCH_IP, Network
from tests.system.rig import Rig
from tradenet.core.group.protocol.members import Role
from tradenet.core.trading.limits import Limits
from tradenet.home import Home
from tradenet.mesh.host_port import format_address
from tradenet.tools import enrolment
from tradenet.tools.demo.local_group import INVITATION_MS

PORT = 7400
PLACED = ("working", "filled")
PATIENCE_SECONDS = 30


def until(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not come about"
        time.sleep(0.05)
    return result


@contextmanager
def open_site(directory):
    network = Network()
    try:
        network.open()
        with Site(directory, network) as site:
            yield site
    finally:
        network.close()
    assert not any("Traceback" in path.read_text() for path in directory.glob("*.log"))


class Site(Rig):
    def __init__(self, directory, network):
        super().__init__(directory)
        self.network = network

    def form(self, managers, with_addresses=True, prefix="10.77.0."):
        """And the advisor ada. No broker URL says `dedup`, so nothing may be sent twice."""
        self._spawn("exchange", "exchange", "--listen", f"{SWITCH_IP}:{PORT}", "--record", self._record)
        for number, name in enumerate([*managers, "ada"], 1):
            self.network.plug(name, f"{prefix}{number}")
            self._enrol(name, Role.MANAGER if name in managers else Role.ADVISOR, with_addresses)
        for name in managers:
            self.start(name)

    def move(self, name, ip):
        """Only its own configuration is told."""
        path, old = Home(self.home(name)).config_path, self._address(name)
        self.network.readdress(name, ip)
        path.write_text(path.read_text().replace(f'listen = "{old}"', f'listen = "{self._address(name)}"'))

    def status(self, name="ada"):
        return next(iter(self.run(name, "status", "--json").lines), {})

    def ready(self, backups=2):
        def if_ready():
            status = self.status()
            is_ready = status.get("trading") and len(status["backups"]) == backups
            return is_ready and (not backups or status["can_fail_over"]) and status

        return until(if_ready)

    def route(self, source, target):
        """As `source` last logged it."""
        _, found, rest = self.log(source).rpartition(f"reaching {target} ")
        return rest.partition("\n")[0] if found else "directly"

    def roster(self, name):
        """As that member last logged it."""
        return self.log(name).rpartition(": epoch ")[2].partition("; voters")[0]

    def arrivals(self, symbol):
        """Every order that reached the exchange, also those that it knew for copies."""
        lines = map(json.loads, self._record.read_text().split("\n")[:-1])
        return [x for x in lines if x["event"] in ("accepted", "duplicate") and x["symbol"] == symbol]

    def command(self, host, *arguments):
        return [*self.network.inside(host), sys.executable, "-m", "tradenet", *map(str, arguments)]

    def namespace(self, name):
        return self.network.namespace(SWITCH if name == "exchange" else name)

    def _address(self, name):
        return format_address(self.network.ips[name], PORT)

    def _enrol(self, name, role, with_addresses):
        home, config = Home(self.home(name)), enrolment.requested_config()
        if role == Role.MANAGER:
            broker = f"fix://{SWITCH_IP}:{PORT}?sender={name}&target=PAPER"
            config = enrolment.requested_config(self._address(name), broker=broker)
        elif not with_addresses:
            config = replace(config, mdns=True)
        if not self.members:
            self.members[name] = enrolment.found(home, self.name, name, config, Limits())
            return
        invitation = enrolment.invite(next(iter(self.members.values())), name, role, INVITATION_MS)
        invitation = invitation if with_addresses else replace(invitation, addresses=())
        self.members[name] = enrolment.join(home, invitation, config)


class Advisor:
    """Steady advice from ada. Each has a quantity of its own, so a double shows under any order number."""

    def __init__(self, site, symbol):
        self._site, self._symbol = site, symbol
        self._answers = site.directory / f"{symbol}.jsonl"
        self._stopping, self._feeder = threading.Event(), threading.Thread(target=self._feed)
        self.advised = 0

    def __enter__(self):
        site = self._site
        command = site.command("ada", "advise", "--file", "-", "--json", "--home", site.home("ada"))
        with self._answers.open("wb") as answers, (site.directory / "ada.log").open("ab") as log:
            self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=answers, stderr=log)
        self._feeder.start()
        return self

    def __exit__(self, kind, *_):
        self._stopping.set()
        try:
            self._feeder.join(PATIENCE_SECONDS)
            if kind is None:
                self._process.communicate(timeout=2 * PATIENCE_SECONDS)
        finally:
            self._process.kill()
            self._process.wait()

    def trades(self, count=20):
        """Waits for advice given from now on to be placed and answered, and says which manager placed it."""
        wanted = str(self.advised + count)
        until(lambda: wanted in self._states())
        [order] = [each for each in self._site.arrivals(self._symbol) if each["quantity"] == wanted]
        return order["sender"]

    def check(self, *excuses):
        """Nothing is doubled and every answer is true. `excuses` are the states allowed besides placed."""
        states = self._states()
        placed = Counter(each["quantity"] for each in self._site.arrivals(self._symbol))
        assert set(placed.values()) == {1}
        assert len(states) == self.advised
        assert set(states.values()) <= {*PLACED, *excuses}
        for quantity, state in states.items():
            assert state == "unknown" or (state in PLACED) == (quantity in placed), (quantity, state)

    def _states(self):
        answers = map(json.loads, self._answers.read_text().split("\n")[:-1])
        return {answer["quantity"]: answer["state"] for answer in answers}

    def _feed(self):
        while not self._stopping.wait(0.025) and self.advised < 4000:
            self.advised += 1
            advice = {"side": "buy", "quantity": str(self.advised), "symbol": self._symbol}
            self._process.stdin.write(json.dumps(advice).encode() + b"\n")
            self._process.stdin.flush()
