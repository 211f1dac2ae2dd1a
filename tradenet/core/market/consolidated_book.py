"""One instrument's books at many venues, combined so that an order can be routed across them."""

from collections.abc import Callable, Collection, Iterable, Iterator
from decimal import Decimal
from enum import StrEnum
from typing import NamedTuple

from tradenet.core.market.routing import Route, cheapest
from tradenet.core.market.units import EXACT, to_quantity
from tradenet.core.market.venue_depth import MAX_RANK, ONE, DepthSide, to_rank, to_size
from tradenet.core.trading.advice import Side
from tradenet.core.trading.broker_messages import Levels
from tradenet.core.trading.values import check_amount, quoted, trimmed
from tradenet.core.trading.venues import MAX_VENUES, Venue
from tradenet.errors import BadInput

MAX_SUBSCRIPTIONS = 1000


class FeedState(StrEnum):
    """The state of one venue's market data. Only an open feed is routed to."""

    WAITING = "waiting"  # For its first snapshot.
    OPEN = "open"
    STALE = "stale"
    FAILED = "failed"
    CROSSED = "crossed"  # Open, but its best bid is at or above its best ask.


_WITHOUT_LEVELS = (FeedState.WAITING, FeedState.FAILED)


class MergedLevel(NamedTuple):
    """One venue's level in the merged view of a side."""

    price: Decimal
    size: Decimal
    venue: str


class _Source:
    """One venue's book, and the state of its feed."""

    __slots__ = ("asks", "bids", "state", "venue")

    def __init__(self, venue: Venue) -> None:
        self.venue = venue
        self.bids = DepthSide(venue, True)
        self.asks = DepthSide(venue, False)
        self.state = FeedState.WAITING

    def is_usable(self) -> bool:
        return self.state is FeedState.OPEN and not self.venue.is_watch_only

    def side(self, is_bid: bool) -> DepthSide:
        return self.bids if is_bid else self.asks

    def live_state(self) -> FeedState:
        is_crossed = self.bids.levels and self.asks.levels and -self.bids.best >= self.asks.best
        return FeedState.CROSSED if is_crossed else FeedState.OPEN


class _RouteQuery:
    __slots__ = ("is_bid", "quantity", "venues", "worst")

    def __init__(
        self, side: Side, quantity: Decimal, limit: Decimal | None, venues: Collection[str] | None
    ) -> None:
        if quantity:
            check_amount(quantity, "quantity")
        self.is_bid = side == Side.SELL
        self.quantity = to_size(quantity)
        self.worst = MAX_RANK
        if limit is not None:
            check_amount(limit, "limit")
            self.worst = to_rank(limit, self.is_bid)
        self.venues = None if venues is None else frozenset(venues)


class Subscription:
    """A standing request for a route, whose listener is called when the route changes."""

    def __init__(
        self, query: _RouteQuery, listener: Callable[[Route], None], peers: list["Subscription"]
    ) -> None:
        self._query = query
        self._listener = listener
        self._peers = peers
        self._heard: tuple[Decimal, Decimal] | None = None
        self._is_due = False

    def close(self) -> None:
        self._is_due = False
        if self in self._peers:
            self._peers.remove(self)

    def _offer(self, route: Route) -> None:
        self._is_due = False
        if self._heard != (route.quantity, route.cost):
            self._heard = (route.quantity, route.cost)
            self._listener(route)


class ConsolidatedBook:
    """Keeps each venue's depth, and finds the cheapest route for a quantity across them."""

    def __init__(self, venues: Iterable[Venue] = ()) -> None:
        self._sources: dict[str, _Source] = {}  # The highest priority first, and then as they were added.
        self._usable: tuple[list[DepthSide], list[DepthSide]] = ([], [])  # Asks, and bids.
        self._subscriptions: list[Subscription] = []
        for venue in venues:
            self.add(venue)

    def add(self, venue: Venue) -> None:
        if venue.name in self._sources:
            raise BadInput(f"venue {quoted(venue.name)} is in the book already")
        if len(self._sources) >= MAX_VENUES:
            raise BadInput(f"a book takes at most {MAX_VENUES} venues")
        sources = sorted([*self._sources.values(), _Source(venue)], key=lambda each: -each.venue.priority)
        self._sources = {source.venue.name: source for source in sources}

    def remove(self, name: str) -> None:
        self._changed(self._sources.pop(name), FeedState.FAILED)

    def __contains__(self, name: object) -> bool:
        return name in self._sources

    def snapshot(self, name: str, bids: Levels, asks: Levels) -> None:
        """Replace a venue's levels, given in any order. This opens its feed, even a failed one."""
        source = self._sources[name]
        source.bids.replace(bids)
        source.asks.replace(asks)
        self._changed(source, source.live_state(), True, True)

    def update(self, name: str, bids: Levels, asks: Levels) -> None:
        """Change some of a venue's levels, where a size of 0 deletes.

        This mends a stale feed, and is ignored by a waiting or a failed one.
        """
        source = self._sources[name]
        if source.state in _WITHOUT_LEVELS:
            return
        if bids:
            source.bids.change(bids)
        if asks:
            source.asks.change(asks)
        self._changed(source, source.live_state(), bool(bids), bool(asks))

    def mark_stale(self, name: str) -> None:
        """Stop routing to a venue until its next update, and keep its levels.

        A waiting or a failed feed stays so, since it needs a snapshot.
        """
        source = self._sources[name]
        if source.state in (FeedState.OPEN, FeedState.CROSSED):
            self._changed(source, FeedState.STALE)

    def mark_failed(self, name: str) -> None:
        """Drop a venue's levels, and stop routing to it until its next snapshot."""
        source = self._sources[name]
        source.bids.replace(())
        source.asks.replace(())
        self._changed(source, FeedState.FAILED)

    def state(self, name: str) -> FeedState:
        return self._sources[name].state

    def levels(self, name: str, is_bid: bool) -> Iterator[tuple[Decimal, Decimal]]:
        """Return a venue's prices and sizes as it shows them, best first, whatever its feed's state."""
        depth = self._sources[name].side(is_bid)
        levels = sorted(depth.levels, key=lambda each: each.rank) if depth.is_banded else depth.levels.copy()
        return ((to_quantity(abs(level.rank)), to_quantity(level.shown)) for level in levels)

    def converted(self, name: str, is_bid: bool) -> Iterator[tuple[Decimal, Decimal]]:
        """Yield a venue's prices and scaled sizes, in the order in which they are taken.

        A band is given as what it adds to the one before.
        """
        depth = self._sources[name].side(is_bid)
        top = value = 0
        for level in depth.levels.copy():
            if not depth.is_banded and level.size:
                yield to_quantity(abs(level.rank)), to_quantity(level.size)
            elif level.size > top:
                size, added = level.size - top, abs(level.rank) * level.size - value
                top, value = top + size, value + added
                yield trimmed(EXACT.divide(added, size * ONE)), to_quantity(size)

    def merged(self, is_bid: bool, venues: Collection[str] | None = None) -> list[MergedLevel]:
        """Return the converted levels of all open venues, watched ones too, in one list.

        The best comes first, except that a band never comes before a smaller one of its venue. This is for
        display: use `route` to price a size.
        """
        ranked: list[tuple[Decimal, MergedLevel]] = []
        for name, source in self._sources.items():
            if source.state is FeedState.OPEN and (venues is None or name in venues):
                worst = Decimal("-Infinity")
                for price, size in self.converted(name, is_bid):
                    worst = max(worst, -price if is_bid else price)
                    ranked.append((worst, MergedLevel(price, size, name)))
        return [level for _, level in sorted(ranked, key=lambda each: each[0])]

    def route(
        self,
        side: Side,
        quantity: Decimal,
        limit: Decimal | None = None,
        venues: Collection[str] | None = None,
    ) -> Route:
        """Return the orders that trade as much of `quantity` as is valid, most cheaply.

        Ties go by priority.
        """
        return self._route(_RouteQuery(side, quantity, limit, venues))

    def subscribe(
        self,
        side: Side,
        quantity: Decimal,
        listener: Callable[[Route], None],
        limit: Decimal | None = None,
        venues: Collection[str] | None = None,
    ) -> Subscription:
        """Call `listener` with the route now, and then whenever its VWAP or quantity changes."""
        if len(self._subscriptions) >= MAX_SUBSCRIPTIONS:
            raise BadInput(f"a book takes at most {MAX_SUBSCRIPTIONS} subscribers")
        subscription = Subscription(_RouteQuery(side, quantity, limit, venues), listener, self._subscriptions)
        self._subscriptions.append(subscription)
        try:
            subscription._offer(self._route(subscription._query))
        except BaseException:
            subscription.close()  # Nobody else could.
            raise
        return subscription

    def _route(self, query: _RouteQuery) -> Route:
        depths = self._usable[query.is_bid]
        if query.venues is not None:
            depths = [depth for depth in depths if depth.name in query.venues]
        return cheapest(depths, query.quantity, query.worst)

    def _changed(self, source: _Source, state: FeedState, bids: bool = False, asks: bool = False) -> None:
        """Set a feed's state, and work out again the routes of the subscribers that the change concerns."""
        if state is not source.state:
            source.state = state
            usable = [each for each in self._sources.values() if each.is_usable()]
            self._usable = ([each.asks for each in usable], [each.bids for each in usable])
            bids = asks = True
        for subscription in self._subscriptions:
            query = subscription._query
            if (bids if query.is_bid else asks) and (
                query.venues is None or source.bids.name in query.venues
            ):
                subscription._is_due = True
        for subscription in self._subscriptions.copy():  # A listener may close, subscribe or update.
            if subscription._is_due:
                subscription._offer(self._route(subscription._query))
