import pytest

from tradenet.brokers.registry import parse_broker_url
from tradenet.brokers.url import default_url
from tradenet.errors import BadInput

BASE = "fix://broker.example:9878?sender=A&target=B"
IB = "ib://gateway:4002?client_id=7"


def test_defaults_are_the_cautious_ones():
    url = parse_broker_url(BASE).gateway
    assert (url.host, url.port, url.version, url.heartbeat_s) == ("broker.example", 9878, "FIX.4.4", 30)
    assert url.reset and not url.tls and not url.capabilities.dedup and url.capabilities.rate == 0


def test_every_parameter_is_read():
    query = "sender=A%26B&target=C&version=4.2&dedup=yes&heartbeat=5&account=U+1&reset=no&rate=50&ca=ca.pem"
    url = parse_broker_url(f"fixs://[::1]:1/?{query}").gateway
    assert (url.host, url.sender, url.version, url.reset, url.ca.name) == (
        "::1",
        "A&B",
        "FIX.4.2",
        False,
        "ca.pem",
    )
    terms = url.capabilities
    assert (terms.account, terms.dedup, terms.rate, terms.session_timeout_ms) == ("U+1", True, 50, 12_000)


def test_default_is_the_local_paper_exchange():
    assert default_url("alice") == "fix://127.0.0.1:9878?sender=alice&target=PAPER&dedup=yes"


def test_session_is_the_same_at_another_address_and_not_for_another_sender():
    session = parse_broker_url(BASE).capabilities.session
    assert parse_broker_url("fixs://10.0.0.1:1?target=B&sender=A").capabilities.session == session
    assert parse_broker_url(BASE.replace("=A", "=C")).capabilities.session != session


def test_ib_defaults_are_the_cautious_ones():
    url = parse_broker_url(IB).gateway
    assert (url.client_id, url.live, url.guard) == (7, False, "")
    assert (
        url.capabilities.rate,
        url.capabilities.dedup,
        url.capabilities.looks_up,
        len(url.capabilities.kinds),
    ) == (36, False, True, 4)


def test_ib_session_is_the_client_id_however_the_gateway_is_spelt():
    session = parse_broker_url(IB).capabilities.session
    assert parse_broker_url(IB.replace("gateway", "other")).capabilities.session == session
    assert parse_broker_url(IB.replace("=7", "=8")).capabilities.session != session


@pytest.mark.parametrize("url", [BASE, IB])
def test_a_guard_leaves_the_session_as_it_is(url):
    guarded = parse_broker_url(url + "&guard=[::1]:7000")
    assert (guarded.guard, guarded.capabilities.session) == (
        "[::1]:7000",
        parse_broker_url(url).capabilities.session,
    )


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("", "fix://HOST:PORT"),
        ("ouch://127.0.0.1:4002", "ouch:// is not supported"),
        ("ib://host:4002", "client_id is missing"),
        ("ib://host:4002?client_id=0", "client_id must be a whole number from 1"),
        ("ib://host?client_id=1", "ib://HOST:PORT"),
        (IB + "&dedup=yes", "dedup does not go with ib://"),
        (IB + "&sender=A", "'sender'"),
        (IB + "&live=1", "live must be yes or no"),
        (IB + "&guard=host", "guard must be HOST:PORT"),
        ("fix://host?sender=A&target=B", "port"),
        ("fix://host:70000?sender=A&target=B", "port"),
        ("fix://a..b:1?sender=A&target=B", "host"),
        ("fix://host:1?sender=A", "target is missing"),
        (BASE + "&dedupe=yes", "'dedupe'"),
        (BASE + "&sender=C", "sender is given twice"),
        (BASE + "&dedup=true", "dedup must be yes or no"),
        (BASE + "&version=5.0", "version"),
        (BASE + "&heartbeat=0", "heartbeat"),
        (BASE + "&rate=-1", "rate"),
        (BASE + "&account=", "account has no value"),
        (BASE + "&account=a%0154", "account has a control character"),
        (BASE + "\n", "control character"),
        (BASE + "&ca=ca.pem", "ca needs fixs://"),
        (BASE.replace("fix:", "fixs:") + "&key=k.pem", "key needs cert"),
    ],
)
def test_mistake_is_named(text, named):
    with pytest.raises(BadInput, match=named):
        parse_broker_url(text)


@pytest.mark.parametrize(
    "text",
    [
        "fix://me:hunter2@host:1?sender=A&target=B",
        "fix://me:hunter2?x@host:1?sender=A&target=B",
        "fix://me:hunter2@host:1\x01",
        "me:hunter2@host",
        BASE + "&password=hunter2",
        BASE + "&PWD=hunter2",
        BASE + "&heartbeat=30;password=hunter2",
        BASE + "&password:hunter2",
        BASE + "&554=hunter2",
    ],
)
def test_password_is_refused_and_not_repeated(text):
    with pytest.raises(BadInput) as refusal:
        parse_broker_url(text)
    assert "hunter2" not in str(refusal.value)
