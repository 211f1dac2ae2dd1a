"""What requestors and providers say. Each service has a protocol id, which a member's record lists."""

from typing import Annotated, Any, Generic

from msgspec import Meta, Struct

from tradenet.core.group.protocol.members import Role
from tradenet.core.trading.values import printable
from tradenet.data import errors
from tradenet.data.normalise import MAX_BARS, MAX_NOTES
from tradenet.data.queries import DEPTH, QUOTES, SERVICES, Query, VenueSymbol, check_symbol
from tradenet.data.row_pages import MAX_PAGE_BYTES, Page
from tradenet.data.rows import Book, Quote
from tradenet.data.stream_services import News, Subject
from tradenet.errors import BadInput, TradenetError
from tradenet.mesh.service import Service

HEARTBEAT_SECONDS = 1.0
SILENCE_SECONDS = 5.0  # Then a provider counts as dead.
MAX_ERROR_CHARACTERS = 1000

PROVIDERS = frozenset({Role.PROVIDER, Role.MANAGER})
REQUESTORS = PROVIDERS | {Role.REQUESTOR, Role.ADVISOR}


class _DataMessage(Struct, frozen=True, array_like=True):
    pass


class AskRows(_DataMessage, frozen=True, tag="Ask"):
    """Asks for the rows of a query, once on each link.

    Answered by `StillWorking`s, and then by a `Failure`, or a `RowsHeader` and its `Page`s.
    """

    query: Query
    held_pages: Annotated[int, Meta(ge=0)] = 0  # From a provider that died.
    held_digest: bytes = b""


class StillWorking(_DataMessage, frozen=True, tag="Wait"):
    """A provider's heartbeat while it waits for its source."""


class RowsHeader(_DataMessage, frozen=True, tag="Header"):
    """Opens an answer. Its pages follow."""

    rows: Annotated[int, Meta(gt=0, le=MAX_BARS)]
    first_page: int  # The pages that are held, if this answer begins with the very same. Otherwise 0.
    source: str
    notes: Annotated[list[str], Meta(max_length=MAX_NOTES)]


class Failure(_DataMessage, frozen=True, tag="Failure"):
    """An error as it is sent. `kind` is the name of its class."""

    kind: str
    message: str
    retry_seconds: float | None = None

    @classmethod
    def of(cls, error: TradenetError) -> "Failure":
        kind = next((kind for kind in _ERRORS if isinstance(error, kind)), errors.UpstreamFailure)
        message = printable(str(error), MAX_ERROR_CHARACTERS)
        return cls(kind.__name__, message, getattr(error, "retry_seconds", None))

    def error(self, prefix: str = "") -> TradenetError:
        kind = next((kind for kind in _ERRORS if kind.__name__ == self.kind), errors.UpstreamFailure)
        error = kind(prefix + printable(self.message, MAX_ERROR_CHARACTERS))
        if isinstance(error, errors.RateLimited):
            error.retry_seconds = self.retry_seconds
        return error


class Follow(_DataMessage, Generic[Subject], frozen=True, tag="Follow"):
    """Subscribes to a subject.

    `number` names this subscription in what follows, so that an earlier one's end is not taken for its.
    """

    number: int
    subject: Subject

    def __post_init__(self) -> None:
        if isinstance(self.subject, str):
            check_symbol(self.subject)


class Unfollow(_DataMessage, frozen=True, tag="Unfollow"):
    """Ends a subscription."""

    number: int


class More(_DataMessage, frozen=True, tag="More"):
    """Allows the next `Latest`."""


class Latest(_DataMessage, Generic[News], frozen=True, tag="Latest"):
    """The latest news, or the end, of each subscription that has any. An empty one is a heartbeat."""

    news: dict[int, News]
    failures: dict[int, Failure]


class Throttled(errors.RateLimited):
    """A requestor has hit the provider's own rate limit, and waits it out."""


_ERRORS: tuple[type[TradenetError], ...] = (
    errors.UnknownSymbol,
    errors.EmptyRange,
    errors.NotOffered,
    Throttled,
    errors.RateLimited,
    BadInput,
)

_FOLLOWED: dict[str, tuple[Any, Any]] = {
    QUOTES: (Follow[str], Latest[Quote]),
    DEPTH: (Follow[VenueSymbol], Latest[Book]),
}
MAX_LATEST_BYTES = 8 << 20


def _service(name: str) -> Service:
    protocol = f"/tradenet/data/{name.replace('_', '-')}/1"
    if name in _FOLLOWED:
        follow, latest = _FOLLOWED[name]
        asks = follow | Unfollow | More
        return Service(protocol, REQUESTORS, PROVIDERS, asks, latest, 1024, MAX_LATEST_BYTES)
    answers = StillWorking | RowsHeader | Page | Failure
    return Service(protocol, REQUESTORS, PROVIDERS, AskRows, answers, 1024, MAX_PAGE_BYTES + 1024)


DATA = {name: _service(name) for name in SERVICES}
