"""Option chains: the contracts of a month, and a brief look at the prices of each.

The look is a subscription that is soon cancelled. IB's snapshots hold a line for 11 s, and cannot carry the
open interest.
"""

from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from functools import partial
from statistics import median_low

import trio

from tradenet.brokers.ib.contracts import Contract
from tradenet.core.trading.instrument import Right
from tradenet.data.errors import EmptyRange, NotOffered, UnknownSymbol, UpstreamFailure
from tradenet.data.queries import OptionsQuery
from tradenet.data.rows import Option
from tradenet.data.sources.ib.contracts import find, search
from tradenet.data.sources.ib.messages import AskPrices
from tradenet.data.sources.ib.quotes import Board, Figure
from tradenet.data.sources.ib.session import DataSession
from tradenet.errors import TradenetError

LIST_PATIENCE_S = 90  # IB holds back a second search for a whole chain for up to a minute.
LOOK_S = 3
MONTHS_AHEAD = 4  # In which the next expiry is sought.

_RIGHTS = {"C": (Right.CALL, Figure.CALL_INTEREST), "P": (Right.PUT, Figure.PUT_INTEREST)}
_ALWAYS_WANTED = frozenset({Figure.BID, Figure.ASK, Figure.LAST, Figure.CLOSE, Figure.VOLUME})


async def list_chain(session: DataSession, query: OptionsQuery) -> list[Contract]:
    """List the options of one month.

    Those that matter most come first: by expiry, then outwards from the middle strike.
    """
    stock = (await find(session, query.symbol)).contract
    if stock.type != "STK":
        raise NotOffered("the Interactive Brokers source has option chains of stocks only")
    today = datetime.now(UTC).date()
    month = query.month or today.replace(day=1)
    for _ in range(1 if query.month else MONTHS_AHEAD):
        sought = Contract(stock.symbol, "OPT", stock.currency, "SMART", f"{month.year:04}{month.month:02}")
        chain = [row.contract for row in await search(session, sought, LIST_PATIENCE_S)]
        if query.month is None:
            chain = [contract for contract in chain if _expiry(contract) >= today]
            month = (month + timedelta(days=31)).replace(day=1)
        if chain:
            middle = median_low(map(_strike, chain))
            return sorted(chain, key=lambda contract: (contract.expiry, abs(_strike(contract) - middle)))
    when = f"in {query.month:%Y-%m}" if query.month else f"in the next {MONTHS_AHEAD} months"
    raise EmptyRange(f"Interactive Brokers lists no options on {query.symbol} that expire {when}")


async def look_at(session: DataSession, contracts: Sequence[Contract]) -> list[Board]:
    """Subscribe briefly to each contract, and return its figures."""

    async def look(contract: Contract, board: Board) -> None:
        try:
            await _look(session, contract, board)
        except TradenetError as error:
            errors.append(error)
            nursery.cancel_scope.cancel()

    boards, errors = [Board() for _ in contracts], list[TradenetError]()
    async with trio.open_nursery() as nursery:
        for contract, board in zip(contracts, boards, strict=True):
            nursery.start_soon(look, contract, board)
    if errors:
        raise errors[0]
    return boards


def option_of(contract: Contract, board: Board) -> Option:
    right, interest = _right(contract)
    last, close = board.price(Figure.LAST), board.price(Figure.CLOSE)
    return Option(
        contract.local_symbol.replace(" ", ""),
        right,
        _expiry(contract),
        _strike(contract),
        last,
        last - close if last and close else None,
        board.price(Figure.BID),
        board.price(Figure.ASK),
        board.count(Figure.VOLUME),
        board.count(interest),
    )


async def _look(session: DataSession, contract: Contract, board: Board) -> None:
    """Fill `board` until it has every figure, or for `LOOK_S`.

    IB does not say when it has told all, and tells no last price of a contract that has not traded.
    """
    wanted = _ALWAYS_WANTED | {_right(contract)[1]}
    async with session.stream(partial(AskPrices, contract=contract, open_interest=True)) as call:
        with trio.move_on_after(LOOK_S), suppress(UnknownSymbol):  # Delisted since the search.
            while not wanted <= board.figures.keys():
                board.hear(await call.next())


def _right(contract: Contract) -> tuple[Right, Figure]:
    if contract.right[:1] not in _RIGHTS:
        raise UpstreamFailure("the gateway lists an option that is neither a call nor a put")
    return _RIGHTS[contract.right[:1]]


def _strike(contract: Contract) -> Decimal:
    if contract.strike is None:
        raise UpstreamFailure("the gateway lists an option with no strike")
    return contract.strike


def _expiry(contract: Contract) -> date:
    try:
        return date.fromisoformat(contract.expiry)
    except ValueError:
        raise UpstreamFailure("the gateway lists an option with no day of expiry") from None
