"""The entry point. Commands are imported when they are used, so that one does not pay for the others."""

import importlib
import os
import sys
from typing import Any, NoReturn

import click

from tradenet.errors import TradenetError, first_of
from tradenet.version import VERSION

# Each command's module, and its line in the help, which therefore imports none of them.
SECTIONS = {
    "Try it": {
        "demo": ("demo", "Kill the Queen of a group on this machine while it trades."),
        "storm": ("storm", "Try to break the promises, in a simulated group."),
    },
    "Form a group": {
        "init": ("membership", "Found a group, with this home as its first manager."),
        "invite": ("membership", "Write an invitation that admits one member."),
        "join": ("membership", "Join a group with an invitation."),
        "run": ("daemon", "Run this manager, witness, guard or provider."),
        "doctor": ("doctor", "Check this home, its group and its broker."),
    },
    "Trade": {
        "advise": ("advice", "Advise the group to place an order, or a basket."),
        "target": ("advice", "Have the Queen bring a position to a size."),
        "cancel": ("advice", "Cancel an order."),
        "replace": ("advice", "Change an order's limit or quantity."),
        "pause": ("advice", "Pause an algorithm or an intention."),
        "unpause": ("advice", "Let it run on."),
        "trade": ("backtest", "Run a strategy live."),
        "recommend": ("recommendations", "Recommend a trade to the other members."),
        "console": ("console", "Serve the web app, its JSON API and the webhook."),
    },
    "Look": {
        "status": ("status_commands", "Show the Queen, her Backups and any alarms."),
        "orders": ("status_commands", "List the day's orders, and every open one."),
        "account": ("status_commands", "Show positions, exposure and the day's profit."),
        "history": ("history", "Show past profit by day, advisor or symbol."),
        "watch": ("status_commands", "Print every order as it changes."),
        "recommendations": ("recommendations", "Print what members recommend."),
        "audit": ("audit", "Show who advised what, or verify the journal."),
    },
    "Manage": {
        "limits": ("limits", "Show or set the limits."),
        "halt": ("manager_commands", "Deny all new advice."),
        "resume": ("manager_commands", "Take advice again."),
        "resolve": ("manager_commands", "Close an order whose fate is unknown."),
        "handover": ("manager_commands", "Make another manager Queen."),
        "takeover": ("manager_commands", "Make this manager Queen without a majority."),
        "revoke": ("manager_commands", "Shut a member out."),
    },
    "Markets and research": {
        "data": ("data", "Get bars, quotes, depth, options or news."),
        "exchange": ("exchange", "Run the paper broker."),
        "book": ("book", "Rebuild an order book from recorded order flow."),
        "route": ("route", "Find the cheapest split of a quantity among venues."),
        "backtest": ("backtest", "Run a strategy on history."),
        "simulate": ("simulate", "Run a market of simulated traders."),
        "chart": ("research", "Draw prices, indicators and a strategy's trades."),
        "sweep": ("research", "Search a strategy's parameters."),
    },
    "Shell": {
        "completion": ("completion", "Print the script that completes this command."),
    },
}
_MODULE_OF = {name: module for commands in SECTIONS.values() for name, (module, _) in commands.items()}


class LazyGroup(click.Group):
    """The root command. It imports a subcommand's module only when that is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULE_OF)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULE_OF:
            return None
        module = importlib.import_module(f"tradenet.cli.{_MODULE_OF[cmd_name]}")
        command: click.Command = getattr(module, cmd_name.replace("-", "_"))
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, _MODULE_OF))
        for title, commands in SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(width), line) for name, (_, line) in commands.items()])

    def invoke(self, ctx: click.Context) -> Any:
        """Run the command, and give a broken pipe its own exit status.

        Left to click, a reader that has gone would give the exit status 1, which here means refused.
        """
        try:
            return super().invoke(ctx)
        except BrokenPipeError as error:
            raise click.exceptions.Exit(_explain(error)) from None


@click.group(cls=LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(VERSION, prog_name="tradenet")
def tradenet() -> None:
    """Trade one broker account from a group of machines, any of which may die.

    Exit status: 0 done, 1 refused, 2 bad input or configuration, 3 unreachable or unknown.
    """


def main() -> NoReturn:
    try:
        status = tradenet.main(prog_name="tradenet", standalone_mode=False)
    except BaseException as error:
        status = _explain(error)
    sys.exit(status or 0)


def _explain(error: BaseException) -> int:
    """Say in one line what the user can act on, and give the exit status. A bug keeps its traceback."""
    cause = first_of(error)
    match cause:
        case click.exceptions.NoArgsIsHelpError():
            cause.show()
            return 2
        case click.ClickException():
            click.echo(f"tradenet: {' '.join(cause.format_message().split())}", err=True)
            return 2
        case TradenetError():
            click.echo(f"tradenet: {cause}", err=True)
            return cause.exit_status
        case click.exceptions.Exit():
            return cause.exit_code
        case KeyboardInterrupt() | click.Abort():
            return 130
        case BrokenPipeError():
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes it at exit.
            return 141
    raise error
