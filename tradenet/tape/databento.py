"""Reads Databento's market-by-order CSV, with times and prices pretty or raw."""

from contextlib import suppress
from datetime import UTC, tzinfo
from itertools import chain, islice
from zoneinfo import ZoneInfo

from tradenet.core.market.units import LOTS_PER_SHARE
from tradenet.core.trading.values import parse_number, quoted
from tradenet.errors import BadInput
from tradenet.tape import databento_scan as scan
from tradenet.tape.databento_flow import DatabentoTranslator, instants
from tradenet.tape.databento_scan import DatabentoRow, DatabentoScanner
from tradenet.tape.input_file import Source
from tradenet.tape.tape import Tape
from tradenet.tape.text_rows import (
    MAX_HEADING_ROWS,
    blocks_of,
    first_rows,
    is_heading,
    parsed,
    price_ticks,
    whole_number,
)
from tradenet.tape.times import iso_time_ns

COLUMNS = (
    *("ts_recv", "ts_event", "rtype", "publisher_id", "instrument_id", "action", "side", "price", "size"),
    *("channel_id", "order_id", "flags", "ts_in_delta", "sequence", "symbol"),
)
NEEDED = ("ts_event", "action", "side", "price", "size", "order_id")
UNDEFINED_PRICE = 2**63 - 1
JUDGED_ROWS = 200
ROWS_TO_FIND_A_FLAG = 10_000
MIN_RAW_PRICE = 1_000_000  # A thousandth.
ZONES = {1: "America/Chicago", **dict.fromkeys([*range(2, 17), 43], "America/New_York")}  # By publisher.

_MBO_RTYPES = ("mbo", str(scan.MBO_RECORD), f"{scan.MBO_RECORD}.0")


def recognises(source: Source) -> bool:
    return any(_header(cells) or _is_bare_row(cells) for cells in first_rows(source, 2 * MAX_HEADING_ROWS))


def read(source: Source, symbols: frozenset[str]) -> Tape:
    parser = _DatabentoParser(first_rows(source, JUDGED_ROWS))
    rows = parsed(source.name, blocks_of(source), parser)
    first = list(islice(rows, ROWS_TO_FIND_A_FLAG))
    has_flags = any(row.flags & scan.LAST for row in first) or all(row.flags & scan.SNAPSHOT for row in first)
    wanted = (row for row in chain(iter(first), rows) if not symbols or row.symbol in symbols)
    events = chain.from_iterable(map(DatabentoTranslator().events, instants(wanted, has_flags)))
    return Tape(events, zone=parser.zone, symbols=parser.symbols)


def _header(cells: list[str]) -> list[str] | None:
    names = ["_".join(cell.lower().replace("-", " ").split()) for cell in cells]
    return names if {"ts_event", "action", "order_id"} <= set(names) else None


def _is_bare_row(cells: list[str]) -> bool:
    """Whether this is a row of data, as opens a file that was split and lost its header."""
    return len(COLUMNS) - len(cells) in (0, 1) and cells[COLUMNS.index("rtype")] == str(scan.MBO_RECORD)


class _DatabentoParser:
    def __init__(self, sample: list[list[str]]) -> None:
        self.symbols: set[str] = set()
        self.zone: tzinfo = UTC
        width = next((len(cells) for cells in sample if _is_bare_row(cells)), len(COLUMNS))
        self._names = next(filter(None, map(_header, sample)), list(COLUMNS[:width]))
        self._count = 0
        self._is_raw_price = self._has_raw_prices(sample)
        self._scanner = DatabentoScanner(self._is_raw_price, "symbol" in self._names)
        self._is_as_usual = tuple(self._names) in (COLUMNS, COLUMNS[:-1])

    def _has_raw_prices(self, sample: list[list[str]]) -> bool:
        """Whether the file's prices are whole numbers of billionths.

        A spreadsheet writes 5.000000000 as 5, so it takes several rows to tell.
        """
        prices, has_raw_times = [], False
        for row in (dict(zip(self._names, cells, strict=False)) for cells in sample):
            has_raw_times |= row.get("ts_event", "").isdigit()
            with suppress(BadInput):
                prices.append(parse_number(row.get("price", ""), "price").copy_abs())
        if not prices:
            return has_raw_times
        return max(prices) >= MIN_RAW_PRICE and all(price == price.to_integral_value() for price in prices)

    def scan(self, block: bytes, at: int, number: int, rows: list[DatabentoRow]) -> int:
        return self._scanner.scan(block, at, rows) if self._is_as_usual else at

    def parse(self, cells: list[str], number: int) -> DatabentoRow | None:
        if names := _header(cells):
            if missing := [name for name in NEEDED if name not in names]:
                raise BadInput(f"has no column {', '.join(missing)}")
            if names != self._names:
                raise BadInput("is a second header, and differs from the first")
            return None
        if not self._count and number <= MAX_HEADING_ROWS and is_heading(cells):
            return None
        if len(cells) != len(self._names) and not self._lacks_only_a_symbol(cells):
            raise BadInput(f"has {len(cells)} columns, not the {len(self._names)} of this Databento MBO file")
        self._count += 1
        return self._row(dict(zip(self._names, cells, strict=False)))

    def _lacks_only_a_symbol(self, cells: list[str]) -> bool:
        return self._names[len(cells) :] == ["symbol"]

    def _row(self, row: dict[str, str]) -> DatabentoRow:
        if row.get("rtype", "mbo").lower() not in _MBO_RTYPES:
            raise BadInput(f"rtype {quoted(row['rtype'])} is not that of market by order, {scan.MBO_RECORD}")
        if self._count == 1 and (
            zone := ZONES.get(whole_number(row.get("publisher_id", "0"), "publisher_id"))
        ):
            self.zone = ZoneInfo(zone)
        flags = whole_number(row.get("flags") or "0", "flags", 0, 255)
        column = "ts_recv" if flags & scan.SNAPSHOT and "ts_recv" in row else "ts_event"
        return DatabentoRow(
            self._time_ns(row[column], column),
            _letter(row["action"], "action", scan.ACTIONS),
            _letter(row["side"] or "N", "side", scan.SIDES),
            self._price(row["price"]),
            whole_number(row["size"], "size", 0, scan.MAX_SIZE) * LOTS_PER_SHARE,
            whole_number(row["order_id"], "order_id"),
            flags,
            whole_number(row["sequence"], "sequence") if "sequence" in row else self._count,
            self._symbol(row),
        )

    def _time_ns(self, cell: str, column: str) -> int:
        if ":" not in cell:
            return whole_number(cell, column, scan.MIN_TIME_NS, scan.MAX_TIME_NS)
        try:
            time_ns = iso_time_ns(cell)
        except ValueError:
            raise BadInput(f"{column} {quoted(cell)} is not an ISO 8601 time") from None
        if cell.endswith("Z"):
            self._scanner.learn_minute(cell, time_ns)
        return time_ns

    def _price(self, cell: str) -> int | None:
        if (
            cell.lower() in ("", "nan", "null")
            or parse_number(cell, "price") >= UNDEFINED_PRICE * 999 // 1000
        ):
            return None  # A spreadsheet rounds the undefined price.
        if not self._is_raw_price:
            return price_ticks(cell)
        ticks = parse_number(cell, "price")
        if ticks.copy_abs() > scan.MAX_TICKS or ticks != int(ticks):
            raise BadInput(f"price {quoted(cell)} is not in whole billionths, as the first rows' are")
        return int(ticks)

    def _symbol(self, row: dict[str, str]) -> str:
        """Return a row's symbol. Without one, an instrument goes by its id."""
        if "instrument_id" not in row:
            symbol = row.get("symbol", "")
        else:
            instrument = whole_number(row["instrument_id"], "instrument_id")
            known, written = self._scanner.names.get(instrument, ""), row.get("symbol", "")
            if written.upper() == known.upper():
                written = known
            if (
                "symbol" in self._names
                and known.startswith(written)
                and known not in (written, str(instrument))
            ):
                raise BadInput(f"is cut short: its symbol was {quoted(known)} until now")
            symbol = self._scanner.names[instrument] = written or str(instrument)
        self.symbols.add(symbol)
        return symbol


def _letter(cell: str, column: str, letters: bytes) -> int:
    if len(cell) != 1 or cell.upper() not in list(letters.decode()):
        raise BadInput(f"{column} {quoted(cell)} is not one of {', '.join(letters.decode())}")
    return ord(cell.upper())
