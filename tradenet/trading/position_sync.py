"""Acts on what the broker says about the account: fills, prices and its list of positions."""

from decimal import Decimal

from tradenet.trading import broker as b
from tradenet.trading import records as r
from tradenet.trading.advice import TimeInForce
from tradenet.trading.comparison import Comparison
from tradenet.trading.days import Days
from tradenet.trading.dispatcher import Dispatcher
from tradenet.trading.draft import Draft
from tradenet.trading.enquiries import Enquiries
from tradenet.trading.holdings import HoldingsCheck
from tradenet.trading.identity import identified
from tradenet.trading.mark_journal import MarkJournal
from tradenet.trading.order import Order
from tradenet.trading.protection import note_exits
from tradenet.trading.reconciler import MAX_OPEN_QUERIES, Reconciler
from tradenet.trading.signs import signed
from tradenet.trading.timing import Clock

_MAY_HAVE_FILLED = "the broker has forgotten it, and its position suggests a fill: see `resolve --filled`"


class PositionSync:
    def __init__(
        self,
        draft: Draft,
        dispatcher: Dispatcher,
        enquiries: Enquiries,
        mark_journal: MarkJournal,
        days: Days,
        terms: b.Terms,
        clock: Clock,
    ) -> None:
        self._draft, self._ledger, self._dispatcher, self._clock = draft, draft.ledger, dispatcher, clock
        self._enquiries, self._marks = enquiries, enquiries.marks
        self._mark_journal, self._days = mark_journal, days
        self._changed: dict[str, None] = {}  # The instruments that may have new exits.
        self.comparison = Comparison(draft, self._marks, terms.gives_holdings, clock)

    def work(self) -> None:
        changed, self._changed = self._changed, {}
        for key in changed:
            note_exits(self._draft, key, self._clock.wall_ms)

    def on_order(self, old: Order, holdings: HoldingsCheck, is_new: bool) -> None:
        """The broker or the operator has said something of an order."""
        new = self._draft.changed.get(old.id)
        if new is None or (new.advisor and new.filled == old.filled) or new.is_cash:
            return
        instrument, filled = new.advice.instrument, new.filled - old.filled
        if filled:
            self.comparison.on_fill(new, filled)
            if not new.advisor or filled < 0 or self._ledger.account.position(instrument.key).adjustments:
                holdings.hurry()
        if not new.advisor and (filled or (new.is_open and new.price is None)):
            self._enquiries.subscribe(instrument)
        if is_new:
            self._enquiries.subscribe_to_rate(instrument.currency)
        if filled or is_new:
            self._changed[instrument.key] = None
            self._mark_journal.on_price(instrument.key)

    def on_valued(self, event: b.Valued, holdings: HoldingsCheck) -> None:
        if (key := identified(event.instrument, self._ledger).key) in self._ledger.account.positions:
            self._marks.hear_valuation(key, event.price)
            self.on_price(key, holdings)

    def on_price(self, key: str, holdings: HoldingsCheck) -> None:
        if key in self._ledger.account.positions:
            if (mark := self._marks.heard(key)) is not None:
                holdings.may_be_a_split(key, mark.price)
            self._mark_journal.on_price(key)

    def on_holdings(self, event: b.Holdings, holdings: HoldingsCheck, reconciler: Reconciler) -> str:
        """Returns what differed, if that is news."""
        asked_ms = holdings.on_answer(event)
        if event.is_partial:
            holdings.on_refusal("its list does not end")
        outcome = self.comparison.compare(event, asked_ms, holdings.take_jumps())
        self._enquiries.subscribe_to_positions(has_list=True)
        for key, row in outcome.rows.items():
            if row.close is not None:
                self._enquiries.quotes.closes[key] = row.close
            self.on_price(key, holdings)
            self._changed[key] = None
        for order in outcome.suspects[:MAX_OPEN_QUERIES]:
            reconciler.ask_now(order.id)
        holdings.on_compared(outcome.put_off)
        for id, since_ms in list(reconciler.missing.items()):
            if (missing := self._ledger.unknown.get(id)) is None:
                del reconciler.missing[id]
            elif since_ms <= asked_ms and (
                missing.advice.instrument.key in outcome.agreed or missing.is_cash
            ):
                self._end_if_forgotten(missing)
        return outcome.notice

    def _end_if_forgotten(self, order: Order) -> None:
        """The broker lacks an order that it once had, and the positions are now the broker's."""
        placed_ms, wall_ms = order.released_ms or order.advised_ms, self._clock.wall_ms
        if (
            not self._draft.can_record(r.Forgotten)
            or self._days.calendar.day_of(placed_ms) == self._days.today
        ):
            return
        if order.advisor and self._unexplained_since(order, placed_ms):
            if order.reason != _MAY_HAVE_FILLED:
                self._draft.record(r.Remarked(wall_ms, order.id, _MAY_HAVE_FILLED))
        elif order.advice.tif != TimeInForce.GTC or not order.advisor:
            self._draft.record(r.Forgotten(wall_ms, order.id))
            self._dispatcher.finished(order)

    def _unexplained_since(self, order: Order, placed_ms: int) -> Decimal:
        """How far the position has moved the order's way, with no fill to show for it."""
        adjustments = self._ledger.account.position(order.advice.instrument.key).adjustments
        moves = (signed(order.advice.side, each.quantity) for each in adjustments if each.at_ms >= placed_ms)
        return sum((move for move in moves if move > 0), Decimal(0))
