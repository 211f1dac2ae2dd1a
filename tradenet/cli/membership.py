"""`tradenet init`, `invite` and `join`."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from tradenet.cli.options import group_option, home_option, json_option
from tradenet.cli.output import print_json
from tradenet.core.group.protocol.members import VOTING, Role
from tradenet.errors import BadInput

if TYPE_CHECKING:
    from tradenet.home import Membership

listen_option = click.option(
    "--listen", metavar="HOST:PORT", help="Where the daemon listens. Default: a free port on loopback."
)
advertise_option = click.option(
    "--advertise",
    metavar="HOST:PORT",
    multiple=True,
    help="Where others reach the daemon, if that is not where it listens. May be repeated.",
)


@click.command()
@click.argument("group")
@click.option("--name", required=True, metavar="NAME", help="This manager's name.")
@listen_option
@advertise_option
@click.option("--broker", metavar="URL", help="Default: the local paper exchange.")
@click.option(
    "--limits", "limits_path", type=click.Path(path_type=Path), metavar="FILE", help="Default: cautious ones."
)
@click.option(
    "--arbiter",
    default="peers",
    metavar="peers|none|etcd://HOST:PORT",
    help="Who decides on a change of Queen. Default: peers, a majority of the members.",
)
@home_option
@json_option
def init(
    group: str,
    name: str,
    listen: str | None,
    advertise: tuple[str, ...],
    broker: str | None,
    limits_path: Path | None,
    arbiter: str,
    home: Path | None,
    as_json: bool,
) -> None:
    """Found a group, with this home as its first manager."""
    from tradenet.core.trading.limits import CAUTIOUS
    from tradenet.home import Home
    from tradenet.home.limits_file import limits_json, limits_toml, read_limits
    from tradenet.tools import enrolment

    config = enrolment.requested_config(listen, advertise, broker, arbiter=arbiter)
    limits = CAUTIOUS if limits_path is None else read_limits(limits_path)
    membership = enrolment.found(Home.locate(home), group, name, config, limits)
    _warn_without_arbiter(membership)
    if as_json:
        print_json(_facts(membership) | {"limits": limits_json(limits)})
        return
    _describe("Founded", membership)
    if limits_path is None:
        click.echo(f"\nCautious limits, until `tradenet limits set FILE`:\n\n{limits_toml(limits)}")
    click.echo("Next: `tradenet run` starts it, and `tradenet invite` adds members.")


@click.command()
@click.argument("name")
@click.option("--role", required=True, type=click.Choice([role.value for role in Role], case_sensitive=False))
@click.option(
    "--out", required=True, type=click.Path(path_type=Path), metavar="FILE", help="Where to write it."
)
@click.option("--expires", default="7d", show_default=True, metavar="DURATION", help="Such as 30m or 2d.")
@click.option("--may-halt", is_flag=True, help="Let this advisor halt trading, and end its own halt.")
@home_option
@group_option
@json_option
def invite(
    name: str,
    role: str,
    out: Path,
    expires: str,
    may_halt: bool,
    home: Path | None,
    group: str | None,
    as_json: bool,
) -> None:
    """Write an invitation that admits one member.

    It is encrypted with the passphrase in TRADENET_PASSPHRASE, or one that you are asked for.
    """
    from tradenet.core.trading.values import parse_duration_ms
    from tradenet.home import Home
    from tradenet.mesh.invitation import utc_time
    from tradenet.tools import enrolment

    inviter = Home.locate(home).membership(group)
    invitation = enrolment.invite(
        inviter, name, Role(role), parse_duration_ms(expires, "--expires"), may_halt
    )
    is_again = inviter.has_invited(name)
    enrolment.write_invitation(inviter, invitation, out, _passphrase(confirm=True))
    expiry = utc_time(invitation.grant.expires_at_ms)
    if as_json:
        print_json({"group": inviter.group, "name": name, "role": role, "expires": expiry})
    else:
        click.echo(f"Wrote {out}. It admits {name} to {inviter.group} as {role}, until {expiry}.")
    if is_again:
        click.echo(
            f"Note: {name} was invited before. If that member was admitted and is not revoked yet, this "
            f"invitation admits nobody: run `tradenet revoke {name}` first, and then invite.",
            err=True,
        )


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@listen_option
@advertise_option
@click.option("--broker", metavar="URL", help="A manager's (default: the inviter's), or a guard's gateway.")
@click.option("--peer", "peers", metavar="HOST:PORT", multiple=True, help="A manager. May be repeated.")
@click.option("--arbiter", metavar="URL", help="Other addresses or files for the group's etcd.")
@home_option
@json_option
def join(
    file: Path,
    listen: str | None,
    advertise: tuple[str, ...],
    broker: str | None,
    peers: tuple[str, ...],
    arbiter: str | None,
    home: Path | None,
    as_json: bool,
) -> None:
    """Join a group with an invitation.

    Its passphrase is taken from TRADENET_PASSPHRASE, or you are asked for it.
    """
    from tradenet.home import Home
    from tradenet.mesh.invitation import utc_time
    from tradenet.tools import enrolment

    config = enrolment.requested_config(listen, advertise, broker, peers)
    invitation = enrolment.read_invitation(file, lambda: _passphrase(confirm=False))
    membership = enrolment.join(Home.locate(home), invitation, config, arbiter)
    _warn_without_arbiter(membership)
    if arbiter is not None and membership.role not in VOTING:
        click.echo("Note: --arbiter is not kept, since only managers and witnesses use it.", err=True)
    if broker is not None and membership.config.broker is None:
        click.echo("Note: --broker is not kept, since only managers and guards talk to the broker.", err=True)
    if as_json:
        print_json(_facts(membership))
        return
    _describe("Joined", membership)
    if membership.role == Role.GUARD:
        click.echo(
            f"Next: `tradenet run`, and add guard={membership.advertise[0]} to each manager's broker URL. "
            f"The Queen must reach it by {utc_time(invitation.grant.expires_at_ms)}."
        )
        return
    command = {Role.PROVIDER: "run --source SOURCE"}.get(
        membership.role, "run" if membership.runs_daemon else "status"
    )
    click.echo(
        f"Next: reach the group with `tradenet {command}` by {utc_time(invitation.grant.expires_at_ms)}."
    )


def _passphrase(confirm: bool) -> str:
    passphrase = os.environ.get("TRADENET_PASSPHRASE")
    if passphrase is not None:
        return passphrase
    if sys.stdin is None or not sys.stdin.isatty():
        raise BadInput("there is no terminal to ask for the passphrase on; set TRADENET_PASSPHRASE")
    return str(click.prompt("Passphrase", hide_input=True, confirmation_prompt=confirm, err=True))


def _warn_without_arbiter(membership: "Membership") -> None:
    if membership.config.arbiter == "none":
        click.echo(
            "Warning: the arbiter `none` gives up tradenet's promises. After a crash or a network fault, two "
            "Queens may trade at once, and an order may be placed twice or be lost.",
            err=True,
        )


def _facts(membership: "Membership") -> dict[str, object]:
    return {
        "group": membership.group,
        "name": membership.name,
        "role": membership.role,
        "listen": membership.listen,
        "broker": membership.config.broker,
    }


def _describe(verb: str, membership: "Membership") -> None:
    click.echo(f"{verb} {membership.group} as {membership.role} {membership.name}.")
    click.echo(f"  home    {membership.home.path}")
    if membership.runs_daemon:
        click.echo(f"  listen  {membership.listen}")
    if membership.config.arbiter != "peers":
        click.echo(f"  arbiter {membership.config.arbiter}")
    if membership.config.broker is not None:
        click.echo(f"  broker  {membership.broker}")
