from collections import Counter
from decimal import Decimal
from importlib.metadata import EntryPoint, EntryPoints

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.exchange.engine_driver import ASK, BID, CLOSE, driver_over, events, fills, row, tape_of
from tradenet.core.market.order_events import Action, Rebuilder
from tradenet.core.trading.advice import Side
from tradenet.errors import BadInput, BrokenInvariant
from tradenet.exchange import fills as registry
from tradenet.exchange.fills import Fill
from tradenet.exchange.fills.paper import PaperFills
from tradenet.exchange.orders import ExchangeState, ReportKind

ADD, REDUCE, DELETE, MODIFY = Action.ADD, Action.REDUCE, Action.DELETE, Action.MODIFY
EXECUTE, HIDDEN = Action.EXECUTE, Action.EXECUTE_HIDDEN
MODELS = ["paper", "realistic"]

FIGURE_4 = [
    (0, ADD, 1, BID, 605, 100),
    (0, ADD, 2, BID, 604, 250),
    (0, ADD, 3, BID, 603, 150),
    (0, ADD, 4, ASK, 606, 250),
    (0, ADD, 5, ASK, 607, 50),
    (0, ADD, 6, ASK, 608, 550),
]


def goog(model, *rows, is_partial=False):
    return driver_over(tape_of(*FIGURE_4, *rows, CLOSE, is_partial=is_partial), fills=model)


@pytest.mark.parametrize(
    ("side", "quantity", "limit", "parts", "price", "left"),
    [
        (Side.BUY, 300, "607.5", ["250@606", "50@607"], "606.167", 0),
        (Side.SELL, 200, "604", ["100@604", "100@604"], "604", 0),
        (Side.BUY, 350, "606", ["250@606"], "606", 100),
        (Side.SELL, 150, "605", ["100@605"], "605", 50),
    ],
)
def test_paper_model_gives_figure_5_on_the_book_of_figure_4(side, quantity, limit, parts, price, left):
    driver = goog("paper")
    reports = driver.place(side, quantity, limit)
    order = reports[-1].order
    assert fills(reports) == parts
    assert (round(order.average_price, 3), order.remaining) == (Decimal(price), left)
    assert order.state == ("open" if left else "filled")
    assert driver.touch() == ("100@605", "250@606")


@pytest.mark.parametrize(("model", "second"), [("paper", ["250@606", "50@607"]), ("realistic", [])])
def test_repeated_order_fills_again_only_in_the_paper_model(model, second):
    driver = goog(model)
    assert fills(driver.buy(300, 607)) == ["250@606", "50@607"]
    assert fills(driver.buy(300, 607)) == second


def test_paper_order_meets_each_order_of_history_once_however_either_changes():
    driver = goog("paper", (1, MODIFY, 4, ASK, "605.5", 900), (2, MODIFY, 5, ASK, "605.5", 30))
    order = driver.buy(350, 606)[-1].order
    request = type(order.request)(
        "A", order.request.number, "SENDER", "X", Side.BUY, Decimal(400), Decimal(606)
    )
    assert events(driver.engine.modify(order, request)) == ["modified"]
    assert fills(driver.wait(1)) == []
    assert fills(driver.wait(1)) == ["30@605.5"]


def test_paper_orders_wait_for_new_orders_of_history_and_each_gets_all_of_one():
    driver = goog("paper", (1, EXECUTE, 1, BID, 605, 100), (2, ADD, 7, BID, "605.9", 40))
    driver.sell(100, "605.5")
    driver.sell(100, "605.6")
    assert fills(driver.wait(1)) == []
    assert fills(driver.wait(1)) == ["40@605.5", "40@605.6"]


def test_paper_clients_never_match_each_other():
    driver = goog("paper")
    assert events(driver.buy(300, "605.7") + driver.sell(100, "605.3")) == ["accepted", "accepted"]


def test_unfilled_market_order_waits_in_the_paper_model_and_is_cancelled_in_the_other():
    driver = goog("paper", (1, ADD, 7, BID, 590, 500))
    assert fills(driver.sell(600)) == ["100@605", "250@604", "150@603"]
    assert fills(driver.wait(1)) == ["100@590"]
    assert events(goog("realistic").sell(600))[-1] == "cancelled"


@pytest.mark.parametrize("model", MODELS)
def test_every_time_in_force_works_in_every_model(model):
    driver = goog(model)
    assert events(driver.buy(301, 607, tif="fok")) == ["accepted", "cancelled"]
    assert events(driver.sell(100, 605, tif="fok")) == ["accepted", "fill"]
    assert events(driver.buy(251, 606, tif="ioc")) == ["accepted", "fill", "cancelled"]
    assert events(driver.buy(9999, tif="ioc"))[-1] == "cancelled"
    driver.buy(1, 1, number="day")
    driver.buy(1, 1, number="gtc", tif="gtc")
    driver.wait(86_400)
    assert (driver.order("day").state, driver.order("gtc").state) == ("expired", "open")


@pytest.mark.parametrize("model", MODELS)
def test_market_order_of_history_never_trades_at_a_price_of_zero(model):
    driver = goog(model, (1, ADD, 7, ASK, 0, 100), (1, EXECUTE, 7, ASK, 0, 50))
    driver.buy(10, 600)
    assert driver.wait(1) == []
    assert fills(driver.buy(10)) == ["10@606"]


@pytest.mark.parametrize(
    ("later", "ask"),
    [
        ([(1, REDUCE, 4, ASK, 606, 30)], "20@606"),
        ([(1, EXECUTE, 4, ASK, 606, 100)], "50@607"),
        ([(1, MODIFY, 4, ASK, 606, 230)], "30@606"),
        ([(1, MODIFY, 4, ASK, "605.5", 250)], "50@605.5"),
        ([(1, EXECUTE, 4, ASK, 606, 100), (1, MODIFY, 4, ASK, 606, 210)], "10@606"),
        ([(1, DELETE, 4, ASK, 606, 250), (1, ADD, 4, ASK, 606, 250)], "250@606"),
    ],
)
def test_what_a_client_took_stays_taken_whatever_history_does_with_that_order(later, ask):
    driver = goog("realistic", *later)
    driver.buy(200)
    driver.wait(1)
    assert driver.touch()[1] == ask


def test_resting_order_fills_by_as_much_as_history_trades_through_it():
    driver = goog("realistic", (1, EXECUTE, 1, BID, 605, 30), (2, HIDDEN, 0, ASK, "605.2", 90))
    driver.buy(50, "605.5")
    assert fills(driver.wait(1)) == ["30@605.5"]
    assert fills(driver.wait(1)) == ["20@605.5"]


def test_at_the_same_price_an_order_fills_only_once_those_ahead_have_gone():
    driver = goog(
        "realistic",
        (1, ADD, 7, BID, 605, 100),
        (1, HIDDEN, 0, BID, 605, 100),
        (1, EXECUTE, 99, BID, 605, 100),
        (1, EXECUTE, 1, BID, 605, 100),
        (2, EXECUTE, 7, BID, 605, 4),
        (3, HIDDEN, 0, BID, 605, 100),
    )
    driver.buy(10, 605)
    assert [fills(driver.wait(1)) for _ in range(3)] == [[], ["4@605"], ["6@605"]]


def test_execution_of_an_order_that_a_client_took_falls_on_the_next_in_the_queue():
    driver = goog("realistic", (1, EXECUTE, 1, BID, 605, 100))
    driver.buy(500, 605, account="B")
    driver.sell(70)
    assert fills(driver.wait(1)) == ["70@605"]


def test_order_of_history_that_grows_goes_behind_a_client():
    driver = goog("realistic", (1, MODIFY, 1, BID, 605, 101), (1, EXECUTE, 1, BID, 605, 5))
    driver.buy(10, 605)
    assert fills(driver.wait(1)) == ["5@605"]


def test_new_order_of_history_that_crosses_a_client_trades_with_it():
    driver = goog("realistic", (1, ADD, 7, BID, "605.8", 100))
    driver.sell(30, "605.5")
    assert fills(driver.wait(1)) == ["30@605.5"]
    assert driver.touch() == ("70@605.8", "250@606")


def test_clear_empties_the_book_of_history_and_keeps_the_clients():
    driver = goog("realistic", (1, Action.CLEAR, 0, BID, 0, 0))
    driver.buy(10, 600)
    assert driver.wait(1) == []
    assert driver.touch() == ("10@600", None)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("is_partial", "ask"), [(True, "49@607"), (False, "250@606")])
def test_order_that_history_trades_through_is_dropped_only_from_a_partial_tape(model, is_partial, ask):
    driver = goog(model, (1, EXECUTE, 5, ASK, 607, 1), is_partial=is_partial)
    driver.wait(1)
    assert driver.touch()[1] == ask


class Generous(PaperFills):
    def take(self, order):
        return [Fill(order.id, 10**9, order.size)]


def test_model_of_another_package_is_found_by_name_and_held_to_an_orders_limit(monkeypatch):
    values = {"generous": "Generous", "wrong": "goog", "absent": "Nothing"}
    points = [EntryPoint(name, f"{__name__}:{value}", "tradenet.fills") for name, value in values.items()]
    monkeypatch.setattr(registry, "entry_points", lambda group: EntryPoints(points).select(group=group))
    assert fills(goog("generous").buy(5, 2)) == ["5@1"]
    with pytest.raises(BrokenInvariant, match="limit"):
        goog("generous").sell(5, 2)
    for name, complaint in [("wrong", "subclass"), ("absent", "Nothing"), ("x", "generous, paper")]:
        with pytest.raises(BadInput, match=complaint):
            goog(name)


prices, sizes = st.integers(1, 5), st.integers(1, 9)
actions = st.sampled_from([*Action, ADD, ADD, ADD, MODIFY, EXECUTE, EXECUTE])
rows = st.tuples(actions, st.integers(0, 5), st.booleans(), prices, sizes)
tifs = st.sampled_from(["day", "day", "ioc", "fok"])
orders = st.tuples(st.sampled_from(Side), sizes, st.none() | prices, st.none() | st.none() | prices, tifs)


def queues(book, name=lambda order_id: order_id):
    levels = [*book.bids, *book.asks]
    return [(level.is_bid, level.price, name(order.id), order.size) for level in levels for order in level]


@settings(max_examples=150)
@given(st.lists(rows, min_size=10, max_size=40), st.booleans())
def test_without_clients_the_book_is_the_rebuilders_to_the_order(history, is_partial):
    timed = [(second, *each) for second, each in enumerate(history)]
    paper, realistic = (driver_over(tape_of(*timed, is_partial=is_partial), fills=model) for model in MODELS)
    rebuilder = Rebuilder(is_partial)
    for each in timed:
        rebuilder.apply(row(*each))
        assert queues(paper.engine.book("X")) == queues(rebuilder.book)
        assert queues(realistic.engine.book("X"), lambda key: ~key) == queues(rebuilder.book)
        paper.wait(1)
        realistic.wait(1)


@settings(max_examples=150)
@given(
    st.lists(st.tuples(rows, st.none() | orders), min_size=10, max_size=30),
    st.sampled_from(MODELS),
    st.booleans(),
    st.sampled_from([0, 1_500_000_000]),
)
def test_no_fill_is_beyond_a_limit_and_quantities_are_conserved(script, model, is_partial, latency_ns):
    timed = [(second, *each) for second, (each, _) in enumerate(script)]
    driver = driver_over(tape_of(*timed, CLOSE, is_partial=is_partial), fills=model, latency_ns=latency_ns)
    reports = []
    for _, order in script:
        reports += driver.place(*order) if order else []
        reports += driver.wait(1)
    reports += driver.wait(2)
    filled, bought = Counter(), 0
    for report in (report for report in reports if report.event is ReportKind.FILL):
        request = report.order.request
        sign = 1 if request.side is Side.BUY else -1
        assert request.limit is None or sign * (request.limit - report.fill_price) >= 0
        filled[request.number] += report.fill_quantity
        bought += sign * report.fill_quantity
        assert filled[request.number] == report.order.filled <= request.quantity
        assert (report.order.state is ExchangeState.FILLED) == (report.order.filled == request.quantity)
    assert sum(position.quantity for position in driver.engine.positions("A").values()) == bought
    if model == "realistic":
        shown = {key: size for _, _, key, size in queues(driver.engine.book("X")) if key > 0}
        left = {order.id: order for order in driver.engine.open_orders("A")}
        assert all(size == left[key].remaining * 10**8 for key, size in shown.items())
        assert all(order.id in shown or order.request.stop for order in left.values())


@settings(max_examples=150)
@given(st.lists(st.tuples(rows, st.sampled_from(Side), sizes, prices), min_size=10, max_size=30))
def test_an_event_of_history_fills_resting_orders_by_no_more_than_its_size(script):
    timed = [(second, *each) for second, (each, *_) in enumerate(script, 1)]
    driver = driver_over(tape_of((0, *CLOSE[1:]), *timed, CLOSE))
    for (action, *_, size), *order in script:
        driver.place(*order)
        given_away = sum(report.fill_quantity for report in driver.wait(1))
        assert given_away <= (size if action in (ADD, MODIFY, EXECUTE, HIDDEN) else 0)
