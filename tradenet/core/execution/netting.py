"""Opposite targets of different advisors meet inside the group, and only the rest goes to the market."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from tradenet.core.execution.algo_interface import unfilled
from tradenet.core.trading.advice import Side
from tradenet.core.trading.order import Order, State
from tradenet.core.trading.values import ZERO, trimmed


@dataclass
class NettingNeed:
    """How much one target could trade with other advisors' targets."""

    parent: Order
    side: Side
    size: Decimal  # What it could take from another advisor, once its resting orders are withdrawn.
    free: Decimal  # The part of that which is in no order now.


class Match(NamedTuple):
    """A trade between two targets, which are named by the ids of their parents."""

    buyer: str
    seller: str
    price: Decimal
    size: Decimal
    free: Decimal  # The part that can change hands now.


def need_of(parent: Order, need: Decimal, children: Sequence[Order]) -> NettingNeed:
    """Return how much of a target's `need` can be netted, given its open children.

    A market order, or an unknown one, is as good as filled. Nothing is netted while a child is on the other
    side.
    """
    side = Side.BUY if need > 0 else Side.SELL
    if any(child.advice.side != side for child in children):
        return NettingNeed(parent, side, ZERO, ZERO)
    gone = unfilled(child for child in children if child.advice.limit is None or child.state == State.UNKNOWN)
    return NettingNeed(parent, side, max(abs(need) - gone, ZERO), max(abs(need) - unfilled(children), ZERO))


def matches(needs: Sequence[NettingNeed], bid: Decimal, ask: Decimal) -> Iterator[Match]:
    """Pair buyers with sellers, oldest first, and use up their needs.

    Each pair trades at the price nearest the middle that is within the quote and both limits.
    """
    needs = sorted(needs, key=lambda need: (need.parent.parent_progress.began_ms, need.parent.id))
    for buyer in (need for need in needs if need.side == Side.BUY):
        for seller in (need for need in needs if need.side == Side.SELL):
            low, high = (
                max(bid, seller.parent.advice.limit or bid),
                min(ask, buyer.parent.advice.limit or ask),
            )
            size = min(buyer.size, seller.size)
            if size and low <= high:
                free, price = min(buyer.free, seller.free), min(max(trimmed((bid + ask) / 2), low), high)
                for need in (buyer, seller):
                    need.size, need.free = need.size - size, max(need.free - size, ZERO)
                yield Match(buyer.parent.id, seller.parent.id, price, size, free)
