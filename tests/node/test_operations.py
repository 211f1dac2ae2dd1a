"""Real daemons, as a scraper, a webhook, a command and systemd see them."""

import json
import resource
import signal
import socket
import sys
import tempfile
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest
import trio
from prometheus_client.parser import text_string_to_metric_families

from tests.brokers.minimal_broker import MinimalBroker
from tests.system import conftest
from tests.system.rig import until
from tradenet import Advice
from tradenet.core.group.protocol.members import Role
from tradenet.core.trading.limits import Bounds, Limits
from tradenet.tools.demo.failover_demo import is_ready, wait_for_status

JSON_AND_METRICS = ("--log-format", "json", "--metrics", "127.0.0.1:0")

rig = conftest.rig


@pytest.fixture
def webhook():
    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            server.received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Receiver) as server:
        server.received, server.url = [], f"http://127.0.0.1:{server.server_port}/SECRET"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def lines(text):
    return [json.loads(line) for line in text.split("\n")[:-1]]


def events(rig, name, event):
    return [line for line in lines(rig.log(name)) if line.get("event") == event]


async def get(rig, name, path):
    address = (await until(lambda: events(rig, name, "metrics")))[-1]["address"]
    async with httpx.AsyncClient(trust_env=False, verify=False, timeout=30) as client:
        return await client.get(f"http://{address}{path}")


async def scrape(rig, name):
    """By name and the values of its own labels."""
    samples = {}
    for family in text_string_to_metric_families((await get(rig, name, "/metrics")).text):
        assert family.documentation and family.type != "unknown"
        for sample in family.samples:
            own = [value for label, value in sample.labels.items() if label not in ("group", "member")]
            samples[" ".join([sample.name.removeprefix("tradenet_"), *own])] = sample.value
    return samples


async def until_metrics(rig, name, expected):
    async def reached():
        samples = await scrape(rig, name)
        return samples.items() >= expected.items() and samples

    return await until(reached)


async def until_health(rig, name, path, status):
    async def reached():
        response = await get(rig, name, path)
        return response.status_code == status and response.json()

    return await until(reached)


def configure(rig, name, webhook):
    (rig.home(name) / "url").write_text(webhook.url + "\n")
    with (rig.home(name) / "tradenet.toml").open("a") as file:
        file.write('[operations]\nalarm_url_file = "url"\nalarm_command = ["sh", "-c", "cat >>../paged"]\n')
        file.write("alarm_hold_seconds = 0.3\n")


async def test_a_failover_shows_in_metrics_health_logs_and_both_hooks(rig, webhook):
    def pushed(event, code):
        return [each["member"] for each in webhook.received if (each["event"], each["code"]) == (event, code)]

    def paged():
        return [each["code"] for each in lines((rig.directory / "paged").read_text())]

    (rig.directory / "paged").touch()
    with MinimalBroker(dedup=False) as broker:
        rig.found("m1", broker.url("m1"), Limits(Bounds(max_order_quantity=100)))
        for name in ("m2", "m3"):
            rig.add(name, Role.MANAGER, broker.url(name))
        for name in rig.members:
            configure(rig, name, webhook)
            rig.start(name, *JSON_AND_METRICS)
        rig.add("ada", Role.ADVISOR)
        async with rig.connect() as group:
            status = await wait_for_status(group, is_ready)
            queen, (heir, third) = status.queen, status.backups
            for advice in (Advice.buy(1, "AAPL"), Advice.buy(2, "AAPL", limit=9), Advice.buy(999, "AAPL")):
                await group.advise(advice)
            expected = {"role queen": 1, "trading": 1, "can_fail_over": 1, "broker_connected": 1}
            expected |= {"orders_finished_total filled": 1, "orders_finished_total denied": 1}
            expected |= {"open_orders working": 1, f"backup_lag_entries {heir}": 0, "epoch": status.epoch}
            expected |= {
                "advice_to_release_seconds_count": 2,
                "broker_acknowledgement_seconds_bucket +Inf": 2,
            }
            samples = await until_metrics(rig, queen, expected)
            for name in ("advice_to_release", "commit", "disk_sync", "event_loop_lag"):
                assert 0 < samples[f"{name}_seconds_sum"] < 120
            samples = await until_metrics(rig, heir, {"role backup": 1, "role queen": 0, "trading": 0})
            assert not [key for key in samples if key.startswith(("backup_", "open_")) or "unreach" in key]
            await until_health(rig, queen, "/health/group", 200)

            await until(lambda: {queen, heir} <= {each["peer"] for each in events(rig, third, "peer_found")})
            await until(lambda: queen in {each["peer"] for each in events(rig, heir, "peer_found")})
            broker.hold(queen)
            await group.submit([Advice.buy(3, "AAPL", id="lost")])
            await until(lambda: broker.held(queen))
            rig.kill(queen)
            expected = {"role queen": 1, "open_orders unknown": 1, "alarm member-down": 1}
            samples = await until_metrics(rig, heir, expected)
            assert f"backup_lag_seconds {third}" in samples and f"backup_lag_seconds {heir}" not in samples
            assert await until(lambda: pushed("alarm_raised", "unknown-orders")) == [heir]
            assert pushed("new_queen", "new-queen")[-1] == heir
            health = await until_health(rig, third, "/health/group", 503)
            assert health["groups"][0]["problems"] and not health["ok"]
            assert (await get(rig, third, "/health")).status_code == 200
            broker.deliver(queen)
            assert await until(lambda: pushed("alarm_cleared", "unknown-orders")) == [heir]

        await until(lambda: "unknown-orders" in paged())
        rig.kill(heir)
        await until(lambda: third in pushed("alarm_raised", "no-queen") and "no-majority" in paged())
    assert {each["peer"] for each in events(rig, third, "peer_lost")} == {queen, heir}
    assert events(rig, third, "new_epoch")[-1].items() >= {"group": "demo", "member": third}.items()
    assert events(rig, heir, "broker_connected") and events(rig, heir, "alarm_cleared")
    assert not any("SECRET" in rig.log(name) for name in (queen, heir, third))


@pytest.mark.skipif(sys.platform != "linux", reason="prlimit is Linux's")
async def test_a_full_disk_fails_the_health_check_and_is_pushed(rig, webhook):
    with MinimalBroker() as broker:
        rig.found("m1", broker.url("m1"), Limits())
        configure(rig, "m1", webhook)
        rig.start("m1", *JSON_AND_METRICS)
        await until_metrics(rig, "m1", {"trading": 1})
        resource.prlimit(rig.processes["m1"].pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
        async with rig.connect("m1") as group, trio.open_nursery() as nursery:
            nursery.start_soon(group.advise, Advice.buy(1, "AAPL"))
            health = await until_health(rig, "m1", "/health", 503)
            nursery.cancel_scope.cancel()
        assert health["groups"][0]["problems"][0].startswith("disk-failure: ")
        await until(lambda: "disk-failure" in [each["code"] for each in webhook.received])


NOISY_SOURCE = """
import os, warnings
from tradenet.data import Source

class Noisy(Source):
    def __init__(self):
        print("inherited:", [name for name in os.environ if name.startswith(("NOTIFY_", "WATCHDOG_"))])
        warnings.warn("two\\nlines")
"""


async def test_systemd_hears_from_a_daemon_whose_sources_share_its_log(rig, tmp_path, monkeypatch):
    (tmp_path / "noisy.py").write_text(NOISY_SOURCE)
    (info := tmp_path / "noisy-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: noisy\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[tradenet.sources]\nnoisy = noisy:Noisy\n")
    rig.found("m1", "fix://127.0.0.1:1?sender=A&target=B", Limits())
    rig.add("feed", Role.PROVIDER)
    with (rig.home("feed") / "tradenet.toml").open("a") as file:
        file.write('[group.demo.source.noisy]\nkind = "noisy"\n')
    with (
        tempfile.TemporaryDirectory() as short,
        trio.socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
    ):
        await systemd.bind(f"{short}/notify")
        monkeypatch.setenv("NOTIFY_SOCKET", f"{short}/notify")
        monkeypatch.setenv("WATCHDOG_USEC", "200000")
        monkeypatch.setenv("PYTHONPATH", str(tmp_path))
        heard = []

        async def hear(assignment, times=1):
            with trio.fail_after(30):
                while heard.count(assignment) < times:
                    heard.extend((await systemd.recv(4096)).decode().split("\n"))

        rig.start("feed", "--log-format", "json")
        await hear("READY=1")
        assert "is listening on" in rig.log("feed")
        await hear("STATUS=demo: provider")
        while "providing" not in rig.log("feed"):
            await hear("WATCHDOG=1", heard.count("WATCHDOG=1") + 1)
        rig.processes["feed"].send_signal(signal.SIGTERM)
        await hear("STOPPING=1")
    assert rig.processes["feed"].wait(30) == 0
    said = [line for line in lines(rig.log("feed")) if line["message"].startswith("sources: ")]
    assert said[0]["message"] == "sources: inherited: []" and "two\nlines" in said[1]["message"]
    assert {(line["group"], line["member"]) for line in said} == {("demo", "feed")}


def test_a_hook_can_be_tried_without_a_daemon_and_a_failure_is_named(rig, webhook):
    rig.found("m1", "fix://127.0.0.1:1?sender=A&target=B", Limits())
    assert rig.run("m1", "run", "--test-alarm").returncode == 2
    configure(rig, "m1", webhook)
    assert rig.run("m1", "run", "--test-alarm").returncode == 0
    assert [each["event"] for each in webhook.received] == ["test"]
    done = rig.run("m1", "run", "--test-alarm", "--alarm-command", "sh -c 'exit 9'", "--log-format", "json")
    assert (done.returncode, lines(done.stderr)[-1]["message"]) == (
        3,
        "the alarm command failed: exit status 9",
    )
