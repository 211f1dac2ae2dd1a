"""Checks our positions against the broker's, where it offers them.

A broker's positions lag behind its fills. Adopting them at the wrong moment would undo a fill or count
it twice. So apart from a new group's first look, they are asked for only while the account is at rest, once
a minute, and adopted only if it still is.
"""

from tradenet.trading import records as r
from tradenet.trading.broker import AskHoldings, Holding, Holdings, Terms
from tradenet.trading.draft import Draft
from tradenet.trading.quotes import Quotes
from tradenet.trading.timing import NEVER_MS, Clock
from tradenet.trading.values import ZERO, plain

REST_MS = 60_000
FIRST_ANSWER_WAIT_MS = 300
FIRST_READ_WAIT_MS = 1500  # For a broker that is sure to answer, after reading its lists.


class HoldingsCheck:
    """Lives as long as one broker connection."""

    def __init__(self, draft: Draft, quotes: Quotes, terms: Terms, clock: Clock) -> None:
        self._draft, self._ledger, self._quotes, self._clock = draft, draft.ledger, quotes, clock
        wait_ms = FIRST_READ_WAIT_MS if terms.looks_up else FIRST_ANSWER_WAIT_MS
        self._wait_ms = wait_ms if terms.offers_holdings else 0
        self._is_first = not (
            self._ledger.books.last_fill_ms or self._ledger.books.positions or self._ledger.open
        )
        self._traded: set[str] = set()  # By the group, while it waits for the first answer.
        self._asked_ms = NEVER_MS
        self._is_asking = False

    @property
    def is_awaited(self) -> bool:
        """A new group waits a moment to learn what the account holds already."""
        return self._is_first and self._clock.since(self._asked_ms) < self._wait_ms

    def ask(self) -> None:
        """A broker that never answers is asked once."""
        if self._is_asking or self._clock.since(self._asked_ms) < REST_MS:
            return
        if self._is_first or self._is_at_rest():
            self._asked_ms, self._is_asking = self._clock.now_ms, True
            self._draft.commands.append(AskHoldings())

    def on_own_fill(self, key: str) -> None:
        if self._is_first:
            self._traded.add(key)

    def on_holdings(self, holdings: Holdings) -> str:
        """Returns what differed, if that is news."""
        account, is_first = self._ledger.account, self._is_first
        self._is_asking = self._is_first = False
        theirs = {key: Holding(key, ZERO, None) for key in account.positions}
        theirs |= {holding.symbol: holding for holding in holdings.positions}
        if not self._is_at_rest():
            # The first answer is all that we have on whatever the group has not traded.
            theirs = {key: held for key, held in theirs.items() if is_first and key not in self._traded}
        differing = [held for key, held in theirs.items() if held.quantity != account.position(key).quantity]
        if not differing:
            return ""
        first, notice = differing[0], ""
        if not is_first:
            ours = account.position(first.symbol).quantity
            notice = (
                f"the broker holds {plain(first.quantity)} {first.symbol} where the journal had {plain(ours)}"
            )
        self._draft.record(r.HoldingsAdopted(self._clock.wall_ms, differing, notice))
        return notice

    def on_quote(self, key: str) -> None:
        """A position that came without a price counts its profit from its first quote."""
        position, price = self._ledger.account.positions.get(key), self._quotes.middle(key)
        if position is not None and position.quantity and position.last_price is None and price is not None:
            self._draft.record(
                r.HoldingsAdopted(self._clock.wall_ms, [Holding(key, position.quantity, price)], "")
            )

    def _is_at_rest(self) -> bool:
        return not self._ledger.open and self._clock.wall_ms - self._ledger.books.last_fill_ms >= REST_MS
