"""The console, put together and run until it is told to stop."""

import os
import signal
from collections.abc import Callable
from dataclasses import replace

import trio

from tradenet.advisor.client import Group, connect
from tradenet.console.alert_ids import AlertIds
from tradenet.console.allowed_origins import Site
from tradenet.console.api import Api
from tradenet.console.app import App
from tradenet.console.auth import Authenticator
from tradenet.console.group_view import GroupView
from tradenet.console.home_files import Folder
from tradenet.console.http_listener import HttpListener, open_listeners
from tradenet.console.submitter import Submitter
from tradenet.console.webhook import Webhook
from tradenet.errors import BadInput
from tradenet.gc_tuning import tame_collector

SECRET_VARIABLE = "TRADENET_WEBHOOK_SECRET"
SECRET_CHARACTERS = range(16, 201)
DRAIN_SECONDS = 5


async def serve(folder: Folder, site: Site, on_listening: Callable[[Site], None]) -> None:
    """Run the console until SIGTERM or SIGINT.

    It returns once the advice that it has taken is answered, or the time for that is up.
    """
    member, secret = folder.membership, _secret_from_environment()
    folder.keyring.credentials()  # A damaged file stops it now, not at the first request.
    listeners = await open_listeners(site)
    site = replace(site, port=listeners[0].socket.getsockname()[1])
    folder.note_origin(site.origin)
    auth = Authenticator(site, folder.keyring, f"{member.group}/{member.name}", secret)
    tame_collector()
    with trio.open_signal_receiver(signal.SIGTERM, signal.SIGINT) as signals, trio.CancelScope() as life:
        async with connect(member.home.path, member.group) as group, trio.open_nursery() as nursery:
            submitter, view = Submitter(group, member.name, nursery), GroupView(group)
            nursery.start_soon(view.run)
            async with trio.open_nursery() as front:
                front.start_soon(
                    HttpListener(_app(folder, auth, group, view, submitter), site).run, listeners
                )
                on_listening(site)
                await anext(signals)
                front.cancel_scope.cancel()
            with trio.move_on_after(DRAIN_SECONDS):
                await submitter.drain()
            life.cancel()


def _app(folder: Folder, auth: Authenticator, group: Group, view: GroupView, submitter: Submitter) -> App:
    api = Api(group, folder.membership.identity.credential, view, submitter, folder.keyring)
    return App(auth, api, Webhook(auth, submitter, AlertIds(folder.directory)))


def _secret_from_environment() -> str | None:
    secret = os.environ.get(SECRET_VARIABLE) or None
    if secret is not None and len(secret) not in SECRET_CHARACTERS:
        least, most = SECRET_CHARACTERS[0], SECRET_CHARACTERS[-1]
        raise BadInput(f"{SECRET_VARIABLE} must have {least} to {most} characters")
    return secret
