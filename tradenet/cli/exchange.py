"""`tradenet exchange`."""

import re
import sys
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING

import click

from tradenet.cli.options import fee_options
from tradenet.core.trading.instrument import check_symbol, upper
from tradenet.core.trading.values import ZERO, parse_amount, parse_number, quoted
from tradenet.core.trading.venues import MAX_VENUES, check_venue_name
from tradenet.errors import BadInput

if TYPE_CHECKING:
    from tradenet.exchange.orders import Destination

DEFAULT_LISTEN = "127.0.0.1:9878"
MIN_SPEED = Decimal("0.000001")
MAX_SPEED = Decimal(1_000_000_000)

_LATENCY = re.compile(r"([0-9]{1,9}(?:\.[0-9]{1,9})?) ?(ns|us|ms|s|)")
_UNIT_NS = {"ns": 1, "us": 1000, "ms": 1_000_000, "s": 1_000_000_000, "": 1_000_000_000}
_FILE = click.Path(path_type=Path)


@click.command()
@click.option(
    "--listen",
    metavar="HOST:PORT",
    help=f"Where to accept FIX sessions. Port 0 takes any free.  [default: {DEFAULT_LISTEN}, unless --tws]",
)
@click.option("--tws", metavar="HOST:PORT", help="Where to be a simulated Interactive Brokers gateway.")
@click.option("--seed", type=int, metavar="N", help="Of the built-in market, and of agents.  [default: 0]")
@click.option("--agents", type=_FILE, metavar="FILE", help="A scenario, whose traders make the market.")
@click.option(
    "--replay",
    type=_FILE,
    multiple=True,
    metavar="FILE",
    help="Recorded order flow. Several share one clock.",
)
@click.option(
    "--symbol",
    "symbols",
    multiple=True,
    metavar="SYMBOL",
    help="Replay only this, or call the agents' market so.",
)
@click.option("--format", "format_", metavar="NAME", help="That of the files.  [default: by their content]")
@click.option("--start", metavar="TIME", help="A time of day at the exchange, or an ISO date and time.")
@click.option("--end", metavar="TIME", help="Likewise.")
@click.option("--speed", metavar="X", help="Seconds of history in each second, or max.  [default: 1]")
@click.option("--wait", is_flag=True, help="Hold the replay until a FIX client subscribes to market data.")
@click.option(
    "--fills", metavar="NAME", help="The fill model: realistic, paper or a plug-in.  [default: realistic]"
)
@click.option(
    "--latency", metavar="DURATION", help="Until an order or a cancel reaches the book, as in 250us."
)
@fee_options()
@click.option("--tick", metavar="PRICE", help="Prices must be multiples of this.  [default: 0.000001]")
@click.option(
    "--venue",
    "venues",
    multiple=True,
    metavar="NAME[:banded][:min=Q]",
    help="A venue with books of its own, picked by ExDestination and SecurityExchange. May be repeated.",
)
@click.option("--record", type=_FILE, metavar="FILE", help="Append every order and its fate, as JSON Lines.")
@click.option(
    "--dictionary",
    "dictionaries",
    type=_FILE,
    multiple=True,
    metavar="FILE",
    help="Reject FIX messages that break this QuickFIX XML dictionary. Give one for each version.",
)
def exchange(
    listen: str | None,
    tws: str | None,
    seed: int | None,
    agents: Path | None,
    replay: tuple[Path, ...],
    symbols: tuple[str, ...],
    format_: str | None,
    start: str | None,
    end: str | None,
    speed: str | None,
    wait: bool,
    fills: str | None,
    latency: str | None,
    fee_per_share: str | None,
    fee_percent: str | None,
    fee_minimum: str | None,
    tick: str | None,
    venues: tuple[str, ...],
    record: Path | None,
    dictionaries: tuple[Path, ...],
) -> None:
    """Run the paper broker: a FIX acceptor, a TWS gateway or both, over an order book.

    It answers as PAPER to any sender. Any symbol trades near 100 on a built-in market, except those that
    are replayed or that agents trade.
    """
    from tradenet.core.market.ticks_and_fees import parse_fees
    from tradenet.exchange.fills import DEFAULT_FILLS
    from tradenet.exchange.launch import AgentSettings, ExchangeSettings, ReplaySettings, run
    from tradenet.exchange.orders import TICK, Rules
    from tradenet.mesh.host_port import parse_address

    history: ReplaySettings | AgentSettings | None = None
    wanted, pace = tuple(map(_parse_symbol, symbols)), _parse_speed(speed)
    if agents is not None:
        if any((replay, format_, start, end, fills)):
            raise BadInput("--replay, --format, --start, --end and --fills do not go with --agents")
        history = AgentSettings(agents, seed, wanted, pace, wait)
    elif replay:
        history = ReplaySettings(replay, wanted, format_, start, end, pace, fills or DEFAULT_FILLS, wait)
    elif any((symbols, format_, start, end, speed, wait, fills)):
        raise BadInput("--symbol, --format, --start, --end, --speed, --wait and --fills are for a --replay")
    fees = {"--fee-per-share": fee_per_share, "--fee-percent": fee_percent, "--fee-minimum": fee_minimum}
    rules = Rules(
        parse_latency_ns(latency),
        parse_fees(fees, list(fees)) if any(fee is not None for fee in fees.values()) else None,
        TICK if tick is None else parse_amount(tick, "--tick"),
        _parse_venues(venues),
    )
    if listen is None and tws is None:
        listen = DEFAULT_LISTEN
    fix_address, tws_address = (None if text is None else parse_address(text) for text in (listen, tws))
    run(
        ExchangeSettings(fix_address, tws_address, seed or 0, rules, history, record, dictionaries),
        on_ready=_say_ready,
        # A pipe that nobody reads would fill up, and stop the exchange.
        log=_say if sys.stderr.isatty() else lambda line: None,
        tell=_say,
    )


def _say_ready(fix: tuple[str, int] | None, tws: tuple[str, int] | None) -> None:
    from tradenet.mesh.host_port import format_address

    if fix is not None:
        _say(f"listening on {format_address(*fix)}")
    if tws is not None:
        _say(f"TWS listening on {format_address(*tws)}")


def _say(line: str) -> None:
    click.echo(f"tradenet exchange: {line}", err=True)


def _parse_symbol(text: str) -> str:
    check_symbol(upper(text))
    return upper(text)


def _parse_venues(texts: tuple[str, ...]) -> "tuple[Destination, ...]":
    venues = tuple(map(_parse_venue, texts))
    if len({venue.name for venue in venues}) < len(venues) or len(venues) > MAX_VENUES:
        raise BadInput(f"--venue may be given up to {MAX_VENUES} times, each with a name of its own")
    return venues


def _parse_venue(text: str) -> "Destination":
    from tradenet.exchange.orders import Destination

    name, *terms = map(upper, text.split(":"))
    check_venue_name(name)
    minimums = [term.removeprefix("MIN=") for term in terms if term.startswith("MIN=")]
    if len(minimums) > 1 or len(minimums) + ("BANDED" in terms) != len(terms):
        raise BadInput(f"--venue {quoted(text)} must look like NAME[:banded][:min=Q]")
    return Destination(
        name, "BANDED" in terms, parse_amount(minimums[0], "--venue min") if minimums else ZERO
    )


def parse_latency_ns(text: str | None) -> int:
    if (match := _LATENCY.fullmatch("0" if text is None else text.strip().lower())) is None:
        raise BadInput(f"--latency {quoted(text)} is not a duration, such as 250us, 5ms or 1s")
    return int(Decimal(match[1]) * _UNIT_NS[match[2]])


def _parse_speed(text: str | None) -> Fraction | None:
    if text == "max":
        return None
    speed = parse_number("1" if text is None else text, "--speed")
    if not MIN_SPEED <= speed <= MAX_SPEED:
        raise BadInput(f"--speed {quoted(text)} is not between {MIN_SPEED} and {MAX_SPEED}")
    return Fraction(speed)
