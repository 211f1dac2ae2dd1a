"""Declares the algorithms and intentions, and their terms. Advice that has such a `Plan` is a parent.

The command's options, the keys of JSON and all checks are derived from `Algo` and from the fields of `Plan`.
What an algorithm does is a function in `core.execution`.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from enum import StrEnum
from typing import Annotated, Any, TypedDict, get_args

from msgspec import Struct
from msgspec.structs import replace

from tradenet.core.trading.algo_terms import COUNT, DISTANCE, DURATION, FLAG, PRICE, QUANTITY, VENUES, Term
from tradenet.core.trading.values import (
    Number,
    check_amount,
    is_plain_zero,
    parse_amount,
    quoted,
)
from tradenet.errors import BadInput

MAX_QUOTES = 20  # On each side.
MAX_DURATION_MS = 7 * 86_400_000
MIN_SLICE_MS = 200
DEFAULT_SLICES = 10

Quotes = tuple[tuple[Decimal, Decimal], ...]  # Prices and sizes, best first.


@dataclass(frozen=True)
class AlgoSpec:
    """The terms of an algorithm, besides `venue`, and how the Queen treats it."""

    needs: tuple[str, ...] = ()
    allows: tuple[str, ...] = ()
    defaults: Callable[[Mapping[str, Any]], dict[str, Any]] = (
        lambda terms: {}
    )  # From the terms that are given.
    is_intention: bool = False  # It states a wanted outcome, and supersedes its advisor's earlier one.
    allows_ioc: bool = False
    is_timed: bool = False  # It acts when time passes, and not only when a book or a child changes.
    rests_at_limit: bool = False  # With a limit, it needs no book.


def _default_slices(terms: Mapping[str, Any]) -> dict[str, Any]:
    return {"slices": max(min(DEFAULT_SLICES, terms.get("duration", 0) // MIN_SLICE_MS), 1)}


class Algo(StrEnum):
    """The algorithms and intentions.

    Each member is its name, which users type and the journal stores, and its specification.
    """

    spec: AlgoSpec

    def __new__(cls, name: str, spec: AlgoSpec) -> "Algo":
        member = str.__new__(cls, name)
        member._value_, member.spec = name, spec
        return member

    JOIN = "join", AlgoSpec(rests_at_limit=True)
    ICEBERG = "iceberg", AlgoSpec(needs=("disclosed",), rests_at_limit=True)
    TAKE = "take", AlgoSpec(allows_ioc=True)
    VWAP = "vwap", AlgoSpec(allows=("optimistic",))
    PEG = "peg", AlgoSpec(allows=("watch", "offset", "disclosed"))
    STOP_LOSS = "stop-loss", AlgoSpec(needs=("trigger",), allows=("watch", "on_trades"))
    AGGRESSIVE_WATCH = "aggressive-watch", AlgoSpec(needs=("trigger",), allows=("watch", "on_trades"))
    TWAP = "twap", AlgoSpec(needs=("duration", "slices"), defaults=_default_slices, is_timed=True)
    TARGET = "target", AlgoSpec(needs=("position",), is_intention=True, is_timed=True)
    QUOTES = "quotes", AlgoSpec(allows=("bids", "asks"), is_intention=True)

    def takes(self, term: str) -> bool:
        """Whether this term may be given to the algorithm."""
        return term == "venue" or term in self.spec.needs or term in self.spec.allows


ALGORITHMS = {algo.value: algo for algo in Algo if not algo.spec.is_intention}  # What `algo` may name.


class Plan(Struct, frozen=True, array_like=True):
    """An algorithm or an intention with its terms. A term that was not given is None.

    The order of the fields is the stored format, so a new one goes at the end.
    """

    algo: Algo
    venue: Annotated[tuple[str, ...], Term(VENUES, "Where it trades. May be repeated.  [default: all]")] = ()
    watch: Annotated[
        tuple[str, ...] | None, Term(VENUES, "whose prices it goes by.  [default: its venues]")
    ] = None
    disclosed: Annotated[Decimal | None, Term(QUANTITY, "the most it shows.", is_replaceable=True)] = None
    trigger: Annotated[Decimal | None, Term(PRICE, "where it begins.", is_replaceable=True)] = None
    on_trades: Annotated[bool | None, Term(FLAG, "trades pull the trigger, not the best price.")] = None
    offset: Annotated[Decimal | None, Term(DISTANCE, "how far behind the best price.")] = None
    optimistic: Annotated[bool | None, Term(FLAG, "the limit is for the average, not for each order.")] = None
    duration: Annotated[int | None, Term(DURATION, "how long it runs, as 30m.")] = None  # In milliseconds.
    slices: Annotated[int | None, Term(COUNT, f"in how many parts.  [default: {DEFAULT_SLICES}]")] = None
    # Intentions are made by `Advice.target` and `Advice.quotes`, so these are not options.
    position: Decimal | None = None
    bids: Quotes | None = None
    asks: Quotes | None = None

    @property
    def is_intention(self) -> bool:
        return self.algo.spec.is_intention

    def check(self, limit: Decimal | None) -> None:
        """Raise `BadInput` unless it has just the terms that its algorithm takes, with sound values."""
        for name in self.__struct_fields__[1:]:
            if getattr(self, name) is None and name in self.algo.spec.needs:
                raise BadInput(f"{self.algo} needs {name}")
            if getattr(self, name) is not None and not self.algo.takes(name):
                raise BadInput(f"{self.algo} takes no {name}")
        for name, term in TERMS.items():
            if (value := getattr(self, name)) is not None:
                term.kind.check(value, name)
        if self.position is not None and not is_plain_zero(self.position):
            check_amount(self.position.copy_abs(), "the size of the position")
        if self.optimistic and limit is None:
            raise BadInput("optimistic needs a limit")
        if self.duration is not None and self.slices is not None:
            _check_schedule(self.duration, self.slices)
        _check_quotes(self.bids or (), self.asks or ())


TERMS: dict[str, Term] = {
    name: extra
    for name, hint in Plan.__annotations__.items()
    for extra in get_args(hint)
    if isinstance(extra, Term)
}
REPLACEABLE_TERMS = {name: term for name, term in TERMS.items() if term.is_replaceable}


class PlanOptions(TypedDict, total=False):
    """The keyword options that choose an algorithm and its terms: `TERMS`, spelt out for type checkers."""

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


def parse_plan(options: Mapping[str, Any]) -> Plan | None:
    """Return the plan that a user's options give, or None for an ordinary order. It is not yet checked."""
    given = {name: options[name] for name in ("algo", *TERMS) if options.get(name) not in (None, ())}
    given = {name: value for name, value in given.items() if value is not False}
    if "algo" not in given:
        if given:
            raise BadInput(f"{next(iter(given))} is for an algo")
        return None
    algo = _parse_algo(given.pop("algo"))
    terms = parse_terms(given)
    return Plan(algo, **algo.spec.defaults(terms) | terms)


def parse_terms(given: Mapping[str, object]) -> dict[str, Any]:
    """Convert a user's terms to stored values. Those that are None, or amount to nothing, are left out."""
    parsed = {name: TERMS[name].kind.parse(value, name) for name, value in given.items() if value is not None}
    return {name: value for name, value in parsed.items() if value is not None}


def changed_plan(plan: Plan | None, changes: Mapping[str, Any]) -> Plan | None:
    """Return the plan of a replacement: the replaced order's plan, with these terms changed."""
    if plan is None and changes:
        raise BadInput(f"{next(iter(changes))} is for an algo")
    if plan is not None and plan.is_intention:
        raise BadInput("an intention is changed by stating another")
    return plan and replace(plan, **changes)


def parse_quotes(given: Iterable[tuple[Number, Number]], name: str) -> Quotes:
    """Read pairs of a price and a quantity, and sort them best first. `name` is "bids" or "asks"."""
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
    name = str(given).strip().lower().replace("_", "-").replace(" ", "-")
    if name not in ALGORITHMS:
        raise BadInput(f"algo {quoted(given)} is not one of {', '.join(ALGORITHMS)}")
    return ALGORITHMS[name]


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
