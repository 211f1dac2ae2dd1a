"""Real daemons that share one FIX session through a guard."""

import signal

import trio

from tests.brokers.minimal_broker import MinimalBroker
from tests.brokers.test_fix_tls import broker_with, self_signed
from tests.system.rig import alarms, until
from tests.system.traffic import (
    assert_each_filled_once_or_unknown,
    impatient_advisor,
    more_orders,
    under_load,
)
from tradenet import Advice
from tradenet.core.group.protocol.members import Role
from tradenet.guard.state_file import FILE_NAME, read_state
from tradenet.tools import enrolment
from tradenet.tools.demo.failover_demo import is_ready, wait_for_status


def form_guarded(rig, gateway_url, broker_url, managers=3):
    """Returns the guard's address."""
    address = enrolment.requested_config("127.0.0.1:0").listen
    rig.form(lambda name: f"{broker_url(name)}&guard={address}", managers)
    rig.add("keeper", Role.GUARD, gateway_url, listen=address)
    rig.start("keeper")
    return address


async def test_a_frozen_queen_is_replaced_on_a_shared_session_and_nothing_of_hers_arrives_later(rig):
    with MinimalBroker(dedup=False) as broker:
        form_guarded(rig, broker.url("SHARED"), lambda name: broker.url("SHARED"))
        async with impatient_advisor(rig) as group:
            before = await wait_for_status(group, is_ready)
            async with under_load(group) as load:
                await more_orders(broker)
                rig.processes[before.queen].send_signal(signal.SIGSTOP)
                await wait_for_status(group, lambda now: now.trading and now.queen != before.queen)
                await more_orders(broker)
                logons, placed = len(broker.messages("A")), len(broker.arrivals)
                rig.processes[before.queen].send_signal(signal.SIGCONT)
                await wait_for_status(group, lambda now: before.queen in now.backups)
                await more_orders(broker)
            await assert_each_filled_once_or_unknown(group, load, broker)
        assert len(broker.messages("A")) == logons
        hers = broker.arrivals[0].cl_ord_id[:11]  # An order number begins with its group and epoch.
        assert not any(arrival.cl_ord_id.startswith(hers) for arrival in broker.arrivals[placed:])
        assert f"closed the tunnel of {before.queen}: {before.backups[0]} has come" in rig.log("keeper")


async def test_tls_runs_through_a_guard_and_backups_with_logins_of_their_own_do_not_log_on(rig, tmp_path):
    certificate = self_signed(tmp_path / "broker.pem")
    with broker_with(certificate) as broker:
        form_guarded(rig, broker.url("any"), lambda name: broker.url(name, ca=certificate))
        async with rig.connect() as group:
            before = await wait_for_status(group, is_ready)
            assert {logon[49] for logon in broker.messages("A")} == {before.queen}
            assert not any("broker" in rig.log(name) for name in before.backups)
            rig.kill(before.queen)
            await wait_for_status(group, lambda now: now.trading and now.queen != before.queen)
            assert (await group.advise(Advice.buy(1, "AAPL"), wait="done")).state == "filled"
            assert broker.logged_on == {before.backups[0]}


async def test_a_guard_restarts_with_its_epoch_and_not_without_and_its_refusals_reach_status(rig):
    with MinimalBroker() as broker:
        address = form_guarded(rig, broker.url("SHARED"), lambda name: broker.url("SHARED"), managers=1)
        guard = rig.members["keeper"]
        async with rig.connect("m1") as group:

            async def no_broker(reason):
                await wait_for_status(
                    group,
                    lambda now: any(each.startswith("no-broker") and reason in each for each in now.alarms),
                )

            epoch = (await wait_for_status(group, lambda now: now.trading)).epoch
            rig.kill("keeper")
            await no_broker(f"the guard at {address}")
            assert read_state(guard.state_dir, guard.identity.credential).reign[0] == epoch

            path = guard.state_dir / FILE_NAME
            kept = path.read_text()
            path.unlink()
            refused = await trio.to_thread.run_sync(rig.run, "keeper", "run")
            assert refused.returncode == 2
            assert "forgotten which Queens were deposed" in refused.stderr

            path.write_text(kept.replace(f'"reign":[{epoch},', f'"reign":[{epoch + 1},'))
            rig.start("keeper")
            await no_broker(f"epoch {epoch} is over")
            assert await trio.to_thread.run_sync(rig.kill, "keeper", signal.SIGTERM) == 0

            path.write_text(kept)
            rig.start("keeper")
            assert "no-broker" not in alarms(await wait_for_status(group, lambda now: now.trading))

            await group.revoke("keeper")  # Only a member can be revoked, so the Queen has enrolled it.
            await no_broker("keeper has been revoked")
            await until(lambda: not broker.logged_on)
