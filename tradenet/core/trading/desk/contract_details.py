"""What the broker says that a contract is: its multiplier, its currency and the prices that it allows.

The limits value an order by these, not by what its advisor believes. They are asked for before the order is
approved, because once it is released nothing may hold it up.
"""

from decimal import Decimal

from msgspec.structs import replace

from tradenet.core.trading.advice import Advice, Side
from tradenet.core.trading.broker_messages import Listing
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.timing import Clock
from tradenet.core.trading.values import plain

MAX_LISTINGS = 20_000
ASK_AGAIN_MS = 2000
REFUSAL_LASTS_MS = 10_000


class Listings:
    """Caches the broker's answers to `LookUp`, and paces the questions."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._known: dict[Instrument, tuple[Listing, int]] = {}
        self._asked_ms: dict[Instrument, int] = {}

    def clear(self) -> None:
        self._known.clear()
        self._asked_ms.clear()

    def get(self, instrument: Instrument) -> Listing | None:
        """Return the cached answer, if any. A refusal is forgotten after `REFUSAL_LASTS_MS`."""
        listing, heard_ms = self._known.get(instrument, (None, 0))
        is_stale = listing is not None and listing.refusal and self._clock.since(heard_ms) >= REFUSAL_LASTS_MS
        return None if is_stale else listing

    def want(self, instrument: Instrument) -> bool:
        """Note that a listing is wanted. Return whether the broker must now be asked."""
        if instrument in self._asked_ms and self._clock.since(self._asked_ms[instrument]) < ASK_AGAIN_MS:
            return False
        if len(self._known) + len(self._asked_ms) >= MAX_LISTINGS:
            self.clear()
        self._asked_ms[instrument] = self._clock.now_ms
        return True

    def hear(self, listing: Listing) -> None:
        """Store an answer that was asked for. A better answer may follow a first."""
        if self._asked_ms.pop(listing.instrument, None) is not None or listing.instrument in self._known:
            self._known[listing.instrument] = (listing, self._clock.now_ms)
            if not listing.refusal:  # A parent's children are asked for as it was listed.
                listed = as_listed(listing)
                self._known[listed] = (replace(listing, instrument=listed), self._clock.now_ms)


def as_listed(listing: Listing) -> Instrument:
    """Return the instrument that was asked for, with the broker's details filled in."""
    asked = listing.instrument
    return replace(
        asked,
        multiplier=listing.multiplier,
        currency=listing.currency or asked.currency,
        exchange=asked.exchange or listing.exchange,
        expiry=listing.expiry or asked.expiry,
        trading_class=listing.trading_class or asked.trading_class,
    )


def objection(advice: Advice, listing: Listing) -> str | None:
    """Return why advice does not fit the contract, such as a price off the tick, or None if it does."""
    asked = advice.instrument
    if listing.refusal:
        return f"instrument: {asked.key}: {listing.refusal}"
    if asked.multiplier not in (1, listing.multiplier):
        return f"instrument: the multiplier of {asked.key} is {listing.multiplier}, not {asked.multiplier}"
    for name, price in (("limit", advice.limit), ("stop", advice.stop)):
        if price is not None and (tick := _tick_at(price, listing)) and price % tick:
            return f"tick: the {name} {plain(price)} is not a multiple of {plain(tick)}"
    return None


def on_tick(advice: Advice, listing: Listing) -> Advice:
    """Return the advice with its limit rounded to the tick, in the direction that helps it trade."""
    limit = advice.limit
    if limit is None or not (tick := _tick_at(limit, listing)) or not limit % tick:
        return advice
    below = limit - limit % tick
    return replace(advice, limit=below + tick if advice.side == Side.BUY or not below else below)


def _tick_at(price: Decimal, listing: Listing) -> Decimal | None:
    return next((tick for lowest, tick in reversed(listing.ticks) if price >= lowest), None)
