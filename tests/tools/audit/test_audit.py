"""One real group trades, and its trail is then read, copied and tampered with."""

import csv
import io
import shutil
import sqlite3
from contextlib import closing, nullcontext
from decimal import Decimal
from types import SimpleNamespace

import msgspec
import pytest
import trio
from msgspec.structs import replace

from tests.brokers.minimal_broker import MinimalBroker
from tests.system.rig import Rig, until
from tradenet import Advice, BadInput, Unreachable
from tradenet.core.group.member_context import Sizes
from tradenet.core.group.protocol.log import Entry
from tradenet.core.group.protocol.members import Role
from tradenet.core.group.protocol.storage import Checkpoint
from tradenet.core.trading.advice import TimeInForce
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.limits import Bounds, Limits
from tradenet.core.trading.state import records as r
from tradenet.home import Home
from tradenet.node.history_sync import AskStretch, HistorySync
from tradenet.node.journal import open_journal
from tradenet.node.journal_reader import JournalReader
from tradenet.tools.audit import trail
from tradenet.tools.audit.journal_sources import LocalCopy
from tradenet.tools.audit.refold import Altered

LIMITS = Limits(advisor={"ada": Bounds(max_order_quantity=Decimal(5000))})
FILLER = 300
ADVICE = FILLER + 9


async def trade(rig, broker):
    async with rig.connect() as group:
        await group.advise(Advice.buy(4321, "AAPL", id="big"), wait="done")
        await group.advise(Advice.buy(5001, "AAPL", id="denied"))
        await group.advise(Advice.buy(1, "BAD", id="refused"))
        await group.advise(Advice.sell(7, "MSFT", limit="410.5", id="resting"))
        await group.replace("resting", limit="411", id="moved")
        broker.fill((await group.advise(Advice.sell(9, "MSFT", limit="420", id="part"))).order_number, 2)
        await group.replace("part", limit="421", id="rest")
        assert (await group.replace("rest", limit="422", id="again")).quantity == 7
        await group.submit([Advice.buy(n + 1, "IBM") for n in range(FILLER)], wait="done")
        for _ in range(Sizes().checkpoint_entries):  # Each answer takes an entry.
            await group.limits()
    rig.kill("m1")
    rig.start("m1")  # She now holds no old entry in memory, so m2 must begin from a snapshot.
    rig.start("m2")
    async with rig.connect() as group:
        await group.cancel("moved")
        await group.advise(Advice.buy(4321, "AAPL", id="big"))
        await group.advise(Advice.buy(2, "AAPL", id="last"), wait="done")
    await until(lambda: "the audit trail is whole again" in rig.log("m2"))


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with MinimalBroker(refuse=["BAD"]) as broker, Rig(tmp_path_factory.mktemp("audit")) as rig:
        rig.form(broker.url, managers=1, limits=LIMITS)
        rig.add("m2", Role.MANAGER, broker.url("m2"))
        trio.run(trade, rig, broker)
        yield rig


def test_the_trail_says_who_advised_which_limit_decided_and_what_the_broker_said(rig):
    events = rig.run("ada", "audit", "--json").lines

    def story(id, *keys):
        return [tuple(event[key] for key in ("event", *keys)) for event in events if event["id"] == id]

    assert story("big", "by", "state")[:2] == [("advised", "ada", "preapproved"), ("released", None, "sent")]
    assert story("big", "by", "state", "fill_quantity")[-1] == ("fill", "broker", "filled", "4321")
    assert story("denied", "state", "rule") == [("advised", "denied", "advisor.ada.max_order_quantity")]
    assert story("refused", "by", "state")[-1] == ("reported", "broker", "rejected")
    assert story("moved", "reason", "limit")[0] == ("advised", "replaces resting", "411")
    assert ("cancel-asked", "ada") in story("moved", "by")
    assert sum(event["event"] == "advised" for event in events) == ADVICE
    assert [event["by"] for event in events if event["event"] == "crowned"] == ["m1", "m1"]

    rows = list(csv.DictReader(io.StringIO(rig.run("m2", "audit", "--csv", "--id", "big").stdout)))
    assert [(row["event"], row["quantity"]) for row in rows] == story("big", "quantity")


async def test_every_home_verifies_and_a_manager_that_began_from_a_snapshot_has_it_all(rig):
    assert "from a snapshot" in rig.log("m2")
    for home, journal, other in (("ada", "m1", "m2"), ("m1", "m1", "m2"), ("m2", "m2", "m1")):
        verdict = await trail.verify(rig.members[home], 30, pytest.fail)
        assert (verdict.journal, verdict.agreed_by) == (journal, [other])
        assert verdict.signed_advice >= ADVICE - 1


@pytest.fixture
def copy(rig, tmp_path):
    """The home of m2 as a thief might have it: the membership, and its journal open for writing."""
    shutil.copytree(rig.home("m2"), tmp_path / "home", ignore=shutil.ignore_patterns("journal.db*"))
    membership = Home(tmp_path / "home").membership()
    with (
        closing(sqlite3.connect(rig.members["m2"].state_dir / "journal.db")) as original,
        closing(sqlite3.connect(membership.state_dir / "journal.db", isolation_level=None)) as journal,
    ):
        original.backup(journal)
        yield membership, journal


def alter(journal, table, column, old, new):
    bodies = journal.execute(f"SELECT {column} FROM {table} WHERE instr({column}, ?)", (old,)).fetchall()
    assert bodies
    for (body,) in bodies:
        journal.execute(f"UPDATE {table} SET {column} = ? WHERE {column} = ?", (body.replace(old, new), body))


def put(journal, epoch, index, records):
    entry = Entry.of(epoch, index, records, JournalReader(journal).digest_at(index - 1))
    journal.execute("REPLACE INTO entries VALUES (?, ?, ?, ?)", (index, epoch, entry.payload, entry.digest))


def put_checkpoint(journal, **changes):
    changed = replace(JournalReader(journal).checkpoint(), **changes)
    journal.execute("UPDATE meta SET value = ? WHERE key = 'checkpoint'", (msgspec.msgpack.encode(changed),))


def redo_hashes(journal, change=lambda record: record):
    history = JournalReader(journal)
    journal.execute("BEGIN")
    for entry in list(history.entries(1)):
        put(journal, entry.epoch, entry.index, [change(record) for record in entry.records()])
    put_checkpoint(journal, digest=history.digest_at(history.checkpoint().index))
    journal.execute("COMMIT")


def forge_order(id, asked_for=None, **terms):
    def change(record):
        if not isinstance(record, r.Advised) or record.order.id != id:
            return record
        advice = replace(record.order.advice, **terms)
        order = replace(record.order, advice=advice, quantity=advice.quantity, asked_for=asked_for)
        return replace(record, order=order)

    return lambda journal: redo_hashes(journal, change)


def forge_release(id, quantity):
    def change(record):
        is_it = isinstance(record, r.Released) and record.id == id
        return replace(record, quantity=Decimal(quantity)) if is_it else record

    return lambda journal: redo_hashes(journal, change)


def adopt(journal):
    *_, last = entries = list(JournalReader(journal).entries(1))
    order = next(each.order for entry in entries for each in entry.records() if isinstance(each, r.Advised))
    order = replace(order, advice=replace(order.advice, id="theirs"), number="X")
    put(journal, last.epoch, last.index + 1, [r.Adopted(0, order)])


def forge_first_state(journal):
    journal.execute("DELETE FROM orders")
    state = JournalReader(journal).checkpoint().state
    put_checkpoint(journal, **msgspec.structs.asdict(Checkpoint(state=state)))


def hide_from_index(journal):
    """A new Queen would not find these orders by their numbers."""
    journal.executescript("""
        DROP INDEX orders_by_number;
        CREATE INDEX orders_by_number ON orders (number) WHERE id != 'big';
        PRAGMA writable_schema = ON;
        UPDATE sqlite_master SET sql = replace(sql, "id != 'big'", "number IS NOT NULL");
    """)


HARM = {
    "a record": (
        lambda j: alter(j, "entries", "payload", b"\xa44321", b"\xa41234"),
        "does not match its hash",
    ),
    "a record, with the hashes redone": (
        lambda j: (alter(j, "entries", "payload", b"\xa44321", b"\xa41234"), redo_hashes(j)),
        "not signed by ada",
    ),
    "the advisor's name, with the hashes redone": (
        lambda j: (alter(j, "entries", "payload", b"\xa3ada\xb4", b"\xa3eve\xb4"), redo_hashes(j)),
        "not what eve signed",
    ),
    "a symbol, as if the broker had listed it so": (
        forge_order("big", asked_for=Instrument("AAPL"), instrument=Instrument("TSLA")),
        "big is not what ada signed",
    ),
    "a replacement's time in force": (forge_order("moved", tif=TimeInForce.GTC), "moved is not what ada"),
    "a replacement's quantity": (forge_order("moved", quantity=Decimal(8)), "moved is not what ada"),
    "a larger release": (forge_release("moved", 8), "moved is not released as ada"),
    "a smaller release": (forge_release("resting", 6), "resting is not released as ada"),
    "an order slipped in as adopted": (adopt, "theirs is adopted"),
    "an index": (hide_from_index, "missing from index"),
    "the checkpoint's epoch": (lambda j: put_checkpoint(j, epoch=99), "its epoch"),
    "a state before the first entry": (forge_first_state, "limits, positions or members"),
    "an entry removed": (lambda j: j.execute("DELETE FROM entries WHERE position = 3"), "entry 3 is missing"),
    "a payload made text": (
        lambda j: j.execute("UPDATE entries SET payload = 'x' WHERE position = 2"),
        "entry 2",
    ),
    "a stored order": (lambda j: alter(j, "orders", "body", b"\xa44321", b"\xa41234"), "stored order 'big'"),
    "a stored order removed": (lambda j: j.execute("DELETE FROM orders WHERE id = 'big'"), "1 of the stored"),
    "a limit in the checkpoint": (
        lambda j: alter(j, "meta", "value", b"\xa45000", b"\xa49000"),
        "the checkpoint",
    ),
}


@pytest.mark.parametrize("what", HARM)
async def test_an_alteration_is_found_with_no_other_manager_to_ask(copy, what):
    (membership, journal), (harm, finding) = copy, HARM[what]
    harm(journal)
    with pytest.raises(Altered, match=finding):
        await trail.verify(membership, 1e-9, pytest.fail)


async def test_what_nobody_signed_is_vouched_for_by_the_other_managers(copy):
    membership, journal = copy
    alter(journal, "entries", "payload", b"\xa5moved\xa3ada", b"\xa5moved\xa3eve")  # Who cancelled it.
    redo_hashes(journal)
    with pytest.raises(Altered, match="the journals of m2 and m1 differ"):
        await trail.verify(membership, 30, pytest.fail)


async def test_a_dead_queens_last_entries_are_left_out_and_are_no_alteration(copy):
    (membership, journal), warnings = copy, []
    [(first,)] = journal.execute(
        "SELECT min(position) FROM entries WHERE epoch = (SELECT max(epoch) FROM entries)"
    )
    [shared] = JournalReader(journal).entries(first - 1, first - 1)
    journal.execute("DELETE FROM entries WHERE position >= ?", (first,))
    for index in (first, first + 1):
        put(journal, shared.epoch, index, [r.Halted(0, "never committed")])
    verdict = await trail.verify(membership, 30, warnings.append)
    assert (verdict.entries, verdict.hash, verdict.agreed_by) == (shared.index, shared.digest.hex(), ["m1"])
    assert [each.partition(":")[0] for each in warnings] == [f"entries {first} to {first + 1} are left out"]


async def test_an_advisor_does_not_know_the_arbiter_and_counts_adopted_orders(copy, rig, monkeypatch):
    adopt(copy[1])
    monkeypatch.setattr(
        trail, "remote_copies", lambda *_: nullcontext([LocalCopy("m2", JournalReader(copy[1]))])
    )
    assert (await trail.verify(rig.members["ada"], 30, pytest.fail)).adopted_orders == 1


async def test_a_damaged_old_page_fails_the_audit_and_not_the_daemon_that_is_asked_for_it(copy):
    membership, journal = copy
    digest, [(size,)] = JournalReader(journal).digest_at(1), journal.execute("PRAGMA page_size")
    journal.close()
    content = (path := membership.state_dir / "journal.db").read_bytes()
    pages = (content[at : at + size] for at in range(0, len(content), size))
    path.write_bytes(b"".join(bytes(size) if digest in page else page for page in pages))
    with pytest.raises(Altered, match="cannot be read"):
        await trail.verify(membership, 1e-9, pytest.fail)
    with open_journal(membership.state_dir, membership.identity.credential) as opened:
        driver = SimpleNamespace(core=SimpleNamespace(replica=SimpleNamespace(commit_index=1)))
        assert HistorySync(driver, opened, None)._answer(AskStretch(1, 1)).entries == []


async def test_a_stopped_manager_reads_its_own_journal_and_says_so_and_an_advisor_cannot(copy, rig):
    events, warnings = [], []
    await trail.read(copy[0], 1e-9, events.extend, warnings.append)
    assert (sum(event.event == "advised" for event in events) >= ADVICE - 1, len(warnings)) == (True, 1)
    with pytest.raises(Unreachable):
        await trail.read(rig.members["ada"], 1e-9, events.extend, warnings.append)


def test_a_daemon_does_not_start_from_an_altered_entry_and_the_command_exits_1(copy, rig):
    membership, journal = copy
    alter(journal, "entries", "payload", b"\xa5moved\xa3ada", b"\xa5moved\xa3eve")
    with (
        pytest.raises(BadInput, match="not as it was written"),
        open_journal(membership.state_dir, membership.identity.credential),
    ):
        pass
    done = rig.run(str(membership.home.path), "audit", "--verify")
    assert (done.returncode, "has been altered" in done.stderr, done.stdout) == (1, True, "")
