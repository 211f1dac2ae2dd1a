"""Writes what a user of this release would have on disk: `python -m tests.release.record`.

It goes to kept/VERSION, which is never changed once that version is released.
"""

import json
import shutil
import signal
import sqlite3
import time
from contextlib import closing
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory

import tradenet
from tests.brokers.minimal_broker import MinimalBroker
from tests.console.bench import until
from tests.release.keys import KEPT, minting_numbered_keys, remove_keys
from tests.release.wire import record_wire
from tests.system.rig import PASSPHRASE, Rig
from tradenet import Advice, Side, State
from tradenet.brokers.fix.sequence_file import SequenceFile
from tradenet.brokers.ib.order_id_file import OrderIdFile
from tradenet.brokers.ib.order_ids import OrderIds
from tradenet.console.alert_ids import AlertIds
from tradenet.console.credentials import CredentialKind
from tradenet.console.home_files import Folder
from tradenet.core.group.member_context import Sizes
from tradenet.core.group.protocol.members import Role
from tradenet.core.trading.instrument import parse_instrument
from tradenet.core.trading.limits import Limits
from tradenet.data.member_directory import DirectoryClient
from tradenet.guard import access_rule, state_file
from tradenet.node.journal import open_journal
from tradenet.strategy import Order
from tradenet.strategy.runner import prefix_for
from tradenet.strategy.saved_orders import open_saved_orders
from tradenet.tape import open_tape
from tradenet.tape.store_writer import store_tape
from tradenet.version import VERSION

FILLERS = 128
LOBSTER = "34200,1,1,100,100000,1\n34200,1,2,30,100000,1\n34201,1,3,7,101250,-1\n34202,4,1,40,100000,1\n"
BEFORE_THE_CHECKPOINT = {
    "filled": ("buy", 10, "AAPL", {}),
    "rejected": ("buy", 1, "NOPE", {}),
    "cancelled": ("sell", 7, "MSFT", {"limit": "500"}),
    "resting": ("buy", 40, "MSFT", {"limit": "99.25", "tif": "gtc"}),
    "iceberg": ("buy", 250, "IBM", {"limit": "9", "tif": "gtc", "algo": "iceberg", "disclosed": 100}),
    "met": ("target", -30, "SPY", {}),
}
AFTER_IT = {
    "denied": ("buy", 5001, "AAPL", {}),
    "stop": ("sell", 10, "AAPL", {"stop": "80", "limit": "79.5", "tif": "gtc"}),
    "intention": ("target", 60, "ORCL", {"limit": "50", "tif": "gtc"}),
}


class Dip(tradenet.Strategy):
    def __init__(self, period: int = 3, depth: Decimal = Decimal("0.5")):
        pass


def advice_of(id, terms):
    kind, amount, symbol, options = terms
    return getattr(Advice, kind)(amount, symbol, id=id, **options)


def memory_path(membership):
    """The name is also what the ids of the strategy's orders begin with."""
    prefix = prefix_for(Dip(period=5), parse_instrument("AAPL"), "1d")
    return membership.state_dir / "strategies" / f"{prefix}.db"


def without_nulls(row):
    return {key: value for key, value in row.items() if value is not None}


def numbers_at(broker, symbol):
    return [each.cl_ord_id for each in broker.accepted if each.symbol == symbol]


def trade(rig, broker):
    def lines(*command):
        done = rig.run(*command, "--json")
        assert done.returncode == 0, done.stderr
        return done.lines

    def send(advice):
        for id, terms in advice.items():
            group.advise(advice_of(id, terms), wait="done" if id in ("filled", "met") else "placed")

    def fill(id, symbol, quantity):
        broker.fill(until(lambda: numbers_at(broker, symbol))[-1], quantity)
        until(lambda: any((order.id, order.filled) == (id, quantity) for order in group.orders()))

    with tradenet.connect_blocking(rig.home("amber")) as manager:
        until(lambda: manager.status().trading)
        manager.set_limits({"max_order_quantity": 5000, "symbol": {"FILLER": {"max_order_quantity": 1}}})
        manager.halt()
        manager.resume()
        manager.revoke("mallory")
    with tradenet.connect_blocking(rig.home("ada")) as group:
        send(BEFORE_THE_CHECKPOINT)
        group.cancel("cancelled")
        fill("iceberg", "IBM", 100)
        until(lambda: len(numbers_at(broker, "IBM")) == 2)
        for answer in group.submit([Advice.buy(2, "FILLER", id=f"filler{n}") for n in range(FILLERS)]):
            assert answer.result().state == State.DENIED
        for _ in range(Sizes().checkpoint_entries):  # Each answer takes an entry.
            group.limits()
        send(AFTER_IT)
        fill("resting", "MSFT", 15)
        fill("intention", "ORCL", 20)
    orders = [each for each in lines("ada", "orders") if each["symbol"] != "FILLER"]
    working = [each for each in orders if each["state"] == "working" and not each["algo"]]
    sent = {fields[11]: fields for fields in broker.messages("D")}
    return {
        "advice": BEFORE_THE_CHECKPOINT | AFTER_IT,
        "orders": orders,
        "at_broker": [[sent[each["order_number"]], each["filled"]] for each in working],
        "positions": lines("ada", "account")[0]["positions"],
        "limits": lines("ada", "limits")[0],
        "audit": [without_nulls(each) for each in lines("ada", "audit") if each["symbol"] != "FILLER"],
        "verdict": lines("amber", "audit", "--verify")[0],
    }


def fill_the_other_stores(rig):
    amber, ada, guard = (rig.members[name] for name in ("amber", "ada", "gus"))
    with open_journal(amber.state_dir, amber.identity.credential) as journal:
        assert journal.checkpoint().index and journal.entries()
        published, roster = journal.published(), journal.votes().roster
    state_file.write_state(
        guard.state_dir, guard.identity.credential, access_rule.GuardState(roster.reign, published)
    )
    DirectoryClient(ada)._save(published)

    numbers = SequenceFile(amber.state_dir, "FUND@BROKER")
    numbers.sequence.next_in, numbers.sequence.next_out = 17, 23
    numbers.settle()
    ids = OrderIdFile(amber.state_dir)
    ids.ids = OrderIds(42)
    ids.reserve()

    with open_saved_orders(path := memory_path(ada)) as memory:
        id = f"{path.stem}/20240131/1"
        memory.save([Order(id, Side.BUY, Decimal(5), Decimal(10))], cancels=[id])
        memory.save([Order(id, Side.BUY, Decimal(5), Decimal(10), None, State.WORKING, *map(Decimal, "29"))])

    console = Folder(rig.home("ada"), None)
    console.note_origin("https://console.example")
    _, device = console.keyring.redeem(console.keyring.issue_code("phone"))
    flow = rig.directory / "AAPL_2012-06-21_34200000_57600000_message_1.csv"
    flow.write_text(LOBSTER)
    with open_tape(flow) as tape:
        store_tape(tape, rig.directory / "tape.db", flow.name)
    return {
        "now": time.time(),
        "device": device,
        "token": console.keyring.issue(CredentialKind.TOKEN, "script"),
        "alert": AlertIds(console.directory).id_for("abc"),
    }


def record(destination):
    with TemporaryDirectory() as folder, Rig(Path(folder), "fund") as rig:
        with MinimalBroker(dedup=False, refuse=["NOPE"]) as broker:
            with minting_numbered_keys():
                rig.found("amber", broker.url("amber"), Limits())
                rig.add("ada", Role.ADVISOR)
                rig.add("gus", Role.GUARD, broker.url("gus"))
            for name in ("birch", "mallory"):
                rig.run(
                    "amber", "invite", name, "--role", "manager", "--out", Path(folder, f"{name}.invitation")
                )
            rig.start("amber")
            facts = trade(rig, broker)
            assert rig.kill("amber", signal.SIGTERM) == 0
        facts |= fill_the_other_stores(rig)
        facts |= {"listen": rig.members["amber"].listen, "broker": f"127.0.0.1:{broker.port}"}
        facts |= {"passphrase": PASSPHRASE["TRADENET_PASSPHRASE"]}
        for path in Path(folder).rglob("*.db"):
            with closing(sqlite3.connect(path)) as database:
                database.execute("VACUUM")
        shutil.copytree(folder, destination, ignore=shutil.ignore_patterns("*.log", "*.csv", "mallory.*"))
    remove_keys(destination)
    lists = (
        f'"{key}": [\n  ' + ",\n  ".join(map(json.dumps, value)) + "\n]"
        if isinstance(value, list)
        else f'"{key}": {json.dumps(value)}'
        for key, value in facts.items()
    )
    (destination / "facts.json").write_text("{\n" + ",\n".join(lists) + "\n}\n")
    record_wire(destination)


if __name__ == "__main__":
    record(KEPT / VERSION)
