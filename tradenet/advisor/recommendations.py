"""Publishing recommendations, and subscribing to them. Each has links of its own, apart from advice."""

import logging
from abc import ABC, abstractmethod
from collections import OrderedDict, deque
from functools import partial
from typing import Any

import trio

from tradenet.advisor.results import Recommendation, public_recommendation
from tradenet.core.trading.values import printable
from tradenet.errors import BadInput, Refused, TradenetError, Unreachable
from tradenet.home.joined_groups import Membership, dialable
from tradenet.mesh.address_finder import Finder
from tradenet.mesh.communicators import recommendations as r
from tradenet.mesh.communicators.keepalive import KeepAlive, Patience
from tradenet.mesh.communicators.lazy import Effort, Lazy
from tradenet.mesh.lan_discovery import Lan
from tradenet.mesh.link import Link, LinkClosed
from tradenet.mesh.link_manager import open_mesh

log = logging.getLogger(__name__)

PATIENCE = Patience(doubt_seconds=2 * r.HEARTBEAT_SECONDS, silence_seconds=4 * r.HEARTBEAT_SECONDS)
EFFORT = Effort()
MAX_UNREAD = 1024
MAX_SEEN = 65_536


class _Party(ABC):
    """The base of publisher and subscriber: keeps warm links to every manager and witness."""

    def __init__(self, membership: Membership) -> None:
        self._membership = membership
        peers = membership.peers()
        self._lan = Lan(membership.identity, membership.listen, peers, membership.config.mdns)
        self._finder = Finder(peers, self._lan)
        self._lost = 0
        self._links: dict[str, Link] = {}
        self._refusal = ""  # Why the group will not have us, for as long as it will not.
        self._life = trio.CancelScope()
        self._changed = trio.lowlevel.ParkingLot()

    async def run(self) -> None:
        with self._life:
            async with (
                open_mesh(self._membership.identity, None, lambda _: None) as mesh,
                trio.open_nursery() as nursery,
            ):
                shared = KeepAlive(mesh, self._finder, r.RECOMMENDATIONS, self, PATIENCE)
                self._links = shared.links
                nursery.start_soon(self._lan.seek_only)
                await shared.run()

    def close(self) -> None:
        self._life.cancel()
        self._changed.unpark_all()

    def on_link(self, link: Link) -> None:
        self._refusal = ""

    def on_messages(self, link: Link, messages: list[Any]) -> None:
        for message in messages:
            if isinstance(message, r.SubscriptionHeartbeat):
                link.send(r.Receipt(0))
                if message.addresses:
                    self._finder.tell({name: dialable(given) for name, given in message.addresses.items()})
            else:
                self._hear(link, message)

    def on_loss(self, link: Link, ending: LinkClosed) -> None:
        self._changed.unpark_all()

    def on_give_up(self, refusal: str) -> None:
        self._refusal = refusal
        self._changed.unpark_all()

    @abstractmethod
    def _hear(self, link: Link, message: r.Subscribed | r.Delivery | r.Receipt) -> None: ...

    def _count_loss(self, why: str) -> None:
        self._lost += 1
        if self._lost.bit_count() == 1:  # The 1st, 2nd, 4th and so on, or a flood would fill the log.
            log.warning("%d recommendations dropped so far: %s", self._lost, why)

    def _silence(self, consequence: str) -> TradenetError:
        if self._refusal:
            return Refused(self._refusal)
        return Unreachable(f"no manager or witness of {self._membership.group} answered; {consequence}")


class RecommendationPublisher(_Party):
    """Sends recommendations to a manager or witness, who passes them on."""

    def __init__(self, membership: Membership) -> None:
        super().__init__(membership)
        self._lazy = Lazy(lambda: self._links.values(), EFFORT)
        self._unawaited = 0

    async def run(self) -> None:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._lazy.run)
            await super().run()
            nursery.cancel_scope.cancel()

    def post(self, tip: r.Tip) -> None:
        """Send without waiting. A refusal or a loss is only counted in the log."""
        self._unawaited += 1
        self._lazy.send(partial(r.Publish, tip=tip), self._on_posted)

    async def publish(self, tip: r.Tip, timeout: float) -> None:
        """Send, and wait for the receipt. Raises if it is refused or none comes."""
        receipts: list[r.Receipt | None] = []
        answered = trio.Event()

        def listen(receipt: r.Receipt | None) -> None:
            receipts.append(receipt)
            answered.set()

        self._lazy.send(partial(r.Publish, tip=tip), listen)
        with trio.move_on_after(timeout):
            await answered.wait()
        if not receipts or receipts[0] is None:
            raise self._silence("the recommendation may not have been passed on")
        if receipts[0].refusal:
            raise Refused(printable(receipts[0].refusal))

    async def drain(self) -> None:
        """Wait until all that was posted has been answered or dropped."""
        while self._unawaited:
            await self._changed.park()

    def close(self) -> None:
        super().close()
        self._lazy.drop_all()

    def on_link(self, link: Link) -> None:
        super().on_link(link)
        self._lazy.flush()

    def on_loss(self, link: Link, ending: LinkClosed) -> None:
        self._lazy.flush()

    def on_give_up(self, refusal: str) -> None:
        super().on_give_up(refusal)
        if refusal:
            self._lazy.drop_all()

    def _hear(self, link: Link, message: r.Subscribed | r.Delivery | r.Receipt) -> None:
        if isinstance(message, r.Receipt):
            self._lazy.hear(message.number, message)

    def _on_posted(self, receipt: r.Receipt | None) -> None:
        self._unawaited -= 1
        if receipt is None or receipt.refusal:
            self._count_loss(printable(receipt.refusal) if receipt else self._refusal or "no answer came")
        self._changed.unpark_all()


class Subscriber(_Party):
    """An endless async iterator of `Recommendation`s."""

    def __init__(self, membership: Membership, symbols: frozenset[str]) -> None:
        super().__init__(membership)
        self._symbols, self._began = symbols, trio.current_time()
        self._is_subscribed = False
        self._unread: deque[Recommendation] = deque(maxlen=MAX_UNREAD)
        self._seen: OrderedDict[tuple[str, str], None] = OrderedDict()

    async def started(self, timeout: float) -> None:
        """Wait until a manager or witness has confirmed the subscription."""
        with trio.move_on_after(timeout):
            while not (self._is_subscribed or self._refusal):
                await self._changed.park()
        if not self._is_subscribed:
            raise self._silence("not subscribed")

    def __aiter__(self) -> "Subscriber":
        return self

    async def __anext__(self) -> Recommendation:
        await trio.lowlevel.checkpoint()
        while not self._unread:
            if self._life.cancel_called:
                raise BadInput("the subscription is closed")
            if self._refusal:
                raise Refused(self._refusal)
            await self._changed.park()
        return self._unread.popleft()

    def on_link(self, link: Link) -> None:
        super().on_link(link)
        link.send(
            r.SubscribeToRecommendations(self._symbols, int((trio.current_time() - self._began) * 1000))
        )

    def _hear(self, link: Link, message: r.Subscribed | r.Delivery | r.Receipt) -> None:
        if isinstance(message, r.Subscribed):
            self._is_subscribed = True
        elif isinstance(message, r.Delivery):
            link.send(r.Receipt(message.number))
            self._take(message.sender, message.tip)
        self._changed.unpark_all()

    def _take(self, sender: str, tip: r.Tip) -> None:
        if (sender, tip.id) in self._seen:
            return
        self._seen[sender, tip.id] = None
        if len(self._seen) > MAX_SEEN:
            self._seen.popitem(last=False)
        if len(self._unread) == MAX_UNREAD:
            self._count_loss("they are not being read")
        self._unread.append(public_recommendation(tip, self._membership.group, sender))
