"""The algorithms that take what the books offer: Take, VWAP, Stop Loss, Aggressive Watch and TWAP.

They trade in rounds of immediate-or-cancel orders, one to a venue, and a round begins when the last is over.
A child that is `unknown` holds up only its own quantity and its own venue.
"""

from collections.abc import Sequence
from decimal import Decimal

from msgspec.structs import replace

from tradenet.core.execution.algo_interface import (
    AlgoDecision,
    AlgoInput,
    Slice,
    floored,
    grain,
    implements,
    suits,
    unfilled,
)
from tradenet.core.market.routing import Route
from tradenet.core.trading.advice import Side, TimeInForce
from tradenet.core.trading.algo_plan import Algo
from tradenet.core.trading.order import Order, State
from tradenet.core.trading.values import ZERO
from tradenet.core.trading.venues import Venue


@implements(Algo.TAKE)
def take(now: AlgoInput) -> AlgoDecision:
    """Take what the books offer within the limit, in one round, and cancel the rest."""
    if now.parent.parent_progress.children:
        reason = now.parent.parent_progress.refusal or "the rest was not to be had"
        return AlgoDecision() if now.children else AlgoDecision(end=State.CANCELLED, reason=reason)
    decision = _round(now, now.left, may_go_without_books=now.limit is not None)
    return (
        decision
        if decision.place or decision.is_unready
        else AlgoDecision(end=State.CANCELLED, reason="nothing was to be had")
    )


@implements(Algo.VWAP)
def vwap(now: AlgoInput) -> AlgoDecision:
    """Take the best prices within the limit, round after round, until the parent is filled."""
    if not now.children and not any(suits(venue, now.left) for venue in now.venues):
        return AlgoDecision(end=State.CANCELLED, reason="venue: none of them takes an order of this size")
    return _round(now, now.left, may_go_without_books=now.protects)


@implements(Algo.STOP_LOSS, Algo.AGGRESSIVE_WATCH)
def when_triggered(now: AlgoInput) -> AlgoDecision:
    """Wait for the price to reach the trigger, and then trade as `vwap` does."""
    if now.parent.parent_progress.is_triggered:
        return vwap(now)
    if now.books.is_awaited(now.instrument, now.watched):
        return AlgoDecision(is_unready=True)
    if is_reached(now, ()):
        return AlgoDecision(progress=replace(now.parent.parent_progress, is_triggered=True), is_unready=True)
    return (
        AlgoDecision(reason="waiting for its trigger")
        if any(map(now.is_open, now.watched))
        else now.wait_for_market_data(now.watched)
    )


def is_reached(now: AlgoInput, trades: Sequence[Decimal]) -> bool:
    """Whether the price has reached a parent's trigger. One that may be a split's does not count.

    It is the best price that the parent would get, or with `on_trades` that of any of `trades`. A stop waits
    for it to worsen, and a watch to improve.
    """
    plan = now.parent.plan
    prices = trades if plan.on_trades else best_prices(now)[:1]
    way = direction(now.parent)
    reached = (price for price in prices if plan.trigger is not None and way * (price - plan.trigger) >= 0)
    return any(not now.may_be_a_split(now.instrument.key, price) for price in reached)


def best_prices(now: AlgoInput) -> list[Decimal]:
    """Return the price that the parent would get at each watched venue, best first."""
    venues = filter(now.is_open, now.watched)
    tops = (next(now.book.levels(each.name, now.side == Side.SELL), None) for each in venues)
    return sorted((top[0] for top in tops if top), key=lambda price: now.sign * price)


def direction(parent: Order) -> int:
    """Return 1 if a parent waits for the price to rise to its trigger, and -1 if to fall."""
    return 1 if (parent.plan.algo == Algo.STOP_LOSS) == (parent.advice.side == Side.BUY) else -1


@implements(Algo.TWAP)
def twap(now: AlgoInput) -> AlgoDecision:
    """Trade in slices at even intervals over the duration.

    Each slice is an even share of what is left, so a pause or an outage is not made up for at once.
    """
    progress, duration_ms, slices = (
        now.parent.parent_progress,
        now.parent.plan.duration or 1,
        now.parent.plan.slices or 1,
    )
    elapsed_ms, out = now.wall_ms - progress.began_ms, now.parent.quantity - now.left
    if elapsed_ms >= duration_ms:
        return AlgoDecision(end=State.EXPIRED, reason="its time is up")
    begun = max(elapsed_ms, 0) * slices // duration_ms + 1
    if begun > progress.slices and not _is_under_way(now.children):
        due = out + floored(now.left / (slices - begun + 1), grain(now.parent.quantity))
        return AlgoDecision(progress=replace(progress, slices=begun, due=due, misses=0), is_unready=True)
    return _round(now, min(progress.due - out, now.left), may_go_without_books=True)


def _round(now: AlgoInput, quantity: Decimal, may_go_without_books: bool = False) -> AlgoDecision:
    """Decide one round of orders for up to `quantity`, split among the venues by their books.

    If no book is open, `may_go_without_books` allows one order without market data.
    """
    if _is_under_way(now.children) or quantity <= 0:
        return AlgoDecision()
    if now.books.is_awaited(now.instrument, now.venues):
        return AlgoDecision(is_unready=True)
    busy = {child.venue for child in now.children} | now.shut
    free = [venue for venue in now.venues if venue.name not in busy]
    with_books = {venue.name: venue for venue in free if now.is_open(venue)}
    if not with_books:
        usable = (
            [each for each in free if now.protects or not now.is_in_trouble(each)]
            if may_go_without_books
            else []
        )
        return (
            _without_books(now, usable, quantity)
            if usable
            else AlgoDecision()
            if now.children
            else now.wait_for_market_data(now.venues)
        )
    if not now.has_rested:
        return AlgoDecision()
    if now.parent.plan.optimistic and now.limit is not None:
        legs = _within_average(now, quantity, now.limit, list(with_books)).orders
    else:
        legs = now.route(quantity, now.limit, with_books).orders
    slices = [
        Slice(with_books[leg.venue], now.side, leg.quantity, leg.price, TimeInForce.IOC) for leg in legs
    ]
    return AlgoDecision(slices, reason="" if slices else "waiting for a price")


def _without_books(now: AlgoInput, venues: list[Venue], quantity: Decimal) -> AlgoDecision:
    """Decide one order at the parent's own limit, for when no book can be seen."""
    suitable = [venue for venue in venues if suits(venue, quantity)][:1] if now.has_rested else []
    return AlgoDecision(
        [Slice(each, now.side, floored(quantity, each.lot), now.limit, TimeInForce.IOC) for each in suitable]
    )


def _within_average(now: AlgoInput, quantity: Decimal, limit: Decimal, venues: list[str]) -> Route:
    """Route as much as keeps the average price of all the parent's fills within the limit.

    An unknown child is given no credit for a price that is better than the limit.
    """
    saved = now.sign * (limit * now.parent.filled - now.parent.cost)
    for child in now.children:
        saved += min(now.sign * (limit - (child.advice.limit or limit)), ZERO) * unfilled([child])

    def is_affordable(route: Route) -> bool:
        return now.sign * (route.cost - limit * route.quantity) <= saved

    if is_affordable(whole := now.route(quantity, None, venues)):
        return whole
    best, step = now.route(quantity, limit, venues), grain(quantity)
    if not whole.is_best or (not best.quantity and saved <= 0):
        return best
    low, high = int(best.quantity / step), int(whole.quantity / step)
    while high - low > 1:
        middle = (low + high) // 2
        if is_affordable(route := now.route(middle * step, None, venues)):
            low, best = middle, route
        else:
            high = middle
        if not route.is_best:  # Each such search takes long.
            break
    return best


def _is_under_way(children: list[Order]) -> bool:
    """Whether a round is still going on. Unknown children do not count."""
    return any(child.state != State.UNKNOWN for child in children)
