"""The arithmetic of the books where a report, a list or a price comes late or in part."""

import tomllib
from pathlib import Path

import pytest

from tests.core.trading.account_bench import INIT, AccountBench, exact, holding
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Advice
from tradenet.core.trading.desk.instrument_identity import identified
from tradenet.core.trading.instrument import Instrument, Kind
from tradenet.core.trading.limits_table import parse_limits
from tradenet.core.trading.state.position import LATE_FILL_MS, Position
from tradenet.errors import BadInput

buy, sell = Advice.buy, Advice.sell
ANY_KIND = b.BrokerCapabilities(gives_holdings=True, kinds=frozenset(Kind))
ES = Instrument("ES", Kind.FUTURE, expiry="202703", multiplier=50)


def splits(account):
    return [(each.ratio.new, each.ratio.old) for each in account.journal if hasattr(each, "ratio")]


def traded(quantity):
    """At 100, long enough ago for the broker's list to be believed."""
    account = AccountBench(prices={"S": 100})
    account.deal((buy if exact(quantity) > 0 else sell)(abs(exact(quantity)), "S"), 100)
    account.clock.now_ms += 60_000
    account.sleep(ms=60_000)
    return account


def test_a_future_counts_towards_the_gross_exposure_with_its_multiplier():
    account = AccountBench({ES: 2}, {ES.key: 5000}, ANY_KIND, max_gross_exposure=750_000)
    assert account.statement.gross_exposure == 500_000
    assert [account.verdict(buy(1, ES)) for _ in range(2)] == ["sent", "max_gross_exposure"]


@pytest.mark.parametrize("short", [1, 5])
def test_of_a_purchase_that_would_turn_a_short_round_only_the_rest_counts_at_its_limit(short):
    account = AccountBench({"S": -short}, {"S": 100})
    account.advise(buy(short + 20, "S", limit=50))
    assert account.statement.gross_exposure == 1000


@pytest.mark.parametrize(("held", "exposure"), [(0, 1000), (4, 600), (-4, 1400)])
def test_an_open_sale_counts_towards_the_gross_exposure_as_the_short_that_it_could_leave(held, exposure):
    account = AccountBench({"S": held}, {"S": 100}, max_gross_exposure=exposure)
    account.advise(sell(10, "S", limit=100))
    assert account.statement.gross_exposure == exposure
    assert account.verdict(buy(1, "T", limit=1)) == "max_gross_exposure"


@pytest.mark.parametrize("order", [1, -1])
def test_a_position_traded_without_a_currency_is_not_taken_for_the_other_of_two_listings(order):
    account = traded(10)
    account.held = dict(enumerate([holding("S@USD", 10), holding("S@EUR", 7)][::order]))
    account.hear(b.HoldingsChanged())
    account.wait(1200)
    assert (account.position(), account.position("S@EUR")) == (10, 7)


def test_a_qualifier_is_the_queens_to_give_and_a_group_at_the_first_level_keeps_no_trading_class():
    assert identified(Instrument("S", qualifier="EUR"), AccountBench().ledger).key == "S"
    listed = Instrument("ES", Kind.FUTURE, expiry="202703", trading_class="ES")
    assert [identified(listed, AccountBench(level=each).ledger).trading_class for each in (1, 2)] == [
        "",
        "ES",
    ]


def test_a_contract_that_only_a_waiting_algorithm_names_keeps_its_key_from_a_smaller_one():
    account = AccountBench(capabilities=ANY_KIND)
    account.advise(sell(1, ES, algo="stop-loss", trigger=1))
    micro = Instrument("ES", Kind.FUTURE, expiry="202703", multiplier=5)
    assert [identified(each, account.ledger).qualifier for each in (ES, micro)] == ["", "USD/5"]


@pytest.mark.parametrize("cash", [-1, -900_000])
def test_an_overdraft_in_a_currency_does_not_wipe_out_what_the_group_has_bought_of_it(cash):
    account = AccountBench(prices={"FX:EURUSD": 1}, capabilities=ANY_KIND)
    account.deal(buy(1, "FX:EURUSD"), 1)
    account.clock.now_ms += 60_000
    account.hold("FX:EURUSD", cash)
    account.wait(1200)
    assert account.position("FX:EURUSD") == 1


@pytest.mark.parametrize("level", [1, 2])
def test_a_foreign_order_is_shown_with_its_own_terms_from_its_first_report(level):
    advice = (
        AccountBench(level=level).manual("M", "buy", 5, filled=5, price=9, limit=10, stop=8, tif="gtc").advice
    )
    assert (advice.limit, advice.stop, advice.tif) == (10, 8, "gtc")


def test_a_fill_with_neither_size_nor_price_is_booked_at_the_mark_and_not_at_its_limit():
    account = AccountBench(prices={"S": 100})
    assert account.report(account.advise(buy(10, "S", limit=120)), "filled").average_price == 100


@pytest.mark.parametrize(("filled", "average", "price"), [(10, 0, 101), (20, 102, 102), (20, 0, 100)])
def test_an_execution_that_comes_again_with_a_price_takes_the_place_of_the_estimate(filled, average, price):
    account = AccountBench(prices={"S": 100})
    order = account.advise(buy(20, "S", limit=120))
    account.report(order, "working", filled, execution=b.Execution("e", exact(10), exact(0)))
    again = account.report(
        order, "working", filled, average, execution=b.Execution("e", exact(10), exact(101))
    )
    assert (again.filled, again.average_price, account.line().average_price) == (filled, price, price)


@pytest.mark.parametrize(
    ("side", "quantity", "realized", "average"), [("sell", 500, 6000, 100), ("buy", 2000, 0, 106)]
)
def test_a_late_execution_is_set_against_the_cost_that_the_position_had(side, quantity, realized, average):
    account = traded(1000)
    account.price("S", 110)
    account.hold("S", quantity)
    account.wait(1200)
    account.manual("M", side, abs(quantity - 1000), filled=abs(quantity - 1000), price=112)
    line = account.line()
    assert (line.quantity, line.realized, line.average_price) == (quantity, realized, average)


@pytest.mark.parametrize(("absent_ms", "profit"), [(LATE_FILL_MS - 1, -100), (LATE_FILL_MS, 0)])
def test_a_holding_that_was_only_briefly_off_the_list_keeps_the_move_of_that_time(absent_ms, profit):
    position = Position(Instrument("S"), last_price=exact(100))
    position.trade(exact(10), exact(100))
    position.adjust(exact(0), exact(100), False, 0)
    position.adjust(exact(10), exact(90), False, absent_ms)
    assert position.profit(exact(90)) == profit


@pytest.mark.parametrize("held", [1000, -1000])
def test_a_position_that_is_doubled_by_hand_at_half_the_price_has_not_split(held):
    account = traded(held)
    account.price("S", 50)
    account.hold("S", 2 * held, cost=75)
    account.wait(1200)
    assert (splits(account), account.position(), account.profit) == ([], 2 * held, -50 * held)


@pytest.mark.parametrize("nights_between", [0, 1])
def test_a_split_that_was_first_taken_for_a_transfer_leaves_the_day_opened_in_new_shares(nights_between):
    account = traded(1000)
    account.sleep(days=1)
    account.hold("S", 2000)
    account.wait(1200)
    account.sleep(days=nights_between)
    account.price("S", 50)
    account.wait(1200)
    position = account.ledger.account.position("S")
    assert (splits(account), position.opening_quantity, position.opening_price) == ([(2, 1)], 2000, 50)


@pytest.mark.parametrize("held", ["1000", "0.5"])
def test_a_sale_in_new_shares_of_more_than_the_old_ones_leaves_the_rest_at_its_own_cost(held):
    account, held = traded(held), exact(held)
    account.is_listing = False
    account.price("S", 50)
    account.manual("M", "sell", held * 3 / 2, filled=held * 3 / 2, price=50)
    account.hear(b.Holdings((holding("S", held / 2),)))
    line = account.line()
    assert (splits(account), line.quantity, line.average_price, line.realized) == ([(2, 1)], held / 2, 50, 0)


@pytest.mark.parametrize(("price", "mark"), [(108, 108), (None, 110)])
def test_a_previous_close_that_comes_late_is_journalled_with_the_latest_price(price, mark):
    account = traded(1000)
    account.quotes["S"] = b.Quote("S", exact(110), exact(110))
    account.restart(days=3)
    account.quotes["S"] = None
    account.fail_over()
    account.price("S", price or 0, bid=exact(price), ask=exact(price), close=exact(120))
    account.fail_over()
    assert (account.line().mark, account.profit) == (mark, 1000 * (mark - 120))


def test_the_cautious_limits_of_a_new_group_are_those_of_the_example_file():
    example = tomllib.loads((Path(__file__).parents[3] / "configs" / "limits.toml").read_text())
    assert {key: example[key] for key in INIT} == INIT


@pytest.mark.parametrize("days", [0, 1])
def test_a_fill_that_gets_its_price_after_the_brokers_cost_was_adopted_is_not_paid_for_twice(days):
    account = AccountBench(prices={"S": None}, is_listing=False)
    account.manual("M", "buy", 20, filled=20)
    account.hear(b.Holdings((holding("S", 50, cost=60),)))
    account.sleep(days=days, ms=1000)
    account.manual("M", "buy", 20, filled=20, price=50, solicited=True)
    assert (account.position(), account.line().average_price) == (50, 60)


def test_a_contract_named_without_a_multiplier_is_the_one_that_is_held():
    account = AccountBench({ES: 2}, capabilities=ANY_KIND)
    assert identified(Instrument("ES", Kind.FUTURE, expiry="202703"), account.ledger).key == ES.key


def test_a_purchase_that_rests_below_the_market_does_not_keep_a_short_from_closing():
    account = AccountBench({"S": -10}, {"S": 100}, symbols=["T"])
    account.manual("M", "buy", 10, limit=90)
    assert account.verdict(buy(10, "S")) == "sent"


def test_a_jump_long_after_another_is_noted_afresh():
    position = Position(Instrument("S"), last_price=exact(100))
    for price, at_ms in ((50, 0), (25, 60_000)):
        position.note_price(exact(price), b.Source.LIVE, at_ms + 1_000_000, 0)
    assert position.before_jump == 50


def test_a_price_in_the_limits_may_be_zero_and_no_less():
    assert parse_limits({"prices": {"S": 0}}).prices == {"S": 0}
    with pytest.raises(BadInput, match="zero or more"):
        parse_limits({"prices": {"S": "-0.5"}})


def test_a_late_price_for_a_sale_through_zero_is_shared_between_the_result_and_the_new_position():
    account = traded(100)
    for price in (0, 90):
        account.manual("M", "sell", 200, filled=200, price=price)
    assert (account.line().average_price, account.line().realized) == (90, -1000)


def test_a_cost_adopted_with_the_clock_ahead_does_not_keep_later_fills_from_being_repriced():
    account = traded(100)
    account.restart(days=365)
    account.hold("S", 150, cost=100)
    account.wait(3000)
    account.restart(days=-365)
    account.sleep(days=5)
    for price in (0, 80):
        account.manual("M", "buy", 50, filled=50, price=price)
    assert account.line().average_price == 95


@pytest.mark.parametrize("level", [1, 2])
@pytest.mark.parametrize(("filled", "price", "average"), [(10, 98, 98), (6, 98, 98), (6, 0, 100)])
def test_a_correction_sets_what_an_order_has_cost_and_without_a_price_keeps_its_average(
    level, filled, price, average
):
    account = AccountBench(prices={"S": 100}, level=level)
    order = account.report(account.advise(buy(20, "S", limit=120)), "working", 10, 100)
    order = account.report(order, "working", filled, price, correction=True)
    assert (order.filled, order.average_price, account.position()) == (filled, average, filled)


@pytest.mark.parametrize(
    ("days", "has_open_order", "position"),
    [(1, False, 150), (3, False, 150), (4, False, 200), (9, True, 150)],
)
def test_a_fill_found_by_asking_explains_a_change_of_the_last_days_or_any_while_an_order_is_open(
    days, has_open_order, position
):
    account = traded(100)
    if has_open_order:
        account.report(account.advise(buy(1, "S", limit=90, tif="gtc")))
    account.hold("S", 150)
    account.wait(1200)
    account.is_listing = False
    account.sleep(days=days)
    account.manual("M", "buy", 50, filled=50, price=100, solicited=True)
    assert account.position() == position


def test_a_holding_that_has_never_had_a_price_shows_no_average_price():
    line = AccountBench({"S": 10}).line()
    assert (line.quantity, line.average_price) == (10, None)


@pytest.mark.parametrize("held", [10, -10])
@pytest.mark.parametrize("left", [0, "0.4"])
@pytest.mark.parametrize(("bought_at", "price"), [(100, 90), (None, None)])
def test_a_holding_that_was_briefly_listed_too_small_comes_back_at_its_own_cost_or_with_none(
    held, left, bought_at, price
):
    position = Position(Instrument("S"))
    position.adjust(exact(held), exact(bought_at), True, 0)
    position.adjust(held * exact(left), exact(price), False, 1000)
    position.adjust(exact(held), exact(price), False, 2000)
    assert (position.quantity, position.average_price, position.realized) == (held, bought_at, 0)
