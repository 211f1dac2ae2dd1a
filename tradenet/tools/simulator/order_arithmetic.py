"""The auditor's arithmetic on orders. Each result spans all the versions that a Queen could have believed."""

from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import NamedTuple

from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Advice, Side, TimeInForce
from tradenet.core.trading.values import ZERO
from tradenet.tools.simulator.broker_orders import sign_of
from tradenet.tools.simulator.market import HALF_SPREAD
from tradenet.tools.simulator.queen_knowledge import StockView
from tradenet.tools.simulator.true_books import Span

Terms = Advice | b.Place

_WIDEST_HALF_SPREAD = 1


class PossibleOrder(NamedTuple):
    """An order, with how far it may have moved the position unheard and how much may be left of it."""

    terms: Terms
    versions: list[tuple[Decimal, Decimal]]
    is_own: bool = True
    cancel_group: str = ""
    is_doubted: bool = False


def always(order: PossibleOrder) -> bool:
    return True


def never(order: PossibleOrder) -> bool:
    return False


def is_at_any_price(order: PossibleOrder) -> bool:
    """Whether the order trades at once, wherever the market is."""
    terms = order.terms
    return terms.stop is None and (terms.limit is None or terms.tif == TimeInForce.IOC)


def is_marketable(terms: Terms, quote: b.Quote) -> bool:
    """Whether a limit order's price reaches the other side of the quote."""
    touch = quote.ask if terms.side == Side.BUY else quote.bid
    if terms.stop is not None or terms.limit is None or touch is None:
        return False
    return sign_of(terms.side) * (terms.limit - touch) >= 0


def may_trade_at_once(terms: Terms, stock: StockView) -> bool:
    """Whether the order might trade now. Only a live quote shows that an order rests away from the market."""
    if stock.live is None or stock.price is None or is_at_any_price(PossibleOrder(terms, [])):
        return True
    if terms.stop is not None:
        return sign_of(terms.side) * (stock.price.least - terms.stop) >= -HALF_SPREAD
    return sign_of(terms.side) * ((terms.limit or ZERO) - stock.price.least) >= -HALF_SPREAD


def could_match(advice: Advice, other: PossibleOrder, pick: Callable[[Iterator[Decimal]], Decimal]) -> bool:
    """Whether the advice could trade with the other order.

    `pick` chooses among what may be left of the other order. A stop may or may not be taken to match.
    """
    terms = other.terms
    if terms.side == advice.side or not pick(left for _, left in other.versions):
        return False
    if advice.stop is not None or terms.stop is not None:
        return pick is max
    return not (advice.limit and terms.limit) or sign_of(advice.side) * (advice.limit - terms.limit) >= 0


def is_near(advice: Advice, other: PossibleOrder, stock: StockView) -> bool:
    """Whether an order that closes can be expected to reach the other. A market order goes 1% at most."""
    if advice.limit is not None or other.terms.limit is None:
        return True
    if stock.live is None or stock.price is None:
        return False
    return sign_of(advice.side) * (other.terms.limit - stock.price.least) < stock.price.least / 100


def reach_of(
    stock: StockView, orders: list[PossibleOrder], side: Side, counts: Callable[[PossibleOrder], bool]
) -> Span:
    """Return how many shares the position could come to on this side, if the orders that count filled."""
    one = Span.of(Decimal(1))
    return _extent(stock, orders, side, one, lambda order: one if counts(order) else Span.of(ZERO))


def worth_of(stock: StockView, orders: list[PossibleOrder], side: Side) -> Span:
    """Return the position's reach in dollars, with every order at its limit, its stop or the mark."""
    price, rate = stock.price or Span.of(ZERO), stock.rate or Span.of(ZERO)

    def unit(order: PossibleOrder) -> Span:
        stated = filter(None, (order.terms.limit, order.terms.stop))
        return Span.of(price.least - HALF_SPREAD, price.most + HALF_SPREAD, *stated)

    return _extent(stock, orders, side, price, unit).times(rate)


def _extent(
    stock: StockView,
    orders: list[PossibleOrder],
    side: Side,
    mark: Span,
    unit: Callable[[PossibleOrder], Span],
) -> Span:
    """Add up a position and its orders on one side, over all their versions.

    At most, a fill is in the position and still open too: the list may show it before its report.
    """
    sign, groups = sign_of(side), set[str]()
    held = Span.of(*(sign * (stock.shares + each) for each in stock.unreported)).times(mark)
    least, most = held
    for order in orders:
        each = unit(order) if order.terms.side == side else Span.of(ZERO)
        floor = ZERO if order.cancel_group in groups else each.least
        groups.update(filter(None, [order.cancel_group]))
        moves = [Span.of(*(sign * moved * price for price in mark)) for moved, _ in order.versions]
        least += min(move.least + left * floor for move, (_, left) in zip(moves, order.versions, strict=True))
        most += max(move.most for move in moves) + max(left for _, left in order.versions) * each.most
    return Span(least, most)


def value_of(advice: Advice, stock: StockView) -> Span | None:
    """Return the order's value in dollars, or None if it has no price. A limit caps only a purchase."""
    trigger = None if advice.plan is None else advice.plan.trigger
    stated = max(filter(None, (advice.limit, advice.stop, trigger)), default=ZERO)
    if advice.side == Side.BUY and advice.limit is not None:
        unit = Span(advice.limit, stated)
    elif stock.price is not None:
        unit = Span(
            stock.price.least - _WIDEST_HALF_SPREAD, max(stock.price.most + _WIDEST_HALF_SPREAD, stated)
        )
    elif advice.stop is not None:
        unit = Span(advice.stop, stated)
    else:
        return None
    return stock.rate and unit.times(Span.of(advice.quantity)).times(stock.rate)


def distance_percent(advice: Advice, stock: StockView) -> Span | None:
    """Return how far the order's limit is from its stop, or else from the market."""
    around = Span.of(advice.stop) if advice.stop else stock.price
    if around is None or advice.limit is None:
        return None
    distances = Span.of(*(abs(advice.limit - price) * 100 / price for price in around))
    return Span(ZERO, distances.most) if around.holds(advice.limit) else distances
