"""An account with a past, from the simulated gateway through the adapter to the Queen's books.

Each market is a cent wide on either side of its price, and a commission is 0.005 a share, at least 1.
"""

from decimal import Decimal

import pytest

from tests.brokers.ib_desk import Queen, Tws
from tradenet.core.trading.advice import Advice
from tradenet.core.trading.broker_messages import Checked, Place
from tradenet.core.trading.timing import DAY_MS

PRICES = {"AAPL": 100, "MSFT": 10, "BKNG": 5000, "SAP": 230, "SAP EUR": 200}


def holding(quantity, cost=90, **switches):
    tws = Tws(PRICES, **switches)
    tws.transfer("AAPL", quantity, cost)
    return tws


def denial(order):
    assert order.state == "denied", order
    return order.reason.partition(":")[0]


def foreign(queen):
    return [order for order in queen.ledger.open.values() if not order.advisor]


def test_resting_order_does_not_stop_the_comparison_of_positions():
    tws = Tws(PRICES)
    queen = Queen(tws, max_position=Decimal(1000))
    assert queen.decide(Advice.buy(1, "AAPL", limit=50, tif="gtc")).state == "working"
    tws.transfer("MSFT", 900, 9)
    queen.wait(3000)
    assert denial(queen.decide(Advice.buy(600, "MSFT"))) == "max_position"
    assert (queen.positions, queen.profit) == ({"MSFT": 900}, 0)


@pytest.mark.parametrize("switch", ["ends_executions", "ends_completed_orders"])
def test_positions_are_known_though_a_list_never_ends(switch):
    tws = Tws(PRICES, **{switch: False})
    tws.transfer("MSFT", 4900, 9)
    queen = Queen(tws)
    assert denial(queen.decide(Advice.buy(200, "MSFT"))) == "max_position"
    assert queen.decide(Advice.buy(100, "MSFT")).state == "filled"
    assert (queen.positions, queen.desk.checked) == ({"MSFT": 5000}, Checked.CHECKED)


def test_positions_that_never_end_let_only_closing_orders_pass_until_they_do():
    tws = holding(100)
    queen = Queen(tws)
    tws.set(ends_positions=False)
    queen.wait(75_000)
    assert queen.desk.checked == Checked.UNKNOWN and queen.decide(Advice.buy(1, "MSFT")).state != "filled"
    assert queen.decide(Advice.sell(40, "AAPL")).state == "filled"
    tws.set(ends_positions=True)
    queen.wait(15_000)
    assert queen.decide(Advice.buy(1, "MSFT")).state == "filled"
    assert queen.positions == tws.positions == {"AAPL": 60, "MSFT": 1}


@pytest.mark.parametrize("ratio", ["2", "0.1", "1.5"])
@pytest.mark.parametrize("when", ["in the day", "overnight", "while no Queen is there"])
@pytest.mark.parametrize("has_live_quotes", [True, False])
def test_split_is_no_profit_or_loss(ratio, when, has_live_quotes):
    tws = holding(1000, has_live_quotes=has_live_quotes)
    tws.move("AAPL", 120)
    queen = Queen(tws)
    if when == "while no Queen is there":
        queen.stop()
    if when != "in the day":
        queen.next_day()
    tws.split("AAPL", ratio)
    if when == "while no Queen is there":
        queen.start_again()
    queen.wait(6000)
    assert (queen.positions, queen.profit, queen.exposure) == ({"AAPL": 1000 * Decimal(ratio)}, 0, 120_000)
    assert queen.decide(Advice.buy(1, "MSFT")).state == "filled"


def test_split_and_a_trade_in_the_new_shares_while_no_queen_is_there():
    tws = holding(50)
    queen = Queen(tws)
    queen.stop()
    queen.next_day()
    tws.split("AAPL", 2)
    tws.manual_trade("AAPL", "buy", 50)
    queen.start_again()
    queen.wait(6000)
    assert (queen.positions, queen.profit) == ({"AAPL": 150}, Decimal("-1.5"))


def test_sale_whose_execution_is_withheld_is_booked_at_the_mark_and_repriced():
    tws = holding(500, shares_executions=False)
    queen = Queen(tws)
    tws.fill(tws.manual_trade("AAPL", "sell", 200, limit=103))
    queen.wait(6000)
    assert (queen.positions, queen.profit) == ({"AAPL": 300}, 0)
    tws.set(shares_executions=True)
    queen.wait(12_000)
    assert (queen.positions, queen.profit) == ({"AAPL": 300}, 200 * 3 - 1)


@pytest.mark.parametrize(
    "switches", [{}, {"ends_executions": False}, {"ends_completed_orders": False}, {"master_client_id": 7}]
)
def test_manual_trade_counts_once_at_its_price(switches):
    tws = holding(500, **switches)
    queen = Queen(tws)
    tws.fill(tws.manual_trade("AAPL", "sell", 200, limit=103))
    for _ in range(2):
        queen.wait(15_000)
        assert (queen.positions, queen.profit, foreign(queen)) == ({"AAPL": 300}, 200 * 3 - 1, [])
        queen.fail_over()


def test_manual_order_follows_its_changes_and_its_end():
    tws = Tws(PRICES)
    name = tws.manual_trade("MSFT", "buy", 100, limit=8)
    queen = Queen(tws)
    tws.change(name, quantity=4900, limit=9)
    queen.wait(11_000)
    assert queen.exposure == 4900 * 9 and denial(queen.decide(Advice.buy(200, "MSFT"))) == "max_position"
    tws.cancel(name)
    queen.wait(11_000)
    assert queen.exposure == 0 and queen.decide(Advice.buy(200, "MSFT")).state == "filled"


def test_manual_order_that_the_lists_lacked_for_a_while_counts_again():
    tws = Tws(PRICES)
    tws.manual_trade("MSFT", "buy", 500, limit=8, tif="gtc")
    queen = Queen(tws)
    for lists_open_orders, exposure in [(False, 0), (True, 4000)]:
        tws.set(lists_open_orders=lists_open_orders)
        queen.wait(15_000)
        assert queen.exposure == exposure


def test_manual_stop_denies_nothing_and_exits_that_cancel_together_count_once():
    tws = Tws(PRICES)
    tws.manual_trade("AAPL", "buy", 100, stop=110, tif="gtc")
    first, _ = (tws.manual_trade("MSFT", "buy", 3000, limit=limit, oca="either") for limit in (8, 9))
    queen = Queen(tws)
    assert queen.exposure == 100 * 110 + 3000 * 9
    assert queen.decide(Advice.buy(1000, "MSFT")).state == "filled"
    tws.fill(first)
    queen.wait(11_000)
    assert queen.positions == {"MSFT": 4000} and [each.advice.stop for each in foreign(queen)] == [110]


@pytest.mark.parametrize("is_there", [True, False])
@pytest.mark.parametrize("ends_executions", [True, False])
def test_day_orders_that_are_forgotten_overnight_end(is_there, ends_executions):
    tws = Tws(PRICES, ends_executions=ends_executions)
    tws.manual_trade("MSFT", "buy", 5, limit=8)
    queen = Queen(tws)
    queen.decide(Advice.buy(30, "AAPL"))
    day, gtc = (queen.decide(Advice.buy(7, "AAPL", limit=90, tif=tif)).id for tif in ("day", "gtc"))
    if not is_there:
        queen.stop()
    queen.next_day()
    if not is_there:
        queen.start_again()
    queen.wait(20_000)
    assert (queen[day].state, list(queen.ledger.open)) == ("expired", [gtc])
    queen.cancel(gtc)
    queen.decide(Advice.target(0, "AAPL"))
    queen.wait(3000)
    assert queen.positions == tws.positions == {}


@pytest.mark.parametrize(("days", "loss"), [(1, 22_500), (3, 13_500)])
def test_day_starts_from_the_last_days_prices_though_no_queen_was_there(days, loss):
    tws = Tws(PRICES)
    queen = Queen(tws)
    queen.decide(Advice.buy(900, "AAPL"))
    tws.move("AAPL", 130)
    queen.wait(2000)
    queen.stop()
    for day in range(days):
        tws.move("AAPL", 120 if day else 130)
        queen.next_day()
    tws.move("AAPL", 105)
    queen.start_again()
    assert denial(queen.decide(Advice.buy(1, "MSFT"))) == "max_daily_loss" and queen.profit == -loss


def test_night_without_quotes_keeps_the_last_prices():
    tws = holding(500)
    queen = Queen(tws)
    tws.move("AAPL", 104)
    queen.wait(2000)
    tws.set(is_night=True)
    queen.wait(2000)
    assert (queen.profit, queen.exposure) == (2000, 52_000)
    queen.next_day()
    queen.fail_over()
    queen.wait(6000)
    assert (queen.profit, queen.exposure, queen.desk.obstacles()) == (0, 52_000, [])


def test_successor_without_quotes_places_no_child_after_the_loss_limit():
    tws = holding(900)
    queen = Queen(tws)
    queen.decide(Advice.buy(300, "MSFT", limit=9, algo="iceberg", disclosed=100))
    queen.wait(3000)
    tws.move("AAPL", 80)
    queen.wait(2000)
    (child,) = queen.sent(Place)
    queen.stop()
    tws.fill(child.number)
    tws.set(first_tick_delay_ms=4000)
    queen.start_again()
    queen.wait(10_000)
    assert queen.sent(Place) == [child] and queen.profit == -18_000 + 100 - 1


@pytest.mark.parametrize("delay_ms", [800, 4000])
def test_order_waits_for_a_late_first_tick(delay_ms):
    queen = Queen(Tws(PRICES, first_tick_delay_ms=delay_ms))
    assert denial(queen.decide(Advice.sell(1000, "BKNG", limit=50))) == "max_order_value"
    assert queen.decide(Advice.buy(10, "AAPL")).state == "filled"


def test_refused_request_for_quotes_is_repeated():
    tws = holding(900, next_quote_refusals=2)
    queen = Queen(tws)
    tws.move("AAPL", 95)
    queen.wait(10_000)
    assert queen.profit == -4500


@pytest.mark.parametrize("has_delayed_quotes", [True, False])
def test_loss_is_seen_without_a_subscription(has_delayed_quotes):
    tws = holding(1000, has_live_quotes=False, has_delayed_quotes=has_delayed_quotes)
    queen = Queen(tws)
    tws.move("AAPL", 50)
    tws.revalue()
    assert denial(queen.decide(Advice.buy(1, "MSFT", limit=10))) == "max_daily_loss"
    assert queen.profit == -50_000 and queen.decide(Advice.sell(1000, "AAPL")).state == "filled"


def test_delayed_quote_values_what_is_not_held():
    queen = Queen(Tws(PRICES, has_live_quotes=False))
    assert denial(queen.decide(Advice.buy(30, "BKNG"))) == "max_order_value"
    assert queen.decide(Advice.buy(10, "BKNG")).state == "filled"


def test_holding_in_euros_is_valued_at_ibs_rate_and_can_be_sold():
    tws = Tws(PRICES)
    tws.transfer("SAP", 50, 150, currency="EUR")
    tws.transfer("EUR", 600_000, "1.05", kind="CASH")
    tws.set_rates(EUR="1.1")
    queen = Queen(tws)
    tws.move("SAP EUR", 210)
    queen.wait(1000)
    assert (queen.exposure, queen.profit) == (11_550, 550)
    assert queen.decide(Advice.buy(1, "AAPL")).state == "filled"
    assert queen.decide(Advice.sell(50, "SAP")).average_price == Decimal("209.99")
    assert tws.positions == {"EUR.USD": 600_000, "AAPL": 1} and queen.positions == {"AAPL": 1}


def test_one_symbol_in_two_currencies_is_two_positions_with_their_own_prices():
    tws = Tws(PRICES)
    tws.transfer("SAP", 50, 150, currency="EUR")
    tws.transfer("SAP", 10, 150)
    tws.set_rates(EUR="1.1")
    queen = Queen(tws)
    assert queen.exposure == 50 * 220 + 10 * 230
    queen.decide(Advice.sell(20, "SAP@EUR"))
    queen.decide(Advice.sell(3, "SAP@USD"))
    queen.wait(5000)
    assert tws.positions == {"SAP EUR": 30, "SAP": 7} and queen.exposure == 30 * 220 + 7 * 230


@pytest.mark.parametrize(
    ("text", "contract", "multiplier"),
    [
        ("FUT:ES:202703", {"kind": "FUT", "expiry": "202703"}, 50),
        ("OPT:ES:20270319:100:C", {"kind": "OPT", "expiry": "20270319", "strike": "100", "right": "C"}, 100),
    ],
)
def test_derivative_from_before_is_valued_and_closed_as_one_position(text, contract, multiplier):
    tws = Tws({"ES 202703": 100, "ES 20270319 100 C": 100})
    tws.transfer("ES", 3, 80, **contract)
    queen = Queen(tws)
    assert queen.exposure == 300 * multiplier
    assert [each.average_price for each in queen.ledger.account.positions.values()] == [80]
    assert queen.decide(Advice.sell(3, text)).state == "filled"
    queen.wait(5000)
    assert queen.positions == tws.positions == {} and not queen.ledger.state.notice


def test_day_turns_after_one_start_with_the_clock_a_year_ahead():
    tws = holding(900)
    queen = Queen(tws)
    for queen.clock_error_ms in (365 * DAY_MS, 0):
        queen.start_again()
        queen.wait(3000)
    tws.move("AAPL", 80)
    assert denial(queen.decide(Advice.buy(1, "MSFT"))) == "max_daily_loss"
    queen.next_day()
    assert queen.decide(Advice.buy(1, "MSFT")).state == "filled"


def test_stop_loss_beside_a_take_profit_sells_after_the_loss_limit():
    tws = holding(900)
    queen = Queen(tws)
    queen.decide(Advice.sell(900, "AAPL", limit=110, tif="gtc"))
    stop = queen.decide(Advice.sell(900, "AAPL", algo="stop-loss", trigger=90)).id
    queen.wait(3000)
    tws.move("AAPL", 85)
    queen.wait(5000)
    assert (queen[stop].state, queen[stop].average_price) == ("filled", Decimal("84.99"))
    assert queen.positions == tws.positions == {} and not tws.open_orders
