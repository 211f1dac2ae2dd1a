"""`tradenet limits` and `tradenet limits set`."""

from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tradenet.advisor.validation import CALL_TIMEOUT_SECONDS
from tradenet.cli.client_options import ClientOptions, connected, warn
from tradenet.cli.completion import files, in_turn, one_of
from tradenet.cli.output import print_json
from tradenet.core.group.protocol.members import TRADERS
from tradenet.core.trading.limits import Limits
from tradenet.core.trading.limits_table import limits_table, parse_limits
from tradenet.errors import BadInput
from tradenet.suggestions import suggestion

if TYPE_CHECKING:
    from tradenet import Group, Status
    from tradenet.home.limits_file import Change


@click.command()
@click.argument("words", nargs=-1, metavar="[set FILE]", shell_complete=in_turn(one_of("set"), files))
@connected(CALL_TIMEOUT_SECONDS)
def limits(client: ClientOptions, words: tuple[str, ...]) -> None:
    """Show the limits, or put those of a file in place of them all and show what that changes."""
    if len(words) == 2 and words[0] == "set":
        _set(client, Path(words[1]))
    elif words:
        raise BadInput("the command is `tradenet limits` or `tradenet limits set FILE`")
    else:
        _print(parse_limits(client.run(lambda group: group.limits(client.timeout))), client.as_json)


def _set(client: ClientOptions, path: Path) -> None:
    from tradenet.home import Home
    from tradenet.home.limits_file import changes, read_limits

    new = read_limits(path)

    async def exchange(group: "Group") -> tuple[Limits, "Status"]:
        """Read the old limits and the status, and then set the new limits.

        The change comes last, so that no failure after it can make it look undone.
        """
        old, status = await group.limits(client.timeout), await group.status(client.timeout)
        await group.set_limits(limits_table(new), client.timeout)
        return parse_limits(old), status

    client.check_home()
    invited = Home.locate(client.home).membership(client.group).invited_names()
    old, status = client.run(exchange)
    changed, warnings = changes(old, new), list(_idle_tables(new.advisor, status, invited))
    _print(new, client.as_json, changes=[each._asdict() for each in changed], warnings=warnings)
    if not client.as_json:  # As comments, so that the output is still a limits file.
        click.echo("\n# Changed:" if changed else "\n# Nothing has changed.")
        for each in changed:
            click.echo(f"#   {each.key}: {_in_words(each)}")
    for warning in warnings:
        warn(f"warning: {warning}")


def _print(current: Limits, as_json: bool, **more: object) -> None:
    from tradenet.home.limits_file import limits_json, limits_toml

    if as_json:
        print_json(limits_json(current) | more)
    else:
        click.echo(limits_toml(current), nl=False)


def _in_words(change: "Change") -> str:
    def shown(value: Any) -> str:
        if value is None:
            return "00:00 UTC" if change.key == "day_ends" else "not set"
        if isinstance(value, list):
            return f"[{', '.join(value)}]"
        return "true" if value is True else str(value)

    return f"{shown(change.old)} -> {shown(change.new)}"


def _idle_tables(names: Iterable[str], status: "Status", invited: Collection[str]) -> Iterator[str]:
    """Warnings of `[advisor.NAME]` tables that limit nobody, as when the name is misspelt."""
    roles = {member.name: member.role for member in status.members}
    known = {name for name in (*roles, *invited) if name not in roles or roles[name] in TRADERS}
    known.update(filter(None, (status.queen, *status.backups, *status.potential_backups)))
    for name in names:
        if name in known:
            continue
        if name in roles:
            fault = f"limits nobody: {name} has the role {roles[name]}, and cannot advise"
        elif roles:
            fault = f"limits nobody: the group has no advisor or manager {name}"
        else:
            fault = (
                f"may limit nobody: this home has not invited {name}, and the Queen does not list advisors"
            )
        yield "; ".join(filter(None, [f"[advisor.{name}] {fault}", suggestion(name, sorted(known))]))
