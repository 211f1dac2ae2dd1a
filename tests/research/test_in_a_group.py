"""Research in a real group: its provider's bars, and a rule that trades there."""

from functools import partial

import pytest
import trio

from tests.research.series import walk, write_csv
from tests.strategy.conftest import haste, rig  # noqa: F401
from tests.strategy.live import Bars, observed, placed, settled, trading
from tradenet.backtest import run
from tradenet.core.group.protocol.members import Role
from tradenet.research import read
from tradenet.research.elder_rules import Crossover

pytestmark = pytest.mark.usefixtures("haste")


def crossing():
    return observed(Crossover(2, 3, quantity=7))


async def test_a_rule_gives_its_backtests_orders_live_and_none_again_after_a_restart(rig):  # noqa: F811
    source = Bars(9, 8, 7, 6, 5, 9, 9, 2, 1, 1, shown=6)
    for shown, position in ((7, 7), (7, 7), (8, 7), (9, 0), (9, 0)):
        source.shown = shown
        async with trading(rig, strategy := crossing(), "RULE", source):
            assert await settled(strategy, shown - 1) == position
    backtested = [(fill.side, fill.quantity) for fill in run(crossing(), source.all).fills]
    assert placed(rig, "RULE") == backtested == [("buy", 7), ("sell", 7)]


async def test_bars_from_a_provider_are_those_of_its_file(rig, tmp_path):  # noqa: F811
    file = write_csv(tmp_path / "acme.csv", walk(60))
    rig.add("pia", Role.PROVIDER)
    rig.start("pia", "--source", str(tmp_path))
    rig.add("rita", Role.REQUESTOR)
    async with rig.connect() as group:
        await group.status()
    asked = await trio.to_thread.run_sync(partial(read, "acme", interval="1w", home=rig.home("rita")))
    assert (asked.symbol, asked.bars) == ("ACME", read(file, interval="1w").bars)
