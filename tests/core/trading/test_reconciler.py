from decimal import Decimal

import pytest

from tests.core.trading.desk_bench import DeskBench
from tradenet.brokers.registry import parse_broker_url
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Advice, Side
from tradenet.core.trading.desk.reconciler import RESEND_WINDOW_MS

buy = Advice.buy


def orphan(advice=None, **terms):
    """A successor, and an order that the dead Queen released."""
    bench = DeskBench(capabilities=b.BrokerCapabilities(**terms))
    order = bench.advise(advice or buy(10, "A", limit=5, expires="1h"))
    bench.fail_over()
    return bench, order


def foreign(bench, filled, number="manual", broker_id="X1"):
    status = b.Status.FILLED if filled == 10 else b.Status.WORKING
    report = b.Report(number, status, broker_id, Decimal(filled), Decimal(5))
    bench.hear(b.OrderReport(report, "A", Side.BUY, Decimal(10), Decimal(5)))


def test_an_order_that_the_broker_lacks_is_unknown_is_never_resent_and_is_adopted_if_it_turns_up():
    bench, order = orphan()
    for _ in range(5):
        bench.hear(b.NotFound(order.number))
        bench.wait(600)
    assert (bench[order.id].state, len(bench.sent(b.Query))) == ("unknown", 6)
    adopted = bench.report(order, "filled", 10, 5, solicited=True)
    assert (adopted.state, adopted.reason, len(bench.sent(b.Place))) == ("filled", "", 1)
    assert bench.ledger.account.position("A").quantity == 10


def test_advice_waits_for_reconciliation_but_not_for_one_slow_answer():
    bench, order = orphan()
    id = bench.submit(buy(1, "A"))
    bench.wait(200)
    assert bench[id] is None
    bench.wait(200)
    assert (bench[id].state, bench[order.id].state) == ("sent", "sent")
    bench.wait(2000)
    assert bench[order.id].state == "unknown"


def test_a_silent_broker_makes_an_order_unknown_and_never_rejected():
    bench = DeskBench()
    order = bench.advise(buy(1, "A"))
    bench.wait(60_000)
    assert (bench[order.id].state, len(bench.sent(b.Place))) == ("unknown", 1)


def test_an_inherited_order_is_polled_until_it_ends():
    bench, order = orphan()
    bench.report(order, solicited=True)
    bench.wait(600)
    bench.report(order, "filled", 10, 5, solicited=True)
    bench.wait(3000)
    assert len(bench.sent(b.Query)) == 2


def test_a_resolved_order_that_turns_up_is_adopted():
    bench, order = orphan()
    bench.hear(b.NotFound(order.number))
    bench.desk.resolve(order.id, "olga")
    assert bench[order.id].reason == "resolved by olga as not placed"
    assert bench.report(order, "working", 4, 5).state == "working"
    assert bench.ledger.account.pending("A", Side.BUY).quantity == 6


def test_with_dedup_a_missing_order_goes_again_under_its_number_and_a_duplicate_means_ask():
    bench, order = orphan(dedup=True)
    bench.hear(b.NotFound(order.number))
    assert [place.number for place in bench.sent(b.Place)] == [order.number] * 2
    bench.hear(b.Duplicate(order.number))
    assert len(bench.sent(b.Query)) == 2
    assert bench.report(order, solicited=True).state == "working"


def test_with_dedup_any_other_refusal_of_the_copy_is_unknown_and_ends_the_copies():
    bench, order = orphan(dedup=True)
    bench.hear(b.NotFound(order.number))
    assert bench.report(order, "rejected", reason="no funds").state == "unknown"
    bench.wait(2500)
    bench.hear(b.NotFound(order.number))
    assert (bench[order.id].state, len(bench.sent(b.Place))) == ("unknown", 2)


@pytest.mark.parametrize(
    ("expires", "spoil"),
    [
        ("1h", lambda bench, order: bench.report(order)),
        ("1h", lambda bench, order: bench.desk.cancel(order.id, "ada")),
        ("1h", lambda bench, order: bench.desk.halt("by olga")),
        ("1h", lambda bench, order: bench.clock.advance(bench.clock.now_ms, bench.clock.wall_ms + 600_000)),
        ("1s", lambda bench, order: bench.wait(1000)),
    ],
    ids=["acknowledged", "cancelling", "halted", "old", "expired"],
)
def test_even_with_dedup_some_orders_do_not_go_again(expires, spoil):
    bench, order = orphan(buy(10, "A", expires=expires), dedup=True)
    spoil(bench, order)
    bench.wait(600)
    bench.hear(b.NotFound(order.number))
    assert (bench[order.id].state, len(bench.sent(b.Place))) == ("unknown", 1)


def test_a_fill_counts_once_whether_announced_twice_or_first_seen_in_a_total():
    bench, order = orphan()
    first, second = b.Execution("e1", Decimal(3), Decimal("4.99")), b.Execution("e2", Decimal(4), Decimal(5))
    for _ in range(2):
        bench.report(order, execution=first)  # This broker gives no totals with its fills.
    assert (bench[order.id].filled, bench[order.id].average_price) == (3, Decimal("4.99"))
    bench.report(order, "working", 7, "4.9957", solicited=True)
    bench.report(order, "working", 7, "4.9957", execution=second)
    bench.report(order, "working", 3, "4.99", solicited=True)
    assert bench[order.id].filled == bench.ledger.account.position("A").quantity == 7


def test_a_fill_that_crosses_a_cancel_is_counted_and_a_bust_takes_it_back():
    bench, order = orphan()
    bench.report(order, "cancelled")
    assert bench.report(order, "working", 4, 5).state == "cancelled"
    assert bench.report(order, "filled", 10, 5).state == "filled"
    assert bench.report(order, "filled", 4, 5, correction=True).state == "cancelled"
    assert bench.ledger.account.position("A").quantity == 4


@pytest.mark.parametrize(("tif", "state"), [("day", "expired"), ("gtc", "working")])
def test_done_for_day_ends_all_but_a_good_till_cancelled_order(tif, state):
    bench, order = orphan(buy(10, "A", limit=5, tif=tif))
    assert bench.report(order, "done_for_day").state == state


def test_a_foreign_order_counts_once_in_the_account_and_the_limits():
    bench = DeskBench(max_position="15")
    for filled in (0, 4, 4):
        foreign(bench, filled)
    assert bench.ledger.account.position("A").quantity == 4
    assert "not the group's" in bench.ledger.state.notice
    assert [bench.advise(buy(n, "A")).state for n in (6, 5)] == ["denied", "sent"]


def test_foreign_orders_that_share_a_number_or_have_none_are_told_apart():
    bench = DeskBench()
    for number, broker_id in [("1", "X1"), ("1", "X2"), ("", "X3"), ("1", "X1"), ("", "X3")]:
        foreign(bench, 10, number, broker_id)
    assert bench.ledger.account.position("A").quantity == 30


def test_a_foreign_order_halts_a_group_that_asked_for_that():
    bench = DeskBench(halt_on_foreign=True)
    foreign(bench, 10)
    assert bench.advise(buy(1, "A")).reason.startswith(
        "trading is halted because the broker has an order in A"
    )


def test_a_new_group_adopts_what_the_account_holds_and_counts_profit_from_then():
    bench = DeskBench(max_position="100", max_daily_loss="50")
    bench.quotes["A"] = b.Quote("A", Decimal(9), Decimal(11))
    bench.hear(b.Holdings((b.Holding("A", Decimal(90), None),)))
    assert bench.ledger.state.notice == ""
    assert bench.advise(buy(11, "A")).reason.startswith("max_position")
    bench.quote("A", 8, 10)
    assert bench.advise(buy(1, "A")).reason == "max_daily_loss: today's loss of 90 has reached 50"


@pytest.mark.parametrize(
    ("query", "waits"), [("account=A1", True), ("account=A1&version=4.2", False), ("dedup=no", False)]
)
def test_a_new_group_waits_for_positions_only_from_a_broker_that_can_be_asked(query, waits):
    terms = parse_broker_url(f"fix://127.0.0.1:9878?sender=A&target=B&{query}").capabilities
    bench = DeskBench(capabilities=terms, is_listing=False)
    bench.advise(buy(1, "A"))
    assert len(bench.sent(b.Place)) == (not waits)
    bench.wait(1600)
    assert len(bench.sent(b.Place)) == 1


def test_the_brokers_positions_are_adopted_only_at_rest_and_a_difference_is_an_alarm():
    bench = DeskBench()
    bench.trade(buy(10, "A"), 5)
    bench.hear(b.Holdings(()))  # Taken before the fill.
    assert bench.ledger.account.position("A").quantity == 10
    bench.fail_over()
    bench.wait(60_000)
    bench.hear(b.Holdings((b.Holding("A", Decimal(25), Decimal(5)),)))
    assert bench.ledger.account.position("A").quantity == 25
    assert bench.ledger.state.notice == "the broker holds 25 A where the journal had 10"


def test_open_foreign_orders_that_share_a_number_do_not_hold_up_reconciliation():
    bench = DeskBench()
    for broker_id in ("X1", "X2"):
        foreign(bench, 0, "1", broker_id)
    bench.fail_over()
    bench.hear(b.NotFound("1"))
    assert (bench.desk.is_reconciled, len(bench.ledger.unknown)) == (True, 2)


@pytest.mark.parametrize("symbol", ["A", "B"])
def test_a_broker_id_that_is_used_again_the_next_day_is_another_order(symbol):
    bench = DeskBench()
    foreign(bench, 10, "", "7")
    bench.clock.wall_ms += 86_400_000
    report = b.Report("", b.Status.FILLED, "7", Decimal(10), Decimal(5))
    bench.hear(b.OrderReport(report, symbol, Side.BUY, Decimal(10)))
    held = {key: position.quantity for key, position in bench.ledger.account.positions.items()}
    assert held == ({"A": 20} if symbol == "A" else {"A": 10, "B": 10})


def test_a_fill_that_gives_only_the_brokers_id_is_ours():
    bench = DeskBench()
    order = bench.report(bench.advise(buy(10, "A", limit=5)))
    foreign(bench, 10, "", order.broker_id)
    assert (bench[order.id].state, bench.ledger.state.notice) == ("filled", "")
    assert bench.ledger.account.position("A").quantity == 10


def test_a_fill_without_a_total_is_not_added_to_a_total_that_held_it_already():
    bench, order = orphan()
    bench.report(order, "working", 4, 5, solicited=True)
    assert bench.report(order, execution=b.Execution("e1", Decimal(4), Decimal(5))).filled == 4
    assert bench.report(order, execution=b.Execution("e2", Decimal(1), Decimal(5))).filled == 5


def test_a_resolved_order_is_still_asked_about_by_the_next_queen():
    bench, order = orphan()
    bench.hear(b.NotFound(order.number))
    bench.desk.resolve(order.id, "olga")
    bench.settle()
    bench.fail_over()
    bench.wait(600)
    bench.hear(b.NotFound(order.number))
    bench.wait(5100)
    assert (len(bench.sent(b.Query)), bench[order.id].state) == (3, "cancelled")
    assert bench.report(order, "filled", 10, 5, solicited=True).state == "filled"
    assert not bench.ledger.state.resolved


def test_a_late_first_answer_about_positions_counts_for_what_has_not_been_traded():
    bench = DeskBench(max_position="100")
    bench.trade(buy(5, "B"), 1)
    bench.hear(b.Holdings((b.Holding("A", Decimal(100), Decimal(5)), b.Holding("B", Decimal(0), None))))
    assert bench.advise(buy(1, "A")).state == "denied"
    assert bench.ledger.account.position("B").quantity == 5


def test_a_second_copy_that_was_never_written_does_not_make_the_order_unsent():
    bench, order = orphan(dedup=True)
    bench.desk.on_broker(b.NotFound(order.number))
    commands, origin = bench.seal()
    assert [type(command) for command in commands] == [b.Place]
    bench.desk.on_broker(b.Disconnected("lost"))
    bench.commit(commands, origin)
    bench.desk.cancel(order.id, "ada")
    bench.sleep(ms=7_200_000)
    assert bench[order.id].is_open  # The first copy may be at the broker.
    bench.hear(b.Connected())
    assert (len(bench.sent(b.Place)), len(bench.sent(b.Cancel))) == (1, 1)


@pytest.mark.parametrize(
    ("gap_ms", "copies"),
    [(-RESEND_WINDOW_MS, 1), (1 - RESEND_WINDOW_MS, 2), (RESEND_WINDOW_MS - 1, 2), (RESEND_WINDOW_MS, 1)],
)
def test_with_dedup_an_order_goes_again_only_near_its_release_even_by_a_clock_that_is_behind(gap_ms, copies):
    bench, order = orphan(dedup=True)
    bench.sleep(ms=gap_ms)
    bench.hear(b.NotFound(order.number))
    assert len(bench.sent(b.Place)) == copies


def test_only_so_many_queries_are_open_at_once_and_an_answer_makes_room_for_the_next(monkeypatch):
    monkeypatch.setattr("tradenet.core.trading.desk.reconciler.MAX_OPEN_QUERIES", 2)
    bench = DeskBench()
    for _ in range(4):
        bench.advise(buy(1, "A", limit=5))
    bench.fail_over()
    first, _ = bench.sent(b.Query)
    bench.hear(b.NotFound(first.number))
    assert len(bench.sent(b.Query)) == 3


def test_queries_keep_to_the_brokers_rate():
    bench = DeskBench(capabilities=b.BrokerCapabilities(rate=1))
    for _ in range(2):
        bench.report(bench.advise(buy(1, "A", limit=5)))
        bench.wait(1200)
    bench.fail_over()
    assert len(bench.sent(b.Query)) == 1
    bench.wait(1200)
    assert len(bench.sent(b.Query)) == 2


def test_an_order_on_its_way_is_not_asked_about_early_because_the_broker_does_not_list_it_yet():
    bench = DeskBench()
    order = bench.advise(buy(1, "A", limit=5))
    bench.hear(b.NotFound(order.number))
    assert (bench[order.id].state, bench.sent(b.Query)) == ("sent", [])


@pytest.mark.parametrize("was_acknowledged", [False, True])
def test_the_positions_are_asked_for_once_when_an_order_that_the_broker_had_goes_missing(was_acknowledged):
    bench = DeskBench(held={})
    order = bench.advise(buy(1, "A", limit=5))
    if was_acknowledged:
        bench.report(order)
    bench.fail_over()
    before = len(bench.sent(b.AskHoldings))
    for _ in range(3):
        bench.hear(b.NotFound(order.number))
        bench.wait(1100)
    assert len(bench.sent(b.AskHoldings)) - before == was_acknowledged
