"""Describes an exception in a user's own code by the line that they wrote."""

import traceback
from collections.abc import Container
from pathlib import Path

from tradenet.core.trading.values import printable
from tradenet.errors import TradenetError

_OURS = Path(__file__).parents[1]


class StrategyError(TradenetError):
    """A strategy or a report has raised. `__cause__` is what it raised."""

    exit_status = 2


def fault(error: BaseException, files: Container[str] = (), when: str = "") -> StrategyError:
    """Wrap a user's exception in a `StrategyError` that says where it was raised.

    It names the innermost line in one of `files`, or else the outermost that is not tradenet's.
    """
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if frame.filename in files][-1:] or [
        frame for frame in frames if frame.line and not Path(frame.filename).is_relative_to(_OURS)
    ]
    what = str(error) if isinstance(error, TradenetError) else f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError):
        what = f"{error.filename}, line {error.lineno}: {type(error).__name__}: {error.msg}"
    elif theirs:
        frame = theirs[0]
        what = f"{frame.filename}, line {frame.lineno}, in {frame.name}: `{frame.line}`: {what}"
    return StrategyError(printable(f"{what} (at {when})" if when else what, 1000))


def files_of(kind: type) -> set[str]:
    """Where the methods of a class and of its parents are written, but for tradenet's own."""
    codes = (getattr(member, "__code__", None) for each in kind.__mro__ for member in vars(each).values())
    names = {code.co_filename for code in codes if code is not None}
    return {name for name in names if not name.startswith("<") and not Path(name).is_relative_to(_OURS)}
