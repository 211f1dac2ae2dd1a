"""The limits that a group sets itself. `desk.risk_checks` says what each means."""

from collections.abc import Iterator
from decimal import Decimal

from msgspec import Struct

from tradenet.core.trading.release_levels import ACCOUNT_LEVEL, FIRST_LEVEL


class Bounds(Struct, frozen=True, omit_defaults=True, cache_hash=True):
    """One table of a limits file. None is no limit.

    The name of a field is part of the stored format, and its type says how a limits file gives it.
    """

    symbols: tuple[str, ...] | None = None
    max_order_quantity: Decimal | None = None
    max_order_value: Decimal | None = None
    max_position: Decimal | None = None
    max_gross_exposure: Decimal | None = None
    max_daily_loss: Decimal | None = None
    max_orders_per_second: int | None = None
    price_collar_percent: Decimal | None = None
    max_quote_age_seconds: Decimal | None = None
    max_repeats: int | None = None
    prevent_self_match: bool = False


class Limits(Struct, frozen=True, omit_defaults=True):
    """All of a group's limits: one table for the group, and further ones for advisors and symbols.

    An order must pass every table that applies to it, so a table can only tighten.
    """

    group: Bounds = Bounds()
    advisor: dict[str, Bounds] = {}
    symbol: dict[str, Bounds] = {}
    currency: str = "USD"  # Of the limits that are amounts of money.
    day_ends: str = ""  # As `trading_calendar.parse_day_ends` gives it. Empty for midnight UTC.
    prices: dict[str, Decimal] = {}  # Of currencies and of holdings that nothing else prices.

    @property
    def level(self) -> int:
        """The lowest release level at which a group can store these limits."""
        return ACCOUNT_LEVEL if self.day_ends or self.prices else FIRST_LEVEL

    def tables(self, advisor: str, symbol: str) -> Iterator[tuple[str, Bounds]]:
        """Yield the tables that apply to an order, each with the prefix that names it in a refusal."""
        yield "", self.group
        if advisor in self.advisor:
            yield f"advisor.{advisor}.", self.advisor[advisor]
        if symbol in self.symbol:
            yield f"symbol.{symbol}.", self.symbol[symbol]


CAUTIOUS = Limits(
    Bounds(
        max_order_quantity=Decimal(1_000),
        max_order_value=Decimal(100_000),
        max_position=Decimal(5_000),
        max_gross_exposure=Decimal(500_000),
        max_daily_loss=Decimal(10_000),
        max_orders_per_second=50,
        max_repeats=20,
    )
)
