"""status, orders, account and watch."""

import logging
from typing import TYPE_CHECKING

import click

from tradenet.advisor.terms import CALL_TIMEOUT_SECONDS
from tradenet.cli.connection import Connection, cell, connected, print_orders, warn
from tradenet.cli.output import print_json, print_table

if TYPE_CHECKING:
    from tradenet import Group, Order, Status

POSITION_COLUMNS = {
    "symbol": "SYMBOL",
    "quantity": "POSITION",
    "average_price": "AT",
    "mark": "MARK",
    "open_buys": "BUYING",
    "open_sells": "SELLING",
    "realized": "REALIZED",
    "unrealized": "UNREALIZED",
}


@click.command()
@connected(CALL_TIMEOUT_SECONDS)
def status(connection: Connection) -> None:
    """Show who is Queen, who would follow her, and any alarms."""
    print_status(connection.run(lambda group: group.status(connection.timeout)), connection.as_json)


@click.command()
@connected(CALL_TIMEOUT_SECONDS)
def orders(connection: Connection) -> None:
    """List the day's orders, and every open one."""
    print_orders(connection.run(lambda group: group.orders(connection.timeout)), connection.as_json)


@click.command()
@connected(CALL_TIMEOUT_SECONDS)
def account(connection: Connection) -> None:
    """Show positions, exposure and the day's profit."""
    facts = connection.run(lambda group: group.account(connection.timeout)).as_json()
    if connection.as_json:
        print_json(facts)
        return
    _print_facts(
        ("account", facts["account"] or "not named"),
        ("gross exposure", facts["gross_exposure"] or "a price is missing"),
        ("daily profit", facts["daily_profit"] or "a price is missing"),
        *(
            (f"{name} {currency}", amount)
            for name in ("cash", "commissions")
            for currency, amount in facts[name].items()
        ),
        ("open orders", facts["open_orders"]),
        ("halted", _yes_or_no(facts["halted"])),
    )
    if facts["positions"]:
        click.echo()
        rows = ([cell(position[key]) for key in POSITION_COLUMNS] for position in facts["positions"])
        print_table(list(POSITION_COLUMNS.values()), rows)


@click.command()
@connected(CALL_TIMEOUT_SECONDS)
def watch(connection: Connection) -> None:
    """Print every order as it changes, through changes of Queen, until interrupted."""

    async def follow(group: "Group") -> None:
        async with group.watch(connection.timeout) as changes:
            warn(f"watching {group.name}")
            logging.basicConfig(format="tradenet: %(message)s")
            logging.getLogger("tradenet.advisor").setLevel(logging.INFO)
            async for order in changes:
                if connection.as_json:
                    print_json(order.as_json())
                else:
                    click.echo(_in_a_line(order))

    connection.run(follow)


def print_status(status: "Status", as_json: bool) -> None:
    if as_json:
        print_json(status.as_json())
        return
    backups = [name + (" (in sync)" if name in status.in_sync else "") for name in status.backups]
    _print_facts(
        ("group", f"{status.group}, epoch {status.epoch}"),
        ("Queen", status.queen or "none"),
        ("Backups", ", ".join(backups) or "none"),
        ("PotentialBackups", ", ".join(status.potential_backups) or "none"),
        ("voters", ", ".join(status.voters) or "none"),
        ("trading", _yes_or_no(status.trading)),
        ("can fail over", _yes_or_no(status.can_fail_over)),
        *(("ALARM", alarm) for alarm in status.alarms),
    )


def _print_facts(*facts: tuple[str, object]) -> None:
    width = max(len(name) for name, _ in facts)
    for name, value in facts:
        click.echo(f"{name:<{width}}  {cell(value)}")


def _yes_or_no(value: bool) -> str:
    return "yes" if value else "no"


def _in_a_line(order: "Order") -> str:
    facts = {key: cell(value) for key, value in order.as_json().items()}
    terms = " ".join(f"{{{key}}}" for key in ("algo", "side", "quantity", "symbol") if facts[key])
    line = "{state:<11}  {id}  " + terms
    line += " stop {stop}" if order.stop else ""
    line += " limit {limit}" if order.limit else ""
    line += " on {venue}" if order.venue else ""
    line += ", {filled} filled at {average_price}" if order.filled else ""
    line += ", from {advisor}" if order.advisor else ", foreign"
    line += ": {reason}" if order.reason else ""
    return line.format_map(facts)
