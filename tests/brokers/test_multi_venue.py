"""A broker and a venue with a session of its own, as one."""

from contextlib import asynccontextmanager

import pytest
import trio
from msgspec.structs import replace

from tests.brokers.minimal_broker import MinimalBroker
from tests.brokers.rig import AAPL, Rig, cancel, place, query, until
from tradenet.brokers.multi_venue import MultiVenueBroker, with_sessions
from tradenet.brokers.registry import parse_broker_url, parse_session_url
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.venues import Venue

BANK = Venue("BANK", has_session=True)


@pytest.fixture
def main():
    with MinimalBroker() as server:
        yield server


@pytest.fixture
def bank():
    with MinimalBroker() as server:
        yield server


def at_bank(command):
    return replace(command, session="BANK")


def numbers(server, kind):
    return [fields[11] for fields in server.messages(kind)]


def joined(state_dir, main_url, bank_url=None):
    urls = {"BANK": parse_session_url(bank_url)} if bank_url else {}
    return with_sessions(parse_broker_url(main_url).open(state_dir), [BANK] if urls else [], urls, state_dir)


@asynccontextmanager
async def connected(state_dir, main, bank=None, opened=True, **more):
    rig = Rig(joined(state_dir, main.url("alice", **more), bank and bank.url("alice", **more)))
    async with trio.open_nursery() as nursery:
        nursery.start_soon(rig.adapter.run, rig.listen)
        rig.send(b.OpenSessions())  # Too early, and not kept.
        rig.adapter.set_mode(b.Mode.ON)
        assert await rig.next() == b.Connected()
        if opened:
            rig.send(b.OpenSessions())
            assert await rig.next() == b.SessionChanged("BANK", True)
        yield rig
        nursery.cancel_scope.cancel()


async def test_orders_go_by_their_session_and_equal_broker_ids_stay_apart(main, bank, tmp_path):
    async with connected(tmp_path, main, bank) as rig:
        rig.send(place("M", limit="1"))
        own = await rig.report()
        rig.send(at_bank(place("B", limit="1")))
        other = await rig.report()
        assert other.broker_id == f"BANK::{own.broker_id}"
        rig.send(at_bank(query("B", other.broker_id)), at_bank(cancel("B", "C", other.broker_id)))
        await rig.described(number="B", status=b.Status.CANCELLED)
    assert (numbers(main, "D"), numbers(bank, "D"), main.messages("H"), main.messages("F")) == (
        ["M"],
        ["B"],
        [],
        [],
    )
    assert [fields[37] for kind in "HF" for fields in bank.messages(kind)] == [own.broker_id] * 2


async def test_a_foreign_order_is_asked_about_where_it_was_seen(main, bank, tmp_path):
    async with connected(tmp_path, main, bank) as rig:
        rig.send(query("theirs", "BANK::7"))
        assert await rig.next() == b.NotFound("theirs")
    assert ([fields[37] for fields in bank.messages("H")], main.messages("H")) == (["7"], [])


@pytest.mark.parametrize("has_session", [True, False])
async def test_a_command_for_a_session_that_is_not_there_is_dropped_without_an_answer(
    main, bank, tmp_path, has_session, caplog
):
    async with connected(tmp_path, main, bank if has_session else None, opened=False) as rig:
        rig.send(*map(at_bank, (place("B"), query("B"), cancel("B"))), query("M"))
        assert await rig.next() == b.NotFound("M")
        assert bank.connections == 0
        if has_session:
            rig.send(b.OpenSessions())
            assert await rig.next() == b.SessionChanged("BANK", True)
            rig.send(at_bank(query("later")))
            assert await rig.next() == b.NotFound("later")
    assert [numbers(main, kind) for kind in "DFH"] == [[], [], ["M"]]
    assert [numbers(bank, kind) for kind in "DFH"] == [[], [], ["later"] * has_session]
    assert caplog.text.count("of B is dropped: the session 'BANK'") == 3


async def test_depth_goes_by_venue(main, bank, tmp_path):
    async with connected(tmp_path, main, bank) as rig:
        rig.send(b.SubscribeDepth(AAPL, "BANK"), b.SubscribeDepth(AAPL, "ARCA"))
        assert {(await rig.next()).venue for _ in range(2)} == {"BANK", "ARCA"}
    assert [[fields.get(207) for fields in each.messages("V")] for each in (main, bank)] == [["ARCA"], [None]]


async def test_a_session_reconnects_by_itself_and_the_broker_is_not_disturbed(main, bank, tmp_path):
    async with connected(tmp_path, main, bank) as rig:
        bank.drop("alice")
        lost, back = await rig.next(), await rig.next()
    assert (lost.venue, lost.is_up, back) == ("BANK", False, b.SessionChanged("BANK", True))
    assert main.connections == 1


async def test_sessions_end_with_the_brokers_connection_and_wait_to_be_opened_again(main, bank, tmp_path):
    async with connected(tmp_path, main, bank) as rig:
        main.drop("alice")
        assert [type(await rig.next()) for _ in range(2)] == [b.Disconnected, b.Connected]
        await until(bank, lambda: not bank.logged_on)
        assert bank.connections == 1
        rig.send(b.OpenSessions())
        assert await rig.next() == b.SessionChanged("BANK", True)
        rig.adapter.set_mode(b.Mode.PROBE)
        assert await rig.next() == b.Probed(True)
        await until(bank, lambda: not bank.logged_on)


async def test_each_session_has_its_own_password_and_sequence_file(main, bank, tmp_path, monkeypatch):
    monkeypatch.setenv("TRADENET_BROKER_PASSWORD", "one")
    monkeypatch.setenv("TRADENET_VENUE_BANK_PASSWORD", "two")
    async with connected(tmp_path, main, bank, reset="no"):
        assert [each.messages("A")[0][554] for each in (main, bank)] == ["one", "two"]
    files = {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*.json")}
    assert files == {"fix-alice@BROKER.json", "venues/BANK/fix-alice@BROKER.json"}


@pytest.mark.parametrize(
    ("first", "second", "dedup", "rate"),
    [
        ("dedup=yes&rate=9", "dedup=yes&rate=5", True, 5),
        ("dedup=yes", "rate=5", False, 5),
        ("", "dedup=yes", False, 0),
    ],
)
def test_terms_are_those_that_every_session_meets(tmp_path, first, second, dedup, rate):
    url = "fix://127.0.0.1:1?target=T&sender="
    terms = joined(tmp_path, f"{url}A&{first}", f"{url}B&{second}").capabilities
    assert (terms.session, terms.dedup, terms.rate, terms.venues) == ("A@T", dedup, rate, (BANK,))


OF_POSITIONS = [b.Holdings(()), b.NoHoldings("refused"), b.HoldingsChanged()]
OTHER_EVENTS = [b.Probed(True), b.Valued(AAPL, 1), b.Rates({"EUR": 1})]


class Holder:
    """Tells of its positions unasked, as an IB gateway may."""

    capabilities = b.BrokerCapabilities(gives_holdings=True)

    def __init__(self):
        self.commands = []

    async def run(self, listener):
        listener([*OF_POSITIONS, *OTHER_EVENTS])

    def send(self, commands):
        self.commands += commands


@pytest.mark.parametrize("is_alone", [True, False])
async def test_holdings_count_only_where_there_is_one_session(is_alone):
    holder, heard = Holder(), []
    sessions = MultiVenueBroker(holder, {} if is_alone else {"BANK": Holder()}, [])
    sessions.send([b.AskHoldings()])
    await sessions.run(heard.extend)
    assert holder.commands == [b.AskHoldings()] * is_alone
    assert heard == OF_POSITIONS * is_alone + OTHER_EVENTS
    assert sessions.capabilities.gives_holdings == is_alone
