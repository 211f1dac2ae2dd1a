import gzip
from decimal import Decimal

import pytest
import simplefix
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.shared_data import shared_file
from tradenet.core.fix.codec import Decoder, Garbled, Message, encode, encode_fields, frame
from tradenet.core.fix.times import parse_timestamp_ms, timestamp
from tradenet.errors import BadInput

ORDER = encode("FIX.4.4", [("35", "D"), ("11", "N1"), ("55", "AAPL")])

text = st.text(st.characters(min_codepoint=32, max_codepoint=126), min_size=1, max_size=20)
bodies = st.lists(st.tuples(st.sampled_from(["1", "11", "58", "269", "9999"]), text), max_size=6)
patient = settings(deadline=None)


def decoded(*chunks):
    decoder = Decoder()
    return [item for chunk in chunks for item in decoder.feed(chunk)]


def messages(*chunks):
    return [item.pairs() for item in decoded(*chunks) if isinstance(item, Message)]


def cut(stream, size):
    return [stream[start : start + size] for start in range(0, len(stream), size)]


@patient
@given(st.lists(bodies, max_size=4), st.integers(1, 100))
def test_messages_survive_any_cutting_of_the_stream(sent, size):
    sent = [[("35", "D"), *body] for body in sent]
    stream = b"".join(encode("FIX.4.4", fields) for fields in sent)
    assert [message.pairs() for message in decoded(*cut(stream, size))] == sent


@patient
@given(bodies)
def test_encoding_equals_that_of_another_library(body):
    theirs = simplefix.FixMessage()
    for tag, value in [("8", "FIX.4.2"), ("35", "D"), *body]:
        theirs.append_pair(tag, value)
    assert encode("FIX.4.2", [("35", "D"), *body]) == theirs.encode()


@patient
@given(st.binary(min_size=1, max_size=40) | st.sampled_from([b"a\x0111=EVIL", b"\x01", b"\x0110=000\x01"]))
def test_data_field_carries_any_bytes(data):
    [message] = decoded(encode("FIX.4.2", [("35", "A"), ("11", "N1"), ("96", data), ("58", "after")]))
    assert (message["96"].encode("latin-1"), message["11"], message["58"]) == (data, "N1", "after")


@patient
@given(st.binary(max_size=60).filter(lambda noise: b"8=FIX" not in noise), st.integers(1, 50))
def test_noise_between_messages_costs_no_message(noise, size):
    assert messages(*cut(ORDER + noise + ORDER, size)) == messages(ORDER) * 2


@patient
@given(st.integers(0, len(ORDER) - 1), st.integers(1, 255))
def test_damaged_byte_never_gives_another_message_and_the_stream_recovers(position, change):
    damaged = bytearray(ORDER)
    damaged[position] ^= change
    found = decoded(bytes(damaged) + ORDER * 5)
    assert isinstance(found[0], Garbled)
    assert 3 <= len(found[1:]) <= 5 and all(each.pairs() == messages(ORDER)[0] for each in found[1:])


@patient
@given(st.lists(st.sampled_from(["35", "=", "\x01", "95", "96", "3", "-", "²", "x", "9" * 30]), max_size=14))
def test_any_well_framed_body_is_garbled_or_read_without_loss(pieces):
    body = "35=D\x01" + "".join(pieces) + "\x01"
    [item] = decoded(frame("FIX.4.4", body))
    if isinstance(item, Message):
        assert "".join(f"{tag}={value}\x01" for tag, value in item.pairs()) == body


def test_oversized_message_is_refused_before_its_body_arrives():
    garbled, message = decoded(b"8=FIX.4.4\x019=999999999\x0135=D\x01", ORDER)
    assert "999999999" in garbled.reason and message["11"] == "N1"


def test_flood_of_garbage_is_reported_once():
    assert len(decoded(*[b"8=FIX" * 1000] * 5)) == 1


def test_repeating_group_gives_its_entries():
    fields = [("35", "W"), ("268", 2), ("269", 0), ("270", "9.5"), ("269", 1), ("270", "9.6")]
    [message] = decoded(encode("FIX.4.4", fields))
    assert message.group("268") == [{"269": "0", "270": "9.5"}, {"269": "1", "270": "9.6"}]
    assert message.group("146") == []


@pytest.mark.parametrize(
    "value", ["a\x0154=2", "a\n", "\x00", "\x7f", "\x85", "", "€", b"bytes", 1.5, True, Decimal("NaN")]
)
def test_unsafe_value_is_refused_by_its_tag(value):
    with pytest.raises(BadInput, match="field 58"):
        encode_fields([("11", "N1"), ("58", value)])


def test_numbers_have_no_exponent_and_none_is_left_out():
    fields = [("38", Decimal("1E+3")), ("99", None), ("44", Decimal("1E-8")), ("55", "EUR=")]
    assert encode_fields(fields) == "38=1000\x0144=0.00000001\x0155=EUR=\x01"


def test_timestamps_are_utc_and_read_back():
    assert timestamp(1_700_000_000_007) == "20231114-22:13:20.007"
    assert parse_timestamp_ms("20231114-22:13:20.007999") == 1_700_000_000_007
    assert parse_timestamp_ms("20231314-22:13:20") is None


def test_logs_of_a_real_engine_are_read_whole():
    log = gzip.decompress(shared_file("fix/logs/FIX.4.2-KOD-BON.messages.log.gz").read_bytes())
    assert len(messages(*cut(log, 4096))) == log.count(b"\x0110=") > 100


@pytest.mark.parametrize("letter", ["~", "\xff"])
def test_the_checksum_is_the_sum_of_the_bytes_at_any_length(letter):
    for length in range(200, 600):
        message = frame("FIX.4.4", f"35=0\x0158={letter * length}\x01")
        assert int(message[-4:-1]) == sum(message[:-7]) % 256
        assert len(messages(message)) == 1
