"""Commission on execution reports."""

from decimal import Decimal

import pytest

from tests.brokers.test_fix_translation import Line
from tradenet.core.trading.broker_messages import Commission

FILL = "35=8|11=N1|37=B1|17=E1|150=F|39=1|32=200|31=50|14=200|6=50"
CORRECTION = "35=8|11=N1|37=B1|39=1|32=100|31=50|14=100|6=50"


def charge(amount, currency="", id="E1"):
    return [Commission("N1", "B1", id, Decimal(amount), currency)]


@pytest.mark.parametrize(
    ("fields", "charged"),
    [
        ("12=1.25|13=3", charge("1.25")),
        ("12=1.25|15=EUR", charge("1.25", "EUR")),
        ("12=-0.002|13=1|15=EUR|479=USD", charge("-0.4", "USD")),
        ("12=0.001|13=2", charge(10)),
        ("12=0.001|13=2|231=100", charge(1000)),
        ("12=0.001|13=2|55=EUR/USD|15=EUR", charge("0.2", "EUR")),
        ("12=1|13=4", []),
        ("12=lots", []),
        ("12=999999999|13=1", []),
        ("55=AAPL", []),
    ],
)
def test_a_fill_is_reported_whatever_its_commission_and_before_it(fields, charged):
    described, *rest = Line().hear(f"{FILL}|{fields}")
    assert (described.report.filled, rest) == (200, charged)


def test_a_status_report_repeats_no_commission():
    assert Line().hear(FILL.replace("150=F", "150=I") + "|12=1")[1:] == []


def test_fills_without_ids_are_charged_apart():
    assert Line().hear(FILL.replace("17=E1", "17=0") + "|12=1")[1:] == charge(1, id="at 200")


def test_corrections_and_busts_change_the_commission_of_the_first_fill():
    line = Line()
    line.hear(f"{FILL}|12=2|15=USD")
    assert line.hear(f"{CORRECTION}|150=G|17=E2|19=E1|12=1|15=USD")[1:] == charge(1, "USD")
    assert line.hear(f"{FILL}|43=Y|12=2|15=USD")[1:] == []
    assert line.hear(f"{CORRECTION}|150=H|17=E3|19=E2")[1:] == charge(0, "USD")
