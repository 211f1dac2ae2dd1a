"""The FIX adapter over real sockets, against a broker that misbehaves."""

import json
import shutil
from decimal import Decimal

import pytest

from tests.brokers.minimal_broker import MinimalBroker
from tests.brokers.rig import AAPL, connected, place, query, running, until
from tradenet.brokers.fix.reconnecting_broker import Backoff
from tradenet.brokers.registry import parse_broker_url
from tradenet.core.trading.broker_messages import (
    AskHoldings,
    Connected,
    Disconnected,
    Mode,
    NoHoldings,
    NoQuote,
    NotFound,
    Status,
    Subscribe,
)
from tradenet.errors import BadInput


@pytest.fixture
def server():
    with MinimalBroker() as server:
        yield server


async def trade(rig, number):
    rig.send(place(number, limit="99"))
    assert (await rig.report()).number == number


async def test_order_leaves_without_a_trip_through_the_scheduler(server, tmp_path):
    async with connected(server.url("alice"), tmp_path) as rig:
        rig.send(place("N1"))
        server.wait_for(lambda: server.accepted)
        assert server.accepted[0].quantity == Decimal(100)


async def test_leaving_on_logs_out(server, tmp_path):
    async with connected(server.url("alice"), tmp_path) as rig:
        await trade(rig, "N1")
        rig.adapter.set_mode(Mode.OFF)
        server.wait_for(lambda: not server.logged_on)
    assert len(server.messages("5")) == 1


async def test_idle_connection_sends_heartbeats(server, tmp_path):
    async with connected(server.url("alice", heartbeat=1), tmp_path):
        await until(server, lambda: server.messages("0") or server.messages("1"))
    assert server.messages("A")[0][108] == "1"


async def test_backlog_is_written_whole_and_in_order_once_the_broker_reads(server, tmp_path):
    server.intercept = lambda fields: fields[35] == "D"
    numbers = [f"{index}{'x' * 1000}" for index in range(3000)]
    async with connected(server.url("alice"), tmp_path) as rig:
        server.reading = False
        rig.send(*map(place, numbers[:2900]))
        rig.send(*map(place, numbers[2900:]), query("LAST"))
        server.reading = True
        assert await rig.next() == NotFound("LAST")
    assert [order[11] for order in server.messages("D")] == numbers


async def test_broker_that_stops_reading_is_disconnected(server, tmp_path):
    async with connected(server.url("alice"), tmp_path) as rig:
        server.reading = False
        for _ in range(2000):
            rig.send(place("x" * 50_000))
        assert "unread" in (await rig.skip_to(Disconnected)).reason


@pytest.mark.parametrize("extras", ["reject", "session reject", "silence"])
async def test_refused_extras_do_not_disturb_trading(extras, tmp_path):
    with MinimalBroker(extras=extras) as server:
        async with connected(server.url("alice", account="U1"), tmp_path) as rig:
            rig.send(AskHoldings(), Subscribe(AAPL))
            if extras != "silence":
                assert isinstance(await rig.next(), NoHoldings)
                assert await rig.next() == NoQuote("AAPL")
            await trade(rig, "N1")
        assert [len(server.messages(kind)) for kind in ("A", "AF", "AN", "V")] == [1, 1, 1, 1]


@pytest.mark.parametrize("extras", ["logout", "hang up"])
async def test_extras_that_end_the_session_are_given_up(extras, tmp_path):
    with MinimalBroker(extras=extras) as server:
        async with running(server.url("alice", account="U1"), tmp_path) as rig:
            rig.react = lambda events: Connected() in events and rig.send(AskHoldings(), Subscribe(AAPL))
            await rig.skip_to(NoQuote)
            await trade(rig, "N1")


async def test_unreadable_report_is_logged_and_breaks_the_connection(server, tmp_path, caplog):
    async with connected(server.url("alice"), tmp_path) as rig:
        server.send("alice", "8", {11: "N1", 39: 2, 14: "NaN"})
        assert "field 14" in (await rig.next()).reason
        await rig.skip_to(Connected)
    assert any(record.levelname == "ERROR" and "N1" in record.message for record in caplog.records)


async def test_lost_message_that_is_not_sent_again_breaks_the_connection(server, tmp_path):
    async with connected(server.url("alice"), tmp_path) as rig:
        server.lose_next_message("alice")
        await trade(rig, "N1")
        assert "lost" in (await rig.next()).reason
        await rig.skip_to(Connected)


async def test_resend_request_gets_a_gap_fill_and_no_order(server, tmp_path):
    async with connected(server.url("alice"), tmp_path) as rig:
        await trade(rig, "N1")
        server.send("alice", "2", {7: 1, 16: 0})
        await until(server, lambda: server.messages("4"))
        await trade(rig, "N2")
    assert [order[11] for order in server.messages("D")] == ["N1", "N2"]


def test_retries_start_fast_and_slow_down():
    backoff = Backoff()
    pauses_ms = [backoff.pause_ms(None, refused=True) for _ in range(16)]
    assert pauses_ms == [10, 20, 40, 80, 160, 320, 640, *[1000] * 8, 5000]
    assert backoff.pause_ms(5, refused=False) == 1000
    assert backoff.pause_ms(60_000, refused=False) == 10


@pytest.mark.parametrize(
    ("version", "expected"), [("4.4", {553: "me", 554: "s3=cret"}), ("4.2", {96: "s3=cret"})]
)
async def test_password_goes_in_the_logon_and_nowhere_else(version, expected, tmp_path, monkeypatch, caplog):
    (tmp_path / "password").write_text("s3=cret\r\n")
    monkeypatch.setenv("TRADENET_BROKER_USERNAME", "me")
    monkeypatch.setenv("TRADENET_BROKER_PASSWORD_FILE", str(tmp_path / "password"))
    caplog.set_level("DEBUG")
    with MinimalBroker(version=version) as server:
        server.logon_refusal = "s3=cret is wrong"
        async with running(server.url("alice"), tmp_path) as rig:
            assert await rig.next() == Disconnected("the logon was refused: *** is wrong")
    assert expected.items() <= server.messages("A")[0].items()
    assert "s3=cret" not in caplog.text


@pytest.mark.parametrize(("name", "value"), [("PASSWORD", "hunter2\x01"), ("PASSWORD_FILE", "absent")])
def test_unusable_password_is_refused_at_once(name, value, server, tmp_path, monkeypatch):
    monkeypatch.setenv(f"TRADENET_BROKER_{name}", value)
    with pytest.raises(BadInput, match=f"TRADENET_BROKER_{name}") as refusal:
        parse_broker_url(server.url("alice")).open(tmp_path)
    assert "hunter2" not in str(refusal.value)


async def test_numbers_go_on_after_a_crash_without_being_reused(server, tmp_path):
    url = server.url("alice", reset="no")
    async with connected(url, tmp_path / "first") as rig:
        await trade(rig, "N1")
        shutil.copytree(tmp_path / "first", tmp_path / "as left by a crash")
    await until(server, lambda: not server.logged_on)
    async with connected(url, tmp_path / "as left by a crash") as rig:
        await trade(rig, "N2")
        assert not any(isinstance(event, Disconnected) for event in rig.events)
    numbers = [int(message[34]) for message in server.messages() if message[35] != "4"]
    assert numbers == sorted(set(numbers))


@pytest.mark.parametrize(("ours", "theirs"), [(1, 5000), (5000, 1)], ids=["successor", "new day"])
async def test_numbers_that_differ_from_the_brokers_are_mended(ours, theirs, server, tmp_path):
    (tmp_path / "fix-group@BROKER.json").write_text(
        json.dumps({"format": 1, "next_in": ours, "next_out": ours})
    )
    server.set_numbers("group", expected=theirs, next_out=theirs)
    async with running(server.url("group", reset="no"), tmp_path) as rig:
        rig.react = lambda events: Connected() in events and rig.send(place("N1", limit="99"))
        await rig.skip_to(Connected)
        assert (await rig.report()).status == Status.WORKING
    assert len(server.arrivals) == 1 and not any(141 in logon for logon in server.messages("A"))


async def test_nothing_is_sent_when_the_numbers_cannot_be_stored(server, tmp_path):
    (tmp_path / "fix-alice@BROKER.new").mkdir()
    async with running(server.url("alice", reset="no"), tmp_path) as rig:
        assert "cannot be stored" in (await rig.next()).reason
    assert server.messages() == []


@pytest.mark.parametrize(("content", "named"), [('{"format": 2}', "upgrade"), ("{", "damaged")])
def test_unusable_file_of_numbers_is_refused_at_once(content, named, server, tmp_path):
    (tmp_path / "fix-alice@BROKER.json").write_text(content)
    with pytest.raises(BadInput, match=named):
        parse_broker_url(server.url("alice", reset="no")).open(tmp_path)
