from decimal import Decimal

import pytest

from tradenet.core.trading.values import inert, plain


@pytest.mark.parametrize(
    ("text", "cell"),
    [("a-b; c", "a-b; c"), (" =1+1", "' =1+1"), ("x;=1+1", "x;'=1+1"), ('@a; "+b', "'@a;' \"+b")],
)
def test_no_spreadsheet_takes_text_for_a_formula(text, cell):
    assert inert(text) == cell


@pytest.mark.parametrize(
    ("number", "text"), [("1E+3", "1000"), ("1E-8", "0.00000001"), ("0E-8", "0.00000000"), ("-1.50", "-1.50")]
)
def test_a_plain_number_has_no_exponent(number, text):
    assert plain(Decimal(number)) == text
