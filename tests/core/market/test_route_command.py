import json

import pytest
from click.testing import CliRunner

from tradenet.cli.route import route
from tradenet.core.market.venue_depth import MAX_LEVELS
from tradenet.errors import BadInput

BOOKS = """{"venues": [
  {"name": "Bank b", "kind": "banded", "priority": 1, "min_quantity": 0,
   "bids": [[1.3505, 1000000]], "asks": [[1.3506, 1000000], [1.3507, 3000000]]},
  {"name": "[red]ECN", "kind": "limit", "priority": "0", "min_quantity": "100",
   "bids": [], "asks": [["1.3505", "5e5"], ["1.3509", 3000000]]}
]}"""
ROUTED = {
    "quantity": "1500000",
    "vwap": "1.3505666666666666667",
    "orders": [
        {"venue": "Bank b", "quantity": "1000000", "price": "1.3506"},
        {"venue": "[red]ECN", "quantity": "500000", "price": "1.3505"},
    ],
    "is_best": True,
}


@pytest.fixture
def run(tmp_path):
    def run(text, options="--side buy --quantity 1500000 --json", encoding="utf-8"):
        (tmp_path / "books.json").write_text(text, encoding)
        return CliRunner().invoke(
            route, [str(tmp_path / "books.json"), *options.split()], catch_exceptions=False
        )

    return run


def of(*venues):
    return json.dumps({"venues": [{"name": f"V{n}", **venue} for n, venue in enumerate(venues, 1)]})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", [BOOKS, BOOKS.replace('"kind": "banded"', '"Kind": " BANDED", "lot": null')])
def test_a_route_is_printed_in_decimal_strings(run, text, encoding):
    result = run(text, encoding=encoding)
    assert (result.exit_code, json.loads(result.stdout), result.stderr) == (0, ROUTED, "")


def test_people_get_a_table(run):
    assert [line.rstrip() for line in run(BOOKS, "--side BUY --quantity 1500000").stdout.splitlines()] == [
        "Quantity   Price  Venue",
        " 1000000  1.3506  Bank b",
        "  500000  1.3505  [red]ECN",
        "1500000 at a VWAP of 1.35056667",
    ]


def test_a_number_with_more_digits_than_a_float_is_kept(run):
    result = run('{"venues": [{"name": "A", "asks": [[999999999.00000001, 2e6]]}]}')
    assert json.loads(result.stdout)["vwap"] == "999999999.00000001"


def test_the_other_terms_of_a_venue_are_read(run):
    terms = {"scale": 2, "lot": 3, "tick": "0.1", "price": "vwap", "rounding": "market"}
    text = of({"bids": [[10, 2], [9, 2]], **terms}, {"bids": [[11, 9]], "watch_only": True})
    result = run(text, "--side sell --quantity 7 --json")
    assert json.loads(result.stdout)["orders"] == [{"venue": "V1", "quantity": "6", "price": "9.6"}]


def test_what_is_left_out_and_what_falls_short_is_told_on_stderr(run):
    cheap = {"asks": [[1, 99]]}
    deep = {"asks": [[price, 1] for price in range(10, 11 + MAX_LEVELS)]}
    text = of({**cheap, "bids": [[2, 1]]}, {**cheap, "state": "stale"}, {**cheap, "state": "failed"}, deep)
    result = run(text, "--side buy --quantity 5 --limit 11 --json")
    assert (result.exit_code, json.loads(result.stdout)["vwap"]) == (0, "10.5")
    assert result.stderr.replace("tradenet route: ", "").splitlines() == [
        "V1 is left out: its book is crossed",
        "V2 is left out: its book is stale",
        "V3 is left out: its book is failed",
        "V4 has more than 500 levels on a side, and the furthest are left out",
        "only 2 of 5 is routed, which is 3 short",
    ]


def test_nothing_to_route_has_no_vwap(run):
    assert json.loads(run(of()).stdout) == {"quantity": "0", "vwap": None, "orders": [], "is_best": True}
    assert run(of(), "--side sell --quantity 1").stdout == "No orders.\n"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not valid JSON"),
        pytest.param("[" * 100_000, "not valid JSON", id="nested"),
        ("[]", "it must be an object"),
        ("{}", "venues must be a list"),
        ('{"venues": [], "Venues": []}', "venues is given twice"),
        ('{"venues": [[]]}', "venues.1 must be an object"),
        pytest.param(of(*[{}] * 65), "up to 64", id="many"),
        (of({"name": "\x1b[2J"}), "venues.1.name must be"),
        (of({}, {"name": "V1"}), "'V1' is in the book already"),
        (of({"min_qty": 1}), "did you mean min_quantity"),
        (of({"kind": "band"}), "venues.1.kind 'band' is not one of"),
        (of({"priority": 1.5}), "not a whole number"),
        (of({"state": "crossed"}), "not one of open, stale, failed"),
        (of({"asks": {}}), "venues.1.asks must be a list"),
        (of({"asks": [[1, 2, 3]]}), r"asks.1 must be \[price, quantity\]"),
        (of({"asks": [[1, 1], ["1,5", 1]]}), "asks.2: price '1,5' is not a number"),
        (of({"asks": [[float("nan"), 1]]}), "price 'nan' is not a number"),
        (of({"asks": [[0, 1]]}), "must be above zero"),
        (of({"bids": [[1, -1]]}), "is below zero"),
        (of({"bids": [[1, True]]}), "is not a number"),
        (of({"bids": [[1, 0.1 + 0.2]]}), "more than 8 decimal places"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(run, text, cause):
    with pytest.raises(BadInput, match=f"books.json.*{cause}"):
        run(text)
