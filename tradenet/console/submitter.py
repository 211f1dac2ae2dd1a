"""Carries advice to the group in tasks of its own, so that it goes on when the caller has stopped waiting."""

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
class _Parcel:
    advice: Advice
    sender: str
    outcome: Order | TradenetError | None = None
    answered: trio.Event = field(default_factory=trio.Event)


class Submitter:
    def __init__(self, group: Group, advisor: str, nursery: trio.Nursery) -> None:
        self._group, self._advisor, self._nursery = group, advisor, nursery
        self._ids = mint_ids()
        self._parcels: set[_Parcel] = set()
        self._disk = trio.CapacityLimiter(1)

    async def send(
        self, advice: Advice, sender: str, deadline: float, find_id: Callable[[], str] | None = None
    ) -> Order:
        """The order once it is placed, or as `unknown` at the deadline. `find_id` may wait for the disk."""
        if len(self._parcels) >= MAX_IN_FLIGHT:
            raise HttpRefusal(503, f"{MAX_IN_FLIGHT} advice is unanswered already; this was not sent")
        if not advice.id and find_id is None:
            advice = replace(advice, id=next(self._ids))
        parcel = _Parcel(advice, sender)
        self._parcels.add(parcel)
        self._nursery.start_soon(self._carry, parcel, find_id)
        with trio.move_on_at(deadline):
            await parcel.answered.wait()
        if isinstance(parcel.outcome, TradenetError):
            raise parcel.outcome
        return parcel.outcome or self._unknown(parcel.advice)

    async def drain(self) -> None:
        while self._parcels:
            await next(iter(self._parcels)).answered.wait()

    async def _carry(self, parcel: _Parcel, find_id: Callable[[], str] | None) -> None:
        fate = "not known, and the console is stopping"
        try:
            if find_id is not None:
                id = await trio.to_thread.run_sync(find_id, limiter=self._disk)
                parcel.advice = replace(parcel.advice, id=id)
            parcel.outcome = order = await self._group.advise(parcel.advice)
            fate = f"{order.state}: {order.reason}" if order.reason else order.state
        except TradenetError as error:
            parcel.outcome, fate = error, f"refused: {error}"
        finally:
            advice = parcel.advice
            terms = f"{advice.side} {advice.quantity} {advice.instrument.name}"
            terms += f" in {advice.instrument.currency}" if advice.instrument.currency else ""
            log.info("%s from %s, %s, is %s", advice.id, parcel.sender, terms, fate)
            self._parcels.remove(parcel)
            parcel.answered.set()

    def _unknown(self, advice: Advice) -> Order:
        reason = "no answer yet, and it may still be placed; repeat the same id to ask again"
        return unanswered(advice, self._group.name, self._advisor, reason)
