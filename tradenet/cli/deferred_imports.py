"""Puts off the import of libraries that a command never calls.

Most of a short command's time goes into imports.
"""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

from tradenet.gc_tuning import tame_collector

# libp2p imports these for ACME certificates and for watching resources. The mesh asks it for neither.
UNCALLED = ("httpx", "psutil", "requests")


class StandIn(ModuleType):
    """An empty module in the place of a real one.

    It imports the real module if anything is asked of it, so a wrong guess costs only time.
    """

    def __getattr__(self, name: str) -> object:
        self.withdraw()
        return getattr(import_module(self.__name__), name)

    def withdraw(self) -> None:
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]


@contextmanager
def importing_quickly() -> Iterator[None]:
    """Speed up the imports within the block, with stand-ins and without garbage collection."""
    stand_ins = [StandIn(name) for name in UNCALLED if name not in sys.modules]
    sys.modules.update({each.__name__: each for each in stand_ins})
    gc.disable()
    try:
        yield
    finally:
        tame_collector()
        gc.enable()
        for each in stand_ins:
            each.withdraw()
