"""Who may use the console. Only hashes are stored, and the file is read anew for every check.

The secrets are random and long, so a plain SHA-256 is as good as a slow hash.
"""

import hashlib
import hmac
import re
import secrets
import time
from collections.abc import Callable
from enum import StrEnum
from itertools import count
from pathlib import Path

from msgspec import Struct

from tradenet.console.json_store import Store
from tradenet.core.market.times import DAY_SECONDS
from tradenet.core.trading.values import quoted
from tradenet.errors import BadInput

MAX_CREDENTIALS = 100
CODE_SECONDS = 300
DEVICE_SECONDS = 90 * DAY_SECONDS

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,31}")
_CODE_ALPHABET = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"  # Crockford's: no I, L, O or U.
_LOOKALIKES = str.maketrans("ILO", "110", "- ")


class CredentialKind(StrEnum):
    CODE = "code"  # Becomes a device, once.
    DEVICE = "device"
    TOKEN = "token"
    WEBHOOK = "webhook"


class ConsoleCredential(Struct, frozen=True):
    """A credential as it is stored: with the hash of its secret."""

    name: str
    kind: CredentialKind
    sha256: str
    created_seconds: int
    expires_seconds: int | None = None


def digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


class Keyring:
    """Issues, finds and revokes the credentials in `credentials.json`."""

    def __init__(self, directory: Path, clock: Callable[[], float] = time.time) -> None:
        self._store = Store(directory / "credentials.json", list[ConsoleCredential])
        self._clock = clock

    def credentials(self) -> list[ConsoleCredential]:
        """The credentials that have not expired."""
        return self._current(self._store.read())

    def find(self, kind: CredentialKind, secret: str) -> ConsoleCredential | None:
        return _match(self.credentials(), kind, secret)

    def issue(self, kind: CredentialKind, name: str) -> str:
        """Make a token or a webhook's secret, and return it. It cannot be had again."""
        secret = f"tn_{kind}_{secrets.token_urlsafe(32)}"
        self._add(name, kind, secret, None)
        return secret

    def issue_code(self, name: str | None = None) -> str:
        """Make a pairing code: 60 bits that a person can type."""
        code = "".join(secrets.choice(_CODE_ALPHABET) for _ in range(12))
        self._add(name, CredentialKind.CODE, code, CODE_SECONDS)
        return "-".join((code[:4], code[4:8], code[8:]))

    def redeem(self, code: str) -> tuple[ConsoleCredential, str] | None:
        """Turn a pairing code into a device, and return that with its token. None if it is not valid."""
        with self._store.edit() as entries:
            found = _match(
                self._current(entries), CredentialKind.CODE, code.strip().upper().translate(_LOOKALIKES)
            )
            if found is None:
                return None
            token = secrets.token_urlsafe(32)
            device = self._credential(found.name, CredentialKind.DEVICE, token, DEVICE_SECONDS)
            entries[entries.index(found)] = device
            return device, token

    def revoke(self, name: str) -> None:
        with self._store.edit() as entries:
            if all(each.name != name for each in entries):
                raise BadInput(f"nothing is called {quoted(name)}; see `tradenet console list`")
            entries[:] = [each for each in entries if each.name != name]

    def _add(self, name: str | None, kind: CredentialKind, secret: str, life_seconds: int | None) -> None:
        if name is not None and not _NAME.fullmatch(name):
            raise BadInput(f"name {quoted(name)} must be 1 to 32 of letters, digits and . _ -")
        with self._store.edit() as entries:
            entries[:] = [
                each
                for each in self._current(entries)
                if (each.name, each.kind) != (name, CredentialKind.CODE)
            ]
            taken = {each.name for each in entries}
            if name in taken:
                raise BadInput(f"the name {name} is taken; `tradenet console revoke {name}` frees it")
            if len(entries) >= MAX_CREDENTIALS:
                raise BadInput(f"the console has {MAX_CREDENTIALS} credentials already; revoke some")
            name = name or next(free for n in count(1) if (free := f"device-{n}") not in taken)
            entries.append(self._credential(name, kind, secret, life_seconds))

    def _credential(
        self, name: str, kind: CredentialKind, secret: str, life_seconds: int | None
    ) -> ConsoleCredential:
        now = int(self._clock())
        return ConsoleCredential(name, kind, digest(secret), now, life_seconds and now + life_seconds)

    def _current(self, entries: list[ConsoleCredential]) -> list[ConsoleCredential]:
        now = self._clock()
        return [each for each in entries if each.expires_seconds is None or now < each.expires_seconds]


def _match(entries: list[ConsoleCredential], kind: CredentialKind, secret: str) -> ConsoleCredential | None:
    given = digest(secret)
    return next((e for e in entries if e.kind == kind and hmac.compare_digest(e.sha256, given)), None)
