"""Real exports, each against a reading that is told the file's format and shares no code with the reader."""

import csv
import gzip
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest

from tests.shared_data import shared_file
from tradenet.data.prices import read_prices
from tradenet.data.rows import Bar


def day(spelling):
    return lambda cell: datetime.strptime(cell, spelling).replace(tzinfo=UTC).date()


def unix_day(cell):
    return (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=int(cell))).date()


ISO, US = day("%Y-%m-%d"), day("%m/%d/%Y")
EXPORTS = {  # The separator, rows of header, the time, the places of open, high, low, close and volume, bars.
    "alphavantage_ibm_daily.csv": (",", 1, ISO, "12345", 100),
    "german_semicolon_dax.csv": (";", 1, ISO, "12345", 6697),
    "ibkr_spy_5min_excerpt.csv": (",", 1, datetime.fromisoformat, "12345", 20),
    "investing_com_btc.csv": (",", 1, US, "23415", 4999),
    "metatrader5_eurusd_daily.csv": ("\t", 1, day("%Y.%m.%d"), "12345", 219),
    "nasdaq_com_aapl_2025.csv": (",", 1, US, "34512", 2515),
    "ninjatrader_spy_1min.csv.gz": (";", 0, datetime.fromisoformat, "12345", 17577),
    "stooq_gold_novolume.csv": (",", 1, ISO, "1234", 1000),
    "stooq_ibm.csv": (",", 1, ISO, "12345", 1053),
    "tradingview_spx_daily.csv.gz": (",", 1, unix_day, "12345", 18134),
    "yahoo_new_nsei_nulls.csv": (",", 1, ISO, "12346", 3084),
    "yahoo_new_orcl_1995_2014.csv": (",", 1, ISO, "12346", 5036),
    "yahoo_old_orcl_2000.csv": (",", 1, ISO, "12345", 252),
    "yfinance_multirow_aapl_daily.csv": (",", 3, ISO, "42315", 501),
}


def number(cell, is_german):
    cell = cell.replace(".", "").replace(",", ".") if is_german else cell.replace(",", "").lstrip("$")
    if cell.strip() in ("", "NaN"):
        return None
    return Decimal(cell.rstrip("KMB")) * {"K": 10**3, "M": 10**6, "B": 10**9}.get(cell[-1], 1)


@pytest.mark.parametrize("name", EXPORTS)
def test_every_bar_of_a_real_export_is_right(name):
    separator, header_rows, time_of, places, count = EXPORTS[name]
    with (gzip.open if name.endswith(".gz") else open)(
        shared_file(f"bars/{name}"), "rt", encoding="utf-8-sig"
    ) as file:
        rows = list(csv.reader(file, delimiter=separator))[header_rows:]
    expected = []
    for row in rows:
        if row and "null" not in row:
            numbers = [number(row[int(place)], "german" in name) for place in places]
            prices = [numbers[3] if price is None else price for price in numbers[:4]]
            expected.append(Bar(time_of(row[0]), *prices, *numbers[4:]))

    bars = [row for row in read_prices(shared_file(f"bars/{name}")) if isinstance(row, Bar)]

    assert len(bars) == count
    assert bars == sorted(expected, key=lambda bar: bar.time)
