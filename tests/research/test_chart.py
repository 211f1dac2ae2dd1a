import json
from datetime import datetime, timedelta
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner

from tests.backtest.scripts import bars
from tests.research.series import ORCL, history, walk, write_csv
from tests.shared_data import shared_file
from tradenet.cli.research import chart as command
from tradenet.errors import BadInput
from tradenet.research import History, chart, read
from tradenet.research.drawing.panels import draw
from tradenet.strategy import load

BARS = walk(120)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_csv(tmp_path / "acme.csv", BARS)
    return lambda *arguments: CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)


def test_json_has_each_indicator_under_the_name_that_was_typed(run, tmp_path):
    done = run("acme.csv", "--indicator", "rsi:14", "--indicator", "MACD", "--json")
    rows = [json.loads(line) for line in done.stdout.splitlines()]
    assert [row["time"] for row in rows] == [bar.time.isoformat() for bar in BARS.bars]
    assert [row["rsi:14"] for row in rows] == [None] * 14 + list(BARS.prices.line("rsi:14")[14:])
    assert rows[-1]["MACD.histogram"] == pytest.approx(rows[-1]["MACD"] - rows[-1]["MACD.signal"])
    assert [path.name for path in tmp_path.iterdir()] == ["acme.csv"]


def test_a_trade_is_on_the_row_after_its_signal():
    rows = list(chart(BARS, strategy=load("ema"), slippage="0.01").rows())
    assert [row["trade"] for row in rows[1:]] == [row["signal"] for row in rows[:-1]]
    moves = {(row["trade"], str(row["trade_price"] - row["open"])) for row in rows if row["trade"]}
    assert moves == {("buy", "0.01"), ("sell", "-0.01")}


def test_one_command_takes_a_real_file_to_a_chart_and_a_report(run, tmp_path):
    done = run(shared_file(ORCL), "--strategy", "macd", "--last", 250, "--report", "report.html")
    assert (tmp_path / "chart.png").read_bytes().startswith(b"\x89PNG")
    assert "a gap in the bars, from 2001-09-10 to 2001-09-17" in (tmp_path / "report.html").read_text()
    assert "Max drawdown" in done.stdout


def test_the_picture_has_a_panel_for_each_part_and_a_mark_for_each_trade():
    made = chart(
        history(*((b.open, b.high, b.low, b.close) for b in BARS.bars)), ["sma:5", "adx"], load("ema")
    )
    prices, adx, equity = draw(made.last(100)).axes
    buys = [at for at, row in enumerate(made.rows()) if row["trade"] == "buy" and at >= 20]
    assert buys and list(prices.lines[1].get_xdata()) == buys
    assert len(prices.patches) == 100
    assert [text.get_text() for text in adx.get_legend().get_texts()] == ["adx:14", "plus_di", "minus_di"]
    assert [line.get_ydata()[0] for line in equity.lines[1:]] == [100, 100]


def test_a_low_of_zero_does_not_cost_a_wide_range_its_logarithmic_scale():
    [panel] = draw(chart(history((1, 1, 0, 1), 1, 30, 900))).axes
    assert panel.get_yscale() == "log"
    assert 0.1 < panel.get_ylim()[0] < 1


@pytest.mark.parametrize("prices", [(5,), (5, 5, 5), (3, -2, 0), ("1e-8", "3e-8", 90_000)])
def test_odd_prices_are_drawn_and_a_name_stays_text(tmp_path, prices):
    name = r"$\frac{<b>&$"
    chart(History(name, bars(*prices))).save(tmp_path / "odd.SVG")
    assert name in ElementTree.parse(tmp_path / "odd.SVG").getroot().itertext()


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["acme.csv", "--indicator", "sma:121"], "sma:121 needs 121 bars, and there are only 120 of ACME"),
        (["acme.csv", "--start", "2030-01-01"], "no bars of ACME between"),
        (["acme.csv", "--out", "chart.jpg"], "must end in .png or .svg"),
        (["acme.csv", "--out", "nowhere/chart.png"], "no folder nowhere"),
        (["acme.csv", "--strategy", "mcad"], "did you mean macd"),
        (["acme.csv", "--report", "report.html"], "--report needs a --strategy"),
        (["acme.csv", "--strategy", "rsi", "--report", "acme.csv"], "would overwrite the prices"),
        (["absent.csv"], "absent.csv"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(run, tmp_path, arguments, said):
    with pytest.raises(BadInput, match=said):
        run(*arguments)
    assert [path.name for path in tmp_path.iterdir()] == ["acme.csv"]


def test_gaps_and_splits_are_told_of_and_weekends_and_nights_are_not():
    days = [bar for bar in bars(*[10] * 60) if bar.time.weekday() < 5]
    assert History("X", days).notes == []
    [gaps] = History("X", days[:5] + days[10:20] + days[30:]).notes
    assert gaps.startswith("2 gaps in the bars, the longest from 2024-01-26 to 2024-02-12")
    hours = bars(*[10] * 48, start=datetime.fromisoformat("2024-01-01"), step=timedelta(hours=1))
    open_hours = [bar for bar in hours if 9 <= bar.time.hour < 17]
    assert History("X", open_hours).notes == []
    assert (
        "from 2024-01-01 10:00:00 to 2024-01-01 12:00:00"
        in History("X", open_hours[:2] + open_hours[3:]).notes[0]
    )
    assert "jumps from 10 to 5 at the open of 2024-01-03" in history(10, 10, 5).notes[0]


def test_a_file_gives_longer_bars_for_some_days(tmp_path):
    weeks = read(
        write_csv(tmp_path / "acme.csv", BARS), interval="weekly", start="2024-01-08", end="2024-02-04"
    )
    assert (weeks.interval, [bar.close for bar in weeks.bars]) == (
        "1w",
        [bar.close for bar in BARS.bars[13:35:7]],
    )
