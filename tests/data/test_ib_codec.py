"""The source's codec, on what real gateways sent and on what none should."""

import json
from datetime import UTC, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest

pytest.importorskip("ib_async", reason="the extra `ib` is not installed")

from tests.brokers.test_ib_recordings import frame, recorded
from tests.shared_data import shared_file
from tradenet.data.sources.ib import messages as m
from tradenet.data.sources.ib.codec import DataCodec
from tradenet.data.sources.ib.quotes import Board, Figure


def decoded(*rows, version=178):
    return DataCodec(1).decode(b"".join(frame(*row) for row in [(version, "20260101 00:00:00 UTC"), *rows]))


def test_recorded_bars_keep_their_digits_and_their_moments():
    lines = shared_file("ib/ibkr-go/grounded_historical_bars.txt").read_text().splitlines()
    rows = [json.loads(line.split(" ", 2)[2]) for line in lines if line.startswith("server historical_bar ")]
    fields = [value for row in rows for value in list(row.values())[1:]]
    answer, end = decoded((17, 5, "", "", len(rows), *fields))
    first = answer.bars[0]
    assert (len(answer.bars), end) == (7, m.RequestEnd(5))
    assert first.time == datetime(2026, 4, 2, 13, 30, tzinfo=UTC)
    assert [str(first.open), str(first.high), str(first.volume)] == ["254.20", "254.80", "2829736"]


def test_recorded_contracts_name_the_zone_of_their_exchange():
    stock, future = (decoded(row, version=173)[0] for row in recorded("contracts", 12, 228))
    assert (stock.contract.id, ZoneInfo(stock.zone).key) == (76792991, "US/Eastern")
    assert (future.contract.expiry, ZoneInfo(future.zone).key) == ("20250620", "US/Central")


def test_a_price_may_be_negative_and_a_negative_volume_is_none():
    answer, _ = decoded((17, 5, "", "", 1, "20200420", "17.73", "17.85", "-40.32", "-37.63", -1, -1, -1))
    assert (answer.bars[0].close, answer.bars[0].volume) == (Decimal("-37.63"), None)


@pytest.mark.parametrize(
    "fields",
    [
        (17, 5, "", "", 2, "20200420", 1, 1, 1, 1, 1, 1, 1),
        (17, 5, "", "", 1, "20200420", 1, "NaN", 1, 1, 1, 1, 1),
        (17, 5, "", "", 1, "20200420  09:30:00", 1, 1, 1, 1, 1, 1, 1),
        (17, 5),
        (10, 5, "AAPL"),
        (1, 6, 5, 1, "much", 0, 0),
    ],
)
def test_a_frame_that_cannot_be_read_is_blamed_on_its_request_and_gives_no_rows(fields):
    assert [(type(reply), reply.id) for reply in decoded(fields)] == [(m.UnreadableReply, 5)]


def test_a_delayed_tick_marks_the_board_and_does_not_outlive_a_return_to_live_data():
    board = Board()
    assert board.hear(decoded((1, 6, 5, 66, "10.10", 1, 0), (1, 6, 5, 67, -1, 0, 0)))
    assert (board.is_delayed, board.price(Figure.BID), board.price(Figure.ASK)) == (
        True,
        Decimal("10.10"),
        None,
    )
    assert not board.hear(decoded((58, 1, 5, 1)))
    assert (board.is_delayed, board.price(Figure.BID)) == (False, None)
