"""The simulated gateway's connections and bounds, and `tradenet exchange --tws` as a process."""

import random
import socket
import subprocess
from contextlib import ExitStack, suppress

import pytest

from tests.exchange.clients import COMMAND, PATIENCE_S, SELL, exchange_process
from tests.exchange.stock_client import in_asyncio
from tradenet.core.fix.times import Now
from tradenet.exchange.matching_engine import MatchingEngine
from tradenet.exchange.tws import session
from tradenet.exchange.tws.gateway import MAX_CLIENTS, MAX_CONNECTIONS, Gateway
from tradenet.exchange.tws.wire import frame

HELLO = b"API\0\0\0\0\x09v157..178"
READY = "tradenet exchange: TWS listening on 127.0.0.1:"


def logon(client_id):
    return HELLO + frame(71, 2, client_id, "")


def order(order_id):
    fields = [3, order_id, 0, "ACME", "STK", *[""] * 11, "BUY", 5, "LMT", 90, "", "DAY", *[""] * 5, 1]
    return fields + [""] * (114 - len(fields))


def dial(gateway, data=b""):
    sock = socket.create_connection(("127.0.0.1", gateway.port), PATIENCE_S)
    sock.sendall(data)
    return sock


def heard_until_closed(gateway, data):
    heard = b""
    with dial(gateway, data) as sock, suppress(ConnectionResetError):
        while chunk := sock.recv(65536):
            heard += chunk
    return heard


@in_asyncio
async def test_client_id_in_use_gets_326_and_a_close_while_the_holder_stays(bench):
    holder = await bench.connect(7)
    assert heard_until_closed(bench.gateway, logon(7) + frame(*order(1))).count(b"\x00326\0") == 1
    await holder.settle()
    assert (bench.gateway.clients, bench.gateway.accepted) == ({7}, [])
    for _ in range(10):
        holder.disconnect()
        holder = await bench.connect(7)


@in_asyncio
async def test_stuck_client_id_is_freed_by_a_restart(bench):
    bench.gateway.set(stuck_client_ids={0})
    assert b"\x00326\0" in heard_until_closed(bench.gateway, logon(0))
    bench.gateway.restart()
    ib = await bench.connect(0)
    assert ib.managedAccounts() == ["DU0000000"]
    bench.gateway.drop(0)
    await bench.gateway.until(lambda: not ib.isConnected())


@pytest.mark.parametrize(
    "garbage",
    [
        b"GET / HTTP/1.1\r\n\r\n",
        b"API\0\0\0\0\x09v100..150",
        HELLO + frame(49, 1),
        logon(2) + b"\xff\xff\xff\xff",
        logon(2) + b"\0\0\0\0",
        logon(2) + frame("x"),
        logon(2) + frame(3, 1),
        logon(2) + frame(*order(2**31)),
    ],
    ids=range(8),
)
@in_asyncio
async def test_garbage_costs_only_its_own_connection(bench, garbage):
    ib = await bench.connect(1)
    heard_until_closed(bench.gateway, garbage)
    assert (await ib.place("a", limit=None)).isDone()
    assert bench.gateway.clients == {1}


def test_idle_connections_make_way_and_the_client_after_the_last_is_closed(bench):
    gateway = bench.gateway
    with ExitStack() as stack:
        for data in [b""] * MAX_CONNECTIONS + [logon(number) for number in range(MAX_CLIENTS)]:
            stack.enter_context(dial(gateway, data))
        gateway.wait_for(lambda: len(gateway.clients) == MAX_CLIENTS)
        assert b"DU0000000" not in heard_until_closed(gateway, logon(99))
        assert gateway.clients == set(range(MAX_CLIENTS))


def test_client_that_never_reads_is_dropped(bench, monkeypatch):
    monkeypatch.setattr(session, "MAX_UNSENT_BYTES", 100_000)
    orders = b"".join(frame(*order(number)) for number in range(1, 51))
    with dial(bench.gateway, logon(1) + orders) as sock, pytest.raises(ConnectionError):
        for _ in range(100_000):
            sock.sendall(frame(5, 1) * 100)
    assert bench.gateway.clients == set()


def test_no_value_in_any_field_breaks_the_gateway():
    gateway, dice = Gateway(MatchingEngine(0), Now(0, 0)), random.Random(1)
    values = [
        "",
        "0",
        "-1",
        "1",
        "7",
        "1e999",
        "1e-999",
        "nan",
        "é",
        "9" * 30,
        "OPT",
        "FUT",
        "202703",
        "STP",
        "/",
    ]
    for number in range(1, 3000):
        fields = order(number)
        fields[0] = dice.choice([3, 3, 3, 1, 2, 4, 6, 7, 9, 16, 58, 62, 76, 91, 99, 500])
        for _ in range(3):
            fields[dice.randrange(1, 28)] = dice.choice(values)
        client = gateway.connect()
        gateway.receive(client, logon(number) + frame(*fields))
        assert b"DU0000000" in client.output
        gateway.disconnect(client)
    assert gateway.order_table.orders


def test_midnight_expires_day_orders_and_clears_the_lists_but_not_the_position():
    engine = MatchingEngine(0)
    gateway = Gateway(engine, Now(0, 0))
    gateway.receive(gateway.connect(), logon(1) + frame(*order(1)) + frame(*order(2)))
    gateway.venue_link.fill(gateway.order_table.orders[0], None, None)
    gateway.advance(Now(86_400_000, 86_400_000), engine.advance(86_400 * 10**9))
    assert [(each.id, each.status) for each in gateway.order_table.orders] == [(2, "Cancelled")]
    ledger = gateway.accounts.execution_log
    assert (ledger.executions, [held.quantity for held in ledger.holdings["DU0000000"].values()]) == ([], [5])


@in_asyncio
async def test_process_trades_tws_against_fix_and_records_every_copy(bench, tmp_path):
    with exchange_process(tmp_path / "record.jsonl", "--tws", "127.0.0.1:0") as exchange:
        ib = await bench.connect(7, int(exchange.process.stderr.readline().removeprefix(READY)))
        namesake = exchange.log_on("7")
        await ib.place("twice", quantity=1, limit=50)
        await ib.resend(50, "twice", quantity=10**9, limit=105)
        await ib.resend(49, "twice")
        assert namesake.ask("D", *namesake.order_fields("fix", side=SELL, limit=105))(11, 39) == ("fix", "0")
        assert namesake.receive()(11, 39, 31) == ("fix", "2", "105")
        await ib.cancel(50)
        assert (100, 105) in [(fill.execution.shares, fill.execution.price) for fill in ib.fills()]
        lines = exchange.record("twice")
    assert [line["event"] for line in lines if line["event"] != "fill"] == [
        "accepted",
        "accepted",
        "rejected",
        "cancelled",
    ]
    assert {line["sender"] for line in lines} == {"7"}
    assert sum(line["event"] == "fill" for line in lines) == len(ib.fills())


def test_process_with_tws_alone_does_not_listen_for_fix():
    with subprocess.Popen([*COMMAND, "--tws", "127.0.0.1:0"], stderr=subprocess.PIPE, text=True) as process:
        first = process.stderr.readline()
        process.terminate()
        assert (first.startswith(READY), process.stderr.read(), process.wait(PATIENCE_S)) == (True, "", 0)
