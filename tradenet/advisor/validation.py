"""Checks of what a caller asks for. They need no network, so a command runs them before it loads one."""

import base64
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import count
from typing import Any

from tradenet.core.trading.advice import (
    DEFAULT_EXPIRES_MS,
    MAX_EXPIRES_MS,
    Advice,
    Side,
    TimeInForce,
    check_id,
)
from tradenet.core.trading.algo_plan import parse_terms
from tradenet.core.trading.values import Number, parse_amount, parse_duration_ms, parse_number, quoted
from tradenet.errors import BadInput

ADVICE_TIMEOUT_SECONDS = 30
CALL_TIMEOUT_SECONDS = 10


@dataclass(frozen=True)
class Replacement:
    """What a caller wants to change about the order `target`. None keeps a value as it is."""

    target: str
    limit: Decimal | None
    quantity: Decimal | None
    id: str | None
    expires_ms: int
    terms: dict[str, Any]  # Of a parent's plan.

    @classmethod
    def parse(
        cls,
        target: str,
        limit: Number | None,
        quantity: Number | None,
        id: str | None,
        expires: str | float | None,
        **terms: Number | None,
    ) -> "Replacement":
        """Read and check a caller's changes. Raises `BadInput`, also if nothing is changed."""
        check_order_id(target)
        if all(each is None for each in (limit, quantity, *terms.values())):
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
            parse_terms(terms),
        )


def mint_ids() -> Iterator[str]:
    """Return an endless series of new advice ids: 65 random bits, and a counter.

    Neighbouring ids share a page of the outbox, and so a write.
    """
    prefix = base64.b32encode(os.urandom(10)).decode().lower()[:13]
    return (f"{prefix}-{number}" for number in count(1))


def parse_expires_ms(expires: str | float | None) -> int:
    """Read how long advice may wait to go to the broker. None gives the default."""
    expires_ms = DEFAULT_EXPIRES_MS if expires is None else parse_duration_ms(expires, "expires")
    if expires_ms > MAX_EXPIRES_MS:
        raise BadInput(f"expires must be 7d at most, not {quoted(expires)}")
    return expires_ms


def parse_fill(filled: Number | None, price: Number | None) -> tuple[Decimal, Decimal] | None:
    """Read what an operator says that an order has filled, and at what average price.

    Returns None if neither is given.
    """
    if filled is None and price is None:
        return None
    if filled is not None and not parse_number(filled, "filled"):
        raise BadInput("filled must be above zero; resolve an order that filled nothing as not placed")
    if filled is None or price is None:
        raise BadInput("give both the quantity that was filled and its average price: filled and price")
    return parse_amount(filled, "filled"), parse_amount(price, "price")


def check_order_id(id: str) -> None:
    """Raise `BadInput` unless this can be the id of an existing order.

    The id of a foreign order or a child has a `~`. It is let through, since the Queen has a better answer to
    it than we have.
    """
    if not (isinstance(id, str) and "~" in id and id.isprintable() and len(id) <= 200):
        check_id(id)


def check_basket(basket: Sequence[Advice]) -> str:
    """Check every advice in a basket, and return the one account that it names, or "" if none."""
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
