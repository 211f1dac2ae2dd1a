"""Who decides on a change of roster: the members themselves, an etcd cluster, or nobody."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, TypeAlias
from urllib.parse import quote, unquote

from tradenet.brokers.url import MAX_URL_CHARACTERS, parse_query
from tradenet.core.trading.values import quoted
from tradenet.errors import BadInput
from tradenet.mesh.host_port import format_address, parse_address

DEFAULT_PREFIX = "/tradenet"
MAX_ENDPOINTS = 9
PASSWORD_VARIABLE = "TRADENET_ETCD_PASSWORD"

_FORM = "etcd://HOST:PORT[,HOST:PORT...][/PREFIX]"
_URL = re.compile(r"(etcds?)://([^/?]*)([^?]*)(?:\?(.*))?", re.IGNORECASE)
_SECRET = re.compile(r"^[^?]*@|://[^/]*:[^/]*\?[^=]*@|(pass|pwd|secret|token)[a-z_-]*=", re.IGNORECASE)
_PREFIX = re.compile(r"(/[\w.-]{1,64}){1,8}", re.ASCII)
FILE_PARAMETERS = ("ca", "cert", "key")
_PARAMETERS = (*FILE_PARAMETERS, "user")


@dataclass(frozen=True, slots=True)
class EtcdUrl:
    """Where an etcd cluster is, and how to log on to it."""

    endpoints: tuple[str, ...]  # Each is HOST:PORT.
    prefix: str = DEFAULT_PREFIX
    tls: bool = False
    ca: Path | None = None
    cert: Path | None = None
    key: Path | None = None
    user: str | None = None

    def __str__(self) -> str:
        given = {name: value for name in _PARAMETERS if (value := getattr(self, name)) is not None}
        query = "&".join(f"{name}={quote(str(value))}" for name, value in given.items())
        scheme = "etcds" if self.tls else "etcd"
        return f"{scheme}://{','.join(self.endpoints)}{self.prefix}{'?' if query else ''}{query}"


Arbiter: TypeAlias = Literal["peers", "none"] | EtcdUrl


def parse_arbiter(text: str) -> Arbiter:
    """Parse `peers`, `none` or an etcd URL. This opens no file and looks up no name."""
    if text == "peers":
        return "peers"
    if text == "none":
        return "none"
    try:
        return _parse_url(text, DEFAULT_PREFIX)
    except BadInput as fault:
        raise BadInput(f"arbiter: {fault}") from None


def as_reached_from_here(of_group: str, requested: str) -> str:
    """Return the group's arbiter, at a joiner's own addresses and with its own files.

    Members that disagreed on anything else would each ask a different judge, and could each get a Queen.
    """
    theirs, ours = parse_arbiter(of_group), parse_arbiter(requested)
    if not isinstance(theirs, EtcdUrl) or not isinstance(ours, EtcdUrl):
        if ours != theirs:
            kind = "etcd" if isinstance(theirs, EtcdUrl) else theirs
            raise BadInput(f"arbiter: this group's is {kind}, and a member cannot choose another kind")
        return of_group
    if _parse_url(requested, theirs.prefix).prefix != theirs.prefix:
        raise BadInput(f"arbiter: this group's prefix is {theirs.prefix}, and a member cannot choose another")
    if ours.user not in (None, theirs.user):
        raise BadInput("arbiter: only the addresses and files of etcd can be changed here, not the user")
    return str(replace(ours, prefix=theirs.prefix, user=theirs.user))


def _parse_url(text: str, default_prefix: str) -> EtcdUrl:
    """Parse an etcd URL. Until this has ruled out a password, no error may quote the URL."""
    if len(text) > MAX_URL_CHARACTERS:
        raise BadInput(f"it is longer than {MAX_URL_CHARACTERS} characters")
    if not unquote(text).isprintable():
        raise BadInput("it has a control character")
    match = _URL.fullmatch(text.strip())
    if match is None:
        raise BadInput(f"it must be peers, none or {_FORM}")
    if _SECRET.search(unquote(text)):
        raise BadInput(
            "a password does not belong in the URL; "
            f"give user=NAME, and set {PASSWORD_VARIABLE} or {PASSWORD_VARIABLE}_FILE"
        )
    tls, prefix = match[1].lower() == "etcds", match[3].rstrip("/") or default_prefix
    if not _PREFIX.fullmatch(prefix):
        raise BadInput(f"the prefix {quoted(prefix)} must be a short path of letters, digits and . _ -")
    given = _parse_access(match[4] or "", tls)
    ca, cert, key = (Path(given[name]) if name in given else None for name in FILE_PARAMETERS)
    return EtcdUrl(_parse_endpoints(match[2]), prefix, tls, ca, cert, key, given.get("user"))


def _parse_endpoints(text: str) -> tuple[str, ...]:
    try:
        addresses = [parse_address(each) for each in text.split(",")]
    except BadInput:
        raise BadInput(f"every endpoint needs a host and a port, as in {_FORM}") from None
    if len(addresses) > MAX_ENDPOINTS:
        raise BadInput(f"it has more than {MAX_ENDPOINTS} endpoints")
    if not all(port for _, port in addresses):
        raise BadInput("every endpoint needs a port above 0")
    return tuple(dict.fromkeys(format_address(host, port) for host, port in addresses))


def _parse_access(query: str, tls: bool) -> dict[str, str]:
    given = parse_query(query, _PARAMETERS, prefix="")
    for name in given:
        if name in FILE_PARAMETERS and not tls:
            raise BadInput(f"{name} needs etcds://, since etcd:// is not encrypted")
    if "key" in given and "cert" not in given:
        raise BadInput("key needs cert")
    if ":" in given.get("user", ""):
        raise BadInput(f"user must be a name alone; the password goes in {PASSWORD_VARIABLE}")
    return given
