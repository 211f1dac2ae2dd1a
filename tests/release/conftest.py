import json
from types import SimpleNamespace

import pytest

from tests.release.keys import KEPT, copy_with_keys
from tests.release.released import MixedRig, unpack
from tradenet.home import Home


@pytest.fixture(params=sorted(path.name for path in KEPT.iterdir() if path.is_dir()))
def kept(request, tmp_path):
    """A copy of what one release wrote."""
    folder = copy_with_keys(KEPT / request.param, tmp_path / "kept")
    facts = json.loads((folder / "facts.json").read_text())
    return SimpleNamespace(**facts, folder=folder, member=lambda name: Home(folder / name).membership())


@pytest.fixture(scope="session")
def released_source(tmp_path_factory):
    return unpack(tmp_path_factory.mktemp("released"))


@pytest.fixture
def mixed(tmp_path, released_source):
    with MixedRig(tmp_path, released_source) as rig:
        yield rig
    logs = {path.name: path.read_text() for path in sorted(tmp_path.glob("*.log"))}
    for name, log in logs.items():
        print(f"--- {name}\n{log[-6000:]}")  # Shown if the test has failed.
    assert not any("Traceback" in log for log in logs.values())
