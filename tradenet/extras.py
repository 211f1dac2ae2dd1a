"""Libraries that only an extra installs."""

import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from tradenet.errors import BadInput

# Without the override, uv would go back to the fastecdsa that libp2p pins, which needs a compiler.
_UV = "echo 'fastecdsa>=3' | uv pip install --override -"


class MissingExtra(BadInput, ImportError):
    """A command exits with 2, and a program may catch it around an import."""


@contextmanager
def needs_extra(extra: str, what: str) -> Iterator[None]:
    """Around the import of such a library."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise missing_extra(extra, what, str(error.name)) from None


def missing_extra(extra: str, what: str, module: str) -> MissingExtra:
    """The command names this interpreter, which has tradenet already, so only the extra is fetched."""
    python = shlex.quote(sys.executable)
    install = f"{python} -m pip install" if find_spec("pip") else f"{_UV} --python {python}"
    return MissingExtra(f"{what} needs {module.partition('.')[0]}; run: {install} 'tradenet[{extra}]'")
