"""The auditor's own books, kept from the broker's truth with none of the group's arithmetic.

Some prices are never told to anybody: that of a transfer, of a withheld execution, or of a day's start at
a broker that gives no closes. The Queen must take a mark instead. For each such share her profit may be off
by as much as the price has ranged since the last calm, the previous close included, and by no more.
"""

from collections import defaultdict
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from tradenet.core.trading.day_results import DayResult
from tradenet.core.trading.values import ZERO
from tradenet.tools.simulator.broker_account import EURO, BrokerAccount
from tradenet.tools.simulator.market import QuoteMode, Stock

ROUNDING = Decimal("0.01")
NOBODY = ""  # The owner of what no advisor traded.

Line = tuple[str, str]  # An owner and a symbol.


class Span(NamedTuple):
    """A range in which a number is known to lie."""

    least: Decimal
    most: Decimal

    @classmethod
    def of(cls, *numbers: Decimal) -> "Span":
        return cls(min(numbers), max(numbers))

    def plus(self, other: "Span") -> "Span":
        return Span(self.least + other.least, self.most + other.most)

    def times(self, other: "Span") -> "Span":
        return Span.of(*(a * b for a in self for b in other))

    def holds(self, number: Decimal | None) -> bool:
        """Whether the number lies in the range, give or take a cent."""
        return number is not None and self.least - ROUNDING <= number <= self.most + ROUNDING

    def __str__(self) -> str:
        return f"{self.least:.2f}" + (f" to {self.most:.2f}" if self.most > self.least else "")


NOTHING, ONE = Span.of(ZERO), Span.of(Decimal(1))


@dataclass(slots=True)
class Lot:
    """One owner's part of one position. Amounts are in the stock's currency."""

    shares: Decimal = ZERO
    basis: Decimal = ZERO  # Its value when the day began, and all that was paid since.
    guessed: Decimal = ZERO  # Shares whose price was not told, since the last calm.
    allowance: Decimal = ZERO  # For such shares before it, today.
    gap: Decimal = ZERO  # What it made between its last mark and today's start, while nobody looked.


class TrueBooks:
    """Each owner's true positions and profit, and how far the Queen's figures may be off."""

    def __init__(self, account: BrokerAccount, day: int) -> None:
        self._account, self.day = account, day
        self.lots: defaultdict[Line, Lot] = defaultdict(Lot)
        self._history: dict[int, dict[Line, Span]] = {}  # Of the days that are over.
        for name, position in account.positions.items():
            self.lots[NOBODY, name].shares = position.shares
        self._first_shares = {name: position.shares for name, position in account.positions.items()}
        # The shares whose start today only the broker's list can tell, until the next calm.
        self._starts_by_list: dict[Line, Decimal] = {}
        self._open_day(has_marks=False)

    def shares(self, symbol: str) -> Decimal:
        return sum((lot.shares for (_, name), lot in self.lots.items() if name == symbol), ZERO)

    def trade(self, line: Line, shares: Decimal, price: Decimal, fee: Decimal, is_told: bool) -> None:
        """Book a trade. `is_told` says whether the broker ever gives its price."""
        lot = self.lots[line]
        lot.shares += shares
        lot.basis += shares * price + fee
        lot.guessed += ZERO if is_told else abs(shares)
        if not self.shares(line[1]):  # No list has a row for it now, so its close may never be told.
            for each in [each for each in self._starts_by_list if each[1] == line[1]]:
                self.lots[each].guessed += self._starts_by_list.pop(each)

    def blur_start(self, symbol: str) -> None:
        """Allow the Queen to start a holding from a mark.

        Her first list cannot show what was held at the previous close.
        """
        self.lots[NOBODY, symbol].guessed += abs(self._first_shares.pop(symbol, ZERO))

    def allow_for_early_turn(self, results: list[DayResult]) -> None:
        """Allow for a Queen's clock that has ended today early.

        That part of the day stays converted at the rate that she had then.
        """
        rates = Span.of(*self._account.euro.path[self._account.euro.rested_at :])
        for each in results:
            if each.day == self.day and each.profit and each.symbol.endswith(f"@{EURO}"):
                lot = self.lots[each.advisor, each.symbol.partition("@")[0]]
                lot.allowance += abs(each.profit) * (rates.most - rates.least) / rates.least**2

    def split(self, symbol: str, ratio: int) -> None:
        for (_, name), lot in self.lots.items():
            if name == symbol:
                lot.shares, lot.guessed = lot.shares * ratio, lot.guessed * ratio

    def profit(self, symbol: str, price: Span, unheard: Decimal) -> Span:
        """Return today's profit in one stock, in its currency, as seen with `unheard` shares unknown."""
        lots = [lot for (_, name), lot in self.lots.items() if name == symbol]
        return self._profit(self._account.stock(symbol), lots, price, unheard)

    def history(self) -> dict[int, dict[Line, Span]]:
        """Return each day's results, in dollars. A gap before today's start goes to the day before."""
        today, gaps = {}, {}
        for line, lot in self.lots.items():
            stock = self._account.stock(line[1])
            profit = self._profit(stock, [lot], Span.of(stock.price.now), ZERO)
            today[line], doubt = profit.times(self.rate(stock)), (profit.most - profit.least) / 2
            gaps[line] = Span(lot.gap - doubt, lot.gap + doubt).times(self.rate(stock))
        follows_gap = bool(self._history) and self.day - 1 not in self._history
        return self._history | {self.day: today} | ({self.day - 1: gaps} if follows_gap else {})

    def rate(self, stock: Stock) -> Span:
        return Span.of(self._account.euro.now) if stock.instrument.currency else ONE

    def rest(self) -> None:
        """Fix the allowances so far.

        The Queen is known to have every price and position, so no later guess reaches back past now.
        """
        for (_, name), lot in self.lots.items():
            lot.allowance += lot.guessed * self._range(self._account.stock(name))
            lot.guessed = ZERO
        for stock in self._account.stocks.values():
            stock.price.rest()
        self._account.euro.rest()
        self._starts_by_list = {}

    def turn(self, days: int) -> None:
        """Close today's books, and open those of so many days later."""
        self._history = self.history()
        self.day += days
        self._open_day(has_marks=days == 1)

    def _open_day(self, has_marks: bool) -> None:
        self._starts_by_list = {
            line: abs(lot.shares)
            for line, lot in self.lots.items()
            if not has_marks and self._account.stock(line[1]).feed not in (QuoteMode.LIVE, QuoteMode.DELAYED)
        }
        for (_, name), lot in self.lots.items():
            stock = self._account.stock(name)
            start = stock.price.now if has_marks else stock.close
            is_told = (
                has_marks or self._account.shares(name) or stock.feed in (QuoteMode.LIVE, QuoteMode.DELAYED)
            )
            lot.basis, lot.allowance = lot.shares * (start or stock.price.now), ZERO
            lot.gap = lot.basis - lot.shares * stock.price.now
            lot.guessed = ZERO if start and is_told else abs(lot.shares)

    def _profit(self, stock: Stock, lots: list[Lot], price: Span, unheard: Decimal) -> Span:
        shares, basis = sum((lot.shares for lot in lots), ZERO), sum((lot.basis for lot in lots), ZERO)
        guessed = unheard + sum(lot.guessed for lot in lots)
        allowance = guessed * self._range(stock) + sum(lot.allowance for lot in lots)
        return price.times(Span.of(shares)).plus(Span(-basis - allowance, allowance - basis))

    def _range(self, stock: Stock) -> Decimal:
        close = [stock.close] if stock.close else []
        prices = Span.of(*stock.price.path[stock.price.rested_at :], *close)
        return prices.most - prices.least + 2 * stock.half_spread
