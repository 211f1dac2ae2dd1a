"""One connection to a FIX broker, from its Logon to its end."""

import logging
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import NoReturn

import trio

from tradenet.brokers.connection_errors import Broken
from tradenet.brokers.fix.field_readers import UnreadableMessage
from tradenet.brokers.fix.sequence_file import SequenceFile
from tradenet.brokers.fix.translator import FixTranslator
from tradenet.brokers.fix.transport import Transport
from tradenet.brokers.port import Listener
from tradenet.core.fix import tags
from tradenet.core.fix.codec import Garbled, Message
from tradenet.core.fix.session import TICK_MS, Ending, LoggedOn, Session, Skipped
from tradenet.core.fix.times import Now
from tradenet.core.trading.broker_messages import Command, Connected, Event
from tradenet.core.trading.values import quoted

log = logging.getLogger(__name__)


def now() -> Now:
    return Now(int(trio.current_time() * 1000), time.time_ns() // 1_000_000)


class FixConnection:
    """Joins a socket, a FIX session and a translator, until one of them ends."""

    def __init__(
        self,
        transport: Transport,
        session: Session,
        translator: FixTranslator,
        numbers: SequenceFile | None,
        listener: Listener,
    ) -> None:
        self._transport, self._session, self._translator = transport, session, translator
        self._numbers, self._listener = numbers, listener
        self._scope = trio.CancelScope()
        self._ending: Ending | None = None
        self._answers: list[Event] = []  # Known at `send`, which may not call the listener.
        self._has_answers = trio.Event()
        self.logged_on_ms: int | None = None
        self.was_dropped = False  # By the broker or the network, rather than by us.

    async def run(self) -> Ending:
        try:
            with self._scope:
                self._flush()
                async with trio.open_nursery() as nursery:
                    for task in (self._read, self._keep_time, self._transport.write_backlog):
                        nursery.start_soon(self._until_broken, task)
        finally:
            self.close("")
        return self._ending or Ending("closed")

    def send(self, commands: Sequence[Command]) -> None:
        if self._ending is not None or not self._session.is_logged_on:
            return
        moment = now()
        for command in commands:
            if (answer := self._translator.send(command, moment)) is not None:
                self._answers.append(answer)
                self._has_answers.set()
        self._flush()

    def close(self, reason: str) -> None:
        """Send a Logout if that takes no waiting, and hang up."""
        if self._ending is None:
            self._session.log_out(reason, now())
            with suppress(Broken, OSError):
                self._write()
            self._end(Ending(reason))

    async def _until_broken(self, task: Callable[[], Awaitable[None]]) -> None:
        try:
            await task()
        except Broken as error:
            self._end(Ending(str(error)), dropped=True)

    async def _read(self) -> None:
        while self._ending is None:
            data = await self._transport.read()
            events: list[Event] = []
            trouble = self._digest(data, events)
            if trouble:
                log.error("%s; reconnecting to reconcile", trouble)
                self.close(trouble)
            else:
                self._flush()
            if events:
                self._listener(events)

    def _digest(self, data: bytes, events: list[Event]) -> str:
        """Add the events in `data` to `events`. Return why the connection cannot be trusted, if so."""
        moment, trouble = now(), ""
        for heard in self._session.receive(data, moment):
            match heard:
                case Message():
                    try:
                        events += self._translator.receive(heard, moment)
                    except UnreadableMessage as error:
                        number = quoted(heard.get(tags.CL_ORD_ID, ""))
                        trouble = f"the report of order {number} cannot be read: {error}"
                case LoggedOn():
                    self.logged_on_ms = moment.monotonic_ms
                    self._translator.request_mass_status(moment)
                    events.append(Connected())
                case Skipped():
                    trouble = f"{heard.count} of the broker's messages were lost, and not sent again"
                case Garbled():
                    log.warning("a message from the broker was garbled: %s", heard.reason)
        return trouble

    async def _keep_time(self) -> NoReturn:
        while True:
            with trio.move_on_after(TICK_MS / 1000):
                await self._has_answers.wait()
            await trio.lowlevel.checkpoint_if_cancelled()
            answers, self._answers, self._has_answers = self._answers, [], trio.Event()
            self._session.tick(now())
            self._flush()
            if answers:
                self._listener(answers)

    def _flush(self) -> None:
        broke = None
        try:
            self._write()
        except Broken as error:
            broke = Ending(str(error))
        except OSError as error:
            self._end(Ending(f"the sequence numbers cannot be stored: {error.strerror}"))
        if (ending := self._session.ending or broke) is not None:
            self._end(ending, dropped=ending.by_peer or ending is broke)

    def _write(self) -> None:
        if output := self._session.take_output():
            if self._numbers is not None:
                self._numbers.reserve()
            self._transport.write(output)

    def _end(self, ending: Ending, dropped: bool = False) -> None:
        if self._ending is None:
            self._ending, self.was_dropped = ending, dropped
            self._scope.cancel()
            self._transport.close()
