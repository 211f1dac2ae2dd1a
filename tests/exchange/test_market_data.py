"""Depth and increments, through the FIX front without sockets."""

import pytest

from tests.exchange.engine_driver import AAPL_MESSAGES, ASK, BID, CLOSE, tape_of
from tests.exchange.fix_driver import FIX42, FIX44, FixDriver
from tests.exchange.subscriber import Copy, entries, levels_of, subscribe
from tests.shared_data import shared_file
from tradenet.core.market.order_events import Action
from tradenet.exchange import symbol_market
from tradenet.exchange.matching_engine import MatchingEngine
from tradenet.exchange.replay import Replay
from tradenet.tape import open_tape

OPENING = [(0, Action.ADD, n, n < 4, 50 + n, 100, symbol) for symbol in "XY" for n in range(1, 7)]


def driver_over(*rows):
    driver = FixDriver(MatchingEngine.over(Replay([tape_of(*OPENING, *rows, CLOSE)]), seed=0))
    driver.wait(0)
    return driver


def changes(message):
    return [(entry[279], entry[269], entry[55], entry[270], entry.get(271)) for entry in entries(message)]


@pytest.mark.parametrize("version", [FIX42, FIX44])
def test_sweep_is_one_increment_and_the_next_level_comes_into_view(version):
    driver = driver_over((1, Action.EXECUTE, 4, ASK, 54, 100), (1, Action.EXECUTE, 5, ASK, 55, 30))
    alice = driver.log_on("ALICE", version)
    subscribe(alice, "q", "X", "Y", depth=2)
    assert [(reply[35], reply[55], reply.all(270)) for reply in alice.drain()] == [
        ("W", symbol, ["53", "52", "54", "55"]) for symbol in "XY"
    ]
    driver.wait(1)
    (increment,) = alice.tick()
    assert increment(35, 262, 272, 273) == ("X", "q", "20241004", "12:00:01.000")
    assert changes(increment) == [
        ("0", "2", "X", "54", "100"),
        ("0", "2", "X", "55", "30"),
        ("2", "1", "X", "54", None),
        ("1", "1", "X", "55", "70"),
        ("0", "1", "X", "56", "100"),
    ]
    driver.wait(5)
    assert alice.tick() == []


def test_only_the_entry_types_asked_for_are_sent_and_none_after_unsubscribing():
    rows = [(n, Action.EXECUTE, 3 + side, not side, 53 + side, 1) for n in (1, 2) for side in (0, 1)]
    driver = driver_over(*rows)
    alice = driver.log_on()
    subscribe(alice, "q", "X", entry_types="0")
    assert alice.drain()[0].all(269) == ["0"] * 3
    driver.wait(1)
    assert changes(*alice.tick()) == [("1", "0", "X", "53", "99")]
    alice.ask_for_quotes("q", "X", kind=2)
    driver.wait(1)
    assert alice.tick() == []
    alice.ask_for_quotes("q", "X", kind=2)
    assert alice.receive()(35, 58) == ("Y", "no subscription has this MDReqID")


def test_slow_client_gets_the_right_book_in_one_step_and_the_latest_trades(monkeypatch):
    monkeypatch.setattr(symbol_market, "KEPT_TRADES", 2)
    driver, copy = driver_over(*[(n, Action.EXECUTE, 3, BID, 53, n) for n in range(1, 6)]), Copy()
    alice = driver.log_on()
    subscribe(alice, "q", "X")
    copy.apply(*alice.drain())
    for _ in range(5):
        driver.wait(1)
        assert alice.tick(has_room=False) == []
    (increment,) = alice.tick()
    copy.apply(increment)
    assert (copy.levels, copy.trades) == (levels_of(driver.engine.book("X")), ["4@53", "5@53"])


def test_seeded_market_has_increments_too_with_the_clients_trades():
    driver, copy = FixDriver(), Copy()
    alice = driver.log_on()
    subscribe(alice, "q", "ACME")
    copy.apply(*alice.drain())
    driver.log_on("BOB").place("a", quantity=7)
    for _ in range(10):
        driver.wait(3)
        copy.apply(*alice.tick())
        assert copy.levels == levels_of(driver.engine.book("ACME"))
    assert copy.trades == ["7@100.01"]


@pytest.mark.parametrize(
    ("terms", "reason"),
    [
        ({"depth": -1}, "5"),
        ({"depth": "9" * 5000}, "5"),
        ({"update_type": 7}, "6"),
        ({"more": [(266, "N")]}, "7"),
    ],
)
def test_request_that_cannot_be_met_is_rejected_with_its_reason(terms, reason):
    alice = FixDriver().log_on()
    subscribe(alice, "q", "ACME", **terms)
    assert [reply(35, 281) for reply in alice.drain()] == [("Y", reason)]


def test_under_a_real_replay_every_copy_is_the_exchanges_book_after_every_message():
    with open_tape(shared_file(AAPL_MESSAGES), end="09:30:40") as tape:
        driver = FixDriver(MatchingEngine.over(Replay([tape])))
        driver.wait(1)
        trader, watchers = driver.log_on("TRADER"), []
        for version, depth, update_type in [(FIX44, 0, 1), (FIX42, 3, 1), (FIX44, 5, 0)]:
            watchers.append((driver.log_on(f"AT{depth}", version), depth, Copy()))
            subscribe(watchers[-1][0], "q", "AAPL", depth=depth, update_type=update_type)
        for turn in range(80):
            trader.place(f"#{turn}", "12"[turn % 2], 30, "585.5" if turn % 5 else None, "AAPL")
            driver.wait(0.5)
            for client, depth, copy in watchers:
                copy.apply(*client.tick())
                assert copy.levels == levels_of(driver.engine.book("AAPL"), depth)
    assert len(watchers[0][2].levels) > 50
    assert watchers[0][2].trades == watchers[1][2].trades != []
