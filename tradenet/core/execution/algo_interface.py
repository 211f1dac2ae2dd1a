"""What an algorithm is given, and what it answers. An algorithm keeps nothing from one step to the next."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from tradenet.core.execution.consolidated_books import ConsolidatedBooks
from tradenet.core.market.consolidated_book import ConsolidatedBook, FeedState
from tradenet.core.market.routing import Route
from tradenet.core.trading.advice import Side, TimeInForce
from tradenet.core.trading.algo_plan import Algo
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.order import Order, Progress, State
from tradenet.core.trading.reasons import Cause
from tradenet.core.trading.signs import sign_of
from tradenet.core.trading.values import ZERO, trimmed
from tradenet.core.trading.venues import Venue


class Slice(NamedTuple):
    """A child that is yet to be placed."""

    venue: Venue
    side: Side
    quantity: Decimal
    limit: Decimal | None
    tif: TimeInForce


@dataclass(frozen=True)
class AlgoDecision:
    """What an algorithm wants done now. An empty one changes nothing."""

    place: Sequence[Slice] = ()
    cancel: Sequence[Order] = ()
    end: State | None = None  # The state to end in, once its children are gone.
    progress: Progress | None = None
    reason: str = ""  # Why it ends, or what it waits for.
    is_unready: bool = False  # It lacks something that it needs, as opposed to biding its time.
    cause: Cause = Cause.OTHER  # The type of `reason`.


def unfilled(orders: Iterable[Order]) -> Decimal:
    """Return how much these orders may still fill, unknown ones included."""
    return sum((order.remaining for order in orders), ZERO)


def floored(quantity: Decimal, step: Decimal | None) -> Decimal:
    """Round down to a multiple of `step`, if there is one."""
    return trimmed(quantity - quantity % step) if step else quantity


def grain(quantity: Decimal) -> Decimal:
    """Return the unit in which to split a quantity: 1 for a whole number, and 0.01 for 0.25."""
    return Decimal(1).scaleb(min(int(quantity.normalize().as_tuple().exponent), 0))


def suits(venue: Venue, quantity: Decimal) -> bool:
    """Whether a venue takes an order of this size, once it is rounded down to whole lots."""
    return (size := floored(quantity, venue.lot)) > 0 and size >= venue.min_quantity


@dataclass(frozen=True)
class AlgoInput:
    """All that an algorithm may go by in one step: its parent, its children, the books and the time."""

    parent: Order
    children: list[Order]  # The open ones, oldest first.
    books: ConsolidatedBooks
    venues: list[Venue]  # To trade at: those that have not rejected it.
    watched: list[Venue]
    shut: frozenset[str]  # Venues whose session is down.
    wall_ms: int
    has_rested: bool  # It has been long enough since its last order to place another.
    protects: bool  # It is a stop for a position that is open.
    may_be_a_split: Callable[[str, Decimal], bool]

    @property
    def instrument(self) -> Instrument:
        return self.parent.advice.instrument

    @property
    def side(self) -> Side:
        return self.parent.advice.side

    @property
    def sign(self) -> int:
        """1 for a purchase and -1 for a sale, so that a lower `sign * price` is always better."""
        return sign_of(self.side)

    @property
    def limit(self) -> Decimal | None:
        return self.parent.advice.limit

    @property
    def left(self) -> Decimal:
        """The quantity that is neither filled nor out in a child."""
        return self.parent.quantity - self.parent.filled - unfilled(self.children)

    @property
    def book(self) -> ConsolidatedBook:
        return self.books.book(self.instrument)

    def route(self, quantity: Decimal, limit: Decimal | None, venues: Collection[str]) -> Route:
        """Work out how to split a quantity among these venues at the best prices within `limit`."""
        return self.books.route(self.instrument, self.side, quantity, limit, venues)

    def is_open(self, venue: Venue) -> bool:
        """Whether a venue's book is live and can be trusted."""
        feed = self.books.feed(self.instrument, venue)
        return feed is not None and feed.state == FeedState.OPEN

    def is_in_trouble(self, venue: Venue) -> bool:
        """Whether a venue's session is down, or it has a book that cannot be trusted now.

        One that has never shown a book is not in trouble: a broker need not offer any.
        """
        feed = self.books.feed(self.instrument, venue)
        return (feed is not None and feed.is_offered and not self.is_open(venue)) or venue.name in self.shut

    def resting_venue(self, quantity: Decimal) -> Venue | AlgoDecision:
        """Return the first venue where an order of this size can rest, or the decision to wait or end."""
        suitable = [venue for venue in self.venues if not venue.is_banded and suits(venue, quantity)]
        if not suitable:
            return AlgoDecision(
                end=State.CANCELLED, reason="venue: none of them lets an order of this size rest"
            )
        usable = (venue for venue in suitable if not self.is_in_trouble(venue))
        return next(usable, None) or self.wait_for_market_data(suitable)

    def wait_for_market_data(self, venues: Iterable[Venue]) -> AlgoDecision:
        """Return the decision to wait because these venues show no prices, with the reason for each."""
        reason = Cause.NO_MARKET_DATA.reason(f": {'; '.join(map(self._trouble, venues))}")
        return AlgoDecision(reason=reason.text, cause=reason.cause, is_unready=True)

    def _trouble(self, venue: Venue) -> str:
        feed, name = self.books.feed(self.instrument, venue), venue.name or "the broker"
        if venue.name in self.shut:
            return f"the session of {name} is down"
        if feed is None or feed.state in (FeedState.WAITING, FeedState.OPEN):
            return f"{name} shows no price"
        return f"the book of {name} is {feed.state}" + (f" ({feed.trouble})" if feed.trouble else "")


Implementation = Callable[[AlgoInput], AlgoDecision]
IMPLEMENTATIONS: dict[Algo, Implementation] = {}  # Of all but `target`, which needs other advisors' targets.


def implements(*algos: Algo) -> Callable[[Implementation], Implementation]:
    """Register the function below as what these algorithms do."""

    def register(function: Implementation) -> Implementation:
        IMPLEMENTATIONS.update(dict.fromkeys(algos, function))
        return function

    return register
