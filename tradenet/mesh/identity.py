"""The chain of certificates that makes a key a member: authority -> invitation -> member.

Joining works offline, so the authority never sees the member's key. It signs a throw-away key instead, which
travels in the invitation and signs the member's. Whoever holds an invitation can therefore write anything
into the last certificate, and nothing but the key is read from it.

No clock is consulted here. Whether an invitation was used in time, and by one key only, is for
`Directory.objection` to say.

Members' own statements are signed and checked by libsodium, which libp2p brings. Every batch of advice waits
for both, and OpenSSL takes twice as long.
"""

import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    load_pem_private_key,
)
from cryptography.x509.oid import NameOID
from nacl.exceptions import CryptoError
from nacl.signing import SigningKey, VerifyKey

from tradenet.core.group.protocol.members import Credential, Role, check_name
from tradenet.errors import BadInput
from tradenet.format_versions import NewerFormat, check_format

FORMAT_VERSION = 1

_NEVER = datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC)  # RFC 5280's "no well-defined expiration date".
_BACKDATE_MS = 86_400_000  # For tools that do consult a clock, on a machine whose clock is behind.
_MAX_TIME_MS = 10**14
_VERSION = re.compile(r"tradenet:v([1-9]\d{0,8})/(.*)", re.ASCII)
_INVITATION = re.compile(r"invitation\?invited_ms=(\d{1,15})&expires_ms=(\d{1,15})(&may=halt)?", re.ASCII)

# The leaf and its issuer, in DER. Every member already has the authority's certificate.
Chain = tuple[bytes, bytes]


@dataclass(frozen=True)
class _Holder:
    """A private key, and the certificates from its own up to the authority's."""

    key: Ed25519PrivateKey = field(repr=False)
    certificates: tuple[x509.Certificate, ...]

    @cached_property
    def group(self) -> str:
        return _attribute(self.certificates[-1], NameOID.ORGANIZATION_NAME)

    @cached_property
    def group_id(self) -> str:
        """SHA-256 of the authority's public key, in hex. Two groups may share a name, but not this."""
        return hashlib.sha256(_key_of(self.certificates[-1]).public_bytes_raw()).hexdigest()

    def to_pem(self) -> bytes:
        """The private key, unencrypted, and then the certificates."""
        key = self.key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
        return key + self.certificates_pem()

    def certificates_pem(self) -> bytes:
        return b"".join(certificate.public_bytes(Encoding.PEM) for certificate in self.certificates)


class Identity(_Holder):
    """A member's key and chain."""

    @classmethod
    def from_pem(cls, pem: bytes) -> "Identity":
        with _reading("a member's identity"):
            key, certificates = _load(pem, count=3)
            _verify_member(*certificates)
        return cls(key, certificates)

    @cached_property
    def credential(self) -> Credential:
        return _verify_member(*self.certificates)

    @cached_property
    def chain(self) -> Chain:
        member, invitation, _ = self.certificates
        return member.public_bytes(Encoding.DER), invitation.public_bytes(Encoding.DER)

    def verify(self, chain: Chain) -> Credential:
        """Return what another member's chain says. Raises `BadInput` unless this group's authority is behind
        it.

        Chains are public: this does not show that the sender holds the key.
        """
        with _reading(f"a chain of group {self.group}"):
            member, invitation = map(x509.load_der_x509_certificate, chain)
            return _verify_member(member, invitation, self.certificates[-1])

    def sign(self, statement: bytes) -> bytes:
        return self._signing_key.sign(statement).signature

    @cached_property
    def _signing_key(self) -> SigningKey:
        return SigningKey(self.key.private_bytes_raw())


class Grant(_Holder):
    """The secret inside an invitation: the right to certify a key under one name and role."""

    @classmethod
    def from_pem(cls, pem: bytes) -> "Grant":
        with _reading("an invitation"):
            key, certificates = _load(pem, count=2)
            _verify_invitation(*certificates)
        return cls(key, certificates)

    @property
    def name(self) -> str:
        return self._terms.name

    @property
    def role(self) -> Role:
        return self._terms.role

    @property
    def invited_ms(self) -> int:
        return self._terms.invited_ms

    @property
    def expires_at_ms(self) -> int:
        return self._terms.expires_at_ms

    @cached_property
    def _terms(self) -> "_Terms":
        return _verify_invitation(*self.certificates)

    def redeem(self) -> Identity:
        """Make a new key, and certify it as the invited member."""
        key = Ed25519PrivateKey.generate()
        subject = _subject(self.group, "member", self.name, self.role)
        draft = _draft(subject, key, self.invited_ms, "member", path_length=None)
        return Identity(key, (_sign(draft, self.certificates[0].subject, self.key), *self.certificates))


class Authority(_Holder):
    """The root of a group. Only the home that ran `init` has it."""

    @classmethod
    def create(cls, group: str, now_ms: int) -> "Authority":
        check_name(group, "group")
        key = Ed25519PrivateKey.generate()
        subject = _subject(group, "authority", group)
        return cls(key, (_sign(_draft(subject, key, now_ms, "authority", path_length=1), subject, key),))

    @classmethod
    def from_pem(cls, pem: bytes) -> "Authority":
        with _reading("a group's authority"):
            key, certificates = _load(pem, count=1)
        return cls(key, certificates)

    def invite(self, name: str, role: Role, now_ms: int, expires_at_ms: int, may_halt: bool = False) -> Grant:
        """Sign a throw-away key that can certify one name and role."""
        check_name(name)
        if not 0 <= expires_at_ms < _MAX_TIME_MS:
            raise BadInput("the invitation's expiry is out of range")
        key = Ed25519PrivateKey.generate()
        claim = f"invitation?invited_ms={now_ms}&expires_ms={expires_at_ms}" + (
            "&may=halt" if may_halt else ""
        )
        draft = _draft(_subject(self.group, "invitation", name, role), key, now_ms, claim, path_length=0)
        return Grant(key, (_sign(draft, self.certificates[0].subject, self.key), *self.certificates))


def is_signed_by(credential: Credential, statement: bytes, signature: bytes) -> bool:
    try:
        VerifyKey(bytes.fromhex(credential.key)).verify(statement, signature)
    except CryptoError:  # Also for a signature of the wrong length.
        return False
    return True


@dataclass(frozen=True)
class _Terms:
    name: str
    role: Role
    invited_ms: int
    expires_at_ms: int
    may_halt: bool


def _verify_member(
    member: x509.Certificate, invitation: x509.Certificate, authority: x509.Certificate
) -> Credential:
    terms = _verify_invitation(invitation, authority)
    _verify_issuer(member, invitation)
    key = _key_of(member).public_bytes_raw().hex()
    return Credential(terms.name, terms.role, key, terms.invited_ms, terms.expires_at_ms, terms.may_halt)


def _verify_invitation(invitation: x509.Certificate, authority: x509.Certificate) -> _Terms:
    _verify_issuer(invitation, authority)
    times = _INVITATION.fullmatch(_claim(invitation))
    if times is None:
        raise BadInput("the middle certificate is not an invitation")
    name = _attribute(invitation, NameOID.COMMON_NAME)
    check_name(name)
    role = Role(_attribute(invitation, NameOID.ORGANIZATIONAL_UNIT_NAME))
    return _Terms(name, role, int(times[1]), int(times[2]), bool(times[3]))


def _verify_issuer(certificate: x509.Certificate, issuer: x509.Certificate) -> None:
    _key_of(issuer)
    try:
        certificate.verify_directly_issued_by(issuer)
    except (InvalidSignature, ValueError):
        raise BadInput("a certificate is not signed by the one above it") from None


def _load(pem: bytes, count: int) -> tuple[Ed25519PrivateKey, tuple[x509.Certificate, ...]]:
    key = load_pem_private_key(pem, password=None)
    certificates = tuple(x509.load_pem_x509_certificates(pem))
    if len(certificates) != count:
        raise BadInput(f"it has {len(certificates)} certificates, not {count}")
    if not isinstance(key, Ed25519PrivateKey) or key.public_key() != _key_of(certificates[0]):
        raise BadInput("the key does not belong to the certificate")
    authority = certificates[-1]
    _verify_issuer(authority, authority)
    if _claim(authority) != "authority":
        raise BadInput("the last certificate is not a group's authority")
    check_name(_attribute(authority, NameOID.ORGANIZATION_NAME), "group")
    return key, certificates


@contextmanager
def _reading(what: str) -> Iterator[None]:
    """Turn any failure to read keys and certificates into a `BadInput` that says they are not `what`."""
    try:
        yield
    except NewerFormat:
        raise
    except BadInput as error:
        raise BadInput(f"not {what}: {error}") from None
    except (
        ValueError,
        TypeError,
        UnsupportedAlgorithm,
        x509.DuplicateExtension,
        x509.ExtensionNotFound,
        x509.InvalidVersion,
        x509.UnsupportedGeneralNameType,
    ) as error:
        raise BadInput(f"not {what}: a key or a certificate is missing or damaged") from error


def _claim(certificate: x509.Certificate) -> str:
    """What the certificate is for, from its URI."""
    names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    (uri,) = names.get_values_for_type(x509.UniformResourceIdentifier)
    match = _VERSION.fullmatch(uri)
    if match is None:
        raise BadInput("tradenet did not make the certificate")
    check_format("a certificate", int(match[1]), FORMAT_VERSION)
    return match[2]


def _attribute(certificate: x509.Certificate, oid: x509.ObjectIdentifier) -> str:
    (attribute,) = certificate.subject.get_attributes_for_oid(oid)
    return str(attribute.value)


def _key_of(certificate: x509.Certificate) -> Ed25519PublicKey:
    key = certificate.public_key()
    if not isinstance(key, Ed25519PublicKey):
        raise BadInput("a certificate's key is not Ed25519")
    return key


def _subject(group: str, kind: str, name: str, role: Role | None = None) -> x509.Name:
    values = {
        NameOID.ORGANIZATION_NAME: group,
        NameOID.ORGANIZATIONAL_UNIT_NAME: role.value if role else "",
        NameOID.TITLE: kind,
        NameOID.COMMON_NAME: name,
    }
    return x509.Name([x509.NameAttribute(oid, value) for oid, value in values.items() if value])


def _draft(
    subject: x509.Name, key: Ed25519PrivateKey, now_ms: int, claim: str, path_length: int | None
) -> x509.CertificateBuilder:
    """Return an unsigned certificate. `path_length` is None for one that may not issue others."""
    issues = path_length is not None
    usage = x509.KeyUsage(
        digital_signature=not issues,
        key_cert_sign=issues,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    uri = x509.UniformResourceIdentifier(f"tradenet:v{FORMAT_VERSION}/{claim}")
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(datetime.fromtimestamp(max(now_ms - _BACKDATE_MS, 0) // 1000, UTC))
        .not_valid_after(_NEVER)
        .add_extension(x509.BasicConstraints(issues, path_length), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectAlternativeName([uri]), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )


def _sign(draft: x509.CertificateBuilder, issuer: x509.Name, key: Ed25519PrivateKey) -> x509.Certificate:
    identifier = x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key())
    return draft.issuer_name(issuer).add_extension(identifier, critical=False).sign(key, algorithm=None)
