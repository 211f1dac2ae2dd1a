"""Each share is counted once, however the gateway names, orders and corrects its executions."""

from decimal import Decimal

import pytest
from msgspec.structs import replace

from tests.brokers.ib_bench import SHARE, Bench, fill, open_order, status
from tests.brokers.rig import cancel, query
from tradenet.brokers.ib import replies as r
from tradenet.brokers.ib import requests as q
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Side

OTHER_SHARE, BAG = replace(SHARE, symbol="MSFT", id=2), replace(SHARE, type="BAG")


def totals(bench):
    return [(report.status, report.filled) for report in bench.reports()]


def filled_after_correction(quantity, price):
    bench = Bench()
    order_id = bench.place(acknowledged=True)
    bench.hear(fill("a.01", 40, 1), fill("a.02", quantity, price))
    bench.take()
    bench.open = []
    bench.hear(status(order_id, "Filled", 100, 1))
    return bench


def test_corrected_price_does_not_cut_short_an_order_whose_last_fill_is_late():
    assert totals(filled_after_correction(40, "0.99")) == [("filled", 100)]


def test_corrected_quantity_leaves_a_filled_order_working_until_its_last_fill_comes():
    bench = filled_after_correction(30, 1)
    assert not bench.take()
    bench.hear(fill("b.01", 70, 1, filled=100))
    assert totals(bench) == [("filled", 100)]


def test_filled_order_is_cut_short_only_by_a_whole_read_of_executions():
    bench = filled_after_correction(30, 1)
    bench.executions = [r.UndecodedMessage(r.Topic.EXECUTIONS, "why")]
    bench.wait(3000)
    assert not bench.take()
    bench.executions = []
    bench.wait(2000)
    assert totals(bench) == [("cancelled", 30)]


def test_correction_after_filled_cuts_the_order_short_at_once():
    bench = Bench()
    bench.hear(status(bench.place(acknowledged=True), "Filled", 100, 1), fill("a.01", 100, 1))
    bench.take()
    bench.hear(fill("a.02", 90, 1))
    assert totals(bench) == [("cancelled", 90)]


def test_correction_of_an_earlier_days_fill_keeps_the_stated_total_and_warns():
    bench = Bench(open=[open_order(7, "Submitted"), status(7, "Submitted", 70, 1)])
    bench.hear(fill("a.02", 30, "0.99"))
    bench.send(query("N1"))
    assert totals(bench) == [("working", 70)] and "corrected" in bench.session.send_queue.warnings[0]
    bench.hear(fill("c.01", 10, 1, filled=80), fill("c.02", 5, 1, filled=75))
    assert totals(bench) == [("working", 80), ("working", 75)]


def test_correction_of_an_unseen_fill_with_no_stated_total_cannot_lower_one():
    bench = Bench()
    bench.hear(fill("a.02", 30, "0.99"))
    assert [report.correction for report in bench.reports()] == [False]


def test_executions_of_two_orders_with_one_stem_are_no_correction_and_keep_their_fees():
    bench = Bench()
    bench.place("N1"), bench.place("N2")
    bench.hear(fill("E.1", 100, 1), fill("E.2", 30, 5, ref="N2", perm_id=556))
    assert [(each.number, each.filled) for each in bench.reports()] == [("N1", 100), ("N2", 30)]
    bench.hear(r.Fee("E.1", Decimal(1), "USD"), r.Fee("E.2", Decimal(2), "USD"))
    assert [(each.number, each.amount) for each in bench.take()] == [("N1", 1), ("N2", 2)]


@pytest.mark.parametrize("is_ours", [True, False])
def test_fill_with_no_perm_id_goes_by_its_order_ref(is_ours):
    bench = Bench()
    if is_ours:
        bench.hear(status(bench.place(acknowledged=True), "Filled", 100, 1))
    bench.hear(fill("a.01", 100, 1, perm_id=0))
    assert {(each.number, each.filled) for each in bench.reports()} == {("N1", 100)}


@pytest.mark.parametrize("perm_ids", [(0, 555), (555, 0)])
def test_fill_that_is_repeated_with_and_without_its_perm_id_counts_once(perm_ids):
    bench = Bench()
    bench.hear(*(fill("a.01", 5, 1, ref="", perm_id=perm_id) for perm_id in perm_ids))
    assert len(bench.reports()) == 1


@pytest.mark.parametrize("difference", [{"contract": OTHER_SHARE}, {"side": Side.SELL}])
def test_legs_of_an_unlisted_combination_are_kept_apart(difference):
    bench = Bench()
    bench.hear(fill("a.01", 5, 1, ref=""), replace(fill("b.01", 7, 1, ref=""), **difference))
    first, second = bench.reports()
    assert (first.filled, second.filled) == (5, 7) and first.broker_id != second.broker_id


def test_combination_is_not_booked_on_top_of_its_legs():
    bench = Bench(open=[replace(open_order(7, "Submitted", ""), contract=BAG)])
    bench.hear(fill("a.01.01", 100, 1, ref="", contract=BAG), fill("a.02.01.01", 100, 1, ref=""))
    bench.hear(status(7, "Filled", 100, 1))
    assert bench.at_logon == [b.Connected()]
    assert [(each.instrument.key, each.report.filled) for each in bench.take()] == [("AAPL", 100)]


@pytest.mark.parametrize("code", [2102, 2137])
def test_order_that_is_acknowledged_long_after_a_warning_is_working_and_can_be_cancelled(code):
    bench = Bench()
    order_id = bench.place()
    bench.hear(r.GatewayNotice(order_id, code, "warning"))
    bench.wait(5000)
    bench.hear(status(order_id, "Submitted"))
    bench.send(cancel("N1"))
    assert totals(bench) == [("working", 0)] and bench.requests(q.CancelById) == [q.CancelById(order_id)]
