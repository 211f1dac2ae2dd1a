import re
from decimal import Decimal
from pathlib import Path

import pytest

from tradenet.core.trading.limits import CAUTIOUS, Bounds, Limits
from tradenet.core.trading.limits_table import check_limits
from tradenet.errors import BadInput
from tradenet.home.limits_file import limits_json, limits_toml, read_limits

EXAMPLE = Path(__file__).parents[2] / "configs" / "limits.toml"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "limits.toml").write_bytes(text.encode(encoding))
    return read_limits(tmp_path / "limits.toml")


def test_numbers_are_exact_and_symbols_are_capitals(tmp_path):
    text = 'max_order_value = 900719925474099.11\r\nmax_repeats = "3"\r\n[symbol.spy]\r\nsymbols = ["spy"]'
    assert read(tmp_path, text, "utf-16") == Limits(
        Bounds(max_order_value=Decimal("900719925474099.11"), max_repeats=3),
        symbol={"SPY": Bounds(symbols=("SPY",))},
    )


def test_the_example_sets_every_limit_and_reads_back_as_printed(tmp_path):
    limits = read_limits(EXAMPLE)
    assert limits_json(limits).keys() >= set(Bounds.__struct_fields__)
    assert limits_json(limits)["price_collar_percent"] == "2.5"
    assert read(tmp_path, limits_toml(limits)) == limits


def test_an_empty_file_is_no_limits_and_says_so(tmp_path, caplog):
    assert read(tmp_path, "") == Limits()
    assert "no limits at all" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *(
            (f"max_position = {bad}", "max_position")
            for bad in ["nan", "inf", "-1", "0", "true", "1e400", "[1]"]
        ),
        ("max_postion = 1", "unknown key 'max_postion'; did you mean max_position?"),
        ("[advisor.bob]\nmax_repeats = 1.5", "advisor.bob.max_repeats must be a whole number"),
        ("[advisors.bob]\nmax_repeats = 1", "did you mean advisor?"),
        ("[symbol.BRK.B]\nmax_position = 1", "write [symbol.'BRK.B']"),
        ("[symbol.spy]\n[symbol.SPY]", "two tables for the symbol SPY"),
        ('symbols = "AAPL"', "symbols must be a list"),
        ('prevent_self_match = "no"', "prevent_self_match must be true or false"),
        ('currency = "dollars"', "currency"),
        ("max_position = 1,000", "line 1"),
        *((f"day_ends = {bad}", "a time and a zone") for bad in ['""', '"17:00"', "17:00:00", '"25:00 UTC"']),
        ('day_ends = "17:00 America/New_Yrok"', "did you mean America/New_York?"),
        ('day_end = "17:00 UTC"', "did you mean day_ends?"),
        ('[advisor.bob]\nday_ends = "17:00 UTC"', "advisor.bob.day_ends: the group has one"),
        ('symbols = ["sap@eur"]', "covers every listing of a symbol, so write SAP"),
        ("prices = 1", "prices must be a table"),
        ("[price]\nEUR = 1", "did you mean prices?"),
        *(
            (f"[prices]\neur = {bad}", "prices.EUR")
            for bad in ["-1", "nan", "true", "1e400", "1e-9", '"1,08"']
        ),
        ("[prices]\nBRK.B = 1", "write 'BRK.B' = "),
        ("[prices]\neur = 1\nEUR = 2", "two for EUR"),
        *(
            (f'[prices]\n"{bad}" = 1', "neither a currency")
            for bad in ["", "=1+1", "SAP@", "\u20ac", "A" * 200]
        ),
        ("[prices]\nEUR = 1\nmax_position = 5", "prices.max_position: that is no price; put it above"),
        ("[prices]\n" + "".join(f"S{n} = 1\n" for n in range(1001)), "more than 1000"),
    ],
    ids=lambda text: text[:40],
)
def test_a_mistake_names_the_file_and_the_key(tmp_path, text, message):
    with pytest.raises(BadInput, match=f"limits.toml.*{re.escape(message)}"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "bounds",
    [Bounds(max_position=Decimal("sNaN")), Bounds(max_repeats=0), Bounds(symbols=("aapl",))],
    ids=["not a number", "zero", "small letters"],
)
def test_limits_from_the_wire_meet_the_same_rules(bounds):
    check_limits(CAUTIOUS)
    with pytest.raises(BadInput):
        check_limits(Limits(advisor={"bob": bounds}))


@pytest.mark.parametrize(
    "limits",
    [
        Limits(day_ends="17:00 Nowhere"),
        Limits(day_ends="17:00 utc"),
        Limits(prices={"eur": Decimal(1)}),
        Limits(prices={"EUR": Decimal("sNaN")}),
    ],
)
def test_a_day_and_prices_from_the_wire_meet_the_same_rules(limits):
    with pytest.raises(BadInput):
        check_limits(limits)


def test_prices_are_exact_and_may_be_zero_and_read_back_as_printed(tmp_path):
    text = """day_ends = "5:30 asia/tokyo"
    [prices]
    jpy = 0.00000067
    XYZ = -0.0
    "sap@eur" = "210.10"
    "bond:T 4 02/30" = 99
    "OPT:SPX:20270115:5000:C@SPXW" = 1e2"""
    limits = read(tmp_path, text)
    assert limits_json(limits) == {
        "currency": "USD",
        "day_ends": "05:30 Asia/Tokyo",
        "prices": {
            "JPY": "0.00000067",
            "XYZ": "0",
            "SAP@EUR": "210.1",
            "BOND:T 4 02/30": "99",
            "OPT:SPX:20270115:5000:C@SPXW": "100",
        },
    }
    check_limits(limits)
    assert read(tmp_path, limits_toml(limits)) == limits


@pytest.mark.parametrize(
    "spelling", ["00:00 UTC", "0:00 utc", "24:00 Etc/UTC", "00:00 GMT", "00:00 Etc/GMT+0"]
)
def test_midnight_utc_and_no_prices_are_the_same_as_neither_key(tmp_path, spelling):
    limits = read(tmp_path, f'day_ends = "{spelling}"\n[prices]')
    assert limits == Limits()
    assert limits_json(limits) == {"currency": "USD"}


@pytest.mark.parametrize("day_ends", ["00:00 Europe/London", "00:01 UTC", "00:00 Etc/GMT+1"])
def test_any_other_end_of_the_day_is_kept(tmp_path, day_ends):
    assert read(tmp_path, f'day_ends = "{day_ends}"').day_ends == day_ends


def test_a_file_may_state_its_format(tmp_path, caplog):
    assert read(tmp_path, "format = 1\nmax_repeats = 3") == Limits(Bounds(max_repeats=3))
    assert read(tmp_path, "format = 1") == Limits()
    assert "no limits at all" in caplog.text


@pytest.mark.parametrize(
    ("version", "complaint"),
    [("2", "has format 2, .*; upgrade tradenet$"), *((each, "no version") for each in ("0", "true", '"1"'))],
)
def test_any_other_format_is_refused_before_its_keys(tmp_path, version, complaint):
    with pytest.raises(BadInput, match=f"limits.toml: .*{complaint}"):
        read(tmp_path, f"novelty = 1\nformat = {version}")
