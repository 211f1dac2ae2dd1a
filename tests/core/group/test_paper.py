"""Figures 1 and 2a-c of the Tradenet paper, and the rest of its protocol (the arbiter `none`)."""

from functools import partial

import pytest

from tests.core.group.stories import alarms, ask, cast, group, place
from tradenet.core.group.protocol import requests as q
from tradenet.core.group.settings import Settings
from tradenet.core.trading.advice import Side
from tradenet.tools.simulator.advice_register import AdviceRegister
from tradenet.tools.simulator.simulated_group import GroupSetup, SimulatedGroup
from tradenet.tools.simulator.timeline import Timeline


class Figure:
    """Managers that belong to groups X and Y, an advisor on each side, and a broker that reports to all."""

    def __init__(self, arbiter, managers, policy="optimistic"):
        self.timeline, register = Timeline(seed=1), AdviceRegister()
        settings = Settings(backups=4, on_partition=policy)
        plan = partial(GroupSetup, managers=managers, arbiter=arbiter, settings=settings)
        self.x = SimulatedGroup(self.timeline, plan("X"), register)
        self.y = SimulatedGroup(self.timeline, plan("Y", latest_start_ms=None), register)
        self.advisors, self.halted = {}, []
        for world in (self.x, self.y):
            world.broker.tells_everyone, world.broker.fill_chance = True, 0
            self.advisors[world] = [world.add_advisor("A1"), world.add_advisor("A2")]
        for machine in self.x.managers:
            machine.on_abandon = self.y[machine.name].start
            self.y[machine.name].on_abandon = partial(self.halted.append, machine.name)
        self.timeline.run(1000)

    def partition(self, left, right):
        for world in (self.x, self.y):
            world.network.cut([*left, "A1"], [*right, "A2"])
        self.timeline.run(4000)

    def trade(self, world):
        """Each side advises, and the broker fills whatever it has been given."""
        before = len(world.broker.orders)
        for advisor in self.advisors[world]:
            advisor.advise(Side.BUY, 1, expires_ms=100)
        self.timeline.run(200)
        placed = world.broker.orders[before:]
        for order in placed:
            world.broker.fill(order, order.place.quantity)
        self.timeline.run(5000)
        return sorted(order.login for order in placed)

    def queens(self, world):
        return sorted(machine.name for machine in world.managers if machine.is_queen)

    def members(self, world):
        return sorted(machine.name for machine in world.managers if machine.process)


def figure_2a(arbiter, policy="optimistic"):
    figure = Figure(arbiter, managers=5, policy=policy)
    status = figure.x.status()
    Q, (B, J, K, L) = status.queen, status.backups
    figure.partition([Q, J, K], [B, L])
    return figure, Q, B, J, K, L


def test_figure_1_ends_with_two_queens_who_find_each_other_through_the_broker():
    figure = Figure("none", managers=2)
    figure.partition(["m1"], ["m2"])
    assert figure.queens(figure.x) == figure.trade(figure.x) == ["m1", "m2"]
    assert figure.members(figure.x) == []


def test_figure_2_with_the_optimistic_policy_ends_with_k_trading_alone():
    figure, Q, B, J, K, L = figure_2a("none")
    x, y = figure.x, figure.y
    assert figure.trade(x) == sorted([Q, B])
    assert (figure.queens(x), figure.queens(y)) == (sorted([J, L]), sorted([Q, B]))  # Figure 2b.
    assert x.status(K).queen == J
    figure.trade(y)
    assert sorted(figure.halted) == sorted([Q, B])
    assert figure.trade(x) == sorted([J, L])
    assert figure.members(x) == figure.queens(x) == [K]  # Figure 2c.
    assert [advisor.has_leader for advisor in figure.advisors[x]] == [True, False]
    figure.trade(y)
    assert sorted(figure.halted) == sorted([Q, B, J, L])
    assert figure.trade(x) == figure.trade(x) == [K]


def test_figure_2_with_the_pessimistic_policy_ends_with_everything_halted():
    figure, Q, B, *_ = figure_2a("none", "pessimistic")
    assert figure.trade(figure.x) == sorted([Q, B])
    assert (figure.members(figure.x), len(figure.members(figure.y))) == ([], 5)
    assert len(figure.trade(figure.y)) == 2
    assert (figure.members(figure.y), len(figure.halted)) == ([], 5)


def test_figure_1_under_peers_has_one_trading_queen():
    figure = Figure("peers", managers=2)
    figure.partition(["m1"], ["m2"])
    assert figure.queens(figure.x) == figure.trade(figure.x) == figure.trade(figure.x) == ["m1"]


def test_figure_2_under_peers_has_one_trading_queen_and_heals():
    figure, Q, *_ = figure_2a("peers")
    assert figure.queens(figure.x) == figure.trade(figure.x) == figure.trade(figure.x) == [Q]
    figure.x.network.heal()
    figure.timeline.run(1000)
    assert figure.trade(figure.x) == [Q, Q]
    assert (len(figure.x.status().backups), figure.members(figure.y)) == (4, [])


def test_under_peers_a_queen_on_the_smaller_side_stops_and_only_her_successor_trades():
    figure = Figure("peers", managers=5)
    status = figure.x.status()
    figure.partition([status.queen, status.backups[3]], status.backups[:3])
    assert figure.trade(figure.x) == [status.backups[0]]


def test_the_order_does_not_wait_for_the_backups_and_status_says_what_that_costs():
    world = group(arbiter="none")
    assert alarms(world.status()) == ["no-promises"]
    for backup in cast(world)[1:]:
        backup.process.freeze()
    assert place(world, within_ms=30).state == "working"


def test_successors_take_over_by_rank_down_to_the_last_node():
    world = group(arbiter="none", managers=4)
    world.timeline.run(2000)
    status, order = world.status(), place(world)
    for name in [*status.backups, *status.potential_backups]:
        world.queen_machine.kill()
        assert place(world).state == "working"
        assert world.status().queen == name
        world.timeline.run(200)
    assert world.queen.desk.ledger.get(order.id).state == "working"


def test_a_manager_that_has_never_met_the_group_becomes_queen_with_cautious_limits():
    world = SimulatedGroup(Timeline(seed=1), GroupSetup(arbiter="none", latest_start_ms=None))
    world["m2"].start()
    world.run_until(world.is_trading, "trading", 3000)
    assert place(world, quantity=5000).reason.startswith("max_order_quantity")


def test_two_queens_that_meet_raise_the_alarm_and_the_primary_adopts_what_the_secondary_did():
    world = group(arbiter="none", managers=2)
    left, right, eve = world.advisor, world.add_advisor("bob"), world.add_advisor("eve")
    world.timeline.run(2000)
    world.network.cut(["m1", "ada"], ["m2", "bob"])
    world.network.cut(["eve"], ["m1", "m2"])
    world.network.cut(["m1"], ["m2"])
    world.timeline.run(1000)
    hers, his = left.advise(Side.BUY, 3), right.advise(Side.BUY, 5)
    ask(world, partial(q.Revoke, name=eve.name))
    world.timeline.run(100)
    for order in world.broker.orders:
        world.broker.fill(order, 2)
    world.timeline.run(100)
    world.network.heal()
    world.run_until(lambda: world.is_united, "one Queen", 2000)
    world.timeline.run(500)
    ledger, status = world.queen.desk.ledger, world.status()
    assert (status.queen, status.backups, alarms(status)[0]) == ("m2", ["m1"], "queen-conflict")
    assert [(ledger.get(id).advisor, ledger.get(id).filled) for id in (hers, his)] == [("ada", 2), ("bob", 2)]
    assert ledger.account.position("XYZ").quantity == 4
    assert "eve" in world.queen.replica.directory.revoked
    assert world["m1"].process.core.replica.ledger.open == ledger.open


@pytest.mark.parametrize(("arbiter", "state"), [("none", "unavailable"), ("peers", "working")])
def test_a_fill_that_is_not_hers_makes_waiting_advice_unavailable_only_without_an_arbiter(arbiter, state):
    world = group(arbiter=arbiter, broker_rate=1)
    world.timeline.run(2000)
    first, second = place(world), place(world)
    assert (first.state, second.state) == ("working", "preapproved")
    world.broker.trade_by_hand(world.status().queen)
    world.timeline.run(1500)
    assert world.advisor.orders[second.id].state == state


def test_a_halt_that_only_a_restarted_queen_knows_of_is_handed_over():
    world = group(arbiter="none", managers=2)
    world["m2"].kill()
    ask(world, q.Halt)
    world["m1"].kill()
    world["m2"].start()
    world.run_until(world.is_trading, "trading", 3000)
    world["m1"].start()
    world.timeline.run(1000)
    assert "halted" in alarms(world.status())


@pytest.mark.parametrize("broker_tells_first", [False, True])
def test_an_advice_that_two_queens_placed_is_counted_twice_under_an_alarm(broker_tells_first):
    world = group(arbiter="none", managers=2)
    world.timeline.run(2000)
    world.broker.tells_everyone = broker_tells_first
    world.network.cut(["m1"], ["m2"], one_way=True)
    first = place(world)
    world["m1"].kill()
    world.network.heal()
    world.run_until(lambda: len(world.broker.orders) == 2, "the second copy", 1000)
    world.broker.fill(world.broker.by_number[first.number], 1)
    world["m1"].start()
    world.timeline.run(2000)
    ledger = world.queen.desk.ledger
    assert ledger.get(f"~twice/{first.number}").filled == ledger.account.position("XYZ").quantity == 1
    assert "queen-conflict" in alarms(world.status())
