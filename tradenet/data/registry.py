"""Makes a source from its name: one of ours, or one that an installed package registers."""

import inspect
import os
import re
from collections.abc import Mapping
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

from msgspec import Struct

from tradenet.core.trading.limits_table import unknown_key
from tradenet.core.trading.values import parse_duration_ms, printable, quoted
from tradenet.data.source import Source
from tradenet.errors import BadInput, TradenetError
from tradenet.extras import needs_extra

ENTRY_POINTS = "tradenet.sources"

_BUILT_IN = {  # The module, the class, and the extra that it needs.
    "files": ("files", "Files", "data"),
    "yahoo": ("yahoo", "Yahoo", "data"),
    "rss": ("rss", "Rss", "data"),
    "ib": ("ib", "InteractiveBrokers", "ib"),
    "paper": ("fix_market_data", "Paper", "data"),
}
_SCHEMES = {"ib": "ib", "fix": "paper", "fixs": "paper"}
_FEED = re.compile(rb"\s*<(\?xml|rss\b|feed\b|rdf:|!--|!doctype)", re.IGNORECASE)


class SourceRecipe(Struct, frozen=True):
    """How to make a source. It is plain data, so that another process can."""

    name: str
    kind: str
    options: dict[str, Any] = {}


def from_table(name: str, table: Mapping[str, Any]) -> SourceRecipe:
    """Return the recipe in a provider's table [group.GROUP.source.NAME]."""
    options = dict(table)
    return SourceRecipe(name, str(options.pop("kind", name)), options)


def from_text(text: str | os.PathLike[str], is_shared: bool = False) -> SourceRecipe:
    """Return the recipe for what follows `--source`.

    One file or feed that a user reads directly is about whatever is asked for.
    """
    lone = {} if is_shared else {"any_symbol": True}
    if isinstance(text, str):
        scheme, (kind, _, query) = text.partition("://")[0].lower(), text.partition("?")
        if "://" in text and scheme in _SCHEMES:
            return SourceRecipe(_SCHEMES[scheme], _SCHEMES[scheme], {"url": text})
        if "://" in text and scheme in ("http", "https"):
            return SourceRecipe("rss", "rss", {"feeds": [text], **lone})
        # A folder that happens to be called yahoo is ./yahoo, but one called files is surely meant.
        if kind in kinds() and not (text in ("files", "rss") and os.path.exists(text)):
            return SourceRecipe(kind, kind, dict(parse_qsl(query, keep_blank_values=True)))
    path = Path(os.path.abspath(os.path.expanduser(text)))
    if not os.path.exists(path):
        named = ", ".join(sorted(kinds() - {"files", "rss"}))
        raise BadInput(f"the source {quoted(os.fspath(text))} is no file or folder, nor one of {named}")
    if _is_feed(path):
        return SourceRecipe("rss", "rss", {"feeds": [str(path)], **lone})
    return SourceRecipe("files", "files", {"path": str(path), **lone})


def kinds() -> set[str]:
    return {*_BUILT_IN, *entry_points(group=ENTRY_POINTS).names}


def make(recipe: SourceRecipe) -> Source:
    """Make the source that a recipe describes. Any failure is a `BadInput` that names it."""
    options = dict(recipe.options)
    try:
        ttl, poll = (_seconds(options.pop(key, None), key) for key in ("ttl", "poll"))
        maker = _load(recipe.kind)
        _check_options(maker, options)
        source = maker(**options)
    except TradenetError as error:
        raise BadInput(f"source {recipe.name}: {error}") from None
    except Exception as error:  # It is somebody else's code.
        raise BadInput(printable(f"source {recipe.name}: {type(error).__name__}: {error}")) from error
    if ttl is not None:
        source.ttl_seconds = ttl
    if poll:
        source.poll_seconds = poll
    return source


def _load(kind: str) -> type[Source]:
    if kind in _BUILT_IN:
        module, name, extra = _BUILT_IN[kind]
        with needs_extra(extra, "it"):
            found = getattr(import_module(f"tradenet.data.sources.{module}"), name)
    elif kind in (registered := entry_points(group=ENTRY_POINTS)).names:
        found = registered[kind].load()
    else:
        raise BadInput(f"its kind {quoted(kind)} is not one of {', '.join(sorted(kinds()))}")
    if not (isinstance(found, type) and issubclass(found, Source)):
        raise BadInput(f"the entry point {kind} is not a subclass of tradenet.data.Source")
    return found


def _check_options(maker: type[Source], options: Mapping[str, Any]) -> None:
    parameters = inspect.signature(maker).parameters
    if all(each.kind != each.VAR_KEYWORD for each in parameters.values()):
        for key in options.keys() - parameters.keys():
            raise unknown_key(key, [*parameters, "kind", "ttl", "poll"])
    for name, each in parameters.items():
        is_named = each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
        if is_named and each.default is each.empty and name not in options:
            raise BadInput(f"the key {name} is missing")


def _seconds(value: object, name: str) -> float | None:
    if value is None:
        return None
    return 0 if str(value) in ("0", "0s") else parse_duration_ms(value, name) / 1000


def _is_feed(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            head = file.read(256)
    except OSError as error:
        raise BadInput(f"cannot read {path}: {error.strerror}") from None
    return bool(_FEED.match(head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")))
