"""Finds and builds a strategy from the file or the name that the user gave."""

import hashlib
import inspect
import sys
from collections.abc import Mapping
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import TypeVar

from tradenet.core.trading.values import quoted
from tradenet.errors import BadInput
from tradenet.extras import MissingExtra
from tradenet.strategy.interface import Strategy
from tradenet.strategy.parameters import parse_parameters
from tradenet.strategy.user_code_errors import fault, files_of
from tradenet.suggestions import hint

ENTRY_POINTS = "tradenet.strategies"

Base = TypeVar("Base")


def load(name: str, parameters: Mapping[str, object] | None = None) -> Strategy:
    """Build a strategy with these parameters, which may be given as text.

    `name` is `file.py`, `file.py:Class` or an entry point's.
    """
    kind = find_class(name, Strategy, ENTRY_POINTS)
    arguments = parse_parameters(kind, parameters or {})
    try:
        return kind(**arguments)
    except Exception as error:  # It is somebody else's code.
        raise fault(error, files_of(kind)) from error


def find_class(
    name: str, base: type[Base], group: str, built_in: Mapping[str, type[Base]] | None = None
) -> type[Base]:
    """Find the subclass of `base` that `name` means: in a file, built in, or an entry point of `group`."""
    file, _, member = (name, "", "") if name.endswith(".py") else name.rpartition(":")
    if file.endswith(".py"):
        return _class_in(_run_file(file), file, member, base)
    if built_in and name in built_in:
        return built_in[name]
    registered, noun = entry_points(group=group), base.__name__.lower()
    name = name if name in registered.names or name.lower() not in registered.names else name.lower()
    if name not in registered.names:
        known = sorted({*registered.names, *(built_in or ())})
        advice = hint(name, known) if known else "none is installed"
        raise BadInput(f"{quoted(name)} is neither a .py file nor the name of a {noun}; {advice}")
    try:
        found = registered[name].load()
    except MissingExtra:
        raise
    except Exception as error:
        raise fault(error) from error
    if not (isinstance(found, type) and issubclass(found, base)):
        raise BadInput(f"the entry point {name} is not a subclass of {base.__name__}")
    return found


def _run_file(file: str) -> ModuleType:
    """Run a file as a module.

    Like `python FILE`, it may import its neighbours. They come last, so that none hides a library.
    """
    path = Path(file).expanduser()
    try:
        source = path.read_bytes()
    except OSError as error:
        raise BadInput(f"cannot read {file}: {error.strerror}") from None
    module = ModuleType(f"_tradenet_file_{hashlib.sha256(bytes(path.resolve())).hexdigest()[:8]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    try:
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise fault(error, {str(path)}) from error
    return module


def _class_in(module: ModuleType, file: str, member: str, base: type[Base]) -> type[Base]:
    classes = {
        name: each
        for name, each in inspect.getmembers(module, inspect.isclass)
        if issubclass(each, base) and each is not base
    }
    if member and member not in classes:
        raise BadInput(f"{file} has no {base.__name__} called {quoted(member)}; {hint(member, classes)}")
    own = [member] if member else [name for name in classes if classes[name].__module__ == module.__name__]
    if not own:
        raise BadInput(f"{file} defines no subclass of {base.__name__}")
    if len(own) > 1:
        raise BadInput(f"{file} defines {', '.join(own)}; name one, as in {file}:{own[0]}")
    return classes[own[0]]
