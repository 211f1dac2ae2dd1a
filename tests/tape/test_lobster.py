import gzip
from pathlib import Path

import pytest

from tests.tape.files import brief, events_of, queues, zstd
from tradenet.core.market.order_events import Action, Event
from tradenet.errors import BadInput
from tradenet.tape import is_tape, lobster, open_tape
from tradenet.tape.lobster import symbol_in_name

TEXT = """\
34200.25,1,11,100,1234500,1
34200.500000001,1,12,7,1234625,-1
34201,4,11,40,1234500,1
34202.0,7,0,0,-1,-1
"""
EVENTS = [
    Event(34_200_250_000_000, Action.ADD, 11, True, 123_450_000_000, 100 * 10**8, 1),
    Event(34_200_500_000_001, Action.ADD, 12, False, 123_462_500_000, 7 * 10**8, 2),
    Event(34_201_000_000_000, Action.EXECUTE, 11, True, 123_450_000_000, 40 * 10**8, 3),
    Event(34_202_000_000_000, Action.NOTHING, 0, False, 0, 0, 4),
]
HEADER = "Time,Type,Order ID,Size,Price,Direction\n"


def each_row(change, text=TEXT):
    return "".join(",".join(change(line.split(","))) + "\n" for line in text.splitlines())


SAVED_AS = {
    "plain": TEXT.encode(),
    "gzip": gzip.compress(TEXT.encode()),
    "zstd": zstd.compress(TEXT.encode()),
    "thousands": TEXT.replace("1234500", '"1,234,500"').encode(),
    "a float's noise": TEXT.replace("34200.25", "34200.249999999996").encode(),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.encode("utf-16"),
    "UTF-16 without a mark, in gzip": gzip.compress(TEXT.encode("utf-16-be")),
    "CRLF": TEXT.replace("\n", "\r\n").encode(),
    "no last newline": TEXT.strip().encode(),
    "blank rows": TEXT.replace("\n", "\n\n,,,,,\n").encode(),
    "tabs": TEXT.replace(",", "\t").encode(),
    "semicolons and decimal commas": TEXT.replace(",", ";").replace(".", ",").encode(),
    "quoted": each_row(lambda cells: [f'"{cell}"' for cell in cells]).encode(),
    "header": (HEADER + TEXT).encode(),
    "title and header": ("Données\n" + HEADER + TEXT).encode("cp1252"),
    "header with columns moved": each_row(reversed, HEADER + TEXT).encode(),
    "comments": ("# From LOBSTER, 1, 2, 3\n####\n" + TEXT + "#END\n").encode(),
    "seventh column": each_row(lambda cells: [*cells, "null"]).encode(),
}


def read(tmp_path, data):
    (tmp_path / "x.csv").write_bytes(data)
    with open_tape(tmp_path / "x.csv", format="lobster") as tape:
        return [event.as_tuple() for event in tape.events]


@pytest.mark.parametrize("form", SAVED_AS)
def test_file_reads_the_same_however_it_was_saved(tmp_path, form, build):
    assert read(tmp_path, SAVED_AS[form]) == [event.as_tuple() for event in EVENTS]
    assert is_tape(tmp_path / "x.csv")


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        ("34203.1,1,13,100,12345", "has 5 columns"),
        ("34203.1,1,13,100,1234500,-", "direction '-' is not a number"),
        ("34203.1,1,13,100,1234500,0", "direction '0' is neither"),
        ("34203.1,9,13,100,1234500,1", "type '9'"),
        ("34203.1,1,13,-5,1234500,1", "size '-5'"),
        ("34203.1,1,13,NaN,1234500,1", "size 'NaN' is not a number"),
        ("34203.1,1,13,100,123.45,1", "price '123.45' is not a whole number"),
        ("34203.1,1,13,100,0,1", "price '0'"),
        ("1e99,1,13,100,1234500,1", "time '1e99'"),
        ("#DIV/0!,1,13,100,1234500,1", "time '#DIV/0!'"),
        ("#N/A,1,13,100,1234500,1", "time '#N/A'"),
        ("########,1,13,100,1234500,1", "time '########'"),
        ("34100.1,1,13,100,1234500,1", "earlier than"),
        ("9" * 100_000, "characters long"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_row_is_named_with_its_cause(tmp_path, row, complaint, build):
    with pytest.raises(BadInput, match=rf"x\.csv, row 5: .*{complaint}"):
        read(tmp_path, (TEXT + row + "\n").encode())


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (b"", "has no rows"),
        (HEADER.encode(), "has no rows"),
        (b"5859400,200,5853300,18\n", "row 1: .*orderbook file"),
        (b"Date,Open,High,Low,Close,Volume\n2024-01-02,1,2,1,2,300\n", "row 2: time '2024-01-02'"),
        (b"PK\x03\x04 and so on", "workbook"),
        (b"\x1f\x8b but not gzip", "row 1"),
        (bytes(range(256)) * 20, r"row \d"),
    ],
    ids=range(7),
)
def test_other_kind_of_file_is_refused(tmp_path, data, complaint):
    with pytest.raises(BadInput, match=complaint):
        read(tmp_path, data)


def test_truncated_gzip_names_the_row_where_it_stops(tmp_path):
    whole = gzip.compress("".join(f"{34200 + n}.5,1,{n},1,10000,1\n" for n in range(1000)).encode())
    with pytest.raises(BadInput, match=r"row [45]\d\d: the compressed file is cut short"):
        read(tmp_path, whole[: len(whole) // 2])


def test_fault_beyond_the_checked_start_is_raised_when_reached(tmp_path, monkeypatch):
    monkeypatch.setattr(lobster, "CHECKED_EVENTS", 2)
    (tmp_path / "x.csv").write_text(TEXT + "oops\n")
    with open_tape(tmp_path / "x.csv") as tape:
        assert [next(tape.events) for _ in EVENTS] == EVENTS
        with pytest.raises(BadInput, match="row 5"):
            next(tape.events)


def named(folder, text, levels=10):
    path = folder / f"ABC_2012-06-21_34200000_57600000_message_{levels}.csv"
    path.write_text(text)
    return path


def test_symbol_names_a_file_but_does_not_rename_one_that_lobster_named(tmp_path):
    with pytest.raises(BadInput, match="no symbol XYZ; it has ABC"):
        events_of(named(tmp_path, TEXT), "XYZ")
    assert events_of(named(tmp_path, TEXT).rename(tmp_path / "ABC.csv"), "XYZ")[0].symbol == "XYZ"


def test_file_that_lobster_named_has_its_fault_told_though_no_row_is_sound(tmp_path):
    with pytest.raises(BadInput, match=r"row 1: price '308\.700' is ambiguous"):
        events_of(named(tmp_path, "34.200,25;1;11;100;308.700;1\n"))


def adds_and_deletes(*rows):
    """A row is a type, an order id and a bid in dollars."""
    return "".join(f"{34200 + n},{kind},{id},5,{bid}0000,1\n" for n, (kind, id, bid) in enumerate(rows))


def test_level_one_file_loses_an_order_that_ended_out_of_sight(tmp_path):
    text = adds_and_deletes((1, 1, 10), (1, 2, 11), (3, 2, 11), (1, 3, 9))
    events = events_of(named(tmp_path, text, levels=1))
    assert brief(events[3:]) == [("DELETE", "bid", 10, 5), ("ADD", "bid", 9, 5)]
    assert [(event.sequence, event.time_ns) for event in events[3:]] == [(4, 34_203 * 10**9)] * 2
    assert queues(events_of(named(tmp_path, text, levels=10)))[0] == [(10, 5), (9, 5)]


def test_file_that_is_deeper_than_its_name_says_keeps_its_orders(tmp_path):
    text = adds_and_deletes((1, 1, 10), (1, 2, 9), (1, 3, 11), (3, 3, 11), (1, 4, 8))
    assert queues(events_of(named(tmp_path, text, levels=1)))[0] == [(10, 5), (9, 5), (8, 5)]


@pytest.mark.parametrize(
    ("name", "symbol"),
    [
        ("AAPL_2012-06-21_34200000_37800000_message_50.csv.gz", "AAPL"),
        ("brk.b_2012-06-21_message.csv", "BRK.B"),
        ("MSFT.csv", "MSFT"),
        ("messages.csv", None),
    ],
)
def test_symbol_comes_from_the_name(name, symbol):
    assert symbol_in_name(Path("some_folder") / name) == symbol
