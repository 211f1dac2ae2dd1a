"""Other people's orders: their terms, their changes, and their ends."""

from decimal import Decimal

import pytest
from ib_async import Contract, Order, OrderState
from msgspec.structs import replace

from tests.brokers.ib_bench import TERMS, Bench, completed, fill, open_order, status
from tests.brokers.rig import query
from tradenet.brokers.ib import replies as r
from tradenet.brokers.ib import requests as q
from tradenet.brokers.ib.callbacks import Callbacks
from tradenet.core.trading import broker_messages as b

MANUAL = open_order(0, "Submitted", "", client_id=0)


def described(**fields):
    """Of an order whose every price field is filled in, whatever its type."""
    callbacks = Callbacks()
    prices = {"lmtPrice": "1", "auxPrice": "2", "trailStopPrice": "3"}
    order = Order(**{"action": "SELL", "totalQuantity": "5", "permId": "7", **prices, **fields})
    callbacks.openOrder("0", Contract("STK", symbol="AAPL"), order, OrderState("Submitted"))
    return Bench(open=callbacks.replies).at_logon[1]


@pytest.mark.parametrize(
    ("type", "limit", "stop"),
    [
        ("MKT", None, None),
        ("MOC", None, None),
        ("LMT", 1, None),
        ("REL", 1, None),
        ("STP", None, 2),
        ("STP LMT", 1, 2),
        ("MIT", None, 2),
        ("LIT", 1, 2),
        ("TRAIL", None, 3),
        ("TRAIL LIMIT", 1, 3),
    ],
)
def test_each_type_has_its_own_limit_and_stop(type, limit, stop):
    order = described(orderType=type)
    assert (order.limit, order.stop) == (limit, stop)


@pytest.mark.parametrize(
    ("given", "tif"),
    [("DAY", "day"), ("OPG", "day"), ("GTC", "gtc"), ("GTD", "gtc"), ("IOC", "ioc"), ("", None)],
)
def test_what_outlasts_its_day_is_gtc(given, tif):
    assert described(tif=given).tif == tif


def test_an_oca_group_and_the_children_of_one_parent_cancel_together():
    assert described(ocaGroup="exits", parentId="4").cancel_group == "exits"
    assert described(parentId="0").cancel_group == ""
    children = [("4", "9"), ("4", "9"), ("5", "9"), ("4", "8")]
    first, sibling, *others = (
        described(parentId=id, clientId=client).cancel_group for id, client in children
    )
    assert first == sibling != "" and first not in others


@pytest.mark.parametrize("change", [{"quantity": 4900}, {"limit": 2}, {"stop": 3}, {"cancel_group": "exits"}])
def test_change_by_hand_is_told_once(change):
    bench = Bench(open=[MANUAL])
    bench.open = [replace(MANUAL, terms=replace(TERMS, **change))]
    bench.wait(30_000)
    assert bench.take() == [
        replace(bench.at_logon[1], report=b.Report("", b.Status.WORKING, "555"), **change)
    ]


def test_order_that_was_raised_and_filled_between_two_reads_has_its_last_size():
    bench = Bench(open=[MANUAL])
    bench.open, bench.completed = [], [completed("Filled", 4900, ref="")]
    bench.wait(2000)
    (order,) = bench.take()
    assert (order.report.status, order.report.filled, order.quantity) == ("filled", 4900, 4900)


@pytest.mark.parametrize("ignored", [(), q.AskExecutions, q.AskCompletedOrders])
def test_manual_order_that_vanishes_is_cancelled_until_it_is_listed_again(ignored):
    bench = Bench(open=[MANUAL])
    bench.open, bench.ignored = [], ignored
    bench.wait(15_000)
    assert [(each.broker_id, each.status) for each in bench.reports()] == [("555", "cancelled")]
    bench.open = [MANUAL]
    bench.wait(15_000)
    assert [(each.status, each.solicited) for each in bench.reports()] == [("working", True)]


@pytest.mark.parametrize("fault", ["lacks other clients", "is garbled"])
def test_manual_order_does_not_vanish_from_a_list_that(fault):
    bench = Bench(open=[MANUAL])
    if fault == "is garbled":
        bench.open = [r.UndecodedMessage(r.Topic.OPEN_ORDERS, "why")]
    else:
        bench.open, bench.ignored = [], q.AskOpenOrders
    bench.wait(30_000)
    assert not bench.take()


def test_our_own_order_that_vanishes_is_only_not_found():
    bench = Bench()
    bench.place(acknowledged=True)
    bench.open = []
    bench.wait(60_000)
    assert bench.take() == [b.NotFound("N1")]


@pytest.mark.parametrize("earlier", [0, 40])
def test_withheld_execution_leaves_no_price_until_it_comes(earlier):
    bench = Bench(open=[MANUAL, status(0, "Submitted", earlier, 7 if earlier else 0)])
    bench.open, bench.completed = [], [completed("Filled", 100, ref="")]
    bench.wait(5000)
    bench.executions = [fill("a.01", 100 - earlier, "9.5", filled=100, is_live=False, ref="")]
    bench.wait(30_000)
    assert [(each.filled, each.average_price) for each in bench.reports()] == [
        (100, 0),
        (100, Decimal("9.5")),
    ]


def test_some_of_an_orders_executions_do_not_price_all_of_it():
    part = fill("a.01", 30, 9, is_live=False, ref="")
    _, order = Bench(completed=[completed("Filled", 100, ref="")], executions=[part]).at_logon
    assert (order.report.filled, order.report.average_price) == (100, 0)


def test_executions_that_were_only_slow_are_reported_and_awaited_the_next_time():
    bench = Bench(ignored=q.AskExecutions)
    bench.wait(1200)
    bench.take()
    late = fill("a.01", 30, 9, is_live=False, ref="")
    bench.hear(late, r.ListEnd(r.Topic.EXECUTIONS, bench.requests(q.AskExecutions)[0].id))
    bench.hear(r.GatewayNotice(bench.place(), 103, "Duplicate order id"))
    bench.send(query("N1"))
    for _ in range(4):
        bench.wait(2500)
        bench.hear(r.ListEnd(r.Topic.EXECUTIONS, bench.requests(q.AskExecutions)[-1].id))
    assert {(each.number, each.status, each.filled) for each in bench.reports()} == {
        ("", "working", 30),
        ("N1", "rejected", 0),
    }
