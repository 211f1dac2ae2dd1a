"""The FIX session of the end that listens. It is strict about what it takes, and can resend its messages."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from tradenet.core.fix import message_types, tags
from tradenet.core.fix.codec import Message, Version
from tradenet.core.fix.reject_reasons import Flaw, RejectReason, echo
from tradenet.core.fix.sequence_numbers import Sent, Sequence
from tradenet.core.fix.session import Event, LoggedOn, Phase, Session
from tradenet.core.fix.times import Now, parse_timestamp_ms, timestamp

MAX_HEARTBEAT_S = 3600
MAX_CLOCK_SKEW_MS = 120_000

_REQUIRED = (tags.SENDER_COMP_ID, tags.TARGET_COMP_ID, tags.SENDING_TIME)
# No repeating group has these, so a second is a flaw that takes no dictionary to see.
_ONCE_IN_ANY = frozenset([*_REQUIRED, tags.MSG_TYPE, tags.MSG_SEQ_NUM, tags.POSS_DUP_FLAG])
_ONCE_IN_AN_ORDER = _ONCE_IN_ANY | {
    *(tags.CL_ORD_ID, tags.ORIG_CL_ORD_ID, tags.ACCOUNT, tags.SYMBOL, tags.SIDE),
    *(tags.ORDER_QTY, tags.ORD_TYPE, tags.PRICE, tags.STOP_PX, tags.TIME_IN_FORCE),
}
_ORDER_KINDS = (
    message_types.NEW_ORDER_SINGLE,
    message_types.ORDER_CANCEL_REQUEST,
    message_types.ORDER_CANCEL_REPLACE_REQUEST,
)


@dataclass(frozen=True, slots=True)
class LogonRefusal:
    """What `admit` returns to turn a Logon away."""

    reason: str
    silent: bool = False  # Close without the Logout that gives the reason.


Admit = Callable[[Message], Sequence | LogonRefusal]
Validate = Callable[[Message], Flaw | None]


class Acceptor(Session):
    """Waits for a Logon, checks it, and then runs the session.

    `admit` is given a well-formed Logon to `sender`, and returns the sequence of whoever sent it, or a
    refusal. No two open sessions may be given the same sequence. The logon can still fail after that, on its
    number.

    `validate` is given every message before the session acts on it. This is the place for a data dictionary.
    """

    def __init__(
        self,
        sender: str,
        admit: Admit,
        now: Now,
        *,
        validate: Validate | None = None,
        max_clock_skew_ms: int | None = MAX_CLOCK_SKEW_MS,
    ) -> None:
        super().__init__(sender, now)
        self._admit, self._validate, self._max_clock_skew_ms = admit, validate, max_clock_skew_ms

    def _on_first(self, message: Message) -> Iterator[Event]:
        target, number = echo(message.get(tags.SENDER_COMP_ID)), message.integer(tags.MSG_SEQ_NUM)
        heartbeat_s = message.integer(tags.HEART_BT_INT)
        if (
            message.kind != message_types.LOGON
            or message.version not in tuple(Version)
            or not target
            or not number
        ):
            self._close("the first message is not a FIX 4.2 or 4.4 Logon")
            return
        self._address(message.version, target, heartbeat_s or 0)
        if (flaw := self._inspect(message)) is not None:
            is_for_us = message.get(tags.TARGET_COMP_ID) == self.sender and not flaw.ends_session
            reason = f"the Logon is flawed: {flaw.reason.text}{f' ({flaw.tag})' if flaw.tag else ''}"
            (self._abort if is_for_us else self._close)(reason)
        elif message.get(tags.ENCRYPT_METHOD, "0") != "0":
            self._abort("EncryptMethod must be 0")
        elif heartbeat_s is None or heartbeat_s > MAX_HEARTBEAT_S:
            self._abort(f"HeartBtInt must be between 0 and {MAX_HEARTBEAT_S}")
        elif isinstance(admitted := self._admit(message), LogonRefusal):
            (self._close if admitted.silent else self._abort)(admitted.reason)
        else:
            self.sequence = admitted
            self._answer_logon(message, number)
            if self.is_logged_on:
                yield LoggedOn()

    def _on_second_logon(self, logon: Message) -> None:
        if self.is_logged_on and logon.get(tags.RESET_SEQ_NUM_FLAG) == "Y":
            self._answer_logon(logon, logon.integer(tags.MSG_SEQ_NUM) or 0)
        else:
            self._abort("a second Logon came on one connection")

    def _answer_logon(self, logon: Message, number: int) -> None:
        reset = logon.get(tags.RESET_SEQ_NUM_FLAG) == "Y"
        if reset and number:
            self.sequence.reset()
            self.sequence.next_in = number  # To ask for lower ones would be to ask for old orders.
        if number < self.sequence.next_in:
            self._abort_too_low(number)
            return
        self._count_logon(number)
        self._enter(Phase.ACTIVE)
        self._send(
            message_types.LOGON,
            [
                (tags.ENCRYPT_METHOD, 0),
                (tags.HEART_BT_INT, self._heartbeat_ms // 1000),
                (tags.RESET_SEQ_NUM_FLAG, "Y" if reset else None),
            ],
        )

    def _inspect(self, message: Message) -> Flaw | None:
        flaw = _inspect_form(message) or (self._validate(message) if self._validate else None)
        return flaw or super()._inspect(message) or self._inspect_times(message)

    def _inspect_times(self, message: Message) -> Flaw | None:
        sent_ms = parse_timestamp_ms(message[tags.SENDING_TIME])
        if sent_ms is None:
            return Flaw(RejectReason.BAD_FORMAT, tags.SENDING_TIME)
        if self._max_clock_skew_ms is not None and abs(sent_ms - self._now.wall_ms) > self._max_clock_skew_ms:
            return Flaw(RejectReason.SENDING_TIME)
        if message.get(tags.POSS_DUP_FLAG) != "Y" or message.kind == message_types.SEQUENCE_RESET:
            return None
        if tags.ORIG_SENDING_TIME not in message:
            return Flaw(RejectReason.TAG_MISSING, tags.ORIG_SENDING_TIME)
        first_sent_ms = parse_timestamp_ms(message[tags.ORIG_SENDING_TIME])
        if first_sent_ms is None:
            return Flaw(RejectReason.BAD_FORMAT, tags.ORIG_SENDING_TIME)
        return Flaw(RejectReason.SENDING_TIME) if first_sent_ms > sent_ms else None

    def _send_encoded(self, kind: str, body: str) -> int:
        number = super()._send_encoded(kind, body)
        if kind not in message_types.OF_THE_SESSION:
            self.sequence.kept.append(Sent(number, kind, timestamp(self._now.wall_ms), body))
        return number

    def _resend(self, first: int, last: int) -> None:
        """Send the kept messages of this range again, and gap fills for the rest."""
        for sent in self.sequence.kept:
            if first <= sent.number <= last:
                if first < sent.number:
                    self._fill_gap(first, sent.number)
                self._write_again(sent.kind, sent.number, sent.sending_time, sent.body)
                first = sent.number + 1
        if first <= last:
            self._fill_gap(first, last + 1)


def _inspect_form(message: Message) -> Flaw | None:
    """Return the first flaw that takes no dictionary to see, if there is one."""
    if not all(message.values()):
        return Flaw(RejectReason.NO_VALUE, next(tag for tag, value in message.items() if not value))
    if (lowest := min(message)) < "1":  # As text: it starts with a zero or a minus.
        return Flaw(RejectReason.INVALID_TAG, lowest)
    if not message.kind.isalnum():
        return Flaw(RejectReason.INVALID_KIND)
    for tag in _REQUIRED:
        if tag not in message:
            return Flaw(RejectReason.TAG_MISSING, tag)
    for tag in message.repeated():
        if tag in (_ONCE_IN_AN_ORDER if message.kind in _ORDER_KINDS else _ONCE_IN_ANY):
            return Flaw(RejectReason.TAG_REPEATED, tag)
    if message.kind == message_types.TEST_REQUEST and tags.TEST_REQ_ID not in message:
        return Flaw(RejectReason.TAG_MISSING, tags.TEST_REQ_ID)
    return None
