"""Decides which alarms to announce, and which member announces them. Pure.

If only the Queen spoke, nobody would say that there is none; if all spoke, every alarm would come three
times. So every member follows every alarm that it can see, and notes who must have told of it: the *speaker*,
who is the Queen or, without one, the member that stands in. Only the speaker sends. A new speaker repeats
what still stands, since the last may have died with it unsent, and clears what has ended. The two sides of a
partition each speak for themselves.
"""

from collections.abc import Iterator, Set
from dataclasses import dataclass
from typing import Literal

from tradenet.core.trading.timing import NEVER_MS
from tradenet.node.operations.alarm_view import DISK_FAILURE, QUEENS_CODES, UNKNOWN_ORDERS, Alarm, AlarmView

REPEAT_MS = 1000  # Orders become unknown in bursts, and a burst should be one message.


@dataclass(frozen=True, slots=True)
class AlarmNotice:
    """One announcement, for the log and the hooks."""

    event: Literal["alarm_raised", "alarm_cleared", "new_queen", "test"]
    code: str
    detail: str


@dataclass(slots=True)
class _TrackedAlarm:
    """What has been said of one alarm, by whom, and what is waiting to be said."""

    phase: tuple[str | None, str] = (None, "")  # Who would speak, and what there is to say.
    since_ms: int = 0
    told_ms: int = NEVER_MS
    detail: str | None = None  # Once it has been raised.
    teller: str | None = None  # While that member lives.
    subjects: Set[str] = frozenset()


class AlarmPolicy:
    """Turns one member's successive views into notices.

    A change must last `hold_ms` before it is announced, except that the alarm for unknown orders is raised at
    once.
    """

    def __init__(self, me: str, hold_ms: int) -> None:
        self._me, self._hold_ms = me, hold_ms
        self._tracked: dict[str, _TrackedAlarm] = {}
        self._epoch = 1  # A group's first Queen is no change.

    @property
    def standing(self) -> dict[str, str]:
        """The detail of each alarm that has been raised and not cleared, by whichever member."""
        return {code: tracked.detail for code, tracked in self._tracked.items() if tracked.detail is not None}

    def review(self, view: AlarmView, now_ms: int) -> list[AlarmNotice]:
        """Take the latest view, and return the notices that this member should send now."""
        notices = []
        if view.queen == self._me and view.epoch > self._epoch:
            self._epoch = view.epoch
            notices.append(
                AlarmNotice("new_queen", "new-queen", f"{self._me} is Queen of epoch {view.epoch}")
            )
        for code in {**view.alarms, **self._tracked}:
            notices += self._follow(code, view, now_ms)
        return notices

    def _follow(self, code: str, view: AlarmView, now_ms: int) -> Iterator[AlarmNotice]:
        tracked, alarm = self._tracked.setdefault(code, _TrackedAlarm()), view.alarms.get(code)
        speaker = self._me if code == DISK_FAILURE else view.queen if code in QUEENS_CODES else view.speaker
        if tracked.teller != self._me and tracked.teller not in view.alive:
            tracked.teller = None
        if alarm is None and tracked.detail is None:
            del self._tracked[code]
            return
        phase = (speaker, "clear" if alarm is None else "raise" if _is_news(alarm, tracked, speaker) else "")
        if phase != tracked.phase:
            tracked.phase, tracked.since_ms = phase, now_ms
        if speaker is None:
            return
        is_held = now_ms - tracked.since_ms >= self._hold_ms
        if alarm is None:
            if is_held:
                del self._tracked[code]
                if self._me == (speaker if code in QUEENS_CODES else tracked.teller or speaker):
                    yield AlarmNotice("alarm_cleared", code, tracked.detail or "")
        elif phase[1] != "raise":
            tracked.detail = alarm.detail
            if len(alarm.subjects) < len(tracked.subjects):
                tracked.subjects = frozenset(alarm.subjects)
        elif now_ms - tracked.told_ms >= REPEAT_MS if code == UNKNOWN_ORDERS else is_held:
            self._tracked[code] = _TrackedAlarm(
                (speaker, ""), now_ms, now_ms, alarm.detail, speaker, {*alarm.subjects}
            )
            if speaker == self._me:
                yield AlarmNotice("alarm_raised", code, alarm.detail)


def _is_news(alarm: Alarm, tracked: _TrackedAlarm, speaker: str | None) -> bool:
    """Whether an alarm needs raising: this speaker has not told of it, or it has a new subject."""
    return tracked.teller != speaker or not alarm.subjects <= tracked.subjects
