"""Who gets a link, over real connections on loopback."""

from dataclasses import replace

import pytest
import trio

from tests.mesh.group import (
    ALICE,
    ECHO,
    NOW_MS,
    QUEEN,
    Note,
    anyone,
    echoes,
    linked,
    member,
    raw_stream,
    read_to_end,
    serving,
)
from tradenet.core.group.protocol.members import Role
from tradenet.core.group.protocol.release_info import THIS_RELEASE, Release
from tradenet.mesh import hello, pending_handshakes
from tradenet.mesh.frames import HEADER, MAX_CONTROL_BYTES, FrameKind, frame
from tradenet.mesh.hello import Hello, introduce, receive_hello
from tradenet.mesh.identity import Authority, Identity
from tradenet.mesh.link import LinkClosed, LinkRefused
from tradenet.mesh.link_manager import open_mesh
from tradenet.mesh.yamux import YamuxPipe

ELSEWHERE = Authority.create("desk", NOW_MS)
THIEF = Identity(ALICE.key, QUEEN.certificates)


async def never(link):
    pytest.fail(f"{link.peer.name} was let in")


async def wait(link):
    await link.receive()


async def test_each_side_learns_who_the_other_is():
    async def tell_name(link):
        link.send(Note(0, link.peer.id.encode()))

    async with serving(tell_name) as queen, linked(queen.address) as link:
        assert link.peer == QUEEN.credential
        assert await link.receive() == [Note(0, ALICE.credential.id.encode())]


async def test_a_listener_has_the_members_key_and_commands_have_fresh_ones():
    async with (
        serving() as queen,
        open_mesh(QUEEN, None, anyone) as one,
        open_mesh(QUEEN, None, anyone) as two,
    ):
        assert queen._host.host.get_public_key().to_bytes().hex() == QUEEN.credential.key
        assert len({mesh._host.id for mesh in (queen, one, two)}) == 3
        assert await echoes(await one.dial(queen.address, ECHO))
        assert await echoes(await two.dial(queen.address, ECHO))


@pytest.mark.parametrize(
    ("dialler", "reason"),
    [
        (member("alice", Role.MANAGER, ELSEWHERE), "not of the same group"),
        (member("feed", Role.PROVIDER), "feed has the role provider, which may not use /test/echo/1"),
        (THIEF, "has not shown that it holds the key of queen"),
    ],
    ids=["other group", "wrong role", "stolen chain"],
)
async def test_a_dialler_is_refused_before_admit_is_asked(dialler, reason):
    async with serving(never, admit=pytest.fail) as queen, open_mesh(dialler, None, anyone) as mesh:
        with pytest.raises(LinkRefused, match=reason):
            await mesh.dial(queen.address, ECHO)


@pytest.mark.parametrize(
    ("listener", "reason"),
    [
        (member("bob", Role.ADVISOR), "bob has the role advisor, which may not answer"),
        (THIEF, "has not shown that it holds the key of queen"),
    ],
    ids=["wrong role", "stolen chain"],
)
async def test_a_listener_is_refused_before_admit_is_asked(listener, reason):
    async with serving(wait, listener) as other, open_mesh(ALICE, None, pytest.fail) as mesh:
        with pytest.raises(LinkRefused, match=reason):
            await mesh.dial(other.address, ECHO)


async def test_a_listener_that_replays_a_members_hello_is_refused():
    async with serving() as queen, serving(wait, member("bob", Role.MANAGER)) as impostor:
        impostor._hello = queen._hello
        with pytest.raises(LinkRefused, match="has not shown"):
            async with linked(impostor.address):
                pass


async def test_a_dialler_that_replays_a_members_hello_is_refused_and_shown_no_certificate():
    async with serving() as queen:
        async with raw_stream(queen.address) as (stream, peer_id):
            overheard = introduce(ALICE, peer_id).to_frame()
            await stream.send(overheard)
            assert (await receive_hello(stream)).chain == QUEEN.chain
        queen.serve(ECHO, never)
        async with raw_stream(queen.address) as (stream, _):
            await stream.send(overheard)
            refusal = frame(FrameKind.REFUSAL, b"the peer has not shown that it holds the key of alice")
            assert await read_to_end(stream) == refusal


async def test_the_listeners_objection_reaches_the_dialler_word_for_word():
    async with serving(never, admit=lambda peer: f"{peer.name} has been revoked") as queen:
        with pytest.raises(LinkRefused, match=r"\Aalice has been revoked\Z"):
            async with linked(queen.address):
                pass


async def test_the_diallers_objection_reaches_the_listener():
    send, heard = trio.open_memory_channel(1)

    async def listen(link):
        with pytest.raises(LinkRefused) as refusal:
            await link.receive()
        send.send_nowait(str(refusal.value))

    async with serving(listen) as queen:
        with pytest.raises(LinkRefused, match="queen has been revoked"):
            async with linked(queen.address, admit=lambda peer: f"{peer.name} has been revoked"):
                pass
        assert await heard.receive() == "queen has been revoked"


async def test_the_handler_starts_in_the_step_that_asked_admit():
    events = []

    class Steps(trio.abc.Instrument):
        def after_task_step(self, task):
            events.append("step")

    async def handler(link):
        events.append("handler")

    trio.lowlevel.add_instrument(Steps())
    async with serving(handler, admit=lambda peer: events.append("admit")) as queen, linked(queen.address):
        assert events[events.index("admit") + 1] == "handler"


@pytest.mark.parametrize(
    ("first", "error", "reason"),
    [
        (frame(FrameKind.HELLO, b"\x02anything"), LinkRefused, "wire versions 2 and 1"),
        (frame(FrameKind.HELLO, b"\x01\xc1"), LinkClosed, "cannot be decoded"),
        (Hello((b"", b"junk"), b"").to_frame(), LinkRefused, "not of the same group"),
        (HEADER.pack(FrameKind.HELLO, MAX_CONTROL_BYTES + 1), LinkClosed, "above the limit"),
        (frame(FrameKind.MESSAGE, b"\x90"), LinkClosed, "no hello"),
    ],
    ids=["newer version", "undecodable", "no certificates", "oversized", "message first"],
)
async def test_a_bad_first_frame_is_answered_and_ends_the_connection(first, error, reason):
    async with serving(never) as queen, raw_stream(queen.address) as (stream, _):
        await stream.send(first)
        with pytest.raises(error, match=reason) as caught:
            await receive_hello(stream)
        assert caught.type is error
        assert await read_to_end(stream) == b""


async def test_a_peer_that_never_says_hello_is_dropped_but_a_member_stays(monkeypatch):
    async with serving() as queen, linked(queen.address) as link, raw_stream(queen.address) as (stream, _):
        monkeypatch.setattr(pending_handshakes, "HANDSHAKE_SECONDS", 0.01)
        host, port = queen.address.split(":")
        async with await trio.open_tcp_stream(host, int(port)) as silent:
            assert b"".join([data async for data in silent]) in (b"", b"\x13/multistream/1.0.0\n")
        for place in queen._handshakes._pending:
            place.scope.deadline = trio.current_time()
        assert await read_to_end(stream) == b""
        assert await echoes(link)


@pytest.mark.parametrize("line", [b"\x03\xff\xfe\n", b"\xff\xff\xff\x7f"], ids=["not utf-8", "huge"])
async def test_a_bad_protocol_name_costs_only_its_stream(line):
    async with serving() as queen, raw_stream(queen.address) as (first, _):
        stream = YamuxPipe(await first.muxer.open_stream())
        await stream.send(line)
        assert await read_to_end(stream) == b"\x13/multistream/1.0.0\n"
        async with linked(queen.address) as link:
            assert await echoes(link)


async def test_a_service_that_is_not_offered_is_no_refusal():
    async with serving(never) as queen:
        with pytest.raises(LinkClosed, match="does not offer /test/echo/2") as caught:
            async with linked(queen.address, service=replace(ECHO, protocol="/test/echo/2")):
                pass
    assert caught.type is LinkClosed


async def test_each_side_learns_the_others_release_as_short_plain_text(monkeypatch):
    seen = []
    async with serving() as queen:
        queen.screen = lambda service, peer, release: seen.append(release)
        monkeypatch.setattr(hello, "THIS_RELEASE", Release(3, "\x1b[2J" + "9" * 1000))
        async with linked(queen.address) as link:
            assert link.release == THIS_RELEASE
    [release] = seen
    assert (release.level, len(release.version), release.version.isprintable()) == (3, 32, True)
