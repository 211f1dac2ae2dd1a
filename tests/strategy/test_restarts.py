"""A restart changes nothing in what a strategy orders, wherever the run before it ended."""

import sqlite3
from contextlib import closing
from decimal import Decimal

import msgspec
import pytest
import trio

import tradenet
from tests.backtest.scripts import holding, script
from tests.strategy.live import Bars, observed, placed, settled, trading
from tests.system.rig import until
from tradenet.errors import Unreachable
from tradenet.strategy import Order, StrategyError
from tradenet.strategy.saved_orders import open_saved_orders

pytestmark = pytest.mark.usefixtures("haste")


class Chaser(tradenet.Strategy):
    """Bids, and buys at the market once that bid is cancelled."""

    is_broken = False

    def __init__(self):
        self.bid, self.heard = None, []

    def on_bar(self, context, bar):
        if bar.close == 1:
            self.bid = context.buy(1, limit=1)

    def on_order(self, context, order):
        self.heard.append(order.state)
        if order.id == self.bid and order.state == "cancelled":
            self.bid = None
            context.buy(2)
            if self.is_broken:
                raise RuntimeError("broken")


class Down(Bars):
    def bars(self, query):
        raise Unreachable("the source is down")


async def stall(*arguments, **options):
    await trio.sleep_forever()


async def bid_is_cancelled_after_a_run(rig, symbol, source):
    async with trading(rig, strategy := Chaser(), symbol, source) as orders:
        await until(lambda: strategy.heard == ["working"])
    async with rig.connect() as group:
        await group.cancel(*orders)


async def restart_buys_once(rig, symbol, source):
    async with trading(rig, strategy := Chaser(), symbol, source):
        await until(lambda: "filled" in strategy.heard)
    assert strategy.heard.count("cancelled") == 1
    assert placed(rig, symbol) == [("buy", 1), ("buy", 2)]


@pytest.mark.parametrize(("symbol", "shown"), [("NEWEST", 2), ("OLDER", 3)])
async def test_a_missed_change_is_told_once_and_after_the_bar_that_led_to_it(rig, symbol, shown):
    await bid_is_cancelled_after_a_run(rig, symbol, source := Bars(1, 2, 3, shown=2))
    source.shown = shown
    await restart_buys_once(rig, symbol, source)


async def test_a_missed_change_outlasts_a_start_that_fails(rig):
    await bid_is_cancelled_after_a_run(rig, "FAILS", source := Bars(1, 2, shown=2))
    with pytest.raises(tradenet.TradenetError, match="the source is down"):
        async with trading(rig, Chaser(), "FAILS", Down(shown=0)):
            await until(lambda: False)
    await restart_buys_once(rig, "FAILS", source)


async def test_a_change_on_which_the_strategy_raised_is_told_again(rig):
    await bid_is_cancelled_after_a_run(rig, "RAISES", source := Bars(1, 2, shown=2))
    (broken := Chaser()).is_broken = True
    with pytest.raises(StrategyError):
        async with trading(rig, broken, "RAISES", source):
            await until(lambda: False)
    await restart_buys_once(rig, "RAISES", source)


async def test_a_change_whose_answer_never_left_is_told_again(rig, monkeypatch):
    await bid_is_cancelled_after_a_run(rig, "UNSENT", source := Bars(1, 2, shown=2))
    with monkeypatch.context() as patch:
        patch.setattr(tradenet.Group, "submit", stall)
        async with trading(rig, strategy := Chaser(), "UNSENT", source):
            await until(lambda: "cancelled" in strategy.heard)
    await restart_buys_once(rig, "UNSENT", source)


async def test_a_bar_whose_order_never_left_is_answered_again(rig, monkeypatch):
    source = Bars(1, 2, shown=2)
    with monkeypatch.context() as patch:
        patch.setattr(tradenet.Group, "submit", stall)
        async with trading(rig, strategy := holding(3), "BAR", source):
            await until(lambda: strategy.bars)
    async with trading(rig, strategy := observed(holding(3)), "BAR", source):
        assert await settled(strategy, 1) == 3
    assert placed(rig, "BAR") == [("buy", 3)]


async def test_a_bar_that_led_to_no_order_is_not_answered_again_when_things_have_changed(rig):
    source = Bars(1, 2, 3, shown=2)
    steps = dict.fromkeys((0, 1), lambda context: context.open_orders or context.buy(1, limit=1))
    async with trading(rig, strategy := script(steps), "QUIET", source) as orders:
        source.shown = await until(lambda: strategy.heard and 3)
        await until(lambda: len(strategy.bars) == 2)
    async with rig.connect() as group:
        await group.cancel(*orders)
    async with trading(rig, strategy := observed(script(steps)), "QUIET", source):
        await settled(strategy, 2)
    assert placed(rig, "QUIET") == [("buy", 1)]


async def test_a_cancel_that_never_left_is_sent_after_a_restart(rig, monkeypatch):
    source = Bars(1, 2, 3, 4, shown=2)
    steps = {
        0: lambda context: context.buy(1, limit=1),
        1: lambda context: context.cancel(context.open_orders[0].id),
    }
    with monkeypatch.context() as patch:
        patch.setattr(tradenet.Group, "cancel", stall)
        async with trading(rig, strategy := script(steps), "CANCEL", source):
            source.shown = await until(lambda: strategy.heard and 3)
            await until(lambda: len(strategy.bars) == 2)
    source.shown = 4
    async with trading(rig, strategy := script({}), "CANCEL", source):
        await until(lambda: strategy.heard == [("cancelled", 0)])


def test_a_memory_of_the_first_format_keeps_its_orders(tmp_path):
    order = Order("old/start/1", tradenet.Side.BUY, Decimal(2), state="filled", filled=Decimal(2))
    with closing(sqlite3.connect(path := tmp_path / "old.db", isolation_level=None)) as connection:
        connection.execute("CREATE TABLE orders (number INTEGER PRIMARY KEY, id TEXT UNIQUE, signal, body)")
        row = (order.id, msgspec.json.encode(order))
        connection.execute("INSERT INTO orders VALUES (1, ?, 'start', ?)", row)
        connection.execute("PRAGMA user_version = 1")
    with open_saved_orders(path) as saved:
        assert (saved.recall().position, saved.was_answered("start"), saved.untold()) == (2, True, [])
