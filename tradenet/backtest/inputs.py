"""The bars, the instrument and the costs that a user's options name."""

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import takewhile
from pathlib import Path
from typing import Any

from tradenet.backtest.bar_broker import Slippage
from tradenet.core.trading.instrument import Instrument, parse_instrument
from tradenet.core.trading.values import MAX_AMOUNT, Number, parse_number, quoted
from tradenet.data.intervals import day_of, parse_interval, resample
from tradenet.data.prices import read_prices
from tradenet.data.prices.symbol_names import keys_of_file
from tradenet.data.queries import parse_day
from tradenet.data.rows import Bar, Note
from tradenet.errors import BadInput

NAMELESS = "STOCK"


def bars_in(path: Path, options: Mapping[str, Any], notes: list[str]) -> Iterator[Bar]:
    """Read the bars of a price file. The reader's remarks go into `notes`."""
    reading = {name: options.get(name) for name in ("interval", "dates", "decimal", "columns")}
    for row in read_prices(path, options.get("symbol"), adjusted=bool(options.get("adjusted")), **reading):
        if isinstance(row, Note):
            notes.append(row.text)
        else:
            yield row


def narrowed(bars: Iterable[Bar], options: Mapping[str, Any]) -> Iterable[Bar]:
    """The bars between the options' start and end, resampled to their interval if they give one."""
    start, end = parse_day(options.get("start"), "start"), parse_day(options.get("end"), "end")
    later = (bar for bar in bars if not start or day_of(bar.time) >= start)
    chosen = takewhile(lambda bar: not end or day_of(bar.time) <= end, later)
    return resample(chosen, parse_interval(options["interval"])) if options.get("interval") else chosen


def name_in(path: Path) -> str:
    """The symbol that a file's name suggests."""
    return min(keys_of_file(path.name), key=lambda key: (len(key), key))


def instrument_of(symbol: str | None, guess: str) -> Instrument:
    """The instrument of `symbol` or, without one, of the guess if that looks like a ticker."""
    if symbol is None:
        return Instrument(
            guess if re.fullmatch(r"\^?[A-Z0-9][A-Z0-9=]{0,9}(\.[A-Z]{1,2})?", guess) else NAMELESS
        )
    instrument = parse_instrument(symbol)
    instrument.check()
    if instrument.expiry:
        raise BadInput(f"a backtest does not know the multiplier of {instrument.key}; name it as a stock")
    return instrument


def parse_slippage(given: Number | None) -> Slippage:
    text = str(given or 0).strip()
    amount = parse_number(text.removesuffix("%"), "slippage")
    if amount > MAX_AMOUNT:
        raise BadInput(f"slippage {quoted(text)} is beyond {MAX_AMOUNT}")
    if amount < 0 or (text.endswith("%") and amount >= 100):
        raise BadInput(f"slippage {quoted(text)} must be from 0 up, and below 100%")
    return Slippage(percent=amount) if text.endswith("%") else Slippage(per_share=amount)
