"""The account as the simulated broker keeps it: what it holds, and how it answers when asked."""

from bisect import bisect_right
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.instrument import Instrument, Kind
from tradenet.core.trading.values import ZERO
from tradenet.tools.simulator.broker_orders import BrokerOrder
from tradenet.tools.simulator.market import PricePath, QuoteMode, Stock, plain_stock
from tradenet.tools.simulator.timeline import Timeline

EURO = "EUR"
BARRED = "OLD"  # Held from before, and not among the symbols that the limits allow.
DARK = "DARK"  # It has no price until the first calm.
_CASH = b.Holding("FX:EURUSD", Decimal(50_000), Decimal("1.1"), Instrument("EURUSD", Kind.FX, "USD"))


class BrokerPosition(NamedTuple):
    """The shares held of one stock, and their average cost."""

    shares: Decimal = ZERO
    cost: Decimal = ZERO  # Of one share, on average.

    def after(self, shares: Decimal, price: Decimal) -> "BrokerPosition":
        """Return the position after a trade. `shares` is negative for a sale."""
        held = self.shares + shares
        if self.shares * held <= 0:
            return BrokerPosition(held, price)
        if abs(held) < abs(self.shares):
            return BrokerPosition(held, self.cost)
        return BrokerPosition(held, round((self.shares * self.cost + shares * price) / held, 6))


@dataclass(slots=True)
class ListFaults:
    """What is wrong just now with the broker's list of positions."""

    late_ms: int = 0
    lag_ms: int = 0  # It shows what was held so long ago.
    is_silent: bool = False
    is_refused: bool = False
    unreadable: str = ""


class BrokerAccount:
    """The account's stocks and positions.

    It begins empty, at a broker that offers no positions. `give_past` changes both.
    """

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self.has_past = False
        self.stocks: dict[str, Stock] = {}
        self.positions: dict[str, BrokerPosition] = {}
        self.euro = PricePath(Decimal("1.10"), Decimal("0.01"))
        self.list_faults = ListFaults()
        self.gives_rates = self.gives_closes = self.lists_cash = self.announces_changes = False
        self.commission = ZERO
        self._earlier: list[tuple[int, dict[str, BrokerPosition]]] = []  # What was held until each time.

    def give_past(self) -> None:
        """Give the account random stocks and holdings, and the broker random habits."""
        timeline, choice = self._timeline, self._timeline.random.choice
        self.has_past = True
        self.gives_rates, self.gives_closes = timeline.chance(0.8), timeline.chance(0.7)
        self.lists_cash, self.announces_changes = timeline.chance(0.3), timeline.chance(0.9)
        self.commission = choice([ZERO, ZERO, Decimal("0.35")])
        self._list("AAA", 100, QuoteMode.LIVE)
        self._list("BBB", 48, choice([*QuoteMode]))
        if timeline.chance(0.5):
            self._list("SAP", 120, choice([QuoteMode.LIVE, QuoteMode.LIVE, QuoteMode.DELAYED]), EURO)
        if timeline.chance(0.4):
            self._list(BARRED, 20, QuoteMode.LIVE)
        if timeline.chance(0.1):
            self._list(DARK, 12, QuoteMode.REFUSED).is_valued = False
        self.set_closes()

    def stock(self, name: str) -> Stock:
        """Return the stock of this name. An unknown one is listed, at a price that stands still."""
        if name not in self.stocks:
            self.stocks[name] = plain_stock(name)
        return self.stocks[name]

    def shares(self, name: str) -> Decimal:
        return self.positions.get(name, BrokerPosition()).shares

    def fee(self, order: BrokerOrder) -> Decimal:
        """Return the commission on each fill, in the stock's currency.

        Only the group's orders have one, and only those that are reported.
        """
        return ZERO if order.is_manual or order.is_silent else self.commission

    def add(self, name: str, shares: Decimal, price: Decimal) -> None:
        if self.has_past:
            self._earlier.append((self._timeline.now_ms, dict(self.positions)))
        self.positions[name] = self.positions.get(name, BrokerPosition()).after(shares, price)

    def split(self, stock: Stock, ratio: int) -> None:
        shares, cost = self.positions[stock.name]
        self.positions[stock.name] = BrokerPosition(shares * ratio, cost / ratio)
        stock.price.divide(ratio)
        stock.close = stock.close and stock.close / ratio
        self._earlier.clear()

    def set_closes(self) -> None:
        """Set each stock's official close, which is near the day's last price and not the same."""
        for stock in self.stocks.values() if self.gives_closes else ():
            stock.close = stock.price.now + stock.price.step * self._timeline.random.choice([-5, 5]) / 2
            stock.close = None if stock.name == DARK and not stock.is_valued else stock.close

    def rates(self) -> list[b.Event]:
        return [b.Rates({"USD": Decimal(1), EURO: self.euro.now})] if self.gives_rates else []

    def answer(self) -> b.Holdings | b.NoHoldings | None:
        """Answer a request for the positions, with the current faults. None is no answer at all."""
        faults, meet = self.list_faults, self._timeline.meet
        if not self.has_past:
            return b.NoHoldings("positions are not offered")
        if faults.is_silent or faults.is_refused:
            meet("list refused" if faults.is_refused else "list withheld")
            return b.NoHoldings("try later") if faults.is_refused else None
        at = bisect_right(self._earlier, self._timeline.now_ms - faults.lag_ms, key=lambda each: each[0])
        positions = self._earlier[at][1] if at < len(self._earlier) else self.positions
        held = [name for name, position in positions.items() if position.shares]
        rows = [self._row(self.stocks[name], positions[name]) for name in held if name != faults.unreadable]
        for kind, is_so in (
            ("list lagging", positions != self.positions),
            ("list late", faults.late_ms),
            ("row unreadable", len(rows) < len(held)),
            ("cash row", self.lists_cash),
        ):
            if is_so:
                meet(kind)
        unreadable = (faults.unreadable,) * (len(rows) < len(held))
        return b.Holdings((*rows, *[_CASH] * self.lists_cash), unreadable)

    def _row(self, stock: Stock, position: BrokerPosition) -> b.Holding:
        instrument = stock.instrument if stock.instrument.currency else None
        price = stock.price.now if stock.is_valued else None
        return b.Holding(stock.name, position.shares, price, instrument, position.cost, stock.close)

    def _list(self, name: str, price: int, feed: QuoteMode, currency: str = "") -> Stock:
        timeline = self._timeline
        is_valued = feed in (QuoteMode.REFUSED, QuoteMode.SILENT) or timeline.chance(0.5)
        stock = self.stocks[name] = Stock(
            Instrument(name, currency=currency),
            PricePath(Decimal(price), Decimal(price) / 100),
            feed,
            is_valued,
        )
        stock.first_quote_ms = timeline.random.choice([0, 0, 0, 800, 6000])
        if name in (BARRED, DARK) or timeline.chance(0.8):
            shares = timeline.between(10, 45) * timeline.random.choice([1, 1, 1, -1])
            self.positions[name] = BrokerPosition(
                Decimal(shares), stock.price.step * timeline.between(70, 130)
            )
        return stock
