"""Follows every change to every order, across changes of Queen.

A Queen tells a watcher only of what she commits while it is subscribed. After a gap, the watcher lists the
orders and passes on those that have changed, so a state may be skipped but the latest is never missed.
"""

import math
import time
from collections import OrderedDict, deque

from msgspec.structs import replace

from tradenet.advisor.group_client import GroupClient
from tradenet.advisor.pending_requests import OrderPager, PendingCall
from tradenet.advisor.results import Order, public_order
from tradenet.core.group.protocol import requests as q
from tradenet.core.trading import order as journalled
from tradenet.errors import TradenetError

MAX_UNREAD = 50_000  # A reader that falls further behind catches up as after a gap.
MAX_SEEN = 50_000
CLOCK_SLACK_MS = 60_000  # How far the clocks of two Queens may differ.


class WatchCall(PendingCall):
    """The subscription: a call that is never over. Each `Done` means that a Queen has begun to send."""

    def __init__(self, call: int) -> None:
        super().__init__(q.Watch(call))
        self.starts = 0

    def hear(self, answer: q.Answer) -> None:
        self.starts += 1
        self.answered.set()


class OrderWatch:
    """An endless async iterator of `Order`s."""

    def __init__(self, client: GroupClient, subscription: WatchCall) -> None:
        self._client, self._subscription = client, subscription
        self.unread: deque[journalled.Order] = deque(maxlen=MAX_UNREAD)
        self._missed: deque[journalled.Order] = deque()
        self._starts = 1
        self._seen: OrderedDict[str, Order] = OrderedDict()
        self._began_ms = self._newest_ms = time.time_ns() // 1_000_000

    def __aiter__(self) -> "OrderWatch":
        return self

    async def __anext__(self) -> Order:
        while True:
            if self._missed:
                order = self._missed.popleft()
            elif isinstance(self._subscription.outcome, TradenetError):
                raise self._subscription.outcome
            elif self._subscription.starts > self._starts or len(self.unread) == MAX_UNREAD:
                await self._catch_up()
                continue
            elif self.unread:
                order = self.unread.popleft()
            else:
                await self._client.changed()
                continue
            if (changed := self._if_changed(order)) is not None:
                return changed

    async def _catch_up(self) -> None:
        """List the orders after a gap, and queue the latest state of each that may have changed."""
        starts, pager = self._subscription.starts, OrderPager(self._client.number())
        await self._client.ask(pager, math.inf)
        since_ms = self._newest_ms - CLOCK_SLACK_MS
        heard = {order.advice.id: order for order in self.unread}
        for id, order in pager.orders.items():
            if id in heard:
                heard[id] = max(order, heard[id], key=_progress)
            elif id in self._seen or order.updated_ms >= max(since_ms, self._began_ms):
                heard[id] = order
        self._missed.extend(sorted(heard.values(), key=lambda order: order.updated_ms))
        self.unread.clear()
        self._starts = starts

    def _if_changed(self, order: journalled.Order) -> Order | None:
        """The public order, or None if only its time differs from what was last passed on."""
        public = public_order(order, self._client.group)
        self._newest_ms = max(self._newest_ms, order.updated_ms)
        former = self._seen.pop(public.id, None)
        self._seen[public.id] = public
        if len(self._seen) > MAX_SEEN:
            self._seen.popitem(last=False)
        return None if former and replace(former, updated=public.updated) == public else public


def _progress(order: journalled.Order) -> tuple[int, bool, object]:
    return order.updated_ms, not order.is_open, order.filled
