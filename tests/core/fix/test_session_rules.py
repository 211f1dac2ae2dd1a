"""Rules of the FIX session specification that the acceptance scenarios leave out."""

import pytest

from tradenet.core.fix.acceptor import Acceptor
from tradenet.core.fix.codec import Decoder, Message, Version, frame
from tradenet.core.fix.initiator import Initiator
from tradenet.core.fix.sequence_numbers import Sequence
from tradenet.core.fix.session import MAX_HELD_BYTES, LoggedOn, Skipped
from tradenet.core.fix.times import Now, timestamp

NOW = Now(0, 1_700_000_000_000)
LOGON = "98=0|108=30|"
AGAIN = f"43=Y|122={timestamp(NOW.wall_ms)}|"


class Peer:
    """The other end of a session, which says whatever the test likes."""

    def __init__(self, session):
        self.session, self.events = session, []
        session.take_output()

    def say(self, kind, number, fields=""):
        """Gives the answers."""
        text = f"35={kind}|34={number}|49=THEM|56=US|52={timestamp(NOW.wall_ms)}|{fields}"
        self.events += self.session.receive(frame("FIX.4.4", text.replace("|", "\x01")), NOW)
        return Decoder().feed(self.session.take_output())

    @property
    def delivered(self):
        return [event["11"] for event in self.events if isinstance(event, Message)]


def client(sequence=None, logon_number=1):
    peer = Peer(Acceptor("US", lambda logon: sequence or Sequence(keep=10), NOW))
    peer.answers = peer.say("A", logon_number, LOGON) if logon_number else []
    return peer


def broker(sequence=None, logon_number=1):
    peer = Peer(Initiator(Version.FIX44, "US", "THEM", NOW, sequence=sequence))
    peer.answers = peer.say("A", logon_number, LOGON)
    return peer


def told(messages, *tags):
    return [(message.kind, *map(message.get, tags)) for message in messages]


def test_order_that_crosses_our_logout_is_asked_for_at_the_next_logon():
    peer = client(sequence := Sequence())
    peer.session.log_out("closing", NOW)
    peer.say("D", 2, "11=CROSSED|")
    peer.say("5", 3)
    assert peer.session.ending and peer.delivered == []
    assert told(client(sequence, logon_number=4).answers, "7") == [("A", None), ("2", "2")]


def test_after_our_logout_only_a_resend_request_is_answered():
    peer = client()
    peer.session.log_out("closing", NOW)
    peer.session.take_output()
    assert peer.say("1", 2, "112=T|") == []
    assert told(peer.say("2", 3, "7=1|16=0|"), "36") == [("4", "3")]
    assert peer.say("0", 1) == [] and "too low" in peer.session.ending.reason


def test_report_that_a_reset_passes_during_logon_is_still_delivered():
    peer = broker(Sequence(5, 5), logon_number=5)
    peer.say("8", 6, "11=EARLY|")
    peer.say("4", 7, "36=20|")
    assert peer.say("0", 20, f"112={peer.answers[0]['112']}|") == []
    assert (peer.events[0], peer.delivered, peer.session.sequence.next_in) == (LoggedOn(), ["EARLY"], 21)


def test_gap_fills_that_overlap_count_each_lost_message_once():
    peer = broker()
    peer.say("4", 4, f"{AGAIN}123=Y|36=7|")
    peer.say("8", 7, "11=N7|")
    peer.say("4", 2, f"{AGAIN}123=Y|36=7|")
    assert [event for event in peer.events if isinstance(event, Skipped)] == [Skipped(4)]
    assert peer.delivered == ["N7"]


def test_reject_is_sent_again_rather_than_gap_filled():
    peer = client()
    peer.say("D", 2, "11=|")
    assert told(peer.say("2", 3, "7=1|16=0|"), "34", "43", "45") == [
        ("4", "1", "Y", None),
        ("3", "2", "Y", "2"),
    ]


def test_used_number_ends_the_session_even_on_a_flawed_message():
    peer = client()
    assert told(peer.say("D", 1, "11=|")) == [("5",)]
    assert "too low" in peer.session.ending.reason


@pytest.mark.parametrize("number", [2, 50])
def test_number_of_a_rejected_reset_is_ignored(number):
    peer = client()
    assert told(peer.say("4", number, "36=|")) == [("3",)]
    assert peer.session.sequence.next_in == 2


@pytest.mark.parametrize(
    ("kind", "fields", "tag", "code"),
    [
        ("1", "", "112", "1"),
        ("2", "16=0|", "7", "1"),
        ("2", "7=1|", "16", "1"),
        ("2", "7=one|16=0|", "7", "6"),
        ("2", "7=5|16=4|", "16", "5"),
        ("4", "123=Y|", "36", "1"),
        ("4", "123=Y|36=2|", None, "5"),
        ("D", "11=N|38=100|38=9000|", "38", "13"),
        ("D", "11=N|038=9000|", "038", "0"),
        ("V", "49=THEM|", "49", "13"),
    ],
)
def test_flaw_that_takes_no_dictionary_is_rejected_and_the_session_goes_on(kind, fields, tag, code):
    peer = client()
    assert told(peer.say(kind, 2, fields), "371", "373") == [("3", tag, code)]
    peer.say("V", 3, "11=NEXT|146=2|55=A|55=B|")
    assert peer.delivered == ["NEXT"]


@pytest.mark.parametrize("fields", ["9999=new|", "58=|", "38=1|38=1|", "0=x|", "39=?|", "43=Y|", "52=noon|"])
def test_report_of_a_broker_is_delivered_whatever_else_it_holds(fields):
    peer = broker()
    assert peer.say("8", 2, f"11=N|{fields}") == []
    assert peer.delivered == ["N"]


@pytest.mark.parametrize(("fields", "cause"), [("98=1|108=30|", "EncryptMethod"), (f"{LOGON}553=|", "(553)")])
def test_unfit_logon_is_told_why(fields, cause):
    peer = client(logon_number=None)
    (logout,) = peer.say("A", 1, fields)
    assert logout.kind == "5" and cause in logout["58"] and peer.session.ending


def test_logon_that_resets_is_never_asked_for_earlier_messages():
    peer = client(Sequence(9, 9), logon_number=None)
    assert told(peer.say("A", 9, f"{LOGON}141=Y|"), "34") == [("A", "1")]
    peer.say("D", 10, "11=N|")
    assert peer.delivered == ["N"]


def test_refused_reset_leaves_the_numbers_as_they_were():
    peer = client(sequence := Sequence(9, 9), logon_number=9)
    assert told(peer.say("A", 0, f"{LOGON}141=Y|"), "34") == [("5", "10")]
    assert sequence.next_in == 10


def test_large_messages_beyond_the_bound_are_not_held_but_asked_for_again():
    peer, size = broker(), 60_000
    held = MAX_HELD_BYTES // size + 1
    for number in range(3, 3 + 2 * held):
        peer.say("8", number, f"11={number}|58={'x' * size}|")
    peer.say("8", 2, f"{AGAIN}11=2|")
    assert len(peer.delivered) == 1 + held
    for number in range(3, 3 + 2 * held):
        peer.say("8", number, f"{AGAIN}11={number}|")
    assert peer.delivered == [str(number) for number in range(2, 3 + 2 * held)]
