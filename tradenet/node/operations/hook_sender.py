"""Delivers alarm notices to one hook, in order, however slow or broken it is."""

import logging
import time
from collections import Counter, deque
from typing import NoReturn

import trio

from tradenet import logs
from tradenet.core.trading.values import printable
from tradenet.node.operations.alarm_policy import AlarmNotice
from tradenet.node.operations.hooks import Hook, Message, Undelivered

log = logging.getLogger("tradenet")

MAX_WAITING = 256
MAX_DETAIL_CHARACTERS = 1000
TIMEOUT_SECONDS = 10
FIRST_RETRY_SECONDS = 1
LAST_RETRY_SECONDS = 30
OUTCOMES = ("delivered", "failed", "dropped")

_HEADLINES = {"alarm_raised": "ALARM {}: {}", "alarm_cleared": "cleared {} (was: {})"}


def headline(notice: AlarmNotice) -> str:
    """Return a notice as one line of text."""
    detail = printable(notice.detail, MAX_DETAIL_CHARACTERS)
    return _HEADLINES.get(notice.event, "{}: {}").format(notice.code, detail)


def message_of(notice: AlarmNotice, group: str, member: str, epoch: int) -> Message:
    """Return the JSON object that a hook is sent for a notice."""
    return {
        "text": f"tradenet {group} ({member}): {headline(notice)}",
        "event": notice.event,
        "code": notice.code,
        "detail": printable(notice.detail, MAX_DETAIL_CHARACTERS),
        "group": group,
        "member": member,
        "epoch": epoch,
        "time": logs.timestamp(time.time()),
    }


async def attempt(hook: Hook, message: Message) -> Undelivered | None:
    """Try once to deliver a message, within the time limit. Returns the failure, or None."""
    with trio.move_on_after(TIMEOUT_SECONDS):
        try:
            await hook.deliver(message)
        except Undelivered as failure:
            return failure
        return None
    return Undelivered(f"it took more than {TIMEOUT_SECONDS} s")


class HookSender:
    """A bounded queue of messages for one hook, each tried again with a growing delay."""

    def __init__(self, hook: Hook) -> None:
        self.hook = hook
        self.outcomes = Counter[str]()  # `failed` counts attempts, and the others count messages.
        self._waiting = deque[Message]()
        self._is_busy = False
        self._change = trio.lowlevel.ParkingLot()

    def post(self, message: Message) -> None:
        """Queue a message. If the queue is full, the oldest is dropped."""
        if len(self._waiting) >= MAX_WAITING:
            self._drop(self._waiting.popleft(), f"{MAX_WAITING} later ones are waiting")
        self._waiting.append(message)
        self._change.unpark_all()

    async def run(self) -> NoReturn:
        while True:
            self._is_busy = bool(self._waiting)
            if self._is_busy:
                await self._deliver(self._waiting.popleft())
            else:
                self._change.unpark_all()
                await self._change.park()

    async def until_idle(self) -> None:
        while self._waiting or self._is_busy:
            await self._change.park()

    async def _deliver(self, message: Message) -> None:
        delay = FIRST_RETRY_SECONDS
        for number in range(1, self.hook.attempts + 1):
            if (failure := await attempt(self.hook, message)) is None:
                self.outcomes["delivered"] += 1
                return
            self.outcomes["failed"] += 1
            if failure.is_final or number == self.hook.attempts:
                self._drop(message, str(failure))
                return
            if number == 1:
                log.warning("the alarm %s failed, and will be tried again: %s", self.hook.name, failure)
            await trio.sleep(delay)
            delay = min(2 * delay, LAST_RETRY_SECONDS)

    def _drop(self, message: Message, reason: str) -> None:
        self.outcomes["dropped"] += 1
        extra = logs.event("alarm_dropped", hook=self.hook.name, code=message["code"], reason=reason)
        log.error("not sent to the alarm %s (%s): %s", self.hook.name, reason, message["text"], extra=extra)
