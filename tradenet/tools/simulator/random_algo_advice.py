"""Gives a storm its parent orders: random algorithms, targets and quotes, and changes to them."""

from decimal import Decimal

from tradenet.core.group.protocol import requests as q
from tradenet.core.trading.advice import Advice, AdviceOptions, Side, parse_advice
from tradenet.core.trading.algo_plan import Algo
from tradenet.core.trading.order import State
from tradenet.core.trading.state.ledger import Ledger
from tradenet.tools.simulator.advisor import Advisor
from tradenet.tools.simulator.market import MIDDLE
from tradenet.tools.simulator.parent_audit import HELD, QUOTED, AlgoRun, ParentAudit
from tradenet.tools.simulator.timeline import Timeline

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


class ParentAdvisor:
    """Advises at random, and tells the audit what it has asked for. All advisors state targets."""

    def __init__(self, timeline: Timeline, advisors: list[Advisor], audit: ParentAudit) -> None:
        self._timeline, self._choice = timeline, timeline.random.choice
        self._advisors, self._audit = advisors, audit
        self._count = 0

    def act(self) -> None:
        """State a target or quotes, start an algorithm, or cancel, pause, resume or replace one."""
        roll, advisor = self._timeline.random.random(), self._advisors[0]
        run = self._choice([*self._audit.runs.values()]) if self._audit.runs else None
        if roll < 0.3:
            self._state_target(self._choice(self._advisors))
        elif roll < 0.45:
            self._state_quotes(advisor)
        elif run is None or (roll < 0.75 and len(self._audit.runs) < MAX_ALGORITHMS):
            self._start(advisor)
        else:
            self._steer(advisor, run)

    def wind_up(self, ledger: Ledger) -> bool:
        """Cancel all parents. Return whether each has ended, or rightly cannot."""
        parents = ledger.parent_orders.parents.values()
        for advisor in [each for each in self._advisors if not each.calls]:
            for parent in [each for each in parents if each.advisor == advisor.name and not each.cancelling]:
                advisor.cancel(parent.id)
        is_heard = not any(advisor.undecided or advisor.calls for advisor in self._advisors)
        return is_heard and all(each.cancelling and each.state == State.UNKNOWN for each in parents)

    def _start(self, advisor: Advisor) -> None:
        algo, side, symbol = self._choice([*TERMS]), self._choice([*Side]), f"ALG{len(self._audit.runs)}"
        options: AdviceOptions = {"algo": algo, "id": self._mint(), **TERMS[algo]}
        options["limit"] = MIDDLE + (2 if side == Side.BUY else -2)
        advice = parse_advice(side, self._timeline.between(5, 20), symbol, **options)
        self._audit.runs[symbol] = AlgoRun(advice, advice.quantity, [advice.id])
        advisor.give(advice)

    def _steer(self, advisor: Advisor, run: AlgoRun) -> None:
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
        advice = Advice.target(position, HELD, limit=limit, id=self._mint())
        self._audit.targets[advisor.name][advice.id] = position
        advisor.give(advice)

    def _state_quotes(self, advisor: Advisor) -> None:
        between, middle = self._timeline.between, MIDDLE + self._timeline.between(-1, 1)
        bids, asks = (
            [(middle + sign * at, between(1, 4)) for at in range(1, between(1, 3))] for sign in (-1, 1)
        )
        for side, quotes in ((Side.BUY, bids), (Side.SELL, asks)):
            self._audit.quoted[side] += sum(size for _, size in quotes)
        advice = Advice.quotes(QUOTED, bids=bids, asks=asks, id=self._mint())
        advisor.give(advice)

    def _mint(self) -> str:
        self._count += 1
        return f"p{self._count}"
