"""Quotes: live, delayed, refused, and of the right listing."""

from decimal import Decimal

import pytest
from msgspec.structs import replace

from tests.brokers.ib_bench import SHARE, Bench
from tests.brokers.rig import AAPL
from tradenet.brokers.ib import replies as r
from tradenet.brokers.ib import requests as q
from tradenet.brokers.ib.contracts import Contract
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.instrument import Instrument, parse_instrument

BID, ASK, LAST, CLOSE, DELAYED_BID, DELAYED_CLOSE = 1, 2, 4, 9, 66, 75
NO_QUOTE = b.NoQuote("AAPL")


def subscribed(*instruments):
    bench = Bench()
    bench.send(*map(b.Subscribe, instruments or [AAPL]))
    return bench


def tick(bench, type, price, size=100, line=-1):
    bench.hear(r.Tick(bench.requests(q.AskTicks)[line].id, type, Decimal(price), Decimal(size)))


def refuse(bench, code, line=-1):
    bench.hear(r.GatewayNotice(bench.requests(q.AskTicks)[line].id, code, "no"))


def delayed(bid, close=None):
    return b.Quote("AAPL", Decimal(bid), None, None, 900_000, b.Source.DELAYED, close)


def test_night_gives_only_the_close():
    bench = subscribed()
    for type, price in [(BID, -1), (ASK, 0), (LAST, 0), (CLOSE, 198)]:
        tick(bench, type, price, 0)
    assert bench.take()[-1] == b.Quote("AAPL", None, None, close=Decimal(198))


@pytest.mark.parametrize(
    ("text", "size", "bid"), [("AAPL", 100, 0), ("AAPL", 0, None), ("OPT:AAPL:20270115:200:C", 0, 0)]
)
def test_zero_bid_is_a_price_with_a_size_or_for_an_option_on_offer(text, size, bid):
    bench = subscribed(parse_instrument(text))
    tick(bench, BID, 0, size)
    tick(bench, ASK, "0.05")
    assert bench.take()[-1].bid == bid


@pytest.mark.parametrize("code", [354, 10089, 10168])
def test_without_a_subscription_quotes_are_delayed_and_others_stay_live(code):
    bench = subscribed(Instrument("MSFT"), AAPL)
    assert not bench.requests(q.AllowDelayed)
    refuse(bench, code)
    assert [type(each) for each in bench.requests(q.AllowDelayed | q.AskTicks)[2:]] == [
        q.AllowDelayed,
        q.AskTicks,
    ]
    refuse(bench, 10167)
    tick(bench, DELAYED_CLOSE, 198, 0)
    bench.take()
    tick(bench, DELAYED_BID, 200)
    tick(bench, BID, 400, line=0)
    assert bench.take() == [delayed(200, 198), b.Quote("MSFT", Decimal(400), None)]


def test_ordinary_ticks_of_a_line_that_is_called_delayed_are_not_live():
    bench = subscribed()
    bench.hear(r.Liveness(bench.requests(q.AskTicks)[0].id, False))
    tick(bench, BID, 200)
    assert bench.take() == [delayed(200)]


def test_delayed_tick_does_not_displace_a_live_one():
    bench = subscribed()
    tick(bench, BID, 200)
    tick(bench, DELAYED_BID, 190)
    assert set(bench.take()) == {b.Quote("AAPL", Decimal(200), None)}


@pytest.mark.parametrize("is_followed", [True, False])
def test_refusal_that_delayed_ticks_may_follow_is_final_only_without_them(is_followed):
    bench = subscribed()
    refuse(bench, 354)
    refuse(bench, 10089)
    bench.wait(500)
    if is_followed:
        tick(bench, DELAYED_BID, 200)
    bench.wait(2000)
    assert bench.take() == [delayed(200) if is_followed else NO_QUOTE]
    assert len(bench.requests(q.StopTicks)) == (not is_followed)


@pytest.mark.parametrize("codes", [[101], [200], [10197], [354, 354], [354, 10168]])
def test_refused_quotes_are_asked_for_again_when_the_queen_does(codes):
    bench = subscribed()
    for code in codes:
        refuse(bench, code)
    bench.wait(60_000)
    assert bench.take() == [NO_QUOTE] and len(bench.requests(q.AskTicks)) == len(codes)
    bench.send(b.Subscribe(AAPL))
    tick(bench, BID, 9, line=len(codes))
    assert bench.take() == [b.Quote("AAPL", Decimal(9), None)]


@pytest.mark.parametrize("notices", [[], [200], [2157, 200]])
def test_failed_search_for_a_future_is_made_again(notices):
    future = parse_instrument("FUT:ES:202703")
    bench = subscribed(future)
    id = bench.requests(q.AskDetails)[0].id
    bench.hear(*(r.GatewayNotice(id if code == 200 else -1, code, "no") for code in notices))
    bench.wait(4000)
    assert bench.take() == [b.NoQuote(future.key)]
    bench.send(b.Subscribe(future))
    id = bench.requests(q.AskDetails)[1].id
    bench.hear(r.Details(id, Contract("ES", "FUT", "USD", "CME"), None, None), r.ListEnd(r.Topic.DETAILS, id))
    tick(bench, BID, 6000)
    assert bench.take() == [b.Quote(future.key, Decimal(6000), None)]


@pytest.mark.parametrize("qualified", ["USD", "EUR"])
def test_line_that_a_look_up_opened_serves_its_own_listing_under_any_key(qualified):
    bench, prices = Bench(), {"EUR": Decimal(180), "USD": Decimal(200)}
    for id, (currency, price) in enumerate(prices.items(), 1):
        bench.send(b.LookUp(Instrument("SAP", currency=currency)))
        asked, found = (
            bench.requests(q.AskDetails)[-1].id,
            replace(SHARE, symbol="SAP", currency=currency, id=id),
        )
        bench.hear(r.Details(asked, found, None, None), r.ListEnd(r.Topic.DETAILS, asked))
        tick(bench, BID, price)
    bench.take()
    for currency, price in prices.items():
        instrument = Instrument("SAP", currency=currency, qualifier=currency if currency == qualified else "")
        bench.send(b.Subscribe(instrument))
        assert bench.take() == [b.Quote(instrument.key, price, None)]
    assert len(bench.requests(q.AskTicks)) == 2


def test_key_that_comes_to_mean_another_listing_leaves_the_first():
    bench = subscribed(Instrument("SAP", currency="EUR"), Instrument("SAP", currency="USD"))
    (line,) = bench.requests(q.AskTicks)
    assert line.contract.currency == "USD"


def test_line_of_two_keys_ends_with_the_last():
    other = Instrument("AAPL", currency="USD", qualifier="USD")
    bench = subscribed(AAPL, other)
    bench.send(b.Unsubscribe(AAPL))
    tick(bench, BID, 9)
    assert [quote.key for quote in bench.take()] == ["AAPL@USD"] and not bench.requests(q.StopTicks)
    bench.send(b.Unsubscribe(other))
    assert len(bench.requests(q.StopTicks)) == len(bench.requests(q.AskTicks)) == 1
