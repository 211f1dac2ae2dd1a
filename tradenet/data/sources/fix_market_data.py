"""Live quotes and depth from the paper exchange, or from any other FIX session that has market data.

The order adapter's parts are used, but not the adapter: it asks about orders at logon, and tells neither
why a symbol was refused nor that a quiet session is still alive.
"""

import os
import secrets
from collections.abc import Callable
from typing import NoReturn
from urllib.parse import parse_qs

from tradenet.brokers.connection_errors import Broken
from tradenet.brokers.credentials import read_credentials
from tradenet.brokers.fix.adapter import FixAdapter
from tradenet.brokers.fix.logon import tls_context
from tradenet.brokers.fix.transport import connect
from tradenet.brokers.fix.url import FixUrl
from tradenet.brokers.registry import parse_broker_url
from tradenet.brokers.url import default_url
from tradenet.data.errors import UpstreamFailure
from tradenet.data.rows import Book, Quote
from tradenet.data.source import Source
from tradenet.data.sources.fix_depth import BookWatch
from tradenet.data.sources.fix_quotes import FIRST_QUOTE_PATIENCE_S, QuoteWatch
from tradenet.data.sources.fix_session import FixDataSession
from tradenet.data.sources.shared_session import SharedSession, instrument_named
from tradenet.errors import BadInput

_VARIABLES = "TRADENET_FEED"  # Not the manager's: her password is for her broker alone.


class Paper(Source):
    """The source of live quotes and depth from a FIX session.

    `url` is a `fix://` or `fixs://` broker URL, which here may leave out `sender` and `target`.
    """

    def __init__(self, url: str | None = None) -> None:
        self._url = _parse(url)
        self._credentials = read_credentials(os.environ, FixAdapter.credentials, _VARIABLES)
        self._tls = tls_context(self._url) if self._url.tls else None
        self._shared: SharedSession[FixDataSession] = SharedSession(
            f"the exchange at {self._url.address}", self._serve
        )

    async def run(self) -> None:
        await self._shared.run()

    async def follow(self, symbol: str, publish: Callable[[Quote], None]) -> NoReturn:
        watch = QuoteWatch(symbol, instrument_named(symbol))
        async with self._shared.session() as feed:
            feed.subscribe(watch)
            try:
                while True:
                    publish(await watch.next())
            finally:
                feed.unsubscribe(watch)

    async def follow_depth(self, symbol: str, venue: str, publish: Callable[[Book], None]) -> NoReturn:
        async with self._shared.session() as feed:
            watch = BookWatch(symbol, venue, feed)
            try:
                raise await watch.follow(publish, FIRST_QUOTE_PATIENCE_S)
            finally:
                feed.book_watches.pop(watch.request_id, None)

    async def _serve(self, logged_on: Callable[[FixDataSession], None]) -> NoReturn:
        try:
            transport = await connect(self._url.host, self._url.port, self._tls)
        except Broken as error:
            raise UpstreamFailure(f"cannot connect: {error}") from None
        try:
            await FixDataSession(transport, self._url, self._credentials).run(logged_on)
        finally:
            transport.close()


def _parse(text: str | None) -> FixUrl:
    """Parse the URL, with defaults for `sender` and `target`.

    The exchange takes one connection from each sender, so the default is nobody else's.
    """
    sender = f"DATA-{secrets.token_hex(6).upper()}"
    if text is None:
        text = default_url(sender)
    if not isinstance(text, str) or not text.strip().lower().startswith(("fix://", "fixs://")):
        raise BadInput("the paper source's url must look like fix://HOST:PORT")
    address, _, query = text.strip().partition("?")
    given = parse_qs(query, keep_blank_values=True)
    defaults = [
        f"{key}={value}" for key, value in (("sender", sender), ("target", "PAPER")) if key not in given
    ]
    try:
        url = parse_broker_url(f"{address}?{'&'.join([query, *defaults])}").gateway
    except BadInput as error:
        raise BadInput(str(error).replace("TRADENET_BROKER", _VARIABLES)) from None
    if not isinstance(url, FixUrl) or url.guard or not url.reset:
        raise BadInput("the paper source's url takes neither guard nor reset=no")
    return url
