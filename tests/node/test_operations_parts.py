"""The meter, the server, the hooks and the log, each on its own."""

import json
import logging
import os
import socket
import sys
from contextlib import asynccontextmanager, suppress
from decimal import Decimal
from http import HTTPStatus

import pytest
import trio

from tests.core.group.stories import cast, group, place
from tests.system.rig import until
from tradenet import logs
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.desk.order_approval import MAX_OPEN_ORDERS
from tradenet.core.trading.state import records as r
from tradenet.errors import BadInput
from tradenet.home.config import Operations, read_config
from tradenet.mesh.tcp import bind
from tradenet.node.latency_meter import BOUNDS_NS, Histogram, Meter
from tradenet.node.operations import hook_sender, http_server
from tradenet.node.operations.alarm_policy import AlarmNotice
from tradenet.node.operations.hooks import Undelivered, take_hooks
from tradenet.node.operations.systemd import take_notifier

MESSAGE = hook_sender.message_of(
    AlarmNotice("alarm_raised", "no-broker", "<!channel> $(id)\nbye"), "fund", "m1", 4
)


def test_a_duration_on_a_bound_counts_in_that_bucket():
    histogram = Histogram()
    histogram.observe([0, BOUNDS_NS[0], BOUNDS_NS[0] + 1, BOUNDS_NS[0] + 1, 10**12])
    assert histogram.counts == [2, 2, *[0] * (len(BOUNDS_NS) - 2), 1]


def test_an_order_is_timed_to_its_first_report_only():
    meter, report = Meter(), b.OrderReport(b.Report("n1", b.Status.WORKING))
    meter.metrics.arrived_ns["n1"] = 100
    meter.sent.append((350, [b.MassStatusRequest(), b.Place("n1", None, None, Decimal(1), None, None, None)]))
    meter.digest()
    meter.heard += [(1350, [b.Connected(), report]), (9000, [report])]
    meter.digest()
    assert (meter.release.sum_ns, meter.acknowledgement.sum_ns) == (250, 1000)
    assert sum(meter.release.counts) == sum(meter.acknowledgement.counts) == 1


def test_an_order_that_changes_after_it_is_final_counts_once():
    world, meter = group(), Meter()
    desk = cast(world)[0].process.core.queen.desk
    desk.ledger.metrics = meter.metrics
    id = place(world).id
    desk.cancel(id, "ada")
    world.run_until(lambda: id not in desk.ledger.open, "the end of the order", 10_000)
    desk.draft.record(r.Remarked(0, id, "late"))
    meter.digest()
    assert +meter.finished == {"cancelled": 1}


def test_orders_that_are_never_sent_are_forgotten_oldest_first():
    meter = Meter()
    meter.metrics.arrived_ns.update(dict.fromkeys(range(MAX_OPEN_ORDERS + 3), 1))
    meter.digest()
    assert list(meter.metrics.arrived_ns) == list(range(3, MAX_OPEN_ORDERS + 3))


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ('metric = "127.0.0.1:1"', "'operations.metric'; did you mean metrics"),
        ("metrics = 9740", "operations.metrics"),
        ('log_format = "xml"', "operations.log_format"),
        ('alarm_command = "page me"', "operations.alarm_command"),
        ("alarm_hold_seconds = -1", "operations.alarm_hold_seconds"),
        ('alarm_url_file = "https://hooks.example/SECRET"', "operations.alarm_url_file"),
    ],
)
def test_a_mistake_in_the_table_names_its_key(tmp_path, line, complaint):
    (tmp_path / "tradenet.toml").write_text(f"format = 1\n[operations]\n{line}\n")
    with pytest.raises(BadInput, match=complaint) as caught:
        read_config(tmp_path / "tradenet.toml")
    assert "SECRET" not in str(caught.value)


@asynccontextmanager
async def serving():
    listener, address = await bind("127.0.0.1:0")
    pages = {"/page": lambda: http_server.HttpResponse(HTTPStatus.OK, "text/plain", b"hello")}
    with listener:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(http_server.HttpServer(listener, pages).run)
            yield int(address.rpartition(":")[2])
            nursery.cancel_scope.cancel()


async def exchange(port, request):
    answer = b""
    async with await trio.open_tcp_stream("127.0.0.1", port) as stream:
        with suppress(trio.BrokenResourceError):
            await stream.send_all(request)
            async for data in stream:
                answer += data
    return answer


async def test_the_server_answers_what_it_has_and_refuses_the_rest():
    async with serving() as port:
        assert (await exchange(port, b"GET /page?x=1 HTTP/1.0\r\n\r\n")).endswith(b"\r\n\r\nhello")
        assert (await exchange(port, b"HEAD /page HTTP/1.0\r\n\r\n")).endswith(b"close\r\n\r\n")
        assert b" 404 " in await exchange(port, b"GET /other HTTP/1.0\r\n\r\n")
        assert b" 405 " in await exchange(port, b"POST /page HTTP/1.0\r\n\r\n")
        assert b" 400 " in await exchange(port, b"GET /\xff HTTP/1.0\r\n\r\n")
        assert b" 431 " in await exchange(port, b"GET /" + b"x" * http_server.MAX_REQUEST_BYTES)


async def test_idle_clients_give_way_to_one_that_asks(monkeypatch):
    monkeypatch.setattr(http_server, "CONNECTION_SECONDS", 600)
    async with serving() as port:
        idle = [await trio.open_tcp_stream("127.0.0.1", port) for _ in range(http_server.MAX_CONNECTIONS + 2)]
        assert (await exchange(port, b"GET /page HTTP/1.0\r\n\r\n")).endswith(b"hello")
        assert await idle[0].receive_some() == b""
        for stream in idle:
            await stream.aclose()


class Flaky:
    name, attempts = "url", 8

    def __init__(self, *failures):
        self.failures, self.calls = list(failures), []

    async def deliver(self, message):
        self.calls.append((trio.current_time(), message["epoch"]))
        if self.failures:
            raise self.failures.pop(0) or await trio.sleep_forever()


async def carry(nursery, hook, count):
    sender = hook_sender.HookSender(hook)
    for epoch in range(count):
        sender.post({**MESSAGE, "epoch": epoch})
    nursery.start_soon(sender.run)
    await sender.until_idle()
    return sender.outcomes


async def test_a_hook_that_fails_or_hangs_is_tried_ever_more_slowly_and_in_order(nursery, autojump_clock):
    hook = Flaky(Undelivered("HTTP 500"), None, Undelivered("HTTP 429"))
    assert await carry(nursery, hook, 2) == {"failed": 3, "delivered": 2}
    assert hook.calls == [(0, 0), (1, 0), (13, 0), (17, 0), (17, 1)]


async def test_a_refused_message_holds_up_no_other_and_a_full_queue_drops_the_oldest(nursery, autojump_clock):
    hook = Flaky(Undelivered("HTTP 404", is_final=True))
    outcomes = await carry(nursery, hook, hook_sender.MAX_WAITING + 5)
    assert outcomes == {"dropped": 6, "failed": 1, "delivered": hook_sender.MAX_WAITING - 1}
    assert hook.calls[0] == (0, 5)


@pytest.mark.parametrize(
    ("answer", "is_final"),
    [
        (b"HTTP/1.0 404 SECRET", True),
        (b"HTTP/1.0 302 x", True),
        (b"HTTP/1.0 429 x", False),
        (b"SECRET", False),
    ],
)
async def test_a_webhooks_failure_never_shows_its_url(nursery, tmp_path, answer, is_final):
    received = bytearray()

    async def receive(stream):
        while not received.endswith(b"}"):
            received.extend(await stream.receive_some())
        await stream.send_all(answer + b"\r\n\r\n")

    [listener] = await trio.open_tcp_listeners(0, host="127.0.0.1")
    await nursery.start(trio.serve_listeners, receive, [listener])
    environment = {"TRADENET_ALARM_URL": f"http://127.0.0.1:{listener.socket.getsockname()[1]}/SECRET"}
    [hook] = take_hooks(Operations(), tmp_path, environment)
    failure = await hook_sender.attempt(hook, MESSAGE)
    assert (failure.is_final, "SECRET" in str(failure), environment) == (is_final, False, {})
    text = json.loads(received.partition(b"\r\n\r\n")[2])["text"]
    assert text == "tradenet fund (m1): ALARM no-broker: &lt;!channel&gt; $(id) bye"


@pytest.mark.parametrize("url", ["SECRET", "ftp://127.0.0.1/SECRET", "http://127.0.0.1:99999/SECRET"])
def test_a_bad_url_is_refused_without_being_shown(tmp_path, url):
    (tmp_path / "url").write_text(url)
    with pytest.raises(BadInput, match="alarm_url_file") as caught:
        take_hooks(Operations(alarm_url_file="url"), tmp_path, {})
    assert "SECRET" not in str(caught.value)


def shell(tmp_path, script):
    return take_hooks(Operations(alarm_command=("sh", "-c", script)), tmp_path, {})[0]


async def test_a_command_gets_the_alarm_as_text_and_no_password(tmp_path, monkeypatch):
    monkeypatch.setenv("TRADENET_BROKER_PASSWORD", "SECRET")
    hook = shell(tmp_path, 'cat >in; echo "$TRADENET_ALARM_DETAIL$TRADENET_BROKER_PASSWORD" >&2; exit 7')
    assert str(await hook_sender.attempt(hook, MESSAGE)) == "exit status 7: <!channel> $(id) bye"
    assert json.loads((tmp_path / "in").read_text()) == MESSAGE


async def test_a_command_that_is_out_of_time_is_killed_with_its_children(tmp_path):
    os.mkfifo(tmp_path / "held")
    reader = os.open(tmp_path / "held", os.O_RDONLY | os.O_NONBLOCK)
    async with trio.open_nursery() as nursery:
        nursery.start_soon(shell(tmp_path, "(touch begun; sleep 100) >held & wait").deliver, MESSAGE)
        await until((tmp_path / "begun").exists)
        nursery.cancel_scope.cancel()
    async with trio.lowlevel.FdStream(reader) as held:
        with trio.fail_after(30):
            assert await held.receive_some() == b""


def record_of(text):
    try:
        raise ValueError(text)
    except ValueError:
        return logging.makeLogRecord({"msg": text, "levelname": "ERROR", "exc_info": sys.exc_info()})


FORGERY = 'a\n2026-01-01T00:00:00.000Z INFO b\r\x1b[2J\u2028\x85\udc80"}'


def test_a_json_line_holds_any_text_and_its_traceback():
    [line] = logs.LineFormatter(logs.LogStyle("json")).format(record_of(FORGERY)).splitlines()
    assert json.loads(line)["message"] == FORGERY
    assert json.loads(line)["traceback"].startswith("Traceback")


def test_no_text_can_begin_a_line_of_the_plain_log():
    first, *rest = logs.LineFormatter(logs.LogStyle()).format(record_of(FORGERY)).splitlines()
    assert first.isprintable() and r"ERROR a\n2026" in first
    assert rest and all(line.startswith("    ") and line.isprintable() for line in rest)


def test_a_pipe_that_nobody_reads_loses_lines_and_says_how_many(monkeypatch):
    monkeypatch.setattr(logs, "FLUSH_SECONDS", 0)
    reader, writer = os.pipe()
    handler, count = logs.Queued(writer), 3 * logs.MAX_WAITING_LINES
    handler.setFormatter(logs.LineFormatter(logs.LogStyle("json")))
    for _ in range(count):
        handler.emit(logging.makeLogRecord({"msg": "x" * 1000, "levelname": "INFO"}))
    handler.close()
    seen, dropped = 0, 0
    with open(reader) as pipe:
        while seen + dropped < count:
            line = json.loads(pipe.readline())
            seen, dropped = seen + ("count" not in line), dropped + line.get("count", 0)
    os.close(writer)
    assert dropped > logs.MAX_WAITING_LINES and seen + dropped == count


@pytest.mark.parametrize(
    ("timeout_us", "pid", "seconds"),
    [("500000", "", 0.5), ("500000", "own", 0.5), ("500000", "1", None), ("0", "", None), ("x", "", None)],
)
def test_the_watchdog_is_kept_only_if_it_is_meant_for_this_process(timeout_us, pid, seconds):
    pid = pid.replace("own", str(os.getpid()))
    environment = {"NOTIFY_SOCKET": "unused", "WATCHDOG_USEC": timeout_us, "WATCHDOG_PID": pid}
    assert take_notifier(environment).watchdog_seconds == seconds
    assert environment == {}


@pytest.mark.skipif(sys.platform != "linux", reason="abstract sockets are Linux's")
def test_an_abstract_socket_is_notified_and_a_full_one_does_not_block():
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("")
        notifier = take_notifier({"NOTIFY_SOCKET": "@" + systemd.getsockname()[1:].decode()})
        assert not all(notifier.notify("READY=1") for _ in range(100_000))
        assert systemd.recv(100) == b"READY=1"
