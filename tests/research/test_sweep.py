import json
import tracemalloc
from dataclasses import asdict, dataclass, replace
from decimal import Decimal
from statistics import fmean, stdev

import numpy as np
import pytest
from click.testing import CliRunner

from tests.backtest.scripts import MOVING_AVERAGE
from tests.research.series import FREE, by_events, history, walk, write_csv
from tradenet.cli.research import sweep as command
from tradenet.errors import BadInput
from tradenet.research import History, Rule, Signals, elder_rules, sweep
from tradenet.research.sweeps.grid import parse_grid, read_grid
from tradenet.research.sweeps.job import COLUMNS, Scores
from tradenet.research.sweeps.score_counts import ScoreCounts
from tradenet.strategy import StrategyError

BARS = walk(400)
GRID = {"short": "2..9", "long": "5..40:5"}


def whole(findings):
    return json.dumps(
        asdict(findings), default=lambda value: value.tolist() if hasattr(value, "tolist") else str(value)
    )


def test_the_figures_are_those_of_the_backtests_own_curve():
    findings = sweep("crossover", BARS, GRID, top=3)
    for row in findings.rows:
        positions, profits = by_events(
            elder_rules.Crossover(**{k: int(v) for k, v in row["parameters"].items()}), BARS
        )
        for period, span in (("train", slice(0, 280)), ("test", slice(279, 400))):
            equity = 100_000 + profits[span]
            rates = list(equity[1:] / equity[:-1] - 1)
            expected = {
                "return_percent": 100 * (equity[-1] / equity[0] - 1),
                "sharpe": fmean(rates) / stdev(rates) * 365.25**0.5,
                "drawdown_percent": 100 * max(1 - equity / np.maximum.accumulate(equity)),
                "trades": np.count_nonzero(np.diff(positions[span])),
            }
            assert {name: row[f"{period}_{name}"] for name in expected} == pytest.approx(expected, abs=1e-4)
    close = BARS.prices.close
    assert findings.test.buy_and_hold["return_percent"] == round(100 * (close[-1] / close[279] - 1), 4)
    assert (findings.train.end, findings.test.start) == (BARS.bars[279].time, BARS.bars[280].time)


@pytest.mark.parametrize(("rank", "key"), [("sharpe", "train_sharpe"), ("return", "train_return_percent")])
def test_the_ranking_owes_nothing_to_the_test_period(rank, key):
    other = History("TEST", BARS.bars[:280] + walk(400, seed=9).bars[280:])
    first, second = (sweep("crossover", bars, GRID, rank=rank, top=99).rows for bars in (BARS, other))
    assert [(row["parameters"], row[key]) for row in first] == [
        (row["parameters"], row[key]) for row in second
    ]
    assert [row[key] for row in first] == sorted((row[key] for row in first), reverse=True)
    assert [row["test_sharpe"] for row in first] != [row["test_sharpe"] for row in second]


def test_the_heat_map_and_the_verdict_follow_from_the_rows():
    findings = sweep("crossover", BARS, GRID | {"average": "sma,ema"}, top=999)
    heat, rows = findings.heat_map, findings.rows
    assert (findings.combinations, findings.skipped, len(rows)) == (128, 10, 118)
    expected = {}
    for row in rows:
        place = (
            heat.rows.index(row["parameters"][heat.up]),
            heat.columns.index(row["parameters"][heat.across]),
        )
        expected.setdefault(place, (row["train_sharpe"], row["test_sharpe"]))
    assert heat.winner == next(iter(expected))
    assert {place: (heat.train[place].round(4), heat.test[place].round(4)) for place in expected} == expected
    assert np.isnan(heat.train).sum() == 5
    ahead = [row["test_sharpe"] > findings.test.buy_and_hold["sharpe"] for row in rows]
    assert findings.percent_ahead_in_test == pytest.approx(100 * fmean(ahead), abs=1e-3)
    assert ("did not beat" in findings.verdict[0]) != ahead[0]


def test_any_strategy_is_swept_and_scores_as_its_compiled_twin_does():
    grid = {"short": [3, 5], "long": 12, "quantity": 7}
    theirs, ours = sweep(MOVING_AVERAGE, BARS, grid, jobs=1), sweep("crossover", BARS, grid)
    assert theirs.rows == ours.rows
    assert ours.rows[0]["train_trades"] > 10


@dataclass
class Seer(Rule):
    bars: int = 1

    def signals(self, prices):
        will_rise = np.roll(prices.close, -self.bars) > prices.close
        return Signals(will_rise, ~will_rise, ~will_rise, will_rise)


def test_a_rule_that_reads_later_bars_is_caught():
    with pytest.raises(BadInput, match=r"Seer\.signals reads later bars"):
        sweep(Seer, BARS, {"bars": "1..3"}, **FREE)


def test_a_strategy_that_raises_is_named_with_its_parameters():
    @dataclass
    class Broken(elder_rules.Ema):
        def signals(self, prices):
            return super().signals(prices) if 1 / (self.period - 7) else None

    with pytest.raises(StrategyError, match=r"with period=7: .*test_sweep\.py, line \d+.*ZeroDivisionError"):
        sweep(Broken, BARS, {"period": "5..9"})


def test_a_rule_that_skips_its_parents_set_up_is_told_so():
    @dataclass
    class Hasty(Seer):
        def __post_init__(self):
            pass

    with pytest.raises(StrategyError, match=r"Hasty must .* call super\(\).__post_init__"):
        sweep(Hasty, BARS, {"bars": 1})


def test_setting_only_the_size_still_searches_the_rules_own_grid():
    findings = sweep("directional", BARS, {"lot": "0.01"}, jobs=1)
    assert (findings.combinations, findings.rows[0]["parameters"]["lot"]) == (56, "0.01")
    assert sweep("directional", BARS, {"lot": "0.01", "period": 5}).combinations == 1


def test_a_grid_file_names_a_strategy_beside_it_whose_parameters_have_capitals(tmp_path):
    (tmp_path / "Mine.v2.py").write_text(
        "import tradenet\n"
        "class Mine(tradenet.Strategy):\n"
        "    def __init__(self, fastPeriod: int = 1): pass\n"
        "    def on_bar(self, context, bar): pass\n"
    )
    (path := tmp_path / "grid.toml").write_text('strategy = "Mine.v2.py:Mine"\nfastPeriod = [2, 3]')
    strategy, table = read_grid(path)
    rows = sweep(strategy, walk(20), table, jobs=1).rows
    assert [row["parameters"] for row in rows] == [{"fastPeriod": "2"}, {"fastPeriod": "3"}]


def stop_after(count, seen):
    def progress(done, total):
        seen.append(done)
        if done >= count:
            raise KeyboardInterrupt

    return progress


def test_an_interrupted_sweep_goes_on_to_the_same_result(tmp_path):
    before, after = [], []
    with pytest.raises(KeyboardInterrupt):
        sweep("crossover", BARS, GRID, checkpoints=tmp_path, progress=stop_after(20, before))
    resumed = sweep("crossover", BARS, GRID, checkpoints=tmp_path, progress=stop_after(999, after))
    assert 20 <= before[-1] == after[0] < 64
    assert whole(resumed) == whole(sweep("crossover", BARS, GRID))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("change", ["prices", "grid", "costs", "rank", "split", "damage", "release"])
def test_progress_is_not_carried_over_to_another_sweep(tmp_path, monkeypatch, change):
    with pytest.raises(KeyboardInterrupt):
        sweep("crossover", BARS, GRID, checkpoints=tmp_path, progress=stop_after(20, []))
    for file in tmp_path.iterdir() if change == "damage" else ():
        file.write_bytes(file.read_bytes()[:500])
    if change == "release":
        monkeypatch.setattr("tradenet.research.sweeps.checkpoint.VERSION", "99.0")
    bars, grid = walk(400, change == "prices"), GRID | ({"long": "6..41:5"} if change == "grid" else {})
    options = {"costs": {"slippage": 0}, "rank": {"rank": "return"}, "split": {"split": "60%"}}.get(
        change, {}
    )
    sweep("crossover", bars, grid, checkpoints=tmp_path, progress=stop_after(999, seen := []), **options)
    assert seen[0] == 0


def test_the_counts_do_not_grow_with_the_grid_or_depend_on_its_stretches():
    grid = parse_grid(elder_rules.Crossover, {"short": "1..400", "long": "1..300"})
    rows = np.random.default_rng(0).random((grid.size, len(COLUMNS))).round(2)
    rows[:, 0] = range(grid.size)
    tallies, held = [ScoreCounts(grid, "sharpe", 10) for _ in range(2)], []
    tracemalloc.start()
    for counts, length in zip(tallies, (20_000, 7001), strict=True):
        for start in range(0, grid.size, length):
            counts.add(Scores(rows[start : start + length], 0, ""))
            held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(held[:6]) < 2 << 20 < rows.nbytes / 4
    for name, value in tallies[0].state().items():
        assert np.array_equal(value, tallies[1].state()[name])


@pytest.mark.parametrize(
    ("grid", "options", "said"),
    [
        (
            {"short": "2..2000", "long": "2..2000", "capital": "10..8910"},
            {},
            r"35,568,.* take about",
        ),
        (
            dict.fromkeys(("short", "long", "capital", "lot"), "1..9999"),
            {"max_seconds": 1e99},
            "too large.*years",
        ),
        ({"short": "1..1e9"}, {}, "short has 1,000,000,000 values"),
        ({"long": "300,350"}, {}, "needs 302 bars, and the training period has only 280"),
        ({"shrot": 5}, {}, "did you mean short"),
        ({"short": "9..2"}, {}, "must go upwards"),
        ({"short": []}, {}, "no values of short"),
        ({"short": "2..4:0.5"}, {}, "not a whole number"),
        (GRID, {"split": "2030-01-01"}, "must leave 5 bars on each side"),
        (GRID, {"split": "0.7"}, "neither a share such as 70%"),
        (GRID, {"rank": "luck"}, "not one of sharpe, return"),
        (GRID, {"slipage": 1}, "no option 'slipage'"),
    ],
)
def test_what_cannot_be_swept_is_explained(grid, options, said):
    with pytest.raises(BadInput, match=said):
        sweep("crossover", BARS, grid, **{"jobs": 1, **options})


def test_prices_that_are_not_above_zero_are_refused():
    with pytest.raises(BadInput, match="the bar of 2024-01-15 has one that is not: give a --start after"):
        sweep("sma", history(*range(12, -3, -1)))


@pytest.mark.parametrize(
    "text",
    [
        'strategy = "rsi"\nperiod = [5, 7, 9]\nshort_percent = "0,12.5"',
        'Strategy = "RSI"\r\n[Grid]\r\nPeriod={from=5,to=10,step=2}\r\n"Short-Percent" = [0, 12.5, 0.0]',
        '{"strategy": "rsi", "parameters": {"period": "5..9:2", "short_percent": [0, 12.5]}}',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_grid_file_reads_the_same_however_it_is_written(tmp_path, text, encoding):
    (path := tmp_path / "grid").write_bytes(text.encode(encoding))
    strategy, table = read_grid(path)
    assert strategy == "rsi"
    assert parse_grid(elder_rules.Rsi, table).axes == {
        "period": [5, 7, 9],
        "short_percent": [0, Decimal("12.5")],
    }


def test_the_command_prints_a_table_json_or_csv_and_draws(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    (grid := tmp_path / "grid.toml").write_text('strategy = "crossover"\nshort = "2..9"\nlong = 99')
    arguments = [str(write_csv(tmp_path / "acme.csv", BARS)), "--grid", str(grid), "--set", "long=5..40:5"]
    table, as_json, as_csv = (
        CliRunner().invoke(command, [*arguments, *more], catch_exceptions=False).stdout
        for more in (["--out", str(tmp_path / "heat.svg")], ["--json"], ["--csv"])
    )
    expected = replace(sweep("crossover", BARS, GRID), symbol="ACME")
    assert json.loads(as_json)["rows"] == expected.rows
    assert None in json.loads(as_json)["heat_map"]["test"][0]
    assert as_csv.splitlines()[1].startswith("1,{short},{long},".format(**expected.rows[0]["parameters"]))
    assert "buy and hold" in table and all(line in table for line in expected.verdict)
    assert "Test, unseen" in (tmp_path / "heat.svg").read_text()
