"""QuickFIX's acceptance scenarios, on a simulated clock. tests/exchange/test_quickfix.py uses sockets."""

import re
from datetime import UTC, datetime
from pathlib import Path

import pytest

from tests.core.fix.scenarios import SCENARIOS, Mismatch, dictionaries, name_of, play
from tests.shared_data import shared_file
from tradenet.core.fix.acceptor import Acceptor, LogonRefusal
from tradenet.core.fix.codec import Message
from tradenet.core.fix.sequence_numbers import Sequence
from tradenet.core.fix.session import LOGON_TIMEOUT_MS, TICK_MS
from tradenet.core.fix.times import Now
from tradenet.exchange.fix import client_state as client_module
from tradenet.exchange.fix.order_entry import FixFront
from tradenet.exchange.fix_dictionary_loader import load_dictionaries
from tradenet.exchange.matching_engine import MatchingEngine

DOCS = Path(__file__).parents[3] / "docs" / "fix.md"
PATIENCE_MS = LOGON_TIMEOUT_MS - 1000  # So that a bad Logon which is merely ignored does not pass as refused.
HEADER = {"35", "34", "49", "56", "52", "43", "97", "122"}

NOT_PASSED_BY_THE_EXCHANGE = {"1b_DuplicateIdentity", "1c_InvalidSenderCompID", "AlreadyLoggedOn"}
NOT_PASSED_WITHOUT_A_DICTIONARY = {
    "14a_BadField",
    "14b_RequiredFieldMissing",
    "14c_TagNotDefinedForMsgType",
    "14e_IncorrectEnumValue",
    "14f_IncorrectDataFormat",
    "14g_HeaderBodyTrailerFieldsOutOfOrder",
    "14i_RepeatingGroupCountNotEqual",
    "RejectResentMessage",
    "ReverseRoute",
}

every_scenario = pytest.mark.parametrize("path", SCENARIOS, ids=name_of)


class Echo:
    """The application that the scenarios assume, for one connection."""

    def __init__(self, session):
        self.session, self.seen = session, set()

    def answer(self, message, now):
        if message.kind == "3" or (message.get("97") == "Y" and message.get("11") in self.seen):
            return
        if message.kind in ("C", "D", "d"):
            self.seen.add(message.get("11"))
            body = [pair for pair in message.pairs() if pair[0] not in HEADER]
            self.session.send(message.kind, [("97", message.get("97")), *body], now)
        else:
            refusal = [("45", message["34"]), ("372", message.kind), ("380", 3), ("58", "unsupported")]
            self.session.send("j", refusal, now)


class Stage:
    def __init__(self, validate):
        self.now, self.validate, self.ends = Now(0, 1_700_000_000_000), validate, []

    def clock(self):
        return datetime.fromtimestamp(self.now.wall_ms / 1000, UTC)

    def tick(self):
        self.now = Now(*(ms + TICK_MS for ms in self.now))
        for end in self.ends:
            end.session.tick(self.now)


class End:
    def __init__(self, stage, session, receive):
        self.stage, self.session, self.receive = stage, session, receive
        stage.ends.append(self)

    def write(self, data):
        if self.session.ending:
            raise Mismatch(f"the acceptor closed too soon: {self.session.ending.reason}")
        self.receive(data)

    def read(self):
        for _ in range(PATIENCE_MS // TICK_MS):
            if (output := self.session.take_output()) or self.session.ending:
                return output
            self.stage.tick()
        raise Mismatch("the acceptor neither spoke nor closed")

    def hang_up(self):
        """Gives what was still to be read."""
        self.write(b"")
        self.stage.ends.remove(self)
        return self.session.take_output()


class SessionStage(Stage):
    """The acceptor, set up as the scenarios assume: two known clients, whose numbers start afresh."""

    def connect(self):
        echo = Echo(session := Acceptor("ISLD", self.admit, self.now, validate=self.validate))

        def receive(data):
            for event in session.receive(data, self.now):
                if isinstance(event, Message):
                    echo.answer(event, self.now)

        return End(self, session, receive)

    def admit(self, logon):
        taken = {end.session.target for end in self.ends if end.session.is_logged_on}
        return (
            Sequence(keep=100) if logon["49"] in {"TW42", "TW44"} - taken else LogonRefusal("no", silent=True)
        )


class ExchangeStage(Stage):
    """The exchange's own front, with the echo in place of the venue."""

    def __init__(self, validate, monkeypatch):
        super().__init__(validate)
        self.front, self.echoes = (
            FixFront(MatchingEngine(self.now.wall_ms * 1_000_000), self.now, validate),
            {},
        )
        monkeypatch.setattr(client_module, "COMP_ID", "ISLD")
        monkeypatch.setattr(
            self.front, "_dispatch", lambda to, message: self.echoes[to].answer(message, self.now)
        )

    def connect(self):
        client = self.front.connect(self.now)
        self.echoes[client] = Echo(client.session)
        return End(self, client.session, lambda data: self.front.receive(client, data, self.now))


@pytest.fixture(scope="module")
def validate():
    return load_dictionaries(dictionaries())


def check(path, stage, not_passed):
    if path.stem in not_passed:
        with pytest.raises(Mismatch):
            play(path.read_text("latin-1"), stage)
    else:
        play(path.read_text("latin-1"), stage)


@every_scenario
def test_session_layer_passes(path, validate):
    check(path, SessionStage(validate), not_passed=())


@every_scenario
def test_exchange_passes_unless_listed(path, validate, monkeypatch):
    check(path, ExchangeStage(validate, monkeypatch), NOT_PASSED_BY_THE_EXCHANGE)


@every_scenario
def test_exchange_without_a_dictionary_passes_unless_listed(path, monkeypatch):
    check(
        path, ExchangeStage(None, monkeypatch), NOT_PASSED_BY_THE_EXCHANGE | NOT_PASSED_WITHOUT_A_DICTIONARY
    )


@pytest.mark.parametrize(
    ("when", "names"),
    [("Always", NOT_PASSED_BY_THE_EXCHANGE), ("No dictionary", NOT_PASSED_WITHOUT_A_DICTIONARY)],
)
def test_docs_list_the_same_exceptions_each_with_a_reason(when, names):
    assert set(re.findall(rf"^\| `(\w+)` \| {when} \| \w.+ \|$", DOCS.read_text(), re.MULTILINE)) == names


def test_docs_count_the_scenarios_that_are_played_and_name_none_that_is_not():
    shared_file("fix/server")
    assert f"all {len(SCENARIOS)} " in DOCS.read_text()
    assert {path.stem for path in SCENARIOS} >= NOT_PASSED_BY_THE_EXCHANGE | NOT_PASSED_WITHOUT_A_DICTIONARY


@pytest.mark.parametrize(
    ("pattern", "replacement"),
    [
        pytest.param(r"(?m)^(E.*)112=HELLO", r"\g<1>112=OTHER", id="another value"),
        pytest.param(r"(?m)^(E.*)112=HELLO\x01", r"\1", id="an extra field"),
        pytest.param(r"(?m)^(E.*)112=HELLO\x01", "\\g<0>58=why\x01", id="a missing field"),
        pytest.param(r"(?m)^E.*35=5.*$", "", id="an extra message"),
        pytest.param(r"(?m)^E.*35=5.*$", r"\g<0>\n\g<0>", id="a missing message"),
        pytest.param(r"(?m)^[IE].*35=5.*$", "", id="no close"),
        pytest.param("eDISCONNECT", "iDISCONNECT", id="a close"),
    ],
)
def test_runner_notices(pattern, replacement, validate):
    script = shared_file("fix/server/fix44/4b_ReceivedTestRequest.def").read_text("latin-1")
    with pytest.raises(Mismatch):
        play(re.sub(pattern, replacement, script), SessionStage(validate))
