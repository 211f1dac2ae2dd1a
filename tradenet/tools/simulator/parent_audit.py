"""Checks a storm's algorithms and intentions against the broker's own record.

Each algorithm trades a symbol of its own, so the broker's orders in that symbol are its children, whatever
the journal says. Two advisors have targets in one symbol, and one has quotes in another.
"""

from dataclasses import dataclass
from decimal import Decimal

from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Advice, Side
from tradenet.core.trading.algo_plan import Algo
from tradenet.core.trading.order import State
from tradenet.core.trading.signs import signed
from tradenet.core.trading.state.ledger import Ledger
from tradenet.core.trading.values import ZERO
from tradenet.tools.simulator.broker_orders import BrokerOrder
from tradenet.tools.simulator.timeline import Violation

HELD, QUOTED = "HELD", "QUOTED"
ADVISORS = ("bea", "cal")


@dataclass
class AlgoRun:
    """One algorithm that was advised, with the ids of its parent and of any replacement."""

    advice: Advice
    size: Decimal  # The larger of its own and its replacement's.
    ids: list[str]


class ParentAudit:
    """Checks each child at the broker against what was advised: `runs`, `targets` and `quoted`."""

    def __init__(self, keeps_promises: bool) -> None:
        self._keeps_promises = keeps_promises
        self.runs: dict[str, AlgoRun] = {}  # By symbol.
        self.targets: dict[str, dict[str, int]] = {name: {} for name in ADVISORS}  # Positions, by advice id.
        self.quoted = dict.fromkeys(Side, ZERO)  # The sum of all sizes ever quoted.
        self._orders: dict[str, list[BrokerOrder]] = {}  # By symbol.

    @property
    def traded(self) -> set[Algo]:
        """The algorithms and intentions of which the broker has filled something."""
        kinds = {HELD: Algo.TARGET, QUOTED: Algo.QUOTES}
        kinds |= {symbol: run.advice.plan.algo for symbol, run in self.runs.items() if run.advice.plan}
        return {
            kinds[symbol] for symbol, orders in self._orders.items() if any(each.filled for each in orders)
        }

    def accepted(self, order: BrokerOrder) -> None:
        """Check that a child which has just reached the broker cannot trade more than was advised."""
        place, symbol = order.place, order.place.instrument.symbol
        orders = self._orders.setdefault(symbol, [])
        orders.append(order)
        if not self._keeps_promises:
            return
        if symbol == HELD:
            self._check_targets(orders)
        elif symbol == QUOTED:
            _require(_exposure(orders, place.side) <= self.quoted[place.side], "the quotes could trade more")
        else:
            self._check_run(self.runs[symbol], orders)

    def check_journal(self, ledger: Ledger) -> None:
        """Check that the parents' fills and the advisors' own positions are the broker's."""
        for symbol, run in self.runs.items():
            told = sum((order.filled for id in run.ids if (order := ledger.get(id))), ZERO)
            filled = sum((order.filled for order in self._orders.get(symbol, ())), ZERO)
            _require(told == filled, f"{symbol} has {filled} filled, and its parents say {told}", "forgotten")
        for symbol in (HELD, QUOTED):
            stakes = sum((ledger.own_position(advisor, symbol) for advisor in ADVISORS), ZERO)
            _require(
                stakes == _held(self._orders.get(symbol, [])), f"{symbol} has stakes of {stakes}", "forgotten"
            )
        for advisor in ADVISORS:
            self._check_last_target(advisor, ledger)

    def _check_run(self, run: AlgoRun, orders: list[BrokerOrder]) -> None:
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
        """Check that, whatever fills, the account stays within what the advisors have ever wanted."""
        wanted = [[0, *positions.values()] for positions in self.targets.values()]
        most, least = (sum(map(extreme, wanted)) for extreme in (max, min))
        bought, sold = (sum((o.filled for o in orders if o.place.side == side), ZERO) for side in Side)
        is_within = (
            _exposure(orders, Side.BUY) - sold <= most and bought - _exposure(orders, Side.SELL) >= least
        )
        _require(is_within, f"{HELD} could go beyond every target")

    def _check_last_target(self, advisor: str, ledger: Ledger) -> None:
        orders = filter(None, map(ledger.get, self.targets[advisor]))
        targets = [order for order in orders if order.algo == Algo.TARGET and order.progress is not None]
        if targets and targets[-1].state == State.FILLED:
            stake = ledger.own_position(advisor, HELD)
            _require(
                stake == targets[-1].plan.position, f"{targets[-1].id} is met at {stake}", "false answer"
            )


def _exposure(orders: list[BrokerOrder], side: Side) -> Decimal:
    """Return what has been filled on a side, plus what still may be."""
    own = (order for order in orders if order.place.side == side)
    return sum((o.place.quantity if o.status == b.Status.WORKING else o.filled for o in own), ZERO)


def _held(orders: list[BrokerOrder]) -> Decimal:
    return sum((signed(order.place.side, order.filled) for order in orders), ZERO)


def _require(condition: bool, what: str, kind: str = "too much") -> None:
    if not condition:
        raise Violation(f"{kind}: {what}")
