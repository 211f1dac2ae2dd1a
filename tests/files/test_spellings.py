"""A basket and a price file read numbers and headers with the same code."""

from decimal import Decimal

import pytest

from tradenet import BadInput, read_basket
from tradenet.data import Bar
from tradenet.data.prices import read_prices


@pytest.fixture
def limit_in(tmp_path):
    def read(cell, separator=";", title="", heading=str, currency=""):
        header = [*map(heading, ["side", "quantity", "symbol", "limit", "currency"])]
        path = write(tmp_path, title, separator, header, ["buy", "1", "A", cell, currency])
        return read_basket(path)[0].limit

    return read


@pytest.fixture
def close_in(tmp_path):
    def read(cell, separator=";", title="", heading=str):
        path = write(tmp_path, title, separator, map(heading, ["time", "close"]), ["2024-03-18", cell])
        return next(row.close for row in read_prices(path) if isinstance(row, Bar))

    return read


def write(folder, title, separator, *rows):
    (folder / "file.csv").write_text(title + "".join(separator.join(row) + "\n" for row in rows), "utf-8")
    return folder / "file.csv"


@pytest.mark.parametrize(
    "cell",
    [
        *("1234.5", "1234,5", "1,234.5", "1.234,5", "1 234,5", "1\u202f234,5", "1'234.5", "1_234.5"),
        *("+1234.5", "1.2345e3", "1,2345E+003", '="1234.5"', "$+1234.5", "$1,234.5 CAD"),
    ],
)
def test_a_number_is_read_alike(limit_in, close_in, cell):
    assert limit_in(cell, currency="CAD") == close_in(cell) == Decimal("1234.5")


@pytest.mark.parametrize("form", ["{} 1 234,5", "{}1,234.5", "1.234,5 {}", "1234.5{}"])
@pytest.mark.parametrize(
    ("sign", "currency"),
    [
        *(("HKD", "HKD"), ("HK$", "HKD"), ("$", "HKD"), ("CZK", "CZK"), ("Kč", "CZK"), ("cnh", "CNH")),
        *(("€", "EUR"), ("zł", "PLN"), ("kr", "NOK"), ("Fr.", "CHF"), ("R$", "BRL"), ("₺", "TRY")),
    ],
)
def test_a_currency_is_read_alike_and_must_be_the_orders(limit_in, close_in, form, sign, currency):
    cell = form.format(sign)
    assert limit_in(cell, currency=currency) == close_in(cell) == Decimal("1234.5")
    with pytest.raises(BadInput, match="not in the row's currency, JPY"):
        limit_in(cell, currency="JPY")


@pytest.mark.parametrize(
    "cell", ["1,234", "1.234", "1.234 Kč", "12 34", "1,2,3", "5K", "5 k$", "5 ZZZ", "+$+5", "e5", "1e400"]
)
def test_what_is_ambiguous_or_no_price_is_refused_alike(limit_in, close_in, cell):
    for read in (limit_in, close_in):
        with pytest.raises(BadInput):
            read(cell)


@pytest.mark.parametrize("cell", ["150 GBX", "150 GBp", "£150 GBp", "5 M$", "$5 EUR", "kr.5", "0 123", "-$5"])
def test_an_order_is_not_priced_by_a_cell_that_leaves_any_doubt(limit_in, close_in, cell):
    assert close_in(cell)
    with pytest.raises(BadInput, match="is not a number"):
        limit_in(cell)


@pytest.mark.parametrize(
    "shape",
    [
        *({"separator": separator} for separator in ",;\t|~^:"),
        {"title": "sep=|\n", "separator": "|"},
        {"title": "A title\n" * 100},
        {"heading": str.upper},
        {"heading": lambda word: word.replace("i", "í")},
        {"heading": lambda word: f" {word[:2]}_{word[2:]}. "},
    ],
)
def test_a_header_is_found_alike(limit_in, close_in, shape):
    assert limit_in("12.5", **shape) == close_in("12.5", **shape) == Decimal("12.5")


@pytest.mark.parametrize("heading", ["limit %", "limit +/-", "limit ($)"])
def test_punctuation_that_may_change_a_headings_meaning_is_not_dropped_from_a_basket(limit_in, heading):
    with pytest.raises(BadInput, match="cannot honour"):
        limit_in("5", heading=lambda word: word.replace("limit", heading))
