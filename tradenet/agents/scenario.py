"""Reads and checks a scenario: a world of markets and traders, written down in TOML."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

from tradenet.agents import scenario_values as t
from tradenet.agents.books import OrderBook, RemoteBook
from tradenet.agents.trader_factory import StrategyRecipe, employ, strategy_readers
from tradenet.agents.traders import Trader
from tradenet.agents.world import World
from tradenet.core.trading.instrument import check_symbol, upper
from tradenet.core.trading.values import quoted
from tradenet.errors import BadInput
from tradenet.files.text import read_toml

MAX_NAMED = 64  # Markets, links, signals and tables of traders, of each.
MAX_TRADERS = 100_000
MAX_WAKES = 2e9
MAX_SAMPLES = 20_000
MAX_SEED = 2**63 - 1

_MARKET = {"tick": t.number(1e-8), "lot": t.number(1e-8)}
_MARKET |= dict.fromkeys(("market_fee", "limit_fee", "cancel_fee"), t.number())
_LINK = {"up": t.latency, "down": t.latency}
_SIGNAL = {"initial": t.number(), "step": t.draw, "interval": t.interval}

Terms = dict[str, dict[str, Any]]  # By name.


@dataclass(frozen=True)
class TraderGroup:
    """Traders that are alike."""

    markets: list[str]
    count: int
    link: str | None
    recipes: list[StrategyRecipe]


@dataclass(frozen=True)
class Scenario:
    """A checked scenario file, from which worlds can be built."""

    name: str
    seed: int
    duration: float
    sample: float
    warm_up: float  # Before an exchange's or a backtest's clients come in.
    markets: Terms
    links: Terms
    signals: Terms
    crowds: dict[str, TraderGroup]

    def build(self, seed: int | None = None) -> tuple[World, dict[str, list[Trader]]]:
        """Build the world. Return it with the traders of each crowd."""
        world = World(self.seed if seed is None else seed)
        for name, terms in self.markets.items():
            world.book(name, **terms)
        for name, terms in self.signals.items():
            world.signal(name, **terms)
        links = {name: world.link(name, **terms) for name, terms in self.links.items()}

        @cache
        def seen(link: str | None, market: str) -> OrderBook:
            return world.books[market] if link is None else RemoteBook(world.books[market], links[link])

        crowds: dict[str, list[Trader]] = {}
        for name, crowd in self.crowds.items():
            books = [seen(crowd.link, market) for market in crowd.markets]
            crowds[name] = [world.trader(f"{name}#{number}", *books) for number in range(1, crowd.count + 1)]
            for trader in crowds[name]:
                for recipe in crowd.recipes:
                    employ(recipe, trader, partial(seen, crowd.link), world.signals)
        return world, crowds


def is_scenario(path: Path) -> bool:
    return path.suffix.lower() == ".toml"


def read_scenario(source: str | os.PathLike[str] | Mapping[str, Any]) -> Scenario:
    if isinstance(source, Mapping):
        return parse_scenario(source, "scenario")
    path = Path(source).expanduser()
    document = read_toml(path)
    try:
        return parse_scenario(document, path.stem)
    except BadInput as fault:
        raise BadInput(f"{path}: {fault}") from None


def parse_scenario(document: Mapping[str, Any], name: str) -> Scenario:
    readers = {"seed": t.whole(0, MAX_SEED), **dict.fromkeys(("duration", "sample", "warm_up"), t.seconds)}
    readers |= {
        "market": partial(_named, _MARKET),
        "link": partial(_named, _LINK),
        "signal": partial(_named, _SIGNAL),
    }
    given = t.fields(document, "", readers | {"trader": _tables})
    markets, links, signals = (
        _as_symbols(given.get("market", {})),
        given.get("link", {}),
        given.get("signal", {}),
    )
    if not (markets and given.get("trader")):
        raise BadInput("a scenario needs a [market.NAME] and a [trader.NAME]")
    crowds = {
        each: _crowd(table, f"trader.{each}", markets, links, signals)
        for each, table in given["trader"].items()
    }
    duration = given.get("duration", 500.0)
    sample = given.get("sample", max(min(1.0, duration / 100), duration / MAX_SAMPLES))
    if duration < 0.001 or not duration / MAX_SAMPLES <= sample <= duration:
        raise BadInput(f"duration must be a millisecond or more, and from 1 to {MAX_SAMPLES:,} times sample")
    scenario = Scenario(
        name,
        given.get("seed", 0),
        duration,
        sample,
        given.get("warm_up", 100.0),
        markets,
        links,
        signals,
        crowds,
    )
    _check_size(scenario)
    return scenario


def _tables(value: object, key: str) -> Mapping[str, Any]:
    named = t.table(value, key)
    if len(named) > MAX_NAMED:
        raise BadInput(f"there may be {MAX_NAMED} tables of {key} at most")
    for name, table in named.items():
        if not isinstance(table, Mapping):
            raise BadInput(f"{key}.{name} belongs in a table with a name, as in [{key}.NAME]")
        if not (0 < len(name) <= 40 and name.isprintable()):
            raise BadInput(f"the name {quoted(name)} of a {key} must be 1 to 40 printable characters")
    return named


def _named(readers: Mapping[str, t.Reader], value: object, key: str) -> Terms:
    return {name: t.fields(table, f"{key}.{name}", readers) for name, table in _tables(value, key).items()}


def _as_symbols(markets: Terms) -> Terms:
    """Spell the markets' names as symbols, which they are at an exchange."""
    symbols = {upper(name): terms for name, terms in markets.items()}
    if len(symbols) < len(markets):
        raise BadInput("two markets have one name")
    for symbol in symbols:
        check_symbol(symbol)
    return symbols


def _crowd(table: object, key: str, markets: Terms, links: Terms, signals: Terms) -> TraderGroup:
    def market_list(value: object, key: str) -> list[str]:
        names = value if isinstance(value, list) else [value]
        return list(dict.fromkeys(t.one_of(markets, "market")(name, key) for name in names))

    strategies = strategy_readers(markets, signals)
    readers = {"market": market_list, "count": t.whole(1, MAX_TRADERS), "link": t.one_of(links, "link")}
    given = t.fields(table, key, readers | strategies)
    recipes = [recipe for name in given if name in strategies for recipe in given[name]]
    names = given.get("market", list(markets) if len(markets) == 1 or "arbitrage" in given else [])
    if not recipes:
        raise BadInput(f"{key} has no strategy; there are {', '.join(strategies)}")
    if not names:
        raise BadInput(f"{key}.market is missing; there are {', '.join(markets)}")
    if ("arbitrage" in given) != (len(names) > 1):
        raise BadInput(f"{key}.market must be one market, or several for arbitrage")
    return TraderGroup(names, given.get("count", 1), given.get("link"), recipes)


def _check_size(scenario: Scenario) -> None:
    signals = scenario.signals
    recipes = [(crowd.count, recipe) for crowd in scenario.crowds.values() for recipe in crowd.recipes]
    if sum(count * recipe.size for count, recipe in recipes) > 2 * MAX_TRADERS:
        raise BadInput(f"the traders have more than {2 * MAX_TRADERS:,} strategies in all")
    rate = sum(count * recipe.wakes_a_second(signals) for count, recipe in recipes)
    rate += sum(StrategyRecipe(name, terms).wakes_a_second({}) for name, terms in signals.items())
    if (wakes := rate * (scenario.duration + scenario.warm_up)) > MAX_WAKES:
        raise BadInput(
            f"it would take about {wakes:.0e} events, and {MAX_WAKES:.0e} is the most; shorten duration"
        )
