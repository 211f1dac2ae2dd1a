"""TOML, JSON and CSV examples go through the readers that they are meant for."""

import json
import sys
import tomllib
from contextlib import suppress

import msgspec
import pytest

from tests.docs.pages import PAGES, all_blocks, blocks, code_spans
from tests.docs.samples import LOBSTER, install
from tradenet import HistoryRow, Order, Recommendation, read_basket
from tradenet.advisor.baskets import parse_basket
from tradenet.agents.scenario import read_scenario
from tradenet.console.alert_parser import parse_alert
from tradenet.core.group.settings import Settings
from tradenet.data.registry import from_table, make
from tradenet.exchange.event_log import LoggedEvent
from tradenet.home.config import FORMAT_VERSION, read_config
from tradenet.home.limits_file import read_limits
from tradenet.home.venue_books_file import read_books
from tradenet.node.operations.alarm_policy import AlarmNotice
from tradenet.node.operations.hook_sender import message_of

FILLED_IN_BY_TRADINGVIEW = {
    "{{timenow}}": "2026-03-02T14:30:05Z",
    "{{ticker}}": "AAPL",
    "{{strategy.order.action}}": "buy",
    "{{strategy.order.contracts}}": "10",
    "{{strategy.order.id}}": "Long",
}
PLUGINS = [block for block in all_blocks("toml") if block.text.startswith("[project.")]


@pytest.mark.parametrize("block", [each for each in all_blocks("toml") if each not in PLUGINS], ids=str)
def test_toml(block, tmp_path):
    table, path = tomllib.loads(block.text), tmp_path / "example.toml"
    path.write_text(block.text)
    if "trader" in table:
        read_scenario(path)
    elif table.keys() & {"format", "group", "operations", "broker"}:
        head = "" if "format" in table else f"format = {FORMAT_VERSION}\n"
        path.write_text(head + "[group.fund]\n" * ("broker" in table) + block.text)
        for config in read_config(path).values():
            msgspec.convert(config.settings, Settings)
            for name, options in config.source.items():
                make(from_table(name, options))
    else:
        read_limits(path)


@pytest.mark.parametrize("block", PLUGINS, ids=str)
def test_plugins_work_when_they_are_registered_as_shown(block, reader, monkeypatch):
    entry_points = tomllib.loads(block.text)["project"]["entry-points"]
    [(group, targets)] = entry_points.items()
    [(name, target)] = targets.items()
    code = min(blocks(block.page, "python"), key=lambda other: abs(other.line - block.line))
    module = target.partition(":")[0]
    (reader.folder / f"{module}.py").write_text(code.text)
    install(reader.folder, entry_points)
    monkeypatch.syspath_prepend(reader.folder)
    monkeypatch.setitem(sys.modules, module, None)  # Another test may have a module of that name.
    del sys.modules[module]
    if group == "tradenet.loaders":
        (reader.folder / "flow").write_text("MINE\n1000 bid 9950 100 AAPL\n2000 ask 10050 200 AAPL\n")
        book = json.loads(reader.tradenet("book", "flow", "--json"))
        assert (book["bids"], book["asks"]) == ([["99.5", "100"]], [["100.5", "200"]])
    else:
        result = reader.tradenet("backtest", "peers/moving_average.py", LOBSTER, "--fills", name, "--json")
        assert json.loads(result)["summary"]["fills"] > 0


@pytest.mark.parametrize("block", all_blocks("json"), ids=str)
def test_json(block, tmp_path):
    example = json.loads(block.text)
    if "venues" in example:
        (tmp_path / "books.json").write_text(block.text)
        read_books(tmp_path / "books.json")
    elif "secret" in example:
        alert = {key: FILLED_IN_BY_TRADINGVIEW.get(value, value) for key, value in example.items()}
        assert parse_alert(json.dumps(alert), example["secret"]).advice.quantity == 10
    elif "time_ns" in example:
        assert msgspec.to_builtins(msgspec.convert(example, LoggedEvent)) == example
    elif "state" in example or "sender" in example:
        assert msgspec.convert(example, Order if "state" in example else Recommendation).as_json() == example
    elif "so_far" in example:
        assert msgspec.convert(example, HistoryRow).as_json() == example
    elif "code" in example:
        notice = AlarmNotice(example["event"], example["code"], example["detail"])
        message = message_of(notice, example["group"], example["member"], example["epoch"])
        assert message | {"time": example["time"]} == example
    elif "ok" not in example:  # test_live compares that one with a daemon's.
        assert len(parse_basket(json.dumps(example), str(block))) == 1


def test_advice_in_the_text():
    examples = []
    for span in (span for page in PAGES for span in code_spans(page) if span.startswith('{"symbol": ')):
        with suppress(json.JSONDecodeError):  # A list of keys.
            examples.append(json.dumps(json.loads(span)))
    assert len(parse_basket("\n".join(examples), "the text")) == len(examples) > 0


@pytest.mark.parametrize("block", all_blocks("csv"), ids=str)
def test_csv(block, tmp_path):
    (tmp_path / "basket.csv").write_text(block.text)
    assert len(read_basket(tmp_path / "basket.csv")) == len(block.text.splitlines()) - 1
