"""The commands that talk to a group, against a scripted Queen."""

import json
import os
import signal
import subprocess
import sys
from concurrent.futures import Future
from decimal import Decimal
from pathlib import Path

import pytest

from tests.advisor.fake_queen import order_for, status_from
from tests.cli.conftest import by_symbol
from tradenet import Advice, State
from tradenet.cli import deferred_imports
from tradenet.core.group.protocol import requests as q

ORDER = Advice.buy(1, "AAPL", id="x")


def spawn(*arguments):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([sys.executable, *arguments], text=True, **pipes)


@pytest.mark.parametrize(
    ("symbols", "expected"),
    [
        ("WORKING FILLED CANCELLED", 0),
        *((f"FILLED {bad}", 1) for bad in ("DENIED", "REJECTED", "EXPIRED", "UNAVAILABLE")),
        ("UNKNOWN DENIED", 3),
    ],
)
def test_a_basket_exits_with_the_worst_of_its_orders(tradenet, queen, symbols, expected):
    Path("b.csv").write_text(
        "side,quantity,symbol\n" + "".join(f"buy,1,{each}\n" for each in symbols.split())
    )
    status, out, _ = tradenet("advise --file b.csv --json")
    assert (status, [json.loads(line)["state"] for line in out.splitlines()]) == (
        expected,
        symbols.lower().split(),
    )


def test_advice_not_placed_in_time_says_how_to_repeat_it(tradenet, queen):
    status, out, err = tradenet("advise buy 1 PREAPPROVED --id x --timeout 200ms")
    assert (status, out.startswith("ID"), "--id x" in err) == (3, True, True)


@pytest.mark.parametrize("last_row", ["buy,1,FILLED,U2", "buy,0,FILLED,"])
def test_nothing_of_a_file_with_a_mistake_is_sent(tradenet, queen, last_row):
    Path("b.csv").write_text(f"side,quantity,symbol,account\nbuy,1,FILLED,\n{last_row}\n")
    status, out, err = tradenet("advise --file b.csv --json")
    assert (status, out, err.count("\n"), "b.csv" in err, list(queen.requests)) == (2, "", 1, True, [])


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("advise buy -5 AAPL", "quantity must be above zero"),
        ("advise buy 5 AAPL --limit nan", "limit"),
        ("advise buy 5 AAPL --limt 5", "--limit"),
        ("advise buy 5", "a side, a quantity and a symbol"),
        ("advise buy 5 AAPL --timeout 0", "--timeout"),
        ("advise --file b.csv --limit 5", "--limit"),
        ("advise --file missing.csv", "missing.csv"),
        ("replace x", "new limit"),
        ("resolve x", "--not-placed"),
        ("resolve x --filled 5", "average price"),
        ("resolve x --price 5", "quantity that was filled"),
        ("resolve x --filled 0 --price 5", "as not placed"),
        ("resolve x --filled -1 --price 5", "filled must be above zero"),
        ("resolve x --filled 1 --price nan", "price"),
        ("resolve x --not-placed --filled 1 --price 5", "either"),
        ("history --start 01/02/2024", "--start"),
        ("history --by week", "--by"),
        ("history --csv --json", "choose one"),
        ("orders --csv --json", "choose one"),
        ("advise buy 5 SAP@", "SAP@IBIS:EUR"),
        ("advise buy 5 SAP@IBIS:EURO", "three-letter"),
        ("takeover", "--force"),
        ("limits set", "FILE"),
        ("status", "has joined no group"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(tradenet, command, cause):
    status, out, err = tradenet(command)
    assert (status, out, err.count("\n"), cause in err) == (2, "", 1, True)


def test_bad_advice_is_refused_before_libp2p_is_imported(tradenet):
    _, imports = spawn("-X", "importtime", "-m", "tradenet", "advise", "buy", "0", "A").communicate()
    assert ("quantity" in imports, "libp2p" in imports) == (True, False)


def test_advising_imports_no_http_client(tradenet, queen):
    command = "-X importtime -m tradenet advise buy 1 FILLED --json"
    out, log = spawn(*command.split()).communicate()
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in log.splitlines()}
    assert json.loads(out)["state"] == "filled"
    assert imported & {"libp2p", "rich", "urllib3", *deferred_imports.UNCALLED} == {"libp2p"}


def test_a_library_that_is_called_after_all_is_imported_then(tmp_path, monkeypatch):
    (tmp_path / "tardy.py").write_text("ANSWER = 42")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(deferred_imports, "UNCALLED", ("tardy",))
    with deferred_imports.importing_quickly():
        import tardy
    assert "tardy" not in sys.modules
    assert tardy.ANSWER == sys.modules.pop("tardy").ANSWER == 42


def test_a_stream_is_answered_line_by_line_while_it_stays_open(tradenet, queen):
    def ask(line):
        print(line, file=process.stdin, flush=True)
        return json.loads(process.stdout.readline())

    with spawn("-m", "tradenet", "advise", "--file", "-", "--json") as process:
        assert ask('{"id": "1", "side": "buy", "quantity": 1, "symbol": "FILLED"}')["state"] == "filled"
        assert ask('{"id": "2", "side": "buy", "quantity": -1, "symbol": "FILLED"}') == {
            "id": "2",
            "error": "line 2: quantity must be above zero, not -1",
        }
        assert "line 3: account" in ask('{"side":"buy","quantity":1,"symbol":"A","account":"U2"}')["error"]
        assert ask('{"id": "4", "side": "buy", "quantity": 1, "symbol": "DENIED"}')["state"] == "denied"
        process.stdin.close()
        assert process.wait() == 2
    assert [request.advice.id for request in queen.requests] == ["1", "4"]


def test_an_interrupt_reports_the_advice_unknown_with_its_minted_id(tradenet, queen):
    arrived = Future()
    queen.script = lambda request: arrived.set_result(request.advice.id) or []
    with spawn("-m", "tradenet", "advise", "buy", "1", "AAPL", "--json") as process:
        id = arrived.result(timeout=60)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate()
    assert (process.returncode, json.loads(out)["state"], f"--id {id}" in err) == (3, "unknown", True)


@pytest.mark.parametrize(("state", "expected"), [(State.CANCELLED, 0), (State.FILLED, 1)])
def test_cancel_waits_until_the_order_is_final(tradenet, queen, state, expected):
    queen.script = lambda ask: [
        q.Updates([order_for(ORDER)]),
        q.Done(ask.call),
        q.Updates([order_for(ORDER, state)]),
    ]
    status, out, _ = tradenet("cancel x --json")
    assert (status, json.loads(out)["state"]) == (expected, state)


def test_a_refusal_is_status_1_and_silence_is_3(tradenet, queen):
    queen.script = lambda request: [q.Refusal(request.call, "only managers may")]
    assert tradenet("halt") == (1, "", "tradenet: only managers may\n")
    queen.script = None
    assert tradenet("orders --timeout 100ms")[0] == 3


def test_status_has_the_documented_keys(tradenet, queen):
    queen.script = lambda request: [status_from(request.call, "a")]
    assert json.loads(tradenet("status --json")[1]) == {
        "group": "desk",
        "epoch": 1,
        "queen": "a",
        "backups": ["b"],
        "in_sync": ["b"],
        "potential_backups": [],
        "voters": ["a", "b", "c"],
        "trading": True,
        "can_fail_over": True,
        "alarms": [],
        "level": 1,
        "members": [],
        "position_check": None,
    }
    assert "b (in sync)" in tradenet("status")[1]


def test_a_brokers_text_reaches_the_terminal_as_text(tradenet, queen):
    order = order_for(ORDER, State.REJECTED, reason="[bold]no\x1b[2J")
    queen.script = lambda request: [q.OrderPage(request.call, [order], last=True)]
    out = tradenet("orders")[1]
    assert ("[bold]no" in out, "\x1b" in out) == (True, False)


def test_revoke_vouches_for_a_name_that_this_home_invited(tradenet, queen):
    queen.script = lambda request: [q.Done(request.call)]
    tradenet("invite carol --role advisor --out carol.inv --home a")
    assert [tradenet(f"revoke {name} --home a")[0] for name in ("carol", "dave")] == [0, 0]
    assert [(each.name, each.invited) for each in queen.requests] == [("carol", True), ("dave", False)]


def test_the_example_peer_trades_the_difference(tradenet, queen):
    line = q.PositionLine("FILLED", Decimal(30), None, None, Decimal(20), Decimal(0), Decimal(0), None)
    queen.script = lambda ask: (
        by_symbol(ask)
        if isinstance(ask, q.Advise)
        else [q.Statement(ask.call, "", [line], None, None, 1, False)]
    )
    assert json.loads(tradenet("account --json")[1])["positions"][0]["open_buys"] == "20"
    example = Path(__file__).parents[2] / "peers" / "rebalance.py"
    out, _ = spawn(os.fspath(example), "run", "FILLED=10").communicate()
    assert out.split() == ["sell", "40", "FILLED", "filled"]
    _, err = spawn(os.fspath(example), "run", "FILLED@IBIS=10").communicate()
    assert "may be held already" in err
