"""What is said to a broker and made of its replies, without a socket."""

from decimal import Decimal
from xml.etree import ElementTree

import pytest

from tests.brokers.rig import AAPL, cancel, place, query
from tests.shared_data import shared_file
from tradenet.brokers.fix.capabilities import OptionalRequests
from tradenet.brokers.fix.field_readers import UnreadableMessage
from tradenet.brokers.fix.translator import FixTranslator
from tradenet.core.fix.codec import Decoder, Version, frame
from tradenet.core.fix.initiator import Initiator
from tradenet.core.fix.times import Now
from tradenet.core.trading.advice import Side, TimeInForce
from tradenet.core.trading.broker_messages import (
    AskHoldings,
    CancelRefused,
    Duplicate,
    Execution,
    NoQuote,
    NotFound,
    OrderReport,
    Quote,
    Status,
    Subscribe,
    SubscribeDepth,
    Unsubscribe,
)
from tradenet.core.trading.instrument import Instrument, Kind, Right

NOW = Now(0, 1_700_000_000_000)
OPTION = Instrument("AAPL", Kind.OPTION, "USD", "CBOE", "20261218", Decimal(200), Right.CALL, 100)
INSTRUMENTS = [AAPL, OPTION, Instrument("EUR/USD", Kind.FX), Instrument("ES", Kind.FUTURE, expiry="202612")]


class Line:
    def __init__(self, version=Version.FIX44, account="U1", **venues):
        self.version = version
        self.session = Initiator(version, "ALICE", "BROKER", NOW)
        list(self.session.receive(frame(version, "35=A\x0134=1\x0149=BROKER\x0156=ALICE\x01"), NOW))
        self.translator = FixTranslator(self.session, account, OptionalRequests(), **venues)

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
    return event.report.status if isinstance(event, OrderReport) else event and type(event)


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
    line.translator.request_mass_status(NOW)
    sent = [
        *Decoder().feed(line.session.take_output()),
        line.say(AskHoldings()) if version is Version.FIX44 else None,
    ]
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
        "39=1|150=F|32=10",
        "39=1|150=H",
    ],
)
def test_nonsense_is_unreadable(fields):
    with pytest.raises(UnreadableMessage):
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
    assert Line(account="u2").report("1=U2|11=N1|39=2").status == Status.FILLED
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
    "refusal",
    ["35=Y|262={}", "35=3|45=2", "35=j|372=V|379={}|380=2", "35=j|45=2|380=3", "35=j|372=V|380=3"],
)
def test_refused_subscription_is_no_quote_and_is_really_asked_for_again(refusal):
    line = Line()
    assert line.hear(refusal.format(line.say(Subscribe(AAPL))["262"])) == [NoQuote("AAPL")]
    assert line.say(Subscribe(Instrument("MSFT")))["55"] == "MSFT"
    request = line.say(Subscribe(AAPL))["262"]
    assert line.say(Subscribe(AAPL)) is None
    assert line.hear(f"35=W|262={request}|55=AAPL|268=1|269=0|270=3") == [Quote("AAPL", 3, None)]


def test_one_symbol_that_is_called_unsupported_ends_no_other():
    line = Line()
    refused, other = (line.say(Subscribe(Instrument(symbol))) for symbol in ("ODD", "AAPL"))
    assert line.hear(f"35=j|45={refused['34']}|372=V|380=3") == [NoQuote("ODD")]
    assert line.hear(f"35=W|262={other['262']}|268=1|269=1|270=3") == [Quote("AAPL", None, 3)]


@pytest.mark.parametrize(
    ("entries", "quote"),
    [
        ("269=0|270=0|271=0|269=1|270=0.05", Quote("AAPL", 0, Decimal("0.05"))),
        ("269=0|270=0|271=10", Quote("AAPL", 0, None)),
        ("269=0|270=0|271=0|269=1|270=190", Quote("AAPL", None, 190)),
        ("269=0|270=0|269=1|270=0", Quote("AAPL", None, None)),
        ("269=0|270=9|269=5|270=8", Quote("AAPL", 9, None, close=8)),
        ("269=6|270=8", Quote("AAPL", None, None, close=8)),
    ],
)
def test_zero_bid_counts_unless_it_stands_for_none_and_a_close_is_taken_unasked(entries, quote):
    line = Line()
    request = line.say(Subscribe(AAPL))
    assert [value for tag, value in request.pairs() if tag == "269"] == ["0", "1"]
    assert line.hear(f"35=W|55=AAPL|268={entries.count('269=')}|{entries}") == [quote]


SAP_EUR = Instrument("SAP", currency="EUR", qualifier="EUR")


def test_two_listings_of_a_symbol_keep_their_own_quotes():
    line = Line()
    here = line.say(Subscribe(Instrument("SAP", currency="USD", exchange="SMART")))
    abroad = line.say(Subscribe(SAP_EUR))
    assert (here.get("15"), here.get("207"), abroad["55"], abroad["15"]) == (None, None, "SAP", "EUR")
    assert line.hear(f"35=W|262={abroad['262']}|55=SAP|268=1|269=0|270=2") == [Quote("SAP@EUR", 2, None)]
    assert line.hear(f"35=W|262={here['262']}|55=SAP|268=1|269=0|270=3") == [Quote("SAP", 3, None)]
    assert line.hear("35=X|268=1|279=1|269=0|55=SAP|270=4|15=EUR") == [Quote("SAP@EUR", 4, None)]
    assert line.hear("35=W|55=SAP|268=1|269=0|270=5") == []
    assert line.hear(f"35=W|262={abroad['262']}|268=1|269=0|270=3|15=USD") == [Quote("SAP@EUR", None, None)]
    order = line.say(place("N1", instrument=SAP_EUR))
    assert (order["55"], order["15"]) == ("SAP", "EUR")


def test_where_a_request_may_not_name_the_currency_the_price_must():
    line = Line()
    assert line.hear(f"35=3|45={line.say(Subscribe(SAP_EUR))['34']}|371=15|373=2") == []
    [again] = Decoder().feed(line.session.take_output())
    assert "15" not in again
    snapshot = f"35=W|262={again['262']}|55=SAP|268=1|269=0|270=2"
    assert line.hear(snapshot) == [Quote("SAP@EUR", None, None)]
    assert line.hear(f"{snapshot}|15=EUR") == [Quote("SAP@EUR", 2, None)]


@pytest.mark.parametrize(("exchange", "is_abroad"), [("ARCA", False), ("IBIS", True), ("SMART/IBIS", True)])
def test_refused_exchange_is_left_out_unless_it_is_abroad(exchange, is_abroad):
    line = Line()
    request = line.say(Subscribe(Instrument("SAP", exchange=exchange)))
    assert request["207"] == exchange[-4:]
    assert line.hear(f"35=Y|262={request['262']}") == [NoQuote("SAP")] * is_abroad
    assert ["207" in again for again in Decoder().feed(line.session.take_output())] == [False] * (
        not is_abroad
    )


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ("40=3|99=95|44=1|59=1", {"stop": 95, "limit": None, "tif": TimeInForce.GTC}),
        ("40=4|99=95|44=94|59=6", {"stop": 95, "limit": 94, "tif": TimeInForce.GTC}),
        ("40=2|99=95|44=-2|59=7", {"stop": None, "limit": None, "tif": TimeInForce.DAY}),
        ("14=10|151=90|6=5", {"quantity": 100, "tif": None, "instrument": None}),
        ("15=EUR", {"instrument": Instrument("SAP", currency="EUR")}),
        ("167=OPT", {"instrument": Instrument("OPT:SAP")}),
        ("66=L1|1385=1", {"cancel_group": "L1"}),
        ("66=L1|583=K", {"cancel_group": ""}),
        ("66=L1|1385=2", {"cancel_group": ""}),
    ],
)
def test_foreign_order_is_described_by_its_terms(fields, expected):
    [described] = Line().hear(f"35=8|37=B1|39=0|55=SAP|54=2|{fields}")
    assert {name: getattr(described, name) for name in expected} == expected


@pytest.mark.parametrize("ids", [("B1", "B1", "B1"), ("B1", "B2", "B3")])
def test_replaced_order_keeps_its_first_names_and_is_addressed_by_its_latest(ids):
    line = Line()
    reports = [
        f"11=M1|37={ids[0]}|150=0|39=0|38=100|44=10",
        f"11=M2|41=M1|37={ids[1]}|150=5|39=0|38=4900|44=11",
        f"11=M3|41=M2|37={ids[2]}|150=5|39=5|38=4000|44=11",
        f"11=M3|37={ids[2]}|150=D|39=0|38=4000|44=12",
    ]
    heard = [line.hear(f"35=8|55=SAP|54=1|{report}")[0] for report in reports]
    assert {(each.report.number, each.report.broker_id) for each in heard} == {("M1", "B1")}
    assert [(each.quantity, each.limit) for each in heard] == [(100, 10), (4900, 11), (4000, 11), (4000, 12)]
    asked, cancelled = line.say(query("M1", "B1")), line.say(cancel("M1", "C1", "B1"))
    assert (asked["11"], asked["37"], cancelled["41"], cancelled["37"]) == ("M3", ids[2]) * 2
    assert line.hear("35=8|11=M3|150=I|39=8|103=5") == [NotFound("M1")]
    again = line.report("11=M3|37=B9|150=0|39=0")
    assert (again.number, again.broker_id) == ("M3", "B9")


@pytest.mark.parametrize("totals", ["39=1|14=10", "39=1|38=100|151=90", "39=2|38=10"])
def test_fill_with_no_price_is_told_by_its_total_and_keeps_its_commission(totals):
    described, commission = Line().hear(f"35=8|11=N1|150=F|17=E1|32=10|12=1.5|{totals}")
    assert (described.report.filled, described.report.average_price, described.report.execution) == (
        10,
        0,
        None,
    )
    assert commission.amount == Decimal("1.5")
