"""Decides whether a bid of zero is a price."""

from decimal import Decimal

MAX_OFFER_OVER_ZERO_BID = Decimal(1)


def is_worthless(ask: Decimal | None) -> bool:
    """Whether the offer is so low that a bid of zero is believable.

    Feeds also write 0 for "no bid", and to believe that beside an offer of 190 would halve the mark.
    """
    return ask is not None and ask <= MAX_OFFER_OVER_ZERO_BID
