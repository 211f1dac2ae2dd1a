"""Random advice for an account with a past, and limits that the advice will often run into."""

from decimal import Decimal

from msgspec.structs import replace

from tradenet.core.trading.advice import Advice, Side, TimeInForce, parse_advice
from tradenet.core.trading.algo_plan import Algo
from tradenet.core.trading.limits import Bounds, Limits
from tradenet.tools.simulator.broker_account import BARRED, EURO, BrokerAccount
from tradenet.tools.simulator.broker_orders import sign_of
from tradenet.tools.simulator.market import Stock
from tradenet.tools.simulator.simulated_group import SimulatedGroup
from tradenet.tools.simulator.timeline import Timeline

MAX_STOP_LOSSES = 4


def limits_for(account: BrokerAccount, timeline: Timeline) -> Limits:
    """Choose a random set of limits, sized to what the account holds."""
    held = sum(abs(account.shares(name)) * stock.price.now for name, stock in account.stocks.items())
    every = Bounds(
        symbols=tuple(name for name in account.stocks if name != BARRED),
        max_order_quantity=Decimal(20),
        max_order_value=Decimal(2000),
        max_position=Decimal(50),
        max_gross_exposure=Decimal(held + timeline.random.choice([-500, 1500, 4000])).max(1000),
        max_daily_loss=Decimal(timeline.random.choice([30, 100, 300])),
        max_orders_per_second=timeline.between(3, 6),
        price_collar_percent=Decimal("3.5"),
        max_quote_age_seconds=Decimal(2),
        max_repeats=2,
        prevent_self_match=True,
    )
    share = timeline.random.choice([0.15, 0.3, 0.5])
    chosen = {name: getattr(every, name) for name in every.__struct_fields__ if timeline.chance(share)}
    return Limits(
        Bounds(**chosen),
        day_ends=timeline.random.choice(["", "17:00 America/New_York"]),
        prices={} if account.gives_rates else {EURO: account.euro.now},
    )


class AccountAdvisor:
    """Makes up orders, targets and stop-losses.

    It looks at the broker's true position, which the Queen may not know yet.
    """

    def __init__(self, group: SimulatedGroup) -> None:
        self._group, self._timeline, self._choice = group, group.timeline, group.timeline.random.choice
        self.second = group.add_advisor("bea")
        self._latest: Advice | None = None
        self._stop_losses = 0

    def order(self, expires_ms: int) -> Advice:
        """Make a random market, limit or stop order. Some repeat the last one, and some close a position."""
        timeline, stock = self._timeline, self._stock()
        if self._latest is not None and timeline.chance(0.25):
            return replace(self._latest, id=self._group.register.mint(int(self._latest.quantity)))
        side, quantity = self._choice([*Side]), timeline.between(1, 24)
        if timeline.chance(0.4):
            side, quantity = self._exit(stock) or (side, quantity)
        kind, tif = self._choice(["market", "limit", "limit", "limit", "stop"]), TimeInForce.DAY
        limit = self._away(stock, side, timeline.between(-2, 5)) if kind == "limit" else None
        stop = self._away(stock, side, -timeline.between(1, 5)) if kind == "stop" else None
        if kind != "market":
            tif = self._choice([TimeInForce.DAY, TimeInForce.GTC, *[TimeInForce.IOC] * (kind == "limit")])
        timeline.met[f"{kind} order"] += 1
        id = self._group.register.mint(quantity)
        self._latest = Advice(side, Decimal(quantity), stock.instrument, limit, stop, tif, id, expires_ms)
        return self._latest

    def resting_order(self, side: Side) -> Advice:
        """Make an order for one share, priced away from the market."""
        stock, id = self._group.account.stocks["AAA"], self._group.register.mint(1)
        return Advice(side, Decimal(1), stock.instrument, self._away(stock, side, 2), id=id)

    def act(self) -> None:
        """Give a target, a stop-loss, or an order from the second advisor.

        These cannot go through the storm's own advisor, which cancels and replaces at random.
        """
        roll, stock = self._timeline.random.random(), self._stock()
        advisor = self._choice([self._group.advisor, self.second])
        if roll < 0.25:
            self._timeline.meet("target 0", stock.name)
            advisor.give(Advice.target(0, stock.instrument, id=self._group.register.mint(0)))
        elif roll < 0.5 and self._stop_losses < MAX_STOP_LOSSES and (exit := self._exit(stock)):
            self._stop_losses += 1
            tif = self._choice([TimeInForce.DAY, TimeInForce.GTC])
            advisor.give(self._stop_loss(stock, *exit, self._timeline.between(0, 3), tif))
        else:
            self.second.give(self.order(30_000))

    def protect(self) -> None:
        """Leave a distant stop-loss in force, as one would for the night."""
        stock = self._stock()
        if (exit := self._exit(stock)) is not None:
            self.second.give(self._stop_loss(stock, *exit, 12, TimeInForce.GTC))

    def _exit(self, stock: Stock) -> tuple[Side, int] | None:
        """Choose a side and a size that close some or all of the position. None if there is none."""
        shares = int(self._group.account.shares(stock.name))
        size = self._choice([abs(shares), self._timeline.between(1, abs(shares))])
        return (Side.SELL if shares > 0 else Side.BUY, size) if shares else None

    def _stop_loss(self, stock: Stock, side: Side, quantity: int, steps: int, tif: TimeInForce) -> Advice:
        self._timeline.meet("stop-loss", stock.name)
        id, trigger = self._group.register.mint(quantity), self._away(stock, side, -steps)
        return parse_advice(
            side, quantity, stock.instrument, algo=Algo.STOP_LOSS, trigger=trigger, id=id, tif=tif
        )

    def _away(self, stock: Stock, side: Side, steps: int) -> Decimal:
        """Return the price that is so many steps better than the market, for this side."""
        return stock.price.now - sign_of(side) * steps * stock.price.step

    def _stock(self) -> Stock:
        stocks = [*self._group.account.stocks.values()]
        return self._choice([stocks[0], *stocks])
