"""A broker adapter from another package: it has no gateway, and it needs a key and a secret.

`register` installs it by a real entry point. The URL's `fault` makes it misbehave.
"""

import os
from decimal import Decimal
from pathlib import Path

import trio

from tradenet.brokers.adapter import BrokerAdapter
from tradenet.brokers.connection_modes import ModalBroker
from tradenet.brokers.credentials import CredentialVariable
from tradenet.brokers.url import parse_query
from tradenet.core.trading import broker_messages as b
from tradenet.doctor_findings import ok
from tradenet.errors import BadInput

KEY = CredentialVariable("KEY", "API key", is_secret=False)
SECRET = CredentialVariable("SECRET", "secret")
PRICE = Decimal(42)


class ToyAdapter(BrokerAdapter):
    credentials = (KEY, SECRET)
    file_parameters = ("notes",)

    def __init__(self, parts):
        if parts.address != "paper":
            raise BadInput("broker URL: it must look like toy://paper")
        self.fault = parse_query(parts.query, ("fault", "notes", "ca")).get("fault")
        if self.fault == "parse":
            raise KeyError("a bug")

    @property
    def capabilities(self):
        return b.BrokerCapabilities(session="toy", offers_holdings=False)

    def open(self, setup):
        if self.fault == "open":
            raise OSError(f"no use for\n{setup.credentials[SECRET]}")
        return None if self.fault == "nothing" else ToyBroker(self, setup.credentials[SECRET])

    async def check(self, context):
        if self.fault == "check":
            raise ValueError(context.credentials[SECRET])
        if self.fault == "slow":
            await trio.sleep_forever()
        return [ok("toy", f"wound up with {context.credentials[KEY]} and {context.credentials[SECRET]}")]

    @classmethod
    def state_formats(cls):
        return {"toy.json": 1}


class ToyBroker(ModalBroker):
    """Fills every order at once."""

    def __init__(self, adapter, secret):
        super().__init__()
        self.capabilities, self._fault, self._secret = adapter.capabilities, adapter.fault, secret
        self._commands = None

    def send(self, commands):
        for command in commands if self._commands else ():
            self._commands.send_nowait(command)

    def _hang_up(self):
        self._commands = None

    async def _is_reachable(self):
        return self._fault != "down"

    async def _stay_connected(self, tell):
        if self._fault == "crash":
            raise ValueError(f"bad header {self._secret}")
        while self._fault == "login":
            tell([b.Disconnected(f"{self._secret} is wrong")])
            await trio.sleep(1)
        self._commands, received = trio.open_memory_channel(1000)
        tell([b.Connected()])
        async for command in received:
            match command:
                case b.Place(number=number, quantity=quantity):
                    fill = b.Execution(number, quantity, PRICE)
                    tell([b.OrderReport(b.Report(number, b.Status.FILLED, number, quantity, PRICE, fill))])
                case b.Subscribe(instrument=instrument):
                    tell([b.Quote(instrument.key, PRICE, PRICE)])


class Unfinished(BrokerAdapter):
    def __init__(self, parts):
        pass


class Untupled(ToyAdapter):
    credentials = ("KEY",)


class VenueToyAdapter(ToyAdapter):
    carries_venue_sessions = True


def register(folder, package="toy", **targets):
    """Returns the PYTHONPATH under which the package is installed. `targets` are by scheme."""
    info = folder / f"{package}-1.0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
    lines = [
        f"{scheme} = {target}" for scheme, target in (targets or {"toy": f"{__name__}:ToyAdapter"}).items()
    ]
    (info / "entry_points.txt").write_text("\n".join(["[tradenet.brokers]", *lines, ""]))
    return os.pathsep.join([str(folder), str(Path(__file__).parents[2])])
