"""One advisor in two real groups, counted at their brokers."""

import signal

import trio

from tests.brokers.minimal_broker import MinimalBroker
from tests.system.rig import Rig, until
from tradenet import Advice, connect
from tradenet.core.group.protocol.members import Role
from tradenet.home import Home
from tradenet.tools import enrolment
from tradenet.tools.demo.failover_demo import wait_for_status


def quantities(broker):
    return [arrival.quantity for arrival in broker.arrivals]


async def test_advice_moves_to_the_second_account_only_when_the_first_cannot_have_placed_it(rig, tmp_path):
    def buy(number):
        return Advice.buy(number, "AAPL", id=f"n{number}")

    (tmp_path / "spare").mkdir()
    with MinimalBroker(dedup=False) as first, MinimalBroker(dedup=False) as second:
        with Rig(tmp_path / "spare", "spare") as spare:
            rig.form(first.url, managers=1)
            spare.form(second.url, managers=1)
            invitation = enrolment.invite(spare.members["m1"], "ann", Role.ADVISOR, 600_000)
            enrolment.join(Home(rig.home("ada")), invitation, enrolment.requested_config())
            async with connect(rig.home("ada")) as group, connect(rig.home("ada"), "spare") as other:
                for each in (group, other):
                    await wait_for_status(each, lambda now: now.trading)
                assert (await group.advise(buy(1), "done")).group == "demo"

                rig.processes["m1"].send_signal(signal.SIGSTOP)
                silent = await group.advise(buy(2), timeout=0.5)
                assert (silent.group, silent.state) == ("demo", "unknown")
                await until(lambda: not group._dispatch.clients.first.prospect().has_leader)
                assert (await group.advise(buy(3), "done")).group == "spare"
                command = ("ada", "advise", "buy", 2, "AAPL", "--id", "n2", "--json", "--timeout", "3s")
                again = await trio.to_thread.run_sync(rig.run, *command)
                assert (again.returncode, again.lines[0]["group"]) == (3, "demo")

                rig.processes["m1"].send_signal(signal.SIGCONT)
                await wait_for_status(group, lambda now: now.trading)
                orders = [await group.advise(buy(number), "done") for number in (2, 3, 4)]
                assert [order.group for order in orders] == ["demo", "spare", "demo"]

                first.logon_refusal = "closed"
                first.drop("m1")
                await wait_for_status(group, lambda now: not now.trading)
                moved = await group.advise(buy(5), "done")
                assert (moved.group, moved.state) == ("spare", "filled")
                assert [order.state for order in await group.orders() if order.id == "n5"] == ["unavailable"]
        assert (quantities(first), quantities(second)) == ([1, 2, 4], [3, 5])
