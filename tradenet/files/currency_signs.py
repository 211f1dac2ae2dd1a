"""The currency signs and codes that may stand before or after a number in a user's file."""

import re

_SIGNS = {
    "$": "USD CAD AUD NZD HKD SGD TWD MXN BRL",
    "US$": "USD",
    "C$ CA$": "CAD",
    "A$ AU$": "AUD",
    "NZ$": "NZD",
    "HK$": "HKD",
    "S$ SG$": "SGD",
    "NT$": "TWD",
    "MX$": "MXN",
    "R$": "BRL",
    "€": "EUR",
    "£": "GBP",
    "¥": "JPY CNY CNH",
    "₹": "INR",
    "₩": "KRW",
    "Fr.": "CHF",
    "kr kr.": "SEK NOK DKK",
    "zł": "PLN",
    "Kč": "CZK",
    "Ft": "HUF",
    "₺ TL": "TRY",
    "₽ \u0440\u0443\u0431 \u0440\u0443\u0431.": "RUB",
}
_CODES = frozenset(" ".join(_SIGNS.values()).split())
_CURRENCIES = {
    sign.lower(): frozenset(codes.split()) for signs, codes in _SIGNS.items() for sign in signs.split()
} | {code.lower(): frozenset([code]) for code in _CODES}

_KNOWN = "|".join(map(re.escape, sorted(_CURRENCIES, key=len, reverse=True)))
# For a reader that does not check the currency: also any other dollar, pence and bitcoin.
ANY_CURRENCY = rf"(?:[A-Z]{{1,2}}\$|(?i:GBX|₿|{_KNOWN}))"

_MONEY = re.compile(rf"((?>{_KNOWN}))\s*(.+)|(.+?)\s*({_KNOWN})", re.IGNORECASE)
_DOT_IN_DOUBT = re.compile(r"(kr|\u0440\u0443\u0431)\.[0-9]", re.IGNORECASE)  # `kr.5` could be 5 or 0.5.
_MAX_CELL_CHARACTERS = 100


def split_currency(cell: str) -> tuple[str, frozenset[str]]:
    """Return the number in a cell, and the currencies that its sign could mean: none if it has no sign.

    A code after the number may narrow down a sign before it, as in `$5 CAD`. Whatever is in doubt stays in
    the number, which is then no number: `$5 EUR`, `150 GBX` (pence), or `5 M$` (millions).
    """
    match = _MONEY.fullmatch(cell) if len(cell) <= _MAX_CELL_CHARACTERS else None
    if not match or _DOT_IN_DOUBT.match(cell):
        return cell, frozenset()
    number, sign = match[2] or match[3], match[1] or match[4]
    currencies = _CURRENCIES.get(sign.lower())
    if currencies is None:  # The pattern takes a few odd letters, such as a dotless i, for ASCII ones.
        return cell, frozenset()
    if sign == "GBp":  # Pence, as Yahoo and Bloomberg write them.
        return cell, frozenset()
    rest, code = number[:-3].rstrip(), number[-3:]
    if match[1] and sign.upper() not in _CODES and code in currencies and rest[-1:].isdigit():
        return rest, frozenset([code])
    return number, currencies
