"""What a client is waiting for: the fate of an order, or the answer to a call."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import trio

from tradenet.advisor.results import Order, unanswered
from tradenet.advisor.validation import Replacement
from tradenet.core.group.protocol import requests as q
from tradenet.core.trading import order as journalled
from tradenet.core.trading.advice import Advice
from tradenet.core.trading.order import OPEN, State
from tradenet.core.trading.values import ZERO
from tradenet.errors import TradenetError, Unreachable

# The states that a caller is still waiting in.
WAITS = {"placed": frozenset({State.PREAPPROVED, State.SENT}), "done": OPEN}

AnAnswer = TypeVar("AnAnswer", bound=q.Answer)


class Ticket:
    """Advice on its way. `outcome` is None until it is answered, and then the order or the error."""

    __slots__ = ("_answered", "_on_answer", "id", "outcome")

    def __init__(self, id: str, on_answer: Callable[["Ticket"], None] | None = None) -> None:
        self.id = id
        self.outcome: Order | TradenetError | None = None
        self._on_answer = on_answer
        self._answered: trio.Event | None = None

    async def result(self) -> Order:
        """Wait for the outcome, and return or raise what `Group.advise` would have."""
        while self.outcome is None:
            self._answered = self._answered or trio.Event()
            await self._answered.wait()
        if isinstance(self.outcome, TradenetError):
            raise self.outcome
        return self.outcome


def settle(ticket: Ticket, outcome: Order | TradenetError) -> None:
    """Give the ticket its outcome, and wake or call whoever is waiting for it."""
    ticket.outcome = outcome
    if ticket._answered is not None:
        ticket._answered.set()
    if ticket._on_answer is not None:
        ticket._on_answer(ticket)


@dataclass(frozen=True)
class GroupChoices:
    """The groups that an advice may go to, the account that it names, and the groups that it has left."""

    groups: tuple[str, ...]  # Where it may go, in order of preference.
    account: str = ""
    freed_by: tuple[str, ...] = ()  # The groups that have journalled it `unavailable`, the latest last.

    @property
    def leaving(self) -> str | None:
        """The group that last answered `unavailable`, if any has."""
        return self.freed_by[-1] if self.freed_by else None


class PendingOrder(ABC):
    """A request that is answered by the states of one order."""

    call = 0
    content: object = None  # Of advice: what must be equal for a repeated id to be the same.
    request: q.Request | None = None  # Made when it enters the window, and the same in every resend.
    heard: journalled.Order | None = None
    was_sent = False
    choices = GroupChoices(())
    freed: Order | None = None  # The `unavailable` of the group that it has last left.

    def __init__(self, ticket: Ticket, waits_in: frozenset[State], began: float, timeout: float) -> None:
        self.ticket, self.id, self.waits_in = ticket, ticket.id, waits_in
        self.began, self.timeout = began, timeout

    @abstractmethod
    def make_request(self, advised_ms: int) -> q.Request: ...

    def concerns(self, order: journalled.Order, advisor: str) -> bool:
        """Whether this order answers the request.

        An order with the same id may be other advice, which the link hears of for another reason.
        """
        return True

    def unknown(self, group: str, advisor: str, reason: str) -> Order:
        """The `unknown` order that stands in for an answer when none has come."""
        return Order(self.id, None, group, None, None, None, None, None, State.UNKNOWN, ZERO, None, reason)


class Advising(PendingOrder):
    """New advice that is waiting for its order."""

    def __init__(
        self, ticket: Ticket, waits_in: frozenset[State], began: float, timeout: float, advice: Advice
    ) -> None:
        super().__init__(ticket, waits_in, began, timeout)
        self._advice, self.content = advice, advice.content
        self._first_request: q.Advise | None = None

    def make_request(self, advised_ms: int) -> q.Request:
        """Build the request once. Every group gets the same, so that a move does not put off the expiry."""
        self._first_request = self._first_request or q.Advise(self._advice, advised_ms)
        return self._first_request

    def start_over(self, freed: Order) -> None:
        """Forget what was sent and heard, so that the advice can go to another group."""
        self.freed, self.request, self.heard, self.was_sent = freed, None, None, False

    def concerns(self, order: journalled.Order, advisor: str) -> bool:
        advice = order.original or order.as_advised
        return order.advisor == advisor and not order.replaces and advice.content == self.content

    def unknown(self, group: str, advisor: str, reason: str) -> Order:
        return unanswered(self._advice, group, advisor, reason)


class Replacing(PendingOrder):
    """A replace that is waiting for its new order."""

    def __init__(
        self, ticket: Ticket, waits_in: frozenset[State], began: float, timeout: float, wanted: Replacement
    ) -> None:
        super().__init__(ticket, waits_in, began, timeout)
        self._wanted, self.content = wanted, (wanted.target, wanted.limit, wanted.quantity, wanted.terms)

    def make_request(self, advised_ms: int) -> q.Request:
        wanted = self._wanted
        return q.Replace(
            self.id,
            wanted.target,
            wanted.limit,
            wanted.quantity,
            advised_ms,
            wanted.expires_ms,
            **wanted.terms,
        )

    def concerns(self, order: journalled.Order, advisor: str) -> bool:
        advice, wanted = order.original or order.advice, self._wanted
        return (
            (order.advisor, order.replaces) == (advisor, wanted.target)
            and wanted.limit in (None, advice.limit)
            and wanted.quantity in (None, advice.quantity)
            and all(value == getattr(advice.plan, name, None) for name, value in wanted.terms.items())
        )


class CancelOrResolve(PendingOrder):
    """A cancel or a resolve. It makes no order, so it needs neither the outbox nor room in the window."""

    def __init__(
        self, request: q.CancelOrder | q.Resolve | q.ResolveFilled, began: float, timeout: float
    ) -> None:
        super().__init__(Ticket(request.id), OPEN, began, timeout)
        self._request, self.call = request, request.call

    def make_request(self, advised_ms: int) -> q.Request:
        return self._request


class PendingCall:
    """A request to the Queen that is answered by its number."""

    def __init__(self, request: q.Call) -> None:
        self.request, self.call = request, request.call
        self.outcome: q.Answer | TradenetError | None = None
        self.answered = trio.Event()

    def restart(self) -> None:
        """Drop any partial answer, as the call is about to be sent to a new leader."""

    def hear(self, answer: q.Answer) -> q.Call | None:
        """Take an answer, and return what to ask next, if anything."""
        self.end(answer)
        return None

    def end(self, outcome: q.Answer | TradenetError) -> None:
        self.outcome = outcome
        self.answered.set()


def expect(answer: q.Answer | None, expected: type[AnAnswer]) -> AnAnswer:
    """Return the answer to a call, or raise `Unreachable` if it is of another type."""
    if not isinstance(answer, expected):
        raise Unreachable(f"the group gave a {type(answer).__name__} where a {expected.__name__} was due")
    return answer


class OrderPager(PendingCall):
    """Collects pages of orders. A cursor means nothing to another Queen, so a new one is asked afresh."""

    def __init__(self, call: int) -> None:
        super().__init__(q.AskOrders(call))
        self.orders: dict[str, journalled.Order] = {}

    def restart(self) -> None:
        self.orders.clear()

    def hear(self, answer: q.Answer) -> q.Call | None:
        if not isinstance(answer, q.OrderPage):
            return super().hear(answer)
        self.orders.update((order.advice.id, order) for order in answer.orders)
        if answer.last:
            self.end(answer)
        return None if answer.last or answer.cursor is None else q.AskOrders(self.call, answer.cursor)
