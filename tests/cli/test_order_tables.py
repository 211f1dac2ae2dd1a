"""How an order is shown: its stop, its currency and its times."""

from datetime import UTC, datetime

from msgspec.structs import replace

from tests.advisor.fake_queen import order_for
from tradenet import Advice, State
from tradenet.advisor.results import public_order, unanswered
from tradenet.cli.client_options import print_orders
from tradenet.cli.status_commands import _in_a_line

JOURNALLED = order_for(Advice.sell(5, "MSFT", stop="95.5", tif="gtc", id="a"), State.WORKING)
STOP = public_order(JOURNALLED, "desk")
MARKET = public_order(order_for(Advice.sell(5, "MSFT", id="b"), State.WORKING), "desk")


def test_json_has_the_stop_and_the_time_in_force_where_they_are_known():
    foreign = public_order(replace(order_for(Advice.buy(1, "A"), State.WORKING), advisor=""), "desk")
    terms = [(row["stop"], row["tif"]) for row in (each.as_json() for each in (STOP, MARKET, foreign))]
    assert terms == [("95.5", "gtc"), (None, "day"), (None, None)]


def test_a_stop_takes_room_only_where_there_is_one(capsys):
    print_orders([STOP, MARKET], as_json=False)
    headings, stop, _ = capsys.readouterr().out.splitlines()
    assert headings.index("STOP") == stop.index("95.5")
    print_orders([MARKET], as_json=False)
    assert "STOP" not in capsys.readouterr().out
    assert "MSFT stop 95.5" in _in_a_line(STOP)
    assert "stop" not in _in_a_line(MARKET)


ADVISED_MS = 1_709_251_199_120  # 2024-02-29 23:59:59.120 UTC


def timed(later_ms, symbol="SAP", **instrument):
    advice = Advice.buy(5, symbol, id="c")
    order = order_for(replace(advice, instrument=replace(advice.instrument, **instrument)))
    return public_order(replace(order, advised_ms=ADVISED_MS, updated_ms=ADVISED_MS + later_ms), "desk")


def test_times_are_in_utc_and_a_table_repeats_the_date_only_if_it_differs(capsys):
    order = timed(880)
    assert order.time == datetime(2024, 2, 29, 23, 59, 59, 120_000, UTC)
    times = [order.as_json()[key] for key in ("time", "updated")]
    assert times == ["2024-02-29T23:59:59.120+00:00", "2024-03-01T00:00:00.000+00:00"]
    print_orders([order, timed(1)], as_json=False)
    headings, overnight, same_day = map(str.split, capsys.readouterr().out.splitlines())
    assert headings[-4:] == ["TIME", "(UTC)", "UPDATED", "REASON"]
    assert overnight[-4:] == ["2024-02-29", "23:59:59", "2024-03-01", "00:00:00"]
    assert same_day[-3:] == ["2024-02-29", "23:59:59", "23:59:59"]
    assert _in_a_line(order).startswith("2024-03-01 00:00:00 UTC  working")


def test_an_absurd_clock_cannot_break_a_listing_and_no_answer_has_no_time():
    absurd = public_order(replace(JOURNALLED, advised_ms=2**63 - 1, updated_ms=-(2**63)), "desk")
    assert (absurd.time.year, absurd.updated.year) == (9999, 1970)
    silent = unanswered(JOURNALLED.advice, "desk", "alice", "no answer")
    assert (silent.time, silent.updated, _in_a_line(silent).split()[0]) == (None, None, "unknown")


def test_the_symbol_stays_bare_and_the_currency_is_beside_it(capsys):
    order = timed(0, "SAP@IBIS:EUR", qualifier="EUR")
    assert (order.symbol, order.currency, MARKET.currency) == ("SAP", "EUR", None)
    print_orders([order], as_json=False)
    headings, row = capsys.readouterr().out.splitlines()
    assert headings.index("CURRENCY") == row.index("EUR")
    assert "buy 5 SAP in EUR" in _in_a_line(order)
