"""Historical bars and headlines, made up from the seed. They are not the engine's trades.

Like the engine, this past has no trading hours. A bar opens and closes at the seeded price of its first and
last moment, so bars of every size agree on those, whichever request they came in.
"""

import re
from collections import deque
from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from decimal import Decimal
from itertools import chain, pairwise
from zlib import crc32
from zoneinfo import ZoneInfo

from tradenet.core.fix.times import Now
from tradenet.core.market.times import DAY_SECONDS
from tradenet.exchange.seeded_market import CENTRE_CENTS, SeededMarket
from tradenet.exchange.tws.contracts import CENT, FX, STOCK, ContractQuery, SimulatedContract
from tradenet.exchange.tws.faults import GatewayFaults
from tradenet.exchange.tws.market_data import MarketDataRequests
from tradenet.exchange.tws.request_parser import invalid, read_time_ms
from tradenet.exchange.tws.session import ClientSession
from tradenet.exchange.tws.wire import Code, Field, RequestError, RequestFields, frame, timestamp

FIRST_S = 946_684_800  # The year 2000 begins.
MAX_BARS = 30_000
MAX_HEADLINES = 5
DIVIDEND = Decimal("0.0025")  # Of a stock's price, on the first day of each quarter.
PROVIDER, PROVIDER_NAME = "PAPER", "The paper exchange"

# IB's pacing, which binds bars of up to 30 s: no more than so many requests in so many milliseconds.
MAX_SMALL_BAR_S = 30
IDENTICAL, ONE_CONTRACT, IN_ALL = (1, 15_000), (5, 2000), (60, 600_000)

BAR_SIZES = {
    **{f"{count} secs": count for count in (1, 5, 10, 15, 30)},
    **{f"{count} mins": count * 60 for count in (2, 3, 5, 10, 15, 20, 30)},
    **{f"{count} hours": count * 3600 for count in (2, 3, 4, 8)},
    "1 min": 60,
    "1 hour": 3600,
    "1 day": DAY_SECONDS,
}
# By letter: its seconds, and the most of them that may be asked for.
DURATIONS = {
    "S": (1, DAY_SECONDS),
    "D": (DAY_SECONDS, 365),
    "W": (7 * DAY_SECONDS, 52),
    "M": (30 * DAY_SECONDS, 12),
    "Y": (365 * DAY_SECONDS, 68),
}
TRADES, ADJUSTED = "TRADES", "ADJUSTED_LAST"
SERIES = (TRADES, ADJUSTED, "MIDPOINT")

_CONTRACT, _END, _SIZE, _DURATION, _SERIES, _DATE_FORMAT, _KEEPS_UP = 2, 15, 16, 17, 19, 20, 21
_EPOCH_FORMAT = "2"


class HistoryRequests:
    """Answers the requests for bars and news, and enforces IB's pacing of small bars."""

    def __init__(self, markets: MarketDataRequests, seed: int, faults: GatewayFaults, now: Now) -> None:
        self.now = now
        self.violations = 0
        self._markets, self._seed, self._faults = markets, seed, faults
        # Of all clients together: when, for which contract and series, and the rest of the request.
        self._recent: deque[tuple[int, tuple[int, str], tuple[str, ...]]] = deque(maxlen=IN_ALL[0])

    def on_bars(self, session: ClientSession, request: RequestFields) -> None:
        contract = self._markets.find(ContractQuery.read(request, _CONTRACT))
        size_s, start_s, end_s = self._span(request)
        if size_s <= MAX_SMALL_BAR_S:
            self._pace(contract, request)
        if not self._faults.answers_bars or self._faults.outage is not None:
            return
        if self._faults.bars_error:
            raise _refusal(self._faults.bars_error)
        if contract.kind == FX and request[_SERIES] in (TRADES, ADJUSTED):
            raise _refusal(f"No historical market data for {contract.symbol}/CASH@IDEALPRO Last {size_s}")
        bars = list(self._bars(contract, request, self._edges(size_s, max(start_s, FIRST_S), end_s)))
        if not bars:
            raise _refusal(f"HMDS query returned no data: {contract.local_symbol}@{contract.exchanges[0]}")
        span = timestamp(max(start_s, 0) * 1000), timestamp(end_s * 1000)
        session.send(frame(17, request.integer(1), *span, len(bars), *chain(*bars)))

    def on_news_providers(self, session: ClientSession, request: RequestFields) -> None:
        session.send(frame(85, 1, PROVIDER, PROVIDER_NAME))

    def on_headlines(self, session: ClientSession, request: RequestFields) -> None:
        """Send one for each of the last few midnights, newest first, whatever dates were asked for."""
        request_id, contract = request.integer(1), self._markets.find(ContractQuery(id=request[2]))
        if request[3] != PROVIDER:
            raise invalid("Not subscribed for this news provider.")
        market, today = SeededMarket(self._seed, contract.market), self.now.wall_ms // 1000 // DAY_SECONDS
        for day in range(today, today - min(request.integer(6), MAX_HEADLINES), -1):
            midnight, price = (
                datetime.fromtimestamp(day * DAY_SECONDS, UTC),
                _price(market, contract, day * DAY_SECONDS),
            )
            text = f"{{A:1:L:en}}{contract.market} opens at {price} on {midnight:%Y-%m-%d}"
            when = f"{midnight:%Y-%m-%d %H:%M:%S}.0"
            session.send(frame(86, request_id, when, PROVIDER, f"{PROVIDER}${day}", text))
        session.send(frame(87, request_id, False))

    @property
    def _zone(self) -> tzinfo:
        return UTC if self._faults.time_zone == "UTC" else ZoneInfo(self._faults.time_zone)

    def _span(self, request: RequestFields) -> tuple[int, int, int]:
        """The size of a bar, the start and the end, in seconds."""
        size_s = BAR_SIZES.get(request[_SIZE])
        duration = re.fullmatch(r"([1-9][0-9]{0,5}) ([SDWMY])", request[_DURATION])
        if size_s is None or request[_SERIES] not in SERIES or request.is_set(_KEEPS_UP):
            raise invalid("The simulated gateway does not support this bar size, whatToShow or keepUpToDate.")
        if duration is None or int(duration[1]) > DURATIONS[duration[2]][1]:
            raise invalid("Historical data request duration is invalid.")
        if request[_SERIES] == ADJUSTED and request[_END]:
            raise invalid("End date not supported with adjusted last")
        now_s = self.now.wall_ms // 1000
        end_s = read_time_ms(request[_END]) // 1000 if request[_END] else now_s
        start_s = end_s - int(duration[1]) * DURATIONS[duration[2]][0]
        if end_s - max(start_s, FIRST_S) > MAX_BARS * size_s:
            raise invalid(f"The simulated gateway gives at most {MAX_BARS} bars at a time.")
        return size_s, start_s, max(min(end_s, now_s), FIRST_S)

    def _pace(self, contract: SimulatedContract, request: RequestFields) -> None:
        now_ms, subject = self.now.monotonic_ms, (contract.id, request[_SERIES])
        terms = tuple(request[place] for place in range(_END, _KEEPS_UP))
        rules = (
            (IDENTICAL, [ms for ms, *asked in self._recent if asked == [subject, terms]]),
            (ONE_CONTRACT, [ms for ms, about, _ in self._recent if about == subject]),
            (IN_ALL, [ms for ms, *_ in self._recent]),
        )
        if any(sum(now_ms - ms < span_ms for ms in times) >= most for (most, span_ms), times in rules):
            self.violations += 1
            raise _refusal("Historical data request pacing violation")
        self._recent.append((now_ms, subject, terms))

    def _edges(self, size_s: int, start_s: int, end_s: int) -> list[int]:
        """Where each bar starts, and where the last ends. A day is the exchange's own."""
        if start_s >= end_s:
            return []
        if size_s < DAY_SECONDS:
            return [*range(-(-start_s // size_s) * size_s, end_s, size_s), end_s]
        first = datetime.combine(datetime.fromtimestamp(start_s, self._zone), time(), self._zone)
        midnights = (
            int((first + timedelta(days)).timestamp()) for days in range((end_s - start_s) // DAY_SECONDS + 3)
        )
        return [*(midnight for midnight in midnights if start_s <= midnight < end_s), end_s]

    def _bars(
        self, contract: SimulatedContract, request: RequestFields, edges: list[int]
    ) -> Iterator[tuple[Field, ...]]:
        market, series, zone = SeededMarket(self._seed, contract.market), request[_SERIES], self._zone
        step, has_volume = contract.market_step, series in (TRADES, ADJUSTED)
        priced = ((edge, _price(market, contract, edge)) for edge in edges)
        for (start_s, first), (end_s, last) in pairwise(priced):
            noise = crc32(f"{self._seed} {contract.market} {start_s}".encode())
            prices = [first, max(first, last) + noise % 3 * step, min(first, last) - noise % 5 * step, last]
            start = datetime.fromtimestamp(start_s, zone)
            if series == ADJUSTED and contract.kind == STOCK:
                factor = (1 - DIVIDEND) ** (_quarter(self._markets.today) - _quarter(start))
                prices = [(price * factor).quantize(CENT) for price in prices]
            volume = (end_s - start_s) * (50 + noise % 100)
            trades = (volume, prices[3], volume // 100) if has_volume else (-1, -1, -1)
            yield _bar_time(start, request), *prices, *trades


def _price(market: SeededMarket, contract: SimulatedContract, epoch_s: int) -> Decimal:
    return CENTRE_CENTS * CENT + market.offset_cents(epoch_s) * contract.market_step


def _bar_time(start: datetime, request: RequestFields) -> Field:
    if BAR_SIZES[request[_SIZE]] == DAY_SECONDS:
        return f"{start:%Y%m%d}"
    is_epoch = request[_DATE_FORMAT] == _EPOCH_FORMAT
    return int(start.timestamp()) if is_epoch else f"{start:%Y%m%d %H:%M:%S} {start.tzinfo}"


def _quarter(day: date) -> int:
    return day.year * 4 + (day.month - 1) // 3


def _refusal(text: str) -> RequestError:
    return RequestError(Code.NO_HISTORY, f"Historical Market Data Service error message:{text}")
