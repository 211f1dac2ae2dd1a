"""A client whose managers run different releases."""

import pytest
import trio
from msgspec.structs import replace

from tests.advisor.fake_queen import eventually, order_for, status_from
from tests.advisor.test_client import group, managers, settled, start  # noqa: F401
from tradenet import Advice, Refused, State
from tradenet.advisor.pending_requests import PendingCall
from tradenet.core.group.protocol import requests as q
from tradenet.core.group.protocol.release_info import FIRST_RELEASE
from tradenet.version import VERSION


@pytest.fixture
def client(group):  # noqa: F811
    """Its manager b runs the first release."""
    group._dispatch.clients.first.links.links["b"].release = FIRST_RELEASE
    return group._dispatch.clients.first


async def test_a_new_request_is_not_sent_again_to_an_old_successor(client, managers):  # noqa: F811
    a, b = managers
    async with trio.open_nursery() as nursery:
        history = start(nursery, client.ask, PendingCall(q.AskHistory(client.number(), 0, 0)), 30)
        limits = start(nursery, client.ask, PendingCall(q.AskLimits(client.number())), 30)
        await a.take(2)
        b.script = lambda request: [q.Done(request.call)]
        b.announce(2, True)
        refusal = await settled(history)
        assert (type(refusal), str(refusal)) == (
            Refused,
            "this needs the group at level 2; upgrade tradenet on b",
        )
        await settled(limits)
    assert [type(request) for request in b.requests] == [q.AskLimits]


async def test_the_releases_that_an_old_queen_cannot_list_are_taken_from_the_links(client, managers):  # noqa: F811
    _, b = managers
    b.script = lambda request: [status_from(request.call, "b")]
    status = await client.ask_anyone(q.AskStatus(client.number()), 30, lambda link: link.peer.name == "b")
    assert [(each.name, each.release) for each in status.members] == [("a", VERSION), ("b", "0.1.0")]


async def test_a_refused_manager_that_crowns_itself_is_not_followed(client, managers):  # noqa: F811
    a, b = managers
    a.leader_hint = replace(a.leader_hint, level=2)
    b.announce(1001, True)
    await eventually(
        lambda: (
            {(each.epoch, each.level) for each in client.links.leader_hints.values()} == {(1, 2), (1001, 1)}
        )
    )
    assert client.links.leader.link.peer.name == "a"


async def test_advice_is_answered_by_its_order_though_a_split_has_changed_the_terms(group, managers):  # noqa: F811
    def split_and_filled(request):
        doubled = replace(request.advice, quantity=request.advice.quantity * 2)
        return [q.Updates([order_for(doubled, State.FILLED, original=request.advice)])]

    managers[0].script = split_and_filled
    assert (await group.advise(Advice.buy(5, "AAPL"), wait="done")).filled == 10
