"""What the account as it stands means for trading, with a Queen and without one."""

import re
from decimal import Decimal

from msgspec.structs import replace

import tradenet
from tests.brokers.minimal_broker import MinimalBroker
from tests.exchange.gateway import SimulatedGateway
from tests.system.rig import until
from tests.tools.doctor.clinic import doctor
from tests.tools.doctor.test_gateway import PLACE, untouched
from tradenet.core.trading.limits import Bounds, Limits
from tradenet.tools.demo.failover_demo import wait_for_status

LIMITS = Limits(Bounds(max_gross_exposure=Decimal(50_000)))


async def test_before_the_first_run_an_account_within_its_limits_is_fine_and_the_journal_is_unchanged(rig):
    with untouched() as gateway:
        gateway.transfer("AAPL", 100, 100)
        rig.found("m1", gateway.url(7), LIMITS)
        journal = rig.members["m1"].state_dir / "journal.db"
        before = journal.read_bytes()
        findings = await doctor(rig, "m1")
    assert findings.of("ok", "positions") == "they are checked against the broker's"
    assert findings.of("ok", "opening").startswith("nothing in the account")
    assert journal.read_bytes() == before


async def test_the_verdict_is_the_same_with_a_queen_and_without_and_is_what_an_order_meets(rig):
    with SimulatedGateway(prices={"AAPL": 100}) as gateway:
        gateway.transfer("AAPL", 1000, 90)
        rig.form(lambda name: gateway.url(7), managers=1, limits=Limits())
        async with rig.connect("m1") as group:
            await group.advise(tradenet.Advice.sell(10, "AAPL", limit=500, id="resting"))
            await group.set_limits({"max_gross_exposure": 50_000})
            denied = await group.advise(tradenet.Advice.buy(1, "MSFT", limit=1))
            await until(lambda: gateway.working)
        by_the_queen = (await doctor(rig, "ada")).of("warning", "opening")
        rig.kill("m1")
        await gateway.until(lambda: not gateway.clients)
        alone = await doctor(rig, "m1")
        assert (gateway.requests[PLACE], len(gateway.working)) == (1, 1)
    assert (denied.state, "max_gross_exposure" in denied.reason) == ("denied", True)
    assert "max_gross_exposure" in by_the_queen
    assert (alone.of("warning", "opening"), alone.status) == (by_the_queen, 0)


async def test_without_a_queen_a_currency_that_has_no_rate_is_named_with_the_remedy(rig):
    with untouched() as gateway:
        gateway.set(has_live_quotes=False, has_delayed_quotes=False)
        gateway.transfer("SAP", 50, 100, currency="EUR")
        rig.found("m1", gateway.url(7), replace(LIMITS, currency="JPY"))
        said = (await doctor(rig, "m1")).of("warning", "opening")
    assert re.search(r"denied: unpriced: .*EUR.*\[prices\]", said), said


async def test_positions_are_called_unchecked_at_a_broker_that_never_gives_them(rig):
    with MinimalBroker() as broker:
        rig.found("m1", broker.url("m1"), LIMITS)
        assert "unchecked" in (await doctor(rig, "m1")).of("warning", "positions")
        rig.start("m1")
        async with rig.connect("m1") as group:
            status = await wait_for_status(group, lambda now: now.position_check == "unchecked")
        findings = await doctor(rig, "m1")
    assert "positions" not in " ".join(status.alarms)
    assert ("unchecked" in findings.of("warning", "positions"), findings.status) == (True, 0)
    assert findings.of("ok", "level") == f"the group is at level {status.level}"
    assert findings.of("ok", "releases").startswith(f"m1 {status.members[0].release}")
