"""The consolidated books that the Queen keeps, for as long as somebody looks at them.

They belong to one broker connection and are not journalled.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal

from msgspec.structs import replace

from tradenet.core.market.consolidated_book import ConsolidatedBook, FeedState
from tradenet.core.market.routing import Route
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Side
from tradenet.core.trading.desk.journal_draft import Draft
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.timing import NEVER_MS, Clock
from tradenet.core.trading.venues import MAX_VENUES, OWN_ROUTE, Venue

MAX_FEEDS = 2000
MAX_EFFORT = 32  # Routes that the Queen works out before she turns to other things.
FIRST_BOOK_WAIT_MS = 1500
RETRY_MS = 5000
LINGER_MS = 10_000
MAX_AGE_MS = 15_000  # On arrival. An older book is from a delayed feed.


@dataclass(slots=True)
class VenueFeed:
    """The subscription to one instrument's book at one venue."""

    instrument: Instrument  # As the venue is asked for it.
    venue: Venue
    book: ConsolidatedBook
    used_ms: int
    asked_ms: int
    heard_ms: int = 0
    has_answered: bool = False
    is_offered: bool = False  # The venue has a book, whatever state that is in now.
    trouble: str = ""

    @property
    def state(self) -> FeedState:
        """The state of the venue's book. One that is awaited again after an earlier one counts as stale."""
        state = self.book.state(self.venue.name)
        return FeedState.STALE if state == FeedState.WAITING and self.is_offered else state


def at_venue(instrument: Instrument, venue: Venue) -> Instrument:
    """Return the instrument as it is asked for at a venue. A destination of the broker's is its exchange."""
    is_destination = venue.name != OWN_ROUTE and not venue.has_session
    return replace(instrument, exchange=venue.name) if is_destination else instrument


class ConsolidatedBooks:
    """Subscribes to venues' books, and merges them into one for each instrument."""

    def __init__(self, draft: Draft, capabilities: b.BrokerCapabilities, clock: Clock) -> None:
        self._draft, self._clock = draft, clock
        self.described = {
            venue.name: venue for venue in sorted(capabilities.venues, key=lambda each: -each.priority)
        }
        self._books: dict[str, ConsolidatedBook] = {}
        self._feeds: dict[tuple[str, str], VenueFeed] = {}
        self._feed_counts = Counter[str]()  # By instrument.
        self.opened_ms = NEVER_MS  # When a book last came for the first time.
        self.effort = 0  # Spent on routes, since whoever has the budget reset it.

    def venues(self, instrument: Instrument, names: Sequence[str]) -> list[Venue]:
        """Return the named venues, or else all that can be traded, by priority.

        Each has the terms that it sets for this instrument.
        """
        names = (
            names
            or [name for name, venue in self.described.items() if not venue.is_watch_only]
            or [OWN_ROUTE]
        )
        return [(self.described.get(name) or Venue(name)).for_symbol(instrument.family) for name in names]

    def book(self, instrument: Instrument) -> ConsolidatedBook:
        """Return an instrument's consolidated book, or an empty one if none is kept."""
        return self._books.get(instrument.key) or ConsolidatedBook()

    def route(
        self,
        instrument: Instrument,
        side: Side,
        quantity: Decimal,
        limit: Decimal | None,
        venues: Collection[str],
    ) -> Route:
        """Split a quantity among venues at the best prices, and count the work towards `effort`."""
        route = self.book(instrument).route(side, quantity, limit, venues)
        self.effort += 1 if route.is_best else MAX_EFFORT
        return route

    def feed(self, instrument: Instrument, venue: Venue) -> VenueFeed | None:
        return self._feeds.get((instrument.key, venue.name))

    def follow(self, instrument: Instrument, venues: Iterable[Venue]) -> None:
        """Subscribe to an instrument's books at these venues, or keep them for another `LINGER_MS`."""
        now_ms, key = self._clock.now_ms, instrument.key
        for venue in venues:
            if (feed := self._feeds.get((key, venue.name))) is not None:
                feed.used_ms = now_ms
            elif len(self._feeds) < MAX_FEEDS and self._feed_counts[key] < MAX_VENUES:
                self._feed_counts[key] += 1
                if key not in self._books:
                    self._books[key] = ConsolidatedBook()
                self._books[key].add(venue)
                feed = VenueFeed(at_venue(instrument, venue), venue, self._books[key], now_ms, now_ms)
                self._feeds[key, venue.name] = feed
                self._ask(feed)

    def is_awaited(self, instrument: Instrument, venues: Iterable[Venue]) -> bool:
        """Whether the first answer from one of these venues may still be on its way."""
        feeds = filter(None, (self.feed(instrument, venue) for venue in venues))
        return any(not feed.has_answered for feed in feeds)

    def hear(self, event: b.Depth | b.NoDepth) -> bool:
        """Apply a venue's news to its book. Return whether anybody had asked for it."""
        feed, name = self._feeds.get((event.key, event.venue)), event.venue
        if feed is None:
            return False
        feed.has_answered = True
        if isinstance(event, b.NoDepth):
            feed.trouble, feed.is_offered = event.reason, feed.is_offered or event.is_stale
            (feed.book.mark_stale if event.is_stale else feed.book.mark_failed)(name)
            return True
        (feed.book.snapshot if event.is_snapshot else feed.book.update)(name, event.bids, event.asks)
        feed.heard_ms, feed.trouble = self._clock.now_ms - event.age_ms, ""
        if event.is_snapshot and not feed.is_offered:
            feed.is_offered, self.opened_ms = True, self._clock.now_ms
        if event.age_ms > MAX_AGE_MS:
            feed.book.mark_stale(name)
            feed.trouble = "it is delayed"
        self._check_age(feed)
        return True

    def on_session(self, event: b.SessionChanged) -> None:
        """Subscribe again when a venue's session comes up, and mark its books as failed when it ends."""
        for feed in self._feeds.values():
            if feed.venue.name == event.venue and event.is_up:
                self._ask(feed)
            elif feed.venue.name == event.venue:
                self.hear(b.NoDepth(feed.instrument.key, event.venue, event.reason))

    def review(self) -> list[str]:
        """Drop unused feeds and retry failed ones.

        Return the instruments with a book that has fallen silent.
        """
        silent = []
        for place, feed in list(self._feeds.items()):
            if self._clock.since(feed.used_ms) >= LINGER_MS:
                self._drop(place, feed)
            elif self._clock.since(feed.asked_ms) >= RETRY_MS and feed.state == FeedState.FAILED:
                self._ask(feed)
            elif self._clock.since(feed.asked_ms) >= FIRST_BOOK_WAIT_MS:
                feed.has_answered = True
            if place in self._feeds and self._check_age(feed):
                silent.append(feed.instrument.key)
        return silent

    def _check_age(self, feed: VenueFeed) -> bool:
        """Mark a book as stale if it has been silent for too long. Return whether that has just happened."""
        most_ms = feed.venue.stale_ms
        if (
            most_ms is not None
            and feed.state == FeedState.OPEN
            and self._clock.since(feed.heard_ms) > most_ms
        ):
            feed.book.mark_stale(feed.venue.name)
            feed.trouble = f"silent for over {most_ms} ms"
            return True
        return False

    def _ask(self, feed: VenueFeed) -> None:
        feed.asked_ms = self._clock.now_ms
        self._draft.commands.append(b.SubscribeDepth(feed.instrument, feed.venue.name))

    def _drop(self, place: tuple[str, str], feed: VenueFeed) -> None:
        del self._feeds[place]
        feed.book.remove(feed.venue.name)
        self._feed_counts[place[0]] -= 1
        if not self._feed_counts[place[0]]:
            del self._books[place[0]], self._feed_counts[place[0]]
        self._draft.commands.append(b.UnsubscribeDepth(feed.instrument, feed.venue.name))
