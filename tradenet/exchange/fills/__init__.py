"""Fill models: how clients' orders trade against history. `FillModel` says how to write one."""

from importlib.metadata import entry_points

from tradenet.core.trading.values import printable, quoted
from tradenet.errors import BadInput
from tradenet.exchange.fills.model import Fill, FillModel
from tradenet.exchange.fills.paper import PaperFills
from tradenet.exchange.fills.realistic import RealisticFills
from tradenet.exchange.symbol_market import Incoming

__all__ = ["Fill", "FillModel", "Incoming", "PaperFills", "RealisticFills"]

ENTRY_POINTS = "tradenet.fills"
DEFAULT_FILLS = "realistic"

_BUILT_IN: dict[str, type[FillModel]] = {"realistic": RealisticFills, "paper": PaperFills}


def fill_model(name: str) -> type[FillModel]:
    """The fill model of this name: a built-in one, or one that a package offers by entry point."""
    if name in _BUILT_IN:
        return _BUILT_IN[name]
    registered = entry_points(group=ENTRY_POINTS)
    if name not in registered.names:
        names = ", ".join(sorted({*_BUILT_IN, *registered.names}))
        raise BadInput(printable(f"the fill model {quoted(name)} is not one of {names}"))
    try:
        found = registered[name].load()
    except Exception as error:  # It is somebody else's code.
        raise BadInput(printable(f"fill model {name}: {type(error).__name__}: {error}")) from error
    if not (isinstance(found, type) and issubclass(found, FillModel)):
        raise BadInput(f"the entry point {quoted(name)} is not a subclass of {__name__}.FillModel")
    return found
