"""The Queen's prices. They belong to one broker connection and are not journalled."""

from collections.abc import Callable, Collection
from decimal import Decimal

from msgspec.structs import replace

from tradenet.trading.advice import Advice, Side
from tradenet.trading.broker import Quote
from tradenet.trading.instrument import Instrument
from tradenet.trading.timing import Clock

MAX_SUBSCRIPTIONS = 5000
FIRST_QUOTE_WAIT_MS = 500


class Quotes:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._wanted: set[str] = set()
        self.glanced: dict[str, Instrument] = {}  # Wanted only by people who are looking, oldest first.
        self._unanswered_ms: dict[str, int] = {}  # Oldest first.
        self._latest: dict[str, tuple[Quote, int]] = {}
        self.on_change: Callable[[str], None] = lambda key: None

    def clear(self) -> None:
        self._wanted.clear()
        self.glanced.clear()
        self._unanswered_ms.clear()
        for key in list(self._latest):
            self.refused(key)

    def want(self, key: str) -> bool:
        """Whether the broker must now be asked."""
        if key in self._wanted or len(self._wanted) >= MAX_SUBSCRIPTIONS:
            return False
        self._wanted.add(key)
        self._unanswered_ms[key] = self._clock.now_ms
        return True

    def forget(self, key: str) -> None:
        self._wanted.discard(key)
        self.refused(key)

    def latest(self, key: str) -> Quote | None:
        """With its age now."""
        age_ms = self.age_ms(key)
        return None if age_ms is None else replace(self._latest[key][0], age_ms=age_ms)

    def hear(self, quote: Quote) -> None:
        if quote.key not in self._wanted:
            return
        self._unanswered_ms.pop(quote.key, None)
        if quote.bid or quote.ask or quote.last:
            self._latest[quote.key] = (quote, self._clock.wall_ms - quote.age_ms)
        else:
            self._latest.pop(quote.key, None)
        self.on_change(quote.key)

    def refused(self, key: str) -> None:
        self._unanswered_ms.pop(key, None)
        self._latest.pop(key, None)
        self.on_change(key)

    def is_awaited(self, keys: Collection[str]) -> bool:
        """Whether a first answer about one of these may still be on its way."""
        while self._unanswered_ms:
            oldest, asked_ms = next(iter(self._unanswered_ms.items()))
            if self._clock.since(asked_ms) < FIRST_QUOTE_WAIT_MS:
                return not self._unanswered_ms.keys().isdisjoint(keys)
            del self._unanswered_ms[oldest]
        return False

    def age_ms(self, key: str) -> int | None:
        return self._clock.wall_ms - self._latest[key][1] if key in self._latest else None

    def middle(self, key: str) -> Decimal | None:
        if key not in self._latest:
            return None
        quote = self._latest[key][0]
        return (
            (quote.bid + quote.ask) / 2 if quote.bid and quote.ask else quote.last or quote.bid or quote.ask
        )

    def unit_value(self, advice: Advice) -> Decimal | None:
        """The highest price at which the order is likely to trade. A limit caps only a purchase."""
        if advice.side == Side.BUY and advice.limit is not None:
            return advice.limit
        key, touch = advice.instrument.key, None
        if key in self._latest:
            quote = self._latest[key][0]
            touch = (quote.ask if advice.side == Side.BUY else quote.bid) or self.middle(key)
        return max(filter(None, (advice.limit, advice.stop, touch)), default=None)
