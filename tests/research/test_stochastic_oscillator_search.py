"""The compiled search against a plain one that keeps whole lists."""

import math
from itertools import product

import pytest

from tests.research.series import by_compiled_loops, by_events, stances, walk
from tradenet.research.stochastic_oscillator_search import StochasticSearch, _calls

BARS = walk(500, seed=3)


def test_the_curve_gives_5_14_and_21_at_a_smoothing_of_3():
    assert StochasticSearch(smoothed_count=1).family() == [(5, 3), (14, 3), (21, 3)]
    widths = [width for width, _ in StochasticSearch(smoothed_count=1, raw_count=30).family()]
    assert widths == sorted(set(widths))


def test_simple_widths_go_in_steps():
    search = StochasticSearch(widths="simple", raw_count=2, raw_step=4, smoothed_count=2, smoothed_step=2)
    assert search.family() == [(5, 3), (9, 3), (5, 5), (9, 5)]


def test_a_stream_calls_at_a_crossing_in_its_zone():
    raw, smoothed = BARS.prices.lines("stochastic:5,1,3")
    [calls] = _calls(BARS.prices, "stochastic:5,1,3", 30)
    for at in range(7, len(calls)):
        was, now = (round(raw[each] - smoothed[each], 6) for each in (at - 1, at))
        assert calls[at] == int(was <= 0 < now and smoothed[at] <= 30) - int(
            was >= 0 > now and smoothed[at] >= 70
        )


class Trader:
    def __init__(self):
        self.stance = self.held = 0
        self.entry, self.transactions, self.growth = 0, [], [0]

    def open(self, price):
        if self.held != self.stance:
            self.transactions += [math.log(price / self.entry)] if self.held > 0 else []
            self.held, self.entry = self.stance, price

    def close(self, price):
        self.growth.append(sum(self.transactions) + (math.log(price / self.entry) if self.held > 0 else 0))

    def score(self, search):
        if search.look_back_by == "transactions":
            return round(sum(self.transactions[-search.look_back :]), 9)
        return round(self.growth[-1] - self.growth[-search.look_back - 1 :][0], 9)


def plainly(search):
    prices = BARS.prices
    calls = [_calls(prices, name, search.zone)[0] for name in search.indicators()]
    streams, me = [Trader() for _ in calls], Trader()
    chosen, judged, signal, barred = streams[0], 0, 0, 0
    for at, (open, close) in enumerate(zip(prices.open, prices.close, strict=True)):
        for stream, own in zip(streams, calls, strict=True):
            stream.open(open)
            stream.close(close)
            stream.stance = int(own[at]) or stream.stance
        me.open(open)
        latest = me.transactions[judged:][-search.bad_limit :]
        if search.selection == "continuous" or (len(latest) == search.bad_limit and max(latest) < 0):
            chosen, judged = (
                max([chosen, *streams], key=lambda each: each.score(search)),
                len(me.transactions),
            )
        votes = sum(stream.stance for stream in streams)
        signal = ((votes > 0) - (votes < 0) or signal) if search.selection == "voted" else chosen.stance
        if me.held and 0 < search.forced_sell_percent <= round(100 * me.held * (1 - close / me.entry), 7):
            barred = me.held
        barred = barred if barred == signal else 0
        me.stance = 0 if barred else signal
        yield me.stance


SETTINGS = [
    {
        "selection": selection,
        "look_back_by": by,
        "look_back": count,
        "forced_sell_percent": percent,
        "raw_count": 2,
    }
    for selection, (by, count), percent in product(
        ("voted", "reactive", "continuous"), (("transactions", 2), ("periods", 30)), (0, 2)
    )
]


@pytest.mark.parametrize("settings", SETTINGS, ids=lambda each: "-".join(map(str, each.values())))
def test_it_selects_as_the_plain_one_does_in_one_call_and_bar_by_bar(settings):
    assert stances(StochasticSearch(**settings), BARS) == list(plainly(StochasticSearch(**settings)))
    positions = [
        road(StochasticSearch(**settings, short_percent=50), BARS)[0]
        for road in (by_compiled_loops, by_events)
    ]
    assert list(positions[0]) == list(positions[1])


def test_each_setting_changes_the_trades():
    varied = [each for each in SETTINGS if each["selection"] != "voted" or each["look_back"] == 2]
    varied.append({**varied[2], "bad_limit": 1})
    assert len({tuple(stances(StochasticSearch(**each), BARS)) for each in varied}) == len(varied)
