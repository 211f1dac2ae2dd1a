"""Orders whose fate is in doubt, and advice that has to wait its turn."""

import pytest
from msgspec.structs import replace

from tests.core.trading.account_bench import AccountBench, exact
from tests.core.trading.desk_bench import DeskBench
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Advice, Side
from tradenet.core.trading.desk import advice_admission
from tradenet.errors import BadInput, Refused

buy, sell = Advice.buy, Advice.sell


def unknown(account, count=1):
    orders = [account.advise(buy(1, "S", limit=1)) for _ in range(count)]
    account.fail_over()
    for order in orders:
        account.hear(b.NotFound(order.number))
    return orders


def test_once_a_copy_has_been_refused_no_queen_sends_another():
    bench = DeskBench(capabilities=b.BrokerCapabilities(dedup=True))
    [order] = unknown(bench)
    bench.report(order, "rejected", reason="too many messages")
    bench.fail_over()
    bench.hear(b.NotFound(order.number))
    assert (bench[order.id].state, len(bench.sent(b.Place))) == ("unknown", 2)


@pytest.mark.parametrize(("count", "end"), [(5, "o4, o5)"), (6, "o4, o5, ...)")])
def test_an_alarm_names_five_orders_and_shows_whether_there_are_more(count, end):
    account = AccountBench()
    unknown(account, count)
    assert account.alarms["unknown-orders"].endswith(f"{count} (o1, o2, o3, {end}")


def test_an_order_that_was_resolved_while_the_clock_was_ahead_is_not_asked_about_until_then():
    account = AccountBench()
    account.sleep(days=365)
    [order] = unknown(account)
    account.desk.resolve(order.id, "olga")
    for days in (-365, 1):
        account.sleep(days=days)
    assert list(account.ledger.state.resolved) == [order.id]
    account.sleep(days=1)
    assert not account.ledger.state.resolved


@pytest.mark.parametrize(("releases", "is_news"), [(0, False), (1, False), (2, True)])
def test_a_rival_queens_copy_of_an_order_counts_only_if_she_sent_it_more_often(releases, is_news):
    bench = DeskBench()
    sent = bench.advise(buy(10, "S", limit=5))
    bench.report(sent, "working", 4, 5)
    bench.desk.adopt(replace(sent, releases=releases))
    assert (bool(bench.desk.draft.records), bench[sent.id].releases) == (is_news, max(releases, 1))


def test_a_rival_queens_order_that_she_never_sent_is_sent_once_and_her_algorithm_is_ended():
    rival, account = AccountBench(), AccountBench()
    account.fail_over()
    account.fail_over()
    parent = rival[rival.start("buy", 5, "join", limit=1)]
    waiting = replace(rival.advise(buy(1, "S", limit=2)), state="preapproved", releases=0)
    for order in (parent, waiting, waiting):
        account.desk.adopt(order)
        account.settle()
    assert (account[parent.id].state, account.news()) == ("cancelled", ["buy 1@2"])


def test_a_refused_cancel_is_shown_once_and_the_order_is_asked_about():
    bench = DeskBench()
    order = bench.report(bench.advise(buy(1, "S", limit=1)))
    for reason in ("too late", "still too late"):
        bench.hear(b.CancelRefused(order.number, reason))
    assert bench[order.id].reason == "the broker refused to cancel it (too late)"
    assert [query.number for query in bench.sent(b.Query)] == [order.number]


def test_a_report_too_sparse_to_count_raises_the_alarm_and_a_foreign_rejection_does_not():
    account = AccountBench()
    account.hear(b.OrderReport(b.Report("", b.Status.REJECTED, "M1"), "S"))
    assert account.alarms == {}
    account.hear(b.OrderReport(b.Report("", b.Status.FILLED, "M2"), "S"))
    assert "order M2, which is not the group's, too sparsely" in account.alarms["foreign-orders"]


@pytest.mark.parametrize(("filled", "placed"), [(4, [10, 2]), (6, [10])])
def test_a_replacement_is_less_what_the_old_order_filled_and_may_come_to_nothing(filled, placed):
    bench = DeskBench()
    old = bench.advise(buy(10, "S", limit=5))
    new = bench.advise(buy(6, "S", limit=6), replaces=old.id)
    bench.report(old, "cancelled", filled, 5)
    assert ([each.quantity for each in bench.sent(b.Place)], bench[new.id].is_open) == (placed, filled < 6)


def test_a_replacement_does_not_overtake_the_advice_that_waits_before_it():
    account = AccountBench({"S": 100}, {"S": None}, max_order_value=1000)
    resting = account.report(account.advise(sell(10, "S", limit=50)))
    account.submit(buy(1, "S"))
    assert account.advise(sell(10, "S", limit=60), replaces=resting.id) is None


def test_each_round_decides_orders_until_it_has_looked_at_as_many_as_its_budget_allows(monkeypatch):
    account = AccountBench({"S": 10}, max_quote_age_seconds=1)
    for _ in range(10):
        account.report(account.advise(sell(1, "S", limit=50)))
    monkeypatch.setattr(advice_admission, "MAX_EFFORT", 10)
    ids = [account.submit(sell(1, "S")) for _ in range(3)]
    account.work()
    assert list(account.desk.inbox) == ids[1:]


def test_advice_without_an_id_or_beyond_what_may_wait_is_refused(monkeypatch):
    monkeypatch.setattr(advice_admission, "MAX_INBOX", 2)
    bench = DeskBench()
    with pytest.raises(BadInput, match="id ''"):
        bench.desk.queue_advice(buy(1, "S"), "ada", bench.clock.wall_ms)
    ids = [bench.submit(buy(1, "S")) for _ in range(2)]
    with pytest.raises(Refused, match="waiting for the Queen already"):
        bench.submit(buy(1, "S"))
    assert list(bench.desk.inbox) == ids


@pytest.mark.parametrize("is_connected", [False, True])
def test_an_order_can_be_resolved_as_filled_with_or_without_the_broker(is_connected):
    account = AccountBench(prices={"S": 1})
    [order] = unknown(account)
    if not is_connected:
        account.hear(b.Disconnected("gone"))
    account.desk.resolve_filled(order.id, exact(1), exact(1), "olga")
    assert (account[order.id].state, account.position()) == ("filled", 1)


@pytest.mark.parametrize("missing", ["symbol", "side", "quantity"])
def test_a_foreign_order_without_a_symbol_a_side_or_a_size_is_too_sparse_to_count(missing):
    account = AccountBench()
    whole = b.OrderReport(b.Report("", b.Status.WORKING, "M"), "S", Side.BUY, exact(5))
    account.hear(replace(whole, **{missing: "" if missing == "symbol" else None}))
    assert ("too sparsely" in account.alarms["foreign-orders"], account.children()) == (True, [])


@pytest.mark.parametrize(
    ("we_heard", "she_heard", "outcome"),
    [
        (("working", 4), ("cancelled", 4), ("cancelled", 4)),
        (("cancelled", 4), ("working", 4), ("cancelled", 4)),
        (("cancelled", 4), ("expired", 4), ("cancelled", 4)),
        (("working", 4), ("working", 6), ("working", 6)),
        (("working", 6), ("working", 4), ("working", 6)),
    ],
)
def test_a_rival_queens_order_that_we_took_for_foreign_keeps_the_later_news(we_heard, she_heard, outcome):
    rival, bench = DeskBench(), DeskBench()
    theirs = rival.report(rival.advise(buy(10, "S", limit=5)), *she_heard, 5)
    report = b.Report(theirs.number, b.Status(we_heard[0]), theirs.broker_id, exact(we_heard[1]), exact(5))
    bench.hear(b.OrderReport(report, "S", Side.BUY, exact(10), exact(5)))
    bench.desk.adopt(theirs)
    assert (bench[theirs.id].state, bench[theirs.id].filled) == outcome
    assert bench.ledger.account.position("S").quantity == outcome[1]
