"""What the account is worth at the Queen's quotes.

Two limits need a total over every instrument for each order. Added up afresh, a basket of 500 stocks would
silence the Queen for long enough to depose her. So only what has changed since the last order is valued.
"""

from decimal import MAX_PREC, Context, Decimal

from tradenet.trading.ledger import Ledger
from tradenet.trading.quotes import Quotes
from tradenet.trading.values import ZERO

MAX_STALE = 20_000  # If so many instruments change unasked, nobody is asking.

_EXACT = Context(prec=MAX_PREC)  # Or rounding would pile up in a total that is never begun afresh.


class _Total:
    def __init__(self) -> None:
        self._parts: dict[str, Decimal] = {}
        self._unpriced: set[str] = set()
        self._sum = ZERO

    def put(self, key: str, part: Decimal | None) -> None:
        self._sum = _EXACT.subtract(self._sum, self._parts.pop(key, ZERO))
        (self._unpriced.add if part is None else self._unpriced.discard)(key)
        if part:
            self._parts[key], self._sum = part, _EXACT.add(self._sum, part)

    def get(self) -> Decimal | str:
        return min(self._unpriced) if self._unpriced else +self._sum


class Valuation:
    """In place of a total that needs a price which is missing, it gives that instrument's key."""

    def __init__(self, ledger: Ledger, quotes: Quotes) -> None:
        self._ledger, self._account, self._quotes = ledger, ledger.account, quotes
        self._exposure, self._profit = _Total(), _Total()
        self._currency: str | None = None  # Of the totals, or None if they must be begun afresh.
        self._stale: set[str] = set()
        self._account.on_change = quotes.on_change = self._on_change

    def mark(self, key: str) -> Decimal | None:
        """What a position is valued at: the middle of the quote, else our own last fill."""
        position = self._account.position(key)
        if position.instrument.currency not in ("", self._ledger.books.limits.currency):
            return None
        return self._quotes.middle(key) or position.last_price

    def gross_exposure(self) -> Decimal | str:
        self._refresh()
        return self._exposure.get()

    def daily_profit(self) -> Decimal | str:
        """After commissions."""
        self._refresh()
        profit, books = self._profit.get(), self._ledger.books
        return (
            profit if isinstance(profit, str) else profit - books.commissions.get(books.limits.currency, ZERO)
        )

    def _on_change(self, key: str) -> None:
        if len(self._stale) < MAX_STALE:
            self._stale.add(key)
        else:
            self._currency = None

    def _refresh(self) -> None:
        account, currency = self._account, self._ledger.books.limits.currency
        if currency != self._currency:
            self._exposure, self._profit, self._currency = _Total(), _Total(), currency
            self._stale = set(account.instruments())
        while self._stale:
            key = self._stale.pop()
            position, mark = account.position(key), self.mark(key)
            value = position.value(mark)
            self._exposure.put(key, account.exposure(key, mark))
            self._profit.put(key, None if value is None else value - position.day_basis)
