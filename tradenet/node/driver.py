"""Feeds the core, and carries out what it asks for.

Whichever task has an event calls `feed_and_step`, which runs the core and carries out its effects without
yielding. So the core needs no task, lock or channel of its own, and nothing stands between a commit and the
broker. The journal's statements are among the effects, so a failing disk may raise in any caller.
"""

import logging
import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NoReturn, cast

import trio

from tradenet.brokers.port import Broker
from tradenet.core.group.arbiters.etcd import EtcdArbiter
from tradenet.core.group.manager import TICK_MS, Manager
from tradenet.core.group.member_context import Client, Effects, Swap
from tradenet.core.group.protocol.members import MemberId
from tradenet.core.trading.broker_messages import Event, Mode
from tradenet.home.arbiter_url import EtcdUrl
from tradenet.logs import event
from tradenet.mesh.link import Link
from tradenet.node.etcd_client import EtcdUnavailable, open_etcd
from tradenet.node.journal import Journal
from tradenet.node.journal_writer import JournalWriter

if TYPE_CHECKING:
    from tradenet.node.latency_meter import Meter

log = logging.getLogger("tradenet")


def wall_ms() -> int:
    return time.time_ns() // 1_000_000


class Driver:
    """Connects one `Manager` to its links, its journal, its broker and etcd."""

    def __init__(self, core: Manager, journal: Journal, broker: Broker | None, meter: "Meter | None") -> None:
        self.core, self._broker, self._meter = core, broker, meter
        core.context.metrics = None if meter is None else meter.metrics
        self.peers: dict[MemberId, Link] = {}
        self.clients: dict[Client, Link] = {}
        self._is_closed = False
        self._writer = JournalWriter(journal)
        self._swaps_in, self._swaps_out = trio.open_memory_channel[Swap | None](1)

    def feed_and_step(self, input: Callable[..., object], *arguments: object) -> None:
        """Set the clock, call `input` with the arguments, step the core, and carry out its effects."""
        if self._is_closed:
            return
        clock = self.core.clock
        clock.input_ns = time.monotonic_ns()
        clock.advance(clock.input_ns // 1_000_000, wall_ms())
        try:
            input(*arguments)
            self._carry_out(self.core.step())
        except BaseException:
            self.close()  # Other tasks run on while this unwinds. None may act on a half-made decision.
            raise

    def close(self) -> None:
        """Log off from the broker, and ignore all further input."""
        self._is_closed = True
        if self._broker is not None:
            self._broker.set_mode(Mode.OFF)

    def on_broker(self, events: Sequence[Event]) -> None:
        if self._meter is not None:
            self._meter.heard.append((time.monotonic_ns(), tuple(events)))
        self.feed_and_step(self._hear_broker, events)

    async def tick_until_stopped(self) -> None:
        while not self.core.has_stopped:
            self.feed_and_step(lambda: None)
            await trio.sleep(TICK_MS / 1000)

    async def keep_storing(self) -> None:
        """Sync the core's batches, and tell it when each is stored."""
        await self._writer.run(self._on_stored)

    async def keep_asking_etcd(self, url: EtcdUrl, group_id: str) -> NoReturn:
        """Make the etcd arbiter's calls one at a time, and give it each outcome."""
        arbiter = cast(EtcdArbiter, self.core.arbiter)
        async with open_etcd(url, group_id) as etcd:
            while True:
                swap = await self._swaps_out.receive()
                try:
                    stored = await (
                        etcd.read() if swap is None else etcd.swap(swap.base_version, swap.roster)
                    )
                except EtcdUnavailable as failure:
                    self.feed_and_step(arbiter.on_failure, str(failure))
                else:
                    self.feed_and_step(arbiter.on_answer, stored)

    def _on_stored(self, took_ns: int) -> None:
        if self._meter is not None:
            self._meter.syncs_ns.append(took_ns)
        self.feed_and_step(self.core.on_stored)

    def _hear_broker(self, events: Sequence[Event]) -> None:
        for each in events:
            self.core.on_broker(each)

    def _carry_out(self, effects: Effects) -> None:
        if self._broker is not None:
            if effects.commands:
                self._broker.send(effects.commands)
                if self._meter is not None:
                    self._meter.sent.append((time.monotonic_ns(), effects.commands))
            for mode in effects.broker_modes:
                self._broker.set_mode(mode)
        for peer, message in effects.messages:
            if (link := self.peers.get(peer)) is not None:
                link.send(message)
        for client, reply in effects.replies:
            if (link := self.clients.get(client)) is not None:
                link.send(reply)
        for party, reason in effects.expelled:
            link = self.clients.get(party) if isinstance(party, Client) else self.peers.get(party)
            if link is not None:
                log.warning("closing the link to %s: %s", link.peer.name, reason)
                link.close(reason)
        if effects.writes:
            self._writer.store(effects.writes)
        for swap in effects.arbiter_calls:
            self._swaps_in.send_nowait(swap)
        for line in effects.log_events:
            log.info("%s", line.text, extra=event(line.event, **line.fields))
