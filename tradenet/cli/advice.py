"""The commands that give or change advice: advise, target, cancel, replace, pause and unpause."""

import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from tradenet.advisor.validation import (
    ADVICE_TIMEOUT_SECONDS,
    CALL_TIMEOUT_SECONDS,
    Replacement,
    check_order_id,
    mint_ids,
    parse_expires_ms,
)
from tradenet.cli.client_options import ClientOptions, connected, print_orders, warn
from tradenet.cli.completion import files, in_turn, one_of
from tradenet.cli.deferred_imports import importing_quickly
from tradenet.cli.output import print_json
from tradenet.core.trading.advice import Advice, parse_advice
from tradenet.core.trading.algo_plan import ALGORITHMS, REPLACEABLE_TERMS, TERMS
from tradenet.core.trading.algo_terms import Term
from tradenet.core.trading.order import State
from tradenet.core.trading.values import quoted
from tradenet.errors import BadInput, Unreachable, first_of

if TYPE_CHECKING:
    from tradenet.advisor.advice_tracker import Wait

STDIN = "standard input"
Callback = TypeVar("Callback", bound=Callable[..., Any])

expires_option = click.option(
    "--expires", metavar="DURATION", help="How long it may wait to go to the broker.  [default: 30s]"
)
id_option = click.option("--id", metavar="ID", help="Repeating an id never places a second order.")
wait_option = click.option(
    "--wait",
    type=click.Choice(["placed", "done"], case_sensitive=False),
    default="placed",
    show_default=True,
    help="Answer once the broker has it, or once it is final.",
)


def term_options(terms: dict[str, Term]) -> Callable[[Callback], Callback]:
    """Return a decorator that gives a command an option for each of these terms.

    An option's help begins with the algorithms that take it, unless all do.
    """

    def add(callback: Callback) -> Callback:
        for name, term in reversed(terms.items()):
            takers = [algo for algo in ALGORITHMS.values() if algo.takes(name)]
            callback = click.option(
                f"--{name.replace('_', '-')}",
                metavar=term.kind.metavar or None,
                is_flag=term.kind.shape is bool or None,  # False would make its value optional.
                multiple=term.kind.shape is list,
                help=term.help if len(takers) == len(ALGORITHMS) else f"{', '.join(takers)}: {term.help}",
            )(callback)
        return callback

    return add


# Unknown options become arguments, so that `buy -5 AAPL` is refused as a quantity.
@click.command(context_settings={"ignore_unknown_options": True})
@click.argument(
    "words", nargs=-1, metavar="[buy|sell QUANTITY SYMBOL]", shell_complete=in_turn(one_of("buy", "sell"))
)
@click.option("--limit", metavar="PRICE", help="Without a limit or a stop it is a market order.")
@click.option("--stop", metavar="PRICE", help="With --limit too, it is a stop-limit order.")
@click.option(
    "--tif",
    metavar="day|gtc|ioc|fok",
    help="Time in force.  [default: day]",
    shell_complete=one_of("day", "gtc", "ioc", "fok"),
)
@click.option(
    "--algo", metavar="NAME", help=f"One of {', '.join(ALGORITHMS)}.", shell_complete=one_of(*ALGORITHMS)
)
@term_options(TERMS)
@id_option
@click.option(
    "--file",
    metavar="FILE",
    help="A basket, as CSV or JSON Lines. - is standard input.",
    shell_complete=files,
)
@expires_option
@wait_option
@connected(ADVICE_TIMEOUT_SECONDS)
def advise(
    client: ClientOptions, words: tuple[str, ...], file: str | None, wait: "Wait", **options: Any
) -> int:
    """Advise the group to place an order, or a basket of them.

    SYMBOL may name a currency, an exchange or both: SAP@EUR, SAP@IBIS, SAP@IBIS:EUR. Other instruments are
    written FX:EURUSD, FUT:ES:202703@CME and OPT:AAPL:20270115:200:C.

    With `--file - --json`, each line is sent as it is read and answered as soon as its fate is known.
    """
    _refuse_unknown_options(words, advise)
    if file is not None:
        if given := [
            *words[:1],
            *(
                f"--{name.replace('_', '-')}"
                for name, value in options.items()
                if name != "expires" and value not in (None, (), False)
            ),
        ]:
            raise BadInput(f"{quoted(given[0])} cannot be given with --file; put it in the file")
        return _advise_file(client, file, wait, parse_expires_ms(options["expires"]))
    if len(words) != 3:
        raise BadInput(
            "give a side, a quantity and a symbol, as in `tradenet advise buy 100 AAPL`, or --file"
        )
    return _send(client, parse_advice(words[0], words[1], words[2], **options), wait)


@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("words", nargs=-1, metavar="SYMBOL POSITION")
@click.option("--limit", metavar="PRICE", help="The worst price on the way there.  [default: the market's]")
@click.option(
    "--tif", metavar="day|gtc", help="Time in force.  [default: day]", shell_complete=one_of("day", "gtc")
)
@click.option("--venue", metavar="NAME", help="Where to trade.")
@id_option
@expires_option
@wait_option
@connected(ADVICE_TIMEOUT_SECONDS)
def target(client: ClientOptions, words: tuple[str, ...], wait: "Wait", **options: Any) -> int:
    """Have the Queen bring this member's own position to POSITION, in place of its earlier target.

    That position is the sum of the fills of this member's advice. --wait done answers when it is met.
    SYMBOL is as for `tradenet advise`, such as AAPL or SAP@EUR.
    """
    _refuse_unknown_options(words, target)
    if len(words) != 2:
        raise BadInput("give a symbol and a position, as in `tradenet target AAPL 300`")
    return _send(client, Advice.target(words[1], words[0], **options), wait)


@click.command()
@click.argument("id")
@connected(CALL_TIMEOUT_SECONDS)
def pause(client: ClientOptions, id: str) -> None:
    """Pause an algorithm or an intention, and withdraw its children."""
    check_order_id(id)
    client.run(lambda group: group.pause(id, client.timeout))
    _confirm(client, id, is_paused=True)


@click.command()
@click.argument("id")
@connected(CALL_TIMEOUT_SECONDS)
def unpause(client: ClientOptions, id: str) -> None:
    """Let a paused algorithm or intention run on."""
    check_order_id(id)
    client.run(lambda group: group.unpause(id, client.timeout))
    _confirm(client, id, is_paused=False)


def _confirm(client: ClientOptions, id: str, is_paused: bool) -> None:
    if client.as_json:
        print_json({"id": id, "paused": is_paused})
    else:
        click.echo(
            f"{id} is paused, and its children are being withdrawn." if is_paused else f"{id} is running."
        )


def _send(client: ClientOptions, advice: Advice, wait: "Wait") -> int:
    """Send one advice, print its answer, and return the exit status."""
    with importing_quickly():
        from tradenet.cli.answer_output import AnswerPrinter

    answers = AnswerPrinter(client, wait, None)
    return answers.run(lambda group: answers.send(group, [advice]))


@click.command()
@click.argument("id")
@connected(ADVICE_TIMEOUT_SECONDS)
def cancel(client: ClientOptions, id: str) -> int:
    """Cancel an order, and wait until it is final. Exits with 1 if it was filled instead."""
    check_order_id(id)
    order = client.run(lambda group: group.cancel(id, client.timeout))
    print_orders([order], client.as_json)
    if not order.is_final:
        why = f" ({order.reason})" if order.reason else ""
        raise Unreachable(f"{id} is {order.state}{why}; it may yet be cancelled, and asking again is safe")
    if order.state == State.FILLED:
        warn(f"{id} was filled before it could be cancelled")
    return int(order.state == State.FILLED)


@click.command()
@click.argument("target", metavar="ID")
@click.option("--limit", metavar="PRICE", help="The new limit.")
@click.option("--quantity", metavar="QUANTITY", help="The new total; what has been filled counts towards it.")
@term_options(REPLACEABLE_TERMS)
@id_option
@expires_option
@wait_option
@connected(ADVICE_TIMEOUT_SECONDS)
def replace(
    client: ClientOptions,
    target: str,
    limit: str | None,
    quantity: str | None,
    id: str | None,
    expires: str | None,
    wait: "Wait",
    **terms: Any,
) -> int:
    """Cancel an order and place what is left of it anew. The new order has an id of its own."""
    id = Replacement.parse(target, limit, quantity, id, expires, **terms).id or next(mint_ids())

    from tradenet.cli.answer_output import EXIT_STATUS, UNSETTLED, how_to_settle, repeat_hint

    try:
        order = client.run(
            lambda group: group.replace(
                target,
                limit=limit,
                quantity=quantity,
                id=id,
                expires=expires,
                wait=wait,
                timeout=client.timeout,
                **terms,
            )
        )
    except BaseException as error:
        if isinstance(first_of(error), KeyboardInterrupt):
            raise Unreachable(f"interrupted; {repeat_hint(id)}") from None
        raise
    print_orders([order], client.as_json)
    if EXIT_STATUS[order.state] == UNSETTLED:
        warn(how_to_settle(order))
    return EXIT_STATUS[order.state]


def _refuse_unknown_options(words: tuple[str, ...], command: click.Command) -> None:
    """Refuse an argument that looks like an option. Click lets those by, so that `-5` can be a number."""
    for word in words:
        if word.startswith("-") and not re.match(r"-([0-9.]|inf|nan)", word, re.IGNORECASE):
            known = [name for parameter in command.params for name in parameter.opts if name.startswith("--")]
            raise click.NoSuchOption(word.partition("=")[0], possibilities=known)


def _advise_file(client: ClientOptions, file: str, wait: "Wait", expires_ms: int) -> int:
    """Send a basket, and return the exit status. With `--json`, standard input is sent line by line."""
    from tradenet.advisor.baskets import MAX_BASKET_BYTES, parse_basket
    from tradenet.advisor.baskets.pipe_reader import AdviceStream
    from tradenet.cli.answer_output import AnswerPrinter
    from tradenet.files.text import read_all, read_text

    if file == "-" and sys.stdin is None:
        raise BadInput(f"{STDIN} is closed")
    source = STDIN if file == "-" else file
    answers = AnswerPrinter(client, wait, source)
    if file == "-" and client.as_json:
        stream = AdviceStream(sys.stdin.fileno(), source, expires_ms)
        return answers.run(lambda group: answers.send_stream(group, stream))
    if file == "-":
        text = read_all(sys.stdin.buffer, source, MAX_BASKET_BYTES)
    else:
        text = read_text(Path(file), MAX_BASKET_BYTES)
    basket = parse_basket(text, source, expires_ms)
    return answers.run(lambda group: answers.send(group, basket))
