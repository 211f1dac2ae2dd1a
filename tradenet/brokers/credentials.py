"""Reads a broker's credentials from the environment, and keeps the secret ones out of messages."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from tradenet.core.trading.values import quoted
from tradenet.core.trading.venues import OWN_ROUTE
from tradenet.errors import BadInput

PREFIX = "TRADENET_BROKER"
MAX_CHARACTERS = 4096

_ALLOWED = re.compile(f"[ -~]{{0,{MAX_CHARACTERS}}}")


@dataclass(frozen=True, slots=True)
class CredentialVariable:
    """One environment variable that an adapter needs: `name` KEY is TRADENET_BROKER_KEY."""

    name: str
    label: str  # As a sentence calls it: "user name".
    is_secret: bool = True  # It is hidden in messages, and may be in the file that NAME_FILE names.
    is_required: bool = True

    def spelt(self, prefix: str) -> str:
        """Return the variable or variables that may hold it, for a message."""
        name = f"{prefix}_{self.name}"
        return f"{name} or {name}_FILE" if self.is_secret else name


USERNAME = CredentialVariable("USERNAME", "user name", is_secret=False, is_required=False)
PASSWORD = CredentialVariable("PASSWORD", "password", is_required=False)


class BrokerCredentials:
    """The values of an adapter's variables. One that is not set is empty. Its `repr` shows none."""

    def __init__(self, values: Mapping[CredentialVariable, str]) -> None:
        self._values = values

    def __getitem__(self, variable: CredentialVariable) -> str:
        return self._values.get(variable, "")

    def hidden_in(self, text: str) -> str:
        """Replace each secret in `text` with stars. A broker may quote the logon that it refuses."""
        secrets = (value for variable, value in self._values.items() if variable.is_secret and value)
        for secret in sorted(secrets, key=len, reverse=True):  # One may be part of another.
            text = text.replace(secret, "***")
        return text


def variable_prefix(venue: str) -> str:
    """Return how the variables of a venue's own session begin, or for `OWN_ROUTE` the broker's."""
    return PREFIX if venue == OWN_ROUTE else f"TRADENET_VENUE_{re.sub('[.-]', '_', venue)}"


def read_credentials(
    environment: Mapping[str, str], variables: Sequence[CredentialVariable], prefix: str
) -> BrokerCredentials:
    return BrokerCredentials({each: _read_variable(environment, each, prefix) for each in variables})


def _read_variable(environment: Mapping[str, str], variable: CredentialVariable, prefix: str) -> str:
    name = f"{prefix}_{variable.name}"
    value = environment.get(name, "")
    if variable.is_secret and (path := environment.get(f"{name}_FILE")):
        if value:
            raise BadInput(f"set {variable.spelt(prefix)}, not both")
        name = f"{name}_FILE"
        value = _read_secret(Path(path), name)
    if variable.is_required and not value:
        raise BadInput(f"the broker's {variable.label} is missing; set {variable.spelt(prefix)}")
    if not _ALLOWED.fullmatch(value):
        raise BadInput(f"{name} must hold one line of up to {MAX_CHARACTERS} printable ASCII characters")
    return value


def _read_secret(path: Path, name: str) -> str:
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            secret = file.read(MAX_CHARACTERS + 3).rstrip("\r\n")
    except OSError as error:
        raise BadInput(f"{name}: cannot read {quoted(path)}: {error.strerror}") from None
    if not secret:
        raise BadInput(f"{name}: {quoted(path)} is empty")
    return secret
