"""Who gets in, and what a member that misbehaves can cost the others."""

import pytest
import trio
from msgspec import Struct

from tests.brokers.minimal_broker import MinimalBroker
from tests.system.rig import until
from tradenet import Advice, Refused
from tradenet.core.group.protocol import requests as q
from tradenet.core.group.protocol.members import Role
from tradenet.home.joined_groups import Home
from tradenet.mesh.link import LinkClosed, LinkRefused
from tradenet.mesh.link_manager import open_mesh
from tradenet.mesh.service import CLIENT
from tradenet.mesh.signed_batches import for_the_wire
from tradenet.node.peer_links import GROUP
from tradenet.tools import enrolment
from tradenet.tools.demo.failover_demo import is_ready, wait_for_status


class Nonsense(Struct, array_like=True, tag=True):
    pass


def as_member(rig, name):
    return open_mesh(rig.members[name].identity, None, lambda credential: None)


async def read_to_the_end(link):
    with trio.fail_after(30):
        while True:
            await link.receive()


async def test_a_revocation_closes_open_links_and_survives_the_queen(rig):
    with MinimalBroker() as broker:
        rig.form(broker.url)
        async with rig.connect("m1") as operator, as_member(rig, "ada") as mesh:
            queen = (await wait_for_status(operator, is_ready)).queen
            links = [await mesh.dial(rig.members[name].listen, CLIENT) for name in ("m1", "m2", "m3")]
            await operator.revoke("ada")
            for link in links:
                with pytest.raises(LinkRefused, match="ada has been revoked"):
                    await read_to_the_end(link)
            rig.kill(queen)
            await wait_for_status(operator, lambda now: now.trading and now.queen != queen)
        done = rig.run("ada", "advise", "buy", "1", "AAPL")
        assert (done.returncode, "revoked" in done.stderr, broker.arrivals) == (1, True, [])


async def test_an_invitation_admits_the_first_key_that_uses_it_and_no_other(rig):
    with MinimalBroker() as broker:
        rig.form(broker.url, managers=1)
        invitation = enrolment.invite(rig.members["m1"], "bob", Role.ADVISOR, 600_000)
        for home in ("first", "second"):
            enrolment.join(Home(rig.home(home)), invitation, enrolment.requested_config())
        async with rig.connect("first") as first:
            assert (await first.advise(Advice.buy(1, "AAPL"), wait="done")).state == "filled"
        with pytest.raises(Refused, match="used by another key"):
            async with rig.connect("second") as second:
                await second.advise(Advice.buy(2, "AAPL"))
        assert len(broker.arrivals) == 1


async def test_a_member_that_misbehaves_loses_its_own_link_and_the_group_trades_on(rig):
    with MinimalBroker() as broker:
        rig.form(broker.url)
        rig.add("eve", Role.ADVISOR)
        async with rig.connect() as group, as_member(rig, "eve") as mesh:
            before = await wait_for_status(group, is_ready)
            address = rig.members[before.queen].listen
            with pytest.raises(LinkRefused):
                await mesh.dial(address, GROUP)
            link = await mesh.dial(address, CLIENT)
            link.send(Nonsense())
            with pytest.raises(LinkClosed, match="cannot be decoded"):
                await read_to_the_end(link)
            [batch] = for_the_wire([q.Advise(Advice.buy(99, "AAPL", id="x"), 0)], rig.members["ada"].identity)
            for advice, complaint in (
                (batch, "not signed by eve"),
                (q.Advise(Advice.buy(99, "A"), 0), "decoded"),
            ):
                link = await mesh.dial(address, CLIENT)
                link.send(advice)
                with pytest.raises(LinkClosed, match=complaint):
                    await read_to_the_end(link)
            link = await mesh.dial(address, CLIENT)
            for call in range(200_000):
                link.send(q.AskOrders(call))
            await until(link.receive)
            for number in range(1, 21):
                assert (await group.advise(Advice.buy(number, "AAPL"), wait="done")).state == "filled"
            assert (await group.status()).epoch == before.epoch


def test_a_home_that_is_in_use_or_has_lost_its_journal_does_not_start(rig):
    with MinimalBroker() as broker:
        rig.form(broker.url, managers=1)
        broker.wait_for(lambda: broker.logged_on)
        second = rig.run("m1", "run")
        rig.kill("m1")
        for path in rig.members["m1"].state_dir.glob("journal.db*"):
            path.unlink()
        lost = rig.run("m1", "run")
    assert (second.returncode, "another `tradenet run`" in second.stderr) == (2, True)
    assert (lost.returncode, "invite it anew" in lost.stderr) == (2, True)
