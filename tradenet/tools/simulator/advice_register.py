"""The advice that has been given in a simulation."""

from decimal import Decimal

from tradenet.core.trading.advice import Advice, Side
from tradenet.core.trading.instrument import Instrument

SYMBOL = "XYZ"


class AdviceRegister:
    """Gives out advice ids, and records each one's size and which group placed it.

    The groups of one advisor share it.
    """

    def __init__(self) -> None:
        self.targets: dict[str, str] = {}  # By the id of a replacement.
        self.quantities: dict[str, int] = {}
        self.placed_by: dict[str, str] = {}

    @property
    def plain_price(self) -> Decimal:
        """A limit price that differs for each advice, so that none counts as a repeat."""
        return 100 + Decimal(len(self.quantities) - 1) / 1000

    def mint(self, quantity: int, replaces: str = "") -> str:
        """Record a new advice, and return its id."""
        id = f"a{len(self.quantities)}"
        self.quantities[id] = quantity
        if replaces:
            self.targets[id] = replaces
        return id

    def plain_advice(self, side: Side, quantity: int, expires_ms: int) -> Advice:
        """Make a limit order in the one stock that an empty account trades."""
        id = self.mint(quantity)
        return Advice(
            side, Decimal(quantity), Instrument(SYMBOL), self.plain_price, id=id, expires_ms=expires_ms
        )
