"""Checks, filters and sorts what a source yields into what was asked, so that no source need do it."""

from collections.abc import Iterable, Iterator
from datetime import UTC, date, datetime
from decimal import Decimal
from itertools import islice
from typing import Any, TypeVar

from msgspec.structs import replace

from tradenet.core.trading.instrument import Right
from tradenet.core.trading.values import printable, quoted
from tradenet.data.errors import EmptyRange, UpstreamFailure
from tradenet.data.intervals import day_of, resample
from tradenet.data.queries import BarsQuery, OptionsQuery, Query, spoken
from tradenet.data.rows import Bar, Note, Option, Quote, Row, Story

MAX_BARS = 20_000_000
MAX_ROWS = 50_000  # Of options or stories, which are sorted in memory.
MAX_NOTES = 20
MAX_TITLE_CHARACTERS = 500
MAX_TEXT_CHARACTERS = 2000

Kind = TypeVar("Kind")


def kind_of(query: Query) -> type[Any]:
    """Return the class of the rows that answer a query."""
    return Bar if isinstance(query, BarsQuery) else Option if isinstance(query, OptionsQuery) else Story


def conform(query: Query, given: Iterable[Row | Note], notes: list[str]) -> Iterator[Row]:
    """Yield the rows that answer a query: at least one, or else an error.

    The source's notes are added to `notes` on the way.
    """
    rows = _apart_from_notes(given, kind_of(query), notes)
    if isinstance(query, BarsQuery):
        bars = _in_range(query, rows)
        return resample(bars, query.interval) if query.interval else bars
    gathered = list(islice(rows, MAX_ROWS + 1))
    if len(gathered) > MAX_ROWS:
        raise UpstreamFailure(f"the answer has more than {MAX_ROWS} rows")
    return iter(_chain(query, gathered) if isinstance(query, OptionsQuery) else _stories(query, gathered))


def conform_quote(symbol: str, quote: Quote) -> Quote:
    """Return a source's quote with exact numbers and its time in UTC."""
    if not isinstance(quote, Quote) or not isinstance(quote.time, datetime) or quote.time.tzinfo is None:
        raise UpstreamFailure(f"the source gave {quoted(quote)}, which is not a Quote whose time has a zone")
    return Quote(
        symbol, _in_utc(quote.time), *(_exact_or_none(each) for each in (quote.bid, quote.ask, quote.last))
    )


def _apart_from_notes(given: Iterable[object], kind: type[Kind], notes: list[str]) -> Iterator[Kind]:
    for item in given:
        if isinstance(item, kind):
            yield item
        elif not isinstance(item, Note):
            raise UpstreamFailure(f"the source gave {quoted(item)}, which is not a {kind.__name__}")
        elif len(notes) < MAX_NOTES:
            notes.append(printable(item.text))


def _in_range(query: BarsQuery, bars: Iterator[Bar]) -> Iterator[Bar]:
    start, end = query.start or date.min, query.end or date.max
    first = last = None
    count = 0
    for bar in bars:
        if last is None:
            first = bar
        elif not _is_after(bar.time, last.time):
            raise UpstreamFailure(f"the source gave a bar of {bar.time} after one of {last.time}")
        last = bar
        if start <= day_of(bar.time) <= end:
            count += 1
            if count > MAX_BARS:
                raise UpstreamFailure(f"the answer has more than {MAX_BARS} bars; ask for a shorter range")
            yield _exact_bar(bar)
    if not count:
        asked = (f" from {query.start}" if query.start else "") + (f" up to {query.end}" if query.end else "")
        held = (
            f"; the source has them from {day_of(first.time)} to {day_of(last.time)}"
            if first and last
            else ""
        )
        raise EmptyRange(f"there are no bars of {query.symbol}{asked}{held}")


def _is_after(time: date, other: date) -> bool:
    try:
        return time > other
    except TypeError:  # A date and a datetime, or one with a zone and one without.
        return False


def _exact_bar(bar: Bar) -> Bar:
    volume = bar.volume
    if type(bar.open) is type(bar.high) is type(bar.low) is type(bar.close) is Decimal and (
        volume is None or type(volume) is Decimal
    ):
        is_finite = (bar.open + bar.high + bar.low + bar.close + (volume or 0)).is_finite()
        if is_finite and type(bar.time) in (date, datetime):
            return bar
    prices = (_exact(price) for price in (bar.open, bar.high, bar.low, bar.close))
    return Bar(_plain_time(bar.time), *prices, volume=_exact_or_none(volume))  # type: ignore[misc]


def _plain_time(time: date) -> date:
    """Return the time as a plain date or datetime, not a subclass such as pandas has."""
    if not isinstance(time, date):
        raise UpstreamFailure(f"the source gave {quoted(time)} for a time")
    if isinstance(time, datetime):
        return datetime.combine(time.date(), time.timetz())
    return date(time.year, time.month, time.day)


def _exact(number: object) -> Decimal:
    """Return a finite Decimal. A float counts as the digits that Python prints for it."""
    try:
        if (exact := Decimal(str(number))).is_finite():
            return exact
    except ArithmeticError:
        pass
    raise UpstreamFailure(f"the source gave {quoted(number)} for a number")


def _exact_or_none(number: object) -> Decimal | None:
    return None if number is None or number != number else _exact(number)


def _chain(query: OptionsQuery, options: list[Option]) -> list[Option]:
    """Return the options of the month that was asked, or else of the first, sorted."""
    if not options:
        when = f" that expire in {query.month:%Y-%m}" if query.month else ""
        raise EmptyRange(f"there are no options on {query.symbol}{when}")
    months = sorted({day_of(option.expiry).replace(day=1) for option in options})
    month = query.month or months[0]
    if month not in months:
        listed = ", ".join(f"{each:%Y-%m}" for each in months[:12])
        raise EmptyRange(f"no options on {query.symbol} expire in {month:%Y-%m}; some do in {listed}")
    chain = {_exact_option(each) for each in options if day_of(each.expiry).replace(day=1) == month}
    return sorted(chain, key=lambda option: (option.expiry, option.right, option.strike, option.symbol))


def _exact_option(option: Option) -> Option:
    counts = (_exact_or_none(count) for count in (option.volume, option.open_interest))
    volume, open_interest = (None if count is None else int(count) for count in counts)
    return Option(
        printable(option.symbol, 64),
        Right(option.right),
        day_of(option.expiry),
        _exact(option.strike),
        _exact_or_none(option.last),
        _exact_or_none(option.change),
        _exact_or_none(option.bid),
        _exact_or_none(option.ask),
        volume,
        open_interest,
    )


def _stories(query: Query, stories: list[Story]) -> list[Story]:
    """Return the stories cleaned, newest first, and each once."""
    distinct: dict[tuple[str, object], Story] = {}
    for story in map(_plain_story, stories):
        distinct.setdefault((story.title, story.link or story.time), story)
    if not distinct:
        raise EmptyRange(f"there is no {spoken(query.service)} about {query.symbol}")
    undated = datetime.min.replace(tzinfo=UTC)
    return sorted(distinct.values(), key=lambda story: story.time or undated, reverse=True)


def _plain_story(story: Story) -> Story:
    link, time = story.link, story.time
    is_sound = link.lower().startswith(("http://", "https://")) and link == printable(
        link, MAX_TEXT_CHARACTERS
    )
    return replace(
        story,
        time=time and _in_utc(time),
        title=printable(story.title, MAX_TITLE_CHARACTERS),
        publisher=printable(story.publisher),
        link=link if is_sound else "",
        summary=printable(story.summary, MAX_TEXT_CHARACTERS),
    )


def _in_utc(time: datetime) -> datetime:
    utc = time.astimezone(UTC) if time.tzinfo else time
    return datetime.combine(utc.date(), utc.time(), UTC)
