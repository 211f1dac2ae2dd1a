"""Reads the strategies in a scenario's trader tables, and starts them for each trader."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from tradenet.agents import orders, profit_switching_strategies, strategies
from tradenet.agents import scenario_values as t
from tradenet.agents.books import OrderBook
from tradenet.agents.observables import Observable
from tradenet.agents.strategies import Strategy
from tradenet.agents.traders import Trader
from tradenet.errors import BadInput

CHOOSER = "choose_the_best"
ADAPTIVE = "suspend_if_not_effective"

ORDERS: dict[str, Callable[..., Any]] = {
    "market": orders.MarketOrder,
    "limit": orders.LimitOrder,
    "limit-market": orders.LimitMarketOrder,
    "iceberg": orders.IcebergOrder,
    "always-best": orders.AlwaysBestOrder,
}
_ORDER_TERMS = {"delay": "limit-market", "disclosed": "iceberg"}
_NEEDED = {"dependency": "on", "signal": "source"}


@dataclass(frozen=True)
class StrategyRecipe:
    """A strategy's name and terms, as read from a scenario."""

    name: str
    terms: dict[str, Any]
    parts: tuple["StrategyRecipe", ...] = ()  # Those to choose from.

    @property
    def size(self) -> int:
        """How many strategies it makes, with its parts."""
        return 1 + len(self.parts)

    def wakes_a_second(self, signals: Mapping[str, Mapping[str, Any]]) -> float:
        """Estimate roughly how many events a second the strategy causes."""
        interval = signals.get(self.terms.get("source", ""), self.terms).get("interval")
        own = 2 / interval.median if interval else 2
        return own + sum(2 * part.wakes_a_second(signals) for part in self.parts)


def strategy_readers(markets: Collection[str], signals: Collection[str]) -> dict[str, t.Reader]:
    """Return a reader for each strategy's name.

    Each takes a table, or a list of them, and gives a list of recipes.
    """

    def value(given: object, key: str) -> float | str:
        is_name = isinstance(given, str) and (given in signals or not given.strip()[:1].isdigit())
        read: float | str = (t.one_of(signals, "signal") if is_name else t.number(0))(given, key)
        return read

    sized = {
        "volume": t.positive_draw,
        "order": t.one_of(ORDERS, "order"),
        "delay": t.seconds,
        "disclosed": t.number(1e-8),
        ADAPTIVE: t.flag,
    }
    timed = {"interval": t.interval, **sized}
    keys: dict[str, Mapping[str, t.Reader]] = {
        "liquidity_provider": {
            "side": t.one_of(("buy", "sell"), "side"),
            "initial_price": t.number(1e-8),
            "price_factor": t.positive_draw,
            **timed,
        },
        "fundamental_value": {"value": value, **timed},
        "dependency": {"on": t.one_of(markets, "market"), "factor": t.number(1e-8), **sized},
        "noise": {"buy_chance": t.number(0, 1), **timed},
        "signal": {"source": t.one_of(signals, "signal"), "threshold": t.number(0), **sized},
        "trend_follower": {"alpha": t.number(1e-6, 0.999999), "threshold": t.number(0), **timed},
    }
    estimable = {name: partial(_recipes, name, readers) for name, readers in keys.items()}
    others: dict[str, Mapping[str, t.Reader]] = {
        "canceller": {"interval": t.interval},
        "arbitrage": {},
        CHOOSER: {"interval": t.interval, **estimable},
    }
    return {**estimable, **{name: partial(_recipes, name, readers) for name, readers in others.items()}}


def _recipes(name: str, readers: Mapping[str, t.Reader], value: object, key: str) -> list[StrategyRecipe]:
    return [
        _recipe(name, t.fields(each, key, readers), key)
        for each in (value if isinstance(value, list) else [value])
    ]


def _recipe(name: str, terms: dict[str, Any], key: str) -> StrategyRecipe:
    if name == CHOOSER:
        parts = tuple(part for term, parts in terms.items() if term != "interval" for part in parts)
        if not parts or any(part.terms.get(ADAPTIVE) for part in parts):
            raise BadInput(f"{key} needs strategies to choose from, none of them with {ADAPTIVE}")
        return StrategyRecipe(name, {term: terms[term] for term in ("interval",) if term in terms}, parts)
    if name in _NEEDED and _NEEDED[name] not in terms:
        raise BadInput(f"{key}.{_NEEDED[name]} is missing")
    for term, kind in _ORDER_TERMS.items():
        if term in terms and terms.get("order") != kind:
            raise BadInput(f'{key}.{term} is for order = "{kind}"')
    if terms.get("order") == "iceberg" and "disclosed" not in terms:
        raise BadInput(f"{key}.disclosed is missing")
    if "order" in terms:
        more = {term: terms.pop(term) for term in _ORDER_TERMS if term in terms}
        terms["order"] = partial(ORDERS[terms["order"]], **more) if more else ORDERS[terms["order"]]
    return StrategyRecipe(name, terms)


def employ(
    recipe: StrategyRecipe,
    trader: Trader,
    book: Callable[[str], OrderBook],
    signals: Mapping[str, Observable],
    is_estimated: bool = False,
) -> Strategy:
    """Start a recipe's strategy for a trader. `book` finds a market by its name."""
    terms = dict(recipe.terms)
    if recipe.name == CHOOSER:
        return profit_switching_strategies.choose_the_best(
            [employ(part, trader, book, signals, True) for part in recipe.parts], **terms
        )
    if "on" in terms:
        terms["on"] = book(terms["on"])
    terms |= {term: signals[terms[term]] for term in ("source", "value") if isinstance(terms.get(term), str)}
    make: Callable[..., Strategy] = getattr(strategies, recipe.name)
    if terms.pop(ADAPTIVE, False):
        return profit_switching_strategies.suspend_if_not_effective(
            profit_switching_strategies.with_estimator(make, trader, **terms)
        )
    return (
        profit_switching_strategies.with_estimator(make, trader, **terms)
        if is_estimated
        else make(trader, **terms)
    )
