"""What a file's times show when taken together: their order, how long a bar is, and which day it is for."""

from collections import Counter
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from math import gcd
from operator import sub

from tradenet.data.intervals import DAY, MONTH, WEEK, YEAR, parse_interval, seconds_of

QUARTER = "3mo"

_MAX_GAPS = 1000  # Different ones. Only the commonest are kept.
_MAX_CLOCKS = 6  # Summer time, half days and changed hours give daily bars a few times of day.
_NO_GAP = timedelta()
_NEARLY_A_DAY = timedelta(hours=20)
_DAYS = {WEEK: range(6, 9), MONTH: range(27, 35), QUARTER: range(87, 96), YEAR: range(360, 371)}
_MAKES = {DAY: (WEEK, MONTH, QUARTER, YEAR), MONTH: (QUARTER, YEAR), QUARTER: (YEAR,)}
_FRIDAY, _SATURDAY, _SUNDAY = 4, 5, 6
_EARLIEST_EVE = time(10)  # In UTC. No day starts anywhere before this time of the day before.
_MIDNIGHT_IN_TOKYO = time(15)


class BarTimes:
    """Gathers what a file's times show, a batch at a time."""

    def __init__(self) -> None:
        self.rises = self.falls = self.repeats = False
        self.shortest, self.longest = timedelta.max, _NO_GAP
        self._last: list[datetime] = []
        self._gaps: Counter[timedelta] = Counter()
        self._clocks: set[time] = set()
        self._is_utc = True
        self._late_weekdays: set[int] = set()

    def observe(self, stamps: list[datetime]) -> None:
        """Take in the next times. Raises TypeError if some times have a zone and others none."""
        run = self._last + stamps
        self._last = run[-1:]
        for gap, count in Counter(map(sub, run[1:], run)).items():
            self.rises |= gap > _NO_GAP
            self.falls |= gap < _NO_GAP
            self.repeats |= not gap
            if gap:
                self._gaps[abs(gap)] += count
                self.shortest, self.longest = min(self.shortest, abs(gap)), max(self.longest, abs(gap))
        if len(self._gaps) > _MAX_GAPS:
            self._gaps = Counter(dict(self._gaps.most_common(_MAX_GAPS // 2)))
        if len(self._clocks) <= _MAX_CLOCKS:
            self._clocks.update(map(datetime.time, stamps))
            self._is_utc &= all(stamp.utcoffset() == _NO_GAP for stamp in stamps)
            self._late_weekdays.update(stamp.weekday() for stamp in stamps if stamp.time() >= _EARLIEST_EVE)

    @property
    def is_ordered(self) -> bool:
        return not (self.rises and self.falls)

    @property
    def is_daily(self) -> bool:
        """Whether the bars are a day long, or longer."""
        if self._clocks == {time()}:
            return True
        return bool(self._gaps) and self.shortest >= _NEARLY_A_DAY and len(self._clocks) <= _MAX_CLOCKS

    @property
    def starts_on_the_eve(self) -> bool:
        """Whether each daily bar is stamped on the evening before its day.

        A week from Sunday to Thursday, late in UTC, is one from Monday to Friday further east.
        """
        days = self._late_weekdays
        return self.is_daily and self._is_utc and _SUNDAY in days and days.isdisjoint((_FRIDAY, _SATURDAY))

    @property
    def hides_its_days(self) -> bool:
        """Whether the bars are daily, but their UTC times do not show which day each is for.

        21:00 UTC ends a day in New York and starts the next in Moscow. Only a weekend can tell.
        """
        if not self.is_daily or not self._is_utc or self.starts_on_the_eve:
            return False
        has_weekends = _FRIDAY in self._late_weekdays and _SUNDAY not in self._late_weekdays
        return not has_weekends and any(_MIDNIGHT_IN_TOKYO <= clock < time(23, 59) for clock in self._clocks)

    def times(self, stamps: list[datetime]) -> Sequence[date | datetime]:
        """Return the times that the bars get: dates for daily bars whose day is known."""
        if not self.is_daily or self.hides_its_days:
            return stamps
        if self.starts_on_the_eve:
            return [stamp.date() + timedelta(stamp.time() >= _EARLIEST_EVE) for stamp in stamps]
        return list(map(datetime.date, stamps))

    @property
    def interval(self) -> str | None:
        """Return the length of a bar.

        It is None if the times do not show it: there is just one, or they are fractions of a second apart.
        """
        if self.is_daily:
            days = [(round(gap / timedelta(1)), count) for gap, count in self._gaps.items()]
            for interval, lengths in _DAYS.items():
                if 2 * sum(count for length, count in days if length in lengths) > self._gaps.total():
                    return interval
            return DAY
        within = Counter({gap: count for gap, count in self._gaps.items() if not gap.days})
        if not within:
            return None
        usual, count = within.most_common(1)[0]
        seconds = usual.seconds if 2 * count >= within.total() > 2 else gcd(*(gap.seconds for gap in within))
        return parse_interval(f"{seconds}s") if seconds else None


def makes(own: str | None, asked: str) -> bool:
    """Whether bars of `asked` consist of whole bars of `own`."""
    if own is None or own == asked:
        return True
    if own == DAY or own in _DAYS:
        return asked in _MAKES.get(own, ())
    return asked == QUARTER or not (seconds_of(asked) or 0) % (seconds_of(own) or 1)
