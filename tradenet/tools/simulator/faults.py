"""The faults that a storm can inflict on one group."""

from collections.abc import Callable
from functools import partial

from tradenet.core.group.manager import Manager
from tradenet.core.group.protocol import messages as m
from tradenet.core.group.protocol import requests as q
from tradenet.tools.simulator import etcd
from tradenet.tools.simulator.machine import Machine
from tradenet.tools.simulator.market import QuoteMode
from tradenet.tools.simulator.simulated_group import SimulatedGroup
from tradenet.tools.simulator.timeline import Action
from tradenet.tools.simulator.unknown_order_resolver import resolve_unknown

Fault = Callable[["Faults"], Action]


def _no_mend() -> None:
    pass


class Faults:
    """Each public method begins a fault, and returns the action that mends it."""

    def __init__(self, group: SimulatedGroup) -> None:
        self._group, self._timeline, self._choice = group, group.timeline, group.timeline.random.choice
        self.is_raging = True
        self._reinvite()

    def crash(self) -> Action:
        machine = self._victim()
        machine.kill(silently=self._timeline.chance(0.3))
        return machine.start

    def crash_all(self) -> Action:
        for machine in self._group.machines:
            machine.kill(silently=self._timeline.chance(0.5))
            self._timeline.after(self._timeline.between(0, 600), machine.start)
        return _no_mend

    def ambush(self) -> Action:
        """Crash members just after the next message of a random kind is sent.

        Crashes at random times seldom hit the few milliseconds in which a protocol is exposed.
        """
        kinds = [m.Ack, m.Ack, m.Prepare, m.Promise, m.Accept, m.Accepted, m.Decided, m.PartStored]
        self._group.network.ambushes[self._choice(kinds)] = self._spring
        return _no_mend

    def freeze(self) -> Action:
        process = self._victim().process
        if process is None:
            return _no_mend
        process.freeze()
        return process.thaw

    def stop(self) -> Action:
        """Ask a member to stop in good order, as SIGTERM does."""
        machine = self._victim()
        if machine.process is not None:
            self._timeline.note(f"{machine.name} is asked to stop")
            machine.process.feed_and_step(Manager.stop)
        return machine.start

    def hand_over(self) -> Action:
        queen, name = self._group.queen, self._choice(["", self._choice(self._group.managers).name])
        self._group.operator.call(lambda call: q.Handover(call, name, queen.epoch if queen else 0))
        return _no_mend

    def replace_machine(self) -> Action:
        """Revoke a member, and invite its name anew on an empty disk."""
        group, machine = self._group, self._choice(self._group.machines)
        if machine.name == group.operator.name or not group.keeps_promises:
            return _no_mend
        machine.kill()
        group.operator.call(partial(q.Revoke, name=machine.name))
        return machine.start

    def halt(self) -> Action:
        self._group.operator.call(partial(q.Halt, cancel_all=self._timeline.chance(0.5)))
        return partial(self._group.operator.call, q.Resume)

    def isolate(self) -> Action:
        """Cut one member off from all the others."""
        others = [*(machine.name for machine in self._group.machines), *self._choice([[], [etcd.NAME]])]
        return self._cut(*self._timeline.random.sample([[self._victim().name], others], 2))

    def partition(self) -> Action:
        names = [self._group.advisor.name, etcd.NAME, *(machine.name for machine in self._group.machines)]
        these = [name for name in names if self._timeline.chance(0.5)]
        return self._cut(these, [name for name in names if name not in these])

    def cut_link(self) -> Action:
        return self._cut([self._victim().name], [self._choice(self._group.machines).name])

    def spoil_network(self) -> Action:
        return self._set(self._group.network, self._choice(["loss", "duplication", "stragglers"]), 0.3, 0.0)

    def spoil_etcd(self) -> Action:
        return self._set(self._group.etcd, *self._choice([("is_up", False, True), ("lateness", 0.5, 0.0)]))

    def slow_disk(self) -> Action:
        return self._set(self._victim(), "slowest_write_ms", self._choice([30, 300, 3000]), 3)

    def fill_disk(self) -> Action:
        machine = self._victim()
        self._set(machine, "disk_is_full", True, False)
        return machine.free_disk

    def jump_clock(self) -> Action:
        skew_ms = self._choice([-86_400_000, -5000, 5000, 86_400_000])
        if abs(skew_ms) > 5000 and not self._group.take_wrong_date():
            return _no_mend
        return self._set(self._victim(), "clock_skew_ms", skew_ms, 0)

    def delay_broker(self) -> Action:
        delays_ms, login = self._group.broker.delays_ms, self._victim().capabilities.session
        delays_ms[login] = self._choice([50, 1000, 5000])
        self._timeline.note(f"the broker takes {delays_ms[login]} ms to hear {login}")
        return partial(delays_ms.__setitem__, login, 0)

    def drop_broker_sessions(self) -> Action:
        self._group.broker.close_all()
        return _no_mend

    def stop_broker(self) -> Action:
        self.drop_broker_sessions()
        return self._set(self._group.broker, "is_up", False, True)

    def lose_broker(self) -> Action:
        """Cut one member off from the broker."""
        return self._set(self._victim(), "reaches_broker", False, True)

    def strand_orders(self) -> Action:
        """Hold orders up in a gateway and break its connection.

        The next connection breaks just as the orders are found missing.
        """
        broker, timeline = self._group.broker, self._timeline
        timeline.note("the broker's gateway is stuck")
        broker.delays_ms |= dict.fromkeys(broker.sessions, 5000)

        def break_first() -> None:
            broker.delays_ms.clear()
            broker.close_all()
            broker.on_not_found = lambda: timeline.after(timeline.between(2, 6), break_again)

        def break_again() -> None:
            broker.on_not_found = _no_mend
            if self.is_raging and broker.is_up:
                timeline.after(timeline.between(500, 3000), self.stop_broker())

        timeline.after(timeline.between(100, 600), break_first)
        return _no_mend

    def resolve(self) -> Action:
        """Have the operator resolve the unknown orders."""
        resolve_unknown(self._group, only_lost=False)
        return _no_mend

    def lose_orders(self) -> Action:
        return self._set(self._group.broker, "loses_orders", True, False)

    def reject_orders(self) -> Action:
        return self._set(self._group.broker, "reject_chance", 1.0, 0.0)

    def spoil_positions(self) -> Action:
        """Make the broker's list of positions late, stale, missing or partly unreadable.

        The Queen is made to ask, or the fault would seldom be seen.
        """
        account, late_ms = self._group.account, self._choice([300, 1500, 4000])
        self._timeline.after(
            1, self._choice([self._group.broker.announce_positions, self._group.broker.close_all])
        )
        ways: list[tuple[str, object, object]] = [
            ("late_ms", late_ms, 0),
            ("lag_ms", late_ms, 0),
            ("is_silent", True, False),
        ]
        ways += [("is_refused", True, False), ("unreadable", self._choice([*account.stocks]), "")]
        return self._set(account.list_faults, *self._choice(ways))

    def spoil_quotes(self) -> Action:
        """Have the broker refuse or withhold some live quotes."""
        stocks, broker = self._group.account.stocks.values(), self._group.broker
        live = [stock for stock in stocks if stock.feed == QuoteMode.LIVE and self._timeline.chance(0.7)]

        def turn(feed: QuoteMode) -> None:
            for stock in live:
                self._set(stock, "feed", feed, QuoteMode.LIVE)
                broker.publish(stock)

        turn(self._choice([QuoteMode.REFUSED, QuoteMode.SILENT]))
        return partial(turn, QuoteMode.LIVE)

    def _victim(self) -> Machine:
        queen = self._group.queen_machine
        return queen if queen and self._timeline.chance(0.6) else self._choice(self._group.machines)

    def _spring(self, sender_name: str) -> None:
        sender = self._group[sender_name]
        victims = self._choice([[sender], [self._victim()], [sender, self._victim()]])
        for machine in victims if self.is_raging else ():
            self._timeline.after(self._choice([0, 0, 2, 8]), machine.kill)
            self._timeline.after(self._choice([10, 30, 700]), machine.start)

    def _reinvite(self) -> None:
        """Keep inviting revoked members anew, each once the roster no longer needs it."""
        queen = self._group.queen
        if queen is not None and queen.published is not None:
            roster, directory = queen.arbiter.roster, queen.published.directory
            for machine in self._group.machines:
                is_needed = machine.id in (*roster.eligible, *roster.voters)
                if directory.has_revoked(machine.member.credential) and not is_needed:
                    machine.reinstall(invited_ms=directory.revoked[machine.name] + 1)
        self._timeline.after(100, self._reinvite)

    def _cut(self, these: list[str], those: list[str]) -> Action:
        cuts = self._group.network.cut(these, those, one_way=self._timeline.chance(0.3))
        return partial(self._group.network.cuts.difference_update, cuts)

    def _set(self, thing: object, name: str, broken: object, sound: object) -> Action:
        self._timeline.note(f"{getattr(thing, 'name', type(thing).__name__)}: {name} = {broken}")
        setattr(thing, name, broken)
        return partial(setattr, thing, name, sound)


# Some are here more than once, to be chosen more often.
FAULTS: list[Fault] = [
    *(Faults.crash, Faults.crash, Faults.crash_all, Faults.ambush, Faults.ambush, Faults.ambush),
    *(Faults.freeze, Faults.stop, Faults.hand_over, Faults.replace_machine, Faults.halt),
    *(Faults.isolate, Faults.partition, Faults.cut_link, Faults.spoil_network, Faults.spoil_etcd),
    *(Faults.slow_disk, Faults.fill_disk, Faults.jump_clock),
    *(Faults.delay_broker, Faults.drop_broker_sessions, Faults.stop_broker, Faults.lose_broker),
    *(Faults.strand_orders, Faults.strand_orders, Faults.resolve),
]
# For an account with a past.
ACCOUNT_FAULTS: list[Fault] = [
    *(Faults.spoil_positions, Faults.spoil_positions, Faults.spoil_quotes, Faults.lose_orders),
    *(Faults.reject_orders, Faults.resolve, Faults.crash),
]
