"""The commands alone, from `init` on, with real input."""

import json
import os
import subprocess
import sys
from decimal import Decimal

import pytest

from tests.shared_data import shared_file
from tests.system.rig import COMMAND_SECONDS, PASSPHRASE, with_lines
from tradenet.tools.demo.local_group import LocalGroup


class Shell(LocalGroup):
    """Nothing is forked or tuned here: each command is a new interpreter, with the default settings."""

    def run(self, name, *arguments):
        command = [sys.executable, "-m", "tradenet", *map(str, arguments), "--home", self.home(name)]
        environment = os.environ | PASSPHRASE
        return with_lines(
            subprocess.run(command, capture_output=True, text=True, timeout=COMMAND_SECONDS, env=environment)
        )


@pytest.fixture
def rig(tmp_path):
    with Shell(tmp_path) as shell:
        yield shell
    for path in tmp_path.glob("*.log"):
        assert "Traceback" not in path.read_text()


def test_a_basket_from_a_broker_is_placed_and_an_order_fills_against_real_history(rig):
    basket = shared_file("baskets/ibkr_basket_readme_example1.csv")
    history = shared_file("lobster/AAPL_2012-06-21_34200000_37800000_message_50.csv.gz")
    broker_url, invitation = rig.start_exchange("--replay", str(history)), rig.directory / "ada.invitation"
    assert rig.run("m1", "init", "fund", "--name", "m1", "--broker", broker_url("m1")).returncode == 0
    assert rig.run("m1", "invite", "ada", "--role", "advisor", "--out", invitation).returncode == 0
    assert rig.run("ada", "join", invitation).returncode == 0
    rig.start("m1")

    placed = rig.run("ada", "advise", "--file", basket, "--json")
    assert placed.returncode == 0, placed.stderr
    assert [(order["side"], order["quantity"], order["symbol"]) for order in rig.accepted()] == [
        ("buy", "10", "AAPL"),
        ("sell", "5", "TSLA"),
        ("buy", "100", "SPY"),
    ]
    [filled] = rig.run("ada", "advise", "sell", "20", "AAPL", "--wait", "done", "--json").lines
    assert (filled["state"], filled["filled"]) == ("filled", "20")
    assert 580 < Decimal(filled["average_price"]) < 590  # Where AAPL traded that morning.

    denied = rig.run("ada", "advise", "buy", "200", "AAPL", "--json")
    assert (denied.returncode, denied.lines[0]["reason"].partition(":")[0]) == (1, "max_order_value")
    [resting] = [order for order in rig.run("ada", "orders", "--json").lines if order["state"] == "working"]
    [moved] = rig.run("ada", "replace", resting["id"], "--limit", "260.25", "--json").lines
    assert (moved["state"], moved["limit"], moved["quantity"]) == ("working", "260.25", "5")
    assert rig.run("ada", "halt").returncode == 1
    assert rig.run("m1", "halt", "--cancel-all").returncode == 0
    assert rig.run("ada", "cancel", moved["id"], "--json").lines[0]["state"] == "cancelled"
    [status] = rig.run("ada", "status", "--json").lines
    assert (status["queen"], status["trading"], status["can_fail_over"]) == ("m1", False, False)


def test_the_demo_loses_nothing_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    done = subprocess.run(
        [sys.executable, "-m", "tradenet", "demo", "--json"], capture_output=True, check=True
    )
    *events, counts = map(json.loads, done.stdout.splitlines())
    assert [event["event"] for event in events[-2:]] == ["kill", "takeover"]
    assert counts.pop("failover_ms") > 0
    assert counts == {"advised": 200, "placed": 200, "duplicates": 0, "lost": 0}
    assert not list(tmp_path.iterdir())
