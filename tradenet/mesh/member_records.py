"""Service records: a member's signed word on where it listens and what it offers, good for a short time.

Machines disagree about the time, so a record holds no date. It has a lifetime, and whoever passes it on says
how much of that is spent. The sequence only orders one member's records. It starts from that member's clock,
and if the clock has gone back, the member is shown its own earlier record and counts on from there.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from tradenet.core.group.protocol.members import VOTING, Credential
from tradenet.errors import BadInput
from tradenet.mesh.host_port import MAX_ADVERTISED, parse_address
from tradenet.mesh.identity import Chain, Identity, is_signed_by

LIFETIME_MS = 30_000
MAX_LIFETIME_MS = 300_000
MAX_RECORD_BYTES = 8192
MAX_RECORDS = 256  # Managers' and witnesses' are kept beyond it.
MAX_SERVICES = 16
MAX_SEQUENCE = 2**62


class MemberRecord(Struct, frozen=True, array_like=True):
    """Where a member listens, and which services it offers."""

    chain: Chain
    addresses: Annotated[tuple[str, ...], Meta(max_length=MAX_ADVERTISED)]
    services: Annotated[tuple[str, ...], Meta(max_length=MAX_SERVICES)]  # Protocol ids.
    sequence: Annotated[int, Meta(ge=0, le=MAX_SEQUENCE)]
    lifetime_ms: Annotated[int, Meta(gt=0, le=MAX_LIFETIME_MS)]


class SignedRecord(Struct, frozen=True, array_like=True):
    """A record as it travels: encoded, signed by its member, and with how much of its life is spent."""

    body: Annotated[bytes, Meta(max_length=MAX_RECORD_BYTES)]  # A `MemberRecord`.
    signature: Annotated[bytes, Meta(max_length=64)]
    age_ms: Annotated[int, Meta(ge=0)]


@dataclass(frozen=True)
class KnownMember:
    """A verified record, and the member that signed it."""

    member: Credential
    record: MemberRecord
    signed: SignedRecord
    born_ms: int  # By our own clock.

    def to_send(self, now_ms: int) -> SignedRecord:
        return SignedRecord(self.signed.body, self.signed.signature, now_ms - self.born_ms)


def sign(identity: Identity, record: MemberRecord) -> SignedRecord:
    body = msgspec.msgpack.encode(record)
    return SignedRecord(body, identity.sign(_statement(identity, body)), age_ms=0)


class RecordBook:
    """The latest record of each member. `now_ms` is from any clock that never goes back."""

    def __init__(self, identity: Identity, admit: Callable[[Credential], str | None]) -> None:
        self._identity, self._admit = identity, admit
        self._entries: dict[str, KnownMember] = {}  # By name.

    def entries(self, now_ms: int) -> list[KnownMember]:
        """Return the records that are still good, and forget those that are spent or whose member is out."""
        self._entries = {
            name: entry
            for name, entry in self._entries.items()
            if now_ms - entry.born_ms < entry.record.lifetime_ms and self._is_admitted(entry.member)
        }
        return list(self._entries.values())

    def publish(
        self, addresses: Iterable[str], services: Iterable[str], wall_ms: int, now_ms: int
    ) -> KnownMember:
        """Make and keep this member's own next record."""
        identity = self._identity
        former = self._entries.get(identity.credential.name)
        sequence = max(wall_ms, min(former.record.sequence + 1, MAX_SEQUENCE) if former else 0)
        record = MemberRecord(identity.chain, tuple(addresses), tuple(services), sequence, LIFETIME_MS)
        entry = KnownMember(identity.credential, record, sign(identity, record), now_ms)
        self._entries[entry.member.name] = entry
        return entry

    def learn(self, signed: SignedRecord, now_ms: int) -> bool:
        """Keep a record, and return whether it was new.

        One that is forged, spent, superseded or of no member is passed over.
        """
        if any(entry.signed.body == signed.body for entry in self.entries(now_ms)):
            return False
        with suppress(BadInput):
            entry = self._verify(signed, now_ms)
            if signed.age_ms < entry.record.lifetime_ms and self._has_place_for(entry):
                self._entries[entry.member.name] = entry
                return True
        return False

    def _verify(self, signed: SignedRecord, now_ms: int) -> KnownMember:
        try:
            record = msgspec.msgpack.decode(signed.body, type=MemberRecord)
        except (msgspec.DecodeError, ValueError, RecursionError):
            raise BadInput("a record cannot be decoded") from None
        member = self._identity.verify(record.chain)
        if not is_signed_by(member, _statement(self._identity, signed.body), signed.signature):
            raise BadInput("a record is not signed by its member")
        for host, port in map(parse_address, record.addresses):
            if host in ("0.0.0.0", "::") or not port:
                raise BadInput("a record has an address that cannot be dialled")
        return KnownMember(member, record, signed, now_ms - signed.age_ms)

    def _is_admitted(self, member: Credential) -> bool:
        return member == self._identity.credential or not self._admit(member)

    def _has_place_for(self, entry: KnownMember) -> bool:
        if not self._is_admitted(entry.member):
            return False
        former = self._entries.get(entry.member.name)
        if former is None:
            return len(self._entries) < MAX_RECORDS or entry.member.role in VOTING
        if former.member.id != entry.member.id:
            return entry.member.invited_ms > former.member.invited_ms
        return entry.record.sequence > former.record.sequence


def _statement(identity: Identity, body: bytes) -> bytes:
    return b"tradenet-record:" + bytes.fromhex(identity.group_id) + body
