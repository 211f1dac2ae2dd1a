"""The muxer against a peer that breaks its rules."""

from contextlib import asynccontextmanager

import pytest
import trio
from libp2p.stream_muxer.exceptions import MuxedConnUnavailable, MuxedStreamEOF, MuxedStreamReset
from trio.testing import wait_all_tasks_blocked

from tradenet.mesh.yamux import (
    ACK,
    DATA,
    FIN,
    GO_AWAY,
    HEADER,
    MAX_STREAMS,
    PING,
    RST,
    SYN,
    WINDOW_BYTES,
    WINDOW_UPDATE,
    Yamux,
)

PROTOCOL_ERROR = HEADER.pack(0, GO_AWAY, 0, 0, 1)


def header(type, flags=0, stream_id=1, length=0):
    return HEADER.pack(0, type, flags, stream_id, length)


def data(body, flags=0, stream_id=1):
    return header(DATA, flags, stream_id, len(body)) + body


OPEN = header(WINDOW_UPDATE, SYN)


class Wire:
    """The secured connection beneath a listener's muxer."""

    is_initiator = has_unread = False

    def __init__(self):
        self._send, self._receive = trio.open_memory_channel(100)
        self.written = b""
        self.stalled = self.closed = False
        self.wire, self.room_bytes = self, 7  # Taken at once, of each frame.

    async def say(self, *frames):
        self._send.send_nowait(b"".join(frames))
        await wait_all_tasks_blocked()

    async def read(self):
        return await self._receive.receive()

    def seal(self, message):
        return message

    def write_some(self, data):
        taken = b"" if self.stalled else data[: self.room_bytes]
        self.written += taken
        return len(taken)

    async def write(self, data):
        if self.stalled:
            await trio.sleep_forever()
        self.written += data

    async def close(self):
        self.closed = True


@asynccontextmanager
async def listening():
    wire = Wire()
    muxer = Yamux(wire, None)
    async with trio.open_nursery() as nursery:
        nursery.start_soon(muxer.start)
        yield wire, muxer
        nursery.cancel_scope.cancel()


@pytest.mark.parametrize(
    "frames",
    [
        [OPEN, data(bytes(WINDOW_BYTES)), data(b"!")],
        [header(DATA, SYN, 1, WINDOW_BYTES + 1)],
        [OPEN, data(b"", FIN), data(b"!")],
        [OPEN, OPEN],
        [header(WINDOW_UPDATE, SYN, 2)],
        [header(4)],
        [b"\x01" + OPEN[1:]],
    ],
    ids=["past the window", "huge frame", "past the end", "id in use", "our id", "unknown type", "version"],
)
async def test_a_broken_rule_ends_the_connection(frames):
    async with listening() as (wire, _):
        await wire.say(*frames[:-1])
        assert not wire.closed
        await wire.say(frames[-1])
        assert wire.closed
        assert wire.written.endswith(PROTOCOL_ERROR)


async def test_a_frame_is_on_the_wire_before_any_other_task_runs_but_never_overtakes_another():
    async with listening() as (wire, muxer):
        await wire.say(OPEN)
        stream = await muxer.accept_stream()
        wire.written, wire.room_bytes = b"", HEADER.size + 4
        assert all(map(stream.write_nowait, (b"one", b"second", b"3")))
        assert wire.written == data(b"one") + data(b"second")[:-2]
        await muxer.flush()
        assert wire.written == data(b"one") + data(b"second") + data(b"3")


async def test_of_frames_that_come_together_none_is_diverted(nursery):
    async with listening() as (wire, muxer):
        await wire.say(OPEN)
        stream, taken = await muxer.accept_stream(), []
        nursery.start_soon(stream.divert, lambda body: taken.append(body) or True)
        await wait_all_tasks_blocked()
        await wire.say(data(b"alone"))
        await wire.say(data(b"one"), data(b"two"))
        assert (taken, await stream.read()) == ([b"alone"], b"onetwo")


async def test_nothing_is_diverted_once_the_reader_is_cancelled(nursery):
    async def divert():
        with scope:
            await stream.divert(taken.append)

    async with listening() as (wire, muxer):
        await wire.say(OPEN)
        stream, taken, scope = await muxer.accept_stream(), [], trio.CancelScope()
        nursery.start_soon(divert)
        await wait_all_tasks_blocked()
        scope.cancel()
        muxer._take_frames(bytearray(data(b"late")))  # Before the reader's task has run again.
        assert (taken, await stream.read()) == ([], b"late")


async def test_the_window_is_given_back_only_as_it_is_read():
    async with listening() as (wire, muxer):
        await wire.say(OPEN, data(bytes(WINDOW_BYTES)))
        stream = await muxer.accept_stream()
        assert wire.written == header(WINDOW_UPDATE, ACK)
        await stream.read(WINDOW_BYTES // 2)
        await wire.say(data(bytes(WINDOW_BYTES // 2)))
        assert wire.written.endswith(header(WINDOW_UPDATE, length=WINDOW_BYTES // 2))
        assert len(await stream.read()) == WINDOW_BYTES


async def test_a_writer_stops_at_the_peers_window(nursery):
    async with listening() as (wire, muxer):
        await wire.say(OPEN)
        nursery.start_soon((await muxer.accept_stream()).write, b"\xee" * (WINDOW_BYTES + 10))
        await wire.say(header(WINDOW_UPDATE, length=4))
        assert wire.written.count(b"\xee") == WINDOW_BYTES + 4
        await wire.say(header(WINDOW_UPDATE, length=6))
        assert wire.written.count(b"\xee") == WINDOW_BYTES + 10


async def test_a_huge_window_does_not_make_a_stalled_connection_queue_more(autojump_clock):
    async with listening() as (wire, muxer):
        await wire.say(header(WINDOW_UPDATE, SYN, length=2**31))
        wire.stalled = True
        with trio.move_on_after(1):
            await (await muxer.accept_stream()).write(bytes(10_000_000))
        assert 0 < muxer._unwritten_bytes <= WINDOW_BYTES


async def test_streams_beyond_the_cap_are_reset():
    async with listening() as (wire, _):
        await wire.say(*(header(WINDOW_UPDATE, SYN, 2 * number + 1) for number in range(MAX_STREAMS + 2)))
        assert [flags for _, _, flags, _, _ in HEADER.iter_unpack(wire.written)] == [ACK] * MAX_STREAMS + [
            RST
        ] * 2


async def test_streams_opened_and_reset_at_once_count_until_they_are_accepted():
    async with listening() as (wire, muxer):
        await wire.say(*[header(WINDOW_UPDATE, SYN | RST)] * 1000)
        assert len(muxer._unaccepted) == MAX_STREAMS


async def test_a_ping_is_answered_but_a_flood_whose_answers_are_not_read_is_cut_off(autojump_clock):
    async with listening() as (wire, muxer):
        await wire.say(header(PING, SYN, 0, 42))
        assert wire.written == header(PING, ACK, 0, 42)
        wire.stalled = True
        await wire.say(header(PING, SYN, 0) * 100_000)
        with pytest.raises(MuxedConnUnavailable):
            await muxer.accept_stream()
        await trio.sleep(1)
        assert wire.closed


@pytest.mark.parametrize(
    ("last", "error"),
    [
        (data(b"", FIN), MuxedStreamEOF),
        (data(b"", RST), MuxedStreamReset),
        (header(GO_AWAY), MuxedStreamReset),
    ],
)
async def test_what_came_before_the_end_is_read_first(last, error):
    async with listening() as (wire, muxer):
        await wire.say(data(b"last words", SYN), last)
        stream = await muxer.accept_stream()
        assert await stream.read() == b"last words"
        with pytest.raises(error):
            await stream.read()
