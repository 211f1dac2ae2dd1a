"""`tradenet audit`."""

from typing import TYPE_CHECKING

import click

from tradenet.advisor.validation import CALL_TIMEOUT_SECONDS
from tradenet.cli.client_options import ClientOptions, connected, warn
from tradenet.cli.options import csv_option
from tradenet.cli.output import print_json
from tradenet.cli.row_output import Format, RowPrinter
from tradenet.core.trading.values import printable
from tradenet.errors import BadInput, Refused

if TYPE_CHECKING:
    from tradenet.tools.audit.event_rows import AuditEvent
    from tradenet.tools.audit.trail import Verdict

TABLE_COLUMNS = (
    "time",
    "event",
    "by",
    "id",
    "side",
    "quantity",
    "symbol",
    "limit",
    "state",
    "filled",
    "reason",
)


@click.command()
@csv_option
@click.option("--id", "order_id", metavar="ID", help="Only what concerns this order.")
@click.option("--advisor", metavar="NAME", help="Only what concerns this advisor's orders.")
@click.option("--start", "--from", metavar="DATE", help="The first day, in UTC.")
@click.option("--end", "--to", metavar="DATE", help="The last day.")
@click.option(
    "--verify", is_flag=True, help="Check hashes and signatures instead. Exits 1 if anything is altered."
)
@connected(CALL_TIMEOUT_SECONDS)
def audit(
    client: ClientOptions,
    as_csv: bool,
    order_id: str | None,
    advisor: str | None,
    start: str | None,
    end: str | None,
    verify: bool,
) -> None:
    """Show who advised what and when, which limit decided, and what the broker said."""
    import msgspec
    import trio

    from tradenet.data.queries import parse_day
    from tradenet.home.joined_groups import Home

    if as_csv and client.as_json:
        raise BadInput("choose one of --json and --csv")
    if verify and (as_csv or order_id or advisor or start or end):
        raise BadInput("--verify checks the whole trail, and takes neither --csv nor a filter")
    first, last = str(parse_day(start, "--start") or ""), str(parse_day(end, "--end") or "9999")
    membership = Home.locate(client.home).membership(client.group)

    from tradenet.tools.audit import trail

    if verify:
        verdict = trio.run(trail.verify, membership, client.timeout, warn)
        if client.as_json:
            print_json(msgspec.structs.asdict(verdict))
        else:
            click.echo(_in_words(verdict))
        return

    format = Format.of(client.as_json, as_csv)
    printer = RowPrinter(format, TABLE_COLUMNS)

    def tell(events: "list[AuditEvent]") -> None:
        printer.print_all(
            event
            for event in events
            if first <= event.time[:10] <= last
            and order_id in (None, event.id)
            and advisor in (None, event.advisor)
        )

    trio.run(trail.read, membership, client.timeout, tell, warn)
    if order_id and not printer.has_printed:
        raise Refused(f"the trail has nothing about an order {printable(order_id)}")


def _in_words(verdict: "Verdict") -> str:
    lines = [
        f"The journal of {verdict.journal} is as it was written: {verdict.entries} entries, "
        f"and {verdict.signed_advice} advice signed by their advisors.",
        f"Hash of entry {verdict.entries}: {verdict.hash}",
        f"Its hashes agree with those of {' and '.join(verdict.agreed_by)}."
        if verdict.agreed_by
        else "No other manager could show these entries, so its hashes were compared with nobody's.",
    ]
    if verdict.adopted_orders:
        lines.append(
            f"{verdict.adopted_orders} orders were adopted from another Queen, without their signatures."
        )
    return "\n".join(lines)
