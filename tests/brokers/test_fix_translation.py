"""What is said to a broker and made of its replies, without a socket."""

from decimal import Decimal
from xml.etree import ElementTree

import pytest

from tests.brokers.rig import AAPL, cancel, place, query
from tests.shared_data import shared_file
from tradenet.brokers.fix.extras import Extras
from tradenet.brokers.fix.reading import Unreadable
from tradenet.brokers.fix.translator import Translator
from tradenet.fix.codec import Decoder, Version, frame
from tradenet.fix.initiator import Initiator
from tradenet.fix.times import Now
from tradenet.trading.advice import Side, TimeInForce
from tradenet.trading.broker import (
    AskHoldings,
    CancelRefused,
    Described,
    Duplicate,
    Execution,
    Holding,
    Holdings,
    NoQuote,
    NotFound,
    Quote,
    Status,
    Subscribe,
    SubscribeDepth,
    Unsubscribe,
)
from tradenet.trading.instrument import Instrument, Kind, Right

NOW = Now(0, 1_700_000_000_000)
OPTION = Instrument("AAPL", Kind.OPTION, "USD", "CBOE", "20261218", Decimal(200), Right.CALL, 100)
INSTRUMENTS = [AAPL, OPTION, Instrument("EUR/USD", Kind.FX), Instrument("ES", Kind.FUTURE, expiry="202612")]


class Line:
    def __init__(self, version=Version.FIX44, account="U1", **venues):
        self.version = version
        self.session = Initiator(version, "ALICE", "BROKER", NOW)
        list(self.session.receive(frame(version, "35=A\x0134=1\x0149=BROKER\x0156=ALICE\x01"), NOW))
        self.translator = Translator(self.session, account, Extras(), **venues)

    def say(self, command):
        self.session.take_output()
        assert self.translator.send(command, NOW) is None
        return next(iter(Decoder().feed(self.session.take_output())), None)

    def hear(self, text):
        [message] = Decoder().feed(frame(self.version, text.replace("|", "\x01") + "\x01"))
        return self.translator.receive(message, NOW)

    def report(self, text):
        [described] = self.hear(f"35=8|{text}")
        return described.report


def outcome(events):
    """The class of the one event, or the status if it is a report."""
    [event] = events or [None]
    return event.report.status if isinstance(event, Described) else event and type(event)


def dictionary_fields(root, element, required=True):
    """Each field's name and whether it is required, in order."""
    for child in element:
        needed = required and child.get("required") == "Y"
        if child.tag == "component":
            yield from dictionary_fields(
                root, root.find(f"components/*[@name='{child.get('name')}']"), needed
            )
        else:
            yield child.get("name"), needed
            yield from dictionary_fields(root, child, needed)


@pytest.mark.parametrize("version", Version)
def test_every_request_satisfies_the_dictionary(version):
    root, line = ElementTree.parse(shared_file(f"fix/{version.name}.xml")).getroot(), Line(version)
    definitions = {field.get("number"): field for field in root.find("fields")}
    line.translator.survey(NOW)
    sent = [*Decoder().feed(line.session.take_output()), line.say(AskHoldings())]
    for each in INSTRUMENTS:
        commands = [place("N1", "1", "2", each, tif) for tif in TimeInForce]
        sent += map(
            line.say, [*commands, cancel("N1", "C1", "B1", each), query("N1", "B1", each), Subscribe(each)]
        )
        sent.append(line.say(SubscribeDepth(each, "ARCA")))
    for message in filter(None, sent):
        parts = [root.find("header"), root.find(f"messages/*[@msgtype='{message.kind}']")]
        allowed = dict(field for part in parts for field in dictionary_fields(root, part))
        present = {definitions[tag].get("name") for tag in message} | {"BeginString", "BodyLength"}
        assert {name for name, needed in allowed.items() if needed} <= present <= allowed.keys()
        for tag, value in message.pairs():
            assert not len(definitions[tag]) or value in [choice.get("enum") for choice in definitions[tag]]


@pytest.mark.parametrize(
    ("limit", "stop", "order_type"),
    [(None, None, "1"), ("9.50", None, "2"), (None, "9", "3"), ("9.5", "9", "4")],
)
def test_prices_give_the_order_type(limit, stop, order_type):
    order = Line().say(place("N1", limit, stop))
    assert (order["40"], order.get("44"), order.get("99"), order["1"]) == (order_type, limit, stop, "U1")


@pytest.mark.parametrize(
    ("exchange", "destination"), [("SMART", None), ("SMART/AMEX", None), ("ARCA", "ARCA")]
)
def test_smart_routing_is_no_destination(exchange, destination):
    order = Line().say(place("N1", instrument=Instrument("AAPL", currency="USD", exchange=exchange)))
    assert (order.get("100"), order["15"]) == (destination, "USD")


def test_option_is_described_in_each_versions_way():
    old, new = (Line(version).say(place("N1", instrument=OPTION)) for version in Version)
    assert [old[tag] for tag in ("167", "200", "205", "201", "202")] == ["OPT", "202612", "18", "1", "200"]
    assert new["541"] == "20261218"


def test_order_that_cannot_be_encoded_is_rejected_unsent():
    line = Line()
    line.session.take_output()
    assert outcome([line.translator.send(place("N\x0154=2"), NOW)]) == Status.REJECTED
    assert line.session.take_output() == b""


@pytest.mark.parametrize(
    ("sent", "reply", "expected"),
    [
        ([place], "150=8|39=8|37=NONE", Status.REJECTED),
        ([place], "150=8|103=3", Status.REJECTED),
        ([place], "150=8|39=8|43=Y", Status.REJECTED),
        ([place, cancel], "150=8|39=8|37=NONE", Status.REJECTED),
        ([place], "150=8|39=0|37=B1|103=6", Duplicate),
        ([place], "150=8|39=2|37=B1|103=6", Duplicate),
        ([place], "150=8|39=8|58=Duplicate ClOrdID", Duplicate),
        ([place], "150=8|39=8|103=99|58=DUPLICATE_ORDER", Duplicate),
        ([place], "150=8|39=8|58=ClOrdID N1 already exists", Duplicate),
        ([place], "150=8|39=8|58=Duplicate tag 55", Status.REJECTED),
        ([query], "150=I|39=8|37=B1|103=5", NotFound),
        ([query], "150=I|39=8|37=NONE", NotFound),
        ([query], "20=3|150=8|39=8|37=0", NotFound),
        ([query], "150=8|39=8", NotFound),
        ([query], "150=8|39=8|37=N1", NotFound),
        ([query], "150=I|39=8|103=99|58=busy", NotFound),
        ([query], "150=I|39=8|37=B9|58=Order not found", NotFound),
        ([lambda number: query(number, "B1")], "150=I|39=8|37=B1", NotFound),
        ([place, query], "150=8|39=8|37=NONE", NotFound),
        ([], "150=8|39=8|43=Y", NotFound),
        ([query], "150=I|39=8|37=B1", Status.REJECTED),
        ([query], "150=I|39=8|37=NONE|103=3", Status.REJECTED),
        ([cancel], "150=8|39=8|37=B1|103=4", CancelRefused),
    ],
)
def test_refusal_is_the_orders_own_only_when_nothing_else_explains_it(sent, reply, expected):
    line = Line()
    for command in sent:
        line.say(command("N1"))
    assert outcome(line.hear(f"35=8|11=N1|{reply}")) == expected


def test_second_copy_can_be_rejected_once_the_query_is_answered():
    line = Line()
    line.say(query("N1"))
    assert line.hear("35=8|11=N1|150=8|39=8") == [NotFound("N1")]
    line.say(place("N1"))
    assert line.report("11=N1|150=8|39=8").status == Status.REJECTED


@pytest.mark.parametrize(
    "reply", ["35=8|11=C1|150=8|39=8", "35=8|11=C1|39=8|103=6", "35=8|11=X|41=N1|39=8", "35=9|11=C1"]
)
def test_refused_cancel_is_never_a_rejection(reply):
    line = Line()
    line.say(cancel("N1"))
    assert line.hear(f"{reply}|58=no") == [CancelRefused("N1", "no")]


@pytest.mark.parametrize(
    "reject", ["35=3|45={34}", "35=j|45={34}|372={35}|380=0", "35=j|372={35}|379={11}", "35=j|379={11}"]
)
@pytest.mark.parametrize(
    ("command", "expected"), [(place, Status.REJECTED), (cancel, CancelRefused), (query, None)]
)
def test_reject_is_about_the_message_that_it_refers_to(reject, command, expected):
    line = Line()
    line.say(place("N1"))
    sent = line.say(command("N1"))
    for tag in ("34", "35", "11"):
        reject = reject.replace(f"{{{tag}}}", sent[tag])
    assert outcome(line.hear(reject)) == expected


@pytest.mark.parametrize("reject", ["35=3|45=99", "35=3|45=2|372=H", "35=j|45=2|372=H|379=N1", "35=3"])
def test_reject_that_does_not_point_to_an_order_rejects_none(reject):
    line = Line()
    assert line.say(place("N1"))["34"] == "2"
    assert line.hear(reject) == []


@pytest.mark.parametrize("names", ["11=C1", "11=THEIRS|41=N1", "11=THEIRS|150=I", "150=I"])
def test_report_goes_by_the_orders_number(names):
    line = Line()
    line.say(cancel("N1"))
    line.say(query("N1", "B1"))
    assert line.report(f"{names}|37=B1|39=4").number == "N1"


@pytest.mark.parametrize("status", "015679ADE")
def test_order_that_can_still_fill_is_working(status):
    assert Line().report(f"11=N1|39={status}").status == Status.WORKING


@pytest.mark.parametrize("marks", ["20=3|150=1", "150=I"])
def test_status_reply_that_repeats_the_last_fill_has_no_execution(marks):
    report = Line().report(f"11=N1|{marks}|39=1|17=E1|32=10|31=5|14=10")
    assert report.solicited and report.execution is None and report.filled == 10


@pytest.mark.parametrize("marks", ["20=1|150=1", "20=2|150=2", "150=G", "150=H"])
def test_bust_or_correction_is_marked_and_is_no_new_fill(marks):
    report = Line().report(f"11=N1|{marks}|39=1|17=E2|32=10|31=5|14=0")
    assert report.correction and report.execution is None


def test_fill_replayed_after_a_replayed_bust_counts_by_its_total():
    line, fill = Line(), "43=Y|11=N1|150=F|39=1|17=E3|32=5|31=5|14=5"
    assert line.report(fill).execution.id == "E3"
    line.report("43=Y|11=N1|150=H|39=0|14=0")
    assert (line.report(fill).execution, line.report(fill).filled) == (None, 5)


def test_fill_without_totals_gives_the_execution():
    report = Line().report("11=N1|150=F|39=1|17=E1|32=10|31=5.25|6=0")
    assert (report.filled, report.execution) == (0, Execution("E1", Decimal(10), Decimal("5.25")))


@pytest.mark.parametrize(
    "fields",
    [
        "39=1|14=NaN",
        "39=1|14=-1",
        "39=2|6=1e30",
        "39=1|32=1_0",
        "39=1|32=1|31=inf",
        "39=Z",
        "14=1",
        "39=1|150=H",
    ],
)
def test_nonsense_is_unreadable(fields):
    with pytest.raises(Unreadable):
        Line().report(f"11=N1|{fields}")


def test_foreign_order_is_described_with_safe_text_and_bounded_ids():
    line = Line()
    [foreign] = line.hear(f"35=8|37={'9' * 5000}|39=0|55=MSFT|54=5|38=7|44=0|58=a\x1b[2Jb{'c' * 5000}")
    assert (foreign.symbol, foreign.side, foreign.quantity, foreign.limit) == ("MSFT", Side.SELL, 7, None)
    assert foreign.report.reason.isprintable() and len(foreign.report.reason) <= 300
    assert 0 < len(foreign.report.broker_id) <= 100
    assert "37" not in line.say(query("N1", foreign.report.broker_id))


def test_report_for_another_account_is_ignored():
    assert Line().hear("35=8|1=U2|11=N1|39=2") == []
    assert Line(account="").report("1=U2|11=N1|39=2").status == Status.FILLED


@pytest.mark.parametrize("fields", ["37=NONE|39=8", "37=0|39=0|55=[N/A]", "37=X1|11=X1|39=4|911=0"])
def test_mass_status_without_orders_is_not_an_order(fields):
    assert Line().hear(f"35=8|150=I|584=R1|{fields}") == []


def test_quotes_follow_snapshots_and_increments():
    line = Line()
    request = line.say(Subscribe(AAPL))["262"]
    snapshot = f"35=W|262={request}|55=AAPL|268=3|269=0|270=9|269=0|270=8|269=1|270=11"
    assert line.hear(snapshot) == [Quote("AAPL", 9, 11)]
    improved = "35=X|268=3|279=0|269=0|55=AAPL|270=10|279=2|269=0|270=9|279=0|269=2|270=11"
    assert line.hear(improved) == [Quote("AAPL", 10, 11, 11)]
    assert line.hear(f"35=X|262={request}|268=2|279=2|269=1|279=1|269=0|270=NaN") == [
        Quote("AAPL", None, None, 11)
    ]
    assert line.hear("35=W|55=MSFT|268=1|269=0|270=9") == []


def test_unsubscribing_names_the_request_and_its_late_quotes_are_not_the_next_ones():
    line = Line()
    first = line.say(Subscribe(AAPL))["262"]
    ending = line.say(Unsubscribe(AAPL))
    second = line.say(Subscribe(AAPL))["262"]
    assert (ending["262"], ending["263"]) == (first, "2")
    assert line.hear(f"35=W|262={first}|55=AAPL|268=1|269=0|270=2") == []
    assert line.hear(f"35=W|262={second}|55=AAPL|268=1|269=0|270=3") == [Quote("AAPL", 3, None)]


def test_options_quote_is_not_taken_for_the_stocks():
    line = Line()
    line.say(Subscribe(AAPL))
    request = line.say(Subscribe(OPTION))["262"]
    assert line.hear(f"35=W|262={request}|55=AAPL|268=1|269=0|270=2") == [Quote(OPTION.key, 2, None)]


@pytest.mark.parametrize(
    ("refusal", "is_offered"),
    [
        ("35=Y|262={}", True),
        ("35=3|45=2", True),
        ("35=j|372=V|379={}|380=2", True),
        ("35=j|372=V|380=3", False),
    ],
)
def test_refused_subscription_is_no_quote(refusal, is_offered):
    line = Line()
    assert line.hear(refusal.format(line.say(Subscribe(AAPL))["262"])) == [NoQuote("AAPL")]
    assert line.translator.send(Subscribe(Instrument("MSFT")), NOW) == (
        None if is_offered else NoQuote("MSFT")
    )


LONG = "35=AP|55=AAPL|730=9|702=2|703=SOD|704=1|703=TOT|704=30"


@pytest.mark.parametrize(
    ("replies", "expected"),
    [
        (["35=AO|728=2"], [Holdings(())]),
        (["35=AO|728=0|727=0"], [Holdings(())]),
        (
            ["35=AO|728=0|727=2", LONG, "35=AP|55=IBM|702=1|703=TOT|705=5"],
            [Holdings((Holding("AAPL", 30, 9), Holding("IBM", -5, None)))],
        ),
        (["35=AO|728=0|727=2", LONG], []),
        (["35=AO|728=0", LONG], []),
        (["35=AO|728=4|727=0"], []),
        (["35=AO|728=0|727=2", LONG, LONG], []),
        (["35=AP|727=1|55=AAPL|702=1|703=SOD|704=1"], []),
        (["35=AP|727=1|55=AAPL|167=OPT|702=1|703=TOT|704=1"], []),
    ],
)
def test_holdings_come_only_from_a_complete_answer(replies, expected):
    line = Line()
    request = line.say(AskHoldings())["710"]
    assert [event for reply in replies for event in line.hear(f"{reply}|710={request}")] == expected


def test_positions_are_not_asked_for_without_an_account_or_in_the_old_version():
    assert Line(account="").say(AskHoldings()) is None
    assert Line(Version.FIX42).say(AskHoldings()) is None
