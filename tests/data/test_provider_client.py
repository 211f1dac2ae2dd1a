"""Real providers, each with its worker process, in a real group. They share one, and the last two harm it."""

import signal
from contextlib import asynccontextmanager
from decimal import Decimal

import pytest
import trio

import tradenet
from tests.brokers.minimal_broker import MinimalBroker
from tests.brokers.rig import AAPL
from tests.data.scripted import LONG_BARS, minutes, register
from tests.data.test_depth import with_providers
from tests.system.rig import Rig, until
from tests.tools.doctor.clinic import doctor
from tradenet import Advice, Refused
from tradenet.core.group.protocol.members import Role
from tradenet.core.trading.broker_messages import NoDepth, SubscribeDepth
from tradenet.core.trading.limits import Bounds, Limits
from tradenet.data import EmptyRange, NoProvider, RateLimited, UnknownSymbol, UpstreamFailure, provider_client
from tradenet.data.requestor_link import open_requestor_link

LIMITS = Limits(Bounds(price_collar_percent=Decimal(5), max_quote_age_seconds=Decimal(60)))


class Providers(Rig):
    def configure(self, name, text):
        path = self.home(name) / "tradenet.toml"
        path.write_text(path.read_text().replace("[group.demo]\n", f"[group.demo]\n{text}\n"))

    def provide(self, name, base):
        self.add(name, Role.PROVIDER)
        self.configure(name, f'source.scripted = {{ calls = "calls", base = {base} }}')
        self.start(name)

    def calls(self, name):
        return (self.home(name) / "calls").read_text().splitlines()

    def ask(self, name="rita"):
        return tradenet.data.connect(home=self.home(name))


@pytest.fixture(scope="module")
def group(tmp_path_factory):
    folder = tmp_path_factory.mktemp("providers")
    with pytest.MonkeyPatch.context() as patch, MinimalBroker() as broker, Providers(folder) as group:
        patch.setenv("PYTHONPATH", register(folder / "installed"))
        group.found("m1", broker.url("m1"), LIMITS)
        group.configure("m1", 'quote_providers = ["p1"]\nrequests_per_second = 0.01')
        group.start("m1", "--source", "headlines")
        for name, base in (("p1", 100), ("p2", 200), ("p3", 300)):
            group.provide(name, base)
        group.add("ada", Role.ADVISOR)
        group.add("rita", Role.REQUESTOR)
        trio.run(_until_all_provide, group)
        yield group
    logs = {path.name: path.read_text() for path in folder.glob("*.log")}
    assert not any("Traceback" in text for text in logs.values()), logs


async def _until_all_provide(group):
    async with open_requestor_link(group.home("rita"), None, {}) as requestor_link:
        await until(lambda: len(requestor_link._client._providers("bars")) == 3)
        await until(lambda: requestor_link._client._providers("news"))


async def times_out(request, reason):
    with pytest.raises(UpstreamFailure, match="no answer about") as raised:
        await request
    return reason in str(raised.value)


async def test_each_service_is_found_where_it_is_advertised_and_each_failure_has_its_own_error(group):
    async with group.ask() as data:
        assert (await data.bars("aapl")).source == "scripted at p1"
        assert (await data.news("aapl")).source == "headlines at m1"
        for error, request in {
            UnknownSymbol: lambda: data.bars("nope"),
            EmptyRange: lambda: data.bars("aapl", start="2030-01-01"),
            UpstreamFailure: lambda: data.bars("broken"),
            NoProvider: lambda: data.options("aapl"),
        }.items():
            with pytest.raises(tradenet.TradenetError) as raised:
                await request()
            assert raised.type is error


async def test_a_providers_bad_file_is_an_upstream_failure_and_not_the_requestors_bad_input(group):
    async with group.ask() as data:
        with pytest.raises(UpstreamFailure, match="provider p1: row 2: 'x' is not a number"):
            await data.bars("garbled")


async def test_a_provider_whose_source_hangs_gives_way_to_the_next(group, monkeypatch):
    monkeypatch.setattr(provider_client, "TURN_SECONDS", 0.2)
    async with group.ask() as data:
        assert (await data.bars("stuck")).source in ("scripted at p2", "scripted at p3")
        assert (await data.quote("stuck")).bid in (199, 299)


async def test_identical_requests_from_two_members_and_a_later_one_make_one_upstream_call(group):
    async with group.ask() as rita, group.ask("ada") as ada:
        async with trio.open_nursery() as nursery:
            for data in (rita, ada, rita):
                nursery.start_soon(data.bars, "gated")
            await until(
                lambda: times_out(ada.bars("gated", timeout=1.5), "p1 is still waiting for its source")
            )
            (group.home("p1") / "calls.open").touch()
        assert list(await ada.bars("gated")) == list(minutes(3))
    assert group.calls("p1").count("GATED") == 1


async def test_a_requestor_above_its_rate_is_held_back_and_another_is_not(group):
    async with group.ask("ada") as ada, group.ask("m1") as other:
        await ada.news("a")
        await until(lambda: times_out(ada.news("b", timeout=0.5), "ada is above 0.01 requests a second"))
        assert len(await other.news("b")) == 1


async def test_one_feed_serves_subscribers_and_the_queens_limits_which_see_through_a_delayed_one(group):
    async with group.ask() as data, data.quotes("ibm") as quotes, group.connect() as trader:
        assert (await anext(quotes)).bid == 99

        async def verdict(symbol, limit):
            order = await trader.advise(Advice.buy(1, symbol, limit=limit))
            return "no price" not in (order.reason or "") and (order.reason or order.state)

        assert await until(lambda: verdict("IBM", 101)) == "working"
        assert "10.00% from 100" in await verdict("IBM", 110)
        assert "max_quote_age_seconds: the quote for DELAYED is 90" in await until(
            lambda: verdict("DELAYED", 100)
        )
        assert await verdict("NOPE", 100) is False
        await verdict("AHEAD", 100)
        await until(lambda: "AHEAD is dated" in next(group.home("m1").parent.glob("m1*.log")).read_text())
        assert await verdict("AHEAD", 100) is False
    assert (group.calls("p1").count("follow IBM"), "follow NOPE" in group.calls("p2")) == (1, False)


async def test_one_feed_of_depth_serves_two_members(group):
    async with group.ask() as rita, group.ask("ada") as ada:
        for data in (rita, ada):
            async with data.depth("ibm", "arca") as books:
                book = await anext(books)
                assert (book.symbol, book.venue, book.bids, book.asks) == (
                    "IBM",
                    "ARCA",
                    ((99, 5),),
                    ((101, 7),),
                )
    assert group.calls("p1").count("depth IBM ARCA") == 1


async def test_the_doctor_makes_each_source_from_the_home_and_names_one_that_cannot_be_made(group):
    group.add("p4", Role.PROVIDER)
    (group.home("p4") / "bars").mkdir()
    group.configure("p4", 'source.files.path = "bars"\nsource.old = { kind = "files", path = "gone" }')
    findings = await doctor(group, "p4")
    assert findings.of("ok", "sources") == "files is set up for bars"
    assert findings.of("problem", "sources") == "source old: there is no file or folder gone"


def test_the_command_asks_the_group_when_it_has_no_source(group):
    done = group.run("rita", "data", "bars", "aapl", "--json", "--interval", "1d")
    day = {"time": "2024-01-01", "open": "100.00", "high": "101.02", "low": "99.00", "close": "100.02"}
    assert (done.returncode, done.lines, done.stderr) == (0, [day | {"volume": "3"}], "")


async def test_a_provider_killed_mid_answer_costs_no_row_and_two_answers_are_never_spliced(group):
    async def bars_despite(victim, symbol):
        seen = []

        def progress(rows, total):
            seen.append(rows)
            if len(seen) == 3:
                group.kill(victim, signal.SIGKILL)

        return await data.bars(symbol, progress=progress), seen

    async with group.ask() as data, data.quotes("msft") as quotes, _queens_depth(group) as depth:
        assert (await anext(quotes)).bid == 99
        assert (await depth.next()).bids == ((99, 5),)
        bars, seen = await bars_despite("p1", "long")
        assert (bars.source, list(bars)) == ("scripted at p2", list(minutes(LONG_BARS)))
        assert seen == list(range(1000, LONG_BARS + 1, 1000))  # No page came twice.
        await until(lambda: _bid_is(quotes, 199))
        lost, back = await depth.skip_to(NoDepth), await depth.next()
        assert lost.is_stale and "provider p1 is lost" in lost.reason
        assert (back.is_snapshot, back.bids) == (True, ((199, 5),))

        bars, seen = await bars_despite("p2", "differs")
        assert (bars.source, list(bars)) == ("scripted at p3", list(minutes(LONG_BARS, 300)))
        assert seen.count(1000) == 2


@asynccontextmanager
async def _queens_depth(group):
    async with open_requestor_link(group.home("ada"), None, {}) as requestor_link:
        await requestor_link._reach_group()
        async with with_providers(requestor_link._client.follow_depth) as rig:
            rig.send(SubscribeDepth(AAPL, "EBS"))
            yield rig


async def _bid_is(quotes, price):
    return (await anext(quotes)).bid == price


async def test_a_provider_outlives_its_sources_and_obeys_a_revocation(group):
    async def answers():
        try:
            return await data.bars("after")
        except UpstreamFailure:
            return None

    async with group.ask() as data:
        with pytest.raises(UpstreamFailure, match="ended before it had answered"):
            await data.bars("crash")
        await until(answers)
        for _ in range(2):
            with pytest.raises(RateLimited):
                await data.bars("busy")
        assert group.calls("p3").count("BUSY") == 1

    async with group.ask() as data, group.connect("m1") as manager:
        await manager.revoke("rita")
        await until(
            lambda: '"revoked":{"rita"' in (group.members["p3"].state_dir / "members.json").read_text()
        )
        group.kill("m1")
        with pytest.raises(Refused, match="rita has been revoked"):
            await data.bars("aapl")
