import csv
import io
import json
import socket
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from tests.console.bench import HOSTILE_REASON, Console, copies, fresh_name, fresh_quantity, known, until
from tradenet.home import Home


def orders(console):
    return {order["id"]: order for order in console.script.get("/api/orders").json()["orders"]}


def test_advice_is_placed_listed_streamed_and_cancelled(console, broker):
    with console.events() as events:
        assert {next(events)[0], next(events)[0]} == {"snapshot", "status"}
        order = console.advise(id="a/b#1", limit="187.50").json()
        assert (order["state"], order["limit"], order["advisor"]) == ("working", "187.50", "hal")
        assert orders(console)["a/b#1"] == order
        cancelled = known(lambda: console.script.post("/api/cancel", json={"id": "a/b#1"})).json()
        assert cancelled == order | {"state": "cancelled"} | {
            key: cancelled[key] for key in ("reason", "updated")
        }
        assert order["time"] <= order["updated"] <= cancelled["updated"]
        assert any(name == "orders" and cancelled in data["orders"] for name, data in events)


def test_repeated_id_is_one_order_and_with_other_terms_an_error(console, broker):
    terms = {"id": fresh_name(), "quantity": fresh_quantity()}
    assert len({console.advise(**terms).json()["order_number"] for _ in range(3)}) == 1
    assert "used before" in console.advise(**terms, side="sell").json()["error"]
    assert copies(broker, terms["quantity"]) == 1


@pytest.mark.parametrize(
    ("terms", "status", "named"),
    [
        ({"quantity": "60000"}, 422, "max_order_quantity"),
        ({"quantity": "0"}, 400, "above zero"),
        ({"limt": "5"}, 400, "did you mean limit"),
        ({"symbol": "<b>"}, 400, "symbol"),
    ],
)
def test_refusal_has_a_status_of_its_own_and_names_the_cause(console, terms, status, named):
    response = console.advise(**terms)
    assert response.status_code == status and named in response.text


def test_quote_and_account_are_decimal_strings(console):
    quote = until(lambda: (got := console.script.get("/api/price?symbol=quoted").json())["bid"] and got)
    assert (quote["symbol"], float(quote["bid"]), quote["ask"]) == ("QUOTED", 0.1, "0.11")
    quantity = console.advise(symbol="HELD").json()["quantity"]

    def held():
        return {
            each["symbol"]: each["quantity"]
            for each in console.script.get("/api/account").json()["positions"]
        }

    until(lambda: held().get("HELD") == quantity)


def test_brokers_formula_is_exported_as_text(console):
    order = console.advise(symbol="HOSTILE").json()
    assert (order["state"], order["reason"]) == ("rejected", HOSTILE_REASON)
    rows = {row["id"]: row for row in csv.DictReader(io.StringIO(console.script.get("/api/orders.csv").text))}
    assert rows[order["id"]]["reason"] == "'" + HOSTILE_REASON


@pytest.mark.parametrize("identity", [{"id": "hook-1"}, {"time": "2024-05-10T14:30:00Z"}, {}])
def test_same_webhook_ten_times_at_once_is_one_order_at_the_broker(console, broker, identity):
    fields = {"ticker": "SPY", "action": "buy", "quantity": fresh_quantity()} | identity
    with ThreadPoolExecutor(10) as pool:
        answers = list(pool.map(lambda _: known(lambda: console.alert(fields)), range(10)))
    assert {answer.status_code for answer in answers} == {200}
    assert len({answer.json()["order_number"] for answer in answers}) == 1
    assert copies(broker, fields["quantity"]) == 1


def test_placeholder_that_breaks_the_json_is_named_only_to_whoever_has_the_secret(console):
    body = '{"passphrase": "%s", "ticker": "SPY", "action": "buy", "quantity": {{strategy.order.contracts}}}'
    named = console.stranger.post("/webhook", content=body % console.secret)
    assert named.status_code == 400 and "{{strategy.order.contracts}}" in named.json()["error"]
    assert console.stranger.post("/webhook", content=body % "wrong").status_code == 401
    assert "{{strategy.order.contracts}}" in console.log() and console.secret not in console.log()


def test_secret_from_the_environment_is_taken_and_a_repeat_after_a_crash_is_one_order(
    rig, broker, monkeypatch
):
    monkeypatch.setenv("TRADENET_WEBHOOK_SECRET", secret := 'my own "long" secret')
    fields = {"passphrase": secret, "ticker": "SPY", "action": "sell", "quantity": fresh_quantity()}
    with Console(rig, "ada") as console:
        first = known(lambda: console.alert(fields)).json()
        console.close()
        console.start()
        assert known(lambda: console.alert(fields)).json()["order_number"] == first["order_number"]
    assert copies(broker, fields["quantity"]) == 1


def test_slow_answer_is_not_a_refusal_and_advice_goes_on_after_its_caller_has_gone(rig, console, broker):
    fields = {"symbol": "SPY", "side": "buy", "quantity": fresh_quantity()}
    body = json.dumps(fields | {"quantity": (abandoned := fresh_quantity())})
    head = f"POST /api/advice HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {console.token}\r\n"
    with closing(sqlite3.connect(Home(rig.home(console.member)).outbox_path)) as outbox:
        outbox.execute("BEGIN EXCLUSIVE")  # No advice can leave the home meanwhile.
        with socket.create_connection(("127.0.0.1", console.script.base_url.port)) as caller:
            caller.sendall(f"{head}Content-Length: {len(body)}\r\n\r\n{body}".encode())
        answer = console.alert(fields)
        assert copies(broker, fields["quantity"]) == copies(broker, abandoned) == 0
    assert (answer.status_code, answer.json()["state"]) == (202, "unknown")
    until(lambda: orders(console).get(answer.json()["id"], {}).get("state") == "filled")
    until(lambda: copies(broker, abandoned))
    assert copies(broker, fields["quantity"]) == copies(broker, abandoned) == 1


def test_console_whose_log_is_not_read_goes_on_answering(rig, console):
    command = [sys.executable, "-m", "tradenet", "console", "--listen", "127.0.0.1:0"]
    alert = {"secret": console.secret} | {f"{n:x>60}": 1 for n in range(20)}  # Its refusal is a long line.
    with subprocess.Popen([*command, "--home", rig.home("hal")], stderr=subprocess.PIPE, text=True) as child:
        try:
            url = child.stderr.readline().split()[-1]
            answers = {console.stranger.post(f"{url}/webhook", json=alert).status_code for _ in range(150)}
        finally:
            child.kill()
    assert answers == {400}
