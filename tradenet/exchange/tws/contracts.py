"""Which contracts exist. They are made up by rule when first asked for, and keep their ids across runs."""

import re
from calendar import FRIDAY
from collections.abc import Iterator
from datetime import date, timedelta
from decimal import Decimal
from zlib import crc32

from msgspec import Struct
from msgspec.structs import replace

from tradenet.core.trading.values import ZERO, parse_amount, plain, trimmed
from tradenet.errors import BadInput
from tradenet.exchange.symbol_markets import MAX_SYMBOLS
from tradenet.exchange.tws.wire import MAX_ID, Code, RequestError, RequestFields

STOCK, FX, FUTURE, OPTION = "STK", "CASH", "FUT", "OPT"
CENT = Decimal("0.01")

# By id: (the price from which a tick applies, the tick), lowest first.
MARKET_RULES = {
    26: ((ZERO, Decimal("0.0001")), (Decimal(1), CENT)),
    32: ((ZERO, CENT),),
    67: ((ZERO, Decimal("0.25")),),
    98: ((ZERO, Decimal("0.1")),),
    109: ((ZERO, CENT), (Decimal(3), Decimal("0.05"))),
    239: ((ZERO, Decimal("0.00005")),),
}
# By root: exchange, multiplier, market rule.
FUTURES = {
    "ES": ("CME", 50, 67),
    "MES": ("CME", 5, 67),
    "NQ": ("CME", 20, 67),
    "MNQ": ("CME", 2, 67),
    "CL": ("NYMEX", 1000, 32),
    "GC": ("COMEX", 100, 98),
}
CURRENCIES = ("EUR", "GBP", "AUD", "NZD", "USD", "CAD", "CHF", "JPY")  # A pair names the earlier first.
SECOND_LISTINGS = {"SHOP": "CAD", "RY": "CAD", "SAP": "EUR"}
PRIMARY_EXCHANGES = {"USD": "NASDAQ", "EUR": "IBIS", "CAD": "TSE", "GBP": "LSE", "AUD": "ASX"}
STRIKES = (Decimal(95), Decimal(100), Decimal(105))  # Listed when a request names none.
MONTH_CODES = "FGHJKMNQUVXZ"
STOCK_EXCHANGES = (
    *("SMART", "NASDAQ", "ISLAND", "NYSE", "ARCA", "AMEX", "BATS", "IEX"),
    *("TSE", "LSE", "IBIS", "ASX"),
)

_TICKER = re.compile(r"[A-Z][A-Z0-9]{0,4}([ .][A-Z])?")
_EXPIRY = re.compile(r"(20\d\d)(\d\d)(\d\d)?", re.ASCII)


class ContractQuery(Struct, frozen=True):
    """A contract as a request describes it. What is empty is left open."""

    id: str = ""
    symbol: str = ""
    kind: str = ""
    expiry: str = ""
    strike: str = ""
    right: str = ""
    multiplier: str = ""
    exchange: str = ""
    primary_exchange: str = ""
    currency: str = ""
    local_symbol: str = ""
    trading_class: str = ""

    @classmethod
    def read(cls, request: RequestFields, start: int) -> "ContractQuery":
        places = range(start, start + len(cls.__struct_fields__))
        return cls(*(request[place].upper() if request.is_set(place) else "" for place in places))


class SimulatedContract(Struct, frozen=True):
    """A contract that the gateway has made up, with the details that IB would give."""

    market: str  # Its symbol on the engine.
    symbol: str
    kind: str
    currency: str
    local_symbol: str
    exchanges: tuple[str, ...]
    rule_id: int
    multiplier: int = 1
    expiry: str = ""
    strike: Decimal = ZERO
    right: str = ""
    id: int = 0

    @property
    def trading_class(self) -> str:
        return self.local_symbol if self.kind == FX else self.symbol

    @property
    def primary_exchange(self) -> str:
        return PRIMARY_EXCHANGES.get(self.currency, "") if self.kind == STOCK else ""

    @property
    def market_step(self) -> Decimal:
        """The step by which the seeded market moves, chosen so that its prices are on the tick."""
        return max(CENT, MARKET_RULES[self.rule_id][-1][1])

    def is_on_tick(self, price: Decimal) -> bool:
        return not price % [tick for edge, tick in MARKET_RULES[self.rule_id] if edge <= price][-1]


def no_such_contract() -> RequestError:
    return RequestError(Code.NO_CONTRACT, "No security definition has been found for the request")


class ContractTable:
    """Finds contracts, and remembers each one that it has made up."""

    def __init__(self) -> None:
        self._by_id: dict[str, SimulatedContract] = {}
        self._by_market: dict[str, SimulatedContract] = {}

    def search(self, query: ContractQuery, today: date) -> list[SimulatedContract]:
        """The contracts that fit the query. Raises `RequestError` if there is none."""
        if query.id in self._by_id:
            found = [self._by_id[query.id]]
        elif query.symbol:
            found = [self._keep(each) for each in _make_up(query, today) if _fits(each, query)]
        else:
            found = [each for each in self._by_id.values() if query.local_symbol and _fits(each, query)]
        found = [each for each in found if query.id in ("", str(each.id))]
        if not found:
            raise no_such_contract()
        return found

    def resolve(self, query: ContractQuery, today: date) -> SimulatedContract:
        """The one contract that fits the query. Raises `RequestError` if there is none, or several."""
        contract, *others = self.search(query, today)
        if others:
            text = f"The contract description specified for {contract.symbol} is ambiguous."
            raise RequestError(Code.NO_CONTRACT, text)
        return contract

    def _keep(self, contract: SimulatedContract) -> SimulatedContract:
        if contract.market not in self._by_market:
            if len(self._by_market) >= MAX_SYMBOLS:
                raise RequestError(Code.FAILED, f"The gateway already knows {MAX_SYMBOLS} contracts")
            number = crc32(contract.market.encode()) % (MAX_ID // 2) + 1
            while str(number) in self._by_id:
                number += 1
            self._by_market[contract.market] = self._by_id[str(number)] = replace(contract, id=number)
        return self._by_market[contract.market]


def _fits(contract: SimulatedContract, query: ContractQuery) -> bool:
    return (
        query.kind == contract.kind
        and query.currency in ("", contract.currency)
        and query.exchange in ("", *contract.exchanges)
        and query.multiplier in ("", str(contract.multiplier))
        and query.local_symbol in ("", contract.local_symbol)
        and query.trading_class in ("", contract.trading_class)
        and query.right[:1] in ("", "?", contract.right)
        and contract.expiry.startswith(query.expiry)
    )


def _make_up(query: ContractQuery, today: date) -> list[SimulatedContract]:
    makers = {STOCK: _stocks, FX: _pairs, FUTURE: _futures, OPTION: _options}
    if query.kind not in makers or not _TICKER.fullmatch(query.symbol):
        return []
    return list(makers[query.kind](query, today))


def _stocks(query: ContractQuery, today: date) -> Iterator[SimulatedContract]:
    symbol = query.symbol
    for currency in CURRENCIES:
        if currency in ("USD", SECOND_LISTINGS.get(symbol), query.currency):
            market = symbol if currency == "USD" else f"{symbol} {currency}"
            yield SimulatedContract(market, symbol, STOCK, currency, symbol, STOCK_EXCHANGES, 26)


def _pairs(query: ContractQuery, today: date) -> Iterator[SimulatedContract]:
    if query.symbol in CURRENCIES:
        for currency in CURRENCIES[CURRENCIES.index(query.symbol) + 1 :]:
            pair = f"{query.symbol}.{currency}"
            yield SimulatedContract(pair, query.symbol, FX, currency, pair, ("IDEALPRO",), 239)


def _futures(query: ContractQuery, today: date) -> Iterator[SimulatedContract]:
    if query.symbol not in FUTURES:
        return
    root, (exchange, multiplier, rule_id) = query.symbol, FUTURES[query.symbol]
    for day in _expiries(query.expiry[:6], today):
        local, expiry = f"{root}{MONTH_CODES[day.month - 1]}{day.year % 10}", f"{day:%Y%m%d}"
        market = f"{root} {day:%Y%m}"
        yield SimulatedContract(market, root, FUTURE, "USD", local, (exchange,), rule_id, multiplier, expiry)


def _options(query: ContractQuery, today: date) -> Iterator[SimulatedContract]:
    symbol, exchanges = query.symbol, ("SMART", "CBOE")
    try:
        strikes = (trimmed(parse_amount(query.strike, "strike")),) if query.strike else STRIKES
    except BadInput:
        return
    for day in _expiries(query.expiry, today):
        for strike, right in ((strike, right) for strike in strikes for right in "CP"):
            local, expiry = f"{symbol:6}{day:%y%m%d}{right}{int(strike * 1000):08}", f"{day:%Y%m%d}"
            market = f"{symbol} {expiry} {plain(strike)} {right}"
            yield SimulatedContract(
                market, symbol, OPTION, "USD", local, exchanges, 109, 100, expiry, strike, right
            )


def _expiries(text: str, today: date) -> list[date]:
    """The expiry dates that a query means.

    A day is itself, a month is its third Friday, and nothing is each quarter of next year.
    """
    if not text:
        return [_third_friday(today.year + 1, month) for month in (3, 6, 9, 12)]
    if (match := _EXPIRY.fullmatch(text)) is None:
        return []
    year, month = int(match[1]), int(match[2])
    try:
        return [date(year, month, int(match[3])) if match[3] else _third_friday(year, month)]
    except ValueError:
        return []


def _third_friday(year: int, month: int) -> date:
    earliest = date(year, month, 15)
    return earliest + timedelta((FRIDAY - earliest.weekday()) % 7)
