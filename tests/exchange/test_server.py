"""The server in the test's own event loop: with smaller bounds, and with our FIX adapter as its client."""

from contextlib import asynccontextmanager
from decimal import Decimal

import pytest
import trio

from tests.brokers.rig import AAPL, cancel, connected, place, query
from tests.exchange.clients import SocketClient
from tests.exchange.engine_driver import CLOSE, tape_of
from tradenet.core.market.order_events import Action
from tradenet.core.trading.advice import TimeInForce
from tradenet.core.trading.broker_messages import (
    AskHoldings,
    CancelRefused,
    Duplicate,
    Holdings,
    NotFound,
    Quote,
    Status,
    Subscribe,
)
from tradenet.exchange import server
from tradenet.exchange.matching_engine import MatchingEngine
from tradenet.exchange.replay import Replay
from tradenet.exchange.replay_pace import Pace
from tradenet.exchange.server import ExchangeServer
from tradenet.exchange.sockets import listen


@asynccontextmanager
async def serving(log=lambda line: None, **parts):
    with listen("127.0.0.1", 0) as listener:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(ExchangeServer(log=log, **parts).serve, listener)
            yield listener.getsockname()[1]
            nursery.cancel_scope.cancel()


def url(port, sender="ONE", version="4.4"):
    return f"fix://127.0.0.1:{port}?sender={sender}&target=PAPER&version={version}&account=A1"


async def test_client_that_never_reads_is_dropped_and_others_are_served(monkeypatch):
    monkeypatch.setattr(server, "MAX_UNSENT_BYTES", 100_000)

    def clients(port):
        deaf, alice = SocketClient(port, "DEAF", "FIX.4.4"), SocketClient(port, "ALICE", "FIX.4.4")
        with deaf.socket, alice.socket:
            deaf.log_on()
            alice.log_on()
            for number in range(200):
                deaf.send("D", *deaf.order_fields(str(number), limit=50))
            with pytest.raises(ConnectionError):
                for _ in range(200_000):
                    deaf.send("2", (7, 1), (16, 0))
            assert alice.status("199")[39] == "0"

    lines = []
    async with serving(lines.append) as port:
        await trio.to_thread.run_sync(clients, port)
    assert "DEAF is gone: it does not read what it is sent" in lines


async def test_exchange_full_of_sessions_closes_the_next_connection(monkeypatch):
    monkeypatch.setattr(server, "MAX_CONNECTIONS", 1)

    def clients(port):
        alice = SocketClient(port, "ALICE", "FIX.4.4")
        alice.log_on()
        bob = SocketClient(port, "BOB", "FIX.4.4")
        with alice.socket, bob.socket:
            assert bob.receive() is None
            assert alice.drain() == []

    async with serving() as port:
        await trio.to_thread.run_sync(clients, port)


@pytest.mark.parametrize("version", ["4.2", "4.4"])
async def test_our_adapter_understands_every_answer(tmp_path, version):
    async with serving() as port, connected(url(port, version=version), tmp_path) as rig:
        rig.send(place("filled"), place("resting", limit="50"), place("off-tick", limit="50.0000001"))
        reports = [await rig.report() for _ in range(4)]
        assert [report.status for report in reports] == ["working", "filled", "working", "rejected"]
        assert reports[1].execution.quantity == 100
        rig.send(
            place("filled"), query("never"), query("off-tick"), cancel("resting"), cancel("filled", "C2")
        )
        assert [await rig.next(), await rig.next()] == [Duplicate("filled"), NotFound("never")]
        assert [(await rig.report()).status for _ in range(2)] == [Status.REJECTED, Status.CANCELLED]
        assert isinstance(await rig.next(), CancelRefused)
        rig.send(Subscribe(AAPL))
        quote = await rig.skip_to(Quote)
        assert quote.ask - quote.bid == Decimal("0.02")


async def test_our_adapter_finds_what_an_earlier_session_left(tmp_path):
    async with serving() as port:
        async with connected(url(port), tmp_path) as rig:
            rig.send(place("filled"), place("resting", limit="50"))
            for _ in range(3):
                await rig.report()
        async with connected(url(port, sender="TWO"), tmp_path) as rig:
            found = await rig.report()
            assert (found.number, found.status, found.solicited) == ("resting", Status.WORKING, True)
            rig.send(AskHoldings())
            (holding,) = (await rig.skip_to(Holdings)).positions
            assert (holding.symbol, holding.quantity) == ("AAPL", 100)


@pytest.mark.parametrize("version", ["4.2", "4.4"])
async def test_adapter_hears_done_for_day_for_its_day_order_and_keeps_the_other(tmp_path, version):
    replay = Replay([tape_of(*[(0, Action.ADD, n, not n, 50 + n, 9, "AAPL") for n in (0, 1)], CLOSE)])
    engine = MatchingEngine.over(replay)
    pace = Pace(engine, replay, None, lambda line: None, is_held=True)
    async with (
        serving(engine=engine, pace=pace) as port,
        connected(url(port, version=version), tmp_path) as rig,
    ):
        rig.send(place("DAY", limit="1"), place("GTC", limit="1", tif=TimeInForce.GTC))
        await rig.described(number="GTC")
        pace.is_held = False
        done = await rig.report()
        assert (done.number, done.status, done.solicited) == ("DAY", Status.DONE_FOR_DAY, False)
        rig.send(query("DAY"), query("GTC"))
        assert [(await rig.report()).status for _ in range(2)] == [Status.DONE_FOR_DAY, Status.WORKING]
