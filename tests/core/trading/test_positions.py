"""The group's positions are the broker's, and one real trade counts once."""

from itertools import permutations

import pytest

from tests.core.trading.account_bench import INIT, AccountBench, exact, holding
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Advice, Side, TimeInForce
from tradenet.core.trading.instrument import Kind
from tradenet.core.trading.state.records import Resumed
from tradenet.errors import BadInput, Refused

buy, sell = Advice.buy, Advice.sell


def asked(account):
    return len(account.sent(b.AskHoldings))


@pytest.mark.parametrize("level", [1, 2])
@pytest.mark.parametrize("resting_in", ["S", "OTHER"])
def test_a_resting_order_does_not_put_off_the_comparison(resting_in, level):
    account = AccountBench({"S": 500}, {"S": 10}, level=level, max_position=1000)
    account.report(account.advise(buy(1, resting_in, limit=1, tif="gtc")))
    account.held["S"] = holding("S", 1000)
    account.wait(62_000)
    assert (account.position(), account.verdict(buy(1, "S"))) == (1000, "max_position")
    assert "the broker holds 1000 S where the journal had 500" in account.alarms["foreign-orders"]
    assert account.profit == 0


def test_the_broker_is_asked_at_logon_each_minute_and_soon_after_it_announces_a_change():
    account = AccountBench({"S": 5}, {"S": 10})
    account.wait(59_000)
    assert asked(account) == 1
    account.wait(1000)
    assert asked(account) == 2
    account.hold("S", 7)
    assert (asked(account), account.position()) == (2, 5)
    account.wait(1000)
    assert (asked(account), account.position()) == (3, 7)
    account.fail_over()
    assert asked(account) == 4


def test_a_change_announced_while_a_question_is_out_is_asked_about_again():
    account = AccountBench(is_listing=False)
    account.hear(b.HoldingsChanged())
    account.hear(b.Holdings(()))
    account.wait(1000)
    assert asked(account) == 2


def test_what_a_new_group_finds_is_no_news_and_has_the_brokers_cost():
    account = AccountBench(prices={"S": 50}, is_listing=False, halt_on_foreign=True)
    account.hear(b.Holdings((holding("S", 100, cost=30),)))
    line = account.line()
    assert (line.quantity, line.average_price, line.unrealized, line.realized) == (100, 30, 2000, 0)
    assert (account.profit, account.alarms) == (0, {})


def test_a_later_difference_halts_a_group_that_asked_for_that():
    account = AccountBench(prices={"S": 50}, halt_on_foreign=True)
    account.hold("S", 1)
    account.wait(1000)
    assert "the broker holds 1 S" in account.alarms["halted"]


def test_an_order_in_flight_puts_off_only_its_own_instrument_and_the_limits_allow_for_the_rest():
    account = AccountBench({"S": 100, "T": 100}, {"S": 10, "T": 10}, max_position=1000)
    order = account.advise(buy(10, "S"))
    account.hold("S", 900)
    account.hold("T", 200)
    account.wait(1000)
    assert (account.position("S"), account.position("T")) == (100, 200)
    assert [account.verdict(buy(size, "S")) for size in (101, 100)] == ["max_position", "sent"]
    for each in account.children():
        account.report(each, "cancelled")
    account.wait(1000)
    assert (account[order.id].state, account.position("S")) == ("cancelled", 900)


def test_a_list_that_lags_behind_a_fill_does_not_undo_it_until_it_has_lagged_too_long():
    account = AccountBench(prices={"S": 10}, max_position=100)
    account.trade(buy(100, "S"), 10)
    account.hear(b.HoldingsChanged())
    account.wait(29_000)
    assert (account.position(), account.alarms, account.verdict(buy(1, "S"))) == (100, {}, "max_position")
    account.wait(3000)
    assert (account.position(), list(account.alarms)) == (0, ["foreign-orders"])


def test_a_difference_that_lag_cannot_explain_waits_only_for_the_fill_to_settle():
    account = AccountBench(prices={"S": 10})
    account.deal(buy(100, "S"), 10)
    account.hold("S", 150)
    account.wait(1500)
    assert account.position() == 100
    account.wait(2000)
    assert account.position() == 150


def test_a_successor_allows_for_a_list_that_lacks_her_predecessors_last_fill():
    account = AccountBench(prices={"S": 10})
    account.trade(buy(100, "S"), 10)
    account.fail_over()
    account.wait(1500)
    account.held["S"] = holding("S", 100)
    account.wait(3000)
    assert (account.position(), account.alarms) == (100, {})


def test_a_position_that_runs_ahead_of_our_own_fill_is_asked_about_and_raises_no_alarm():
    account = AccountBench(prices={"S": 10}, halt_on_foreign=True)
    order = account.report(account.advise(buy(100, "S", limit=10)))
    account.hold("S", 100)
    account.wait(800)
    assert [query.number for query in account.sent(b.Query)] == [order.number]
    account.report(order, "filled", 100, 10, solicited=True)
    account.wait(5000)
    assert (account.position(), account.alarms) == (100, {})


NEWS = {
    "position": lambda account: account.hold("S", 400),
    "order": lambda account: account.manual("M", "sell", 100, filled=100, solicited=True),
    "execution": lambda account: account.manual("M", "sell", 100, filled=100, price=52),
}


@pytest.mark.parametrize("news", list(permutations(NEWS)))
def test_a_manual_sale_counts_once_in_whichever_order_it_is_heard_of(news):
    account = AccountBench({"S": 500}, {"S": 50})
    for each in news:
        NEWS[each](account)
        account.wait(4000)
        assert account.position() == 400
    account.wait(62_000)
    line = account.line()
    assert (line.quantity, line.average_price, line.realized, account.profit) == (400, 50, 200, 200)
    assert account.ledger.by_broker_id("M").average_price == 52


def test_a_purchase_that_the_position_showed_first_gets_its_price_from_the_execution():
    account = AccountBench({"S": 100}, {"S": 50})
    account.hold("S", 200)
    account.wait(1000)
    account.manual("M", "buy", 100, filled=100, price=48)
    assert (account.position(), account.line().average_price, account.profit) == (200, 49, 200)


def test_a_new_trade_that_is_mistaken_for_an_earlier_transfer_is_allowed_for_and_then_put_right():
    account = AccountBench({"S": 100}, {"S": 50}, max_position=300)
    account.hold("S", 200)
    account.wait(1000)
    account.desk.draft.record(resumed(account))
    account.price("S", 55)
    account.held["S"] = holding("S", 300)
    account.manual("M", "buy", 100, filled=100, price=55)
    assert (account.position(), account.verdict(buy(1, "S"))) == (200, "max_position")
    account.desk.draft.record(resumed(account))
    account.wait(4000)
    assert (account.position(), account.profit, account.alarms) == (300, 1000, {})


def resumed(account):
    return Resumed(account.clock.wall_ms, "olga")


@pytest.mark.parametrize(("solicited", "position"), [(False, 300), (True, 200)])
def test_an_announced_fill_is_not_taken_for_a_change_of_long_ago(solicited, position):
    account = AccountBench({"S": 100}, {"S": 50})
    account.hold("S", 200)
    account.wait(1000)
    account.sleep(ms=301_000)
    account.manual("M", "buy", 100, filled=100, price=50, solicited=solicited)
    assert account.position() == position


def test_the_groups_next_order_is_never_taken_for_an_earlier_change():
    account = AccountBench({"S": 100}, {"S": 50})
    account.hold("S", 200)
    account.wait(1100)
    account.deal(buy(100, "S"), 50)
    assert account.position() == 300


def test_this_mornings_manual_purchase_is_part_of_what_a_new_group_found():
    account = AccountBench({"S": 500}, {"S": 50})
    account.manual("OLD", "buy", 100, filled=100, price=45, solicited=True)
    assert (account.position(), account.profit) == (500, 500)
    account.held["S"] = holding("S", 600)
    account.manual("NEW", "buy", 100, filled=100, price=50)
    account.wait(4000)
    assert (account.position(), account.profit) == (600, 500)


@pytest.mark.parametrize("quantity", [300, 40, 0, -70])
def test_a_transfer_is_no_profit_or_loss(quantity):
    account = AccountBench({"S": 100}, {"S": 50})
    account.price("S", 53)
    account.hold("S", quantity)
    account.wait(1000)
    assert (account.position(), account.profit, account.line().realized) == (quantity, 300, 0)
    account.price("S", 54)
    assert account.profit == 300 + quantity


def test_a_transfer_with_no_price_counts_from_its_first():
    account = AccountBench(prices={"S": None})
    account.hold("S", 100)
    account.wait(7000)
    assert (account.profit, list(account.alarms)) == (None, ["foreign-orders", "unpriced"])
    account.price("S", 50)
    account.price("S", 51)
    assert (account.profit, account.line().average_price) == (100, 50)


@pytest.mark.parametrize("level", [1, 2])
def test_a_fill_without_a_price_is_booked_at_the_mark(level):
    account = AccountBench({"S": 1000}, {"S": 50}, level=level, **INIT)
    order = account.manual("M", "sell", 1000, filled=1000)
    assert (order.average_price, account.profit, account.verdict(buy(1, "S"))) == (50, 0, "sent")


def test_a_fill_with_no_price_and_no_mark_takes_the_first_mark_and_then_its_execution():
    account = AccountBench(prices={"S": None})
    assert account.manual("M", "buy", 10, filled=10).average_price is None
    account.price("S", 50)
    assert (account.ledger.by_broker_id("M").average_price, account.profit) == (50, 0)
    account.manual("M", "buy", 10, filled=10, price=49)
    assert (account.line().average_price, account.profit) == (49, 10)


def test_executions_reprice_an_estimate_one_by_one():
    account = AccountBench(prices={"S": 50})
    order = account.report(account.advise(buy(100, "S")), "filled", 100)
    costs = [
        account.report(order, "filled", execution=b.Execution(id, exact(size), exact(price))).cost
        for id, size, price in [("a", 60, 51), ("a", 60, 51), ("b", 40, 53)]
    ]
    assert (costs, account[order.id].estimated, account.profit) == ([5060, 5060, 5180], 0, -180)


@pytest.mark.parametrize(("symbol", "cost"), [("S", 500), ("OPT:S:20270115:50:C", 0)])
def test_only_an_option_is_ever_filled_at_zero(symbol, cost):
    account = AccountBench(prices={symbol: 50}, capabilities=b.BrokerCapabilities(kinds=frozenset(Kind)))
    order = account.advise(sell(10, symbol))
    assert account.report(order, "filled", 10, execution=b.Execution("e", exact(10), exact(0))).cost == cost


def test_a_bust_that_the_position_showed_first_counts_once():
    account = AccountBench(prices={"S": 50})
    order = account.deal(buy(100, "S"), 50)
    account.hold("S", 0)
    account.wait(33_000)
    account.report(order, "cancelled", 0, correction=True)
    assert (account.position(), account.ledger.own_position("ada", "S"), account.profit) == (0, 0, 0)


def test_a_manual_order_follows_the_brokers_size_and_price():
    account = AccountBench(prices={"S": 10}, **INIT)
    account.manual("M", "buy", 100, limit=9)
    account.manual("M", "buy", 4900, limit=8)
    assert (account.line().open_buys, account.statement.gross_exposure) == (4900, 39_200)
    assert [account.verdict(buy(size, "S")) for size in (101, 100)] == ["max_position", "sent"]
    assert account.manual("M", "buy", 50).advice.limit == 8


@pytest.mark.parametrize("ending", [{"filled": 100, "price": 9}, {"status": "cancelled"}])
def test_a_manual_order_that_seemed_over_is_taken_up_again(ending):
    account = AccountBench(prices={"S": 10})
    account.manual("M", "buy", 100, limit=9, **ending)
    order = account.manual("M", "buy", 300, limit=9, **ending | {"status": "working"})
    assert (order.state, order.remaining + order.filled) == ("working", 300)


def test_our_own_order_follows_a_larger_size_only_and_its_id_can_still_be_repeated():
    account, advice = AccountBench(prices={"S": 10}), buy(100, "S", limit=8, id="mine")
    order = account.advise(advice)
    for quantity, limit in [(200, 4), (50, 3)]:
        report = b.Report(order.number, b.Status.WORKING, "B1")
        account.hear(b.OrderReport(report, "S", Side.BUY, exact(quantity), exact(limit)))
    assert (account.advise(advice).quantity, account["mine"].advice.limit) == (200, 4)


@pytest.mark.parametrize(
    ("terms", "gross"),
    [({"limit": 9}, 900), ({"stop": 12}, 1200), ({}, 1000), ({"stop": 12, "limit": 13}, 1300)],
)
def test_a_manual_order_is_valued_at_its_limit_its_stop_or_the_mark(terms, gross):
    account = AccountBench(prices={"S": 10, "T": 1}, **INIT)
    account.manual("M", "buy", 100, **terms)
    assert (account.statement.gross_exposure, account.verdict(buy(1, "T"))) == (gross, "sent")


def test_manual_orders_that_cancel_together_count_once():
    account = AccountBench({"S": 100}, {"S": 10})
    account.manual("STOP", "sell", 100, stop=8, cancel_group="G")
    account.manual("TARGET", "sell", 80, limit=12, cancel_group="G")
    account.manual("OTHER", "sell", 5, limit=12)
    assert account.line().open_sells == 105
    account.manual("STOP", "sell", 100, status="cancelled")
    assert account.line().open_sells == 85


def test_a_broker_that_should_list_its_positions_and_does_not_lets_only_closing_orders_pass():
    account = AccountBench({"S": 100}, {"S": 10})
    account.is_listing = False
    account.fail_over()
    opening, closing = account.submit(buy(1, "S"), "bob"), account.submit(sell(100, "S"))
    account.wait(1400)
    assert (account[opening], account[closing], account.desk.checked) == (None, None, "awaited")
    account.wait(200)
    assert (account[opening], account[closing].state) == (None, "sent")
    account.report(account[closing], "cancelled")
    account.wait(8500)
    assert account[opening].reason.startswith("positions-unknown: the broker has not listed")
    assert (list(account.alarms), account.desk.checked) == (["positions-unknown"], "unknown")
    assert account.statement.obstacles[0].startswith("positions-unknown")
    account.is_listing = True
    account.wait(5000)
    assert (account.alarms, account.verdict(buy(1, "S"))) == ({}, "sent")


@pytest.mark.parametrize("ever_gave", [False, True])
def test_a_refusal_to_list_positions_is_a_fault_only_of_a_broker_that_once_gave_them(ever_gave):
    account = AccountBench(capabilities=b.BrokerCapabilities(), is_listing=ever_gave)
    account.held, account.is_listing = None, True
    account.fail_over()
    expected = ("positions-unknown", "unknown") if ever_gave else ("sent", "unchecked")
    assert (account.verdict(buy(1, "S")), account.desk.checked) == expected
    assert list(account.alarms) == ["positions-unknown"] * ever_gave


def test_a_broker_that_has_never_answered_is_waited_for_once_in_the_groups_life():
    account = AccountBench(capabilities=b.BrokerCapabilities(), is_listing=False)
    assert account.advise(buy(1, "S")) is None
    account.wait(1700)
    account.report(*account.children(), "cancelled")
    account.fail_over()
    assert (account.verdict(buy(1, "S")), account.desk.checked) == ("sent", "unchecked")


@pytest.mark.parametrize(("unreadable", "gone"), [("T", 0), ("", 3)])
def test_a_position_that_cannot_be_read_is_not_taken_for_flat_and_hides_no_other(unreadable, gone):
    account = AccountBench({"S": 1, "T": 2, "U": 3}, {"S": 1, "T": 1, "U": 1})
    account.hear(b.Holdings((holding("S", 9),), (unreadable,)))
    assert [account.position(key) for key in "STU"] == [9, 2, gone]
    assert "cannot be read" in account.alarms["positions-unknown"]
    assert account.verdict(buy(1, "T")) == ("positions-unknown" if unreadable else "sent")
    assert account.verdict(buy(1, "S")) == "sent"


def forgotten(advice, held=100, days=1):
    account = AccountBench({"S": 100}, {"S": 10})
    order = account.report(account.advise(advice))
    account.held["S"] = holding("S", held)
    account.restart(days)
    for _ in range(8):
        account.hear(b.NotFound(order.number))
        account.wait(600)
    return account, account[order.id]


def test_a_day_order_that_the_broker_forgot_overnight_expires_and_frees_a_target():
    account = AccountBench(prices={"S": 10})
    account.deal(buy(100, "S"), 10)
    order = account.report(account.advise(sell(100, "S", limit=20)))
    account.sleep(days=1)
    account.hear(b.NotFound(order.number))
    assert account[order.id].state == "unknown"
    account.wait(2500)
    assert (account[order.id].state, account.alarms) == ("expired", {})
    account.news()
    account.advise(Advice.target(0, "S"))
    assert account.news() == ["sell 100"]


def test_a_forgotten_order_that_turns_up_is_adopted():
    account, order = forgotten(buy(5, "S", limit=9))
    assert (order.state, account.report(order, solicited=True).state) == ("expired", "working")


@pytest.mark.parametrize(("tif", "days"), [("gtc", 1), ("day", 0)])
def test_an_order_whose_time_is_not_up_stays_unknown(tif, days):
    assert forgotten(buy(5, "S", limit=9, tif=tif), days=days)[1].state == "unknown"


def test_an_order_that_was_never_acknowledged_stays_unknown():
    account = AccountBench(prices={"S": 10})
    order = account.advise(buy(5, "S"))
    account.restart(days=1)
    account.hear(b.NotFound(order.number))
    account.wait(3000)
    assert account[order.id].state == "unknown"


def test_a_manual_order_that_the_broker_forgot_overnight_expires_whatever_its_kind():
    account = AccountBench(prices={"S": 10})
    order = account.manual("M", "buy", 5, limit=9, tif=TimeInForce.GTC)
    account.restart(days=1)
    account.hear(b.NotFound(order.number))
    account.wait(2500)
    assert account[order.id].state == "expired"


def test_an_order_that_drops_out_of_the_brokers_lists_is_asked_about():
    account = AccountBench(prices={"S": 10})
    order = account.report(account.advise(buy(5, "S", limit=9)))
    account.hear(b.NotFound(order.number))
    assert (account[order.id].state, len(account.sent(b.Query))) == ("working", 1)


def test_a_forgotten_order_that_the_position_says_was_filled_waits_for_the_operator_and_counts_once():
    account, order = forgotten(buy(5, "S", limit=9), held=105)
    assert (order.state, "resolve --filled" in order.reason, account.position()) == ("unknown", True, 105)
    account.sleep(days=3)
    account.desk.resolve_filled(order.id, exact(5), exact(9), "olga")
    account.wait(4000)
    order = account[order.id]
    assert (order.state, order.average_price, order.reason) == ("filled", 9, "resolved by olga as filled")
    assert (account.position(), account.ledger.own_position("ada", "S"), account.profit) == (105, 5, 5)


def test_a_resolution_can_be_corrected_and_the_brokers_word_beats_it():
    account, order = forgotten(buy(5, "S", limit=9, tif="gtc"))
    account.is_listing = False
    for quantity in (5, 3, 3):
        account.desk.resolve_filled(order.id, exact(quantity), exact(9), "olga")
    assert (account[order.id].state, account.position()) == ("cancelled", 103)
    with pytest.raises(Refused, match="was resolved as filled"):
        account.desk.resolve(order.id, "olga")
    order = account.report(order, "working", 1, 8, solicited=True)
    assert (order.state, order.filled, order.cost, account.position()) == ("working", 1, 8, 101)


@pytest.mark.parametrize(
    ("quantity", "price", "fault"),
    [(6, 9, "filled 2 to 5, not 6"), (1, 9, "not 1"), (3, 0, "price"), (0, 9, "quantity")],
)
def test_a_resolution_must_be_possible(quantity, price, fault):
    account = AccountBench(prices={"S": 10})
    order = account.execute(account.advise(buy(5, "S", limit=9)), 9, quantity=2)
    with pytest.raises(Refused, match="is working"):
        account.desk.resolve_filled(order.id, exact(5), exact(9), "olga")
    account.fail_over()
    account.hear(b.NotFound(order.number))
    with pytest.raises((Refused, BadInput), match=fault):
        account.desk.resolve_filled(order.id, exact(quantity), exact(price), "olga")


def test_a_corrected_resolution_corrects_the_positions_cost():
    account, order = forgotten(buy(100, "T", limit=99, tif="gtc"))
    for quantity, price in [(100, 9), (40, "99.5")]:
        account.desk.resolve_filled(order.id, exact(quantity), exact(price), "olga")
    assert (account.line("T").average_price, account.line("T").realized) == (exact("99.5"), 0)


def test_a_bust_is_never_taken_for_what_the_account_held_before():
    account = AccountBench({"S": 40}, {"S": 10})
    order = account.deal(sell(40, "S"), 10)
    account.report(order, "cancelled", 0, correction=True)
    assert account.position() == 40


def test_a_day_order_from_an_earlier_day_is_asked_about_now_and_then():
    account = AccountBench(prices={"S": 10})
    day, _ = (account.report(account.advise(buy(5, "S", limit=9, tif=tif))) for tif in ("day", "gtc"))
    account.wait(31_000)
    account.sleep(days=1)
    account.report(day, solicited=True)
    account.wait(30_100)
    assert [query.number for query in account.sent(b.Query)] == [day.number] * 2


def test_a_change_that_comes_before_the_first_quote_is_booked_at_that_quote():
    account = AccountBench({"S": 100}, {"S": 50})
    account.held["S"], account.quotes["S"] = holding("S", 300), None
    account.restart(days=1)
    account.price("S", 60)
    account.wait(1200)
    assert (account.position(), account.profit) == (300, 1000)


@pytest.mark.parametrize("is_unreadable", [False, True])
def test_a_holding_is_no_news_until_it_has_first_been_seen(is_unreadable):
    account = AccountBench(prices={"S": 50}, is_listing=False)
    account.manual("M", "buy", 10, filled=10, price=50, solicited=True)
    account.desk.draft.record(resumed(account))
    account.settle()
    account.fail_over()
    if is_unreadable:
        account.hear(b.Holdings((), ("S",)))
    account.hear(b.Holdings((holding("S", 110, close=52),)))
    assert (account.position(), account.profit, account.alarms) == (110, -200, {})


def test_our_order_is_still_ours_when_a_change_by_hand_has_renumbered_it():
    account = AccountBench(prices={"S": 10})
    order = account.report(account.advise(buy(5, "S", limit=9)))
    account.hear(b.OrderReport(b.Report("other", b.Status.WORKING, order.broker_id), "S", Side.BUY, exact(8)))
    assert (account.line().open_buys, account[order.id].quantity, account.alarms) == (8, 8, {})


def test_a_manual_order_that_was_seen_open_after_the_first_look_fills_anew():
    account = AccountBench({"S": 500}, {"S": 50})
    account.wait(100)
    account.manual("M", "buy", 100, limit=49)
    account.wait(2100)
    account.manual("M", "buy", 100, filled=100, price=49, solicited=True)
    assert account.position() == 600


@pytest.mark.parametrize("has_followed", [False, True])
def test_a_list_that_gives_the_mornings_positions_all_day_does_not_undo_the_days_fills(has_followed):
    account = AccountBench({"S": 4000}, {"S": 10}, capabilities=b.BrokerCapabilities(), max_position=5000)
    if has_followed:
        account.deal(sell(1, "T"), 1)
        account.wait(61_000)
    account.trade(buy(900, "S"), 10)
    account.restart(ms=3_600_000)
    account.wait(1500)
    assert account.position() == (4000 if has_followed else 4900)
    assert ("foreign-orders" in account.alarms) == has_followed
    account.restart(days=1)
    assert account.position() == 4000


def test_a_successor_gives_a_late_list_as_long_as_her_predecessor_would():
    account = AccountBench({"S": 4000}, {"S": 10})
    account.trade(buy(900, "S"), 10)
    account.restart(ms=10_000)
    account.wait(19_000)
    assert account.position() == 4900
    account.wait(3000)
    assert account.position() == 4000


def test_a_position_that_was_missing_from_one_list_keeps_its_cost_and_its_loss():
    account = AccountBench({"S": 900}, {"S": 100})
    account.hold("S", 0)
    account.wait(1000)
    account.price("S", 87)
    account.hold("S", 900)
    account.wait(1000)
    assert (account.profit, account.line().average_price) == (-11_700, 100)


def test_a_list_from_which_everything_has_vanished_is_believed_only_if_it_lasts():
    account = AccountBench({"S": 900, "T": 1}, {"S": 100, "T": 1})
    account.held.clear()
    account.hear(b.HoldingsChanged())
    account.wait(29_000)
    assert account.position() == 900
    account.wait(3000)
    assert account.position() == 0


def test_the_rows_of_a_list_that_never_ends_can_be_closed_and_nothing_opens():
    account = AccountBench(prices={"S": 10}, is_listing=False)
    account.hear(b.Holdings((holding("S", 4900),), ("",), is_partial=True))
    assert [account.verdict(each(100, "S")) for each in (sell, buy)] == ["sent", "positions-unknown"]


def test_a_price_that_is_an_estimate_is_called_one():
    account = AccountBench({"S": 1000}, {"S": 100})
    assert "estimate" in account.manual("M", "sell", 1000, filled=1000).reason
    assert account.manual("M", "sell", 1000, filled=1000, price=121).reason == ""


def test_yesterdays_fill_that_had_no_price_at_all_is_no_loss_today():
    account = AccountBench(prices={"S": None})
    account.held["S"] = holding("S", 100)
    account.manual("M", "buy", 100, filled=100)
    account.sleep(days=1)
    account.price("S", 100)
    assert (account.profit, account.line().average_price) == (0, 100)


@pytest.mark.parametrize("was_listed", [False, True])
def test_a_list_that_lacks_a_predecessors_latest_fills_neither_undoes_them_nor_bars_the_exit(was_listed):
    account = AccountBench({"S": 40}, {"S": 10}, max_position=30)
    account.deal(sell(60, "S"), 10)
    account.wait(3000 if was_listed else 0)
    account.held["S"] = holding("S", 40)
    account.fail_over()
    account.wait(3000)
    assert (account.position(), account.verdict(buy(20, "S"))) == (-20, "sent")


@pytest.mark.parametrize(("gap_ms", "position"), [(20_000, 70), (31_000, 0)])
def test_a_successor_knows_the_fills_of_the_last_half_minute_and_not_those_of_long_before(gap_ms, position):
    account = AccountBench({"S": 0}, {"S": 10})
    account.deal(buy(60, "S"), 10)
    account.fail_over()
    account.sleep(ms=gap_ms)
    account.trade(buy(10, "S"), 10)
    account.held["S"] = holding("S", 0)
    account.fail_over()
    account.wait(4000)
    assert account.position() == position


def test_a_fill_that_is_announced_is_a_new_trade_and_no_part_of_the_first_list():
    account = AccountBench({"S": 10}, {"S": 10})
    account.manual("M", "buy", 5, filled=5, price=10)
    assert account.position() == 15


def round_trip(account, quantity):
    for advice in (buy(quantity, "S"), sell(quantity, "S")):
        account.deal(advice, 50)
        account.hear(b.HoldingsChanged())
        account.wait(10_000)


@pytest.mark.parametrize("change", [500, -500])
def test_steady_trading_does_not_hide_a_transfer_for_good(change):
    account = AccountBench({"S": 500}, {"S": 50})
    account.trade(buy(600, "S"), 50)
    account.hold("S", 1100 + change)
    for _ in range(2):
        round_trip(account, 600)
    assert (account.position(), list(account.alarms)) == (1100 + change, ["foreign-orders"])


@pytest.mark.parametrize("fails_over", [False, True])
def test_a_list_that_has_shown_the_fills_is_not_late_for_them(fails_over):
    account = AccountBench({"S": 0}, {"S": 50}, max_position=1000)
    round_trip(account, 600)
    account.hold("S", 500)
    account.fail_over() if fails_over else account.wait(1200)
    assert account.verdict(buy(900, "S")) == "max_position"


def test_a_list_that_is_always_one_fill_behind_steady_buying_is_never_adopted():
    account = AccountBench({"S": 0}, {"S": 50})
    for count in range(10):
        account.trade(buy(100, "S"), 50)
        account.hold("S", 100 * count)
        account.wait(10_000)
    assert (account.position(), account.alarms) == (1000, {})


def test_a_list_that_shows_part_of_a_fill_reported_in_a_lump_is_late_and_leaves_no_doubt():
    account = AccountBench({"S": 0}, {"S": 50}, symbols=["S"], max_position=100)
    account.trade(buy(100, "S"), 50)
    account.hold("S", 30)
    account.wait(20_000)
    assert (account.position(), account.ledger.account.is_in_doubt("S")) == (100, False)


def test_a_successor_asks_for_the_quotes_of_our_orders_and_of_manual_ones_that_have_no_price():
    account = AccountBench(prices={"OURS": 10})
    account.report(account.advise(buy(1, "OURS", limit=9)))
    account.manual("M1", "buy", 1, "MARKET")
    account.manual("M2", "buy", 1, "LIMIT", limit=9)
    account.manual("M3", "sell", 1, "STOP", stop=8)
    account.written.clear()
    account.fail_over()
    assert {each.instrument.key for each in account.sent(b.Subscribe)} == {"OURS", "MARKET"}


@pytest.mark.parametrize(("terms", "gross"), [({"limit": 9}, 900), ({"stop": 12}, 1200)])
def test_a_manual_order_with_a_price_of_its_own_is_valued_without_a_quote(terms, gross):
    account = AccountBench(prices={"T": 1}, **INIT)
    account.manual("M", "buy", 100, **terms)
    assert (account.statement.gross_exposure, account.verdict(buy(1, "T"))) == (gross, "sent")


@pytest.mark.parametrize(
    ("filled", "price", "position"),
    [(100, 5, 50), (100, "5.02", 50), (100, "5.025", 100), (100, 10, 100), (125, 4, 125)],
)
def test_an_enlarged_order_has_filled_more_unless_its_fills_grew_alike_at_the_same_cost(
    filled, price, position
):
    account = AccountBench(prices={"S": 10})
    account.manual("M", "buy", 100, filled=50, price=10, limit=10)
    order = account.manual("M", "buy", 200, filled=filled, price=price, limit=10)
    assert (order.quantity, order.filled, account.position()) == (200, filled, position)


def test_below_the_account_level_a_holding_is_no_news_to_a_new_group_and_a_change_is_to_its_successor():
    account = AccountBench({"S": 100}, {"S": 10}, level=1)
    assert (account.position(), account.alarms) == (100, {})
    account.held["T"] = holding("T", 5, price=10)
    account.fail_over()
    assert "the broker holds 5 T where the journal had 0" in account.alarms["foreign-orders"]


@pytest.mark.parametrize(
    ("advice", "position"),
    [(buy(100, "S", limit=1), 100), (buy(99, "S", limit=1), 200), (sell(100, "S", limit=200), 200)],
)
def test_a_halved_cost_is_no_split_while_an_unheard_order_could_have_bought_the_new_shares(advice, position):
    account = AccountBench(prices={"S": 100})
    account.deal(buy(100, "S"), 100)
    account.advise(advice)
    account.hear(b.Holdings((holding("S", 200, cost=50),)))
    assert account.position() == position


@pytest.mark.parametrize("unit", [exact(100), exact("0.25")])
def test_a_purchase_mistaken_for_a_transfer_is_put_right_quietly_though_a_sale_matched_another(unit):
    account = AccountBench({"S": 1000}, {"S": 50})
    for quantity in (1000 + 2 * unit, 1000 + unit):
        account.hold("S", quantity)
        account.wait(1100)
    account.held["S"] = holding("S", 1000 + 3 * unit)
    account.manual("M1", "sell", unit, filled=unit, price=50)
    account.manual("M2", "buy", 2 * unit, filled=2 * unit, price=50)
    assert account.position() == 1000 + unit
    account.desk.draft.record(resumed(account))
    account.wait(4000)
    assert (account.position(), account.alarms) == (1000 + 3 * unit, {})


@pytest.mark.parametrize(
    ("terms", "price"), [({"limit": 9}, 9), ({"stop": 8}, 8), ({"stop": 8, "limit": 7}, 7)]
)
def test_a_manual_fill_with_no_price_and_no_mark_is_booked_at_its_limit_or_else_its_stop(terms, price):
    account = AccountBench(prices={"S": None})
    assert account.manual("M", "sell", 10, filled=10, **terms).average_price == price
