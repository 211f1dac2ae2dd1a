import json
from types import SimpleNamespace

import pytest

from tests.release.keys import KEPT, copy_with_keys
from tradenet.home import Home


@pytest.fixture(params=sorted(path.name for path in KEPT.iterdir() if path.is_dir()))
def kept(request, tmp_path):
    """A copy of what one release wrote."""
    folder = copy_with_keys(KEPT / request.param, tmp_path / "kept")
    facts = json.loads((folder / "facts.json").read_text())
    return SimpleNamespace(**facts, folder=folder, member=lambda name: Home(folder / name).membership())
