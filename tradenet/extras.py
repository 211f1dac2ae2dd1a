"""Tells the user which extra to install when an optional library is missing."""

import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from tradenet.errors import BadInput

# Without the override, uv would go back to the fastecdsa that libp2p pins, which needs a compiler.
_UV = "echo 'fastecdsa>=3' | uv pip install --override -"


class MissingExtra(BadInput, ImportError):
    """An optional library is not installed.

    A command exits with 2, and a program may catch it as an `ImportError`.
    """


@contextmanager
def needs_extra(extra: str, what: str) -> Iterator[None]:
    """Turn a failed import inside the block into a `MissingExtra`, which says that `what` needs `extra`."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise missing_extra(extra, what, str(error.name)) from None


def missing_extra(extra: str, what: str, module: str) -> MissingExtra:
    """Return the error, with the command that installs the extra.

    The command names this interpreter, which has tradenet already, so only the extra is fetched.
    """
    python = shlex.quote(sys.executable)
    install = f"{python} -m pip install" if find_spec("pip") else f"{_UV} --python {python}"
    return MissingExtra(f"{what} needs {module.partition('.')[0]}; run: {install} 'tradenet[{extra}]'")
