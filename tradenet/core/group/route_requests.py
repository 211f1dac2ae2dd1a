"""Answers members who ask what an order would cost, and tells them when that changes.

A request says what its asker last heard, and is held until there is something else to say. So a slow asker
gets the latest route and no backlog, and a new Queen needs to be told nothing but the request itself.
"""

from dataclasses import dataclass

from tradenet.core.execution.algo_engine import AlgoEngine
from tradenet.core.execution.consolidated_books import ConsolidatedBooks
from tradenet.core.group.member_context import Client, MemberContext
from tradenet.core.group.protocol import requests as q
from tradenet.core.market.consolidated_book import FeedState, Subscription
from tradenet.core.market.routing import Route
from tradenet.core.trading.algo_terms import check_venues
from tradenet.core.trading.desk.desk import Desk
from tradenet.core.trading.values import check_amount
from tradenet.core.trading.venues import Venue, why_not_venues
from tradenet.errors import BadInput, Refused

MAX_HELD_REQUESTS = 64


@dataclass
class _HeldRequest:
    """A request that has not been answered yet, with the latest route for it."""

    client: Client
    request: q.AskRoute
    asked_ms: int
    markets: ConsolidatedBooks
    venues: list[Venue]
    route: Route | None = None
    subscription: Subscription | None = None

    def on_route(self, route: Route) -> None:
        self.route = route


class RouteRequests:
    """The route requests that the Queen holds."""

    def __init__(self, context: MemberContext, desk: Desk, algo_engine: AlgoEngine) -> None:
        self._context, self._clock, self._desk, self._algo_engine = context, context.clock, desk, algo_engine
        self._held: list[_HeldRequest] = []

    def add(self, client: Client, request: q.AskRoute) -> None:
        """Check a request, subscribe to the books that it needs, and hold it for `review` to answer."""
        markets, instrument = self._algo_engine.books, request.instrument
        instrument.check()
        check_venues(request.venues)
        check_amount(request.quantity, "quantity")
        if request.limit is not None:
            check_amount(request.limit, "limit")
        if not all(number is None or number.is_finite() for number in request.heard or ()):
            raise BadInput("the route that was last heard is not in exact numbers")
        if (reason := why_not_venues(self._desk.capabilities.venues, request.venues, ())) is not None:
            raise Refused(reason)
        if len(self._held) >= MAX_HELD_REQUESTS:
            raise Refused(f"the Queen is following {MAX_HELD_REQUESTS} routes already")
        held = _HeldRequest(
            client, request, self._clock.now_ms, markets, markets.venues(instrument, request.venues)
        )
        if self._desk.connection is not None:
            markets.follow(instrument, held.venues)
        names = [venue.name for venue in held.venues if markets.feed(instrument, venue)]
        held.subscription = markets.book(instrument).subscribe(
            request.side, request.quantity, held.on_route, request.limit, names
        )
        self._held.append(held)

    def review(self) -> None:
        """Answer the requests whose answer is due."""
        self._held = [held for held in self._held if not self._answer(held)]

    def _answer(self, held: _HeldRequest) -> bool:
        """Answer a request unless it should wait longer. Returns whether it was answered."""
        request, markets, route = held.request, held.markets, held.route
        if markets is not self._algo_engine.books:  # The connection has changed, and those books are dead.
            markets, route = self._algo_engine.books, None
        elif markets.is_awaited(request.instrument, held.venues):
            return False
        latest = (route.quantity, route.vwap) if route and route.quantity else None
        if request.waits and latest == request.heard and self._clock.since(held.asked_ms) < q.ROUTE_HOLD_MS:
            return False
        if held.subscription is not None:
            held.subscription.close()
        feeds = {venue.name: markets.feed(request.instrument, venue) for venue in held.venues}
        states = {name: str(feed.state if feed else FeedState.FAILED) for name, feed in feeds.items()}
        if route is not None:  # A subscriber is not told of other legs at the same average.
            with_feeds = [name for name, feed in feeds.items() if feed]
            route = markets.book(request.instrument).route(
                request.side, request.quantity, request.limit, with_feeds
            )
        legs = [(leg.venue, leg.quantity, leg.price) for leg in route.orders] if route else []
        answer = q.Routed(
            request.call, route.vwap if route else None, legs, route is None or route.is_best, states
        )
        self._context.reply(held.client, answer)
        return True
