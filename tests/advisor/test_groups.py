"""A home in two groups. Each test ends by saying what each Queen was ever sent."""

import sqlite3
from contextlib import asynccontextmanager, closing

import pytest
import trio

import tradenet
from tests.advisor.fake_queen import enrol, eventually, fake_group, order_for
from tests.advisor.test_client import buy, settled, start
from tradenet import BadInput, Refused, State
from tradenet.advisor import group_choice, group_client
from tradenet.advisor.outbox import Outbox
from tradenet.core.group.protocol import requests as q
from tradenet.core.group.protocol.members import Role


@pytest.fixture(autouse=True)
def little_patience(monkeypatch):
    for module in (group_client, group_choice):
        monkeypatch.setattr(module, "PATIENCE_MS", 200)


@pytest.fixture
async def queens(tmp_path):
    async with fake_group(tmp_path, "first") as (first, _), fake_group(tmp_path, "second") as (second, _):
        first.fill_everything()
        second.fill_everything()
        yield first, second


@pytest.fixture
def connect(tmp_path, queens):
    @asynccontextmanager
    async def connect(name=None):
        """With a leader in sight wherever there is one, so that a slow dial cannot decide a test."""
        async with tradenet.connect(tmp_path / "alice", name) as group:
            for queen in queens:
                if queen.leader_hint.leading and not queen.refusal:
                    await until_led(group, queen.membership.group)
            yield group

    return connect


async def until_led(group, name, is_led=True):
    await eventually(lambda: group._dispatch.clients.to(name).prospect().has_leader == is_led)


def answer(queen, state):
    queen.script = lambda request: [q.Updates([order_for(request.advice, state)])]


def advised(queens):
    return [[each.advice.id for each in queen.requests if isinstance(each, q.Advise)] for queen in queens]


def recorded(tmp_path):
    with closing(sqlite3.connect(tmp_path / "alice" / "outbox.db")) as outbox:
        return dict(outbox.execute("SELECT id, went_to FROM advice"))


async def test_while_the_first_group_takes_advice_the_second_is_not_dialled(tmp_path, queens, monkeypatch):
    monkeypatch.setattr(group_client, "TICK_MS", 60_000)
    async with tradenet.connect(tmp_path / "alice") as group:
        assert (await group.advise(buy("x"))).group == "first"
        assert list(group._dispatch.clients.open) == ["first"]


async def test_a_group_with_no_leader_is_skipped_unrecorded_and_preferred_when_back(
    tmp_path, queens, connect
):
    queens[0].announce(1, False)
    async with connect() as group:
        assert (await group.advise(buy("x"))).group == "second"
        queens[0].announce(2, True)
        await until_led(group, "first")
        assert [(await group.advise(buy(id))).group for id in "yx"] == ["first", "second"]
    assert recorded(tmp_path) == {"x": "second", "y": "first"}
    assert advised(queens) == [["y"], ["x", "x"]]


async def test_unavailable_advice_moves_unchanged_and_is_followed_there(tmp_path, queens, connect):
    first, second = queens
    answer(first, State.UNAVAILABLE)
    seen_in_outbox, fill = [], second.script
    second.script = lambda request: seen_in_outbox.append(recorded(tmp_path)) or fill(request)
    for _ in range(2):
        async with connect() as group:
            order = await group.advise(buy("x"))
            assert (order.group, order.state) == ("second", State.FILLED)
    assert seen_in_outbox[0] == {"x": "second"}
    assert second.requests[0] == first.requests[0]
    assert advised(queens) == [["x"], ["x", "x"]]


@pytest.mark.parametrize("state", [State.EXPIRED, State.DENIED, State.REJECTED, State.UNKNOWN])
async def test_no_other_answer_moves_an_advice(queens, connect, state):
    answer(queens[0], state)
    async with connect() as group:
        order = await group.advise(buy("x"))
    assert (order.group, order.state) == ("first", state)
    assert advised(queens) == [["x"], []]


@pytest.mark.parametrize("fault", ["death", "expulsion"])
async def test_advice_that_met_silence_stays_through_a_restart_while_new_advice_moves(queens, connect, fault):
    first, _ = queens
    first.script = None
    with trio.CancelScope() as crash:
        async with connect() as group:
            await group.submit([buy("x")])
            await eventually(lambda: first.requests)
            first.refusal = "alice has been revoked"
            first.die() if fault == "death" else first.links[0].close(first.refusal)
            await until_led(group, "first", is_led=False)
            assert (await group.advise(buy("y"))).group == "second"
            crash.cancel()
    async with connect() as group:
        assert (await group.advise(buy("z"))).group == "second"
        [again] = await group.submit([buy("x")], timeout=0.5)
    assert isinstance(again.outcome, Refused) or (again.outcome.group, again.outcome.state) == (
        "first",
        "unknown",
    )
    assert advised(queens) == [["x"], ["y", "z"]]


async def test_when_a_group_dies_in_a_basket_only_what_it_was_sent_is_bound_to_it(
    tmp_path, queens, connect, monkeypatch
):
    monkeypatch.setattr(group_client, "MAX_UNANSWERED", 2)
    first, _ = queens
    first.script = None
    with trio.CancelScope() as leave:
        async with connect() as group:
            tickets = await group.submit([buy(id) for id in "vwxyz"])
            await eventually(lambda: len(first.requests) == 2)
            first.die()
            await tickets[-1].result()
            leave.cancel()
    assert recorded(tmp_path) == dict.fromkeys("vw", "first") | dict.fromkeys("xyz", "second")
    assert advised(queens) == [["v", "w"], ["x", "y", "z"]]


async def test_commands_that_prefer_different_groups_send_each_id_to_one(queens, connect):
    ids, ended = [f"x{number}" for number in range(20)], []

    async def race(group):
        ended.append([(await group.advise(buy(id))).group for id in ids])

    async with connect("first") as one, connect("second") as other, trio.open_nursery() as nursery:
        nursery.start_soon(race, one)
        nursery.start_soon(race, other)
    at_first, at_second = map(set, advised(queens))
    assert ended[0] == ended[1]
    assert (at_first & at_second, at_first | at_second) == (set(), set(ids))


async def test_when_every_group_is_unavailable_that_is_the_answer(queens, connect):
    for queen in queens:
        answer(queen, State.UNAVAILABLE)
    async with connect() as group:
        order = await group.advise(buy("x"))
    assert (order.group, order.state) == ("second", State.UNAVAILABLE)
    assert advised(queens) == [["x"], ["x"]]


async def test_unavailable_stands_if_the_next_group_has_no_leader(tmp_path, queens, connect):
    answer(queens[0], State.UNAVAILABLE)
    queens[1].announce(1, False)
    async with connect() as group:
        order = await group.advise(buy("x"))
    assert (order.group, order.state, recorded(tmp_path)) == ("first", State.UNAVAILABLE, {"x": "first"})


async def test_a_named_group_is_never_left_and_binds_nothing_that_it_was_not_sent(tmp_path, queens, connect):
    answer(queens[0], State.UNAVAILABLE)
    async with connect("first") as group:
        assert (await group.advise(buy("x"))).state == State.UNAVAILABLE
        queens[0].announce(1, False)
        await until_led(group, "first", is_led=False)
        await eventually(
            lambda: group._dispatch.clients.first.prospect().leaderless_ms >= group_client.PATIENCE_MS
        )
        assert "not sent" in (await group.advise(buy("y"), timeout=0.1)).reason
    assert (recorded(tmp_path), advised(queens)) == ({"x": "first"}, [["x"], []])


async def test_advice_goes_to_the_group_that_names_its_account_and_to_no_other(queens, connect):
    queens[1].announce(1, True, account="U2")
    answer(queens[1], State.UNAVAILABLE)
    async with connect() as group:
        order = await group.advise(buy("x", account="U2"))
        with pytest.raises(BadInput, match=r"account U3 \(first names none, second names U2\)"):
            await group.advise(buy("y", account="U3"))
    assert (order.group, order.state, advised(queens)) == ("second", State.UNAVAILABLE, [[], ["x"]])


async def test_a_group_in_which_the_member_may_not_advise_is_passed_over(tmp_path, queens):
    enrol(queens[0].membership, tmp_path / "rita", "rita", Role.REQUESTOR)
    enrol(queens[1].membership, tmp_path / "rita", "alice", Role.ADVISOR)
    async with tradenet.connect(tmp_path / "rita") as group:
        assert (await group.advise(buy("x"))).group == "second"
    assert advised(queens) == [[], ["x"]]


async def test_a_replace_goes_to_its_target_and_stays_there_if_unavailable(queens, connect):
    first, second = queens
    answer(first, State.UNAVAILABLE)
    async with connect() as group:
        await group.advise(buy("x"))
        second.script = lambda _: [q.Updates([order_for(buy("y", limit=9), State.UNAVAILABLE, replaces="x")])]
        order = await group.replace("x", limit=9, id="y")
    assert (order.group, order.state, len(first.requests)) == ("second", State.UNAVAILABLE, 1)


async def test_a_cancel_waits_for_its_advice_to_find_a_group(queens, connect, nursery):
    first, second = queens
    first.announce(1, False)
    second.script = None
    async with connect() as group:
        await group.submit([buy("x")])
        cancelled = start(nursery, group.cancel, "x")
        advise, cancel = await second.take(2)
        second.report(advise, State.CANCELLED)
        assert (cancel.id, (await settled(cancelled)).group) == ("x", "second")
    assert not first.requests


async def test_advice_that_a_cancel_found_unavailable_never_moves(queens, connect, nursery):
    first, _ = queens
    unavailable = q.Updates([order_for(buy("x"), State.UNAVAILABLE)])
    first.script = None
    async with connect() as advising:
        [ticket] = await advising.submit([buy("x")])
        await eventually(lambda: first.requests)
        async with connect() as cancelling:
            cancelled = start(nursery, cancelling.cancel, "x")
            await eventually(lambda: len(first.requests) == 2)
            first.links[-1].send(unavailable)
            assert (await settled(cancelled)).state == State.UNAVAILABLE
        first.send(unavailable)
    assert (ticket.outcome.state, advised(queens)) == (State.UNAVAILABLE, [["x"], []])


async def test_a_cancel_that_is_overtaken_by_a_move_follows_it(tmp_path, queens, connect, nursery):
    first, second = queens
    first.script, second.script = None, lambda _: [q.Updates([order_for(buy("x"), State.CANCELLED)])]
    with closing(Outbox(tmp_path / "alice" / "outbox.db")) as other_command:
        await other_command.record(["x"], "first")
        async with connect() as group:
            cancelled = start(nursery, group.cancel, "x")
            await first.take()
            await other_command.record(["x"], "second", leaving="first")
            first.send(q.Updates([order_for(buy("x"), State.UNAVAILABLE)]))
            order = await settled(cancelled)
    assert (order.group, order.state) == ("second", State.CANCELLED)


@pytest.mark.parametrize("fault", ["no leader", "unavailable"])
async def test_an_intention_never_goes_to_a_group_that_does_not_know_the_position(queens, connect, fault):
    queens[0].announce(1, False) if fault == "no leader" else answer(queens[0], State.UNAVAILABLE)
    async with connect() as group:
        order = await group.advise(
            tradenet.Advice.target(300, "AAPL"), timeout=0.5 if fault == "no leader" else 30
        )
    assert (order.group, order.state) == ("first", "unknown" if fault == "no leader" else "unavailable")
    assert advised(queens)[1] == []
