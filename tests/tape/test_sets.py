import gzip

import pytest

from tests.tape.files import brief, events_of, queues
from tradenet.core.market.order_events import instants
from tradenet.errors import BadInput

pytestmark = pytest.mark.usefixtures("build")
GSK, DATE = "GB0009252882", "01062007"
NAMES = ("t_OrderDetail.csv", "t_OrderHistory.csv", "t_TradeReport.csv")


def order(second, sequence, code, side, price, size, mechanism="LO", symbol=GSK):
    cells = f"{code},SET1,FT10,{symbol},GB,GBX,,{side},O,{mechanism},{price},{size},N,A"
    return 0, f"{cells},{DATE},08:00:{second:02},{sequence}"


def history(second, sequence, code, action, side, left=0, other="", size="", trade=""):
    cells = f"{code},{action},{other},{size},{trade},{GSK},GB,GBX,SET1,{left},{side},LO,{sequence}"
    return 1, f"{cells},{DATE},08:00:{second:02}"


def report(second, sequence, trade, price, size, action="A"):
    when = f"{DATE},08:00:{second:02}"
    return 2, f"{sequence},{GSK},SET1,GB,GBX,{trade},{price},{size},{when},{action},AT,N,Y,N,{when}"


def written(folder, rows, save=str.encode):
    for kind, name in enumerate(NAMES):
        (folder / name).write_bytes(save("".join(f"{line}\n" for of, line in rows if of == kind)))
    return folder


BOOK = [
    order(1, 1, "B1", "B", 603, 100),
    order(1, 2, "S1", "S", 604, 200),
    order(2, 3, "S2", "S", 610.5, 100),
]
SWEEP = [
    order(3, 4, "B2", "B", 605, 300),
    history(3, 5, "S1", "M", "S", 0, "B2", 200, "T1"),
    history(3, 6, "B2", "P", "B", 100, "S1", 200, "T1"),
    report(3, 7, "T1", 604, 200),
]
AFTER_SWEEP = [[(605, 100), (603, 100)], [(610.5, 100)]]


@pytest.mark.parametrize(
    "rows",
    [
        SWEEP,
        [SWEEP[0], SWEEP[1]],
        [SWEEP[0], SWEEP[2], SWEEP[3]],
        [
            SWEEP[0],
            history(3, 5, "B2", "P", "B", 100, "", 200, "T1"),
            history(3, 6, "S1", "M", "S", 0, "", 200, "T1"),
        ],
        [
            SWEEP[0],
            history(3, "", "S1", "M", "S", 0, "B2", 200),
            history(3, "", "B2", "P", "B", 100, "S1", 200),
        ],
        [*SWEEP[1:], order(3, 8, "B2", "B", 605, 300)],
        [SWEEP[0], history(4, 5, "S1", "M", "S", 0, "B2", 200, "T1"), report(9, 7, "T1", 604, 200)],
    ],
    ids=[
        "all rows",
        "resting row",
        "aggressor's row",
        "no match codes",
        "no trade codes",
        "entry last",
        "late",
    ],
)
def test_aggressive_order_trades_once_and_rests_with_its_remainder(tmp_path, rows):
    events = events_of(written(tmp_path, BOOK + rows))
    assert brief(events[3:]) == [("EXECUTE", "ask", 604, 200), ("ADD", "bid", 605, 100)]
    so_far = []
    for instant in instants(events):
        bids, asks = queues(so_far := so_far + instant)
        assert bids[0] < asks[0]
    assert [bids, asks] == AFTER_SWEEP


def test_market_order_never_rests(tmp_path):
    rows = [order(3, 4, "M1", "S", 0, 500, "MO"), history(3, 5, "B1", "M", "B", 0, "M1", 100, "T1")]
    assert brief(events_of(written(tmp_path, BOOK + rows))[3:]) == [("EXECUTE", "bid", 603, 100)]


def test_orders_shrink_and_end_as_the_history_says(tmp_path):
    rows = [history(3, 4, "S1", "Z", "S", 50), history(4, 5, "B1", "D", "B"), history(5, 6, "S2", "E", "S")]
    assert queues(events_of(written(tmp_path, [*BOOK, *rows, history(6, 7, "??", "D", "B")]))) == [
        [],
        [(604, 50)],
    ]


def test_reported_trade_that_the_history_lacks_is_an_auction_unless_cancelled(tmp_path):
    rows = [report(3, 4, "T1", 600, 10), report(4, 5, "T2", 601, 20), report(5, 6, "T2", 601, 20, "D")]
    events = events_of(written(tmp_path, [*BOOK, *rows, history(6, 7, "B1", "D", "B")]))
    assert brief(events[3:]) == [("AUCTION", "ask", 600, 10), ("DELETE", "bid", 603, 100)]


@pytest.mark.parametrize("name", ["", *NAMES])
def test_unsorted_files_are_merged_from_the_folder_or_any_one(tmp_path, name):
    events = events_of(written(tmp_path, (BOOK + SWEEP)[::-1]) / name)
    assert queues(events) == AFTER_SWEEP
    assert (events[0].time_ns, events[0].symbol) == (1_180_681_201 * 10**9, GSK)  # London is an hour ahead.
    assert [batch[-1].sequence for batch in instants(events)] == [2, 3, 7]


@pytest.mark.parametrize(
    "save",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace(DATE, DATE[1:]).replace("08:", "8:").encode("utf-16"),
        lambda text: ("Code;Other\r\n" + text.replace(",", ";").replace(".", ",")).encode("utf-8-sig"),
    ],
)
def test_files_read_the_same_however_they_were_saved(tmp_path, save):
    plain = events_of(written(tmp_path, BOOK + SWEEP))
    assert events_of(written(tmp_path, BOOK + SWEEP, save)) == plain


def test_instruments_are_kept_apart(tmp_path):
    written(tmp_path, [*BOOK, order(3, 4, "B1", "B", 700, 5, symbol="OTHER"), history(4, 5, "B1", "D", "B")])
    assert queues(events_of(tmp_path, "OTHER")) == [[(700, 5)], []]


def test_bad_row_is_named_with_its_file(tmp_path):
    with pytest.raises(BadInput, match=r"t_OrderHistory\.csv, row 3: has 3 columns"):
        events_of(written(tmp_path, [*BOOK, *SWEEP, (1, "S2,D,B")]))


@pytest.mark.parametrize("segment", ["SE\tT1", "S&amp;P", "A|B"])
def test_other_separator_within_a_text_loses_no_row(tmp_path, segment):
    written(tmp_path, BOOK + SWEEP, lambda text: text.replace("SET1", segment, 1).encode())
    assert queues(events_of(tmp_path)) == AFTER_SWEEP


@pytest.mark.parametrize(
    ("rows", "complaint"),
    [
        (BOOK, r"t_OrderHistory\.csv: has no rows"),
        (SWEEP[1:], r"t_OrderDetail\.csv: has no rows"),
        ([order(1, 1, "B1", "B", "", 100), *SWEEP], "row 1: has no price"),
    ],
)
def test_what_an_export_lost_is_not_passed_over(tmp_path, rows, complaint):
    with pytest.raises(BadInput, match=complaint):
        events_of(written(tmp_path, rows))


def test_missing_history_is_refused(tmp_path):
    (written(tmp_path, BOOK) / NAMES[1]).unlink()
    with pytest.raises(BadInput, match=r"t_OrderHistory\.csv is missing"):
        events_of(tmp_path / NAMES[0])
