"""What the account is worth at the Queen's marks, in the limits' currency.

Two limits need a total over every instrument for each order. Added up afresh, a basket of 500 stocks would
silence the Queen for long enough to depose her. So only what has changed since the last order is valued.
"""

from collections import defaultdict
from decimal import MAX_PREC, Context, Decimal

from tradenet.core.trading.desk.marks import Marks
from tradenet.core.trading.desk.quotes import Quotes
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.limits import Limits
from tradenet.core.trading.reasons import Cause, Reason
from tradenet.core.trading.state.ledger import Ledger
from tradenet.core.trading.values import ZERO

MAX_STALE = 20_000  # If more instruments change between two valuations, all are valued afresh.

_EXACT = Context(prec=MAX_PREC)  # Or rounding would pile up in a total that is never begun afresh.


class _Total:
    """A running sum over instruments. It is kept by currency, so that a new rate changes no part."""

    def __init__(self) -> None:
        self.parts: dict[str, tuple[str, Decimal]] = {}
        self.unpriced: set[str] = set()
        self.sums: dict[str, Decimal] = defaultdict(Decimal)

    def put(self, key: str, currency: str, part: Decimal | None) -> None:
        """Set one instrument's part of the sum. None means that it has no price."""
        if (old := self.parts.pop(key, None)) is not None:
            self.sums[old[0]] = _EXACT.subtract(self.sums[old[0]], old[1])
        (self.unpriced.add if part is None else self.unpriced.discard)(key)
        if part:
            self.parts[key], self.sums[currency] = (currency, part), _EXACT.add(self.sums[currency], part)


class Valuation:
    """Keeps the account's gross exposure and today's profit up to date.

    If a total needs a price that is missing, a `Reason` takes its place, and says what is missing and the
    remedy.
    """

    def __init__(self, ledger: Ledger, quotes: Quotes, marks: Marks) -> None:
        self._state, self._account, self._marks = ledger.state, ledger.account, marks
        self._exposure, self._profit = _Total(), _Total()
        self._limits: Limits | None = None  # Those of the totals, or None if they must be begun afresh.
        self._loss_limits: tuple[Limits | None, list[Decimal]] = (None, [])
        self._was_loss_reached = False
        self._stale: set[str] = set()
        self._account.on_change = quotes.on_change = marks.on_change = self._on_change

    def gross_exposure(self) -> Decimal | Reason:
        """Return the sum over all instruments of the most that could be held, with the open orders."""
        self._refresh()
        return self._converted(self._exposure)

    def daily_profit(self) -> Decimal | Reason:
        """Return today's profit, after commissions."""
        self._refresh()
        profit, state = self._converted(self._profit), self._state
        if isinstance(profit, Reason):
            return profit
        for currency, amount in state.commissions.items():
            profit -= amount * (self._marks.rate(currency) or ZERO)
        if state.previous_day == state.day:  # It was turned too early, and has been taken up again.
            for each in state.previous_results:
                rate = self._marks.rate(each.currency)
                if rate is None and each.profit and each.profit + each.commissions:
                    return self.no_rate(each.symbol, each.currency)
                profit += (each.profit or ZERO) * (rate or ZERO)
        return profit

    def loss_reached(self) -> Decimal | None:
        """Return the highest `max_daily_loss` that today's loss has reached, or zero. None if not known."""
        limits = self._state.limits
        if self._loss_limits[0] is not limits:
            tables = (limits.group, *limits.advisor.values(), *limits.symbol.values())
            self._loss_limits = (limits, sorted({t.max_daily_loss for t in tables if t.max_daily_loss}))
        if not self._loss_limits[1]:
            return ZERO
        profit = self.daily_profit()
        if isinstance(profit, Reason):
            return None
        return max((most for most in self._loss_limits[1] if -profit >= most), default=ZERO)

    def unpriced(self) -> dict[str, str]:
        """Return the instruments that keep the account from being valued, each with what is missing."""
        self._refresh()
        missing = {key: self.no_price(key).text for key in self._exposure.unpriced}
        for total in (self._exposure, self._profit):
            for key, (currency, _) in total.parts.items():
                if self._marks.rate(currency) is None:
                    missing[key] = self.no_rate(key, currency).text
        return dict(sorted(missing.items()))

    def no_price(self, key: str) -> Reason:
        """Return the reason to give when an instrument has no price, with the remedy."""
        return Cause.NO_PRICE.reason(
            f" {key}; get quotes for it, or give it a price under [prices] in the limits"
        )

    def no_rate(self, key: str, currency: str) -> Reason:
        """Return the reason to give when an instrument's currency has no rate, with the remedy."""
        own = self._state.limits.currency
        return Cause.NO_PRICE.reason(f" {key} in {own}; give {currency} a rate under [prices] in the limits")

    def _converted(self, total: _Total) -> Decimal | Reason:
        """Return a total in the limits' currency, or else the first price or rate that it lacks."""
        if total.unpriced:
            return self.no_price(min(total.unpriced))
        amount = ZERO
        for currency, part in total.sums.items():
            if (rate := self._marks.rate(currency)) is not None:
                amount += part * rate
            elif part:
                key = min(key for key, each in total.parts.items() if each[0] == currency)
                return self.no_rate(key, currency)
        return amount

    def _on_change(self, key: str) -> None:
        if len(self._stale) < MAX_STALE:
            self._stale.add(key)
        else:
            self._limits = None

    def _refresh(self) -> None:
        """Value again the instruments that have changed, or all of them if the limits have."""
        account, state = self._account, self._state
        if state.limits is not self._limits or bool(state.loss_reached) != self._was_loss_reached:
            self._exposure, self._profit, self._limits = _Total(), _Total(), state.limits
            self._stale, self._was_loss_reached = set(account.instruments()), bool(state.loss_reached)
        while self._stale:
            key = self._stale.pop()
            instrument = account.instrument(key) or Instrument(key)
            position, mark = account.positions.get(key), self._marks.price(instrument)
            exposure = account.exposure(key, mark)
            self._exposure.put(key, instrument.currency, exposure and exposure * instrument.multiplier)
            self._profit.put(key, instrument.currency, ZERO if position is None else position.profit(mark))
