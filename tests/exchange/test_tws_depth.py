"""The simulated gateway's depth over a socket: to the stock client, the adapter and the data source."""

from decimal import Decimal

import pytest
import trio

from tests.brokers.rig import AAPL, PATIENCE_S, connected
from tests.data.followers import following
from tests.exchange.gateway import SimulatedGateway
from tests.exchange.stock_client import ib_async, in_asyncio
from tradenet.brokers.ib import depth_watch
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.instrument import Instrument
from tradenet.data.errors import UnknownSymbol, UpstreamFailure
from tradenet.data.sources.ib import InteractiveBrokers
from tradenet.exchange import seeded_market


@pytest.fixture(autouse=True)
def still_market(monkeypatch):
    monkeypatch.setattr(seeded_market, "STEP_NS", 10**30)
    monkeypatch.setattr(depth_watch, "RESTART_MS", 0)


@pytest.fixture
def gateway():
    with SimulatedGateway(enforces_pacing=True) as gateway:
        yield gateway


def top_of(gateway):
    return tuple(side[:1] for side in gateway.levels("AAPL"))


class Copy:
    """The book that the adapter's events add up to."""

    def __init__(self, rig):
        self.rig, self.sides, self.trades = rig, None, []

    async def reaches(self, levels):
        while self.sides != tuple(map(dict, levels)):
            depth = await self.rig.skip_to(b.Depth)
            held = ({}, {}) if depth.is_snapshot else self.sides
            changed = (side | dict(new) for side, new in zip(held, (depth.bids, depth.asks), strict=True))
            self.sides = tuple({price: size for price, size in side.items() if size} for side in changed)
            self.trades += depth.trades


@in_asyncio
async def test_the_stock_client_reads_rows_and_market_makers_and_meets_the_limit(bench):
    ib, gateway = await bench.connect(), bench.gateway
    await ib.place("joins", limit=99.99, quantity=7)
    others = [ib_async.Stock(symbol, "ARCA", "USD") for symbol in "ABC"]
    contracts = await ib.qualifyContractsAsync(ib_async.Stock("ACME", "SMART", "USD"), *others)
    smart, direct, *_ = (ib.reqMktDepth(each, 3, each.exchange == "SMART") for each in contracts)
    await ib.settle()

    def best(symbol):
        return [[(float(price), size) for price, size in side[:3]] for side in gateway.levels(symbol)]

    assert [[(row.price, row.size) for row in side] for side in (direct.domBids, direct.domAsks)] == best("A")
    bids, _ = best("ACME")
    assert [(row.price, row.size, row.marketMaker) for row in smart.domBids] == [
        (99.99, bids[0][1] - 7, "NSDQ"),
        (99.99, 7, "IBKRATS"),
        (*bids[1], "NSDQ"),
    ]
    assert [frame[3] for frame in ib.frames if frame[0] == "4" and frame[2] != "-1"] == ["309"]
    ib.cancelMktDepth(contracts[0], isSmartDepth=True)
    await ib.settle()
    assert gateway.books == 2


async def test_the_adapter_follows_the_book_through_trades_a_reset_a_halt_and_an_outage(gateway, tmp_path):
    async with connected(gateway.url(7), tmp_path) as rig:
        rig.send(b.SubscribeDepth(AAPL, ""))
        await (copy := Copy(rig)).reaches(gateway.levels("AAPL"))
        await gateway.until(lambda: gateway.lines[0])
        gateway.manual_trade("AAPL", "buy", 7, limit="99.99")
        gateway.manual_trade("AAPL", "buy", 9, limit="99.96")
        await copy.reaches(gateway.levels("AAPL"))
        assert copy.trades == []
        gateway.manual_trade("AAPL", "buy", 1)
        with trio.fail_after(PATIENCE_S):
            while not (trades := (await rig.skip_to(b.Depth)).trades):
                pass
        assert trades == (Decimal("100.01"),)

        for fault in (gateway.reset_depth, gateway.halt_depth):
            fault()
            assert (await rig.skip_to(b.NoDepth)).is_stale
            await Copy(rig).reaches(gateway.levels("AAPL"))

        gateway.outage()
        await rig.skip_to(b.Disconnected)
        gateway.restore()
        await rig.skip_to(b.Connected)
        rig.send(b.SubscribeDepth(AAPL, ""))
        await Copy(rig).reaches(gateway.levels("AAPL"))
        assert gateway.books == 1


async def test_the_adapter_has_the_top_past_the_limit_and_nothing_without_live_data(gateway, tmp_path):
    gateway.set(max_books=0)
    async with connected(gateway.url(7), tmp_path) as rig:
        rig.send(b.SubscribeDepth(Instrument("AAPL", exchange="ARCA"), "ARCA"))
        await Copy(rig).reaches(top_of(gateway))
        gateway.set(has_live_quotes=False)
        rig.send(b.SubscribeDepth(AAPL, ""))
        lost = await rig.skip_to(b.NoDepth)
        assert (lost.venue, lost.is_stale) == ("", False) and "354" in lost.reason


async def test_the_source_gives_whole_books_ends_with_a_lost_farm_and_frees_its_place(gateway):
    async with following(InteractiveBrokers(gateway.url(9))) as follow:
        follower, levels = follow("AAPL", "ARCA"), tuple(map(tuple, gateway.levels("AAPL")))
        book = await follower.until(lambda book: (book.bids, book.asks) == levels)
        assert (book.venue, book.trades) == ("ARCA", ())
        assert (await follower.next()).time > book.time
        gateway.send_error(2103, "Market data farm connection is broken:usfarm")
        assert "usfarm" in str(await follower.error())
        await gateway.until(lambda: (gateway.books, gateway.lines[0]) == (0, 0))
        assert "usfarm" in str(await follow("AAPL", "").next())
        assert isinstance(await follow("AAPL", "NOWHERE").next(), UnknownSymbol)


async def test_the_source_has_the_top_without_depth_and_never_a_delayed_book(gateway):
    gateway.set(has_depth=False)
    async with following(InteractiveBrokers(gateway.url(9))) as follow:
        top = tuple(map(tuple, top_of(gateway)))
        await follow("AAPL", "").until(lambda book: (book.bids, book.asks) == top)
        gateway.set(has_live_quotes=False)
        error = await follow("MSFT", "").next()
        assert isinstance(error, UpstreamFailure) and "delayed" in str(error)
