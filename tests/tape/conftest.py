import pytest

from tests.builds import BUILDS, built
from tradenet.tape import databento, itch, lobster, sets

USES = (
    (lobster, "lobster_scan", "lobster_scan", None),
    (itch, "ItchScanner", "itch_scan", "ItchScanner"),
    (databento, "DatabentoScanner", "databento_scan", "DatabentoScanner"),
    (databento, "DatabentoRow", "databento_scan", "DatabentoRow"),
    (databento, "DatabentoTranslator", "databento_flow", "DatabentoTranslator"),
    (databento, "instants", "databento_flow", "instants"),
    (sets, "SetsTranslator", "sets_flow", "SetsTranslator"),
)


@pytest.fixture(params=BUILDS)
def build(request, monkeypatch):
    """The loaders use that build's inner loops. Its events are of its own class, so compare their tuples."""
    for user, name, module_name, attribute in USES:
        module = built(f"tradenet.tape.{module_name}", request.param)
        monkeypatch.setattr(user, name, getattr(module, attribute) if attribute else module)
