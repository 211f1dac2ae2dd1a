"""Parses ib:// URLs."""

from dataclasses import dataclass

from tradenet.brokers.url import (
    MAX_RATE,
    GatewayUrl,
    UrlParts,
    parse_account,
    parse_guard,
    parse_host_port,
    parse_query,
    parse_whole_number,
    parse_yes_or_no,
)
from tradenet.core.trading.broker_messages import BrokerCapabilities
from tradenet.core.trading.instrument import Kind
from tradenet.errors import BadInput

FORM = "ib://HOST:PORT?client_id=N"
MAX_CLIENT_ID = 2**31 - 2
DEFAULT_IB_RATE = 36  # Of the 50 messages a second that IB allows. The adapter needs the rest.

_PARAMETERS = ("client_id", "live", "account", "rate", "guard")


@dataclass(frozen=True, slots=True)
class IbUrl(GatewayUrl):
    """Which gateway and client id to use, and whether a live account is allowed."""

    account: str
    rate: int
    client_id: int
    live: bool

    @property
    def capabilities(self) -> BrokerCapabilities:
        return BrokerCapabilities(
            session=f"client {self.client_id}",  # No host: a gateway may have several addresses.
            account=self.account,
            rate=self.rate,
            kinds=frozenset(Kind),
            looks_up=True,
            gives_holdings=True,
            max_quoted_holdings=60,  # Of the 100 lines that an account has by default.
        )


def parse_ib_url(parts: UrlParts) -> IbUrl:
    host, port = parse_host_port(parts.address, f"it needs a host and a port, and no path, as in {FORM}")
    if parts.has_parameter("dedup"):
        raise BadInput("broker URL: dedup does not go with ib://, since IB accepts a repeated order number")
    given = parse_query(parts.query, _PARAMETERS)
    if "client_id" not in given:
        raise BadInput(f"broker URL: client_id is missing, as in {FORM}")
    return IbUrl(
        host,
        port,
        parse_guard(given),
        parse_account(given),
        parse_whole_number(given, "rate", DEFAULT_IB_RATE, MAX_RATE),
        parse_whole_number(given, "client_id", 0, MAX_CLIENT_ID),  # Client 0 would take over manual orders.
        parse_yes_or_no(given, "live", False),
    )
