from decimal import Decimal

import pytest
from msgspec.structs import replace

from tests.core.trading.desk_bench import NOON_MS, DeskBench
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Advice
from tradenet.core.trading.desk.journal_draft import OrderNumbers
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.state.records import Halted
from tradenet.errors import BadInput, Refused

buy = Advice.buy


def test_the_same_id_gives_the_same_order_and_other_content_or_another_advisor_is_an_error():
    bench = DeskBench()
    order = bench.advise(buy(1, "A", limit="10", id="x"))
    assert bench.advise(buy(1, "A", limit="10.00", id="x")) == order
    with pytest.raises(BadInput, match="different advice"):
        bench.advise(buy(2, "A", limit="10", id="x"))
    with pytest.raises(BadInput, match="belongs to advice from ada"):
        bench.advise(buy(1, "A", limit="10", id="x"), "bob")
    assert len(bench.sent(b.Place)) == 1


@pytest.mark.parametrize(
    "fields",
    [
        {"quantity": Decimal("NaN")},
        {"quantity": Decimal("-1")},
        {"limit": Decimal("Infinity")},
        {"stop": Decimal("1e30")},
        {"limit": Decimal("1e-30")},
        {"instrument": Instrument("A\x0138=999")},
        {"instrument": Instrument("A", exchange="X\n")},
        {"id": "~foreign"},
        {"expires_ms": 0},
    ],
)
def test_the_queen_checks_advice_whatever_the_client_did(fields):
    bench = DeskBench()
    with pytest.raises(BadInput):
        bench.advise(replace(buy(1, "A"), **fields))
    assert not bench.desk.inbox and not bench.ledger.in_memory()


def test_order_numbers_are_short_and_differ_between_groups_and_epochs():
    numbers = [OrderNumbers(group, epoch, 0).mint() for group in ("ab", "ac") for epoch in (1, 2, 1025)]
    assert len(set(numbers)) == 6
    assert all(len(number) == 20 and number.isalnum() and number.isascii() for number in numbers)


def test_an_order_that_was_never_written_goes_on_the_next_connection_after_a_fresh_commit():
    bench = DeskBench()
    id = bench.submit(buy(1, "A"))
    sealed = bench.seal()
    bench.desk.on_broker(b.Disconnected("gone"))
    bench.desk.on_broker(b.Connected())
    bench.commit(*sealed)
    assert not bench.sent(b.Place)
    bench.wait(1000)
    assert [place.number for place in bench.sent(b.Place)] == [bench[id].number]
    assert bench[id].releases == 1


@pytest.mark.parametrize(
    ("act", "state"),
    [
        (lambda bench, id: bench.wait(1200), "expired"),
        (lambda bench, id: bench.desk.cancel(id, "ada"), "cancelled"),
        (lambda bench, id: bench.desk.halt("by olga"), "cancelled"),
    ],
)
def test_an_order_that_was_never_written_can_still_be_withdrawn(act, state):
    bench = DeskBench()
    id = bench.submit(buy(1, "A", expires="1s"))
    sealed = bench.seal()
    bench.desk.on_broker(b.Disconnected("gone"))
    bench.commit(*sealed)
    act(bench, id)
    bench.hear(b.Connected())
    bench.wait(1000)
    assert (bench[id].state, bench.sent(b.Place)) == (state, [])


def test_an_order_whose_commit_comes_after_its_expiry_is_not_written():
    bench = DeskBench()
    id = bench.submit(buy(1, "A", expires="100ms"))
    sealed = bench.seal()
    bench.wait(200)
    bench.commit(*sealed)
    bench.settle()
    assert (bench[id].state, bench.sent(b.Place)) == ("expired", [])


def test_pacing_keeps_orders_preapproved_and_a_successor_releases_or_expires_them():
    bench = DeskBench(capabilities=b.BrokerCapabilities(rate=1))
    first, hasty, patient = (bench.advise(buy(1, "A", expires=expires)) for expires in ("9s", "500ms", "9s"))
    assert [first.state, hasty.state, patient.state] == ["sent", "preapproved", "preapproved"]
    bench.fail_over()
    bench.report(first, "filled", 1, 10, solicited=True)
    bench.wait(1200)
    assert [place.number for place in bench.sent(b.Place)] == [first.number, patient.number]
    assert bench[hasty.id].state == "expired"


def test_advice_waits_for_a_lost_broker_and_in_the_end_is_unavailable():
    bench = DeskBench()
    bench.hear(b.Disconnected("gone"))
    id = bench.submit(buy(1, "A"))
    bench.wait(4900)
    assert bench[id] is None
    bench.wait(200)
    bench.hear(b.Connected())
    bench.wait(1000)
    assert (bench[id].state, bench.sent(b.Place)) == ("unavailable", [])


def test_a_cancel_is_repeated_until_the_order_is_final_even_by_a_successor():
    bench = DeskBench()
    order = bench.report(bench.advise(buy(1, "A", limit=1)))
    bench.desk.cancel(order.id, "ada")
    bench.hear(b.CancelRefused(order.number, "unknown order"))
    bench.wait(1100)
    assert len(bench.sent(b.Cancel)) == 2
    bench.fail_over()
    assert len(bench.sent(b.Cancel)) == 3  # Before reconciliation has ended.
    assert bench.report(order, "cancelled").state == "cancelled"
    bench.wait(5000)
    assert len({cancel.request_number for cancel in bench.sent(b.Cancel)}) == 3


@pytest.mark.parametrize(
    ("filled", "quantities", "state"), [(30, [100, 70], "sent"), (100, [100], "cancelled")]
)
def test_a_replacement_waits_for_the_old_order_to_end_and_leaves_out_its_fills(filled, quantities, state):
    bench = DeskBench()
    old = bench.report(bench.advise(buy(100, "A", limit=10)))
    new = bench.advise(buy(100, "A", limit=11), replaces=old.id)
    assert (new.state, len(bench.sent(b.Place)), len(bench.sent(b.Cancel))) == ("preapproved", 1, 1)
    bench.report(old, "cancelled", filled, 10)
    assert [place.quantity for place in bench.sent(b.Place)] == quantities
    assert bench[new.id].state == state


def test_an_order_has_one_replacement_and_a_waiting_one_has_none():
    bench = DeskBench()
    old = bench.report(bench.advise(buy(100, "A", limit=10)))
    new = bench.advise(buy(100, "A", limit=11), replaces=old.id)
    assert "replaced already" in bench.advise(buy(100, "A", limit=12), replaces=old.id).reason
    assert "still waiting" in bench.advise(buy(100, "A", limit=12), replaces=new.id).reason


def test_a_halt_denies_new_and_waiting_orders_and_lets_cancels_through():
    bench = DeskBench(capabilities=b.BrokerCapabilities(rate=1))
    working, waiting = bench.report(bench.advise(buy(1, "A"))), bench.advise(buy(2, "A"))
    bench.desk.halt("by olga")
    bench.desk.cancel_all("olga")
    bench.wait(1100)
    assert bench[waiting.id].state == "denied"
    assert bench.advise(buy(3, "A")).reason == "trading is halted by olga"
    assert [cancel.number for cancel in bench.sent(b.Cancel)] == [working.number]


def test_only_an_unknown_order_can_be_resolved():
    bench = DeskBench()
    order = bench.report(bench.advise(buy(1, "A")))
    with pytest.raises(Refused, match="is working"):
        bench.desk.resolve(order.id, "olga")
    with pytest.raises(Refused, match="no order"):
        bench.desk.resolve("nothing", "olga")


def test_a_successor_who_holds_only_the_start_of_a_halt_releases_nothing():
    bench = DeskBench(capabilities=b.BrokerCapabilities(rate=1))
    first, waiting = bench.advise(buy(1, "A")), bench.advise(buy(2, "A"))
    bench.journal.append(Halted(bench.clock.wall_ms, "halted"))
    bench.fail_over()
    bench.report(first, "filled", 1, 1, solicited=True)
    bench.wait(2000)
    assert (bench[waiting.id].state, len(bench.sent(b.Place))) == ("denied", 1)


def test_order_numbers_differ_however_much_later_an_epoch_is_begun_again():
    starts = [NOON_MS, *(NOON_MS + 2**power for power in range(40))]
    assert len({OrderNumbers("ab", 1, wall_ms).mint() for wall_ms in starts}) == len(starts)


def test_the_broker_is_waited_for_only_while_it_is_connected_and_has_an_order_to_acknowledge():
    bench = DeskBench(capabilities=b.BrokerCapabilities(rate=1))
    first, paced = bench.advise(buy(1, "A")), bench.advise(buy(2, "A"))
    assert bench.desk.awaits_broker
    bench.report(first)
    assert (bench[paced.id].state, bench.desk.awaits_broker) == ("preapproved", False)
    bench.wait(1200)
    assert (bench[paced.id].state, bench.desk.awaits_broker) == ("sent", True)
    bench.hear(b.Disconnected("gone"))
    assert not bench.desk.awaits_broker


@pytest.mark.parametrize(("currency", "is_completed"), [("USD", False), ("", True)])
def test_the_journal_keeps_the_contract_as_advised_only_if_the_broker_added_to_it(currency, is_completed):
    bench = DeskBench(capabilities=b.BrokerCapabilities(looks_up=True))
    advice = buy(1, Instrument("A", currency=currency), limit=5, id="x")
    bench.advise(advice)
    bench.hear(b.Listing(bench.sent(b.LookUp)[-1].instrument, currency="USD"))
    order = bench.advise(advice)
    assert (order.advice.instrument.currency, order.as_advised) == ("USD", advice)
    assert order.asked_for == (advice.instrument if is_completed else None)
