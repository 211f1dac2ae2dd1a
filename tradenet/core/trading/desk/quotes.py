"""The Queen's quotes and her subscriptions to them. They belong to one broker connection."""

from collections.abc import Callable
from decimal import Decimal

from msgspec.structs import replace

from tradenet.core.trading.broker_messages import Quote, Source
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.timing import Clock, DeadlineQueue

MAX_SUBSCRIPTIONS = 5000
FIRST_QUOTE_WAIT_MS = 5000
GLANCE_WAIT_MS = 500
FIRST_RETRY_MS = 2000  # After a refusal. It doubles with each.
LAST_RETRY_MS = 60_000
WIDE_SPREAD = Decimal("0.1")  # Of the ask. The middle of a wider quote, as at night, says little.


class Quotes:
    """Keeps each instrument's latest quote, and which subscriptions are wanted, unanswered or refused."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._wanted: dict[str, Instrument] = {}
        self.glanced: dict[str, Instrument] = {}  # Wanted only by people who are looking, oldest first.
        self.closes: dict[str, Decimal] = {}
        self._unanswered_ms: dict[str, int] = {}  # Oldest first.
        self._latest: dict[str, tuple[Quote, int]] = {}  # With when it held.
        self._refusals: dict[str, tuple[int, int]] = {}  # When the last was, and how many in a row.
        self._retries = DeadlineQueue()
        self.on_change: Callable[[str], None] = lambda key: None
        self.before_loss: Callable[[str], None] = lambda key: None

    def clear(self) -> None:
        for key in list(self._wanted):
            self.forget(key)
        self.glanced.clear()

    def want(self, instrument: Instrument, is_needed_now: bool = False) -> bool:
        """Note that an instrument's quotes are wanted. Return whether the broker must now be asked.

        `is_needed_now` is for an order, which need not wait for a refused subscription's next retry.
        """
        key = instrument.key
        if key in self._wanted:
            refusal = self._refusals.get(key) if is_needed_now else None
            if (
                refusal is None
                or key in self._unanswered_ms
                or self._clock.since(refusal[0]) < FIRST_RETRY_MS
            ):
                return False
            self._retries.discard(key)
        elif len(self._wanted) >= MAX_SUBSCRIPTIONS:
            return False
        self._wanted[key], self._unanswered_ms[key] = instrument, self._clock.now_ms
        return True

    def forget(self, key: str) -> None:
        self._lose(key)
        self._retries.discard(key)
        for table in (self._wanted, self._unanswered_ms, self._refusals, self.closes):
            table.pop(key, None)

    def due_retry(self) -> Instrument | None:
        """Take the next refused subscription that is to be asked for again. No order waits for its answer."""
        key = self._retries.pop(self._clock.now_ms)
        return None if key is None else self._wanted[key]

    def hear(self, quote: Quote) -> None:
        """Store a quote that is wanted. A delayed one does not displace a provider's that is as new."""
        key = quote.key
        if key not in self._wanted:
            return
        if quote.close is not None:
            self.closes[key] = quote.close
        held, at_ms = self._latest.get(key), self._clock.wall_ms - quote.age_ms
        if held and quote.source == Source.DELAYED and held[0].source == Source.PROVIDER and held[1] >= at_ms:
            return
        if price_of(quote) is None:
            self._lose(key)
            return
        self._latest[key] = (quote, at_ms)
        self._unanswered_ms.pop(key, None)
        if self._refusals.pop(key, None) is not None:
            self._retries.discard(key)
        self.on_change(key)

    def refused(self, key: str) -> None:
        """Drop the quote of a subscription that was refused, and plan a retry."""
        if key in self._wanted:
            self._unanswered_ms.pop(key, None)
            self._lose(key)
            count = self._refusals.get(key, (0, 0))[1]
            self._refusals[key] = (self._clock.now_ms, count + 1)
            self._retries.add(key, self._clock.now_ms + min(FIRST_RETRY_MS << min(count, 8), LAST_RETRY_MS))

    @property
    def has_unanswered(self) -> bool:
        return bool(self._unanswered_ms)

    def awaited(self) -> list[str]:
        """Return the instruments whose first quote may still be on its way."""
        return [key for key in list(self._unanswered_ms) if self.is_awaited(key)]

    def is_awaited(self, key: str, wait_ms: int = FIRST_QUOTE_WAIT_MS) -> bool:
        """Whether a subscription is unanswered, and was asked for less than `wait_ms` ago."""
        if key not in self._unanswered_ms:
            return False
        waited_ms = self._clock.since(self._unanswered_ms[key])
        if waited_ms >= FIRST_QUOTE_WAIT_MS:
            del self._unanswered_ms[key]
        return waited_ms < wait_ms

    def heard(self, key: str) -> tuple[Quote, int] | None:
        """Return the latest quote as it came, with the wall-clock time at which it held."""
        return self._latest.get(key)

    def latest(self, key: str) -> Quote | None:
        """Return the latest quote, with `age_ms` brought up to now."""
        age_ms = self.age_ms(key)
        return None if age_ms is None else replace(self._latest[key][0], age_ms=age_ms)

    def age_ms(self, key: str) -> int | None:
        return self._clock.wall_ms - self._latest[key][1] if key in self._latest else None

    def _lose(self, key: str) -> None:
        if key in self._latest:
            self.before_loss(key)
            del self._latest[key]
        self.on_change(key)


def price_of(quote: Quote) -> Decimal | None:
    """Return the one price that stands for a quote: its middle.

    Where the quote is one-sided or very wide, it is the last trade, kept within the quote.
    """
    bid, ask = quote.bid, quote.ask or None
    if bid is not None and ask is not None and ask - bid <= ask * WIDE_SPREAD:
        return (bid + ask) / 2
    price = quote.close if quote.last is None and bid is not None and ask is not None else quote.last
    if price is None:
        return (bid + ask) / 2 if bid is not None and ask is not None else bid or ask
    return min(max(price, bid or price), ask or max(price, bid or price))
