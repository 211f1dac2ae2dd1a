"""Drives the FIX front without sockets, on a clock that the test moves."""

from datetime import UTC, datetime

from tests.exchange.clients import Speaker
from tests.exchange.engine_driver import NOON_NS
from tradenet.core.fix.times import Now
from tradenet.exchange.fix.order_entry import FixFront
from tradenet.exchange.matching_engine import MatchingEngine

FIX42, FIX44 = "FIX.4.2", "FIX.4.4"


class FixDriver:
    def __init__(self, engine=None):
        self.engine = engine or MatchingEngine(NOON_NS)
        self.now = Now(0, self.engine.now_ns // 1_000_000)
        self.front = FixFront(self.engine, self.now)

    def log_on(self, name="ALICE", version=FIX44):
        client = WiredClient(self, name, version)
        assert client.log_on()[35] == "A"
        return client

    def wait(self, seconds):
        self.now = Now(*(moment + int(seconds * 1000) for moment in self.now))
        self.front.publish(self.engine.advance(self.now.wall_ms * 1_000_000), self.now)
        while self.engine.is_behind:
            self.wait(0)


class WiredClient(Speaker):
    def __init__(self, driver, name, version=FIX44):
        super().__init__(name, version)
        self.driver, self.end = driver, driver.front.connect(driver.now)

    def clock(self):
        return datetime.fromtimestamp(self.driver.now.wall_ms / 1000, UTC)

    def write(self, data):
        self.driver.front.receive(self.end, data, self.driver.now)

    def read(self):
        return self.end.session.take_output()

    def tick(self, has_room=True):
        self.driver.front.tick(self.end, self.driver.now, has_room)
        return list(iter(self.receive, None))

    def hang_up(self):
        self.driver.front.disconnect(self.end)
