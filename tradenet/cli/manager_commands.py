"""The commands that manage a group: halt, resume, resolve, handover, takeover and revoke."""

from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING

import click

from tradenet.advisor.validation import CALL_TIMEOUT_SECONDS, check_order_id, parse_fill
from tradenet.cli.client_options import ClientOptions, connected, print_orders
from tradenet.cli.output import print_json
from tradenet.core.group.protocol.members import check_name
from tradenet.core.trading.order import State
from tradenet.errors import BadInput, Unreachable

if TYPE_CHECKING:
    from tradenet import Group


@click.command()
@click.option("--cancel-all", is_flag=True, help="Also cancel every open order of the group's.")
@connected(CALL_TIMEOUT_SECONDS)
def halt(client: ClientOptions, cancel_all: bool) -> None:
    """Deny all new advice, until `resume`."""
    news = "Trading is halted" + (", and every open order is being cancelled." if cancel_all else ".")
    _do(client, lambda group: group.halt(cancel_all, client.timeout), news, halted=True)


@click.command()
@connected(CALL_TIMEOUT_SECONDS)
def resume(client: ClientOptions) -> None:
    """Take advice again after a halt."""
    _do(client, lambda group: group.resume(client.timeout), "Trading is resumed.", halted=False)


@click.command()
@click.argument("id")
@click.option("--not-placed", is_flag=True, help="Your word that the broker does not have it.")
@click.option("--filled", metavar="QUANTITY", help="Your word that it filled this much in all, and is over.")
@click.option("--price", metavar="PRICE", help="With --filled: the average price of those fills.")
@connected(CALL_TIMEOUT_SECONDS)
def resolve(client: ClientOptions, id: str, not_placed: bool, filled: str | None, price: str | None) -> None:
    """Close an `unknown` order, on your word of what became of it at the broker."""
    check_order_id(id)
    if not_placed and (filled, price) != (None, None):
        raise BadInput("give either --not-placed, or --filled and --price")
    if parse_fill(filled, price) is None and not not_placed:
        raise BadInput(
            f"look for {id} at the broker, and say what you found: --not-placed, or --filled and --price"
        )
    order = client.run(lambda group: group.resolve(id, client.timeout, filled=filled, price=price))
    if order.state == State.UNKNOWN:
        raise Unreachable(f"{id} may not be resolved yet ({order.reason}); asking again is safe")
    print_orders([order], client.as_json)


@click.command()
@click.argument("name", required=False)
@connected(CALL_TIMEOUT_SECONDS)
def handover(client: ClientOptions, name: str | None) -> None:
    """Make a manager Queen: NAME, or else the first in-sync Backup."""
    if name is not None:
        check_name(name)
    _change_queen(client, lambda group: group.handover(name, client.timeout))


@click.command()
@click.option("--force", is_flag=True, help="Your word that the other managers are gone for good.")
@connected(CALL_TIMEOUT_SECONDS)
def takeover(client: ClientOptions, force: bool) -> None:
    """Make this home's daemon Queen, though no majority can agree to it.

    If another manager is in fact alive, or knew of orders that this one does not, orders can be placed twice.
    """
    if not force:
        raise BadInput(
            "a takeover by hand can place orders twice; see --help, and say --force if you mean it"
        )
    _change_queen(client, lambda group: group.force_takeover(client.timeout))


@click.command()
@click.argument("name")
@connected(CALL_TIMEOUT_SECONDS)
def revoke(client: ClientOptions, name: str) -> None:
    """Shut a member out, and void every invitation made for its name so far."""
    check_name(name)
    _do(client, lambda group: group.revoke(name, client.timeout), f"{name} is revoked.", revoked=name)


def _do(
    client: ClientOptions, work: Callable[["Group"], Awaitable[None]], news: str, **facts: object
) -> None:
    client.run(work)
    if client.as_json:
        print_json(facts)
    else:
        click.echo(news)


def _change_queen(client: ClientOptions, work: Callable[["Group"], Awaitable[None]]) -> None:
    async def change(group: "Group") -> tuple[str | None, int]:
        await work(group)
        try:
            status = await group.status(client.timeout)
        except Unreachable as silence:
            raise Unreachable(f"the change was agreed, but then there was {silence}") from None
        return status.queen, status.epoch

    queen, epoch = client.run(change)
    if client.as_json:
        print_json({"queen": queen, "epoch": epoch})
    else:
        click.echo(f"{queen or 'Nobody'} is Queen of epoch {epoch}.")
