"""Every order that the engine has seen, and the positions that came of them."""

from collections import defaultdict
from decimal import Decimal

import msgspec

from tradenet.core.market.ticks_and_fees import Fees
from tradenet.core.market.units import EXACT, to_price, to_quantity
from tradenet.core.trading.advice import TimeInForce
from tradenet.core.trading.signs import signed
from tradenet.core.trading.values import ZERO, trimmed
from tradenet.exchange.orders import (
    ChangeRequest,
    ClientPosition,
    ExchangeOrder,
    ExchangeReport,
    ExchangeState,
    OrderRequest,
    ReportKind,
)

ARCHIVE_SHARDS = 256

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(ExchangeOrder).decode
_FLAT = ClientPosition()


class FinishedOrders:
    """Finished orders, kept for good so that no number is ever taken twice.

    There may be millions. As bytes they are small and the garbage collector never visits them, and in many
    dictionaries rather than one, no single resize stalls the exchange.
    """

    def __init__(self) -> None:
        self._shards: list[dict[str, bytes]] = [{} for _ in range(ARCHIVE_SHARDS)]

    def add(self, order: ExchangeOrder) -> None:
        key = self._key(order.request.account, order.request.number)
        self._shards[hash(key) % ARCHIVE_SHARDS][key] = _encode(order)

    def find(self, account: str, number: str) -> ExchangeOrder | None:
        key = self._key(account, number)
        packed = self._shards[hash(key) % ARCHIVE_SHARDS].get(key)
        return None if packed is None else _decode(packed)

    @staticmethod
    def _key(account: str, number: str) -> str:
        return f"{len(account)}:{account}{number}"


class OrderStore:
    """Holds orders and positions. Each change to an order is made here, and leaves an `ExchangeReport`."""

    def __init__(self, fees: Fees | None = None) -> None:
        self.order_count = 0
        self._fees = fees
        # The numbers of an order that has had several share one list, which holds the current number.
        self._aliases: dict[tuple[str, str], list[str]] = {}
        self._open: dict[int, ExchangeOrder] = {}
        self._open_ids: defaultdict[str, dict[str, int]] = defaultdict(dict)  # By account, then number.
        self._finished = FinishedOrders()
        self._positions: defaultdict[str, dict[str, ClientPosition]] = defaultdict(
            dict
        )  # By account, then symbol.
        self._reports: list[ExchangeReport] = []

    @property
    def open_count(self) -> int:
        return len(self._open)

    def take_reports(self) -> list[ExchangeReport]:
        reports, self._reports = self._reports, []
        return reports

    def find(self, account: str, number: str) -> ExchangeOrder | None:
        if self._aliases and (current := self._aliases.get((account, number))):
            number = current[0]
        open_ids = self._open_ids.get(account)
        if open_ids and number in open_ids:
            return self._open[open_ids[number]]
        return self._finished.find(account, number)

    def open_orders(self, account: str) -> list[ExchangeOrder]:
        return [self._open[order_id] for order_id in self._open_ids.get(account, {}).values()]

    def is_open(self, order_id: int) -> bool:
        return order_id in self._open

    def orders_in(self, symbol: str) -> list[ExchangeOrder]:
        return [order for order in self._open.values() if order.request.symbol == symbol]

    def day_orders(self) -> list[ExchangeOrder]:
        return [order for order in self._open.values() if order.request.tif is TimeInForce.DAY]

    def positions(self, account: str) -> dict[str, ClientPosition]:
        return {symbol: held for symbol, held in self._positions.get(account, {}).items() if held.quantity}

    def accept(self, request: OrderRequest) -> int:
        """Open an order, and return its id."""
        self.order_count += 1
        order = self._open[self.order_count] = ExchangeOrder(self.order_count, request)
        self._open_ids[request.account][request.number] = order.id
        self._reports.append(ExchangeReport(ReportKind.ACCEPTED, order))
        return order.id

    def reject(self, request: OrderRequest, reason: str) -> None:
        """Refuse an order, and keep it so that its number stays used."""
        self.order_count += 1
        order = ExchangeOrder(self.order_count, request, ExchangeState.REJECTED, reason=reason)
        self._finished.add(order)
        self._reports.append(ExchangeReport(ReportKind.REJECTED, order))

    def turn_away(self, request: OrderRequest, event: ReportKind, reason: str) -> None:
        """Refuse an order and keep nothing of it."""
        self._reports.append(
            ExchangeReport(event, ExchangeOrder(0, request, ExchangeState.REJECTED, reason=reason))
        )

    def reserve(self, order: ExchangeOrder, number: str) -> None:
        """Use up a number that a modification is to give the order. From now on both numbers find it."""
        account, current = order.request.account, order.request.number
        self.order_count += 1
        self._aliases[account, number] = self._aliases.setdefault((account, current), [current])

    def modify(self, order_id: int, request: OrderRequest, change: ChangeRequest | None) -> None:
        before = self._open[order_id]
        if request.number != before.request.number:
            open_ids = self._open_ids[request.account]
            open_ids[request.number] = open_ids.pop(before.request.number)
            self._aliases[request.account, request.number][0] = request.number
        self._apply(
            ExchangeReport(
                ReportKind.MODIFIED, msgspec.structs.replace(before, request=request), change=change
            )
        )

    def decline(self, order: ExchangeOrder, reason: str, change: ChangeRequest | None) -> None:
        """Report that a cancel or a modification was not carried out."""
        order = msgspec.structs.replace(order, reason=reason)
        self._reports.append(ExchangeReport(ReportKind.DECLINED, order, change=change))

    def fill(self, order_id: int, lots: int, ticks: int, is_maker: bool) -> None:
        before = self._open[order_id]
        request, quantity, price = before.request, to_quantity(lots), to_price(ticks)
        filled = before.filled + quantity
        state = ExchangeState.FILLED if filled == request.quantity else ExchangeState.OPEN
        fees = commission = ZERO
        if self._fees is not None:
            fees = EXACT.add(before.fees, self._fees.of_fill(quantity, price, is_maker))
            paid = self._fees.of_order(before.fees) if before.filled else ZERO
            commission = trimmed(EXACT.subtract(self._fees.of_order(fees), paid))
        order = ExchangeOrder(
            order_id, request, state, filled, EXACT.fma(quantity, price, before.value), "", fees
        )
        self._move_position(request, signed(request.side, quantity), price, commission)
        self._apply(ExchangeReport(ReportKind.FILL, order, quantity, price, commission, is_maker))

    def cancel(self, order_id: int, reason: str, change: ChangeRequest | None = None) -> None:
        order = msgspec.structs.replace(self._open[order_id], state=ExchangeState.CANCELLED, reason=reason)
        self._apply(ExchangeReport(ReportKind.CANCELLED, order, change=change))

    def expire(self, order_id: int) -> None:
        order = msgspec.structs.replace(
            self._open[order_id], state=ExchangeState.EXPIRED, reason="the day has ended"
        )
        self._apply(ExchangeReport(ReportKind.EXPIRED, order))

    def _move_position(
        self, request: OrderRequest, bought: Decimal, price: Decimal, commission: Decimal
    ) -> None:
        positions = self._positions[request.account]
        held = positions.get(request.symbol, _FLAT)
        cash = EXACT.subtract(held.cash, commission) if commission else held.cash
        positions[request.symbol] = ClientPosition(held.quantity + bought, EXACT.fma(-bought, price, cash))

    def _apply(self, report: ExchangeReport) -> None:
        order = report.order
        if order.state is ExchangeState.OPEN:
            self._open[order.id] = order
        else:
            del self._open[order.id], self._open_ids[order.request.account][order.request.number]
            self._finished.add(order)
        self._reports.append(report)
