"""The FIX session layer, for one connection. `Initiator` and `Acceptor` add the two ways to log on.

A driver does four things:

    for event in session.receive(data, now): ...   # To the end. It may send as it goes.
    session.tick(now)                              # Every `TICK_MS`.
    write(session.take_output())                   # After either, and after `send`.
    if session.ending: close()                     # After that write.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto

from tradenet.core.fix import message_types, tags
from tradenet.core.fix.codec import Decoder, Fields, Garbled, Message, encode_fields, frame
from tradenet.core.fix.reject_reasons import Flaw, RejectReason, echo, reject_fields, unfit_number
from tradenet.core.fix.sequence_numbers import Sequence
from tradenet.core.fix.times import Now, timestamp
from tradenet.errors import require

TICK_MS = 100
LOGON_TIMEOUT_MS = 10_000
LOGOUT_TIMEOUT_MS = 2000
GAP_TIMEOUT_MS = 10_000  # For the next of the messages that we have asked for again.
MAX_HELD_MESSAGES = 1000  # Those beyond are not lost: they are asked for again.
MAX_HELD_BYTES = 1024 * 1024  # Likewise.
MAX_RESEND_BYTES = 16 * 1024 * 1024  # Between two calls of `take_output`.


class Phase(Enum):
    LOGGING_ON = auto()
    ALIGNING = auto()  # Logons are exchanged, but the other end may yet ask for a gap to be filled.
    ACTIVE = auto()
    LOGGING_OUT = auto()
    CLOSED = auto()


@dataclass(frozen=True, slots=True)
class LoggedOn:
    """Says that the logon is complete, so that application messages may be sent."""


@dataclass(frozen=True, slots=True)
class Skipped:
    """Says that messages sent since logon never arrived, and that the other end will not send them again."""

    count: int


@dataclass(frozen=True, slots=True)
class Ending:
    """Why a session has ended."""

    reason: str  # May quote the other end, control characters and all.
    by_peer: bool = False  # The other end logged out, or refused our logon.


Event = Message | LoggedOn | Skipped | Garbled  # A `Message` is an application's, or a Reject.


class Session(ABC):
    """What both ends share: sequence numbers, the recovery of gaps, heartbeats and the logout."""

    def __init__(self, sender: str, now: Now) -> None:
        self.sender = sender
        self.target = self.version = ""
        self.sequence = Sequence()
        self.phase = Phase.LOGGING_ON
        self.ending: Ending | None = None
        self._decoder = Decoder()
        self._output: list[bytes] = []
        self._resent_bytes = 0
        self._comp_ids = ""
        self._heartbeat_ms = 0
        self._now = now
        self._phase_ms = self._sent_ms = self._heard_ms = self._gap_ms = now.monotonic_ms
        self._tested_ms: int | None = None
        self._held: dict[int, Message | None] = {}  # Early messages by number. None if already dealt with.
        self._highest = self._asked_through = self._gap_start = self._logon_number = 0
        self._held_bytes = self._skip_to = 0
        self._logout_reason = ""

    @property
    def is_logged_on(self) -> bool:
        return self.phase is Phase.ACTIVE

    def receive(self, data: bytes, now: Now) -> Iterator[Event]:
        """Take bytes from the socket, and yield the events that they bring.

        It is lazy, so that the caller's replies and the session's own go out in the order of their causes.
        """
        self._now = now
        for message in self._decoder.feed(data):
            if self.phase is Phase.CLOSED:
                return
            if isinstance(message, Garbled):
                self._on_garbled(message)
                yield message
                continue
            self._heard_ms, self._tested_ms = now.monotonic_ms, None
            if self.phase is Phase.LOGGING_ON:
                yield from self._on_first(message)
            else:
                yield from self._on_arrival(message)
            if self._highest:
                yield from self._catch_up()

    def send(self, kind: str, fields: Fields, now: Now) -> int:
        """Send an application message, and return its sequence number.

        `BadInput` means that nothing was sent and no number used.
        """
        require(self.phase is Phase.ACTIVE, "application messages go only to a session that is logged on")
        self._now = now
        return self._send_encoded(kind, encode_fields(fields))

    def reject(self, message: Message, flaw: Flaw) -> None:
        """Refuse a message that `receive` has just given."""
        self._send(message_types.REJECT, reject_fields(message, flaw))

    def log_out(self, reason: str, now: Now) -> None:
        """Begin to log out. The session ends when the other end agrees, or after `LOGOUT_TIMEOUT_MS`."""
        self._now = now
        if self.phase in (Phase.ALIGNING, Phase.ACTIVE):
            self._send(message_types.LOGOUT, [(tags.TEXT, echo(reason))])
            self._logout_reason = reason
            self._enter(Phase.LOGGING_OUT)
        elif self.phase is Phase.LOGGING_ON:
            self._close(reason)

    def tick(self, now: Now) -> None:
        """Send a heartbeat or a TestRequest if one is due, and end the session if it has timed out."""
        self._now = now
        phase_age_ms = now.monotonic_ms - self._phase_ms
        if self.phase is Phase.ACTIVE:
            self._keep_alive(now.monotonic_ms)
        elif self.phase is Phase.LOGGING_OUT and phase_age_ms >= LOGOUT_TIMEOUT_MS:
            self._close(self._logout_reason or "logged out")
        elif self.phase in (Phase.LOGGING_ON, Phase.ALIGNING) and phase_age_ms >= LOGON_TIMEOUT_MS:
            self._close(f"the logon was not completed within {LOGON_TIMEOUT_MS // 1000} s")

    def take_output(self) -> bytes:
        """Return the bytes to write to the socket, and forget them."""
        output = b"".join(self._output)
        self._output.clear()
        self._resent_bytes = 0
        return output

    @abstractmethod
    def _on_first(self, message: Message) -> Iterator[Event]:
        """Take the message that ought to be a Logon."""

    @abstractmethod
    def _on_second_logon(self, logon: Message) -> None: ...

    def _inspect(self, message: Message) -> Flaw | None:
        if message.get(tags.SENDER_COMP_ID) != self.target or message.get(tags.TARGET_COMP_ID) != self.sender:
            return Flaw(RejectReason.COMP_ID)
        return None

    def _resend(self, first: int, last: int) -> None:
        self._fill_gap(first, last + 1)

    def _address(self, version: str, target: str, heartbeat_s: int) -> None:
        self.version, self.target, self._heartbeat_ms = version, target, heartbeat_s * 1000
        self._comp_ids = encode_fields([(tags.SENDER_COMP_ID, self.sender), (tags.TARGET_COMP_ID, target)])

    def _count_logon(self, number: int) -> None:
        self._forget_gap()
        self._logon_number = number
        self._use_up(number)

    def _forget_gap(self) -> None:
        self._held.clear()
        self._highest = self._asked_through = self._held_bytes = self._skip_to = 0

    def _on_garbled(self, garbled: Garbled) -> None:
        if self.phase is Phase.LOGGING_ON:
            self._close(f"what came instead of a Logon is not FIX: {garbled.reason}")

    def _on_arrival(self, message: Message) -> Iterator[Event]:
        """Deal with a message after the Logon: act on it now, hold it until its turn, or refuse it."""
        number, expected = message.integer(tags.MSG_SEQ_NUM), self.sequence.next_in
        if number is None:
            self._abort("MsgSeqNum is missing or not a number")
        elif message.version != self.version:
            self._use_up(number)
            self.log_out("Incorrect BeginString", self._now)
        elif (flaw := self._inspect(message)) is not None:
            self._on_flaw(message, number, flaw)
        elif message.kind in message_types.OF_THE_SESSION and _cannot_wait(message):
            yield from self._on_urgent(message, number)
        elif number < expected:
            if message.get(tags.POSS_DUP_FLAG) != "Y":
                self._abort_too_low(number)
        elif number > expected or self.phase is not Phase.ACTIVE:
            self._hold(number, message)  # Never counted unless delivered, so a later logon asks for it.
        else:
            self.sequence.next_in += 1
            yield from self._on_turn(message)

    def _on_flaw(self, message: Message, number: int, flaw: Flaw) -> None:
        is_used = number < self.sequence.next_in and message.get(tags.POSS_DUP_FLAG) != "Y"
        if is_used and not flaw.ends_session and not _cannot_wait(message):
            self._abort_too_low(number)
            return
        self.reject(message, flaw)
        if not _is_reset(message):
            self._use_up(number)
        if flaw.ends_session:
            self.log_out(flaw.reason.text, self._now)

    def _on_urgent(self, message: Message, number: int) -> Iterator[Event]:
        if message.kind == message_types.SEQUENCE_RESET:
            yield from self._on_sequence_reset(message)
        elif message.kind == message_types.LOGON:
            self._on_second_logon(message)
        elif message.kind == message_types.RESEND_REQUEST:
            self._use_up(number)
            self._on_resend_request(message)
        else:
            self._use_up(number)
            self._on_logout(message)

    def _on_turn(self, message: Message) -> Iterator[Event]:
        """Deliver or answer the message whose number is next."""
        if message.kind not in message_types.OF_THE_SESSION:
            yield message
        elif message.kind == message_types.TEST_REQUEST:
            self._send(message_types.HEARTBEAT, [(tags.TEST_REQ_ID, echo(message.get(tags.TEST_REQ_ID)))])
        elif message.kind == message_types.SEQUENCE_RESET:
            yield from self._on_sequence_reset(message)

    def _on_logout(self, logout: Message) -> None:
        if self.phase is Phase.LOGGING_OUT:
            self._close(self._logout_reason or "logged out")
        else:
            self._send(message_types.LOGOUT, [])
            self._close(f"logged out by {self.target}: {logout.get(tags.TEXT) or 'no reason given'}", True)

    def _on_sequence_reset(self, message: Message) -> Iterator[Event]:
        """Note the number to which a SequenceReset jumps.

        `_catch_up` makes the jump, so that a held message which it passes is still delivered.
        """
        new, old = message.integer(tags.NEW_SEQ_NO), self.sequence.next_in
        if new is None or new < old:
            flaw = unfit_number(message, tags.NEW_SEQ_NO) if new is None else Flaw(RejectReason.OUT_OF_RANGE)
            self.reject(message, flaw)
            return
        is_gap_fill = message.get(tags.GAP_FILL_FLAG) == "Y"
        first = max(old - is_gap_fill, self._skip_to, self._logon_number + 1)
        self._skip_to, self._highest = max(self._skip_to, new), max(self._highest, new - 1)
        missed = new - first - sum(first <= number < new for number in self._held)
        if missed > 0 and self._asked_through >= first:
            yield Skipped(missed)

    def _on_resend_request(self, request: Message) -> None:
        first, last = request.integer(tags.BEGIN_SEQ_NO), request.integer(tags.END_SEQ_NO)
        newest = self.sequence.next_out - 1
        if not first or last is None or 0 < last < first:
            self.reject(request, unfit_number(request, tags.END_SEQ_NO if first else tags.BEGIN_SEQ_NO))
        elif self._resent_bytes > MAX_RESEND_BYTES:
            self._abort("too many ResendRequests at once")
        elif first <= newest:
            self._resend(first, min(last or newest, newest))

    def _use_up(self, number: int) -> None:
        """Count a message's number as received, though the message is not delivered."""
        if number == self.sequence.next_in:
            self.sequence.next_in += 1
        elif number > self.sequence.next_in:
            self._hold(number, None)

    def _hold(self, number: int, message: Message | None) -> None:
        self._highest = max(self._highest, number)
        has_room = len(self._held) < MAX_HELD_MESSAGES and self._held_bytes < MAX_HELD_BYTES
        if has_room and number not in self._held:
            self._held[number] = message
            self._held_bytes += _size_bytes(message)

    def _catch_up(self) -> Iterator[Event]:
        """Release the held messages whose turn has come, and ask for what is still missing."""
        sequence = self.sequence
        while self.phase is Phase.ACTIVE:
            if sequence.next_in in self._held:
                message = self._held.pop(sequence.next_in)
                self._held_bytes -= _size_bytes(message)
                sequence.next_in += 1
                if message is not None:
                    yield from self._on_turn(message)
            elif sequence.next_in < self._skip_to:
                sequence.next_in = min([self._skip_to, *(n for n in self._held if n > sequence.next_in)])
            else:
                break
        if sequence.next_in > self._highest:
            self._forget_gap()
        elif self.phase is Phase.ACTIVE:
            self._pursue_gap()

    def _pursue_gap(self) -> None:
        """Ask once for the missing messages, and restart the timeout whenever some of them have come."""
        next_in = self.sequence.next_in
        if next_in > self._asked_through:
            self._asked_through = self._highest
            self._send(message_types.RESEND_REQUEST, [(tags.BEGIN_SEQ_NO, next_in), (tags.END_SEQ_NO, 0)])
        elif next_in == self._gap_start:
            return
        self._gap_start, self._gap_ms = next_in, self._now.monotonic_ms

    def _keep_alive(self, now_ms: int) -> None:
        interval_ms = self._heartbeat_ms
        if self._highest and now_ms - self._gap_ms >= GAP_TIMEOUT_MS:
            self._abort(f"message {self.sequence.next_in} is missing and was not sent again")
        elif not interval_ms:
            return
        elif self._tested_ms is not None:
            if now_ms - self._tested_ms >= interval_ms:
                self._close(f"{self.target} was silent for {(now_ms - self._heard_ms) // 1000} s")
        elif now_ms - self._heard_ms >= interval_ms * 6 // 5:
            self._tested_ms = now_ms
            self._send(message_types.TEST_REQUEST, [(tags.TEST_REQ_ID, "TEST")])
        elif now_ms - self._sent_ms >= interval_ms:
            self._send(message_types.HEARTBEAT, [])

    def _send(self, kind: str, fields: Fields) -> int:
        return self._send_encoded(kind, encode_fields(fields))

    def _send_encoded(self, kind: str, body: str) -> int:
        number = self.sequence.next_out
        self.sequence.next_out += 1
        self._write(kind, number, body)
        return number

    def _fill_gap(self, first: int, following: int) -> None:
        body = encode_fields([(tags.GAP_FILL_FLAG, "Y"), (tags.NEW_SEQ_NO, following)])
        self._write_again(message_types.SEQUENCE_RESET, first, timestamp(self._now.wall_ms), body)

    def _write_again(self, kind: str, number: int, sending_time: str, body: str) -> None:
        self._write(kind, number, f"43=Y\x01122={sending_time}\x01{body}")
        self._resent_bytes += len(self._output[-1])

    def _write(self, kind: str, number: int, body: str) -> None:
        self._sent_ms, wall_ms = self._now
        header = f"35={kind}\x0134={number}\x01{self._comp_ids}52={timestamp(wall_ms)}\x01"
        self._output.append(frame(self.version, header + body))

    def _abort_too_low(self, number: int) -> None:
        self._abort(f"MsgSeqNum too low, expecting {self.sequence.next_in} but received {number}")

    def _abort(self, reason: str) -> None:
        """Send a Logout with the reason, and close without waiting for an answer."""
        if self.phase is not Phase.LOGGING_OUT:
            self._send(message_types.LOGOUT, [(tags.TEXT, echo(reason))])
        self._close(reason)

    def _close(self, reason: str, by_peer: bool = False) -> None:
        self.ending = Ending(reason, by_peer)
        self._enter(Phase.CLOSED)

    def _enter(self, phase: Phase) -> None:
        self.phase, self._phase_ms = phase, self._now.monotonic_ms


def _cannot_wait(message: Message) -> bool:
    """Whether a message is acted on whatever its number.

    Otherwise two ends that each wait for a gap to be filled would wait for ever.
    """
    return message.kind in (
        message_types.LOGON,
        message_types.LOGOUT,
        message_types.RESEND_REQUEST,
    ) or _is_reset(message)


def _is_reset(message: Message) -> bool:
    """Whether a message is a SequenceReset that is not a gap fill. Its own number then means nothing."""
    return message.kind == message_types.SEQUENCE_RESET and message.get(tags.GAP_FILL_FLAG) != "Y"


def _size_bytes(message: Message | None) -> int:
    return 0 if message is None else sum(len(tag) + len(value) + 2 for tag, value in message.pairs())
