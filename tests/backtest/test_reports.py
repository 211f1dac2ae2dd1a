import csv
import json
import math
import re
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import pytest
from click.testing import CliRunner

import tradenet
from tests.backtest.scripts import MOVING_AVERAGE, bars, holding, script
from tradenet.backtest import Report, Returns, Summary, html_report, run
from tradenet.backtest.trade_metrics import round_trips
from tradenet.cli.backtest import backtest
from tradenet.html_reports.charts import COLUMNS, ChartLine, ChartMarkers, chart, thinned, time_ticks


@pytest.fixture
def result():
    """Ten shares from 100 to 110, from 120 to 90, and from 80 to 100. Each order costs 10.

    The profits are 80, -320 and 180, on 1000, 1200 and 800: 8%, -26.6667% and 22.5%.
    Equity at the closes: 0, -10, 80, 70, -240, -250, -60.
    """
    return run(holding(10, 0, 10, 0, 10, 0), bars(100, 100, 110, 120, 90, 80, 100), fee_minimum=10)


def test_the_summary_agrees_with_figures_worked_out_by_hand(result):
    assert Summary().figures(result) == {
        "start": date(2024, 1, 1),
        "end": date(2024, 1, 7),
        "orders": 6,
        "denied": 0,
        "fills": 6,
        "bought": 30,
        "paid": 3000,
        "average_buy_price": 100,
        "sold": 30,
        "received": 3000,
        "average_sell_price": 100,
        "fees": 60,
        "position": 0,
        "last_price": 100,
        "profit": -60,
        "buy_and_hold_profit": 0,
    }


def test_the_returns_agree_with_figures_worked_out_by_hand(result):
    assert [point.equity for point in result.curve] == [0, -10, 80, 70, -240, -250, -60]
    assert Returns().figures(result) == {
        "round_trips": 3,
        "winners": 2,
        "min_return_percent": Decimal("-26.6667"),
        "max_return_percent": Decimal("22.5"),
        "mean_return_percent": Decimal("1.2778"),
        "deviation_percent": Decimal("25.2632"),  # The root of (6.7222² + 27.9444² + 21.2222²) / 2.
        "compounded_return_percent": Decimal("-2.98"),  # 1.08, 0.792, 0.9702
        "compounded_drawdown_percent": Decimal("26.6667"),
        "compounded_drawdown_round_trips": 2,
        "max_drawdown": 330,
        "max_drawdown_start": date(2024, 1, 3),
        "max_drawdown_recovery": None,
        "max_drawdown_seconds": 4 * 86_400,
    }


def test_a_drawdown_lasts_until_its_peak_is_regained():
    figures = Returns().figures(run(holding(1), bars(10, 10, 15, 11, 14, 15, 13)))
    assert [figures[f"max_drawdown{key}"] for key in ("", "_recovery", "_seconds")] == [
        4,
        date(2024, 1, 6),
        3 * 86_400,
    ]


def test_a_fill_that_turns_the_position_round_is_shared_by_two_round_trips():
    result = run(holding(1, -3, 0), bars(100, 100, 110, 100), fee_per_share=1)
    assert [(trip.invested, trip.profit) for trip in round_trips(result.fills)] == [(100, 8), (330, 24)]


def test_a_run_with_no_trade_and_one_bar_has_reports():
    result = run(script({}), bars(100))
    assert (Summary().figures(result)["profit"], Returns().figures(result)["mean_return_percent"]) == (
        0,
        None,
    )
    assert html_report(result).count("<figure>") == 3


def test_the_page_is_self_contained_and_escapes_every_text(result):
    class Hostile(Report):
        name = "<script>"

        def figures(self, result):
            return {"<script>": "<script>"}

        def rows(self, result):
            return [{"<script>": "<script>"}]

    result.strategy = result.symbol = result.parameters["<script>"] = "<script>"
    result.notes.append("<script>")
    html = html_report(result, [Hostile()])
    assert html.count("&lt;script&gt;") == 13
    assert not re.search(r"<script|src=|href=|url\(|@import", html)


def test_a_long_series_is_thinned_to_a_bounded_size_and_keeps_its_spikes():
    points = [(at, 9.0 if at == 12_345 else math.sin(at)) for at in range(50_000)]
    assert len(thinned(points)) <= 2 * COLUMNS + 2
    assert (12_345, 9) in thinned(points)
    assert len(chart("", [ChartLine("", points)], [], [ChartMarkers("", points, "good", "up")])) < 60_000


def test_times_are_labelled_at_round_places():
    hour = [datetime(2024, 1, 2, 9, 30, tzinfo=UTC) + timedelta(seconds=at) for at in range(3600)]
    assert [label for _, label in time_ticks(hour)] == ["09:40", "09:50", "10:00", "10:10", "10:20"]
    years = [date(1995, 1, 3) + timedelta(days=at) for at in range(7300)]
    assert [label for _, label in time_ticks(years)] == ["2000", "2005", "2010"]


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    closes = [5, 4, 3, 6, 7, 2, 1, "null"]
    rows = (f"2024-01-{13 + at},{each},{each},{each},{each}\n" for at, each in enumerate(closes))
    (tmp_path / "xyz.csv").write_text("Date,Open,High,Low,Close\n" + "".join(rows))

    def invoke(*arguments):
        common = [MOVING_AVERAGE, "xyz.csv", "--set", "short=1", "--set", "long=2"]
        return CliRunner().invoke(backtest, [*common, *arguments], catch_exceptions=False)

    return invoke


def test_the_command_prints_the_summary_and_the_readers_notes(command):
    done = command()
    assert done.stdout.startswith("MovingAverage(short=1, long=2, quantity=1) on XYZ, in bars of 1d")
    assert re.search(r"Profit +-6\n", done.stdout)
    assert "xyz.csv" in done.stderr


def test_the_command_writes_each_kind_of_report(command, tmp_path):
    done = command(
        "--json", "--slippage", "0.25", *(f"--report=out.{kind}" for kind in ("html", "csv", "json"))
    )
    assert json.loads(done.stdout)["summary"]["profit"] == "-6.5"
    assert (tmp_path / "out.html").read_text().startswith("<!doctype html>")
    for rows in (
        list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines())),
        json.loads((tmp_path / "out.json").read_text()),
    ):
        assert [(row["time"], row["side"], row["price"]) for row in rows if row["event"] == "fill"] == [
            ("2024-01-17", "buy", "7.25"),
            ("2024-01-19", "sell", "0.75"),
        ]


def test_the_command_says_why_orders_were_denied(command, tmp_path):
    (tmp_path / "limits.toml").write_text('symbols = ["ABC"]\n')
    assert (
        "1 denied, the first at 2024-01-16: symbols: XYZ is not" in command("--limits", "limits.toml").stderr
    )


def test_a_users_report_is_shown_and_its_printing_stays_out_of_the_json(command, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from tradenet.backtest import Report\n"
        "class Busy(Report):\n"
        "    def figures(self, result):\n"
        "        print('thinking')\n"
        "        return {'bars_held': sum(1 for point in result.curve if point.position)}\n"
    )
    assert json.loads(command("--show", "mine.py", "--json").stdout)["Busy"] == {"bars_held": 2}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--report", "xyz.csv"], "would overwrite the prices"),
        (["--report", "out.pdf"], "must end in"),
        (["--report", "absent/out.html"], "there is no folder"),
        (["--show", "sumary"], "did you mean summary"),
        (["--set", "short"], "is not NAME=VALUE"),
    ],
)
def test_a_mistake_in_the_command_is_named(command, arguments, message):
    with pytest.raises(tradenet.BadInput, match=message):
        command(*arguments)
