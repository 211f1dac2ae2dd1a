"""There is always a way out, and protection never fails silently."""

import pytest

from tests.core.trading.account_bench import INIT, AccountBench, exact
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Advice
from tradenet.core.trading.state.records import Resumed

buy, sell = Advice.buy, Advice.sell


def losing(held=900, **limits):
    account = AccountBench({"S": held}, {"S": 100}, **INIT | limits)
    account.price("S", 80 if held > 0 else 120)
    return account


def rest(account, advice, advisor="ada"):
    return account.report(account.advise(advice, advisor))


def resume(account):
    account.desk.draft.record(Resumed(account.clock.wall_ms, "olga"))


@pytest.mark.parametrize(
    "limits",
    [
        {"symbols": ["T"]},
        {"max_daily_loss": 1},
        {"max_gross_exposure": 1},
        {"max_position": 1},
        {"max_repeats": 1},
        {"max_quote_age_seconds": 1},
        {"advisor": {"ada": {"symbols": []}}},
    ],
    ids=lambda limits: next(iter(limits)),
)
@pytest.mark.parametrize(("held", "close"), [(100, sell), (-100, buy)])
def test_an_order_that_closes_passes_the_limits_on_opening(limits, held, close):
    account = AccountBench({"S": held}, {"S": 100}, **limits)
    account.price("S", 100 - held // 10)
    account.wait(1500)
    assert [account.verdict(close(50, "S")) for _ in range(2)] == ["sent", "sent"]
    assert "denied" in [account.advise(close(50, "S")).state for _ in range(3)]


@pytest.mark.parametrize(("held", "close", "target"), [(900, sell, 82), (-900, buy, 118)])
def test_a_resting_limit_order_is_not_in_the_way_of_an_exit_at_once(held, close, target):
    account = losing(held, prevent_self_match=False, max_order_value=200_000)
    assert rest(account, close(900, "S", limit=target)).state == "working"
    assert account.verdict(close(900, "S")) == "sent"


@pytest.mark.parametrize("limit", ["max_order_value", "price_collar_percent", "max_quote_age_seconds"])
def test_an_order_that_closes_needs_no_price_and_waits_for_none(limit):
    account = AccountBench({"S": 100}, {"S": None}, **{limit: 1})
    assert account.verdict(sell(100, "S", limit=5)) == "sent"


@pytest.mark.parametrize(
    ("limit", "most"),
    [
        ("max_order_quantity", 99),
        ("max_order_value", 9999),
        ("price_collar_percent", 1),
        ("max_orders_per_second", 1),
    ],
)
def test_the_limits_on_size_price_and_rate_still_hold(limit, most):
    account = AccountBench({"S": 200}, {"S": 100}, **{limit: most})
    account.advise(sell(1, "S"))
    assert account.verdict(sell(100, "S", limit=90)) == limit


def test_a_delayed_price_collars_an_opening_order_and_not_a_closing_one():
    account = AccountBench({"S": 100}, {"S": 100}, price_collar_percent=5)
    account.price("S", 100, source=b.Source.DELAYED, age_ms=900_000)
    assert [account.verdict(each(100, "S", limit=80)) for each in (buy, sell)] == [
        "price_collar_percent",
        "sent",
    ]


@pytest.mark.parametrize(
    ("advice", "verdict"),
    [
        (sell(900, "S"), "sent"),
        (sell(900, "S", limit=80), "sent"),
        (sell(900, "S", limit=85, tif="ioc"), "sent"),
        (sell(900, "S", stop=80), "sent"),
        (sell(901, "S"), "max_daily_loss"),
        (sell(401, "S", limit=81), "max_daily_loss"),
        (sell(401, "S", stop=79), "max_daily_loss"),
        (sell(401, "S", stop=81, limit=81), "max_daily_loss"),
        (sell(400, "S", limit=81), "sent"),
    ],
)
def test_only_an_order_that_will_rest_counts_those_that_rest(advice, verdict):
    account = losing()
    rest(account, sell(500, "S", limit=110))
    assert account.verdict(advice) == verdict


@pytest.mark.parametrize("other", ["market", "marketable", "unknown"])
def test_an_order_that_trades_at_once_counts_the_others_that_may(other):
    account = losing()
    order = rest(account, sell(500, "S", limit={"market": None, "marketable": 79, "unknown": 110}[other]))
    if other == "unknown":
        account.fail_over()
        account.hear(b.NotFound(order.number))
        account.wait(1000)
    assert [account.verdict(sell(size, "S")) for size in (401, 400)] == ["max_daily_loss", "sent"]


def test_an_exit_can_be_moved_while_the_loss_limit_is_reached():
    account = losing()
    stop = account.execute(rest(account, sell(900, "S", stop=70, limit=60)), 70, quantity=100)
    assert account.advise(sell(901, "S", stop=70, limit=65), replaces=stop.id).state == "denied"
    assert account.advise(sell(900, "S", stop=70, limit=65), replaces=stop.id).state == "preapproved"
    assert account.alarms == {}


@pytest.mark.parametrize(
    ("limits", "cancelled"),
    [
        ({"max_daily_loss": 1}, [False, True, True]),
        ({"symbols": ["T"]}, [False, True, True]),
        ({"max_position": 300}, [False, False, True]),
        ({"max_gross_exposure": 80_000}, [False, False, True]),
        ({"max_position": 600}, [False, False, False]),
    ],
)
def test_resting_orders_that_could_then_break_a_limit_are_cancelled_newest_first(limits, cancelled):
    account = AccountBench({"S": 900}, {"S": 100}, **limits)
    account.price("S", 99)
    targets = [rest(account, sell(300, "S", limit=210 + n), "bob") for n in range(3)]
    exit = account.execute(account.advise(sell(600, "S")), 99)
    assert [account[each.id].cancelling for each in targets] == cancelled
    account.withdraw()
    for target in (
        account[each.id] for each, is_cancelled in zip(targets, cancelled, strict=True) if is_cancelled
    ):
        assert (
            target.reason == f"once {exit.id} has filled, it could open a position past {next(iter(limits))}"
        )
    assert ("orphaned-order" in account.alarms) == (not cancelled[1])


def test_a_stop_gets_out_past_a_resting_target_and_the_loss_limit():
    account = AccountBench({"S": 900}, {"S": 100}, **INIT)
    account.show("", "100x5000", "100.1x5000")
    rest(account, sell(900, "S", limit=110))
    id = account.start("sell", 900, "stop-loss", trigger=89)
    account.news()
    account.price("S", 88)
    account.show("", "88x5000", "88.1x5000")
    assert sorted(account.news()) == ["cancel sell 900@110", "sell 900@88"]
    account.execute(*account.children(id), 88)
    account.withdraw()
    assert (account[id].state, account.position(), account.alarms) == ("filled", 0, {})


def pulled(held=900, size=None, **limits):
    account = AccountBench({"S": held}, {"S": 100}, **limits)
    account.show("", "100x9000", "100.1x9000")
    id = account.start("sell", size or held, "stop-loss", trigger=99, id="stop")
    account.news()
    return account, id


def fall(account):
    account.price("S", 98)
    account.show("", "98x9000", "98.1x9000")


def test_a_stop_for_more_than_one_order_may_be_is_sliced_and_paced():
    account, id = pulled(2500, max_order_quantity=1000, max_order_value=90_000, max_orders_per_second=2)
    fall(account)
    assert account.news() == ["sell 918@98"] * 2
    for child in account.children():
        account.execute(child, 98)
    account.wait(1200)
    assert account.news() == ["sell 664@98"]
    account.execute(*account.children(), 98)
    assert account[id].state == "filled"


def test_a_stop_that_would_open_is_still_held_to_the_size_limits_at_the_start():
    account, id = pulled(900, 1001, max_order_quantity=1000)
    assert (account[id].state, list(account.alarms)) == ("denied", ["unprotected"])


def test_a_target_closes_in_slices_and_what_would_open_is_denied_afterwards():
    account = AccountBench(prices={"S": 10}, max_order_quantity=1000)
    for _ in range(2):
        account.deal(buy(1000, "S"), 10)
    account.set_limits(max_order_quantity=800, max_daily_loss=1)
    account.price("S", 9)
    account.news()
    id = account.advise(Advice.target(-100, "S")).id
    account.wait(300)
    assert account.news() == ["sell 800", "sell 800", "sell 400"]
    for child in account.children():
        account.execute(child, 9)
    assert (account[id].state, account[id].reason[:14], account.position()) == (
        "cancelled",
        "max_daily_loss",
        0,
    )


def test_a_pulled_stop_goes_to_the_market_when_the_book_is_lost():
    account, _ = pulled(max_order_value=100_000)
    fall(account)
    account.report(*account.children(), "cancelled")
    account.stale("")
    account.news()
    account.wait(300)
    assert account.news() == ["sell 900"]
    assert "not filling" in account.alarms["unprotected"]


def test_a_stop_that_is_rejected_raises_the_alarm_and_is_tried_again_less_and_less_often():
    account, id = pulled()
    fall(account)
    for pause_ms in (1000, 2000, 4000):
        account.report(*account.children(), "rejected", reason="trading halt")
        account.wait(pause_ms - 100)
        assert not account.children() and "trading halt" in account.alarms["unprotected"]
        account.wait(400)
    account.execute(*account.children(), 98)
    assert (account[id].state, account.alarms) == ("filled", {})


def test_a_stop_whose_fill_is_taken_back_raises_the_alarm_and_sells_again():
    account, id = pulled()
    fall(account)
    child = account.execute(*account.children(), 98)
    account.wait(1000)
    account.report(child, "cancelled", 400, 98, correction=True)
    assert "had a fill taken back" in account.alarms["unprotected"]
    account.wait(300)
    assert account.news()[-1] == "sell 500@98"
    account.execute(*account.children(), 98)
    assert (account[id].state, account.position(), account.alarms) == ("filled", 0, {})


def test_a_stop_cancels_the_groups_own_order_that_is_in_its_way():
    account, _ = pulled(prevent_self_match=True)
    near, far = (rest(account, buy(5, "S", limit=limit), "bob") for limit in (98, 90))
    fall(account)
    assert "prevent_self_match" in account.alarms["unprotected"]
    account.withdraw()
    account.wait(200)
    assert (account[near.id].reason, account[far.id].state) == (
        "it was in the way of the stop stop",
        "working",
    )
    assert account.news()[-1] == "sell 900@98"


@pytest.mark.parametrize(
    ("hinder", "why"),
    [
        (lambda account: account.stale(""), "no market data"),
        (lambda account: account.desk.halt("by olga"), "halted"),
        (lambda account: account.hear(b.Disconnected("lost")), "no broker"),
    ],
)
@pytest.mark.parametrize("held", [900, 0, -900])
def test_a_stop_that_has_no_market_data_or_held_back_raises_the_alarm_while_its_position_is_open(
    hinder, why, held
):
    account, _ = pulled(held, 900)
    assert account.alarms == {}
    hinder(account)
    account.wait(100)
    assert (why in account.alarms.get("unprotected", "")) == (held > 0)


def test_a_paused_stop_is_no_failure():
    account, id = pulled()
    account.pause(id)
    account.desk.halt("by olga")
    assert list(account.alarms) == ["halted"]


@pytest.mark.parametrize("status", ["rejected", "cancelled", "expired"])
def test_a_stop_that_the_broker_ends_raises_an_alarm_that_outlasts_the_queen(status):
    account = AccountBench({"S": 100}, {"S": 100})
    order = account.report(account.advise(sell(100, "S", stop=90)), status, reason="because")
    account.restart(days=1)
    assert account.alarms == {"unprotected": f"the stop {order.id} for S was {status} (because)"}


@pytest.mark.parametrize(
    "mend",
    [
        lambda account: account.cancel(rest(account, sell(100, "S", stop=91)).id) or account.withdraw(),
        lambda account: (account.deal(sell(100, "S"), 100), account.deal(buy(100, "S"), 100)),
        lambda account: (account.hold("S", 0), account.wait(1000), account.deal(buy(100, "S"), 100)),
        lambda account: account.manual("M", "sell", 100, stop=90),
        resume,
    ],
    ids=["a new stop", "flat", "flat by the broker's word", "a manual stop", "resume"],
)
def test_the_alarm_for_a_failed_stop_ends(mend):
    account = AccountBench({"S": 100}, {"S": 100})
    account.report(account.advise(sell(100, "S", stop=90)), "rejected")
    rest(account, buy(100, "S", stop=110))
    account.cancel(rest(account, sell(1, "S", stop=90), "bob").id)
    account.withdraw()
    assert "unprotected" in account.alarms
    mend(account)
    assert "unprotected" not in account.alarms


def test_the_end_of_a_halt_does_not_hide_a_stop_that_it_denied():
    account = AccountBench({"S": 100}, {"S": 100})
    account.desk.halt("by olga")
    account.advise(sell(100, "S", stop=90))
    resume(account)
    assert "was denied" in account.alarms["unprotected"]


def test_a_stop_that_its_advisor_cancels_is_no_failure_and_one_that_is_unknown_is():
    account = AccountBench({"S": 100}, {"S": 100})
    order = rest(account, sell(100, "S", stop=90))
    account.fail_over()
    account.hear(b.NotFound(order.number))
    assert account.alarms["unprotected"] == f"the stop {order.id} for S is unknown"
    account.cancel(order.id)
    account.withdraw()
    assert account.alarms == {}


def test_a_stop_that_the_queen_has_to_cancel_raises_the_alarm():
    account = losing()
    rest(account, sell(900, "S", stop=70))
    account.deal(sell(100, "S"), 80)
    account.withdraw()
    assert "could open a position past max_daily_loss" in account.alarms["unprotected"]


def test_a_stop_order_that_the_rate_holds_back_is_tried_again():
    account = AccountBench({"S": 100}, {"S": 100}, max_orders_per_second=1)
    account.advise(buy(1, "S", limit=1))
    id = account.submit(sell(100, "S", stop=90))
    account.wait(1100)
    assert account[id].state == "sent"


@pytest.mark.parametrize(
    "place",
    [
        lambda account: rest(account, sell(100, "S", stop=90)),
        lambda account: rest(account, sell(100, "S", limit=110)),
        lambda account: account.manual("M", "sell", 100, stop=90),
        lambda account: account.advise(sell(100, "S", algo="stop-loss", trigger=90)),
    ],
    ids=["stop", "target", "manual", "stop-loss"],
)
@pytest.mark.parametrize("is_before_the_entry", [False, True])
def test_an_exit_that_would_now_open_a_position_raises_the_alarm(place, is_before_the_entry):
    account = AccountBench(prices={"S": 100})
    account.show("", "100x9000", "100.1x9000")
    steps = [lambda: account.deal(buy(100, "S"), 100), lambda: place(account)]
    for step in reversed(steps) if is_before_the_entry else steps:
        step()
        assert "orphaned-order" not in account.alarms
    [exit] = account.ledger.exits
    account.deal(sell(1, "S"), 100)
    account.fail_over()
    assert exit in account.alarms["orphaned-order"]


def test_a_stop_beside_a_target_and_orders_meant_to_open_are_no_orphans():
    account = AccountBench({"S": 100}, {"S": 100})
    stop, _ = rest(account, sell(100, "S", stop=90)), rest(account, sell(100, "S", limit=110))
    for advice in (sell(1, "S", limit=120), buy(5, "S", limit=90), sell(5, "T", limit=1)):
        rest(account, advice)
    assert account.alarms == {}
    account.execute(stop, 90, quantity=exact(100))
    assert account.alarms["orphaned-order"].startswith("1 exits would now open a position (o2)")


def test_one_unit_can_be_closed_however_much_it_is_worth():
    account, id = pulled(2, max_order_value=50)
    assert [account.verdict(each) for each in (buy(1, "S"), sell(2, "S"))] == ["max_order_value"] * 2
    fall(account)
    assert (account.news(), account[id].is_open) == (["sell 1@98"] * 2, True)


@pytest.mark.parametrize("trouble", ["positions-unknown", "max_gross_exposure"])
def test_closing_orders_that_chase_the_price_do_not_pile_up_while_the_books_are_in_doubt(trouble):
    account = AccountBench({"S": 100, "JUNK": int(trouble != "positions-unknown")}, {"S": 100}, **INIT)
    if trouble == "positions-unknown":
        account.hear(b.NoHoldings("busy"))
    first = rest(account, sell(100, "S", limit=100))
    account.price("S", 99)
    assert account.verdict(sell(100, "S", limit=99)) == "sent"
    assert account[first.id].cancel_reason.endswith(trouble)


@pytest.mark.parametrize(
    ("advice", "bid", "verdict"),
    [
        (sell(100, "S"), "98.99", "sent"),
        (sell(100, "S"), 99, "prevent_self_match"),
        (sell(100, "S", limit=90), 95, "prevent_self_match"),
        (sell(100, "S", stop=90), 99, "sent"),
        (sell(101, "S"), 50, "prevent_self_match"),
    ],
)
def test_only_an_order_that_is_really_in_its_way_stops_one_that_closes(advice, bid, verdict):
    account = AccountBench({"S": 100}, {"S": 100}, prevent_self_match=True)
    rest(account, buy(1, "S", limit=bid), "bob")
    assert account.verdict(advice) == verdict


def test_an_exit_overtakes_its_advisors_order_that_waits_for_a_quote():
    account = AccountBench({"S": 100}, {"S": None}, max_order_value=1000)
    ids = [account.submit(each) for each in (buy(1, "S"), sell(101, "S", stop=1), sell(100, "S"))]
    account.settle()
    assert [account[id] and account[id].state for id in ids] == [None, None, "sent"]


@pytest.mark.parametrize(("held", "stop", "limit", "through"), [(100, 95, 94, 93), (-100, 105, 106, 107)])
def test_a_stop_limit_order_that_the_market_has_left_behind_raises_the_alarm(held, stop, limit, through):
    account = AccountBench({"S": held}, {"S": 100})
    rest(account, (sell if held > 0 else buy)(100, "S", stop=stop, limit=limit))
    account.price("S", limit)
    assert account.alarms == {}
    account.price("S", through)
    assert "left behind" in account.alarms["unprotected"]


def test_a_stop_rounds_a_price_that_is_off_the_tick():
    account = AccountBench(
        {"S": 10}, {"S": 100}, capabilities=b.BrokerCapabilities(looks_up=True, gives_holdings=True)
    )
    account.show("", "100x90", "101x90")
    account.submit(sell(10, "S", algo="stop-loss", trigger=99))
    account.settle()
    account.hear(b.Listing(account.sent(b.LookUp)[0].instrument, ticks=((exact(0), exact("0.25")),)))
    account.show("", "98.99x90", "101x90")
    assert account.news() == ["sell 10@98.75"]


def test_closing_orders_beside_thousands_that_rest_are_decided_a_few_at_a_time():
    account = losing(3000, max_repeats=5000, max_orders_per_second=5000, max_daily_loss=10**9)
    for _ in range(3000):
        account.submit(sell(1, "S", limit=110))
    account.wait(100)
    account.set_limits(max_daily_loss=1)
    ids = [account.submit(sell(1, "S")) for _ in range(3)]
    account.work()
    assert [account[id] is not None for id in ids] == [True, False, False]


def test_a_stop_and_a_target_can_each_be_moved_but_not_enlarged_on_a_losing_day():
    account = AccountBench({"S": 900}, {"S": 100}, **INIT)
    stop, target = rest(account, sell(800, "S", stop=70)), rest(account, sell(900, "S", limit=110))
    account.price("S", 88)
    assert account.advise(sell(801, "S", stop=70), replaces=stop.id).state == "denied"
    assert account.advise(sell(700, "S", stop=75), replaces=stop.id).state == "preapproved"
    assert not account[target.id].cancelling


def test_a_failed_stop_is_not_forgotten_for_one_on_the_other_side_or_for_another_alarms_sake():
    account = AccountBench({"S": 100}, {"S": 100})
    for advice in (sell(100, "S", stop=90), buy(1, "S", stop=110)):
        account.report(account.advise(advice), "rejected")
    account.manual("M", "buy", 1, limit=1)
    resume(account)
    assert list(account.alarms) == ["unprotected"]


def test_a_stop_whose_book_has_no_bid_raises_the_alarm_once_the_mark_is_past_its_trigger():
    account, _ = pulled()
    account.show("", "", "100.1x9000")
    assert account.alarms == {}
    account.price("S", 99)
    assert "past its trigger" in account.alarms["unprotected"]


def test_slicing_takes_only_so_much_of_one_round():
    account = AccountBench(prices={"S": 10})
    account.deal(buy(100_000, "S"), 10)
    account.set_limits(max_order_quantity=10)
    account.submit(Advice.target(0, "S"))
    account.work()
    assert 16 <= len(account.children()) <= 128


@pytest.mark.parametrize("limit", [None, 120])
@pytest.mark.parametrize(("quantity", "state"), [(100, "preapproved"), (101, "denied")])
def test_the_replacement_of_a_partly_filled_exit_closes_if_its_rest_is_still_held(quantity, state, limit):
    account = AccountBench({"S": 100}, {"S": 100}, symbols=["T"])
    old = account.execute(account.advise(sell(100, "S", limit=110)), 110, quantity=40)
    assert account.advise(sell(quantity, "S", limit=limit), replaces=old.id).state == state
