"""What the sources that read the web share: its markup, its links and its way to say "slow down"."""

import html
import re
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from urllib.parse import urlsplit

from tradenet.data.rows import Story

MAX_TITLE_CHARACTERS = 300
MAX_PUBLISHER_CHARACTERS = 100
MAX_SUMMARY_CHARACTERS = 2000
MAX_LINK_CHARACTERS = 2048
MAX_MARKUP_CHARACTERS = 100_000
MAX_RETRY_SECONDS = 3600

# An HTML parser takes `a<b and c>d` and a ticker such as `<AAPL.O>` for tags, and headlines have both.
_TAG = re.compile(r"<(/?)([a-z][a-z0-9:-]*+)(\s[^<>=]*+=[^<>]*+|\s*+/?)>", re.IGNORECASE | re.ASCII)
_HIDDEN = re.compile(r"<!--.*?(?:-->|\Z)|<(script|style)[\s>].*?(?:</\1\s*>|\Z)", re.IGNORECASE | re.DOTALL)
_ENTITY = re.compile(r"&(?:#[0-9]{1,7}|#[xX][0-9a-fA-F]{1,6}|[A-Za-z][A-Za-z0-9]{1,31});")
_INLINE = re.compile(r"a|abbr|b|big|cite|code|em|font|i|mark|s|small|span|strong|sub|sup|u|wbr")
_OFTEN_UNCLOSED = re.compile(r"b|br|dd|div|dt|hr|i|img|li|p|td|th|tr|wbr")


def without_markup(markup: str) -> str:
    """Remove HTML tags and decode entities, once. Angle brackets that are no tag stay."""
    markup = _HIDDEN.sub(" ", markup[:MAX_MARKUP_CHARACTERS])
    closed = {name.lower() for slash, name, _ in _TAG.findall(markup) if slash}

    def in_place_of(tag: re.Match[str]) -> str:
        name = tag[2].lower()
        if not (name in closed or tag[3].strip() or _OFTEN_UNCLOSED.fullmatch(name)):
            return tag[0]
        return "" if _INLINE.fullmatch(name) else " "

    return _ENTITY.sub(lambda entity: html.unescape(entity[0]), _TAG.sub(in_place_of, markup))


def one_line(text: str, max_characters: int) -> str:
    """Collapse white space, and cut the text short with dots if it is too long."""
    line = " ".join(text.split())
    return line if len(line) <= max_characters else line[: max_characters - 3] + "..."


def is_web_address(text: str) -> bool:
    try:
        parts = urlsplit(text)
        return text.isprintable() and parts.scheme in ("http", "https") and bool(parts.hostname)
    except ValueError:
        return False


def bounded_story(time: datetime | None, title: str, publisher: str, link: str, summary: str = "") -> Story:
    """Make a story with each field within its bounds, from text that has no markup left."""
    link = link.strip().replace(" ", "%20")
    return Story(
        time,
        one_line(title, MAX_TITLE_CHARACTERS),
        one_line(publisher, MAX_PUBLISHER_CHARACTERS),
        link if len(link) <= MAX_LINK_CHARACTERS and is_web_address(link) else "",
        one_line(summary, MAX_SUMMARY_CHARACTERS),
    )


def retry_seconds(retry_after: str | None) -> float | None:
    """Return the wait that a Retry-After header asks for, which is a number of seconds or a date."""
    value = (retry_after or "").strip()
    try:
        if value.isdecimal():
            return min(float(value), MAX_RETRY_SECONDS)
        until = parsedate_to_datetime(value)
    except (ValueError, OverflowError):
        return None
    left = until.replace(tzinfo=until.tzinfo or UTC) - datetime.now(UTC)
    return min(max(left.total_seconds(), 0), MAX_RETRY_SECONDS)
