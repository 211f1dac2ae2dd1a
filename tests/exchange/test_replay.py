import gzip
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from itertools import chain
from zoneinfo import ZoneInfo

import pytest
from msgspec import structs

from tests.exchange.engine_driver import (
    AAPL_MESSAGES,
    ASK,
    BID,
    CLOSE,
    NOON_NS,
    EngineDriver,
    driver_over,
    events,
    fills,
    tape_of,
)
from tests.shared_data import shared_file
from tradenet.core.market.order_events import Action
from tradenet.core.market.ticks_and_fees import Fees
from tradenet.core.market.units import SECOND_NS
from tradenet.errors import BadInput
from tradenet.exchange.matching_engine import EVENTS_PER_TURN, MatchingEngine
from tradenet.exchange.orders import Rules
from tradenet.exchange.replay import Replay
from tradenet.tape import open_tape

OPENING = [
    (0, Action.ADD, 1, BID, "50.00", 100),
    (0, Action.ADD, 2, ASK, "50.10", 100),
    (0, Action.ADD, 3, ASK, "50.20", 100),
]


def replaying(*rows, **rules):
    return driver_over(tape_of(*OPENING, *rows, CLOSE), **rules)


def steps(engine):
    while engine.due_ns is not None:
        yield engine.step()


def modify(driver, name, **changes):
    order = driver.order(name)
    return driver.engine.modify(order, structs.replace(order.request, **changes))


def test_steps_are_whole_instants_of_all_tapes_in_the_time_of_history():
    first = tape_of(*OPENING, (5, Action.DELETE, 1, BID, "50", 100))
    second = tape_of(
        (0, Action.ADD, 1, BID, 7, 1, "Y"), (3, *CLOSE[1:], "Y"), origin_ns=NOON_NS + 2 * SECOND_NS
    )
    assert [
        ((step.time_ns - NOON_NS) / SECOND_NS, "".join(event.symbol for event in step.events))
        for step in steps(MatchingEngine.over(Replay([first, second])))
    ] == [(0, "XXX"), (2, "Y"), (5, "XY")]


def test_symbol_starts_afresh_on_the_next_days_tape_but_cannot_be_on_two_at_once():
    driver = driver_over(tape_of(*OPENING), tape_of((86_400, Action.ADD, 9, BID, 40, 1)))
    driver.wait(86_400)
    assert driver.touch() == ("1@40", None)
    with pytest.raises(BadInput, match="two tapes have 'X'"):
        list(steps(MatchingEngine.over(Replay([tape_of(*OPENING, CLOSE), tape_of(*OPENING, CLOSE)]))))


def test_book_stays_tradable_after_the_end():
    driver = replaying()
    driver.wait(40_000)
    assert fills(driver.buy(150)) == ["100@50.1", "50@50.2"]


def test_other_symbol_has_the_seeded_market_until_history_names_it():
    driver = replaying((2, Action.ADD, 1, ASK, 7, 100, "LATE"))
    assert fills(driver.buy(1, symbol="LATE")) == ["1@100.01"]
    driver.buy(1, 90, symbol="LATE")
    assert events(driver.wait(2)) == ["cancelled"]
    assert fills(driver.buy(1, symbol="LATE")) == ["1@7"]


def test_without_a_seed_an_order_waits_in_an_empty_book_for_history():
    driver = EngineDriver(
        engine=MatchingEngine.over(Replay([tape_of(*OPENING, (2, Action.ADD, 1, ASK, 7, 9, "LATE"), CLOSE)]))
    )
    assert events(driver.buy(1, 200, symbol="LATE")) == ["accepted"]
    assert fills(driver.wait(2)) == ["1@200"]


@pytest.mark.parametrize("model", ["paper", "realistic"])
def test_stop_is_triggered_by_history_but_only_after_the_whole_sweep(model):
    sweep = [(2, Action.EXECUTE, 2, ASK, "50.10", size) for size in (60, 40)]
    driver = replaying(*sweep, fills=model)
    assert events(driver.buy(10, stop="50.10")) == ["accepted"]
    assert fills(driver.wait(2)) == ["10@50.2"]


def test_replay_that_is_far_behind_leaves_turns_for_clients_between_instants():
    size = EVENTS_PER_TURN + 7
    driver = replaying(*[(2 + n // size, Action.ADD, 10 + n, BID, "50.01", 1) for n in range(3 * size)])
    driver.engine.advance(driver.now_ns + 10_000 * SECOND_NS)
    assert driver.engine.is_behind
    assert driver.touch()[0] == f"{size}@50.01"


def test_late_fault_ends_the_day_after_the_last_whole_instant_and_is_then_raised():
    def broken():
        raise BadInput("row 6 is cut short")
        yield

    tape = tape_of(*OPENING, (1, Action.REDUCE, 1, BID, 50, 10), (2, Action.REDUCE, 1, BID, 50, 10))
    driver = driver_over(replace(tape, events=chain(tape.events, broken())))
    driver.buy(1, 40)
    assert events(driver.engine.step().reports) == ["expired"]
    with pytest.raises(BadInput, match="row 6"):
        list(steps(driver.engine))
    assert driver.touch()[0] == "90@50"


def test_day_orders_end_at_the_tapes_own_midnight_and_at_its_end_while_gtc_lives_on():
    zone = ZoneInfo("America/New_York")
    midnight_ns = int(datetime(2024, 3, 10, tzinfo=zone).timestamp()) * SECOND_NS  # A day of 23 hours.
    driver = driver_over(tape_of(*OPENING, (30 * 3600, *CLOSE[1:]), origin_ns=midnight_ns, zone=zone))
    driver.buy(1, 40, tif="gtc", number="gtc")
    for hours in (23, 30):
        driver.buy(1, 40)
        step = driver.engine.step()
        assert (step.time_ns - midnight_ns, events(step.reports)) == (hours * 3600 * SECOND_NS, ["expired"])
    assert (driver.engine.due_ns, driver.order("gtc").state) == (None, "open")


def test_order_meets_the_book_as_it_is_after_the_latency():
    driver = replaying((1, Action.DELETE, 2, ASK, "50.10", 100), latency_ns=SECOND_NS)
    assert events(driver.buy(10, number="a")) == ["accepted"]
    assert events(driver.buy(10, number="a")) == ["duplicate"]
    assert driver.wait(0.999) == []
    assert fills(driver.wait(0.001)) == ["10@50.2"]


@pytest.mark.parametrize(("sent_s", "outcome"), [(0, ["cancelled"]), (2.5, ["fill", "declined"])])
def test_cancel_follows_its_order_and_can_lose_the_race(sent_s, outcome):
    driver = replaying((3, Action.EXECUTE, 1, BID, 50, 100), latency_ns=SECOND_NS)
    driver.buy(10, "50.05", number="a")
    driver.wait(sent_s)
    assert driver.engine.cancel(driver.order("a")) == []
    assert events(driver.wait(5)) == outcome


def test_day_order_that_is_under_way_at_the_end_never_reaches_the_book():
    driver = driver_over(tape_of(*OPENING, (1, *CLOSE[1:])), latency_ns=2 * SECOND_NS)
    driver.buy(10)
    assert [events(step.reports) for step in steps(driver.engine)] == [["expired"], []]


def test_modification_that_a_fill_has_overtaken_is_declined():
    driver = replaying((1.5, Action.EXECUTE, 1, BID, 50, 6), latency_ns=SECOND_NS)
    driver.buy(10, "50.05", number="a")
    driver.wait(1)
    modify(driver, "a", quantity=Decimal(5))
    assert events(driver.wait(1)) == ["fill", "declined"]
    assert driver.order("a").remaining == 4


@pytest.mark.parametrize(("quantity", "first"), [(5, "a"), (11, "b")])
def test_only_a_smaller_order_keeps_its_place(quantity, first):
    driver = replaying((1, Action.EXECUTE, 1, BID, 50, 1))
    driver.buy(10, "50.05", number="a")
    driver.buy(10, "50.05", number="b")
    modify(driver, "a", quantity=Decimal(quantity))
    assert [report.order.request.number for report in driver.wait(1)] == [first]


def test_each_fill_bears_its_commission_with_the_minimum_paid_once():
    fees = Fees(per_share=Decimal("0.01"), minimum=Decimal("1.2"), maker_per_share=Decimal("0.02"))
    driver = replaying((1, Action.ADD, 9, ASK, "50.2", 50), fees=fees)
    reports = driver.buy(250, "50.2")[1:] + driver.wait(1)
    assert [(str(each.commission), each.is_maker) for each in reports] == [
        ("1.2", False),
        ("0.8", False),
        ("1", True),
    ]
    assert driver.engine.positions("A")["X"].cash == -(5010 + 5020 + 2510 + 3)


def test_tick_binds_clients_and_the_seeded_market():
    driver = EngineDriver(engine=MatchingEngine(NOON_NS, rules=Rules(tick=Decimal("0.25"))))
    assert "tick, 0.25" in driver.buy(1, "99.1")[0].order.reason
    assert fills(driver.buy(1)) == ["1@100.25"]


def test_whole_aapl_hour_fills_a_resting_order_and_ends_on_a_touch_that_lobster_saw():
    with open_tape(shared_file(AAPL_MESSAGES)) as tape:
        driver = driver_over(tape)
        driver.buy(100, "585", symbol="AAPL")
        reports = driver.wait(3600)
    assert not driver.engine.is_replaying
    assert {report.fill_price for report in reports} == {585}
    assert reports[-1].order.state == "filled"
    quote = driver.engine.quote("AAPL")
    row = ",".join(f"{side.price * 10_000:.0f},{side.quantity}" for side in (quote.ask, quote.bid))
    with gzip.open(
        shared_file("lobster/AAPL_2012-06-21_34200000_57600000_orderbook_1.csv.gz"), "rt"
    ) as books:
        assert row in books.read().split()
