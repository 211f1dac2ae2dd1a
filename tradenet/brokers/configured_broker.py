"""A checked broker URL, through which the rest of tradenet uses any adapter.

An adapter may be somebody else's code. What it raises becomes a one-line error, and what it says is
shown with the secrets hidden.
"""

import os
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NoReturn, TypeVar

from tradenet.brokers.adapter import BrokerAdapter, BrokerSetup, CheckContext
from tradenet.brokers.credentials import BrokerCredentials, read_credentials, variable_prefix
from tradenet.brokers.port import Broker, Listener, Tunnel
from tradenet.brokers.url import GatewayUrl, UrlParts
from tradenet.core.trading.broker_messages import BrokerCapabilities, Command, Disconnected, Event, Mode
from tradenet.core.trading.values import printable
from tradenet.core.trading.venues import OWN_ROUTE, Venue
from tradenet.doctor_findings import Finding
from tradenet.errors import BadInput, first_of

T = TypeVar("T")

_NO_CREDENTIALS = BrokerCredentials({})


class ConfiguredBroker:
    """A broker URL and the adapter that has parsed it. Every method may raise `BadInput`."""

    def __init__(self, adapter_class: type[BrokerAdapter], parts: UrlParts, is_plugin: bool) -> None:
        self.scheme, self._parts, self._is_plugin = parts.scheme, parts, is_plugin
        with self._calling_adapter(_NO_CREDENTIALS):
            self.adapter = adapter_class(parts)
            self.capabilities = _expect(self.adapter.capabilities, BrokerCapabilities, "capabilities")
            gateway = self.adapter.gateway
            self.gateway = None if gateway is None else _expect(gateway, GatewayUrl, "gateway")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ConfiguredBroker) and self._parts == other._parts

    def __hash__(self) -> int:
        return hash(self._parts)

    @property
    def guard(self) -> str:
        """HOST:PORT of the guard that tunnels the connection, or empty."""
        return self.gateway.guard if self.gateway else ""

    def gateway_to_guard(self) -> GatewayUrl:
        """Return the gateway to which a guard with this URL tunnels."""
        if self.gateway is None:
            raise BadInput(f"a guard tunnels to a gateway's HOST:PORT, and {self.scheme}:// has none")
        return self.gateway

    def open(self, state_dir: Path, tunnel: Tunnel | None = None, venues: Sequence[Venue] = ()) -> Broker:
        """Read the credentials and files, and make the `Broker`. It connects to nothing yet."""
        return self._open(state_dir, tunnel, venues, OWN_ROUTE)

    def open_session(self, venue: Venue, state_dir: Path) -> Broker:
        """Like `open`, for a venue's own session, which has its own folder and variables."""
        try:
            return self._open(state_dir / "venues" / venue.name, None, [venue], venue.name)
        except BadInput as fault:
            raise BadInput(f"venue.{venue.name}.session: {fault}") from None

    async def check(self, other_sessions: Sequence[str], may_log_on: bool, is_guard: bool) -> list[Finding]:
        """Run the adapter's own checks for `tradenet doctor`. See `CheckContext`."""
        credentials = _NO_CREDENTIALS if is_guard else self._read_credentials(OWN_ROUTE)
        hide = credentials.hidden_in if self._is_plugin else str
        with self._calling_adapter(credentials):
            found = await self.adapter.check(CheckContext(credentials, may_log_on, other_sessions, is_guard))
            findings = [_expect(each, Finding, "each result of check") for each in found]
            return [replace(each, text=hide(each.text), remedy=hide(each.remedy)) for each in findings]

    def state_formats(self) -> Mapping[str, int]:
        with self._calling_adapter(_NO_CREDENTIALS):
            return dict(self.adapter.state_formats())

    def _open(self, state_dir: Path, tunnel: Tunnel | None, venues: Sequence[Venue], venue: str) -> Broker:
        credentials = self._read_credentials(venue)
        with self._calling_adapter(credentials):
            broker = self.adapter.open(BrokerSetup(state_dir, credentials, tunnel, venues, venue))
            if not isinstance(broker, Broker):
                raise TypeError(f"open must return a Broker, not {type(broker).__name__}")
        return _SecretHidingBroker(broker, credentials) if self._is_plugin else broker

    def _read_credentials(self, venue: str) -> BrokerCredentials:
        return read_credentials(os.environ, self.adapter.credentials, variable_prefix(venue))

    @contextmanager
    def _calling_adapter(self, credentials: BrokerCredentials) -> Iterator[None]:
        """Turn whatever a plugin raises into `BadInput`. A bug of our own keeps its traceback."""
        try:
            yield
        except Exception as raised:
            if not self._is_plugin:
                raise
            error = first_of(raised)
            text = str(error)
            if not isinstance(error, BadInput):
                text = f"the adapter for {self.scheme}:// failed: {type(error).__name__}: {text}"
            raise BadInput(printable(credentials.hidden_in(text))) from None


class _SecretHidingBroker:
    """Wraps a plugin's `Broker`, and hides the secrets in why it was disconnected or has crashed."""

    def __init__(self, broker: Broker, credentials: BrokerCredentials) -> None:
        self._broker, self._hide = broker, credentials.hidden_in

    @property
    def capabilities(self) -> BrokerCapabilities:
        return self._broker.capabilities

    async def run(self, listener: Listener) -> NoReturn:
        with self._hiding_in_traceback():
            await self._broker.run(lambda events: listener([self._cleaned(each) for each in events]))

    def set_mode(self, mode: Mode) -> None:
        with self._hiding_in_traceback():
            self._broker.set_mode(mode)

    def send(self, commands: Sequence[Command]) -> None:
        with self._hiding_in_traceback():
            self._broker.send(commands)

    def _cleaned(self, event: Event) -> Event:
        return Disconnected(printable(self._hide(event.reason))) if isinstance(event, Disconnected) else event

    @contextmanager
    def _hiding_in_traceback(self) -> Iterator[None]:
        """Let an error through as it is, unless its traceback would show a secret."""
        try:
            yield
        except Exception as error:
            shown = "".join(traceback.format_exception(error))
            if (hidden := self._hide(shown)) == shown:
                raise
            raise RuntimeError(f"the broker adapter failed:\n{hidden}") from None


def _expect(value: object, kind: type[T], what: str) -> T:
    if not isinstance(value, kind):
        raise TypeError(f"{what} must be a {kind.__name__}, not {type(value).__name__}")
    return value
