"""The class that a broker adapter implements: its URL, its credentials, its connection and its checks.

The module that defines an adapter is imported by every command that reads tradenet.toml. So it imports its
connection, and any large library, inside `open` and `check`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from tradenet.brokers.credentials import BrokerCredentials, CredentialVariable
from tradenet.brokers.port import Broker, Tunnel
from tradenet.brokers.url import GatewayUrl, UrlParts
from tradenet.core.trading.broker_messages import BrokerCapabilities
from tradenet.core.trading.venues import Venue
from tradenet.doctor_findings import Finding


@dataclass(frozen=True, slots=True)
class BrokerSetup:
    """What an adapter is given to make its `Broker` from, besides the URL."""

    state_dir: Path  # For files that must outlast a restart. It may not exist yet.
    credentials: BrokerCredentials
    tunnel: Tunnel | None  # If the URL names a guard, the only way to the gateway.
    venues: Sequence[Venue]  # Those that tradenet.toml describes.
    own_venue: str  # The venue whose own session this is, or `OWN_ROUTE` for the broker's.


@dataclass(frozen=True, slots=True)
class CheckContext:
    """What `tradenet doctor` tells an adapter's check."""

    credentials: BrokerCredentials  # Empty in a guard's home.
    may_log_on: bool  # False if a daemon may be using the URL's login, which a second logon could end.
    other_sessions: Sequence[str]  # `BrokerCapabilities.session` of the other managers.
    is_guard: bool  # The home is a guard's, whose URL only says where the gateway is.


class BrokerAdapter(ABC):
    """One kind of broker. An instance stands for one URL."""

    form: ClassVar[str] = ""  # What its URL looks like, for error messages.
    credentials: ClassVar[tuple[CredentialVariable, ...]] = ()
    file_parameters: ClassVar[tuple[str, ...]] = ()  # `init` and `join` make these paths absolute.
    carries_venue_sessions: ClassVar[bool] = False  # A venue's `session` may be such a URL.
    check_logs_on: ClassVar[bool] = False  # `check` tries the login, so the doctor does not report on it.

    @abstractmethod
    def __init__(self, parts: UrlParts) -> None:
        """Parse the URL, or raise `BadInput`. Open no file, and look up no name."""

    @property
    @abstractmethod
    def capabilities(self) -> BrokerCapabilities:
        """What the URL says about the broker. The `Broker` from `open` must say the same."""

    @property
    def gateway(self) -> GatewayUrl | None:
        """The one TCP address at which the broker is reached, if there is one. A guard needs it."""
        return None

    @abstractmethod
    def open(self, setup: BrokerSetup) -> Broker:
        """Make the `Broker`, without connecting. Read every file now, so that `BadInput` comes at once."""

    async def check(self, context: CheckContext) -> list[Finding]:
        """Return this broker's own findings for `tradenet doctor`. Never place or cancel an order.

        The doctor itself checks that the broker can be reached, the login and the positions.
        """
        return []

    @classmethod
    def state_formats(cls) -> Mapping[str, int]:
        """Return the newest format that it reads of each JSON or SQLite file in `state_dir`, by glob."""
        return {}
