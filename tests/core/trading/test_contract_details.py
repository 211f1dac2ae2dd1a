from decimal import Decimal

import pytest

from tests.core.trading.desk_bench import DeskBench
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Advice, Side
from tradenet.core.trading.instrument import Instrument, Kind
from tradenet.errors import BadInput

buy = Advice.buy
CAPABILITIES = b.BrokerCapabilities(kinds=frozenset(Kind), looks_up=True)
TICKS = ((Decimal(0), Decimal("0.05")), (Decimal(3), Decimal("0.25")))


def listing_bench(**limits):
    bench = DeskBench(capabilities=CAPABILITIES, **limits)
    bench.hear(b.Holdings(()))
    return bench


def advise(bench, advice, **listing):
    id = bench.submit(advice)
    bench.settle()
    bench.hear(b.Listing(advice.instrument, **listing))
    return bench[id]


@pytest.mark.parametrize(
    "key", ["BRK B", "NYSE:F", "FX:EURUSD", "FUT:ES:202703", "OPT:AAPL:20270115:202.5:P"]
)
def test_an_instrument_is_written_as_its_key(key):
    assert buy(1, key.lower()).instrument.key == key


@pytest.mark.parametrize(
    "text", ["FX:EUR", "FUT:ES", "FUT:ES:MAR27", "OPT:A:20270115:-1:C", "OPT:A:20270115:1:X"]
)
def test_a_contract_that_is_not_fully_named_is_refused(text):
    with pytest.raises(BadInput):
        buy(1, text)


def test_advice_is_not_approved_until_the_broker_has_described_its_contract():
    bench = listing_bench()
    id = bench.submit(buy(1, "A"))
    bench.wait(2500)
    assert (bench[id], len(bench.sent(b.LookUp))) == (None, 2)


def test_the_limits_use_the_brokers_multiplier_and_the_id_can_still_be_repeated():
    bench = listing_bench(max_order_value="300000")
    advice = buy(1, "FUT:ES:202703@CME", limit=5000, id="x")
    order = advise(bench, advice, multiplier=50, currency="USD", expiry="20270319")
    assert (order.state, bench.advise(advice)) == ("sent", order)
    denied = bench.advise(buy(2, "FUT:ES:202703@CME", limit=5000))
    assert denied.reason == "max_order_value: the order is worth 500000, above 300000"
    bench.report(order, "filled", 1, 5000)
    assert bench.ledger.account.positions["FUT:ES:20270319"].cost == 250_000


def test_allowing_a_stock_does_not_allow_its_options():
    bench = listing_bench(symbols=["A", "OPT:B"])
    assert advise(bench, buy(1, "OPT:A:20270115:10:C")).reason.startswith("symbols: OPT:A is not among")
    assert advise(bench, buy(1, "OPT:B:20270115:10:C")).state == "sent"


@pytest.mark.parametrize(
    ("prices", "reason"),
    [
        ({"limit": "2.95"}, ""),
        ({"limit": "3.05"}, "tick: the limit 3.05 is not a multiple of 0.25"),
        ({"limit": "3.25", "stop": "2.99"}, "tick: the stop 2.99 is not a multiple of 0.05"),
    ],
)
def test_a_price_off_the_tick_is_denied_and_never_rounded(prices, reason):
    assert advise(listing_bench(), buy(1, "A", **prices), ticks=TICKS).reason == reason


def test_a_later_listing_takes_the_place_of_the_first():
    bench = listing_bench()
    assert advise(bench, buy(1, "A", limit="3.05")).state == "sent"
    bench.hear(b.Listing(Instrument("A"), ticks=TICKS))
    assert bench.advise(buy(1, "A", limit="3.05")).reason.startswith("tick")


def test_an_unknown_contract_is_denied_and_asked_about_again_later():
    bench = listing_bench()
    assert advise(bench, buy(1, "A"), refusal="unknown").reason == "instrument: A: unknown"
    bench.wait(10_000)
    assert advise(bench, buy(1, "A")).state == "sent"


def test_a_commission_counts_once_in_the_daily_loss_and_a_later_amount_replaces_it():
    bench = DeskBench(max_daily_loss="3")
    order = bench.trade(buy(1, "A"), 10)
    for amount in ("2", "2", "3"):
        bench.hear(b.Commission(order.number, "", "e1", Decimal(amount), "USD"))
        assert bench.ledger.state.commissions == {"USD": Decimal(amount)}
    bench.fail_over()
    assert bench.advise(buy(1, "A")).reason == "max_daily_loss: today's loss of 3 has reached 3"


def test_below_the_account_level_a_symbol_cannot_be_held_in_two_currencies():
    bench = DeskBench(level=1)
    bench.trade(buy(1, Instrument("RY", currency="USD")), 10)
    assert "is held in USD" in bench.advise(buy(1, Instrument("RY", currency="CAD"))).reason


def test_a_new_group_learns_its_positions_although_a_manual_order_rests():
    bench = DeskBench(capabilities=CAPABILITIES, max_position="100")
    bench.written.clear()
    bench.desk.on_broker(b.Connected())
    report = b.Report("", b.Status.WORKING, "7", Decimal(10), Decimal(5), solicited=True)
    bench.hear(b.OrderReport(report, "A", Side.BUY, Decimal(20), Decimal(5)))
    assert len(bench.sent(b.AskHoldings)) == 1
    bench.hear(b.Holdings((b.Holding("A", Decimal(90), Decimal(5)),)))
    assert advise(bench, buy(1, "A")).reason.endswith("could be 101 long, above 100")


def test_positions_are_compared_again_every_minute_at_rest():
    bench = DeskBench()
    bench.wait(60_000)
    bench.hear(b.Holdings(()))
    bench.wait(30_000)
    bench.hear(b.Holdings((b.Holding("A", Decimal(3), Decimal(5)),)))
    assert (len(bench.sent(b.AskHoldings)), bench.ledger.account.position("A").quantity) == (2, 3)


@pytest.mark.parametrize("key", ["FX:EURUSD", "FUT:ES:202703", "OPT:AAPL:20270115:200:C"])
def test_at_a_fix_broker_all_but_stocks_are_denied_with_what_they_need(key):
    bench = DeskBench()
    id = bench.submit(buy(1, key))
    bench.settle()
    assert bench[id].state == "denied"
    assert bench[id].reason.startswith(f"instrument: {key} needs Interactive Brokers")
