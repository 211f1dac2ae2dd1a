"""The pieces from which an adapter parses its broker URL. Each error names the parameter at fault."""

import re
from dataclasses import dataclass
from urllib.parse import quote, unquote

from tradenet.core.trading.values import quoted
from tradenet.errors import BadInput

MAX_URL_CHARACTERS = 2000
MAX_RATE = 1_000_000

_ADDRESS = re.compile(
    r"(?:\[([0-9A-Fa-f:.]{2,45})\]|((?:[\w-]{1,63}\.){0,20}[\w-]{1,63}\.?)):(\d{1,5})", re.ASCII
)
_ACCOUNT = re.compile(r"[!-~]{1,64}")


@dataclass(frozen=True, slots=True)
class UrlParts:
    """SCHEME://ADDRESS?QUERY. The scheme is in lower case. The others are as written, and may be empty."""

    scheme: str
    address: str
    query: str

    def has_parameter(self, name: str) -> bool:
        return any(unquote(each).partition("=")[0] == name for each in self.query.split("&"))


@dataclass(frozen=True, slots=True)
class GatewayUrl:
    """Where a broker that is reached by one TCP connection listens."""

    host: str
    port: int
    guard: str  # HOST:PORT of the member that tunnels the connection, or empty.

    @property
    def address(self) -> str:
        return _joined(self.host, self.port)


def default_url(name: str) -> str:
    """Return the URL at which the manager `name` reaches the local paper exchange."""
    return f"fix://127.0.0.1:9878?sender={quote(name, safe='')}&target=PAPER&dedup=yes"


def parse_host_port(address: str, complaint: str) -> tuple[str, int]:
    """Split HOST:PORT. `complaint` is the error if it is not of that form."""
    match = _ADDRESS.fullmatch(address)
    if match is None:
        raise BadInput(f"broker URL: {complaint}")
    if not 1 <= int(match[3]) <= 65535:
        raise BadInput("broker URL: the port must be between 1 and 65535")
    return match[1] or match[2], int(match[3])


def _joined(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def parse_query(query: str, known: tuple[str, ...], prefix: str = "broker URL: ") -> dict[str, str]:
    """Return a query's parameters, refusing any that is not `known`. `prefix` begins each error."""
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


def parse_account(given: dict[str, str]) -> str:
    if "account" in given and not _ACCOUNT.fullmatch(given["account"]):
        raise BadInput("broker URL: account must be up to 64 visible ASCII characters")
    return given.get("account", "")


def parse_guard(given: dict[str, str]) -> str:
    return _joined(*parse_host_port(given["guard"], "guard must be HOST:PORT")) if "guard" in given else ""


def parse_yes_or_no(given: dict[str, str], name: str, default: bool) -> bool:
    if name not in given:
        return default
    if given[name].lower() not in ("yes", "no"):
        raise BadInput(f"broker URL: {name} must be yes or no, not {quoted(given[name])}")
    return given[name].lower() == "yes"


def parse_whole_number(given: dict[str, str], name: str, default: int, most: int) -> int:
    if name not in given:
        return default
    text = given[name]
    if not (text.isascii() and text.isdecimal() and 1 <= int(text) <= most):
        raise BadInput(f"broker URL: {name} must be a whole number from 1 to {most}, not {quoted(text)}")
    return int(text)
