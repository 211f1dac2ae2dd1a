"""What the broker has told the Queens, which is all that they can be held to.

A Queen must know what she was told herself, and what an earlier Queen was told before she sealed an entry
that is now committed. Of anything newer she may believe any version. What the broker changes without a
report counts from the next calm, except that the positions from before count from the first list.
"""

from collections import defaultdict, deque
from dataclasses import dataclass, field
from decimal import Decimal

from tradenet.core.group.manager import Manager
from tradenet.core.group.queen import Queen
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.timing import DAY_MS
from tradenet.core.trading.values import ZERO
from tradenet.tools.simulator.broker_account import EURO, BrokerAccount
from tradenet.tools.simulator.broker_orders import BrokerOrder, OrderVersion
from tradenet.tools.simulator.timeline import Timeline
from tradenet.tools.simulator.true_books import NOBODY, NOTHING, ONE, Span, TrueBooks

MARK_MS = 1500  # A held stock's price is in the journal when a Queen has had it for this long.
SILENCE_MS = 11_000  # Positions are unknown when a Queen has waited this long for them.
_SOURCES = (b.Source.LIVE, b.Source.BROKER, b.Source.DELAYED)  # Best first.


@dataclass(slots=True)
class KnownFacts:
    """What every later Queen must know, once the entry that it goes with is committed."""

    versions: dict[BrokerOrder, int] = field(default_factory=dict)
    listed: set[str] = field(default_factory=set)
    marks: dict[str, int] = field(default_factory=dict)


@dataclass(slots=True)
class _Heard:
    """What a Queen has been told over her present connection to the broker."""

    prices: dict[tuple[str, b.Source], int] = field(default_factory=dict)  # Where each is among all told.
    quotes: dict[str, tuple[b.Quote, int, int]] = field(default_factory=dict)  # With both clocks' times.
    has_list: bool = False
    asked_ms: int | None = None  # For a list that has not come.


@dataclass(slots=True)
class _Reign:
    """What one Queen has been told, and which of it is not yet in a sealed entry."""

    connection: _Heard = field(default_factory=_Heard)
    learned: KnownFacts = field(default_factory=KnownFacts)
    unsealed: KnownFacts = field(default_factory=KnownFacts)
    young_marks: deque[tuple[int, str, int]] = field(default_factory=deque)


@dataclass(slots=True)
class StockView:
    """All that a Queen may believe of one stock."""

    shares: Decimal  # The truth.
    unreported: Span  # What she may believe the position to differ by, orders apart.
    orders: list[tuple[BrokerOrder, list[OrderVersion]]]  # The last version is the true one.
    price: Span | None  # None if no Queen has been told one.
    rate: Span | None
    quote: b.Quote | None  # Her own latest.
    quote_age_ms: int
    profit: Span | None  # Today's, in dollars.
    is_splitting: bool
    stakes: dict[str, Decimal]  # The truth, by advisor.

    @property
    def live(self) -> b.Quote | None:
        return self.quote if self.quote is not None and self.quote.source == b.Source.LIVE else None


@dataclass(slots=True)
class QueenView:
    """All that a Queen may believe as she decides."""

    stocks: dict[str, StockView]
    placed: int  # How many orders had reached the broker.
    has_positions: bool
    skew_ms: int

    @property
    def is_on_the_day(self) -> bool:
        return abs(self.skew_ms) < DAY_MS


class QueenKnowledge:
    """Records what each Queen is told, and works out what she may believe."""

    def __init__(self, timeline: Timeline, account: BrokerAccount, books: TrueBooks) -> None:
        self._timeline, self._account, self._books = timeline, account, books
        self._reigns: defaultdict[Queen, _Reign] = defaultdict(_Reign)
        self._by_id: dict[str, BrokerOrder] = {}
        self._versions: dict[BrokerOrder, int] = {}  # The oldest that may be believed, while that matters.
        self._shown: dict[BrokerOrder, int] = {}  # The latest that a list of positions has included.
        self._first_day = books.day
        self._unlisted = {name: account.shares(name) for name in account.stocks}
        self._unreported: dict[str, Span] = {}
        self._splitting: set[str] = set()
        self._told: defaultdict[str, list[Decimal]] = defaultdict(list)  # Prices and rates, in order.
        self._marks: dict[str, int] = {}  # The oldest of those that may be believed.
        self._closes: dict[str, Decimal] = {}  # A mark for want of one of the day's own.
        self._marked_days: dict[str, int] = {}
        if not account.gives_rates:
            self._told[EURO].append(account.euro.now)  # By the limits.

    def follow(self, order: BrokerOrder) -> None:
        """Note that an order is new, or has just changed."""
        self._by_id[order.broker_id] = order
        self._versions.setdefault(order, max(len(order.versions) - 2, 0))
        if order.filled and order.symbol in self._unlisted:
            self._books.blur_start(order.symbol)

    def unreported(self, symbol: str, shares: Decimal) -> None:
        """Note a change of position that a Queen need not know of until the next calm."""
        self._unreported[symbol] = self._unreported.get(symbol, NOTHING).plus(Span.of(ZERO, -shares))

    def misdate(self) -> None:
        """Allow for a wrong clock that is about to turn the day.

        After that, no doubtful fill can be given its own price.
        """
        for name, shares in self._unreported.items():
            self._books.lots[NOBODY, name].guessed += shares.most - shares.least

    def split(self, symbol: str) -> None:
        self._splitting.add(symbol)

    def rest(self) -> None:
        """Require every Queen to know all that has happened. Call it once the books are found true."""
        self._versions = {order: len(order.versions) - 1 for order in self._versions}
        self._unlisted, self._unreported, self._splitting = {}, {}, set()

    def asked(self, core: Manager, commands: list[b.Command]) -> None:
        """Note when a Queen first asks for the positions."""
        if core.queen is not None and self._account.has_past:
            connection = self._reigns[core.queen].connection
            for command in commands:
                if isinstance(command, b.AskHoldings) and connection.asked_ms is None:
                    connection.asked_ms = core.clock.now_ms

    def heard(self, core: Manager, event: b.Event) -> None:
        """Note an event that the broker has delivered to a Queen."""
        if core.queen is None:
            return
        reign = self._reigns[core.queen]
        connection = reign.connection
        match event:
            case b.OrderReport():
                self._hear_report(reign, event)
            case b.Connected() | b.Disconnected():
                reign.connection = _Heard()
            case b.Quote():
                name = event.key.partition("@")[0]
                connection.quotes[name] = (event, self._timeline.wall_ms, core.clock.wall_ms)
                middle = (event.bid + event.ask) / 2 if event.bid and event.ask else event.last
                self._hear_price(core, name, middle, event.source)
                self._closes |= {name: event.close} if event.close else {}
            case b.NoQuote():
                name = event.key.partition("@")[0]
                connection.quotes.pop(name, None)
                for source in (b.Source.LIVE, b.Source.DELAYED):
                    connection.prices.pop((name, source), None)
            case b.Valued():
                self._hear_price(core, event.instrument.symbol, event.price, b.Source.BROKER)
            case b.Rates():
                self._hear_price(core, EURO, event.values[EURO], b.Source.BROKER)
            case b.NoHoldings():
                connection.has_list, connection.asked_ms = False, None
            case b.Holdings():
                connection.has_list, connection.asked_ms = True, None
                self._hear_list(reign, event)
                for row in event.positions:
                    self._hear_price(core, row.symbol, row.price, b.Source.BROKER)
                    self._closes |= {row.symbol: row.close} if row.close else {}

    def seal(self, core: Manager, queen: Queen) -> KnownFacts:
        """Return the facts that go with the entry which this Queen has just sealed."""
        reign = self._reigns[queen]
        while reign.young_marks and core.clock.since(reign.young_marks[0][0]) >= MARK_MS:
            _, name, place = reign.young_marks.popleft()
            if name == EURO or self._account.shares(name):
                reign.unsealed.marks[name] = place
        facts, reign.unsealed = reign.unsealed, KnownFacts()
        return facts

    def commit(self, facts: KnownFacts) -> None:
        """Require every later Queen to know the facts of an entry that is now committed."""
        for order, version in facts.versions.items():
            if order in self._versions:
                self._versions[order] = max(self._versions[order], version)
        for name in facts.listed:
            self._unlisted.pop(name, None)
        self._marks |= facts.marks
        self._marked_days |= dict.fromkeys(facts.marks, self._books.day)

    def view(self, core: Manager, queen: Queen, placed: int, skew_ms: int) -> QueenView:
        """Return all that this Queen may believe now. `placed` orders have reached the broker."""
        reign, orders = self._reigns[queen], defaultdict(list)
        for order, known in list(self._versions.items()):
            if known == len(order.versions) - 1 and not order.is_working:
                del self._versions[order]
            else:
                oldest = max(known, reign.learned.versions.get(order, 0))
                orders[order.symbol].append((order, order.versions[oldest:]))
        stocks = {name: self._stock_view(core, reign, name, orders[name]) for name in self._account.stocks}
        asked_ms = reign.connection.asked_ms
        is_silent = asked_ms is not None and core.clock.since(asked_ms) >= SILENCE_MS
        has_positions = not self._account.has_past or (reign.connection.has_list and not is_silent)
        return QueenView(stocks, placed, has_positions, skew_ms)

    def _stock_view(
        self,
        core: Manager,
        reign: _Reign,
        name: str,
        orders: list[tuple[BrokerOrder, list[OrderVersion]]],
    ) -> StockView:
        unreported = self._unreported.get(name, NOTHING)
        if name in self._unlisted and name not in reign.learned.listed:
            unreported = unreported.plus(Span.of(ZERO, -self._unlisted[name]))
        price = self._price(reign, name)
        rate = self._price(reign, EURO) if self._account.stocks[name].instrument.currency else ONE
        unheard = unreported.most - unreported.least
        for _, versions in orders:
            unheard += max(each.filled for each in versions) - min(each.filled for each in versions)
        profit = self._books.profit(name, price, unheard).times(rate) if price and rate else None
        quote, age_ms = None, 0
        if name in reign.connection.quotes:
            quote, true_ms, her_ms = reign.connection.quotes[name]
            age_ms = quote.age_ms + min(self._timeline.wall_ms - true_ms, core.clock.wall_ms - her_ms)
        shares, is_splitting = self._books.shares(name), name in self._splitting
        stakes = {owner: lot.shares for (owner, symbol), lot in self._books.lots.items() if symbol == name}
        return StockView(shares, unreported, orders, price, rate, quote, age_ms, profit, is_splitting, stakes)

    def _price(self, reign: _Reign, name: str) -> Span | None:
        """Return the prices that a Queen may use.

        That is her live quote, or else any price since the journal's or since her own best, whichever is
        older.
        """
        told, prices = self._told[name], reign.connection.prices
        if (name, b.Source.LIVE) in prices:
            return Span.of(told[prices[name, b.Source.LIVE]])
        own = (prices[name, source] for source in _SOURCES if (name, source) in prices)
        journalled = self._marks.get(name, 0)
        candidates = told[min(next(own, journalled), journalled) :]
        if self._marked_days.get(name) != self._books.day and name in self._closes:
            candidates.append(self._closes[name])
        return Span.of(*candidates) if candidates else None

    def _hear_price(self, core: Manager, name: str, price: Decimal | None, source: b.Source) -> None:
        if price is None or core.queen is None:
            return
        reign, place = self._reigns[core.queen], len(self._told[name])
        self._told[name].append(price)
        prices = reign.connection.prices
        prices[name, source] = place
        is_best = next(each for each in _SOURCES if (name, each) in prices) == source
        if is_best and (name == EURO or self._account.shares(name)):
            reign.young_marks.append((core.clock.now_ms, name, place))

    def _hear_report(self, reign: _Reign, event: b.OrderReport) -> None:
        report = event.report
        if (order := self._by_id.get(report.broker_id)) is None:
            return
        if report.average_price:
            self._told[order.symbol] += [fill.price for fill in order.fills + order.busted]
        told = (report.status, report.filled, event.quantity)
        if order in self._versions and (report.average_price or not report.filled):
            oldest = max(self._versions[order], reign.learned.versions.get(order, 0))
            version = next(
                (at for at in range(oldest, len(order.versions)) if order.versions[at] == told), oldest
            )
            reign.learned.versions[order] = reign.unsealed.versions[order] = version
            is_undated = order.is_manual and report.solicited and self._books.day == self._first_day
            if is_undated or self._shown.get(order, 0) > oldest:
                # She cannot tell whether these are the shares that a list has shown, or as many more.
                for sign in (1, -1):
                    self.unreported(order.symbol, sign * (report.filled - order.versions[oldest].filled))

    def _hear_list(self, reign: _Reign, holdings: b.Holdings) -> None:
        """Note a list of positions. A first list that is out of date is no fault of hers."""
        rows = {row.symbol: row.quantity for row in holdings.positions}
        self._shown |= {order: len(order.versions) - 1 for order in self._versions}
        for name in self._unlisted.keys() & holdings.unreadable:
            self._books.blur_start(name)
        for name in self._account.stocks:
            if name not in holdings.unreadable and name in self._unlisted.keys() - reign.learned.listed:
                self.unreported(name, self._account.shares(name) - rows.get(name, ZERO))
                if any(order.filled and order.symbol == name for order in self._by_id.values()):
                    self.unreported(name, self._unlisted[name])  # Trading may put the comparison off.
                reign.learned.listed.add(name)
                reign.unsealed.listed.add(name)
