"""Turns the rows of a CSV basket into advice.

Every cell is honoured, is known to change nothing, or is refused by name.
"""

import re
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import TypeVar

from msgspec.structs import replace

from tradenet.advisor.baskets.amounts import AmountReader
from tradenet.advisor.baskets.headings import NOTHING, REQUIRED, BasketField, is_default
from tradenet.advisor.baskets.sheet import BasketColumn, SheetRow, read_sheet
from tradenet.advisor.validation import parse_expires_ms
from tradenet.core.trading.advice import Advice, Side, TimeInForce, parse_choice
from tradenet.core.trading.instrument import Instrument, Kind, parse_instrument, parse_right, upper
from tradenet.core.trading.values import parse_amount, printable, quoted
from tradenet.errors import BadInput
from tradenet.files.currency_signs import split_currency
from tradenet.files.headers import squeezed

Value = TypeVar("Value")

_PRICES = (BasketField.LIMIT, BasketField.PRICE, BasketField.STOP)
# A word such as NA does not make these cells empty: NA is a symbol, and a missing price must be refused.
_NEVER_NOTHING = (*REQUIRED, *_PRICES, BasketField.ID)
_TERMS = (BasketField.EXPIRY, BasketField.STRIKE, BasketField.RIGHT, BasketField.MULTIPLIER)
_KINDS = {"stk": Kind.STOCK, "cash": Kind.FX, "fut": Kind.FUTURE, "opt": Kind.OPTION} | {
    str(k): k for k in Kind
}
_SIDES = {"b": "buy", "s": "sell"}
_PRICES_OF_TYPE = {
    name: prices
    for names, prices in (
        ("mkt market", ()),
        ("lmt limit", (BasketField.LIMIT,)),
        ("stp stop stopmarket", (BasketField.STOP,)),
        ("stplmt stoplimit", (BasketField.LIMIT, BasketField.STOP)),
    )
    for name in names.split()
}
# A sign alone does not choose a listing. But the first release took these in a row with no currency.
_SIGNS_ALONE = re.compile(
    r"(US)?\$|[€£¥₹₩]|AUD|BRL|CAD|CHF|CNH|CNY|DKK|EUR|GBP|HKD|INR|JPY|KRW|MXN|NOK|NZD|PLN|SEK|SGD|TWD|USD"
)
_UNSET_PRICE = "1.7976931348623157e308"  # As Interactive Brokers' programs write it.


def csv_advice(text: str, expires_ms: int) -> Iterator[tuple[str, Advice]]:
    """Yield the advice in each row, after the row's name for messages. `expires_ms` is the default."""
    sheet = read_sheet(text)
    amounts = AmountReader(comma_separated=sheet.separator == ",")
    readers = [_RowReader(row, amounts) for row in sheet.rows]
    for reader in readers:
        reader.check_length(may_be_cut=reader is readers[-1] and not sheet.is_terminated)
        yield f"row {reader.row.number}", reader.advice(expires_ms)


class _RowReader:
    """Reads one row as advice.

    Making it shows the row's numbers to `amounts`, which must see all rows before any is read.
    """

    def __init__(self, row: SheetRow, amounts: AmountReader) -> None:
        self.row, self._amounts = row, amounts
        self._cells: dict[BasketField, tuple[BasketColumn, str]] = {}
        for position, (column, cell) in enumerate(zip(row.columns, row.cells, strict=False), 1):
            if cell and column.field != BasketField.LABEL:
                self._take(position, column, cell)
        for field in (BasketField.QUANTITY, BasketField.STRIKE, *_PRICES):
            self._read(field, lambda cell: amounts.observe(split_currency(cell)[0], row.number))

    def check_length(self, may_be_cut: bool) -> None:
        """Refuse a row that has no price, and ends before a column that might have given it one.

        People leave out empty cells at the end, but a cut-off limit order must not go to market.
        """
        for column in self.row.columns[len(self.row.cells) :]:
            is_unpriced = self._cells.keys().isdisjoint((BasketField.TYPE, *_PRICES))
            if is_unpriced and (column.field == BasketField.TYPE or (may_be_cut and column.field in _PRICES)):
                raise self._fault(
                    column, "the row ends before it; if nothing is cut off, add the empty cells"
                )

    def advice(self, expires_ms: int) -> Advice:
        """Return the row's advice, checked. `expires_ms` applies unless the row has its own."""
        side = self._need(
            BasketField.SIDE, lambda cell: parse_choice(Side, _SIDES.get(cell.lower(), cell), "side")
        )
        instrument = self._instrument()
        limit, stop = self._prices(instrument.currency)
        advice = Advice(
            side,
            self._need(BasketField.QUANTITY, self._quantity),
            instrument,
            limit,
            stop,
            self._read(BasketField.TIF, lambda cell: parse_choice(TimeInForce, cell, "tif"))
            or TimeInForce.DAY,
        )
        advice = self._read(BasketField.ID, lambda cell: _checked(replace(advice, id=cell))) or advice
        advice = (
            self._read(BasketField.ACCOUNT, lambda cell: _checked(replace(advice, account=cell))) or advice
        )
        return replace(advice, expires_ms=self._read(BasketField.EXPIRES, parse_expires_ms) or expires_ms)

    def _take(self, position: int, column: BasketColumn, cell: str) -> None:
        """Keep a cell under its field. Refuse one that cannot be honoured, or that contradicts another."""
        if column.field == BasketField.OTHER:
            is_row_number = position == 1 and not column.heading and cell.isdigit()
            if not is_row_number and not is_default(column.heading, cell):
                named = column if column.heading else BasketColumn(str(position), column.field)
                raise self._fault(
                    named, f"tradenet cannot honour {quoted(cell)}; if it is only a remark, head it `note`"
                )
        elif column.field in _NEVER_NOTHING or cell.lower() not in NOTHING:
            other, earlier = self._cells.setdefault(column.field, (column, cell))
            if earlier != cell:
                raise self._fault(column, f"{quoted(cell)} contradicts {other.heading} {quoted(earlier)}")

    def _instrument(self) -> Instrument:
        """Return the row's contract, with its currency and its exchange."""
        instrument = self._contract()
        if instrument.exchange == "SMART" and instrument.kind == Kind.STOCK:
            instrument = replace(instrument, exchange="")
        priced = self._read(BasketField.CURRENCY, lambda cell: _priced(instrument, upper(cell))) or instrument
        routed = self._read(BasketField.EXCHANGE, lambda cell: _routed(priced, upper(cell))) or priced
        return self._read(BasketField.PRIMARY_EXCHANGE, lambda cell: _listed(routed, upper(cell))) or routed

    def _contract(self) -> Instrument:
        """Read the contract from the symbol alone, or from the columns in which BasketTrader describes it."""
        written = self._need(BasketField.SYMBOL, lambda cell: _checked(parse_instrument(cell)))
        kind = self._read(BasketField.KIND, _parse_kind) or written.kind
        terms = {
            "expiry": self._read(BasketField.EXPIRY, lambda cell: cell.replace("-", "").removesuffix(".0")),
            "strike": self._read(BasketField.STRIKE, self._strike),
            "right": self._read(
                BasketField.RIGHT, lambda cell: None if cell in ("?", "0") else parse_right(cell)
            ),
            "multiplier": self._read(BasketField.MULTIPLIER, _parse_multiplier),
        }
        contract = replace(written, kind=kind, **{name: value for name, value in terms.items() if value})
        if kind == Kind.FX and len(written.symbol) == 3:
            second = written.currency or self._read(BasketField.CURRENCY, upper) or ""
            contract = replace(contract, symbol=written.symbol + second)
        if written.kind != Kind.STOCK and contract.key != written.key:
            raise self._fault(self._cells[BasketField.SYMBOL][0], f"the other columns make it {contract.key}")
        blamed = [field for field in _TERMS if field in self._cells and terms[field]]
        return self._need(
            BasketField.KIND if kind != written.kind else (*blamed, BasketField.SYMBOL)[0],
            lambda _: _checked(contract),
        )

    def _strike(self, cell: str) -> Decimal | None:
        return None if _is_unset(cell) else self._amount_of_money(cell, "strike", "")

    def _quantity(self, cell: str) -> Decimal:
        if split_currency(cell)[1]:
            raise BadInput(f"quantity {quoted(cell)} is an amount of money; give a number of shares")
        return parse_amount(self._amounts.plain(cell, is_price=False), "quantity")

    def _prices(self, currency: str) -> tuple[Decimal | None, Decimal | None]:
        """Return the limit and the stop. A column headed `price` is a limit only if the row has a type."""
        needed = self._read(BasketField.TYPE, _prices_of_type)
        if BasketField.PRICE in self._cells:
            column, cell = self._cells.pop(BasketField.PRICE)
            if needed is None or self._cells.setdefault(BasketField.LIMIT, (column, cell))[1] != cell:
                raise self._fault(
                    column, f"{quoted(cell)} may or may not be a limit; head it `limit` or `note`"
                )
        return self._price(BasketField.LIMIT, needed, currency), self._price(
            BasketField.STOP, needed, currency
        )

    def _price(
        self, field: BasketField, needed: tuple[BasketField, ...] | None, currency: str
    ) -> Decimal | None:
        """Read the limit or the stop.

        `needed` are the prices that the row's type calls for, if it has one.
        """
        if needed is not None:
            type_column, type_name = self._cells[BasketField.TYPE]
            if field in needed and field not in self._cells:
                columns = [column for column in self.row.columns if column.field == field]
                raise self._fault((*columns, type_column)[0], f"a {type_name} order needs a {field} price")
            if field not in needed and field in self._cells:
                column, cell = self._cells[field]
                if _is_unset(cell):
                    return None
                raise self._fault(
                    column, f"a {type_name} order has no {field} price, but {quoted(cell)} is given"
                )
        return self._read(field, lambda cell: self._amount_of_money(cell, field, currency))

    def _amount_of_money(self, cell: str, name: str, currency: str) -> Decimal:
        number, meant = split_currency(cell)
        if meant and currency and currency not in meant:
            raise BadInput(f"{name} {quoted(cell)} is not in the row's currency, {currency}")
        if meant and not currency and not _SIGNS_ALONE.fullmatch(cell.replace(number, "").strip().upper()):
            codes = " or ".join(sorted(meant))
            raise BadInput(
                f"{name} {quoted(cell)} is in {codes}, but the row names no currency; write one, as SAP@EUR"
            )
        return parse_amount(self._amounts.plain(number, is_price=True), name)

    def _need(self, field: BasketField, parse: Callable[[str], Value]) -> Value:
        """Parse a field's cell, as `_read` does, and refuse the row if it is empty."""
        value = self._read(field, parse)
        if value is None:
            column = next(column for column in self.row.columns if column.field == field)
            raise self._fault(column, f"the {field} is missing")
        return value

    def _read(self, field: BasketField, parse: Callable[[str], Value]) -> Value | None:
        """Parse a field's cell, or return None if it is empty. An error gets the row and the column."""
        if field not in self._cells:
            return None
        column, cell = self._cells[field]
        try:
            return parse(cell)
        except BadInput as fault:
            raise self._fault(column, str(fault)) from None

    def _fault(self, column: BasketColumn, what: str) -> BadInput:
        return BadInput(printable(f"row {self.row.number}, column {column.heading[:70]}: {what}"))


Checkable = TypeVar("Checkable", Advice, Instrument)


def _checked(thing: Checkable) -> Checkable:
    thing.check()
    return thing


def _parse_kind(cell: str) -> Kind:
    if cell.lower() not in _KINDS:
        raise BadInput(f"tradenet trades STK, CASH, FUT and OPT, not {quoted(cell)}")
    return _KINDS[cell.lower()]


def _parse_multiplier(cell: str) -> int:
    multiplier = parse_amount(cell, "multiplier")
    if multiplier % 1:
        raise BadInput(f"multiplier {quoted(cell)} is not a whole number")
    return int(multiplier)


def _prices_of_type(cell: str) -> tuple[BasketField, ...]:
    if squeezed(cell) not in _PRICES_OF_TYPE:
        raise BadInput(f"the type {quoted(cell)} is not one of MKT, LMT, STP and STP LMT")
    return _PRICES_OF_TYPE[squeezed(cell)]


def _is_unset(price: str) -> bool:
    """Whether a cell stands for no price: a word for nothing, zero, or Interactive Brokers' marker."""
    number = split_currency(price)[0].lower()
    return number in NOTHING or number.replace("+", "") == _UNSET_PRICE or not number.strip("0.,")


def _priced(instrument: Instrument, currency: str) -> Instrument:
    """Return the instrument with the currency of the row's currency column."""
    if instrument.currency not in ("", currency):
        raise BadInput(f"{quoted(currency)} contradicts the symbol's currency, {instrument.currency}")
    return _checked(replace(instrument, currency=currency))


def _routed(instrument: Instrument, exchange: str) -> Instrument:
    """Return the instrument with the exchange of the row's exchange column.

    SMART alone says no more than an empty cell. For all but a stock, the column overrides the symbol.
    """
    exchange = "" if exchange == "SMART" else exchange
    if instrument.kind == Kind.STOCK and instrument.exchange:
        if exchange not in ("", instrument.exchange, f"SMART/{instrument.exchange}"):
            raise BadInput(f"{quoted(exchange)} contradicts the symbol's exchange, {instrument.exchange}")
        exchange = exchange or instrument.exchange
    return _checked(replace(instrument, exchange=exchange))


def _listed(instrument: Instrument, primary: str) -> Instrument:
    """Return the instrument with its primary exchange, which is written `SMART/PRIMARY`."""
    if instrument.exchange in (primary, f"SMART/{primary}"):
        return instrument
    if instrument.exchange:
        raise BadInput(f"{quoted(primary)} can be honoured only beside the exchange SMART")
    return _checked(replace(instrument, exchange=f"SMART/{primary}"))
