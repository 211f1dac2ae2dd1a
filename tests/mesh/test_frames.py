from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tradenet.mesh.frames import HEADER, MAX_CONTROL_BYTES, BadFrame, FrameDecoder, FrameKind, frame

LIMIT = 50
frames = st.tuples(st.sampled_from(FrameKind), st.binary(max_size=LIMIT))
cuts = st.lists(st.integers(0, 400))


def decode(data, cuts):
    """The frames, and whether the stream then turned out bad."""
    decoder, found = FrameDecoder(LIMIT), []
    try:
        for start, end in pairwise([0, *sorted(cuts), None]):
            for kind, body in decoder.feed(data[start:end]):
                found.append((kind, bytes(body)))
            assert 0 < decoder.missing_bytes <= MAX_CONTROL_BYTES
    except BadFrame:
        return found, True
    return found, False


@settings(deadline=None)
@given(st.lists(frames), cuts)
def test_frames_come_out_as_they_went_in_however_they_are_cut(sent, cuts):
    assert decode(b"".join(frame(*each) for each in sent), cuts) == (sent, False)


@settings(deadline=None, max_examples=300)
@given(st.lists(st.binary(max_size=12) | frames.map(lambda each: frame(*each))).map(b"".join), cuts)
def test_any_bytes_give_only_frames_that_they_hold_and_one_verdict(data, cuts):
    found, bad = decode(data, cuts)
    assert (found, bad) == decode(data, [])
    assert data.startswith(b"".join(frame(*each) for each in found))


@pytest.mark.parametrize(
    ("kind", "length"), [(FrameKind.MESSAGE, LIMIT + 1), (FrameKind.REFUSAL, MAX_CONTROL_BYTES + 1), (9, 0)]
)
def test_a_bad_header_is_refused_before_any_of_its_body(kind, length):
    assert decode(frame(FrameKind.MESSAGE, b"ok") + HEADER.pack(kind, length), []) == ([(0, b"ok")], True)
