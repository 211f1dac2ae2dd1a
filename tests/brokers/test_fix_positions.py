"""A FIX broker's positions, without a socket."""

from decimal import Decimal

import pytest

from tests.brokers.rig import place
from tests.brokers.test_fix_translation import NOW, Line
from tradenet.brokers.fix.capabilities import OptionalRequests
from tradenet.core.fix.codec import Version
from tradenet.core.trading.broker_messages import AskHoldings, Holding, Holdings, HoldingsChanged, NoHoldings
from tradenet.core.trading.instrument import Instrument

TODAY, YESTERDAY = "715=20231114", "715=20231113"
AAPL = Holding("AAPL", 30, None)


def row(fields, quantity=30):
    return f"35=AP|{fields}|702=2|703=SOD|704=1|703=TOT|704={max(quantity, 0)}|705={max(-quantity, 0)}"


def answer(*replies, line=None):
    line = line or Line()
    request = line.say(AskHoldings())["710"]
    return [event for reply in replies for event in line.hear(f"{reply}|710={request}")]


def listed(*rows, line=None):
    [event] = answer(f"35=AO|728=0|727={len(rows)}", *rows, line=line)
    return event


@pytest.mark.parametrize(
    ("replies", "expected"),
    [
        (["35=AO|728=2"], [Holdings(())]),
        (["35=AO|728=0|727=0"], [Holdings(())]),
        (["35=AO|727=2", row("55=AAPL"), row("55=IBM", -5)], [Holdings((AAPL, Holding("IBM", -5, None)))]),
        ([row("55=AAPL|912=Y")], [Holdings((AAPL,))]),
        (["35=AO|728=0|727=2", row("55=AAPL")], []),
        (["35=AO|728=0", row("55=AAPL")], []),
        (["35=AO|728=0|729=1|727=1", row("55=AAPL")], [Holdings((AAPL,), ("",))]),
        (["35=AO|728=4|727=0|58=never"], [NoHoldings("never")]),
        (["35=AO|728=0|729=2|727=0|58=busy"], [NoHoldings("busy")]),
        (["35=AO|727=10001"], [NoHoldings("the account has more than 10000 positions")]),
    ],
)
def test_holdings_come_only_from_a_complete_answer(replies, expected):
    assert answer(*replies) == expected


@pytest.mark.parametrize(
    ("rows", "unreadable"),
    [
        (["35=AP|55=IBM|702=1|703=SOD|704=1"], "IBM"),
        (["35=AP|55=IBM|702=1|703=TOT|704=NaN"], "IBM"),
        ([row("55=IBM|15=DOLLARS")], "IBM"),
        ([row("55=AAPL|167=OPT")], "OPT:AAPL"),
        (["35=AP|55=AAPL|167=FUT|200=202612"], "FUT:AAPL:202612"),
        ([row("55=ibm?")], "ibm?"),
        ([row("48=123")], ""),
        ([row("55=IBM"), row("55=IBM", 1)], "IBM"),
    ],
)
def test_row_that_cannot_be_read_is_named_and_hides_no_other(rows, unreadable):
    assert listed(*rows, row("55=AAPL")) == Holdings((AAPL,), (unreadable,))


@pytest.mark.parametrize(
    ("fields", "name", "multiplier"),
    [
        ("55=AAPL|167=OPT|200=202612|205=4|201=1|202=200", "OPT:AAPL:20261204:200:C", 100),
        ("55=AAPL|461=OPASPS|541=20261218|202=7.50|231=10", "OPT:AAPL:20261218:7.5:P", 10),
        ("55=ES|167=FUT|200=202612|541=20261218|231=50", "FUT:ES:202612", 50),
        ("55=ESZ6|200=202612|231=0.5", "FUT:ESZ6:202612", 1),
        ("55=AAPL|167=CORP|15=USD|541=20400101", "CORP:AAPL", 1),
        ("55=BRK|65=B|167=CS|15=USD", "BRK.B", 1),
    ],
)
def test_what_is_no_stock_has_no_stocks_name(fields, name, multiplier):
    stock, other = listed(row("55=AAPL"), row(fields)).positions
    assert (stock, other.symbol, other.instrument.multiplier) == (AAPL, name, multiplier)


def test_contract_whose_terms_can_no_longer_be_read_is_not_taken_for_flat():
    line = Line()
    listed(row("55=ES|167=FUT|200=202612"), line=line)
    assert listed(row("55=ES|167=FUT|200=?"), line=line) == Holdings((), ("FUT:ES", "FUT:ES:202612"))


def test_what_the_group_orders_by_a_plain_symbol_keeps_that_name_and_cash_is_no_position():
    line = Line()
    line.say(place("N1", instrument=Instrument("ESZ6")))
    rows = row("55=ESZ6|167=FUT|200=202612"), row("55=EUR/USD|167=FOR|15=EUR"), row("55=EUR|167=CASH")
    assert listed(*rows, line=line) == Holdings((Holding("ESZ6", 30, None), Holding("EUR/USD", 30, None)))


def test_one_symbol_in_several_currencies_is_several_holdings_and_pence_are_not_pounds():
    held = listed(row("55=SAP|15=USD", 1), row("55=SAP|15=EUR", 2), row("55=SAP|15=GBp", 3)).positions
    assert [(each.instrument.currency, each.quantity) for each in held] == [
        ("USD", 1),
        ("EUR", 2),
        ("GBX", 3),
    ]


def test_other_accounts_are_left_out_and_never_pass_for_a_flat_one():
    assert listed(row("1=U2|55=IBM"), row("1=u1|55=AAPL")) == Holdings((AAPL,))
    assert isinstance(listed(row("1=U2|55=IBM")), NoHoldings)


def test_broker_that_lists_no_totals_gives_no_positions():
    assert isinstance(listed("35=AP|55=EUR/USD|702=1|703=TQ|704=1"), NoHoldings)


@pytest.mark.parametrize(
    ("fields", "price", "close"),
    [
        (f"{TODAY}|730=9|731=2|734=8", 9, 8),
        (f"{TODAY}|730=9|731=1|734=8", 9, None),
        (f"{TODAY}|730=9|731=1|734=9", None, 9),
        (f"{YESTERDAY}|730=9|731=1|734=8", None, 9),
        ("730=9", None, 9),
        (f"{TODAY}|730=0|731=2|734=8", None, 8),
        ("730=NaN|734=0", None, None),
    ],
)
def test_settlement_price_is_the_previous_close_unless_it_is_shown_to_be_newer(fields, price, close):
    [held] = listed(row(f"55=AAPL|{fields}")).positions
    assert (held.quantity, held.price, held.close) == (30, price, close)


def test_settlement_price_that_moves_is_a_valuation():
    line = Line()
    prices = [listed(row(f"55=AAPL|730={price}"), line=line).positions[0].price for price in ("9", "4.5")]
    assert prices == [None, Decimal("4.5")]


@pytest.mark.parametrize("refusal", ["35=j|372=AN|380=3", "35=3|45=3|373=11", "35=j|45=3|380=4"])
def test_broker_that_is_silent_or_refuses_is_asked_again(refusal):
    line = Line()
    line.say(AskHoldings())
    line.say(AskHoldings())
    assert line.hear(f"{refusal}|58=no") == [NoHoldings("no")]
    assert listed(row("55=AAPL"), line=line) == Holdings((AAPL,))


def test_slow_answer_counts_unless_a_later_one_has_come():
    line = Line()
    first, second, third = (line.say(AskHoldings())["710"] for _ in range(3))
    heard = [line.hear(f"35=AO|728=2|710={request}") for request in (first, third, second)]
    assert heard == [[Holdings(())], [Holdings(())], []]


def test_unsolicited_report_announces_a_change_and_is_never_the_whole_list():
    line = Line()
    listed(row("55=AAPL"), line=line)
    line.say(AskHoldings())
    assert line.hear(row("55=AAPL|325=Y|730=5")) == []
    assert line.hear(row("55=AAPL|727=1", 60)) == [HoldingsChanged()]
    assert line.hear(row("55=IBM|325=Y")) == [HoldingsChanged()]
    assert line.hear(row("1=U2|55=MSFT|325=Y")) == []


@pytest.mark.parametrize("options", [{"account": ""}, {"version": Version.FIX42}])
def test_positions_are_not_asked_for_without_an_account_or_in_the_old_version(options):
    line = Line(**options)
    line.session.take_output()
    assert isinstance(line.translator.send(AskHoldings(), NOW), NoHoldings)
    assert line.session.take_output() == b""


@pytest.mark.parametrize("kind", ["AN", "V"])
def test_request_that_may_have_ended_the_connection_is_held_back_ever_longer_and_never_for_good(kind):
    extras = OptionalRequests()
    for now_ms, pause_ms in ((0, 60_000), (60_000, 600_000)):
        extras.sent(kind, now_ms)
        assert extras.blame(now_ms) == [kind]
        assert not extras.may_send(kind, now_ms + pause_ms - 1)
        assert extras.may_send(kind, now_ms + pause_ms)
