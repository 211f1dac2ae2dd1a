"""The part of the fold that keeps positions, advisors' own positions and the trading day.

Below `ACCOUNT_LEVEL` it must give exactly what the first release gives, since managers of both fold one
journal and take each other's checkpoints.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable
from decimal import Decimal

from tradenet.core.trading.advice import Side
from tradenet.core.trading.broker_messages import Holding, Source
from tradenet.core.trading.instrument import Instrument, Kind
from tradenet.core.trading.order import Order, State
from tradenet.core.trading.release_levels import ACCOUNT_LEVEL
from tradenet.core.trading.signs import overlap, sign_of, signed
from tradenet.core.trading.state import records as r
from tradenet.core.trading.state.account_exposure import AccountManager
from tradenet.core.trading.state.ledger_state import Activity, LedgerState, advisor_key, split_advisor_key
from tradenet.core.trading.state.position import Held, Position, Start, split_opening
from tradenet.core.trading.state.stock_splits import split_quantity
from tradenet.core.trading.timing import DAY_MS
from tradenet.core.trading.values import ZERO

MAX_RESULT_PLACES = 10_000  # Over twenty-five years of history.
LATELY_DAYS = 4  # The two halves of a split, or a position and its fill, may be a long weekend apart.
MAX_UNPRICED_ORDERS = 1000  # For one position. Further ones wait for their executions.
FIRST_REPORTS_MS = 2000  # A foreign order's fills that are told so soon after it may be of any age.
PROMPT_LIST_MS = 600_000  # A list of positions that shows a fill so soon is one that follows fills.
RETURN_MS = 600_000  # A clock that comes forward to within this of where it was has only been behind.
MARK_OUTLASTS_FILL_MS = 600_000  # A journalled mark that is older gives way to an announced fill.


class Bookkeeping:
    """Books fills, marks, splits and the turn of the day into the ledger's state."""

    def __init__(self, state: LedgerState, account: AccountManager) -> None:
        self._state, self._account = state, account

    def fill(self, old: Order, new: Order, was_asked: bool) -> None:
        """Book what an order has filled since `old`, or a change in the price of its fills."""
        state, instrument, sign = self._state, new.advice.instrument, sign_of(new.advice.side)
        quantity, paid = new.filled - old.filled, new.cost - old.cost
        if quantity:
            state.last_fill_ms = new.updated_ms
        if (
            state.level >= ACCOUNT_LEVEL
            and old.lacks_estimate
            and not quantity
            and old.updated_ms < state.opened_ms
            and state.opened_day <= state.day  # Or else a wrong clock has dated the turn.
        ):
            # An earlier day's fill has its first price. Today starts from what it is worth, not what it cost.
            position = self._account.to_change(instrument)
            position.add_cost(sign * paid * position.held_part(sign * new.filled), old.updated_ms)
            return
        if new.advisor:
            self._add_to_own_position(new, sign * quantity, sign * paid)
        if state.level < ACCOUNT_LEVEL:
            position = self._account.to_change(instrument)
            if quantity:
                position.trade(sign * quantity, paid / quantity)
                position.last_price = paid / quantity or position.last_price
            else:
                position.reprice(sign * paid)
        elif not new.is_cash:
            self._fill(self._account.to_change(instrument), old, new, was_asked)

    def net(self, order: Order, side: Side, record: r.Netted) -> None:
        """Book one side of a trade between two advisors. The account's position does not change."""
        quantity = signed(side, record.quantity)
        self._add_to_own_position(order, quantity, quantity * record.price)
        if self._state.level >= ACCOUNT_LEVEL:
            self._account.to_change(order.advice.instrument)  # Its marks value the advisors' own positions.

    def charge(self, order: Order, amount: Decimal, currency: str) -> None:
        """Add a commission to today's totals, for the account and for the order's advisor."""
        totals = [self._state.commissions]
        if self._state.level >= ACCOUNT_LEVEL:
            totals.append(self._activity(order.advisor, order.advice.instrument.key).commissions)
        for total in totals:
            total[currency] = total.get(currency, ZERO) + amount

    def mark(self, record: r.Marked) -> None:
        """Store journalled marks and exchange rates, and the loss limit that they have reached."""
        state = self._state
        state.rates |= record.rates
        state.loss_reached = record.loss_reached
        for mark in record.marks:
            position = self._account.to_change(state.positions[mark.key].instrument)
            if mark.close is not None and position.start != Start.KNOWN:
                position.start_from(mark.close, Start.KNOWN)
            position.note_price(mark.price, mark.source, mark.at_ms, state.day)

    def adjust(self, record: r.Adjusted) -> None:
        """Set a position to the broker's quantity, and to its average price if the record has one."""
        position = self._account.to_change(record.instrument)
        position.adjust(record.quantity, record.price, record.is_first, record.at_ms)
        position.unlisted = ZERO
        if record.is_paid_for and position.adjustments:
            position.adjustments[-1].is_paid_for = True
        if record.cost is not None:
            position.adopt_cost(record.cost, record.at_ms)

    def note_list(self, record: r.PositionAgreed) -> None:
        """Note that the broker's list agrees with a position, and whether it showed a fill promptly."""
        position = self._state.positions[record.key]
        if position.unlisted and 0 <= record.at_ms - position.filled_ms < PROMPT_LIST_MS:
            self._state.lists_follow_fills = True
        position.unlisted, position.listed_cost = ZERO, record.cost or position.listed_cost

    def split(self, record: r.Split) -> None:
        """Apply a stock split to the account's position and to each advisor's own."""
        state, ratio = self._state, record.ratio
        position = self._account.to_change(state.positions[record.key].instrument)
        base, closing_price = position.held(record.held), position.closing_price
        if record.takes_back:
            adjustment = position.adjustments[-1]
            position.take_back(adjustment, was_today=adjustment.at_ms >= state.opened_ms)
            base = adjustment.before
        position.apply_split(ratio, record.quantity, base, record.cost)
        for name in sorted(state.stakes.keys() | state.activity.keys()):
            advisor, key = split_advisor_key(name)
            if advisor and key == record.key:
                self._split_own_position(advisor, position, record, closing_price)
        position.adjustments, position.before_jump, position.since_jump = [], None, {}
        position.split, position.jump_day, position.listed_cost = ratio, state.day, None
        position.unlisted = ZERO

    def turn_day(self, record: r.DayTurned, with_open_orders: Collection[str]) -> None:
        """End the trading day and start the next from the last marks. Drop the positions that are done with.

        `with_open_orders` are the instruments in which a fill of any age may yet be heard of.
        """
        state = self._state
        if record.results:
            state.result_places.append((state.day, record.index))
            del state.result_places[:-MAX_RESULT_PLACES]
        ended = [each for each in record.results if each.day == state.day]
        state.previous_results = state.previous_results + ended if state.previous_day == state.day else ended
        state.previous_day, state.previous_index = state.day, state.day_index
        state.previous_seen_ms, state.return_by_ms = (
            max(self._last_seen_ms(record.at_ms), min(state.opened_ms, record.at_ms)),
            None,
        )
        state.opened_day, state.opened_ms, state.loss_reached = record.day, record.at_ms, ZERO
        state.activity = {}
        self._begin_day(record.day, record.index, record.at_ms)
        own_totals = self._total_own_positions()
        for key, position in list(state.positions.items()):
            self._account.on_change(key)
            position.open_day(is_price_recent=position.price_day == record.day - 1)
            position.adjustments = [
                each
                for each in position.adjustments
                if not each.is_opening
                and (key in with_open_orders or abs(record.at_ms - each.at_ms) < LATELY_DAYS * DAY_MS)
            ]
            if record.day - position.jump_day > LATELY_DAYS and position.jump_day != state.previous_day:
                position.before_jump, position.since_jump, position.split = None, {}, None
            is_unlisted = position.unlisted and state.gives_holdings
            if not (position.quantity or position.adjustments or is_unlisted or key in own_totals):
                del state.positions[key]
        stops = state.failed_stops.items()
        state.failed_stops = {name: each for name, each in stops if self._account.position(each.key).quantity}

    def rename_day(self, record: r.DayRenamed, open_orders: Iterable[Order]) -> None:
        """Give the present day another date, because a clock is wrong or has been.

        The day did not really turn, so its profit goes on from the marks at which it seemed to.
        """
        state = self._state
        former, state.day, state.day_index = state.day, record.day, min(state.day_index, state.previous_index)
        if record.day < former and 0 < state.previous_seen_ms <= record.at_ms:
            # The time goes on from where it was before the turn, so the turn was most likely the mistake.
            left_ms = max(state.opened_ms, self._last_seen_ms(state.opened_ms + DAY_MS, open_orders))
            state.return_by_ms = left_ms + RETURN_MS
        for key, position in state.positions.items():
            self._account.on_change(key)
            if position.closing_price is not None and record.day - 1 <= (state.previous_day or 0):
                position.start_from(position.closing_price, Start.KNOWN)
            if position.price_day == former:
                position.price_day = record.day
            for each in position.adjustments:
                each.at_ms = record.at_ms if abs(record.at_ms - each.at_ms) > DAY_MS // 2 else each.at_ms
            position.jump_day = min(position.jump_day, record.day)
            position.cost_adopted_ms = min(position.cost_adopted_ms, record.at_ms)

    def raise_level(self, record: r.LevelRaised) -> None:
        """Raise the group's level.

        On reaching `ACCOUNT_LEVEL`, positions get the fields that this level keeps, and cash balances are
        taken out of them.
        """
        state = self._state
        if state.level < ACCOUNT_LEVEL <= record.level:
            state.opened_day, state.opened_ms, state.previous_index = state.day, record.at_ms, state.day_index
            own_totals = self._total_own_positions()
            for key, position in state.positions.items():
                self._account.on_change(key)
                if position.instrument.kind == Kind.FX:  # The rest is a cash balance.
                    traded = overlap(position.quantity, own_totals.get(key, ZERO))
                    position.transfer(traded - position.quantity, position.last_price)
                position.opening_quantity, position.opening_price = position.quantity, position.last_price
                if position.last_price is None:
                    position.start = Start.AWAITED
        state.level = record.level

    def adopt_at_first_level(self, holding: Holding) -> None:
        """Set a position to the broker's, as the first release does.

        A difference is booked as a trade at the last price, so that it shows neither profit nor loss.
        """
        position = self._state.positions.setdefault(
            holding.symbol, Position(holding.instrument or Instrument(holding.symbol))
        )
        if position.last_price is None:
            position.quantity = ZERO  # It was adopted before, without a price: book it afresh.
        position.last_price = position.last_price or holding.price or None
        position.trade(holding.quantity - position.quantity, position.last_price or ZERO)
        self._account.on_change(holding.symbol)

    def open_day_at_first_level(self, record: r.DayOpened) -> None:
        """Start a new day from the record's marks, as the first release does."""
        self._begin_day(record.day, record.index, record.at_ms)
        for key, position in list(self._state.positions.items()):
            self._account.on_change(key)
            if not position.quantity:
                del self._state.positions[key]
                continue
            position.last_price = record.marks.get(key, position.last_price)
            position.day_basis = position.value(position.last_price) or ZERO
            position.realized = ZERO

    def _split_own_position(
        self, advisor: str, position: Position, record: r.Split, closing_price: Decimal | None
    ) -> None:
        """Scale one advisor's own position for a split. A fraction of a share counts as paid in cash."""
        state, ratio, name = self._state, record.ratio, advisor_key(advisor, record.key)
        activity, own_position = self._activity(advisor, record.key), state.stakes.pop(name, ZERO)
        base = {
            Held.AT_JUMP: own_position - position.since_jump.get(advisor, ZERO),
            Held.NOW: own_position,
            Held.AT_OPENING: activity.opening_quantity,
        }[record.held]
        activity.opening_quantity = split_opening(ratio, activity.opening_quantity, base, closing_price)
        activity.paid += (split_quantity(ratio, base) - ratio.quantity(base)) * (position.last_price or ZERO)
        if own_position := own_position - base + split_quantity(ratio, base):
            state.stakes[name] = own_position

    def _begin_day(self, day: int, index: int, at_ms: int) -> None:
        """Set the day, clear its commissions, and forget old streaks and resolved orders."""
        state = self._state
        state.day, state.day_index, state.commissions = day, index, {}
        state.throttle.forget_before(at_ms)
        kept = {id: then_ms for id, then_ms in state.resolved.items() if at_ms - then_ms < DAY_MS}
        if state.level >= ACCOUNT_LEVEL:  # A wrong clock may have dated some far ahead.
            kept = {id: min(then_ms, at_ms) for id, then_ms in kept.items()}
        state.resolved = kept

    def _fill(self, position: Position, old: Order, new: Order, was_asked: bool) -> None:
        """Book a fill in the account's position, from `ACCOUNT_LEVEL` on.

        The part of it that an adjustment has booked already is only repriced, so that a trade counts once.
        """
        sign, at_ms = sign_of(new.advice.side), new.updated_ms
        quantity, paid = new.filled - old.filled, new.cost - old.cost
        if not quantity:
            position.reprice(sign * paid, position.held_part(sign * new.filled), old.updated_ms)
            return
        price, rest = paid / quantity, sign * quantity
        position.count_fill(rest, at_ms)
        if quantity > 0 and not new.estimated and not old.estimated:
            is_newer = not was_asked and abs(at_ms - position.price_ms) > MARK_OUTLASTS_FILL_MS
            if is_newer or position.price_source == Source.FILL:
                position.note_price(price, Source.FILL, at_ms, self._state.day)
            else:
                position.note_jump(price, at_ms, self._state.day)
        if position.adjustments:
            is_announced = not (was_asked or old.state == State.UNKNOWN or old.resolved) or quantity < 0
            was_seen_open = at_ms - new.advised_ms > FIRST_REPORTS_MS
            placed_ms = new.released_ms or (new.advised_ms if was_seen_open else 0)
            since_ms = placed_ms if quantity > 0 else old.updated_ms
            rest = position.explain(rest, price, since_ms, at_ms, is_announced)
        position.note_fill(new.advisor, rest, price)
        position.unlisted += rest
        if quantity < 0 and overlap(position.quantity, -rest) == -rest:
            position.untrade(rest, rest * price)
        else:
            position.trade(rest, price)
        if new.lacks_estimate and len(position.unpriced_orders) < MAX_UNPRICED_ORDERS:
            position.unpriced_orders.append(new.id)

    def _add_to_own_position(self, order: Order, quantity: Decimal, paid: Decimal) -> None:
        key, stakes = order.advice.instrument.key, self._state.stakes
        if self._state.level >= ACCOUNT_LEVEL:
            self._activity(order.advisor, key).paid += paid
        name = advisor_key(order.advisor, key)
        if own_position := stakes.pop(name, ZERO) + quantity:
            stakes[name] = own_position

    def _activity(self, advisor: str, key: str) -> Activity:
        """Return what an advisor has done in an instrument today, starting the record if there is none."""
        name, state = advisor_key(advisor, key), self._state
        activity = state.activity.get(name)
        if activity is None:
            activity = state.activity[name] = Activity(state.stakes.get(name, ZERO))
        return activity

    def _last_seen_ms(self, before_ms: int, orders: Iterable[Order] = ()) -> int:
        """Return the latest time before `before_ms` of a fill, a price, or a change to one of `orders`."""
        seen_ms = [self._state.last_fill_ms, *(each.price_ms for each in self._state.positions.values())]
        seen_ms += [each.updated_ms for each in orders]
        return max((each for each in seen_ms if each < before_ms), default=0)

    def _total_own_positions(self) -> dict[str, Decimal]:
        """Return the sum of the advisors' own positions, by instrument."""
        totals: dict[str, Decimal] = defaultdict(Decimal)
        for name, own_position in self._state.stakes.items():
            totals[split_advisor_key(name)[1]] += own_position
        return totals
