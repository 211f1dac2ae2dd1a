"""The provider's cache and feeds, by a clock that the test moves."""

import gc
import socket
from datetime import UTC, datetime
from decimal import Decimal

import pytest
import trio
import trio.testing

from tradenet.data import Quote, UnknownSymbol, cache
from tradenet.data import messages as m
from tradenet.data.cache import Cache
from tradenet.data.live_feed_transport import FeedServer
from tradenet.data.live_feeds import LINGER_SECONDS, Hub
from tradenet.data.queries import NewsQuery
from tradenet.data.stream_services import QUOTE_STREAM
from tradenet.data.worker import Extent, Fetched
from tradenet.mesh.child_process_link import local_link


class Upstream:
    def __init__(self):
        self.calls, self.publishers = [], {}

    async def fetch(self, query, path):
        self.calls.append(query.symbol)
        await trio.sleep(1)
        if query.symbol == "NOPE":
            raise UnknownSymbol("no such symbol")
        path.write_bytes(b"0123456789")
        return Fetched(str(path), [Extent(1, 10, b"")], "upstream", [], ttl_seconds=60)

    async def follow(self, symbol, publish):
        self.calls.append(symbol)
        self.publishers[symbol] = lambda price: publish(Quote(symbol, datetime.now(UTC), last=Decimal(price)))
        try:
            await trio.sleep_forever()
        finally:
            del self.publishers[symbol]


async def test_an_answer_is_kept_for_its_time_to_live_and_an_error_is_not(tmp_path, nursery, autojump_clock):
    upstream = Upstream()
    answers = Cache(tmp_path, upstream.fetch, nursery)
    for pause in (0, 59, 2):
        await trio.sleep(pause)
        await answers.get(NewsQuery("A"))
    for _ in range(2):
        with pytest.raises(UnknownSymbol):
            await answers.get(NewsQuery("NOPE"))
    assert upstream.calls == ["A", "A", "NOPE", "NOPE"]


async def test_identical_requests_share_one_call_that_outlives_the_first_of_them(
    tmp_path, nursery, autojump_clock
):
    upstream = Upstream()
    answers = Cache(tmp_path, upstream.fetch, nursery)
    with trio.move_on_after(0.5):
        await answers.get(NewsQuery("A"))
    async with trio.open_nursery() as requestors:
        for symbol in "AAAB":
            requestors.start_soon(answers.get, NewsQuery(symbol))
    assert upstream.calls == ["A", "B"]


async def test_the_least_used_answer_goes_first_and_its_file_only_once_nobody_reads_it(
    tmp_path, nursery, autojump_clock, monkeypatch
):
    monkeypatch.setattr(cache, "MAX_BYTES", 20)
    upstream = Upstream()
    answers = Cache(tmp_path, upstream.fetch, nursery)
    held = await answers.get(NewsQuery("A"))
    for symbol in "BCBDB":
        await answers.get(NewsQuery(symbol))
    gc.collect()
    await answers.sweep()
    assert (upstream.calls, len(list(tmp_path.iterdir()))) == (list("ABCD"), 3)
    assert held.read(0, held.extents)[0].body == b"0123456789"


async def test_one_feed_serves_all_and_ends_a_while_after_the_last_has_left(nursery, autojump_clock):
    upstream, heard = Upstream(), []
    hub = Hub(QUOTE_STREAM, upstream.follow, nursery)
    async with trio.open_nursery() as subscribers:
        for price in (1, 2):
            subscribers.start_soon(hub.follow, "A", lambda quote: heard.append(quote.last))
            await trio.sleep(1)
            upstream.publishers["A"](price)
        subscribers.cancel_scope.cancel()
    assert (upstream.calls, heard, list(upstream.publishers)) == (["A"], [1, 1, 2, 2], ["A"])
    await trio.sleep(LINGER_SECONDS + 1)
    assert not upstream.publishers


async def test_a_subscriber_that_stops_reading_is_sent_one_quote_and_then_the_latest(nursery):
    upstream, (near, far) = Upstream(), socket.socketpair()
    subscriber, provider = (
        local_link(near, "provider", m.DATA["quotes"].answers, 4096),
        local_link(far, "ada", m.DATA["quotes"].asks, 4096),
    )
    for task in (subscriber.run, provider.run, FeedServer(QUOTE_STREAM, provider, upstream.follow).run):
        nursery.start_soon(task)

    async def next_prices():
        while True:
            [latest] = await subscriber.receive()
            if latest.news:
                return [quote.last for quote in latest.news.values()]
            subscriber.send(m.More())

    subscriber.send(m.Follow(0, "A"))
    while not upstream.publishers:
        await trio.sleep(0.005)
    upstream.publishers["A"](1)
    assert await next_prices() == [1]
    for price in range(2, 12):
        upstream.publishers["A"](price)
        await trio.sleep(0.01)
    subscriber.send(m.More())
    assert await next_prices() == [11]
