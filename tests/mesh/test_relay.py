import os
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest
import trio
from libp2p.host.exceptions import StreamFailure
from libp2p.network.stream.exceptions import StreamError
from libp2p.relay.circuit_v2.pb import circuit_pb2 as pb

from tests.mesh.group import ALICE, ECHO, QUEEN, Note, anyone, echo, echoes, member, serving, take, until
from tests.mesh.test_stock_libp2p import Reader, connect, stock_host
from tradenet.core.group.protocol.members import Role
from tradenet.mesh import relay
from tradenet.mesh.hello import introduce, receive_hello
from tradenet.mesh.libp2p_host import peer_id_of
from tradenet.mesh.link import LinkClosed, LinkRefused
from tradenet.mesh.link_manager import open_mesh
from tradenet.mesh.relay_circuit import HOP, STOP, ask, read_message
from tradenet.mesh.yamux import YamuxPipe

WITNESS = member("witness", Role.WITNESS)
BACKUP = member("backup", Role.MANAGER)
TO_QUEEN = pb.HopMessage(type=pb.HopMessage.CONNECT, peer=pb.PeerId(id=peer_id_of(QUEEN.credential)))


async def relayed(mesh, to=QUEEN):
    """Tries until the reservation is there."""
    with trio.fail_after(30):
        while True:
            try:
                return await mesh.dial_by_relay(to.credential, ECHO)
            except LinkRefused:
                raise
            except LinkClosed:
                await trio.sleep(0.01)


@asynccontextmanager
async def triangle(queen_admits=anyone):
    """Alice and the Queen each have a link to the witness, and none to each other."""
    scene = SimpleNamespace(revoked={}, at_witness={}, at_queen=[], queens_life=trio.CancelScope())

    def recording(note):
        async def handler(link):
            note(link)
            await echo(link)

        return handler

    async def live_as_queen(task_status):
        with scene.queens_life:
            async with serving(recording(scene.at_queen.append), admit=queen_admits) as queen:
                await queen.dial(scene.witness.address, ECHO)
                task_status.started()
                await trio.sleep_forever()

    at_witness = recording(lambda link: scene.at_witness.update({link.peer.name: link}))
    async with (
        serving(at_witness, WITNESS, lambda peer: scene.revoked.get(peer.name)) as scene.witness,
        open_mesh(ALICE, None, anyone) as scene.alice,
        trio.open_nursery() as nursery,
    ):
        await nursery.start(live_as_queen)
        await scene.alice.dial(scene.witness.address, ECHO)
        yield scene
        nursery.cancel_scope.cancel()


async def test_a_member_with_no_port_talks_through_a_relay_that_sees_only_ciphertext(monkeypatch):
    carried, join = bytearray(), relay._join

    async def watch(near, far):
        async def send(data):
            carried.extend(data)
            return await YamuxPipe.send(far, data)

        far.send = send
        await join(near, far)

    monkeypatch.setattr(relay, "_join", watch)
    notes = [Note(number, b"a secret" + os.urandom(100_000)) for number in range(15)]
    async with triangle() as scene:
        link = await relayed(scene.alice)
        for note in notes:
            link.send(note)
        assert await take(link, len(notes)) == notes
        assert (link.peer, link.relay) == (QUEEN.credential, "witness")
        assert [(each.peer, each.relay) for each in scene.at_queen] == [(ALICE.credential, "witness")]
    assert len(carried) > 1_500_000
    assert b"a secret" not in carried
    assert ALICE.chain[0] not in carried


async def test_the_end_of_a_relayed_member_is_passed_on_without_waiting_for_silence():
    async with triangle() as scene:
        link = await relayed(scene.alice)
        scene.queens_life.cancel()
        with trio.fail_after(20), pytest.raises(LinkClosed):
            await link.receive()


@pytest.mark.parametrize("name", ["alice", "queen"])
async def test_expelling_either_end_closes_the_circuit_at_both(name):
    async with triangle() as scene:
        link = await relayed(scene.alice)
        scene.at_witness[name].close("revoked")
        with trio.fail_after(20), pytest.raises(LinkClosed):
            await link.receive()
        await until(lambda: scene.at_queen[0].closed)


@pytest.mark.parametrize("name", ["alice", "queen"])
async def test_no_circuit_is_made_from_or_to_a_revoked_member(name):
    async with triangle() as scene:
        await relayed(scene.alice)
        scene.revoked[name] = "revoked"
        with pytest.raises(LinkClosed, match="no relay"):
            await scene.alice.dial_by_relay(QUEEN.credential, ECHO)


async def test_the_far_end_judges_the_dialler_itself_and_its_reason_comes_through():
    async with triangle(lambda peer: "alice is revoked" if peer.name == "alice" else None) as scene:
        with pytest.raises(LinkRefused, match="alice is revoked"):
            await relayed(scene.alice)


async def test_a_relay_that_leads_to_another_member_is_found_out(monkeypatch):
    find = relay.Relay._find
    monkeypatch.setattr(relay.Relay, "_find", lambda self, _: find(self, TO_QUEEN.peer.id))
    async with triangle() as scene:
        await relayed(scene.alice)
        with pytest.raises(LinkClosed, match="witness led to queen instead"):
            await scene.alice.dial_by_relay(BACKUP.credential, ECHO)


async def test_a_pair_has_a_bounded_number_of_circuits_and_a_closed_one_frees_its_place():
    async with triangle() as scene:
        links = [await relayed(scene.alice) for _ in range(relay.MAX_CIRCUITS_A_PAIR)]
        with pytest.raises(LinkClosed):
            await scene.alice.dial_by_relay(QUEEN.credential, ECHO)
        for _ in range(40):  # More than a connection has streams.
            links.pop(0).close()
            links.append(await relayed(scene.alice))
        assert all([await echoes(link) for link in links])


@pytest.mark.parametrize("bound", ["MAX_CIRCUITS", "MAX_CIRCUITS_A_TARGET"])
async def test_a_relay_that_is_full_for_advisors_still_carries_a_manager(monkeypatch, bound):
    monkeypatch.setattr(relay, bound, 1)
    async with triangle() as scene, serving(identity=BACKUP) as backup:
        await relayed(scene.alice)
        with pytest.raises(LinkClosed):
            await scene.alice.dial_by_relay(QUEEN.credential, ECHO)
        await backup.dial(scene.witness.address, ECHO)
        assert await echoes(await relayed(backup))


@pytest.mark.parametrize(
    ("protocol", "message", "status"),
    [
        (HOP, pb.HopMessage(type=pb.HopMessage.RESERVE), pb.RESERVATION_REFUSED),
        (HOP, pb.HopMessage(type=pb.HopMessage.CONNECT), pb.NO_RESERVATION),
        (HOP, pb.HopMessage(type=pb.HopMessage.STATUS), pb.UNEXPECTED_MESSAGE),
        (HOP, pb.HopMessage(peer=pb.PeerId(id=bytes(5000))), pb.MALFORMED_MESSAGE),
        (STOP, pb.StopMessage(type=pb.StopMessage.CONNECT), pb.PERMISSION_DENIED),
    ],
)
async def test_what_an_advisor_may_not_ask_gets_the_protocols_own_status(protocol, message, status):
    async with triangle() as scene:
        neighbours = scene.alice._neighbours
        with pytest.raises(LinkClosed, match=f"status {status}"):
            await ask(neighbours, neighbours.newest_first()[0], protocol, message)


async def test_a_stock_host_gets_a_circuit_only_after_a_members_hello():
    request = bytes([TO_QUEEN.ByteSize()]) + TO_QUEEN.SerializeToString()
    async with triangle() as scene, stock_host() as (host, _):
        await relayed(scene.alice)
        await connect(host, scene.witness)
        witness = scene.witness._host.id

        async def hop():
            stream = await host.new_stream(witness, [HOP])
            await stream.write(request)
            return await read_message(Reader(stream), pb.HopMessage)

        with pytest.raises((StreamError, StreamFailure)):
            await hop()
        stream = await host.new_stream(witness, [ECHO.protocol])
        await stream.write(introduce(ALICE, host.get_id().to_bytes()).to_frame())
        await receive_hello(Reader(stream))
        assert (await hop()).status == pb.OK
