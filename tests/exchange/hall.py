"""The FIX front without sockets, on a clock that the test moves."""

from datetime import UTC, datetime

from tests.exchange.clients import Speaker
from tests.exchange.floor import NOON_NS
from tradenet.core.fix.times import Now
from tradenet.exchange.fix.order_entry import FixFront
from tradenet.exchange.matching_engine import MatchingEngine

FIX42, FIX44 = "FIX.4.2", "FIX.4.4"


class Hall:
    def __init__(self, venue=None):
        self.venue = venue or MatchingEngine(NOON_NS)
        self.now = Now(0, self.venue.now_ns // 1_000_000)
        self.front = FixFront(self.venue, self.now)

    def log_on(self, name="ALICE", version=FIX44):
        client = WiredClient(self, name, version)
        assert client.log_on()[35] == "A"
        return client

    def wait(self, seconds):
        self.now = Now(*(moment + int(seconds * 1000) for moment in self.now))
        self.front.publish(self.venue.advance(self.now.wall_ms * 1_000_000), self.now)
        while self.venue.is_behind:
            self.wait(0)


class WiredClient(Speaker):
    def __init__(self, hall, name, version=FIX44):
        super().__init__(name, version)
        self.hall, self.end = hall, hall.front.connect(hall.now)

    def clock(self):
        return datetime.fromtimestamp(self.hall.now.wall_ms / 1000, UTC)

    def write(self, data):
        self.hall.front.receive(self.end, data, self.hall.now)

    def read(self):
        return self.end.session.take_output()

    def tick(self, has_room=True):
        self.hall.front.tick(self.end, self.hall.now, has_room)
        return list(iter(self.receive, None))

    def hang_up(self):
        self.hall.front.disconnect(self.end)
