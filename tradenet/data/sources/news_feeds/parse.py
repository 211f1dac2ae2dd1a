"""Parses the bytes of an RSS or Atom document into stories."""

import codecs
import io
import re
from datetime import UTC, datetime
from typing import Any
from urllib.parse import urljoin

import feedparser

from tradenet.core.trading.values import quoted
from tradenet.data.errors import UpstreamFailure
from tradenet.data.rows import Note, Story
from tradenet.data.sources.web_text import bounded_story, without_markup

MAX_STORIES = 1000

_MARKS = (  # UTF-32 first: its little-endian mark begins like that of UTF-16.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (b"<\0", "utf-16-le"),
    (b"\0<", "utf-16-be"),
)
# As browsers read them. Text that claims to be Latin-1 is full of Windows' quotes and dashes.
_SUPERSETS = {"iso8859-1": "cp1252", "gb2312": "gb18030", "shift_jis": "cp932"}
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_DECLARED = re.compile(rb"""<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_COMMENT_OR_ELEMENT = re.compile(r"<!--.*?(?:-->|\Z)|<(?:[\w.-]++:)?([\w.-]++)", re.DOTALL)


def parse_feed(content: bytes, name: str, charset: str | None = None, origin: str = "") -> list[Story | Note]:
    """Return a feed's stories, and a note for each of its flaws.

    `name` is for messages. `origin`, a scheme and a host, completes links that start with a slash.
    """
    text, guessed = _decode(content, charset)
    # A stream, because feedparser takes a string, and even bytes, for something to open.
    document = io.BytesIO(_from_root(text, name).encode(errors="replace"))
    try:
        parsed = feedparser.parse(document, sanitize_html=False, resolve_relative_uris=False)
    except Exception as error:  # Its lenient parser fails in many ways on broken input.
        raise UpstreamFailure(f"{name} is too broken to read") from error
    is_rss = not parsed.version.startswith("atom")
    publisher = _text(parsed.feed.get("title_detail"), is_rss)
    stories = [_story(entry, publisher, origin, is_rss) for entry in parsed.entries[:MAX_STORIES]]
    told = [story for story in stories if story.title]
    if not told and (parsed.bozo or not parsed.version):
        raise UpstreamFailure(f"{name} is not a well-formed RSS or Atom feed, and no story could be read")
    flaws = {
        "is not well-formed XML, so stories may be missing": parsed.bozo,
        "is not in the encoding that it states; stray bytes were read as Windows-1252": guessed,
        f"has more than {MAX_STORIES} stories; the rest were left out": len(parsed.entries) > MAX_STORIES,
        f"has entries with no text; skipped {len(stories) - len(told)}": len(told) < len(stories),
    }
    return [*told, *(Note(f"{name} {flaw}") for flaw, found in flaws.items() if found)]


def _decode(content: bytes, charset: str | None) -> tuple[str, bool]:
    """Return the text, and whether its encoding is a guess.

    Valid UTF-8 is no accident, whatever the label says.
    """
    marked = [encoding for mark, encoding in _MARKS if content.startswith(mark)]
    declared = _DECLARED.search(content[:1024])
    labels = [label for label in (declared and declared[1].decode(), charset) if label]
    seven_bit = [label for label in labels if label.lower().startswith("iso-2022")]
    for label in (*marked, *seven_bit, "utf-8", *labels):
        try:
            encoding = codecs.lookup(label).name
            return content.decode(_SUPERSETS.get(encoding, encoding)), False
        except (LookupError, ValueError):
            continue
    return content.decode(errors="surrogateescape").translate(_STRAY_BYTES), True


def _from_root(text: str, name: str) -> str:
    """Return the document from its root element on, or refuse one that is no feed.

    Without the prolog there is no DTD, so no entity that names a file or expands to gigabytes.
    """
    root = next((match for match in _COMMENT_OR_ELEMENT.finditer(text) if match[1]), None)
    if root is None:
        raise UpstreamFailure(f"{name} is not an RSS or Atom feed: it holds no XML")
    element = root[1].lower()
    if element not in ("rss", "feed", "rdf"):
        kinds = {"html": "an HTML page", "urlset": "a sitemap", "sitemapindex": "a sitemap"}
        kind = kinds.get(element, f"a document that starts with {quoted(element)}")
        raise UpstreamFailure(f"{name} is not an RSS or Atom feed: it is {kind}")
    return text[root.start() :]


def _story(entry: Any, publisher: str, origin: str, is_rss: bool) -> Story:
    content = next(iter(entry.get("content", ())), None)
    summary = _text(entry.get("summary_detail"), is_rss) or _text(content, is_rss)
    title = _text(entry.get("title_detail"), is_rss) or summary
    publisher = without_markup(entry.get("source", {}).get("title", "")) or publisher
    return bounded_story(_time(entry), title, publisher, _link(entry, origin), summary)


def _text(detail: Any, is_rss: bool) -> str:
    """Return an element's text without markup.

    Atom says which text is markup. RSS does not, and has it anywhere.
    """
    if not detail:
        return ""
    value: str = detail.get("value", "")
    return (without_markup(value) if is_rss or "html" in detail.get("type", "") else value).strip()


def _link(entry: Any, origin: str) -> str:
    link: str = entry.get("link", "").strip()
    try:
        return urljoin(origin, link) if link.startswith("/") else link
    except ValueError:
        return ""


def _time(entry: Any) -> datetime | None:
    fields = next(
        (entry[key] for key in ("published_parsed", "updated_parsed") if dict.get(entry, key)), None
    )
    if fields is None:
        return None
    year, month, day, hour, minute, second = fields[:6]
    try:
        return datetime(year, month, day, hour, minute, second, tzinfo=UTC)
    except ValueError:
        return None
