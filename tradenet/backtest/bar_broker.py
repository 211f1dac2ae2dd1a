"""How orders trade on bars. An order meets only bars that open after it, and fills whole or not at all.

Where a bar's four prices leave the outcome open, the order gets the worse one.
"""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from tradenet.backtest.engine import Answer
from tradenet.core.market.ticks_and_fees import Fees
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import TimeInForce
from tradenet.core.trading.signs import sign_of
from tradenet.core.trading.values import SMALLEST, ZERO, trimmed
from tradenet.data.intervals import day_of
from tradenet.data.rows import Bar

_AT_ONCE = (TimeInForce.IOC, TimeInForce.FOK)


@dataclass(frozen=True)
class Slippage:
    """What an order that takes liquidity pays beyond the price that it met."""

    per_share: Decimal = ZERO
    percent: Decimal = ZERO

    def at(self, price: Decimal) -> Decimal:
        return self.per_share + abs(price) * self.percent / 100


@dataclass(slots=True)
class _Resting:
    """An open order. Its prices are times `sign`, so that a sale reads as a purchase: lower is better."""

    place: b.Place
    sign: int
    limit: Decimal | None
    stop: Decimal | None  # None once it has been reached.
    day: date | None = None  # Of the first bar that it met.


class BarBroker:
    """A `BacktestBroker` that fills orders from the open, high, low and close of each bar."""

    def __init__(self, fees: Fees, slippage: Slippage, is_within_day: bool) -> None:
        self._fees, self._slippage, self._is_within_day = fees, slippage, is_within_day
        self._orders: dict[str, _Resting] = {}

    def place(self, place: b.Place) -> list[Answer]:
        sign = sign_of(place.side)
        limit, stop = (None if price is None else price * sign for price in (place.limit, place.stop))
        self._orders[place.number] = _Resting(place, sign, limit, stop)
        return [(b.Report(place.number, b.Status.WORKING), ZERO)]

    def cancel(self, number: str) -> list[Answer]:
        return [self._end(number, b.Status.CANCELLED)] if number in self._orders else []

    def trade(self, bar: Bar) -> list[Answer]:
        """Match the open orders against a bar.

        What happens at the open comes first, then the oldest order.
        """
        if not self._orders or min(bar.open, bar.low) <= 0:
            return []
        day = day_of(bar.time)
        answers = [self._at_open(order, bar.open * order.sign, day) for order in list(self._orders.values())]
        answers += [self._after_open(order, bar) for order in list(self._orders.values())]
        return [answer for answer in answers if answer is not None]

    def _at_open(self, order: _Resting, open: Decimal, day: date) -> Answer | None:
        order.day = order.day or day
        if order.place.tif == TimeInForce.DAY and order.day != day:
            return self._end(order.place.number, b.Status.EXPIRED, "its day is over")
        if order.stop is not None and open >= order.stop:
            order.stop = None
        if order.stop is None and (order.limit is None or open <= order.limit):
            return self._take(order, open)
        if order.stop is None and order.place.tif in _AT_ONCE:
            return self._end(order.place.number, b.Status.CANCELLED, "the open was beyond its limit")
        return None

    def _after_open(self, order: _Resting, bar: Bar) -> Answer | None:
        best, worst = sorted((bar.low * order.sign, bar.high * order.sign))
        if order.stop is not None and worst >= order.stop:
            reached, order.stop = order.stop, None
            if order.limit is None or reached <= order.limit:
                return self._take(order, reached)
            if order.place.tif in _AT_ONCE:
                return self._end(order.place.number, b.Status.CANCELLED, "its stop is beyond its limit")
            best = bar.close * order.sign  # The one price that is sure to have come after the stop.
        if order.stop is None and order.limit is not None and best < order.limit:
            return self._fill(order, order.limit, is_maker=True)
        if order.place.tif == TimeInForce.DAY and not self._is_within_day:
            return self._end(order.place.number, b.Status.EXPIRED, "its day is over")
        return None

    def _take(self, order: _Resting, price: Decimal) -> Answer:
        price += self._slippage.at(price)
        return self._fill(order, price if order.limit is None else min(price, order.limit), is_maker=False)

    def _fill(self, order: _Resting, signed_price: Decimal, is_maker: bool) -> Answer:
        number, quantity = order.place.number, order.place.quantity
        price = max(trimmed(signed_price * order.sign), SMALLEST)
        del self._orders[number]
        report = b.Report(number, b.Status.FILLED, "", quantity, price, b.Execution(number, quantity, price))
        return report, self._fees.of_order(self._fees.of_fill(quantity, price, is_maker))

    def _end(self, number: str, status: b.Status, reason: str = "") -> Answer:
        del self._orders[number]
        return b.Report(number, status, reason=reason), ZERO
