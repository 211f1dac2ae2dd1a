"""Works out what a Queen would make of the account, while none is running.

This is her own desk, on this home's journal and the broker's answers. Its records are thrown away, and of
its commands only the questions go to the broker.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import trio

from tradenet.brokers.port import Broker
from tradenet.core.group.protocol.log import GroupRecord
from tradenet.core.group.replica import folded_in
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.desk.desk import Desk
from tradenet.core.trading.desk.journal_draft import OrderNumbers
from tradenet.core.trading.state.ledger import Ledger
from tradenet.core.trading.timing import Clock
from tradenet.doctor_findings import Finding, warning
from tradenet.files.database import read_database
from tradenet.home.joined_groups import Membership
from tradenet.node import journal
from tradenet.tools.doctor.account_checks import check_opening, check_positions

ACCOUNT_SECONDS = 15.0  # For the broker's positions and orders.
PRICE_SECONDS = 10.0  # For first quotes. The desk gives up on each sooner.
SETTLE_SECONDS = 0.5  # For rates, and for quotes that are better than the broker's valuation.
STEP_SECONDS = 0.02

_QUESTIONS = (b.AskHoldings, b.Query, b.MassStatusRequest, b.LookUp, b.Subscribe, b.Unsubscribe)


@contextmanager
def read_ledger(membership: Membership) -> Iterator[Ledger]:
    """Fold the journal, committed or not, as this manager would if it became Queen."""
    path = membership.state_dir / journal.FILE_NAME
    with read_database(path, journal.FORMAT_VERSION) as connection:
        storage = journal.Journal(path, connection, connection)
        with storage.at_one_moment():
            ledger = Ledger(folded_in(storage.checkpoint()).books, storage.open_orders(), storage)
            for record in (record for entry in storage.entries() for record in entry.records()):
                if not isinstance(record, GroupRecord):
                    ledger.apply(record)
        yield ledger


class DryRun:
    """A desk that may not trade, fed with the broker's events."""

    def __init__(self, ledger: Ledger, broker: Broker) -> None:
        self._broker, self._clock = broker, Clock(0)
        self._tick()
        self._desk = Desk(
            ledger, broker.capabilities, OrderNumbers("", 0, 0), self._clock, halt_on_foreign=False
        )

    def hear(self, events: Sequence[b.Event]) -> None:
        self._tick()
        for event in events:
            self._desk.on_broker(event)

    async def findings(self) -> list[Finding]:
        """Wait for the account and its prices, and judge them. Call it once the broker has logged on."""
        desk = self._desk
        with trio.move_on_after(ACCOUNT_SECONDS):
            while desk.connection and not (desk.is_reconciled and desk.checked != b.Checked.AWAITED):
                await self._step()
        settled_at = trio.current_time() + SETTLE_SECONDS * bool(desk.ledger.account.positions)
        with trio.move_on_after(PRICE_SECONDS):
            while desk.connection and (trio.current_time() < settled_at or desk.marks.are_awaited()):
                await self._step()
        if desk.connection is None:
            return [
                warning("opening", "the broker hung up before it had given the account", "Run this again.")
            ]
        return [check_positions(desk.checked), *check_opening(desk.obstacles(), desk.checked)]

    async def _step(self) -> None:
        self._tick()
        self._desk.work(may_trade=False)
        _, commands, _ = self._desk.draft.take()
        due = self._desk.committed(commands, self._desk.connection, may_trade=False)
        self._broker.send([command for command in due if isinstance(command, _QUESTIONS)])
        await trio.sleep(STEP_SECONDS)

    def _tick(self) -> None:
        self._clock.advance(int(trio.current_time() * 1000), time.time_ns() // 1_000_000)
