"""Declares the adapter for ib://."""

from collections.abc import Mapping

from tradenet.brokers.adapter import BrokerAdapter, BrokerSetup, CheckContext
from tradenet.brokers.ib.url import FORM, IbUrl, parse_ib_url
from tradenet.brokers.port import Broker
from tradenet.brokers.url import UrlParts
from tradenet.core.trading.broker_messages import BrokerCapabilities
from tradenet.doctor_findings import Finding, ok


class IbAdapter(BrokerAdapter):
    """Interactive Brokers, through TWS or IB Gateway. The gateway holds the credentials."""

    form = FORM
    check_logs_on = True

    def __init__(self, parts: UrlParts) -> None:
        self.url = parse_ib_url(parts)

    @property
    def capabilities(self) -> BrokerCapabilities:
        return self.url.capabilities

    @property
    def gateway(self) -> IbUrl:
        return self.url

    def open(self, setup: BrokerSetup) -> Broker:
        from tradenet.brokers.ib.optional_import import require_ib_extra

        require_ib_extra()
        from tradenet.brokers.ib.reconnecting_broker import IbBroker

        return IbBroker(self.url, setup.state_dir, setup.tunnel)

    async def check(self, context: CheckContext) -> list[Finding]:
        """Inspect the gateway, under a spare client id if the URL's own may be in use."""
        from tradenet.brokers.ib.gateway_checks import as_visitor, check_gateway

        if self.url.guard and not context.is_guard:
            live = "allowed" if self.url.live else "refused"
            return [ok("account", f"a live one is {live}; the doctor in the guard's home shows more")]
        url = self.url if context.may_log_on else as_visitor(self.url, context.other_sessions)
        return await check_gateway(url, trades=not context.is_guard)

    @classmethod
    def state_formats(cls) -> Mapping[str, int]:
        from tradenet.brokers.ib.order_id_file import FILE_NAME, FORMAT_VERSION

        return {FILE_NAME: FORMAT_VERSION}
