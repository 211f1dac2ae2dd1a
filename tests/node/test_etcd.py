"""The roster store, against real etcd."""

import json
from contextlib import asynccontextmanager, suppress
from functools import partial

import pytest
import trio
from msgspec.structs import replace

from tests.node.etcd_server import etcd_cluster, free_addresses, write_certificates
from tradenet.core.group.protocol.roster import Roster
from tradenet.errors import BadInput
from tradenet.home.arbiter_url import parse_arbiter
from tradenet.node import etcd_client as module
from tradenet.node.etcd_client import EtcdUnavailable, open_etcd

FIRST = Roster(1, 0, "ash", ("birch",), ("birch",), ("ash",))
SECOND = FIRST.succeeded_by("birch")
PASSWORD = "pässword & more"


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    """No test here should fail because the machine is slow."""
    monkeypatch.setattr(module, "CALL_SECONDS", 20)
    monkeypatch.setenv("TRADENET_ETCD_PASSWORD", PASSWORD)
    monkeypatch.delenv("TRADENET_ETCD_PASSWORD_FILE", raising=False)


@pytest.fixture
def etcd(tmp_path):
    with etcd_cluster(tmp_path) as [member]:
        yield member


def opened(url, group="g"):
    return open_etcd(parse_arbiter(url), group)


async def assert_works(url):
    async with opened(url) as store:
        assert await store.swap(None, FIRST) == FIRST == await store.read()


async def reason_of(url):
    async with opened(url) as store:
        with pytest.raises(EtcdUnavailable):
            await store.swap(None, FIRST)
        with pytest.raises(EtcdUnavailable) as raised:
            await store.read()
    assert raised.value.reason.isprintable()
    return raised.value.reason


async def test_a_swap_takes_effect_only_on_the_version_that_it_names(etcd):
    async with opened(f"etcd://{etcd.address}") as store:
        assert await store.read() is None
        assert await store.swap(0, FIRST) is None
        assert await store.swap(None, FIRST) == FIRST
        for wrong in (None, -1, 0, 2, 10, 11):
            assert await store.swap(wrong, SECOND) == FIRST
        assert await store.swap(1, SECOND) == SECOND == await store.read()
        twenty = replace(SECOND, version=20)
        assert await store.swap(2, twenty) == twenty
        assert await store.swap(2, FIRST) == twenty


async def test_groups_and_prefixes_are_apart_and_the_value_is_readable(etcd):
    await assert_works(f"etcd://{etcd.address}")
    async with opened(f"etcd://{etcd.address}", "h") as other, opened(f"etcd://{etcd.address}/a/b") as third:
        assert await other.read() is None
        assert await third.swap(None, SECOND) == SECOND
    contents = etcd.contents()
    assert list(contents) == ["/a/b/g/roster", "/tradenet/g/roster"]
    stored = json.loads(contents["/tradenet/g/roster"])
    assert stored.items() >= {"format": 1, "version": 1, "queen": "ash", "in_sync": ["birch"]}.items()


async def test_of_racing_swaps_one_wins_and_all_learn_which(etcd):
    async def race(name, results):
        async with opened(f"etcd://{etcd.address}") as store:
            for version in range(10):
                results.append(await store.swap(version - 1 if version else None, Roster(version, 0, name)))

    results = []
    async with trio.open_nursery() as nursery:
        for name in "abcdef":
            nursery.start_soon(race, name, results)
    assert sorted(roster.version for roster in set(results)) == list(range(10))


async def test_a_value_that_is_newer_damaged_or_rewritten_is_refused_and_left_alone(etcd):
    await assert_works(f"etcd://{etcd.address}")
    good = etcd.contents()["/tradenet/g/roster"]
    async with opened(f"etcd://{etcd.address}") as store:
        for value, cause in [
            (good.replace('"format":1', '"format":2'), "upgrade tradenet"),
            ("[]", "does not hold a roster"),
            ('{"format":1}', "does not hold a roster"),
            (json.dumps(json.loads(good), indent=2), "rewritten"),
            ("x" * 100_000, "longer than"),
        ]:
            etcd.put("/tradenet/g/roster", value)
            with pytest.raises(EtcdUnavailable, match=cause):
                await store.swap(1, SECOND)
            assert etcd.contents() == {"/tradenet/g/roster": value}


async def test_proxy_variables_are_ignored(etcd, monkeypatch):
    for name in ("http_proxy", "HTTP_PROXY", "ALL_PROXY"):
        monkeypatch.setenv(name, f"http://{free_addresses(1)[0]}")
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    await assert_works(f"etcd://{etcd.address}")


async def test_tls_trusts_only_the_given_authority_and_the_right_name(tmp_path):
    ours, theirs = write_certificates(tmp_path / "ours"), write_certificates(tmp_path / "theirs")
    with etcd_cluster(tmp_path, certificates=ours) as [etcd]:
        await assert_works(f"etcds://{etcd.address}?ca={ours}/ca.pem")
        by_name = etcd.address.replace("127.0.0.1", "localhost")
        assert "not trusted" in await reason_of(f"etcds://{etcd.address}?ca={theirs}/ca.pem")
        assert "not trusted" in await reason_of(f"etcds://{etcd.address}")
        assert "mismatch" in await reason_of(f"etcds://{by_name}?ca={ours}/ca.pem")
        assert etcd.address in await reason_of(f"etcd://{etcd.address}")


async def test_a_client_certificate_is_presented_alone_or_with_a_password(tmp_path):
    ours, theirs = write_certificates(tmp_path / "ours"), write_certificates(tmp_path / "theirs")
    with etcd_cluster(tmp_path, certificates=ours, mutual=True) as [etcd]:
        url = f"etcds://{etcd.address}?ca={ours}/ca.pem"
        assert etcd.address in await reason_of(url)
        assert etcd.address in await reason_of(f"{url}&cert={theirs}/client.pem")
        assert etcd.contents() == {}
        await assert_works(f"{url}&cert={ours}/client.crt&key={ours}/client.key")
        etcd.require_password("desk", PASSWORD)
        await assert_works(f"{url}&cert={ours}/client.pem&user=desk")


async def test_a_password_admits_and_a_wrong_one_is_named_but_not_shown(etcd, tmp_path, monkeypatch):
    etcd.require_password("desk", PASSWORD)
    await assert_works(f"etcd://{etcd.address}?user=desk")
    assert "permission denied" in await reason_of(f"etcd://{etcd.address}/elsewhere?user=desk")
    assert "user name is empty" in await reason_of(f"etcd://{etcd.address}")
    monkeypatch.setenv("TRADENET_ETCD_PASSWORD", "mistaken")
    reason = await reason_of(f"etcd://{etcd.address}?user=desk")
    assert ("authentication failed" in reason, "mistaken" in reason) == (True, False)
    monkeypatch.delenv("TRADENET_ETCD_PASSWORD")
    monkeypatch.setenv("TRADENET_ETCD_PASSWORD_FILE", str(tmp_path / "password"))
    (tmp_path / "password").write_text(PASSWORD + "\r\n")
    await assert_works(f"etcd://{etcd.address}?user=desk")


async def test_a_token_is_got_when_etcd_starts_asking_and_renewed_when_etcd_forgets_it(etcd):
    async with opened(f"etcd://{etcd.address}?user=desk") as store:
        assert await store.swap(None, FIRST) == FIRST
        etcd.require_password("desk", PASSWORD)
        assert await store.read() == FIRST
        etcd.restart()
        assert await store.swap(1, SECOND) == SECOND


async def test_a_dead_or_frozen_endpoint_is_passed_over_and_a_minority_answers_nothing(tmp_path, monkeypatch):
    with etcd_cluster(tmp_path, size=3) as members:
        members.sort(key=lambda member: member.is_leader())
        async with opened(f"etcd://{','.join(member.address for member in members)}") as store:
            assert await store.swap(None, FIRST) == FIRST
            members[0].freeze()
            assert await store.swap(1, SECOND) == SECOND
            members[0].thaw()
            members[1].kill()
            assert await store.read() == SECOND
            members[2].kill()
            monkeypatch.setattr(module, "CALL_SECONDS", 1)
            with pytest.raises(EtcdUnavailable, match="Connection refused"):
                await store.read()


async def test_a_frozen_etcd_is_given_up_on_and_used_again_when_it_wakes(etcd, monkeypatch):
    async with opened(f"etcd://{etcd.address}") as store:
        assert await store.swap(None, FIRST) == FIRST
        etcd.freeze()
        with monkeypatch.context() as hurried:
            hurried.setattr(module, "CALL_SECONDS", 0.05)
            for _ in range(12):  # More than the pool holds, in case a timeout leaks a connection.
                with pytest.raises(EtcdUnavailable, match="no answer in"):
                    await store.swap(1, SECOND)
        etcd.thaw()
        assert await store.swap(1, SECOND) == SECOND


@asynccontextmanager
async def server_that_says(answer):
    async def serve(stream):
        with suppress(trio.BrokenResourceError):
            await stream.receive_some()
            await stream.send_all(answer)
            await stream.send_eof()
            async for _ in stream:
                pass

    async with trio.open_nursery() as nursery:
        [listener] = await nursery.start(partial(trio.serve_tcp, serve, 0, host="127.0.0.1"))
        yield f"127.0.0.1:{listener.socket.getsockname()[1]}"
        nursery.cancel_scope.cancel()


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (b"HTTP/1.0 200 OK\r\n\r\n{}", "not etcd's"),
        (b"HTTP/1.0 200 OK\r\n\r\n" + b'{"x":' * 10_000, "not etcd's"),
        (b"HTTP/1.0 404 Not Found\r\n\r\nno\nsuch \x1b[0m page", "HTTP 404: no such"),
        (b"HTTP/1.0 500 Oops\r\n\r\nyou said " + PASSWORD.encode(), "you said ***"),
        (b'HTTP/1.0 503 No\r\n\r\n{"code":14,"message":"etcdserver: no leader"}', ": no leader"),
        (b"8=FIX.4.4\x01\r\n\r\n", "illegal status line"),
        (b"", "disconnected"),
    ],
    ids=["empty", "deep", "missing", "echo", "leaderless", "not-http", "silent"],
)
async def test_an_answer_that_is_not_a_roster_is_never_taken_for_an_empty_etcd(answer, cause):
    async with server_that_says(answer) as address:
        assert cause in await reason_of(f"etcd://{address}?user=desk")
        assert address in await reason_of(f"etcd://{address}")


@pytest.mark.parametrize(
    ("query", "environment", "cause"),
    [
        ("ca=missing.pem", {}, "ca 'missing.pem'"),
        ("cert=missing.pem", {}, "cert 'missing.pem'"),
        ("user=desk", {"PASSWORD": ""}, "TRADENET_ETCD_PASSWORD"),
        ("user=desk", {"PASSWORD": "two\nlines"}, "one line"),
        ("user=desk", {"PASSWORD_FILE": "missing"}, "not both"),
        ("user=desk", {"PASSWORD": "", "PASSWORD_FILE": "missing"}, "missing"),
    ],
)
async def test_a_password_or_certificate_that_cannot_be_read_is_bad_input(
    monkeypatch, query, environment, cause
):
    for name, value in environment.items():
        monkeypatch.setenv(f"TRADENET_ETCD_{name}", value)
    with pytest.raises(BadInput, match=cause):
        async with opened(f"etcds://{free_addresses(1)[0]}?{query}"):
            pass
