"""A Queen's desk, the adapter and the simulated gateway, joined by bytes and moved by one mock clock."""

from msgspec.structs import replace

from tests.core.execution.algo_bench import AlgoBench
from tests.core.trading.desk_bench import NOON_MS
from tests.exchange.owner import Owner
from tradenet.brokers.ib.codec import Codec
from tradenet.brokers.ib.order_ids import OrderIds
from tradenet.brokers.ib.session import GatewaySession
from tradenet.brokers.registry import parse_broker_url
from tradenet.core.execution.algo_engine import AlgoEngine
from tradenet.core.fix.times import Now
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.limits import CAUTIOUS
from tradenet.core.trading.timing import DAY_MS, Clock
from tradenet.exchange.matching_engine import MatchingEngine
from tradenet.exchange.tws.gateway import Gateway

URL = parse_broker_url("ib://gateway:4002?client_id=7").gateway
STEP_MS = 50


class Tws(Owner):
    """It does not tell a client of other people's trades, and forgets day orders without a word."""

    def __init__(self, prices, **switches):
        super().__init__(prices)
        self.clock = Clock(NOON_MS)
        self._engine = MatchingEngine(NOON_MS * 10**6, 0, self._markets)
        self._core = Gateway(self._engine, Now(0, NOON_MS))
        self._ids, self._peer = OrderIds(), None
        self.set(reports_expiries=False, **switches)

    def connect(self):
        self.hang_up()
        self._peer, self._codec = self._core.connect(), Codec(URL.client_id)
        self._session = GatewaySession(URL, self._ids, self.clock)

    def hang_up(self):
        if self._peer is not None:
            self._core.disconnect(self._peer)
            self._peer = None

    def pass_time(self, duration_ms, wall_ms=None):
        self.clock.now_ms += duration_ms
        self.clock.wall_ms += wall_ms or duration_ms
        self._catch_up()

    def exchange(self, commands):
        """Returns what the adapter says, once the gateway has answered all that it can."""
        session, codec = self._session, self._codec
        session.command(commands)
        while True:
            for request in session.send_queue.take_requests():
                codec.encode(request)
            self._core.receive(self._peer, sent := codec.take_output())
            heard = bytes(self._peer.output)
            self._peer.output.clear()
            session.hear(codec.decode(heard))
            assert not session.ending
            if not sent and not heard:
                events, session.send_queue.events = session.send_queue.events, []
                return events

    def _catch_up(self):
        reports = self._engine.advance(self.clock.wall_ms * 10**6)
        self._core.advance(Now(self.clock.now_ms, self.clock.wall_ms), reports)

    def _do(self, action):
        value = action()
        self._catch_up()
        return value


class Queen(AlgoBench):
    """With the limits of `init`, but for `changes`. She has had a few seconds to look at the account."""

    def __init__(self, tws, **changes):
        self.tws, self.clock_error_ms = tws, 0
        super().__init__(
            capabilities=URL.capabilities, limits=replace(CAUTIOUS, group=replace(CAUTIOUS.group, **changes))
        )
        self.wait(3000)

    @property
    def positions(self):
        return {key: each.quantity for key, each in self.ledger.account.positions.items() if each.quantity}

    @property
    def profit(self):
        return self.desk.valuation.daily_profit()

    @property
    def exposure(self):
        return self.desk.valuation.gross_exposure()

    def hear(self, event):
        """A new Queen logs on, and is connected only when the adapter says so."""
        assert event == b.Connected()
        self.algo_engine = AlgoEngine(self.desk, self.clock, None)
        self.tws.connect()

    def commit(self, commands, origin):
        written = self.desk.committed(commands, origin, may_trade=True)
        self.written += written
        for event in self.tws.exchange(written):
            self.desk.on_broker(event)
            self.algo_engine.on_broker(event)

    def wait(self, duration_ms):
        for _ in range(duration_ms // STEP_MS):
            self.tws.pass_time(STEP_MS)
            self._set_clock()
            self.commit(*self.seal())

    def decide(self, advice):
        """The order, after all that it may wait for."""
        id = self.submit(advice)
        for _ in range(15_000 // STEP_MS):
            self.wait(STEP_MS)
            if (order := self[id]) is not None and order.state not in ("preapproved", "sent"):
                self.wait(500)
                return self[id]
        raise AssertionError(f"{advice} was not decided")

    def stop(self):
        self.tws.hang_up()

    def start_again(self):
        self._set_clock()
        self.fail_over()

    def next_day(self):
        self.tws.pass_time(0, DAY_MS)
        self._set_clock()

    def _set_clock(self):
        self.clock.advance(self.tws.clock.now_ms, self.tws.clock.wall_ms + self.clock_error_ms)
