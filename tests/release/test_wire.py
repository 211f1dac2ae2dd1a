"""What a member of each release says, this one must understand."""

import json
from base64 import b64decode
from io import BytesIO

import trio
from msgspec import msgpack

from tests.release import wire
from tests.release.keys import KEPT
from tradenet.core.group.protocol.requests import Batch
from tradenet.mesh import hello, member_records, signed_batches


def recorded(release):
    for line in map(json.loads, (release / wire.FILE_NAME).read_text().splitlines()):
        yield from ((place, b64decode(line["bytes"]), line.get("value")) for place in line["on"])


def without_additions(found, old):
    """A later release may add fields, at the end."""
    if isinstance(found, dict) and isinstance(old, dict):
        return {key: without_additions(found[key], old.get(key)) for key in list(found)[: len(old)]}
    if isinstance(found, list) and isinstance(old, list) and len(found) == len(old):
        return list(map(without_additions, found, old))
    return found


def tags(value):
    if isinstance(value, dict):
        yield value.get("")
        value = list(value.values())
    for each in value if isinstance(value, list) else ():
        yield from tags(each)


def kinds(place, value):
    return {(place, tag) for tag in tags(value)} or {(place, value)}


def test_every_recorded_message_decodes_to_its_value(kept):
    samples = [(place, data, value) for place, data, value in recorded(kept.folder) if value is not None]
    assert samples
    for place, data, value in samples:
        found = without_additions(wire.named(wire.channels()[place].decode(data)), value)
        assert json.dumps(found) == json.dumps(value), place  # As text, so that the order of fields counts.


def test_every_kind_of_message_has_a_recorded_sample():
    needed = {
        kind
        for place, channel in wire.channels().items()
        for sample in channel.samples()
        for kind in kinds(place, wire.named(sample))
    }
    held = {
        kind
        for path in KEPT.glob(f"*/{wire.FILE_NAME}")
        for place, _, value in recorded(path.parent)
        for kind in kinds(place, value)
    }
    assert ("/tradenet/group/1 asks", "Pulse") in needed
    assert not needed - held, "for a version not yet released, run `python -m tests.release.wire`"


class Stream(BytesIO):
    async def receive(self, max_bytes):
        return self.read(max_bytes)


def test_recorded_signatures_still_hold(kept):
    said = {place: data for place, data, _ in recorded(kept.folder)}
    amber, ada = kept.member("amber").identity, kept.member("ada").identity.credential

    greeting = trio.run(hello.receive_hello, Stream(said["signed hello"]))
    assert hello.authenticate(greeting, wire.PEER_ID, amber) == ada

    [advise] = signed_batches.open_batch(
        msgpack.decode(said["signed batch"], type=Batch), ada, amber.group_id
    )
    assert (advise.advice.id, advise.advice.quantity, advise.advice.symbol) == ("signed", 100, "AAPL")

    book = member_records.RecordBook(amber, lambda member: None)
    assert book.learn(msgpack.decode(said["signed record"], type=member_records.SignedRecord), 0)
    assert [(each.member, each.record.addresses) for each in book.entries(0)] == [(ada, (wire.ADDRESS,))]
