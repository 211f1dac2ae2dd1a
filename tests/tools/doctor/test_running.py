"""Beside real daemons."""

import signal
import time

from tests.brokers.minimal_broker import MinimalBroker
from tests.system.rig import until
from tests.system.test_guard import form_guarded
from tests.tools.doctor.clinic import doctor, edit
from tradenet.doctor_findings import UPGRADE_THE_OLDER
from tradenet.mesh import hello
from tradenet.tools.demo.failover_demo import is_ready, wait_for_status
from tradenet.tools.doctor import member_survey


async def test_a_healthy_guarded_group_has_no_problem_from_any_home_and_notices_nothing(rig, monkeypatch):
    with MinimalBroker() as broker:
        form_guarded(rig, broker.url("SHARED"), lambda name: broker.url("SHARED"))
        async with rig.connect() as group:
            before = await wait_for_status(group, is_ready)
            for name in rig.members:
                findings = await doctor(rig, name)
                assert findings.status == 0, findings
                assert "can fail over" in findings.of("ok", "voters")
                assert findings.of("ok", "peers").count("admits") == (2 if name.startswith("m") else 3)
            findings = await doctor(rig, before.backups[0])
            assert f"{before.queen} has the tunnel" in findings.of("ok", "guard")
            assert f"the Queen, {before.queen}, is logged on" in findings.of("ok", "login")
            assert (await group.status()).epoch == before.epoch
            assert (len(broker.messages("A")), broker.arrivals) == (1, [])

            with monkeypatch.context() as newer:
                newer.setattr(hello, "WIRE_VERSION", 2)
                for name, checks in (("ada", {"peers"}), (before.queen, {"daemon", "peers", "guard"})):
                    faults = [each for each in await doctor(rig, name) if each.level == "problem"]
                    assert {(each.check, each.remedy) for each in faults} == {
                        (check, UPGRADE_THE_OLDER) for check in checks
                    }

            rig.kill("keeper")
            edit(rig.members["keeper"].state_dir / "guard.json", '"reign":[', '"reign":[9')
            rig.start("keeper")
            await wait_for_status(group, lambda now: any("is over" in alarm for alarm in now.alarms))
            assert "will refuse" in (await doctor(rig, before.queen)).of("problem", "guard")


async def test_a_stopped_manager_tries_its_login_only_if_that_is_its_own(rig):
    with MinimalBroker() as broker:
        rig.form(lambda name: broker.url("OWN" if name == "m3" else "SHARED"), witnesses=2)
        async with rig.connect() as group:
            await wait_for_status(group, lambda now: is_ready(now) and len(now.voters) == 5)
            await until(lambda: len(rig.members["m2"].others()) == len(rig.members["m3"].others()) == 4)
            for name in ("m2", "m3"):
                rig.kill(name)
            await wait_for_status(group, lambda now: now.trading and not now.backups)
            await until(lambda: broker.logged_on == {"SHARED"})
            logons = len(broker.messages("A"))
            assert "another manager may be using" in (await doctor(rig, "m2")).of("ok", "login")
            assert "this home's daemon" in (await doctor(rig, "m1")).of("ok", "login")
            assert (await doctor(rig, "m3")).of("ok", "login") == "the broker accepts it"
            assert [logon[49] for logon in broker.messages("A")[logons:]] == ["OWN"]
        assert not broker.arrivals


async def test_what_only_the_group_can_show_is_reported(rig, monkeypatch):
    with MinimalBroker() as broker:
        broker.logon_refusal = "wrong password"
        rig.form(lambda name: broker.url(name, account=name), managers=2)
        async with rig.connect("m1") as group:
            await wait_for_status(group, lambda now: now.backups and "wrong password" in str(now.alarms))
            findings = await doctor(rig, "m1")
            assert "wrong password" in findings.of("problem", "alarms")
            assert "is not logged on" in findings.of("problem", "login")
            assert "different accounts" in findings.of("problem", "account")
            assert "cannot fail over" in findings.of("warning", "voters")

            monkeypatch.setattr(member_survey, "RECORDS_SECONDS", 30)
            monkeypatch.setattr(member_survey, "_wall_ms", lambda: int(time.time() - 600) * 1000)
            assert "behind that of" in (await doctor(rig, "ada")).of("problem", "clock")
            monkeypatch.undo()
            assert (await doctor(rig, "ada")).of("ok", "clock").endswith("m1, m2")

            await group.revoke("ada")
            assert "ada has been revoked" in (await doctor(rig, "ada")).of("problem", "peers")

        rig.processes["m2"].send_signal(signal.SIGSTOP)
        monkeypatch.setattr(member_survey, "ANSWER_SECONDS", 0.5)
        assert "does not answer" in (await doctor(rig, "m2")).of("problem", "daemon")
