from decimal import Decimal

import pytest

from tests.core.trading.desk_bench import DeskBench, bounds
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Advice
from tradenet.core.trading.desk.limit_declaration import DECLARED
from tradenet.core.trading.instrument import Instrument, Kind
from tradenet.core.trading.limits import Bounds, Limits

buy, sell = Advice.buy, Advice.sell


def test_every_limit_has_a_check():
    assert sorted(each.name for each in DECLARED) == sorted(Bounds.__struct_fields__)


@pytest.mark.parametrize(
    ("limit", "allowed", "denied", "reason"),
    [
        ({"symbols": ["A"]}, buy(1, "A"), buy(1, "B"), "symbols: B is not among those allowed (A)"),
        (
            {"max_order_quantity": "100"},
            buy(100, "A"),
            sell(101, "A"),
            "max_order_quantity: 101 is above 100",
        ),
        (
            {"max_order_value": "1000"},
            buy(10, "A", limit=100),
            buy(10, "A", limit="100.01"),
            "max_order_value: the order is worth 1000.1, above 1000",
        ),
        (
            {"max_order_value": "1000"},
            sell(10, "A"),
            buy(10, "A"),
            "max_order_value: the order is worth 1010, above 1000",
        ),
        (
            {"max_order_value": "1000"},
            sell(10, "A", limit="0.01"),
            sell(11, "A", limit="0.01"),
            "max_order_value: the order is worth 1089, above 1000",
        ),
        (
            {"price_collar_percent": "5"},
            buy(1, "A", limit=105),
            sell(1, "A", limit=94),
            "price_collar_percent: the limit 94 is 6.00% from 100, above 5%",
        ),
        (
            {"price_collar_percent": "5"},
            sell(1, "A", stop=80, limit=79),
            sell(1, "A", stop=80, limit=72),
            "price_collar_percent: the limit 72 is 10.00% from 80, above 5%",
        ),
        (
            {"max_position": "100"},
            sell(60, "A"),
            sell(41, "A"),
            "max_position: with its open orders, A could be 101 short, above 100",
        ),
        (
            {"max_gross_exposure": "1500"},
            buy(10, "A", limit=100),
            sell(10, "B", stop=51),
            "max_gross_exposure: with its open orders, the account could hold 1510, above 1500",
        ),
        (
            {"prevent_self_match": True},
            buy(1, "A", limit=100),
            sell(1, "A", limit=100),
            "prevent_self_match: it could trade with the group's own order to buy A at 100",
        ),
        (
            {"max_repeats": 1},
            buy(1, "A", limit="100"),
            buy(1, "A", limit="100.00"),
            "max_repeats: 2 identical orders in a row within a minute is above 1",
        ),
        (
            {"max_orders_per_second": 1},
            buy(1, "A"),
            buy(2, "B"),
            "max_orders_per_second: 2 orders in one second is above 1",
        ),
    ],
)
@pytest.mark.parametrize("fail_over", [False, True])
def test_a_refusal_names_the_limit_and_the_numbers(limit, allowed, denied, reason, fail_over):
    bench = DeskBench(**limit)
    bench.quote("A", 99, 101)
    first = bench.advise(allowed)
    if fail_over:
        bench.fail_over()
    assert bench.report(first, solicited=True).state == "working"
    order = bench.advise(denied)
    assert (order.state, order.reason) == ("denied", reason)
    assert len(bench.sent(b.Place)) == 1


@pytest.mark.parametrize(
    ("limit", "advice"),
    [
        ("max_order_value", buy(1, "A")),
        ("max_order_value", buy(1, Instrument("A", currency="EUR"), limit=1)),
        ("max_gross_exposure", buy(1, "A")),
        ("price_collar_percent", buy(1, "A", limit=1)),
        ("max_quote_age_seconds", buy(1, "A", limit=1)),
    ],
)
def test_a_limit_that_needs_a_price_and_has_none_refuses(limit, advice):
    order = DeskBench(**{limit: "1000"}).advise(advice)
    assert order.state == "denied"
    assert order.reason.startswith(f"{limit}: there is no price for A")


def test_advice_waits_briefly_for_a_first_quote_that_never_comes():
    bench = DeskBench(max_order_value="1000")
    id = bench.submit(buy(1, "A"))
    bench.desk.committed(*bench.seal(), may_trade=True)
    bench.wait(4900)
    assert bench[id] is None
    bench.wait(200)
    assert bench[id].state == "denied"


def test_a_stale_quote_refuses_until_a_new_one_comes():
    bench = DeskBench(max_quote_age_seconds="1")
    bench.quote("A", 99, 101)
    bench.report(bench.advise(buy(1, "A")))
    bench.wait(1500)
    assert bench.advise(buy(1, "A")).reason == "max_quote_age_seconds: the quote for A is 1.5 s old, above 1"
    bench.quote("A", 99, 101)
    assert bench.advise(buy(1, "A")).state == "sent"


def test_an_unknown_order_holds_its_room_until_it_is_resolved():
    bench = DeskBench(max_position="100")
    lost = bench.advise(buy(100, "A"))
    bench.fail_over()
    bench.hear(b.NotFound(lost.number))
    assert bench.advise(buy(1, "A")).state == "denied"
    bench.desk.resolve(lost.id, "olga")
    assert bench.advise(buy(100, "A")).state == "sent"


def test_an_open_sale_makes_no_room_for_a_purchase_but_a_filled_one_does():
    bench = DeskBench(max_position="100")
    bench.trade(buy(100, "A"), 10)
    sale = bench.advise(sell(50, "A"))
    assert bench.advise(buy(1, "A")).state == "denied"
    bench.report(sale, "cancelled", 30, 10)
    assert [bench.advise(buy(n, "A")).state for n in (31, 30)] == ["denied", "sent"]


def test_a_daily_loss_counts_open_positions_allows_closing_them_and_ends_with_the_day():
    bench = DeskBench(max_daily_loss="500")
    bench.quote("A", 99, 101)
    bench.trade(buy(100, "A"), 100)
    bench.quote("A", 94, 96)
    assert bench.advise(buy(1, "B", limit=1)).reason == "max_daily_loss: today's loss of 500 has reached 500"
    assert bench.advise(sell(101, "A")).state == "denied"
    assert bench.trade(sell(40, "A"), 95).state == "filled"
    bench.sleep(days=1)
    assert bench.advise(buy(1, "B", limit=1)).state == "sent"


def test_rate_and_repeats_allow_more_once_their_window_has_passed():
    bench = DeskBench(max_orders_per_second=2, max_repeats=3)
    states = []
    for pause_ms in (0, 0, 0, 1000, 0, 60_000):
        bench.wait(pause_ms)
        order = bench.advise(buy(1, "A"))
        states.append(order.reason.partition(":")[0] or bench.report(order).state)
    assert states == ["working", "working", "max_orders_per_second", "working", "max_repeats", "working"]


def test_a_table_tightens_for_its_advisor_or_symbol_and_cannot_loosen():
    limits = Limits(
        bounds(max_order_quantity="100"),
        advisor={"bob": bounds(max_order_quantity="10"), "eve": bounds(max_order_quantity="500")},
        symbol={"B": bounds(max_order_quantity="5")},
    )
    bench = DeskBench(limits)
    assert bench.advise(buy(11, "A")).state == "sent"
    assert bench.advise(buy(11, "A"), "bob").reason == "advisor.bob.max_order_quantity: 11 is above 10"
    assert bench.advise(buy(6, "B")).reason == "symbol.B.max_order_quantity: 6 is above 5"
    assert bench.advise(buy(101, "A"), "eve").reason == "max_order_quantity: 101 is above 100"


def test_a_replacement_is_not_counted_beside_the_order_that_it_replaces():
    bench = DeskBench(max_position="100", max_gross_exposure="1100")
    old = bench.report(bench.advise(buy(100, "A", limit=10)))
    assert bench.advise(buy(101, "A", limit=10), replaces=old.id).reason.startswith("max_position")
    assert bench.advise(buy(100, "A", limit=12), replaces=old.id).reason.startswith("max_gross_exposure")
    assert not bench[old.id].cancelling
    assert bench.advise(buy(100, "A", limit=11), replaces=old.id).state == "preapproved"


def test_another_account_or_a_kind_of_contract_that_we_do_not_trade_is_denied():
    bench = DeskBench(capabilities=b.BrokerCapabilities(account="U1"))
    assert bench.advise(buy(1, "A", account="U2")).reason == "account: the group trades U1, not U2"
    assert bench.advise(buy(1, Instrument("ES", Kind.FUTURE, expiry="202703"))).state == "denied"
    assert bench.advise(buy(1, "A", account="U1")).state == "sent"


def test_what_an_order_has_filled_makes_no_room_for_its_replacement():
    bench = DeskBench(max_gross_exposure="10000")
    old = bench.report(bench.advise(buy(100, "A", limit=100)), "working", 90, 100)
    assert bench.advise(buy(1000, "A", limit=10), replaces=old.id).reason.startswith("max_gross_exposure")
    assert bench.advise(buy(100, "A", limit=99), replaces=old.id).state == "preapproved"


def test_glances_use_few_subscriptions_and_never_cost_an_order_its_price():
    bench = DeskBench(max_order_value="1000")
    bench.quote("A", 99, 101)
    assert bench.desk.instrument_data.glance(Instrument("A")) == (True, None, 1)
    bench.wait(100)
    assert bench.desk.instrument_data.glance(Instrument("A"))[1] == b.Quote(
        "A", Decimal(99), Decimal(101), age_ms=80
    )
    assert bench.advise(buy(1, "A")).state == "sent"
    for n in range(20):
        bench.desk.instrument_data.glance(Instrument(f"S{n}"))
    bench.settle()
    assert [each.instrument.key for each in bench.sent(b.Unsubscribe)] == [f"S{n}" for n in range(12)]
    assert bench.desk.marks.price(Instrument("A")) == 100


def test_an_order_is_not_priced_by_a_glance_at_another_listing():
    bench = DeskBench(level=1, max_order_value="1000")
    bench.desk.instrument_data.glance(Instrument("A", currency="EUR"))
    bench.advise(buy(1, "A"))
    kinds = [(type(each), each.instrument.currency) for each in bench.sent(b.Subscribe | b.Unsubscribe)]
    assert kinds == [(b.Subscribe, "EUR"), (b.Unsubscribe, "EUR"), (b.Subscribe, "")]


@pytest.mark.parametrize(
    ("allowed", "listed"),
    [
        ("", "none"),
        ("ABCDEFGHIJ", "A, B, C, D, E, F, G, H, I, J"),
        ("ABCDEFGHIJK", "A, B, C, D, E, F, G, H, I, J, ..."),
    ],
)
def test_a_denial_names_ten_allowed_symbols_and_shows_whether_there_are_more(allowed, listed):
    bench = DeskBench(symbols=list(allowed))
    assert bench.advise(buy(1, "Z")).reason == f"symbols: Z is not among those allowed ({listed})"
