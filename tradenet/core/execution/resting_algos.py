"""The algorithms whose orders wait in a book: Join, Iceberg and Peg. Each has one child at a time."""

from collections.abc import Iterable
from dataclasses import replace
from decimal import Decimal

from tradenet.core.execution.algo_interface import AlgoDecision, AlgoInput, Slice, floored, implements
from tradenet.core.market.peg_and_iceberg_arithmetic import best_of_others, pegged, tip
from tradenet.core.trading.advice import Side
from tradenet.core.trading.algo_plan import Algo
from tradenet.core.trading.values import ZERO
from tradenet.core.trading.venues import Venue


@implements(Algo.JOIN, Algo.ICEBERG)
def iceberg(now: AlgoInput) -> AlgoDecision:
    """Rest one child of at most the disclosed size, and place the next when it is gone.

    Join is an iceberg that hides nothing. Without a limit, each child joins the best price of its time.
    """
    if now.children:
        return AlgoDecision()
    if now.books.is_awaited(now.instrument, now.venues):
        return AlgoDecision(is_unready=True)
    size = tip(now.left, now.parent.plan.disclosed)
    if isinstance(venue := now.resting_venue(size), AlgoDecision):
        return venue
    price = now.limit or _best_price(now, [venue])
    if price is None:
        return now.wait_for_market_data([venue])
    return (
        _rest(now, venue, size, price)
        if now.has_rested or not now.parent.parent_progress.misses
        else AlgoDecision()
    )


@implements(Algo.PEG)
def peg(now: AlgoInput) -> AlgoDecision:
    """Keep one child at an offset from the best price on its side, and move it when that price moves.

    With no price to go by, it withdraws the child.
    """
    if now.books.is_awaited(now.instrument, now.watched):
        return AlgoDecision(is_unready=True)
    if (best := _best_price(now, now.watched)) is None:
        return replace(now.wait_for_market_data(now.watched), cancel=now.children)
    size = tip(now.parent.quantity - now.parent.filled, now.parent.plan.disclosed)
    if isinstance(
        venue := now.resting_venue(now.children[0].quantity if now.children else size), AlgoDecision
    ):
        return replace(venue, cancel=now.children)
    price = _on_tick(
        now, venue, pegged(now.side == Side.BUY, best, now.parent.plan.offset or ZERO, now.limit)
    )
    if price <= 0:
        return AlgoDecision(cancel=now.children, reason="the offset leaves no price", is_unready=True)
    if now.children:
        moved = [child for child in now.children if child.advice.limit != price]
        return AlgoDecision(cancel=moved if now.has_rested else ())
    return _rest(now, venue, size, price) if now.has_rested else AlgoDecision()


def _on_tick(now: AlgoInput, venue: Venue, price: Decimal) -> Decimal:
    """Round a price to the venue's tick, away from the market."""
    below = floored(price, venue.tick)
    return below if now.side == Side.BUY or below == price else below + (venue.tick or ZERO)


def _rest(now: AlgoInput, venue: Venue, size: Decimal, price: Decimal) -> AlgoDecision:
    return AlgoDecision([Slice(venue, now.side, floored(size, venue.lot), price, now.parent.advice.tif)])


def _best_price(now: AlgoInput, venues: Iterable[Venue]) -> Decimal | None:
    """Return the best price on the parent's own side at these venues.

    Its own order is left out, since it would otherwise follow itself.
    """
    prices = []
    for venue in filter(now.is_open, venues):
        own = {
            child.advice.limit: child.remaining
            for child in now.children
            if child.venue == venue.name and child.advice.limit
        }
        prices.append(best_of_others(now.book.levels(venue.name, now.side == Side.BUY), own))
    return max(filter(None, prices), key=lambda price: now.sign * price, default=None)
