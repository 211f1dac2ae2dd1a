"""`tradenet exchange --replay` as a process, over real sockets."""

from decimal import Decimal
from itertools import count

from tests.exchange.clients import PATIENCE_S, exchange_process
from tests.exchange.engine_driver import AAPL_MESSAGES
from tests.exchange.subscriber import Copy, levels_of, subscribe
from tests.shared_data import shared_file
from tradenet.core.market.order_events import Rebuilder
from tradenet.tape import open_tape


def lobster(path, *rows):
    path.write_text("".join(f"{row}\n" for row in rows))
    return path


def until(client, is_last):
    replies = [client.receive()]
    while not is_last(replies[-1]):
        replies.append(client.receive())
    return replies


def test_one_client_trades_through_aapl_while_another_follows_its_book(tmp_path):
    path, interval = shared_file(AAPL_MESSAGES), {"start": "09:31", "end": "09:34"}
    options = "--start 09:31 --end 09:34 --speed max --wait --latency 250us --fee-per-share 0.005"
    with exchange_process(tmp_path / "record", "--replay", path, *options.split()) as exchange:
        trader, watcher, copy = exchange.log_on("TRADER", "FIX.4.2"), exchange.log_on("WATCHER"), Copy()
        assert [reply[39] for reply in trader.place("market", symbol="AAPL")] == ["0"]
        trader.place("day", limit=1, symbol="AAPL")
        trader.place("gtc", limit=2, symbol="AAPL", more={59: 1})
        subscribe(watcher, "q", "AAPL")
        *fills, done = until(trader, lambda reply: reply[11] == "day")
        assert (done(150, 39), fills[-1](11, 39)) == (("3", "3"), ("market", "2"))
        assert sum(Decimal(fill[12]) for fill in fills) == Decimal("0.5")
        assert trader.status("gtc")[39] == "0"
        assert trader.cancel("gtc")[39] == "4"
        trader.place("marker", limit=3, symbol="AAPL")
        while ("0", 3) not in copy.levels:
            copy.apply(watcher.receive())
        assert "the replay has ended" in exchange.process.stderr.readline()
    history = Rebuilder(is_partial=True)
    with open_tape(path, **interval) as tape:
        history.apply_all(tape.events)
    assert copy.levels == levels_of(history.book) | {("0", 3): 100}
    assert len(copy.trades) > 100


def test_files_share_a_clock_and_symbols_choose_among_them(tmp_path):
    arguments = ["--fills", "paper", "--symbol", "a", "--symbol", "b", "--speed", "max", "--wait"]
    for price, name in zip(count(1), "ABC"):
        rows = [f"1.0,1,1,9,{price}0000,1", f"1.0,1,2,9,{price}5000,-1", f"{9 - price}.0,1,3,9,1000,-1"]
        arguments += ["--replay", lobster(tmp_path / f"{name}.csv", *rows)]
    with exchange_process(tmp_path / "record", *arguments) as exchange:
        alice = exchange.log_on()
        assert [alice.place(name, quantity=1, symbol=name)[-1][6] for name in "ABC"] == [
            "1.5",
            "2.5",
            "100.01",
        ]
        for name in "AB":
            alice.place(f"low {name}", quantity=1, limit="0.5", symbol=name)
        subscribe(alice, "q", "A")
        replies = until(alice, lambda reply: reply.get(11) == "low A")
        assert [reply(55, 31) for reply in replies if reply[35] == "8"] == [("B", "0.1"), ("A", "0.1")]


def test_late_fault_ends_the_day_and_tells_clients_why_they_are_logged_out(tmp_path):
    header = "1.0,1,1,1,10000,1", "1.0,1,2,1,20000,-1", "5.0,3,7,1,10000,1"
    paths = [lobster(tmp_path / "X.csv", *header), lobster(tmp_path / "X.txt", "4.0,3,7,1,10000,1")]
    arguments = ["--replay", paths[0], "--replay", paths[1], "--speed", "max", "--wait"]
    with exchange_process(tmp_path / "record", *arguments) as exchange:
        alice = exchange.log_on()
        alice.place("a", limit="0.5", symbol="X")
        subscribe(alice, "q", "X")
        replies = until(alice, lambda reply: reply[35] == "5")
        assert [reply[39] for reply in replies if reply[35] == "8"] == ["3"]
        assert replies[-1][58] == "the replay has failed: two tapes have 'X' at the same time"
        assert exchange.process.wait(PATIENCE_S) == 2
