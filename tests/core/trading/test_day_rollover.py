"""The trading day: when it turns, what its profit starts from, and what is kept of it."""

from datetime import date, datetime

import pytest

from tests.core.trading.account_bench import HOUR_MS, INIT, AccountBench, exact, holding
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Advice, Side
from tradenet.core.trading.state.records import LevelRaised
from tradenet.core.trading.trading_calendar import Calendar, date_of, day_on, parse_day_ends
from tradenet.errors import BadInput

buy, sell = Advice.buy, Advice.sell


@pytest.mark.parametrize(
    ("day_ends", "time", "day"),
    [
        ("", "2027-01-15T23:59:59Z", "2027-01-15"),
        ("", "2027-01-16T00:00:00Z", "2027-01-16"),
        ("", "1962-03-04T05:00:00Z", "1962-03-04"),
        ("17:00 America/New_York", "2027-01-15T21:59:59Z", "2027-01-15"),
        ("17:00 America/New_York", "2027-01-15T22:00:00Z", "2027-01-16"),
        ("17:00 America/New_York", "2027-07-15T20:59:59Z", "2027-07-15"),
        ("17:00 America/New_York", "2027-07-15T21:00:00Z", "2027-07-16"),
        ("03:00 Asia/Tokyo", "2027-01-15T17:59:00Z", "2027-01-15"),
        ("03:00 Asia/Tokyo", "2027-01-15T18:00:00Z", "2027-01-16"),
        ("12:00 Pacific/Kiritimati", "2027-01-15T22:00:00Z", "2027-01-17"),
        ("11:59 Etc/GMT+12", "2027-01-15T23:58:00Z", "2027-01-14"),
    ],
)
def test_a_day_has_the_date_on_which_most_of_it_falls(day_ends, time, day):
    calendar, wall_ms = Calendar(day_ends), int(datetime.fromisoformat(time).timestamp()) * 1000
    number = day_on(date.fromisoformat(day))
    assert [calendar.day_of(wall_ms), calendar.day_of(wall_ms)] == [number, number]
    assert calendar.began_ms(number) <= wall_ms < calendar.began_ms(number + 1)
    assert calendar.day_of(calendar.began_ms(number + 1)) == number + 1
    assert date_of(number).isoformat() == day


def test_the_end_of_the_day_is_read_in_any_letter_case_and_a_wrong_zone_is_named():
    assert [parse_day_ends(text) for text in (" 5:30  america/new_york", "24:00 utc")] == [
        "05:30 America/New_York",
        "00:00 UTC",
    ]
    for text, fault in [
        ("17:00 America/NewYork", "America/New_York"),
        ("24:01 UTC", "a time"),
        (17, "a time"),
    ]:
        with pytest.raises(BadInput, match=fault):
            parse_day_ends(text)


def bought(**limits):
    """1,000 at 100, which are worth 130 at the end of the day."""
    account = AccountBench(prices={"S": 100}, **INIT | limits)
    account.deal(buy(1000, "S"), 100)
    account.price("S", 130)
    account.wait(1000)
    return account


def test_the_turn_takes_the_latest_marks_even_if_they_were_not_yet_due():
    account = bought()
    account.price("S", "130.01")
    account.clock.wall_ms += 12 * HOUR_MS
    account.price("S", 125)
    assert (account.profit, account.line().realized) == (-5010, 0)
    assert account.results() == {(0, "ada", "S"): 30_010, (1, "ada", "S"): -5010}


def test_with_every_manager_off_at_midnight_the_day_starts_from_the_last_marks():
    account = bought()
    account.quotes["S"] = b.Quote("S", exact("107.5"), exact("107.5"), close=exact(120))
    account.restart(days=1)
    account.wait(1000)
    assert (account.profit, account.verdict(buy(1, "S"))) == (-22_500, "max_daily_loss")


@pytest.mark.parametrize(("close", "start"), [(120, 120), (None, 110)])
@pytest.mark.parametrize("close_comes_late", [False, True])
def test_after_days_off_it_starts_from_the_previous_close_or_the_first_price(close, start, close_comes_late):
    account = bought()
    account.quotes["S"] = b.Quote(
        "S", exact(110), exact(110), close=None if close_comes_late else exact(close)
    )
    account.restart(days=3)
    account.price("S", 108, close=exact(close))
    account.price("S", 108, close=exact(close and 1))
    assert account.results() == {
        (0, "ada", "S"): 30_000,
        (2, "ada", "S"): 1000 * (start - 130),
        (3, "ada", "S"): 1000 * (108 - start),
    }
    assert account.profit == 1000 * (108 - start)


def test_a_quiet_weekend_with_the_queen_there_hides_no_gap():
    account = bought()
    for _ in range(3):
        account.sleep(days=1)
    account.price("S", 110, close=exact(111))
    assert account.profit == -20_000


def test_what_a_new_group_finds_counts_from_the_previous_close():
    account = AccountBench(prices={"S": 95}, is_listing=False)
    account.hear(b.Holdings((holding("S", 100, close=100),)))
    assert (account.profit, account.results()) == (-500, {(0, "", "S"): -500})


def test_at_a_broker_with_only_settlement_prices_each_day_starts_from_the_latest():
    account = AccountBench(is_listing=False)
    account.held["S"], account.is_listing = holding("S", 100, close=100), True
    account.fail_over()
    account.held["S"] = holding("S", 100, close=90)
    account.sleep(days=1)
    account.wait(1000)
    assert (account.line().mark, account.profit, account.results()) == (90, 0, {(0, "", "S"): -1000})


def test_the_day_ends_when_the_limits_say_and_so_do_its_algorithms():
    account = bought(day_ends="17:00 America/New_York")
    id = account.start("buy", 20, "iceberg", limit=99, disclosed=10)
    account.accept()
    account.sleep(ms=10 * HOUR_MS - 3000)
    account.wait(1200)
    assert (account.profit, account[id].parent_progress.ending) == (30_000, None)
    account.wait(2000)
    assert (account.profit, account[id].parent_progress.ending) == (0, "expired")


def test_an_intention_stated_in_the_evening_belongs_to_the_new_day():
    account = AccountBench(prices={"S": 10}, day_ends="17:00 America/New_York")
    account.advise(Advice.target(5, "S", limit=9, tif="gtc"))
    account.accept()
    account.sleep(ms=11 * HOUR_MS)
    id = account.advise(Advice.target(5, "S", limit=9)).id
    account.wait(1200)
    assert account[id].is_open and account[id].parent_progress.ending is None


def losing():
    """A loss of 20,000 today, after a profit yesterday."""
    account = bought()
    account.sleep(ms=8 * HOUR_MS)
    account.price("S", 130)
    account.sleep(ms=16 * HOUR_MS)
    account.price("S", 110, close=exact(130))
    account.wait(1000)
    return account


@pytest.mark.parametrize("days", [365, 1, -1, -365])
def test_one_start_with_a_wrong_clock_loses_nothing_and_the_day_still_turns(days):
    account = losing()
    account.restart(days=days)
    account.price("S", 109, close=exact(130))
    account.wait(1000)
    account.restart(days=-days)
    account.wait(1000)
    assert (account.profit, account.verdict(buy(1, "S"))) == (-21_000, "max_daily_loss")
    account.sleep(ms=12 * HOUR_MS)
    assert (account.profit, account.verdict(buy(1, "S"))) == (0, "sent")
    assert account.results() == {(0, "ada", "S"): 30_000, (1, "ada", "S"): -21_000}


def test_a_clock_that_was_behind_until_the_next_day_leaves_the_result_under_its_own_date():
    account = losing()
    account.restart(days=-365)
    account.restart(days=366)
    assert account.results() == {(0, "ada", "S"): 30_000, (1, "ada", "S"): -20_000}


@pytest.mark.parametrize("later_ms", [HOUR_MS, -5000])
def test_a_clock_that_was_a_day_ahead_does_not_keep_the_real_day_from_turning(later_ms):
    account = losing()
    for days in (1, -1):
        account.sleep(days=days)
    account.restart(days=1, ms=later_ms)
    assert (account.profit, account.results()[1, "ada", "S"]) == (0, -20_000)


def test_a_clock_that_is_a_little_behind_does_not_turn_the_day_back():
    account = bought()
    account.sleep(ms=12 * HOUR_MS)
    day = account.statement.day
    account.restart(ms=-HOUR_MS + 60_000)
    assert (account.statement.day, account.profit) == (day, 0)


def test_results_are_kept_for_each_advisor_and_symbol_and_add_up_to_the_accounts():
    account = AccountBench({"S": 10}, {"S": 100, "T": 50})
    first = account.deal(buy(5, "S"), 100)
    account.deal(sell(2, "T"), 50, "bob")
    account.hear(b.Commission(first.number, "", "e", exact(1), "USD"))
    account.price("S", 102)
    account.price("T", 53)
    assert account.profit == 23
    account.sleep(days=1)
    account.deal(sell(5, "S"), 105)
    account.price("S", 104)
    assert account.results() == {
        (0, "ada", "S"): 9,
        (0, "", "S"): 20,
        (0, "bob", "T"): -6,
        (1, "ada", "S"): 15,
        (1, "", "S"): 20,
    }
    assert (account.profit, account.statement.commissions) == (35, {})


def test_advisors_whose_positions_cancel_out_keep_their_results_while_the_account_is_flat():
    account = AccountBench(prices={"S": 100})
    account.deal(buy(5, "S"), 100)
    account.deal(sell(5, "S"), 100, "bob")
    account.sleep(days=1)
    account.price("S", 102)
    assert (account.statement.positions, account.profit) == ([], 0)
    assert account.results() == {(1, "ada", "S"): 10, (1, "bob", "S"): -10}


def test_a_result_that_lacks_a_price_is_unknown_and_one_that_lacks_a_rate_keeps_its_currency():
    account = AccountBench({"JUNK": 1, "SAP@EUR": 1}, {"SAP@EUR": 10})
    account.price("SAP@EUR", 11)
    found = [(each.symbol, each.currency, each.profit) for each in account.desk.days.results()]
    assert found == [("JUNK", "USD", None), ("SAP@EUR", "EUR", 1)]


def test_a_loss_in_euros_outlasts_a_wrong_date_that_came_before_any_rate():
    account = AccountBench({"SAP@EUR": 100}, {"SAP@EUR": 100}, max_daily_loss=1000)
    account.price("SAP@EUR", 80)
    for days in (1, -1):
        account.sleep(days=days)
    account.hear(b.Rates({"USD": exact(1), "EUR": exact("1.1")}))
    assert (account.profit, account.verdict(buy(1, "T", limit=1))) == (-2200, "max_daily_loss")


def test_a_clock_that_is_set_right_may_be_a_few_seconds_behind_the_one_that_opened_the_day():
    account = AccountBench({"S": 100}, {"S": 100})
    account.price("S", 80)
    account.sleep(days=-1)
    account.sleep(days=1, ms=-5000)
    assert (account.profit, account.results()) == (-2000, {(0, "", "S"): -2000})


def test_an_open_order_shows_how_far_the_day_had_come_before_the_clock_fell_behind():
    account = AccountBench({"S": 100}, {"S": 100})
    account.quotes["S"] = None
    account.restart(days=1)
    account.sleep(ms=HOUR_MS)
    account.report(account.advise(buy(1, "T", limit=1, tif="gtc")))
    account.sleep(days=-1)
    account.price("S", 80)
    account.sleep(days=1)
    assert account.profit == -2000


def test_a_change_that_was_adopted_under_a_wrong_date_is_still_explained_by_its_fill():
    account = traded_long_ago()
    account.sleep(days=-365)
    account.hold("S", 15)
    account.wait(1200)
    account.sleep(days=365)
    account.manual("M", "buy", 5, filled=5, price=100)
    assert account.position() == 15


def traded_long_ago():
    account = AccountBench(prices={"S": 100})
    account.deal(buy(10, "S"), 100)
    account.wait(31_000)
    return account


def test_a_position_that_is_closed_is_shown_until_its_day_ends():
    account = AccountBench(prices={"S": 100})
    account.deal(buy(5, "S"), 100)
    account.deal(sell(5, "S"), 100)
    assert account.line().quantity == 0
    account.sleep(days=1)
    assert (account.statement.positions, account.ledger.state.positions) == ([], {})


@pytest.mark.parametrize(("was_there", "profit"), [(True, -20_000), (False, -10_000)])
def test_below_the_account_level_the_turn_waits_for_prices(was_there, profit):
    account = bought(level=1)
    account.quotes["S"] = None
    account.sleep(days=1) if was_there else account.restart(days=1)
    account.wait(1000)
    account.price("S", 110, close=exact(120))
    assert account.profit == profit


def test_the_rise_of_the_level_keeps_todays_profit_and_drops_cash_from_the_positions():
    account = bought(level=1)
    order = account.manual("M", "buy", 900, "FX:EURUSD", filled=900, price=1)
    account.hear(b.Commission("", order.broker_id, "e", exact(2), "USD"))
    assert account.position("FX:EURUSD") == 900
    account.desk.draft.record(LevelRaised(account.clock.wall_ms, 2))
    assert (account.profit, account.position("FX:EURUSD")) == (29_998, 0)
    assert sum(account.results().values()) == 29_998
    account.sleep(days=1)
    account.price("S", 129)
    assert account.profit == -1000


def test_a_clock_that_is_a_day_behind_for_a_moment_does_not_turn_the_day_twice():
    account = bought()
    account.sleep(days=1)
    account.price("S", 110)
    for days in (-1, 1):
        account.wait(1000)
        account.sleep(days=days)
    assert account.profit == -20_000


def test_a_change_of_day_ends_forgives_no_loss():
    account = losing()
    account.set_limits(day_ends="06:00 UTC")
    account.set_limits(day_ends="12:00 Asia/Tokyo")
    assert account.profit == -20_000
    account.sleep(days=1)
    assert account.profit == 0


def test_shares_that_were_assigned_overnight_count_from_the_previous_close():
    account = AccountBench()
    account.held["S"], account.quotes["S"] = (
        holding("S", 1000),
        b.Quote("S", exact(70), exact(70), close=exact(90)),
    )
    account.restart(days=1)
    assert (account.profit, list(account.alarms)) == (-20_000, ["foreign-orders"])


def test_a_fill_with_no_price_gets_one_after_a_start_with_the_clock_ahead():
    account = AccountBench()
    account.restart(days=365)
    account.restart(days=-365)
    account.manual("M", "sell", 10, filled=10)
    account.manual("M", "sell", 10, filled=10, price=80)
    account.price("S", 80)
    assert (account.position(), account.profit) == (-10, 0)


def test_a_holding_that_appears_overnight_leaves_an_advisors_start_at_the_last_mark():
    account = AccountBench({"S": -10}, {"S": 100})
    account.deal(buy(10, "S"), 100)
    account.wait(31_000)
    account.held["S"] = holding("S", 5, close=90)
    account.restart(days=1)
    account.wait(3000)
    assert (account.position(), account.results().get((1, "ada", "S"), 0)) == (5, 0)


@pytest.mark.parametrize("price", [0, 100])
def test_an_execution_that_follows_its_order_across_midnight_counts_once(price):
    account = AccountBench(prices={"S": 100})
    account.manual("M", "buy", 10, filled=10, price=price, solicited=True)
    account.hold("S", 10)
    account.sleep(days=1)
    report = b.Report(
        "", b.Status.FILLED, "M", exact(10), exact(100), b.Execution("E", exact(10), exact(100))
    )
    account.hear(b.OrderReport(report, "S", Side.BUY, exact(10)))
    assert account.position() == 10


def test_a_commission_in_a_currency_with_no_rate_is_kept_in_that_currency():
    account = AccountBench(prices={"S": 10})
    account.hear(b.Commission(account.deal(buy(100, "S"), 10).number, "", "e", exact(7), "EUR"))
    assert [(each.currency, each.profit, each.commissions) for each in account.desk.days.results()] == [
        ("EUR", -7, 7)
    ]


def test_a_closed_result_that_lacks_a_rate_keeps_the_alarm_up_until_the_day_ends():
    account = AccountBench({"SAP@EUR": 100}, {"SAP@EUR": 100}, **INIT)
    account.deal(sell(100, "SAP@EUR"), 99)
    account.wait(6000)
    assert list(account.alarms) == ["unpriced"]
    account.sleep(days=1)
    assert account.alarms == {}


def test_a_clock_that_was_ahead_before_any_price_does_not_keep_the_real_day_from_turning():
    account = AccountBench()
    account.sleep(days=1)
    account.sleep(days=-1)
    account.deal(buy(10, "S"), 100)
    account.price("S", 90)
    account.wait(1200)
    account.restart(days=1, ms=HOUR_MS)
    assert account.profit == 0


@pytest.mark.parametrize(("days", "start"), [(1, 130), (2, 100)])
def test_below_the_account_level_only_a_queen_who_saw_yesterday_prefers_her_price_to_the_close(days, start):
    account = bought(level=1)
    account.price("S", 130, close=exact(100))
    account.sleep(days=days)
    account.price("S", 110)
    assert account.profit == 1000 * (110 - start)
