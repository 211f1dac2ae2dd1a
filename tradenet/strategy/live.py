"""Runs a strategy live, as a TradeAdvisor."""

import logging
import os
from collections.abc import AsyncIterator, Callable
from typing import Any

import trio

from tradenet.advisor import results
from tradenet.advisor.client import Group, connect
from tradenet.core.trading.instrument import Instrument, parse_instrument
from tradenet.core.trading.values import plain
from tradenet.data import requestor
from tradenet.data.intervals import DAY, parse_interval
from tradenet.data.source import Source
from tradenet.errors import BadInput, TradenetError, sole_error
from tradenet.home.joined_groups import Home
from tradenet.strategy.advice_ids import listing_of
from tradenet.strategy.interface import Order, Strategy
from tradenet.strategy.live_feed import LiveFeed
from tradenet.strategy.order_link import OrderLink, recover
from tradenet.strategy.portfolio import StrategyPortfolio
from tradenet.strategy.runner import Runner, check_strategy, prefix_for
from tradenet.strategy.saved_orders import SavedOrders, open_saved_orders

log = logging.getLogger(__name__)

WARM_UP_BARS = 1000
DRAIN_SECONDS = 5.0  # For what the strategy asked before it failed.
DRAIN_POLL_SECONDS = 0.02


async def trade(
    strategy: Strategy,
    symbol: str,
    *,
    interval: str = DAY,
    warm_up: int = WARM_UP_BARS,
    source: str | os.PathLike[str] | Source | None = None,
    home: str | os.PathLike[str] | None = None,
    group: str | None = None,
    on_order: Callable[[Order], None] = lambda order: None,
    **source_options: Any,
) -> None:
    """Trade a strategy live, until cancelled or until it or its prices fail.

    Its position and open orders stay when it stops.

    Prices come from `source`, as for `tradenet.data.connect`, or else from the group. `on_order` is told of
    every change of an order, and must not block.
    """
    check_strategy(strategy)
    instrument, interval = parse_instrument(symbol), parse_interval(interval)
    instrument.check()
    if warm_up < 0:
        raise BadInput(f"the warm-up cannot be {warm_up} bars")
    member, prefix = Home.locate(home).membership(group), prefix_for(strategy, instrument, interval)
    with open_saved_orders(member.state_dir / "strategies" / f"{prefix}.db") as saved, sole_error():
        async with (
            requestor.connect(source, home=home, group=member.group, **source_options) as data,
            connect(home, member.group) as client,  # Named, since a position is in one group's account.
            client.watch() as changes,
        ):
            portfolio, missed = await recover(client, saved, prefix, member.name)
            log.info("%s starts with %s", prefix, _holding(portfolio, instrument))
            trader = _Trader(strategy, instrument, interval, client, saved, portfolio, on_order)
            try:
                await trader.run(data, changes, missed, max(warm_up, strategy.bars_needed))
            finally:
                log.info("%s stops, and leaves %s", prefix, _holding(portfolio, instrument))


class _Trader:
    """Joins a `Runner` to its `LiveFeed` and its `OrderLink`, and stops them in order."""

    def __init__(
        self,
        strategy: Strategy,
        instrument: Instrument,
        interval: str,
        group: Group,
        saved: SavedOrders,
        portfolio: StrategyPortfolio,
        on_order: Callable[[Order], None],
    ) -> None:
        self._order_link = OrderLink(group, saved, portfolio, self._hear)
        self._runner = Runner(
            strategy,
            instrument,
            interval,
            self._order_link.post,
            portfolio,
            saved.was_answered,
            saved.note_answer,
        )
        self._on_order = on_order
        self._now_ns: Callable[[], int] = int
        self._feeding = trio.CancelScope()
        self._failure: TradenetError | None = None

    async def run(
        self,
        data: requestor.Requestor,
        changes: AsyncIterator[results.Order],
        missed: list[Order],
        warm_up: int,
    ) -> None:
        feed = LiveFeed(data, listing_of(self._runner.instrument), self._runner)
        self._now_ns, self._runner.missed = feed.now_ns, missed
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._order_link.run, changes)
            try:
                with self._feeding, sole_error():
                    await feed.run(warm_up)
            except TradenetError as error:
                self._failure = error
            self._runner.is_running = False
            with trio.move_on_after(DRAIN_SECONDS):
                while not self._order_link.is_idle:  # noqa: ASYNC110
                    await trio.sleep(DRAIN_POLL_SECONDS)
            nursery.cancel_scope.cancel()
        if self._failure is not None:
            raise self._failure

    def _hear(self, order: Order) -> None:
        self._on_order(order)
        if self._runner.is_running:
            self._runner.advance(self._now_ns())
        try:
            self._runner.hear(order)
        except TradenetError as error:
            self._failure = error
            self._feeding.cancel()


def _holding(portfolio: StrategyPortfolio, instrument: Instrument) -> str:
    position = f"{plain(portfolio.position)} {listing_of(instrument)}"
    return f"a position of {position} and {len(portfolio.open)} open orders"
