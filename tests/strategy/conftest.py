import pytest

from tests.system.rig import Rig


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("group")) as rig:
        rig.form(rig.start_exchange(), managers=1)
        yield rig


@pytest.fixture
def haste(monkeypatch):
    monkeypatch.setattr("tradenet.strategy.live_feed.MAX_POLL_SECONDS", 0.02)
    monkeypatch.setattr("tradenet.strategy.order_link.INQUIRY_SECONDS", 0.05)
