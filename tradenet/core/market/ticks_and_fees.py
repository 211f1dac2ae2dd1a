"""Rounds prices to a market's tick, and works out its fees."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

from msgspec import Struct

from tradenet.core.market.units import EXACT
from tradenet.core.trading.values import ZERO, parse_number, quoted, trimmed
from tradenet.errors import BadInput

FEES = ("fee_per_share", "fee_percent", "fee_minimum")
MAX_FEE = Decimal(1_000_000)


def round_to_tick(price: int, tick: int, is_buy: bool) -> int:
    """Round a price to the tick, never to a worse one: down for a buyer, and up for a seller."""
    return price - price % tick if is_buy else price + -price % tick


class Fees(Struct, frozen=True):
    """A market's fee schedule.

    A maker's order rested in the book, and a taker's met it. A negative fee is a rebate.
    """

    per_share: Decimal = ZERO
    percent: Decimal = ZERO  # Of the value.
    minimum: Decimal = ZERO  # For an order that trades at all.
    maker_per_share: Decimal | None = None  # None is the same as a taker's.
    maker_percent: Decimal | None = None

    def __post_init__(self) -> None:
        if self.minimum < 0:
            raise BadInput(f"the minimum fee {self.minimum} is below zero")

    def of_fill(self, quantity: Decimal, price: Decimal, is_maker: bool) -> Decimal:
        """Return the fee for one fill, before the minimum."""
        per_share = self.maker_per_share if is_maker and self.maker_per_share is not None else self.per_share
        percent = self.maker_percent if is_maker and self.maker_percent is not None else self.percent
        return trimmed(EXACT.multiply(quantity, per_share + abs(price) * percent / 100))

    def of_order(self, of_fills: Decimal) -> Decimal:
        """All that an order owes, given the sum of `of_fill` so far. A fill costs the rise in this."""
        return max(of_fills, self.minimum) if self.minimum else of_fills


def parse_fees(options: Mapping[str, object], names: Sequence[str] = FEES) -> Fees:
    """Read fees from a user's options.

    `names` are the user's names for the three of `FEES`, and one that is absent is 0.
    """
    per_share, percent, minimum = (options.get(name) for name in names)
    if isinstance(percent, str):
        percent = percent.strip().removesuffix("%")
    return Fees(*map(_parse_fee, (per_share, percent, minimum), names))


def _parse_fee(given: object, name: str) -> Decimal:
    fee = parse_number(0 if given is None else given, name)
    if not -MAX_FEE <= fee <= MAX_FEE:
        raise BadInput(f"{name} {quoted(given)} is not between {-MAX_FEE} and {MAX_FEE}")
    return fee
