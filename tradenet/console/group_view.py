"""One picture of the group, shared by everybody who looks at this console.

A listing or a statement costs the group a synced journal entry. So the orders are listed once a day and then
watched, and the account is asked for only while somebody is looking.
"""

import logging
import math
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Generic, NoReturn, TypeVar

import trio

from tradenet.advisor.client import Group
from tradenet.advisor.results import Account, Order, Status
from tradenet.console.blotter import Blotter
from tradenet.core.trading.trading_calendar import calendar_for
from tradenet.errors import Refused, TradenetError, Unreachable, sole_error

CALL_SECONDS = 5
STATUS_SECONDS = 0.25
STATUS_CALL_SECONDS = 2
ACCOUNT_SECONDS = 10
ACCOUNT_GAP_SECONDS = 1  # However often orders change.
RETRY_SECONDS = 1
CLOCK_SLACK_SECONDS = 60  # The Queen's day may end later than ours.
CALENDAR_SECONDS = 900  # How often it asks whether the limits have moved the end of the day.

Value = TypeVar("Value")
log = logging.getLogger(__name__)


class Reading(Generic[Value]):
    """A cached answer to one question, or the failure to get it. Concurrent callers share one request."""

    def __init__(self, ask: Callable[[], Awaitable[Value]], life_seconds: float, gap_seconds: float) -> None:
        self._ask, self._life_seconds, self._gap_seconds = ask, life_seconds, gap_seconds
        self.value: Value | None = None
        self.trouble: TradenetError | None = None
        self._asked_at = self._answered_at = -math.inf
        self._is_outdated = False
        self._lock = trio.Lock()

    def outdate(self) -> None:
        """Make the next `get` ask again."""
        self._is_outdated = True

    async def get(self) -> Value:
        wanted_at = trio.current_time()
        async with self._lock:
            is_old = wanted_at >= self._answered_at + (0 if self.trouble else self._life_seconds)
            if is_old or (self._is_outdated and self._asked_at <= wanted_at):
                await self._refresh()
        if self.value is None or self.trouble is not None:
            raise (Refused if isinstance(self.trouble, Refused) else Unreachable)(str(self.trouble))
        return self.value

    async def _refresh(self) -> None:
        await trio.sleep_until(self._answered_at + self._gap_seconds)
        self._asked_at, self._is_outdated = trio.current_time(), False
        try:
            self.value, self.trouble = await self._ask(), None
        except TradenetError as error:
            self.trouble = error
        self._answered_at = trio.current_time()


class GroupView:
    """Keeps the group's orders, status and account up to date."""

    def __init__(self, group: Group) -> None:
        self._group = group
        self.blotter = Blotter()
        self.status: Reading[Status] = Reading(lambda: group.status(STATUS_CALL_SECONDS), STATUS_SECONDS, 0)
        self.account: Reading[Account] = Reading(
            lambda: group.account(CALL_SECONDS), ACCOUNT_SECONDS, ACCOUNT_GAP_SECONDS
        )
        self.viewers = 0
        self._is_watching = False
        self._changed = trio.lowlevel.ParkingLot()

    @property
    def is_live(self) -> bool:
        """Whether the Queen herself gave the last status, and her orders are being watched."""
        status = self.status.value
        if status is None or status.queen is None or self.status.trouble is not None:
            return False
        return self._is_watching and not any(alarm.startswith("queen-unreachable") for alarm in status.alarms)

    async def run(self) -> None:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._keep_orders)
            nursery.start_soon(self._keep_fresh, self.status)
            nursery.start_soon(self._keep_fresh, self.account)

    async def changed(self) -> None:
        await self._changed.park()

    @contextmanager
    def looking(self) -> Iterator[None]:
        """Count a viewer during the block. Status and account are polled only while there is one."""
        self.viewers += 1
        self._changed.unpark_all()
        try:
            yield
        finally:
            self.viewers -= 1

    async def orders(self) -> list[Order]:
        """The current orders. Raises `Unreachable` rather than give a list that may be out of date."""
        with trio.move_on_after(CALL_SECONDS):
            while True:
                await self.status.get()
                if self.is_live:
                    return self.blotter.orders()
                await trio.sleep(STATUS_SECONDS)
        raise Unreachable("no Queen has answered, so the orders are not known")

    async def _keep_orders(self) -> NoReturn:
        complaint = ""
        while True:
            try:
                await self._watch()
            except TradenetError as error:
                if str(error) != complaint:
                    log.warning("cannot watch the orders: %s", error)
                complaint, self._is_watching = str(error), False
                await trio.sleep(RETRY_SECONDS)

    async def _watch(self) -> None:
        """List the orders and follow them until the day ends, when the Queen stops listing finished ones."""
        async with self._group.watch() as changes:
            listed_at = time.time()
            self.blotter.load(await self._group.orders())
            self._is_watching = True
            self._note_change()
            with sole_error():
                async with trio.open_nursery() as nursery:
                    nursery.start_soon(self._follow, changes)
                    await self._wait_for_next_day(listed_at)
                    nursery.cancel_scope.cancel()

    async def _follow(self, changes: AsyncIterator[Order]) -> None:
        async for order in changes:
            self.blotter.put(order)
            self._note_change()

    async def _wait_for_next_day(self, since: float) -> None:
        day_ends = ""
        while True:
            with suppress(Unreachable):  # The status says so, and the watch outlasts a change of Queen.
                day_ends = (await self._group.limits()).get("day_ends", "")
            calendar = calendar_for(day_ends)
            ends_ms = calendar.began_ms(calendar.day_of(int((since - CLOCK_SLACK_SECONDS) * 1000)) + 1)
            if (left := ends_ms / 1000 + CLOCK_SLACK_SECONDS - time.time()) <= 0:
                return
            await trio.sleep(min(left, CALENDAR_SECONDS))

    def _note_change(self) -> None:
        self.account.outdate()
        self._changed.unpark_all()

    async def _keep_fresh(self, reading: Reading[Value]) -> NoReturn:
        while True:
            while not self.viewers:
                await self.changed()
            with suppress(TradenetError):  # The reading keeps it, and streams pass it on.
                await reading.get()
            self._changed.unpark_all()
            await trio.sleep(STATUS_SECONDS)
