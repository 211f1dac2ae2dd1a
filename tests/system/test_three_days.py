"""Three managers with the limits of `init` trade for three days, at a gateway whose account has a past.

Each day they place a basket and lose their Queen. Each evening their books must be the gateway's, and the
day's profit must be the change in the gateway's net liquidation value.
"""

from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest
import trio

from tests.exchange.gateway import SimulatedGateway
from tests.shared_data import shared_file_if_present
from tests.system.clock import SharedClock
from tests.system.rig import alarms, until, until_states
from tradenet import Advice
from tradenet.core.trading.limits import CAUTIOUS
from tradenet.tools.demo.failover_demo import is_ready, wait_for_status

PRICES = {"AAPL": 200, "TSLA": 240, "SPY": 500, "NVDA": 100, "MSFT": 400, "F": 10, "SAP EUR": 200}
BASKET = """Action,Quantity,Symbol,SecType,Currency,TimeInForce,OrderType,LmtPrice
BUY,10,AAPL,STK,USD,DAY,MKT,
SELL,5,TSLA,STK,USD,GTC,LMT,250.50
BUY,100,SPY,STK,USD,DAY,MKT,
"""
MANAGERS = ("m1", "m2", "m3")
PATIENCE_S = 30


@pytest.fixture
def basket(tmp_path):
    (tmp_path / "basket.csv").write_text(BASKET)
    return shared_file_if_present("baskets/ibkr_basket_readme_example1.csv") or tmp_path / "basket.csv"


@pytest.fixture
def clock(tmp_path, monkeypatch):
    """At noon tomorrow, when every certificate that is made now is valid."""
    clock = SharedClock(tmp_path / "clock", monkeypatch)
    clock.today = (datetime.now(UTC) + timedelta(1)).replace(hour=12, minute=0, second=0)
    clock.set(clock.today)
    return clock


@pytest.fixture
def gateway(clock):
    habits = {"ends_executions": False, "reports_expiries": False, "first_tick_delay_ms": 1200}
    with SimulatedGateway(prices=PRICES, enforces_pacing=True, next_quote_refusals=1, **habits) as gateway:
        for symbol, quantity, cost in [("AAPL", 100, 150), ("NVDA", 1000, 60), ("MSFT", 50, 300)]:
            gateway.transfer(symbol, quantity, cost)
        gateway.transfer("SAP", 50, 170, currency="EUR")
        gateway.transfer("EUR", 700_000, "1.05", kind="CASH")
        gateway.set_rates(EUR="1.1")
        gateway.manual_trade("AAPL", "sell", 100, stop=150, tif="gtc")
        yield gateway


class Days:
    def __init__(self, rig, group, gateway, clock, basket):
        self.rig, self.group, self.gateway, self.clock, self.basket = rig, group, gateway, clock, basket
        self.opening_equity, self.profits = gateway.equity, {}

    async def place_basket(self):
        placed = await trio.to_thread.run_sync(self.rig.run, "ada", "advise", "--file", self.basket, "--json")
        assert placed.returncode == 0, placed.stdout + placed.stderr

    async def lose_queen(self):
        queen = (await wait_for_status(self.group, is_ready)).queen
        self.rig.kill(queen)
        await wait_for_status(self.group, lambda status: status.trading and status.queen != queen)
        self.rig.start(queen)

    async def close(self):
        """Returns the day's profit, once the books are the gateway's."""
        deadline = trio.current_time() + PATIENCE_S
        theirs = self._their_books()
        while (ours := await self._our_books()) != theirs and trio.current_time() < deadline:
            await trio.sleep(0.1)
        assert ours == theirs
        *_, self.profits = theirs
        assert set(alarms(await wait_for_status(self.group, is_ready))) <= {"foreign-orders"}
        return self.profits[self.clock.today.date()]

    def pass_night(self):
        self.opening_equity = self.gateway.equity
        self.gateway.revalue()
        self.gateway.set(is_night=True)
        self.clock.today += timedelta(1)
        self.clock.set(self.clock.today)

    async def has_their_positions(self):
        return (await self._our_books())[0] == self._their_books()[0]

    async def has_turned(self):
        return (await self.group.account()).day == self.clock.today.date()

    async def _our_books(self):
        account, orders = await self.group.account(), await self.group.orders()
        history = await self.group.history(start=min([self.clock.today.date(), *self.profits]))
        return (
            {_market(each): each.quantity for each in account.positions if each.quantity},
            sorted(
                (each.symbol, each.side, each.quantity - each.filled) for each in orders if not each.is_final
            ),
            account.daily_profit,
            {row.day: row.profit for row in history},
        )

    def _their_books(self):
        positions, profit = self.gateway.positions, self.gateway.equity - self.opening_equity
        del positions["EUR.USD"]
        return positions, self.gateway.open_orders, profit, self.profits | {self.clock.today.date(): profit}


def _market(position):
    return position.symbol if position.currency == "USD" else f"{position.symbol} {position.currency}"


async def test_books_are_the_gateways_after_each_of_three_days(rig, gateway, clock, basket):
    rig.form(lambda name: gateway.url(7), limits=CAUTIOUS)
    exits = [
        gateway.manual_trade("MSFT", "sell", 50, tif="gtc", oca="exits", **price)
        for price in ({"limit": 420}, {"stop": 350})
    ]
    raised = gateway.manual_trade("F", "buy", 100, limit=9)
    async with rig.connect() as group:
        days = Days(rig, group, gateway, clock, basket)
        basket_cost = Decimal("3.10")  # A cent a share, and two commissions.

        # A manual order grows, a day order rests, and IB withholds the execution of a manual sale.
        await days.place_basket()
        assert (await group.advise(Advice.buy(7, "AAPL", limit=190, id="day"))).state == "working"
        gateway.change(raised, quantity=4900)
        gateway.set(shares_executions=False)
        gateway.fill(gateway.manual_trade("NVDA", "sell", 200, limit=103))
        await until(days.has_their_positions)
        assert (await group.account()).daily_profit == -basket_cost
        assert (await group.advise(Advice.buy(200, "F"))).reason.startswith("max_position")
        gateway.set(shares_executions=True)
        await days.lose_queen()
        gateway.move("SAP EUR", 210)
        gateway.move("AAPL", 205)
        assert await days.close() == 599 + 550 + 550 - basket_cost

        # Overnight a stock splits, the day orders are forgotten, and the subscription lapses.
        days.pass_night()
        await until(days.has_turned)
        gateway.split("NVDA", 2)
        gateway.set(has_live_quotes=False)
        await days.lose_queen()
        gateway.set(is_night=False)
        gateway.move("NVDA", 51)
        gateway.revalue()
        await days.place_basket()
        assert (await group.advise(Advice.sell(50, "SAP"), wait="done")).state == "filled"
        gateway.fill(exits[0])
        assert await days.close() == 1600 + 999 - Decimal("1.65") - basket_cost
        assert (await group.cancel("day")).state == "expired"

        # No manager is there at midnight. Then a loss passes the limit, and a stop still sells.
        for name in MANAGERS:
            rig.kill(name)
        days.pass_night()
        gateway.set(is_night=False, has_live_quotes=True)
        gateway.move("NVDA", 50)
        for name in MANAGERS:
            rig.start(name)
        await wait_for_status(group, is_ready)
        await days.place_basket()
        await group.advise(Advice.sell(1000, "NVDA", limit=60, tif="gtc", id="profit"))
        await group.advise(Advice.sell(1000, "NVDA", algo="stop-loss", trigger=45, id="stop"))
        await days.lose_queen()
        gateway.move("NVDA", 43)
        await until_states(group, stop="filled")
        assert (await group.advise(Advice.buy(1, "F"))).reason.startswith("max_daily_loss")
        assert (await group.cancel("profit")).state == "cancelled"
        assert await days.close() == -1600 * 8 - 15 - basket_cost
    placed = [order.symbol for order in gateway.accepted if order.client_id]
    assert [placed.count(symbol) for symbol in ("AAPL", "TSLA", "SPY")] == [4, 3, 3]
