"""Names the market of a stock in another currency than dollars, like `SAP EUR`.

Such a stock has a market and a position of its own.
"""

from tradenet.core.fix.symbols import is_currency, is_currency_pair


def market_of(symbol: str, currency: str | None) -> str:
    is_foreign = currency and currency != "USD" and is_currency(currency) and not is_currency_pair(symbol)
    return f"{symbol} {currency}" if is_foreign else symbol


def names_of(market: str) -> tuple[str, str | None]:
    """Split a market's name into its FIX Symbol and Currency."""
    symbol, _, currency = market.rpartition(" ")
    return (symbol, currency) if symbol and market_of(symbol, currency) == market else (market, None)
