"""A group of the first release, as real processes, is upgraded while it trades."""

import signal
import sqlite3
from contextlib import closing

import pytest

import tradenet
from tests.brokers.minimal_broker import MinimalBroker
from tests.console.bench import WAIT_SECONDS, until
from tradenet.node.journal import FILE_NAME
from tradenet.tools.enrolment import requested_config
from tradenet.version import VERSION

pytestmark = pytest.mark.timeout(300)  # Each starts a dozen interpreters.

NEW_LIMITS = {"day_ends": "17:00 America/New_York", "max_order_quantity": 50_000}
BARS = "Date,Open,High,Low,Close,Volume\n2024-01-02,10,12,9,11,100\n"


def releases(group):
    return {each.name: each.release for each in group.status(WAIT_SECONDS).members}


def formats(rig, *names):
    def format_of(name):
        with closing(sqlite3.connect(rig.members[name].state_dir / FILE_NAME)) as journal:
            return journal.execute("PRAGMA user_version").fetchone()[0]

    return set(map(format_of, names))


def restart(rig, name, is_old=False):
    assert rig.kill(name, signal.SIGTERM) == 0
    (rig.old.add if is_old else rig.old.discard)(name)
    rig.start(name)


def is_whole(group):
    now = group.status(WAIT_SECONDS)
    return now.trading and now.can_fail_over and len(now.backups) == 2 and not now.alarms and now


def refusal(call, *arguments):
    with pytest.raises(tradenet.Refused) as refused:
        call(*arguments)
    return str(refused.value)


def test_three_managers_are_upgraded_under_load_and_the_old_advisor_trades_on(mixed):
    def trade_a_little():
        wanted = len(broker.accepted) + 10
        broker.wait_for(lambda: len(broker.accepted) >= wanted)

    def change(name, is_old=False, then_lead=False):
        restart(rig, name, is_old)
        until(lambda: is_whole(operator))
        if then_lead:
            operator.handover(name)
            until(lambda: (now := is_whole(operator)) and now.queen == name)
        trade_a_little()

    rig, managers = mixed, ("m1", "m2", "m3")
    with MinimalBroker(dedup=False) as broker:
        rig.enrol_old(
            *[(name, "manager", broker.url(name), None) for name in managers], ("ada", "advisor", None, None)
        )
        for name in managers:
            rig.start(name)
        with rig.old_user("ada") as ada, tradenet.connect_blocking(rig.home("m1")) as operator:
            until(lambda: is_whole(operator))
            ada("start_load")
            trade_a_little()
            until(lambda: "upgrade tradenet on m1, m2, m3" in refusal(operator.set_limits, NEW_LIMITS))

            change("m2", then_lead=True)
            until(lambda: "upgrade tradenet on m1, m3" in refusal(operator.set_limits, NEW_LIMITS))
            for _ in range(300):  # Each answer takes an entry, so the new release writes a checkpoint.
                operator.limits()
            change("m2", is_old=True, then_lead=True)
            verified = rig.run_old("m2", "audit", "--verify", "--json")
            assert verified.returncode == 0, verified.stderr
            assert verified.lines[0]["agreed_by"] == ["m1", "m3"]

            change("m2")
            change("m1")
            assert (operator.status(WAIT_SECONDS).level, formats(rig, *managers)) == (1, {1})
            assert "day_ends" not in operator.limits()
            change("m3")
            until(lambda: formats(rig, *managers) == {2})
            assert releases(operator) == dict.fromkeys(managers, VERSION) | {"ada": "0.1.0"}
            operator.set_limits(NEW_LIMITS)
            trade_a_little()

            states = ada("stop_load")
            assert list(states) == ["filled"]
            assert sorted(each.quantity for each in broker.arrivals) == list(range(1, states["filled"] + 1))
            [position] = ada("ask", "account")["positions"]
            assert int(position["quantity"]) == sum(each.quantity for each in broker.arrivals)
            assert {order["state"] for order in ada("ask", "orders")} == {"filled"}
            assert ada("ask", "status")["trading"]
            assert ada("ask", "limits")["max_order_quantity"] == "50000"
            assert ada("ask", "price", "AAPL")["symbol"] == "AAPL"
            assert ada("watch", "IBM")[-1] == "filled"

        assert rig.run("m3", "audit", "--verify", "--json").lines[0]["agreed_by"] == ["m1", "m2"]
        audited = rig.run_old("ada", "audit", "--verify")
        assert (audited.returncode, "altered" in audited.stderr) == (3, False)
        assert "refused to give out the audit trail: ada runs tradenet 0.1.0" in rig.log("m1")


def test_a_guard_and_a_witness_hold_the_level_and_old_daemons_are_then_refused(mixed, tmp_path):
    rig = mixed
    (bars := tmp_path / "ORCL.csv").write_text(BARS)
    with MinimalBroker(dedup=False) as broker:
        guard = requested_config("127.0.0.1:0").listen
        url = f"{broker.url('SHARED')}&guard={guard}"
        rig.enrol_old(
            ("m1", "manager", url, None),
            ("m2", "manager", url, None),
            ("w1", "witness", None, None),
            ("w2", "witness", None, None),
            ("gus", "guard", broker.url("SHARED"), guard),
            ("feed", "provider", None, None),
            ("ada", "advisor", None, None),
        )
        rig.start("w1")
        rig.start("gus")
        rig.start("feed", "--source", bars)
        rig.start("m1")
        with rig.old_user("ada") as ada, tradenet.connect_blocking(rig.home("m1")) as operator:
            assert ada("advise", "buy", 1, "AAPL", {}, "done")["state"] == "filled"
            restart(rig, "m1")
            until(lambda: operator.status(WAIT_SECONDS).trading)
            until(lambda: "upgrade tradenet on gus, w1" in refusal(operator.set_limits, NEW_LIMITS))
            restart(rig, "w1")
            until(lambda: releases(operator)["w1"] != "0.1.0")
            assert operator.status(WAIT_SECONDS).level == 1
            restart(rig, "gus")
            until(lambda: formats(rig, "m1", "w1") == {2})

            rig.start("m2")
            rig.start("w2")
            assert rig.kill("w1", signal.SIGTERM) == 0
            gone_back = rig.run_old("w1", "run")
            assert (gone_back.returncode, "upgrade tradenet" in gone_back.stderr) == (2, True)
            for name in ("m2", "w2"):
                until(
                    lambda name=name: f"the group is at level 2; upgrade tradenet on {name}" in rig.log(name)
                )
            now = until(lambda: (now := operator.status(WAIT_SECONDS)).trading and now)
            assert (now.backups, now.potential_backups, now.voters) == ((), (), ("m1",))
            assert ada("advise", "buy", 2, "AAPL", {}, "done")["state"] == "filled"
            assert ada("closes", "ORCL") == ["11"]
            assert rig.run_old("m2", "status", "--json").lines[0]["queen"] == "m1"

            restart(rig, "m2")
            until(lambda: operator.status(WAIT_SECONDS).in_sync == ("m2",))
