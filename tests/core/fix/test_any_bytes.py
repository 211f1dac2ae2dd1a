"""Whatever arrives, the decoder and both ends of a session go on or end with a reason."""

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.core.fix.mutations import mutations
from tradenet.core.fix.acceptor import Acceptor
from tradenet.core.fix.codec import Decoder, Garbled, Message, Version, encode, frame
from tradenet.core.fix.initiator import Initiator
from tradenet.core.fix.sequence_numbers import Sequence
from tradenet.core.fix.session import Phase
from tradenet.core.fix.times import Now, timestamp

NOW = Now(0, 1_700_000_000_000)
MAX_BODY_BYTES = 200
ORDER = encode("FIX.4.4", [("35", "D"), ("11", "N1"), ("96", b"a\x01b"), ("55", "AAPL")])
LOGON = "98=0|108=30|141=Y|"
BODIES = {
    "A": LOGON,
    "0": "",
    "1": "112=T|",
    "2": "7=1|16=0|",
    "3": "45=1|58=no|",
    "4": "123=Y|36=5|",
    "5": "58=bye|",
    "D": "11=N1|55=AAPL|54=1|38=1|40=1|",
}

patient = settings(deadline=None, max_examples=300)
streams = st.lists(st.binary() | mutations(ORDER) | st.just(ORDER), max_size=4).map(b"".join)


def body(kind, number):
    """Both ends are called X, so that one message suits either."""
    text = f"35={kind}|34={number}|49=X|56=X|52={timestamp(NOW.wall_ms)}|{BODIES[kind]}"
    return text.replace("|", "\x01").encode()


def framed(data):
    return frame("FIX.4.4", data.decode("latin-1"))


bodies = st.builds(body, st.sampled_from(list(BODIES)), st.integers(1, 4))
arrivals = st.binary() | bodies.map(framed) | bodies.flatmap(mutations).map(framed)
logons = st.just(body("A", 1)) | mutations(body("A", 1))


@patient
@given(streams, st.integers(1, 60))
def test_any_bytes_give_reasons_or_messages_that_they_hold_and_the_stream_recovers(data, size):
    decoder, found = Decoder(MAX_BODY_BYTES), []
    for start in range(0, len(data), size):
        found += decoder.feed(data[start : start + size])
    for item in found:
        if isinstance(item, Garbled):
            assert item.reason and item.reason.isprintable()
        else:
            assert "".join(f"{tag}={value}\x01" for tag, value in item.pairs()).encode("latin-1") in data
    assert decoder.feed(ORDER * 10)[-1]["11"] == "N1"


@patient
@given(st.booleans(), logons, st.lists(arrivals, max_size=5))
def test_a_session_answers_any_bytes_with_sound_messages_and_ends_only_with_a_reason(accepts, logon, rest):
    if accepts:
        session = Acceptor("X", lambda logon: Sequence(keep=10), NOW)
    else:
        session = Initiator(Version.FIX44, "X", "X", NOW, heartbeat_s=30, sequence=None)
    for data in [framed(logon), *rest]:
        list(session.receive(data, NOW))
        session.tick(NOW)
    assert all(isinstance(item, Message) for item in Decoder().feed(session.take_output()))
    assert (session.phase is Phase.CLOSED) == bool(session.ending and session.ending.reason)
