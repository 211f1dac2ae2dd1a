"""Real etcd on loopback, and certificates for it."""

import ipaddress
import os
import shutil
import signal
import ssl
import subprocess
import time
from base64 import b64decode, b64encode
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime, timedelta

import httpx
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import NameOID

from tradenet.tools.enrolment import requested_config


def free_addresses(count):
    """Not from the system's own range, where any socket may take one before etcd starts or restarts."""
    return [requested_config("127.0.0.1:0").listen for _ in range(count)]


def text64(text):
    return b64encode(text.encode()).decode()


class Etcd:
    """One member. With `certificates` it speaks TLS, and with `mutual` it demands a client's."""

    def __init__(self, directory, address, peer, peers, certificates=None, mutual=False):
        self.directory, self.address, self.process = directory, address, None
        self._base = f"{'https' if certificates else 'http'}://{address}"
        self._options = [
            f"--name={peer}",
            f"--data-dir={directory / 'data'}",
            f"--listen-client-urls={self._base}",
            f"--advertise-client-urls={self._base}",
            f"--listen-peer-urls=http://{peer}",
            f"--initial-advertise-peer-urls=http://{peer}",
            f"--initial-cluster={','.join(f'{each}=http://{each}' for each in peers)}",
            "--heartbeat-interval=50",
            "--election-timeout=500",
            "--bcrypt-cost=4",
        ]
        self._context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        if certificates:
            self._options += [f"--{kind}-file={certificates / 'server.pem'}" for kind in ("cert", "key")]
            self._context.load_verify_locations(certificates / "ca.pem")
            self._context.load_cert_chain(certificates / "client.pem")
        if mutual:
            self._options += ["--client-cert-auth", f"--trusted-ca-file={certificates / 'ca.pem'}"]

    def start(self):
        self.directory.mkdir(exist_ok=True)
        environment = {"PATH": os.environ["PATH"], "ETCD_UNSUPPORTED_ARCH": "arm64"}
        with (self.directory / "log").open("ab") as log:
            self.process = subprocess.Popen(["etcd", *self._options], stdout=log, stderr=log, env=environment)

    def wait(self):
        deadline = time.monotonic() + 30
        while self.process.poll() is None and time.monotonic() < deadline:
            with suppress(httpx.HTTPError):
                if self._request("GET", "health").json()["health"] == "true":
                    return
            time.sleep(0.02)
        pytest.fail(f"etcd did not start:\n{(self.directory / 'log').read_text()[-3000:]}")

    def kill(self):
        self.process.kill()
        self.process.wait()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)
        os.waitpid(self.process.pid, os.WUNTRACED)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def restart(self, emptied=False):
        self.kill()
        if emptied:
            shutil.rmtree(self.directory / "data")
        self.start()
        self.wait()

    def post(self, path, **request):
        return self._request("POST", f"v3/{path}", json=request).raise_for_status().json()

    def put(self, key, value):
        self.post("kv/put", key=text64(key), value=text64(value))

    def contents(self):
        pairs = self.post("kv/range", key=text64("\0"), range_end=text64("\0")).get("kvs", [])
        return {b64decode(pair["key"]).decode(): b64decode(pair["value"]).decode() for pair in pairs}

    def is_leader(self):
        status = self.post("maintenance/status")
        return status["leader"] == status["header"]["member_id"]

    def require_password(self, user, password, prefix="/tradenet"):
        """The user may touch only the keys under the prefix."""
        for name, secret in [("root", "the root's"), (user, password)]:
            self.post("auth/user/add", name=name, password=secret)
            self.post("auth/role/add", name=name)
            self.post("auth/user/grant", user=name, role=name)
        keys = {"key": text64(f"{prefix}/"), "range_end": text64(f"{prefix}0")}
        self.post("auth/role/grant", name=user, perm={"permType": "READWRITE", **keys})
        self.post("auth/enable")

    def _request(self, method, path, **options):
        return httpx.request(method, f"{self._base}/{path}", verify=self._context, trust_env=False, **options)


@contextmanager
def etcd_cluster(directory, size=1, **options):
    if shutil.which("etcd") is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("etcd is not installed (Debian: etcd-server)")
    addresses = free_addresses(2 * size)
    peers = addresses[size:]
    members = [Etcd(directory / f"etcd{n}", addresses[n], peers[n], peers, **options) for n in range(size)]
    with ExitStack() as stack:
        for member in members:
            member.start()
            stack.callback(member.kill)
        for member in members:
            member.wait()
        yield members


def write_certificates(directory):
    """An authority, a server and a client. The gateway wants no common name in the last."""
    directory.mkdir()
    ca_key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    usage = x509.KeyUsage(True, False, False, False, False, True, False, False, False)
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    for name in ("ca", "server", "client"):
        key = ca_key if name == "ca" else ec.generate_private_key(ec.SECP256R1())
        pem = (
            x509.CertificateBuilder()
            .subject_name(x509.Name([x509.NameAttribute(NameOID.ORGANIZATION_NAME, name)]))
            .issuer_name(x509.Name([x509.NameAttribute(NameOID.ORGANIZATION_NAME, "ca")]))
            .public_key(key.public_key())
            .serial_number(x509.random_serial_number())
            .not_valid_before(now - timedelta(hours=1))
            .not_valid_after(now + timedelta(hours=1))
            .add_extension(x509.BasicConstraints(name == "ca", None), critical=True)
            .add_extension(usage if name == "ca" else loopback, critical=name == "ca")
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
            .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(ca_key.public_key()), False)
            .sign(ca_key, hashes.SHA256())
            .public_bytes(serialization.Encoding.PEM)
        )
        secret = key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        (directory / f"{name}.pem").write_bytes(pem if name == "ca" else pem + secret)
        (directory / f"{name}.crt").write_bytes(pem)
        (directory / f"{name}.key").write_bytes(secret)
    return directory
