"""Logs on to a gateway to see whether it is fit to trade. It places, changes and binds no order."""

import time
from contextlib import closing
from dataclasses import dataclass

import trio

from tradenet.brokers.connection_errors import Broken
from tradenet.brokers.ib import error_codes, logon
from tradenet.brokers.ib import replies as r
from tradenet.brokers.ib.optional_import import require_ib_extra
from tradenet.brokers.ib.requests import AskCompletedOrders, AskOpenOrders, AskTime, Request
from tradenet.brokers.ib.url import IbUrl
from tradenet.brokers.port import Tunnel

PATIENCE_S = 5


@dataclass(slots=True)
class Inspection:
    """What a gateway has said about itself and its login."""

    failure: str = ""  # Why it could not log on or finish. What it had learnt by then stands.
    client_id_held: bool = False  # Error 326, which is as it should be while a Queen uses that id.
    server_version: int | None = None
    accounts: tuple[str, ...] = ()
    account: str = ""  # The one that the URL chooses.
    paper: bool | None = None
    objection: str = ""  # Why the adapter would refuse to trade that account.
    clock_ahead_ms: int | None = None  # The gateway's, of ours. It tells whole seconds, so give or take 500.
    read_only: bool = False  # It said so. Only an order can prove the opposite.
    cut_off: bool = False  # It said that it has no connection to IB.


async def inspect_ib(url: IbUrl, tunnel: Tunnel | None = None) -> Inspection:
    """Log on for a moment under the URL's client id. Raises `BadInput` without the `ib` extra."""
    require_ib_extra()
    from tradenet.brokers.ib.socket_thread import GatewayLink, dial

    inspector = _Inspector(url)
    try:
        with (
            closing(GatewayLink(await dial(url, tunnel), url.client_id)) as link,
            trio.fail_after(PATIENCE_S),
        ):
            while not inspector.is_done:
                for reply in await link.read(PATIENCE_S):
                    link.write(inspector.hear(reply))
    except Broken as error:
        inspector.found.failure = str(error)
    except trio.TooSlowError:
        inspector.found.failure = f"the gateway did not answer within {PATIENCE_S} s"
    return inspector.found


class _Inspector:
    """Fills in an `Inspection` from the replies, and says what to ask next."""

    def __init__(self, url: IbUrl) -> None:
        self.found = Inspection()
        self._url = url
        self._has_asked = self._has_listed = False

    @property
    def is_done(self) -> bool:
        found = self.found
        knows_login = found.clock_ahead_ms is not None and bool(found.accounts)
        return found.client_id_held or (
            knows_login and (self._has_listed or found.read_only or found.cut_off)
        )

    def hear(self, reply: r.Reply) -> list[Request]:
        found = self.found
        match reply:
            case r.ServerVersion():
                found.server_version = reply.version
            case r.ManagedAccounts():
                found.accounts, found.account = reply.names, logon.chosen_account(self._url, reply.names)
                found.paper = logon.is_paper(found.account) if found.account else None
                found.objection = logon.objection(self._url, reply.names)
            case r.NextId() if not self._has_asked:
                self._has_asked = True
                return [AskOpenOrders(), AskCompletedOrders(), AskTime()]
            case r.Time():
                found.clock_ahead_ms = reply.epoch_s * 1000 + 500 - time.time_ns() // 1_000_000
            case r.ListEnd(r.Topic.COMPLETED_ORDERS):
                self._has_listed = True
            case r.GatewayNotice() if reply.is_client_id_held:
                found.client_id_held, found.failure = True, logon.client_id_held(self._url.client_id)
            case r.GatewayNotice():
                found.read_only |= reply.is_read_only
                found.cut_off |= reply.code in (error_codes.CUT_OFF, error_codes.LINK_BROKEN)
        return []
