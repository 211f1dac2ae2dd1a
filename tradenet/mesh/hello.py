"""The first frame each way on a stream: who the sender is.

Noise shows that the other end holds the key of its peer id. The hello ties that peer id to a member, by a
chain of certificates and the member's signature over the id. So a hello is useless to anybody who copies it.
"""

import msgspec

from tradenet.core.group.protocol.members import Credential, Role
from tradenet.core.group.protocol.release_info import FIRST_RELEASE, THIS_RELEASE, Release
from tradenet.core.trading.values import printable
from tradenet.errors import BadInput
from tradenet.mesh.frames import BadFrame, FrameDecoder, FrameKind, frame
from tradenet.mesh.identity import Chain, Identity, is_signed_by
from tradenet.mesh.link import LinkClosed, LinkRefused, Pipe, farewell

WIRE_VERSION = 1
MAX_VERSION_LENGTH = 32

_OTHER_VERSION = "differ; upgrade the older tradenet"  # Other releases know the refusal by these words.


class Hello(msgspec.Struct, frozen=True, array_like=True):
    """A member's certificates, its signature over its peer id, and the release that it runs."""

    chain: Chain
    proof: bytes
    refusal: str = ""  # The listener's verdict. It comes with a chain so that a stranger cannot forge it.
    release: Release = FIRST_RELEASE

    def to_frame(self) -> bytes:
        return frame(FrameKind.HELLO, bytes([WIRE_VERSION]) + msgspec.msgpack.encode(self))


def introduce(identity: Identity, peer_id: bytes) -> Hello:
    """Return the hello that ties this member to `peer_id`."""
    return Hello(identity.chain, identity.sign(_statement(identity, peer_id)), release=THIS_RELEASE)


async def receive_hello(stream: Pipe) -> Hello:
    """Read the other side's hello, and not a byte beyond it. Raises `LinkClosed`."""
    kind, body = await _receive_frame(stream)
    if kind != FrameKind.HELLO:
        ending = farewell(kind, body)
        raise type(ending)(f"{ending} (from a peer that did not identify itself)")
    if body[:1] != bytes([WIRE_VERSION]):
        theirs = body[0] if body else 0
        raise LinkRefused(f"wire versions {theirs} and {WIRE_VERSION} {_OTHER_VERSION}")
    try:
        hello = msgspec.msgpack.decode(body[1:], type=Hello)
    except (msgspec.DecodeError, ValueError, RecursionError):
        raise LinkClosed("the hello cannot be decoded") from None
    release = Release(hello.release.level, printable(hello.release.version)[:MAX_VERSION_LENGTH])
    return Hello(hello.chain, hello.proof, printable(hello.refusal), release)


def is_about_versions(refusal: LinkRefused) -> bool:
    """Whether a refusal is for differing wire versions, whichever side noticed."""
    return _OTHER_VERSION in str(refusal)


def authenticate(hello: Hello, peer_id: bytes, own: Identity) -> Credential:
    """Return the member behind `peer_id`, which must be the one that Noise authenticated.

    Raises `LinkRefused`.
    """
    try:
        credential = own.verify(hello.chain)
    except BadInput:
        raise LinkRefused("the certificates are not of the same group") from None
    if not is_signed_by(credential, _statement(own, peer_id), hello.proof):
        raise LinkRefused(f"the peer has not shown that it holds the key of {credential.name}")
    return credential


def role_objection(credential: Credential, roles: frozenset[Role], action: str) -> str | None:
    """Return why this member may not do `action`, or None if it has one of `roles`."""
    if credential.role in roles:
        return None
    return f"{credential.name} has the role {credential.role}, which may not {action}"


def _statement(member: Identity, peer_id: bytes) -> bytes:
    return b"tradenet-peer-id:" + bytes.fromhex(member.group_id) + peer_id


async def _receive_frame(stream: Pipe) -> tuple[int, bytearray]:
    frames = FrameDecoder(max_message_bytes=0)
    try:
        while data := await stream.receive(frames.missing_bytes):
            for kind, body in frames.feed(data):
                return kind, body
    except BadFrame as error:
        raise LinkClosed(f"no hello: {error}") from None
    raise LinkClosed("the connection ended before the hello")
