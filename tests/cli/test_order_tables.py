"""What tells a stop order from a market order."""

from msgspec.structs import replace

from tests.advisor.fake_queen import order_for
from tradenet import Advice, State
from tradenet.advisor.results import public_order
from tradenet.cli.connection import print_orders
from tradenet.cli.views import _in_a_line

JOURNALLED = order_for(Advice.sell(5, "MSFT", stop="95.5", tif="gtc", id="a"), State.WORKING)
STOP = public_order(JOURNALLED, "desk")
MARKET = public_order(order_for(Advice.sell(5, "MSFT", id="b"), State.WORKING), "desk")


def test_json_has_the_stop_and_the_time_in_force_where_they_are_known():
    foreign = public_order(replace(order_for(Advice.buy(1, "A"), State.WORKING), advisor=""), "desk")
    terms = [(row["stop"], row["tif"]) for row in (each.as_json() for each in (STOP, MARKET, foreign))]
    assert terms == [("95.5", "gtc"), (None, "day"), (None, None)]


def test_a_stop_takes_room_only_where_there_is_one(capsys):
    print_orders([STOP, MARKET], as_json=False)
    headings, stop, _ = capsys.readouterr().out.splitlines()
    assert headings.index("STOP") == stop.index("95.5")
    print_orders([MARKET], as_json=False)
    assert "STOP" not in capsys.readouterr().out
    assert "MSFT stop 95.5" in _in_a_line(STOP)
    assert "stop" not in _in_a_line(MARKET)
