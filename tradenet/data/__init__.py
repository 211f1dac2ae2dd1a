"""Market data, from a source or from the group's DataProviders.

async with tradenet.data.connect() as data:
    frame = (await data.bars("AAPL", "1d", start="2024-01-01")).to_pandas()
"""

from typing import TYPE_CHECKING

from tradenet.lazy_exports import lazy_names

if TYPE_CHECKING:
    from tradenet.data.blocking import BlockingRequestor, connect_blocking
    from tradenet.data.errors import (
        EmptyRange,
        NoProvider,
        NotOffered,
        RateLimited,
        UnknownSymbol,
        UpstreamFailure,
    )
    from tradenet.data.queries import BarsQuery, IndustryNewsQuery, NewsQuery, OptionsQuery
    from tradenet.data.requestor import Requestor, connect
    from tradenet.data.result_table import Table
    from tradenet.data.rows import Bar, Book, Note, Option, Quote, Story
    from tradenet.data.source import Source

__all__ = [
    "Bar",
    "BarsQuery",
    "BlockingRequestor",
    "Book",
    "EmptyRange",
    "IndustryNewsQuery",
    "NewsQuery",
    "NoProvider",
    "NotOffered",
    "Note",
    "Option",
    "OptionsQuery",
    "Quote",
    "RateLimited",
    "Requestor",
    "Source",
    "Story",
    "Table",
    "UnknownSymbol",
    "UpstreamFailure",
    "connect",
    "connect_blocking",
]

_MODULES = {
    "blocking": ("BlockingRequestor", "connect_blocking"),
    "errors": ("EmptyRange", "NoProvider", "NotOffered", "RateLimited", "UnknownSymbol", "UpstreamFailure"),
    "queries": ("BarsQuery", "IndustryNewsQuery", "NewsQuery", "OptionsQuery"),
    "requestor": ("Requestor", "connect"),
    "rows": ("Bar", "Book", "Note", "Option", "Quote", "Story"),
    "source": ("Source",),
    "result_table": ("Table",),
}

if not TYPE_CHECKING:  # Hidden, so that a type checker still refuses a misspelt name.
    __getattr__, __dir__ = lazy_names(__name__, _MODULES)
