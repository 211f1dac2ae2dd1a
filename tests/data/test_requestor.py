"""What every source gets for nothing, read directly."""

import csv
import io
import json
import os
import runpy
import subprocess
import sys
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from pathlib import Path

import pytest
import trio

import tradenet.data
from tests.data.scripted import START, minutes, register
from tradenet import BadInput
from tradenet.cli.main import main
from tradenet.data import (
    Bar,
    EmptyRange,
    Note,
    NotOffered,
    Option,
    Quote,
    RateLimited,
    Source,
    Story,
    UnknownSymbol,
    UpstreamFailure,
)
from tradenet.data.intervals import parse_interval
from tradenet.data.queries import BarsQuery
from tradenet.data.source_chain import SourceChain

PEERS = Path(__file__).parents[2] / "peers"


class Given(Source):
    """Each call takes the next outcome, and the last one stays."""

    def __init__(self, *outcomes):
        self.outcomes, self.calls = list(outcomes), []

    def bars(self, query):
        self.calls.append(trio.from_thread.run_sync(trio.current_time))
        outcome = self.outcomes.pop(0) if len(self.outcomes) > 1 else self.outcomes[0]
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    options = news = bars


def bar(time, *numbers):
    return Bar(time, *map(Decimal, map(str, numbers or (1, 1, 1, 1))))


async def bars_of(rows, *arguments, **keywords):
    async with tradenet.data.connect(Given(rows)) as data:
        return await data.bars("x", *arguments, **keywords)


DAYS = [
    bar(date(2023, 12, 29), 5, 6, 4, 5, 10),
    bar(date(2024, 1, 2), 5, 9, 5, 8, 20),
    bar(date(2024, 1, 5), 8, 8, 2, 3, 30),
    bar(date(2024, 2, 1), 3, 4, 3, 4, 40),
]


@pytest.mark.parametrize(
    ("interval", "expected"),
    [
        ("daily", DAYS),
        ("1w", [bar(date(2023, 12, 25), 5, 6, 4, 5, 10), bar(date(2024, 1, 1), 5, 9, 2, 3, 50)]),
        ("1mo", [bar(date(2023, 12, 1), 5, 6, 4, 5, 10), bar(date(2024, 1, 1), 5, 9, 2, 3, 50)]),
        ("1y", [bar(date(2023, 1, 1), 5, 6, 4, 5, 10), bar(date(2024, 1, 1), 5, 9, 2, 4, 90)]),
    ],
)
async def test_days_make_weeks_months_and_years(interval, expected):
    assert (await bars_of(DAYS, interval))[: len(expected)] == expected


@pytest.mark.parametrize(
    ("given", "interval", "expected"),
    [
        ("09:30 09:35 09:55 10:00 10:05", "1h", "09:00 10:00"),
        ("09:01 09:03 09:04 09:06", "5m", "09:00 09:05"),
        ("09:30 10:30 11:30", "1h", "09:30 10:30 11:30"),
        ("09:30 10:30 11:30", "2h", "08:30 10:30"),
    ],
)
async def test_parts_of_a_day_follow_the_clock_and_cut_no_bar_in_two(given, interval, expected):
    rows = [bar(datetime.fromisoformat(f"2024-01-02T{time}-05:00")) for time in given.split()]
    assert [f"{each.time:%H:%M}" for each in await bars_of(rows, interval)] == expected.split()


async def test_daily_bars_are_not_passed_off_as_shorter_ones():
    with pytest.raises(NotOffered, match="5m"):
        await bars_of(DAYS, "5min")


@pytest.mark.parametrize("text", ["1M", "0m", "24h", "2d", "", "fortnight"])
def test_an_interval_that_is_unclear_is_refused(text):
    with pytest.raises(BadInput, match="interval"):
        parse_interval(text)


async def test_a_range_includes_both_its_days_and_an_empty_one_says_what_there_is():
    assert list(await bars_of(DAYS, start="2024-01-02", end=date(2024, 1, 5))) == DAYS[1:3]
    with pytest.raises(EmptyRange, match=r"from 2025-01-01; .* 2023-12-29 to 2024-02-01"):
        await bars_of(DAYS, start="20250101")
    with pytest.raises(BadInput, match="after it ends"):
        await bars_of(DAYS, start="2024-02-01", end="2024-01-01")
    with pytest.raises(BadInput, match="01/02/2024"):
        await bars_of(DAYS, start="01/02/2024")


@pytest.mark.parametrize(
    ("rows", "complaint"),
    [
        (DAYS[::-1], "after one of"),
        ([DAYS[0], bar(START)], "after one of"),
        ([bar(START, "NaN", 1, 1, 1)], "for a number"),
        ([(1, 2)], "not a Bar"),
        (KeyError("close"), "KeyError"),
    ],
)
async def test_a_faulty_source_is_an_upstream_failure(rows, complaint):
    with pytest.raises(UpstreamFailure, match=complaint):
        await bars_of(rows)


async def test_a_table_is_a_sequence_across_its_pages_and_keeps_digits_and_notes():
    rows = list(minutes(2500))
    table = await bars_of([Note("two rows\nskipped"), *rows])
    assert (list(table), table[-1], table[998:1002], len(table)) == (rows, rows[-1], rows[998:1002], 2500)
    assert (str(table[0].open), table.notes) == ("100.00", ("two rows skipped",))
    assert str((await bars_of([Bar(START, 0.1, 1, 1, 1)]))[0].open) == "0.1"


async def test_pandas_gets_floats_and_times():
    frame = (await bars_of(minutes(1500))).to_pandas()
    assert (frame.shape, frame.index[-1], frame["high"].iloc[1]) == (
        (1500, 5),
        START + timedelta(minutes=1499),
        101.01,
    )
    frame = (await bars_of([bar(date(2024, 1, 2))])).to_pandas()
    assert (str(frame.index[0]), frame["volume"].isna().all()) == ("2024-01-02 00:00:00", True)


async def test_a_chain_is_one_month_in_order_and_another_month_names_those_there_are():
    chain = [
        Option("P", "put", date(2027, 1, 15), Decimal(5)),
        Option("LATER", "call", date(2027, 3, 19), Decimal(5)),
        Option("C", "call", date(2027, 1, 15), Decimal(5), volume=7),
    ]
    async with tradenet.data.connect(Given(chain)) as data:
        nearest = await data.options("x")
        assert [option.symbol for option in nearest] == ["C", "P"]
        assert nearest.to_pandas()["volume"].fillna(-1).tolist() == [7, -1]
        assert [option.symbol for option in await data.options("x", "2027-03")] == ["LATER"]
        with pytest.raises(EmptyRange, match="2027-01, 2027-03"):
            await data.options("x", "2027-02")


async def test_stories_come_newest_first_once_each_and_as_plain_text():
    old, new = Story(START, "old"), Story(START + timedelta(1), "new\x1b[2J", link="javascript:alert(1)")
    async with tradenet.data.connect(Given([Story(None, "undated"), old, new, old])) as data:
        stories = await data.news("x")
    assert [(story.title, story.link) for story in stories] == [("new [2J", ""), ("old", ""), ("undated", "")]
    assert stories.to_pandas()["time"].isna().tolist() == [False, False, True]


async def ask(chain):
    return await chain.answer(BarsQuery("X"), lambda number, page: None)


async def test_the_next_source_is_asked_and_a_failure_outranks_an_unknown_symbol():
    unknown, down = Given(UnknownSymbol("no X")), Given(UpstreamFailure("down"))
    assert (await ask(SourceChain({"a": unknown, "b": down, "c": Given(DAYS)}))).source == "c"
    with pytest.raises(UpstreamFailure):
        await ask(SourceChain({"a": unknown, "b": down}))


async def test_a_refusal_rests_the_source_for_longer_each_time_and_for_as_long_as_it_asks(mock_clock):
    source = Given(RateLimited("429"), RateLimited("429"), RateLimited("429", 60), DAYS)
    chain = SourceChain({"a": source})

    async def refused():
        with pytest.raises(RateLimited) as refusal:
            await ask(chain)
        return refusal.value.retry_seconds

    async with trio.open_nursery() as nursery:
        nursery.start_soon(refused)
        for calls, pause in ((1, 1), (2, 2)):
            while len(source.calls) < calls or chain._sources[0].paused_until <= trio.current_time():
                await trio.sleep(0)
            mock_clock.jump(pause)
    assert (source.calls, await refused()) == ([0, 1, 3], 60)
    mock_clock.jump(60)
    await ask(chain)
    assert source.calls == [0, 1, 3, 63]


class Flickering(Source):
    def __init__(self, *sessions):
        self.sessions = list(sessions)

    async def follow(self, symbol, publish):
        for price in self.sessions.pop(0) if self.sessions else ():
            publish(Quote(symbol, datetime.now(UTC), last=price))
            await trio.sleep(1)
        raise UpstreamFailure("the feed is lost")


async def test_a_slow_reader_gets_the_latest_quote_and_a_lost_feed_is_an_error_only_if_it_stays_lost(
    autojump_clock,
):
    async with tradenet.data.connect(Flickering(range(1, 11), [], [50])) as data, data.quotes("x") as quotes:
        assert (await anext(quotes)).last == 1
        await trio.sleep(7.5)
        assert [(await anext(quotes)).last for _ in range(4)] == [8, 9, 10, 50]
        with pytest.raises(UpstreamFailure, match="lost"):
            await anext(quotes)


def test_the_blocking_twin_answers_and_raises_alike():
    with tradenet.data.connect_blocking(Given(DAYS)) as data:
        assert list(data.bars("x")) == DAYS
        with pytest.raises(NotOffered, match="industry news"):
            data.industry_news("x")
    with tradenet.data.connect_blocking(Flickering([3] * 60)) as data, data.quotes(["x"]) as quotes:
        assert next(quotes).last == 3


@pytest.fixture
def command(tmp_path, monkeypatch, capfd):
    register(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["tradenet", "data", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, *capfd.readouterr()

    return run


def test_feed_text_stays_text_in_a_table_and_in_csv(command):
    _, table, _ = command("news", "aapl", "--source", "headlines")
    assert "=HYPERLINK(1)  [2JAAPL [bold]up[/bold]" in table
    _, sheet, _ = command("news", "aapl", "--source", "headlines", "--csv")
    assert next(csv.DictReader(io.StringIO(sheet)))["title"].startswith("'=HYPERLINK")


def test_bars_print_as_decimal_strings_and_skipped_rows_go_to_stderr(command, tmp_path):
    file = tmp_path / "x.csv"
    file.write_text(
        "Date,Open,High,Low,Close,Volume\n2024-01-03,-1.50,2,-3,1,9\n2024-01-02,null,null,null,null,null\n"
    )
    status, out, err = command("bars", "x", "--source", file, "--json")
    row = {"time": "2024-01-03", "open": "-1.50", "high": "2", "low": "-3", "close": "1", "volume": "9"}
    assert (status, json.loads(out), "skipped 1 row" in err) == (0, row, True)
    assert command("bars", "x", "--source", file, "--csv")[1].splitlines()[1] == ",".join(row.values())


@pytest.mark.parametrize(
    ("source", "complaint"),
    [
        ("yaho", "no file or folder, nor one of"),
        ("scripted", "the key calls is missing"),
        ("scripted?cals=x", "calls"),
    ],
)
def test_a_mistaken_source_is_named(command, source, complaint):
    status, out, err = command("bars", "x", "--source", source)
    assert (status, out, complaint in err) == (2, "", True)


def test_the_example_peers_work_together(tmp_path, monkeypatch, capfd):
    info = tmp_path / "walk-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: walk\n")
    entry = (PEERS / "random_walk/pyproject.toml").read_text().partition('"tradenet.sources"]\n')[2]
    (info / "entry_points.txt").write_text("[tradenet.sources]\n" + entry.splitlines()[0].replace('"', ""))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.syspath_prepend(PEERS / "random_walk")
    monkeypatch.setattr(sys, "argv", ["screen", "A", "B", "C", "--source", "random-walk?volatility=0.02"])
    runpy.run_path(str(PEERS / "momentum_screen.py"), run_name="__main__")
    scores = [float(line.split()[1].rstrip("%")) for line in capfd.readouterr().out.splitlines()]
    assert (len(set(scores)), scores) == (3, sorted(scores, reverse=True))


def test_a_reader_that_has_gone_is_not_reported_as_a_refusal(tmp_path):
    file = tmp_path / "x.csv"
    file.write_text("Date,Open,High,Low,Close\n2024-01-03,1,2,1,1\n")
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as closed:
        command = [sys.executable, "-m", "tradenet", "data", "bars", "x", "--source", file]
        done = subprocess.run(command, stdout=closed, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (141, b"")
