import math

import trio

from tradenet.mesh.pending_handshakes import (
    GRACE_SECONDS,
    HANDSHAKE_SECONDS,
    MAX_STRANGERS,
    PendingHandshakes,
)


async def test_a_full_table_evicts_the_oldest_of_the_busiest_source_after_its_grace(autojump_clock):
    handshakes = PendingHandshakes()
    slow_member = handshakes.enter("member")
    flood = [handshakes.enter("flood") for _ in range(MAX_STRANGERS - 1)]
    await handshakes.make_room()
    assert trio.current_time() == GRACE_SECONDS
    assert [place for place in (slow_member, *flood) if place.scope.cancel_called] == flood[:1]


async def test_nobody_is_evicted_if_a_place_falls_free(autojump_clock, nursery):
    handshakes = PendingHandshakes()
    places = [handshakes.enter("one-site") for _ in range(MAX_STRANGERS)]

    async def finish_handshake():
        await trio.sleep(GRACE_SECONDS / 2)
        handshakes.leave(places[5])

    nursery.start_soon(finish_handshake)
    await handshakes.make_room()
    assert not any(place.scope.cancel_called for place in places)
    assert (places[4].scope.deadline, places[5].scope.deadline) == (HANDSHAKE_SECONDS, math.inf)
