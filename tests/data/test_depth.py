"""Books on their way from a source to a requestor, to the command line and to the Queen."""

import json
import socket
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest
import trio
import trio.testing

import tradenet.data
from tests.brokers.rig import AAPL, Rig
from tradenet import BadInput
from tradenet.cli.data import depth as command
from tradenet.core.trading import broker_messages as b
from tradenet.data import Book, NoProvider, NotOffered, Source, UpstreamFailure, requestor
from tradenet.data import messages as m
from tradenet.data.book_checks import MAX_TRADES, conform_book
from tradenet.data.live_feed_transport import FeedLine, FeedServer
from tradenet.data.queries import VenueSymbol
from tradenet.data.source_chain import SourceChain
from tradenet.data.stream_services import BOOK_STREAM
from tradenet.mesh.child_process_link import local_link
from tradenet.mesh.link import LinkClosed
from tradenet.node.provider_quotes import WithProviders

NOON = datetime(2024, 1, 2, 12, tzinfo=UTC)
MARKET = VenueSymbol("AAPL", "EBS")


def book(bid=99, trades=(), time=NOON):
    levels = ((Decimal(bid), Decimal(5)),)
    return Book("AAPL", "EBS", time, levels, (), tuple(map(Decimal, trades)))


class Pushed(Source):
    """Publishes or raises what it is pushed."""

    def __init__(self, *first):
        self.calls = []
        self._into, self._unread = trio.open_memory_channel(1000)
        for each in first:
            self._into.send_nowait(each)

    async def push(self, *outcomes):
        for each in outcomes:
            self._into.send_nowait(each)
        await trio.testing.wait_all_tasks_blocked()

    async def follow_depth(self, symbol, venue, publish):
        self.calls.append((symbol, venue))
        async for outcome in self._unread:
            if isinstance(outcome, Exception):
                raise outcome
            publish(outcome)

    async def follow_market(self, market, publish):
        await self.follow_depth(market.symbol, market.venue, publish)


class Inner:
    def __init__(self):
        self.commands = []
        self.send = self.commands.extend

    async def run(self, listener):
        self.tell = listener
        await trio.sleep_forever()


@asynccontextmanager
async def with_providers(follow_depth):
    rig = Rig(WithProviders(inner := Inner(), frozenset({"EBS"})))
    rig.inner, rig.adapter.follow_depth = inner, follow_depth
    async with trio.open_nursery() as nursery:
        nursery.start_soon(rig.adapter.run, rig.listen)
        await trio.testing.wait_all_tasks_blocked()
        yield rig
        nursery.cancel_scope.cancel()


def ends():
    asks, answers = m.DATA["depth"].asks, m.DATA["depth"].answers
    near, far = socket.socketpair()
    return local_link(near, "provider", answers, 65536), local_link(far, "ada", asks, 65536)


def test_a_book_is_sorted_cut_and_rid_of_what_is_no_level():
    nonsense = [(0, 1), (-1, 1), (1, 0), ("NaN", 1), (Decimal("sNaN"), 1), (1, "1e30"), (None, 1), ("x", 1)]
    bids = [(0.1 + 0.2, 1), ("9.50", 3), (9.5, 2), *nonsense]
    asks = [(price, 1) for price in range(99, 9, -1)]
    sound = conform_book(MARKET, Book("other", "", NOON, bids, asks, [10, -1, float("inf"), "10.5"]))
    assert (sound.symbol, sound.venue, sound.trades) == ("AAPL", "EBS", (10, 10.5))
    assert sound.bids == ((Decimal("9.5"), 3), (Decimal("0.3"), 1))
    assert [price for price, _ in sound.asks] == list(range(10, 60))
    with pytest.raises(UpstreamFailure, match="not a Book whose time has a zone"):
        conform_book(MARKET, book(time=NOON.replace(tzinfo=None)))


async def test_a_slow_reader_gets_the_latest_book_with_the_extremes_and_a_late_one_no_old_trade():
    source = Pushed(book(trades=[50]))
    async with tradenet.data.connect(source) as data, data.depth(" aapl", "ebs") as slow:
        assert await anext(slow) == book(trades=[50])
        await source.push(*(book(bid, [{7: 200, 9: 1}.get(bid, 100)]) for bid in range(1, 501)))
        latest = await anext(slow)
        assert latest.bids[0][0] == 500 and len(latest.trades) <= MAX_TRADES
        assert (latest.trades[:2], latest.trades[-1]) == ((200, 1), 100)
        async with data.depth("AAPL", "EBS") as late:
            assert await anext(late) == book(500)
    assert source.calls == [("AAPL", "EBS")]


async def test_a_link_that_is_not_read_holds_one_book_and_the_trades_of_all(nursery):
    source, (subscriber, provider) = Pushed(book(1)), ends()
    for task in (subscriber.run, provider.run, FeedServer(BOOK_STREAM, provider, source.follow_market).run):
        nursery.start_soon(task)

    async def next_book():
        while not (news := (await subscriber.receive())[0].news):
            subscriber.send(m.More())
        return conform_book(MARKET, news[0])

    subscriber.send(m.Follow(0, MARKET))
    assert await next_book() == book(1)
    await source.push(book(2, [7]), book(3, [5]), book(4))
    subscriber.send(m.More())
    assert await next_book() == book(4, [7, 5])


async def test_a_providers_unsound_level_is_dropped_and_another_venues_book_ends_the_link(nursery):
    (subscriber, provider), heard = ends(), []
    line = FeedLine(BOOK_STREAM, subscriber)
    for task in (subscriber.run, provider.run, line.run):
        nursery.start_soon(task)
    levels = [(Decimal("NaN"), Decimal(1)), (Decimal(98), Decimal(-1)), *book().bids]
    for venue in ("EBS", "ARCA"):
        provider.send(m.Latest({0: Book("AAPL", venue, NOON, levels)}, {}))
    with pytest.raises(LinkClosed, match="malformed book"):
        await line.follow(MARKET, heard.append)
    assert heard == [book()]


async def test_the_next_source_is_asked_for_a_venue_that_one_lacks_but_never_hides_a_loss():
    lacking, failing, spare = Pushed(NotOffered("no EBS")), Pushed(book(), OSError("gone")), Pushed(book(1))
    heard = []
    with pytest.raises(UpstreamFailure, match="b failed: OSError: gone"):
        await SourceChain({"a": lacking, "b": failing, "c": spare}).follow(BOOK_STREAM, MARKET, heard.append)
    assert (heard, spare.calls) == ([book()], [])


def test_the_blocking_requestor_follows_depth_and_refuses_a_bad_venue():
    with tradenet.data.connect_blocking(Pushed(book())) as data:
        with data.depth("AAPL", "EBS") as books:
            assert next(books) == book()
        with pytest.raises(BadInput, match="venue 'E BS' must be"):
            data.depth("AAPL", "e bs")


def test_the_command_prints_a_book_as_one_object_or_a_row_a_level(monkeypatch, capsysbinary):
    two_sided = Book("AAPL", "EBS", NOON, [("9.90", 5), ("9.80", 6), ("9.70", 7)], [(10, 1)], ["1e-7"])
    monkeypatch.setattr(requestor, "_chain", lambda *_: SourceChain({"given": Pushed(two_sided)}))

    def run(format):
        command(
            f"aapl --venue ebs --source given --count 1 --levels 2 {format}".split(), standalone_mode=False
        )
        return capsysbinary.readouterr().out.decode().splitlines()

    head = {"symbol": "AAPL", "venue": "EBS", "time": NOON.isoformat()}
    sides = {"bids": [["9.90", "5"], ["9.80", "6"]], "asks": [["10", "1"]], "trades": ["0.0000001"]}
    assert [json.loads(line) for line in run("--json")] == [head | sides]
    assert run("--csv") == [
        "time,level,bid_size,bid,ask,ask_size",
        f"{NOON.isoformat()},1,5,9.90,10,1",
        f"{NOON.isoformat()},2,6,9.80,,",
    ]


async def test_the_queen_has_the_named_venues_from_providers_and_the_rest_from_her_broker():
    source = Pushed(book(trades=[98], time=datetime.now(UTC) - timedelta(minutes=15)))
    async with with_providers(source.follow_market) as rig:
        others = [b.SubscribeDepth(AAPL, "ARCA"), b.Subscribe(AAPL), b.UnsubscribeDepth(AAPL, "")]
        rig.send(b.SubscribeDepth(AAPL, "EBS"), *others)
        depth = await rig.next()
        assert depth == b.Depth("AAPL", "EBS", True, ((99, 5),), (), (98,), depth.age_ms)
        assert depth.age_ms >= 15 * 60_000 and rig.inner.commands == others
        rig.inner.tell([b.NoQuote("AAPL")])
        assert await rig.next() == b.NoQuote("AAPL")


@pytest.mark.parametrize(
    ("fault", "reason"),
    [(NoProvider("p1 is lost"), "p1 is lost"), (book(time=NOON.replace(year=2999)), "in the future")],
)
async def test_a_book_that_is_lost_or_misdated_is_stale_once_and_then_whole(fault, reason, autojump_clock):
    async with with_providers(Pushed(book(1), fault, fault, book(2)).follow_market) as rig:
        rig.send(b.SubscribeDepth(AAPL, "EBS"))
        _, lost, back = [await rig.next() for _ in range(3)]
    assert lost.is_stale and reason in lost.reason
    assert (back.is_snapshot, back.bids) == (True, ((2, 5),))


@pytest.mark.parametrize("ending", [b.UnsubscribeDepth(AAPL, "EBS"), b.Disconnected("gone")])
async def test_a_book_ends_when_it_is_dropped_or_the_broker_is(ending):
    source = Pushed(book())
    async with with_providers(source.follow_market) as rig:
        rig.send(b.SubscribeDepth(AAPL, "EBS"))
        await rig.next()
        (rig.inner.tell if isinstance(ending, b.Disconnected) else rig.adapter.send)([ending])
        await source.push(book(2))
    assert len([event for event in rig.events if isinstance(event, b.Depth)]) == 1
