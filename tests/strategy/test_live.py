"""A real group and exchange, with prices that the test gives out one at a time."""

import logging
import shutil
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest

import tradenet
from tests.backtest.scripts import MOVING_AVERAGE, Script, bars, holding, script
from tests.exchange.gateway import SimulatedGateway
from tests.strategy.live import MINUTE, Bars, Quotes, observed, placed, settled, trading
from tests.system.rig import Rig, until
from tradenet.backtest import run
from tradenet.data import Quote
from tradenet.strategy import Order, StrategyError, load, trade
from tradenet.strategy.order_link import recover
from tradenet.strategy.saved_orders import open_saved_orders

pytestmark = pytest.mark.usefixtures("haste")


def crossing():
    return observed(load(MOVING_AVERAGE, {"short": 1, "long": 2, "quantity": 7}))


async def test_one_class_gives_the_same_orders_live_as_in_a_backtest_and_none_again_after_a_restart(rig):
    source = Bars(5, 4, 6, 7, 3, 8, 1, 1, shown=3)
    async with rig.connect() as group:
        await group.advise(tradenet.Advice.buy(500, "SAME"), wait="done")  # Somebody else's position.
    async with trading(rig, strategy := crossing(), "SAME", source) as orders:
        for source.shown in range(3, 8):
            await settled(strategy, source.shown - 1)
    rehearsed = run(crossing(), source.all[:6], symbol="SAME").log
    assert [(order.id, order.side, order.quantity) for order in orders.values()] == [
        (entry.id, entry.side, entry.quantity) for entry in rehearsed if entry.event == "order"
    ]
    assert placed(rig, "SAME")[1:] == [("buy", 7), ("sell", 7), ("buy", 7)]

    async with trading(rig, strategy := crossing(), "SAME", source):
        assert await settled(strategy, 6) == 7
        source.shown = 8
        assert await settled(strategy, 7) == 0
    assert placed(rig, "SAME")[4:] == [("sell", 7)]


async def test_a_signal_that_comes_again_is_one_order_even_if_the_memory_is_lost(rig):
    source = Bars(1, 2, 3, shown=3)
    for loses_memory in (False, True, False):
        strategy = observed(script(dict.fromkeys((0, 1), lambda context: context.buy(3))))
        async with trading(rig, strategy, "AGAIN", source):
            assert await settled(strategy, 2) == 3
        if loses_memory:
            shutil.rmtree(rig.members["ada"].state_dir / "strategies")
    assert placed(rig, "AGAIN") == [("buy", 3)]


async def test_a_restart_finds_the_open_order_and_can_cancel_it(rig):
    source, steps = Bars(1, 2, 3, shown=2), {0: lambda context: context.buy(1, limit=1, tif="gtc")}
    async with trading(rig, script(steps), "REST", source) as orders:
        await until(lambda: any(order.state == "working" for order in orders.values()))
        with pytest.raises(tradenet.BadInput, match="is running in this home already"):
            await trade(script({}), "REST", interval="1m", source=source, home=rig.home("ada"))
    source.shown, steps[1] = 3, lambda context: context.cancel(context.open_orders[0].id)
    async with trading(rig, script(steps), "REST", source) as orders:
        await until(lambda: [order.state for order in orders.values()] == ["cancelled"])
    assert placed(rig, "REST") == [("buy", 1)]


async def test_what_became_of_an_order_while_the_strategy_was_down_is_told_after_a_restart(rig):
    source, steps = Bars(1, 2, 3, shown=2), {0: lambda context: context.buy(1, limit=1)}
    async with trading(rig, script(steps), "DOWN", source) as orders:
        await until(lambda: any(order.state == "working" for order in orders.values()))
    async with rig.connect() as group:
        await group.cancel(*orders)
    source.shown = 3
    async with trading(rig, strategy := script({}), "DOWN", source):
        await until(lambda: len(strategy.bars) == 2)
    assert strategy.heard == [("cancelled", 0)]


async def test_an_order_that_was_noted_and_never_sent_is_forgotten(rig, tmp_path):
    with open_saved_orders(tmp_path / "strategies" / "lost.db") as saved:
        saved.save([Order("lost/20240101/1", tradenet.Side.BUY, Decimal(1))])
        async with rig.connect() as group:
            portfolio, _ = await recover(group, saved, "lost", "ada")
        assert (portfolio.open, saved.was_answered("20240101")) == ({}, False)


async def test_advice_that_gets_no_answer_is_unknown_until_the_group_says_that_it_never_had_it(
    rig, monkeypatch
):
    async def lose(self, basket, on_answer):
        [advice] = basket
        terms = (advice.symbol, advice.side, advice.quantity, None, tradenet.State.UNKNOWN, Decimal(0))
        ticket = tradenet.Ticket(advice.id)
        ticket.outcome = tradenet.Order(advice.id, None, "demo", "ada", *terms, None, "no answer")
        on_answer(ticket)

    monkeypatch.setattr(tradenet.Group, "submit", lose)
    async with trading(rig, strategy := holding(1), "LOST", Bars(1, 2, shown=2)):
        await until(lambda: len(strategy.heard) == 2)
    assert strategy.heard == [("unknown", 0), ("expired", 0)]


async def test_a_strategy_that_raises_stops_and_says_what_it_leaves(rig, caplog):
    class Brittle(tradenet.Strategy):
        def on_bar(self, context, bar):
            context.buy(2)

        def on_order(self, context, order):
            if order.filled:
                context.sell(2)
                raise RuntimeError("broken")

    caplog.set_level(logging.INFO, "tradenet.strategy")
    with pytest.raises(StrategyError, match=r"test_live\.py, line \d+, in on_order"):
        await trade(Brittle(), "OOPS", interval="1m", source=Bars(1, 2, shown=2), home=rig.home("ada"))
    assert placed(rig, "OOPS") == [("buy", 2)]
    assert "leaves a position of 2 OOPS" in caplog.text


def test_the_command_prints_its_orders_and_exits_with_the_users_line(rig, tmp_path):
    (prices := tmp_path / "once.csv").write_text("Date,Close\n2014-01-13,1\n2014-01-14,2\n")
    (file := tmp_path / "once.py").write_text(
        "import tradenet\n"
        "class Once(tradenet.Strategy):\n"
        "    def on_start(self, context): context.buy(4)\n"
        "    def on_bar(self, context, bar): print(bar)\n"
        "    def on_order(self, context, order): 1 / (4 - context.position)\n"
    )
    done = rig.run("ada", "trade", str(file), "ONCE", "--source", str(prices), "--json")
    assert (done.returncode, done.lines[-1]["filled"], placed(rig, "ONCE")) == (2, "4", [("buy", 4)])
    assert len(done.lines) == len(done.stdout.splitlines())
    assert "once.py, line 5, in on_order" in done.stderr


async def test_an_old_file_is_only_a_warm_up(rig, caplog):
    source = Bars(shown=2)
    source.all = bars(1, 2, start=datetime(2014, 1, 1, tzinfo=UTC), step=MINUTE)
    async with trading(rig, strategy := holding(1, 2), "OLD", source):
        await until(lambda: len(strategy.heard) == 2)
    assert strategy.heard == [("expired", 0)] * 2
    assert "too old to trade on" in caplog.text


async def test_bars_are_made_from_quotes_by_the_feeds_clock_and_backlog_is_told(rig, caplog, monkeypatch):
    class Both(tradenet.Strategy):
        def __init__(self):
            self.bars, self.times = [], []

        def on_bar(self, context, bar):
            self.bars.append((bar.time.minute, bar.open, bar.close))

        def on_tick(self, context, trades):
            self.times.append(context.time)

    monkeypatch.setattr("tradenet.strategy.live_feed.MAX_BACKLOG_NS", 0)
    source, start = Quotes(), datetime(2012, 6, 21, 14, tzinfo=UTC)
    async with trading(rig, strategy := Both(), "TICK", source):
        await until(lambda: source.publish)
        for at, second in enumerate([1, 60, 61, 61, 120], 1):
            source.publish(Quote("TICK", start + timedelta(seconds=second), last=Decimal(at)))
            await until(lambda at=at: len(strategy.times) == at)
    assert strategy.bars == [(1, 2, 4)]
    assert {time.date() for time in strategy.times} == {start.date()}
    assert "later than they have before" in caplog.text


def test_a_memory_of_a_newer_format_is_refused(tmp_path):
    with closing(sqlite3.connect(path := tmp_path / "new.db")) as connection:
        connection.execute("PRAGMA user_version = 99")
    with pytest.raises(tradenet.BadInput, match="upgrade tradenet"), open_saved_orders(path):
        pass


@pytest.mark.parametrize(("shown", "told", "is_warned"), [(9, 6, False), (4, 3, True)])
async def test_the_warm_up_is_as_long_as_the_strategy_needs(rig, caplog, shown, told, is_warned):
    class Slow(Script):
        bars_needed = 5

    async with trading(rig, strategy := Slow(), "NEED", Bars(*range(1, 10), shown=shown), warm_up=0):
        await until(lambda: strategy.bars)
    assert len(strategy.bars) == told
    assert ("needs 5 bars for its first signal, and has 3" in caplog.text) == is_warned


async def test_cash_is_after_the_brokers_commissions_also_after_a_restart(tmp_path):
    source = Bars(1, 2, 3, shown=2)
    with SimulatedGateway() as gateway, Rig(tmp_path) as rig:
        rig.form(lambda name: gateway.url(client_id=1), managers=1)
        strategy = observed(script({0: lambda context: context.buy(300, limit=50)}))
        async with trading(rig, strategy, "CASH", source) as orders:
            [number] = await until(lambda: gateway.working)
            gateway.fill(number, 200, 49)
            await until(lambda: any(order.commission for order in orders.values()))
            assert strategy.seen[-1].cash == -9801
        gateway.fill(number, 100, 46)
        async with trading(rig, strategy := observed(script({})), "CASH", source):
            await until(lambda: strategy.seen and strategy.seen[-1].cash == -14402)
            assert await settled(strategy, 1) == 300


async def test_two_listings_of_a_symbol_have_their_own_prices_ids_and_memory(rig):
    class Asked(Bars):
        def bars(self, query):
            asked.add(query.symbol)
            return super().bars(query)

    asked, prefixes, spellings = set(), set(), ("TWICE", "TWICE@USD", "TWICE@NYSE:USD")
    for symbol in spellings:
        strategy = observed(script({1: lambda context: context.buy(3)}))
        async with trading(rig, strategy, symbol.lower(), Asked(1, 2, 3, shown=3)) as orders:
            assert await settled(strategy, 2) == 3
        prefixes.update(id.partition("/")[0] for id in orders)
    assert (asked, len(prefixes), placed(rig, "TWICE")) == (set(spellings), 3, [("buy", 3)] * 3)
