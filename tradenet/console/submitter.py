"""Sends advice to the group in tasks of its own, so that it goes on when the caller has stopped waiting."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field

import trio
from msgspec.structs import replace

from tradenet.advisor.client import Group
from tradenet.advisor.results import Order, unanswered
from tradenet.advisor.validation import mint_ids
from tradenet.console.http_messages import HttpRefusal
from tradenet.core.trading.advice import Advice
from tradenet.errors import TradenetError

MAX_IN_FLIGHT = 1000

log = logging.getLogger(__name__)


@dataclass(eq=False)
class _Submission:
    advice: Advice
    sender: str
    outcome: Order | TradenetError | None = None
    answered: trio.Event = field(default_factory=trio.Event)


class Submitter:
    """Submits the advice of the API and the webhook, and logs what became of each."""

    def __init__(self, group: Group, advisor: str, nursery: trio.Nursery) -> None:
        self._group, self._advisor, self._nursery = group, advisor, nursery
        self._ids = mint_ids()
        self._in_flight: set[_Submission] = set()
        self._disk = trio.CapacityLimiter(1)

    async def send(
        self, advice: Advice, sender: str, deadline: float, find_id: Callable[[], str] | None = None
    ) -> Order:
        """Send the advice, and return its order once it is placed, or as `unknown` at the deadline.

        `find_id` gives the advice its id, and may wait for the disk.
        """
        if len(self._in_flight) >= MAX_IN_FLIGHT:
            raise HttpRefusal(503, f"{MAX_IN_FLIGHT} advice is unanswered already; this was not sent")
        if not advice.id and find_id is None:
            advice = replace(advice, id=next(self._ids))
        submission = _Submission(advice, sender)
        self._in_flight.add(submission)
        self._nursery.start_soon(self._advise, submission, find_id)
        with trio.move_on_at(deadline):
            await submission.answered.wait()
        if isinstance(submission.outcome, TradenetError):
            raise submission.outcome
        return submission.outcome or self._unknown(submission.advice)

    async def drain(self) -> None:
        """Wait until all advice that was taken is answered."""
        while self._in_flight:
            await next(iter(self._in_flight)).answered.wait()

    async def _advise(self, submission: _Submission, find_id: Callable[[], str] | None) -> None:
        fate = "not known, and the console is stopping"
        try:
            if find_id is not None:
                id = await trio.to_thread.run_sync(find_id, limiter=self._disk)
                submission.advice = replace(submission.advice, id=id)
            submission.outcome = order = await self._group.advise(submission.advice)
            fate = f"{order.state}: {order.reason}" if order.reason else order.state
        except TradenetError as error:
            submission.outcome, fate = error, f"refused: {error}"
        finally:
            advice = submission.advice
            terms = f"{advice.side} {advice.quantity} {advice.instrument.name}"
            terms += f" in {advice.instrument.currency}" if advice.instrument.currency else ""
            log.info("%s from %s, %s, is %s", advice.id, submission.sender, terms, fate)
            self._in_flight.remove(submission)
            submission.answered.set()

    def _unknown(self, advice: Advice) -> Order:
        reason = "no answer yet, and it may still be placed; repeat the same id to ask again"
        return unanswered(advice, self._group.name, self._advisor, reason)
