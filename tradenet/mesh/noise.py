"""A Noise session after libp2p's handshake, with the same ciphers and framing and a shorter way to the wire.

libp2p's own session can be written to only by awaiting it, so a task would stand between a commit and its
acknowledgement. It also passes through five coroutines for each message that it reads.
"""

from libp2p.connection_types import ConnectionType
from libp2p.security.base_session import BaseSession
from libp2p.security.noise.io import MAX_PLAINTEXT_LENGTH
from libp2p.security.secure_session import SecureSession
from multiaddr import Multiaddr

from tradenet.mesh.raw_connection import RawConnection

MAX_MESSAGE_BYTES = MAX_PLAINTEXT_LENGTH


class NoiseSession(BaseSession):
    """Encrypts and decrypts Noise messages.

    Whatever is sealed must go to `wire`, whole and in the order of its sealing.
    """

    def __init__(self, handshake: SecureSession, wire: RawConnection) -> None:
        super().__init__(
            local_peer=handshake.local_peer,
            local_private_key=handshake.local_private_key,
            remote_peer=handshake.remote_peer,
            remote_permanent_pubkey=handshake.remote_permanent_pubkey,
            is_initiator=handshake.is_initiator,
        )
        self.wire = wire
        self._encrypt, self._decrypt = handshake.conn.encrypt, handshake.conn.decrypt
        self._handshake: SecureSession | None = handshake

    def seal(self, message: bytes) -> bytes:
        """Encrypt one message, and put its length before it."""
        sealed = self._encrypt(message)
        return len(sealed).to_bytes(2) + sealed

    async def read(self, n: int | None = None) -> bytes:
        """Return one whole message, whatever `n` is."""
        if (handshake := self._handshake) is not None:  # The negotiation may have left a part of one there.
            self._handshake = None
            return await handshake.read()
        return self._decrypt(await self.wire.read(int.from_bytes(await self.wire.read(2))))

    async def write(self, data: bytes) -> None:
        raise NotImplementedError("seal it, and write that to the wire")

    async def close(self) -> None:
        await self.wire.close()

    def get_remote_address(self) -> tuple[str, int] | None:
        return self.wire.get_remote_address()

    def get_transport_addresses(self) -> list[Multiaddr]:
        return self.wire.get_transport_addresses()

    def get_connection_type(self) -> ConnectionType:
        return self.wire.get_connection_type()
