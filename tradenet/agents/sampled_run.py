"""Runs a scenario, samples its markets and traders, and sums them up. Sampling does not affect the run."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from statistics import fmean
from typing import Any

from tradenet.agents.books import LOTS, TICKS, LocalBook
from tradenet.agents.observables import average_price
from tradenet.agents.scenario import Scenario
from tradenet.agents.scheduler import to_ns
from tradenet.agents.stylised_facts import Facts, facts_of
from tradenet.agents.traders import MONEY, Trader, cleared, marked
from tradenet.agents.world import World
from tradenet.core.market.units import EXACT, to_price, to_quantity

ALPHA = 0.15
MAX_TRADER_SAMPLES = 500

Series = dict[str, list[Any]]  # Of floats, or None where there was none.


@dataclass
class SampledRun:
    """A scenario's world, with the series that were sampled from it.

    `markets`, `signals` and `times` are sampled together, and so are `traders` and `trader_times`.
    """

    scenario: Scenario
    world: World
    crowds: dict[str, list[Trader]]
    times: list[float] = field(default_factory=list)
    markets: dict[str, Series] = field(default_factory=lambda: defaultdict(lambda: defaultdict(list)))
    signals: Series = field(default_factory=lambda: defaultdict(list))
    trader_times: list[float] = field(default_factory=list)
    traders: dict[str, Series] = field(default_factory=lambda: defaultdict(lambda: defaultdict(list)))
    _closing: dict[str, LocalBook] = field(default_factory=dict, init=False)

    @cached_property
    def facts(self) -> dict[str, Facts | str]:
        """Each market's stylised facts, or why they cannot be computed."""
        return {name: facts_of(series["price"]) for name, series in self.markets.items()}

    def summary(self) -> dict[str, Any]:
        """Return what `--json` prints.

        Money and volumes are exact, and a crowd's are the sum of its traders'.
        """
        books = self.world.books
        return {
            "scenario": self.scenario.name,
            "seed": self.world.seed,
            "duration": self.scenario.duration,
            "orders": sum(book.orders for book in books.values()),
            "trades": sum(book.trades for book in books.values()),
            "markets": {name: self._market(book) for name, book in books.items()},
            "traders": {name: _crowd(traders, self._closing) for name, traders in self.crowds.items()},
        }

    def _run(self, progress: Callable[[int, int], None]) -> None:
        """Run to the end of the scenario, taking samples, and then wind the world up."""
        end_ns, step_ns = to_ns(self.scenario.duration), to_ns(self.scenario.sample)
        count = end_ns // step_ns
        for number in range(count + 1):
            self.world.scheduler.run_until_ns(number * step_ns)
            self._sample(with_traders=(count - number) % -(-count // MAX_TRADER_SAMPLES) == 0)
            progress(number, count)
        self.world.scheduler.run_until_ns(end_ns)
        self._closing = {name: _still(book) for name, book in self.world.books.items()}
        self.world.wind_up()

    def _market(self, book: LocalBook) -> dict[str, Any]:
        series, facts = self.markets[book.name], self.facts[book.name]
        prices = [price for price in series["price"] if price]
        spreads = [ask - bid for bid, ask in zip(series["bid"], series["ask"], strict=True) if bid and ask]
        return {
            "price": _rounded(prices[-1:], fmean),
            "mean_price": _rounded(prices, fmean),
            "low": _rounded(prices, min),
            "high": _rounded(prices, max),
            "last_trade": to_price(book.last_ticks) if book.last_ticks else None,
            "mean_spread": _rounded(spreads, fmean),
            "orders": book.orders,
            "cancels": book.cancels,
            "trades": book.trades,
            "volume": to_quantity(book.traded_lots),
            "fees": _exact(book.fees),
            "facts": None if isinstance(facts, str) else _judged(facts),
        }

    def _sample(self, with_traders: bool) -> None:
        self.times.append(self.world.now)
        for name, book in self.world.books.items():
            seen = {
                "price": book.price or book.last_ticks / TICKS or None,
                "bid": book.bid,
                "ask": book.ask,
                "volume": book.traded_lots / LOTS,
            }
            _extend(self.markets[name], seen | {"average": average_price(book, ALPHA).value})
        _extend(self.signals, {name: signal.value for name, signal in self.world.signals.items()})
        if with_traders:
            self.trader_times.append(self.world.now)
            for name, traders in self.crowds.items():
                money, lots, book = _pooled(traders)
                worth = {
                    "profit": marked(money, lots, book) / MONEY,
                    "efficiency": cleared(money, lots, book) / MONEY,
                }
                _extend(self.traders[name], {"position": lots / LOTS, "cash": money / MONEY, **worth})


def _still(book: LocalBook) -> LocalBook:
    """Copy a book to value positions by, since orders with a life leave it while its world winds up."""
    copy = LocalBook(book.scheduler, book.name)
    for id, level in enumerate([*book.book.bids, *book.book.asks]):
        copy.book.add(id, level.is_bid, level.price, level.volume)
    copy.last_ticks = book.last_ticks
    copy.announce()
    return copy


def _extend(series: Series, values: Mapping[str, float | None]) -> None:
    for name, value in values.items():
        series[name].append(value)


def _pooled(traders: Sequence[Trader]) -> tuple[int, int, LocalBook]:
    return sum(each.money for each in traders), sum(each.lots for each in traders), traders[0].book.local


def _crowd(traders: Sequence[Trader], closing: Mapping[str, LocalBook]) -> dict[str, Any]:
    money, lots, market = _pooled(traders)
    book = closing[market.name]
    return {
        "count": len(traders),
        "orders": sum(each.orders for each in traders),
        "volume": to_quantity(sum(each.traded_lots for each in traders)),
        "position": to_quantity(lots),
        "cash": _exact(money),
        "profit": _exact(marked(money, lots, book)),
        "efficiency": _exact(cleared(money, lots, book)),
    }


def _judged(facts: Facts) -> dict[str, Any]:
    return {
        "returns": len(facts.returns),
        "fat_tails": facts.has_fat_tails,
        "excess_kurtosis": round(facts.excess_kurtosis, 4),
        "uncorrelated_returns": facts.has_uncorrelated_returns,
        "strongest_autocorrelation": round(facts.strongest_autocorrelation, 4),
        "volatility_clustering": facts.has_volatility_clustering,
        "absolute_autocorrelation": round(facts.clustering, 4),
    }


def _rounded(values: list[float], summarise: Callable[[list[float]], float]) -> float | None:
    return float(f"{summarise(values):.8g}") if values else None


def _exact(money: int) -> Decimal:
    return Decimal(format(EXACT.normalize(Decimal(money).scaleb(-17, EXACT)), "f"))
