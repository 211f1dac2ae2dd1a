"""`tradenet recommend` and `tradenet recommendations`."""

from typing import TYPE_CHECKING

import click

from tradenet.advisor.validation import CALL_TIMEOUT_SECONDS
from tradenet.cli.client_options import ClientOptions, cell, connected, warn
from tradenet.cli.completion import one_of
from tradenet.cli.output import print_json

if TYPE_CHECKING:
    from tradenet import Group, Recommendation


@click.command()
@click.argument("side", metavar="buy|sell", shell_complete=one_of("buy", "sell"))
@click.argument("symbol")
@click.option("--quantity", metavar="QUANTITY")
@click.option("--limit", metavar="PRICE")
@click.option("--note", metavar="TEXT", help="Up to 280 characters.")
@connected(CALL_TIMEOUT_SECONDS)
def recommend(
    client: ClientOptions,
    side: str,
    symbol: str,
    quantity: str | None,
    limit: str | None,
    note: str | None,
) -> None:
    """Recommend a trade to the members who are listening. It is never an order.

    SYMBOL is as for `tradenet advise`, such as AAPL or SAP@EUR.
    """
    sent = client.run(
        lambda group: group.recommend(
            side, symbol, quantity=quantity, limit=limit, note=note, timeout=client.timeout
        )
    )
    _print(sent, client.as_json)


@click.command()
@click.option("--symbol", "symbols", multiple=True, metavar="SYMBOL", help="Only this one. May be repeated.")
@connected(CALL_TIMEOUT_SECONDS)
def recommendations(client: ClientOptions, symbols: tuple[str, ...]) -> None:
    """Print what members recommend from now on, until interrupted."""

    async def follow(group: "Group") -> None:
        async with group.recommendations(symbols, client.timeout) as news:
            warn(f"listening to {group.name}")
            async for each in news:
                _print(each, client.as_json)

    client.run(follow)


def _print(recommendation: "Recommendation", as_json: bool) -> None:
    if as_json:
        print_json(recommendation.as_json())
        return
    line = "{sender} recommends {side} "
    line += "{quantity} {symbol}" if recommendation.quantity else "{symbol}"
    line += " limit {limit}" if recommendation.limit else ""
    line += ": {note}" if recommendation.note else ""
    click.echo(line.format_map({key: cell(value) for key, value in recommendation.as_json().items()}))
