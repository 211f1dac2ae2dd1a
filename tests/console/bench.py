"""Real consoles in front of one real group, at a broker that counts."""

import json
import re
import time
from contextlib import contextmanager
from itertools import count

import httpx

from tradenet.console.credentials import CredentialKind
from tradenet.console.home_files import Folder

HTML = '<img src=x onerror="document.title=1">'
FORMULA = '=HYPERLINK("x","y")'
HOSTILE_REASON = f"{FORMULA} {HTML}"
WAIT_SECONDS = 30

_quantities, _names = count(1001), count(1)


def until(condition):
    deadline = time.monotonic() + WAIT_SECONDS
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return result


def fresh_quantity():
    """The broker's record is counted by quantity, so that a double shows whatever number it carries."""
    return str(next(_quantities))


def fresh_name():
    return f"name-{next(_names)}"


class Console:
    def __init__(self, rig, member, *options, verify=False):
        self.rig, self.member, self._options, self._verify = rig, member, options, verify
        self.process_name = f"console-{fresh_name()}"
        self.keyring = Folder(rig.home(member), None).keyring
        self.token = self.keyring.issue(CredentialKind.TOKEN, fresh_name())
        self.secret = self.keyring.issue(CredentialKind.WEBHOOK, fresh_name())
        self._starts, self._address = 0, "127.0.0.1:0"
        self.start()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.close()

    def start(self):
        options = ("--listen", self._address, "--home", self.rig.home(self.member), *self._options)
        self.rig._spawn(self.process_name, "console", *options)
        self._starts += 1
        until(lambda: self.log().count("signs a device in") == self._starts)
        self.url, self._address = re.search(r"listening on (\w+://(\S+))", self.log()).groups()
        self.stranger = self._client({})
        self.script = self._client({"Authorization": f"Bearer {self.token}"})

    def close(self):
        self.stranger.close()
        self.script.close()
        if self.process_name in self.rig.processes:
            self.rig.kill(self.process_name)

    def log(self):
        return self.rig.log(self.process_name)

    def advise(self, **terms):
        """Asks again, as a careful script would, until the answer is known."""
        advice = {"id": fresh_name(), "side": "buy", "quantity": fresh_quantity(), "symbol": "AAPL"} | terms
        return known(lambda: self.script.post("/api/advice", json=advice))

    def alert(self, fields, **headers):
        body = json.dumps({"passphrase": self.secret} | fields)
        return self.stranger.post("/webhook", content=body, headers={"Content-Type": "text/plain"} | headers)

    def ready(self):
        """The status, once the group trades and could lose its Queen."""

        def status():
            found = self.script.get("/api/status").json()
            return found.get("trading") and found["can_fail_over"] and len(found["backups"]) == 2 and found

        return until(status)

    @contextmanager
    def events(self, token=None):
        headers = {"Authorization": f"Bearer {token or self.token}"}
        with self.stranger.stream("GET", "/api/events", headers=headers) as response:
            assert response.headers["content-type"] == "text/event-stream"
            yield _events(response.iter_lines())

    def _client(self, headers):
        return httpx.Client(
            base_url=self.url, headers=headers, timeout=WAIT_SECONDS, trust_env=False, verify=self._verify
        )


def known(send):
    return until(lambda: (response := send()).status_code != 202 and [response])[0]


def _events(lines):
    deadline = time.monotonic() + WAIT_SECONDS
    for line in lines:
        assert time.monotonic() < deadline, "the event never came"
        if line.startswith("event: "):
            yield line.removeprefix("event: "), json.loads(next(lines).removeprefix("data: "))


def copies(broker, quantity):
    return sum(str(arrival.quantity) == quantity for arrival in broker.arrivals)


def extend(broker):
    """It quotes QUOTED, and rejects HOSTILE with a hostile reason."""

    def intercept(fields):
        kind, symbol, sender = fields[35], fields.get(55), fields[49]
        if (kind, symbol) == ("V", "QUOTED") and fields[263] != "2":
            sides = [(269, 0), (270, "0.10"), (271, 500), (269, 1), (270, "0.11"), (271, 500)]
            broker.send(sender, "W", [(262, fields[262]), (55, symbol), (268, 2), *sides])
        elif kind == "V":
            broker.send(sender, "Y", {262: fields[262], 281: 0})
        elif (kind, symbol) == ("D", "HOSTILE"):
            report = {37: "NONE", 11: fields[11], 17: fresh_name(), 150: 8, 39: 8, 55: symbol, 54: fields[54]}
            broker.send(sender, "8", report | {14: 0, 151: 0, 6: 0, 58: HOSTILE_REASON})
        else:
            return False
        return True

    broker.intercept = intercept
