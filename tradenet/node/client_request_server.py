"""Serves advisors and commands: checks their signatures, and hands their requests to the core."""

from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from itertools import count

import trio

from tradenet.core.group.member_context import Client
from tradenet.core.group.protocol import requests as q
from tradenet.core.group.request_handler import Proof
from tradenet.errors import BadInput
from tradenet.mesh.link import Link, LinkClosed
from tradenet.mesh.signed_batches import open_batch
from tradenet.node.driver import Driver
from tradenet.node.journal import Journal

# Advice is bounded by `MAX_WAITING_ADVICE`. Any other call may be dear, since it can list every open order,
# so its link rests for longer than the call took. A flood then makes only its sender wait.
SLICE_WEIGHT = 256
BATCH_WEIGHT = 8  # Checking a signature costs as much as taking in this much advice.
CALL_WEIGHT = 32
REST_SECONDS_A_CALL = 0.0005
REST_FACTOR = 4

Parcel = tuple[Sequence[q.Request], Proof | None]  # A batch of advice with its proof, or one call.


class ClientRequestServer:
    """Numbers each client's link, and passes on its requests at a pace that leaves room for the others."""

    def __init__(self, driver: Driver, journal: Journal) -> None:
        self._driver, self._core, self._journal = driver, driver.core, journal
        self._numbers = count()

    async def serve(self, link: Link) -> None:
        driver, client = self._driver, next(self._numbers)
        driver.clients[client] = link
        driver.feed_and_step(self._core.on_client, client, link.peer, link.release)
        try:
            while True:
                await self._deliver(
                    client, link, await link.receive(partial(self._take_lone_batch, client, link))
                )
        except LinkClosed:
            del driver.clients[client]
            driver.feed_and_step(self._core.on_client_gone, client)

    def _take_lone_batch(self, client: Client, link: Link, messages: list[q.Batch | q.Calls]) -> bool:
        """Handle a single batch of advice inline, and return whether it did. Only calls are throttled."""
        if len(messages) > 1 or not isinstance(messages[0], q.Batch):
            return False
        self._driver.feed_and_step(self._hand_in, client, [self._open(link, messages[0])])
        return True

    async def _deliver(self, client: Client, link: Link, messages: list[q.Batch | q.Calls]) -> None:
        """Hand messages to the core a slice at a time, and rest after each slice that holds calls."""
        parcels: list[Parcel] = []
        weight, began = 0, trio.current_time()
        for position, message in enumerate(messages, 1):
            parcels.append(self._open(link, message))
            weight += len(parcels[-1][0]) + BATCH_WEIGHT if isinstance(message, q.Batch) else CALL_WEIGHT
            if position < len(messages) and weight < SLICE_WEIGHT:
                continue
            self._driver.feed_and_step(self._hand_in, client, parcels)
            if calls := sum(proof is None for _, proof in parcels):
                busy_seconds = trio.current_time() - began
                await trio.sleep(max(calls * REST_SECONDS_A_CALL, REST_FACTOR * busy_seconds))
            elif position < len(messages):
                await trio.lowlevel.checkpoint()
            parcels, weight, began = [], 0, trio.current_time()

    def _open(self, link: Link, message: q.Batch | q.Calls) -> Parcel:
        """Unpack a message, checking a batch's signature. A bad batch closes the link."""
        if not isinstance(message, q.Batch):
            return [message], None
        try:
            return open_batch(message, link.peer, self._core.context.group_id), Proof(link.chain, message)
        except BadInput as fault:
            link.close(str(fault))
            raise LinkClosed(str(fault)) from None

    def _hand_in(self, client: Client, parcels: list[Parcel]) -> None:
        for requests, proof in parcels:
            looks_up_many_ids = len(requests) > 1
            with self._journal.at_one_moment() if looks_up_many_ids else nullcontext():
                self._core.on_requests(client, requests, proof)
