"""Headlines, from whichever news providers the account has."""

import html
import re

from tradenet.core.trading.values import printable
from tradenet.data.errors import EmptyRange, NotOffered
from tradenet.data.queries import NewsQuery
from tradenet.data.rows import Story
from tradenet.data.sources.ib import messages as m
from tradenet.data.sources.ib.contracts import find
from tradenet.data.sources.ib.session import DataSession

MAX_HEADLINES = 100
PATIENCE_S = 20

_TAGS = re.compile(r"\A\{[^}]*\}!?")  # Such as {A:800015:L:en}.


async def headlines(session: DataSession, query: NewsQuery) -> list[Story]:
    contract = (await find(session, query.symbol)).contract
    replies = await session.ask(m.AskProviders, PATIENCE_S)
    names = next((reply.names for reply in replies if isinstance(reply, m.Providers)), {})
    if not names:
        raise NotOffered("the account at Interactive Brokers has no news provider")
    replies = await session.ask(
        lambda id: m.AskHeadlines(id, contract.id, tuple(names), MAX_HEADLINES), PATIENCE_S
    )
    stories = [_story(reply, names) for reply in replies if isinstance(reply, m.Headline)]
    if not stories:
        raise EmptyRange(f"Interactive Brokers has no headlines about {query.symbol}")
    return stories


def _story(headline: m.Headline, names: dict[str, str]) -> Story:
    title = html.unescape(_TAGS.sub("", headline.text)).strip()
    return Story(headline.time, printable(title), printable(names.get(headline.provider, headline.provider)))
