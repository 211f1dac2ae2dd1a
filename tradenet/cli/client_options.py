"""What the commands that talk to the group have in common."""

from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from tradenet.cli.deferred_imports import importing_quickly
from tradenet.cli.options import group_option, home_option, json_option, timeout_option
from tradenet.cli.output import print_json, print_table
from tradenet.core.trading.values import printable

if TYPE_CHECKING:
    from tradenet import Group, Order

Value = TypeVar("Value")
Command = Callable[..., int | None]

ORDER_COLUMNS = {
    "id": "ID",
    "order_number": "NUMBER",
    "advisor": "ADVISOR",
    "side": "SIDE",
    "quantity": "QUANTITY",
    "symbol": "SYMBOL",
    "currency": "CURRENCY",
    "limit": "LIMIT",
    "stop": "STOP",
    "algo": "ALGO",
    "venue": "VENUE",
    "state": "STATE",
    "filled": "FILLED",
    "average_price": "AT",
    "time": "TIME (UTC)",
    "updated": "UPDATED",
    "reason": "REASON",
}
OPTIONAL_COLUMNS = ("currency", "stop", "algo", "venue")  # Shown only if some order has one.


@dataclass(frozen=True)
class ClientOptions:
    """The values of --home, --group, --json and --timeout, and the means to connect with them."""

    home: Path | None
    group: str | None
    as_json: bool
    timeout: float

    def run(self, work: Callable[["Group"], Awaitable[Value]]) -> Value:
        """Connect to the group, do the work, and return its result. This starts trio."""
        self.check_home()
        import trio

        return trio.run(lambda: self.serve(work))

    def check_home(self) -> None:
        """Check the home and the group's name, so that a mistake is reported before libp2p is imported."""
        with importing_quickly():
            from tradenet.home import Home

        Home.locate(self.home).choose(self.group)

    async def serve(self, work: Callable[["Group"], Awaitable[Value]]) -> Value:
        """Like `run`, for a caller that is already in trio."""
        with importing_quickly():
            from tradenet.advisor.client import connect

        async with connect(self.home, self.group) as group:
            return await work(group)


def connected(timeout_seconds: int) -> Callable[[Command], Command]:
    """Adds --home, --group, --json and --timeout, and passes them first, as one `ClientOptions`."""

    def decorate(command: Command) -> Command:
        @home_option
        @group_option
        @json_option
        @timeout_option(timeout_seconds, "How long to wait for an answer.")
        @wraps(command)
        def run(
            home: Path | None, group: str | None, as_json: bool, timeout: float, **rest: Any
        ) -> int | None:
            return command(ClientOptions(home, group, as_json, timeout), **rest)

        return run

    return decorate


def print_orders(orders: Iterable["Order"], as_json: bool) -> None:
    if as_json:
        print_json(*(order.as_json() for order in orders))
        return
    rows = [readable(order) for order in orders]
    keys = [key for key in ORDER_COLUMNS if key not in OPTIONAL_COLUMNS or any(row[key] for row in rows)]
    print_table([ORDER_COLUMNS[key] for key in keys], ([row[key] for key in keys] for row in rows))


def readable(order: "Order") -> dict[str, str]:
    """An order's fields as table cells.

    Times are in UTC, and `updated` has a date only if that differs from `time`'s.
    """
    cells = {key: cell(value) for key, value in order.as_json().items()}
    time, updated = (cells[key][:19].replace("T", " ") for key in ("time", "updated"))
    return cells | {"time": time, "updated": updated.removeprefix(time[:11])}


def cell(value: object) -> str:
    return "" if value is None else printable(str(value))


def warn(text: str) -> None:
    click.echo(f"tradenet: {text}", err=True)
