"""The broker URL: where a manager logs on, and what its operator vouches for there."""

import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote, unquote

from tradenet.core.fix.codec import Version
from tradenet.core.trading.broker_messages import BrokerCapabilities
from tradenet.core.trading.instrument import Kind
from tradenet.core.trading.values import quoted
from tradenet.errors import BadInput

MAX_URL_CHARACTERS = 2000
MAX_HEARTBEAT_S = 3600
MAX_RATE = 1_000_000
MAX_CLIENT_ID = 2**31 - 2
DEFAULT_IB_RATE = 36  # Of the 50 messages a second that IB allows. The adapter needs the rest.

_FORM = "fix://HOST:PORT?sender=ID&target=ID"
_IB_FORM = "ib://HOST:PORT?client_id=N"
_URL = re.compile(r"([A-Za-z][A-Za-z0-9]{0,15})://([^?]*?)/?(?:\?(.*))?")
_ADDRESS = re.compile(
    r"(?:\[([0-9A-Fa-f:.]{2,45})\]|((?:[\w-]{1,63}\.){0,20}[\w-]{1,63}\.?)):(\d{1,5})", re.ASCII
)
_SECRET = re.compile(r"(pass|pwd|secret|token|user)[a-z_-]*=|[?&](pass|pwd)", re.IGNORECASE)
_COMP_ID = re.compile(r"[!-~]([ -~]{0,62}[!-~])?")
_ACCOUNT = re.compile(r"[!-~]{1,64}")
_TLS_PARAMETERS = ("ca", "cert", "key")
_COMMON_PARAMETERS = ("account", "rate", "guard")
_FIX_PARAMETERS = (
    *("sender", "target", "version", "dedup", "heartbeat", "reset"),
    *_COMMON_PARAMETERS,
    *_TLS_PARAMETERS,
)
_IB_PARAMETERS = ("client_id", "live", *_COMMON_PARAMETERS)
_VERSIONS = {"4.2": Version.FIX42, "4.4": Version.FIX44}


@dataclass(frozen=True, slots=True)
class _Url:
    host: str
    port: int
    account: str
    rate: int
    guard: str  # HOST:PORT of the member that tunnels the connection, or empty.

    @property
    def address(self) -> str:
        return _joined(self.host, self.port)


@dataclass(frozen=True, slots=True)
class FixUrl(_Url):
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


@dataclass(frozen=True, slots=True)
class IbUrl(_Url):
    client_id: int
    live: bool

    @property
    def capabilities(self) -> BrokerCapabilities:
        return BrokerCapabilities(
            session=f"client {self.client_id}",  # Likewise without the host.
            account=self.account,
            rate=self.rate,
            kinds=frozenset(Kind),
            looks_up=True,
            gives_holdings=True,
            max_quoted_holdings=60,  # Of the 100 lines that an account has by default.
        )


BrokerUrl = FixUrl | IbUrl


def default_url(name: str) -> str:
    """The local paper exchange."""
    return f"fix://127.0.0.1:9878?sender={quote(name, safe='')}&target=PAPER&dedup=yes"


def parse_broker_url(text: str) -> BrokerUrl:
    """Opens no file and looks up no name."""
    scheme, address, query = _split(text)
    return _parse_ib(address, query) if scheme == "ib" else _parse_fix(address, query, scheme == "fixs")


def parse_session_url(text: str) -> FixUrl:
    """That of a venue's own session."""
    scheme, address, query = _split(text, "TRADENET_VENUE_NAME")
    if scheme == "ib":
        raise BadInput("a venue's session needs fix:// or fixs://")
    url = _parse_fix(address, query, scheme == "fixs")
    if url.guard:
        raise BadInput("a guard tunnels only the broker's connection, so leave guard= out")
    return url


def _parse_fix(address: str, query: str, tls: bool) -> FixUrl:
    host, port = _parse_address(address, f"it needs a host and a port, and no path, as in {_FORM}")
    given = parse_query(query, _FIX_PARAMETERS)
    version = given.get("version", "4.4")
    if version not in _VERSIONS:
        raise BadInput(f"broker URL: version must be 4.2 or 4.4, not {quoted(version)}")
    return FixUrl(
        host,
        port,
        _account(given),
        _whole_number(given, "rate", 0, MAX_RATE),
        _guard(given),
        _comp_id(given, "sender"),
        _comp_id(given, "target"),
        _VERSIONS[version],
        _whole_number(given, "heartbeat", 30, MAX_HEARTBEAT_S),
        _yes_or_no(given, "dedup", False),
        _yes_or_no(given, "reset", True),
        tls,
        *_tls_files(given, tls),
    )


def _parse_ib(address: str, query: str) -> IbUrl:
    host, port = _parse_address(address, f"it needs a host and a port, and no path, as in {_IB_FORM}")
    if any(unquote(parameter).partition("=")[0] == "dedup" for parameter in query.split("&")):
        raise BadInput("broker URL: dedup does not go with ib://, since IB accepts a repeated order number")
    given = parse_query(query, _IB_PARAMETERS)
    if "client_id" not in given:
        raise BadInput(f"broker URL: client_id is missing, as in {_IB_FORM}")
    return IbUrl(
        host,
        port,
        _account(given),
        _whole_number(given, "rate", DEFAULT_IB_RATE, MAX_RATE),
        _guard(given),
        _whole_number(given, "client_id", 0, MAX_CLIENT_ID),  # Client 0 would take over manual orders.
        _yes_or_no(given, "live", False),
    )


def _split(text: str, variables: str = "TRADENET_BROKER") -> tuple[str, str, str]:
    """Until this has ruled out a password, no error may quote the URL."""
    if len(text) > MAX_URL_CHARACTERS:
        raise BadInput(f"broker URL: it is longer than {MAX_URL_CHARACTERS} characters")
    if not text.isprintable():
        raise BadInput("broker URL: it has a control character")
    match = _URL.fullmatch(text.strip())
    if match is None:
        raise BadInput(f"broker URL: it must look like {_FORM} or {_IB_FORM}")
    scheme, address, query = match[1].lower(), match[2], match[3] or ""
    if "@" in address or _SECRET.search(unquote(text)):
        raise BadInput(
            "broker URL: a password or user name does not belong in it; "
            f"set {variables}_USERNAME, and {variables}_PASSWORD or {variables}_PASSWORD_FILE"
        )
    if scheme not in ("fix", "fixs", "ib"):
        raise BadInput(f"broker URL: {scheme}:// is not supported; use fix://, fixs:// or ib://")
    return scheme, address, query


def _parse_address(address: str, complaint: str) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(address)
    if match is None:
        raise BadInput(f"broker URL: {complaint}")
    if not 1 <= int(match[3]) <= 65535:
        raise BadInput("broker URL: the port must be between 1 and 65535")
    return match[1] or match[2], int(match[3])


def _joined(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def parse_query(query: str, known: tuple[str, ...], prefix: str = "broker URL: ") -> dict[str, str]:
    """`prefix` begins each error."""
    given: dict[str, str] = {}
    for parameter in filter(None, query.split("&")):
        name, _, value = map(unquote, parameter.partition("="))
        if name not in known:
            raise BadInput(f"{prefix}{quoted(name)} is not one of {', '.join(known)}")
        if name in given:
            raise BadInput(f"{prefix}{name} is given twice")
        if not value:
            raise BadInput(f"{prefix}{name} has no value")
        if not value.isprintable():
            raise BadInput(f"{prefix}{name} has a control character")
        given[name] = value
    return given


def _account(given: dict[str, str]) -> str:
    if "account" in given and not _ACCOUNT.fullmatch(given["account"]):
        raise BadInput("broker URL: account must be up to 64 visible ASCII characters")
    return given.get("account", "")


def _guard(given: dict[str, str]) -> str:
    return _joined(*_parse_address(given["guard"], "guard must be HOST:PORT")) if "guard" in given else ""


def _comp_id(given: dict[str, str], name: str) -> str:
    if name not in given:
        raise BadInput(f"broker URL: {name} is missing, as in {_FORM}")
    if not _COMP_ID.fullmatch(given[name]):
        raise BadInput(f"broker URL: {name} must be up to 64 ASCII characters")
    return given[name]


def _yes_or_no(given: dict[str, str], name: str, default: bool) -> bool:
    if name not in given:
        return default
    if given[name].lower() not in ("yes", "no"):
        raise BadInput(f"broker URL: {name} must be yes or no, not {quoted(given[name])}")
    return given[name].lower() == "yes"


def _whole_number(given: dict[str, str], name: str, default: int, most: int) -> int:
    if name not in given:
        return default
    text = given[name]
    if not (text.isascii() and text.isdecimal() and 1 <= int(text) <= most):
        raise BadInput(f"broker URL: {name} must be a whole number from 1 to {most}, not {quoted(text)}")
    return int(text)


def _tls_files(given: dict[str, str], tls: bool) -> list[Path | None]:
    for name in _TLS_PARAMETERS:
        if name in given and not tls:
            raise BadInput(f"broker URL: {name} needs fixs://, since fix:// is not encrypted")
    if "key" in given and "cert" not in given:
        raise BadInput("broker URL: key needs cert")
    return [Path(given[name]) if name in given else None for name in _TLS_PARAMETERS]
