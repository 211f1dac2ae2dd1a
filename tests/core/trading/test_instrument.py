from decimal import Decimal

import pytest

from tradenet.core.trading.instrument import Instrument, Kind, Right, parse_instrument
from tradenet.errors import BadInput

FUTURE = {"kind": Kind.FUTURE, "expiry": "202703"}
OPTION = {"kind": Kind.OPTION, "expiry": "20270115", "strike": Decimal(200), "right": Right.CALL}


@pytest.mark.parametrize(
    "text",
    ["FX:EUR:USD", "FUT:ES", "FUT:ES:2027:03", "OPT:A", "OPT:A:20270115:200", "OPT:A:20270115:200:C:1"],
)
def test_a_contract_with_too_few_or_too_many_terms_is_refused_with_an_example(text):
    with pytest.raises(BadInput, match=f"must be written like {text.partition(':')[0]}:"):
        parse_instrument(text)


@pytest.mark.parametrize(
    ("fields", "fault"),
    [
        ({"currency": "EURO"}, "three-letter code"),
        ({"exchange": "N Y"}, "exchange"),
        ({"kind": Kind.FX}, "pair of currencies"),
        ({"expiry": "202703"}, "only a future or an option"),
        ({"multiplier": 2}, "only a future or an option"),
        (FUTURE | {"trading_class": "X" * 33}, "trading class"),
        (FUTURE | {"expiry": "202713"}, "YYYYMM"),
        (FUTURE | {"strike": Decimal(1)}, "a strike and a right"),
        (FUTURE | {"right": Right.PUT}, "a strike and a right"),
        (FUTURE | {"multiplier": 0}, "between 1 and"),
        (FUTURE | {"multiplier": 1_000_001}, "between 1 and"),
        (OPTION | {"expiry": ""}, "YYYYMM"),
        (OPTION | {"strike": None}, "a strike and a right"),
        (OPTION | {"right": None}, "a strike and a right"),
        (OPTION | {"strike": Decimal(-1)}, "strike"),
    ],
)
def test_a_contract_with_a_term_that_does_not_fit_is_refused_and_the_term_is_named(fields, fault):
    with pytest.raises(BadInput, match=fault):
        Instrument("A", **fields).check()


@pytest.mark.parametrize("fields", [{}, {"currency": "EUR"}, FUTURE, OPTION | {"multiplier": 1_000_000}])
def test_a_contract_whose_terms_fit_its_kind_is_accepted(fields):
    Instrument("A", **fields).check()
