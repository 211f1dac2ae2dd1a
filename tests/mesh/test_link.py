"""What passes over a link, and how it ends."""

from dataclasses import replace

import pytest
import trio
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.mesh.group import (
    ALICE,
    ECHO,
    MAX_NOTE_BYTES,
    Note,
    Other,
    admitted_stream,
    echo,
    echoes,
    linked,
    message_frame,
    read_to_end,
    serving,
    take,
    until,
)
from tradenet.core.group.protocol.requests import AskStatus, Done
from tradenet.mesh import link as link_module
from tradenet.mesh.frames import HEADER, FrameKind, frame
from tradenet.mesh.link import MAX_QUEUED_BYTES, MAX_READ_BYTES, Link, LinkClosed, LinkRefused
from tradenet.mesh.service import CLIENT
from tradenet.mesh.tcp import TcpConnection
from tradenet.mesh.yamux import WINDOW_BYTES


async def drain(link):
    """The messages up to the end of the link, and what ended it."""
    messages = []
    try:
        while True:
            messages += await link.receive()
    except LinkClosed as ending:
        return messages, ending


@pytest.mark.parametrize("is_urgent", [False, True])
async def test_messages_of_all_sizes_arrive_whole_and_in_order(is_urgent):
    sizes = [0, 1, 65_500, 3, 65_535, WINDOW_BYTES + 1, 5, MAX_NOTE_BYTES - 20, *range(2000)]
    notes = [Note(number, bytes([number % 256]) * size) for number, size in enumerate(sizes)]
    service = replace(ECHO, is_urgent=is_urgent)
    async with serving(service=service) as queen, linked(queen.address, service=service) as link:
        for note in notes:
            link.send(note)
        assert await take(link, len(notes)) == notes


async def test_the_client_service_carries_requests_and_replies():
    async def answer(link):
        for request in await link.receive():
            link.send(Done(request.call))

    async with serving(answer, service=CLIENT) as queen, linked(queen.address, service=CLIENT) as link:
        link.send(AskStatus(3))
        assert await link.receive() == [Done(3)]


@pytest.mark.parametrize(("is_urgent", "at_once", "in_all"), [(False, 0, 1), (True, 100, 100)])
async def test_what_is_sent_between_two_yields_is_one_write_unless_it_is_urgent(
    is_urgent, at_once, in_all, monkeypatch
):
    writes, write_some = [], TcpConnection.write_some

    def counting(self, data):
        writes.append(self.is_initiator)
        return write_some(self, data)

    service = replace(ECHO, is_urgent=is_urgent)
    async with serving() as queen, linked(queen.address, service=service) as link:
        monkeypatch.setattr(TcpConnection, "write_some", counting)
        for number in range(100):
            link.send(Note(number))
        assert len(writes) == at_once
        await take(link, 100)
        assert writes.count(True) == in_all


async def test_a_shortcut_is_called_by_another_task_and_what_it_declines_is_received():
    offers = []

    def shortcut(messages):
        offers.append((messages, trio.lowlevel.current_task() is not reader))
        link.send(Note(len(offers), bytes(1000)))
        return len(offers) < 600  # More than a window, which must be given back.

    reader = trio.lowlevel.current_task()
    async with serving() as queen, linked(queen.address) as link:
        link.send(Note(0, bytes(1000)))
        received = []
        while len(offers) < 600:
            received = await link.receive(shortcut)
            if len(offers) < 600:  # It came together with a window update.
                link.send(received[0])
    assert offers == [([Note(number, bytes(1000))], True) for number in range(600)]
    assert received == [Note(599, bytes(1000))]


async def test_what_a_shortcut_raises_comes_out_of_receive_even_if_it_closed_the_link():
    def shortcut(messages):
        link.close()
        raise ZeroDivisionError

    async with serving() as queen, linked(queen.address) as link:
        link.send(Note(1))
        with pytest.raises(ZeroDivisionError):
            await link.receive(shortcut)


async def test_messages_keep_their_order_whichever_way_they_come():
    notes = [Note(number, bytes(size)) for number, size in enumerate([1, 1, 5000, 1, 70_000, 1] * 50)]
    heard = []

    def shortcut(messages):
        is_taken = messages[0].number % 5 and messages[-1] != notes[-1]
        heard.extend(messages if is_taken else ())
        return is_taken

    async def send_all(link):
        for note in notes:
            link.send(note)
            await trio.sleep(note.number % 3 / 2000)
        await link.receive()

    async with (
        serving(send_all, service=replace(ECHO, is_urgent=True)) as queen,
        linked(queen.address) as link,
    ):
        while len(heard) < len(notes):
            heard.extend(await link.receive(shortcut))
    assert heard == notes


@pytest.mark.parametrize(("reason", "error"), [("", LinkClosed), ("alice has been revoked", LinkRefused)])
async def test_what_was_sent_before_close_arrives_and_then_the_reason(reason, error, monkeypatch):
    monkeypatch.setattr(link_module, "FLUSH_SECONDS", 30)
    notes = [Note(number, bytes(10_000)) for number in range(100)]

    async def speak_and_close(link):
        for note in notes:
            link.send(note)
        link.close(reason)
        link.close("a second reason")
        link.send(Note(-1))

    async with serving(speak_and_close) as queen, linked(queen.address) as link:
        messages, ending = await drain(link)
        assert messages == notes
        assert type(ending) is error
        assert str(ending) == (reason or "the connection to queen ended")
        assert link.closed


async def test_a_reason_is_still_heard_after_sending_has_failed():
    async def refuse(link):
        link.close("no\x1b[2J" + "!" * 10_000)

    async with serving(refuse) as queen, linked(queen.address) as link:
        await until(lambda: link.send(Note(0)) or link.closed)
        with pytest.raises(LinkRefused, match=r"\Ano \[2J!{1,300}\Z"):
            await link.receive()


async def test_close_wakes_the_task_that_is_receiving():
    async with serving() as queen, linked(queen.address) as link:
        trio.lowlevel.current_trio_token().run_sync_soon(link.close)
        for _ in range(2):
            with pytest.raises(LinkClosed, match="was closed"):
                await link.receive()


async def test_cancelling_receive_loses_nothing():
    notes = [Note(number, bytes(30_000)) for number in range(50)]
    async with serving() as queen, linked(queen.address) as link:
        for note in notes:
            link.send(note)
        received = []
        while len(received) < len(notes):
            for seconds in (0, 0.0001, 0.001, 1):
                with trio.move_on_after(seconds if len(received) < len(notes) else 0):
                    received += await link.receive()
        assert received == notes


@pytest.mark.parametrize(
    "bad",
    [
        HEADER.pack(FrameKind.MESSAGE, MAX_NOTE_BYTES + 1),
        HEADER.pack(200, 0),
        message_frame(Other()),
        message_frame(["Note", "seven"]),
        frame(FrameKind.MESSAGE, b"\x94\xa4Note\x01\xc4\x00" + b"\x91" * 200_000 + b"\x01"),
        frame(FrameKind.MESSAGE, b""),
        frame(FrameKind.HELLO, b""),
    ],
    ids=["oversized", "unknown kind", "unknown message", "wrong type", "deep", "empty", "second hello"],
)
async def test_a_bad_frame_costs_only_its_senders_connection(bad):
    heard = []

    async def record(link):
        while True:
            for message in await link.receive():
                heard.append(message.number)
                link.send(message)

    async with serving(record) as queen, linked(queen.address) as bystander:
        async with admitted_stream(queen.address) as stream:
            await stream.send(message_frame(Note(1)) + bad + message_frame(Note(2)))
            await read_to_end(stream)
            await until(lambda: stream.muxer.is_closed)
        assert await echoes(bystander)
    assert heard == [1, 7]


async def test_a_message_that_the_other_side_cannot_take_is_a_fault_and_no_refusal():
    async with serving() as queen, linked(queen.address, service=replace(ECHO, asks=Other)) as link:
        link.send(Other())
        _, ending = await drain(link)
    assert type(ending) is LinkClosed
    assert "cannot be decoded" in str(ending)


@pytest.mark.parametrize(
    "bad", [Note(0, bytes(MAX_NOTE_BYTES)), Note(2**70), object(), "\ud800"], ids=range(4)
)
async def test_a_message_that_cannot_be_sent_closes_the_link_and_none_follows_it(bad):
    send, heard = trio.open_memory_channel(1)

    async def listen(link):
        send.send_nowait(await drain(link))

    async with serving(listen) as queen, linked(queen.address) as link:
        for message in (Note(1), bad, Note(2)):
            link.send(message)
        assert link.closed
        messages, ending = await heard.receive()
    assert (messages, type(ending)) == ([Note(1)], LinkClosed)


async def test_a_link_that_is_not_read_holds_back_its_sender_and_no_other():
    send, held = trio.open_memory_channel(1)

    async def hold_the_first(link):
        queen.serve(ECHO, echo)
        send.send_nowait(link)
        await trio.sleep_forever()

    async with (
        serving(hold_the_first) as queen,
        linked(queen.address) as flood,
        linked(queen.address) as other,
    ):
        unread = await held.receive()
        for number in range(4000):
            flood.send(Note(number, bytes(1000)))
        buffered = unread._stream._stream._buffer
        await until(lambda: len(buffered) > WINDOW_BYTES - 2000)
        assert await echoes(other)
        assert len(buffered) <= WINDOW_BYTES
        first = await unread.receive()
        assert len(first) <= MAX_READ_BYTES // 1000
        assert [note.number for note in first + await take(unread, 4000 - len(first))] == list(range(4000))


async def test_a_reader_that_falls_too_far_behind_loses_its_link_and_no_other():
    sent = []

    async def pour(link):
        queen.serve(ECHO, echo)
        while not link.closed:
            link.send(Note(len(sent), bytes(500_000)))
            sent.append(500_000)
            await trio.lowlevel.checkpoint()

    async with serving(pour) as queen, linked(queen.address) as slow, linked(queen.address) as other:
        await until(lambda: len(queen._links) == 1)
        assert await echoes(other)
        messages, ending = await drain(slow)
    assert abs(sum(sent) - MAX_QUEUED_BYTES) < 2_000_000
    assert [note.number for note in messages] == list(range(len(messages)))
    assert type(ending) is LinkClosed


class Recording:
    def __init__(self, data):
        self._chunks = [b"", data]

    async def receive(self, max_bytes):
        return self._chunks.pop()

    def send_nowait(self, data):
        return True


values = st.recursive(
    st.none() | st.integers(-5, 2**40) | st.text(max_size=5) | st.floats(), st.lists, max_leaves=8
)
tags = st.sampled_from([kind.__name__ for kind in CLIENT.asks.__args__])
near_requests = st.builds(lambda tag, rest: message_frame([tag, *rest]), tags, st.lists(values, max_size=6))


@settings(deadline=None, max_examples=200)
@given(st.lists(near_requests | st.binary().map(lambda body: frame(0, body)) | st.binary(), max_size=3))
def test_any_bytes_give_requests_and_then_link_closed(pieces):
    async def receive_all():
        return await drain(Link(Recording(b"".join(pieces)), ALICE.credential, CLIENT.asks, 1000, 1000))

    messages, _ = trio.run(receive_all)
    assert all(isinstance(message, CLIENT.asks) for message in messages)
