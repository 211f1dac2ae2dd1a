"""Who we are to the broker, and how we know that it is the broker."""

import re
import ssl
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn

from tradenet.brokers.url import FixUrl
from tradenet.core.fix import tags
from tradenet.core.fix.codec import Fields, Version
from tradenet.core.trading.values import quoted
from tradenet.core.trading.venues import OWN_ROUTE
from tradenet.errors import BadInput

PREFIX = "TRADENET_BROKER"
USERNAME = "TRADENET_BROKER_USERNAME"
PASSWORD = "TRADENET_BROKER_PASSWORD"
PASSWORD_FILE = "TRADENET_BROKER_PASSWORD_FILE"
MAX_CHARACTERS = 4096

_ALLOWED = re.compile(f"[ -~]{{0,{MAX_CHARACTERS}}}")


@dataclass(frozen=True, slots=True)
class Credentials:
    username: str
    password: str = field(repr=False)

    def fields(self, version: Version) -> Fields:
        if version is Version.FIX44:
            return [(tags.USERNAME, self.username or None), (tags.PASSWORD, self.password or None)]
        return [(tags.RAW_DATA, self.password.encode() or None)]

    def hidden_in(self, text: str) -> str:
        """A broker may quote the Logon that it refuses."""
        return text.replace(self.password, "***") if self.password else text


def variable_prefix(venue: str) -> str:
    """Of the environment's variables for a venue's own session, or for the broker's."""
    return PREFIX if venue == OWN_ROUTE else f"TRADENET_VENUE_{re.sub('[.-]', '_', venue)}"


def read_credentials(environment: Mapping[str, str], prefix: str = PREFIX) -> Credentials:
    names = [name.replace(PREFIX, prefix) for name in (USERNAME, PASSWORD, PASSWORD_FILE)]
    username_name, password_name, path_name = names
    username, password, path = (environment.get(name, "") for name in names)
    if password and path:
        raise BadInput(f"set {password_name} or {path_name}, not both")
    if path:
        password = _read_password(Path(path), path_name)
    for name, value in ((username_name, username), (path_name if path else password_name, password)):
        if not _ALLOWED.fullmatch(value):
            raise BadInput(f"{name} must hold one line of up to {MAX_CHARACTERS} printable ASCII characters")
    return Credentials(username, password)


def _read_password(path: Path, name: str) -> str:
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            password = file.read(MAX_CHARACTERS + 3).rstrip("\r\n")
    except OSError as error:
        raise BadInput(f"{name}: cannot read {quoted(path)}: {error.strerror}") from None
    if not password:
        raise BadInput(f"{name}: {quoted(path)} is empty")
    return password


def tls_context(url: FixUrl) -> ssl.SSLContext:
    """Verifies the certificate and the host name. With `ca`, no other authority is trusted."""
    try:
        context = ssl.create_default_context(cafile=url.ca and url.ca.expanduser())
    except OSError as error:
        raise BadInput(f"broker URL: ca {quoted(url.ca)} cannot be loaded: {error.strerror}") from None
    context.options |= ssl.OP_NO_RENEGOTIATION  # So that a write never has to wait for a read.
    if url.cert is not None:
        try:
            context.load_cert_chain(
                url.cert.expanduser(), url.key and url.key.expanduser(), _refuse_to_prompt
            )
        except OSError as error:
            raise BadInput(
                f"broker URL: cert {quoted(url.cert)} and its key cannot be loaded: {error.strerror}"
            ) from None
    return context


def _refuse_to_prompt() -> NoReturn:
    raise BadInput("broker URL: key is encrypted, and a daemon cannot ask for its passphrase")
