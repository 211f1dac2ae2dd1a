"""`tradenet console`, and the commands for its credentials."""

import io
import sys
import time
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

import click

from tradenet.cli.options import group_option, home_option, json_option
from tradenet.cli.output import print_json, print_table
from tradenet.errors import sole_error
from tradenet.extras import needs_extra

if TYPE_CHECKING:
    from tradenet.console.allowed_origins import Site
    from tradenet.console.home_files import Folder

_FILE = click.Path(path_type=Path, dir_okay=False)


@click.group(invoke_without_command=True, subcommand_metavar="[COMMAND]")
@home_option
@group_option
@click.option(
    "--listen",
    default="127.0.0.1:7480",
    show_default=True,
    metavar="HOST:PORT",
    help="Beyond loopback it needs --cert or --proxy.",
)
@click.option("--cert", type=_FILE, metavar="FILE", help="Serve TLS with this PEM certificate chain.")
@click.option("--key", type=_FILE, metavar="FILE", help="Its private key, unless that is in the same file.")
@click.option("--proxy", metavar="https://NAME", help="The origin at which your reverse proxy serves it.")
@click.pass_context
def console(
    context: click.Context,
    home: Path | None,
    group: str | None,
    listen: str,
    cert: Path | None,
    key: Path | None,
    proxy: str | None,
) -> None:
    """Serve the web app, its JSON API and the webhook, as this home's advisor."""
    if context.invoked_subcommand is not None:
        return
    from tradenet.console.allowed_origins import Site

    site, folder = Site.parse(listen, cert, key, proxy), _folder(home, group)

    import trio

    from tradenet import logs

    with needs_extra("console", "the console"):
        from tradenet.console.server import serve

    with closing(logs.attach(logs.LogStyle())), sole_error():
        trio.run(serve, folder, site, lambda bound: _greet(folder, bound))


@console.command()
@click.argument("name", required=False)
@home_option
@group_option
@json_option
def pair(name: str | None, home: Path | None, group: str | None, as_json: bool) -> None:
    """Show a one-time QR code that signs a phone or a browser in."""
    _offer_pairing(_folder(home, group), name, as_json)


@console.command()
@click.argument("name")
@click.option("--webhook", is_flag=True, help="Make a secret for POST /webhook instead.")
@home_option
@group_option
@json_option
def token(name: str, webhook: bool, home: Path | None, group: str | None, as_json: bool) -> None:
    """Make a bearer token for a script. It is shown only this once."""
    from tradenet.console.credentials import CredentialKind

    kind = CredentialKind.WEBHOOK if webhook else CredentialKind.TOKEN
    secret = _folder(home, group).keyring.issue(kind, name)
    if as_json:
        print_json({"name": name, "kind": kind, "secret": secret})
    else:
        click.echo(secret)


@console.command("list")
@home_option
@group_option
@json_option
def list_credentials(home: Path | None, group: str | None, as_json: bool) -> None:
    """List the devices, tokens, webhook secrets and unused pairing codes."""
    rows = [
        {
            "name": each.name,
            "kind": each.kind,
            "created": _moment(each.created_seconds),
            "expires": _moment(each.expires_seconds),
        }
        for each in _folder(home, group).keyring.credentials()
    ]
    if as_json:
        print_json(*rows)
    else:
        print_table(["NAME", "KIND", "CREATED", "EXPIRES"], (list(row.values()) for row in rows))


@console.command()
@click.argument("name")
@home_option
@group_option
def revoke(name: str, home: Path | None, group: str | None) -> None:
    """Shut out a device, a token or a webhook secret, also from a console that is running."""
    _folder(home, group).keyring.revoke(name)
    click.echo(f"Revoked {name}.", err=True)


def _folder(home: Path | None, group: str | None) -> "Folder":
    """The console's folder in the home. `--home` and `--group` may also stand before the subcommand."""
    from tradenet.console.home_files import Folder

    parent = click.get_current_context().parent
    outer = parent.params if parent else {}
    return Folder(home or outer.get("home"), group or outer.get("group"))


def _greet(folder: "Folder", site: "Site") -> None:
    """Say where the console listens, and how to sign in.

    A pairing code is shown only on a terminal, so that none ends up in a log.
    """
    from tradenet.console.credentials import CredentialKind
    from tradenet.mesh.host_port import format_address

    url = f"{site.scheme}://{format_address(site.host, site.port)}"
    public = "" if site.origin == url else f" as {site.origin}"
    click.echo(f"The console of {folder.membership.name} is listening on {url}{public}", err=True)
    if sys.stdout.isatty() and all(
        each.kind != CredentialKind.DEVICE for each in folder.keyring.credentials()
    ):
        _offer_pairing(folder, None, as_json=False)
    else:
        click.echo(
            "`tradenet console pair` signs a device in; `tradenet console token NAME`, a script.", err=True
        )


def _offer_pairing(folder: "Folder", name: str | None, as_json: bool) -> None:
    from tradenet.console.credentials import CODE_SECONDS

    with needs_extra("console", "pairing"):
        import segno

    origin = folder.origin()
    code = folder.keyring.issue_code(name)
    url = f"{origin}/#pair={code}"
    if as_json:
        print_json({"url": url, "code": code, "expires": _moment(int(time.time()) + CODE_SECONDS)})
        return
    if sys.stdout.encoding.lower() == "utf-8":
        segno.make_qr(url).terminal(picture := io.StringIO(), compact=True, border=2)
        for line in picture.getvalue().splitlines():
            click.secho(line, fg="bright_white", bg="black")  # A light terminal would show its negative.
    click.echo(f"Scan this, open {url}")
    click.echo(f"or type {code} into the page. It works once, within {CODE_SECONDS // 60} minutes.")


def _moment(seconds: int | None) -> str | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
