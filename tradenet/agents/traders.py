"""Traders, and what every kind of order has in common. A trader's money and positions have no bounds."""

import math
from collections.abc import Callable, Sequence
from random import Random
from typing import Final

from tradenet.agents.books import LOTS, TICKS, BookOrder, LocalBook, OrderBook, OrderOwner, is_buy_side
from tradenet.agents.scheduler import Source
from tradenet.core.market.book import Cost
from tradenet.errors import BadInput

MONEY: Final = TICKS * LOTS  # Of its units in one.


class MarketPosition:
    """A trader's position in one market."""

    def __init__(self, trader: "Trader", book: OrderBook) -> None:
        self.trader = trader
        self.book = book
        self.lots = 0


class Trader:
    """A trader of one asset, in one market or several. `traded` fires after each of its fills."""

    def __init__(self, name: str, books: Sequence[OrderBook], random: Random) -> None:
        if not books:
            raise BadInput(f"the trader {name} has no book to trade in")
        self.name = name
        self.books = list(books)
        self.book = books[0]
        self.scheduler = self.book.scheduler
        self.random = random
        self.holdings = [MarketPosition(self, book) for book in books]
        self.money = 0
        self.traded_lots = 0
        self.orders = 0
        self.traded = Source()
        self.on_sent: list[Callable[[Order], None]] = []

    @property
    def lots(self) -> int:
        return sum([holding.lots for holding in self.holdings])

    @property
    def position(self) -> float:
        return self.lots / LOTS

    @property
    def cash(self) -> float:
        """The money received less the money paid, with fees."""
        return self.money / MONEY

    @property
    def profit(self) -> float:
        """The cash, plus the position at the first market's middle price, or else at its last price."""
        return marked(self.money, self.lots, self.book.local) / MONEY

    @property
    def efficiency(self) -> float:
        """The cash after closing the position now, by a market order in the first market."""
        return cleared(self.money, self.lots, self.book.local) / MONEY

    def send(self, order: "Order", book: OrderBook | None = None) -> "Order":
        """Send an order to the trader's first market, unless another is given."""
        if order.holding is not None:
            raise BadInput("an order is sent once")
        holding = order.holding = self.holdings[0] if book is None else self._holding_in(book)
        order.left = holding.book.to_size(order.volume)
        if not order.left:
            order.finish()
            return order
        self.orders += 1
        for listener in self.on_sent:
            listener(order)
        order.start(holding.book)
        return order

    def appraise(self, answer: Callable[[float], None]) -> None:
        """Call `answer` with the trader's efficiency, as late as its link to the market would tell it."""
        money, lots, book = self.money, self.lots, self.book
        book.appraise(
            lots < 0, abs(lots), lambda cost: answer(_after_closing(money, lots, cost, book.local) / MONEY)
        )

    def _holding_in(self, book: OrderBook) -> MarketPosition:
        for holding in self.holdings:
            if holding.book is book:
                return holding
        raise BadInput(f"{self.name} does not trade in {book.name}")


def marked(money: int, lots: int, book: LocalBook) -> int:
    """Return the money plus the position's value at the middle price, or else at the last one."""
    has_middle = book.bid_ticks and book.ask_ticks
    return money + lots * ((book.bid_ticks + book.ask_ticks) // 2 if has_middle else book.last_ticks)


def cleared(money: int, lots: int, book: LocalBook) -> int:
    """Return the money that closing the position by a market order would leave."""
    return _after_closing(money, lots, book.book.side(lots > 0).cost(abs(lots)), book)


def _after_closing(money: int, lots: int, cost: Cost, book: LocalBook) -> int:
    """Return the money after a closing trade.

    What the book is too thin for counts at the worst price that it has.
    """
    value = cost.value + (abs(lots) - cost.size) * (cost.worst_price or book.last_ticks)
    return money + value if lots > 0 else money - value


def amount(given: float, name: str) -> float:
    if math.isnan(given):
        raise BadInput(f"an order's {name} is not a number")
    return float(given)


class Order(OrderOwner):
    """An order as its trader knows it, which behind a link is later than the market does."""

    def __init__(self, side: str, volume: float) -> None:
        self.is_buy = is_buy_side(side)
        self.volume = amount(volume, "volume")
        self.holding: MarketPosition | None = None
        self.left = 0
        self.filled_lots = 0
        self.money = 0
        self.is_done = False
        self.is_cancelled = False
        self.book_order: BookOrder | None = None  # The one that is out.

    @property
    def filled(self) -> float:
        return self.filled_lots / LOTS

    @property
    def cash(self) -> float:
        """The money that the fills have brought, without fees. It is below zero for a purchase."""
        return self.money / MONEY

    def cancel(self) -> None:
        """Send a cancel. The order may fill before that arrives."""
        if not (self.is_done or self.is_cancelled) and self.holding is not None:
            self.is_cancelled = True
            if self.book_order is not None:
                self.holding.book.withdraw(self.book_order)

    def start(self, book: OrderBook) -> None:
        raise NotImplementedError

    def issue(self, book: OrderBook, limit: int, size: int, may_rest: bool) -> None:
        book_order = self.book_order = BookOrder(self, self.is_buy, limit, size, may_rest)
        book.send(book_order)

    def finish(self) -> None:
        self.is_done, self.book_order = True, None

    def settle(self, size: int, value: int) -> None:
        if (holding := self.holding) is not None:
            trader, money = holding.trader, -value if self.is_buy else value
            self.left -= size
            self.filled_lots += size
            self.money += money
            holding.lots += size if self.is_buy else -size
            trader.money += money
            trader.traded_lots += size
            trader.traded.fire()

    def on_fill(self, price: int, size: int) -> None:
        self.settle(size, price * size)

    def on_fee(self, money: int) -> None:
        if self.holding is not None:
            self.holding.trader.money -= money

    def on_end(self) -> None:
        self.finish()
