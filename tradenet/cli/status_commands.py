"""The commands that show a group's state: status, orders, account and watch."""

import logging
from typing import TYPE_CHECKING

import click

from tradenet.advisor.validation import CALL_TIMEOUT_SECONDS
from tradenet.cli.client_options import ClientOptions, cell, connected, print_orders, readable, warn
from tradenet.cli.options import csv_option
from tradenet.cli.output import print_csv, print_json, print_table
from tradenet.cli.row_output import Format
from tradenet.core.trading.broker_messages import Checked

if TYPE_CHECKING:
    from tradenet import Account, Group, Order, Position, Status
    from tradenet.advisor.results import Member

POSITION_COLUMNS = {
    "key": "SYMBOL",
    "quantity": "POSITION",
    "currency": "CURRENCY",
    "average_price": "AT",
    "mark": "MARK",
    "mark_source": "SOURCE",
    "mark_age_ms": "AGE",
    "open_buys": "BUYING",
    "open_sells": "SELLING",
    "realized": "REALIZED",
    "unrealized": "UNREALIZED",
}
POSITION_CHECKS = {
    Checked.CHECKED: "checked against the broker's",
    Checked.AWAITED: "waiting for the broker's",
    Checked.UNKNOWN: "unknown: the broker has stopped giving them",
    Checked.UNCHECKED: "unchecked: the broker does not give them",
}


@click.command()
@connected(CALL_TIMEOUT_SECONDS)
def status(client: ClientOptions) -> None:
    """Show who is Queen, who would follow her, each member's release, and any alarms."""
    print_status(client.run(lambda group: group.status(client.timeout)), client.as_json)


@click.command()
@csv_option
@connected(CALL_TIMEOUT_SECONDS)
def orders(client: ClientOptions, as_csv: bool) -> None:
    """List the day's orders, and every open one."""
    from tradenet.advisor import csv_export, results

    format = Format.of(client.as_json, as_csv)
    listed = client.run(lambda group: group.orders(client.timeout))
    if format == Format.CSV:
        print_csv(csv_export.as_csv(results.Order, listed))
    else:
        print_orders(listed, client.as_json)


@click.command()
@connected(CALL_TIMEOUT_SECONDS)
def account(client: ClientOptions) -> None:
    """Show positions, where their prices are from, exposure and the day's profit."""
    found = client.run(lambda group: group.account(client.timeout))
    if client.as_json:
        print_json(found.as_json())
    else:
        _print_account(found)


@click.command()
@connected(CALL_TIMEOUT_SECONDS)
def watch(client: ClientOptions) -> None:
    """Print every order as it changes, through changes of Queen, until interrupted."""

    async def follow(group: "Group") -> None:
        async with group.watch(client.timeout) as changes:
            warn(f"watching {group.name}")
            logging.basicConfig(format="tradenet: %(message)s")
            logging.getLogger("tradenet.advisor").setLevel(logging.INFO)
            async for order in changes:
                if client.as_json:
                    print_json(order.as_json())
                else:
                    click.echo(_in_a_line(order))

    client.run(follow)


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
        ("positions", status.position_check and POSITION_CHECKS[status.position_check]),
        ("level", status.level),
        *(("member", _describe_member(member)) for member in status.members),
        *(("ALARM", alarm) for alarm in status.alarms),
    )


def _describe_member(member: "Member") -> str:
    level = "" if member.level is None else f", level {member.level}"
    return f"{member.name}, {member.role}, release {member.release or 'not known'}{level}"


def _print_account(account: "Account") -> None:
    facts = account.as_json()

    def total(key: str) -> str:
        return (
            "a price is missing" if facts[key] is None else f"{facts[key]} {account.currency or ''}".strip()
        )

    _print_facts(
        ("account", account.account or "not named"),
        ("trading day", account.day),
        ("gross exposure", total("gross_exposure")),
        ("daily profit", total("daily_profit")),
        *(
            (f"{name} {cell(currency)}", amount)
            for name in ("cash", "commissions")
            for currency, amount in facts[name].items()
        ),
        ("open orders", account.open_orders),
        ("halted", _yes_or_no(account.halted)),
        ("positions", account.position_check and POSITION_CHECKS[account.position_check]),
    )
    if account.positions:
        click.echo()
        print_table(list(POSITION_COLUMNS.values()), map(_position_cells, account.positions))


def _position_cells(position: "Position") -> list[str]:
    facts = position.as_json() | {"mark_age_ms": _age(position.mark_age_ms)}
    return [cell(facts[key]) for key in POSITION_COLUMNS]


def _age(age_ms: int | None) -> str:
    """An age as text, in the largest unit of which it is at least two."""
    if age_ms is None:
        return ""
    units = (("d", 86_400_000), ("h", 3_600_000), ("m", 60_000))
    unit, unit_ms = next((each for each in units if age_ms >= 2 * each[1]), ("s", 1000))
    return f"{max(age_ms, 0) // unit_ms}{unit}"


def _print_facts(*facts: tuple[str, object]) -> None:
    """Print names and values in two columns, leaving out any whose value is None."""
    width = max(len(name) for name, _ in facts)
    for name, value in facts:
        if value is not None:
            click.echo(f"{name:<{width}}  {cell(value)}")


def _yes_or_no(value: bool) -> str:
    return "yes" if value else "no"


def _in_a_line(order: "Order") -> str:
    facts = readable(order)
    terms = " ".join(f"{{{key}}}" for key in ("algo", "side", "quantity", "symbol") if facts[key])
    line = f"{order.updated:%Y-%m-%d %H:%M:%S} UTC  " if order.updated else ""
    line += "{state:<11}  {id}  " + terms
    line += " in {currency}" if order.currency else ""
    line += " stop {stop}" if order.stop else ""
    line += " limit {limit}" if order.limit else ""
    line += " on {venue}" if order.venue else ""
    line += ", {filled} filled at {average_price}" if order.filled else ""
    line += ", from {advisor}" if order.advisor else ", foreign"
    line += ": {reason}" if order.reason else ""
    return line.format_map(facts)
