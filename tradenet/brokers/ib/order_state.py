"""All that a gateway has said about one order, in whatever order and however often it said it."""

from dataclasses import dataclass, field
from decimal import Decimal

from tradenet.brokers.ib.contracts import Contract, unit_price
from tradenet.brokers.ib.replies import ExecutionDetails, OrderTerms
from tradenet.core.trading.advice import Side
from tradenet.core.trading.broker_messages import Execution, OrderReport, Report, Status
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.timing import NEVER_MS
from tradenet.core.trading.values import ZERO, trimmed


def split_execution_id(id: str) -> tuple[str, int]:
    """Split an id into what a fill and its corrections share, and which version this is."""
    stem, dot, version = id.rpartition(".")
    is_version = dot and len(version) < 10 and version.isascii() and version.isdecimal()
    return (stem, int(version)) if is_version else (id, 1)


@dataclass(slots=True, eq=False)
class OrderState:
    """One order's status, terms and fills, from which its reports are made."""

    number: str  # Its orderRef, unless another order has that too.
    instrument: Instrument
    side: Side
    terms: OrderTerms = field(default_factory=OrderTerms)
    broker_id: str = ""
    contract: Contract | None = None  # Of an order that this connection did not place.
    client_id: int | None = None
    order_id: int | None = None
    is_single_fill: bool = False  # The totals that come with it are some other order's.
    status: Status | None = None  # None until the gateway vouches for it.
    reason: str = ""
    if_absent: tuple[Status, str] | None = None  # Its fate, should it prove to be in no list.
    is_cancelling: bool = False
    alive_ms: int = NEVER_MS  # When the gateway last showed it as open.
    has_vanished: bool = False  # Its status is only our conclusion from its absence.
    told: tuple[Status, Decimal, Decimal, OrderTerms] | None = None
    fees: dict[str, tuple[int, Decimal, str]] = field(default_factory=dict)  # Version, amount, currency.
    _fills: dict[str, tuple[int, ExecutionDetails]] = field(default_factory=dict)
    _is_corrected: bool = False
    _is_resized: bool = False  # A correction changed a quantity, so a stated total may be out of date.
    _unmatched: set[str] = field(default_factory=set)  # Fills that we have seen only as corrected.
    _has_all_fills: bool = False  # IB called it filled, and no execution is still on its way.
    _before_fills: Decimal | None = None  # What had filled before the fills that we know, on earlier days.
    _most: tuple[Decimal, Decimal] = (ZERO, ZERO)  # The highest total that was stated, and its price.
    _latest: Decimal | None = None  # The total that a status or a list stated last.

    @property
    def quantity(self) -> Decimal | None:
        return self.terms.quantity

    @property
    def is_over(self) -> bool:
        return self._status(self._totals()[0]) not in (None, Status.WORKING)

    @property
    def awaits_fills(self) -> bool:
        """Whether IB calls the order filled, and its corrected fills do not add up to that yet."""
        return self.status == Status.FILLED and not self.is_over

    @property
    def has_stray_correction(self) -> bool:
        """Whether a fill that we never saw, say an earlier day's, was corrected to unknown effect."""
        return bool(self._unmatched) and not self._do_fills_cover_total()

    def set_status(self, status: Status, reason: str = "") -> None:
        """Take a status, unless the order has ended.

        Statuses are repeated and overtake each other, so only a correction reopens an order.
        """
        if self.status in (None, Status.WORKING) or self._is_corrected or self.has_vanished:
            self._has_all_fills &= status == Status.FILLED
            self.status, self.reason, self.has_vanished = status, reason, False

    def vanish(self) -> None:
        """Take the order as cancelled, since it is no longer listed. What the gateway says later stands."""
        self.set_status(Status.CANCELLED, "the gateway no longer lists it")
        self.has_vanished = True

    def close_fills(self) -> None:
        """Note that the executions have been read whole since the order was called filled."""
        self._has_all_fills = self.status == Status.FILLED

    def state_total(self, filled: Decimal, average_price: Decimal) -> None:
        """Note a total that a status or a list has stated."""
        self._latest = filled
        if filled > self._most[0] or (filled == self._most[0] and average_price):
            self._most = (filled, average_price)

    def add_fill(self, fill: ExecutionDetails) -> bool:
        """Add a fill or a correction. Return whether it is news."""
        stem, version = split_execution_id(fill.id)
        if stem in self._fills and self._fills[stem][0] >= version:
            return False
        if stem in self._fills:
            self._supersede(self._fills[stem][1], fill)
        elif version > 1:
            self._unmatched.add(stem)
        self._is_corrected |= version > 1 or stem in self._fills
        self._fills[stem] = (version, fill)
        if self.is_single_fill:
            return True
        if stem not in self._unmatched:
            before = max(fill.filled - fill.quantity, ZERO)
            self._before_fills = before if self._before_fills is None else min(before, self._before_fills)
        if fill.filled > self._most[0] or (
            fill.filled == self._most[0] and (version > 1 or not self._most[1])
        ):
            self._most = (fill.filled, fill.average_price)
        return True

    def describe(self, solicited: bool, fill: ExecutionDetails | None = None) -> OrderReport | None:
        """Return the order's report, or None if the gateway has not vouched for the order yet."""
        filled, price = self._totals()
        status = self._status(filled)
        if status is None:
            return None
        execution = None
        if fill and split_execution_id(fill.id)[1] <= 1 and (paid := self._of_unit(fill.price)) is not None:
            execution = Execution(fill.id, fill.quantity, paid)
        reason = "" if status == Status.FILLED else self.reason
        report = Report(
            self.number,
            status,
            self.broker_id,
            filled,
            self._of_unit(price) or ZERO,
            execution,
            reason,
            solicited,
            self._is_corrected and (self._latest is not None or not self.has_stray_correction),
        )
        terms, instrument = self.terms, self.instrument
        what = (instrument.symbol, self.side, terms.quantity, self._of_unit(terms.limit), instrument)
        return OrderReport(report, *what, self._of_unit(terms.stop), terms.tif, terms.cancel_group)

    def _of_unit(self, price: Decimal | None) -> Decimal | None:
        return price if self.contract is None else unit_price(self.contract, price)

    def _status(self, filled: Decimal) -> Status | None:
        if self.quantity and filled >= self.quantity:
            return Status.FILLED
        if self.status is None:
            return Status.WORKING if self._fills else None
        if self.status == Status.FILLED and self._is_corrected and self.quantity:
            return Status.CANCELLED if self._has_all_fills else Status.WORKING
        return Status.CANCELLED if self.status == Status.REJECTED and filled else self.status

    def _supersede(self, old: ExecutionDetails, new: ExecutionDetails) -> None:
        if self._do_fills_cover_total():
            self._unmatched.clear()
            self._has_all_fills |= self.status == Status.FILLED
        self._is_resized |= old.quantity != new.quantity

    def _do_fills_cover_total(self) -> bool:
        return self.is_single_fill or (self._latest is not None and self._executed() >= self._most[0])

    def _executed(self) -> Decimal:
        return sum((fill.quantity for _, fill in self._fills.values()), ZERO)

    def _totals(self) -> tuple[Decimal, Decimal]:
        """Return the filled quantity and its average price.

        Once a fill is resized, the totals stated before cannot be told from later ones: fills count.
        """
        executed, before = self._executed(), self._before_fills
        if executed < self._most[0] and (not self._is_resized or before is None):
            return self._most
        cost = sum(fill.quantity * fill.price for _, fill in self._fills.values())
        price = trimmed(cost / executed) if executed else ZERO
        if self._is_resized and before and executed != self._latest:
            strays = (self._fills[stem][1] for stem in self._unmatched)
            counted = sum(fill.quantity for fill in strays if fill.filled <= before)
            return executed + max(before - counted, ZERO), self._most[1] or price
        return executed, price
