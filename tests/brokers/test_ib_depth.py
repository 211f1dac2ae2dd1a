"""Depth in a session with no socket, whose gateway and clock are the test."""

from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.brokers.ib_bench import Bench
from tests.brokers.rig import AAPL
from tradenet.brokers.ib import replies as r
from tradenet.brokers.ib import requests as q
from tradenet.brokers.ib.depth_rows import ROWS, Rows
from tradenet.brokers.ib.depth_watch import RESTART_MS, RETRY_MS, ROWS_PATIENCE_MS
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.instrument import Instrument, parse_instrument
from tradenet.exchange.tws.depth import DELETE, INSERT, UPDATE, _edits

BID_SIZE, BID, ASK, ASK_SIZE, LAST, LAST_SIZE = range(6)
DELAYED_BID = 66
A_SECOND = 1000


class Market(Bench):
    def __init__(self, instrument=AAPL, venue=""):
        super().__init__()
        self.send(b.SubscribeDepth(instrument, venue))
        self.wait(A_SECOND)
        self.take()

    @property
    def depth_id(self):
        return self.requests(q.AskDepth)[-1].id

    @property
    def ticks_id(self):
        return self.requests(q.AskTicks)[-1].id

    def row(self, position, operation, price, size, is_bid=True):
        return r.DepthRow(self.depth_id, position, operation, is_bid, Decimal(price), Decimal(size))

    def tick(self, type, price, size=1):
        return r.Tick(self.ticks_id, type, Decimal(price), Decimal(size))

    def says(self, *replies):
        self.hear(*replies)
        return self.take()


def depth(is_snapshot, bids=(), asks=(), trades=()):
    return [b.Depth("AAPL", "", is_snapshot, tuple(bids), tuple(asks), tuple(trades))]


@pytest.fixture
def market():
    """It has one bid, by both subscriptions."""
    market = Market()
    assert market.says(market.row(0, INSERT, 10, 5), market.tick(BID, 10, 5)) == depth(True, [(10, 5)])
    return market


@pytest.mark.parametrize(
    ("instrument", "venue", "exchange", "is_smart"),
    [
        (AAPL, "", "SMART", True),
        (Instrument("AAPL", exchange="ARCA"), "ARCA", "ARCA", False),
        (parse_instrument("FX:EURUSD"), "", "IDEALPRO", False),
    ],
)
def test_depth_is_asked_for_where_an_order_would_go_and_stopped_alike(instrument, venue, exchange, is_smart):
    market = Market(instrument, venue)
    [rows], [ticks] = market.requests(q.AskDepth), market.requests(q.AskTicks)
    assert (rows.contract.exchange, ticks.contract.exchange, rows.is_smart) == (exchange, exchange, is_smart)
    market.send(b.UnsubscribeDepth(instrument, venue))
    market.wait(A_SECOND)
    assert market.requests(q.StopDepth | q.StopTicks) == [
        q.StopDepth(rows.id, is_smart),
        q.StopTicks(ticks.id),
    ]
    assert market.says(market.row(0, INSERT, 10, 5)) == []


def test_rows_shift_and_market_makers_at_one_price_add_up(market):
    assert market.says(market.row(1, INSERT, 10, 2), market.row(0, INSERT, 12, 1, is_bid=False)) == depth(
        False, [(10, 7)], [(12, 1)]
    )
    assert market.says(market.row(0, INSERT, 11, 1)) == depth(False, [(11, 1)])
    assert market.says(market.row(1, DELETE, 0, 0)) == depth(False, [(10, 2)])
    assert market.says(market.row(1, UPDATE, 9, 4)) == depth(False, [(10, 0), (9, 4)])
    assert market.says(market.row(2, INSERT, -1, 4), market.row(3, INSERT, 8, 0)) == []


@given(st.lists(st.dictionaries(st.tuples(st.integers(1, 70), st.sampled_from("AB")), st.integers(1, 3))))
def test_the_simulators_edits_take_the_rows_from_any_book_to_any_other(books):
    rows, before = Rows(), {}
    for book in books:
        after, sizes = dict(sorted(book.items())[:ROWS]), {}
        for position, operation, (price, _), size in _edits(before, after):
            assert rows.apply(r.DepthRow(1, position, operation, False, Decimal(price), Decimal(size)))
        for (price, _), size in after.items():
            sizes[price] = sizes.get(price, 0) + size
        assert rows.sides() == ({}, sizes)
        before = after


def test_a_row_pushed_off_the_end_never_comes_back(market):
    market.says(*(market.row(0, INSERT, 11 + n, 1) for n in range(ROWS)))
    assert market.says(market.row(0, DELETE, 0, 0)) == depth(False, [(10 + ROWS, 0)])


def test_trades_are_the_last_ticks_after_the_first_and_a_repeated_size_is_none(market):
    assert market.says(market.tick(LAST, 7, 3), r.SizeTick(market.ticks_id, LAST_SIZE, Decimal(3))) == []
    assert market.says(market.tick(LAST, 11, 1), market.tick(LAST, 10, 2)) == depth(False, trades=[11, 10])
    assert market.says(r.SizeTick(market.ticks_id, LAST_SIZE, Decimal(2))) == []
    assert market.says(r.SizeTick(market.ticks_id, LAST_SIZE, Decimal(9))) == depth(False, trades=[10])


def test_a_reset_is_stale_until_rows_come_and_nothing_from_before_it_remains(market):
    [lost] = market.says(r.GatewayNotice(market.depth_id, 317, "RESET"))
    assert lost == b.NoDepth("AAPL", "", "IB 317: RESET", is_stale=True)
    assert market.says(market.tick(BID, 9)) == []
    assert market.says(market.row(0, INSERT, 8, 1)) == depth(True, [(8, 1)])
    assert len(market.requests(q.AskDepth)) == 1


@pytest.mark.parametrize(
    ("fault", "pause_ms"),
    [
        (lambda market: r.GatewayNotice(market.depth_id, 316, "HALTED"), RESTART_MS),
        (lambda market: r.GatewayNotice(market.ticks_id, 10197, "competing session"), RETRY_MS),
        (lambda market: market.row(5, UPDATE, 9, 1), RESTART_MS),
        (lambda market: market.row(1, DELETE, 9, 1), RESTART_MS),
        (lambda market: r.UndecodedMessage(r.Topic.PRICES, "message 12"), RESTART_MS),
    ],
)
def test_a_book_that_cannot_be_trusted_is_stale_and_asked_for_anew(market, fault, pause_ms):
    late = market.row(0, UPDATE, 10, 6)
    [lost] = market.says(fault(market), late)
    assert lost.is_stale
    market.wait(pause_ms + A_SECOND)
    assert [type(each) for each in market.requests(q.AskDepth | q.StopDepth)] == [
        q.AskDepth,
        q.StopDepth,
        q.AskDepth,
    ]
    assert market.says(late, market.row(0, INSERT, 8, 1)) == depth(True, [(8, 1)])


def test_every_book_is_stale_until_every_lost_farm_is_back(market):
    def farm(code, name):
        return r.GatewayNotice(-1, code, f"Market data farm connection is so:{name}")

    [lost] = market.says(farm(2103, "usfarm"), farm(2103, "eufarm"))
    assert lost.is_stale and "usfarm" in lost.reason
    market.send(b.SubscribeDepth(AAPL, "ARCA"))
    assert [(event.venue, event.is_stale) for event in market.says(farm(2104, "usfarm"))] == [("ARCA", True)]
    market.send(b.UnsubscribeDepth(AAPL, "ARCA"))
    market.wait(5 * A_SECOND)
    assert len(market.requests(q.AskDepth)) == 1
    market.hear(farm(2104, "eufarm"))
    assert market.says(market.row(0, INSERT, 8, 1)) == depth(True, [(8, 1)])


@pytest.mark.parametrize("code", [309, 354, 10092, None])
def test_without_depth_the_top_stands_in_until_rows_come(code):
    market = Market()
    assert market.says(market.tick(BID, 10, 5), market.tick(ASK, -1, 0)) == []
    if code is None:
        market.wait(ROWS_PATIENCE_MS)
    assert market.says(*[r.GatewayNotice(market.depth_id, code, "no")] * bool(code)) == depth(True, [(10, 5)])
    assert market.says(r.SizeTick(market.ticks_id, BID_SIZE, Decimal(6))) == depth(False, [(10, 6)])
    market.wait(RETRY_MS + A_SECOND)
    assert len(market.requests(q.AskDepth)) == (2 if code else 1)
    assert market.says(market.row(0, INSERT, 10, 6), market.row(1, INSERT, 9, 1)) == depth(False, [(9, 1)])


@pytest.mark.parametrize(
    "warning", [lambda id: r.GatewayNotice(id, 10167, "delayed"), lambda id: r.Liveness(id, False)]
)
def test_delayed_prices_are_no_book(warning):
    market = Market()
    assert (
        market.says(r.GatewayNotice(market.depth_id, 354, "not subscribed"), market.tick(DELAYED_BID, 10))
        == []
    )
    [lost] = market.says(warning(market.ticks_id), market.tick(BID, 10))
    assert not lost.is_stale and "354" in lost.reason and "delayed" in lost.reason
    market.wait(2 * RETRY_MS)
    assert (len(market.requests(q.AskDepth)), len(market.requests(q.StopTicks))) == (1, 1)


def test_depth_goes_on_without_a_line_for_its_trades(market):
    assert market.says(
        r.GatewayNotice(market.ticks_id, 101, "no line"), market.row(0, UPDATE, 10, 6)
    ) == depth(False, [(10, 6)])


def test_a_storm_of_subscriptions_keeps_to_the_pacing_and_leaves_no_backlog():
    bench = Bench()
    for _ in range(100):
        bench.send(*(b.SubscribeDepth(AAPL, f"V{n}") for n in range(10)))
        bench.wait(50)
    bench.wait(10 * A_SECOND)
    kinds = q.AskDepth | q.StopDepth | q.AskTicks | q.StopTicks
    times = [ms for ms, request in bench.sent if isinstance(request, kinds)]
    assert max(sum(start <= ms < start + A_SECOND for ms in times) for start in times) == 4
    assert len(bench.requests(q.AskDepth)) - len(bench.requests(q.StopDepth)) == 10
