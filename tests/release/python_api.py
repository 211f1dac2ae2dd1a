"""The public Python API, as lines. docs/compatibility.md says what is promised of it."""

import dis
import inspect
import typing
from decimal import Decimal
from enum import Enum
from importlib import import_module

from tests.builds import SOURCES, built

MODULES = (
    "tradenet",
    "tradenet.agents",
    "tradenet.backtest",
    "tradenet.data",
    "tradenet.data.prices",
    "tradenet.exchange.fills",
    "tradenet.market",
    "tradenet.research",
    "tradenet.strategy",
    "tradenet.tape",
)
# Users are handed these, and never name them.
UNNAMED = {
    "a leg of Route": "tradenet.advisor.results:Leg",
    "a member in Status": "tradenet.advisor.results:Member",
    "a side of Book": "tradenet.core.market.book:Ladder",
    "a level of Book": "tradenet.core.market.book:Level",
    "a cost in Book": "tradenet.core.market.book:Cost",
    "a place in Book": "tradenet.core.market.book:QueuePlace",
    "the health of TradingClock": "tradenet.core.market.trading_clock:Health",
    "a route of ConsolidatedBook": "tradenet.core.market.routing:Route",
    "a subscription to ConsolidatedBook": "tradenet.core.market.consolidated_book:Subscription",
    "a period of Findings": "tradenet.research.sweeps.findings:Period",
    "a timer of World": "tradenet.agents.scheduler:Timer",
    "an event of World": "tradenet.agents.scheduler:Scheduled",
    "an average of World": "tradenet.agents.observables:Average",
}
# Members, and constructors' parameters, that only tradenet's own modules share. `()` is the constructor.
INTERNAL = {
    "tradenet.Advice": "() check content expires_ms instrument plan",
    **{f"tradenet.data.{name}Query": "service" for name in ("Bars", "IndustryNews", "News", "Options")},
    "tradenet.data.Quote": "is_sound",
    "tradenet.data.Source": "services",
    "tradenet.market.Book": "add_unchecked get requeue",
    "tradenet.market.Event": "as_tuple",
    "tradenet.market.Rebuilder": "events last stale unknown",
    "tradenet.market.Venue": "for_symbol has_session symbols",
    "tradenet.research.Chart": "() capital first studies",
    "tradenet.research.Findings": "heat_map",
    "tradenet.research.History": "remarks require seconds",
    "tradenet.research.Prices": "() columns of writeable",
    "tradenet.strategy.Strategy": "()",
    "tradenet.Strategy": "()",
    "tradenet.tape.Source": "() fault",
    "tradenet.tape.Tape": "seek",
    "<a level of Book>": "__iter__ append better chained first is_within key last left parent rank right "
    "unlink weight worse",
    "<a side of Book>": "close open within",
}
# Only tradenet makes these.
HANDED_OUT = """
    Account BlockingGroup Group HistoryRow Order Position Price Recommendation Route Status Ticket
    backtest.Entry backtest.Point backtest.Result data.BlockingRequestor data.Requestor data.Table
    exchange.fills.Incoming research.Findings strategy.Level strategy.Order strategy.Trade
"""
# The classes of agents share much among themselves, so for them it is the public members that are named.
_BOOK = "ask bid changed levels name price"
_ORDER = "cancel cash filled is_done"
_SOURCE = "fire subscribe unsubscribe"
ONLY = {
    **{
        f"tradenet.agents.{kind}Order": f"() {_ORDER}"
        for kind in ("AlwaysBest", "Iceberg", "Limit", "LimitMarket", "Market", "VirtualMarket")
    },
    "tradenet.agents.Observable": f"() value {_SOURCE}",
    "tradenet.agents.Order": _ORDER,
    "tradenet.agents.OrderBook": _BOOK,
    "tradenet.agents.Outcome": "html markets signals summary times trader_times traders",
    "tradenet.agents.RemoteBook": f"() {_BOOK}",
    "tradenet.agents.Source": f"() {_SOURCE}",
    "tradenet.agents.Strategy": "is_suspended suspend",
    "tradenet.agents.Trader": "book books cash efficiency name position profit random send traded",
    "tradenet.agents.World": "() after at average book link now run signal timer trader wind_up",
    "<a timer of World>": f"stop {_SOURCE}",
    "<an event of World>": "cancel",
    "<an average of World>": "trend value",
}
# No other class is open to subclasses, and a compiled one cannot be.
BASES = """
    Strategy backtest.Report data.Source exchange.fills.FillModel exchange.fills.PaperFills
    exchange.fills.RealisticFills research.Rule strategy.Strategy
"""

_PLAIN = (type(None), int, float, str, tuple, Decimal)


def lines():
    for name in MODULES:
        module = import_module(name)
        for export in module.__all__:
            yield from _describe(f"{name}.{export}", getattr(module, export))
    for title, place in UNNAMED.items():
        module, name = place.split(":")
        yield from _describe(f"<{title}>", getattr(import_module(module), name))


def _describe(name, value):
    if getattr(value, "__module__", None) in SOURCES and hasattr(value, "__name__"):
        value = getattr(built(value.__module__, "plain"), value.__name__)
    if inspect.isclass(value):
        yield f"class {name}"
        is_compiled = any(base.__module__ in SOURCES for base in value.__mro__)
        if name.removeprefix("tradenet.") in BASES.split() and not is_compiled:
            yield f"{name} may be subclassed"
        members = _members(value, INTERNAL.get(name, "").split())
        yield from (f"{name}{text}" for member, text in members if _is_public(name, member))
    else:
        yield name + (_signature(value) if callable(value) else "")


def _is_public(owner, member):
    if member == "()" and (owner.startswith("<") or owner.removeprefix("tradenet.") in HANDED_OUT.split()):
        return False
    if owner in ONLY:
        return member in ONLY[owner].split()
    return member not in INTERNAL.get(owner, "").split()


def _members(kind, internal):
    if issubclass(kind, Enum):
        yield from ((each.name, f".{each.name} = {each.value!r}") for each in kind)
        return
    if issubclass(kind, Exception):
        yield from ((base.__name__, f" is a {base.__name__}") for base in kind.__mro__[1:-3])
        return
    own = [base for base in reversed(kind.__mro__) if base.__module__.startswith("tradenet")]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base), *_assigned(base))}
    for name in sorted(name for name in names if not name.startswith("_")):
        member = inspect.getattr_static(kind, name, None)
        is_method = inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)
        yield name, f".{name}" + (_signature(getattr(kind, name)) if is_method else "")
    for name in ("__iter__", "__len__", "__getitem__", "__enter__", "__call__"):
        if any(name in vars(base) for base in own):
            yield name, f".{name}"
    if not getattr(kind, "_is_protocol", False):
        yield "()", _signature(kind, internal)


def _assigned(kind):
    """The attributes that its constructor sets."""
    init = vars(kind).get("__init__")
    steps = dis.get_instructions(init) if inspect.isfunction(init) else ()
    return [step.argval for step in steps if step.opname == "STORE_ATTR"]


def _signature(function, internal=()):
    """Names, kinds and defaults. The spelling of a type is no part of the promise."""
    parameters = []
    for each in inspect.signature(function).parameters.values():
        if typing.get_origin(each.annotation) is typing.Unpack:
            keys = sorted(typing.get_args(each.annotation)[0].__annotations__)
            parameters += [inspect.Parameter(key, each.KEYWORD_ONLY, default=_Unsaid()) for key in keys]
        elif each.name not in ("self", *internal):
            is_plain = each.default is each.empty or isinstance(each.default, _PLAIN)
            parameters.append(
                each.replace(annotation=each.empty, default=each.default if is_plain else _Unsaid())
            )
    is_async = inspect.iscoroutinefunction(function) or inspect.isasyncgenfunction(inspect.unwrap(function))
    return str(inspect.Signature(parameters)) + " async" * is_async


class _Unsaid:
    def __repr__(self):
        return "..."
