"""The Interactive Brokers source against the simulated gateway, over loopback."""

from contextlib import asynccontextmanager
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise

import pytest
import trio

pytest.importorskip("ib_async", reason="the extra `ib` is not installed")

from tests.data.followers import following
from tests.exchange.gateway import SimulatedGateway
from tests.exchange.stock_client import ACME, Bench, in_asyncio
from tradenet.brokers.ib.url import DEFAULT_IB_RATE
from tradenet.data.errors import EmptyRange, NotOffered, RateLimited, UnknownSymbol, UpstreamFailure
from tradenet.data.queries import BarsQuery, NewsQuery, OptionsQuery
from tradenet.data.rows import Note
from tradenet.data.sources.ib import InteractiveBrokers, history, pacing, session, source
from tradenet.errors import BadInput
from tradenet.exchange.tws import market_data
from tradenet.exchange.tws.session import ClientSession

BARS, STOP_BARS, ORDER, TIME = 20, 25, 3, 49  # Message ids.
MARCH = {"start": date(2024, 3, 1), "end": date(2024, 3, 31)}
CHAIN = OptionsQuery("AAPL", date(2031, 1, 1))


@pytest.fixture
def gateway():
    with SimulatedGateway(enforces_pacing=True) as gateway:
        yield gateway
        assert not gateway.requests[ORDER]


@pytest.fixture
def bench(gateway):
    return Bench(gateway)


class Client:
    def __init__(self, source, follow):
        self.source, self.follow, self.notes = source, follow, []

    async def ask(self, query):
        rows = await trio.to_thread.run_sync(lambda: list(getattr(self.source, query.service)(query)))
        self.notes = [row.text for row in rows if isinstance(row, Note)]
        return [row for row in rows if not isinstance(row, Note)]

    async def error(self, query, kind, text=None):
        with pytest.raises(kind, match=text) as caught:
            await self.ask(query)
        assert caught.type is kind
        return caught.value


@asynccontextmanager
async def client(gateway, client_id=9, **settings):
    source = InteractiveBrokers(gateway.url(client_id), **settings)
    async with following(source) as follow:
        yield Client(source, follow)


async def test_daily_bars_over_many_years_come_once_each_in_order(gateway):
    async with client(gateway) as ib:
        bars = await ib.ask(BarsQuery("AAPL", "1d", date(1985, 1, 1), date(2005, 6, 30)))
    assert (bars[0].time, bars[-1].time, gateway.requests[BARS]) == (date(2000, 1, 1), date(2005, 6, 30), 3)
    assert all(two.time - one.time == timedelta(1) and two.open == one.close for one, two in pairwise(bars))
    assert all(bar.low <= bar.open <= bar.high and bar.volume > 0 for bar in bars)


async def test_bars_within_a_day_follow_the_exchanges_clock_across_a_change_of_time(gateway):
    gateway.set(time_zone="America/New_York")
    async with client(gateway) as ib:
        bars = await ib.ask(BarsQuery("FUT:ES:202703", "1h", **MARCH))
    times = [bar.time for bar in bars]
    assert [times[0].isoformat(), times[-1].isoformat()] == [
        "2024-03-01T00:00:00-05:00",
        "2024-03-31T23:30:00-04:00",
    ]
    assert {two.timestamp() - one.timestamp() for one, two in pairwise(times)} == {1800}


async def test_one_seed_gives_the_same_bars_and_another_does_not(gateway):
    answers = []
    for seed in (0, 0, 1):
        with SimulatedGateway(seed=seed) as other:
            async with client(other) as ib:
                answers.append(await ib.ask(BarsQuery("AAPL", **MARCH)))
    assert answers[0] == answers[1] != answers[2]


async def test_adjusted_bars_of_the_past_are_lower_and_fx_has_no_volume(gateway):
    async with client(gateway) as ib:
        plain, adjusted = [await ib.ask(BarsQuery("AAPL", **MARCH, adjusted=on)) for on in (False, True)]
        pair = await ib.ask(BarsQuery("FX:EURUSD", **MARCH, adjusted=True))
        option = await ib.ask(BarsQuery("OPT:AAPL:20310117:100:C", "1d", date(2024, 3, 1), date(2024, 3, 1)))
    assert all(
        one.time == two.time and one.close > two.close for one, two in zip(plain, adjusted, strict=False)
    )
    assert len(adjusted) > len(plain) == len(pair) == 31 and {bar.volume for bar in pair} == {None}
    assert len(option) == 48


async def test_with_no_dates_the_latest_bars_come_with_a_note(gateway):
    async with client(gateway) as ib:
        began = datetime.now(UTC)
        bars = await ib.ask(BarsQuery("AAPL", "1m"))
    assert len(bars) > 1400 and bars[-1].time > began - timedelta(minutes=2)
    assert "no start date" in ib.notes[0]


async def test_an_unknown_symbol_an_empty_range_and_a_failure_are_different_errors(gateway):
    async with client(gateway) as ib:
        await ib.error(BarsQuery("NOSUCHONE"), UnknownSymbol, "no contract")
        await ib.error(BarsQuery("SAP@IBIS"), UnknownSymbol, "ambiguous")
        await ib.error(BarsQuery("FUT:ES"), UnknownSymbol, "must be written")
        await ib.error(BarsQuery("AAPL", "1d", date(1990, 1, 1), date(1991, 1, 1)), EmptyRange)
        gateway.set(bars_error="No market data permissions for NYSE STK")
        await ib.error(BarsQuery("A"), UpstreamFailure, "permissions")
        gateway.set(bars_error="No historical market data for B/STK@SMART Last 60")
        await ib.error(BarsQuery("B"), NotOffered)
        gateway.set(bars_error="Historical data request pacing violation")
        assert (await ib.error(BarsQuery("C"), RateLimited)).retry_seconds > 0


async def test_a_request_that_is_never_answered_fails_and_is_withdrawn(gateway, monkeypatch):
    monkeypatch.setattr(history, "PATIENCE_S", 0.05)
    gateway.set(answers_bars=False)
    async with client(gateway) as ib:
        await ib.error(BarsQuery("AAPL"), UpstreamFailure, "did not answer")
        await gateway.until(lambda: gateway.requests[STOP_BARS])


async def test_a_gateway_that_is_cut_off_calls_no_symbol_unknown_and_is_used_again_later(gateway):
    async with client(gateway) as ib:
        gateway.outage(hides_contracts=True)
        await ib.error(BarsQuery("AAPL"), UpstreamFailure, "2110")
        gateway.restore()
        assert await ib.ask(BarsQuery("AAPL", **MARCH))
        gateway.send_error(2157, "Sec-def data farm connection is broken:secdefnj")
        await ib.error(BarsQuery("NOSUCHONE"), UpstreamFailure, "contract server")


async def test_a_connection_that_ends_mid_request_is_a_failure(gateway):
    gateway.set(answers_bars=False)
    async with client(gateway) as ib, trio.open_nursery() as nursery:
        nursery.start_soon(ib.error, BarsQuery("AAPL"), UpstreamFailure)
        await gateway.until(lambda: gateway.requests[BARS])
        gateway.drop(9)


async def test_a_client_id_in_use_is_a_failure_and_no_other_is_tried(gateway):
    async with client(gateway) as holder, client(gateway) as ib:
        assert await holder.ask(NewsQuery("AAPL"))
        await ib.error(NewsQuery("AAPL"), UpstreamFailure, "client id 9 is in use")
        assert gateway.clients == {9}


async def test_many_requests_at_once_stay_within_the_pacing_that_the_gateway_enforces(gateway):
    async def ask(day):
        answers.append(await ib.ask(BarsQuery("AAPL", "30s", day, day)))

    answers, today = [], datetime.now(UTC).date()
    async with client(gateway) as ib, trio.open_nursery() as nursery:
        for days_ago in (2, 2, 2, 3):
            nursery.start_soon(ask, today - timedelta(days_ago))
    assert [len(bars) for bars in answers] == [2880] * 4
    assert (gateway.pacing_violations, gateway.requests[BARS]) == (0, 6)


async def test_the_gateway_refuses_a_repeat_that_the_source_could_not_know_of(gateway):
    query = BarsQuery("AAPL", "30s")
    async with client(gateway, 1) as one, client(gateway, 2) as other:
        assert await one.ask(query)
        await other.error(query, RateLimited, "pacing violation")
    assert gateway.pacing_violations == 1


async def test_a_query_that_the_ten_minutes_have_no_room_for_is_put_off_whole(gateway, monkeypatch):
    monkeypatch.setattr(pacing, "SMALL_BARS", pacing.PacingRule(3, 600))
    day = datetime.now(UTC).date() - timedelta(2)
    async with client(gateway) as ib:
        assert await ib.ask(BarsQuery("AAPL", "30s"))
        error = await ib.error(BarsQuery("MSFT", "30s", day, day), RateLimited)
    assert 500 < error.retry_seconds < 601 and gateway.requests[BARS] == 1


async def test_a_chain_has_every_field_and_keeps_to_its_lines(gateway, monkeypatch):
    monkeypatch.setattr(market_data, "MAX_QUOTE_LINES", 2)
    async with client(gateway, lines=4) as ib:
        chain = await ib.ask(CHAIN)
        await gateway.until(lambda: gateway.lines[0] == 0)
    assert sorted((one.strike, one.right) for one in chain) == [
        (k, r) for k in (95, 100, 105) for r in ("call", "put")
    ]
    assert (chain[0].symbol, chain[0].expiry, ib.notes) == ("AAPL310117C00100000", date(2031, 1, 17), [])
    assert all(one.bid < one.ask and one.change == one.last - 100 for one in chain)
    assert all(one.volume and one.open_interest for one in chain)


async def test_a_chain_with_no_month_is_of_the_next_expiry_and_says_if_it_is_delayed_or_cut_short(
    gateway, monkeypatch
):
    monkeypatch.setattr(source, "CHAIN_S", 0)
    gateway.set(has_live_quotes=False)
    today = datetime.now(UTC).date()
    async with client(gateway, lines=4) as ib:
        chain = await ib.ask(OptionsQuery("AAPL"))
    assert all(today <= one.expiry <= today + timedelta(36) for one in chain)
    assert [one.bid is not None for one in chain] == [True] * 2 + [False] * 4
    assert "4 contracts have no prices" in ib.notes[0] and "minutes old" in ib.notes[1]


async def test_the_errors_of_a_chain_are_told_apart(gateway, monkeypatch):
    async with client(gateway) as ib:
        await ib.error(OptionsQuery("NOSUCHONE"), UnknownSymbol)
        await ib.error(OptionsQuery("AAPL", date(1999, 1, 1)), EmptyRange)
        await ib.error(OptionsQuery("FX:EURUSD"), NotOffered)
        monkeypatch.setattr(market_data, "MAX_QUOTE_LINES", 0)
        await ib.error(CHAIN, RateLimited, "101")


async def test_headlines_lose_their_tags_and_name_their_provider(gateway):
    async with client(gateway) as ib:
        stories = await ib.ask(NewsQuery("AAPL"))
    assert len(stories) == 5 and stories[0].time - stories[1].time == timedelta(1)
    assert stories[0].title.startswith("AAPL opens at ") and stories[0].publisher == "The paper exchange"


async def test_a_quote_is_fresh_and_a_cancelled_follower_frees_its_line(gateway):
    async with client(gateway) as ib:
        began, follower = datetime.now(UTC), ib.follow("FUT:ES:202703")
        quote = await follower.next()
        assert quote.symbol == "FUT:ES:202703" and quote.bid < quote.ask and quote.time >= began
        follower.scope.cancel()
        await gateway.until(lambda: gateway.lines == (0, 1))
        assert isinstance(await ib.follow("NOSUCHONE").next(), UnknownSymbol)


async def test_a_delayed_quote_is_old_on_arrival(gateway):
    gateway.set(has_live_quotes=False)
    async with client(gateway) as ib:
        quote = await ib.follow("AAPL").next()
    assert quote.bid and datetime.now(UTC) - quote.time >= timedelta(minutes=20)


async def test_an_unchanged_quote_is_dated_afresh_until_the_gateway_is_cut_off(gateway, monkeypatch):
    monkeypatch.setattr(session, "HEARTBEAT_S", 0.06)
    async with client(gateway) as ib:
        follower = ib.follow("AAPL")
        quotes = [await follower.next() for _ in range(5)]
        assert any(two.time > one.time and two.bid == one.bid for one, two in pairwise(quotes))
        gateway.outage()
        assert "1100" in str(await follower.error())


async def test_a_follower_beyond_the_lines_is_told_so(gateway, monkeypatch):
    async with client(gateway, lines=1) as ib:
        assert (await ib.follow("AAPL").next()).bid
        monkeypatch.setattr(session, "LINE_PATIENCE_S", 0.01)
        assert "lines are in use" in str(await ib.follow("MSFT").next())


async def test_while_a_quote_farm_is_broken_no_quote_is_dated_afresh(gateway, monkeypatch):
    monkeypatch.setattr(session, "HEARTBEAT_S", 0.06)
    async with client(gateway) as ib:
        follower = ib.follow("AAPL")
        await follower.next()
        gateway.send_error(2103, "Market data farm connection is broken:usfarm")
        await ib.error(BarsQuery("NOSUCHONE"), UnknownSymbol)  # So the notice has been heard.
        follower.skip()
        heartbeats = gateway.requests[TIME]
        await gateway.until(lambda: gateway.requests[TIME] > heartbeats + 5)
        assert all(one.bid != two.bid for one, two in pairwise(follower.skip()))


async def test_a_gateway_that_falls_silent_fails_its_followers(gateway, monkeypatch):
    monkeypatch.setattr(session, "HEARTBEAT_S", 0.06)
    async with client(gateway) as ib:
        follower = ib.follow("AAPL")
        await follower.next()
        monkeypatch.setattr(ClientSession, "send", lambda self, *frames: None)
        monkeypatch.setattr(session, "SILENCE_S", 0.1)
        assert "silent" in str(await follower.error())


async def test_requests_made_at_once_leave_no_faster_than_the_rate(gateway):
    began_s = trio.current_time()
    async with client(gateway) as ib, trio.open_nursery() as nursery:
        for number in range(10):
            nursery.start_soon(ib.error, BarsQuery(f"NOSUCH{number}"), UnknownSymbol)
    assert trio.current_time() - began_s >= 10 / DEFAULT_IB_RATE


@in_asyncio
async def test_the_stock_client_reads_the_gateways_bars_and_is_held_to_its_pacing(bench):
    ib = await bench.connect()
    terms = "20240301 12:00:00 UTC", "600 S", "30 secs", "TRADES", True
    bars, repeat = [await ib.reqHistoricalDataAsync(ACME, *terms) for _ in range(2)]
    assert (len(bars), bars[-1].date) == (20, datetime(2024, 3, 1, 11, 59, 30, tzinfo=UTC))
    assert (list(repeat), ib.codes(repeat.reqId)) == ([], [162])


async def test_an_absent_gateway_is_a_failure():
    with SimulatedGateway() as gateway:
        pass
    async with client(gateway) as ib:
        await ib.error(BarsQuery("AAPL"), UpstreamFailure, "cannot connect")


@pytest.mark.parametrize(
    "settings",
    [
        {"url": "ib://127.0.0.1:1"},
        {"url": "fix://127.0.0.1:1?sender=A&target=B"},
        {"url": "ib://127.0.0.1:1?client_id=1&rate=50"},
        {"url": "ib://127.0.0.1:1?client_id=1&guard=127.0.0.1:2"},
        {"url": "ib://127.0.0.1:1?client_id=1", "lines": 0},
        {"url": 4002},
    ],
)
def test_bad_settings_are_refused_at_once(settings):
    with pytest.raises(BadInput):
        InteractiveBrokers(**settings)
