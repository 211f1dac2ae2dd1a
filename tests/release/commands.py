"""The commands and their flags, the keys of their JSON, the HTTP routes and the keys of settings, as lines.

JSON is taken from real runs. Only for a command that would never end, or that needs a live service or a lost
order, it is taken from the class that the command prints. So is the exchange's record, whose lines differ.
"""

import json
import re
from dataclasses import fields
from importlib.metadata import distribution
from pathlib import Path
from unittest.mock import patch

import click
import httpx
from click.testing import CliRunner

import tradenet
from tests.console.bench import Console, until
from tests.release.record import LOBSTER
from tests.system.rig import Rig
from tradenet import data, strategy
from tradenet.brokers import plugins
from tradenet.cli.main import tradenet as root
from tradenet.console.api import Api
from tradenet.core.group.settings import Settings
from tradenet.errors import require
from tradenet.exchange.event_log import LoggedEvent
from tradenet.home import config
from tradenet.node.operations.alarm_policy import AlarmNotice
from tradenet.node.operations.hook_sender import message_of
from tradenet.node.operations.metrics import FAMILIES
from tradenet.tools.demo import failover_demo
from tradenet.tools.simulator.storm import StormOutcome

ROOT = Path(__file__).parents[2]
PRINTS = {
    "watch": tradenet.Order,
    "resolve": tradenet.Order,
    "recommendations": tradenet.Recommendation,
    "trade": strategy.Order,
    "data options": data.Option,
    "data news": data.Story,
    "data industry-news": data.Story,
}
NAMED_BY_USERS = {"parameters", "cash", "commissions", "markets", "traders", "advisor", "symbol", "prices"}
BODIES = {
    "/api/advice": {"id": "by-http", "side": "buy", "quantity": "1", "symbol": "SPY", "limit": "1"},
    "/api/cancel": {"id": "by-http"},
}


def all_commands(command=root, path=()):
    yield " ".join(path), command
    if isinstance(command, click.Group):
        for name in command.list_commands(context := click.Context(command)):
            yield from all_commands(command.get_command(context, name), (*path, name))


def flag_lines():
    for name, command in all_commands():
        title = f"tradenet {name}".strip()
        arguments = [each for each in command.params if isinstance(each, click.Argument)]
        yield " ".join(["command", title, *(each.make_metavar(click.Context(command)) for each in arguments)])
        for option in (each for each in command.params if each not in arguments):
            default = option.to_info_dict()["default"]
            traits = " VALUE" * (not option.is_flag) + "..." * option.multiple + " required" * option.required
            traits += f" = {default}" if default else ""
            for flag in option.opts:
                yield f"flag {title} {flag}{traits}"
                yield from (f"flag {title} {flag} {each}" for each in getattr(option.type, "choices", ()))


def name_lines():
    yield from (f"setting group.*.{each.name}" for each in fields(config.GroupConfig))
    yield from (f"setting group.*.settings.{name}" for name in Settings.__struct_fields__)
    yield from (f"setting operations.{each.name}" for each in fields(config.Operations))
    yield from (f"metric tradenet_{name} {kind}" for name, (kind, _) in FAMILIES.items())
    yield f"entry point group {plugins.ENTRY_POINTS}"
    yield from (f"entry point {each.group} {each.name}" for each in distribution("tradenet").entry_points)


def json_lines(folder):
    with Rig(folder) as rig:
        printed = [*_offline(folder), *_in_a_group(rig)]
    printed += [
        (f"json tradenet {name}", dict.fromkeys(kind.__struct_fields__)) for name, kind in PRINTS.items()
    ]
    printed.append(("json of the exchange's record", dict.fromkeys(LoggedEvent.__struct_fields__)))
    printed.append(("json of an alarm", message_of(AlarmNotice("test", "", ""), "", "", 0)))
    for title, value in printed:
        keys = list(_keys(value))
        yield from (f"{title}: {key}" for key in keys) if keys else [title]


def _keys(value, path=""):
    if isinstance(value, list):
        for each in value:
            yield from _keys(each, f"{path}[]")
    elif isinstance(value, dict):
        is_named = path.rpartition(".")[2] in NAMED_BY_USERS
        for key, each in value.items():
            inner = f"{path}.{'*' if is_named else key}".removeprefix(".")
            yield from [] if is_named else [inner]
            yield from _keys(each, inner)


def _titled(arguments, objects):
    words = arguments[: 2 if arguments[0] in ("data", "console") else 1]
    mode = [each for each in arguments if each in ("--verify", "--store")]
    return [(" ".join(["json tradenet", *words, *mode]), each) for each in objects]


def _offline(folder):
    def run(*arguments):
        done = CliRunner().invoke(root, [*map(str, arguments), "--json"], catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return _titled(arguments, list(map(json.loads, done.stdout.splitlines())))

    prices, flow, books, scenario = (folder / name for name in ("A.csv", "A.txt", "books.json", "small.toml"))
    closes = [10 + abs(day % 8 - 4) for day in range(60)]
    rows = (f"2024-{day // 20 + 1:02}-{day % 20 + 1:02},{c},{c},{c},{c},9\n" for day, c in enumerate(closes))
    prices.write_text("date,open,high,low,close,volume\n" + "".join(rows))
    flow.write_text(LOBSTER)
    books.write_text('{"venues": [{"name": "A", "bids": [], "asks": [[10, 5]]}]}')
    scenario.write_text("duration = 600\n[market.A]\ntick = 0.01\n[trader.a]\nliquidity_provider = {}\n")
    averages = (ROOT / "peers/moving_average.py", "--set", "long=5", "--set")
    every_report = (word for name in ("summary", "returns", "trades") for word in ("--show", name))

    yield from run("data", "bars", "A", "--source", prices)
    yield from run("book", flow)
    yield from run("book", flow, "--symbol", "A", "--store", folder / "tape.db")
    yield from run("route", books, "--side", "buy", "--quantity", "1")
    yield from run("backtest", *averages, "short=2", prices, *every_report)
    yield from run("chart", prices, "--indicator", "rsi:14")
    with patch("platformdirs.user_cache_path", lambda name: folder):
        yield from run("sweep", prices, "--strategy", *averages, "short=2,3", "--jobs", "1")
    yield from run("simulate", scenario)
    with patch("tradenet.tools.simulator.run_seeds.run_storm", _storm):
        yield from run("storm", "--count", "2")
    with patch.object(
        failover_demo, "run_demo", lambda narrate: narrate("", "") or failover_demo.OrderCounts(1, 1, 0, 0, 1)
    ):
        yield from run("demo")


def _storm(seed, trace):
    require(seed, "one seed fails, and one passes")
    return StormOutcome(0, 0, 0, 0, 0, 0, frozenset())


def _in_a_group(rig):
    def run(*arguments, home="amber"):
        done = rig.run(home, *arguments, "--json")
        assert done.lines, (arguments, done.stderr)
        return _titled(arguments, done.lines)

    broker = rig.start_exchange()
    invitation, advice = rig.directory / "birch.invitation", rig.directory / "advice.jsonl"
    yield from run("init", "demo", "--name", "amber", "--broker", broker("amber"))
    rig.start("amber", "--metrics", "127.0.0.1:0")
    yield from run("invite", "birch", "--role", "manager", "--out", invitation)
    yield from run("join", invitation, "--broker", broker("birch"), home="birch")
    yield from run("advise", "buy", "1", "AAPL", "--id", "first", "--wait", "done")
    advice.write_text('{"id": "first", "side": "sell", "quantity": "2", "symbol": "AAPL"}')
    yield from run("advise", "--file", advice)
    yield from run("limits", "set", ROOT / "configs/limits.toml")
    (rig.directory / "none.toml").write_text("max_position = 1000\nprices.EUR = 1.08")
    yield from run("limits", "set", rig.directory / "none.toml")
    yield from run("target", "SPY", "5", "--limit", "1", "--id", "parent")
    for command in ("pause", "unpause", "cancel"):
        yield from run(command, "parent")
    run("advise", "buy", "1", "AAPL", "--limit", "1", "--id", "resting")
    yield from run("replace", "resting", "--limit", "2")
    for command in ("status", "orders", "account", "history", "audit", "doctor", "halt", "resume"):
        yield from run(command)
    yield from run("audit", "--verify")
    yield from run("recommend", "buy", "AAPL")
    for command in ("quotes", "depth"):
        yield from run("data", command, "AAPL", "--source", broker("watcher"), "--count", "1")
    with Console(rig, "amber") as console:
        for command in ("token script", "list", "pair"):
            yield from run("console", *command.split())
        [(_, offer)] = run("console", "pair")
        yield from _console(console, offer["code"])
    address = re.search(r"metrics are at (\S+)/metrics", rig.log("amber"))[1]
    for path in ("/metrics", "/health", "/health/group"):
        yield _answer(httpx.get(address + path, trust_env=False))
    rig.start("birch")
    with tradenet.connect_blocking(rig.home("amber")) as group:
        until(lambda: group.status().in_sync)
    yield from run("handover")
    rig.kill("birch")
    yield from run("takeover", "--force")
    yield from run("revoke", "birch")


def _console(console, code):
    until(lambda: console.script.get("/api/status").json().get("trading"))
    yield _answer(console.stranger.get("/"))
    yield _answer(console.alert({"ticker": "AAPL", "action": "buy", "quantity": 1}))
    yield _answer(console.stranger.post("/api/pair", json={"code": code}))
    for path, (method, _) in Api(*[None] * 5).endpoints.items():
        if path == "/api/events":
            with console.events() as events:
                first = dict(next(events) for _ in range(3))
            yield "http GET /api/events", dict.fromkeys(first)
        else:
            body = BODIES.get(path, {}) if method == "POST" else None
            yield _answer(console.script.request(method, path, params={"symbol": "AAPL"}, json=body))
    yield "http, an error", console.script.get("/api/status").json()


def _answer(response):
    assert response.is_success or response.status_code == 503, (response.url, response.text)
    is_json = response.headers["content-type"].startswith("application/json")
    return f"http {response.request.method} {response.url.path}", response.json() if is_json else None
