"""Declares the adapter for fix:// and fixs://."""

from collections.abc import Mapping

from tradenet.brokers.adapter import BrokerAdapter, BrokerSetup, CheckContext
from tradenet.brokers.credentials import PASSWORD, USERNAME
from tradenet.brokers.fix.url import FORM, TLS_PARAMETERS, FixUrl, parse_fix_url
from tradenet.brokers.port import Broker
from tradenet.brokers.url import UrlParts
from tradenet.core.trading.broker_messages import BrokerCapabilities
from tradenet.doctor_findings import Finding, ok


class FixAdapter(BrokerAdapter):
    """A broker or venue that speaks FIX 4.2 or 4.4, over TCP or TLS."""

    form = FORM
    credentials = (USERNAME, PASSWORD)
    file_parameters = TLS_PARAMETERS
    carries_venue_sessions = True

    def __init__(self, parts: UrlParts) -> None:
        self.url = parse_fix_url(parts)

    @property
    def capabilities(self) -> BrokerCapabilities:
        return self.url.capabilities

    @property
    def gateway(self) -> FixUrl:
        return self.url

    def open(self, setup: BrokerSetup) -> Broker:
        from tradenet.brokers.fix.reconnecting_broker import FixBroker

        return FixBroker(self.url, setup)

    async def check(self, context: CheckContext) -> list[Finding]:
        if context.is_guard:
            return []
        account = self.url.account or "the login's default"
        if self.url.target == "PAPER":
            return [ok("account", f"{account}, at the paper exchange")]
        caveat = "FIX does not show whether it is live or read-only, so take it to be live"
        return [ok("account", f"{account}; {caveat}")]

    @classmethod
    def state_formats(cls) -> Mapping[str, int]:
        from tradenet.brokers.fix.sequence_file import FORMAT_VERSION

        return {"fix-*.json": FORMAT_VERSION}
