"""The errors that tradenet raises, sorted by who must act. Each message is one line that names the cause."""

from collections.abc import Iterator
from contextlib import contextmanager


class TradenetError(Exception):
    """The base of every error that tradenet raises on purpose."""

    exit_status = 1


class Refused(TradenetError):
    """The group said no."""

    exit_status = 1


class BadInput(TradenetError, ValueError):
    """An argument, a file or the configuration is wrong. Nothing was done."""

    exit_status = 2


class Unreachable(TradenetError):
    """No answer came in time. This is not a refusal: the request may yet take effect."""

    exit_status = 3


class BrokenInvariant(RuntimeError):
    """A bug. The process stops rather than trade on a state that it does not understand."""


def require(condition: object, invariant: str) -> None:
    """Like `assert`, but `python -O` does not remove it."""
    if not condition:
        raise BrokenInvariant(invariant)


def first_of(error: BaseException) -> BaseException:
    """Return the first error inside whatever groups trio's nurseries have wrapped it in."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    return error


@contextmanager
def sole_error() -> Iterator[None]:
    """Raise an error as itself, where trio's nurseries have made it a group of one."""
    try:
        yield
    except BaseExceptionGroup as group:
        error: BaseException = group
        while isinstance(error, BaseExceptionGroup) and len(error.exceptions) == 1:
            error = error.exceptions[0]
        raise error from error.__cause__
