"""Queues advice as it arrives, and decides each piece: it becomes an approved order, or is declined."""

from dataclasses import dataclass
from decimal import Decimal
from itertools import islice

from msgspec.structs import replace

from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Advice, check_id
from tradenet.core.trading.desk import contract_details
from tradenet.core.trading.desk.closing_orders import held_against
from tradenet.core.trading.desk.instrument_data import InstrumentData
from tradenet.core.trading.desk.instrument_identity import identified, meant
from tradenet.core.trading.desk.journal_draft import Draft, OrderNumbers
from tradenet.core.trading.desk.order_approval import Approval
from tradenet.core.trading.desk.risk_checks import max_orders_per_second
from tradenet.core.trading.desk.risk_input import RiskInput
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.order import Order, State
from tradenet.core.trading.reasons import AWAITED, Reason
from tradenet.core.trading.state import records as r
from tradenet.core.trading.state.account_exposure import MAX_EFFORT
from tradenet.core.trading.state.parent_orders import opening
from tradenet.core.trading.timing import NEVER_MS, Clock
from tradenet.core.trading.venues import Venue
from tradenet.errors import BadInput, Refused

MAX_INBOX = 200_000
MAX_ADVICE_AT_ONCE = 256  # Keeps one entry short enough for heartbeats to stay on time.
MAX_WAITING_PASSED = 2048  # So much advice may wait for the broker without holding up what is behind it.
FAR_LOOK_EVERY_MS = 100  # How often more than `MAX_ADVICE_AT_ONCE` of that is looked at.
BROKER_PATIENCE_MS = 5000  # How long advice waits for a lost broker before it is `unavailable`.

Verdict = tuple[State, str]


@dataclass(slots=True)
class Arrival:
    """Advice that has not been decided yet."""

    advice: Advice
    advisor: str
    advised_ms: int
    expires_at_ms: int
    replaces: str
    arrived_ns: int
    replaced_quantity: Decimal | None = None  # Of the order that it replaces, when it came.
    has_subscribed: bool = False

    @property
    def as_advised(self) -> Advice:
        return self.advice


class Admission:
    """Keeps the inbox of undecided advice, and takes it through the checks in its order of arrival."""

    def __init__(
        self,
        draft: Draft,
        approval: Approval,
        instrument_data: InstrumentData,
        capabilities: b.BrokerCapabilities,
        numbers: OrderNumbers,
        clock: Clock,
    ) -> None:
        self._draft, self._ledger, self._capabilities = draft, draft.ledger, capabilities
        self._approval, self._instrument_data = approval, instrument_data
        self._numbers, self._clock = numbers, clock
        self.inbox: dict[str, Arrival] = {}
        self._looked_far_ms = NEVER_MS

    def queue(self, advice: Advice, advisor: str, advised_ms: int, replaces: str = "") -> Order | None:
        """Queue advice for `work` to decide. Returns the order if this id has been decided before."""
        advice.check()
        if not advice.id:
            check_id(advice.id)
        known = self.inbox.get(advice.id) or self._ledger.get(advice.id)
        if known is None:
            if len(self.inbox) >= MAX_INBOX:
                raise Refused(f"{MAX_INBOX} advice is waiting for the Queen already")
            expires_at_ms = min(advised_ms, self._clock.wall_ms) + advice.expires_ms
            arrival = Arrival(advice, advisor, advised_ms, expires_at_ms, replaces, self._clock.input_ns)
            if replaces and (target := self._ledger.get(replaces)) is not None:
                arrival.replaced_quantity = target.quantity
            self.inbox[advice.id] = arrival
            return None
        if known.advisor != advisor:
            raise BadInput(f"id {advice.id} belongs to advice from {known.advisor}")
        first = known.original or known.as_advised if isinstance(known, Order) else known.advice
        if first.content != advice.content or known.replaces != replaces:
            raise BadInput(f"id {advice.id} was used before, for different advice")
        return known if isinstance(known, Order) else None

    def child(self, parent: Order, advice: Advice, venue: Venue) -> RiskInput:
        """Build the order for one of a parent's slices, ready for `place_child`. Nothing is journalled."""
        wall_ms = self._clock.wall_ms
        arrival = Arrival(advice, parent.advisor, wall_ms, wall_ms + advice.expires_ms, "", 0)
        order = self._order(arrival, advice.instrument, State.PREAPPROVED)
        return self._approval.risk_input(
            replace(order, parent=parent.id, venue=venue.name, has_session=venue.has_session)
        )

    def place_child(self, case: RiskInput) -> Reason | None:
        """Approve a child and send it. Or return why it cannot go now, and then nothing is journalled."""
        if self._approval.must_wait(case):
            return AWAITED
        if (reason := self._approval.objection(case)) is None:
            self._approve(case, self._clock.input_ns)
        return reason

    def withdraw(self, id: str) -> None:
        """Cancel advice that is still in the inbox."""
        self._decline(self.inbox[id], (State.CANCELLED, "cancelled before it was sent"))

    def work(self, may_trade: bool, closure: str, lost_broker_ms: int | None) -> None:
        """Decide a batch of advice, in its order of arrival.

        Advice that has to wait holds up only the same advisor's in the same symbol. `closure` is why the desk
        is closed, if it is. `lost_broker_ms` is when the broker was lost, and None while there is a
        connection.
        """
        most = MAX_ADVICE_AT_ONCE
        if len(self.inbox) > most and self._clock.since(self._looked_far_ms) >= FAR_LOOK_EVERY_MS:
            self._looked_far_ms, most = self._clock.now_ms, most + MAX_WAITING_PASSED
        held_up: set[tuple[str, str]] = set()
        decided = 0
        for arrival in list(islice(self.inbox.values(), most)):
            lane = (arrival.advisor, arrival.advice.instrument.family)
            if (verdict := self._verdict_without_limits(arrival, closure, lost_broker_ms)) is not None:
                self._decline(arrival, verdict)
            elif lost_broker_ms is None:
                self._consider(arrival, may_trade, is_held_up=lane in held_up)
            if arrival.advice.id in self.inbox:
                held_up.add(lane)
            else:
                decided += 1
            if decided == MAX_ADVICE_AT_ONCE or self._ledger.account.effort >= MAX_EFFORT:
                return

    def _consider(self, arrival: Arrival, may_trade: bool, is_held_up: bool) -> None:
        """Ask the broker for the listing and the quotes that advice needs, and decide it if it is its turn.

        They are asked for even if it may not be decided yet.
        """
        try:
            instrument = self._instrument(arrival)
        except Refused as refusal:
            self._decline(arrival, (State.DENIED, str(refusal)))
            return
        if instrument is None:
            return
        self._instrument_data.subscribe(instrument, is_needed_now=not arrival.has_subscribed)
        self._instrument_data.subscribe_to_rate(instrument.currency)
        arrival.has_subscribed = True
        if may_trade and (not is_held_up or self._may_overtake(arrival, instrument)):
            self._decide(arrival, instrument)

    def _may_overtake(self, arrival: Arrival, instrument: Instrument) -> bool:
        """Whether advice may pass earlier advice that waits. Only a plain order that closes may."""
        advice = arrival.advice
        if (
            advice.plan
            or arrival.replaces
            or not held_against(self._ledger.account, instrument.key, advice.side)
        ):
            return False
        return self._approval.risk_input(self._order(arrival, instrument, State.PREAPPROVED)).closes

    def _instrument(self, arrival: Arrival) -> Instrument | None:
        """Return the broker's version of the instrument, or None while that is awaited. Raises `Refused`."""
        advice, target = arrival.advice, self._ledger.get(arrival.replaces) if arrival.replaces else None
        if target is not None:
            instrument = replace(target.advice.instrument, qualifier="")
        else:
            instrument = meant(advice, arrival.advisor, self._ledger, self._capabilities.looks_up)
        if self._capabilities.looks_up:
            if (listing := self._instrument_data.listing(instrument)) is None:
                return None
            if (reason := contract_details.objection(advice, listing)) is not None:
                raise Refused(reason)
            instrument = contract_details.as_listed(listing)
        return identified(instrument, self._ledger)

    def _verdict_without_limits(
        self, arrival: Arrival, closure: str, lost_broker_ms: int | None
    ) -> Verdict | None:
        """Return the state and the reason for advice that ends whatever the limits say, as in a halt."""
        advice, account = arrival.advice, self._capabilities.account
        if self._ledger.state.halted:
            return State.DENIED, self._ledger.state.halted
        if closure:
            return State.UNAVAILABLE, closure
        if self._clock.wall_ms >= arrival.expires_at_ms:
            age_ms = self._clock.wall_ms - arrival.advised_ms
            return (
                State.EXPIRED,
                f"not sent within {advice.expires_ms} ms: by the Queen's clock it is {age_ms} ms old",
            )
        if advice.account and account and advice.account != account:
            return State.DENIED, f"account: the group trades {account}, not {advice.account}"
        if advice.instrument.kind not in self._capabilities.kinds:
            return State.DENIED, (
                f"instrument: {advice.instrument.key} needs Interactive Brokers; "
                "at a FIX broker a group trades only stocks"
            )
        if lost_broker_ms is not None and self._clock.since(lost_broker_ms) >= BROKER_PATIENCE_MS:
            return State.UNAVAILABLE, "the Queen cannot reach the broker"
        return None

    def _decide(self, arrival: Arrival, instrument: Instrument) -> None:
        """Check advice against the limits, and approve it, deny it, or leave it in the inbox to wait."""
        order = self._order(arrival, instrument, State.PREAPPROVED)
        if arrival.advice.plan is not None:
            own_position = self._ledger.own_position(arrival.advisor, instrument.key)
            order = opening(order, own_position, self._clock.wall_ms)
        target = self._ledger.get(arrival.replaces) if arrival.replaces else None
        case = self._approval.risk_input(order, target)
        if arrival.replaces and (text := self._why_not_replace(target, arrival)) is not None:
            self._decline(arrival, (State.DENIED, text), instrument)
        elif self._approval.must_wait(case):
            return
        elif (reason := self._approval.objection(case)) is None:
            del self.inbox[order.id]
            self._approve(case, arrival.arrived_ns)
        elif not (order.is_stop and reason.limit == max_orders_per_second.__name__ and case.closes):
            self._decline(arrival, (State.DENIED, reason.text), instrument)  # But a stop is tried again.

    def _approve(self, case: RiskInput, arrived_ns: int) -> None:
        """Give an order its number, unless it is a parent, and journal it as approved."""
        if case.order.progress is None:
            case.order = replace(case.order, number=self._numbers.mint())
            if (metrics := self._ledger.metrics) is not None:
                metrics.arrived_ns[case.order.number] = arrived_ns
        self._approval.approve(case)

    def _why_not_replace(self, target: Order | None, arrival: Arrival) -> str | None:
        """Return why `target` cannot be replaced now, or None if it can."""
        if target is None or not target.is_open:
            return "only an open order can be replaced" + (
                f"; {target.id} is {target.state}" if target else ""
            )
        if target.cancelling or (target.progress and target.progress.ending):
            return f"{target.id} is being cancelled or replaced already"
        # A replacement shrinks as it takes over. Advice from before that would trade the difference again.
        had = target.advice.quantity if arrival.replaced_quantity is None else arrival.replaced_quantity
        if target.replaces and (target.state == State.PREAPPROVED or target.quantity != had):
            return f"{target.id} is itself still waiting to replace {target.replaces}"
        return None

    def _decline(self, arrival: Arrival, verdict: Verdict, instrument: Instrument | None = None) -> None:
        """Take advice out of the inbox, and journal it as an order that has ended unsent."""
        del self.inbox[arrival.advice.id]
        order = self._order(arrival, instrument or self._best_guess(arrival), verdict[0])
        self._draft.record(r.Advised(order.updated_ms, replace(order, reason=verdict[1])))

    def _best_guess(self, arrival: Arrival) -> Instrument:
        """Identify the instrument without the broker's help, for advice that ends before it is looked up.

        A stop that ends so must still name the position that it leaves unprotected.
        """
        try:
            instrument = meant(arrival.advice, arrival.advisor, self._ledger, self._capabilities.looks_up)
        except Refused:
            instrument = arrival.advice.instrument
        return identified(instrument, self._ledger)

    def _order(self, arrival: Arrival, instrument: Instrument, state: State) -> Order:
        """Build the order for advice, with no number yet, valued at the present marks."""
        advice, asked_for = arrival.advice, None
        if instrument is not advice.instrument and instrument != advice.instrument:
            advice, asked_for = replace(advice, instrument=instrument), advice.instrument
        return Order(
            advice,
            arrival.advisor,
            "",
            state,
            advice.quantity,
            arrival.advised_ms,
            self._clock.wall_ms,
            arrival.expires_at_ms,
            self._approval.marks.unit_value(advice),
            arrival.replaces,
            asked_for=asked_for,
        )
