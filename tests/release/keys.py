"""A kept journal is bound to its members' keys. Those are worked out from a number, and never stored."""

import shutil
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path
from unittest.mock import patch

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

KEPT = Path(__file__).with_name("kept")
MAX_KEYS = 32


def numbered_keys():
    return (Ed25519PrivateKey.from_private_bytes(sha256(b"%d" % n).digest()) for n in range(MAX_KEYS))


@contextmanager
def minting_numbered_keys():
    with patch.object(Ed25519PrivateKey, "generate", side_effect=numbered_keys()):
        yield


def remove_keys(folder):
    for path in folder.rglob("*.pem"):
        pem = path.read_bytes()
        path.write_bytes(pem[pem.index(b"-----BEGIN CERTIFICATE") :])


def copy_with_keys(release, folder):
    """git keeps no private file modes, so they are set too."""
    shutil.copytree(release, folder)
    for path in folder.rglob("*.pem"):
        certificates = path.read_bytes()
        public = x509.load_pem_x509_certificates(certificates)[0].public_key()
        [key] = (key for key in numbered_keys() if key.public_key() == public)
        path.write_bytes(key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()) + certificates)
    for path in folder.rglob("*"):
        path.chmod(0o700 if path.is_dir() else 0o600)
    return folder
