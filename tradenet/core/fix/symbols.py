"""Recognises currencies and currency pairs in a bare FIX Symbol."""

import re

from tradenet.core.trading.instrument import parse_instrument

_CURRENCY = "(?:AUD|CAD|CHF|CNH|CZK|DKK|EUR|GBP|HKD|HUF|JPY|MXN|NOK|NZD|PLN|RUB|SEK|SGD|TRY|USD|ZAR)"
_PAIR = re.compile(f"{_CURRENCY}/?{_CURRENCY}")


def is_currency(symbol: str) -> bool:
    """Whether this would be read as a currency after the `@` of a stock."""
    return symbol.isalpha() and bool(parse_instrument(f"X@{symbol}").currency)


def is_currency_pair(symbol: str) -> bool:
    return _PAIR.fullmatch(symbol) is not None
