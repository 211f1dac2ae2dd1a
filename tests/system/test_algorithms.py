"""Parents in real processes."""

from decimal import Decimal

import pytest
import trio

from tests.brokers.minimal_broker import MinimalBroker
from tests.system.rig import Rig, until, until_states
from tradenet import Advice, Refused
from tradenet.core.group.protocol.members import Role
from tradenet.core.trading.limits import Bounds, Limits
from tradenet.home.joined_groups import Home
from tradenet.tools.demo.failover_demo import is_ready, wait_for_status

VENUES = """
[group.demo.venue.ECN]
[group.demo.venue.BANK]
kind = "banded"
[group.demo.venue.FAR]
session = "{session}"
"""


async def test_an_iceberg_outlives_two_queens_and_buys_exactly_its_size_never_showing_more_than_its_tip(rig):
    with MinimalBroker(dedup=True) as broker:
        rig.form(broker.url, limits=Limits(Bounds(max_position=Decimal(1050), max_repeats=2)))
        async with rig.connect() as group:
            await wait_for_status(group, is_ready)
            advice = Advice.buy(1050, "AAPL", limit=9, algo="iceberg", disclosed=100, id="berg")
            assert (await group.advise(advice)).state == "working"
            for count in range(1, 12):
                await until(lambda count=count: len(broker.accepted) >= count)
                assert len(broker.accepted) == count  # All the others are filled.
                number = broker.accepted[-1].cl_ord_id
                if count in (4, 8):
                    queen = (await wait_for_status(group, is_ready)).queen
                    broker.fill(number, 30 if count == 4 else None)
                    rig.kill(queen)
                    rig.start(queen)
                if count != 8:
                    broker.fill(number)
            done = await group.advise(advice, wait="done")
            assert (done.state, done.filled, done.average_price) == ("filled", 1050, 9)
            assert (await group.status()).epoch >= 3
        assert [order.quantity for order in broker.accepted] == [100] * 10 + [50]
        met = [rig.run("ada", "target", "AAPL", "-5", "--wait", "done", "--json").lines[0] for _ in range(2)]
        assert [(each["state"], each["filled"]) for each in met] == [("filled", "1055"), ("filled", "0")]
    assert rig.run("ada", "audit", "--verify").returncode == 0


@pytest.fixture(scope="module")
def venues(tmp_path_factory):
    """A paper exchange with two venues, and a second one as a third, with its own session."""
    with Rig(tmp_path_factory.mktemp("group")) as rig, Rig(tmp_path_factory.mktemp("far")) as rig.far:
        rig.found("m1", rig.start_exchange("--venue", "ECN", "--venue", "BANK:banded")("m1"), Limits())
        path = Home(rig.home("m1")).config_path
        text = path.read_text().replace(".settings]", ".settings]\nnetting_ms = 10000")
        path.write_text(text + VENUES.format(session=rig.far.start_exchange()("m1")))
        rig.start("m1")
        for name in ("ada", "bob"):
            rig.add(name, Role.ADVISOR)
        yield rig
        assert rig.run("m1", "audit", "--verify").returncode == 0


async def test_a_vwap_trades_at_the_venues_and_near_the_price_that_the_queen_had_quoted(venues):
    async with venues.connect() as group, group.routes("buy", 3000, "TAKE") as routes:
        while set((route := await anext(routes)).streams.values()) != {"open"}:
            pass
        assert (route.quantity, route.is_best, set(route.streams)) == (3000, True, {"ECN", "BANK", "FAR"})
        order = await group.advise(Advice.buy(3000, "TAKE", algo="vwap"), wait="done")
        children = [each for each in await group.orders() if each.parent == order.id]
        assert (order.state, sum(child.filled for child in children)) == ("filled", 3000)
        placed = {each["order_number"]: each["venue"] for each in venues.accepted()}
        placed |= {each["order_number"]: "FAR" for each in venues.far.accepted()}
        assert all(placed[child.order_number] == child.venue for child in children)
        assert abs(order.average_price - route.vwap) < 1
        assert (await anext(routes)) != route
        asked = venues.run(
            "ada",
            *["route", "--side", "sell", "--quantity", "5", "--symbol", "TAKE", "--venue", "ECN", "--json"],
        )
        assert [(leg["venue"], leg["quantity"]) for leg in asked.lines[0]["orders"]] == [("ECN", "5")]
        with pytest.raises(Refused, match="NOWHERE is not among"):
            async with group.routes("buy", 1, "TAKE", venue="nowhere") as nowhere:
                await anext(nowhere)


def test_the_commands_run_pause_change_and_delete_at_a_venue_with_its_own_session(venues):
    def ada(*arguments):
        done = venues.run("ada", *arguments, "--json")
        assert done.returncode == 0, done.stderr
        return done.lines[-1]

    terms = ("--algo", "iceberg", "--disclosed", "10", "--venue", "far", "--limit", "50")
    assert ada("advise", "buy", "100", "REST", *terms, "--id", "a")["state"] == "working"
    assert ada("pause", "a") == {"id": "a", "paused": True}
    assert ada("replace", "a", "--disclosed", "20", "--id", "b")["reason"] == "paused"
    ada("unpause", "b")
    trio.run(until, lambda: len([each for each in venues.far.accepted() if each["symbol"] == "REST"]) == 2)
    assert ada("cancel", "b")["state"] == "cancelled"
    assert [each["quantity"] for each in venues.far.accepted() if each["symbol"] == "REST"] == ["10", "20"]


async def test_opposite_targets_are_netted(venues):
    async with venues.connect("ada") as ada, venues.connect("bob") as bob:
        await until(lambda: has_price(ada, "NET"))
        await ada.submit([Advice.target(200, "NET", id="long")])
        await until(lambda: is_listed(ada, "long"))
        await bob.advise(Advice.target(-200, "NET", id="short"), wait="done")
        await until_states(ada, long="filled", short="filled")
    assert not any(each["symbol"] == "NET" for each in venues.accepted())
    rows = venues.run("m1", "audit", "--json").lines
    assert [(row["advisor"], row["fill_quantity"]) for row in rows if row["event"] == "netted"] == [
        ("ada", "200"),
        ("bob", "200"),
    ]


async def has_price(group, symbol):
    return (await group.price(symbol)).bid


async def is_listed(group, id):
    return any(order.id == id for order in await group.orders())


async def test_quotes_are_answered_when_they_all_rest(venues):
    async with venues.connect() as group:
        await group.advise(Advice.quotes("MAKE", bids=[(50, 1), (49, 2)], asks=[(150, 3)]))
        assert [each["quantity"] for each in venues.accepted() if each["symbol"] == "MAKE"] == ["1", "2", "3"]
        assert (await group.advise(Advice.quotes("MAKE"))).state == "filled"
        assert all(order.is_final for order in await group.orders() if order.symbol == "MAKE")
