from fractions import Fraction

import pytest

from tests.exchange.engine_driver import ASK, BID, CLOSE, NOON_NS, EngineDriver, tape_of
from tradenet.core.market.order_events import Action
from tradenet.core.market.units import SECOND_NS
from tradenet.exchange.matching_engine import EVENTS_PER_TURN, MatchingEngine
from tradenet.exchange.replay import Replay
from tradenet.exchange.replay_pace import Pace

OPENING = [(0, Action.ADD, 1, BID, 50, 100), (0, Action.ADD, 2, ASK, 51, 100)]


class Paced(EngineDriver):
    def __init__(self, *rows, speed=1, is_held=False):
        replay = Replay([tape_of(*rows)])
        super().__init__(engine=MatchingEngine.over(replay))
        self.lines = []
        self.pace = Pace(self.engine, replay, speed and Fraction(speed), self.lines.append, is_held)
        self.at(0)

    def at(self, seconds):
        return self.pace.advance(int((777 + Fraction(seconds)) * SECOND_NS))


def test_opening_plays_on_until_the_book_has_two_sides_and_no_further():
    driver = Paced(OPENING[0], (60, Action.ADD, 2, ASK, 51, 5), (61, Action.DELETE, 2, ASK, 51, 5))
    assert driver.touch() == ("100@50", "5@51")


@pytest.mark.parametrize(("speed", "due_s"), [("10", 3), ("0.25", 120), ("1000000", "0.00003")])
def test_speed_scales_the_time_between_events(speed, due_s):
    driver = Paced(*OPENING, (30, Action.REDUCE, 1, BID, 50, 40), CLOSE, speed=speed)
    driver.at(Fraction(due_s) - Fraction(1, SECOND_NS))
    assert driver.touch()[0] == "100@50"
    driver.at(due_s)
    assert driver.touch()[0] == "60@50"


@pytest.mark.parametrize("speed", [None, 10**9])
def test_after_the_end_the_clock_goes_on_in_real_time(speed):
    driver = Paced(*OPENING, CLOSE, speed=speed)
    driver.at(1)
    ended_ns = driver.engine.now_ns
    driver.at(3)
    assert driver.engine.now_ns - ended_ns == 2 * SECOND_NS
    assert ended_ns - NOON_NS <= (CLOSE[0] + 1) * SECOND_NS
    assert not driver.engine.is_behind
    (line,) = driver.lines
    assert line.startswith("the replay has ended: 3 events")


def test_held_replay_loses_no_time():
    driver = Paced(*OPENING, CLOSE, is_held=True)
    driver.at(100)
    driver.pace.is_held = False
    driver.at(200)
    driver.at(205)
    assert driver.engine.now_ns == NOON_NS + 5 * SECOND_NS


def test_backlog_is_told_each_time_that_it_doubles_and_at_the_end():
    busy = [(10 + turn, Action.ADD, 9, BID, 40, 1) for turn in range(5) for _ in range(EVENTS_PER_TURN)]
    driver = Paced(*OPENING, *busy, speed=10)
    for seconds in ("1.0", "2.6", "3.0", "4.5", "4.6"):
        driver.at(seconds)
    assert driver.lines == [
        "the replay is behind: backlog 1.500 s, drift 0 ppm",
        "the replay is behind: backlog 3.200 s, drift 0 ppm",
        "the replay has ended: 2502 events in 4.600 s, worst backlog 3.200 s, drift 0 ppm",
    ]
