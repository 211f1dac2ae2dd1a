"""Why there is no answer. None of these is ever shown as an empty result."""

from collections.abc import Sequence

from tradenet.errors import BadInput, TradenetError, Unreachable


class UnknownSymbol(BadInput):
    """The source answered, and does not know the symbol."""


class EmptyRange(BadInput):
    """The source knows the symbol, and has nothing for these dates or this month."""


class NotOffered(BadInput):
    """The source does not have this kind of data: the service, the interval, or adjusted prices."""


class NoProvider(Unreachable):
    """No provider of the service is advertised, or none could be reached."""


class UpstreamFailure(Unreachable):
    """The source could not be read. This says nothing about the symbol or the range."""


class RateLimited(UpstreamFailure):
    """The source, or a provider, wants fewer requests."""

    def __init__(self, message: str, retry_seconds: float | None = None) -> None:
        super().__init__(message)
        self.retry_seconds = retry_seconds


# A source that failed might have had the answer, and one that knows the symbol outranks one that does not.
_MOST_TELLING_FIRST = (UpstreamFailure, NoProvider, EmptyRange, NotOffered, UnknownSymbol)


def most_telling(errors: Sequence[TradenetError]) -> TradenetError:
    """Choose which of the errors of several sources or providers to show."""

    def rank(error: TradenetError) -> int:
        return next((at for at, kind in enumerate(_MOST_TELLING_FIRST) if isinstance(error, kind)), -1)

    return min(errors, key=rank)
