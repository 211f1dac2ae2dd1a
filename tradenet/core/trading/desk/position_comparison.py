"""Compares the journal's positions with the broker's, one instrument at a time.

A broker's list lags behind its fills, or runs ahead of their reports. Adopted at the wrong moment, it would
undo a fill or count it twice. So a difference is put off while an order is in flight or a fill is recent.
Meanwhile the limits allow for whatever part of it those cannot explain.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal

from msgspec.structs import replace

from tradenet.core.trading.advice import Side
from tradenet.core.trading.broker_messages import Holding, Holdings
from tradenet.core.trading.desk.instrument_identity import clash, identified
from tradenet.core.trading.desk.journal_draft import Draft
from tradenet.core.trading.desk.marks import Marks
from tradenet.core.trading.desk.position_list_lag import ListLag
from tradenet.core.trading.instrument import Instrument, Kind
from tradenet.core.trading.order import Order, State
from tradenet.core.trading.signs import overlap, signed
from tradenet.core.trading.state import records as r
from tradenet.core.trading.state.ledger_state import split_advisor_key
from tradenet.core.trading.state.position import LAG_MS
from tradenet.core.trading.state.stock_splits import is_another_cost, is_clear, is_paid_for, recognise
from tradenet.core.trading.timing import DAY_MS, NEVER_MS, Clock
from tradenet.core.trading.values import ZERO, plain

SETTLE_MS = 2000  # A difference counts only if the list was asked for so long after the last fill.


@dataclass
class ComparisonResult:
    """What came of comparing one list: what agrees, what is put off, and which orders to ask about."""

    agreed: set[str] = field(default_factory=set)  # The instruments whose positions are now the broker's.
    put_off: set[str] = field(default_factory=set)
    suspects: list[Order] = field(default_factory=list)  # Open orders whose fills would explain a difference.
    notice: str = ""
    rows: dict[str, Holding] = field(default_factory=dict)


class PositionComparison:
    """Decides for each row of the broker's list whether it agrees, is a split, is adopted, or must wait."""

    def __init__(self, draft: Draft, marks: Marks, is_live: bool, clock: Clock) -> None:
        """`is_live` says that the broker's list is known to follow its fills."""
        self._draft, self._ledger, self._marks, self._clock = draft, draft.ledger, marks, clock
        self._account, state = draft.ledger.account, draft.ledger.state
        self.is_new = not (state.last_fill_ms or state.positions or self._ledger.open)
        self._traded = {split_advisor_key(name)[1] for name in state.stakes}  # By the group itself.
        self._unread: set[str] = set()  # What could not be read at the first look, nor since.
        self._is_live, self._compared_day = is_live, state.day
        self._blank_ms: int | None = None
        self._listed_pairs: set[str] = set()  # The FX positions that the broker has listed.
        self._began_ms, self._lag = clock.now_ms, ListLag()
        self._unconfirmed: dict[str, Decimal] = {}  # Differences that the last answer showed first.
        for key, position in state.positions.items():
            if position.recent_fills and (filled_ms := self._as_now_ms(position.filled_ms)) != NEVER_MS:
                self._lag.recall(key, position, filled_ms)

    def on_fill(self, order: Order, quantity: Decimal) -> None:
        """Note a fill, which the next lists may lack. `quantity` is negative if a fill was taken back."""
        key = order.advice.instrument.key
        self._lag.on_fill(key, signed(order.advice.side, quantity), self._clock.now_ms)
        if order.advisor and (self._unread or not self._ledger.state.gives_holdings):
            self._traded.add(key)

    def compare(self, holdings: Holdings, asked_ms: int, prices: dict[str, Decimal]) -> ComparisonResult:
        """Compare a list of positions with the journal, and record the splits and differences that are sure.

        `asked_ms` is when the list was asked for. `prices` are newer than the marks, where a book has shown a
        jump.
        """
        self._lag.forget_before(asked_ms - LAG_MS)
        outcome, doubts = ComparisonResult(rows=self._rows(holdings)), {}
        unconfirmed, self._unconfirmed = self._unconfirmed, {}
        is_blank = self._is_briefly_blank(holdings)
        for key, theirs in outcome.rows.items():
            if theirs.price is not None:
                self._marks.hear_valuation(key, theirs.price)
            difference = theirs.quantity - self._account.position(key).quantity
            split, lagged = self._split(theirs, prices.get(key)), self._lag.explain(key, difference, asked_ms)
            if split is not None and is_clear(split.ratio):
                self._draft.record(split)
                outcome.agreed.add(key)
            elif self._is_unmoved(key, difference):
                continue
            elif is_blank or not self._is_settled(key, difference, lagged, asked_ms):
                if difference or self._has_matches(key):
                    outcome.put_off.add(key)
                    doubts[key] = self._unexplained(key, difference, lagged)
            elif unconfirmed.get(key) != difference and (suspects := self._suspects(key, difference)):
                outcome.put_off.add(key)
                outcome.suspects += suspects
                doubts[key] = self._unconfirmed[key] = difference
            elif split is not None:
                self._draft.record(split)
                outcome.agreed.add(key)
            else:
                outcome.agreed.add(key)
                notice = self._adopt(theirs) if difference or self._has_matches(key) else ""
                outcome.notice = outcome.notice or notice
                self._note_agreement(theirs)
        for key in outcome.agreed:
            self._lag.on_adopted(key)
        self._account.set_doubts({key: doubt for key, doubt in doubts.items() if doubt})
        unreadable = set(holdings.unreadable)
        self._unread = self._unread & unreadable if self._ledger.state.gives_holdings else unreadable
        self.is_new, self._compared_day = False, self._ledger.state.day
        if not self._ledger.state.gives_holdings and self._draft.can_record(r.HoldingsAsked):
            self._draft.record(r.HoldingsAsked(self._clock.wall_ms, were_given=True))
        return outcome

    def _rows(self, holdings: Holdings) -> dict[str, Holding]:
        """Return the broker's position, by key, in all that either side holds or has orders in.

        What the broker does not list is flat. What could not be read is left out.
        """
        rows: dict[str, Holding] = {}
        skipped = set(holdings.unreadable)
        for instrument, holding in self._identified(holdings):
            key, other = instrument.key, rows.get(instrument.key)
            is_at_odds = other and other.instrument and other.instrument.currency != instrument.currency
            if clash(instrument, self._ledger) or (is_at_odds and not self._draft.can_record(r.Adjusted)):
                skipped.add(key)
            quantity = holding.quantity + (other.quantity if other else ZERO)
            rows[key] = replace(holding, symbol=key, quantity=quantity, instrument=instrument)
        for key in self._account.instruments() if "" not in skipped else ():
            rows.setdefault(key, Holding(key, ZERO, None, self._account.instrument(key)))
        return {
            key: self._without_cash(row)
            for key, row in rows.items()
            if row.instrument and skipped.isdisjoint((row.instrument.name, row.instrument.family))
        }

    def _identified(self, holdings: Holdings) -> Iterator[tuple[Instrument, Holding]]:
        """Yield each row of the list with the instrument under which the journal keeps it.

        A position that was traded without naming a currency is in whichever one the broker lists.
        """
        by_name: dict[str, list[tuple[Instrument, Holding]]] = defaultdict(list)
        for holding in holdings.positions:
            listed = holding.instrument or Instrument(holding.symbol)
            namesakes = by_name[listed.name]
            namesakes.append((identified(listed, self._ledger, [each for each, _ in namesakes]), holding))
        for name, namesakes in by_name.items():
            bare, (instrument, holding) = self._account.positions.get(name), namesakes[0]
            is_new = len(namesakes) == 1 and instrument.key not in self._account.positions
            if is_new and bare is not None and bare.quantity and not bare.instrument.currency:
                yield bare.instrument, holding
            else:
                yield from namesakes

    def _without_cash(self, row: Holding) -> Holding:
        """Return a row with any cash balance taken out of it.

        A broker's FX position includes cash, so it can show only that ours has shrunk. Some accounts list
        none at all, so a missing row means flat only if there has been one.
        """
        if row.instrument is None or row.instrument.kind != Kind.FX:
            return row
        ours = self._account.position(row.symbol).quantity
        if row.quantity:
            self._listed_pairs.add(row.symbol)
        is_silent = ours * row.quantity < 0 or row.symbol not in self._listed_pairs
        quantity = ours if is_silent else overlap(ours, row.quantity)
        return replace(row, quantity=quantity, cost=None)

    def _is_briefly_blank(self, holdings: Holdings) -> bool:
        """Whether several holdings have all just vanished, as they do while a broker resets."""
        held = sum(bool(position.quantity) for position in self._account.positions.values())
        if holdings.positions or held < 2:
            self._blank_ms = None
        elif self._blank_ms is None:
            self._blank_ms = self._clock.now_ms
        return self._blank_ms is not None and self._clock.since(self._blank_ms) < LAG_MS

    def _is_unmoved(self, key: str, difference: Decimal) -> bool:
        """Whether the list has ignored every fill since it last agreed, at a broker whose list may do that.

        Many FIX brokers give the morning's positions all day.
        """
        position = self._account.position(key)
        if self._is_live or self._ledger.state.lists_follow_fills or self._is_first_look(key):
            return False
        is_recent = abs(self._clock.wall_ms - position.filled_ms) < DAY_MS
        return bool(difference) and difference == -position.unlisted and is_recent

    def _is_settled(self, key: str, difference: Decimal, lagged: Decimal, asked_ms: int) -> bool:
        """Whether a difference can be believed: no order is in flight, and no recent fill explains it."""
        if not difference and not self._has_matches(key):
            return True
        if any(self._in_flight(key, side) for side in Side):
            return False
        if self._is_first_look(key):
            return True
        if self._marks.is_awaited(key) and self._marks.heard(key) is None:
            return False  # The journal's mark may be days old, and only a price can show a split.
        filled_ms, is_late = self._lag.last_fill_ms(key), ZERO < abs(difference) <= lagged
        if filled_ms == NEVER_MS and not self._draft.can_record(r.Adjusted):
            # The first level journals only the time of the last fill, in whichever instrument.
            filled_ms = self._as_now_ms(self._ledger.state.last_fill_ms)
            is_late = bool(difference) and asked_ms - filled_ms < LAG_MS
        return asked_ms - filled_ms >= SETTLE_MS and not is_late

    def _as_now_ms(self, filled_ms: int) -> int:
        """Convert a journalled fill's wall-clock time to `Clock.now_ms`. `NEVER_MS` if it is not recent."""
        age_ms = self._clock.wall_ms - filled_ms
        return min(self._clock.now_ms - age_ms, self._began_ms) if abs(age_ms) < LAG_MS else NEVER_MS

    def _unexplained(self, key: str, difference: Decimal, lagged: Decimal) -> Decimal:
        """Return the part of a difference that neither a late list nor the orders in flight can explain."""
        side = Side.BUY if difference > 0 else Side.SELL
        return signed(side, max(abs(difference) - lagged - self._in_flight(key, side), ZERO))

    def _in_flight(self, key: str, side: Side) -> Decimal:
        """Return the quantity on one side that has been sent and not yet acknowledged."""
        orders = self._account.pending(key, side).orders.values()
        return sum((order.remaining for order in orders if order.state == State.SENT), ZERO)

    def _suspects(self, key: str, difference: Decimal) -> list[Order]:
        """Return the released orders whose fills, if not yet heard of, would explain a difference."""
        if not difference or self._is_first_look(key):
            return []
        orders = self._account.pending(key, Side.BUY if difference > 0 else Side.SELL).orders.values()
        return [order for order in orders if order.state != State.PREAPPROVED]

    def _has_matches(self, key: str) -> bool:
        """Whether fills were put down to an earlier adjustment, and no list has confirmed that yet."""
        return any(each.matched for each in self._account.position(key).adjustments)

    def _is_first_look(self, key: str) -> bool:
        """Whether the group has neither compared this instrument before, nor itself traded it."""
        position = self._account.position(key)
        if key in self._traded or position.opening_quantity:
            return False
        if not self._draft.can_record(r.Adjusted):
            return self.is_new
        return not self._ledger.state.gives_holdings or not self._unread.isdisjoint(
            (key, key.partition("@")[0])
        )

    def _split(self, theirs: Holding, price: Decimal | None) -> r.Split | None:
        """Return the split that would explain the broker's row, if there is one. It is not yet recorded."""
        position = self._account.positions.get(theirs.symbol)
        if position is None or not self._draft.can_record(r.Split) or self._is_first_look(theirs.symbol):
            return None
        if theirs.quantity == position.quantity and not position.adjustments:
            return None
        change = theirs.quantity - position.quantity
        orders = self._account.pending(theirs.symbol, Side.BUY if change > 0 else Side.SELL).orders.values()
        unheard = sum(order.remaining for order in orders if order.state in (State.SENT, State.UNKNOWN))
        prices, wall_ms = self._prices(theirs, price), self._clock.wall_ms
        return recognise(position, theirs.quantity, prices, theirs.cost, wall_ms, unheard >= abs(change))

    def _prices(self, theirs: Holding, newest: Decimal | None = None) -> list[Decimal]:
        instrument = theirs.instrument or self._account.position(theirs.symbol).instrument
        return list(filter(None, (newest, self._marks.price(instrument), theirs.price)))

    def _adopt(self, theirs: Holding) -> str:
        """Journal the broker's position in place of ours.

        Return a notice of what differed, if that is news.
        """
        key, wall_ms, notice = theirs.symbol, self._clock.wall_ms, ""
        position, is_first = self._account.position(key), self._is_first_look(key)
        instrument = theirs.instrument or position.instrument
        if not is_first and theirs.quantity - position.quantity != self._put_back(key, theirs.quantity):
            ours = plain(position.quantity)
            notice = f"the broker holds {plain(theirs.quantity)} {key} where the journal had {ours}"
        if self._draft.can_record(r.Adjusted):
            mark, change = self._marks.known_price(instrument), theirs.quantity - position.quantity
            is_unheld = not position.quantity and position.opening_price is None  # By the advisors too.
            is_first = is_first or (self._compared_day != self._ledger.state.day and is_unheld)
            is_paid = bool(change) and is_paid_for(
                position, position.quantity, change, theirs.cost, self._prices(theirs)
            )
            self._draft.record(
                r.Adjusted(wall_ms, instrument, theirs.quantity, mark, theirs.cost, is_first, notice, is_paid)
            )
        else:
            holding = Holding(key, theirs.quantity, theirs.price or None, instrument)
            self._draft.record(r.HoldingsAdopted(wall_ms, [holding], notice))
        return notice

    def _note_agreement(self, theirs: Holding) -> None:
        """Journal that the list agrees, if it now shows fills that it lacked, or has another average cost."""
        position = self._account.positions.get(theirs.symbol)
        if position is None or not self._draft.can_record(r.PositionAgreed):
            return
        is_news = position.quantity and theirs.cost and is_another_cost(position, theirs.cost)
        if is_news or position.unlisted:
            self._draft.record(
                r.PositionAgreed(self._clock.wall_ms, theirs.symbol, theirs.cost if is_news else None)
            )

    def _put_back(self, key: str, quantity: Decimal) -> Decimal:
        """Return how much of a difference is only that fills were wrongly taken to explain an earlier one."""
        position = self._account.position(key)
        difference = quantity - position.quantity
        matched = (each.matched for each in position.adjustments if each.matched * difference > 0)
        return overlap(difference, sum(matched, ZERO))
