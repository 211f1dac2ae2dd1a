from decimal import Decimal

import pytest

from tests.shared_data import shared_file
from tests.tape.files import brief, events_of, queues, zstd
from tradenet.core.market.order_events import instants
from tradenet.errors import BadInput
from tradenet.tape.databento import COLUMNS

pytestmark = pytest.mark.usefixtures("build")
OPEN_NS = 1_752_759_000 * 10**9  # 13:30 UTC on 17 July 2025.
BOOK = ["1 A B 10 100 1 128", "2 A A 10.5 50 2 128"]


def text(rows, is_raw=False, has_symbol=True):
    """A row is: nanoseconds, action, side, price, size, order id, flags, and perhaps a symbol."""
    lines = [",".join(COLUMNS[: None if has_symbol else -1])]
    for sequence, row in enumerate(rows, 101):
        ns, action, side, price, size, order_id, flags, symbol = f"{row} AA".split()[:8]
        times = [OPEN_NS + at if is_raw else f"2025-07-17T13:30:00.{at:09}Z" for at in (500, int(ns))]
        if price == "-":
            price = 2**63 - 1 if is_raw else ""
        else:
            price = int(Decimal(price) * 10**9) if is_raw else f"{Decimal(price):.9f}"
        cells = [*times, 160, 2, ord(symbol[0]), action, side, price, size, 0, order_id, flags, -5, sequence]
        lines.append(",".join(map(str, cells + [symbol] * has_symbol)))
    return "\n".join(lines) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(data, *symbols, **options):
        data = text(data) if isinstance(data, list) else data
        (tmp_path / "mbo").write_bytes(data.encode() if isinstance(data, str) else data)
        return events_of(tmp_path / "mbo", *symbols, **options)

    return read


def batches(events):
    return [
        (batch[0].time_ns - OPEN_NS, [event.sequence - 100 for event in batch]) for batch in instants(events)
    ]


DAY = ["0 R N - 0 0 8", *BOOK, "3 M B -0.25 70 1 128", "4 C A 10.5 20 2 128"]
SAVED_AS = {
    "pretty": text(DAY),
    "raw": text(DAY, is_raw=True),
    "zstd": zstd.compress(text(DAY).encode()),
    "no header": text(DAY).split("\n", 1)[1],
    "trimmed zeros in UTF-16": text(DAY).replace("10.000000000", "10").encode("utf-16"),
    "semicolons": text(DAY).replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
    "whole numbers with a point": text(DAY).replace(",160,", ",160.0,").replace(",70,", ",70.0,"),
    "a symbol in lower case": text(DAY).replace("103,AA", "103,aa"),
    "pandas": text(DAY).replace("T13", " 13").replace("Z", "+00:00"),
    "columns moved": "\n".join(",".join(line.split(",")[::-1]) for line in text(DAY).splitlines()),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_file_reads_the_same_however_it_was_saved(read, form):
    events = read(SAVED_AS[form])
    assert queues(events) == [[(-0.25, 70)], [(10.5, 30)]]
    assert batches(events) == [(1, [1, 2]), (2, [3]), (3, [4]), (4, [5])]
    assert {event.symbol for event in events} == {"AA"}


def test_instrument_without_a_symbol_goes_by_its_id(read):
    assert {event.symbol for event in read(text(DAY, has_symbol=False))} == {"65"}


def test_flagged_group_has_one_time_though_another_instrument_cuts_in(read):
    rows = ["1 A B 9 1 1 0", "2 A B 5 1 1 128 BB", "3 A B 9 1 2 128", "3 A B 9 1 3 128", "2 A B 9 1 4 128"]
    assert batches(read(rows)) == [(2, [2]), (3, [1, 3, 4, 5])]
    assert batches(read(rows, "AA")) == [(3, [1, 3, 4, 5])]


def test_rows_without_flags_are_batched_by_time(read):
    assert batches(read(["1 A B 9 1 1 0", "1 A B 9 1 2 0", "2 A B 9 1 3 0"])) == [(1, [1, 2]), (2, [3])]


def test_snapshot_is_one_instant_at_the_time_it_was_taken(read):
    rows = ["7 R N - 0 0 40", "9 A B 9 1 1 40", "3 A B 9 2 2 168", "600 C B 9 1 1 128"]
    assert batches(read(rows)) == [(500, [1, 2, 3]), (600, [4])]


@pytest.mark.parametrize(
    ("rows", "effects", "asks"),
    [
        (["T B 10.5 20 0", "F A 10.5 20 2", "C A 10.5 20 2"], [("EXECUTE", 20)], [30]),
        (["T B 10.5 20 0", "F A 10.5 20 2", "M A 10.5 30 2"], [("EXECUTE", 20)], [30]),
        (["F A 10.5 50 2", "C A 10.5 50 2"], [("EXECUTE", 50)], []),
        (["T B 10.5 20 0"], [("EXECUTE_HIDDEN", 20)], [50]),
        (["T B 10.5 20 0", "F A 10.5 20 2"], [("EXECUTE_HIDDEN", 20)], [50]),
        (["T B 10.5 60 0", "F A 10.5 50 2", "C A 10.5 50 2"], [("EXECUTE_HIDDEN", 10), ("EXECUTE", 50)], []),
        (["T B 10.5 20 0", "F A 10.5 20 2", "C A 10.5 50 2"], [("EXECUTE", 20), ("REDUCE", 30)], []),
        (["T B 10.5 20 9", "F B 10.5 20 9", "F A 10.5 20 2", "C A 10.5 20 2"], [("EXECUTE", 20)], [30]),
        (
            ["T B 10.5 70 0", "F A 10.5 70 2", "M A 10.5 40 2"],
            [("EXECUTE", 50), ("EXECUTE_HIDDEN", 20), ("ADD", 40)],
            [40],
        ),
    ],
)
@pytest.mark.parametrize("flags", [0, 128])
def test_trade_counts_once_and_leaves_the_book_that_the_other_rows_say(read, rows, effects, asks, flags):
    events = read(BOOK + [f"3 {row} {flags}" for row in rows])
    assert [(action, size) for action, _, _, size in brief(events[2:])] == effects
    assert {(side, price) for _, side, price, _ in brief(events[2:])} == {("ask", 10.5)}
    assert queues(events) == [[(10, 100)], [(10.5, size) for size in asks]]


def test_top_of_book_rows_replace_their_side(read):
    rows = ["1 A B 9 5 0 192", "1 A A 11 5 0 192", "2 A B 8 7 0 192", "3 A A - 0 0 192"]
    assert queues(read(rows)) == [[(8, 7)], []]


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (text(DAY)[:-30], r"row 6: has \d+ columns"),
        (text(DAY)[:-2], "row 6: is cut short"),
        (text(DAY).replace(",M,", ",K,"), "row 5: action 'K'"),
        (text(DAY).replace(",70,", ",-70,"), "row 5: size '-70'"),
        (text(DAY).replace(",160,", ",10,"), "row 2: rtype '10'"),
        (text(DAY).replace(",side,", ",other,"), "row 1: has no column side"),
        (text(DAY, is_raw=True).replace(str(OPEN_NS + 2), "1.75276E+18"), "row 4: .*lost digits"),
    ],
    ids=range(7),
)
def test_bad_row_is_named_with_its_cause(read, data, complaint):
    with pytest.raises(BadInput, match=complaint):
        read(data)


def test_time_of_day_is_the_exchanges(read):
    assert batches(read(DAY, end="09:30:00.000000002")) == [(1, [1, 2]), (2, [3])]


def test_real_file_opens_with_its_clear_and_ends_with_the_orders_not_cancelled():
    events = events_of(shared_file("itch/ARL_head_mbo.csv.gz"))
    first = next(instants(events))
    assert brief(first) == [("CLEAR", "ask", 0, 0), ("ADD", "bid", 5.51, 100)]
    assert (len(events), first[0].time_ns) == (300, 1_752_739_503_360_677_248)
    assert sum(map(len, queues(events))) == 187 - 112
