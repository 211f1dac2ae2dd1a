"""A split is no profit or loss, whether its price or its position is heard of first."""

import pytest

from tests.core.trading.account_bench import INIT, AccountBench, exact, holding
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Advice

buy, sell = Advice.buy, Advice.sell


def long(quantity=1000, **options):
    account = AccountBench(prices={"S": 100}, **INIT | options)
    account.deal(buy(quantity, "S"), 100)
    account.wait(31_000)
    return account


def splits(account):
    return [(each.ratio.new, each.ratio.old) for each in account.journal if hasattr(each, "ratio")]


@pytest.mark.parametrize(("new", "old"), [(2, 1), (10, 1), (1, 10), (5, 2), (1, 2)])
@pytest.mark.parametrize("first", ["price", "position", "position with its cost"])
@pytest.mark.parametrize("days_between", [0, 1])
def test_a_split_scales_the_positions_and_books_nothing(new, old, first, days_between):
    account, price, quantity = long(), exact(100) * old / new, 1000 * new // old
    steps = [
        lambda: account.price("S", price),
        lambda: account.hold("S", quantity, cost=price if "cost" in first else None),
    ]
    for step, days in zip(steps if first == "price" else steps[::-1], (days_between, 0), strict=True):
        step()
        account.wait(1200)
        account.sleep(days=days)
    line = account.line()
    assert (splits(account), line.quantity, line.average_price, line.mark) == (
        [(new, old)],
        quantity,
        price,
        price,
    )
    assert (account.profit, account.results(), account.ledger.own_position("ada", "S")) == (0, {}, quantity)
    assert account.verdict(buy(1, "T", limit=1)) == "sent"
    account.fail_over()
    account.price("S", price + 1)
    assert account.results() == {(days_between, "ada", "S"): quantity}


@pytest.mark.parametrize("days", [1, 4])
def test_a_split_while_every_manager_was_off_raises_no_alarm_and_keeps_the_real_move(days):
    account = long(halt_on_foreign=True)
    account.held["S"] = holding("S", 2000, price=48)
    account.quotes["S"] = b.Quote("S", exact(48), exact(48), close=exact(100))
    account.restart(days)
    assert (account.position(), account.profit, account.alarms) == (2000, -4000, {})
    assert account.results() == {(days, "ada", "S"): -4000}


def test_the_old_shares_price_is_scaled_until_a_new_one_has_come():
    account = long()
    account.hold("S", 2000, cost=50)
    account.wait(1200)
    assert (account.line().mark, account.profit) == (50, 0)
    account.price("S", 51)
    account.price("S", 100)
    assert account.line().mark == 100


def test_a_fraction_of_a_share_is_paid_out_and_is_no_loss():
    account = long(101)
    account.held["S"] = holding("S", 151)
    account.price("S", "66.66666667")
    account.wait(1200)
    assert (splits(account), account.ledger.own_position("ada", "S"), round(account.profit, 4)) == (
        [(3, 2)],
        151,
        0,
    )
    assert all(abs(profit) < exact("0.0001") for profit in account.results().values())


def test_a_fill_in_the_new_shares_that_comes_before_the_positions_is_not_split_again():
    account = long()
    account.sleep(days=1)
    account.is_listing = False
    account.price("S", 50)
    account.trade(sell(100, "S"), 50)
    account.held["S"], account.is_listing = holding("S", 1900), True
    account.wait(12_000)
    assert (account.position(), account.ledger.own_position("ada", "S"), account.profit) == (1900, 1900, 0)


@pytest.mark.parametrize(
    ("quantity", "price", "cost", "profit"),
    [
        (2000, 100, 100, 0),
        (1000, 50, 100, -50_000),
        (2000, 50, 75, -50_000),
        (1937, 50, None, -50_000),
        (500, 100, 180, 0),
    ],
    ids=["a transfer", "a crash", "a purchase in a crash", "no simple ratio", "the cheap lots sold"],
)
def test_other_changes_are_not_taken_for_a_split(quantity, price, cost, profit):
    account = long()
    account.held["S"] = holding("S", quantity, cost=cost)
    account.price("S", price)
    account.hear(b.HoldingsChanged())
    account.wait(1200)
    assert (splits(account), account.ledger.own_position("ada", "S")) == ([], 1000)
    assert (account.position(), account.profit) == (quantity, profit)


def with_stop(**options):
    account = long(**options)
    account.show("", "100x5000", "100.1x5000")
    id = account.start("sell", 1000, "stop-loss", trigger=90, limit="80.01", tif="gtc", id="stop")
    account.news()
    return account, id


@pytest.mark.parametrize("lag_ms", [0, 2000])
def test_a_split_does_not_pull_a_stop_which_then_goes_on_in_the_new_shares(lag_ms):
    account, id = with_stop()
    account.show("", "50x5000", "50.1x5000")
    account.wait(lag_ms)
    account.held["S"] = holding("S", 2000)
    account.wait(5000)
    stop = account[id]
    assert (account.news(), stop.quantity, stop.plan.trigger, stop.advice.limit) == (
        [],
        2000,
        45,
        exact("40.01"),
    )
    assert (
        account.advise(sell(1000, "S", algo="stop-loss", trigger=90, limit="80.01", tif="gtc", id=id)) == stop
    )
    account.price("S", 45)
    account.show("", "45x5000", "45.1x5000")
    assert account.news() == ["sell 1000@45"] * 2


@pytest.mark.parametrize("bid", [50, 54, 27])
def test_a_stop_waits_for_a_slow_list_after_a_split_and_a_nights_move(bid):
    account, id = with_stop()
    account.is_listing, ratio = False, round(100 / bid)
    account.held["S"] = holding("S", 1000 * ratio)
    account.show("", f"{bid}x5000", f"{bid}.1x5000")
    account.wait(4500)
    account.is_listing = True
    account.wait(8000)
    assert (account.news(), account[id].plan.trigger) == ([], exact(90) / ratio)


def test_a_stop_waits_while_fills_keep_the_list_from_showing_a_split():
    account, id = with_stop()
    account.show("", "50x5000", "50.1x5000")
    for number in range(6):
        account.manual(f"m{number}", "buy", 10, filled=10, price=50)
        account.wait(800)
    account.hold("S", 2060)
    account.wait(5000)
    assert (account.news(), account[id].plan.trigger) == ([], 45)


def test_a_real_fall_by_half_pulls_the_stop_after_ten_seconds_without_a_list():
    account = long()
    account.show("", "100x5000", "100.1x5000")
    account.start("sell", 1000, "stop-loss", trigger=90)
    account.news()
    account.is_listing = False
    account.show("", "50x5000", "50.1x5000")
    account.wait(9500)
    assert account.news() == []
    account.wait(1600)
    assert account.news() == ["sell 1000@50"]


@pytest.mark.parametrize(("held", "bought", "ratio"), [(25, 24, 4), (100, 30, 2), (100, 100, 4)])
def test_a_purchase_in_new_shares_does_not_change_the_ratio_that_the_cost_shows(held, bought, ratio):
    account, quantity = long(held), held * ratio + bought
    account.held["S"] = holding("S", quantity, cost=exact(held * 100 + bought * 100 // ratio) / quantity)
    account.manual("m", "buy", bought, filled=bought, price=100 // ratio)
    account.wait(5000)
    assert (splits(account), account.ledger.own_position("ada", "S")) == ([(ratio, 1)], held * ratio)


def test_a_split_is_recognised_after_a_sale_and_a_purchase_in_new_shares():
    account = long(24)
    account.is_listing = False
    account.price("S", 50)
    account.deal(sell(20, "S"), 50)
    account.manual("m", "buy", 28, filled=28, price=50)
    account.held["S"], account.is_listing = holding("S", 56, cost=50), True
    account.wait(8000)
    assert (splits(account), account.ledger.own_position("ada", "S"), account.profit) == ([(2, 1)], 28, 0)


def test_the_old_shares_book_does_not_pull_a_stop_after_a_reverse_split():
    account, id = with_stop()
    account.hold("S", 100, cost=1000)
    account.wait(1200)
    account.show("", "100x5000", "100.1x5000")
    account.wait(5000)
    assert (account.news(), account[id].plan.trigger) == ([], 900)


@pytest.mark.parametrize(("bid", "wait_ms"), [(89, 0), (82, 1100), (50, 4100)])
def test_a_real_fall_pulls_the_stop_once_the_broker_has_been_asked(bid, wait_ms):
    account = long()
    account.show("", "100x5000", "100.1x5000")
    account.start("sell", 1000, "stop-loss", trigger=90)
    account.news()
    account.show("", f"{bid}x5000", "100.1x5000")
    account.wait(wait_ms)
    assert account.news() == [f"sell 1000@{bid}"]


def test_a_target_is_scaled_and_other_algorithms_end():
    account = long(100)
    target = account.advise(Advice.target(150, "S", limit="90.01", tif="gtc")).id
    iceberg = account.advise(sell(20, "S", algo="iceberg", disclosed=5, limit=120), "bob").id
    account.accept()
    account.news()
    account.hold("S", 200, cost=50)
    account.wait(1200)
    account.withdraw()
    assert (account[iceberg].state, account[iceberg].reason) == ("cancelled", "S has split 2 for 1")
    assert (account[target].plan.position, account.news()[-1]) == (300, "buy 100@45")


@pytest.mark.parametrize(
    ("cost", "gap_ms", "found"), [(80, 0, True), (None, 0, True), (100, 0, False), (None, 1200, False)]
)
def test_a_small_split_needs_better_evidence_than_a_price(cost, gap_ms, found):
    account = long()
    account.held["S"] = holding("S", 1250, cost=cost)
    if gap_ms:
        account.hear(b.HoldingsChanged())
        account.wait(gap_ms)
    account.price("S", 80)
    account.wait(1200)
    assert splits(account) == [(5, 4)] * found


@pytest.mark.parametrize("days_between", [0, 1])
@pytest.mark.parametrize(
    ("order", "after", "average"), [(sell(6, "S"), 114, 25), (buy(30, "S"), 150, "25.2")]
)
def test_fills_on_both_sides_of_a_split_keep_their_own_scale(order, after, average, days_between):
    account = long(20)
    account.deal(buy(10, "S"), 100)
    account.is_listing, order = False, account.advise(order)
    account.price("S", 26)
    account.report(order, "filled", order.quantity, 26)
    account.sleep(days=days_between)
    account.held["S"], account.is_listing = holding("S", after), True
    account.wait(12_000)
    assert (splits(account), account.ledger.own_position("ada", "S")) == ([(4, 1)], after)
    assert (account.line().average_price, account.results()) == (exact(average), {(0, "ada", "S"): 120})


@pytest.mark.parametrize(("new", "old"), [(7, 4), (9, 2), (103, 100), (2, 25), (3, 20)])
def test_any_ratio_is_a_split_if_both_the_price_and_the_cost_fit(new, old):
    account, price = long(900), round(exact(100) * old / new, 6)
    account.sleep(days=1)
    account.held["S"], account.quotes["S"] = (
        holding("S", 900 * new // old, cost=price),
        b.Quote("S", price, price),
    )
    account.restart(days=1)
    account.wait(1200)
    assert (splits(account), round(account.profit)) == ([(new, old)], 0)


@pytest.mark.parametrize(("quantity", "cost"), [(1100, 98), (1050, 99), (exact("1e-18"), exact("1e23"))])
def test_a_small_or_absurd_change_at_an_unmoved_price_is_no_split(quantity, cost):
    account = long()
    account.hold("S", quantity, cost=cost)
    account.wait(1200)
    assert (splits(account), account.position()) == ([], quantity)


def test_a_split_is_recognised_at_a_broker_that_reckons_the_cost_by_lots():
    account = long()
    account.hold("S", 1000, cost=150)
    account.wait(1200)
    account.held["S"] = holding("S", 2000, cost=75)
    account.price("S", 50)
    account.wait(1200)
    assert (splits(account), account.profit) == ([(2, 1)], 0)


def test_recent_fills_do_not_put_a_split_off_and_an_opening_order_waits_for_it():
    account = long(max_position=1000)
    account.deal(sell(600, "S"), 100)
    account.price("S", 50)
    id = account.submit(buy(201, "S"))
    account.wait(1000)
    account.held["S"] = holding("S", 800)
    account.wait(400)
    assert (splits(account), account[id].reason[:12]) == ([(2, 1)], "max_position")


def test_a_fill_far_from_the_market_is_not_taken_for_one_in_new_shares():
    account = long(200)
    account.deal(sell(100, "S"), 130)
    account.held["S"] = holding("S", 200, cost=50)
    account.price("S", 50)
    account.wait(1200)
    assert (splits(account), account.profit) == ([(2, 1)], 3000)


def test_a_position_that_seemed_closed_before_its_split_was_known_keeps_its_cost():
    account = long(100)
    account.is_listing = False
    account.price("S", 50)
    account.trade(sell(100, "S"), 50)
    account.held["S"], account.is_listing = holding("S", 100, cost=50), True
    account.wait(6000)
    assert (account.line().average_price, account.line().realized, account.profit) == (50, 0, 0)


def test_an_order_that_the_broker_restates_in_new_shares_has_not_filled_further():
    account = AccountBench(prices={"S": 100})
    order = account.execute(account.advise(buy(200, "S", limit=100, tif="gtc")), 100, quantity=100)
    report = b.Report(order.number, b.Status.WORKING, "B1", exact(200), exact(50))
    account.hear(b.OrderReport(report, "S", order.advice.side, exact(400), exact(50)))
    account.held["S"] = holding("S", 200)
    account.price("S", 50)
    account.wait(1200)
    assert (account[order.id].remaining, account.ledger.own_position("ada", "S"), account.profit) == (
        200,
        200,
        0,
    )


@pytest.mark.parametrize(
    ("new", "old", "price"), [(2, 1, 50), (2, 1, 36), (1, 10, 1300), (11, 10, "90.91"), (6, 5, "83.33")]
)
def test_a_price_that_came_long_before_the_position_is_not_split_again(new, old, price):
    account = long()
    account.sleep(days=1)
    account.price("S", price)
    account.wait(5000)
    account.hold("S", 1000 * new // old, cost=round(exact(100) * old / new, 4))
    account.wait(1200)
    assert (splits(account), account.line().mark) == ([(new, old)], exact(price))
    assert round(account.profit, 4) == 1000 * new // old * exact(price) - 100_000


@pytest.mark.parametrize("is_position_first", [False, True])
def test_a_real_jump_with_a_fill_after_it_does_not_spoil_a_later_split(is_position_first):
    account = long(100)
    account.price("S", 120)
    account.wait(1000)
    account.deal(buy(100, "S"), 120)
    account.sleep(days=1)
    account.held["S"] = holding("S", 400, cost=55)
    account.wait(1200 * is_position_first)
    account.price("S", 60)
    account.wait(1200)
    assert (splits(account), account.profit, account.ledger.own_position("ada", "S")) == ([(2, 1)], 0, 400)


def test_half_as_much_again_bought_by_hand_after_a_fall_of_a_third_is_no_split():
    account = long()
    account.held["S"] = holding("S", 1500, cost="89.33")
    account.price("S", 68)
    account.wait(5000)
    assert (splits(account), account.position(), account.profit) == ([], 1500, -32_000)


@pytest.mark.parametrize("price", [87, 100])
def test_a_stock_dividend_is_known_by_the_brokers_cost_whatever_the_market_does(price):
    account = long()
    account.held["S"] = holding("S", 1100, cost="90.909")
    account.quotes["S"] = b.Quote("S", exact(price), exact(price))
    account.restart(days=1)
    account.wait(1200)
    assert (splits(account), round(account.profit, 4)) == ([(11, 10)], 1100 * price - 100_000)


def test_a_cost_that_an_unheard_fill_may_have_changed_shows_no_split():
    account = long()
    account.advise(Advice.sell(200, "S"))
    account.hold("S", 800, cost=125)
    account.wait(1200)
    assert (splits(account), account.ledger.own_position("ada", "S")) == ([], 1000)


def test_a_price_that_has_drifted_all_day_shows_no_split_while_the_cost_is_the_same():
    account = long()
    account.sleep(days=1)
    for price in (92, 84, 76, 70, 66):
        account.price("S", price)
        account.wait(1200)
    account.hold("S", 1500, cost=100)
    account.wait(1200)
    assert (splits(account), account.position()) == ([], 1500)


def test_a_list_that_is_one_fill_behind_shows_no_small_split():
    account = long(148)
    account.report(account.advise(buy(4, "S")), "filled", 4, 100)
    account.price("S", "102.7")
    account.hold("S", 148, cost="102.7")
    account.wait(1200)
    assert (splits(account), account.position()) == ([], 152)


def test_a_split_after_an_earlier_jump_is_measured_from_the_latest_price():
    account = long(6)
    account.price("S", 80)
    account.wait(1200)
    account.deal(buy(6, "S"), 80)
    account.wait(31_000)
    account.hear(b.Holdings((holding("S", 24, price=35),)))
    account.held["S"] = holding("S", 24)
    account.price("S", 35)
    account.wait(1200)
    assert (splits(account), account.ledger.own_position("ada", "S")) == ([(2, 1)], 24)


def test_a_sale_in_new_shares_of_more_than_the_old_position_hides_no_split():
    account = long(10)
    account.manual("M", "sell", 11, filled=11, price=50)
    account.price("S", 50)
    account.hold("S", 9, cost=35)
    account.wait(1200)
    assert (splits(account), account.position(), account.profit) == ([(2, 1)], 9, 0)


def test_a_sale_in_new_shares_is_not_taken_for_the_news_of_an_earlier_transfer():
    account = long(20)
    account.hold("S", 12)
    account.wait(31_000)
    account.manual("M", "sell", 10, filled=10, price=50, solicited=True)
    account.price("S", 50)
    account.hold("S", 14)
    account.wait(1200)
    assert (splits(account), account.position(), account.profit) == ([(2, 1)], 14, 0)


def test_a_cost_alone_shows_no_small_reverse_split():
    account = long(20)
    account.hold("S", 15, cost="133.3")
    account.wait(1200)
    assert (splits(account), account.position(), account.line().mark) == ([], 15, 100)


def test_one_more_share_at_the_markets_price_is_no_stock_dividend_on_the_mornings_position():
    account = AccountBench(prices={"S": 100}, is_listing=False)
    account.is_listing, account.held["S"] = True, holding("S", 33, cost=129)
    account.fail_over()
    account.deal(sell(22, "S"), 100)
    account.wait(31_000)
    account.price("S", 96)
    account.hold("S", 12, cost="126.25")
    account.wait(3000)
    assert (splits(account), account.position(), account.line().mark) == ([], 12, 96)


def protected(quantity, price, cost):
    """Held from before, with a stop a tenth below the market."""
    account = AccountBench(prices={"S": price}, is_listing=False)
    account.is_listing, account.held["S"] = True, holding("S", quantity, cost=cost)
    account.fail_over()
    account.show("", f"{price}x9000", f"{price + 1}x9000")
    account.start("sell", quantity, "stop-loss", trigger=exact(price) * 9 / 10, tif="gtc", id="stop")
    account.wait(1200)
    account.books.clear()
    return account


@pytest.mark.parametrize(
    ("before", "cost", "price", "added"),
    [(100, 68, 68, 500), (100, 72, 70, 500), (100, 50, 50, 1000), (10, 100, 10, 250), (3, 100, 3, 1000)],
)
def test_shares_bought_by_hand_at_the_markets_price_are_no_split_whatever_the_ratio(
    before, cost, price, added
):
    account = protected(1000, before, cost)
    account.quotes["S"] = b.Quote("S", exact(price), exact(price), close=exact(before))
    account.held["S"] = holding("S", 1000 + added, cost=exact(cost * 1000 + added * price) / (1000 + added))
    account.restart(days=1)
    account.wait(62_000)
    assert (splits(account), account.position(), account["stop"].quantity) == ([], 1000 + added, 1000)
    assert account.profit == 1000 * (price - before)


@pytest.mark.parametrize(("new", "old"), [(4, 3), (5, 4)])
def test_an_unknown_order_that_is_too_small_to_explain_a_split_does_not_hide_it(new, old):
    account = protected(1200, 100, 100)
    forgotten = account.report(account.advise(buy(10, "S", limit=90)))
    account.fail_over()
    account.hear(b.NotFound(forgotten.number))
    account.hold("S", 1200 * new // old, cost=100 * old // new)
    account.wait(3000)
    assert (splits(account), account.profit) == ([(new, old)], 0)


def test_fills_since_an_earlier_fall_in_the_price_are_not_in_the_new_shares_of_a_later_split():
    account = AccountBench(prices={"S": 20})
    account.deal(buy(1, "S"), 16)
    account.price("S", 20)
    account.wait(31_000)
    account.price("S", 16)
    account.deal(buy(5, "S"), 16)
    account.wait(31_000)
    account.quotes["S"], account.held["S"] = None, holding("S", 12, cost=8)
    account.restart(days=1)
    assert (splits(account), account.ledger.own_position("ada", "S")) == ([(2, 1)], 12)


def test_a_few_shares_bought_by_hand_after_a_fall_and_a_sale_of_all_are_no_small_split():
    account = AccountBench(prices={"S": 50})
    account.deal(buy(15, "S"), 50)
    account.wait(31_000)
    account.price("S", 42)
    account.deal(sell(15, "S"), 42)
    account.wait(3000)
    account.hold("S", 4, cost=42)
    account.wait(33_000)
    assert (splits(account), account.position(), account.ledger.own_position("ada", "S")) == ([], 4, 0)


def listed(quantity):
    """As `long`, without the wait."""
    account = AccountBench(prices={"S": 100})
    account.deal(buy(quantity, "S"), 100)
    account.clock.now_ms += 60_000
    account.sleep(ms=60_000)
    return account


def test_a_split_is_recognised_when_the_price_gets_there_in_two_quick_steps():
    account = listed(1000)
    for price in (75, 50):
        account.price("S", price)
        account.wait(1200)
    account.hold("S", 2000)
    account.wait(1200)
    assert (splits(account), account.profit) == ([(2, 1)], 0)


def test_fills_in_new_shares_that_are_far_apart_are_not_split_again_while_the_quote_is_the_old_one():
    account = listed(1000)
    account.is_listing = False
    for id in ("M", "N"):
        account.manual(id, "buy", 100, filled=100, price=50)
        account.sleep(ms=20_000)
    account.price("S", 50)
    account.hear(b.Holdings((holding("S", 2200),)))
    assert (splits(account), account.position(), account.profit) == ([(2, 1)], 2200, 0)


@pytest.mark.parametrize(("held", "sold", "bought"), [(3, 2, 1), (3, 2, "0.5"), (1, "0.5", 1)])
def test_a_split_is_recognised_after_a_sale_and_a_purchase_of_a_share_or_less(held, sold, bought):
    account, own = listed(held), 2 * held - exact(sold)
    account.is_listing = False
    account.price("S", 50)
    account.deal(sell(sold, "S"), 50)
    account.manual("M", "buy", bought, filled=bought, price=50)
    account.hear(b.Holdings((holding("S", own + exact(bought), cost=50),)))
    assert (splits(account), account.ledger.own_position("ada", "S"), account.profit) == ([(2, 1)], own, 0)


@pytest.mark.parametrize(("held", "old"), [(100, 15), (95, 10), (110, 20), (130, 25), (70, 7)])
def test_a_reverse_split_that_pays_out_a_fraction_is_taken_at_the_round_ratio_that_fits(held, old):
    account = listed(held)
    account.held["S"] = holding("S", held // old)
    account.price("S", 100 * old)
    account.wait(1200)
    assert (splits(account), account.position(), round(account.profit, 4)) == ([(1, old)], held // old, 0)


@pytest.mark.parametrize("bought", [300, 500, 700])
def test_a_sale_and_a_purchase_in_new_shares_by_one_person_do_not_hide_the_split(bought):
    account = listed(1000)
    account.is_listing = False
    account.price("S", 50)
    account.manual("M", "sell", 500, filled=500, price=50)
    account.manual("N", "buy", bought, filled=bought, price=50)
    account.held["S"], account.is_listing = holding("S", 1500 + bought, cost=50), True
    account.wait(40_000)
    assert (splits(account), account.position(), account.profit) == ([(2, 1)], 1500 + bought, 0)


def test_doubling_by_hand_after_a_crash_and_a_round_trip_is_no_split():
    account = listed(1000)
    account.is_listing = False
    account.price("S", 50)
    for id, side in (("M", "sell"), ("N", "buy")):
        account.manual(id, side, 500, filled=500, price=50)
    account.held["S"], account.is_listing = holding("S", 2000, cost="62.5"), True
    account.wait(40_000)
    assert (splits(account), account.position(), account.profit) == ([], 2000, -50_000)


def test_a_list_that_is_too_large_for_a_moment_leaves_the_average_price_as_it_was():
    account = listed(1000)
    account.price("S", 110)
    for quantity in (1500, 1000):
        account.hold("S", quantity)
        account.wait(1200)
    assert (account.position(), account.line().average_price) == (1000, 100)
