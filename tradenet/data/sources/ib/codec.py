"""Encodes the source's requests and decodes the gateway's replies, by ib_async.

Bars are read here, since the library would make binary floats of their digits.
"""

from collections import deque
from collections.abc import Iterator
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any

from ib_async.util import parseIBDatetime

from tradenet.brokers.ib.callbacks import read_contract, read_notice, read_number, read_prices
from tradenet.brokers.ib.contracts import Contract
from tradenet.brokers.ib.framing import Framing, library_contract
from tradenet.brokers.ib.requests import AskDepth, AskDetails, AskTicks, AskTime, StopDepth, StopTicks
from tradenet.core.trading.values import printable
from tradenet.data.rows import Bar
from tradenet.data.sources.ib import messages as m

_DELAYED = 3  # A type of market data.
_OPEN_INTEREST = "101"  # A generic tick.
_EPOCH_TIMES = 2
_DETAILS, _BAR_FIELDS = 10, 8
_ID_PLACES = {
    "1": 2,
    "2": 2,
    "10": 1,
    "12": 2,
    "13": 2,
    "17": 1,
    "86": 1,
}  # By message, for blaming one that is unreadable.


class DataCodec(Framing[m.Request, m.Reply]):
    """The `Framing` of a connection for market data."""

    def __init__(self, client_id: int) -> None:
        super().__init__(client_id, callbacks=self)
        self._replies: list[m.Reply] = []
        self._provider_askers: deque[int] = deque(maxlen=1000)  # That answer names no request.

    def encode(self, request: m.Request) -> None:
        client = self._client
        match request:
            case m.AllowDelayedPrices():
                client.reqMarketDataType(_DELAYED)
            case AskDetails():
                client.reqContractDetails(request.id, _sought(request.contract))
            case m.AskBars(id, contract, series, size, duration, end, regular_hours):
                until = f"{end.astimezone(UTC):%Y%m%d %H:%M:%S} UTC" if end else ""
                terms = until, duration, size, series, regular_hours, _EPOCH_TIMES
                client.reqHistoricalData(id, _sought(contract), *terms, False, [])
            case m.StopBars():
                client.cancelHistoricalData(request.id)
            case m.AskPrices():
                more = _OPEN_INTEREST if request.open_interest else ""
                client.reqMktData(request.id, library_contract(request.contract), more, False, False, [])
            case AskTicks() | StopTicks() | AskDepth() | StopDepth():
                self._encode_subscription(request)
            case m.AskProviders():
                self._provider_askers.append(request.id)
                client.reqNewsProviders()
            case m.AskHeadlines(id, contract_id, providers, most):
                client.reqHistoricalNews(id, contract_id, "+".join(providers), "", "", most, [])
            case AskTime():
                client.reqCurrentTime()

    def contractDetails(self, id: int, details: Any) -> None:
        """Take a contract from the library's decoder."""
        self._replies.append(
            m.ContractFound(id, read_contract(details.contract), printable(details.timeZoneId))
        )

    def _take_replies(self) -> list[m.Reply]:
        replies, self._replies = self._replies, []
        return replies

    def _interpret(self, fields: list[str]) -> None:
        try:
            if int(fields[0]) == _DETAILS:
                self._decoder.handlers[_DETAILS](list(fields))
            else:
                self._replies += self._read(fields)
        except Exception as error:  # The library's decoder fails in many ways. Each is reported.
            why = f"a message of version {self._client.version} cannot be decoded ({type(error).__name__})"
            self._replies.append(m.UnreadableReply(_blamed_id(fields), why))

    def _read(self, fields: list[str]) -> Iterator[m.Reply]:
        match fields:
            case ["1" | "2" | "12" | "13" | "58", *_]:
                yield read_prices(fields)
            case ["4", _, id, code, text, *_]:
                yield read_notice(int(id), int(code), text)
            case ["9", *_]:
                yield m.Welcome()
            case ["17", id, _, _, count, *rest]:
                yield from (m.Bars(int(id), _bars(int(count), rest)), m.RequestEnd(int(id)))
            case ["49", *_]:
                yield m.GatewayTime()
            case ["52", _, id, *_] | ["87", id, *_]:
                yield m.RequestEnd(int(id))
            case ["85", _, *pairs] if self._provider_askers:
                asker = self._provider_askers.popleft()
                yield from (
                    m.Providers(asker, dict(zip(pairs[::2], pairs[1::2], strict=True))),
                    m.RequestEnd(asker),
                )
            case ["86", id, time, provider, _, text, *_]:
                yield m.Headline(int(id), datetime.fromisoformat(time).replace(tzinfo=UTC), provider, text)
            case [kind, *_] if kind in _ID_PLACES:
                raise ValueError("too few fields")


def _sought(contract: Contract) -> Any:
    """Return the library's contract for a search. Of expired contracts, IB keeps only futures."""
    sought = library_contract(contract)
    sought.includeExpired = contract.type == "FUT"
    return sought


def _bars(count: int, fields: list[str]) -> list[Bar]:
    if len(fields) < count * _BAR_FIELDS:
        raise ValueError("too few bars")
    return [_bar(*fields[at : at + 6]) for at in range(0, count * _BAR_FIELDS, _BAR_FIELDS)]


def _bar(time: str, *figures: str) -> Bar:
    """Read one bar. A price may be below zero; a volume below zero means that there is none."""
    first, high, low, last = map(_price, figures[:4])
    volume = read_number(figures[4])
    return Bar(_time(time), first, high, low, last, None if volume is None or volume < 0 else volume)


def _price(text: str) -> Decimal:
    if (price := read_number(text)) is None:
        raise ValueError("no price")
    return price


def _time(text: str) -> date | datetime:
    time = parseIBDatetime(text)
    if isinstance(time, datetime) and time.tzinfo is None:
        raise ValueError("no zone")
    return time


def _blamed_id(fields: list[str]) -> int:
    try:
        return int(fields[_ID_PLACES[fields[0]]])
    except (LookupError, ValueError):
        return m.NO_ID
