import gzip
import struct
from collections import Counter

import pytest

from tests.shared_data import shared_file
from tests.tape.files import brief, events_of
from tradenet.errors import BadInput
from tradenet.tape import open_tape
from tradenet.tape.itch_scan import LENGTHS

pytestmark = pytest.mark.usefixtures("build")
ABC, XYZ = b"ABC     ", b"XYZ     "


def message(kind, locate, time_ns, form="", *values):
    body = struct.pack(f">cHH6s{form}", kind.encode(), locate, 0, time_ns.to_bytes(6), *values)
    return len(body).to_bytes(2) + body


DAY = [
    message("S", 0, 1, "c", b"O"),
    message("R", 1, 2, "8s20x", ABC),
    message("R", 2, 2, "8s20x", XYZ),
    message("A", 1, 10, "QcI8sI", 7, b"B", 100, ABC, 105_000),
    message("F", 1, 11, "QcI8sI4s", 2**64 - 1, b"S", 50, ABC, 110_000, b"MPID"),
    message("A", 2, 12, "QcI8sI", 9, b"S", 5, XYZ, 20_000),
    message("E", 1, 13, "QIQ", 7, 10, 1),
    message("C", 1, 13, "QIQcI", 7, 20, 2, b"Y", 102_500),
    message("C", 1, 14, "QIQcI", 7, 5, 3, b"N", 102_500),
    message("Q", 1, 14, "Q8sIQc", 5, ABC, 102_500, 3, b"O"),
    message("X", 1, 15, "QI", 7, 15),
    message("U", 1, 16, "QQII", 7, 8, 30, 107_500),
    message("P", 1, 17, "QcI8sIQ", 0, b"B", 3, ABC, 108_750, 4),
    message("D", 1, 18, "Q", 2**64 - 1),
    message("D", 1, 19, "Q", 404),
]


def written(tmp_path, data):
    (tmp_path / "01302019.NASDAQ_ITCH50").write_bytes(data)
    return tmp_path / "01302019.NASDAQ_ITCH50"


@pytest.mark.parametrize(
    "data",
    [b"".join(DAY), b"".join(b"\0\0" + each[2:] for each in DAY), gzip.compress(b"".join(DAY))],
    ids=["prefixes", "zero prefixes", "gzip"],
)
def test_each_order_message_becomes_its_event_with_price_and_side(tmp_path, data):
    events = events_of(written(tmp_path, data), "ABC")
    assert brief(events) == [
        ("ADD", "bid", 10.5, 100),
        ("ADD", "ask", 11, 50),
        ("EXECUTE", "bid", 10.5, 10),
        ("EXECUTE", "bid", 10.25, 20),
        ("REDUCE", "bid", 10.5, 5),
        ("AUCTION", "ask", 10.25, 5),
        ("REDUCE", "bid", 10.5, 15),
        ("DELETE", "bid", 10.5, 50),
        ("ADD", "bid", 10.75, 30),
        ("EXECUTE_HIDDEN", "bid", 10.875, 3),
        ("DELETE", "ask", 11, 50),
        ("DELETE", "ask", 0, 0),
    ]
    assert [event.sequence for event in events] == [2, 4, 5, 7, 8, 9, 10, 11, 12, 12, 13, 14, 15]


def test_date_comes_from_the_name(tmp_path):
    with open_tape(written(tmp_path, b"".join(DAY))) as tape:
        assert (tape.origin_ns, str(tape.zone)) == (1_548_824_400 * 10**9, "America/New_York")


def test_unknown_type_is_skipped_by_its_prefix(tmp_path):
    path = written(tmp_path, b"".join([*DAY[:3], message("z", 2, 3, "9x"), DAY[5]]))
    assert brief(events_of(path, "XYZ")) == [("ADD", "ask", 2, 5)]


@pytest.mark.parametrize(
    ("tail", "complaint"),
    [
        (DAY[3][:-1], "cut short"),
        (b"\0", "cut short"),
        (b"\0\0z" * 9, "not of ITCH"),
        (b"\0\5A" * 20, "not 5"),
    ],
)
def test_fault_names_the_message_and_its_byte(tmp_path, tail, complaint):
    with pytest.raises(BadInput, match=f"message 4 at byte 96: .*{complaint}"):
        events_of(written(tmp_path, b"".join(DAY[:3]) + tail))


def test_absent_symbol_is_refused_with_those_that_exist(tmp_path):
    with pytest.raises(BadInput, match="no symbol NOPE; it has ABC, XYZ"):
        events_of(written(tmp_path, b"".join(DAY)), "NOPE")


def test_lengths_are_those_of_real_messages():
    data, seen = shared_file("itch/nasdaq_itch50_20230822_each_type.itch").read_bytes(), set()
    while data:
        assert LENGTHS[data[2]] == int.from_bytes(data[:2])
        seen.add(data[2])
        data = data[2 + LENGTHS[data[2]] :]
    assert len(seen) > 12


def test_file_of_an_independent_writer_gives_the_counts_that_it_states():
    events = events_of(shared_file("itch/ARTIFICIAL_ex20101224.TEST_ITCH_50"))
    counts = Counter(event.action.name for event in events)
    assert [counts[name] for name in ("EXECUTE", "EXECUTE_HIDDEN", "REDUCE")] == [198, 5000, 45]
    assert (counts["DELETE"], events[-1].symbol in ("ALC", "BOB", "CHAR")) == (1745 + 12, True)
