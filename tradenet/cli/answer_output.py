"""Prints the answers to advice, and works out the exit status.

JSON goes out as soon as it is known, but never by a write that blocks: while the event loop waited for a
slow reader, its links would fall silent and good advice would time out.
"""

import os
import select
import signal
import sys
from collections.abc import AsyncIterator, Awaitable, Callable
from itertools import groupby
from typing import TYPE_CHECKING, NoReturn

import msgspec
import trio

from tradenet.advisor.baskets.pipe_reader import AdviceStream, BadLine
from tradenet.advisor.pending_requests import Ticket
from tradenet.advisor.results import Order
from tradenet.cli.client_options import ClientOptions, print_orders, warn
from tradenet.core.trading.advice import Advice
from tradenet.core.trading.order import State
from tradenet.errors import BadInput, TradenetError, first_of

if TYPE_CHECKING:
    from tradenet.advisor.advice_tracker import Wait
    from tradenet.advisor.client import Group

MAX_UNWRITTEN_BYTES = 1 << 20  # Beyond this, no more advice is read.
MAX_COMPLAINTS = 20  # Different errors that are repeated on stderr.
UNSETTLED = 3
INTERRUPTED = 130
EXIT_STATUS = {
    State.WORKING: 0,
    State.FILLED: 0,
    State.CANCELLED: 0,
    State.DENIED: 1,
    State.REJECTED: 1,
    State.EXPIRED: 1,
    State.UNAVAILABLE: 1,
    State.PREAPPROVED: UNSETTLED,
    State.SENT: UNSETTLED,
    State.UNKNOWN: UNSETTLED,
}

_encode = msgspec.json.Encoder().encode_lines


class AnswerPrinter:
    """Submits advice, prints each answer, and keeps the worst exit status."""

    def __init__(self, client: ClientOptions, wait: "Wait", source: str | None) -> None:
        """`source` names the file or the stream. It is None for advice from the command's arguments."""
        self._client, self._wait, self._source = client, wait, source
        self._answered: list[Ticket] = []
        self._lines: dict[Ticket, int] = {}
        self._table: list[Ticket] = []
        self._unwritten = bytearray()
        self._news, self._room = trio.lowlevel.ParkingLot(), trio.lowlevel.ParkingLot()
        self._status = 0
        self._errors = self._unsettled = 0
        self._complaints: dict[str, None] = {}
        self._first_unsettled: Order | None = None

    def run(self, work: Callable[["Group"], Awaitable[object]]) -> int:
        """Connect and do the work, until all is answered or a signal comes. Returns the exit status."""
        self._client.check_home()
        try:
            was_interrupted = trio.run(self._run, work)
        except BaseExceptionGroup as errors:
            if not isinstance(first_of(errors), BrokenPipeError):
                self._conclude()
            raise
        self._conclude()
        return INTERRUPTED if was_interrupted and not self._unsettled else self._status

    async def send(self, group: "Group", basket: list[Advice]) -> None:
        try:
            tickets = await group.submit(basket, self._wait, self._client.timeout, self.hear)
        except BadInput as fault:
            raise BadInput(f"{self._source}: {fault}" if self._source else fault) from None
        self._table += [] if self._client.as_json else tickets

    async def send_stream(self, group: "Group", stream: AdviceStream) -> None:
        """Submit advice from a pipe as it comes, pausing while too much output is unwritten."""
        if (basket := await stream.basket()) is not None:
            await self.send(group, basket)
            return
        while lines := await stream.lines():
            for number, line in lines:
                if isinstance(line, BadLine):
                    self._fail(line.id, line.fault, number)
            good = [(number, line) for number, line in lines if isinstance(line, Advice)]
            for _, alike in groupby(good, key=lambda numbered: numbered[1].account):
                await self._send_lines(group, dict(alike))
            while len(self._unwritten) > MAX_UNWRITTEN_BYTES:
                await self._room.park()

    def hear(self, ticket: Ticket) -> None:
        """Take an answered ticket, to be printed."""
        if not self._answered:
            self._news.unpark_all()
        self._answered.append(ticket)

    async def _send_lines(self, group: "Group", lines: dict[int, Advice]) -> None:
        try:
            tickets = await group.submit(lines.values(), self._wait, self._client.timeout, self.hear)
        except BadInput as fault:
            for number, advice in lines.items():
                self._fail(advice.id or None, fault, number)
        else:
            self._lines.update(zip(tickets, lines, strict=True))

    async def _run(self, work: Callable[["Group"], Awaitable[object]]) -> bool:
        working = trio.CancelScope()
        with trio.open_signal_receiver(signal.SIGINT, signal.SIGTERM) as signals:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(_cancel_on, signals, working)
                nursery.start_soon(self._keep_writing)
                with working:
                    await self._client.serve(work)
                nursery.cancel_scope.cancel()
        return working.cancelled_caught

    async def _keep_writing(self) -> NoReturn:
        while True:
            self._take_answers()
            if not self._unwritten:
                await self._news.park()
            elif select.select([], [sys.stdout], [], 0)[1]:
                del self._unwritten[: os.write(sys.stdout.fileno(), self._unwritten[: select.PIPE_BUF])]
                self._room.unpark_all()
            else:
                await trio.lowlevel.wait_writable(sys.stdout.fileno())

    def _take_answers(self) -> None:
        tickets, self._answered = self._answered, []
        for ticket in tickets:
            outcome, number = ticket.outcome, self._lines.pop(ticket, None)
            if isinstance(outcome, TradenetError):
                self._fail(ticket.id, outcome, number)
            elif outcome is not None:
                self._count(outcome)

    def _count(self, order: Order) -> None:
        status = EXIT_STATUS[order.state]
        self._status = max(self._status, status)
        if status == UNSETTLED:
            self._unsettled += 1
            self._first_unsettled = self._first_unsettled or order
        if self._client.as_json:
            self._unwritten += _encode([order.as_json()])

    def _fail(self, id: str | None, error: TradenetError, line: int | None) -> None:
        text = str(error) if line is None else f"line {line}: {error}"
        self._status = max(self._status, error.exit_status)
        self._errors += 1
        if len(self._complaints) < MAX_COMPLAINTS:
            self._complaints[f"{self._source}: {text}" if self._source else text] = None
        if self._source and self._client.as_json:
            self._unwritten += _encode([{"id": id, "error": text}])
            self._news.unpark_all()

    def _conclude(self) -> None:
        """Print what is left: the JSON or the table, the errors, and what to do about unsettled advice."""
        self._take_answers()
        sys.stdout.buffer.write(self._unwritten)
        sys.stdout.buffer.flush()
        if orders := [ticket.outcome for ticket in self._table if isinstance(ticket.outcome, Order)]:
            print_orders(orders, as_json=False)
        for complaint in self._complaints:
            warn(complaint)
        if self._errors > len(self._complaints):
            warn(f"{self._errors} advice were refused in all")
        if (order := self._first_unsettled) is None:
            return
        if self._source is None:
            warn(how_to_settle(order))
        else:
            warn(
                f"{self._unsettled} advice may or may not be placed "
                f"({order.id}: {order.reason or order.state}); "
                "repeat them only under the same ids, or look them up with `tradenet orders`"
            )


def how_to_settle(order: Order) -> str:
    """A message that says how to learn the fate of an unsettled order."""
    why = f" ({order.reason})" if order.reason else ""
    return f"{order.id} is {order.state}{why}; {repeat_hint(order.id)}"


def repeat_hint(id: str) -> str:
    return f"repeat the command with --id {id}, which cannot place it twice"


async def _cancel_on(signals: AsyncIterator[int], scope: trio.CancelScope) -> None:
    await anext(signals)
    scope.cancel()
