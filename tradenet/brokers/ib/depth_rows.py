"""A book by price, from either of the two things that a gateway sends: rows of depth, or ticks."""

from collections import deque
from decimal import Decimal

from tradenet.brokers.ib.replies import DepthRow
from tradenet.core.trading.broker_messages import MAX_DEPTH_LEVELS
from tradenet.core.trading.values import MAX_AMOUNT, SMALLEST, ZERO, trimmed

ROWS = MAX_DEPTH_LEVELS  # On each side. A price takes a row for each market maker there.
MAX_TRADES = 10_000  # Between two looks, which are one read of the socket apart.

_INSERT, _UPDATE, _DELETE = 0, 1, 2
_BID_SIZE, _BID, _ASK, _ASK_SIZE, _LAST, _LAST_SIZE = range(6)  # Delayed ticks have other types.
_PRICE_TYPES = {_BID_SIZE: _BID, _ASK_SIZE: _ASK, _LAST_SIZE: _LAST}

Side = dict[Decimal, Decimal]  # Sizes by price, the best first.
_Entry = tuple[Decimal | None, Decimal | None]  # A price and a size.


class Rows:
    """A book built from rows of depth.

    IB names a row by its position, so an insertion or a deletion moves all those behind it.
    """

    def __init__(self) -> None:
        self.has_begun = False
        self._bids: list[_Entry] = []
        self._asks: list[_Entry] = []

    def apply(self, row: DepthRow) -> bool:
        """Apply one change. Return False if it cannot be right, and so neither can the book."""
        rows, at = self._bids if row.is_bid else self._asks, row.position
        self.has_begun = True
        if at >= ROWS:
            return True
        if row.operation == _DELETE and 0 <= at < len(rows):
            del rows[at]
        elif row.operation in (_INSERT, _UPDATE) and 0 <= at <= len(rows):
            rows[at : at + (row.operation == _UPDATE)] = [(row.price, row.size)]
            del rows[ROWS:]
        else:
            return False
        return True

    def sides(self) -> tuple[Side, Side]:
        return _by_price(self._bids, is_bid=True), _by_price(self._asks, is_bid=False)


class Top:
    """The best bid and offer, and the trades."""

    def __init__(self) -> None:
        self._entries: dict[int, _Entry] = {}  # By the type of the price's tick.
        self._trades: deque[Decimal] = deque(maxlen=MAX_TRADES)

    @property
    def has_begun(self) -> bool:
        return _BID in self._entries or _ASK in self._entries

    def on_price(self, type: int, price: Decimal | None, size: Decimal | None) -> None:
        if type == _LAST:
            self._note_trade(price, size)
        if type in (_BID, _ASK, _LAST):
            self._entries[type] = (price, size)

    def on_size(self, type: int, size: Decimal | None) -> None:
        if (price_type := _PRICE_TYPES.get(type)) in self._entries:
            self.on_price(price_type, self._entries[price_type][0], size)

    def sides(self) -> tuple[Side, Side]:
        bid, ask = (self._entries.get(type, (None, None)) for type in (_BID, _ASK))
        return _by_price([bid], is_bid=True), _by_price([ask], is_bid=False)

    def take_trades(self) -> tuple[Decimal, ...]:
        trades = tuple(self._trades)
        self._trades.clear()
        return trades

    def _note_trade(self, price: Decimal | None, size: Decimal | None) -> None:
        """Record a trade if the last price or size has changed.

        The first last price is from before the subscription, and IB repeats each one's size.
        """
        if _LAST in self._entries and (sound := _amount(price)) is not None:
            price_before, size_before = self._entries[_LAST]
            if price != price_before or (size and size_before and size != size_before):
                self._trades.append(sound)


def _by_price(entries: list[_Entry], is_bid: bool) -> Side:
    sizes: Side = {}
    for given_price, given_size in entries:
        price, size = _amount(given_price), _amount(given_size)
        if price is not None and size is not None:
            sizes[price] = min(sizes.get(price, ZERO) + size, MAX_AMOUNT)
    return dict(sorted(sizes.items(), reverse=is_bid))


def _amount(number: Decimal | None) -> Decimal | None:
    """Return a usable price or size, or None.

    IB says 0 or -1 for none, and its doubles can end in stray digits.
    """
    if number is None or not SMALLEST <= number <= MAX_AMOUNT:
        return None
    return trimmed(number) if number % SMALLEST else number
