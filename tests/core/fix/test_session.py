"""An initiator and an acceptor, wired together."""

import pytest

from tradenet.core.fix.acceptor import Acceptor, LogonRefusal
from tradenet.core.fix.codec import Decoder, Message, Version, encode
from tradenet.core.fix.initiator import Initiator
from tradenet.core.fix.reject_reasons import Flaw, RejectReason
from tradenet.core.fix.sequence_numbers import Sequence
from tradenet.core.fix.session import MAX_HELD_MESSAGES, TICK_MS, LoggedOn, Skipped
from tradenet.core.fix.times import Now
from tradenet.errors import BadInput, BrokenInvariant


class Pair:
    def __init__(self, ours=None, theirs=None, version=Version.FIX44, **options):
        self.now = Now(0, 1_700_000_000_000)
        self.client = Initiator(version, "ALICE", "PAPER", self.now, heartbeat_s=10, sequence=ours)
        self.server = Acceptor("PAPER", lambda logon: theirs or Sequence(keep=5000), self.now, **options)
        self.heard = {self.client: [], self.server: []}
        self.said = {self.client: [], self.server: []}
        self.settle()

    def settle(self):
        while self.carry(self.client, self.server) | self.carry(self.server, self.client):
            pass

    def carry(self, source, sink):
        data = source.take_output()
        self.said[source] += Decoder().feed(data)
        self.heard[sink] += sink.receive(data, self.now)
        return bool(data)

    def send(self, source, *numbers, lost=False):
        for number in numbers:
            source.send("D" if source is self.client else "8", [("11", number)], self.now)
        if lost:
            source.take_output()
        self.settle()

    def numbers(self, sink):
        return [event.get("11") for event in self.heard[sink] if isinstance(event, Message)]

    def wait(self, seconds, *, cut=False):
        for _ in range(seconds * 1000 // TICK_MS):
            self.now = Now(*(ms + TICK_MS for ms in self.now))
            self.client.tick(self.now)
            if not cut:
                self.server.tick(self.now)
                self.settle()


@pytest.mark.parametrize("version", Version)
def test_logon_resets_both_ends_and_messages_flow(version):
    pair = Pair(theirs=Sequence(50, 70), version=version)
    pair.send(pair.client, "N1")
    pair.send(pair.server, "N2")
    assert pair.heard[pair.client][0] == pair.heard[pair.server][0] == LoggedOn()
    assert (pair.numbers(pair.server), pair.numbers(pair.client)) == (["N1"], ["N2"])
    assert [message["34"] for message in pair.said[pair.server]] == ["1", "2"]


def test_idle_session_lives_on_heartbeats():
    pair = Pair()
    pair.wait(35)
    assert [message.kind for message in pair.said[pair.client]] == ["A", "0", "0", "0"]
    assert pair.client.is_logged_on and pair.server.is_logged_on


def test_silence_brings_a_test_request_and_then_the_end():
    pair = Pair()
    pair.wait(21, cut=True)
    assert [message.kind for message in Decoder().feed(pair.client.take_output())] == ["0", "1"]
    assert pair.client.ending is None
    pair.wait(1, cut=True)
    assert "silent" in pair.client.ending.reason


def test_process_that_wakes_from_a_freeze_asks_before_it_gives_up():
    pair = Pair()
    pair.client.tick(Now(500_000, pair.now.wall_ms))
    assert pair.client.is_logged_on


@pytest.mark.parametrize(("later", "requests"), [(10, 1), (MAX_HELD_MESSAGES + 50, 2)])
def test_lost_report_is_sent_again_and_all_are_heard_once_in_order(later, requests):
    pair, numbers = Pair(), [f"N{index}" for index in range(later + 1)]
    pair.send(pair.server, numbers[0], lost=True)
    pair.send(pair.server, *numbers[1:])
    assert pair.numbers(pair.client) == numbers
    assert [message.kind for message in pair.said[pair.client]].count("2") == requests


def test_lost_order_is_gap_filled_and_the_one_behind_it_still_arrives():
    pair = Pair()
    pair.send(pair.client, "LOST", lost=True)
    pair.send(pair.client, "N2")
    assert [message.kind for message in pair.said[pair.client]] == ["A", "D", "4"]
    assert pair.numbers(pair.server) == ["N2"]


def test_reports_that_have_left_the_store_are_said_to_be_skipped():
    pair = Pair(theirs=Sequence(keep=2))
    pair.send(pair.server, "N1", "N2", "N3", lost=True)
    pair.send(pair.server, "N4")
    assert pair.numbers(pair.client) == ["N3", "N4"]
    assert Skipped(2) in pair.heard[pair.client]


def test_garbled_report_is_recovered_without_waiting_for_a_heartbeat():
    pair = Pair()
    pair.server.send("8", [("11", "N1")], pair.now)
    list(pair.client.receive(pair.server.take_output().replace(b"N1", b"N2"), pair.now))
    pair.settle()
    assert pair.numbers(pair.client) == ["N1"]


def test_gap_that_is_never_filled_ends_the_session():
    pair = Pair()
    pair.send(pair.server, "N1", lost=True)
    pair.server.send("8", [("11", "N2")], pair.now)
    pair.carry(pair.server, pair.client)
    pair.wait(10, cut=True)
    assert "message 2 is missing" in pair.client.ending.reason


def test_resumed_session_with_gaps_both_ways_logs_on_before_old_reports_come():
    theirs = Sequence(keep=10)
    first = Pair(theirs=theirs)
    first.send(first.server, "MISSED", lost=True)
    pair = Pair(Sequence(2, 1000), theirs)
    pair.send(pair.client, "N1")
    assert [type(event) for event in pair.heard[pair.client]] == [LoggedOn, Message]
    assert (pair.numbers(pair.client), pair.numbers(pair.server)) == (["MISSED"], ["N1"])


def test_number_that_is_too_low_is_learnt_from_the_refusal():
    ours, theirs = Sequence(), Sequence(500, 1)
    assert Pair(ours, theirs).client.ending.by_peer
    assert ours.next_out == 500
    assert Pair(ours, theirs).client.is_logged_on


@pytest.mark.parametrize(
    ("text", "next_out"),
    [
        ("Sequence number too low. Expected: 42, received: 7", 42),
        ("MsgSeqNum too high, expecting 1 but received 7", 1),
        ("seqnum too low", 1016),
        ("Already logged on; expect 60 s wait", 8),
    ],
)
def test_other_wordings_of_a_wrong_number_are_understood(text, next_out):
    ours = Sequence(1, 7)
    assert text in Pair(ours, LogonRefusal(text)).client.ending.reason
    assert ours.next_out == next_out


def test_new_day_at_the_other_end_is_followed():
    pair = Pair(Sequence(900, 800), Sequence())
    pair.send(pair.client, "N1")
    pair.send(pair.server, "N2")
    assert (pair.numbers(pair.server), pair.numbers(pair.client)) == (["N1"], ["N2"])


@pytest.mark.parametrize(
    ("change", "said"), [({"34": 1}, ["5"]), ({"49": "OTHER"}, ["3", "5"]), ({"34": 1, "43": "Y"}, [])]
)
def test_report_with_a_used_number_or_from_a_stranger_is_not_delivered(change, said):
    pair = Pair()
    report = {"35": "8", "34": 2, "49": "PAPER", "56": "ALICE", "11": "N1"} | change
    assert list(pair.client.receive(encode("FIX.4.4", report.items()), pair.now)) == []
    assert [message.kind for message in Decoder().feed(pair.client.take_output())] == said


def test_message_that_fails_validation_is_rejected_and_the_session_goes_on():
    pair = Pair(
        validate=lambda message: Flaw(RejectReason.BAD_FORMAT, "11") if message.get("11") == "X" else None
    )
    pair.send(pair.client, "X", "N2")
    reject = pair.heard[pair.client][-1]
    assert (reject.kind, reject["45"], reject["371"], reject["373"]) == ("3", "2", "11", "6")
    assert pair.numbers(pair.server) == ["N2"]


def test_logout_is_answered_and_closes_both_ends():
    pair = Pair()
    pair.server.log_out("end of day", pair.now)
    pair.settle()
    assert pair.client.ending.by_peer and "end of day" in pair.client.ending.reason
    assert not pair.server.ending.by_peer
    with pytest.raises(BrokenInvariant):
        pair.send(pair.client, "N1")


def test_unanswered_logon_times_out():
    client = Initiator(Version.FIX44, "ALICE", "PAPER", Now(0, 0))
    client.tick(Now(10_000, 0))
    assert "logon" in client.ending.reason


def test_message_that_cannot_be_encoded_uses_no_number():
    pair = Pair()
    with pytest.raises(BadInput):
        pair.send(pair.client, "N\x011")
    assert pair.client.sequence.next_out == 2


def test_flood_of_resend_requests_ends_the_session():
    pair = Pair()
    pair.send(pair.server, *["N" * 50_000] * 20)
    for _ in range(100):
        pair.client.send("2", [("7", 1), ("16", 0)], pair.now)
    pair.carry(pair.client, pair.server)
    assert "too many" in pair.server.ending.reason
