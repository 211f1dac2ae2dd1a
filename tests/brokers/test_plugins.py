"""Adapters that other packages register by entry point."""

import os
import subprocess
import sys

import pytest

from tests.brokers import toy
from tests.system.conftest import rig
from tests.tools.doctor.clinic import doctor
from tradenet.brokers.fix.adapter import FixAdapter
from tradenet.brokers.registry import parse_broker_url
from tradenet.core.group.protocol.members import Role
from tradenet.core.trading.broker_messages import Mode
from tradenet.core.trading.limits import Limits
from tradenet.errors import BadInput
from tradenet.home import Home
from tradenet.home.venue_config import check_venues
from tradenet.tools.demo.failover_demo import wait_for_status
from tradenet.tools.doctor import broker_checks
from tradenet.tools.enrolment import requested_config

__all__ = ["rig"]

SECRET = "hunter2"
FIX = "fix://127.0.0.1:1?sender=A&target=B"


@pytest.fixture
def install(tmp_path, monkeypatch):
    def install(*package, **targets):
        monkeypatch.setenv("PYTHONPATH", toy.register(tmp_path / "site", *package, **targets))
        monkeypatch.syspath_prepend(tmp_path / "site")

    monkeypatch.setenv("TRADENET_BROKER_KEY", "K1")
    monkeypatch.setenv("TRADENET_BROKER_SECRET", SECRET)
    return install


def refusal(call, *arguments):
    with pytest.raises(BadInput) as raised:
        call(*arguments)
    text = str(raised.value)
    assert "\n" not in text and SECRET not in text
    return text


async def test_a_group_trades_through_a_plugin_and_the_doctor_runs_its_check(rig, install):
    install()
    assert rig.run("m1", "init", "desk", "--name", "m1", "--broker", "toy://paper").returncode == 0
    rig.members["m1"] = Home(rig.home("m1")).membership()
    rig.add("ada", Role.ADVISOR)
    before = rig.run("m1", "doctor", "--json")
    rig.start("m1")
    async with rig.connect() as group:
        await wait_for_status(group, lambda now: now.trading)
        assert rig.run("ada", "advise", "buy", "10", "AAPL", "--wait", "done").returncode == 0
        [order] = await group.orders()
    assert (order.state, order.filled, order.average_price) == ("filled", 10, toy.PRICE)
    during = rig.run("m1", "doctor", "--json")
    assert during.returncode == 0
    for done, login in ((before, "the broker accepts it"), (during, "the Queen, m1, is logged on")):
        texts = {line["check"]: line["text"] for line in done.lines}
        assert texts["toy"] == "wound up with K1 and ***"
        assert texts["broker"] == "toy:// can be reached" and login in texts["login"]
        assert not {"gateway", "read-only", "account"} & texts.keys()
    assert SECRET not in rig.log("m1")


@pytest.mark.parametrize(
    ("fault", "check", "text", "status"),
    [
        ("down", "broker", "toy:// cannot be reached", 3),
        ("login", "login", "*** is wrong", 2),
        ("open", "broker", "the adapter for toy:// failed: OSError: no use for ***", 2),
        (
            "nothing",
            "broker",
            "the adapter for toy:// failed: TypeError: open must return a Broker, not NoneType",
            2,
        ),
        ("check", "broker", "the adapter for toy:// failed: ValueError: ***", 2),
        ("slow", "broker", "the checks of toy:// did not end in 0.2 s", 3),
    ],
)
async def test_the_doctor_reports_a_plugins_trouble_without_its_secret(
    rig, install, monkeypatch, fault, check, text, status
):
    install()
    monkeypatch.setattr(broker_checks, "ADAPTER_SECONDS", 0.2)
    rig.found("m1", f"toy://paper?fault={fault}", Limits())
    findings = await doctor(rig, "m1")
    assert (findings.of("problem", check), findings.status) == (text, status)


async def test_the_doctor_finds_a_plugins_file_of_a_newer_format(rig, install):
    install()
    rig.found("m1", "toy://paper", Limits())
    (rig.members["m1"].state_dir / "toy.json").write_text('{"format": 2}')
    assert "toy.json" in (await doctor(rig, "m1")).of("problem", "format")


async def test_a_crash_does_not_show_the_secret(install, tmp_path):
    install()
    broker = parse_broker_url("toy://paper?fault=crash").open(tmp_path)
    broker.set_mode(Mode.ON)
    with pytest.raises(RuntimeError, match=r"ValueError: bad header \*\*\*") as raised:
        await broker.run(print)
    assert raised.value.__suppress_context__


def test_a_secret_may_be_in_a_file_and_must_be_somewhere(install, tmp_path, monkeypatch):
    install()
    configured = parse_broker_url("toy://paper?fault=open")
    monkeypatch.delenv("TRADENET_BROKER_SECRET")
    assert refusal(configured.open, tmp_path) == (
        "the broker's secret is missing; set TRADENET_BROKER_SECRET or TRADENET_BROKER_SECRET_FILE"
    )
    (tmp_path / "secret").write_text(f"{SECRET}\n")
    monkeypatch.setenv("TRADENET_BROKER_SECRET_FILE", str(tmp_path / "secret"))
    assert refusal(configured.open, tmp_path).endswith("no use for ***")


@pytest.mark.parametrize("rest", [f"K1:{SECRET}@paper", f"paper?key={SECRET}", f"paper?secret={SECRET}"])
def test_a_credential_in_the_url_is_refused_with_the_plugins_own_variables(install, rest):
    install()
    assert refusal(parse_broker_url, f"toy://{rest}") == (
        "broker URL: a secret or API key does not belong in it; "
        "set TRADENET_BROKER_KEY, and TRADENET_BROKER_SECRET or TRADENET_BROKER_SECRET_FILE"
    )


@pytest.mark.parametrize(
    ("target", "fault"),
    [
        ("no_such_module:Toy", "cannot be loaded: ModuleNotFoundError"),
        (f"{toy.__name__}:Absent", "cannot be loaded: AttributeError"),
        (f"{toy.__name__}:ToyBroker", "is not a subclass of tradenet.brokers.adapter.BrokerAdapter"),
        (f"{toy.__name__}:Unfinished", "does not define capabilities, open"),
        (f"{toy.__name__}:Untupled", "must declare credentials as a tuple of CredentialVariable"),
    ],
)
def test_a_broken_plugin_is_named(install, target, fault):
    install(toy=target)
    assert f"toy://, {target} of the package toy, {fault}" in refusal(parse_broker_url, "toy://paper")


def test_a_plugins_parser_may_refuse_or_fail(install):
    install()
    assert refusal(parse_broker_url, "TOY://live") == "broker URL: it must look like toy://paper"
    assert refusal(parse_broker_url, "toy://paper?fault=parse").endswith("failed: KeyError: 'a bug'")


def test_a_missing_plugin_is_told_with_the_schemes_that_there_are(install):
    install()
    assert refusal(parse_broker_url, "toys://paper") == (
        "broker URL: toys:// is not supported; use fix://, fixs://, ib:// or toy://, "
        "or install a package that adds it"
    )


def test_two_plugins_with_one_scheme_are_both_named(install):
    install()
    install("rival", toy="rival:Toy")
    text = refusal(parse_broker_url, "toy://paper")
    assert "of the package rival" in text and "of the package toy" in text


def test_damaged_metadata_is_told_in_one_line(install, tmp_path):
    install()
    (tmp_path / "site/toy-1.0.dist-info/entry_points.txt").write_text("[tradenet.brokers]\ntoy\n")
    assert "entry_points.txt is damaged" in refusal(parse_broker_url, "toy://paper")


def test_a_built_in_scheme_cannot_be_overridden(install):
    install(fix=f"{toy.__name__}:ToyAdapter")
    assert isinstance(parse_broker_url(FIX).adapter, FixAdapter)


def test_a_broker_without_a_gateway_can_have_no_guard(rig, install):
    install()
    rig.found("m1", "toy://paper", Limits())
    assert refusal(rig.add, "g1", Role.GUARD, "toy://paper").endswith("toy:// has none")
    assert not rig.home("g1").exists()


def test_an_invited_manager_gets_the_plugins_url(rig, install):
    install()
    rig.found("m1", "toy://paper", Limits())
    rig.add("m2", Role.MANAGER)
    assert rig.members["m2"].broker == "toy://paper"


def test_only_the_declared_parameters_are_taken_for_files(install):
    install()
    config = requested_config(broker="toy://paper?notes=n&ca=c")
    assert config.broker == f"toy://paper?notes={os.path.abspath('n')}&ca=c"


def test_a_venues_session_needs_an_adapter_that_carries_one(install):
    install(toy=f"{toy.__name__}:ToyAdapter", pit=f"{toy.__name__}:VenueToyAdapter")
    check_venues({"A": {"session": "pit://paper"}}, "venue", FIX, False)
    text = refusal(check_venues, {"A": {"session": "toy://paper"}}, "venue", FIX, False)
    assert text == "venue.A.session: a venue's session needs fix:// or fixs://"


@pytest.mark.parametrize("url", [FIX, "ib://127.0.0.1:1?client_id=7"])
def test_a_built_in_url_is_parsed_without_a_scan_or_a_large_import(url):
    check = f"""
import sys
from tradenet.brokers.registry import parse_broker_url
parse_broker_url({url!r})
print(*{{"trio", "ib_async", "importlib.metadata"}} & sys.modules.keys())"""
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == "\n"


async def test_a_home_whose_plugin_has_gone_can_still_halt_the_group(rig, install, monkeypatch):
    install()
    assert rig.run("m1", "init", "desk", "--name", "m1", "--broker", "toy://paper").returncode == 0
    rig.members["m1"] = Home(rig.home("m1")).membership()
    rig.add("ada", Role.ADVISOR)
    rig.start("m1")
    async with rig.connect() as group:
        await wait_for_status(group, lambda now: now.trading)
    config = Home(rig.home("m1")).config_path
    config.write_text(config.read_text().replace("toy://", "gone://"))
    assert rig.run("m1", "halt").returncode == 0
    checked = rig.run("m1", "doctor")
    assert checked.returncode and "gone:// is not supported" in checked.stdout
