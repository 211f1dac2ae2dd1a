"""The FIX session of the end that connects. It keeps no messages, so it can never send an order twice.

When numbers carry over from an earlier connection, ours may be ahead of what the other end expects. It
then asks for the gap, and our gap fill would also cover any order sent in the meantime, which would
vanish. So such a logon counts only once a TestRequest sent after the last gap fill has been answered.
"""

import re
from collections.abc import Iterator

from tradenet.core.fix import message_types, tags
from tradenet.core.fix.codec import Fields, Garbled, Message, Version
from tradenet.core.fix.sequence_numbers import Sequence
from tradenet.core.fix.session import Event, LoggedOn, Phase, Session
from tradenet.core.fix.times import Now

MAX_GUESSED_NUMBER = 100_000_000

_WRONG_NUMBER = re.compile(r"seq.{0,40}?(too low|too high|lower|less|expect)", re.IGNORECASE)
_EXPECTED = re.compile(r"expect\D{0,30}(\d{1,10})\b", re.IGNORECASE | re.ASCII)


class Initiator(Session):
    """Sends a Logon, which is in the output at once, and then runs the session.

    Without a `sequence` it asks for both ends to start at 1.
    """

    def __init__(
        self,
        version: Version,
        sender: str,
        target: str,
        now: Now,
        *,
        heartbeat_s: int = 30,
        sequence: Sequence | None = None,
        credentials: Fields = (),
    ) -> None:
        super().__init__(sender, now)
        self._address(version, target, heartbeat_s)
        self._resumes = sequence is not None
        self._awaited_test = ""
        self.sequence = sequence or self.sequence
        reset = None if self._resumes else "Y"
        terms: Fields = [
            (tags.ENCRYPT_METHOD, 0),
            (tags.HEART_BT_INT, heartbeat_s),
            (tags.RESET_SEQ_NUM_FLAG, reset),
        ]
        self._send(message_types.LOGON, [*terms, *credentials])

    def _on_first(self, message: Message) -> Iterator[Event]:
        number = message.integer(tags.MSG_SEQ_NUM)
        if message.kind in (message_types.LOGOUT, message_types.REJECT):
            self._learn_number(message)
            self._close(f"the logon was refused: {message.get(tags.TEXT) or 'no reason given'}", True)
        elif message.kind != message_types.LOGON or not number:
            self._close("the answer to our Logon is not a Logon")
        elif message.version != self.version or self._inspect(message):
            self._abort(f"the Logon is not from {self.target} to {self.sender} in {self.version}")
        else:
            self.sequence.next_in = min(self.sequence.next_in, number)  # Lower on a new trading day.
            self._count_logon(number)
            if self._resumes:
                self._enter(Phase.ALIGNING)
                self._test()
            else:
                self._enter(Phase.ACTIVE)
                yield LoggedOn()

    def _on_arrival(self, message: Message) -> Iterator[Event]:
        yield from super()._on_arrival(message)
        if self.phase is not Phase.ALIGNING:
            return
        if message.kind == message_types.RESEND_REQUEST:
            self._test()
        elif message.kind == message_types.HEARTBEAT and message.get(tags.TEST_REQ_ID) == self._awaited_test:
            self._enter(Phase.ACTIVE)
            yield LoggedOn()

    def _on_second_logon(self, logon: Message) -> None:
        self._abort("a second Logon came on one connection")

    def _on_logout(self, logout: Message) -> None:
        super()._on_logout(logout)
        self._learn_number(logout)

    def _on_garbled(self, garbled: Garbled) -> None:
        super()._on_garbled(garbled)
        if self.phase is Phase.ACTIVE:
            self._test()  # The answer shows the gap now, rather than at the next heartbeat.

    def _test(self) -> None:
        self._awaited_test = f"T{self.sequence.next_out}"
        self._send(message_types.TEST_REQUEST, [(tags.TEST_REQ_ID, self._awaited_test)])

    def _learn_number(self, refusal: Message) -> None:
        """Correct our next number if the other end says that it is wrong.

        Another process has then used this session, and the next connection starts where the other end says.
        """
        text, sequence = refusal.get(tags.TEXT, "")[:500], self.sequence
        stated = refusal.integer(tags.NEXT_EXPECTED_MSG_SEQ_NUM)
        if not self._resumes or not (stated or _WRONG_NUMBER.search(text)):
            return
        match = _EXPECTED.search(text)
        expected = stated or (int(match[1]) if match else None)
        if "too high" in text.lower():
            sequence.next_out = expected or sequence.next_out
        else:
            guess = min(sequence.next_out * 2 + 1000, MAX_GUESSED_NUMBER)
            sequence.next_out = max(sequence.next_out, expected or guess)
