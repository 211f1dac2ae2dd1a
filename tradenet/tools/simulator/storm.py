"""One seeded run: trade through random faults, end them, and check that all comes right."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from enum import StrEnum
from functools import partial
from itertools import count
from typing import Literal

from msgspec import structs

from tradenet.core.group.manager import TICK_MS
from tradenet.core.group.member_context import Sizes
from tradenet.core.group.protocol import requests as q
from tradenet.core.group.settings import Settings
from tradenet.core.trading.advice import Advice, Side
from tradenet.core.trading.limits import Bounds, Limits
from tradenet.core.trading.order import State
from tradenet.core.trading.timing import MAX_STEP_MS
from tradenet.tools.simulator.account_events import AccountEvents
from tradenet.tools.simulator.advice_register import AdviceRegister
from tradenet.tools.simulator.broker_account import BrokerAccount
from tradenet.tools.simulator.faults import ACCOUNT_FAULTS, FAULTS, Faults
from tradenet.tools.simulator.limit_audit import LIMITS
from tradenet.tools.simulator.multi_group_advisor import MultiGroupAdvisor
from tradenet.tools.simulator.random_advice_and_limits import AccountAdvisor, limits_for
from tradenet.tools.simulator.simulated_group import GroupSetup, SimulatedGroup
from tradenet.tools.simulator.statement_audit import StatementAudit
from tradenet.tools.simulator.timeline import Action, Timeline, Violation
from tradenet.tools.simulator.unknown_order_resolver import resolve_unknown

RECOVERY_MS = 60_000
STILL_MS = 2000  # Longer than a Queen takes to journal a mark.
AGREEMENT_MS = 100_000  # She may hear of a change only in a minute, and then put it off for 30 s.
POLICIES: list[Literal["optimistic", "pessimistic"]] = ["optimistic", "pessimistic"]
TINY = Sizes(
    4, 8, tail_bytes=2000, window_bytes=1000, snapshot_part_orders=5, entry_records=3, long_dead_ms=500
)
BOUNDS = [
    Bounds(),
    Bounds(max_position=Decimal(60)),
    Bounds(max_position=Decimal(60), max_order_quantity=Decimal(10), max_orders_per_second=30),
    Bounds(max_order_value=Decimal(800), max_gross_exposure=Decimal(9000), max_daily_loss=Decimal(1000)),
]


class StormKind(StrEnum):
    """What a storm trades. `kind_of` tells it from the seed."""

    PLAIN = "plain"  # An empty account, so that the storm is about the group.
    PARENTS = "parents"  # Likewise, with algorithms and intentions at several venues.
    MONEY = "money"  # An account with a past, over several days.


def kind_of(seed: int) -> StormKind:
    return StormKind.MONEY if seed % 2 else StormKind.PARENTS if seed % 10 in (4, 8) else StormKind.PLAIN


@dataclass(frozen=True, slots=True)
class StormOutcome:
    """The counts of a storm in which every promise was kept."""

    advised: int
    placed: int
    moved: int  # Placed by a group other than the first.
    unknown: int
    epochs: int
    faults: int
    algos: frozenset[str]  # The algorithms and intentions that have had a fill.
    met: frozenset[str] = frozenset()  # The kinds of event and of denial that it had.


def run_storm(seed: int, trace: Callable[[str], None] | None = None) -> StormOutcome:
    """Run the storm of a seed. Raise `Violation` if a promise is broken, or if trading does not resume."""
    timeline, register = Timeline(seed, trace), AdviceRegister()
    if kind_of(seed) == StormKind.MONEY:
        setups = [_with_past(timeline, _random_setup(timeline, "X", may_break_promises=False))]
    else:
        names = ["X", "Y"] if timeline.chance(0.2) else ["X"]
        setups = [_random_setup(timeline, name, may_break_promises=len(names) == 1) for name in names]
    if kind_of(seed) == StormKind.PARENTS:
        netting = structs.replace(setups[0].settings, netting_ms=timeline.random.choice([None, 0, 200]))
        setups[0] = replace(setups[0], has_parents=True, settings=netting)
    for setup in setups:
        timeline.note(str(setup))
    groups = [SimulatedGroup(timeline, setup, register) for setup in setups]
    return (MoneyStorm if kind_of(seed) == StormKind.MONEY else Storm)(timeline, groups).run()


def _with_past(timeline: Timeline, setup: GroupSetup) -> GroupSetup:
    """Give a setup an account with a past, and limits to suit.

    The account's rules take seconds where the group's take milliseconds, so its heartbeats are slower.
    """
    account = BrokerAccount(timeline)
    account.give_past()
    settings = structs.replace(setup.settings, failure_timeout_ms=1600)
    limits = limits_for(account, timeline)
    return replace(setup, account=account, limits=limits, settings=settings, tick_ms=MAX_STEP_MS)


def _random_setup(timeline: Timeline, name: str, may_break_promises: bool) -> GroupSetup:
    choice = timeline.random.choice
    arbiter = choice(["peers"] * 7 + ["etcd"] * 2 + ["none"] * may_break_promises)
    managers, witnesses = choice([(3, 0), (3, 0), (3, 0), (2, 1), (2, 0), (4, 0), (4, 1), (1, 0)])
    return GroupSetup(
        name,
        managers,
        witnesses,
        arbiter,
        dedup=timeline.chance(0.5),
        shared_login=timeline.chance(0.3),
        broker_rate=choice([0, 0, 100]),
        limits=Limits(choice(BOUNDS)),
        latest_start_ms=choice([0, 0, 3000]),
        settings=Settings(
            sync_backups=choice([1, 1, 2]),
            on_partition=choice(POLICIES),
            min_in_sync=int(managers > 2 and timeline.chance(0.2)),
        ),
        sizes=choice([TINY, TINY, Sizes()]),
        tick_ms=choice([TICK_MS, 2 * TICK_MS]),
    )


class Storm:
    """Trades at random through random faults, then ends the faults and audits each group."""

    TRADE_GAPS_MS: Sequence[int] = (0, 1, 5, 40, 200)
    FAULT_GAPS_MS = (100, 400, 1200)
    FAULT_LENGTHS_MS = (5, 100, 600, 2500)

    def __init__(self, timeline: Timeline, groups: list[SimulatedGroup]) -> None:
        self._timeline, self._groups, self._choice = timeline, groups, timeline.random.choice
        self._advisor = MultiGroupAdvisor(timeline, groups)
        self._faults = [Faults(group) for group in groups]
        # Each run has only some kinds of fault, so that the rare ones are not drowned by the rest.
        self._kinds = timeline.random.sample(FAULTS, timeline.between(2, 9))
        self._fault_gap_ms = self._choice(self.FAULT_GAPS_MS)
        self._restart_chance = self._choice([0, 0, 0.03])
        self._mends: dict[int, Action] = {}
        self._fault_numbers = count()
        self._calms = 0

    def run(self) -> StormOutcome:
        for group in self._groups:
            group.broker.tells_everyone = self._timeline.chance(0.3)
        self._weather()
        for group in self._groups:
            self._settle(group)
            self._probe(group)
        parents, queens = self._groups[0].auditor.parents, [group.queen for group in self._groups]
        return StormOutcome(
            advised=len(self._advisor.went_to),
            placed=sum(len(group.broker.orders) for group in self._groups),
            moved=sum(len(group.broker.orders) - len(Side) for group in self._groups[1:]),
            unknown=sum(len(queen.desk.ledger.unknown) for queen in queens if queen),
            epochs=sum(group.auditor.epochs for group in self._groups),
            faults=next(self._fault_numbers),
            algos=frozenset(parents.traded if parents else ()),
            met=frozenset(+self._timeline.met),
        )

    def _weather(self) -> None:
        """Run the part of the storm that has faults."""
        timeline, has_spare = self._timeline, len(self._groups) > 1
        if has_spare and timeline.chance(0.7):  # Long enough for the first group to turn advice away.
            self._begin(Faults.stop_broker, self._faults[0], lasts_ms=timeline.between(5500, 8000))
        if (parent_advisor := self._groups[0].parent_advisor) is not None:
            self._repeat(parent_advisor.act, (0, 20, 100, 400))
        self._rage(8000 if has_spare else 6000)

    def _rage(self, duration_ms: int) -> None:
        """Trade and inflict faults for a while, and then mend them all."""
        for group, faults in zip(self._groups, self._faults, strict=True):
            faults.is_raging, group.broker.reject_chance = True, 0.03
        self._repeat(self._trade, self.TRADE_GAPS_MS)
        self._repeat(self._strike, range(self._fault_gap_ms))
        self._timeline.run(duration_ms)
        self._calm()

    def _repeat(self, action: Action, gaps_ms: Sequence[int]) -> None:
        """Run an action again and again, at random gaps, until the next calm."""
        calms = self._calms

        def again() -> None:
            if calms == self._calms:
                action()
                self._timeline.after(self._choice(gaps_ms), again)

        self._timeline.after(self._choice(gaps_ms), again)

    def _advice(self, expires_ms: int) -> Advice:
        side, quantity = self._choice([*Side]), self._timeline.between(1, 9)
        return self._groups[0].register.plain_advice(side, quantity, expires_ms)

    def _trade(self) -> None:
        timeline, advisor = self._timeline, self._advisor
        sent = list(advisor.went_to)
        roll, recent = timeline.random.random() if sent else 1.0, self._choice(sent[-12:] or [""])
        if roll < 0.12:
            advisor.client_of(recent).cancel(recent)
        elif roll < 0.24:
            advisor.replace(recent, timeline.between(1, 12))
        elif roll < 0.32:
            id = self._choice(sent)
            advisor.client_of(id).repeat(id)
        else:
            advisor.give(self._advice(self._choice([30_000, 30_000, 30_000, 2000, 300])))
        if timeline.chance(self._restart_chance):
            advisor.restart()

    def _strike(self) -> None:
        """Begin one random fault."""
        self._begin(
            self._choice(self._kinds), self._choice(self._faults), self._choice(self.FAULT_LENGTHS_MS)
        )

    def _begin(self, fault: Callable[[Faults], Action], faults: Faults, lasts_ms: int) -> None:
        number = next(self._fault_numbers)
        self._mends[number] = fault(faults)
        self._timeline.after(lasts_ms, partial(self._mend, number))

    def _mend(self, number: int) -> None:
        if number in self._mends:
            self._mends.pop(number)()

    def _calm(self) -> None:
        """Mend every fault, and stop all that repeats."""
        self._timeline.note("the faults end")
        self._calms += 1
        for number in list(self._mends):
            self._mend(number)
        for group, faults in zip(self._groups, self._faults, strict=True):
            faults.is_raging, group.broker.reject_chance = False, 0
            group.network.heal()
            group.environment.tick_ms = MAX_STEP_MS  # Idle ticks are most of what a storm costs.

    def _settle(self, group: SimulatedGroup) -> None:
        """Require the group to recover, and let the last fills arrive."""
        self._recover(group, "recovery")
        group.broker.fill_chance = 0
        self._timeline.run(1500)  # For the last fills.

    def _probe(self, group: SimulatedGroup) -> None:
        """Repeat all advice, require new advice to be taken, and make the final checks."""
        advisor = group.advisor
        for id in list(advisor.outbox):
            advisor.repeat(id)
        self._recover(group, "recovery")
        probes = [advisor.give(self._probing_advice(group, side)) for side in Side]
        self._recover(group, "an answer to new advice")
        for order in map(advisor.orders.__getitem__, probes):
            if order.state not in (State.PREAPPROVED, State.SENT, State.WORKING) and not any(
                limit in order.reason for limit in LIMITS
            ):
                raise Violation(f"stuck: advice after the faults is {order.state}: {order.reason}")
        group.auditor.check_journal(group.queen)
        if group.keeps_promises:
            self._audit(group)

    def _probing_advice(self, group: SimulatedGroup, side: Side) -> Advice:
        return group.register.plain_advice(side, 1, 30_000)

    def _audit(self, group: SimulatedGroup) -> None:
        for difference in StatementAudit(group).differences():
            raise Violation(f"false books: {difference}")

    def _recover(self, group: SimulatedGroup, what: str) -> None:
        group.run_until(partial(self._has_recovered, group), what, RECOVERY_MS, step_ms=100)

    def _has_recovered(self, group: SimulatedGroup) -> bool:
        for each in self._groups:
            for machine in each.machines:
                machine.start()
        queen, status = group.queen, group.status()
        if queen is None or status is None or group.operator.calls:
            return False
        if queen.desk.ledger.state.halted:
            group.operator.call(q.Resume)
        resolve_unknown(group, only_lost=True)
        wanted = min(group.settings.sync_backups, len(group.managers) - 1) if group.keeps_promises else 0
        return (
            status.trading
            and (group.parent_advisor is None or group.parent_advisor.wind_up(queen.desk.ledger))
            and len(status.in_sync) >= wanted
            and self._advisor.is_settled
            and not group.advisor.undecided
            and not group.broker.is_behind
            and group.is_united
            and group.auditor.is_at_rest(queen.desk.ledger)
        )


class MoneyStorm(Storm):
    """Several storms at one account. After each the books must be true, and then a night may pass."""

    TRADE_GAPS_MS = (0, 0, 5, 100, 400, 1500)
    FAULT_GAPS_MS = (1000, 2500, 5000)
    FAULT_LENGTHS_MS = (100, 1000, 3000, 8000)

    def __init__(self, timeline: Timeline, groups: list[SimulatedGroup]) -> None:
        super().__init__(timeline, groups)
        self._group = groups[0]
        self._events, self._account_advisor = AccountEvents(self._group), AccountAdvisor(self._group)
        self._kinds = self._kinds[:5] + timeline.random.sample(ACCOUNT_FAULTS, timeline.between(1, 4))

    def _weather(self) -> None:
        timeline, group = self._timeline, self._group
        self._trade_for(self._choice([3000, 6000, 14_000]))
        for _ in range(self._choice([0, 1, 1, 2])):
            self._settle(group)
            self._account_advisor.protect()
            timeline.run(STILL_MS)
            if timeline.now_ms - group.broker.traded_ms <= STILL_MS:  # A new stop has traded at once.
                self._settle(group)
                timeline.run(STILL_MS)
            group.auditor.rest()
            if timeline.chance(0.7):
                self._events.pass_night()
            elif timeline.chance(0.4):
                self._events.split()
            self._trade_for(self._choice([3000, 6000]))

    def _trade_for(self, duration_ms: int) -> None:
        self._repeat(self._events.move_price, (100, 300, 800))
        self._repeat(self._events.act, range(3000))
        self._repeat(self._account_advisor.act, range(2500))
        if self._timeline.chance(0.3):  # From the first moment, before the Queen has asked for anything.
            self._strike()
        self._rage(duration_ms)
        self._events.calm()

    def _advice(self, expires_ms: int) -> Advice:
        return self._account_advisor.order(expires_ms)

    def _probing_advice(self, group: SimulatedGroup, side: Side) -> Advice:
        return self._account_advisor.resting_order(side)

    def _settle(self, group: SimulatedGroup) -> None:
        self._recover(group, "recovery")
        self._audit(group)

    def _has_recovered(self, group: SimulatedGroup) -> bool:
        is_still = self._timeline.now_ms - group.broker.traded_ms > 1000
        return super()._has_recovered(group) and is_still and not self._account_advisor.second.undecided

    def _audit(self, group: SimulatedGroup) -> None:
        """Ask the Queen again and again, until her books are true or her time is up."""
        timeline, began_ms, pause_ms = self._timeline, self._timeline.now_ms, 500
        while True:
            traded_ms = group.broker.traded_ms
            difference = next(StatementAudit(group).differences(), None)
            if difference is None and traded_ms == group.broker.traded_ms:
                timeline.note("the books are true")
                return
            if timeline.now_ms - began_ms > AGREEMENT_MS:
                raise Violation(f"false books: {difference}")
            timeline.note(f"not yet true: {difference}")
            if pause_ms < 5000 <= pause_ms * 3 // 2:
                self._events.revalue()
            timeline.run(pause_ms)
            pause_ms = min(pause_ms * 3 // 2, 5000)
            self._recover(group, "recovery")
