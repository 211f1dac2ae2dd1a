"""The parts that need no group."""

import json
import re
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import UTC, datetime
from decimal import Decimal
from importlib.resources import files
from types import SimpleNamespace

import pytest
import trio
from cryptography import x509
from msgspec.structs import replace
from trio.testing import open_stream_to_socket_listener

from tests.brokers.test_fix_tls import self_signed
from tradenet import Order
from tradenet.advisor.csv_export import as_csv
from tradenet.console import alert_ids, blotter, credentials, failed_logins, http_listener
from tradenet.console.allowed_origins import Site
from tradenet.console.credentials import CredentialKind, Keyring
from tradenet.console.group_view import ACCOUNT_SECONDS, GroupView
from tradenet.console.json_store import StoreFault
from tradenet.core.trading.order import State
from tradenet.errors import BadInput, Unreachable


class Clock:
    now = 1_800_000_000

    def __call__(self):
        return self.now


def order(id, state=State.FILLED, symbol="AAPL", reason=None):
    return Order(str(id), "N", "g", "ada", symbol, "buy", Decimal(1), None, state, Decimal(0), None, reason)


def test_code_works_once_however_it_is_typed_and_only_hashes_are_stored(tmp_path):
    ring = Keyring(tmp_path / "console")
    code, token = ring.issue_code(), ring.issue(CredentialKind.TOKEN, "bot")
    device, cookie = ring.redeem(code.lower().replace("-", " ").replace("0", "o").replace("1", "l"))
    assert ring.redeem(code) is None
    assert (
        ring.find(CredentialKind.DEVICE, cookie) == device and ring.find(CredentialKind.TOKEN, cookie) is None
    )
    path = tmp_path / "console" / "credentials.json"
    assert not any(secret in path.read_text() for secret in (cookie, token, code.replace("-", "")))
    assert (path.stat().st_mode & 0o777, path.parent.stat().st_mode & 0o777) == (0o600, 0o700)


def test_codes_and_devices_expire_and_tokens_do_not(tmp_path):
    ring = Keyring(tmp_path, clock := Clock())
    ring.issue(CredentialKind.TOKEN, "bot")
    late, _ = ring.issue_code("late"), ring.redeem(ring.issue_code("phone"))
    clock.now += credentials.CODE_SECONDS
    assert ring.redeem(late) is None
    assert [each.name for each in ring.credentials()] == ["bot", "phone"]
    clock.now += credentials.DEVICE_SECONDS
    assert [each.name for each in ring.credentials()] == ["bot"]


@pytest.mark.parametrize(("content", "named"), [('{"format": 2, "entries": 7}', "upgrade"), ("{", "damaged")])
def test_newer_or_damaged_file_admits_nobody_and_is_not_overwritten(tmp_path, content, named):
    (tmp_path / "credentials.json").write_text(content)
    for use in (Keyring(tmp_path).find, Keyring(tmp_path).issue):
        with pytest.raises(StoreFault, match=named):
            use(CredentialKind.TOKEN, "bot")
    assert (tmp_path / "credentials.json").read_text() == content


def test_window_runs_from_the_first_delivery_and_outlives_the_process(tmp_path):
    clock = Clock()
    clock.now += 59  # Just before the minute turns.
    first = alert_ids.AlertIds(tmp_path, clock).id_for("f")
    clock.now += 59
    restarted = alert_ids.AlertIds(tmp_path, clock)
    assert restarted.id_for("f") == first != restarted.id_for("g")
    clock.now += 1
    assert restarted.id_for("f") != first


def test_tries_are_counted_by_network_and_come_back_after_the_window():
    tries = failed_logins.Attempts()
    for number in range(failed_logins.MAX_FAILURES):
        assert not tries.is_spent("2001:db8::1", 0)
        tries.fail(f"2001:db8::{number}", 0)
    assert tries.is_spent("2001:db8::ffff", 59) and not tries.is_spent("2001:db8:1::1", 59)
    assert not tries.is_spent("2001:db8::ffff", 60)


@pytest.mark.parametrize(
    ("listen", "proxy", "named"),
    [
        ("0.0.0.0:1", None, "needs TLS"),
        ("[::]:1", None, "needs TLS"),
        ("trade.example:1", None, "needs TLS"),
        ("127.0.0.1:1", "http://trade.example", "must be https"),
        ("127.0.0.1:1", "https://trade.example/console", "no path"),
    ],
)
def test_site_that_would_be_unsafe_is_refused(listen, proxy, named):
    with pytest.raises(BadInput, match=named):
        Site.parse(listen, None, None, proxy)


def test_hosts_are_those_of_the_certificate_and_addresses(tmp_path):
    site = Site.parse("0.0.0.0:1", self_signed(tmp_path / "a.pem", x509.DNSName("*.a.example")), None, None)
    assert all(map(site.knows_host, ["x.a.example:1", "X.A.example", "192.0.2.1:1", "[::1]:1"]))
    assert not any(map(site.knows_host, ["a.example", "x.a.example.b.example", "localhost.b.example", ""]))


def test_unusable_certificate_is_named(tmp_path):
    (tmp_path / "junk.pem").write_text("junk")
    self_signed(tmp_path / "locked.pem", passphrase=b"x")
    for name, named in [("junk.pem", "no PEM"), ("locked.pem", "encrypted"), ("absent.pem", "cannot read")]:
        with pytest.raises(BadInput, match=named):
            Site.parse("127.0.0.1:1", tmp_path / name, None, None)


def test_reader_gets_the_latest_of_each_change_until_it_is_too_far_behind():
    held = blotter.Blotter()
    held.put(order("a", State.SENT))
    held.put(order("a"))
    assert (held.since(0), held.since(2)) == ([order("a")], [])
    for number in range(blotter.MAX_CHANGES):
        held.put(order(number))
    assert held.since(1) is None and len(held.since(2)) == blotter.MAX_CHANGES
    revision = held.revision
    held.load([])
    assert held.since(revision) is None


def test_a_flood_of_orders_is_bounded_and_never_hides_an_unknown_one():
    held = blotter.Blotter()
    finished = [order(f"f{number}") for number in range(blotter.MAX_FINISHED + 5)]
    held.load([order("u", State.UNKNOWN), *(order(n, State.WORKING) for n in range(600)), *finished])
    shown, omitted = held.selection()
    assert (held.omitted, len(held.orders())) == (5, blotter.MAX_FINISHED + 601)
    assert (shown[0].id, shown[-1], len(shown), len(shown) + omitted) == ("u", finished[-1], 700, 10_606)


class CountingGroup:
    statements = 0

    def watch(self):
        raise Unreachable("no Queen")

    async def status(self, timeout):
        raise Unreachable("no Queen")

    async def account(self, timeout):
        self.statements += 1
        return "a statement"


async def test_account_is_asked_for_only_while_somebody_looks_and_once_for_all_of_them(
    autojump_clock, nursery
):
    view = GroupView(group := CountingGroup())
    nursery.start_soon(view.run)
    await trio.sleep(100)
    assert group.statements == 0
    with view.looking(), view.looking():
        await trio.sleep(2.5 * ACCOUNT_SECONDS)
        assert group.statements == 3
        for _ in range(300):
            view.account.outdate()
            await trio.sleep(0.01)
    await trio.sleep(100)
    assert 5 <= group.statements <= 8
    with pytest.raises(Unreachable):
        await view.orders()


async def test_orders_are_listed_again_when_the_groups_own_day_has_ended(
    autojump_clock, nursery, monkeypatch
):
    noon, listed = datetime(2024, 1, 10, 12, tzinfo=UTC).timestamp(), []
    clock = SimpleNamespace(time=lambda: noon + trio.current_time())
    monkeypatch.setattr("tradenet.console.group_view.time", clock)

    class Group(CountingGroup):
        day_ends = ""

        @asynccontextmanager
        async def watch(self):
            sender, changes = trio.open_memory_channel(0)
            async with sender, changes:
                yield changes

        async def orders(self):
            listed.append(f"{datetime.fromtimestamp(clock.time(), UTC):%d %H:%M}")
            return []

        async def limits(self):
            return {"day_ends": self.day_ends}

    nursery.start_soon(GroupView(group := Group()).run)
    await trio.sleep(20 * 3600)
    group.day_ends = "17:00 America/New_York"
    await trio.sleep(48 * 3600)
    assert listed == ["10 12:00", "11 00:01", "11 22:01", "12 22:01"]


async def test_reader_that_has_stalled_is_dropped(monkeypatch, nursery):
    monkeypatch.setattr(http_listener, "PROGRESS_SECONDS", 0.2)
    began, ended = trio.Event(), trio.Event()

    async def flood(scope, receive, send):
        began.set()
        try:
            await send({"type": "http.response.start", "status": 200})
            for _ in range(1000):
                await send({"type": "http.response.body", "body": bytes(1 << 20), "more_body": True})
            await trio.sleep_forever()
        finally:
            ended.set()

    sockets = await http_listener.open_listeners(site := Site("127.0.0.1", 0))
    nursery.start_soon(http_listener.HttpListener(flood, site).run, sockets)
    async with AsyncExitStack() as readers:
        while not began.is_set():  # On a slow machine the time may be up before the request is read.
            reader = await readers.enter_async_context(await open_stream_to_socket_listener(sockets[0]))
            await reader.send_all(b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n")
            with trio.move_on_after(1):
                await began.wait()
        with trio.fail_after(30):
            await ended.wait()


def test_formulas_are_exported_as_text_and_a_rebate_as_a_number():
    hostile = order("a", symbol="=1+1", reason=' @SUM(A1);=2\r\n"=3')
    row = as_csv(Order, [replace(hostile, commission=Decimal("-0.2"))]).splitlines()[1:]
    cells = '"\'=1+1","buy","1","","filled","0","","\' @SUM(A1);\'=2  ""=3","-0.2"'
    assert row == [f'"a","N","g","ada",{cells},"","","","","","","",""']


def test_worker_keeps_every_file_that_the_page_loads_and_the_manifest_has_its_icons():
    static = files("tradenet.console") / "static"
    names = {file.name for file in static.iterdir()}
    kept = set(re.findall(r'"/([\w.]+)"', (static / "worker.js").read_text()))
    assert kept == {name for name in names if name.endswith((".js", ".css", ".svg"))} - {"worker.js"}
    assert {icon["src"][1:] for icon in json.loads((static / "app.webmanifest").read_text())["icons"]} < names
