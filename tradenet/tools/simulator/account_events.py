"""What happens to an account with a past besides the group's orders: the market, its owner, and nights."""

from collections.abc import Callable
from decimal import Decimal
from functools import partial

from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Side, TimeInForce
from tradenet.core.trading.timing import DAY_MS
from tradenet.tools.simulator.broker_account import DARK
from tradenet.tools.simulator.broker_orders import BrokerOrder, sign_of
from tradenet.tools.simulator.market import QuoteMode, Stock
from tradenet.tools.simulator.simulated_group import SimulatedGroup
from tradenet.tools.simulator.timeline import Action

HOUR_MS = 3_600_000
YEAR_MS = 365 * DAY_MS


class AccountEvents:
    """Moves prices, trades by hand, transfers and splits stock, and lets nights pass."""

    def __init__(self, group: SimulatedGroup) -> None:
        self._group, self._timeline, self._choice = group, group.timeline, group.timeline.random.choice
        self._account, self._broker, self._auditor = group.account, group.broker, group.auditor
        self._kinds = self._timeline.random.sample(EVENTS, self._timeline.between(1, 6))
        self._split: set[str] = set()
        # What has split since the last calm has no unreported change, which would hide the ratio.
        self._splitting = ""

    def move_price(self) -> None:
        """Move one stock's price or, now and then, the euro's rate."""
        timeline, stock = self._timeline, self._stock()
        if timeline.chance(0.1) and self._account.gives_rates and not self._group.has_had_wrong_date:
            self._account.euro.move(self._choice([-1, 1]))
            self._broker.broadcast(*self._account.rates())
            timeline.met["rate moved"] += "SAP" in self._account.positions
        else:
            stock.price.move(self._choice([-6, -2, -1, -1, -1, 0, 1, 1, 1, 2, 4]))
            timeline.note(f"{stock.name} is at {stock.price.now}")
            self._broker.publish(stock)

    def act(self) -> None:
        """Cause one random event, of the kinds that this storm has drawn from `EVENTS`."""
        self._choice(self._kinds)(self)

    def calm(self) -> None:
        """Publish every stock's price, so that each can be priced, if only by the broker's valuation."""
        self._splitting = ""
        for stock in self._account.stocks.values():
            stock.is_valued |= stock.name == DARK
            stock.price.move(0)  # A delayed quote catches up.
            self._broker.publish(stock)

    def revalue(self) -> None:
        """Move the price of each stock that has no live quote.

        While a loss limit is reached, a Queen believes only a valuation that she has seen change.
        """
        for stock in self._account.stocks.values():
            if stock.feed != QuoteMode.LIVE:
                stock.price.move(self._choice([-1, 1]))
        self.calm()

    def pass_night(self) -> None:
        """Move the wall clocks on by a night or a weekend, and open the market at other prices."""
        timeline, machines = self._timeline, self._group.machines
        is_off = timeline.chance(0.5)
        days = 3 if is_off and timeline.chance(0.3) else 1
        timeline.meet("weekend" if days > 1 else "night with all off" if is_off else "night")
        for machine in machines if is_off else ():
            machine.kill()
        if timeline.chance(0.5):
            self._broker.close_all()
        self._account.set_closes()
        self._auditor.books.turn(days)
        self._broker.forget_day()
        midnight_ms = (timeline.wall_ms // DAY_MS + days) * DAY_MS
        for wall_ms in (midnight_ms, midnight_ms + timeline.between(5, 12) * HOUR_MS + HOUR_MS // 2):
            timeline.skipped_ms += wall_ms - timeline.wall_ms
            timeline.run(200)
        if timeline.chance(0.25):
            self.split()
        for stock in self._account.stocks.values():
            stock.price.move(self._choice([-8, -3, 3, 5]))
            self._broker.publish(stock)
        if is_off and timeline.chance(0.3) and self._group.take_wrong_date():
            self._start_a_year_ahead()
        for machine in machines:
            timeline.after(timeline.between(0, 1000), machine.start)

    def split(self) -> None:
        """Split a stock that is held. The broker cancels the orders in it."""
        stock, ratio = self._stock(), self._choice([2, 2, 4])
        if stock.name in self._split or not self._account.shares(stock.name):
            return
        self._timeline.meet("split", f"of {stock.name}, {ratio} for 1")
        self._split.add(stock.name)
        self._splitting = stock.name
        for order in self._broker.by_id.values():
            if order.symbol == stock.name:
                order.is_settled = True
                self._broker.end(order, b.Status.CANCELLED)
        self._account.split(stock, ratio)
        self._auditor.books.split(stock.name, ratio)
        self._auditor.knowledge.split(stock.name)
        tellings: list[Action] = [self._broker.announce_positions, partial(self._broker.publish, stock)]
        for tell in self._timeline.random.sample(tellings, 2):
            tell()

    def rest_order(self) -> None:
        """Enter a manual limit or stop order, away from the market."""
        stock, side, kind = self._stock(), self._choice([*Side]), self._choice(["limit", "stop"])
        self._enter(f"manual {kind}", self._resting(stock, side, self._timeline.between(1, 30), kind))

    def rest_pair(self) -> None:
        """Enter a manual take-profit and a stop. A fill of one cancels the other."""
        stock, size = self._stock(), self._timeline.between(5, 30)
        side, pair_id = Side.SELL if self._account.shares(stock.name) > 0 else Side.BUY, self._timeline.now_ms
        pair = [self._resting(stock, side, size, kind) for kind in ("limit", "stop")]
        for order in pair:
            order.cancel_group = f"G{pair_id}"
            self._enter("manual pair", order)

    def change_order(self) -> None:
        """Resize or cancel a manual order, or enter one if there is none."""
        manual = [order for order in self._broker.working if order.is_manual and not order.cancel_group]
        if not manual:
            self.rest_order()
        elif self._timeline.chance(0.3):
            self._broker.end(self._choice(manual), b.Status.CANCELLED)
        else:
            order = self._choice(manual)
            self._broker.resize(order, order.filled + self._timeline.between(1, 60))
            self._timeline.meet("manual order resized", f"{order.broker_id} to {order.place.quantity}")

    def trade(self) -> None:
        """Trade by hand. The broker may report it late, without a price, or never."""
        timeline, size = self._timeline, Decimal(self._timeline.between(1, 30))
        place = b.Place(
            "", self._stock().instrument, self._choice([*Side]), size, None, None, TimeInForce.DAY
        )
        order = BrokerOrder(place, "", "")
        way = self._choice(["", ", position first", ", order first", ", never priced", ", never reported"])
        way = "" if order.symbol == self._splitting else way
        order.is_silent, order.is_priceless = (
            way == ", never reported",
            way in (", order first", ", never priced"),
        )
        if way:
            order.executions_after_ms = None if "never" in way else timeline.between(1, 6000)
        self._enter(f"manual trade{way}", order)

    def bust(self) -> None:
        """Have the broker take back one of today's fills."""
        filled = [o for o in self._broker.by_id.values() if o.fills and o.executions_after_ms == 0]
        today = [o for o in filled if not (o.is_silent or o.busted or o.is_settled)]
        if today:
            order = self._choice(today[-5:])
            self._timeline.meet("bust", order.place.number or order.broker_id)
            self._broker.bust(order)

    def transfer(self) -> None:
        """Move shares into or out of the account, with no order and no report."""
        stock, shares = self._stock(), Decimal(self._timeline.between(1, 30) * self._choice([-1, 1]))
        if stock.name == self._splitting:
            return
        self._timeline.meet("transfer", f"of {shares} {stock.name}")
        self._account.add(stock.name, shares, stock.price.now)
        self._auditor.transferred(stock, shares)
        self._broker.announce_positions()

    def _start_a_year_ahead(self) -> None:
        self._timeline.meet("clock a year ahead")
        for machine in self._group.machines:
            machine.clock_skew_ms = YEAR_MS
            machine.start()
        self._timeline.run(3000)
        for machine in self._group.machines:
            machine.kill()
            machine.clock_skew_ms = 0

    def _resting(self, stock: Stock, side: Side, size: int, kind: str) -> BrokerOrder:
        away = sign_of(side) * self._timeline.between(1, 5) * stock.price.step
        limit, stop = (stock.price.now - away, None) if kind == "limit" else (None, stock.price.now + away)
        tif = self._choice([TimeInForce.DAY, TimeInForce.GTC])
        return BrokerOrder(b.Place("", stock.instrument, side, Decimal(size), limit, stop, tif), "", "")

    def _enter(self, kind: str, order: BrokerOrder) -> None:
        self._timeline.meet(kind)
        self._broker.enter(order)

    def _stock(self) -> Stock:
        stocks = self._account.stocks.values()
        return self._choice([each for each in stocks if each.is_valued or each.name != DARK])


EVENTS: list[Callable[[AccountEvents], None]] = [
    *(
        AccountEvents.rest_order,
        AccountEvents.rest_pair,
        AccountEvents.change_order,
        AccountEvents.change_order,
    ),
    *(AccountEvents.trade, AccountEvents.trade, AccountEvents.bust, AccountEvents.transfer),
]
