"""The two live services, quotes and books, and all in which they differ."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, Generic, NoReturn, Protocol, TypeVar

from msgspec.structs import replace

from tradenet.data.book_checks import condensed, conform_book
from tradenet.data.errors import UpstreamFailure
from tradenet.data.normalise import conform_quote
from tradenet.data.queries import DEPTH, QUOTES, VenueSymbol
from tradenet.data.rows import Book, Quote
from tradenet.data.source import Source

Subject = TypeVar("Subject")
News = TypeVar("News")

Follower = Callable[[Subject, Callable[[News], None]], Awaitable[NoReturn]]  # Ends only by raising.


class StreamService(ABC, Generic[Subject, News]):
    """How one live service is followed, checked and condensed. `News` is one quote or one book."""

    service: str
    item: str  # What a message calls one piece of news.
    subjects: str
    most: int  # Subjects, for a provider and for a link.
    changes_hands: bool  # Whether the next source or provider may take over without the subscriber's knowing.

    @abstractmethod
    async def follow_at(self, source: Source, subject: Subject, publish: Callable[[News], None]) -> None:
        """Follow a subject at a source, and publish each update once it has been cleaned."""

    @abstractmethod
    def received(self, subject: Subject, news: News) -> News | None:
        """Check an update that came over a link. Return None if it is malformed."""

    def merged(self, unread: News, newer: News) -> News:
        """Combine an update that a slow subscriber has not read with the next."""
        return newer

    def repeated(self, news: News) -> News:
        """Return the latest update as a subscriber that came after it should get it."""
        return news


class _Quotes(StreamService[str, Quote]):
    """Quotes by symbol. If a source fails, the next takes over unnoticed."""

    service, item, subjects, most, changes_hands = QUOTES, "quote", "symbols", 5000, True

    async def follow_at(self, source: Source, subject: str, publish: Callable[[Quote], None]) -> None:
        await source.follow(subject, lambda quote: publish(conform_quote(subject, quote)))

    def received(self, subject: str, news: Quote) -> Quote | None:
        return news if news.symbol == subject and news.is_sound else None


class _Books(StreamService[VenueSymbol, Book]):
    """Books by symbol and venue. If a source fails, the feed ends.

    Orders are priced by a book, so its subscriber must know at once that nobody keeps it up to date.
    """

    service, item, subjects, most, changes_hands = DEPTH, "book", "books", 1000, False

    async def follow_at(self, source: Source, subject: VenueSymbol, publish: Callable[[Book], None]) -> None:
        await source.follow_depth(
            subject.symbol, subject.venue, lambda book: publish(conform_book(subject, book))
        )

    def received(self, subject: VenueSymbol, news: Book) -> Book | None:
        if (news.symbol, news.venue) == (subject.symbol, subject.venue):
            with suppress(UpstreamFailure):
                return conform_book(subject, news)
        return None

    def merged(self, unread: Book, newer: Book) -> Book:
        return replace(newer, trades=condensed([*unread.trades, *newer.trades]))

    def repeated(self, news: Book) -> Book:
        return replace(news, trades=())


QUOTE_STREAM: StreamService[str, Quote] = _Quotes()
BOOK_STREAM: StreamService[VenueSymbol, Book] = _Books()
STREAMS: tuple[StreamService[Any, Any], ...] = (QUOTE_STREAM, BOOK_STREAM)


class Upstream(Protocol):
    """A `Follower` of either stream."""

    async def __call__(
        self, stream: StreamService[Subject, News], subject: Subject, publish: Callable[[News], None]
    ) -> NoReturn: ...
