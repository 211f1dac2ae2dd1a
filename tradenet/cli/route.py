"""`tradenet route`: the cheapest way to trade a quantity on several venues."""

from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING

import click

from tradenet.advisor.validation import CALL_TIMEOUT_SECONDS
from tradenet.cli.client_options import ClientOptions, connected
from tradenet.cli.output import print_json, print_table
from tradenet.core.trading.values import parse_amount, plain, trimmed
from tradenet.errors import BadInput

if TYPE_CHECKING:
    from tradenet import Group
    from tradenet import Route as LiveRoute
    from tradenet.core.market.routing import Route
    from tradenet.home.venue_books_file import VenueBooks


@click.command()
@click.argument("file", metavar="[BOOKS.json]", type=click.Path(path_type=Path), required=False)
@click.option("--side", required=True, type=click.Choice(["buy", "sell"], case_sensitive=False))
@click.option("--quantity", required=True, metavar="Q", help="How much to trade.")
@click.option("--limit", metavar="P", help="The worst price of any level or order.")
@click.option(
    "--symbol",
    metavar="SYMBOL",
    help="In place of a file: ask the Queen, who has the live books. As AAPL or SAP@EUR.",
)
@click.option("--venue", "venues", multiple=True, metavar="NAME", help="With --symbol.  [default: all]")
@click.option("--follow", is_flag=True, help="With --symbol: again whenever the VWAP changes.")
@connected(CALL_TIMEOUT_SECONDS)
def route(
    client: ClientOptions,
    file: Path | None,
    side: str,
    quantity: str,
    limit: str | None,
    symbol: str | None,
    venues: tuple[str, ...],
    follow: bool,
) -> None:
    """Find the cheapest split of a quantity among venues' books. Nothing is traded."""
    from tradenet.core.trading.advice import Side
    from tradenet.home.venue_books_file import read_books

    wanted = parse_amount(quantity, "--quantity")
    worst = None if limit is None else parse_amount(limit, "--limit")
    if file is not None and not (symbol or venues or follow):
        books = read_books(file)
        _tell_what_is_left_out(books)
        _print_route(books.book.route(Side(side), wanted, worst), wanted, client.as_json)
        return
    if file is not None or symbol is None:
        raise BadInput("give either BOOKS.json, or --symbol with any --venue and --follow")

    async def ask(group: "Group") -> None:
        terms = (side, wanted, symbol)
        async with group.routes(*terms, limit=worst, venue=venues, timeout=client.timeout) as routes:
            async for live in routes:
                _tell_of_streams(live.streams)
                _print_route(live, wanted, client.as_json)
                if not follow:
                    return

    client.run(ask)


def _print_route(route: "Route | LiveRoute", wanted: Decimal, as_json: bool) -> None:
    legs = [(leg.venue, plain(leg.quantity), plain(leg.price)) for leg in route.orders]
    if as_json:
        vwap = None if route.vwap is None else plain(route.vwap)
        orders = [{"venue": venue, "quantity": size, "price": price} for venue, size, price in legs]
        print_json(
            {"quantity": plain(route.quantity), "vwap": vwap, "orders": orders, "is_best": route.is_best}
        )
    elif route.vwap is None:
        click.echo("No orders.")
    else:
        print_table(["Quantity", "Price", "Venue"], [(size, price, venue) for venue, size, price in legs], 2)
        average = plain(trimmed(route.vwap))
        click.echo(f"{plain(route.quantity)} at a VWAP of {average}")
    if route.quantity < wanted:
        short = plain(trimmed(wanted - route.quantity))
        _tell(f"only {plain(route.quantity)} of {plain(wanted)} is routed, which is {short} short")
    if not route.is_best:
        _tell("the search reached its bound: this split is valid, but there may be a better one")


def _tell_what_is_left_out(books: "VenueBooks") -> None:
    from tradenet.core.market.venue_depth import MAX_LEVELS

    _tell_of_streams({venue.name: books.book.state(venue.name) for venue in books.venues})
    for name in books.too_deep:
        _tell(f"{name} has more than {MAX_LEVELS} levels on a side, and the furthest are left out")


def _tell_of_streams(states: Mapping[str, str]) -> None:
    for name, state in states.items():
        if state != "open":
            _tell(f"{name or 'the broker'} is left out: its book is {state}")


def _tell(text: str) -> None:
    click.echo(f"tradenet route: {text}", err=True)
