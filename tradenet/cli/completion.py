"""`tradenet completion`, and what a shell is offered for values that are plain text to click."""

from collections.abc import Callable

import click
from click.shell_completion import BashComplete, CompletionItem, FishComplete, ZshComplete

Completer = Callable[[click.Context, click.Parameter, str], list[CompletionItem]]

_SHELLS = {"bash": BashComplete, "zsh": ZshComplete, "fish": FishComplete}


@click.command()
@click.argument("shell", type=click.Choice(list(_SHELLS)))
@click.pass_context
def completion(context: click.Context, shell: str) -> None:
    """Print the script that completes this command in a shell.

    \b
    In ~/.bashrc:                   eval "$(tradenet completion bash)"
    In ~/.zshrc, after compinit:    eval "$(tradenet completion zsh)"
    In ~/.config/fish/config.fish:  tradenet completion fish | source
    """
    click.echo(_SHELLS[shell](context.find_root().command, {}, "tradenet", "_TRADENET_COMPLETE").source())


def files(context: click.Context, parameter: click.Parameter, begun: str) -> list[CompletionItem]:
    return [CompletionItem(begun, "file")]


def one_of(*words: str) -> Completer:
    return lambda context, parameter, begun: [CompletionItem(w) for w in words if w.startswith(begun)]


def in_turn(*completers: Completer) -> Completer:
    """Complete an argument of several words, with one completer for each position."""

    def complete(context: click.Context, parameter: click.Parameter, begun: str) -> list[CompletionItem]:
        position = len(context.params.get(str(parameter.name)) or ())
        return completers[position](context, parameter, begun) if position < len(completers) else []

    return complete
