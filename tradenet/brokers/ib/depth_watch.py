"""One contract's book, for the adapter and for the data source alike.

It takes two subscriptions: depth for the levels, and ticks for the trades. Where IB refuses the depth or
sends none, the ticks' best bid and offer stand in for it.
"""

from dataclasses import dataclass
from decimal import Decimal
from typing import Protocol

from msgspec import Struct

from tradenet.brokers.ib import error_codes
from tradenet.brokers.ib.contracts import Contract
from tradenet.brokers.ib.depth_rows import ROWS, Rows, Side, Top
from tradenet.brokers.ib.replies import DepthReply, DepthRow, GatewayNotice, Liveness, SizeTick, Tick
from tradenet.brokers.ib.requests import AskDepth, AskTicks, StopDepth, StopTicks
from tradenet.core.trading.timing import Clock

ROWS_PATIENCE_MS = 2000  # Then the top of the book stands in, until they come.
RESTART_MS = 2000
RETRY_MS = 30_000  # One of the account's few books may have come free.

_HALTED, _RESET, _SOME_EXCHANGES = 316, 317, 2152
_REFUSALS = frozenset({101, 200, 309, 321, 354, 10092, 10168})  # After these, no subscription stands.
_REMARKS = frozenset({error_codes.PARTLY_SUBSCRIBED, *error_codes.WARNINGS})


class DepthChannel(Protocol):
    """How a `DepthWatch` sends its requests and its warnings."""

    def new_id(self) -> int: ...

    def ask(self, request: AskDepth | AskTicks) -> None: ...

    def stop(self, request: AskDepth | AskTicks) -> None: ...

    def forget(self, request: AskDepth | AskTicks) -> None:
        """Drop a request that the gateway has refused, so that there is nothing to stop."""

    def warn(self, text: str) -> None: ...


class DepthView(Struct, frozen=True):
    """The book now, and the prices of the trades since the last view."""

    bids: Side
    asks: Side
    trades: tuple[Decimal, ...]


class Loss(Struct, frozen=True):
    """Why the book can no longer be trusted. Unless that is final, it may come back."""

    reason: str
    is_final: bool = False


@dataclass(slots=True)
class _Leg:
    """One of the two subscriptions."""

    due_ms: int  # When to ask, while it does not stand.
    request: AskDepth | AskTicks | None = None
    refusal: str = ""  # Until something comes.

    def has(self, id: int) -> bool:
        return self.request is not None and self.request.id == id


class DepthWatch:
    """Subscribes to one book, and asks again after a refusal or an interruption."""

    def __init__(self, contract: Contract, channel: DepthChannel, clock: Clock) -> None:
        self._contract, self._channel, self._clock = contract, channel, clock
        self._begin(0)

    def _begin(self, pause_ms: int) -> None:
        due_ms = self._clock.now_ms + pause_ms
        self._depth, self._ticks = _Leg(due_ms), _Leg(due_ms)
        self._rows, self._top = Rows(), Top()
        self._top_from_ms: int | None = due_ms + ROWS_PATIENCE_MS  # None once it may stand in.
        self._has_news = False
        self._loss: Loss | None = None

    def hear(self, reply: DepthReply) -> None:
        leg = self._depth if self._depth.has(reply.id) else self._ticks
        if not leg.has(reply.id):
            return
        match reply:
            case GatewayNotice():
                self._on_notice(leg, reply)
            case Liveness(is_live=False):
                self._refuse(leg, "the account has only delayed data", may_stand=True)
            case DepthRow() if leg is self._depth:
                leg.refusal = ""
                if not self._rows.apply(reply):
                    self.interrupt(f"the gateway's depth makes no sense at row {reply.position}", RESTART_MS)
            case Tick():
                leg.refusal = ""
                self._top.on_price(reply.type, reply.price, reply.size)
            case SizeTick():
                self._top.on_size(reply.type, reply.size)
        self._has_news = True

    def interrupt(self, reason: str, pause_ms: int) -> None:
        """Discard the book as untrustworthy, and start again in the first `look` after the pause."""
        self.stop()
        self._begin(pause_ms)
        self._loss = Loss(reason)

    def stop(self) -> None:
        self._stop(self._depth)
        self._stop(self._ticks)

    def take_loss(self) -> Loss | None:
        """Return the latest loss, once. Call this before `look`."""
        loss, self._loss = self._loss, None
        return loss

    def look(self) -> DepthView | None:
        """Send the requests that are due, and return the book if there is one and it may have changed.

        Call it as time passes, too.
        """
        self._ask()
        if self._top_from_ms is not None and self._clock.now_ms >= self._top_from_ms:
            self._top_from_ms, self._has_news = None, True
        has_news, self._has_news = self._has_news, False
        if not has_news:
            return None
        trades, held = self._top.take_trades(), self._held  # With no book to go with, they would only age.
        return None if held is None else DepthView(*held.sides(), trades)

    @property
    def _held(self) -> Rows | Top | None:
        if self._rows.has_begun:
            return self._rows
        return self._top if self._top.has_begun and self._top_from_ms is None else None

    def _ask(self) -> None:
        contract = self._contract
        for leg in (self._depth, self._ticks):
            if leg.request is None and self._clock.now_ms >= leg.due_ms:
                id, is_smart = self._channel.new_id(), contract.exchange == "SMART"
                leg.request = (
                    AskDepth(id, contract, ROWS, is_smart) if leg is self._depth else AskTicks(id, contract)
                )
                self._channel.ask(leg.request)

    def _stop(self, leg: _Leg) -> None:
        if leg.request is not None:
            self._channel.stop(leg.request)
            leg.request = None

    def _on_notice(self, leg: _Leg, notice: GatewayNotice) -> None:
        if notice.code == _RESET:
            self._rows, self._loss = Rows(), Loss(str(notice))
            self._top_from_ms = self._clock.now_ms + ROWS_PATIENCE_MS
        elif notice.code == _HALTED:
            self.interrupt(str(notice), RESTART_MS)
        elif notice.code == error_codes.COMPETING_SESSION:
            self.interrupt(str(notice), RETRY_MS)
        elif notice.code == _SOME_EXCHANGES:
            self._channel.warn(f"some exchanges are missing ({notice})")
        elif notice.code not in _REMARKS:
            self._refuse(leg, str(notice), may_stand=notice.code not in _REFUSALS)

    def _refuse(self, leg: _Leg, reason: str, may_stand: bool) -> None:
        """Give up one subscription for a while.

        A subscription that may still stand is stopped, or it would keep its place at the gateway.
        """
        if may_stand:
            self._stop(leg)
        elif leg.request is not None:
            self._channel.forget(leg.request)
        leg.request, leg.refusal, leg.due_ms = None, reason, self._clock.now_ms + RETRY_MS
        had_book = self._held is not None
        if leg is self._depth:
            self._rows, self._top_from_ms = Rows(), None
        else:
            self._top = Top()
        if self._depth.refusal and self._ticks.refusal:
            self.stop()
            self._loss = Loss(
                f"no depth ({self._depth.refusal}), and no quotes ({self._ticks.refusal})", True
            )
            return
        self._channel.warn(f"{'only its top is known' if leg is self._depth else 'no trades'} ({reason})")
        if had_book and self._held is None:
            self._loss = Loss(reason)


def stop_of(request: AskDepth | AskTicks) -> StopDepth | StopTicks:
    """Return the request that cancels a subscription."""
    return StopDepth(request.id, request.is_smart) if isinstance(request, AskDepth) else StopTicks(request.id)
