import bz2
import gzip
import json
import lzma
import tarfile

import pytest
from click.testing import CliRunner

from tests.builds import BUILDS, built
from tests.shared_data import shared_file
from tests.tape.files import events_of, queues
from tradenet.cli.book import book
from tradenet.core.market.order_events import Action, instants
from tradenet.errors import BadInput
from tradenet.tape import is_tape

ROWS = """\
34200,1,1,100,100000,1
34200,1,2,30,100000,1
34201,1,3,7,101250,-1
34202,3,404,5,99000,1
34203,4,1,40,100000,1
"""
PLUGIN = """
from tradenet.core.market.order_events import Action, Event
from tradenet.tape import Tape

def recognises(source):
    return source.head.startswith(b"MINE")

def read(source, symbols):
    names = b"".join(source.chunks()).decode().split()[1:]
    return Tape(Event(1, Action.ADD, n, True, 10**9, 10**8, n, name) for n, name in enumerate(names, 1))
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "X_2012-06-21.csv").write_text(ROWS)
    return tmp_path / "X_2012-06-21.csv"


def run(*arguments):
    return CliRunner().invoke(book, list(map(str, arguments)), catch_exceptions=False)


def lines(*arguments):
    return [json.loads(line) for line in run(*arguments, "--json").stdout.splitlines()]


def test_each_prints_a_line_for_each_instant_and_without_it_only_the_last(path):
    each = lines(path, "--each")
    assert [line["sequence"] for line in each] == [2, 3, 4, 5]
    last = {"time_ns": 34_203 * 10**9, "sequence": 5, "bids": [["10", "90"]], "asks": [["10.125", "7"]]}
    assert lines(path) == each[-1:] == [last]


def test_ladder_is_for_people_and_unknown_orders_are_counted_apart(path):
    result = run(path)
    assert result.stdout.splitlines() == [
        "X  2012-06-21 09:30:03.000000000 EDT  sequence 5",
        "Bid size   Price  Ask size",
        "          10.125         7",
        "      90  10.000",
    ]
    assert result.stderr.endswith("unknown orders, which were never added: 1\n")


def test_store_prints_what_its_file_does(path, tmp_path):
    store = tmp_path / "X_2012-06-21_34200000_57600000_message_10.csv.db"
    assert lines(path, "--store", store) == [{"symbol": "X", "events": 5}]
    assert lines(store, "--each") == lines(path, "--each")


def test_several_symbols_are_listed_before_anything_is_printed():
    with pytest.raises(BadInput, match="--symbol: ALC, BOB, CHAR"):
        run(shared_file("itch/ARTIFICIAL_ex20101224.TEST_ITCH_50"), "--each")


@pytest.mark.parametrize("start", ["9:30:02", "2012-06-21 09:30:02", "2012-06-21T13:30:02Z", "09:30:01.5"])
def test_start_opens_with_the_standing_book_as_an_instant_of_its_own(path, start):
    opening, *rest = instants(events_of(path, start=start, end="09:30:02"))
    assert [(event.action, event.order_id) for event in opening] == [(Action.ADD, n) for n in (1, 2, 3)]
    assert [event.sequence for batch in rest for event in batch] == [4]
    assert queues(events_of(path, start=start)) == queues(events_of(path))


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["--start", "noon"], "neither a time of day"),
        (["--end", "25:00"], "neither a time of day"),
        (["--start", "10:00"], "after the last event, 2012-06-21 09:30:03"),
        (["--end", "09:00"], "before the first event"),
        (["--start", "09:30:02", "--end", "09:30:01"], "before the start"),
        (["--format", "nope"], "no format 'nope'; there are lobster, databento"),
        (["--format", "itch"], "message 1 at byte 0"),
    ],
)
def test_bad_option_is_explained(path, options, complaint):
    with pytest.raises(BadInput, match=complaint):
        run(path, *options)


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (b"", "is empty"),
        (b"5859400,200,5853300,18\n", "row 1: .*orderbook file"),
        (b"Date,Open,High,Low,Close,Volume\n2024-01-02,1,2,1,2,300\n", "row 1: is not order flow"),
        (b"1704153600,1,2,1,2,1\n", "row 1: is not order flow"),
        (b"PK\x03\x04", "workbook"),
        (b"7z\xbc\xaf\x27\x1c\0\4", "packed with 7-Zip"),
        (bz2.compress(ROWS.encode()), "packed with bzip2"),
        (lzma.compress(ROWS.encode()), "packed with xz"),
        (gzip.compress(tarfile.TarInfo("x").tobuf() + ROWS.encode()), "packed with tar"),
        (tarfile.TarInfo("x").tobuf(tarfile.GNU_FORMAT) + ROWS.encode(), "packed with tar"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_file_is_no_tape(path, data, complaint):
    path.write_bytes(data)
    assert not is_tape(path)
    with pytest.raises(BadInput, match=complaint):
        run(path)


def test_installed_loader_is_found_by_its_entry_point(tmp_path, monkeypatch):
    (tmp_path / "my_loader.py").write_text(PLUGIN)
    (info := tmp_path / "mine-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[tradenet.loaders]\nmine = my_loader\n")
    (tmp_path / "flow").write_text("MINE A B A")
    monkeypatch.syspath_prepend(tmp_path)
    assert lines(tmp_path / "flow", "--symbol", "A")[0]["bids"] == [["1", "2"]]
    with pytest.raises(BadInput, match="no symbol C; it has A, B"):
        run(tmp_path / "flow", "--symbol", "C", "--format", "mine")


@pytest.mark.parametrize("which", BUILDS)
def test_line_has_exact_decimals_to_the_depth_asked(which):
    rebuilder = built("tradenet.core.market.order_events", which).Rebuilder()
    for number, price in enumerate((1, -5 * 10**8, 0, -(10**9))):
        rebuilder.book.add(number, True, price, 10**10)
    line = json.loads(built("tradenet.tape.top_levels", which).Tops(rebuilder, 3).line(1, 2))
    assert line["bids"] == [["0.000000001", "100"], ["0", "100"], ["-0.5", "100"]]
