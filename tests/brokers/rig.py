"""An adapter under test, and everything that it has said."""

from contextlib import asynccontextmanager
from decimal import Decimal

import trio

from tradenet.brokers.registry import parse_broker_url
from tradenet.core.trading.advice import Side, TimeInForce
from tradenet.core.trading.broker_messages import (
    Cancel,
    Cash,
    Commission,
    Connected,
    HoldingsChanged,
    Mode,
    OrderReport,
    Place,
    Query,
    Rates,
    Valued,
)
from tradenet.core.trading.instrument import Instrument

AAPL = Instrument("AAPL")
PATIENCE_S = 30
ASIDE = (
    Cash | Commission | HoldingsChanged | Rates | Valued
)  # Not every broker has them, and they come unasked.


def place(number, limit=None, stop=None, instrument=AAPL, tif=TimeInForce.DAY):
    limit, stop = limit and Decimal(limit), stop and Decimal(stop)
    return Place(number, instrument, Side.BUY, Decimal(100), limit, stop, tif)


def cancel(number, request_number="C1", broker_id="", instrument=AAPL):
    return Cancel(number, request_number, instrument, Side.BUY, Decimal(100), broker_id)


def query(number, broker_id="", instrument=AAPL):
    return Query(number, instrument, Side.BUY, broker_id)


async def until(server, condition):
    await trio.to_thread.run_sync(server.wait_for, condition)


class Rig:
    def __init__(self, adapter):
        self.adapter = adapter
        self.batches = []
        self.asides = []
        self.react = lambda events: None
        self._into, self._unread = trio.open_memory_channel(1_000_000)

    @property
    def events(self):
        return [event for batch in self.batches for event in batch]

    def listen(self, events):
        self.asides += [event for event in events if isinstance(event, ASIDE)]
        if not (events := [event for event in events if not isinstance(event, ASIDE)]):
            return
        self.batches.append(events)
        for event in events:
            self._into.send_nowait(event)
        self.react(events)

    def send(self, *commands):
        self.adapter.send(commands)

    async def next(self):
        with trio.fail_after(PATIENCE_S):
            return await self._unread.receive()

    async def skip_to(self, kind):
        with trio.fail_after(PATIENCE_S):
            while not isinstance(event := await self.next(), kind):
                pass
        return event

    async def report(self):
        event = await self.next()
        assert isinstance(event, OrderReport), event
        return event.report

    async def described(self, **fields):
        """Skips to the next report that has these values."""
        with trio.fail_after(PATIENCE_S):
            while True:
                event = await self.skip_to(OrderReport)
                if all(getattr(event.report, name) == value for name, value in fields.items()):
                    return event


@asynccontextmanager
async def running(url, state_dir, mode=Mode.ON, route=None):
    rig = Rig(parse_broker_url(url).open(state_dir, route))
    async with trio.open_nursery() as nursery:
        nursery.start_soon(rig.adapter.run, rig.listen)
        rig.adapter.set_mode(mode)
        yield rig
        nursery.cancel_scope.cancel()


@asynccontextmanager
async def connected(url, state_dir):
    async with running(url, state_dir) as rig:
        await rig.skip_to(Connected)
        yield rig
