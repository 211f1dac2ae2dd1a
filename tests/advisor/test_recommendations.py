"""Two managers that pass recommendations on and do nothing else: there is never a Queen."""

from decimal import Decimal

import pytest
import trio

import tradenet
from tests.advisor.fake_queen import enrol, eventually
from tradenet import BadInput, Refused, Unreachable
from tradenet.advisor import recommendations as client
from tradenet.core.group.protocol.members import Directory, Role
from tradenet.core.trading.limits import Limits
from tradenet.home import Home
from tradenet.mesh.communicators import recommendations as r
from tradenet.mesh.communicators.lazy import Effort
from tradenet.mesh.link_manager import open_mesh
from tradenet.node import recommendation_relay as server
from tradenet.tools import enrolment


class Hub:
    def __init__(self, membership):
        self.membership, self.revoked, self.life = membership, set(), trio.CancelScope()
        self.service = server.Recommendations(self.objection, Directory)

    def objection(self, credential):
        return f"{credential.name} has been revoked" if credential.name in self.revoked else None

    def subscribers(self):
        return [subscriber for subscriber in self.service._clients if subscriber.symbols is not None]

    async def run(self, task_status):
        with self.life:
            async with open_mesh(self.membership.identity, self.membership.listen, self.objection) as mesh:
                mesh.serve(r.RECOMMENDATIONS, self.service.serve)
                task_status.started()
                await trio.sleep_forever()


@pytest.fixture
async def hubs(tmp_path, nursery):
    founder = enrolment.found(Home(tmp_path / "a"), "desk", "a", enrolment.requested_config(), Limits())
    hubs = [Hub(founder)]
    await nursery.start(hubs[0].run)
    hubs.append(Hub(enrol(founder, tmp_path / "w", "w", Role.WITNESS)))
    await nursery.start(hubs[1].run)
    for name, role in (("alice", Role.ADVISOR), ("rita", Role.REQUESTOR)):
        enrol(founder, tmp_path / name, name, role, [hubs[1].membership.listen])
    return hubs


@pytest.fixture
async def alice(tmp_path, hubs):
    async with tradenet.connect(tmp_path / "alice") as group:
        yield group


@pytest.fixture
async def rita(tmp_path, hubs):
    async with tradenet.connect(tmp_path / "rita") as group:
        yield group


async def take(news, count):
    with trio.fail_after(30):
        return [await anext(news) for _ in range(count)]


async def test_a_subscriber_gets_its_symbols_with_the_senders_name_and_nothing_from_before(alice, rita):
    await alice.recommend("buy", "AAPL", note="too early")
    async with rita.recommendations(["aapl"]) as some, rita.recommendations() as everything:
        other = await alice.recommend("sell", "MSFT")
        sent = await alice.recommend("buy", "aapl", quantity=10, limit="187.50", note="[b]{0}\n\x1b é")
        assert await take(everything, 2) == [other, sent]
        [got] = await take(some, 1)
    assert (got.sender, got.symbol, got.limit, got.note) == ("alice", "AAPL", Decimal("187.50"), sent.note)


async def test_a_bare_symbol_subscribes_to_every_listing_and_a_listing_to_itself(alice, rita):
    async with rita.recommendations(["sap"]) as every, rita.recommendations(["sap@eur"]) as one:
        for symbol in ("SAP", "SAP@IBIS:EUR", "sap@eur"):
            await alice.recommend("buy", symbol)
        assert [each.symbol for each in await take(every, 3)] == ["SAP", "SAP@IBIS:EUR", "SAP@EUR"]
        assert [each.symbol for each in await take(one, 1)] == ["SAP@EUR"]
    with pytest.raises(tradenet.BadInput, match="like SAP@EUR"):
        await alice.recommend("buy", "SAP@")


async def test_a_recommendation_that_is_sent_again_after_a_death_arrives_once(hubs, alice, rita):
    async with rita.recommendations() as news:
        await alice.recommend("buy", "A")
        await eventually(lambda: all(hub.subscribers() for hub in hubs))
        [used] = [hub for hub in hubs if hub.service._recent]
        [subscriber] = [
            subscriber for subscriber in used.service._clients if subscriber.link.peer.name == "alice"
        ]
        subscriber.link.send = lambda receipt: None
        await alice.recommend("buy", "B", wait=False)
        assert [each.symbol for each in await take(news, 2)] == ["A", "B"]
        used.life.cancel()
        await alice.recommend("buy", "C")
        assert [each.symbol for each in await take(news, 1)] == ["C"]
    assert sum(tip.symbol == "B" for hub in hubs for _, _, tip in hub.service._recent) >= 2


async def test_what_came_while_a_link_was_being_mended_is_not_lost(hubs, alice, rita):
    async with rita.recommendations() as news:
        await alice.recommend("buy", "A")
        await eventually(lambda: all(hub.subscribers() for hub in hubs))
        for hub in hubs:
            hub.subscribers()[0].link.close()
        await alice.recommend("buy", "B")
        assert [each.symbol for each in await take(news, 2)] == ["A", "B"]


async def test_a_subscriber_that_reads_nothing_loses_the_oldest_and_costs_nobody_else(
    tmp_path, monkeypatch, hubs, alice, rita
):
    monkeypatch.setattr(server, "EFFORT", Effort(max_queued=4, window=2, attempt_seconds=60))
    monkeypatch.setattr(server, "SILENCE_SECONDS", 600)
    monkeypatch.setattr(client, "MAX_UNREAD", 3)
    hubs[1].life.cancel()
    identity = Home(tmp_path / "rita").membership().identity
    async with open_mesh(identity, None, lambda _: None) as mesh:
        frozen = await mesh.dial(hubs[0].membership.listen, r.RECOMMENDATIONS)
        frozen.send(r.SubscribeToRecommendations(frozenset(), 0))
        await eventually(hubs[0].subscribers)
        [subscriber] = hubs[0].subscribers()
        async with rita.recommendations() as idle, rita.recommendations() as keen:
            for number in range(1, 11):
                sent = await alice.recommend("buy", "A", quantity=number)
                assert await take(keen, 1) == [sent]
            await eventually(lambda: len(idle._seen) == 10)
            assert [each.quantity for each in await take(idle, 3)] == [8, 9, 10]
        assert subscriber.lazy.dropped == 6


async def test_a_member_above_its_rate_is_refused_on_every_link(tmp_path, monkeypatch, hubs, alice):
    monkeypatch.setattr(server, "BURST", 2)
    monkeypatch.setattr(server, "RATE_PER_SECOND", 1e-6)
    hubs[1].life.cancel()
    for _ in range(2):
        await alice.recommend("buy", "A")
    async with tradenet.connect(tmp_path / "alice") as again, tradenet.connect(tmp_path / "a") as other:
        with pytest.raises(Refused, match="alice is above"):
            await again.recommend("buy", "A")
        assert (await other.recommend("buy", "A")).sender == "a"


async def test_a_requestor_may_listen_but_not_recommend(rita):
    with pytest.raises(Refused, match="only advisors and managers"):
        await rita.recommend("buy", "A")


async def test_a_revocation_ends_a_subscription(hubs, rita):
    async with rita.recommendations() as news:
        for hub in hubs:
            hub.revoked.add("rita")
        with pytest.raises(Refused, match="rita has been revoked"):
            await take(news, 1)


async def test_with_nobody_there_it_is_dropped_and_counted(tmp_path, monkeypatch, caplog, hubs):
    monkeypatch.setattr(client, "EFFORT", Effort(attempts=2, attempt_seconds=0.05))
    for hub in hubs:
        hub.life.cancel()
    async with tradenet.connect(tmp_path / "alice") as alice:
        with pytest.raises(Unreachable, match="no manager or witness of desk"):
            await alice.recommend("buy", "A")
        await alice.recommend("buy", "A", wait=False)
    assert "1 recommendations dropped" in caplog.text


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"side": "hold"}, "side"),
        ({"symbol": "A\x01"}, "symbol"),
        ({"quantity": 0}, "quantity"),
        ({"limit": "nan"}, "limit"),
        ({"note": "x" * 281}, "281 characters"),
        ({"note": "\udc80"}, "Unicode"),
    ],
)
def test_bad_terms_are_refused_by_name(terms, cause):
    good = {"id": "x", "side": "buy", "symbol": "A", "quantity": None, "limit": None, "note": None}
    with pytest.raises(BadInput, match=cause):
        r.Tip.parse(**good | terms)


async def test_the_blocking_twin_recommends_and_listens(tmp_path, hubs):
    def script():
        with tradenet.connect_blocking(tmp_path / "alice") as group, group.recommendations("AAPL") as news:
            return group.recommend("sell", "AAPL"), next(news)

    sent, got = await trio.to_thread.run_sync(script)
    assert sent == got
