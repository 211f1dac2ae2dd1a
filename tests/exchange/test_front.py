"""The FIX front without sockets, on a clock that the test moves."""

from decimal import Decimal

import pytest

from tests.exchange.clients import SELL
from tests.exchange.dictionary import dictionary_of
from tests.exchange.engine_driver import NOON_NS
from tests.exchange.fix_driver import FIX42, FIX44, FixDriver, WiredClient
from tests.shared_data import shared_file
from tradenet.core.market.ticks_and_fees import Fees
from tradenet.exchange.fix import client_state as client_module
from tradenet.exchange.fix import market_data
from tradenet.exchange.fix import order_entry as front_module
from tradenet.exchange.matching_engine import MatchingEngine
from tradenet.exchange.orders import Rules


@pytest.fixture
def driver():
    return FixDriver()


@pytest.fixture(params=[FIX42, FIX44])
def alice(driver, request):
    return driver.log_on("ALICE", request.param)


@pytest.mark.parametrize("fault", ["missing", "foreign", "value"])
def test_dictionary_that_checks_every_reply_here_does_notice_a_fault(driver, fault):
    shared_file("fix/FIX44.xml")
    pairs = driver.log_on().place("a")[0].pairs
    wrong = {
        "missing": [pair for pair in pairs if pair[0] != "151"],
        "foreign": [*pairs[:-1], ("20", "0"), pairs[-1]],
        "value": [(tag, "2" if tag == "150" else value) for tag, value in pairs],
    }
    with pytest.raises(AssertionError):
        dictionary_of(FIX44).check(wrong[fault])


def test_large_order_is_acknowledged_then_filled_in_parts(alice):
    new, *trades = alice.place("a", quantity=3000)
    assert new(11, 150, 39, 14, 151, 38, 40) == ("a", "0", "0", "0", "3000", "3000", "1")
    assert [trade[39] for trade in trades] == ["1"] * (len(trades) - 1) + ["2"]
    assert [trade[150] for trade in trades] == [t[39] if alice.version == FIX42 else "F" for t in trades]
    assert sum(Decimal(trade[32]) for trade in trades) == 3000
    value = sum(Decimal(trade[32]) * Decimal(trade[31]) for trade in trades)
    assert Decimal(trades[-1][6]) == round(value / 3000, 8)
    assert len({report[17] for report in (new, *trades)}) == len(trades) + 1 > 2


@pytest.mark.parametrize(
    ("more", "statuses"),
    [
        ({40: "2", 44: "1.08505", 59: "1"}, "0"),
        ({40: "2", 44: "99", 59: "3"}, "04"),
        ({40: "2", 44: "101", 59: "4"}, "02"),
        ({40: "3", 99: "101"}, "0"),
        ({40: "4", 99: "99", 44: "101"}, "02"),
        ({54: "5", 38: "0.00000001"}, "02"),
    ],
)
def test_terms_of_an_order_are_honoured_and_given_back(alice, more, statuses):
    reports = alice.place("a", more=more)
    assert "".join(report[39] for report in reports) == statuses
    assert all(report(*more) == tuple(more.values()) for report in reports)


@pytest.mark.parametrize(
    ("more", "text"),
    [
        ({38: "NaN"}, "OrderQty 'NaN' is not a number"),
        ({38: "\x1b[2J"}, "is not a number"),
        ({38: None}, "OrderQty (38) is missing"),
        ({38: "-1"}, "above zero"),
        ({38: "1e999"}, "above the largest"),
        ({40: "2"}, "Price (44) is missing"),
        ({40: "2", 44: "99.0000001"}, "not a multiple of the tick"),
        ({40: "P"}, "OrdType 'P'"),
        ({59: "6"}, "TimeInForce '6'"),
        ({111: "10"}, "MaxFloor"),
        ({18: "1 G"}, "all-or-none"),
        ({167: "FUT", 200: "202612"}, "MaturityMonthYear"),
    ],
)
def test_bad_order_is_rejected_and_its_status_says_so(alice, more, text):
    (report,) = alice.place("a", more=more)
    assert report(150, 39, 103) == ("8", "8", "0")
    assert text in report[58]
    assert alice.status("a")(37, 39, 103, 58) == report(37, 39, 103, 58)


@pytest.mark.parametrize(("tag", "value"), [(11, None), (55, None), (54, "Z"), (11, "a\nb"), (1, "x" * 300)])
def test_order_that_cannot_be_echoed_gets_a_session_reject_and_is_recorded(driver, alice, tag, value):
    (reject,) = alice.place("a", more={tag: value})
    assert reject(35, 371) == ("3", str(tag))
    assert [entry.sender for entry in driver.front.take_entries()] == ["ALICE"]


@pytest.mark.parametrize(
    ("number", "request_", "answer"),
    [
        (3, ("H", (11, "a")), "8"),
        (3, ("D",), "3"),
        (3, ("1", (112, "t")), "0"),
        (3, ("5",), "5"),
        (2, ("D", (11, "too low")), "5"),
        (1, ("A", (98, 0), (108, 0), (141, "Y")), "A"),
    ],
)
def test_nothing_overtakes_the_reports_of_an_order_in_the_same_read(alice, number, request_, answer):
    order = alice.encode("D", *alice.order_fields("a"))
    alice.next_number = number
    alice.write(order + alice.encode(*request_))
    new, fill, last = iter(alice.receive, None)
    assert (new(34, 39), fill(34, 39), last[35]) == (("2", "0"), ("3", "2"), answer)
    assert 103 not in last


def test_repeated_number_is_refused_across_sessions_but_not_across_accounts(driver, alice):
    alice.place("a")
    bob = driver.log_on("BOB")
    assert [report(150, 103) for report in bob.place("a") + alice.place("a")] == [("8", "6")] * 2
    assert bob.place("a", account="OTHER")[0](39, 1) == ("0", "OTHER")


def test_status_is_given_to_any_session_of_the_account_and_to_no_other_account(driver, alice):
    driver.log_on("BOB").place("a", account="A")
    status = alice.status("a", account="A")
    assert status(39, 14, 6, 32) == ("2", "100", "100.01", None)
    assert status(20, 150) == (("3", "2") if alice.version == FIX42 else (None, "I"))
    assert alice.status("a", account="B")(11, 39, 103) == alice.status("a")(11, 39, 103) == ("a", "8", "5")


def test_cancel_without_an_account_finds_the_senders_own_order(alice):
    alice.place("a", limit=90, account="A")
    assert alice.cancel("a", "c")(11, 41, 39, 151) == ("c", "a", "4", "0")
    assert alice.drain() == []


def test_cancel_from_another_session_is_reported_to_both_and_recorded_once(driver, alice):
    alice.place("a", limit=90)
    assert driver.log_on("BOB").cancel("a", "c")(11, 41, 150) == ("c", "a", "4")
    assert [report(11, 41, 150) for report in alice.drain()] == [("a", None, "4")]
    assert [entry.event for entry in driver.front.take_entries()] == ["accepted", "cancelled"]


def test_cancel_that_is_too_late_or_unknown_gets_a_cancel_reject(alice):
    alice.place("filled")
    assert alice.cancel("filled")(35, 39, 102, 434) == ("9", "2", "0", "1")
    assert alice.cancel("nothing")(35, 37, 102) == ("9", "NONE", "1")


def replace(client, old, new, **terms):
    client.send("G", (41, old), *client.order_fields(new, **terms))
    return client.drain()


def test_replaced_order_goes_on_under_its_new_number_and_both_stay_used(alice):
    placed = alice.place("a", limit=90, account="A")[0]
    (replaced,) = replace(alice, "a", "b", limit=91, quantity=50)
    assert replaced(37, 11, 41, 150, 38, 44, 151) == (placed[37], "b", "a", "5", "50", "91", "50")
    assert replaced[39] == ("5" if alice.version == FIX42 else "0")
    assert [reply(11, 14) for reply in replace(alice, "b", "c", limit=101)] == [("c", "0"), ("c", "100")]
    for number in "abc":
        assert alice.status(number)(11, 39) == ("c", "2")
        assert alice.place(number, account="A")[0][103] == "6"


@pytest.mark.parametrize(
    ("old", "new", "terms", "reason", "text"),
    [
        ("nothing", "b", {}, "1", "unknown"),
        ("filled", "b", {}, "0", "already filled"),
        ("open", "filled", {}, "2", "already used"),
        ("open", "open", {}, "2", "new ClOrdID"),
        ("open", "b", {"side": SELL}, "2", "cannot change"),
        ("open", "b", {"quantity": "x"}, "2", "not a number"),
        ("open", "b", {"quantity": 0}, "2", "above zero"),
    ],
)
def test_bad_replace_gets_a_cancel_reject_and_changes_nothing(alice, old, new, terms, reason, text):
    alice.place("filled")
    alice.place("open", limit=90)
    (reject,) = replace(alice, old, new, limit=91, **terms)
    assert reject(35, 11, 41, 102, 434) == ("9", new, old, reason, "2")
    assert text in reject[58]
    assert alice.status("open")(39, 44) == ("0", "90")


@pytest.mark.parametrize("version", [FIX42, FIX44])
def test_late_answers_carry_the_commission_and_the_cancel_that_lost(version):
    driver = FixDriver(
        MatchingEngine(NOON_NS, rules=Rules(latency_ns=1_000_000, fees=Fees(minimum=Decimal("1.5"))))
    )
    alice, bob = driver.log_on("ALICE", version), driver.log_on("BOB", version)
    assert [report[39] for report in alice.place("a")] == ["0"]
    assert bob.status("a")[39] == "0"
    assert bob.cancel("a", "c") is None
    driver.wait(0.001)
    assert [report(39, 12, 13) for report in alice.drain()] == [("2", "1.5", "3")]
    assert [reply(35, 11, 41, 39, 102) for reply in bob.drain()] == [("9", "c", "a", "2", "0")]


def test_fill_and_expiry_go_only_to_the_session_that_placed_the_order(driver, alice):
    bob = driver.log_on("BOB")
    alice.place("a", limit=100)
    alice.place("b", limit=90)
    assert [report[11] for report in bob.place("c", SELL, 30)] == ["c", "c"]
    driver.wait(86_400)
    assert [report(11, 39, 14) for report in alice.drain()] == [
        ("a", "1", "30"),
        ("a", "3", "30"),
        ("b", "3", "0"),
    ]
    assert bob.drain() == []


def test_sender_that_resumes_its_sequence_can_ask_for_the_fill_that_it_missed(driver, alice):
    alice.place("a", limit=100)
    alice.hang_up()
    driver.log_on("BOB").place("b", SELL)
    again = WiredClient(driver, "ALICE", alice.version)
    again.next_number = alice.next_number
    missed = int(again.log_on(reset=None)[34]) - 1
    assert again.ask("2", (7, missed), (16, missed))(11, 39, 43) == ("a", "2", "Y")


def test_logon_with_number_one_starts_afresh_even_without_the_reset_flag(driver, alice):
    alice.place("a")
    alice.hang_up()
    assert WiredClient(driver, "ALICE", alice.version).log_on(reset=None)(35, 34) == ("A", "1")


def test_only_absent_senders_are_forgotten(driver, alice, monkeypatch):
    monkeypatch.setattr(front_module, "MAX_SENDERS", 3)
    for number in range(10):
        driver.log_on(f"VISITOR{number}").hang_up()
    assert len(driver.front._senders) == 3
    assert len(alice.place("a")) == 2


def test_connection_that_never_logs_on_is_ended(driver):
    silent = WiredClient(driver, "ALICE")
    driver.wait(10)
    silent.tick()
    assert "logon" in silent.end.session.ending.reason


def test_unsupported_message_gets_a_business_reject_and_a_reject_gets_nothing(driver, alice):
    assert alice.ask("R", (131, "q"))(35, 372, 380) == ("j", "R", "3")
    assert alice.ask("3", (45, 1)) is None
    assert driver.log_on("OLD", FIX42).ask("AF", (584, "m"), (585, 7))(35, 380) == ("j", "3")


def test_mass_status_lists_the_open_orders_of_the_account(driver):
    alice = driver.log_on()
    assert alice.ask("AF", (584, "m"), (585, 7))(584, 911, 912, 11) == ("m", "0", "Y", None)
    for number, terms in {"a": {}, "b": {"symbol": "B"}, "c": {"account": "C"}, "d": {"side": SELL}}.items():
        alice.place(number, limit=90, **terms)
    alice.send("AF", (584, "m"), (585, 7))
    assert [report(11, 150, 911, 912) for report in alice.drain()] == [
        ("a", "I", "2", "N"),
        ("b", "I", "2", "Y"),
    ]
    assert alice.ask("AF", (584, "m"), (585, 1), (55, "B"))(11, 912) == ("b", "Y")
    assert alice.ask("AF", (584, "m"), (585, 3))[35] == "j"


def test_long_answer_waits_for_room_and_shows_each_order_as_it_then_is(driver, monkeypatch):
    monkeypatch.setattr(client_module, "REPLIES_PER_TURN", 2)
    monkeypatch.setattr(client_module, "MAX_WAITING_ANSWERS", 1)
    alice, bob = driver.log_on(), driver.log_on("BOB")
    for number in "abc":
        bob.place(number, limit=90)
    alice.write(
        alice.encode("AF", (584, "m"), (585, 7)) + alice.encode("AF", (584, "one too many"), (585, 7))
    )
    assert [reply(35, 11) for reply in alice.tick(has_room=False)] == [("8", "a"), ("8", "b"), ("j", None)]
    bob.cancel("c")
    assert [report(11, 39, 912) for report in alice.tick()] == [("c", "4", "Y")]


def test_positions_are_reported_long_and_short_and_not_when_flat(driver):
    alice = driver.log_on()
    assert alice.ask("AN", (710, "p"), (724, 0))(35, 727, 728) == ("AO", "0", "2")
    for number, (side, symbol) in enumerate([("1", "L"), ("2", "S"), ("1", "FLAT"), ("2", "FLAT")]):
        alice.place(str(number), side, symbol=symbol)
    alice.send("AN", (710, "p"), (724, 0), (1, "DEFAULT"))
    ack, *reports = alice.drain()
    assert ack(35, 710, 727, 728, 729) == ("AO", "p", "2", "0", "0")
    assert [report(55, 703, 704, 705, 708) for report in reports] == [
        ("L", "TOT", "100", "0", "-10001.00"),
        ("S", "TOT", "0", "100", "9999.00"),
    ]
    assert alice.ask("AN", (710, "p"), (724, 1))(35, 729) == ("AO", "2")


def test_a_stock_in_another_currency_is_a_position_of_its_own(driver):
    alice = driver.log_on()
    for currency in ("EUR", "USD", None):
        alice.send("D", *alice.order_fields(f"in {currency}", "1", symbol="SAP"), (15, currency))
        assert alice.drain()[-1](55, 15, 39) == ("SAP", "EUR" if currency == "EUR" else None, "2")
    alice.send("AN", (710, "p"), (724, 0), (55, "SAP"))
    assert [report(55, 15, 704, 731, 734) for report in alice.drain()[1:]] == [
        ("SAP", "EUR", "100", "2", "0"),
        ("SAP", None, "200", "2", "0"),
    ]


def test_snapshot_gives_the_top_of_each_book_once(driver, alice):
    alice.ask_for_quotes("q", "A", "B", kind=0, entry_types="012")
    snapshots = alice.drain()
    assert [snapshot(35, 262, 55) for snapshot in snapshots] == [("W", "q", "A"), ("W", "q", "B")]
    assert snapshots[0].all(270) == ["99.99", "100.01", "100"]
    driver.wait(60)
    assert alice.tick() == []


def test_subscriber_without_room_gets_only_the_latest_quote(driver, alice):
    bob = driver.log_on("BOB")
    alice.ask_for_quotes("q", "ACME")
    alice.drain()
    for price in ("99.991", "99.992", "99.993"):
        bob.place(price, limit=price)
        driver.wait(0.06)
        assert alice.tick(has_room=False) == []
    assert [quote.all(270)[0] for quote in alice.tick()] == ["99.993"]
    assert alice.tick() == []


def test_subscription_is_refreshed_every_second_until_it_is_withdrawn(driver, alice):
    alice.ask_for_quotes("q", "ACME")
    alice.drain()
    for _ in range(20):
        driver.wait(1)
        assert len(alice.tick()) == 1
    alice.ask_for_quotes("q", "ACME", kind=2)
    driver.wait(1)
    assert alice.tick() == []


def test_bad_request_for_quotes_is_rejected_with_its_reason(alice, monkeypatch):
    monkeypatch.setattr(market_data, "MAX_SUBSCRIPTIONS", 2)
    alice.ask_for_quotes("q", "A")
    alice.ask_for_quotes("r", "x" * 100)
    alice.ask_for_quotes("q", "B")
    alice.ask_for_quotes("r", "B", "C")
    alice.ask_for_quotes("r", "B", kind=9)
    alice.ask_for_quotes("r", "B", entry_types="7")
    assert [reply.get(281) for reply in alice.drain()] == [None, "0", "1", "2", "4", "8"]
