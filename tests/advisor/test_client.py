import sqlite3
import subprocess
import sys
import time
from decimal import Decimal
from types import SimpleNamespace

import pytest
import trio

import tradenet
from tests.advisor.fake_queen import eventually, fake_group, order_for, status_from
from tradenet import Advice, BadInput, Refused, State, Unreachable
from tradenet.advisor import group_calls, group_client, manager_links
from tradenet.advisor.group_client import MAX_UNANSWERED
from tradenet.core.group.protocol import requests as q
from tradenet.home import Home


@pytest.fixture
async def managers(tmp_path):
    async with fake_group(tmp_path) as managers:
        yield managers


@pytest.fixture
async def group(tmp_path, managers):
    with trio.CancelScope() as scope:
        async with tradenet.connect(tmp_path / "alice") as group:
            await eventually(lambda: len(group._dispatch.clients.first.links.leader_hints) == 2)
            yield group
            scope.cancel()


def buy(id, quantity=1, **options):
    return Advice.buy(quantity, "AAPL", id=id, **options)


def start(nursery, function, *arguments, **options):
    """Runs it in the background. The list that is returned gets its result or its error."""
    outcome = []

    async def run():
        try:
            outcome.append(await function(*arguments, **options))
        except tradenet.TradenetError as error:
            outcome.append(error)

    nursery.start_soon(run)
    return outcome


async def settled(outcome):
    await eventually(lambda: outcome)
    return outcome[0]


def run_out_of_time(group):
    """A short timeout would race the network on a loaded machine."""
    for pending in group._dispatch.clients.first._pending():
        pending.began -= pending.timeout
    group._dispatch.clients.first._timer.fire_by(trio.current_time())


async def round_trip(group, queen):
    """Whatever either side sent before this has been dealt with after it."""
    queen.script = lambda request: [q.Done(request.call)] if isinstance(request, q.Resume) else []
    await group.resume()
    queen.requests.remove(next(request for request in queen.requests if isinstance(request, q.Resume)))


async def test_an_order_has_exactly_the_documented_keys(group, managers):
    managers[0].fill_everything()
    order = await group.advise(buy("x", 10, limit="187.50"))
    assert order.as_json() == {
        "id": "x",
        "order_number": "N1",
        "group": "desk",
        "advisor": "alice",
        "symbol": "AAPL",
        "side": "buy",
        "quantity": "10",
        "limit": "187.50",
        "state": "filled",
        "filled": "10",
        "average_price": "100.5",
        "commission": "0",
        "algo": None,
        "parent": None,
        "venue": None,
        "stop": None,
        "tif": "day",
        "currency": None,
        "time": "1970-01-01T00:00:00.001+00:00",
        "updated": "1970-01-01T00:00:00.001+00:00",
        "reason": None,
    }
    assert not managers[1].requests


async def test_a_minted_id_is_in_the_outbox_when_the_queen_first_sees_it(tmp_path, group, managers):
    await group.submit([Advice.buy(1, "AAPL")])
    [request] = await managers[0].take()
    outbox = sqlite3.connect(tmp_path / "alice" / "outbox.db")
    assert outbox.execute("SELECT id, went_to FROM advice").fetchall() == [(request.advice.id, "desk")]
    outbox.close()


@pytest.mark.parametrize(
    ("wait", "passed", "answer"),
    [
        ("placed", [State.PREAPPROVED, State.SENT], State.WORKING),
        ("placed", [State.PREAPPROVED], State.UNKNOWN),
        ("done", [State.WORKING, State.UNKNOWN, State.WORKING], State.CANCELLED),
    ],
)
async def test_a_wait_ends_at_the_first_state_that_it_names(group, managers, wait, passed, answer):
    managers[0].script = lambda ask: [q.Updates([order_for(ask.advice, each)]) for each in [*passed, answer]]
    assert (await group.advise(buy("x"), wait)).state == answer


async def test_a_timeout_gives_the_last_state_heard_or_else_unknown(group, managers):
    heard, unheard = await group.submit([buy("heard"), buy("unheard")], "done")
    managers[0].report((await managers[0].take())[0])
    await round_trip(group, managers[0])
    run_out_of_time(group)
    assert (await heard.result()).state == State.WORKING
    order = await unheard.result()
    assert (order.state, order.symbol) == (State.UNKNOWN, "AAPL")
    assert "the Queen, a, did not answer" in order.reason


@pytest.mark.parametrize("change", ["death", "higher epoch", "same link", "new link"])
async def test_all_that_is_unanswered_goes_again_unchanged_and_in_order(group, managers, nursery, change):
    a, b = managers
    tickets = await group.submit([buy("done"), buy("working"), buy("silent")], "done")
    first = await a.take(3)
    start(nursery, group.halt)
    first += await a.take()
    a.report(first[0], State.FILLED)
    a.report(first[1], State.WORKING)
    await tickets[0].result()
    successor = b if change in ("death", "higher epoch") else a
    if change == "death":
        a.die()
    if change == "new link":
        a.links[0].close()
    else:
        successor.announce(2, True)
    assert await successor.take(3) == first[1:]
    successor.report(first[2], State.FILLED)
    assert (await tickets[2].result()).state == State.FILLED


async def test_a_queen_of_an_older_epoch_is_sent_nothing(group, managers):
    a, b = managers
    b.announce(2, False)
    await eventually(lambda: group._dispatch.clients.first.links.leader is None)
    order = await group.advise(buy("x"), timeout=0.1)
    assert order.state == State.UNKNOWN
    assert "not sent" in order.reason
    assert not a.requests


async def test_a_silent_link_is_dropped_and_dialled_again(monkeypatch, group, managers):
    a, _ = managers
    monkeypatch.setattr(manager_links, "SILENCE_SECONDS", 0.3)
    await round_trip(group, a)
    a.is_frozen, dials = True, a.dials
    await eventually(lambda: a.dials > dials)


async def test_advice_beyond_the_window_waits_for_an_answer_and_is_stamped_then(group, managers):
    a, _ = managers
    await group.submit([buy(f"x{number}") for number in range(MAX_UNANSWERED + 2)])
    sent = await a.take(MAX_UNANSWERED)
    await round_trip(group, a)
    assert not a.requests
    room_made_ms = time.time() * 1000
    a.report(sent[0], State.PREAPPROVED)
    [late] = await a.take()
    await round_trip(group, a)
    assert (late.advice.id, list(a.requests)) == (f"x{MAX_UNANSWERED}", [])
    assert late.advised_ms >= int(room_made_ms) - 1 > 0


@pytest.mark.parametrize("paused_reading", range(3))
async def test_a_pause_while_a_basket_is_stamped_leaves_it_in_order(
    monkeypatch, group, managers, paused_reading
):
    pauses = [0.02 * (number == paused_reading) for number in range(4)]
    monkeypatch.setattr(
        group_client, "time", SimpleNamespace(time=lambda: time.sleep(pauses.pop(0)) or time.time())
    )
    await group.submit([buy(id) for id in "wxyz"])
    stamps = [request.advised_ms for request in await managers[0].take(4)]
    assert stamps == sorted(stamps)


@pytest.mark.parametrize("step_seconds", [-3600, 3600])
async def test_stamps_follow_a_wall_clock_that_is_set(monkeypatch, group, managers, step_seconds):
    await group.submit([buy("x")])
    [before] = await managers[0].take()
    monkeypatch.setattr(group_client, "time", SimpleNamespace(time=lambda: time.time() + step_seconds))
    await group.submit([buy("y")])
    [after] = await managers[0].take()
    assert (after.advised_ms - before.advised_ms) / 1000 == pytest.approx(step_seconds, abs=60)


async def test_advice_that_timed_out_keeps_its_place_in_the_window(group, managers):
    tickets = await group.submit([buy(f"x{number}") for number in range(MAX_UNANSWERED)])
    await managers[0].take(MAX_UNANSWERED)
    run_out_of_time(group)
    await tickets[-1].result()
    assert "not sent" in (await group.advise(buy("more"), timeout=0.1)).reason


async def test_a_cancel_overtakes_a_full_window_but_never_its_own_advice(group, managers, nursery):
    a, _ = managers
    await group.submit([buy(f"x{number}") for number in range(MAX_UNANSWERED)] + [buy("queued")])
    sent = await a.take(MAX_UNANSWERED)
    start(nursery, group.cancel, "queued")
    start(nursery, group.cancel, "x0")
    assert (await a.take())[0].id == "x0"
    a.report(sent[1])
    advise, cancel = await a.take(2)
    assert advise.advice.id == cancel.id == "queued"


@pytest.mark.parametrize(("reply", "error"), [(q.Conflict, BadInput), (q.Forbidden, Refused)])
async def test_advice_that_was_not_journalled_raises(group, managers, reply, error):
    managers[0].script = lambda request: [reply(request.advice.id, "no")]
    with pytest.raises(error, match="no"):
        await group.advise(buy("x"))


async def test_news_of_other_advice_under_the_same_id_is_not_an_answer(group, managers):
    managers[0].script = lambda _: [q.Updates([order_for(buy("x", 7))]), q.Conflict("x", "used before")]
    with pytest.raises(BadInput, match="used before"):
        await group.advise(buy("x", 8))


async def test_of_two_advice_with_one_id_a_copy_shares_the_answer_and_another_is_refused(group, managers):
    first, copy, other = await group.submit([buy("x"), buy("x"), buy("x", 2)])
    managers[0].report((await managers[0].take())[0])
    assert await first.result() == await copy.result()
    assert isinstance(other.outcome, BadInput)
    assert not managers[0].requests


async def test_a_basket_for_another_account_is_refused_whole_and_unrecorded(tmp_path, group, managers):
    a, _ = managers
    a.announce(1, True, account="U1")
    await round_trip(group, a)
    with pytest.raises(BadInput, match="account U2 is not the one that desk trades, U1"):
        await group.submit([buy("x"), buy("y", account="U2")])
    await round_trip(group, a)
    assert not a.requests
    assert not (tmp_path / "alice" / "outbox.db").exists()


async def test_a_group_that_names_no_account_takes_any(group, managers):
    managers[0].fill_everything()
    assert (await group.advise(buy("x", account="U2"))).state == State.FILLED


async def test_expulsion_by_the_queen_leaves_sent_advice_unknown_and_refuses_the_rest(group, managers):
    a, _ = managers
    [ticket] = await group.submit([buy("x")])
    await a.take()
    a.refusal = "alice has been revoked"
    a.links[0].close(a.refusal)
    order = await ticket.result()
    assert (order.state, "revoked" in order.reason) == (State.UNKNOWN, True)
    with pytest.raises(Refused, match="revoked"):
        await group.advise(buy("y"))


async def test_a_refusal_from_everyone_reachable_comes_out_of_the_block_as_it_is(tmp_path, managers):
    managers[0].refusal = "the invitation for alice expired"
    managers[1].die()
    with pytest.raises(Refused, match="expired"):
        async with tradenet.connect(tmp_path / "alice") as group:
            await group.advise(buy("x"))


async def test_a_refusal_from_one_backup_does_not_count(tmp_path, managers):
    managers[0].fill_everything()
    managers[1].refusal = "never heard of alice"
    async with tradenet.connect(tmp_path / "alice") as group:
        await eventually(lambda: managers[1].dials > 1)
        assert (await group.advise(buy("x"))).state == State.FILLED


async def test_with_nobody_there_advice_is_unknown_and_calls_are_unreachable(tmp_path, managers):
    for manager in managers:
        manager.die()
    async with tradenet.connect(tmp_path / "alice") as group:
        basket = [buy(f"x{number}") for number in range(3 * MAX_UNANSWERED)]
        tickets = await group.submit(basket, timeout=0.2)
        assert {(await ticket.result()).state for ticket in tickets} == {State.UNKNOWN}
        assert (await group.advise(buy("y", account="U1"), timeout=0.1)).state == State.UNKNOWN
        for call in (group.status, group.orders, group.handover):
            with pytest.raises(Unreachable, match="no manager of desk could be reached"):
                await call(timeout=0.1)


async def test_an_address_from_a_beacon_is_dialled_and_remembered(tmp_path):
    async with fake_group(tmp_path, advisor_knows_all=False) as (a, b):
        a.announce(1, True, {"a": (a.address,), "b": (b.address, "not an address")})
        async with tradenet.connect(tmp_path / "alice"):
            await eventually(lambda: b.links)
        assert set(Home(tmp_path / "alice").membership().peers()) == {a.address, b.address}


async def test_a_repeated_id_and_its_cancel_go_to_the_group_that_it_went_to_before(tmp_path):
    async with fake_group(tmp_path, "first") as (first, _), fake_group(tmp_path, "second") as (second, _):
        first.fill_everything()
        second.fill_everything()
        async with tradenet.connect(tmp_path / "alice", "second") as group:
            await group.advise(buy("old"))
        async with tradenet.connect(tmp_path / "alice") as group:
            tickets = await group.submit([buy("old"), buy("new")])
            assert [(await ticket.result()).group for ticket in tickets] == ["second", "first"]
            second.script = lambda _: [q.Updates([order_for(buy("old"), State.CANCELLED)])]
            assert (await group.cancel("old")).group == "second"
        assert [request.advice.id for request in first.requests] == ["new"]


async def test_advice_is_not_sent_if_the_outbox_cannot_be_written(tmp_path, group, managers):
    (tmp_path / "alice" / "outbox.db").write_bytes(b"not a database" * 100)
    with pytest.raises(BadInput, match="outbox"):
        await group.advise(buy("x"))
    await round_trip(group, managers[0])
    assert not managers[0].requests


async def test_advice_whose_caller_was_cancelled_is_not_sent_to_the_next_queen(group, managers):
    a, b = managers
    async with trio.open_nursery() as nursery:
        nursery.start_soon(group.advise, buy("x"))
        await a.take()
        nursery.cancel_scope.cancel()
    b.announce(2, True)
    await eventually(lambda: group._dispatch.clients.first.links.leader.epoch == 2)
    await round_trip(group, b)
    assert not b.requests


async def test_leaving_the_block_waits_for_what_was_submitted(tmp_path, managers):
    managers[0].fill_everything()
    async with tradenet.connect(tmp_path / "alice") as group:
        [ticket] = await group.submit([buy("x")])
    assert ticket.outcome.state == State.FILLED
    with pytest.raises(BadInput, match="closed"):
        await group.advise(buy("y"))


async def test_a_replace_is_answered_by_the_new_order(group, managers):
    new = order_for(buy("y", limit=9), replaces="x")
    managers[0].script = lambda _: [q.Updates([order_for(buy("x"), State.CANCELLED), new])]
    order = await group.replace("x", limit=9, id="y")
    assert (order.id, order.limit) == ("y", Decimal(9))
    assert (managers[0].requests[0].target, managers[0].requests[0].quantity) == ("x", None)


async def test_status_prefers_the_queen_and_falls_back_on_anyone(monkeypatch, group, managers):
    a, b = managers
    a.script = lambda request: [status_from(request.call, "from a")]
    b.script = lambda request: [status_from(request.call, "from b")]
    monkeypatch.setattr(group_calls, "LEADER_PATIENCE_SECONDS", 30)
    assert (await group.status(timeout=60)).queen == "from a"
    a.script = None
    monkeypatch.setattr(group_calls, "LEADER_PATIENCE_SECONDS", 0.05)
    assert (await group.status()).queen == "from b"


async def test_a_listing_follows_its_cursor_and_starts_afresh_with_a_new_queen(group, managers, nursery):
    a, b = managers
    listed = start(nursery, group.orders)
    [ask] = await a.take()
    a.send(q.OrderPage(ask.call, [order_for(buy("lost"))], cursor=7))
    assert await a.take() == [q.AskOrders(ask.call, 7)]
    b.announce(2, True)
    assert await b.take() == [q.AskOrders(ask.call, 0)]
    b.send(q.OrderPage(ask.call, [order_for(buy("x")), order_for(buy("f"), advisor="")]))
    b.send(q.OrderPage(ask.call, [order_for(buy("x"), State.FILLED)], last=True))
    orders = [(order.id, order.state, order.advisor) for order in await settled(listed)]
    assert orders == [("x", State.FILLED, "alice"), ("f", State.WORKING, None)]


async def test_a_handover_names_the_same_epoch_to_the_next_queen(group, managers, nursery):
    a, b = managers
    done = start(nursery, group.handover)
    [ask] = await a.take()
    b.announce(2, True)
    assert await b.take() == [ask] == [q.Handover(ask.call, "", 1)]
    b.send(q.Done(ask.call))
    assert await settled(done) is None


async def test_a_forced_takeover_goes_only_to_the_homes_own_daemon(tmp_path, managers):
    a, b = managers
    b.script = lambda request: [q.Done(request.call)]
    async with tradenet.connect(tmp_path / "b") as group:
        await eventually(lambda: a.links)
        await group.force_takeover()
    assert ([type(request) for request in b.requests], list(a.requests)) == ([q.ForceTakeover], [])


async def test_a_watch_reports_what_changed_between_two_queens_once(group, managers):
    a, b = managers
    now_ms = int(time.time() * 1000) + 60_000
    old, same, changed = order_for(buy("old")), *(order_for(buy(id), updated_ms=now_ms) for id in "st")
    listing = [old, same, order_for(buy("t"), State.FILLED, updated_ms=now_ms + 1)]
    a.script = lambda request: [q.Done(request.call), q.Updates([same, changed])]
    b.script = lambda ask: [
        q.Done(ask.call) if isinstance(ask, q.Watch) else q.OrderPage(ask.call, listing, last=True)
    ]
    async with group.watch() as changes:
        seen = [await anext(changes), await anext(changes)]
        b.announce(2, True)
        seen.append(await anext(changes))
        only_later = order_for(buy("s"), updated_ms=now_ms + 2)  # No change that a user could see.
        b.send(q.Updates([only_later, order_for(buy("u"))]))
        seen.append(await anext(changes))
    assert [f"{each.id} {each.state}" for each in seen] == ["s working", "t working", "t filled", "u working"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"timeout": float("nan")}, "timeout"),
        ({"timeout": 0}, "timeout"),
        ({"wait": "filled"}, "wait"),
        ({"advice": Advice("hold", Decimal(1), buy("x").instrument)}, "Advice.buy"),
    ],
)
async def test_a_bad_argument_is_refused_by_name(group, arguments, cause):
    with pytest.raises(BadInput, match=cause):
        await group.advise(**{"advice": buy("x")} | arguments)


def test_importing_the_package_loads_no_network():
    code = "import sys, tradenet; tradenet.Advice, tradenet.Order, tradenet.read_basket; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"libp2p", "trio"} & set(modules.split())
    assert all(hasattr(tradenet, name) for name in tradenet.__all__)
