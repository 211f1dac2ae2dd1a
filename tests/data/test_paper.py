"""The paper source against the real exchange, and against a FIX broker that says only what it is told to."""

from datetime import UTC, datetime
from decimal import Decimal

import pytest

from tests.brokers.minimal_broker import MinimalBroker
from tests.brokers.rig import cancel, connected, place, until
from tests.data.followers import following
from tradenet.core.trading.broker_messages import Disconnected, Status
from tradenet.data.errors import NotOffered, UnknownSymbol, UpstreamFailure
from tradenet.data.sources import fix_quotes, fix_session
from tradenet.data.sources.fix_market_data import Paper
from tradenet.errors import BadInput
from tradenet.exchange import symbol_markets
from tradenet.exchange.seeded_market import RUNGS
from tradenet.exchange.server import ExchangeServer
from tradenet.exchange.sockets import listen


@pytest.fixture
def listener():
    with listen("127.0.0.1", 0) as listener:
        yield listener


@pytest.fixture
def url(listener):
    return f"fix://127.0.0.1:{listener.getsockname()[1]}"


@pytest.fixture
async def exchange(listener, nursery):
    nursery.start_soon(ExchangeServer().serve, listener)


@pytest.fixture
def broker():
    with MinimalBroker(extras="silence") as broker:
        yield broker


async def quote_once(broker, requests=1):
    await until(broker, lambda: len(broker.messages("V")) >= requests)
    request = broker.messages("V")[-1]
    entries = [(268, 2), (269, 0), (270, "10.10"), (269, 1), (270, "10.20")]
    broker.send(request[49], "W", [(262, request[262]), (55, request[55]), *entries])


async def test_the_exchange_gives_both_sides_and_the_last_trade(exchange, url):
    began = datetime.now(UTC)
    async with following(Paper(url)) as follow:
        for symbol in ("AAPL", "FX:EURUSD", "FUT:ES:202703@CME"):
            quote = await follow(symbol).next()
            assert quote.symbol == symbol
            assert 99 < quote.bid < quote.last < quote.ask < 101
            assert began <= quote.time <= datetime.now(UTC)


async def test_a_listing_is_asked_for_by_its_exchange_and_if_allowed_its_currency(broker):
    async with following(Paper(broker.url("feed"))) as follow:
        follower = follow("SAP@IBIS:EUR")
        await until(broker, lambda: broker.messages("V"))
        broker.send("feed", "3", {45: broker.messages("V")[0][34], 371: 15, 373: 2})
        await quote_once(broker, requests=2)
        assert (await follower.next()).symbol == "SAP@IBIS:EUR"
        asked = [(each[55], each[207], each.get(15)) for each in broker.messages("V")]
        assert asked == [("SAP", "IBIS", "EUR"), ("SAP", "IBIS", None)]


async def test_two_sources_and_a_manager_stay_logged_on_together(exchange, url, tmp_path):
    async with (
        connected(f"{url}?sender=alice&target=PAPER", tmp_path) as manager,
        following(Paper(url)) as one,
        following(Paper(url)) as other,
    ):
        for follow in (one, other, one):
            assert (await follow("AAPL").next()).bid
        assert not [event for event in manager.events if isinstance(event, Disconnected)]


async def test_a_refused_symbol_is_unknown_and_the_others_go_on(exchange, url, monkeypatch):
    monkeypatch.setattr(symbol_markets, "MAX_SYMBOLS", 1)
    async with following(Paper(url)) as follow:
        assert (await follow("AAPL").next()).bid
        refused, malformed = await follow("MSFT").next(), await follow("FUT:ES").next()
        assert isinstance(refused, UnknownSymbol) and "already lists 1" in str(refused)
        assert isinstance(malformed, UnknownSymbol)
        assert (await follow("AAPL").next()).bid


async def test_an_absent_exchange_is_an_upstream_failure(listener, url):
    listener.close()
    async with following(Paper(url)) as follow:
        error = await follow("AAPL").next()
    assert isinstance(error, UpstreamFailure) and "cannot connect" in str(error)


async def test_an_exchange_that_never_answers_the_logon_is_an_upstream_failure(url, monkeypatch):
    monkeypatch.setattr(fix_session, "SILENCE_S", 0.1)
    async with following(Paper(url)) as follow:
        assert isinstance(await follow("AAPL").next(), UpstreamFailure)


async def test_symbols_share_a_session_that_only_subscribes_and_unsubscribes(broker):
    async with following(Paper(broker.url("feed"))) as follow:
        first = follow("AAPL")
        await quote_once(broker)
        assert (await first.next()).bid == Decimal("10.10")
        first.scope.cancel()
        await until(broker, lambda: len(broker.messages("V")) == 2)
        second = follow("MSFT")
        await quote_once(broker, 3)
        assert (await second.next()).symbol == "MSFT"
        on, off, _ = broker.messages("V")
    assert (on[263], off[263], off[262], broker.connections) == ("1", "2", on[262], 1)
    assert {message[35] for message in broker.messages()} <= {"A", "V", "0", "1", "5"}


async def test_an_unchanged_quote_is_dated_afresh_only_while_the_session_answers(broker, monkeypatch):
    for module in (fix_session, fix_quotes):
        monkeypatch.setattr(module, "REFRESH_S", 0.05)
    async with following(Paper(broker.url("feed"))) as follow:
        follower = follow("AAPL")
        await quote_once(broker)
        first, second = await follower.next(), await follower.next()
        assert second.time > first.time and (second.bid, second.ask) == (first.bid, first.ask)

        broker.reading, quotes = False, 0
        follower.skip()
        monkeypatch.setattr(fix_session, "SILENCE_S", 1)
        while not isinstance(heard := await follower.next(), UpstreamFailure):
            quotes += 1
        assert quotes <= 4  # Answers that were on their way; a timer would give ten.
        assert "silent" in str(heard)


async def test_a_lost_session_fails_every_follower_and_is_made_anew(broker):
    async with following(Paper(broker.url("feed"))) as follow:
        followers = [follow("AAPL"), follow("MSFT")]
        await until(broker, lambda: len(broker.messages("V")) == 2)
        broker.drop("feed")
        for follower in followers:
            assert isinstance(await follower.next(), UpstreamFailure)
        again = follow("AAPL")
        await quote_once(broker, 3)
        assert (await again.next()).ask == Decimal("10.20")


@pytest.mark.parametrize("extras", ["reject", "session reject"])
async def test_a_broker_without_market_data_does_not_offer_quotes(broker, extras):
    broker.extras = extras
    async with following(Paper(broker.url("feed"))) as follow:
        assert isinstance(await follow("AAPL").next(), NotOffered)


async def test_a_refusal_for_want_of_permission_is_no_unknown_symbol(broker):
    async with following(Paper(broker.url("feed"))) as follow:
        follower = follow("AAPL")
        await until(broker, lambda: broker.messages("V"))
        broker.send("feed", "Y", {262: broker.messages("V")[0][262], 281: 3, 58: "not entitled"})
        error = await follower.next()
    assert isinstance(error, UpstreamFailure) and "not entitled" in str(error)


async def test_a_subscription_that_is_never_answered_fails(broker, monkeypatch):
    monkeypatch.setattr(fix_quotes, "FIRST_QUOTE_PATIENCE_S", 0.05)
    async with following(Paper(broker.url("feed"))) as follow:
        assert "no quote for AAPL" in str(await follow("AAPL").next())


async def test_the_logon_has_the_password_of_the_feed_and_no_error_shows_it(broker, monkeypatch):
    monkeypatch.setenv("TRADENET_BROKER_PASSWORD", "for-orders")
    monkeypatch.setenv("TRADENET_FEED_PASSWORD", "for-quotes")
    broker.logon_refusal = "for-quotes is wrong"
    async with following(Paper(broker.url("feed"))) as follow:
        assert "*** is wrong" in str(await follow("AAPL").next())
    assert broker.messages("A")[0][554] == "for-quotes"


@pytest.mark.parametrize(
    "bad", ["ib://127.0.0.1:1?client_id=1", "fix://127.0.0.1", "fix://127.0.0.1:1?reset=no", "", 7]
)
def test_a_bad_url_is_refused_at_once(bad):
    with pytest.raises(BadInput):
        Paper(bad)


async def test_the_exchange_gives_its_depth_and_then_its_trades(exchange, url, tmp_path):
    async with (
        connected(f"{url}?sender=alice&target=PAPER", tmp_path) as manager,
        following(Paper(url)) as follow,
    ):
        follower = follow("AAPL", "")
        book = await follower.next()
        assert (len(book.bids), len(book.asks), book.trades) == (len(RUNGS), len(RUNGS), ())
        assert book.bids[1][0] < book.bids[0][0] < book.asks[0][0] < book.asks[1][0]
        manager.send(place("RESTS", limit="1"), place("TRADES"))
        fill = (await manager.described(number="TRADES", status=Status.FILLED)).report
        book = await follower.until(lambda book: book.trades)
        assert (book.trades, book.bids[-1]) == ((fill.average_price,), (1, 100))
        manager.send(cancel("RESTS"))
        assert (await follower.until(lambda book: len(book.bids) == len(RUNGS))).trades == ()


async def test_depth_names_its_venue_asks_for_less_if_refused_and_ends_with_a_halt(broker):
    async with following(Paper(broker.url("feed"))) as follow:
        follower = follow("AAPL", "ARCA")
        await until(broker, lambda: broker.messages("V"))
        broker.send("feed", "Y", {262: broker.messages("V")[0][262], 281: 6})
        await until(broker, lambda: len(broker.messages("V")) == 2)
        first, second = broker.messages("V")
        assert [(each[207], each[265]) for each in (first, second)] == [("ARCA", "1"), ("ARCA", "0")]
        broker.send("feed", "W", [(262, second[262]), (55, "AAPL"), (268, 1), (269, 0), (270, 10), (271, 5)])
        book = await follower.next()
        assert (book.venue, book.bids, book.asks) == ("ARCA", [(10, 5)], [])
        assert (await follower.next()).time > book.time
        broker.send("feed", "f", {55: "AAPL", 326: 2})
        assert "halted" in str(await follower.error())
        await until(broker, lambda: broker.messages("V")[-1][263] == "2")


async def test_depth_of_a_symbol_that_is_refused_is_unknown(exchange, url, monkeypatch):
    monkeypatch.setattr(symbol_markets, "MAX_SYMBOLS", 0)
    async with following(Paper(url)) as follow:
        assert isinstance(await follow("AAPL", "").next(), UnknownSymbol)


def test_it_serves_quotes_and_depth():
    assert Paper().services == {"quotes", "depth"}
