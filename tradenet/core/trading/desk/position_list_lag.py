"""Works out how much of a difference from the broker's list of positions is only that the list is late.

A list that shows exactly what the journal had a moment ago is late, however long trading goes on. Any other
list may lack the fills since the last one that fitted, since fills are sometimes reported in a lump or out of
order. That excuse lasts for `LAG_MS`. Otherwise steady trading would hide a true change for good.
"""

from collections import deque
from dataclasses import dataclass, field
from decimal import Decimal

from tradenet.core.trading.state.position import LAG_MS, Position
from tradenet.core.trading.timing import NEVER_MS
from tradenet.core.trading.values import ZERO

MAX_FILLS = 1000  # Kept for one instrument.


@dataclass(slots=True)
class _Fills:
    """One instrument's recent fills, each with its time. A sale is negative."""

    recent: deque[tuple[int, Decimal]] = field(default_factory=lambda: deque(maxlen=MAX_FILLS))
    bought: Decimal = ZERO  # Since the position that the last fitting list showed.
    sold: Decimal = ZERO
    unfit_ms: int | None = None  # Since when no list has fitted.

    def add(self, at_ms: int, quantity: Decimal) -> None:
        self.recent.append((at_ms, quantity))
        if quantity > 0:
            self.bought += quantity
        else:
            self.sold -= quantity

    def fit(self, difference: Decimal, since_ms: int) -> bool:
        """Look for a run of the latest fills, after `since_ms`, without which the journal would agree.

        If there is one, note that the list lacks just those, and return True.
        """
        bought = sold = ZERO
        for at_ms, quantity in reversed(self.recent):
            if sold - bought == difference or at_ms <= since_ms:
                break
            bought, sold = bought + max(quantity, ZERO), sold - min(quantity, ZERO)
        if sold - bought != difference:
            return False
        self.bought, self.sold, self.unfit_ms = bought, sold, None
        return True


class ListLag:
    """Keeps each instrument's recent fills, which a late list may lack. Times are `Clock.now_ms`."""

    def __init__(self) -> None:
        self._fills: dict[str, _Fills] = {}

    def on_fill(self, key: str, quantity: Decimal, at_ms: int) -> None:
        if key not in self._fills:
            self._fills[key] = _Fills()
        self._fills[key].add(at_ms, quantity)

    def recall(self, key: str, position: Position, filled_ms: int) -> None:
        """Take over an earlier Queen's latest fills from the journal. `filled_ms` dates the last of them."""
        fills = self._fills[key] = _Fills()
        for wall_ms, quantity in position.recent_fills:
            fills.add(min(filled_ms + wall_ms - position.filled_ms, filled_ms), quantity)
        if not fills.fit(-position.unlisted, filled_ms - LAG_MS):
            fills.bought, fills.sold = (
                max(fills.bought, position.unlisted),
                max(fills.sold, -position.unlisted),
            )

    def last_fill_ms(self, key: str) -> int:
        fills = self._fills.get(key)
        return fills.recent[-1][0] if fills and fills.recent else NEVER_MS

    def explain(self, key: str, difference: Decimal, asked_ms: int) -> Decimal:
        """Return the size of the part of a difference that the list's lateness may explain.

        `difference` is the list's quantity less the journal's. Whether the list fitted is noted for the next
        one.
        """
        fills = self._fills.get(key)
        if fills is None:
            return ZERO
        if fills.fit(difference, asked_ms - LAG_MS):
            return abs(difference)
        fills.unfit_ms = asked_ms if fills.unfit_ms is None else fills.unfit_ms
        if asked_ms - min(fills.unfit_ms, self.last_fill_ms(key)) >= LAG_MS:
            return ZERO
        return min(abs(difference), fills.sold if difference > 0 else fills.bought)

    def on_adopted(self, key: str) -> None:
        """Note that the journal now agrees with the list, so that no earlier fill is missing from it."""
        if key in self._fills:
            self._fills[key].fit(ZERO, NEVER_MS)

    def forget_before(self, at_ms: int) -> None:
        """Drop the instruments whose last fill was before this time."""
        self._fills = {key: fills for key, fills in self._fills.items() if self.last_fill_ms(key) >= at_ms}
