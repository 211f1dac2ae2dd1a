"""`tradenet exchange` as a process, against the QuickFIX engine and some of its acceptance scenarios."""

import os
import re
import shutil
import socket
import subprocess
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path
from queue import SimpleQueue
from threading import Thread

import pytest

from tests.core.fix.scenarios import dictionaries, play
from tests.exchange.clients import BUY, COMMAND, PATIENCE_S, SELL, Reply, exchange_process
from tests.shared_data import shared_file

SOURCE = Path(__file__).with_name("quickfix_client.cpp")
SETTINGS = """
[DEFAULT]
ConnectionType=initiator
SocketConnectHost=127.0.0.1
SocketConnectPort={port}
SocketNodelay=Y
StartTime={start:%H:%M:%S}
EndTime={start:%H:%M:%S}
HeartBtInt=30
ResetOnLogon=Y
UseDataDictionary=Y
DataDictionary={dictionary}
[SESSION]
BeginString={version}
SenderCompID={name}
TargetCompID=PAPER
"""
TIME = "20240102-03:04:05"
NAMES = count()


class QuickFix:
    """Only messages that have passed its dictionary are received. Any other makes it send a Reject."""

    def __init__(self, process, version, name):
        self.process, self.version, self.name = process, version, name
        self.lines, self.sent = SimpleQueue(), []
        self.reader = Thread(target=self._read)
        self.reader.start()

    def _read(self):
        for line in self.process.stdout:
            self.lines.put(line)
        self.lines.put("exit")

    def tell(self, line):
        print(line, file=self.process.stdin, flush=True)

    def send(self, kind, *pairs):
        self.tell("".join(f"{tag}={value}\x01" for tag, value in [(35, kind), *pairs, (10, "000")]))

    def receive(self):
        """A message other than a mere heartbeat, or the name of an event."""
        while True:
            event, _, text = self.lines.get(timeout=PATIENCE_S).strip("\n\x01").partition(" ")
            if not text:
                return event
            message = Reply([field.split("=", 1) for field in text.split("\x01")])
            if event == "sent":
                assert message[35] not in ("3", "j"), f"QuickFIX rejected a message: {message}"
                self.sent.append(message[35])
            elif message[35] != "0" or 112 in message:
                return message

    def ask(self, kind, *pairs):
        self.send(kind, *pairs)
        return self.receive()

    def about(self, side=BUY):
        """Each test has an account and a symbol of its own."""
        return (1, self.name), (55, self.name), (54, side)

    def place(self, number, *terms, side=BUY, quantity=100):
        return self.ask("D", (11, number), *self.about(side), (21, 1), (60, TIME), (38, quantity), *terms)

    def cancel(self, number):
        return self.ask("F", (41, number), (11, f"cancel-{number}"), *self.about(), (60, TIME), (38, 100))

    def status(self, number):
        return self.ask("H", (11, number), *self.about())

    def ask_for_quotes(self, request_id, *terms, depth=1):
        entries = (267, 3), (269, 0), (269, 1), (269, 2)
        return self.ask("V", (262, request_id), *terms, (264, depth), *entries, (146, 1), (55, self.name))

    def log_out(self):
        self.tell("logout")
        last = list(iter(self.receive, "logout"))[-1]
        assert (last[35], self.sent[-1]) == ("5", "5")


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    dictionaries()  # Without them, there is no point in compiling it.
    compiler = [shutil.which("c++"), "-std=c++14", "-w"]  # Its headers use `throw(...)`, which C++17 forbids.
    probe = [*compiler, "-E", "-x", "c++", "-include", "quickfix/FixValues.h", os.devnull]
    if not compiler[0] or subprocess.run(probe, capture_output=True).returncode:
        reason = "QuickFIX or a C++ compiler is not installed (Debian: libquickfix-dev g++)"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    path = tmp_path_factory.mktemp("quickfix") / "client"
    subprocess.run([*compiler, SOURCE, "-o", path, "-lquickfix", "-pthread"], check=True)
    return path


@pytest.fixture(scope="module")
def exchange(tmp_path_factory):
    options = [word for path in dictionaries() for word in ("--dictionary", path)]
    with exchange_process(tmp_path_factory.mktemp("exchange") / "record.jsonl", *options) as exchange:
        yield exchange


@contextmanager
def logged_on(program, port, version, dictionary, settings):
    name = f"Q{next(NAMES)}"
    start = datetime.now(UTC) - timedelta(hours=12)  # QuickFIX logs out when its day ends.
    settings.write_text(
        SETTINGS.format(port=port, start=start, dictionary=dictionary, version=version, name=name)
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "encoding": "latin-1"}
    with subprocess.Popen([program, settings], **pipes) as process:
        client = QuickFix(process, version, name)
        try:
            assert client.receive()(35, 141) == ("A", "Y")
            assert client.receive() == "logon"
            yield client
        finally:
            process.kill()
            client.reader.join()


@pytest.fixture(params=["FIX.4.2", "FIX.4.4"])
def quickfix(request, program, exchange, tmp_path):
    dictionary = shared_file(f"fix/{request.param.replace('.', '')}.xml")
    with logged_on(program, exchange.port, request.param, dictionary, tmp_path / "settings") as client:
        yield client


def test_quickfix_does_reject_a_report_that_breaks_its_dictionary(program, exchange, tmp_path):
    dictionary = tmp_path / "narrower.xml"
    dictionary.write_text(re.sub("<field name='LeavesQty'.*", "", shared_file("fix/FIX44.xml").read_text()))
    with (
        logged_on(program, exchange.port, "FIX.4.4", dictionary, tmp_path / "settings") as quickfix,
        pytest.raises(AssertionError, match=r"QuickFIX rejected .* 371: '151'"),
    ):
        quickfix.place("market", (40, 1))


def test_quickfix_trades_asks_for_status_cancels_and_logs_out(quickfix):
    is_44 = quickfix.version == "FIX.4.4"
    assert quickfix.place("market", (40, 1))(35, 11, 39) == ("8", "market", "0")
    assert quickfix.receive()(11, 39, 150, 32, 151) == ("market", "2", "F" if is_44 else "2", "100", "0")
    assert quickfix.place("rests", (40, 2), (44, "50.25"), (59, 1))(39, 44) == ("0", "50.25")
    assert quickfix.status("rests")(39, 151, 150, 20) == ("0", "100", *(("I", None) if is_44 else ("0", "3")))
    assert quickfix.status("unknown")(39, 103) == ("8", "5")
    if is_44:
        assert quickfix.ask("AF", (584, "all"), (585, 7), (1, quickfix.name))(11, 912) == ("rests", "Y")
    assert quickfix.cancel("rests")(35, 41, 39) == ("8", "rests", "4")
    assert quickfix.cancel("market")(35, 39, 102) == ("9", "2", "0")
    assert quickfix.cancel("unknown")(35, 102) == ("9", "1")
    assert quickfix.place("nothing", (40, 1), quantity=0)(35, 39) == ("8", "8")
    assert quickfix.place("market", (40, 1))(39, 103) == ("8", "6")
    assert quickfix.place("far", (40, 2), (44, 500), (59, 3), side=SELL)[39] == "0"
    assert quickfix.receive()(11, 39) == ("far", "4")
    assert quickfix.place("wrong", (40, "w"))(35, 371, 373) == ("3", "40", "5")
    assert quickfix.ask("R", (131, "quote"), (146, 1), (55, "ACME"))(35, 380) == ("j", "3")
    quickfix.log_out()


def test_quickfix_takes_a_snapshot_and_then_increments(quickfix):
    snapshot = quickfix.ask_for_quotes("once", (263, 0))
    assert snapshot(35, 262) == ("W", "once") and snapshot.all(269)[:2] == ["0", "1"]
    assert quickfix.ask_for_quotes("live", (263, 1), (265, 1), depth=5)(35, 262) == ("W", "live")
    quickfix.send("D", (11, "sweep"), *quickfix.about(), (21, 1), (60, TIME), (38, 5000), (40, 1))
    increment = next(message for message in iter(quickfix.receive, None) if message[35] != "8")
    assert increment(35, 262) == ("X", "live") and len(increment.all(279)) == int(increment[268]) > 0
    quickfix.log_out()


def test_quickfix_that_lost_a_report_is_sent_it_again(quickfix):
    for test in ("first", "second"):  # It may count the report after being told to forget it.
        assert quickfix.ask("1", (112, test))[112] == test
    report = quickfix.place("rests", (40, 2), (44, 50))
    quickfix.tell("expect 2")
    assert quickfix.ask("1", (112, "shows the gap"))(35, 123) == ("4", "Y")
    assert quickfix.receive()(34, 17, 43) == (*report(34, 17), "Y")
    quickfix.log_out()


class SocketStage:
    def __init__(self, port, stack):
        self.port, self.stack = port, stack

    def clock(self):
        return datetime.now(UTC)

    def connect(self):
        return SocketEnd(
            self.stack.enter_context(socket.create_connection(("127.0.0.1", self.port), PATIENCE_S))
        )


class SocketEnd:
    def __init__(self, sock):
        self.socket, self.write = sock, sock.sendall

    def read(self):
        return self.socket.recv(4096)


@pytest.mark.parametrize("version", ["fix42", "fix44"])
@pytest.mark.parametrize(
    "name",
    [
        "1a_ValidLogonWithCorrectMsgSeqNum",
        "1c_InvalidTargetCompID",
        "2c_MsgSeqNumTooLow",
        "2k_CompIDDoesNotMatchProfile",
        "2t_FirstThreeFieldsOutOfOrder",
        "8_OnlyAdminMessages",
        "11c_NewSeqNoLess",
        "14i_RepeatingGroupCountNotEqual",
        "RejectResentMessage",
        "ReverseRoute",
    ],
)
def test_scenario_that_needs_no_echo_passes_over_a_socket(exchange, version, name):
    script = shared_file(f"fix/server/{version}/{name}.def").read_text("latin-1").replace("=ISLD", "=PAPER")
    with ExitStack() as stack:
        play(script.replace("\x01108=2\x01", "\x01108=600\x01"), SocketStage(exchange.port, stack))


def test_exchange_with_an_unusable_dictionary_stops_with_one_line():
    command = [*COMMAND, "--listen", "127.0.0.1:0", "--dictionary", shared_file("fix/NOTES.md")]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)
    assert ended.returncode == 2
    assert ended.stderr.count("\n") == 1 and "NOTES.md: it is not XML" in ended.stderr
