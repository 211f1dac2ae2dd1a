"""`tradenet exchange` as a process, over real sockets."""

import os
import signal
import subprocess
import time
from contextlib import suppress
from decimal import Decimal

import pytest
import trio

from tests.brokers.rig import connected, place
from tests.exchange.clients import COMMAND, PATIENCE_S, SELL, exchange_process
from tests.exchange.engine_driver import AAPL_MESSAGES
from tests.shared_data import shared_file
from tradenet.core.trading.broker_messages import Depth, Status, SubscribeDepth
from tradenet.core.trading.instrument import Instrument
from tradenet.exchange.server import MAX_CONNECTIONS, MAX_FRUITLESS_BYTES
from tradenet.tape.lobster import CHECKED_EVENTS


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with exchange_process(tmp_path_factory.mktemp("exchange") / "record.jsonl") as exchange:
        yield exchange


@pytest.fixture
def exchange(running):
    yield running
    running.hang_up()


@pytest.mark.parametrize("version", ["FIX.4.2", "FIX.4.4"])
def test_order_is_in_the_record_by_the_time_that_it_is_answered(exchange, version):
    alice, before_ns = exchange.log_on(version=version), time.time_ns()
    assert alice.ask("D", *alice.order_fields(version, limit="101.50", account="A1"))[39] == "0"
    accepted, fill = exchange.record(version)
    assert before_ns <= accepted.pop("time_ns") <= time.time_ns()
    assert accepted == {
        "event": "accepted",
        "order_number": version,
        "sender": "ALICE",
        "account": "A1",
        "symbol": "ACME",
        "side": "buy",
        "quantity": "100",
        "limit": "101.50",
    }
    assert (fill["event"], fill["quantity"], fill["price"]) == ("fill", *alice.receive()(32, 31))


def test_record_has_a_line_for_every_order_received(exchange):
    alice = exchange.log_on()
    alice.place("thrice", side="?")
    alice.place("thrice", quantity=0)
    alice.place("thrice")
    lines = exchange.record("thrice")
    assert [line["event"] for line in lines] == ["rejected", "rejected", "duplicate"]
    assert all(line["reason"] for line in lines)


def test_second_logon_of_a_sender_is_refused_and_the_first_goes_on(exchange):
    first, second = exchange.log_on(), exchange.connect()
    assert second.log_on()(35, 58) == ("5", "this SenderCompID is already logged on")
    assert second.receive() is None
    assert first.drain() == []


def test_closed_socket_frees_its_sender_at_once_and_its_orders_live_on(exchange):
    old = exchange.log_on()
    for number in range(50):
        new = exchange.connect()
        old.send("D", *old.order_fields(f"heir{number}", limit=50))
        old.socket.close()
        assert new.log_on()[35] == "A"
        assert new.cancel(f"heir{number}")[39] == "4"
        old = new


def test_fill_of_a_resting_order_reaches_a_session_that_is_only_listening(exchange):
    alice, bob = exchange.log_on(), exchange.log_on("BOB")
    alice.place("rests", quantity=10**9, limit=1000, symbol="THIN")
    bob.place("hits", SELL, 7, symbol="THIN")
    assert any(report[32] == "7" for report in iter(alice.receive, None))
    alice.send("F", (41, "rests"), (11, "enough"))


def test_subscriber_keeps_getting_quotes(exchange):
    alice = exchange.log_on()
    alice.ask_for_quotes("q", "WATCHED")
    for _ in range(2):
        bid, ask = map(Decimal, alice.receive().all(270))
        assert 99 < bid < ask < 101


@pytest.mark.parametrize(
    "garbage", [b"GET / HTTP/1.1\r\n\r\n", b"8=FIX.4.4\x019=999999999\x01", bytes(5000)], ids=range(3)
)
def test_garbage_instead_of_a_logon_costs_only_that_connection(exchange, garbage):
    alice, stranger = exchange.log_on(), exchange.connect()
    stranger.write(garbage)
    assert stranger.receive() is None
    assert alice.drain() == []


def test_flood_of_garbage_after_a_logon_costs_only_that_connection(exchange):
    alice, bob = exchange.log_on(), exchange.log_on("BOB")
    with suppress(ConnectionError):
        bob.write(b"noise" * (MAX_FRUITLESS_BYTES // 4))
    assert bob.receive() is None
    assert alice.drain() == []


def test_idle_connections_do_not_keep_out_one_that_logs_on(exchange):
    alice = exchange.log_on()
    idle = [exchange.connect() for _ in range(MAX_CONNECTIONS)]
    assert exchange.log_on("BOB").drain() == alice.drain() == []
    assert idle[0].receive() is None


def test_client_that_reads_only_after_it_has_sent_everything_gets_every_report(exchange):
    alice, count = exchange.log_on(), 12_000
    orders = [alice.encode("D", *alice.order_fields(f"bulk{n}", quantity=1)) for n in range(count)]
    alice.write(b"".join(orders) + alice.encode("1", (112, "the end")))
    data = bytearray()
    while b"112=the end" not in data[-100:]:
        chunk = alice.read()
        assert chunk
        data += chunk
    assert data.count(b"\x0139=2\x01") == count


def test_aapl_order_sent_at_start_up_fills_against_the_replay(tmp_path):
    with exchange_process(
        tmp_path / "record", "--replay", shared_file(AAPL_MESSAGES), "--speed", "0.001"
    ) as exchange:
        alice = exchange.log_on()
        assert alice.place("a", symbol="AAPL")[-1](39, 6) == ("2", "585.87")
        assert abs(Decimal(alice.place("b", symbol="MSFT")[-1][6]) - 100) < 1


def test_fault_deep_in_a_replay_stops_the_exchange_and_names_the_row(tmp_path):
    rows = ["1.0,1,1,1,10000,1\n", "1.0,1,2,1,20000,-1\n"]
    rows += [f"9.{n:06},3,7,1,10000,1\n" for n in range(CHECKED_EVENTS)]
    (tmp_path / "X.csv").write_text("".join(rows) + "10.0,3,")
    with exchange_process(tmp_path / "record", "--replay", tmp_path / "X.csv", "--speed", "100") as exchange:
        assert exchange.process.wait(PATIENCE_S) == 2
        assert f"X.csv, row {len(rows) + 1}: has 2 columns" in exchange.process.stderr.read()


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
def test_order_that_cannot_be_recorded_is_never_answered():
    with exchange_process("/dev/full") as exchange:
        alice = exchange.log_on()
        assert alice.ask("D", *alice.order_fields("a")) is None
        assert exchange.process.wait(PATIENCE_S) == 2
        assert "cannot be written" in exchange.process.stderr.read()


@pytest.mark.parametrize("signal_number", [signal.SIGTERM, signal.SIGINT])
def test_signal_logs_clients_out_and_exits_0(tmp_path, signal_number):
    with exchange_process(tmp_path / "record") as exchange:
        alice = exchange.log_on()
        exchange.process.send_signal(signal_number)
        assert alice.receive()(35, 58) == ("5", "the exchange is closing")
        assert exchange.process.wait(PATIENCE_S) == 0
        assert exchange.process.stderr.read() == ""


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("--listen 127.0.0.1:{port}", "the port is in use"),
        ("--listen nowhere", "is not HOST:PORT"),
        ("--speed 2", "are for a --replay"),
        ("--replay good.csv --speed nan", "--speed 'nan' is not a number"),
        ("--replay good.csv --speed 0", "--speed '0' is not between"),
        ("--replay good.csv", "give --symbol"),
        ("--replay absent.csv", "absent.csv: cannot be read"),
        ("--replay bad.csv --symbol x", "bad.csv, row 2"),
        ("--replay good.csv --symbol x --fills rosy", "'rosy' is not one of paper, realistic"),
        ("--fee-minimum free", "--fee-minimum 'free' is not a number"),
        ("--latency -1ms", "is not a duration"),
        ("--record no/such/folder", "cannot be written"),
    ],
)
def test_bad_argument_is_one_line_and_status_2(exchange, tmp_path, arguments, complaint):
    (tmp_path / "good.csv").write_text("1.0,1,1,1,10000,1\n")
    (tmp_path / "bad.csv").write_text("1.0,1,1,1,10000,1\n2.0,1,1")
    command = [*COMMAND, "--listen", "127.0.0.1:0", *arguments.format(port=exchange.port).split()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE_S)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert complaint in done.stderr


async def test_our_adapter_sees_a_venues_bands_trades_there_and_is_charged(tmp_path):
    options = ("--venue", "ECN", "--venue", "BANK:banded", "--fee-per-share", "0.01")
    with exchange_process(tmp_path / "record.jsonl", *options) as exchange:
        async with connected(f"fix://127.0.0.1:{exchange.port}?sender=A&target=PAPER", tmp_path) as rig:
            pair = Instrument("EURUSD", exchange="BANK")
            rig.send(SubscribeDepth(pair, "BANK"))
            depth = await rig.skip_to(Depth)
            assert (depth.is_snapshot, depth.trades) == (True, ())
            assert [size for _, size in depth.asks[:3]] == [1_000_000, 3_000_000, 6_000_000]
            rig.send(place("N1", instrument=pair))
            fill = (await rig.described(status=Status.FILLED)).report.execution
            with trio.fail_after(PATIENCE_S):
                while not (depth := await rig.skip_to(Depth)).trades:
                    pass
        assert depth.trades == (fill.price,)
        assert [(each.execution_id, each.amount) for each in rig.asides] == [(fill.id, 1)]
        assert [line["venue"] for line in exchange.record("N1")] == ["BANK", "BANK"]
