"""The account's positions, and the prices at which IB values them.

A list that differs from the last by more than the fills reported since waits for a read of the orders, so
that a manual trade is heard of with its price first. It never waits long: the positions matter more.
"""

from collections import defaultdict
from decimal import Decimal

from tradenet.brokers.ib.contract_lookup import ContractLookup
from tradenet.brokers.ib.contracts import Contract, instrument_of, is_complete, is_tradable, unit_price
from tradenet.brokers.ib.order_queries import OrderQueries
from tradenet.brokers.ib.replies import ExecutionDetails, PortfolioRow, PositionRow, is_of_account
from tradenet.brokers.ib.requests import AskPositions
from tradenet.brokers.ib.send_queue import Lane, SendQueue
from tradenet.core.trading.broker_messages import Holding, Holdings, HoldingsChanged, Valued
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.signs import signed
from tradenet.core.trading.timing import Clock
from tradenet.core.trading.values import ZERO, trimmed

LIST_PATIENCE_MS = 1000  # For the next row. Then the list may be asked for again.
FILLS_PATIENCE_MS = 1800
END_PATIENCE_MS = 3000  # Then the rows so far are told.

_Name = tuple[int, Instrument]  # With its conId.


class Portfolio:
    """Answers `AskHoldings`, and announces changes of position and IB's valuations."""

    def __init__(
        self, account: str, lookup: ContractLookup, reads: OrderQueries, send_queue: SendQueue, clock: Clock
    ) -> None:
        self._account, self._lookup, self._reads = account, lookup, reads
        self._send_queue, self._clock = send_queue, clock
        self._rows: dict[_Name, PositionRow] = {}  # Of the latest list, and the changes announced since.
        self._unreadable: dict[str, None] = {}
        self._progress_ms: int | None = None  # From the question until the end of the list.
        self._has_told_part = False
        self._listed_ms: int | None = None  # From then until it is told.
        self._unconfirmed: set[_Name] = set()  # Held before the question, and not in its list so far.
        self._told: dict[_Name, Decimal] | None = None  # None once a change has been announced.
        self._expected: dict[Instrument, Decimal] | None = None  # The last list, and the fills since.
        self._prices: dict[_Name, tuple[Decimal, Decimal]] = {}  # With the quantity that was then held.

    def ask(self) -> None:
        is_listing = self._progress_ms is not None and self._clock.since(self._progress_ms) < LIST_PATIENCE_MS
        if not is_listing and self._listed_ms is None:
            self._unconfirmed |= {name for name, row in self._rows.items() if row.quantity}
            self._ask()

    def repeat_prices(self) -> None:
        for (_, instrument), (price, _) in self._prices.items():
            self._send_queue.tell(Valued(instrument, price))

    def interrupt(self) -> None:
        """Drop the list under way and the prices. The Queen will ask again.

        What a gateway lists while it is cut off from IB proves nothing.
        """
        self._progress_ms = self._listed_ms = None
        self._prices.clear()

    def spoil(self) -> None:
        """Mark the list as incomplete, since a row was lost and nothing says whose."""
        self._unreadable[""] = None
        self._announce_change()

    def on_position(self, row: PositionRow) -> None:
        """Take a position. The gateway goes on sending changes after the end of the list."""
        if self._progress_ms is not None:
            self._progress_ms = self._clock.now_ms
        if not is_of_account(row.account, self._account):
            return
        contract = self._lookup.note_held(row.contract, bool(row.quantity))
        name = _name(contract)
        self._unconfirmed.discard(name)
        if not is_complete(contract):
            if row.quantity != 0:
                self.spoil()
        elif row.quantity is None:
            self._rows.pop(name, None)
            self._unreadable[name[1].key] = None
            self._announce_change()
        else:
            self._rows[name] = PositionRow(row.account, contract, row.quantity, row.cost)
            self._compare(name, row.quantity)

    def on_end(self) -> None:
        """Take the end of the list.

        An end does not say which question it answers, so it takes two lists to drop a position.
        """
        if self._progress_ms is None:
            return
        if self._unconfirmed:
            self._unconfirmed.clear()
            self._ask()
            return
        self._progress_ms, self._listed_ms = None, self._clock.now_ms
        if self._is_explained():
            self._tell()
        else:
            self._reads.after_read(self._tell)

    def on_valuation(self, row: PortfolioRow) -> None:
        if not is_of_account(row.account, self._account):
            return
        contract = self._lookup.note_held(row.contract, bool(row.quantity))
        if row.quantity is None or not is_complete(contract):
            return
        name = _name(contract)
        self._compare(name, row.quantity)
        if row.quantity and (price := _price(row, contract, row.quantity)) is not None:
            self._prices[name] = (price, row.quantity)
            self._send_queue.tell(Valued(name[1], price))
        else:
            self._prices.pop(name, None)

    def on_fill(self, fill: ExecutionDetails) -> None:
        if self._expected is not None:
            self._expected[instrument_of(fill.contract)] += signed(fill.side, fill.quantity)

    def work(self) -> None:
        if self._listed_ms is not None and self._clock.since(self._listed_ms) >= FILLS_PATIENCE_MS:
            self._tell()
        is_stuck = self._progress_ms is not None and self._clock.since(self._progress_ms) >= END_PATIENCE_MS
        if is_stuck and self._rows and not self._has_told_part:  # They show what can be closed.
            self._has_told_part = True
            rows = tuple(
                self._holding(name, row.quantity) for name, row in self._rows.items() if row.quantity
            )
            self._send_queue.tell(Holdings(rows, ("",), is_partial=True))

    def _ask(self) -> None:
        self._rows, self._unreadable, self._progress_ms = {}, {}, self._clock.now_ms
        self._has_told_part = False
        self._send_queue.queue(Lane.READS, AskPositions())

    def _compare(self, name: _Name, quantity: Decimal) -> None:
        if self._told is not None and self._told.get(name, ZERO) != quantity:
            self._announce_change()

    def _announce_change(self) -> None:
        """Tell the Queen of a change, once for each list, and not while the next is on its way."""
        if self._told is not None and self._progress_ms is None and self._listed_ms is None:
            self._told = None
            self._send_queue.tell(HoldingsChanged())

    def _quantities(self) -> dict[Instrument, Decimal]:
        quantities: dict[Instrument, Decimal] = defaultdict(Decimal)
        for (_, instrument), row in self._rows.items():
            quantities[instrument] += row.quantity or ZERO
        return quantities

    def _is_explained(self) -> bool:
        if self._expected is None:
            return self._reads.is_fresh
        listed = self._quantities()
        return all(listed[each] == self._expected[each] for each in {*listed, *self._expected})

    def _tell(self) -> None:
        if self._listed_ms is None:
            return
        self._told = {name: row.quantity for name, row in self._rows.items() if row.quantity}
        self._listed_ms, self._expected = None, self._quantities()
        holdings = tuple(self._holding(name, quantity) for name, quantity in self._told.items())
        self._send_queue.tell(Holdings(holdings, tuple(self._unreadable)))

    def _holding(self, name: _Name, quantity: Decimal) -> Holding:
        """Describe one position.

        IB's average cost is that of a whole contract. A price for another quantity may predate a split.
        """
        price, priced_quantity = self._prices.get(name, (None, None))
        row, instrument = self._rows[name], name[1]
        cost = trimmed(row.cost / instrument.multiplier) if row.cost else None
        close = self._lookup.ticker.close(row.contract)
        return Holding(
            instrument.key, quantity, price if priced_quantity == quantity else None, instrument, cost, close
        )


def _name(contract: Contract) -> _Name:
    return contract.id, instrument_of(contract)


def _price(row: PortfolioRow, contract: Contract, quantity: Decimal) -> Decimal | None:
    """Return the price of one unit.

    IB says -1 or "unset" for no price. Zero is a price, unless the row's own value says otherwise.
    """
    if row.price is None or row.price < 0 or (row.price == 0 and row.value != 0):
        return None
    if is_tradable(contract):
        return unit_price(contract, row.price)
    # A bond's price is a percentage of a face value that IB does not give.
    return trimmed(abs(row.value / quantity)) if row.value else unit_price(contract, row.price)
