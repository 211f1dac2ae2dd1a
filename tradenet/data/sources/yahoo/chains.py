"""Option chains. Yahoo sends one expiry at a time, and the list of them all with each."""

from datetime import date
from decimal import Decimal

from msgspec import Struct

from tradenet.core.trading.instrument import Right
from tradenet.data.errors import EmptyRange, UpstreamFailure
from tradenet.data.rows import Note, Option
from tradenet.data.sources.yahoo.client import Declined, Parameters, YahooClient
from tradenet.data.sources.yahoo.values import (
    Number,
    Seconds,
    currency_notes,
    exact,
    in_path,
    moment,
    tidy,
    unknown,
)

MAX_EXPIRIES_IN_A_MONTH = 31


class _Contract(Struct, rename="camel"):
    contract_symbol: str
    strike: Number
    last_price: Number | None = None
    change: Number | None = None
    bid: Number | None = None
    ask: Number | None = None
    volume: int | None = None
    open_interest: int | None = None


class _Expiry(Struct, rename="camel"):
    expiration_date: Seconds
    calls: list[_Contract] = []
    puts: list[_Contract] = []


class _Underlying(Struct):
    currency: str | None = None


class _Chain(Struct, rename="camel"):
    expiration_dates: list[Seconds] = []
    options: list[_Expiry] = []
    quote: _Underlying | None = None


class _ChainResults(Struct):
    result: list[_Chain]


class _ChainReply(Struct, rename="camel"):
    option_chain: _ChainResults


def month_of_options(client: YahooClient, ticker: str, month: date | None) -> list[Option | Note]:
    nearest = _ask(client, ticker, {})
    rows: list[Option | Note] = [*currency_notes(ticker, nearest.quote.currency if nearest.quote else None)]
    for expiry in _expiries_in(month, sorted(set(nearest.expiration_dates)), ticker):
        options = _options(nearest, expiry) or _options(_ask(client, ticker, {"date": expiry}), expiry)
        rows += options or [
            Note(f"Yahoo lists the expiry {moment(expiry).date()} but has no contracts for it")
        ]
    return rows


def _ask(client: YahooClient, ticker: str, parameters: Parameters) -> _Chain:
    try:
        chains = client.ask(
            f"/v7/finance/options/{in_path(ticker)}", parameters, _ChainReply
        ).option_chain.result
    except Declined as declined:
        if declined.status != 404:
            raise
        chains = []
    if not chains:
        raise unknown(ticker)
    return chains[0]


def _expiries_in(month: date | None, listed: list[int], ticker: str) -> list[int]:
    if not listed:
        raise EmptyRange(f"Yahoo lists no options on {ticker}")
    month = month or _month_of(listed[0])
    expiries = [expiry for expiry in listed if _month_of(expiry) == month]
    if not expiries:
        months = ", ".join(list(dict.fromkeys(f"{_month_of(expiry):%Y-%m}" for expiry in listed))[:24])
        raise EmptyRange(f"Yahoo lists no options on {ticker} that expire in {month:%Y-%m}; it has {months}")
    if len(expiries) > MAX_EXPIRIES_IN_A_MONTH:
        raise UpstreamFailure(f"Yahoo lists more expiries for {ticker} than {month:%Y-%m} has days")
    return expiries


def _month_of(expiry: int) -> date:
    return moment(expiry).date().replace(day=1)


def _options(chain: _Chain, expiry: int) -> list[Option]:
    return [
        _option(contract, right, moment(expiry).date())  # Midnight UTC, wherever the exchange is.
        for sent in chain.options
        if sent.expiration_date == expiry
        for right, contracts in ((Right.CALL, sent.calls), (Right.PUT, sent.puts))
        for contract in contracts
    ]


def _option(contract: _Contract, right: Right, expiry: date) -> Option:
    figures = (contract.last_price, contract.change, contract.bid, contract.ask)
    last, change, bid, ask = (None if figure is None else exact(figure) for figure in figures)
    return Option(
        contract.contract_symbol,
        right,
        expiry,
        exact(contract.strike),
        last,
        change and _to_the_tick(change, last),
        bid,
        ask,
        contract.volume,
        contract.open_interest,
    )


def _to_the_tick(change: Decimal, last: Decimal | None) -> Decimal:
    """Round a change to the places of the last price, and at least two.

    A change is a difference taken in single precision, such as -0.27999878, with noise of its own.
    """
    places = max(2, len(f"{last or 0:f}".partition(".")[2]))
    return tidy(Decimal(f"{change:.{places}f}"))
