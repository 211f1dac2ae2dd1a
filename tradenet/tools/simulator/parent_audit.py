"""Algorithms and intentions in a storm, and what the broker's own record must say of them.

Each algorithm trades a symbol of its own, so the broker's orders in that symbol are its children, whatever
the journal says. Two advisors have targets in one symbol, and one has quotes in another.
"""

from dataclasses import dataclass
from decimal import Decimal
from typing import TYPE_CHECKING

from tradenet.core.group.protocol import requests as q
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Advice, AdviceOptions, Side, parse_advice
from tradenet.core.trading.algo_plan import Algo
from tradenet.core.trading.order import State
from tradenet.core.trading.signs import signed
from tradenet.core.trading.state.ledger import Ledger
from tradenet.core.trading.values import ZERO
from tradenet.tools.simulator.advisor import Advisor
from tradenet.tools.simulator.broker_orders import BrokerOrder
from tradenet.tools.simulator.market import MIDDLE
from tradenet.tools.simulator.timeline import Violation

if TYPE_CHECKING:
    from tradenet.tools.simulator.simulated_group import SimulatedGroup

HELD, QUOTED = "HELD", "QUOTED"
MAX_ALGORITHMS = 10

TERMS: dict[Algo, AdviceOptions] = {
    Algo.JOIN: {},
    Algo.ICEBERG: {"disclosed": 3},
    Algo.TAKE: {},
    Algo.VWAP: {"optimistic": True},
    Algo.PEG: {"watch": "B,C", "disclosed": 5},
    Algo.STOP_LOSS: {"trigger": MIDDLE},
    Algo.AGGRESSIVE_WATCH: {"trigger": MIDDLE, "on_trades": True},
    Algo.TWAP: {"duration": "3s", "slices": 4},
}


@dataclass
class _Run:
    advice: Advice
    size: Decimal  # The larger of its own and its replacement's.
    ids: list[str]


class Parents:
    def __init__(self, world: "SimulatedGroup") -> None:
        self._world, self._timeline, self._choice = world, world.timeline, world.timeline.random.choice
        self._advisors = [Advisor(world, name) for name in ("bea", "cal")]
        self._runs: dict[str, _Run] = {}
        self._targets: dict[str, list[int]] = {advisor.name: [0] for advisor in self._advisors}
        self._quoted = dict.fromkeys(Side, ZERO)
        self._orders: dict[str, list[BrokerOrder]] = {}
        self._count = 0

    @property
    def traded(self) -> set[Algo]:
        """Those of which the broker has filled something."""
        kinds = {HELD: Algo.TARGET, QUOTED: Algo.QUOTES}
        kinds |= {symbol: run.advice.plan.algo for symbol, run in self._runs.items() if run.advice.plan}
        return {
            kinds[symbol] for symbol, orders in self._orders.items() if any(each.filled for each in orders)
        }

    def act(self) -> None:
        roll, advisor = self._timeline.random.random(), self._advisors[0]
        run = self._choice([*self._runs.values()]) if self._runs else None
        if roll < 0.3:
            self._state_target(self._choice(self._advisors))
        elif roll < 0.45:
            self._state_quotes(advisor)
        elif run is None or (roll < 0.75 and len(self._runs) < MAX_ALGORITHMS):
            self._start(advisor)
        else:
            self._steer(advisor, run)

    def wind_up(self, ledger: Ledger) -> bool:
        """Cancels them all. Returns whether each has ended, or rightly cannot."""
        parents = ledger.parent_orders.parents.values()
        for advisor in [each for each in self._advisors if not each.calls]:
            for parent in [each for each in parents if each.advisor == advisor.name and not each.cancelling]:
                advisor.cancel(parent.id)
        is_heard = not any(advisor.undecided or advisor.calls for advisor in self._advisors)
        return is_heard and all(each.cancelling and each.state == State.UNKNOWN for each in parents)

    def accepted(self, order: BrokerOrder) -> None:
        place, symbol = order.place, order.place.instrument.symbol
        orders = self._orders.setdefault(symbol, [])
        orders.append(order)
        if not self._world.keeps_promises:
            return
        if symbol == HELD:
            self._check_targets(orders)
        elif symbol == QUOTED:
            _require(_exposure(orders, place.side) <= self._quoted[place.side], "the quotes could trade more")
        else:
            self._check_run(self._runs[symbol], orders)

    def check_journal(self, ledger: Ledger) -> None:
        for symbol, run in self._runs.items():
            told = sum((order.filled for id in run.ids if (order := ledger.get(id))), ZERO)
            filled = sum((order.filled for order in self._orders.get(symbol, ())), ZERO)
            _require(told == filled, f"{symbol} has {filled} filled, and its parents say {told}", "forgotten")
        for symbol in (HELD, QUOTED):
            stakes = sum((ledger.stake(advisor.name, symbol) for advisor in self._advisors), ZERO)
            _require(
                stakes == _held(self._orders.get(symbol, [])), f"{symbol} has stakes of {stakes}", "forgotten"
            )
        for advisor in self._advisors:
            self._check_last_target(advisor, ledger)

    def _start(self, advisor: Advisor) -> None:
        algo, side, symbol = self._choice([*TERMS]), self._choice([*Side]), f"ALG{len(self._runs)}"
        options: AdviceOptions = {"algo": algo, "id": self._mint(), **TERMS[algo]}
        options["limit"] = MIDDLE + (2 if side == Side.BUY else -2)
        advice = parse_advice(side, self._timeline.between(5, 20), symbol, **options)
        self._runs[symbol] = _Run(advice, advice.quantity, [advice.id])
        advisor.give(advice)

    def _steer(self, advisor: Advisor, run: _Run) -> None:
        latest, roll = run.ids[-1], self._timeline.random.random()
        if roll < 0.15:
            advisor.cancel(latest)
        elif roll < 0.7 or len(run.ids) > 1:
            advisor.call(lambda call: q.Pause(call, latest, roll < 0.35))
        else:
            id, quantity = self._mint(), Decimal(self._timeline.between(5, 20))
            run.size, run.ids = max(run.size, quantity), [latest, id]
            advisor.post(id, q.Replace(id, latest, None, quantity, self._timeline.wall_ms, 30_000))

    def _state_target(self, advisor: Advisor) -> None:
        position, limit = self._timeline.between(-5, 5), self._choice([None, MIDDLE, MIDDLE])
        self._targets[advisor.name].append(position)
        advice = Advice.target(position, HELD, limit=limit, id=self._mint())
        advisor.give(advice)

    def _state_quotes(self, advisor: Advisor) -> None:
        between, middle = self._timeline.between, MIDDLE + self._timeline.between(-1, 1)
        bids, asks = (
            [(middle + sign * at, between(1, 4)) for at in range(1, between(1, 3))] for sign in (-1, 1)
        )
        for side, quotes in ((Side.BUY, bids), (Side.SELL, asks)):
            self._quoted[side] += sum(size for _, size in quotes)
        advice = Advice.quotes(QUOTED, bids=bids, asks=asks, id=self._mint())
        advisor.give(advice)

    def _mint(self) -> str:
        self._count += 1
        return f"p{self._count}"

    def _check_run(self, run: _Run, orders: list[BrokerOrder]) -> None:
        advice, place = run.advice, orders[-1].place
        _require(place.side == advice.side, f"a child of {advice.id} is on the wrong side")
        _require(_exposure(orders, place.side) <= run.size, f"{advice.id} could trade more than {run.size}")
        working = [each.place for each in orders if each.status == b.Status.WORKING]
        if advice.plan is not None and advice.plan.disclosed is not None:
            shown = sum(each.quantity for each in working)
            _require(shown <= advice.plan.disclosed, f"{advice.id} shows {shown}")
        _require(
            sum(each.instrument.exchange == "C" for each in working) <= 1, f"{advice.id} has split a band"
        )

    def _check_targets(self, orders: list[BrokerOrder]) -> None:
        """Whatever fills, the account stays within what the advisors have ever wanted."""
        most, least = (sum(map(extreme, self._targets.values())) for extreme in (max, min))
        bought, sold = (sum((o.filled for o in orders if o.place.side == side), ZERO) for side in Side)
        is_within = (
            _exposure(orders, Side.BUY) - sold <= most and bought - _exposure(orders, Side.SELL) >= least
        )
        _require(is_within, f"{HELD} could go beyond every target")

    def _check_last_target(self, advisor: Advisor, ledger: Ledger) -> None:
        orders = filter(None, map(ledger.get, advisor.outbox))
        targets = [order for order in orders if order.algo == Algo.TARGET and order.progress is not None]
        if targets and targets[-1].state == State.FILLED:
            stake = ledger.stake(advisor.name, HELD)
            _require(
                stake == targets[-1].plan.position, f"{targets[-1].id} is met at {stake}", "false answer"
            )


def _exposure(orders: list[BrokerOrder], side: Side) -> Decimal:
    """What has been filled on a side, and still may be."""
    own = (order for order in orders if order.place.side == side)
    return sum((o.place.quantity if o.status == b.Status.WORKING else o.filled for o in own), ZERO)


def _held(orders: list[BrokerOrder]) -> Decimal:
    return sum((signed(order.place.side, order.filled) for order in orders), ZERO)


def _require(condition: bool, what: str, kind: str = "too much") -> None:
    if not condition:
        raise Violation(f"{kind}: {what}")
