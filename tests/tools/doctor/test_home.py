"""Homes whose daemons are not running."""

import shutil
import socket
import sqlite3
import time
from contextlib import closing
from types import SimpleNamespace

import pytest
import trio

from tests.brokers.minimal_broker import MinimalBroker
from tests.mesh.group import AUTHORITY
from tests.tools.doctor.clinic import Findings, doctor, edit
from tradenet.core.group.protocol.members import Role
from tradenet.core.group.protocol.requests import GroupStatus, LeaderHint, MemberRelease
from tradenet.core.trading.limits import Limits
from tradenet.doctor_findings import check_clock
from tradenet.errors import BadInput
from tradenet.home.arbiter_url import parse_arbiter
from tradenet.node import etcd_client
from tradenet.node.journal import open_journal
from tradenet.tools.doctor import disk_checks, member_survey, run_checks
from tradenet.tools.doctor.etcd_checks import check_etcd
from tradenet.tools.doctor.group_checks import check_releases, check_roster


@pytest.fixture
def broker(rig):
    with MinimalBroker() as broker:
        rig.found("m1", broker.url("m1"), Limits())
        yield broker
    assert not broker.arrivals
    assert not broker.messages("F")


@pytest.fixture
def nowhere():
    """A port of ours that refuses connections."""
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{bound.getsockname()[1]}"


def execute(path, statement):
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        connection.execute(statement)


async def test_a_new_home_has_no_problem_logs_on_once_and_keeps_its_journal_as_it_was(rig, broker):
    journal = rig.members["m1"].state_dir / "journal.db"
    before = journal.read_bytes()
    findings = await doctor(rig, "m1")
    assert findings.status == 0
    assert findings.of("ok", "login") == "the broker accepts it"
    assert findings.of("warning", "daemon") == "it is not running"
    assert len(broker.messages("A")) == 1
    assert journal.read_bytes() == before
    await trio.to_thread.run_sync(broker.wait_for, lambda: broker.messages("5"))


def test_the_command_prints_one_finding_a_line_and_exits_by_the_worst(rig, broker):
    done = rig.run("m1", "doctor", "--json")
    assert (done.returncode, done.stderr) == (0, "")
    assert {tuple(line) for line in done.lines} == {("group", "level", "check", "text", "remedy")}
    edit(rig.home("m1") / "tradenet.toml", "broker =", "borker =")
    done = rig.run("m1", "doctor")
    assert done.returncode == 2
    [line] = done.stdout.splitlines()
    assert line.startswith("problem") and "borker" in line


DAMAGE = {
    "no group": (lambda m: m.home.config_path.unlink(), "configuration", "has joined no group"),
    "setting": (
        lambda m: edit(m.home.config_path, "settings]", "settings]\nbackups = 99"),
        "settings",
        "backups",
    ),
    "key": (lambda m: (m.home.certs_dir(m.group) / "member.pem").write_text("x"), "membership", "damaged"),
    "mode": (lambda m: (m.home.certs_dir(m.group) / "member.pem").chmod(0o644), "certificates", "others can"),
    "authority": (
        lambda m: (m.home.certs_dir(m.group) / "authority.pem").write_text("x"),
        "certificates",
        "damaged",
    ),
    "foreign authority": (
        lambda m: (m.home.certs_dir(m.group) / "authority.pem").write_bytes(AUTHORITY.to_pem()),
        "certificates",
        "another group",
    ),
    "no journal": (lambda m: (m.state_dir / "journal.db").unlink(), "journal", "cannot use"),
    "journal": (lambda m: (m.state_dir / "journal.db").write_bytes(b"x" * 9000), "journal", "not a database"),
    "foreign journal": (
        lambda m: execute(m.state_dir / "journal.db", "UPDATE meta SET value = x'a178' WHERE key = 'member'"),
        "journal",
        "another member",
    ),
    "outbox": (lambda m: m.home.outbox_path.write_bytes(b"x" * 9000), "outbox", "not a database"),
    "no folder": (lambda m: shutil.rmtree(m.state_dir), "disk", "cannot write"),
    "ca": (
        lambda m: edit(m.home.config_path, m.broker, f"fixs{m.broker[3:]}&ca={m.home.path}/none.pem"),
        "broker",
        "cannot be loaded",
    ),
}


@pytest.mark.parametrize(("damage", "check", "text"), DAMAGE.values(), ids=DAMAGE)
async def test_a_damaged_home_is_a_problem_of_configuration(rig, broker, damage, check, text):
    damage(rig.members["m1"])
    findings = await doctor(rig, "m1")
    assert text in findings.of("problem", check)
    assert findings.status == 2


async def test_a_newer_roster_in_etcd_calls_for_an_upgrade(monkeypatch, nowhere):
    async def call(self, *_):
        return SimpleNamespace(kvs=[SimpleNamespace(value=b'{"format": 99}')])

    monkeypatch.setattr(etcd_client._Gateway, "call", call)
    finding = await check_etcd(parse_arbiter(f"etcd://{nowhere}"), "00")
    assert (finding.check, finding.exit_status) == ("format", 2)
    assert "format 99" in finding.text


async def test_a_changed_arbiter_is_a_problem(rig, broker):
    member = rig.members["m1"]
    with open_journal(member.state_dir, member.identity.credential) as journal:
        journal.bind_arbiter("none")
    assert "arbiter is none" in (await doctor(rig, "m1")).of("problem", "configuration")


async def test_a_port_that_something_else_holds_is_a_problem(rig, broker, monkeypatch):
    monkeypatch.setattr(member_survey, "ANSWER_SECONDS", 0.1)
    with socket.create_server(("127.0.0.1", int(rig.members["m1"].listen.split(":")[1]))):
        assert "taken by something else" in (await doctor(rig, "m1")).of("problem", "daemon")


async def test_a_refused_login_is_tried_once_and_reported_in_the_brokers_words(rig, broker):
    broker.logon_refusal = "wrong password"
    findings = await doctor(rig, "m1")
    assert "wrong password" in findings.of("problem", "login")
    assert (findings.status, len(broker.messages("A"))) == (2, 1)


async def test_each_venues_session_is_tried_once(rig, broker, nowhere, monkeypatch):
    monkeypatch.setenv("TRADENET_VENUE_UNSET_PASSWORD_FILE", str(rig.home("m1") / "absent"))
    with MinimalBroker() as sound, MinimalBroker() as strict:
        strict.logon_refusal = "wrong password"
        urls = {"SOUND": sound.url("a"), "STRICT": strict.url("a"), "UNSET": sound.url("b")}
        urls["DOWN"] = f"fix://{nowhere}?sender=a&target=b"
        with (rig.home("m1") / "tradenet.toml").open("a") as file:
            for name, url in urls.items():
                print(f'[group.{rig.members["m1"].group}.venue.{name}]\nsession = "{url}"', file=file)
        findings = await doctor(rig, "m1")
    assert findings.of("ok", "session") == "SOUND: it accepts the login"
    refused, unset, down = findings.of("problem", "session").split(" | ")
    assert "wrong password" in refused and "UNSET_PASSWORD_FILE" in unset and "connection refused" in down
    assert (len(sound.messages("A")), len(strict.messages("A"))) == (1, 1)


async def test_a_broker_that_is_down_is_unreachable(rig, nowhere):
    rig.found("m1", f"fix://{nowhere}?sender=a&target=b", Limits())
    findings = await doctor(rig, "m1")
    assert "connection refused" in findings.of("problem", "broker")
    assert findings.status == 3


async def test_a_guard_that_is_down_is_unreachable_and_is_not_bypassed(rig, broker, nowhere):
    edit(rig.home("m1") / "tradenet.toml", "dedup=yes", f"dedup=yes&guard={nowhere}")
    findings = await doctor(rig, "m1")
    assert "connection refused" in findings.of("problem", "guard")
    assert (findings.status, broker.connections) == (3, 0)


async def test_etcd_that_is_down_is_unreachable_and_one_without_its_password_misconfigured(rig, nowhere):
    rig.found("m1", f"fix://{nowhere}?sender=a&target=b", Limits(), arbiter=f"etcd://{nowhere}")
    assert "refused" in (await doctor(rig, "m1")).of("problem", "etcd")
    edit(rig.home("m1") / "tradenet.toml", f"etcd://{nowhere}", f"etcd://{nowhere}?user=a")
    findings = await doctor(rig, "m1")
    assert "TRADENET_ETCD_PASSWORD" in findings.of("problem", "etcd")
    assert findings.status == 2


async def test_a_member_that_never_reached_the_group_is_told_when_its_invitation_ends(
    rig, broker, monkeypatch
):
    rig.add("m2", Role.MANAGER, broker.url("m1"))
    findings = await doctor(rig, "m2")
    assert "expires at" in findings.of("warning", "invitation")
    assert findings.of("problem", "peers") == "no manager or witness answers"
    assert (findings.status, broker.messages("A")) == (3, [])
    monkeypatch.setattr(run_checks, "time", SimpleNamespace(time_ns=lambda: time.time_ns() + 10**14))
    assert "expired at" in (await doctor(rig, "m2")).of("problem", "invitation")


async def test_a_guard_needs_its_gateway_and_its_memory(rig, broker, nowhere):
    with pytest.raises(BadInput, match="a guard needs --broker"):
        rig.add("keeper", Role.GUARD)
    rig.add("keeper", Role.GUARD, f"ib://{nowhere}?client_id=1")
    assert (await doctor(rig, "keeper")).status == 3
    (rig.members["keeper"].state_dir / "guard.json").unlink()
    assert "forgotten" in (await doctor(rig, "keeper")).of("problem", "guard")


@pytest.mark.parametrize(
    ("free_mib", "sync_ms", "levels"),
    [(5000, 1, ["ok", "ok"]), (500, 50, ["warning", "warning"]), (5, 500, ["problem", "problem"])],
)
def test_a_disk_is_judged_by_its_space_and_its_sync(tmp_path, monkeypatch, free_mib, sync_ms, levels):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free_mib << 20))
    monkeypatch.setattr(disk_checks, "_sync_ms", lambda _: sync_ms)
    assert [each.level for each in disk_checks.check_disk(tmp_path, 450)][:2] == levels


@pytest.mark.parametrize(("outer", "inner"), [("ext4", "tmpfs"), ("tmpfs", "ext4")])
def test_the_innermost_mount_says_whether_a_home_is_in_memory(tmp_path, monkeypatch, outer, inner):
    (home := tmp_path / "a home").mkdir()
    monkeypatch.setattr(disk_checks, "MOUNTS", tmp_path / "mounts")
    disk_checks.MOUNTS.write_text(f"a / {outer} rw 0 0\nb {tmp_path.resolve()}/a\\040home {inner} rw 0 0\n")
    assert any("in memory" in each.text for each in disk_checks.check_disk(home, 450)) == (inner == "tmpfs")


@pytest.mark.parametrize(("ahead_ms", "level"), [(300, "ok"), (-5000, "warning"), (60_000, "problem")])
def test_the_clock_is_judged_by_the_member_furthest_from_it(ahead_ms, level):
    assert [each.level for each in check_clock({"a": 10, "b": ahead_ms})] == [level]


def told_by_queen(status):
    answer = member_survey.MemberReply(
        SimpleNamespace(name="m1"), LeaderHint(1, True, {}, ""), status, link=None
    )
    return member_survey.MemberSurvey({"a:1": answer})


@pytest.mark.parametrize(
    ("level", "members", "verdict", "text"),
    [
        (2, "m1 manager 2, ada advisor 1", "ok", "the group is at level 2"),
        (1, "m1 manager 2, w witness 1, g guard 0, ada advisor 1", "warning", "kept from level 2 by w, g"),
        (1, "m1 manager 2", "warning", "have all shown level 2"),
        (1, "", "warning", "by m1, whose release does not list the other members"),
    ],
)
def test_the_members_who_keep_the_level_down_are_named(level, members, verdict, text):
    listed = [each.split() for each in members.split(", ") if each]
    releases = [MemberRelease(name, role, f"0.{shown}.0", int(shown) or None) for name, role, shown in listed]
    told = GroupStatus(0, 1, "m1", [], [], [], ["m1"], False, False, [], level, releases)
    findings = Findings(check_releases(told_by_queen(told)))
    assert findings.of(verdict, "level").endswith(text)
    assert findings.of("ok", "releases").startswith("m1 0.2.0 (level 2)") == bool(members)


@pytest.mark.parametrize(
    ("codes", "status"),
    [
        ("unknown-orders no-broker no-queen no-majority min-in-sync queen-unreachable no-arbiter", 3),
        ("positions-unknown unprotected", 3),
        ("orphaned-order", 0),
        ("arbiter-lost queen-conflict unpriced", 2),
        ("halted foreign-orders no-backup no-failover member-down no-promises from-a-later-version", 0),
    ],
)
def test_each_alarm_is_a_finding(codes, status):
    alarms = [f"{code}: why" for code in codes.split()]
    told = GroupStatus(0, 1, "m1", [], [], [], ["m1"], False, False, alarms)
    seen = told_by_queen(told)
    findings = [each for each in check_roster(seen) if each.check == "alarms"]
    assert [(each.text, each.exit_status) for each in findings] == [(alarm, status) for alarm in alarms]
