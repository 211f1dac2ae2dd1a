"""Input that is nearly right, which gets further into a decoder than random bytes do."""

from hypothesis import strategies as st

_AWKWARD = [
    b"\x00",
    b"\x01",
    b"\xff" * 4,
    b"=",
    b"-1",
    b"9" * 25,
    b"\n",
    b"\xdd\xff\xff\xff\xff",
    b"\x91" * 600,
]


@st.composite
def mutations(draw, valid):
    """`valid`, with up to three stretches overwritten, removed, repeated or added."""
    data = valid
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.sampled_from(range(len(data) + 1)))
        end = start + draw(st.sampled_from([0, 1, 1, 1, 2, 8, 64, len(data)]))
        repeated = st.just(data[start:end] * 2)
        data = data[:start] + draw(st.binary(max_size=2) | st.sampled_from(_AWKWARD) | repeated) + data[end:]
    return data
