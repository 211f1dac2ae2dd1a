"""Acts on what the broker says about the account: fills, prices and its list of positions."""

from decimal import Decimal

from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import TimeInForce
from tradenet.core.trading.desk.day_rollover import DayRollover
from tradenet.core.trading.desk.dispatcher import Dispatcher
from tradenet.core.trading.desk.instrument_data import InstrumentData
from tradenet.core.trading.desk.instrument_identity import identified
from tradenet.core.trading.desk.journal_draft import Draft
from tradenet.core.trading.desk.mark_journal import MarkJournal
from tradenet.core.trading.desk.position_check import PositionCheck
from tradenet.core.trading.desk.position_comparison import PositionComparison
from tradenet.core.trading.desk.protection_alarms import note_exits
from tradenet.core.trading.desk.reconciler import MAX_OPEN_QUERIES, Reconciler
from tradenet.core.trading.order import Order
from tradenet.core.trading.reasons import Cause, Reason
from tradenet.core.trading.signs import signed
from tradenet.core.trading.state import records as r
from tradenet.core.trading.timing import Clock

_MAY_HAVE_FILLED = Cause.FILL_SUSPECTED.reason(": see `resolve --filled`")


class AccountEventHandler:
    """Follows each fill, price or list with what it calls for: a comparison, a quote, a journalled mark."""

    def __init__(
        self,
        draft: Draft,
        dispatcher: Dispatcher,
        instrument_data: InstrumentData,
        mark_journal: MarkJournal,
        days: DayRollover,
        capabilities: b.BrokerCapabilities,
        clock: Clock,
    ) -> None:
        self._draft, self._ledger, self._dispatcher, self._clock = draft, draft.ledger, dispatcher, clock
        self._instrument_data, self._marks = instrument_data, instrument_data.marks
        self._mark_journal, self._days = mark_journal, days
        self._changed: dict[str, None] = {}  # The instruments that may have new exits.
        self.comparison = PositionComparison(draft, self._marks, capabilities.gives_holdings, clock)

    def work(self) -> None:
        """Look for new exits in the instruments whose positions may have changed."""
        changed, self._changed = self._changed, {}
        for key in changed:
            note_exits(self._draft, key, self._clock.wall_ms)

    def on_order(self, old: Order, position_check: PositionCheck, is_new: bool) -> None:
        """Follow up what the broker or the operator has just said of an order.

        `old` is the order as it was before. `is_new` says that it is a foreign order, seen for the first
        time.
        """
        new = self._draft.changed.get(old.id)
        if new is None or (new.advisor and new.filled == old.filled) or new.is_cash:
            return
        instrument, filled = new.advice.instrument, new.filled - old.filled
        if filled:
            self.comparison.on_fill(new, filled)
            if not new.advisor or filled < 0 or self._ledger.account.position(instrument.key).adjustments:
                position_check.hurry()
        if not new.advisor and (filled or (new.is_open and new.price is None)):
            self._instrument_data.subscribe(instrument)
        if is_new:
            self._instrument_data.subscribe_to_rate(instrument.currency)
        if filled or is_new:
            self._changed[instrument.key] = None
            self._mark_journal.on_price(instrument.key)

    def on_valued(self, event: b.Valued, position_check: PositionCheck) -> None:
        """Take the broker's valuation of a holding as a new price."""
        if (key := identified(event.instrument, self._ledger).key) in self._ledger.account.positions:
            self._marks.hear_valuation(key, event.price)
            self.on_price(key, position_check)

    def on_price(self, key: str, position_check: PositionCheck) -> None:
        """Check a holding's new price for a split, and journal it if today's profit starts from it."""
        if key in self._ledger.account.positions:
            if (mark := self._marks.heard(key)) is not None:
                position_check.may_be_a_split(key, mark.price)
            self._mark_journal.on_price(key)

    def on_holdings(self, event: b.Holdings, position_check: PositionCheck, reconciler: Reconciler) -> str:
        """Compare the broker's list of positions with the journal's, and act on the outcome.

        Returns a notice of what differed, or "" if there is no news.
        """
        asked_ms = position_check.on_answer(event)
        if event.is_partial:
            position_check.on_refusal("its list does not end")
        outcome = self.comparison.compare(event, asked_ms, position_check.take_jumps())
        self._instrument_data.subscribe_to_positions(has_list=True)
        for key, row in outcome.rows.items():
            if row.close is not None:
                self._instrument_data.quotes.closes[key] = row.close
            self.on_price(key, position_check)
            self._changed[key] = None
        for order in outcome.suspects[:MAX_OPEN_QUERIES]:
            reconciler.ask_now(order.id)
        position_check.on_compared(outcome.put_off)
        for id, since_ms in list(reconciler.missing.items()):
            if (missing := self._ledger.unknown.get(id)) is None:
                del reconciler.missing[id]
            elif since_ms <= asked_ms and (
                missing.advice.instrument.key in outcome.agreed or missing.is_cash
            ):
                self._end_if_forgotten(missing)
        return outcome.notice

    def _end_if_forgotten(self, order: Order) -> None:
        """Expire an order from an earlier day that the broker once had and no longer knows.

        Call it only when the positions agree with the broker's. An order of the group's stays unknown if it
        is good till cancelled, or if the position has moved as though it had filled.
        """
        placed_ms, wall_ms = order.released_ms or order.advised_ms, self._clock.wall_ms
        if (
            not self._draft.can_record(r.Forgotten)
            or self._days.calendar.day_of(placed_ms) == self._days.today
        ):
            return
        if order.advisor and self._unexplained_since(order, placed_ms):
            if Reason.read(order.reason).cause != Cause.FILL_SUSPECTED:
                self._draft.record(r.Remarked(wall_ms, order.id, _MAY_HAVE_FILLED.text))
        elif order.advice.tif != TimeInForce.GTC or not order.advisor:
            self._draft.record(r.Forgotten(wall_ms, order.id))
            self._dispatcher.finished(order)

    def _unexplained_since(self, order: Order, placed_ms: int) -> Decimal:
        """Return how far the position has moved the order's way, with no fill to show for it."""
        adjustments = self._ledger.account.position(order.advice.instrument.key).adjustments
        moves = (signed(order.advice.side, each.quantity) for each in adjustments if each.at_ms >= placed_ms)
        return sum((move for move in moves if move > 0), Decimal(0))
