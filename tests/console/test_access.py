import signal
import socket
import ssl
from contextlib import ExitStack

import pytest

from tests.brokers.test_fix_tls import self_signed
from tests.console.bench import Console, copies, fresh_name, fresh_quantity
from tradenet.console.failed_logins import MAX_FAILURES
from tradenet.console.http_listener import MAX_CONNECTIONS
from tradenet.console.server_sent_events import MAX_STREAMS

READS = ["session", "status", "orders", "orders.csv", "account", "price?symbol=A", "events", "nothing"]
WRITES = ["/api/advice", "/api/cancel", "/api/halt", "/api/resume", "/api/sign-out", "/webhook"]
PUBLIC = "https://trade.example"


def pair(console, **headers):
    """The response, and the headers of a device that sends its cookie."""
    response = console.stranger.post(
        "/api/pair", json={"code": console.keyring.issue_code()}, headers=headers
    )
    console.stranger.cookies.clear()
    return response, {"Cookie": response.headers["set-cookie"].partition(";")[0]}


def test_without_a_credential_nothing_is_read_or_traded_and_that_is_the_first_complaint(console, broker):
    advice = {"side": "buy", "quantity": (quantity := fresh_quantity()), "symbol": "AAPL"}
    elsewhere = {"Host": "other.example", "Origin": "https://other.example"}
    answers = [console.stranger.get(f"/api/{path}") for path in READS]
    for path in WRITES:
        answers.append(console.stranger.post(path, json=advice))
        answers.append(console.stranger.post(path, content=b"\xff" * 20_000, headers=elsewhere))
    assert {answer.status_code for answer in answers} == {401}
    assert console.advise().status_code == 200 and copies(broker, quantity) == 0


def test_answer_that_does_not_wait_for_the_body_says_that_the_connection_ends(console):
    """Or a proxy would send somebody's next order into a connection that is being closed."""
    unread = [console.stranger.post("/api/advice", json={}), console.alert({"note": "x" * 200_000})]
    read = [console.script.post("/api/advice", json={}), console.script.get("/api/session")]
    assert [answer.headers.get("connection") for answer in unread + read] == ["close", "close", None, None]


def test_page_is_open_to_all_under_a_strict_policy(console):
    page = console.stranger.get("/")
    policy = page.headers["content-security-policy"]
    assert page.status_code == 200 and "default-src 'none'" in policy and "unsafe" not in policy
    assert console.stranger.get("/", headers={"If-None-Match": page.headers["etag"]}).status_code == 304
    assert console.stranger.get("/%2e%2e/app.py").status_code == 404
    assert console.script.get("/api/orders").headers["cache-control"] == "no-store"


@pytest.mark.parametrize(("host", "status"), [("localhost:1", 200), ("[::1]", 200), ("rebound.example", 421)])
def test_on_loopback_only_loopback_names_are_answered(console, host, status):
    for path in ("/", "/api/orders"):
        assert console.script.get(path, headers={"Host": host}).status_code == status


def test_cookie_counts_only_from_the_consoles_own_page(console):
    response, device = pair(console)
    assert {"HttpOnly", "SameSite=strict"} <= set(response.headers["set-cookie"].split("; "))

    def post(**headers):
        return console.stranger.post("/api/advice", json={}, headers=device | headers).status_code

    assert [post(), post(Origin="null"), post(Origin="http://127.0.0.1:1")] == [403] * 3
    assert post(Origin=console.url) == 400
    from_another_port = device | {"Sec-Fetch-Site": "same-site"}
    assert console.stranger.get("/api/orders", headers=from_another_port).status_code == 403


def test_token_is_made_listed_and_revoked_by_commands_and_its_stream_ends(rig, console):
    name = fresh_name()
    token = rig.run("hal", "console", "token", name).stdout.strip()
    listed = rig.run("hal", "console", "list", "--json")
    assert token not in listed.stdout and (name, "token") in [(e["name"], e["kind"]) for e in listed.lines]
    with console.events(token) as events:
        assert next(events)[0] == "snapshot"
        assert rig.run("hal", "console", "revoke", name).returncode == 0
        assert list(events)[-1] == ("revoked", {})
    assert (
        console.stranger.get("/api/orders", headers={"Authorization": f"Bearer {token}"}).status_code == 401
    )


def test_pair_command_shows_a_qr_code_and_a_link_whose_fragment_works_once(rig, console):
    shown = rig.run("hal", "console", "pair").stdout
    code = shown.partition(f"{console.url}/#pair=")[2].split()[0]
    assert len(shown.splitlines()) > 15
    assert [console.stranger.post("/api/pair", json={"code": code}).status_code for _ in "12"] == [200, 401]
    console.stranger.cookies.clear()


def test_address_beyond_loopback_or_in_use_is_refused_in_one_line(rig, console):
    for listen, named in [("192.0.2.1:7480", "needs TLS"), (console.url[7:], "cannot listen")]:
        done = rig.run("ada", "console", "--listen", listen)
        assert (done.returncode, len(done.stderr.splitlines())) == (2, 1) and named in done.stderr


def test_behind_a_proxy_failures_are_limited_by_address_and_lock_no_credential_out(rig):
    with Console(rig, "ada", "--proxy", PUBLIC) as console:
        via = {"Host": "trade.example", "Origin": PUBLIC, "X-Forwarded-For": "198.51.100.7, 192.0.2.1"}
        response, device = pair(console, **via)
        assert "Secure" in response.headers["set-cookie"]
        client, code = console.stranger, console.keyring.issue_code()
        for guess in [
            lambda: client.get("/api/orders", headers=via | {"Authorization": f"Bearer {console.secret}"}),
            lambda: client.post("/api/pair", json={"code": "0000-0000-0000"}, headers=via),
        ]:
            assert [guess().status_code for _ in range(MAX_FAILURES + 1)] == [401] * MAX_FAILURES + [429]
        assert client.post("/webhook", json={"secret": console.token}, headers=via).status_code == 429
        assert client.get("/api/orders", headers=via).status_code == 401
        assert client.get("/api/session", headers=via | device).status_code == 200
        assert console.alert({}, **via).status_code == 400
        assert client.post("/api/pair", json={"code": code}, headers=via).status_code == 429
        other = via | {"X-Forwarded-For": "192.0.2.2"}
        assert client.post("/api/pair", json={"code": code}, headers=other).status_code == 200


def test_over_tls_a_plain_advisor_trades_cannot_halt_and_stops_cleanly_with_a_stream_open(
    rig, console, tmp_path
):
    cert = self_signed(tmp_path / "console.pem")
    with Console(rig, "ada", "--cert", cert, verify=ssl.create_default_context(cafile=cert)) as plain:
        assert plain.url.startswith("https://") and "Secure" in pair(plain)[0].headers["set-cookie"]
        assert plain.advise().status_code == 200
        assert plain.script.get("/api/session").json()["may_halt"] is False
        assert plain.script.post("/api/halt").status_code == 403
        others = console.advise(limit="1").json()["id"]
        assert "belongs to hal" in plain.script.post("/api/cancel", json={"id": others}).json()["error"]
        with plain.events() as events:
            next(events)
            assert rig.kill(plain.process_name, signal.SIGTERM) == 0


def test_bodies_headers_streams_and_connections_are_bounded_and_strangers_make_room(rig):
    with Console(rig, "ada") as console, ExitStack() as stack:
        assert console.script.post("/api/advice", content=b" " * 20_000).status_code == 413
        assert console.alert({"note": "x" * 20_000}).status_code == 413
        streams = [stack.enter_context(console.events()) for _ in range(MAX_STREAMS)]
        assert console.script.get("/api/events").status_code == 503
        address = ("127.0.0.1", console.stranger.base_url.port)
        wordy = stack.enter_context(socket.create_connection(address, 30))
        wordy.sendall(b"GET / HTTP/1.1\r\nHost: localhost\r\nX: " + b"x" * 20_000)
        assert wordy.recv(12) == b"HTTP/1.1 431"
        idle = [stack.enter_context(socket.create_connection(address, 30)) for _ in range(MAX_CONNECTIONS)]
        assert idle[0].recv(1) == b""
        id = console.advise().json()["id"]
        assert any(id in str(data) for _, data in streams[0])
