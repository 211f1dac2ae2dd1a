import ssl
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.brokers.minimal_broker import MinimalBroker
from tests.brokers.rig import connected, place, query, running
from tradenet.brokers.registry import parse_broker_url
from tradenet.core.trading.broker_messages import Disconnected, NotFound, Status
from tradenet.errors import BadInput

LOOPBACK = x509.IPAddress(ip_address("127.0.0.1"))


def self_signed(path, host=LOOPBACK, passphrase=None):
    """A certificate and its key, in one file."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, path.stem)])
    day = timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    certificate = builder.add_extension(x509.SubjectAlternativeName([host]), False).sign(key, hashes.SHA256())
    lock = serialization.BestAvailableEncryption(passphrase) if passphrase else serialization.NoEncryption()
    pem = serialization.Encoding.PEM
    path.write_bytes(
        certificate.public_bytes(pem) + key.private_bytes(pem, serialization.PrivateFormat.PKCS8, lock)
    )
    return path


def broker_with(certificate, client=None):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate)
    if client:
        context.verify_mode = ssl.CERT_REQUIRED
        context.load_verify_locations(client)
    return MinimalBroker(tls=context)


@pytest.fixture
def certificate(tmp_path):
    return self_signed(tmp_path / "broker.pem")


async def test_burst_of_orders_is_filled_over_tls(certificate, tmp_path):
    with broker_with(certificate) as server:
        async with connected(server.url("alice", ca=certificate), tmp_path) as rig:
            rig.send(*(place(f"N{index}") for index in range(300)))
            reports = [await rig.report() for _ in range(600)]
    assert sum(report.status == Status.FILLED for report in reports) == 300


async def test_backlog_is_written_whole_over_tls(certificate, tmp_path):
    numbers = [f"{index}{'x' * 1000}" for index in range(3000)]
    with broker_with(certificate) as server:
        server.intercept = lambda fields: fields[35] == "D"
        async with connected(server.url("alice", ca=certificate), tmp_path) as rig:
            server.reading = False
            rig.send(*map(place, numbers[:2900]))
            rig.send(*map(place, numbers[2900:]), query("LAST"))
            server.reading = True
            assert await rig.next() == NotFound("LAST")
    assert [order[11] for order in server.messages("D")] == numbers


async def test_roots_may_come_from_the_environment(certificate, tmp_path, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    with broker_with(certificate) as server:
        async with connected(server.url("alice"), tmp_path):
            assert server.logged_on == {"alice"}


@pytest.mark.parametrize("fault", ["unknown authority", "other host"])
async def test_untrusted_broker_gets_no_logon(fault, tmp_path):
    host = x509.DNSName("other.example") if fault == "other host" else LOOPBACK
    certificate = self_signed(tmp_path / "broker.pem", host)
    with broker_with(certificate) as server:
        url = server.url("alice", ca=certificate) if fault == "other host" else server.url("alice")
        async with running(url, tmp_path) as rig:
            assert "certificate is not trusted" in (await rig.next()).reason
    assert server.messages() == []


async def test_client_certificate_is_shown_where_it_is_required(certificate, tmp_path):
    ours = self_signed(tmp_path / "alice.pem")
    with broker_with(certificate, client=ours) as server:
        async with running(server.url("alice", ca=certificate), tmp_path) as rig:
            assert isinstance(await rig.next(), Disconnected)
        async with connected(server.url("alice", ca=certificate, cert=ours, key=ours), tmp_path):
            assert server.logged_on == {"alice"}


def test_unusable_files_are_refused_at_once(tmp_path):
    url, locked = "fixs://127.0.0.1:1?sender=A&target=B", self_signed(tmp_path / "a.pem", passphrase=b"x")
    for parameter, named in [
        ("ca=absent", "ca 'absent'"),
        ("cert=absent", "cert"),
        (f"cert={locked}", "encrypted"),
    ]:
        with pytest.raises(BadInput, match=named):
            parse_broker_url(f"{url}&{parameter}").open(tmp_path)
