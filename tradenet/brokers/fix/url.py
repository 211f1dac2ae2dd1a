"""Parses fix:// and fixs:// URLs."""

import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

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
from tradenet.core.fix.codec import Version
from tradenet.core.trading.broker_messages import BrokerCapabilities
from tradenet.core.trading.values import quoted
from tradenet.errors import BadInput

FORM = "fix://HOST:PORT?sender=ID&target=ID"
MAX_HEARTBEAT_S = 3600
TLS_PARAMETERS = ("ca", "cert", "key")

_COMP_ID = re.compile(r"[!-~]([ -~]{0,62}[!-~])?")
_PARAMETERS = (
    *("sender", "target", "version", "dedup", "heartbeat", "reset", "account", "rate", "guard"),
    *TLS_PARAMETERS,
)
_VERSIONS = {"4.2": Version.FIX42, "4.4": Version.FIX44}


@dataclass(frozen=True, slots=True)
class FixUrl(GatewayUrl):
    """Where a FIX session logs on, and what its operator vouches for there."""

    account: str
    rate: int
    sender: str
    target: str
    version: Version
    heartbeat_s: int
    dedup: bool
    reset: bool
    tls: bool
    ca: Path | None
    cert: Path | None
    key: Path | None

    @property
    def capabilities(self) -> BrokerCapabilities:
        # Without the host: two managers may know one broker by different addresses.
        login = f"{quote(self.sender, safe='')}@{quote(self.target, safe='')}"
        return BrokerCapabilities(
            session=login,
            account=self.account,
            dedup=self.dedup,
            rate=self.rate,
            session_timeout_ms=self.heartbeat_s * 2400,  # Engines commonly give up after 2.4 heartbeats.
            offers_holdings=self.version is Version.FIX44 and bool(self.account),
        )


def parse_fix_url(parts: UrlParts) -> FixUrl:
    tls = parts.scheme == "fixs"
    host, port = parse_host_port(parts.address, f"it needs a host and a port, and no path, as in {FORM}")
    given = parse_query(parts.query, _PARAMETERS)
    version = given.get("version", "4.4")
    if version not in _VERSIONS:
        raise BadInput(f"broker URL: version must be 4.2 or 4.4, not {quoted(version)}")
    return FixUrl(
        host,
        port,
        parse_guard(given),
        parse_account(given),
        parse_whole_number(given, "rate", 0, MAX_RATE),
        _comp_id(given, "sender"),
        _comp_id(given, "target"),
        _VERSIONS[version],
        parse_whole_number(given, "heartbeat", 30, MAX_HEARTBEAT_S),
        parse_yes_or_no(given, "dedup", False),
        parse_yes_or_no(given, "reset", True),
        tls,
        *_tls_files(given, tls),
    )


def _comp_id(given: dict[str, str], name: str) -> str:
    if name not in given:
        raise BadInput(f"broker URL: {name} is missing, as in {FORM}")
    if not _COMP_ID.fullmatch(given[name]):
        raise BadInput(f"broker URL: {name} must be up to 64 ASCII characters")
    return given[name]


def _tls_files(given: dict[str, str], tls: bool) -> list[Path | None]:
    for name in TLS_PARAMETERS:
        if name in given and not tls:
            raise BadInput(f"broker URL: {name} needs fixs://, since fix:// is not encrypted")
    if "key" in given and "cert" not in given:
        raise BadInput("broker URL: key needs cert")
    return [Path(given[name]) if name in given else None for name in TLS_PARAMETERS]
