"""An invitation as it travels: encrypted with a passphrase, and written as text that survives mail.

    version (1 byte) | salt (16) | ChaCha20-Poly1305 of the contents | CRC-32 of all before it (4)

The key is scrypt of the passphrase and the salt, so it encrypts once and the nonce can be fixed. The
checksum protects nothing; it tells a damaged file from a wrong passphrase.
"""

import base64
import os
import re
import textwrap
import unicodedata
import zlib
from dataclasses import dataclass
from datetime import UTC, datetime

import msgspec
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.kdf.scrypt import Scrypt

from tradenet.errors import BadInput
from tradenet.format_versions import check_format
from tradenet.mesh.host_port import parse_address
from tradenet.mesh.identity import Grant

FORMAT_VERSION = 1
MAX_INVITATION_BYTES = 256 * 1024
MAX_ADDRESSES = 64
BEGIN = "-----BEGIN TRADENET INVITATION-----"
END = "-----END TRADENET INVITATION-----"

_SCRYPT_COST = 2**16  # 64 MiB. Fixed by the version, so that a file cannot ask for more.
_HEAD_BYTES = 1 + 16
_NONCE = bytes(12)
_DAMAGED = "the invitation is damaged or cut short; ask for it again"


@dataclass(frozen=True)
class Invitation:
    """What a newcomer needs in order to join: the right to a name, and where the group is."""

    grant: Grant
    addresses: tuple[str, ...]
    broker: str = ""  # Empty for the default, and for every role but manager.
    arbiter: str = "peers"  # Told only to managers and witnesses.


class _Contents(msgspec.Struct):
    grant: bytes
    addresses: tuple[str, ...]
    broker: str
    arbiter: str = "peers"


@dataclass(frozen=True)
class Sealed:
    """An encrypted invitation."""

    data: bytes  # Without the checksum.

    @classmethod
    def of(cls, invitation: Invitation, passphrase: str) -> "Sealed":
        head = bytes([FORMAT_VERSION]) + os.urandom(_HEAD_BYTES - 1)
        addresses = invitation.addresses[:MAX_ADDRESSES]
        contents = msgspec.msgpack.encode(
            _Contents(invitation.grant.to_pem(), addresses, invitation.broker, invitation.arbiter)
        )
        return cls(head + _cipher(passphrase, head).encrypt(_NONCE, contents, head))

    @classmethod
    def from_text(cls, text: str) -> "Sealed":
        """Find the invitation in some text, ignoring the indents and `>` that mail adds to it."""
        if BEGIN not in text:
            raise BadInput("this is not an invitation; `tradenet invite` makes one")
        if text.count(BEGIN) > 1:
            raise BadInput("this holds more than one invitation; keep only your own")
        body, end, _ = text.partition(BEGIN)[2].partition(END)
        try:
            data = base64.b64decode(re.sub(r"[\s>]", "", body), validate=True)
        except ValueError:
            raise BadInput(_DAMAGED) from None
        if not end or len(data) <= _HEAD_BYTES + 4 or _checksum(data[:-4]) != data[-4:]:
            raise BadInput(_DAMAGED)
        check_format("it", data[0], FORMAT_VERSION)
        return cls(data[:-4])

    def to_text(self) -> str:
        body = base64.b64encode(self.data + _checksum(self.data)).decode()
        return "\n".join([BEGIN, *textwrap.wrap(body, 64), END, ""])

    def open(self, passphrase: str, now_ms: int) -> Invitation:
        """Decrypt the invitation.

        Raises `BadInput` for a wrong passphrase, or if it is damaged or expired.
        """
        head = self.data[:_HEAD_BYTES]
        cipher = _cipher(passphrase, head)
        try:
            plain = cipher.decrypt(_NONCE, self.data[_HEAD_BYTES:], head)
            contents = msgspec.msgpack.decode(plain, type=_Contents)
        except InvalidTag:
            raise BadInput("the passphrase is wrong for this invitation") from None
        except (msgspec.DecodeError, ValueError, RecursionError):
            raise BadInput(_DAMAGED) from None
        grant = Grant.from_pem(contents.grant)
        if now_ms > grant.expires_at_ms:
            raise BadInput(f"the invitation expired at {utc_time(grant.expires_at_ms)}; ask for a new one")
        for address in contents.addresses:
            parse_address(address)
        return Invitation(grant, contents.addresses[:MAX_ADDRESSES], contents.broker, contents.arbiter)


def utc_time(time_ms: int) -> str:
    return datetime.fromtimestamp(time_ms // 1000, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _cipher(passphrase: str, head: bytes) -> ChaCha20Poly1305:
    if not passphrase.strip():
        raise BadInput("the passphrase is empty")
    # Keyboards differ in whether they compose an accent with its letter.
    secret = unicodedata.normalize("NFC", passphrase).encode(errors="surrogateescape")
    return ChaCha20Poly1305(Scrypt(head[1:], length=32, n=_SCRYPT_COST, r=8, p=1).derive(secret))


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4)
