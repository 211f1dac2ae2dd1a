"""A stock in another currency than dollars has a market and a position of its own, named like `SAP EUR`."""

from tradenet.core.fix.symbols import is_currency, is_currency_pair


def market_of(symbol: str, currency: str | None) -> str:
    is_foreign = currency and currency != "USD" and is_currency(currency) and not is_currency_pair(symbol)
    return f"{symbol} {currency}" if is_foreign else symbol


def names_of(market: str) -> tuple[str, str | None]:
    """Its Symbol and its Currency."""
    symbol, _, currency = market.rpartition(" ")
    return (symbol, currency) if symbol and market_of(symbol, currency) == market else (market, None)
