"""Drives a matching engine directly, on a clock that the test moves."""

from decimal import Decimal
from itertools import count

from tradenet.core.market import order_events
from tradenet.core.market.units import SECOND_NS, to_lots, to_ticks
from tradenet.core.trading.advice import Side, TimeInForce
from tradenet.exchange.matching_engine import MatchingEngine
from tradenet.exchange.orders import OrderRequest, ReportKind, Rules
from tradenet.exchange.replay import Replay
from tradenet.tape import Tape

NOON_NS = (20_000 * 86_400 + 12 * 3600) * SECOND_NS
AAPL_MESSAGES = "lobster/AAPL_2012-06-21_34200000_37800000_message_50.csv.gz"


class NoMarket:
    """Leaves the book to the clients."""

    def advance(self, market, elapsed_ns):
        return None

    def restock(self, market, trades):
        pass


class EngineDriver:
    def __init__(self, market=None, seed=0, engine=None):
        self.engine = engine or MatchingEngine(NOON_NS, seed, market and {"X": market})
        self.now_ns = self.engine.now_ns
        self._numbers = count(1)

    def buy(self, quantity, limit=None, **terms):
        return self.place(Side.BUY, quantity, limit, **terms)

    def sell(self, quantity, limit=None, **terms):
        return self.place(Side.SELL, quantity, limit, **terms)

    def place(self, side, quantity, limit, stop=None, tif="day", number=None, account="A", symbol="X"):
        prices = [None if price is None else Decimal(price) for price in (limit, stop)]
        number = number or f"#{next(self._numbers)}"
        request = OrderRequest(
            account, number, "SENDER", symbol, side, Decimal(quantity), *prices, TimeInForce(tif)
        )
        return self.engine.place(request)

    def wait(self, seconds):
        self.now_ns += int(seconds * SECOND_NS)
        reports = self.engine.advance(self.now_ns)
        while self.engine.is_behind:
            reports += self.engine.advance(self.now_ns)
        return reports

    def order(self, number, account="A"):
        return self.engine.find(account, number)

    def touch(self, symbol="X"):
        quote = self.engine.quote(symbol)
        return tuple(side and f"{side.quantity}@{side.price}" for side in (quote.bid, quote.ask))


BID, ASK = True, False
CLOSE = (
    36_000,
    order_events.Action.NOTHING,
    0,
    BID,
    "0",
    0,
)  # So that the day does not end with a test's last row.


def row(second, action, order_id, is_bid, price, size, symbol="X"):
    amounts = to_ticks(Decimal(price)), to_lots(Decimal(size))
    return order_events.Event(int(second * SECOND_NS), action, order_id, is_bid, *amounts, 0, symbol)


def tape_of(*rows, origin_ns=NOON_NS, **terms):
    return Tape(iter([row(*each) for each in rows]), origin_ns, **terms)


def driver_over(*tapes, fills="realistic", **rules):
    """With history's first instant played."""
    driver = EngineDriver(engine=MatchingEngine.over(Replay(tapes, fills), Rules(**rules), seed=0))
    driver.wait(0)
    return driver


def fills(reports, number=None):
    return [
        f"{report.fill_quantity}@{report.fill_price}"
        for report in reports
        if report.event is ReportKind.FILL and number in (None, report.order.request.number)
    ]


def events(reports):
    return [report.event for report in reports]
