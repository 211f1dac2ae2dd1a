"""The adapter's judgement, in orders of events that a simulated gateway would rarely produce."""

from decimal import Decimal

import pytest
from msgspec.structs import replace

from tests.brokers.ib_bench import SHARE, Bench, completed, fill, open_order, status
from tests.brokers.rig import AAPL, cancel, place, query
from tradenet.brokers.ib import replies as r
from tradenet.brokers.ib import requests as q
from tradenet.brokers.ib.order_ids import OrderIds
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.broker_messages import NotFound, Status
from tradenet.core.trading.instrument import Instrument

CUT_OFF, RESTORED = r.GatewayNotice(-1, 1100, "lost"), r.GatewayNotice(-1, 1102, "restored")


@pytest.mark.parametrize(
    "code", [103, 104, 110, 161, 202, 321, 399, 404, 2109, 2137, 10147, 10148, 10349, 9999]
)
def test_error_does_not_end_an_order_that_is_still_listed(code):
    bench = Bench()
    bench.hear(r.GatewayNotice(bench.place(acknowledged=True), code, "text"))
    bench.wait(2000)
    bench.send(query("N1"))
    bench.wait(500)
    assert [report.status for report in bench.reports()] == [Status.WORKING]


@pytest.mark.parametrize("code", [110, 200, 201, 321, 10243])
def test_refusal_of_a_new_order_is_a_rejection_at_once(code):
    bench = Bench()
    bench.hear(r.GatewayNotice(bench.place(), code, "no"))
    assert [(report.status, report.reason) for report in bench.reports()] == [
        (Status.REJECTED, f"IB {code}: no")
    ]


@pytest.mark.parametrize(("code", "fate"), [(103, "rejected"), (104, "rejected"), (202, "cancelled")])
def test_doubtful_error_ends_an_order_only_when_two_reads_lack_it(code, fate):
    bench = Bench()
    bench.hear(r.GatewayNotice(bench.place(), code, "no"))
    bench.wait(500)
    assert not bench.take()
    bench.wait(2000)
    assert [report.status for report in bench.reports()] == [fate]


@pytest.mark.parametrize("code", [163, 399, 2102, 2137, 10349, 9999])
def test_other_error_leaves_an_unlisted_order_not_found(code):
    bench = Bench()
    bench.hear(r.GatewayNotice(bench.place(), code, "perhaps a person will transmit it"))
    bench.send(query("N1"))
    bench.wait(3000)
    assert bench.take() == [NotFound("N1")]


def test_order_whose_id_was_taken_is_not_cancelled_by_that_id():
    bench = Bench()
    bench.hear(r.GatewayNotice(bench.place(), 103, "Duplicate order id"))
    bench.send(cancel("N1"))
    assert not bench.requests(q.CancelById) and isinstance(bench.take()[0], b.CancelRefused)


def test_201_after_an_acknowledgement_is_a_rejection_unless_it_may_answer_a_cancel():
    rejected, cancelling = Bench(), Bench()
    rejected.hear(r.GatewayNotice(rejected.place(acknowledged=True), 201, "margin"))
    order_id = cancelling.place(acknowledged=True)
    cancelling.send(cancel("N1"))
    cancelling.hear(r.GatewayNotice(order_id, 201, "too late"))
    cancelling.wait(2000)
    assert [report.status for report in rejected.reports()] == [Status.REJECTED]
    assert cancelling.take() == [b.CancelRefused("N1", "IB 201: too late")]


@pytest.mark.parametrize(
    ("lists", "fate"),
    [
        (lambda id: ([open_order(id, "Inactive")], []), Status.WORKING),
        (lambda id: ([], [completed("Cancelled", outcome="Rejected by System")]), Status.REJECTED),
    ],
)
def test_inactive_is_held_or_rejected_as_the_lists_say(lists, fate):
    bench = Bench()
    order_id = bench.place()
    bench.hear(open_order(order_id, "Inactive"), status(order_id, "Inactive"))
    assert not bench.take()
    bench.open, bench.completed = lists(order_id)
    bench.wait(1000)
    assert [report.status for report in bench.reports()] == [fate]


def test_order_that_never_left_the_gateway_is_not_acknowledged():
    bench = Bench()
    bench.open = [open_order(bench.place(), "ApiPending", perm_id=0)]
    bench.send(query("N1"))
    bench.wait(2000)
    assert bench.take() == [NotFound("N1")]


def test_late_status_reopens_nothing_and_a_repeated_fill_counts_once():
    bench = Bench()
    order_id = bench.place(acknowledged=True)
    bench.hear(status(order_id, "Filled", 100, 1), fill("a.01", 100, 1), fill("a.01", 100, 1))
    bench.hear(status(order_id, "Submitted"), status(order_id, "Filled", 100, 1))
    assert [(each.status, each.filled, bool(each.execution)) for each in bench.reports()] == [
        (Status.FILLED, 100, False),
        (Status.FILLED, 100, True),
    ]


def test_cancellation_is_not_reported_before_it_is_known_how_much_filled():
    bench = Bench()
    order_id = bench.place(acknowledged=True)
    bench.open, bench.completed = [], [completed("Cancelled", 30)]
    bench.executions = [fill("a.01", 30, "0.99", is_live=False)]
    bench.hear(open_order(order_id, "Cancelled"), r.GatewayNotice(order_id, 202, "cancelled"))
    bench.wait(1000)
    (report,) = bench.reports()
    assert (report.status, report.filled, report.average_price) == (Status.CANCELLED, 30, Decimal("0.99"))


def test_correction_replaces_its_fill_and_neither_the_original_nor_an_old_total_comes_back():
    bench = Bench()
    order_id = bench.place(acknowledged=True)
    bench.hear(fill("a.01", 30, 1), fill("b.01", 20, 2, filled=50))
    bench.take()
    bench.hear(fill("a.02", 20, 1, filled=40), fill("a.01", 30, 1), status(order_id, "Submitted", 50, "1.4"))
    (report,) = bench.reports()
    assert (report.filled, report.average_price, report.correction, report.execution) == (40, 1.5, True, None)


def test_correction_keeps_what_filled_on_earlier_days():
    bench = Bench(open=[open_order(7, "Submitted"), status(7, "Submitted", 40, 1)])
    bench.hear(fill("a.01", 30, 1, filled=70), fill("a.02", 10, 1, filled=50))
    assert [report.filled for report in bench.reports()] == [70, 50]


def test_legs_of_a_manual_combination_are_not_added_up_as_one_order():
    row = replace(open_order(0, "Submitted", "", client_id=0), contract=replace(SHARE, type="BAG"))
    bench = Bench(open=[row])
    bench.hear(fill("a.02.01.01", 5, 1, ref=""), fill("a.03.01.01", 7, 1, filled=12, ref=""))
    assert [(report.broker_id, report.filled) for report in bench.reports()] == [
        ("a.02.01", 5),
        ("a.03.01", 7),
    ]


def test_not_found_takes_two_whole_reads_apart_and_begun_after_the_query():
    bench = Bench()
    bench.answers = False
    bench.send(b.MassStatusRequest())
    bench.wait(300)
    bench.send(query("N1"))
    bench.sent, bench.answers = [], True
    bench.hear(r.ListEnd(r.Topic.OPEN_ORDERS))
    while not bench.events:
        bench.wait(50)
    first, *_, second = [at_ms for at_ms, request in bench.sent if request == q.AskOpenOrders()]
    assert bench.take() == [NotFound("N1")] and second - first >= 400 and bench.clock.now_ms < 2300


def test_query_that_is_repeated_faster_than_two_reads_is_answered():
    bench = Bench()
    for _ in range(10):
        bench.send(query("N1"))
        bench.wait(200)
    assert NotFound("N1") in bench.take()


def test_order_that_is_between_two_lists_is_found_by_the_second_read():
    bench = Bench()
    bench.send(query("N1"))
    bench.wait(300)
    bench.completed = [completed("Cancelled", outcome="Rejected by System: margin")]
    bench.wait(2000)
    assert {event.report.status for event in bench.take()} == {Status.REJECTED}


@pytest.mark.parametrize("topic", ["open", "completed", "executions"])
def test_list_with_an_undecodable_row_never_proves_absence(topic):
    bench = Bench()
    getattr(bench, topic).append(r.UndecodedMessage(r.Topic.OPEN_ORDERS, "why"))
    bench.send(query("N1"))
    bench.wait(5000)
    assert not bench.take() and bench.session.send_queue.warnings


def test_refused_request_for_executions_is_not_an_empty_list():
    bench = Bench()
    bench.ignored = q.AskExecutions
    bench.hear(r.GatewayNotice(bench.place(), 202, "cancelled"))
    for _ in range(10):
        bench.wait(500)
        bench.hear(r.GatewayNotice(bench.requests(q.AskExecutions)[-1].id, 322, "failed"))
    assert "322" in bench.session.send_queue.warnings[0] and not bench.take()


def test_list_that_never_ends_is_not_asked_for_again_and_ends_the_connection():
    bench = Bench()
    bench.sent, bench.answers = [], False
    for _ in range(22):
        bench.send(query("N1"))
        bench.wait(500)
    assert len(bench.requests(q.AskOpenOrders)) == 1 and not bench.take()
    assert "did not finish" in bench.session.ending


def test_polling_of_many_open_orders_needs_few_reads_and_only_of_open_orders():
    bench = Bench(open=[open_order(n, "Submitted", f"N{n}", perm_id=n) for n in range(1, 21)])
    bench.wait(1000)
    bench.sent = []
    for n in range(100):
        bench.send(query(f"N{n % 20 + 1}"))
        bench.wait(50)
    bench.wait(300)
    assert len(bench.reports()) == 100
    assert len(bench.sent) == len(bench.requests(q.AskOpenOrders)) <= 20


@pytest.mark.parametrize("rate", [40, 45])
def test_own_requests_fit_in_what_the_queens_rate_leaves_and_none_starves(rate):
    bench = Bench(url=f"&rate={rate}")
    bench.send(*(b.Subscribe(Instrument(f"S{n}")) for n in range(20)))
    for n in range(400):
        bench.send(query(f"N{n}"))
        bench.wait(50)
    times = [at_ms for at_ms, _ in bench.sent]
    assert max(sum(start <= at_ms < start + 1000 for at_ms in times) for start in times) <= 50 - rate
    assert len(bench.requests(q.AskTicks)) == 20 and NotFound("N0") in bench.take()
    assert not bench.session.send_queue.warnings


def test_nothing_is_sent_or_concluded_in_an_outage():
    bench = Bench()
    bench.send(query("N0"))
    bench.hear(CUT_OFF)
    bench.send(place("N1"))
    bench.wait(60_000)
    assert [type(event) for event in bench.take()] == [b.Disconnected] and not bench.session.ending
    bench.hear(RESTORED)
    bench.wait(2000)
    assert bench.take() == [b.Connected()] and not bench.requests(q.PlaceOrder)


def test_read_that_an_outage_cut_short_ends_the_connection():
    bench = Bench()
    bench.answers = False
    bench.wait(1000)
    bench.hear(CUT_OFF, RESTORED)
    assert "cut short" in bench.session.ending


def test_silent_gateway_is_given_up_even_in_an_outage():
    bench = Bench()
    bench.hear(CUT_OFF)
    bench.answers = False
    bench.wait(15_000)
    assert "silent" in bench.session.ending and bench.requests(q.AskTime)


@pytest.mark.parametrize("before", [[CUT_OFF], [r.GatewayNotice(-1, 2157, "Sec-def data farm is broken")]])
def test_unknown_contract_is_no_refusal_while_ib_cannot_be_asked(before):
    bench = Bench()
    bench.send(b.LookUp(AAPL))
    bench.hear(
        *before, r.GatewayNotice(bench.requests(q.AskDetails)[0].id, 200, "No security definition"), RESTORED
    )
    bench.wait(1000)
    assert not [event for event in bench.take() if isinstance(event, b.Listing)]


def test_order_ids_pass_the_gateways_our_own_and_any_that_are_listed():
    assert Bench(next_id=5000).place() > 5000
    assert Bench(next_id=1, ids=OrderIds(90_000)).place() == 90_000
    assert Bench(open=[open_order(70_000, "Submitted", "X", client_id=9)]).place() == 70_001


def test_order_ids_never_run_into_those_of_requests():
    bench = Bench(ids=OrderIds(q.FIRST_REQUEST_ID - 1))
    bench.send(place("N1"), place("N2"))
    assert len(bench.requests(q.PlaceOrder)) == 1 and "used up" in bench.session.ending


def test_repeated_number_is_not_sent_again():
    bench = Bench()
    bench.send(place("N1"), place("N1"))
    assert len(bench.requests(q.PlaceOrder)) == 1 and bench.take() == [b.Duplicate("N1")]


@pytest.mark.parametrize("number", ["N\x001", "É", "N" * 33])
def test_number_that_would_not_survive_as_an_order_ref_is_not_sent(number):
    bench = Bench()
    bench.send(place(number))
    assert not bench.requests(q.PlaceOrder) and bench.reports()[0].status == Status.REJECTED


@pytest.mark.parametrize("perm_ids", [(555, 556), (556, 555)])
def test_b1_second_order_with_one_order_ref_is_foreign_to_every_queen(perm_ids):
    bench = Bench(open=[open_order(7, "Submitted", perm_id=perm_id) for perm_id in perm_ids])
    assert {(each.report.broker_id, each.report.number) for each in bench.at_logon[1:]} == {
        ("555", "N1"),
        ("556", ""),
    }
    bench.hear(status(7, "Cancelled", perm_id=555), fill("a.01", 100, 1, perm_id=556))
    assert [(each.number, each.status) for each in bench.reports()] == [("N1", "cancelled"), ("", "filled")]


def test_unsubscribing_frees_the_line_and_a_later_subscription_asks_anew():
    bench = Bench()
    for command in (b.Subscribe, b.Unsubscribe, b.Subscribe):
        bench.send(command(Instrument("A")))
        bench.wait(1000)
    first, second = bench.requests(q.AskTicks)
    assert (bench.requests(q.StopTicks), second.contract) == ([q.StopTicks(first.id)], first.contract)
