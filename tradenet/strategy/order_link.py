"""Between a live strategy and its group: requests go out in order, and every change of an order comes back.

Orders change only on the group's word. Advice that got no answer is `unknown`, until a Queen lists it or
says that she has never had it.
"""

import logging
from collections import deque
from collections.abc import AsyncIterator, Callable

import trio
from msgspec.structs import replace

from tradenet.advisor import results
from tradenet.advisor.client import Group
from tradenet.advisor.pending_requests import Ticket
from tradenet.core.trading.advice import Advice
from tradenet.core.trading.order import State
from tradenet.errors import Refused, TradenetError, Unreachable
from tradenet.strategy.context import Request, order_of
from tradenet.strategy.interface import Order
from tradenet.strategy.portfolio import StrategyPortfolio
from tradenet.strategy.saved_orders import SavedOrders

log = logging.getLogger(__name__)

MAX_QUEUED = 20_000
CANCEL_PATIENCE_SECONDS = 1.0  # How long a cancel holds up the orders behind it, which it may make room for.
INQUIRY_SECONDS = 1.0


def updated(order: Order, latest: results.Order) -> Order:
    """The strategy's order, with its progress taken from the group's."""
    return replace(
        order,
        state=latest.state,
        filled=latest.filled,
        average_price=latest.average_price,
        reason=latest.reason,
        commission=latest.commission,
    )


async def recover(
    group: Group, saved: SavedOrders, prefix: str, advisor: str
) -> tuple[StrategyPortfolio, list[Order]]:
    """Bring the saved orders up to date from the group, at the start of a run.

    Returns the portfolio, and the orders whose latest change the strategy has yet to answer.

    Today's are found even if the saved orders were lost.
    """
    portfolio = saved.recall()
    listed = {each.id: each for each in await group.orders() if each.id.startswith(f"{prefix}/")}
    for each in listed.values():
        if each.advisor != advisor:
            raise Refused(f"{each.advisor} runs {prefix} in this group too, and so has its ids")
    saved.save(
        updated(portfolio.get(id) or Order(id, each.side, each.quantity, each.limit), each)
        for id, each in listed.items()
        if each.side and each.quantity
    )
    for order in [order for id, order in portfolio.open.items() if id not in listed]:
        if (latest := await _fate(group, order.id)) is None:
            log.warning("%s never reached the group", order.id)
            saved.forget(order.id)
        else:
            saved.save([updated(order, latest)])
    return saved.recall(), saved.untold()


async def _fate(group: Group, id: str) -> results.Order | None:
    """Ask what became of an order that is not open. None if the group has never had it.

    A cancel leaves such an order alone, and is answered with it.
    """
    try:
        latest = await group.cancel(id)
    except Refused as refusal:
        if "there is no order" in str(refusal):
            return None
        raise
    if latest.side is None:
        raise Unreachable(f"the group did not say what became of {id}")
    return latest


class OrderLink:
    """Sends a strategy's orders and cancels to the group, and saves and passes on each change of them."""

    def __init__(
        self, group: Group, saved: SavedOrders, portfolio: StrategyPortfolio, hear: Callable[[Order], None]
    ) -> None:
        self._group, self._saved, self._portfolio, self._hear = group, saved, portfolio, hear
        self._queue: deque[Request] = deque(id for id in saved.cancels() if id in portfolio.open)
        self._wakeup = trio.lowlevel.ParkingLot()
        self._unheard: dict[str, results.Order | TradenetError | None] = {}  # With its ticket's outcome.
        self._cancelling: set[str] = set()

    @property
    def is_idle(self) -> bool:
        return not (self._queue or self._unheard or self._cancelling)

    def post(self, requests: list[Request]) -> None:
        """Save the requests, and queue them to be sent."""
        if len(self._queue) + len(requests) > MAX_QUEUED:
            raise Unreachable(f"the strategy is {MAX_QUEUED} orders and cancels ahead of the group")
        orders = [order_of(request) for request in requests if isinstance(request, Advice)]
        self._saved.save(orders, cancels=[request for request in requests if isinstance(request, str)])
        self._unheard.update((order.id, None) for order in orders)
        self._queue += requests
        self._wakeup.unpark_all()

    async def run(self, changes: AsyncIterator[results.Order]) -> None:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._send, nursery)
            nursery.start_soon(self._inquire)
            async for latest in changes:
                if (order := self._portfolio.get(latest.id)) is not None:
                    self._learn(updated(order, latest))

    def _learn(self, order: Order) -> None:
        self._unheard.pop(order.id, None)
        self._change(order)

    def _change(self, order: Order) -> None:
        if order != self._portfolio.get(order.id):
            self._saved.save([order])
            self._hear(order)

    async def _send(self, nursery: trio.Nursery) -> None:
        while True:
            while not self._queue:
                await self._wakeup.park()
            request = self._queue[0]
            if isinstance(request, Advice):
                await self._group.submit([request], on_answer=self._on_answer)
            elif request in self._portfolio.open and request not in self._cancelling:
                self._cancelling.add(request)
                nursery.start_soon(self._cancel, request, done := trio.Event())
                with trio.move_on_after(CANCEL_PATIENCE_SECONDS):
                    await done.wait()
            self._queue.popleft()

    async def _cancel(self, id: str, done: trio.Event) -> None:
        while id in self._portfolio.open:
            try:
                if (await self._group.cancel(id)).is_final:
                    break
            except Refused as refusal:  # Its advice may still be on the way.
                log.warning("cannot cancel %s yet: %s", id, refusal)
            await trio.sleep(INQUIRY_SECONDS)
        self._cancelling.remove(id)
        done.set()

    def _on_answer(self, ticket: Ticket) -> None:
        if ticket.id in self._unheard:
            self._unheard[ticket.id] = ticket.outcome

    async def _inquire(self) -> None:
        """Keep asking about advice whose ticket has been answered while the watch has said nothing."""
        while True:
            await trio.sleep(INQUIRY_SECONDS)
            for id in [id for id, outcome in self._unheard.items() if outcome is not None]:
                try:
                    await self._settle(id)
                except Unreachable as silence:
                    log.warning("%s is unknown: %s", id, silence)

    async def _settle(self, id: str) -> None:
        if (outcome := self._unheard.get(id)) is None:
            return
        order = self._portfolio.open[id]
        if isinstance(outcome, TradenetError):
            raise Refused(f"the group did not take {id}: {outcome}")
        if outcome.is_final or outcome.order_number:
            self._learn(updated(order, outcome))
            return
        self._change(updated(order, outcome))
        listed = next((each for each in await self._group.orders() if each.id == id), None)
        latest = listed or await _fate(self._group, id)  # It has expired by now, if it is still on the way.
        if id in self._unheard:
            lost = replace(order, state=State.EXPIRED, reason="it never reached the group")
            self._learn(lost if latest is None else updated(order, latest))
