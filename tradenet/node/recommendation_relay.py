"""Passes recommendations on to the members who subscribe. It needs no Queen, and journals nothing."""

import logging
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NoReturn

import trio

from tradenet.core.group.protocol.members import TRADERS, VOTING, Credential, Directory
from tradenet.errors import BadInput
from tradenet.mesh.communicators import recommendations as r
from tradenet.mesh.communicators.lazy import Effort, Lazy
from tradenet.mesh.link import Link
from tradenet.mesh.token_bucket import TokenBucket

log = logging.getLogger("tradenet")

RATE_PER_SECOND = 20  # For one member, however many links it has.
BURST = 100
MAX_RECENT = 1024
RECENT_SECONDS = 10.0
SILENCE_SECONDS = 10.0
EFFORT = Effort()

# This shares a process with the order path. A link rests for longer than its messages took, in short turns.
TURN_SECONDS = 0.001
REST_FACTOR = 4


class _Client:
    """One member's link, its subscription, and the deliveries that it has not acknowledged."""

    def __init__(self, link: Link) -> None:
        self.link, self.lazy = link, Lazy(lambda: [link], EFFORT)
        self.heard_at = trio.current_time()
        self.symbols: frozenset[str] | None = None  # None until it subscribes.

    def offer(self, sender: str, tip: r.Tip) -> None:
        if self.symbols is not None and (not self.symbols or tip.is_about(self.symbols)):
            self.lazy.send(partial(r.Delivery, sender=sender, tip=tip))


class Recommendations:
    """Serves publishers and subscribers, and keeps the last few seconds for those who reconnect."""

    def __init__(
        self, objection: Callable[[Credential], str | None], directory: Callable[[], Directory]
    ) -> None:
        self._objection, self._directory = objection, directory
        self._clients: set[_Client] = set()
        self._buckets: dict[str, TokenBucket] = {}
        self._recent: deque[tuple[float, str, r.Tip]] = deque(maxlen=MAX_RECENT)

    async def serve(self, link: Link) -> None:
        client = _Client(link)
        self._clients.add(client)
        try:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(client.lazy.run)
                nursery.start_soon(self._send_heartbeats, client)
                while True:
                    await self._hear_in_turns(client, await link.receive())
        finally:
            self._clients.remove(client)
            if client.lazy.dropped:
                log.info("%s was too slow for %d recommendations", link.peer.name, client.lazy.dropped)

    async def _send_heartbeats(self, client: _Client) -> NoReturn:
        while True:
            if trio.current_time() - client.heard_at > SILENCE_SECONDS:
                client.link.close()
            elif self._is_welcome(client):
                members = self._directory().with_roles(*VOTING)
                client.link.send(
                    r.SubscriptionHeartbeat({each.credential.name: each.addresses for each in members})
                )
            await trio.sleep(r.HEARTBEAT_SECONDS)

    async def _hear_in_turns(
        self, client: _Client, messages: list[r.Publish | r.SubscribeToRecommendations | r.Receipt]
    ) -> None:
        began = client.heard_at = trio.current_time()
        for position, message in enumerate(messages, 1):
            if not self._is_welcome(client):
                return
            self._hear(client, message)
            if (busy := trio.current_time() - began) > TURN_SECONDS or position == len(messages):
                await trio.sleep(REST_FACTOR * busy)
                began = trio.current_time()

    def _hear(self, client: _Client, message: r.Publish | r.SubscribeToRecommendations | r.Receipt) -> None:
        match message:
            case r.Receipt():
                client.lazy.hear(message.number, message)
            case r.Publish():
                refusal = self._fault(client.link.peer, message.tip)
                if not refusal:
                    self._pass_on(client.link.peer.name, message.tip)
                client.link.send(r.Receipt(message.number, refusal))
            case r.SubscribeToRecommendations() if client.symbols is None:
                self._subscribe(client, message)

    def _fault(self, sender: Credential, tip: r.Tip) -> str:
        """Return why a recommendation is refused, or "" if it is not. A valid one counts against the rate."""
        if sender.role not in TRADERS:
            return f"only advisors and managers may recommend, and {sender.name} has the role {sender.role}"
        try:
            tip.check()
        except BadInput as fault:
            return str(fault)
        bucket = self._buckets.setdefault(sender.name, TokenBucket(RATE_PER_SECOND, BURST))
        if bucket.spend(trio.current_time()):
            return f"{sender.name} is above {RATE_PER_SECOND} recommendations a second"
        return ""

    def _pass_on(self, sender: str, tip: r.Tip) -> None:
        self._recent.append((trio.current_time(), sender, tip))
        for client in self._clients:
            if self._is_welcome(client):
                client.offer(sender, tip)

    def _subscribe(self, client: _Client, request: r.SubscribeToRecommendations) -> None:
        client.symbols = request.symbols
        client.link.send(r.Subscribed())
        since = trio.current_time() - min(request.age_ms / 1000, RECENT_SECONDS)
        for at, sender, tip in self._recent:
            if at > since:
                client.offer(sender, tip)

    def _is_welcome(self, client: _Client) -> bool:
        """Whether a client's link is still open. It is closed here if the member has been shut out."""
        if (objection := self._objection(client.link.peer)) is not None:
            client.link.close(objection)
        return not client.link.closed
