"""What makes advice a parent: the algorithm or the intention by which the Queen places its children."""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from enum import StrEnum
from typing import Any, TypedDict

from msgspec import Struct
from msgspec.structs import replace

from tradenet.core.trading.instrument import upper
from tradenet.core.trading.values import (
    Number,
    check_amount,
    is_plain_zero,
    parse_amount,
    parse_duration_ms,
    parse_number,
    quoted,
)
from tradenet.core.trading.venues import MAX_VENUES, check_venue_name
from tradenet.errors import BadInput

MAX_QUOTES = 20  # On each side.
MAX_DURATION_MS = 7 * 86_400_000
MIN_SLICE_MS = 200
DEFAULT_SLICES = 10

Quotes = tuple[tuple[Decimal, Decimal], ...]  # Prices and sizes, best first.


class Algo(StrEnum):
    JOIN = "join"
    ICEBERG = "iceberg"
    TAKE = "take"
    VWAP = "vwap"
    PEG = "peg"
    STOP_LOSS = "stop-loss"
    AGGRESSIVE_WATCH = "aggressive-watch"
    TWAP = "twap"
    TARGET = "target"
    QUOTES = "quotes"


INTENTIONS = (Algo.TARGET, Algo.QUOTES)

# For each, the terms that it needs, and those that it may have besides `venue`.
TERMS: dict[Algo, tuple[tuple[str, ...], tuple[str, ...]]] = {
    Algo.JOIN: ((), ()),
    Algo.ICEBERG: (("disclosed",), ()),
    Algo.TAKE: ((), ()),
    Algo.VWAP: ((), ("optimistic",)),
    Algo.PEG: ((), ("watch", "offset", "disclosed")),
    Algo.STOP_LOSS: (("trigger",), ("watch", "on_trades")),
    Algo.AGGRESSIVE_WATCH: (("trigger",), ("watch", "on_trades")),
    Algo.TWAP: (("duration", "slices"), ()),
    Algo.TARGET: (("position",), ()),
    Algo.QUOTES: ((), ("bids", "asks")),
}


class PlanOptions(TypedDict, total=False):
    algo: str | None
    venue: str | Iterable[str] | None
    watch: str | Iterable[str] | None
    disclosed: Number | None
    trigger: Number | None
    on_trades: bool | None
    offset: Number | None
    optimistic: bool | None
    duration: str | float | None
    slices: Number | None


class Plan(Struct, frozen=True, array_like=True):
    """A field is None if it was not given."""

    algo: Algo
    venue: tuple[str, ...] = ()  # Where to trade. Empty for every venue that the group knows.
    watch: tuple[str, ...] | None = None
    disclosed: Decimal | None = None
    trigger: Decimal | None = None
    on_trades: bool | None = None  # Public trades pull the trigger, and not the best price.
    offset: Decimal | None = None  # Behind the best price.
    optimistic: bool | None = None  # The limit holds for the average, and not for each order.
    duration: int | None = None  # In milliseconds.
    slices: int | None = None
    position: Decimal | None = None
    bids: Quotes | None = None
    asks: Quotes | None = None

    @property
    def is_intention(self) -> bool:
        return self.algo in INTENTIONS

    def check(self, limit: Decimal | None) -> None:
        needed, allowed = TERMS[self.algo]
        for name in self.__struct_fields__[2:]:
            if getattr(self, name) is None and name in needed:
                raise BadInput(f"{self.algo} needs {name}")
            if getattr(self, name) is not None and name not in (*needed, *allowed):
                raise BadInput(f"{self.algo} takes no {name}")
        for names in (self.venue, self.watch or ()):
            check_venues(names)
        for name in ("disclosed", "trigger", "offset"):
            if (amount := getattr(self, name)) is not None:
                check_amount(amount, name)
        if self.position is not None and not is_plain_zero(self.position):
            check_amount(self.position.copy_abs(), "the size of the position")
        if self.optimistic and limit is None:
            raise BadInput("optimistic needs a limit")
        if self.duration is not None and self.slices is not None:
            _check_schedule(self.duration, self.slices)
        _check_quotes(self.bids or (), self.asks or ())


def parse_plan(options: Mapping[str, Any]) -> Plan | None:
    """None for an ordinary order. It is not yet checked."""
    given = {
        name: options[name] for name in PlanOptions.__annotations__ if options.get(name) not in (None, ())
    }
    given = {name: value for name, value in given.items() if value is not False}
    if "algo" not in given:
        if given:
            raise BadInput(f"{next(iter(given))} is for an algo")
        return None
    algo = _parse_algo(given["algo"])
    amounts: dict[str, Decimal] = {
        name: parse_amount(given[name], name) for name in ("disclosed", "trigger") if name in given
    }
    if "offset" in given and parse_number(given["offset"], "offset"):
        amounts["offset"] = parse_amount(given["offset"], "offset")
    duration_ms = parse_duration_ms(given["duration"], "duration") if "duration" in given else None
    slices = _whole(given["slices"], "slices") if "slices" in given else None
    if algo == Algo.TWAP and slices is None:
        slices = max(min(DEFAULT_SLICES, (duration_ms or 0) // MIN_SLICE_MS), 1)
    return Plan(
        algo,
        parse_venues(given.get("venue")),
        parse_venues(given.get("watch")) or None,
        amounts.get("disclosed"),
        amounts.get("trigger"),
        _flag(given, "on_trades"),
        amounts.get("offset"),
        _flag(given, "optimistic"),
        duration_ms,
        slices,
    )


def changed_plan(plan: Plan | None, disclosed: Decimal | None, trigger: Decimal | None) -> Plan | None:
    """That of a replacement."""
    changes = {
        name: value for name, value in (("disclosed", disclosed), ("trigger", trigger)) if value is not None
    }
    if plan is None and changes:
        raise BadInput(f"{next(iter(changes))} is for an algo")
    if plan is not None and plan.is_intention:
        raise BadInput("an intention is changed by stating another")
    return plan and replace(plan, **changes)


def parse_venues(given: object) -> tuple[str, ...]:
    """One name, names with commas between them, or a list."""
    names = given.split(",") if isinstance(given, str) else () if given is None else given
    if not isinstance(names, Iterable):
        raise BadInput(f"venue {quoted(given)} is not a name or a list of names")
    venues = tuple(dict.fromkeys(upper(str(name)) for name in names))
    check_venues(venues)
    return venues


def parse_quotes(given: Iterable[tuple[Number, Number]], name: str) -> Quotes:
    pairs = (
        list(given.items() if isinstance(given, Mapping) else given)
        if isinstance(given, Iterable)
        else [given]
    )
    if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
        raise BadInput(f"{name} must be a list of pairs of a price and a quantity")
    quotes = ((parse_amount(price, "price"), parse_amount(size, "quantity")) for price, size in pairs)
    return tuple(sorted(quotes, reverse=name == "bids"))


def _parse_algo(given: object) -> Algo:
    algorithms = [algo for algo in Algo if algo not in INTENTIONS]
    name = str(given).strip().lower().replace("_", "-").replace(" ", "-")
    if name not in algorithms:
        raise BadInput(f"algo {quoted(given)} is not one of {', '.join(algorithms)}")
    return Algo(name)


def _whole(given: object, name: str) -> int:
    number = parse_amount(given, name)
    if number % 1:
        raise BadInput(f"{name} {quoted(given)} is not a whole number")
    return int(number)


def _flag(given: Mapping[str, object], name: str) -> bool | None:
    if name in given and given[name] is not True:
        raise BadInput(f"{name} must be true or false, not {quoted(given[name])}")
    return True if name in given else None


def check_venues(names: tuple[str, ...]) -> None:
    if len(names) > MAX_VENUES or len(set(names)) < len(names):
        raise BadInput(f"name each venue once, and {MAX_VENUES} at most")
    for name in names:
        check_venue_name(name)


def _check_schedule(duration_ms: int, slices: int) -> None:
    if not 0 < duration_ms <= MAX_DURATION_MS:
        raise BadInput("duration must be above zero, and 7d at most")
    if not 0 < slices <= duration_ms // MIN_SLICE_MS:
        raise BadInput(f"a slice needs {MIN_SLICE_MS} ms, and {slices} do not fit in {duration_ms} ms")


def _check_quotes(bids: Quotes, asks: Quotes) -> None:
    if max(len(bids), len(asks)) > MAX_QUOTES:
        raise BadInput(f"there may be {MAX_QUOTES} quotes on each side")
    for price, size in (*bids, *asks):
        check_amount(price, "price")
        check_amount(size, "quantity")
    prices = [price for price, _ in (*reversed(bids), *asks)]
    if prices != sorted(set(prices)):
        raise BadInput("each quote needs a price of its own, and every bid must be below every ask")
