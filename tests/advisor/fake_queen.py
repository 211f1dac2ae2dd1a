"""Managers that say what a test tells them to, over the real mesh."""

from collections import deque
from contextlib import asynccontextmanager
from decimal import Decimal

import trio

from tradenet.core.group.protocol import requests as q
from tradenet.core.group.protocol.members import Role
from tradenet.core.trading.limits import Limits
from tradenet.core.trading.order import Order, State
from tradenet.home import Home
from tradenet.mesh.link_manager import open_mesh
from tradenet.mesh.service import CLIENT
from tradenet.mesh.signed_batches import open_batch
from tradenet.tools import enrolment

PATIENCE_SECONDS = 30
DAY_MS = 86_400_000


async def eventually(condition):
    with trio.fail_after(PATIENCE_SECONDS):
        while not condition():
            await trio.sleep(0.005)


def order_for(advice, state=State.WORKING, advisor="alice", **fields):
    if state == State.FILLED:
        fields = {"filled": advice.quantity, "cost": advice.quantity * Decimal("100.5")} | fields
    return Order(advice, advisor, "N1", state, advice.quantity, 1, fields.pop("updated_ms", 1), **fields)


def status_from(call, queen):
    return q.GroupStatus(call, 1, queen, ["b"], ["b"], [], ["a", "b", "c"], True, True, [])


class FakeManager:
    def __init__(self, membership):
        self.membership = membership
        self.address = None
        self.leader_hint = q.LeaderHint(1, False, {}, "")
        self.links = []
        self.requests = deque()
        self.script = None  # Given a request, returns the replies.
        self.refusal = None
        self.is_frozen = False
        self.dials = 0
        self._life = trio.CancelScope()

    async def run(self, task_status):
        with self._life:
            async with open_mesh(self.membership.identity, self.membership.listen, self._admit) as mesh:
                mesh.serve(CLIENT, self._serve)
                self.address = mesh.address
                task_status.started()
                while True:
                    await trio.sleep(0.05)
                    self.send(self.leader_hint)

    def die(self):
        self._life.cancel()

    def announce(self, epoch, leading, addresses=None, account=""):
        self.leader_hint = q.LeaderHint(epoch, leading, addresses or {}, account)
        self.send(self.leader_hint)

    def send(self, *replies):
        for link in [] if self.is_frozen else self.links:
            for reply in replies:
                link.send(reply)

    def report(self, request, state=State.WORKING, **fields):
        self.send(q.Updates([order_for(request.advice, state, **fields)]))

    def fill_everything(self):
        self.script = lambda request: [q.Updates([order_for(request.advice, State.FILLED)])]

    async def take(self, count=1):
        await eventually(lambda: len(self.requests) >= count)
        return [self.requests.popleft() for _ in range(count)]

    def _admit(self, credential):
        self.dials += 1
        return self.refusal

    async def _serve(self, link):
        self.links.append(link)
        try:
            self.send(self.leader_hint)
            while True:
                for request in self._opened(link, await link.receive()):
                    self.requests.append(request)
                    self.send(*(self.script(request) if self.script else ()))
        finally:
            self.links.remove(link)

    def _opened(self, link, messages):
        for message in messages:
            is_batch = isinstance(message, q.Batch)
            yield from (
                open_batch(message, link.peer, self.membership.identity.group_id) if is_batch else [message]
            )


def enrol(founder, path, name, role, peers=()):
    invitation = enrolment.invite(founder, name, role, DAY_MS)
    return enrolment.join(Home(path), invitation, enrolment.requested_config(peers=peers))


@asynccontextmanager
async def fake_group(path, group="desk", advisor_knows_all=True):
    """Yields the managers a, who leads epoch 1, and b. The advisor alice lives in `path / "alice"`."""
    founder = enrolment.found(Home(path / "a"), group, "a", enrolment.requested_config(), Limits())
    managers = [FakeManager(founder), FakeManager(enrol(founder, path / "b", "b", Role.MANAGER))]
    async with trio.open_nursery() as nursery:
        for manager in managers:
            await nursery.start(manager.run)
        managers[0].announce(1, True)
        peers = [managers[1].address] if advisor_knows_all else []
        enrol(founder, path / "alice", "alice", Role.ADVISOR, peers)
        yield managers
        nursery.cancel_scope.cancel()
