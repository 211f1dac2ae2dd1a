"""Exports that are imported when they are first used, so that `import tradenet` does not pay for libp2p."""

from collections.abc import Callable, Mapping, Sequence
from importlib import import_module


def lazy_names(
    package: str, modules: Mapping[str, Sequence[str]], root: str = ""
) -> tuple[Callable[[str], object], Callable[[], list[str]]]:
    """Return a package's `__getattr__` and `__dir__`, given the names that each module exports.

    A module with no names is itself the export. The modules are named from `root`, which is by default the
    package.
    """

    def get(name: str) -> object:
        if name in modules and not modules[name]:
            return import_module(f"{package}.{name}")
        for module, names in modules.items():
            if name in names:
                value = getattr(import_module(f"{root or package}.{module}"), name)
                setattr(import_module(package), name, value)
                return value
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return get, lambda: list(import_module(package).__all__)
