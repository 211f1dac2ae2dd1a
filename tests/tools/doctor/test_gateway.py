"""At the simulated Interactive Brokers gateway."""

from contextlib import contextmanager

import pytest

from tests.exchange.gateway import SimulatedGateway
from tests.tools.doctor.clinic import Findings, doctor
from tradenet.brokers.ib.gateway_checks import as_visitor, check_gateway
from tradenet.brokers.ib.gateway_inspection import Inspection
from tradenet.brokers.ib.socket_thread import GatewayLink, dial
from tradenet.brokers.ib.url import MAX_CLIENT_ID
from tradenet.brokers.registry import parse_broker_url
from tradenet.core.group.protocol.members import Role
from tradenet.core.trading.limits import Limits
from tradenet.tools.demo.failover_demo import wait_for_status

PLACE, CANCEL = 3, 4


@contextmanager
def untouched(*accounts):
    with SimulatedGateway(accounts or ["DU1"]) as gateway:
        yield gateway
        assert not {PLACE, CANCEL}.intersection(gateway.requests)


@pytest.mark.parametrize(
    ("accounts", "parameters", "level", "text"),
    [
        (["DU1"], {}, "ok", "DU1 is a paper account"),
        (["U1"], {}, "problem", "live=yes"),
        (["U1"], {"live": "yes"}, "ok", "U1 is a LIVE account"),
        (["DU1"], {"account": "DU2"}, "problem", "DU2"),
        (["DU1", "DU2"], {}, "problem", "account="),
    ],
)
async def test_the_account_must_be_clear_and_a_live_one_opted_into(rig, accounts, parameters, level, text):
    with untouched(*accounts) as gateway:
        rig.found("m1", gateway.url(7, **parameters), Limits())
        findings = await doctor(rig, "m1")
    assert text in findings.of(level, "account")
    assert findings.status == (0 if level == "ok" else 2)


async def test_a_guards_home_shows_the_account_and_leaves_the_opt_in_to_the_managers(rig):
    with untouched("U1") as gateway:
        rig.found("m1", gateway.url(7), Limits())
        rig.add("keeper", Role.GUARD, gateway.url(7))
        findings = await doctor(rig, "keeper")
    assert findings.of("ok", "account") == "U1 is a LIVE account; each manager's URL needs live=yes"
    assert f"client id {MAX_CLIENT_ID}" in findings.of("ok", "gateway")


async def test_a_gateway_that_refuses_its_lists_as_read_only_is_found_without_an_order():
    with untouched() as gateway:
        gateway.set(is_read_only=True, lists_when_read_only=False)
        findings = Findings(await check_gateway(parse_broker_url(gateway.url(7)).gateway, trades=True))
    assert findings.of("problem", "read-only") == "the gateway refuses orders"


async def test_a_gateway_that_says_it_is_read_only_or_has_a_wrong_clock_is_a_problem(monkeypatch):
    async def inspect(url):
        return Inspection(accounts=("DU1",), read_only=True, clock_ahead_ms=60_000)

    monkeypatch.setattr("tradenet.brokers.ib.gateway_checks.inspect_ib", inspect)
    findings = Findings(
        await check_gateway(parse_broker_url("ib://127.0.0.1:1?client_id=7").gateway, trades=True)
    )
    assert findings.of("problem", "read-only") == "the gateway refuses orders"
    assert findings.of("problem", "clock") == "it is 60 s behind that of the gateway"
    assert findings.status == 2


@pytest.mark.parametrize("fault", [SimulatedGateway.outage, lambda gateway: gateway.set(is_down=True)])
async def test_a_gateway_that_is_cut_off_or_restarting_is_unreachable(rig, fault):
    with untouched() as gateway:
        rig.found("m1", gateway.url(7), Limits())
        fault(gateway)
        findings = await doctor(rig, "m1")
    assert findings.of("problem", "gateway")
    assert findings.status == 3


async def test_a_client_id_that_another_program_holds_is_a_problem(rig):
    with untouched() as gateway:
        rig.found("m1", gateway.url(7), Limits())
        holder = GatewayLink(await dial(parse_broker_url(gateway.url(7)).gateway, None), 7)
        while not gateway.clients:
            await holder.read(30)
        findings = await doctor(rig, "m1")
        holder.close()
    assert findings.of("problem", "gateway") == "client id 7 is in use (error 326)"


async def test_beside_a_queen_the_gateway_is_asked_under_another_client_id(rig):
    with untouched() as gateway:
        rig.form(lambda name: gateway.url(7), managers=1)
        async with rig.connect() as group:
            await wait_for_status(group, lambda now: now.trading)
        findings = await doctor(rig, "m1")
        assert findings.status == 0
        assert f"client id {MAX_CLIENT_ID}" in findings.of("ok", "gateway")
        assert "paper" in findings.of("ok", "account")
        assert "no broker" not in rig.log("m1")


def test_a_visitor_takes_no_managers_client_id():
    url = parse_broker_url(f"ib://127.0.0.1:1?client_id={MAX_CLIENT_ID}").gateway
    other = parse_broker_url(f"ib://127.0.0.1:2?client_id={MAX_CLIENT_ID - 1}").gateway
    assert as_visitor(url, [other.capabilities.session, "guarded"]).client_id == MAX_CLIENT_ID - 2
