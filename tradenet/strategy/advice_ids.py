"""Advice ids: `Crossing-5d41402a/20240131/1` is the strategy, the signal, and the order's number in it.

They hold nothing of the run, so the same signal gives the same id after a restart, and the group takes a
repeated id for the order that it has. Changing how they are made would repeat orders across an upgrade.
"""

import hashlib
import json
import re
from collections.abc import Mapping
from datetime import date, datetime

from tradenet.core.market.times import to_ns, to_time
from tradenet.core.trading.instrument import Instrument, Kind
from tradenet.core.trading.values import plain
from tradenet.strategy.interface import Order

START = "start"


def listing_of(instrument: Instrument) -> str:
    """The symbol, with whatever tells it from another listing: a currency, and a stock's exchange.

    The exchange of any other kind is only a route. It is in no saved id, and so must stay out of them.
    """
    exchange = instrument.exchange if instrument.kind == Kind.STOCK else ""
    place = ":".join(filter(None, (exchange, instrument.currency)))
    return f"{instrument.name}@{place}" if place else instrument.name


def prefix_of(name: str, parameters: Mapping[str, str], symbol: str, interval: str) -> str:
    """The part of an id that names the strategy: its class, and a digest of all its settings."""
    legible = re.sub("[^A-Za-z0-9]", "", name)[:16] or "strategy"
    return f"{legible}-{_digest(name, sorted(parameters.items()), symbol, interval)[:8]}"


def of_bar(start: date | datetime) -> str:
    """The signal's name for the bar that starts at this time."""
    digits = to_time(to_ns(start)).replace(tzinfo=None) if isinstance(start, datetime) else start
    return digits.isoformat().replace("-", "").replace(":", "")


def of_tick(time_ns: int) -> str:
    """The signal's name for the tick at this time."""
    return f"{of_bar(to_time(time_ns).replace(microsecond=0))}.{time_ns % 10**9:09}"


def of_change(order: Order) -> str:
    """The signal's name for a change of an order.

    When it is heard differs from run to run, so it is named for what it is.
    """
    return f"{order.state}.{_digest(order.id, plain(order.filled.normalize()))[:16]}"


def signal_in(id: str) -> str:
    """The signal's name in an advice id."""
    return id.split("/")[1]


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()
