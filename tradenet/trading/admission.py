"""From advice that has arrived to an order that is approved, or to the reason why it is not."""

from dataclasses import dataclass
from decimal import Decimal
from itertools import islice

from msgspec.structs import replace

from tradenet.errors import BadInput, Refused
from tradenet.trading import broker as b
from tradenet.trading import listings
from tradenet.trading import records as r
from tradenet.trading.advice import Advice, check_id
from tradenet.trading.dispatcher import Dispatcher
from tradenet.trading.draft import Draft, OrderNumbers
from tradenet.trading.enquiries import Enquiries
from tradenet.trading.families import opening
from tradenet.trading.instrument import Instrument
from tradenet.trading.order import Order, State
from tradenet.trading.preapproval import Case, objection
from tradenet.trading.timing import Clock
from tradenet.trading.valuation import Valuation
from tradenet.trading.venues import Venue, why_not_venues

MAX_OPEN_ORDERS = 50_000
MAX_PARENTS = 1000
MAX_INBOX = 200_000
MAX_ADVICE_AT_ONCE = 256  # Keeps one entry short enough for heartbeats to stay on time.
BROKER_PATIENCE_MS = 5000  # How long advice waits for a lost broker before it is `unavailable`.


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
    asked_for: Instrument | None = None  # Once `advice` holds the broker's version of the instrument.

    @property
    def as_advised(self) -> Advice:
        return self.advice if self.asked_for is None else replace(self.advice, instrument=self.asked_for)


class Admission:
    def __init__(
        self,
        draft: Draft,
        dispatcher: Dispatcher,
        enquiries: Enquiries,
        terms: b.Terms,
        numbers: OrderNumbers,
        clock: Clock,
    ) -> None:
        self._draft, self._ledger, self._terms = draft, draft.ledger, terms
        self._dispatcher, self._enquiries, self._quotes = dispatcher, enquiries, enquiries.quotes
        self._numbers, self._clock = numbers, clock
        self.valuation = Valuation(self._ledger, self._quotes)
        self.inbox: dict[str, Arrival] = {}

    def advise(self, advice: Advice, advisor: str, advised_ms: int, replaces: str = "") -> Order | None:
        """Returns the order if this id has been decided before."""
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
            if not self._terms.looks_up:
                self._enquiries.subscribe(advice.instrument)
            return None
        if known.advisor != advisor:
            raise BadInput(f"id {advice.id} belongs to advice from {known.advisor}")
        if known.as_advised.content != advice.content or known.replaces != replaces:
            raise BadInput(f"id {advice.id} was used before, for different advice")
        return known if isinstance(known, Order) else None

    def place_child(self, parent: Order, advice: Advice, venue: Venue) -> str | None:
        """Returns any objection, and then nothing is journalled."""
        wall_ms = self._clock.wall_ms
        arrival = Arrival(
            advice, parent.advisor, wall_ms, wall_ms + advice.expires_ms, "", self._clock.input_ns
        )
        order = self._order(arrival, State.PREAPPROVED, self._numbers.mint())
        order = replace(order, parent=parent.id, venue=venue.name, has_session=venue.has_session)
        if (reason := self._objection(order, None)) is None:
            self._approve(order, arrival)
        return reason

    def withdraw(self, id: str) -> None:
        self._decline(self.inbox.pop(id), State.CANCELLED, "cancelled before it was sent")

    def work(self, may_trade: bool, closure: str, lost_broker_ms: int | None) -> None:
        """In order of arrival: advice that waits for a first quote briefly holds up what is behind it.

        `lost_broker_ms` is None while there is a connection.
        """
        arrivals = list(islice(self.inbox.values(), MAX_ADVICE_AT_ONCE))
        verdicts = [
            self._verdict_without_limits(arrival, closure, lost_broker_ms)
            or (self._look_up(arrival) if lost_broker_ms is None else None)
            for arrival in arrivals
        ]
        for arrival, verdict in zip(arrivals, verdicts, strict=True):
            is_listed = arrival.asked_for is not None or not self._terms.looks_up
            if verdict is not None:
                self._decline(self.inbox.pop(arrival.advice.id), *verdict)
            elif may_trade and is_listed:
                if self._awaits_quote(arrival):
                    return
                self._decide(self.inbox.pop(arrival.advice.id))

    def _awaits_quote(self, arrival: Arrival) -> bool:
        advice, quotes = arrival.advice, self._quotes
        if not (
            quotes.is_awaited((advice.instrument.key,))
            or quotes.is_awaited(self._ledger.account.positions.keys())
        ):
            return False
        tables = self._ledger.books.limits.tables(arrival.advisor, advice.instrument.family)
        return any(bounds.uses_quotes for _, bounds in tables)

    def _look_up(self, arrival: Arrival) -> tuple[State, str] | None:
        """Gives the arrival the broker's version of its instrument, or a verdict, or leaves it waiting."""
        if not self._terms.looks_up or arrival.asked_for is not None:
            return None
        asked = arrival.advice.instrument
        if (listing := self._enquiries.listing(asked)) is None:
            return None
        if (reason := listings.objection(arrival.advice, listing)) is not None:
            return State.DENIED, reason
        arrival.asked_for, arrival.advice = (
            asked,
            replace(arrival.advice, instrument=listings.as_listed(listing)),
        )
        self._enquiries.subscribe(arrival.advice.instrument)
        return None

    def _verdict_without_limits(
        self, arrival: Arrival, closure: str, lost_broker_ms: int | None
    ) -> tuple[State, str] | None:
        advice, account = arrival.advice, self._terms.account
        if self._ledger.books.halted:
            return State.DENIED, self._ledger.books.halted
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
        if advice.instrument.kind not in self._terms.kinds:
            return State.DENIED, (
                f"instrument: {advice.instrument.key} needs Interactive Brokers; "
                "at a FIX broker a group trades only stocks"
            )
        if lost_broker_ms is not None and self._clock.since(lost_broker_ms) >= BROKER_PATIENCE_MS:
            return State.UNAVAILABLE, "the Queen cannot reach the broker"
        return None

    def _decide(self, arrival: Arrival) -> None:
        if arrival.advice.plan is None:
            order = self._order(arrival, State.PREAPPROVED, self._numbers.mint())
        else:
            stake = self._ledger.stake(arrival.advisor, arrival.advice.instrument.key)
            order = opening(self._order(arrival, State.PREAPPROVED, ""), stake, self._clock.wall_ms)
        target = self._ledger.get(arrival.replaces) if arrival.replaces else None
        reason = self._why_not_replace(target, arrival) if arrival.replaces else None
        if (reason := reason or self._objection(order, target)) is not None:
            self._decline(arrival, State.DENIED, reason)
        elif order.progress is not None:
            self._draft.record(r.Advised(order.updated_ms, order))
        else:
            self._approve(order, arrival)
            if target is not None:
                self._dispatcher.cancel(self._ledger.open[target.id])

    def _objection(self, order: Order, target: Order | None) -> str | None:
        families = self._ledger.families
        if order.progress is None and len(self._ledger.open) >= MAX_OPEN_ORDERS:
            return f"the group has {MAX_OPEN_ORDERS} open orders, which is the most that it takes"
        if (
            order.progress is not None
            and len(families.parents) >= MAX_PARENTS
            and not families.superseded_by(order)
        ):
            return f"the group runs {MAX_PARENTS} algorithms and intentions, which is the most"
        reason = self._why_not_currency(order.advice.instrument)
        if order.progress is not None:
            reason = reason or why_not_venues(self._terms.venues, order.plan.venue, order.plan.watch or ())
        return reason or objection(Case(order, target, self._ledger, self._quotes, self.valuation))

    def _approve(self, order: Order, arrival: Arrival) -> None:
        self._draft.record(r.Advised(order.updated_ms, order))
        if (tally := self._ledger.tally) is not None:
            tally.arrived_ns[order.number] = arrival.arrived_ns
        self._dispatcher.dispatch(order)

    def _why_not_currency(self, instrument: Instrument) -> str | None:
        """One symbol is one position, so two listings of it would be netted."""
        held = self._ledger.account.positions.get(instrument.key)
        currency = held.instrument.currency if held is not None and held.quantity else ""
        if currency and instrument.currency not in ("", currency):
            return f"instrument: {instrument.key} is held in {currency}, not {instrument.currency}"
        return None

    def _why_not_replace(self, target: Order | None, arrival: Arrival) -> str | None:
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

    def _decline(self, arrival: Arrival, state: State, reason: str) -> None:
        order = replace(self._order(arrival, state, number=""), reason=reason)
        self._draft.record(r.Advised(order.updated_ms, order))

    def _order(self, arrival: Arrival, state: State, number: str) -> Order:
        advice = arrival.advice
        return Order(
            advice,
            arrival.advisor,
            number,
            state,
            advice.quantity,
            arrival.advised_ms,
            self._clock.wall_ms,
            arrival.expires_at_ms,
            self._quotes.unit_value(advice),
            arrival.replaces,
            asked_for=arrival.asked_for,
        )
