"""Finds the contract that a symbol means."""

from functools import partial

from tradenet.brokers.ib.contracts import Contract, completed, contradicts, describe
from tradenet.brokers.ib.requests import AskDetails
from tradenet.core.trading.values import printable
from tradenet.data.errors import UnknownSymbol
from tradenet.data.sources.ib.messages import ContractFound
from tradenet.data.sources.ib.session import DataSession
from tradenet.data.sources.shared_session import instrument_named

PATIENCE_S = 10


async def search(session: DataSession, sought: Contract, patience_s: float) -> list[ContractFound]:
    """List the contracts that fit, each once, on the exchange that was asked for if IB lists it there."""
    try:
        replies = await session.ask(partial(AskDetails, contract=sought), patience_s)
    except UnknownSymbol:
        return []
    found: dict[object, ContractFound] = {}
    for row in replies:
        if isinstance(row, ContractFound) and not contradicts(row.contract, sought):
            name = row.contract.id or row.contract
            if name not in found or row.contract.exchange == sought.exchange:
                found[name] = ContractFound(row.id, completed(row.contract, sought), row.zone)
    return list(found.values())


async def find(session: DataSession, symbol: str) -> ContractFound:
    """Return the one contract that a symbol means, or raise `UnknownSymbol`."""
    found = await search(session, describe(instrument_named(symbol)), PATIENCE_S)
    if not found:
        raise UnknownSymbol(f"Interactive Brokers has no contract {symbol}")
    if len(found) > 1:
        contracts = [row.contract for row in found[:3]]
        names = ", ".join(f"{each.local_symbol} in {each.currency} at {each.exchange}" for each in contracts)
        raise UnknownSymbol(
            f"{symbol} is ambiguous: Interactive Brokers has {len(found)} such contracts, "
            f"among them {printable(names)}"
        )
    return found[0]
