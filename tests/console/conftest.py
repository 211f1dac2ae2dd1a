import time
from decimal import Decimal

import pytest

from tests.brokers.minimal_broker import MinimalBroker
from tests.console.bench import Console, extend
from tests.system.rig import Rig
from tradenet.core.group.protocol.members import Role
from tradenet.core.trading.limits import Bounds, Limits

DAY_SECONDS = 86_400
PACKAGE_SECONDS = 90


@pytest.fixture(scope="package")
def broker():
    with MinimalBroker(dedup=False) as broker:
        extend(broker)
        yield broker


@pytest.fixture(scope="package")
def rig(tmp_path_factory, broker):
    """`ada` is a plain advisor, and `hal` may halt."""
    if (left := -time.time() % DAY_SECONDS) < PACKAGE_SECONDS:
        time.sleep(left)  # At midnight UTC a group stops listing the day's finished orders.
    with Rig(tmp_path_factory.mktemp("console")) as rig:
        rig.form(broker.url, limits=Limits(Bounds(max_order_quantity=Decimal(50_000))))
        rig.add("hal", Role.ADVISOR, may_halt=True)
        yield rig
    for path in rig.directory.glob("*.log"):
        assert "Traceback" not in path.read_text(), path.read_text()


@pytest.fixture(scope="package")
def shared_console(rig):
    with Console(rig, "hal") as console:
        yield console


@pytest.fixture
def console(shared_console):
    shared_console.ready()
    return shared_console
