"""Checks of what a caller asks for. They need no network, so a command runs them before it loads one."""

import base64
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import count

from tradenet.core.trading.advice import (
    DEFAULT_EXPIRES_MS,
    MAX_EXPIRES_MS,
    Advice,
    Side,
    TimeInForce,
    check_id,
)
from tradenet.core.trading.values import Number, parse_amount, parse_duration_ms, parse_number, quoted
from tradenet.errors import BadInput

ADVICE_TIMEOUT_SECONDS = 30
CALL_TIMEOUT_SECONDS = 10


@dataclass(frozen=True)
class Replacement:
    target: str
    limit: Decimal | None
    quantity: Decimal | None
    id: str | None
    expires_ms: int
    disclosed: Decimal | None = None
    trigger: Decimal | None = None

    @classmethod
    def parse(
        cls,
        target: str,
        limit: Number | None,
        quantity: Number | None,
        id: str | None,
        expires: str | float | None,
        disclosed: Number | None = None,
        trigger: Number | None = None,
    ) -> "Replacement":
        check_order_id(target)
        if limit is None and quantity is None and disclosed is None and trigger is None:
            raise BadInput("a replace needs a new limit, a new quantity or both, or an algo's new terms")
        if id is not None:
            check_id(id)
        if id == target:
            raise BadInput(f"the new order needs an id of its own, not {target}")
        return cls(
            target,
            None if limit is None else parse_amount(limit, "limit"),
            None if quantity is None else parse_amount(quantity, "quantity"),
            id,
            parse_expires_ms(expires),
            None if disclosed is None else parse_amount(disclosed, "disclosed"),
            None if trigger is None else parse_amount(trigger, "trigger"),
        )


def mint_ids() -> Iterator[str]:
    """65 random bits and a counter. Neighbouring ids share a page of the outbox, and so a write."""
    prefix = base64.b32encode(os.urandom(10)).decode().lower()[:13]
    return (f"{prefix}-{number}" for number in count(1))


def parse_expires_ms(expires: str | float | None) -> int:
    expires_ms = DEFAULT_EXPIRES_MS if expires is None else parse_duration_ms(expires, "expires")
    if expires_ms > MAX_EXPIRES_MS:
        raise BadInput(f"expires must be 7d at most, not {quoted(expires)}")
    return expires_ms


def parse_fill(filled: Number | None, price: Number | None) -> tuple[Decimal, Decimal] | None:
    """What an operator says that an order has filled, and at what average price. None if neither is given."""
    if filled is None and price is None:
        return None
    if filled is not None and not parse_number(filled, "filled"):
        raise BadInput("filled must be above zero; resolve an order that filled nothing as not placed")
    if filled is None or price is None:
        raise BadInput("give both the quantity that was filled and its average price: filled and price")
    return parse_amount(filled, "filled"), parse_amount(price, "price")


def check_order_id(id: str) -> None:
    """The id of a foreign order or a child has a `~`. The Queen has a better answer to it than we have."""
    if not (isinstance(id, str) and "~" in id and id.isprintable() and len(id) <= 200):
        check_id(id)


def check_basket(basket: Sequence[Advice]) -> str:
    """Returns the account that the advice names, if any."""
    for advice in basket:
        if not (
            isinstance(advice, Advice)
            and isinstance(advice.side, Side)
            and isinstance(advice.tif, TimeInForce)
            and isinstance(advice.expires_ms, int)
        ):
            raise BadInput(f"{quoted(advice)} was not made by Advice.buy or Advice.sell")
        advice.check()
    accounts = sorted({advice.account for advice in basket} - {""})
    if len(accounts) > 1:
        raise BadInput(f"the advice names the accounts {accounts[0]} and {accounts[1]}; a group trades one")
    return accounts[0] if accounts else ""
