"""Loads the broker adapters that other packages register. An entry point's name is the URL's scheme."""

import inspect
from typing import TYPE_CHECKING

from tradenet.brokers.adapter import BrokerAdapter
from tradenet.brokers.credentials import CredentialVariable
from tradenet.core.trading.values import printable
from tradenet.errors import BadInput

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

ENTRY_POINTS = "tradenet.brokers"


class AdapterUnavailable(BadInput):
    """The URL may be sound, but no installed package can serve it."""


def schemes() -> list[str]:
    """Return the schemes that installed packages register, without importing those."""
    return sorted({printable(each.name.lower()) for each in _entry_points()})


def load(scheme: str) -> type[BrokerAdapter] | None:
    """Import and return the adapter that a package registers for `scheme`, or None if none does."""
    found = {each.value: each for each in _entry_points() if each.name.lower() == scheme}
    if not found:
        return None
    if len(found) > 1:
        rivals = " and ".join(sorted(map(_origin, found.values())))
        raise AdapterUnavailable(f"broker URL: {scheme}:// is registered by {rivals}; uninstall all but one")
    [entry] = found.values()
    try:
        adapter_class: type[BrokerAdapter] = entry.load()
    except (Exception, SystemExit) as error:  # It is somebody else's code.
        fault = printable(f"cannot be loaded: {type(error).__name__}: {error}")
    else:
        fault = _misdeclaration(adapter_class)
    if fault:
        raise AdapterUnavailable(f"broker URL: the adapter for {scheme}://, {_origin(entry)}, {fault}")
    return adapter_class


def _entry_points() -> list["EntryPoint"]:
    from importlib.metadata import entry_points  # Slow to import, and a built-in scheme never needs it.

    try:
        return list(entry_points(group=ENTRY_POINTS))
    except (OSError, TypeError, ValueError) as error:
        raise AdapterUnavailable(
            printable(f"an installed package's entry_points.txt is damaged: {error}")
        ) from None


def _origin(entry: "EntryPoint") -> str:
    return printable(f"{entry.value} of the package {entry.dist.name}" if entry.dist else entry.value)


def _misdeclaration(found: object) -> str:
    """Say what keeps `found` from being an adapter. Empty if nothing does."""
    if not (isinstance(found, type) and issubclass(found, BrokerAdapter)):
        return "is not a subclass of tradenet.brokers.adapter.BrokerAdapter"
    if inspect.isabstract(found):
        return f"does not define {', '.join(sorted(found.__abstractmethods__))}"
    for name, kind in (("credentials", CredentialVariable), ("file_parameters", str)):
        declared = getattr(found, name)
        if not (isinstance(declared, tuple) and all(isinstance(each, kind) for each in declared)):
            return f"must declare {name} as a tuple of {kind.__name__}"
    return ""
