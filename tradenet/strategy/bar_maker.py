"""Bars made from single prices."""

from datetime import UTC, date, datetime, timedelta, tzinfo
from decimal import Decimal

from tradenet.core.market.times import to_ns, to_time
from tradenet.data.intervals import end_ns, resample, seconds_of
from tradenet.data.rows import Bar


class BarMaker:
    """Gathers prices into bars of one interval.

    Periods count from midnight in `zone`. One with no price has no bar.
    """

    def __init__(self, interval: str, zone: tzinfo = UTC) -> None:
        self._interval, self._zone = interval, zone
        self._bar: Bar | None = None
        self.end_ns = 0  # Of the latest bar.

    def add(self, time_ns: int, price: Decimal, quantity: Decimal | None) -> None:
        """Add a price to the open bar, or open one with it.

        `close` must have been called with this time. A price that is late for its bar is left out.
        """
        if (bar := self._bar) is not None:
            volume = None if quantity is None or bar.volume is None else bar.volume + quantity
            self._bar = Bar(bar.time, bar.open, max(bar.high, price), min(bar.low, price), price, volume)
        elif time_ns >= self.end_ns:
            start, self.end_ns = self._period(to_time(time_ns).astimezone(self._zone))
            self._bar = Bar(start, price, price, price, price, quantity)

    def close(self, time_ns: int) -> Bar | None:
        """Close and return the open bar, if its period is over."""
        if time_ns < self.end_ns:
            return None
        bar, self._bar = self._bar, None
        return bar

    def _period(self, time: datetime) -> tuple[date | datetime, int]:
        """The start and the end of the period that this time is in."""
        if (seconds := seconds_of(self._interval)) is not None:
            into = (time.hour * 3600 + time.minute * 60 + time.second) % seconds
            start = time.astimezone(UTC) - timedelta(seconds=into, microseconds=time.microsecond)
            return start.astimezone(self._zone), end_ns(start, self._interval)
        one = Decimal(1)
        [named] = resample([Bar(time.date(), one, one, one, one)], self._interval)
        return named.time, to_ns(to_time(end_ns(named.time, self._interval)).replace(tzinfo=self._zone))
