"""What trading is taken to cost. With none, a search would choose whatever trades most."""

from collections.abc import Mapping
from typing import TypedDict

from tradenet.core.market.ticks_and_fees import FEES
from tradenet.core.trading.values import Number, quoted
from tradenet.errors import BadInput

FEE_PERCENT = "0.02"
SLIPPAGE = "0.03%"


class CostOptions(TypedDict, total=False):
    """The keywords by which a chart or a sweep is given its fees and slippage."""

    fee_per_share: Number | None
    fee_percent: Number | None
    fee_minimum: Number | None
    slippage: Number | None


def with_defaults(options: Mapping[str, object]) -> dict[str, str]:
    """Fill in the default costs. Any fee that is given takes the place of the default one."""
    for name in options.keys() - CostOptions.__optional_keys__:
        raise BadInput(f"there is no option {quoted(name)}")
    given = {name: str(value) for name, value in options.items() if value is not None}
    fees = {name: given[name] for name in FEES if name in given} or {"fee_percent": FEE_PERCENT}
    return fees | {"slippage": given.get("slippage", SLIPPAGE)}
