"""What the account holds of one instrument, and the arithmetic of its profit.

Today's profit is the position's value less `day_basis`. A change with no trade behind it moves both alike.
The fields after `last_price` keep their defaults until the group reaches `ACCOUNT_LEVEL`.
"""

from decimal import Decimal
from enum import StrEnum

from msgspec import Struct

from tradenet.core.trading.broker_messages import Source
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.signs import overlap
from tradenet.core.trading.values import ZERO

MAX_ADJUSTMENTS = 8  # Kept for each position. A fill that explains an older one counts twice for a moment.
MAX_RECENT_FILLS = 16
LATE_FILL_MS = 300_000  # An announced fill is taken for a new trade if the adjustment is older than this.
JUMP = Decimal("1.15")  # A price that changes by this factor at once may be the sign of a split.
ONE_JUMP_MS = 10_000  # Jumps that are so close together count as one.
LAG_MS = 30_000  # For so long, a list of positions that merely lacks the latest fills is taken to be late.
LEFT_OVER = Decimal("0.05")  # So near to the last price before a split, a quote is still in the old shares.


class Start(StrEnum):
    """How well the price is known that today's profit starts from."""

    KNOWN = "known"  # The previous day's last mark, or the broker's previous close.
    FIRST_PRICE = "first_price"  # The day's first, unless a previous close comes.
    AWAITED = "awaited"


class Held(StrEnum):
    """The moment whose position a split applies to. Later fills were in the new shares already."""

    AT_JUMP = "at_jump"  # When its price last jumped.
    NOW = "now"
    AT_OPENING = "at_opening"


class Adjustment(Struct, array_like=True, gc=False):
    """A change that the broker's positions have shown, and that no fill has explained yet."""

    at_ms: int
    before: Decimal  # The position that it changed.
    quantity: Decimal  # What is still unexplained. Negative for a decrease.
    price: Decimal | None  # At which it was booked. None until there is any.
    cost: Decimal | None  # Of one unit that it added or took away. None if the broker gave the new cost.
    is_opening: bool  # The group found it at its first look, so it counts as held since before today.
    matched: Decimal = ZERO  # Put down to fills, until a comparison shows that those were not new trades.
    is_paid_for: bool = False  # So it cannot turn out to be a split.


class Ratio(Struct, frozen=True, array_like=True, gc=False):
    """The ratio of a split, `new` shares for every `old`, with the last price before it."""

    new: int
    old: int
    price_before: Decimal | None

    def quantity(self, before: Decimal) -> Decimal:
        """Convert a number of old shares into new ones."""
        return before * self.new / self.old

    def price(self, before: Decimal) -> Decimal:
        """Convert the price of an old share into that of a new one."""
        return before * self.old / self.new

    def is_from_before(self, price: Decimal) -> bool:
        """Whether a price is nearer to the old scale than to the new."""
        if not self.price_before:
            return False
        is_above_middle = price * price > self.price_before * self.price(self.price_before)
        return is_above_middle == (self.new > self.old)

    def is_left_over(self, price: Decimal) -> bool:
        """Whether a price is still the last one of the old shares, or close to it."""
        before = self.price_before
        if not is_jump(Decimal(self.new), Decimal(self.old)):
            return False  # The market alone could take it there.
        return before is not None and abs(price - before) <= before * LEFT_OVER and self.is_from_before(price)

    def rescaled(self, price: Decimal) -> Decimal:
        """Return a price in the new shares, converting it only if it looks like one of the old."""
        return self.price(price) if self.is_from_before(price) else price


class Position(Struct, array_like=True, gc=False):
    """The account's holding of one instrument, with its cost, its last mark and today's profit.

    Amounts of money here include the multiplier; prices do not. Both are in the instrument's currency.
    """

    instrument: Instrument
    quantity: Decimal = ZERO
    cost: Decimal = ZERO  # Of what is held, at its average price. Negative when short.
    realized: Decimal = ZERO  # Today.
    day_basis: Decimal = ZERO  # Its value when the day opened, plus what was paid for it since.
    last_price: Decimal | None = None  # The last journalled mark, or the last fill.
    price_source: Source = Source.FILL
    price_ms: int = 0  # When that price held. 0 if nobody knows.
    price_day: int | None = None  # The trading day on which it was journalled.
    filled_ms: int = 0
    opening_quantity: Decimal = ZERO
    opening_price: Decimal | None = None
    closing_price: Decimal | None = None  # At which the previous day's result was taken.
    start: Start = Start.KNOWN
    adjustments: list[Adjustment] = []
    unpriced_orders: list[str] = []  # Those with fills that could not even be given an estimate.
    before_jump: Decimal | None = None  # The price before its jump, if it has jumped lately.
    jump_ms: int = 0
    since_jump: dict[str, Decimal] = {}  # What has filled at the new prices, by advisor.
    split: Ratio | None = None  # If there has been one lately.
    jump_day: int = 0  # The day of the jump or the split, whichever was later.
    listed_cost: Decimal | None = None  # The broker's average price, if it has differed from ours.
    unlisted: Decimal = ZERO  # The sum of its fills since the broker's list last agreed with it.
    recent_fills: list[tuple[int, Decimal]] = []  # The last few, each with its time. A sale is negative.
    cost_adopted_ms: int = 0  # The broker's average price then included every earlier fill.
    traded_since_jump: Decimal = ZERO  # Purchases and sales alike, of those in `since_jump`.

    @property
    def multiplier(self) -> int:
        return self.instrument.multiplier

    @property
    def average_price(self) -> Decimal | None:
        return self.cost / self.quantity / self.multiplier if self.quantity and self.cost else None

    @property
    def gap(self) -> Decimal:
        """How far the price moved between the previous result and today's start, while nobody looked."""
        if self.opening_price is None or self.closing_price is None:
            return ZERO
        return self.opening_price - self.closing_price

    def held(self, when: Held) -> Decimal:
        """Return the quantity that was held at that moment."""
        if when == Held.AT_OPENING:
            return self.opening_quantity
        return self.quantity - (sum(self.since_jump.values()) if when == Held.AT_JUMP else ZERO)

    def value(self, mark: Decimal | None) -> Decimal | None:
        """Return what the position is worth at this mark. None if it needs a mark and has none."""
        if not self.quantity:
            return ZERO
        return None if mark is None else self.quantity * mark * self.multiplier

    def profit(self, mark: Decimal | None) -> Decimal | None:
        """Return today's profit at this mark, or None if it needs a mark and has none.

        A position that has never had a price of its own has made no profit.
        """
        value = self.value(mark)
        if value is None or (self.last_price is None and self.quantity):
            return None if value is None else ZERO
        return value - self.day_basis

    def trade(self, quantity: Decimal, price: Decimal) -> None:
        """Book a trade, realizing the profit on whatever it closes. `quantity` is negative for a sale."""
        unit = price * self.multiplier
        self.day_basis += quantity * unit
        if self.quantity * quantity < 0:
            closed = self.quantity if abs(quantity) >= abs(self.quantity) else -quantity
            freed = self.cost if closed == self.quantity else self.cost * closed / self.quantity
            self.realized += closed * unit - freed
            self.cost -= freed
            self.quantity -= closed
            quantity += closed
        self.quantity += quantity
        self.cost += quantity * unit

    def transfer(self, quantity: Decimal, price: Decimal | None) -> None:
        """Change the position with no trade behind it, so that nothing is realized."""
        realized = self.realized
        self.trade(quantity, price or ZERO)
        self.realized = realized

    def reprice(self, paid: Decimal, held_part: Decimal = ZERO, filled_ms: int = 0) -> None:
        """Correct the books for a past fill that has turned out to cost `paid` more.

        `held_part` is the fraction of it that is still held. The rest changes the realized profit.
        """
        self.day_basis += paid * self.multiplier
        if held_part:
            self.add_cost(paid * held_part, filled_ms)
            paid -= paid * held_part
        self.realized -= paid * self.multiplier

    def held_part(self, filled: Decimal) -> Decimal:
        """Return the largest fraction of a past fill that can still be held."""
        return overlap(filled, self.quantity) / filled if filled else ZERO

    def add_cost(self, paid: Decimal, filled_ms: int) -> None:
        """Add to the cost of what is held, because a past fill has turned out to cost `paid` more.

        A cost that was adopted from the broker after that fill includes it already.
        """
        if filled_ms > self.cost_adopted_ms:
            self.cost += paid * self.multiplier

    def count_fill(self, quantity: Decimal, at_ms: int) -> None:
        """Remember a fill for a while, so that a new Queen can tell a late list from a true change."""
        self.recent_fills.append((at_ms, quantity))
        del self.recent_fills[:-MAX_RECENT_FILLS]
        self.filled_ms = at_ms

    def note_price(self, price: Decimal, source: Source, at_ms: int, day: int) -> None:
        """Keep a mark, and give it to whatever has been waiting for a price."""
        if self.last_price is None:
            self._price_adjustments(price)
        self.note_jump(price, at_ms, day)
        if self.start == Start.AWAITED:
            self.start_from(price, Start.FIRST_PRICE)
        self.last_price, self.price_source, self.price_ms = price, source, at_ms
        self.price_day = day if at_ms else None  # A previous close is not one of today's marks.

    def note_jump(self, price: Decimal, at_ms: int, day: int) -> None:
        """Remember the last price if this one has jumped from it, as it would in a split.

        Two jumps in quick succession are one, since a quote's sides may move one at a time.
        """
        if not self.last_price or not is_jump(self.last_price, price):
            return
        is_noted = self.before_jump == self.last_price or (
            self.before_jump and abs(at_ms - self.jump_ms) < ONE_JUMP_MS
        )
        if not is_noted:
            self.before_jump, self.since_jump, self.jump_ms, self.jump_day = self.last_price, {}, at_ms, day

    def note_fill(self, advisor: str, quantity: Decimal, price: Decimal) -> None:
        """Count a fill that came at the prices after a jump.

        If the jump turns out to be a split, that fill is in new shares already.
        """
        if self.before_jump is not None and is_jump(self.before_jump, price):
            traded = self.traded_since_jump if self.since_jump else ZERO
            self.since_jump[advisor] = self.since_jump.get(advisor, ZERO) + quantity
            self.traded_since_jump = traded + abs(quantity)

    def start_from(self, price: Decimal, start: Start) -> None:
        """Set the price from which today's profit on the opening quantity is counted."""
        self.day_basis += self.opening_quantity * (price - (self.opening_price or ZERO)) * self.multiplier
        self.opening_price, self.start = price, start

    def open_day(self, is_price_recent: bool) -> None:
        """Start a new day's profit from the last price. Unless that is recent, a better one is awaited."""
        self.opening_quantity, self.realized = self.quantity, ZERO
        self.opening_price = self.closing_price = self.last_price
        self.day_basis = self.value(self.last_price) or ZERO
        self.start = Start.KNOWN if is_price_recent else Start.AWAITED
        self.adjustments = [each for each in self.adjustments if each.price is not None]

    def adjust(self, quantity: Decimal, price: Decimal | None, is_first: bool, at_ms: int) -> None:
        """Set the position to the broker's quantity, and keep the difference as an `Adjustment`.

        What fills were wrongly taken to explain is put back first. `is_first` means that the difference was
        held before today, or before the group first looked.
        """
        for each in reversed(self.adjustments):
            if part := overlap(quantity - self.quantity, each.matched):
                self.transfer(part, self._booked_at(each))
                each.quantity += part
                self.opening_quantity += part * each.is_opening
            each.matched = ZERO
        self.adjustments = [each for each in self.adjustments if each.quantity]
        if not (change := quantity - self.quantity):
            return
        last = self.adjustments[-1] if self.adjustments else None
        if (
            last is not None
            and last.quantity == -change
            and not last.is_opening
            and at_ms - last.at_ms < LATE_FILL_MS
        ):
            cost_with_it = self.cost
            self.transfer(change, self.adjustments.pop().price)  # The list was wrong for a moment.
            if last.cost is not None and last.before == quantity:
                unit = last.cost * self.multiplier
                self.cost = (
                    quantity * unit if last.before * last.quantity < 0 else cost_with_it + change * unit
                )
            return
        is_opening = is_first and not self.opening_quantity
        cost = self.average_price if change * self.quantity < 0 else price
        self.adjustments.append(Adjustment(at_ms, self.quantity, change, price, cost, is_opening))
        del self.adjustments[:-MAX_ADJUSTMENTS]
        self.transfer(change, price)
        if is_opening:
            self.opening_quantity, self.opening_price, self.closing_price = change, price, None
            self.start = Start.AWAITED if price is None else Start.FIRST_PRICE

    def adopt_cost(self, average_price: Decimal, at_ms: int) -> None:
        """Take the broker's average price as the cost of what is held."""
        self.cost, self.cost_adopted_ms = self.quantity * average_price * self.multiplier, at_ms
        for each in self.adjustments:
            if each.before * each.quantity >= 0:
                each.cost = None

    def explain(
        self, quantity: Decimal, price: Decimal, since_ms: int, at_ms: int, is_announced: bool
    ) -> Decimal:
        """Match a fill with the adjustments made since its order was placed. Returns the part that is new.

        A fill that was not announced, but found by asking, may be of any age.
        """
        if self.before_jump is not None and is_jump(self.before_jump, price):
            since_ms = max(since_ms, self.jump_ms)  # No earlier list has shown a fill at the new prices.
        for each in sorted(self.adjustments, key=lambda each: (each.quantity != quantity, -each.at_ms)):
            is_late = at_ms - each.at_ms > LATE_FILL_MS
            is_too_old = (is_late or is_announced) if each.is_opening else (is_late and is_announced)
            if each.at_ms >= since_ms and not is_too_old and (part := overlap(quantity, each.quantity)):
                self._match(each, part, price)
                quantity -= part
        return quantity

    def apply_split(self, ratio: Ratio, quantity: Decimal, base: Decimal, cost: Decimal | None) -> None:
        """Restate the position, its cost and its prices in the new shares, leaving today's profit true.

        `base` is how much of the present position was split. `quantity` and `cost` are the broker's.
        """
        traded, average = self.quantity - base, self.average_price  # In new shares.
        if traded * base < 0:  # Those were set against the old cost.
            if average and self.quantity * base > 0:
                average = ratio.price(average)
            else:
                average = cost or ratio.price(ratio.price_before or ZERO)
            overstated = quantity * average * self.multiplier - self.cost
            self.cost, self.realized = self.cost + overstated, self.realized + overstated
        self.last_price = self.last_price and ratio.rescaled(self.last_price)
        fraction = quantity - traded - ratio.quantity(base)  # It is paid in cash.
        self.day_basis += fraction * (self.last_price or ZERO) * self.multiplier
        before, after = (
            self.opening_quantity,
            split_opening(ratio, self.opening_quantity, base, self.closing_price),
        )
        self.quantity, self.opening_quantity = quantity, after
        if opening := self.opening_price:
            self.opening_price = ratio.rescaled(opening)
            self.day_basis += (after * self.opening_price - before * opening) * self.multiplier
        if self.closing_price:
            self.closing_price = (
                self.closing_price * before / after if after else ratio.price(self.closing_price)
            )

    def take_back(self, adjustment: Adjustment, was_today: bool) -> None:
        """Undo an adjustment that has turned out to be a split."""
        price = adjustment.price if was_today else self.opening_price
        self.day_basis -= adjustment.quantity * (price or ZERO) * self.multiplier
        self.cost -= adjustment.quantity * (adjustment.cost or ZERO) * self.multiplier
        self.quantity -= adjustment.quantity
        if not was_today:
            self.opening_quantity -= adjustment.quantity

    def untrade(self, quantity: Decimal, paid: Decimal) -> None:
        """Take back fills that are still held, at exactly what they cost."""
        self.quantity += quantity
        self.cost = self.cost + paid * self.multiplier if self.quantity else ZERO
        self.day_basis += paid * self.multiplier

    def _booked_at(self, adjustment: Adjustment) -> Decimal:
        return (self.opening_price if adjustment.is_opening else adjustment.price) or ZERO

    def _match(self, adjustment: Adjustment, part: Decimal, price: Decimal) -> None:
        """Put `part` of an adjustment down to a fill, and rebook that part at the fill's price."""
        adjustment.quantity -= part
        adjustment.matched += part
        self.day_basis += part * (price - self._booked_at(adjustment)) * self.multiplier
        self.opening_quantity -= part * adjustment.is_opening
        if adjustment.cost is not None:
            difference = part * (price - adjustment.cost) * self.multiplier
            if adjustment.before * part < 0:
                self.realized -= difference
            elif self.quantity * part > 0:
                self.cost += difference

    def _price_adjustments(self, price: Decimal) -> None:
        """Give the position's first price to the adjustments that were booked without one."""
        for each in self.adjustments:
            if each.price is None and not each.is_opening:
                self.day_basis += each.quantity * price * self.multiplier
                each.price = price
        if not self.cost:
            self.cost = self.quantity * price * self.multiplier


def split_opening(ratio: Ratio, opening: Decimal, base: Decimal, closing_price: Decimal | None) -> Decimal:
    """Return today's opening quantity in the new shares of a split.

    If the previous day closed at the new prices, its last fills were in new shares already, so only `base` is
    scaled.
    """
    has_closed_after = closing_price and ratio.price_before and not ratio.is_from_before(closing_price)
    return opening - base + ratio.quantity(base) if has_closed_after else ratio.quantity(opening)


def is_jump(before: Decimal, after: Decimal) -> bool:
    """Whether a price has risen or fallen by the factor `JUMP` or more."""
    return after >= before * JUMP > 0 if after > before else before >= after * JUMP > 0
