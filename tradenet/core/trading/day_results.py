"""Each day's profit, by advisor and instrument."""

from decimal import Decimal

from msgspec import Struct


class DayResult(Struct, frozen=True, array_like=True, gc=False):
    """What one advisor made in one instrument on one day.

    The results of one day add up to the account's profit on that day. Several may have the same day, advisor
    and symbol, and are then to be added.
    """

    day: int
    advisor: str  # Empty for what no advisor traded: earlier holdings, and other people's orders.
    symbol: str  # `Instrument.key`. Empty for commissions that belong to none.
    currency: str  # Of the amounts: that of the limits on that day, unless there was no rate.
    profit: Decimal | None  # After commissions. None if a price was missing.
    commissions: Decimal
