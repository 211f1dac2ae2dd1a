"""The first bytes from a stranger."""

import trio
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.core.fix.mutations import mutations
from tests.mesh.group import ALICE, QUEEN
from tradenet.mesh.frames import HEADER, BadFrame, FrameDecoder, FrameKind, frame
from tradenet.mesh.hello import authenticate, introduce, receive_hello
from tradenet.mesh.link import LinkClosed, LinkRefused

PEER_ID = b"a peer id"
HELLO = introduce(ALICE, PEER_ID).to_frame()
BODY = HELLO[HEADER.size :]


class Bytes:
    def __init__(self, data):
        self._data = data

    async def receive(self, max_bytes):
        chunk, self._data = self._data[:max_bytes], self._data[max_bytes:]
        return chunk


def verdict(data):
    try:
        return authenticate(trio.run(receive_hello, Bytes(data)), PEER_ID, QUEEN)
    except (LinkClosed, LinkRefused) as refusal:
        assert str(refusal).isprintable()
        return None


@settings(deadline=None, max_examples=300)
@given(
    st.binary()
    | st.builds(frame, st.sampled_from(FrameKind), st.binary() | st.binary().map(BODY[:1].__add__))
)
def test_arbitrary_bytes_are_refused_in_one_line(data):
    assert verdict(data) is None


@settings(deadline=None, max_examples=500)
@given(mutations(HELLO) | mutations(BODY).map(lambda body: frame(FrameKind.HELLO, body)))
def test_a_changed_hello_is_refused_or_names_the_same_member(data):
    assert verdict(data) in (None, ALICE.credential)


def test_the_unchanged_hello_is_accepted():
    assert verdict(HELLO) == ALICE.credential


@settings(deadline=None, max_examples=300)
@given(mutations(b"".join(frame(kind, b"body") for kind in FrameKind)))
def test_changed_frames_give_only_frames_that_they_hold_and_then_at_most_a_reason(data):
    found = b""
    try:
        for kind, body in FrameDecoder(max_message_bytes=50).feed(data):
            found += frame(kind, bytes(body))
    except BadFrame as refusal:
        assert str(refusal).startswith("a frame")
    assert data.startswith(found)
